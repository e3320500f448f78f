"""A fit's own page and summary, and its section of a study's report."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from mse.core.data import Exhibit
from mse.plotting.page import CaseExhibits, Opening, Section, write_page
from mse.plotting.style import GREY, INK, StrategyStyle, key, panels, styled
from mse.report.resampled_fit import is_sampled
from mse.report.study.cases import CaseResults, all_cases
from mse.report.summary import Summary, TextTable
from mse.study.findings.finding import rough
from mse.study.fit_result import FitResult
from mse.study.study_results import StudyResults
from mse.utils.files import write_csv, write_text
from mse.utils.formatting import key_titles
from mse.utils.terminal import as_json

_Make = Callable[[CaseResults, pd.DataFrame], list[Exhibit | None]]


def _distinct(results: StudyResults, make: _Make) -> list[CaseExhibits]:
    """Return exhibits for each case whose fit differs from those before it."""
    cases: list[CaseExhibits] = []
    shown: list[pd.DataFrame] = []
    for case in all_cases(results) if len(results.fit) else ():
        fit = case.select(results.fit).drop(columns=list(results.varied)).reset_index(drop=True)
        if is_sampled(fit) and not any(map(fit.equals, shown)):
            shown.append(fit)
            cases.append(
                CaseExhibits(case.position, case.label, list(filter(None, make(case, fit))))
            )
    return cases


def _prior(case: CaseResults, fit: pd.DataFrame) -> Exhibit:
    return prior_and_posterior(case, fit, case.select(case.results.candidates))


def fitted_section(results: StudyResults) -> Section:
    """Return the main figures of a study's fits."""
    paragraph = (
        "The history is fitted to your data, and each replicate starts from one draw of it. Errors "
        "allow for replicates that share a draw. Cases with the same past share the first one's "
        "figures. mse fit adds a retrospective analysis, and the pull of each source."
    )

    def make(case: CaseResults, fit: pd.DataFrame) -> list[Exhibit | None]:
        drawn = [*against_data(case, fit)[:-1], _prior(case, fit)]
        return [sampler(case, fit), *drawn]

    return Section("The fit to your data", [paragraph], _distinct(results, make))


def sections(fitted: FitResult) -> list[Section]:
    """Return the sections of the fit's own page."""
    parts: dict[str, _Make] = {
        "The history": lambda case, fit: [history(case, fit)],
        "The fit to each source": lambda case, fit: list(against_data(case, fit)),
        "Prior and posterior": lambda case, fit: [_prior(case, fit)],
        "What decides the stock's size": lambda case, fit: [pulls(case, fit)],
        "Retrospective analysis": lambda case, fit: [retrospective(case, fit)],
        "The sampler": lambda case, fit: [sampler(case, fit)],
    }
    found = [
        Section(heading, cases=_distinct(fitted.tables, make)) for heading, make in parts.items()
    ]
    return [each for each in found if any(each.all_exhibits())]


def _first(fitted: FitResult) -> tuple[CaseResults, pd.DataFrame]:
    case = all_cases(fitted.tables)[0]
    return case, case.select(fitted.fit)


def summary(fitted: FitResult) -> Summary:
    """Return the answer and the main estimates."""
    table = TextTable(estimates(_first(fitted)[1]))
    return Summary(fitted.tables.title, [str(fitted), table], fitted.folder, width=100)


def write_report(fitted: FitResult, folder: Path) -> Path:
    """Write the page, its tables and its JSON in a folder, and return the page's path."""
    write_text(folder / "fit.json", as_json(fitted.to_dict()) + "\n")
    write_csv(folder / "fit.csv", fitted.fit)
    write_csv(folder / "draws.csv", fitted.draws)
    (case, fit), found = _first(fitted), sections(fitted)
    table = Exhibit(name="estimates", title="What does the fit find?", table=estimates(fit))
    narrow = history(case, fit, width=4.6, most_columns=1, height=0.9)
    opening = Opening(str(fitted), figure=found[0].cases[0].exhibits[0], table=table, narrow=narrow)
    others = [Section("The history in other cases", cases=found[0].cases[1:])] * (
        len(found[0].cases) > 1
    )
    return write_page(
        folder,
        f"The fit: {fitted.tables.title}",
        [*found[1:], *others],
        warnings=fitted.warnings,
        cases=fitted.tables.cases,
        opening=opening,
    )


BINS = 24
COLOUR = StrategyStyle(0).colour
NAMES = {
    "fishery.history.depletion": "Depletion when management begins",
    "b0": "B0, exploitable",
    "msy": "MSY",
    "stock.r0": "Unfished recruits, r0",
    "spawning_over_msy": "Last year's spawners over those at MSY",
    "recent_f_over_fmsy": "Last three years' F over Fmsy",
}
_GEAR = {"sl50": "length at 50% selection", "width": "length from 50% to 95% selection"}
_MULTIPLES = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))
_SERIES = {
    "catch": "Catch",
    "discards": "Dead discards",
    "index": "Index",
    "mean_weight": "Mean weight",
}
_SERIES |= {"mean_length": "Mean length", "mean_age": "Mean age"}
_POINT: dict[str, Any] = {"color": INK, "marker": "o", "markersize": 2.5, "linestyle": "none"}


def of_kind(fit: pd.DataFrame, kind: str) -> dict[str, pd.DataFrame]:
    """Return the rows of one kind, by series."""
    return {
        str(name): rows for name, rows in fit[fit["kind"] == kind].groupby("series", sort=False)
    }


def titles(keys: list[str]) -> list[str]:
    """Return some quantities' names for a reader."""
    return [
        NAMES.get(key) or _gear_title(key) or title
        for key, title in zip(keys, key_titles(keys), strict=True)
    ]


def _gear_title(key: str) -> str | None:
    owner, _, name = key.rpartition(".selectivity.")
    if name not in _GEAR:
        return None
    whose = owner.removeprefix("fleets.").removeprefix("data.sources.")
    return _GEAR[name].capitalize() if owner == "fishery" else f"{whose}: {_GEAR[name]}"


def _multiple(value: float) -> tuple[float, str]:
    """Return the unit in which a large number is said, and its name."""
    return next(((size, name) for size, name in _MULTIPLES if value >= size), (1.0, ""))


def interval(low: float, median: float, high: float) -> str:
    """Return a median and its interval to three figures, as in "1.31 (0.786 to 2.28) million"."""
    size, name = _multiple(median)
    low_text, middle, high_text = (rough(each / size, 3) for each in (low, median, high))
    return f"{middle} ({low_text} to {high_text}) {name}".rstrip()


def _in_multiples(panel: Axes) -> None:
    """Name the unit of large ticks, since matplotlib's "1e9" would lie on the panel's heading."""
    ticks = panel.yaxis
    size, name = _multiple(ticks.get_view_interval()[1])
    if name:
        ticks.set_major_formatter(lambda value, _: f"{value / size:g}")
        panel.set_title(f"{panel.get_title(rcParams['axes.titlelocation'])} ({name}s)".strip())


def _headed(fit: pd.DataFrame, words: Mapping[str, str]) -> dict[str, pd.DataFrame]:
    plain = ("catch", "index", "lengths", "ages", "weights", *words)
    return {
        word if name in plain else f"{word}: {name}": rows
        for kind, word in words.items()
        for name, rows in of_kind(fit, kind).items()
    }


def _legend(observed: bool) -> dict[str, Artist]:
    found: dict[str, Artist] = {"Observed": key(**_POINT)} if observed else {}
    return found | {
        "Median": key(color=COLOUR),
        "90% interval": Patch(color=COLOUR, alpha=0.2, lw=0),
    }


def _band(panel: Axes, rows: pd.DataFrame, from_zero: bool = True) -> None:
    rows = rows.sort_values("at")
    if len(rows) > 1:
        panel.fill_between(rows["at"], rows["low"], rows["high"], color=COLOUR, alpha=0.2, lw=0)
    panel.plot(rows["at"], rows["median"], color=COLOUR, marker="_" if len(rows) == 1 else "")
    panel.plot(rows["at"], rows["observed"], **_POINT)
    panel.set_ylim(bottom=0 if from_zero else None)
    _in_multiples(panel)
    panel.locator_params(axis="x", integer=bool((rows["at"] % 1 == 0).all()))


@styled()
def history(case: CaseResults, fit: pd.DataFrame, **layout: Any) -> Exhibit:
    """Return depletion, spawning biomass, F and recruitment."""
    words = {
        "depletion": "Depletion",
        "spawning_biomass": "Spawning biomass",
        "f": "F",
        "recruits": "Recruits",
    }
    title, shown = "What happened to the stock?", _headed(fit, words)
    layout = {"most_columns": 2, "height": 1.15, "gap": 0.8} | layout
    figure, axes = panels(
        title, case.label, list(shown), xlabel="Year", legend=_legend(False), **layout
    )
    for panel, rows in zip(axes, shown.values(), strict=True):
        _band(panel, rows)
    return case.exhibit("history", title, figure)


@styled()
def against_data(case: CaseResults, fit: pd.DataFrame) -> list[Exhibit]:
    """Return the fit to each series and composition, and the series' residuals."""
    series, found = _headed(fit, _SERIES), []
    compositions = _headed(fit, {"lengths": "Lengths", "ages": "Ages"})
    measured = [word for word in ("length", "age") if of_kind(fit, f"{word}s")]
    for name, title, shown, xlabel in (
        ("fit", "Do the histories match the data?", series, "Year"),
        (
            "compositions",
            "Do they match the samples, over all years?",
            compositions,
            ", or ".join(measured).capitalize(),
        ),
    ):
        if shown:
            figure, axes = panels(
                title,
                case.label,
                list(shown),
                xlabel=xlabel,
                legend=_legend(True),
                height=1.3,
                most_columns=3,
                gap=0.7,
            )
            for panel, (heading, rows) in zip(axes, shown.items(), strict=True):
                _band(panel, rows, not heading.startswith("Mean"))
            found.append(
                case.exhibit(
                    name, title, figure, caption="Intervals leave out the error of observing."
                )
            )
    title = "Are the residuals small, and free of trends?"
    figure, axes = panels(
        title,
        case.label,
        list(series),
        xlabel="Year",
        ylabel="Standard errors",
        legend={},
        height=1.1,
        most_columns=3,
    )
    for panel, rows in zip(axes, series.values(), strict=True):
        panel.vlines(rows["at"], 0, rows["residual"], color=COLOUR, linewidth=1)
        panel.plot(rows["at"], rows["residual"], **_POINT)
        for level in (-2, 2):
            panel.axhline(level, color=GREY, linewidth=0.9, linestyle="--")
        panel.axhline(0, color=GREY, linewidth=0.6)
        panel.locator_params(axis="x", integer=True)
    caption = (
        "Observed less fitted, in the errors that were stated. About one in twenty should pass a "
        "dashed line."
    )
    return [*found, case.exhibit("residuals", title, figure, caption=caption)]


@styled()
def prior_and_posterior(case: CaseResults, fit: pd.DataFrame, draws: pd.DataFrame) -> Exhibit:
    """Return each prior beside its posterior."""
    title, priors = (
        "What did the data change?",
        {k: v["median"].to_numpy() for k, v in of_kind(fit, "prior").items()},
    )
    legend: dict[str, Artist] = {
        "Prior": Patch(color=GREY, alpha=0.35, lw=0),
        "Posterior": key(color=COLOUR),
    }
    logged = [name in ("b0", "stock.r0") for name in priors]
    headings = [
        f"{each} (log10)" if log else each
        for each, log in zip(titles(list(priors)), logged, strict=True)
    ]
    figure, axes = panels(
        title, case.label, headings, xlabel="Value", legend=legend, height=1.2, left=0.4
    )
    for panel, (name, prior), log in zip(axes, priors.items(), logged, strict=True):
        pair = [
            np.log10(e) if log else e
            for e in (prior, draws.loc[draws["key"] == name, "value"].to_numpy())
        ]
        edges = np.histogram_bin_edges(np.concatenate(pair), BINS)
        before, after = (np.histogram(each, edges)[0] / len(each) for each in pair)
        panel.stairs(before, edges, fill=True, color=GREY, alpha=0.35)
        panel.stairs(after, edges, color=COLOUR, lw=1.5)
        panel.set_yticks([])
    caption = (
        "For depletion, B0 and r0 the prior is the one that acts: that of stocks which can take "
        "the catches. r0 counts real fish only if weight_a gives kg, and catch_unit is set."
    )
    return case.exhibit("prior", title, figure, estimates(fit, every=True), caption)


def estimates(fit: pd.DataFrame, every: bool = False) -> pd.DataFrame:
    """Return the median and the 90% interval of the main quantities, or of `every` one."""
    posteriors, priors = of_kind(fit, "posterior"), of_kind(fit, "prior")
    keys = [*NAMES, *(each for each in posteriors if every and each not in NAMES)]
    return pd.DataFrame(
        {
            "Quantity": titles(keys),
            "Median (90% interval)": [
                interval(*posteriors[e][["low", "median", "high"]].iloc[0]) for e in keys
            ],
            "Prior": [
                interval(*priors[e]["median"].quantile([0.05, 0.5, 0.95])) if e in priors else None
                for e in keys
            ],
        }
    )


@styled()
def pulls(case: CaseResults, fit: pd.DataFrame) -> Exhibit:
    """Return each source's loss of fit across the stock's size."""
    title, sources = "Which source pulls the stock's size which way?", of_kind(fit, "profile")
    looks = {name: StrategyStyle(i, tagged=False).line for i, name in enumerate(sources)}
    looks["all"] = {"color": INK, "linewidth": 2.5}
    legend: dict[str, Artist] = {
        name.capitalize()[0] + name[1:]: key(**looks[name]) for name in sources
    }
    figure, (panel,) = panels(
        title, case.label, [""], xlabel="B0", ylabel="Loss of log-likelihood", legend=legend
    )
    best, rows = int(sources["all"]["median"].to_numpy().argmin()), []
    for name, each in sources.items():
        panel.plot(each["at"], each["median"], **looks[name])
        losses = each["median"].to_numpy()
        way = (
            "Smaller"
            if losses.argmin() < best
            else "Larger"
            if losses.argmin() > best
            else "Neither"
        )
        rows.append(
            (
                name.capitalize()[0] + name[1:],
                way if losses[best] > 0.25 else "Neither",
                f"{losses[best]:.1f}",
            )
        )
    panel.set_ylim(bottom=0)
    table = pd.DataFrame(
        rows[:-1], columns=["Source", "Would have the stock", "Its loss at the best size"]
    )
    caption = (
        "B0 is held at each value, and all else is fitted again. A loss over 2 is clear. Catches "
        "count among the priors."
    )
    return case.exhibit("profile", title, figure, table, caption)


@styled()
def retrospective(case: CaseResults, fit: pd.DataFrame) -> Exhibit | None:
    """Return spawning biomass as it would have been estimated in earlier years."""
    if not (peels := of_kind(fit, "retrospective")):
        return None
    title = "Would earlier years' data have said the same?"
    looks: list[dict[str, Any]] = [
        StrategyStyle(i, False).line | {"marker": "o"} for i in range(len(peels))
    ]
    legend: dict[str, Artist] = {
        f"To {name}": key(**look) for name, look in zip(peels, looks, strict=True)
    }
    figure, (panel,) = panels(
        title, case.label, [""], xlabel="Year", ylabel="Spawning biomass", legend=legend, left=1.0
    )
    for rows, look in zip(peels.values(), looks, strict=True):
        panel.plot(rows["at"], rows["median"], markevery=[len(rows) - 1], **look)
    panel.set_ylim(bottom=0)
    _in_multiples(panel)
    panel.locator_params(axis="x", integer=True)
    rho = of_kind(fit, "diagnostic")["mohns_rho"]["median"].iloc[0]
    caption = (
        "Each line is the best history without the later indices and samples. Mohn's (1999) rho, "
        f"the mean revision, is {rho:.2f}. "
        "Later catches and any prior on depletion stay in, which makes the lines more alike."
    )
    return case.exhibit("retrospective", title, figure, caption=caption)


def sampler(case: CaseResults, fit: pd.DataFrame) -> Exhibit:
    """Return the sampler's diagnostics."""
    found = {name: rows["median"].iloc[0] for name, rows in of_kind(fit, "diagnostic").items()}
    table = pd.DataFrame(
        {
            "Converged": ["Yes" if found["converged"] else "No"],
            "Draws": f"{found['sampled']:,.0f}",
            "Effective sample size": f"{found['effective_draws']:,.0f}",
            "R-hat": f"{found['r_hat']:.3f}",
            "Divergent": f"{found['divergent']:,.0f}",
        }
    )
    caption = "The least effective sample size and the greatest R-hat of depletion, B0, MSY and r0."
    return case.exhibit("draws", "Can the draws be trusted?", None, table, caption)
