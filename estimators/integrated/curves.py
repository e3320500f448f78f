"""Which selectivity curve each year of the fishery, each index and each sample has."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

import mse
from estimators.integrated.biology import AgeLengthTables
from estimators.integrated.observations import SampleSet
from estimators.integrated.options import FISHERY, IntegratedOptions
from mse.utils.arrays import Floats
from mse.utils.errors import suggest

# As shares of the axis: linf, or the oldest age.
START_WIDTH = 0.08
NARROWEST = 0.01


class LogisticCurve(NamedTuple):
    """A curve's start, or its value if it is not estimated, as shares of the axis."""

    name: str
    midpoint: float
    width: float
    is_estimated: bool = True
    is_guessed: bool = False  # neither sampled nor stated


@attrs.frozen(eq=False)
class CurveNames:
    """Names the curves. The fishery's are "fishery", and then such as "fishery from 1992"."""

    chosen: Mapping[str, str]
    surveys: Collection[str]
    changes: Sequence[int]

    def of_fishery(self, year: int) -> str:
        """Return the name of the fishery's curve in a year."""
        begun = [change for change in self.changes if change <= year]
        return f"{FISHERY} from {max(begun)}" if begun else FISHERY

    def of_source(self, source: str, year: int, is_survey: bool) -> str:
        """Return the name of the curve behind an index or a sample in a year."""
        name = self.chosen.get(source, source if is_survey else FISHERY)
        return self.of_fishery(year) if name == FISHERY else name

    def of_index(self, index: str, year: int) -> str:
        """Return the name of an index's curve in a year."""
        return self.of_source(index, year, is_survey=index in self.surveys)


def years_of_change(data: mse.Data, options: IntegratedOptions) -> list[int]:
    """Return the years from which the fishery's selectivity is new: as stated, or by its rules."""
    years = {*options.selectivity_changes, *data.rule_changes}
    in_force: dict[str, float] = {}
    for advice in data.advice:
        for fleet, own in {"": advice, **advice.fleets}.items():
            for key in ("min_length", "max_length"):
                limit = getattr(own, key)
                if limit is not None and limit != in_force.get(fleet + key) and advice.year:
                    in_force[fleet + key] = limit
                    years.add(advice.year)
    return sorted(year for year in years if year <= data.years[-1])


def known_changes(
    changes: Sequence[int], sample_sets: Sequence[SampleSet], options: IntegratedOptions
) -> list[int]:
    """Return the changes with a curve on each side that is either sampled or stated."""
    chosen = options.curves or {}
    stated = options.selectivity or {}
    sampled = [
        year
        for part in sample_sets
        if chosen.get(part.source, FISHERY if part.from_catch else part.source) == FISHERY
        for year in part.years.tolist()
    ]
    kept: list[int] = []
    for change in changes:
        earlier = CurveNames({}, (), kept)
        before = earlier.of_fishery(change)
        is_known_before = before in stated or any(
            year < change and earlier.of_fishery(year) == before for year in sampled
        )
        is_sampled_after = any(year >= change for year in sampled)
        if f"{FISHERY} from {change}" in stated or (is_known_before and is_sampled_after):
            kept.append(change)
    return kept


def refuse_unknown_names(options: IntegratedOptions, data: mse.Data) -> None:
    """Refuse an option's table that names an index or a source which the data lack."""
    indices = {name for name, _, _ in data.all_indices()}
    sources = indices | {sample.source for sample in data.lengths}
    sources |= {sample.source for sample in data.ages}
    curves = {FISHERY, *sources, *(options.curves or {}).values()}
    curves |= {
        f"{FISHERY} from {year}" for year in (*options.selectivity_changes, *data.rule_changes)
    }
    known = {"curves": sources, "timing": sources, "measures": indices, "selectivity": curves}
    for option, names in known.items():
        table = getattr(options, option)
        if not isinstance(table, dict):
            continue
        for name in table:
            if name not in names:
                problem = f'the data have nothing called "{name}". {suggest(name, names)}'
                mistake = mse.OptionError(option, problem)
                # In a study, a named source may start late.
                raise mse.NoEstimateError(str(mistake)) from mistake


def axis_length(tables: AgeLengthTables, options: IntegratedOptions) -> float:
    """Return the length or age of which a curve's parameters are shares."""
    if options.selectivity_by == "age":
        return float(tables.ages[-1])
    return tables.life.need("linf")


def starting_curve(
    name: str,
    samples: Sequence[tuple[SampleSet, Floats]],
    tables: AgeLengthTables,
    options: IntegratedOptions,
) -> LogisticCurve:
    """Return a curve as stated, or its start from its sets of samples and their pooled fish."""
    axis = axis_length(tables, options)
    if options.selectivity and name in options.selectivity:
        at_50, at_95 = options.selectivity[name]
        return LogisticCurve(name, at_50 / axis, (at_95 - at_50) / axis, is_estimated=False)

    def on_axis(value: float, kind: str) -> float:
        mid_year = tables.life.length_at(tables.ages + 0.5 * tables.growth_in_year)
        if kind == "lengths" and options.selectivity_by == "age":
            value = float(np.interp(value, mid_year, tables.ages))
        if kind == "ages" and options.selectivity_by == "length":
            value = float(np.interp(value, tables.ages + 0.5, mid_year))
        return value / axis

    if samples:
        sample_set, fish = max(samples, key=lambda pair: pair[1].sum())
        rising = int(np.argmax(fish >= fish.max() / 2))
        midpoint = on_axis(sample_set.edges[rising : rising + 2].mean(), sample_set.kind)
        return LogisticCurve(name, min(max(midpoint, 0.02), 1.0), START_WIDTH)

    if not name.startswith(FISHERY):
        problem = f'the curve "{name}" has no samples. State it: selectivity.{name} = [50%, 95%].'
        mistake = mse.OptionError("curves", problem)
        raise mse.NoEstimateError(str(mistake)) from mistake
    life = tables.life
    if life.lc:
        # All fish are caught from lc, so the curve has nearly reached the top there.
        midpoint = on_axis(life.lc, "lengths") - START_WIDTH / 2
        return LogisticCurve(name, midpoint, START_WIDTH / 2, is_estimated=False, is_guessed=True)
    midpoint = on_axis(life.need("l50"), "lengths")
    return LogisticCurve(name, midpoint, START_WIDTH, is_estimated=False, is_guessed=True)
