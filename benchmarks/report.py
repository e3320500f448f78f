"""Time and weigh the report of a study with 20 strategies in 10 cases."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import attrs
import numpy as np
import pandas as pd

import mse
from benchmarks._shared import Row, cpu_seconds, report
from mse.report.study.page import write_report

SIMULATED = 10
VARIED = "management.implementation_cv"
KINDS = [
    {"rule": {"use": "constant-effort"}},
    {"rule": {"use": "constant-catch"}},
    {"rule": {"use": "index-ratio"}},
    {"estimator": {"use": "schaefer"}, "rule": {"use": "target-f"}},
]


def scenario(strategies: int, cases: int) -> dict[str, object]:
    return {
        "replicates": SIMULATED,
        "years": 50,
        "stock": {
            "species": "red-grouper",
            "recruitment": "annual",
            "steepness": {"uniform": [0.6, 0.9]},
            "sigma_r": {"uniform": [0.3, 0.6]},
        },
        "operating_model": {"use": "age-structured", "step": "year"},
        "fishery": {"history": {"years": 50, "f": [0.05, 0.3, 0.2]}},
        "monitoring": {"survey": {"use": "index", "cv": 0.2}},
        "strategies": {f"strategy {i + 1}": KINDS[i % len(KINDS)] for i in range(strategies)},
        "vary": {VARIED: [round(0.1 + 0.01 * i, 2) for i in range(cases)]},
    }


def tiled(strategies: int, cases: int, copies: int) -> mse.Results:
    """Return large results, by repeating a few replicates of one case."""
    few = mse.run(scenario(strategies, 1), workers=1, progress=False)
    # One replicate of every case supplies the study that the report describes.
    whole = mse.run(scenario(strategies, cases), replicates=1, workers=1, progress=False)

    def repeated(table: pd.DataFrame) -> pd.DataFrame:
        if "replicate" in table:
            parts = (
                table.assign(replicate=table["replicate"] + i * SIMULATED) for i in range(copies)
            )
            table = pd.concat(parts).sort_values("strategy", kind="stable")
        every = table.iloc[np.tile(np.arange(len(table)), cases)].reset_index(drop=True)
        every[VARIED] = np.repeat([case[VARIED] for case in whole.cases], len(table))
        return every

    names = ("performance", "trajectories", "estimates", "assessments", "draws")
    return attrs.evolve(
        whole,
        scenario=whole.scenario | {"replicates": SIMULATED * copies},
        **{name: repeated(getattr(few, name)) for name in names},  # type: ignore[arg-type]
    )


def measure(small: bool) -> Iterator[Row]:
    strategies, cases, copies = (4, 2, 2) if small else (20, 10, 20)
    results = tiled(strategies, cases, copies)
    size = f"{strategies} strategies, {cases} cases, {SIMULATED * copies} replicates, 100 years"
    with tempfile.TemporaryDirectory() as folder:
        seconds = cpu_seconds(write_report, results, Path(folder))
        yield f"Write the report of {size}", f"{seconds:.1f} s"
        megabytes = (Path(folder) / "report.html").stat().st_size / 1e6
        yield "Size of its page", f"{megabytes:.1f} MB"


if __name__ == "__main__":
    report(__doc__, measure)
