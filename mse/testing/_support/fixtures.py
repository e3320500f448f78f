"""Two simulated stocks and their data, from the components that are installed."""

from functools import cache
from typing import Any

import attrs

from mse.core.data import AreaData, Data, Status
from mse.scenario.pipeline import prepare
from mse.scenario.study import Study
from mse.simulation.data_collector import DataCollector
from mse.simulation.loop import simulate_history
from mse.simulation.true_system import TrueSystem

# Each has a rise and a fall in F, which a production model needs, and every life-history value.
STOCKS: dict[str, dict[str, Any]] = {
    "an overfished stock": {
        "life": {"linf": 800, "k": 0.16, "m": 0.2, "l50": 400, "l95": 460, "m_length": 400},
        "gear": {"sl50": 300, "sl95": 340},
        "f": [0.01, 0.2, 0.45, 0.25, 0.25],
    },
    "a recovering stock": {
        "life": {"linf": 500, "k": 0.25, "m": 0.3, "l50": 250, "l95": 290, "m_length": 250},
        "gear": {"sl50": 220, "sl95": 250},
        "f": [0.01, 0.3, 0.6, 0.15, 0.15],
    },
}


def scenario_of(name: str) -> dict[str, Any]:
    """Return a small scenario of one of `STOCKS`."""
    life, gear, f = STOCKS[name].values()
    males = {"male_l50": life["linf"] * 0.95, "male_l95": life["linf"] * 1.2}
    return {
        "stock": life | males | {"r0": 20_000, "steepness": 0.7, "sigma_r": 0.1},
        "fishery": {"selectivity": gear, "history": {"years": 32, "f": f}},
        "monitoring": {
            "index": {"use": "index", "cv": 0.05},
            "lengths": {"use": "lengths", "size": 2000},
            "ages": {"use": "ages", "size": 2000},
            "perfect": {"use": "perfect"},
        },
        "strategies": {"sample": {}},
    }


@cache
def _study(name: str) -> Study:
    return prepare(scenario_of(name))


def system_of(name: str) -> TrueSystem:
    """Return the truth of one of `STOCKS`."""
    return _study(name).typical(0)[0].system


@cache
def observed(name: str) -> tuple[Data, tuple[Status, ...]]:
    """Return a stock's catch, effort, index, lengths and ages, and its true status in each year."""
    trial = _study(name).typical(0)[0]
    monitors = trial.strategy.monitors
    state = simulate_history(trial.system, _study(name).streams(1), monitors)
    data = DataCollector(state, trial.strategy, state.year - 1).data(state.year, None)
    every = (each.true_status for seen in state.observations.values() for each in seen)
    # As if a small reserve had kept the first year's density.
    years = len(data.years)
    areas = {
        "reserve": AreaData(index=[data.index[0]] * years, closed=[True] * years, size=0.01),
        "rest": AreaData(index=data.index, closed=[False] * years),
    }
    data = attrs.evolve(data, other_indices={}, other_index_cvs={}, areas=areas)
    return data, tuple(filter(None, every))
