"""Time the fit of a 40-year catch and index series, and its gradient against the series' length."""

import tempfile
import time
import timeit
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import mse
from benchmarks._shared import Row, report
from mse.history_fit.model import first_model
from mse.history_fit.priors import set_priors, size_range
from mse.scenario.fit_problem import problem_of
from mse.scenario.pipeline import prepare

STOCK = {"linf": 70, "k": 0.2, "l50": 38, "sigma_r": 0.5, "m": {"lognormal": [0.25, 0.15]}}


def _scenario(folder: Path, years: int) -> dict[str, Any]:
    stage = np.linspace(0, 1, years)
    noise = np.random.default_rng(1).normal(size=years)
    columns = (
        np.arange(2021 - years, 2021),
        100 + 200 * np.sin(3 * stage),
        np.exp(0.2 * noise - stage),
    )
    path = folder / f"{years}.csv"
    np.savetxt(path, np.column_stack(columns), "%g", ",", header="year,catch,index", comments="")
    stock = STOCK | {"steepness": {"uniform": [0.6, 0.9]}}
    gear = {"selectivity": {"sl50": 33, "sl95": 39}}
    return {
        "data": {"files": [str(path)]},
        "stock": stock,
        "fishery": gear,
        "strategies": {"a": {}},
    }


def _gradient_seconds(scenario: dict[str, Any]) -> float:
    model = first_model(problem_of(prepare(scenario), 0))
    set_priors(model)
    x = np.r_[np.mean(size_range(model)), np.zeros(model.size - 1)]
    return min(timeit.repeat(partial(model.history, x), number=100, repeat=5)) / 100


def measure(small: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        short, long = (_gradient_seconds(_scenario(Path(folder), years)) for years in (20, 200))
        yield "A gradient for 200 years, over one for 20", f"{long / short:.1f}"
        scenario = _scenario(Path(folder), 12 if small else 40)
        seeds = (1,) if small else (2, 1)  # the first of two loads the compiled code
        for seed in seeds:
            start = time.perf_counter()
            fitted = mse.fit(scenario, seed=seed, progress=False).to_dict()
        result = f"{time.perf_counter() - start:.1f} s, {fitted['effective_draws']} effective draws"
        yield "The fit, in monthly steps", f"{result}, R-hat {fitted['r_hat']:.3f}"


if __name__ == "__main__":
    report(__doc__, measure)
