"""Time a simulated survey of 400 cells: its fish, and the estimate of their legal biomass."""

from collections.abc import Iterator

import numpy as np

from benchmarks._shared import Row, cpu_seconds, report
from mse.core.stratified_sampling import Strata, allocate
from mse.surveys.model import fit_survey
from mse.surveys.shipped import shipped_summary

CELLS = 400
SPECIES = ("MYC BONA", "OCY CHRY", "CEP FULV", "EPI MORI", "LAC MAXI", "LUT ANAL")


def milliseconds(species: str, surveys: int, abundance: float = 1.0) -> float:
    """Return the CPU time of one survey of a stock with 200 length classes."""
    summary = shipped_summary("florida-keys-2012", species)
    lengths = np.linspace(summary.lengths[0], summary.lengths[-1], 200)
    numbers = np.interp(lengths, summary.lengths, summary.length_densities)
    model = fit_survey(summary, lengths, numbers)
    legal_weights = model.weights(lengths) * (lengths >= summary.legal_size)
    sizes = np.array(summary.sizes)
    strata = np.repeat(np.arange(len(sizes)), allocate(CELLS, sizes / sizes.sum(), sizes))
    rng = np.random.default_rng(0)

    def survey(times: int) -> None:
        for _ in range(times):
            counts = model.draw(rng, strata, lengths, abundance * numbers)
            Strata.from_cells(counts.totals(legal_weights), strata, sizes)

    survey(1)
    return 1000 * cpu_seconds(survey, surveys) / surveys


def measure(small: bool) -> Iterator[Row]:
    surveys = 20 if small else 500
    times = [milliseconds(species, surveys) for species in SPECIES]
    yield "A survey of 400 cells, six species", f"{min(times):.2f} to {max(times):.2f} ms"
    for abundance in (10, 1000):
        time = milliseconds("OCY CHRY", surveys // 5, abundance)
        yield f"The same, with {abundance:,} times the yellowtail snapper", f"{time:.2f} ms"


if __name__ == "__main__":
    report(__doc__, measure)
