"""Time the black-grouper study against the NumPy twin, per simulated year, surveys included."""

import time
from collections import Counter
from collections.abc import Iterator
from unittest.mock import patch

import numpy as np

from benchmarks._shared import Row, cpu_seconds, report, warmed
from mse.biology.recruitment import Deviations
from mse.core.strategy import Strategy
from mse.execution.block import simulate_block
from mse.scenario.pipeline import prepare
from mse.scenario.study import Study
from operating_models.landscape import Reef
from operating_models.population import ReefPopulation
from tests.helpers.twins.individual import Twin

CHANCE = 0.01  # that a diver sees a fish in a sampled cell
INITIAL_RECRUITS = 46_000  # what the stock sustains at the history's first F
UNFISHED_SBR = 46.8


def time_study(study: Study, replicate: int) -> tuple[Counter[str], dict[str, np.ndarray]]:
    """Return a replicate's CPU seconds and simulated years, and the trajectory of one future."""
    tally: Counter[str] = Counter()
    fish = ReefPopulation.fish
    status = Strategy.status

    def counted_year(population, plan):
        tally["years"] += 1
        return fish(population, plan)

    def timed_status(strategy, data):
        start = time.process_time()
        try:
            return status(strategy, data)
        finally:
            tally["estimators"] += (time.process_time() - start) * bool(strategy.estimator)

    with (
        patch.object(ReefPopulation, "fish", counted_year),
        patch.object(Strategy, "status", timed_status),
    ):
        start = time.process_time()
        table = simulate_block(study, [replicate]).tables["trajectories"]
        tally["study"] = time.process_time() - start
    tally["spin-up"] = round(study.typical(0)[0].system.stock.years_in_stock)
    columns = {name: table[name].to_numpy() for name in table.column_names}
    # The twin follows each case and strategy in turn, as the replicates go by.
    case, strategy = divmod(replicate, len(study.strategies))
    rows = (columns["case"] == case % len(study.cases)) & (columns["strategy"] == strategy)
    return tally, {name: values[rows] for name, values in columns.items()}


def time_twin(study: Study, replicate: int, path: dict[str, np.ndarray]) -> Counter[str]:
    """Return the twin's CPU seconds and years under the same F, year classes and sample sizes."""
    system = study.typical(0)[0].system
    streams = study.streams(replicate)
    stock = system.stock
    min_length = system.fishery.min_length
    rng = np.random.default_rng(replicate)
    first = system.first_year - round(stock.years_in_stock)
    strengths = Deviations(stock.recruitment, streams, first)
    settlement = Reef().draw(streams.get("reef")).settlement
    twin = Twin(stock, system.fishery, settlement, rng, UNFISHED_SBR)
    for year in range(first, system.first_year):
        twin.advance(path["f"][0], min_length, INITIAL_RECRUITS * strengths.shares(year)[0])
    sizes = np.nan_to_num(path["survey_cells"]).astype(int)

    def simulate() -> None:
        for year, f, size in zip(path["year"].tolist(), path["f"], sizes, strict=True):
            twin.advance(f, min_length, twin.beverton_holt() * strengths.shares(year)[0])
            if size:
                twin.survey(rng.choice(len(settlement), size, replace=False), CHANCE)

    return Counter({"twin": cpu_seconds(simulate), "twin years": len(sizes)})


def measure(small: bool) -> Iterator[Row]:
    study = warmed(prepare("black-grouper"))
    total = Counter[str]()
    replicates = 1 if small else 4
    for replicate in range(2, replicates + 2):  # the first also keeps the maps for the report
        tally, path = time_study(study, replicate)
        total.update(tally)
        total.update(time_twin(study, replicate, path))
    twin = total["twin"] / total["twin years"]
    years = total["years"] + total["spin-up"]
    model = total["study"] - total["estimators"]

    def against_twin(seconds: float) -> str:
        return f"{twin / seconds:.1f}× ({1000 * seconds:.2f} ms)"

    yield "NumPy twin with its survey, a year", f"{1000 * twin:.1f} ms"
    yield "Years simulated in a `black-grouper` replicate", f"{years / replicates:.0f}"
    yield "A year of that study, without estimators", against_twin(model / years)
    yield "The same, with estimators", against_twin(total["study"] / years)
    yield (
        "Without estimators, spin-up timed but not counted",
        against_twin(model / total["years"]),
    )


if __name__ == "__main__":
    report(__doc__, measure)
