"""The true stock, each fleet and the monitoring, year by year."""

import math
from collections.abc import Sequence
from itertools import chain, groupby
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np

from mse.core.fleet_model import fleet_years
from mse.core.length_samples import LengthSample
from mse.core.strategy import Strategy
from mse.simulation.allocation import RECENT_YEARS
from mse.simulation.reported_catch import reported_catch
from mse.simulation.state import SimulationState, YearRecord
from mse.utils.arrays import Floats
from mse.utils.jit import kernel

Columns: TypeAlias = dict[str, Any]
_TRAJECTORY = (
    *("biomass", "spawning_biomass", "depletion", "f", "catch", "effort", "recruits"),
    *("f_over_fmsy", "b_over_bmsy", "msy", "shortfall", "min_length", "dead_discards", "spr"),
)


def _years(state: SimulationState) -> Columns:
    years = np.arange(state.system.first_year, state.year)
    return {"year": years, "managed": years >= state.system.first_managed_year}


def _attributes(owners: Sequence[object], names: str) -> Columns:
    return {e: np.fromiter(map(attrgetter(e), owners), np.float64) for e in names.split()}


def _shortfalls(state: SimulationState, record: YearRecord) -> list[float]:
    """Return the weight of each fleet's quota that it could not take."""
    fishing, found = record.fishing, []
    landings = fleet_years(record.outcome)
    for fleet, f, quota, own in zip(
        state.system.fishery.each, fishing.plan.f, fishing.quotas, landings, strict=True
    ):
        if quota and fleet.catch_in == "numbers":
            quota *= own.catch / own.caught if own.caught else 0.0
        found.append(max(quota - own.catch, 0) if quota and f >= fleet.max_f else 0.0)
    return found


def trajectory(state: SimulationState) -> Columns:
    """Return the true stock and the fleets' totals."""
    system, records = state.system, state.records
    fishings, outcomes, _, equivalent = zip(*records, strict=True)
    columns = _attributes(
        outcomes, "biomass spawning_biomass catch recruits dead_discards discarded"
    )
    columns |= _attributes(fishings, "f effort")
    measured = columns["spawning_biomass" if system.by_spawning else "biomass"]
    columns["depletion"], f = measured / system.unfished_level, np.array(equivalent, np.float64)
    columns |= {name: np.empty(len(f)) for name in ("f_over_fmsy", "b_over_bmsy", "spr")}
    end = 0
    for curves, years in groupby(records, attrgetter("equilibrium")):
        rows = slice(end, end := end + len(list(years)))
        columns["f_over_fmsy"][rows], columns["spr"][rows] = (
            f[rows] / curves.f_msy,
            curves.spr_at(f[rows]),
        )
        columns["b_over_bmsy"][rows] = columns["biomass"][rows] / curves.b_msy
    columns["msy"], columns["shortfall"] = np.full(len(f), system.baseline.msy), np.zeros(len(f))
    for row in np.flatnonzero(columns["f"] >= min(e.max_f for e in system.fishery.each)).tolist():
        columns["shortfall"][row] = sum(_shortfalls(state, records[row]))
    columns["min_length"] = np.array([each.min_length or 0 for each in fishings], np.float64)
    if not system.model_supports_fleets:  # a model that counts the fish but does not weigh them
        columns["dead_discards"][(columns["dead_discards"] == 0) & (columns["discarded"] != 0)] = (
            np.nan
        )
    columns = {name: columns[name] for name in _TRAJECTORY}
    if system.dynamic_b0:
        columns["unfished"] = unfished = state.unfished(state.year - 1)
        biomass = columns["spawning_biomass" if system.by_spawning else "biomass"]
        columns["depletion"] = np.divide(
            biomass, unfished, out=np.zeros(len(f)), where=unfished > 0
        )
    if system.fishery.fleets:
        recent = columns["catch"][: system.history.years][-RECENT_YEARS:].mean()
        columns["recent_catch"] = np.full(len(f), recent)
    return _years(state) | columns


def fleet_rows(state: SimulationState) -> Columns:
    """Return each named fleet's fishing, one fleet after another."""
    system, records = state.system, state.records
    if not (fleets := system.fishery.fleets):
        return {}
    outcomes = np.array([each.outcome.fleets for each in records])
    plans = [each.fishing.plan for each in records]
    none = [0.0] * len(fleets)
    by_year = {
        "f": [each.f for each in plans],
        "effort": [each.fishing.efforts for each in records],
        "catch": outcomes[..., 0],
        "caught": outcomes[..., 1],
        "dead_discards": outcomes[..., 2],
        "discarded": outcomes[..., 3],
        "shortfall": [_shortfalls(state, e) if any(e.fishing.quotas) else none for e in records],
        "min_length": [[own.min_length or 0 for own in each.regulations] for each in plans],
        "kept_share": [each.kept_share for each in plans],
        "msy": system.baseline.msy,
        "recent_catch": outcomes[: system.history.years][-RECENT_YEARS:, :, 0].mean(axis=0),
    }
    return _long(state, "fleet", [each.name for each in fleets], by_year)


def area_rows(state: SimulationState) -> Columns:
    """Return each area's fish and fishing, one area after another."""
    system, records = state.system, state.records
    if not (every := [each.outcome.areas for each in records if each.outcome.areas]):
        return {}
    shares, local_f = every[0].shares, np.array([each.local_f for each in every])
    fleet_f = np.array([each.fishing.plan.f for each in records])[:, None]
    efforts = np.array([each.fishing.efforts for each in records])[:, None]
    by_year: Columns = {
        "closed": [each.reserves for each in every],
        "share": shares,
        "biomass": np.array([each.biomass for each in every]),
        "spawning_biomass": np.array([each.spawning_biomass for each in every]),
        "f": (local_f * fleet_f).sum(axis=2),
        "effort": (local_f * efforts).sum(axis=2) * shares,
        "catch": np.sum([each.catch for each in every], axis=2),
        "dead_discards": np.sum([each.dead_discards for each in every], axis=2),
    }
    stock = by_year["spawning_biomass" if system.by_spawning else "biomass"]
    unfished: Any = system.unfished_level
    if system.dynamic_b0:
        unfished = np.maximum(state.unfished(state.year - 1), 1e-300)[:, None]
    return _long(
        state, "area", every[0].names, by_year | {"depletion": stock / (shares * unfished)}
    )


def _long(state: SimulationState, key: str, names: Sequence[str], by_year: Columns) -> Columns:
    """Return the rows of one name after another's, from values by year and name."""
    shape = (len(state.records), len(names))
    return (
        {key: [name for name in names for _ in state.records]}
        | {name: np.tile(values, len(names)) for name, values in _years(state).items()}
        | {
            name: np.broadcast_to(np.asarray(values), shape).T.ravel()
            for name, values in by_year.items()
        }
    )


def monitored(state: SimulationState) -> Columns:
    """Return the main index with its true value, and what monitoring recorded, added up."""
    columns: Columns = {}
    for observations in state.observations.values():
        if "index" not in columns and any(each.index is not None for each in observations):
            columns["index"] = np.array([each.index for each in observations], np.float64)
            columns["true_index"] = np.array([each.true_index for each in observations], np.float64)
            if any(each.target_cv is not None for each in observations):
                columns["survey_target_cv"] = np.array(
                    [o.target_cv for o in observations], np.float64
                )
        for name in dict.fromkeys(chain.from_iterable([each.records for each in observations])):
            values = np.array(
                [each.records.get(name, math.nan) for each in observations], np.float64
            )
            columns[name] = columns.get(name, 0) + values
    return columns


def reported(strategy: Strategy, state: SimulationState) -> Columns:
    """Return any reported catch, and the managed years' mean length, for `mse advise --against`."""
    columns: Columns = {}
    lc, history = strategy.life_history.lc or 0.0, state.system.history.years
    sampled = [
        each for each in state.observations.values() if any(o.lengths for o in each[history:])
    ]
    sampled.sort(
        key=lambda each: not any(o.lengths and o.lengths.from_catch for o in each[history:])
    )
    if sampled:
        means = [_mean_length(e.lengths, lc) for e in sampled[0][history:]]
        columns["mean_length"] = np.array([math.nan] * history + means)
    every, fishery = list(state.observations.values()), state.system.fishery
    if not state.system.is_plain or any(o.catch is not None for each in every for o in each):
        years = zip(state.records, *every, strict=True)
        columns["reported_catch"] = np.array(
            [reported_catch(fishery, r.outcome, seen) for r, *seen in years]
        )
    return columns


def _mean_length(sample: LengthSample | None, lc: float) -> float:
    return math.nan if sample is None else _mean_from(sample.lengths, sample.counts, float(lc))


@kernel
def _mean_from(lengths: Floats, counts: Floats, lc: float) -> float:
    total = fish = 0.0
    for row in range(len(lengths)):
        if lengths[row] >= lc:
            total, fish = total + counts[row] * lengths[row], fish + counts[row]
    return total / fish
