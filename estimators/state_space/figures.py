"""The figures and the checklist of a state-space fit to a real stock."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.patches import Patch

from estimators.production.figures import BAND, FITTED, OBSERVED, REFERENCE, by_year
from estimators.state_space import kernel
from estimators.state_space.checks import RATIOS, ChecklistItem, Diagnostics
from estimators.state_space.fit import StateSpaceFit
from estimators.state_space.status import catch_weights, interval
from mse import Exhibit
from mse.plotting.style import GREY, StrategyStyle, key, panels, styled


@styled()
def exhibits_of(found: Diagnostics, checks: list[ChecklistItem]) -> list[Exhibit]:
    """Return the checklist and the figures behind it."""
    rows = [(each.question, "yes" if each.passed else "NO", each.found) for each in checks]
    checklist = Exhibit(
        name="checklist",
        title="Does the fit pass ICES's checklist?",
        table=pd.DataFrame(rows, columns=["Check", "Passed", "Found"]),
    )
    peeled = [_retrospective(found)] if found.peels else []
    return [checklist, _data(found.fit), _residuals(found), *peeled]


def _data(fit: StateSpaceFit) -> Exhibit:
    title, problem, series = "Does the model follow the data?", fit.problem, fit.problem.series
    legend = {"Observed": key(**OBSERVED), "Fitted": key(**FITTED)}
    names = ["Catch", *series.names]
    figure, axes = panels(title, "", names, xlabel="Year", ylabel="In its own unit", legend=legend)
    theta, x, steps = fit.best.theta, fit.best.x, fit.model.steps
    count = len(series.years)
    catch = np.exp([catch_weights(x, year, steps)[0] + theta[kernel.B0] for year in range(count)])
    axes[0].plot(series.years, catch * problem.catch_unit * fit.model.fished[:count], **FITTED)
    axes[0].plot(series.years, series.catch, **OBSERVED)
    times = series.years[0] + np.arange(count * steps) / steps
    for which, panel in enumerate(axes[1:]):
        log_q = theta[kernel.FIRST_INDEX + 2 * which] + problem.log_index_units[which]
        panel.plot(times, np.exp(log_q + x[: len(times), 0]), **FITTED)
        panel.plot(
            series.years + problem.timing[which], np.exp(series.log_indices[which]), **OBSERVED
        )
    by_year(axes)
    return Exhibit(name="data", title=title, figure=figure)


def _residuals(found: Diagnostics) -> Exhibit:
    title = "How well do earlier data predict each value?"
    figure, axes = panels(
        title, "", list(found.residuals), xlabel="Year", ylabel="Standard errors", legend={}
    )
    rows = [(k, year, z) for k, each in found.residuals.items() for year, z in each.items()]
    reach = 1.1 * max([2.5, *(abs(z) for *_, z in rows)])
    for panel, each in zip(axes, found.residuals.values(), strict=True):
        panel.axhspan(-2, 2, color=GREY, alpha=0.15, linewidth=0)
        panel.vlines(list(each), 0, list(each.values()), color=GREY, linewidth=0.8)
        panel.plot(list(each), list(each.values()), **OBSERVED)
        panel.set_ylim(-reach, reach)
    by_year(axes, from_zero=False)
    return Exhibit(
        name="residuals",
        title=title,
        caption="One-step-ahead residuals. About 19 in 20 should lie in the band, with no runs.",
        figure=figure,
        table=pd.DataFrame(rows, columns=["series", "year", "residual"]),
    )


def _retrospective(found: Diagnostics) -> Exhibit:
    title, years = "Do the estimates hold still as years are added?", found.fit.problem.series.years
    rho = found.rho
    headings = [v + (f" (Mohn's rho {rho[k]:+.2f})" if k in rho else "") for k, v in RATIOS.items()]
    colours = {year: StrategyStyle(i + 1).colour for i, year in enumerate(found.peels)}
    legend: dict[str, Artist] = {
        f"Up to {year}": key(color=colour) for year, colour in colours.items()
    }
    legend |= {"All years": key(**FITTED), "Its 95% interval": Patch(**BAND)}
    figure, axes = panels(title, "", headings, xlabel="Year", legend=legend)
    for panel, name in zip(axes, RATIOS, strict=True):
        low, high = np.transpose([interval(*each[name]) for each in found.years])
        values, highest = [each[name][0] for each in found.years], 1.0
        panel.fill_between(years[: len(low)], low, high, **BAND)
        panel.plot(years[: len(low)], values, **FITTED)
        for year, peel in found.peels.items():
            path = [each[name][0] for each in peel]
            panel.plot(years[: len(path)], path, "o-", color=colours[year], markevery=[-1], ms=4)
            highest = max(highest, *path, *values)
        panel.axhline(1, **REFERENCE)
        panel.set_ylim(0, min(max(high.max(), highest), 2 * highest))
    by_year(axes)
    return Exhibit(name="retrospective", title=title, figure=figure)
