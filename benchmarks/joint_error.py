"""Time Hordyk et al.'s test 11 on two workers, from the command to the finished report."""

import tempfile
from collections.abc import Iterator

from benchmarks._shared import Row, report, watch

SCENARIO = "hordyk-2015/joint-error"


def measure(small: bool) -> Iterator[Row]:
    draws = 100 if small else 5000
    watch("-c", f"import mse; mse.run('{SCENARIO}', replicates=1)")  # fills the kernel cache
    with tempfile.TemporaryDirectory() as out:
        options = ("--replicates", str(draws), "--workers", "2", "--out", out)
        usage = watch("-m", "mse", "run", SCENARIO, *options)
    name = f"`{SCENARIO}`, {draws:,} draws for each of four species, two workers"
    yield name, f"{usage.seconds:.0f} s"
    yield "Peak memory of its largest process", f"{usage.megabytes:.0f} MB"


if __name__ == "__main__":
    report(__doc__, measure)
