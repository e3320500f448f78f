"""Time a million raw lengths, from a CSV file to `Data`, and through `mse.assess`."""

import contextlib
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import mse
from benchmarks._shared import Row, cpu_seconds, report, watch
from mse.data_files.read_data import read_data

LIFE = {"linf": 100, "k": 0.15, "m": 0.2, "l50": 55, "l95": 62, "lc": 45}
FORMS = {
    "to the mm": {"float_format": "%.1f"},
    "to the mm, decimal commas": {"float_format": "%.1f", "sep": ";", "decimal": ","},
    "unrounded": {},
}


def catch(fish: int) -> pd.DataFrame:
    """Return ten years of lengths in cm, from a stock with Z = 0.4 that is fished from age 4."""
    rng = np.random.default_rng(1)
    ages = rng.normal(4, 0.5, fish) + rng.exponential(1 / 0.4, fish)
    lengths = rng.normal(LIFE["linf"], 10, fish) * (1 - np.exp(-LIFE["k"] * ages))
    return pd.DataFrame({"year": rng.integers(2010, 2020, fish), "length (cm)": lengths})


def assess(estimator: str, path: Path) -> None:
    with contextlib.redirect_stderr(io.StringIO()):
        mse.assess(estimator, path, set=LIFE)


def measure(small: bool) -> Iterator[Row]:
    table = catch(50_000 if small else 1_000_000)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "lengths.csv"
        # Compiled kernels load on first use, which only the last row should pay for.
        table[:5000].to_csv(path, index=False)
        assess("lbspr", path)
        for name, form in reversed(FORMS.items()):
            table.to_csv(path, index=False, **form)
            seconds = cpu_seconds(read_data, [path])
            yield f"Read {len(table):,} lengths, {name}", f"{seconds:.2f} s"
        for estimator in ("lbspr", "lbar"):
            seconds = cpu_seconds(assess, estimator, path)
            yield f"Read and assess with {estimator}", f"{seconds:.2f} s"
        usage = watch("-c", f"import mse; mse.assess('lbspr', {str(path)!r}, set={LIFE})")
        result = f"{usage.seconds:.1f} s, {usage.megabytes:.0f} MB"
        yield "With lbspr in a new process, wall clock", result


if __name__ == "__main__":
    report(__doc__, measure)
