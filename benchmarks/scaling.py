"""Time ten times the fish and ten times the years, and weigh a replicate's results."""

from collections.abc import Iterator

from benchmarks._shared import Row, cpu_seconds, report, warmed
from mse.execution.block import simulate_block
from mse.scenario.pipeline import prepare
from mse.scenario.validation import check_study


def ten_times(key: str, value: int) -> str:
    """Describe the CPU time of black-grouper with ten times a key's value, over that with it."""
    base, larger = (prepare("black-grouper", settings={key: size}) for size in (value, 10 * value))
    warmed(base)
    for study in (base, larger):
        check_study(study)  # works out the reference points, which are not to be timed
    before, after = (cpu_seconds(simulate_block, study, [2]) for study in (base, larger))
    return f"{after / before:.1f}×"


def measure(small: bool) -> Iterator[Row]:
    r0, years = (5000, 5) if small else (50_000, 50)
    fish = ten_times("stock.r0", r0)
    yield f"{10 * r0:,} recruits a year against {r0:,}: time", fish
    longer = ten_times("years", years)
    yield f"{10 * years} managed years against {years}: time", longer
    tables = simulate_block(prepare("black-grouper"), [2]).tables.values()
    yield "Results of one replicate", f"{sum(table.nbytes for table in tables) / 1e6:.2f} MB"


if __name__ == "__main__":
    report(__doc__, measure)
