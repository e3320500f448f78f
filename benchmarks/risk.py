"""Time LBAR's risk analysis of 90,000 draws, and the one estimate that the loop asks for."""

from collections.abc import Iterator
from statistics import median

from benchmarks._shared import Row, cpu_seconds, report
from estimators.lbar import Lbar
from mse.analysis.assessment_inputs import gather_inputs


def measure(small: bool) -> Iterator[Row]:
    stocks = gather_inputs(["florida-reef-fish"], {}, Lbar).stocks.values()
    repeats = range(2 if small else 7)
    for label, call in (
        ("LBAR risk analysis, 90,000 draws", Lbar().assess),
        ("LBAR estimate", Lbar().estimate),
    ):
        call(next(iter(stocks)))
        ms = [1000 * median(cpu_seconds(call, data) for _ in repeats) for data in stocks]
        yield label, f"{min(ms):.3g} to {max(ms):.3g} ms over six species"


if __name__ == "__main__":
    report(__doc__, measure)
