"""Time whole studies, a report and a first run's compilation, beside the last release's."""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

from benchmarks._shared import Row, report

ROOT = Path(__file__).parents[1]
RELEASE = "666c742"
# What each job is, its replicates, and how often it is timed.
JOBS = {
    "yearly": ("Yearly study", 48, 9),
    "monthly": ("Monthly study", 48, 5),
    "black-grouper": ("`black-grouper`", 6, 5),
    "reef-regulations": ("`reef-regulations`", 20, 3),
    "tutorial": ("The tutorial's base case, with its fit", 50, 1),
    "report": ("The demo's report", 20, 3),
    "compile": ("A first run's compilation", 1, 1),
}


def _seconds(source: Path, job: str, replicates: int) -> float:
    """Return a job's CPU time in a new process, which imports fishmse from a folder."""
    env = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        if job == "compile":
            env["NUMBA_CACHE_DIR"] = folder
        command = [sys.executable, ROOT / "benchmarks" / "_studies.py", job, str(replicates)]
        done = subprocess.run(command, env=env, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return float(done.stdout.split()[-1])


def _declare_entry_points(release: Path) -> None:
    """Give a release its own metadata, as ours names modules that it lacks."""
    entries = tomllib.loads((release / "pyproject.toml").read_text())["project"]["entry-points"]
    folder = release / "fishmse-0.dist-info"
    folder.mkdir()
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: fishmse\nVersion: 0\n")
    lines = [f"{name} = {module}" for name, module in entries["mse"].items()]
    (folder / "entry_points.txt").write_text("\n".join(["[mse]", *lines]))


def measure(small: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        release = Path(name)
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True
        )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(release, filter="data")
        _declare_entry_points(release)
        for job, (label, replicates, times) in JOBS.items():
            if small:
                replicates = max(replicates // 6, 1)
                times = 1
            # In turns, so that a slow minute of the machine slows both.
            pairs = [
                (_seconds(ROOT, job, replicates), _seconds(release, job, replicates))
                for _ in range(times)
            ]
            now, then = map(statistics.median, zip(*pairs, strict=True))
            ratio = statistics.median(ours / released for ours, released in pairs)
            result = f"{now:.2f} s, against {then:.2f} s: {ratio:.2f} of the time"
            yield f"{label}, {replicates} replicates", result


if __name__ == "__main__":
    report(__doc__, measure)
