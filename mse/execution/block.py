"""Simulate a block of replicates, and write down what happened as tables."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cache, partial
from itertools import chain
from typing import Any

import attrs
import numpy as np
import pyarrow as pa

from mse.core.operating_model import true_status
from mse.core.registry import describe_error, raised_in_plugin
from mse.core.strategy import Decision, Monitor, Strategy
from mse.execution.trajectories import (
    Columns,
    area_rows,
    fleet_rows,
    monitored,
    reported,
    trajectory,
)
from mse.scenario.study import Study, Trial
from mse.simulation.loop import simulate_history, simulate_management
from mse.simulation.needless_work import monitors_read
from mse.simulation.state import SimulationState
from mse.simulation.true_system import TrueSystem
from mse.utils.arrays import evenly_spaced
from mse.utils.errors import InputError, stop_if_computer_fault

KEPT_OF_EACH_KIND = 3


def choose_snapshots(trials: Iterable[Trial]) -> dict[Trial, list[Monitor]]:
    """Return whose snapshots to keep: a few for each kind of monitoring, across the cases."""
    kinds: dict[type, dict[tuple[int, Monitor], Trial]] = defaultdict(dict)
    for trial in trials:
        for monitor in monitors_read([trial.strategy], trial.system):
            kinds[type(monitor.component)].setdefault((trial.case, monitor), trial)
    chosen = defaultdict(list)
    for users in kinds.values():
        for (_, monitor), trial in evenly_spaced(list(users.items()), KEPT_OF_EACH_KIND):
            chosen[trial].append(monitor)
    return dict(chosen)


def last_snapshots(state: SimulationState, monitors: Iterable[Monitor]) -> Iterator[dict[str, Any]]:
    """Yield the columns of each monitor's latest snapshot, if it took any."""
    for monitor in monitors:
        observations = enumerate(state.observations[monitor], state.system.first_year)
        if not (taken := [(year, each.snapshot) for year, each in observations if each.snapshot]):
            continue
        year, snapshot = taken[-1]
        columns = dict(snapshot())
        shapes = {np.shape(values) for values in columns.values()}
        if [len(shape) for shape in shapes] != [1]:
            problem = "a snapshot must return columns of numbers, all of one length."
            raise InputError(f"monitoring.{monitor.name}: {problem}")
        (rows,) = shapes.pop()
        yield columns | {"monitor": [monitor.name] * rows, "year": np.full(rows, year)}


def choose_maps(trials: Iterable[Trial]) -> list[Trial]:
    """Return whose areas to map: a few of those that differ."""
    layouts: dict[object, Trial] = {}
    for trial in trials:
        if space := trial.system.stock.space:
            layouts.setdefault(
                tuple((e.name, e.share, e.strata, e.patches) for e in space.areas), trial
            )
    return evenly_spaced(list(layouts.values()), KEPT_OF_EACH_KIND)


def area_map(state: SimulationState) -> dict[str, Any]:
    """Return each cell's place and the position of its area, if the model has such a map."""
    if (zones := getattr(state.population, "zones", None)) is None:
        return {}
    rows = len(zones.area_of_cell)
    place = {"cell_along": zones.reef.along, "cell_across": zones.reef.across}
    when = {"monitor": [""] * rows, "year": np.full(rows, state.year - 1)}
    return place | {"cell_area": zones.area_of_cell + 1} | when


_NUMBER, _WHOLE, _TEXT = pa.float64(), pa.int32(), pa.string()
_KEYS = {"case": _WHOLE, "strategy": _WHOLE, "replicate": _WHOLE}
SCHEMAS = {
    "trajectories": _KEYS | {"year": _WHOLE, "managed": pa.bool_()},
    "fleets": _KEYS | {"fleet": _TEXT, "year": _WHOLE, "managed": pa.bool_()},
    "areas": _KEYS | {"area": _TEXT, "year": _WHOLE, "managed": pa.bool_(), "closed": pa.bool_()},
    "estimates": _KEYS
    | {"year": _WHOLE, "quantity": _TEXT, "estimate": _NUMBER, "truth": _NUMBER}
    | {"se": _NUMBER, "advice_year": _WHOLE},
    "assessments": _KEYS
    | {"year": _WHOLE, "failed": pa.bool_(), "message": _TEXT, "warning": _TEXT}
    | {"effort": _NUMBER, "catch": _NUMBER, "min_length": _NUMBER},
    "draws": _KEYS | {"key": _TEXT, "value": _NUMBER},
    "snapshots": _KEYS | {"monitor": _TEXT, "year": _WHOLE},
    "notes": _KEYS | {"message": _TEXT},
}


@attrs.frozen(eq=False)
class Block:
    """The tables of some replicates. `case` and `strategy` are positions in the study's lists."""

    replicates: tuple[int, ...]
    tables: Mapping[str, pa.Table]


def simulate_block(study: Study, replicates: Iterable[int]) -> Block:
    """Simulate every case and strategy of some replicates."""
    replicates = tuple(replicates)
    pieces: dict[str, list[tuple[Columns, Columns]]] = {name: [] for name in SCHEMAS}
    for replicate in replicates:
        for trial, tables in _simulate(study, replicate):
            position = study.strategies.index(trial.name)
            keys = {"case": trial.case, "strategy": position, "replicate": replicate}
            for name, columns in tables.items():
                pieces[name] += [(keys, columns)] if columns else []
    return Block(replicates, {name: _stack(each, SCHEMAS[name]) for name, each in pieces.items()})


def _simulate(study: Study, replicate: int) -> Iterator[tuple[Trial, dict[str, Columns]]]:
    by_system: dict[TrueSystem, list[Trial]] = defaultdict(list)
    for trial in study.trials(replicate):
        by_system[trial.system].append(trial)
    streams = cache(partial(study.streams, replicate))
    kept = choose_snapshots(chain(*by_system.values())) if replicate == 1 else {}
    mapped = choose_maps(each[0] for each in by_system.values()) if replicate == 1 else []
    try:
        for system, trials in by_system.items():
            monitors = monitors_read((trial.strategy for trial in trials), system)
            start = simulate_history(system, streams(trials[0].draw), monitors)
            notes = {"message": [start.history.warning]} if start.history.warning else {}
            if trials[0] in mapped and (cells := area_map(start)):
                yield trials[0], {"snapshots": cells}
            done: dict[tuple[Strategy, int], dict[str, Columns]] = {}
            for trial in trials:
                key = (trial.strategy, trial.years)
                if key not in done or trial in kept:
                    state, decisions = simulate_management(start, *key)
                    done[key] = _record(trial.strategy, state, decisions)
                    for snapshot in last_snapshots(state, kept.get(trial, ())):
                        yield trial, {"snapshots": snapshot}
                drawn = _columns(("key", "value"), list(trial.drawn.items()))
                tables = done[key] | {"draws": drawn, "notes": notes}
                if trial.group is not None:
                    years = tables["trajectories"]
                    tables["trajectories"] = years | {
                        "history": np.full(len(years["year"]), trial.group)
                    }
                yield trial, tables
    except Exception as error:
        stop_if_computer_fault(error)
        # Without the truth or its monitoring there is no result to keep.
        if raised_in_plugin(error):
            cause = describe_error(error)
            raise InputError(f"Replicate {replicate} stopped in a plug-in: {cause}") from error
        raise


def _record(
    strategy: Strategy, state: SimulationState, decisions: list[Decision]
) -> dict[str, Columns]:
    return {
        "trajectories": trajectory(state) | monitored(state) | reported(strategy, state),
        "fleets": fleet_rows(state),
        "areas": area_rows(state),
        "estimates": _estimates(strategy, state, decisions),
        "assessments": _assessments(decisions),
    }


def _columns(names: Iterable[str], rows: list[Any]) -> Columns:
    return dict(zip(names, zip(*rows, strict=True), strict=True)) if rows else {}


def _estimates(strategy: Strategy, state: SimulationState, decisions: list[Decision]) -> Columns:
    if strategy.estimator is None:
        return {}
    system, rows = state.system, []
    gear = system.fishery.gear(system.stock.life)
    true_values = getattr(strategy.estimator, "true_values", None)
    for decision in decisions:
        status = decision.status
        if status is None or status.year is None:
            continue
        fishing, outcome, curves, f = state.records[int(status.year) - system.first_year]
        m_times = state.environment.conditions(int(status.year)).m
        truth = true_status(f, outcome.biomass, system.m, curves, status.reference, m_times)
        truth |= {"b0": curves.b0, "msy": curves.msy, "f_msy": curves.f_msy, "m": system.m}
        if gear and gear.sl50 and gear.sl95 and not fishing.min_length:
            truth |= {"sl50": gear.sl50, "sl95": gear.sl95}
        truth |= true_values(truth) if true_values else {}
        if system.fishery.counts_numbers:  # the truth is a weight, and the estimate is not
            truth = {name: v for name, v in truth.items() if name not in ("biomass", "b0", "msy")}
        rows += [
            (status.year, name, value, truth.get(name), status.se.get(name), decision.year)
            for name, value in status.values().items()
        ]
    return _columns(("year", "quantity", "estimate", "truth", "se", "advice_year"), rows)


def _assessments(decisions: list[Decision]) -> Columns:
    rows = []
    for each in decisions:
        warning = " ".join(each.status.warnings) if each.status else ""
        advice = [getattr(each.advice, name, None) for name in ("effort", "catch", "min_length")]
        rows.append((each.year, bool(each.failure), each.failure, warning, *advice))
    return _columns(("year", "failed", "message", "warning", "effort", "catch", "min_length"), rows)


def _stack(pieces: list[tuple[Columns, Columns]], schema: Mapping[str, Any]) -> pa.Table:
    """Join pieces end to end. A column that a piece lacks is NaN there."""
    sizes = [len(next(iter(columns.values()))) for _, columns in pieces]
    types = {name: _NUMBER for _, columns in pieces for name in columns} | dict(schema)
    arrays = {}
    for name in dict.fromkeys((*schema, *types)):
        kind = types[name]
        if name in _KEYS:
            values: Any = np.repeat(np.array([keys[name] for keys, _ in pieces], np.int32), sizes)
        elif kind == _TEXT or not pieces:
            values = [text for _, columns in pieces for text in columns[name]]
        else:
            parts = (
                np.asarray(columns[name], np.float64) if name in columns else np.full(size, np.nan)
                for (_, columns), size in zip(pieces, sizes, strict=True)
            )
            values = np.concatenate(list(parts)).astype(kind.to_pandas_dtype())
        arrays[name] = pa.array(values, kind)
    return pa.table(arrays)
