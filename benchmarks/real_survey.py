"""Time a simulated survey of 400 cells: its fish, and the estimate of their legal biomass."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks._shared import Row, cpu_seconds, report, warmed
from mse.core.stratified_sampling import Strata, allocate
from mse.execution.block import simulate_block
from mse.scenario.pipeline import prepare
from mse.surveys.model import fit_survey
from mse.surveys.shipped import shipped_summary

CELLS = 400
HISTORY_YEARS = 20  # which are surveyed too
YEARS = 100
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


def milliseconds_in_a_study(species: str, replicates: int) -> float:
    """Return the CPU time that a survey adds to a year, with its plan, estimates and lengths."""
    scenario: dict[str, Any] = {
        "years": YEARS,
        "stock": {"species": species},
        "fishery": {"history": {"years": HISTORY_YEARS, "f": 0.3}},
        "strategies": {"steady": {"rule": "constant-effort"}},
    }
    survey = {"use": "stratified", "samples": "florida-keys-2012", "cells": CELLS}
    seconds = []
    for monitoring in ({"use": "index"}, survey):
        study = warmed(prepare(scenario | {"monitoring": {"survey": monitoring}}))
        # An earlier replicate also makes the report's comparison, once for the whole study.
        seconds.append(cpu_seconds(simulate_block, study, range(2, replicates + 2)))
    return 1000 * (seconds[1] - seconds[0]) / ((HISTORY_YEARS + YEARS) * replicates)


def measure(small: bool) -> Iterator[Row]:
    surveys = 20 if small else 500
    times = [milliseconds(species, surveys) for species in SPECIES]
    yield "A survey of 400 cells, six species", f"{min(times):.2f} to {max(times):.2f} ms"
    for species in ("red-grouper", "yellowtail-snapper"):
        time = milliseconds_in_a_study(species, 1 if small else 5)
        yield f"What it adds to a year of a study, over a plain index: {species}", f"{time:.2f} ms"
    for abundance in (10, 1000):
        time = milliseconds("OCY CHRY", surveys // 5, abundance)
        yield f"The survey alone, with {abundance:,} times the yellowtail snapper", f"{time:.2f} ms"


if __name__ == "__main__":
    report(__doc__, measure)
