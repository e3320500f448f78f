"""Time a replicate with four fleets, over the same with one, in each operating model."""

from collections.abc import Iterator

from benchmarks._shared import Row, report, time_over, warmed
from mse.scenario.pipeline import prepare

ONE = {
    "stock": {"species": "black-grouper-keys"},
    "fishery": {"release_mortality": 0.2, "selectivity": {"sl50": 540, "sl95": 640}},
    "strategies": {rule: {"rule": rule} for rule in ("constant-effort", "constant-catch")},
}
FOUR = {
    f"fleet-{i}": {"share": 0.25, "selectivity": {"sl50": 450 + 60 * i, "sl95": 550 + 60 * i}}
    for i in range(4)
}


def measure(small: bool) -> Iterator[Row]:
    for model in ("age-structured", "individual-based"):
        scenario = ONE | {"operating_model": model}
        one, four = (warmed(prepare(scenario | extra)) for extra in ({}, {"fleets": FOUR}))
        yield f"Four fleets over one, {model}", f"{time_over(four, one, small):.2f}"


if __name__ == "__main__":
    report(__doc__, measure)
