"""Time a year of the individual-based model with a reserve and movement, over one without."""

import statistics
from collections.abc import Iterator
from typing import Any

from benchmarks._shared import Row, cpu_seconds, report, warmed
from mse.scenario.pipeline import prepare
from mse.study.execution.simulate_block import simulate_block

PLAIN = {
    "extends": "black-grouper",
    "vary": False,
    "strategies": dict.fromkeys(("perfect", "msy", "precautionary"), False),
}
RESERVE = {"areas": {"reserve": {"share": 0.2, "closed": True, "patches": 5}}}
MOVEMENTS: dict[str, dict[str, Any]] = {
    "a rate of 0.1": {"rate": 0.1},
    "a rate of 20": {"rate": 20},
    "a home range of 10 cells": {"home_range": 10},
}


def measure(small: bool) -> Iterator[Row]:
    plain = warmed(prepare(PLAIN))
    for name, movement in MOVEMENTS.items():
        study = warmed(prepare(PLAIN | RESERVE | {"movement": movement}))
        ratios = [
            cpu_seconds(simulate_block, study, [each]) / cpu_seconds(simulate_block, plain, [each])
            for each in range(2, 3 if small else 9)
        ]
        yield f"A reserve and {name}, over no areas", "2", f"{statistics.median(ratios):.2f}"


if __name__ == "__main__":
    report(__doc__, measure)
