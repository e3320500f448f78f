"""Print the CPU time of one job of `benchmarks.studies`. It runs on every release."""

import re
import shlex
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import mse

try:
    from mse.report.study.page import write_report
except ImportError:  # where release 0.2 has it
    from mse.report.study import write_report

_SAMPLED = {
    "replicates": 48,
    "years": 50,
    "stock": {
        "species": "black-grouper-keys",
        "m": {"uniform": [0.1, 0.14]},
        "steepness": {"uniform": [0.6, 0.9]},
    },
    "fishery": {
        "history": {
            "years": 50,
            "f": [0.07, 0.2, 0.04],
            "at": False,
            "depletion": {"uniform": [0.2, 0.5]},
        }
    },
    "monitoring": {"index": {"use": "index"}, "lengths": {"use": "lengths"}},
}


def _with_rules(step: str, *rules: str) -> dict[str, Any]:
    model = {"use": "age-structured", "step": step}
    return _SAMPLED | {
        "operating_model": model,
        "strategies": {rule: {"rule": rule} for rule in rules},
    }


STUDIES: dict[str, Any] = {
    "yearly": _with_rules("year", "constant-effort", "constant-catch", "index-ratio"),
    "monthly": _with_rules("month", "index-target", "length-target", "index-slope"),
    "black-grouper": "black-grouper",
    "reef-regulations": "reef-regulations",
}


def _tutorial() -> dict[str, Any]:
    """Write the tutorial's files and scenario, as this release's own page gives them."""
    page = (Path(mse.__file__).parents[1] / "docs" / "how-to" / "tutorial.md").read_text()
    for name, text in re.findall(r"```csv (\S+)\n(.*?)```", page, re.DOTALL):
        Path(name).write_text(text)
    words = shlex.split(re.findall(r"^mse (new.*?)```", page, re.DOTALL | re.MULTILINE)[0])
    subprocess.run([sys.executable, "-m", "mse", *filter(str.strip, words)], check=True)
    return {"extends": "snapper.toml", "alternatives": False}


def seconds(job: str, replicates: int) -> float:
    """Return the CPU time of a job, once its kernels are loaded."""
    study = _tutorial() if job == "tutorial" else STUDIES.get(job, "black-grouper")

    def timed(count: int, **options: Any) -> tuple[float, Any]:
        start = time.process_time()
        results = mse.run(study, replicates=count, workers=1, progress=False, **options)
        return time.process_time() - start, results

    if job == "compile":
        return timed(replicates)[0] - timed(replicates, seed=2)[0]
    if job == "report":
        results = timed(replicates, set={"operating_model.use": "age-structured"})[1]
        start = time.process_time()
        write_report(results, Path("report"))
        return time.process_time() - start
    timed(2, seed=2, set={"data.draws": 20} if job == "tutorial" else {})
    return timed(replicates)[0]


if __name__ == "__main__":
    print(seconds(sys.argv[1], int(sys.argv[2])))
