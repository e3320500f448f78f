"""The maximised metric against each limit."""

import math
from collections.abc import Iterable
from typing import Any

from matplotlib.ticker import PercentFormatter

from mse.core.data import Exhibit
from mse.report.common.cases import CaseResults
from mse.report.plotting.style import DASHED, INK, key, panels, strategy_styles, styled
from mse.study.results.findings.reasons import limit_name, measure_name

_CROSS: dict[str, Any] = {
    "marker": "x",
    "color": INK,
    "markersize": 12,
    "markeredgewidth": 0.8,
    "linestyle": "none",
}


@styled()
def trade_off(case: CaseResults) -> Exhibit | None:
    """Return a panel for each limit, with the dominated strategies crossed out."""
    results, answer = case.results, case.results.answer
    if answer is None or not answer.objectives.limits:
        return None
    limits, goal = answer.objectives.limits, answer.objectives.goal
    shown = {
        name: (style, outcome)
        for name, style in strategy_styles(results.strategies).items()
        if not math.isnan((outcome := answer.outcomes[case.position, name]).value)
    }
    if not shown:
        return None
    dominated = answer.dominated(case.position)
    legend = {
        name + (" (yardstick)" if outcome.perfect else ""): key(**style.point)
        for name, (style, outcome) in shown.items()
    }
    title = "What does each strategy give up to stay within the limits?"
    figure, axes = panels(
        title,
        case.label,
        [limit_name(results, limit) for limit in limits],
        xlabel=measure_name(results, limits[0])
        if len(limits) == 1
        else "The metric that heads each panel",
        ylabel=measure_name(results, goal),
        legend=legend
        | {"Limit": key(**DASHED)}
        | ({"Dominated": key(**_CROSS)} if dominated else {}),
        height=2.1,
    )
    # All cases share their axes, so that they can be compared.
    every = answer.outcomes.values()
    heights = _range((each.value, each.se) for each in every)
    for position, (panel, limit) in enumerate(zip(axes, limits, strict=True)):
        share = results.metrics[limit.metric].share
        for name, (style, outcome) in shown.items():
            check, y, dy = outcome.checks[position], outcome.value, outcome.se
            x, ends = check.value, [check.value - check.se, check.value + check.se]
            ends = [min(max(end, 0), 1) for end in ends] if share else ends
            bars = [*ends, math.nan, x, x], [y, y, math.nan, y - dy, y + dy]
            panel.plot(*bars, color=style.colour, linewidth=1, gid=style.gid)
            panel.plot(x, y, **style.point, clip_on=False)
            if name in dominated:
                panel.plot(x, y, **_CROSS, gid=style.gid, clip_on=False)
        checks = (each.checks[position] for each in every)
        left, right = _range([(limit.value, 0), *((each.value, each.se) for each in checks)])
        panel.axvspan(limit.value, right if limit.at_most else min(left, 0), color="0.95", zorder=0)
        panel.axvline(limit.value, **DASHED)
        panel.set(xlim=(left, right), ylim=heights)
        if share:
            panel.set_xlim(0, min(right, 1.04))
            panel.xaxis.set_major_formatter(PercentFormatter(1))
        if results.metrics[goal.metric].share:
            panel.yaxis.set_major_formatter(PercentFormatter(1))
        panel.grid(color="0.9")
    caption = " ".join(f'"{name}" is dominated by "{rival}".' for name, rival in dominated.items())
    return case.exhibit("trade-off", title, figure, caption=caption)


def _range(points: Iterable[tuple[float, float]]) -> tuple[float, float]:
    """Return the ends of an axis that holds values with their errors."""
    known = [(v, se if math.isfinite(se) else 0) for v, se in points if math.isfinite(v)]
    least, most = min(v - se for v, se in known), max(v + se for v, se in known)
    margin = 0.08 * ((most - least) or abs(most) or 1)
    return least - margin, most + margin
