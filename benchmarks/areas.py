"""Time a year of the individual-based model with a reserve and movement, over one without."""

from collections.abc import Iterator
from typing import Any

from benchmarks._shared import Row, report, time_over, warmed
from mse.scenario.pipeline import prepare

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
        yield f"A reserve and {name}, over no areas", f"{time_over(study, plain, small):.2f}"


if __name__ == "__main__":
    report(__doc__, measure)
