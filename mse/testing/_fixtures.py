"""Two simulated stocks and their data, with the gaps and zeros that real data have."""

import math
from collections.abc import Collection, Iterator
from functools import cache
from typing import Any

import attrs
import numpy as np

from mse.biology.life_history import LifeHistory
from mse.core.data import SERIES, AreaData, Data, Status
from mse.scenario.pipeline import prepare
from mse.scenario.study import Study
from mse.simulation.loop import data_after, simulate_history
from mse.simulation.true_system import TrueSystem
from mse.utils.parsing import option_types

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


OBSERVED = ("catch", "effort", "index", "lengths", "ages")
# The life-history values that may be unknown. Every simulation gives lc.
LIFE = tuple(
    field.name
    for field in attrs.fields(LifeHistory)
    if field.default is None and field.name != "lc"
)
DATA_NEEDS = (*OBSERVED, "areas", *option_types(LifeHistory), "true_status")


def scenario_of(name: str) -> dict[str, Any]:
    """Return a small scenario of one of `STOCKS`."""
    stock = STOCKS[name]
    life = stock["life"]
    males = {"male_l50": life["linf"] * 0.95, "male_l95": life["linf"] * 1.2}
    return {
        "stock": life | males | {"r0": 20_000, "steepness": 0.7, "sigma_r": 0.1},
        "fishery": {"selectivity": stock["gear"], "history": {"years": 32, "f": stock["f"]}},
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
    data = data_after(state, trial.strategy)
    statuses = [seen.true_status for series in state.observations.values() for seen in series]
    # As if a small reserve had kept the first year's density.
    years = len(data.years)
    areas = {
        "reserve": AreaData(index=[data.index[0]] * years, closed=[True] * years, size=0.01),
        "rest": AreaData(index=data.index, closed=[False] * years),
    }
    data = attrs.evolve(data, other_indices={}, other_index_cvs={}, areas=areas)
    return data, tuple(filter(None, statuses))


def degraded(data: Data) -> Iterator[tuple[str, Data]]:
    """Yield each situation in words, with its data."""
    rows = np.arange(len(data.years))
    latest = rows == rows[-1]

    def filled(where: np.ndarray, value: float, names: Collection[str]) -> Data:
        """Put a value in some years of the named series. "lengths" drops lengths and ages."""
        series = {
            name: np.where(where, value, getattr(data, name)) for name in SERIES if name in names
        }
        lost = data.years[where] if "lengths" in names else ()
        lengths = tuple(sample for sample in data.lengths if sample.year not in lost)
        ages = tuple(sample for sample in data.ages if sample.year not in lost)
        areas = dict(data.areas)
        if "index" in names:
            for name, area in data.areas.items():
                areas[name] = attrs.evolve(area, index=np.where(where, value, area.index))
        return attrs.evolve(data, lengths=lengths, ages=ages, areas=areas, **series)  # type: ignore[arg-type]

    everything = (*SERIES, "lengths")
    survey = ("index", "index_cv", "lengths")
    yield "a survey only every third year", filled(rows % 3 != 0, math.nan, survey)
    yield "no data for the latest year", filled(latest, math.nan, everything)
    yield "five years of data missing", filled(abs(rows - rows[-9]) <= 2, math.nan, everything)
    yield "no data at all", filled(rows >= 0, math.nan, everything)
    yield "no index or lengths yet", filled(rows >= 0, math.nan, survey)
    yield "an index with no CV", filled(rows >= 0, math.nan, ("index_cv",))
    yield "an index of zero in the latest year", filled(latest, 0, ("index",))
    yield "an index of zero in every year", filled(rows >= 0, 0, ("index",))
    fishing = ("catch", "effort", "lengths")
    yield "a fishery closed for three years", filled(rows >= rows[-3], 0, fishing)
    yield "a stock that was never fished", filled(rows >= 0, 0, fishing)
    last = data.lengths[-1]
    one_fish = np.arange(len(last.counts)) == last.counts.argmax()
    for fish, counts in (("no fish", 0 * one_fish), ("one fish", one_fish)):
        lengths = (*data.lengths[:-1], attrs.evolve(last, counts=counts))
        yield f"{fish} in the latest length sample", attrs.evolve(data, lengths=lengths)
        aged = attrs.evolve(data.ages[-1], ages=[5], counts=[counts.sum()])
        yield f"{fish} in the latest age sample", attrs.evolve(data, ages=(*data.ages[:-1], aged))
    first_year = data.until(int(data.years[0]))
    yield "one year of data", attrs.evolve(first_year, first_managed_year=first_year.advice_year)


def only(data: Data, names: Collection[str]) -> Data:
    """Return the data with nothing but the named series, samples and life-history values."""
    life = data.life_history
    missing = np.full(len(data.years), math.nan)
    kept = {name: value for name, value in life.given().items() if name not in LIFE}
    kept |= {name: getattr(life, name) for name in LIFE if name in names}
    series = {name: missing for name in SERIES if name.removesuffix("_cv") not in names}
    return attrs.evolve(
        data,
        life_history=LifeHistory(**kept),
        lengths=data.lengths if "lengths" in names else (),
        ages=data.ages if "ages" in names else (),
        areas=data.areas if "areas" in names else {},
        **series,  # type: ignore[arg-type]
    )
