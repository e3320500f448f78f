"""What a survey achieved, and what it took."""

import numpy as np
import pandas as pd

from mse.core.data import Exhibit
from mse.report.common.cases import CaseResults
from mse.report.common.replicate_arrays import ReplicateArrays, arrays_by_strategy
from mse.report.plotting.style import key, panels, styled
from mse.utils.arrays import Floats

_CV = "Achieved CV of the index"
_CELLS = "Cells sampled a year (mean of replicates)"


@styled()
def survey_precision(case: CaseResults) -> Exhibit | None:
    """Return the achieved CV and the cells sampled by year, for strategies that have a survey."""
    surveyed = [
        (arrays.name, arrays.style, series)
        for arrays in arrays_by_strategy(case)
        if (series := _by_year(arrays))
    ]
    if not surveyed:
        return None
    headings = [each for each in (_CV, _CELLS) if any(each in series for *_, series in surveyed)]
    title = "How precise was the survey" + (", and at what effort?" if _CELLS in headings else "?")
    figure, axes = panels(
        title,
        case.label,
        headings,
        xlabel="Year",
        legend={name: key(**style.line) for name, style, _ in surveyed},
    )
    for panel, heading in zip(axes, headings, strict=True):
        for _, style, series in surveyed:
            if heading in series:
                values = series[heading]
                panel.plot(values.index, values, markevery=1 + len(values) // 12, **style.line)
        panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
        panel.locator_params(axis="x", integer=True)
        panel.grid(axis="y", color="0.92")
    return case.exhibit("survey", title, figure)


def _by_year(arrays: ReplicateArrays) -> "dict[str, pd.Series[float]]":
    """Return what one strategy's survey has to show. Perfect information has nothing."""
    shown = slice(arrays.history if arrays.history < len(arrays.years) else 0, None)

    def mean(values: Floats) -> "pd.Series[float]":
        return pd.DataFrame(values, columns=arrays.years[shown]).mean().dropna()

    series = {}
    if "index" in arrays and "true_index" in arrays:
        index, truth = arrays["index"][:, shown], arrays["true_index"][:, shown]
        error = index / np.where(truth > 0, truth, np.nan) - 1
        if (np.abs(error) > 1e-9).any():
            series[_CV] = mean(error**2) ** 0.5
    if "survey_cells" in arrays and ((cells := arrays["survey_cells"][:, shown]) > 0).any():
        series[_CELLS] = mean(cells)
    return series
