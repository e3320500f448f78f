"""Record the tables of the pinned studies, which tests/project/test_pinned_studies.py compares.

The files in expected/ are from commit 666c742, but for those that the test names as corrected.
To write them again, or to add a study, run this with PYTHONPATH set to a checkout of that commit.
Name some studies to record only those.
"""

import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import mse

HERE = Path(__file__).resolve().parent
STUDIES = [*sorted(path.stem for path in HERE.glob("scenarios/*.toml")), "imported"]
TABLES = (
    "trajectories",
    "estimates",
    "assessments",
    "fleets",
    "areas",
    "draws",
    "performance",
    "scores",
    "accuracy",
    "snapshots",
)
MESSAGES = ("message", "warning")


def run_study(name, folder):
    """Run a study. That of the imported assessment first writes its scenario to `folder`."""
    if name != "imported":
        return mse.run(HERE / "scenarios" / f"{name}.toml", workers=1, progress=False)
    scenario = folder / "imported.toml"
    arguments = ["new", scenario, "--from", HERE / "assessment", "--set", "steepness=0.8"]
    subprocess.run([sys.executable, "-m", "mse", *arguments], check=True)
    settings = {"years": 8, "objectives.limits": ["max_annual_risk <= 5%"]}
    return mse.run(scenario, replicates=2, set=settings, workers=1, progress=False)


def tables_of(results):
    """Return the tables that have rows, as lists by column. A message is only there or not."""
    frames = {name: getattr(results, name) for name in TABLES}
    if results.answer is not None:
        frames["objectives"] = results.answer.table
    tables = {}
    for name, frame in frames.items():
        if len(frame):
            tables[name] = {column: _values(frame[column]) for column in frame.columns}
    return tables


def _values(column):
    if column.name in MESSAGES:
        return [isinstance(text, str) and text != "" for text in column]
    if isinstance(column.iloc[0], list | np.ndarray):  # a value for each replicate
        column = pd.Series(np.concatenate(column.tolist()))
    if pd.api.types.is_float_dtype(column):
        # Twelve digits are ample for a comparison at 1e-9, and keep the files small.
        return [float(f"{value:.12g}") for value in column]
    return [None if pd.isna(value) else value for value in column.tolist()]


def expected_tables(name):
    """Return what was recorded for a study."""
    return json.loads(gzip.decompress(_path_of(name).read_bytes()))


def _path_of(name):
    return HERE / "expected" / f"{name}.json.gz"


def main(names):
    print(f"Recording from {Path(mse.__file__).parent}")
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            tables = tables_of(run_study(name, Path(folder)))
        text = json.dumps(tables, separators=(",", ":"))
        _path_of(name).write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    main(sys.argv[1:] or STUDIES)
