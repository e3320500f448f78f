"""F from the index beside F from mean length, after Figs. 7 and 8 of Ault et al. (2014)."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from estimators.production.figures.fit import BAND, FITTED, REFERENCE, by_year
from estimators.production.fit import Fit
from estimators.production.real_stock.bootstrap import Bootstrap
from estimators.production.real_stock.indicators import FROM_INDEX, FROM_LENGTHS, Indicators
from estimators.production.status import parameters_of, paths_of
from mse import Exhibit
from mse.core.findings import spans
from mse.report.common.status_text import LABELS
from mse.report.plotting.style import GREY, StrategyStyle, key, panels, styled

COLOURS = {FROM_INDEX: StrategyStyle(0).colour, FROM_LENGTHS: StrategyStyle(1).colour}


@styled()
def indicator_exhibits(indicators: Indicators, fit: Fit, limits: Bootstrap) -> list[Exhibit]:
    """Return the two Fs over time, and the lengths that each predicts."""
    return [_over_time(indicators, fit, limits), _against_lengths(indicators)]


def _over_time(indicators: Indicators, fit: Fit, limits: Bootstrap) -> Exhibit:
    title = "Do the index and the mean length tell of the same F?"
    points: dict[str, Any] = StrategyStyle(1).line | {"gid": None, "linestyle": "none"}
    legend = {FROM_INDEX: key(**FITTED), FROM_LENGTHS: key(**points), "Fmsy": key(**REFERENCE)}
    figure, (panel,) = panels(title, "", [""], xlabel="Year", ylabel=LABELS["f"], legend=legend)
    from_index, f_msy = paths_of(fit)["f"], parameters_of(fit)["f_msy"][0]
    panel.plot(fit.series.years, from_index, **FITTED)
    if "f" in limits.paths:
        panel.fill_between(fit.series.years, *limits.paths["f"], **BAND)
    years, statuses = list(indicators.statuses), indicators.statuses.values()
    f, se = np.array([(each.f, each.se.get("f", math.nan)) for each in statuses]).T
    panel.plot(years, f, **points)
    panel.vlines(years, f - 1.96 * se, f + 1.96 * se, color=points["color"], alpha=0.35)
    panel.axhline(f_msy, **REFERENCE)
    panel.set_ylim(top=1.3 * max(f.max(), from_index.max(), f_msy))
    by_year([panel])
    caption = "With 95% intervals. Mean length takes some years to follow a change in F."
    return Exhibit(name="two-indicators", title=title, figure=figure, caption=caption)


def _against_lengths(indicators: Indicators) -> Exhibit:
    title, years = "Which F explains the observed lengths?", spans(indicators.statuses)
    rows = [("Observed", math.nan, indicators.mean_length, math.nan)] + [
        (name, each.f, each.mean_length, each.misplaced)
        for name, each in indicators.predictions.items()
    ]
    table = pd.DataFrame(rows, columns=["Lengths", "Mean F", "Mean length", "Share misplaced"])
    figure = None
    if fits := indicators.predictions[FROM_INDEX].fits:
        observed: dict[str, Any] = {"color": GREY, "alpha": 0.35, "linewidth": 0}
        legend = {"Observed": Patch(**observed)} | {k: key(color=v) for k, v in COLOURS.items()}
        figure, axes = panels(
            title,
            years,
            [each.source if len(fits) > 1 else "" for each in fits],
            xlabel="Length, in the data's unit",
            ylabel="Share of fish from lc up",
            legend=legend,
        )
        for panel, each in zip(axes, fits, strict=True):
            panel.stairs(each.observed, each.edges, fill=True, **observed)
            panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        for name, prediction in indicators.predictions.items():
            for panel, each in zip(axes, prediction.fits, strict=True):
                middles = (each.edges[1:] + each.edges[:-1]) / 2
                panel.plot(middles, each.predicted, color=COLOURS[name], marker=".")
    caption = (
        f"Each prediction is the equilibrium under that method's mean F in {years}. The share "
        "misplaced is of fish predicted in the wrong length class. F from mean length was fitted "
        "to these fish, so only the other is an independent check."
    )
    return Exhibit(name="length-check", title=title, figure=figure, table=table, caption=caption)
