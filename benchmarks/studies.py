"""Time whole studies, a report and a first run's compilation, beside the first release's."""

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

ROOT, RELEASE = Path(__file__).parents[1], "8d480cc"
# What each job is, its replicates, how often it is timed, and the speed-up that is wanted.
JOBS = {
    "yearly": ("Yearly study", 48, 9, "3.5×"),
    "monthly": ("Monthly study", 48, 5, "2.5×"),
    "black-grouper": ("`black-grouper`", 6, 5, "1.5×"),
    "reef-regulations": ("`reef-regulations`", 20, 1, ""),
    "tutorial": ("The tutorial's base case, with its fit", 50, 1, ""),
    "report": ("The demo's report", 20, 3, "2×"),
    "compile": ("A first run's compilation", 1, 1, "1.5×"),
}


def _seconds(source: Path, job: str, replicates: int) -> float:
    """Return a job's CPU time in a new process, which imports fishmse from a folder."""
    env = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        env |= {"NUMBA_CACHE_DIR": folder} if job == "compile" else {}
        command = [sys.executable, ROOT / "benchmarks" / "_studies.py", job, str(replicates)]
        done = subprocess.run(command, env=env, cwd=folder, capture_output=True, text=True)
    return float(done.stdout.split()[-1]) if done.returncode == 0 else sys.exit(done.stderr)


def _declare_entry_points(release: Path) -> None:
    """Give a release its own metadata, as ours names modules that it lacks."""
    entries = tomllib.loads((release / "pyproject.toml").read_text())["project"]["entry-points"]
    (folder := release / "fishmse-0.dist-info").mkdir()
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: fishmse\nVersion: 0\n")
    lines = [f"{name} = {module}" for name, module in entries["mse"].items()]
    (folder / "entry_points.txt").write_text("\n".join(["[mse]", *lines]))


def measure(small: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True
        )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(release := Path(name), filter="data")
        _declare_entry_points(release)
        for job, (label, replicates, times, target) in JOBS.items():
            count = max(replicates // 6, 1) if small else replicates
            if job == "reef-regulations":  # the first release has no fleets
                yield f"{label}, {count} replicates", "", f"{_seconds(ROOT, job, count):.2f} s"
                continue
            pairs = [
                [_seconds(e, job, count) for e in (release, ROOT)]
                for _ in range(1 if small else times)
            ]
            then, now = map(statistics.median, zip(*pairs, strict=True))
            ratio = statistics.median(a / b for a, b in pairs)
            yield (
                f"{label}, {count} replicates",
                target,
                f"{now:.2f} s, against {then:.2f} s: {ratio:.2f}×",
            )


if __name__ == "__main__":
    report(__doc__, measure)
