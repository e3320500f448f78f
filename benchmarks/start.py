"""Time two small commands, and a first and a second run from an empty kernel cache."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks._shared import Row, report, watch_run


def time_command(*words: str) -> float:
    # An installed package has its bytecode, so let Python keep that of this folder too.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "mse", *words], check=True, capture_output=True, env=env)
    return time.perf_counter() - start


def written(folder: str) -> set[tuple[Path, int]]:
    """Return each compiled kernel in a cache, with the time that it was written."""
    return {(path, path.stat().st_mtime_ns) for path in Path(folder).rglob("*.nbc")}


def measure(small: bool) -> Iterator[Row]:
    seconds = statistics.median(time_command("--help") for _ in range(3 if small else 11))
    yield "`mse --help`", f"{seconds:.2f} s"
    seconds = statistics.median(
        time_command("assess", "schaefer", "simulated-catch") for _ in range(7)
    )
    yield "`mse assess schaefer simulated-catch`", f"{seconds:.2f} s"
    with tempfile.TemporaryDirectory() as cache:
        env = {**os.environ, "NUMBA_CACHE_DIR": cache}
        for name in ("First run, empty kernel cache", "Second run"):
            before = written(cache)
            seconds = watch_run(1, 1, env).seconds
            yield name, f"{seconds:.1f} s, {len(written(cache) - before)} kernels compiled"


if __name__ == "__main__":
    report(__doc__, measure)
