"""Time an age-structured study in annual steps: 50 + 50 years, three rules and no estimator."""

import statistics
from collections.abc import Iterator

from benchmarks._shared import Row, cpu_seconds, report, warmed
from mse.scenario.pipeline import prepare
from mse.study.execution.simulate_block import simulate_block

RULES = ("constant-effort", "constant-catch", "index-ratio")
SCENARIO = {
    "years": 50,
    "stock": {"species": "black-grouper-keys"},
    "operating_model": {"use": "age-structured", "step": "year"},
    "fishery": {"history": {"years": 50, "f": [0.07, 0.2, 0.04]}},
    "monitoring": {"index": {"use": "index"}, "lengths": {"use": "lengths"}},
    "strategies": {rule: {"rule": {"use": rule}} for rule in RULES},
}


def measure(small: bool) -> Iterator[Row]:
    study, replicates = warmed(prepare(SCENARIO)), 6 if small else 48
    runs = [cpu_seconds(simulate_block, study, range(1, replicates + 1)) for _ in range(3)]
    name = f"Age-structured study, {replicates} replicates, one core"
    yield name, "1.5 s for 48", f"{statistics.median(runs):.2f} s"


if __name__ == "__main__":
    report(__doc__, measure)
