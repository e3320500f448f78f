"""Each strategy's worst replicate, year by year: the truth, what was seen, and what was advised."""

import math
from typing import Any

import attrs
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from mse.core.data import Exhibit
from mse.report.common.cases import CaseResults
from mse.report.common.replicate_arrays import HISTORY, ReplicateArrays, tag_panels, tracks
from mse.report.figures.control_rule_curves import rules_of
from mse.report.plotting.html_page import STRATEGY
from mse.report.plotting.style import GREY, INK, key, limit_and_target, panels, styled
from mse.utils.arrays import Floats
from mse.utils.formatting import QUANTITY_NAMES, quantity_name

_EACH_FIGURE = 5  # strategies, so that a figure fits a printed page
_HEADROOM = 4  # times the highest truth; one wild estimate must not flatten the rest
_TRUTH: dict[str, Any] = {"color": INK, "linewidth": 1.1}
_SAID: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 2.8, "clip_on": False}
_BEYOND: dict[str, Any] = _SAID | {"marker": "^", "markersize": 5}
_FAILED: dict[str, Any] = {"color": "#b3261e", "linewidth": 1.5, "alpha": 0.35, "zorder": 1}
_ADVICE = {"catch": "Catch", "effort": "Effort", "min_length": "Minimum length"}


@attrs.frozen(eq=False)
class _Pair:
    """What was so in each year, if it can be compared, and what was said of some years."""

    heading: str
    truth: "pd.Series[float] | None" = None
    said: "pd.Series[float] | None" = None


@attrs.frozen(eq=False)
class _Trace:
    """One replicate of one strategy."""

    track: ReplicateArrays
    row: int
    estimates: pd.DataFrame
    assessments: pd.DataFrame
    needs: tuple[str, ...]

    def series(self, column: str) -> "pd.Series[float]":
        return pd.Series(self.track[column][self.row], self.track.years)

    @property
    def failed(self) -> pd.DataFrame:
        return self.assessments[self.assessments["failed"]]

    def stock(self) -> _Pair:
        return _Pair(f"{self.track.name}: depletion", self.series("depletion"))

    def seen(self) -> _Pair:
        """Return the estimate that the rule uses, or else the index, or else the true F."""
        given = list(self.estimates["quantity"].unique())
        if ranked := [name for name in (*self.needs, *QUANTITY_NAMES, *given) if name in given]:
            rows = self.estimates[self.estimates["quantity"] == ranked[0]].set_index("year")
            return _Pair(f"{quantity_name(ranked[0])}, estimated", rows["truth"], rows["estimate"])
        if "index" in self.track and (not self.needs or "index" in self.needs):
            return _Pair("Index, observed", self.series("true_index"), self.series("index"))
        return _Pair("F / Fmsy (no estimate)", self.series("f_over_fmsy"))

    def advised(self) -> _Pair:
        for column, label in _ADVICE.items():
            advice = self.assessments.set_index("year")[column].dropna()
            if len(advice) and column == "effort":
                # Advice is in reported effort, whose scale need not be that of the true effort.
                return _Pair("Effort, advised", said=advice)
            if len(advice):
                return _Pair(f"{label}, advised", self.series(column), advice)
        return _Pair("Catch (no advice)", self.series("catch"))


def _judged(track: ReplicateArrays) -> tuple[int, Floats]:
    """Return where the judged years start, and their depletion. The first opens before advice."""
    start = min(track.history + 1, len(track.years) - 1)
    return start, track["depletion"][:, start:]


def _traces(case: CaseResults) -> list[_Trace]:
    results, rules, traces = case.results, rules_of(case), []
    tables = [
        results.select(table, results.cases[case.position])
        for table in (results.estimates, results.assessments)
    ]
    for track in tracks(case):
        _, depletion = _judged(track)
        row = int(np.lexsort((depletion.mean(axis=1), depletion.min(axis=1)))[0])
        which = {"replicate": track.replicates[row]}
        estimates, assessments = (results.select(table, which, track.name) for table in tables)
        needs = tuple(getattr(rules.get(track.name), "needs", ()))
        traces.append(_Trace(track, row, estimates, assessments, needs))
    return traces


def worst_replicates(case: CaseResults) -> list[Exhibit]:
    """Return a table of each strategy's worst replicate, and figures that trace them."""
    traces = _traces(case)
    table = pd.DataFrame(map(_summary, traces))
    exhibits = [case.exhibit("worst", "Which replicate fell lowest?", table=table)]
    groups = np.array_split(np.arange(len(traces)), math.ceil(len(traces) / _EACH_FIGURE))
    for part, group in enumerate(groups, 1):
        exhibits.append(_figure(case, [traces[place] for place in group], part))
    return exhibits


def _summary(trace: _Trace) -> dict[str, Any]:
    start, depletion = _judged(trace.track)
    return {
        STRATEGY: trace.track.name,
        "Replicate": trace.track.replicates[trace.row],
        "Lowest depletion": f"{depletion[trace.row].min():.3f}",
        "In year": trace.track.years[start + depletion[trace.row].argmin()],
        "Failed assessments": len(trace.failed),
        "First failure": next(iter(trace.failed["message"]), None),
    }


@styled()
def _figure(case: CaseResults, traces: list[_Trace], part: int) -> Exhibit:
    title = "What happened in each strategy's worst replicate?"
    levels = limit_and_target(case.yardsticks.limit, case.yardsticks.target)
    legend: dict[str, Artist] = {
        "Truth": key(**_TRUTH),
        "Estimated, observed or advised": key(color=GREY, **_SAID),
        "Above the scale": key(color=GREY, **_BEYOND),
        "Failed assessment": key(linestyle="none", marker="|", markersize=9, mew=1.5, **_FAILED),
    }
    legend |= {label: key(**style) for label, (_, style) in levels.items()}
    legend["History"] = Patch(facecolor=HISTORY, edgecolor="0.8")
    pairs = [(each.stock(), each.seen(), each.advised()) for each in traces]
    headings = [pair.heading for row in pairs for pair in row]
    figure, axes = panels(
        title, case.label, headings, xlabel="Year", legend=legend, height=1.2, most_columns=3
    )
    for place, (trace, row) in enumerate(zip(traces, pairs, strict=True)):
        stock, _, advice = own = axes[3 * place : 3 * place + 3]
        for level, style in levels.values():
            stock.plot(trace.track.years[[0, -1]], [level, level], **style)
        advice.vlines(trace.failed["year"], 0, 1, transform=advice.get_xaxis_transform(), **_FAILED)
        for panel, pair in zip(own, row, strict=True):
            _draw(panel, pair, trace.track.look.colour)
            trace.track.mark_years(panel)
        tag_panels(own, [trace.track] * 3)
    return case.exhibit(f"worst-replicates-{part}", title, figure)


def _draw(panel: Axes, pair: _Pair, colour: str) -> None:
    if pair.truth is not None:
        panel.plot(pair.truth, marker="_" if pair.truth.count() == 1 else "", **_TRUTH)
    if pair.said is not None:
        highest = pair.truth.max() if pair.truth is not None else 0
        ceiling = _HEADROOM * highest if highest > 0 else np.inf
        panel.plot(pair.said[pair.said <= ceiling], color=colour, **_SAID)
        panel.plot(pair.said[pair.said > ceiling].clip(upper=ceiling), color=colour, **_BEYOND)
    drawn = np.concatenate([line.get_ydata() for line in panel.lines])
    panel.set_ylim(0, 1.08 * drawn[np.isfinite(drawn)].max(initial=0) or 1)
    panel.ticklabel_format(axis="y", scilimits=(-3, 4))
    panel.yaxis.get_offset_text().set(x=-0.03, horizontalalignment="right", size=7)
