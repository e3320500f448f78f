"""Record what tests/project/test_pinned_fit.py compares. It takes a few minutes.

posteriors.json and summaries.json are from commit 666c742. To write them again, run this with
PYTHONPATH set to a checkout of that commit, and give `log_posterior_of` that commit's names. They
are `Model`, `Reference` and the rest in mse.simulation.conditioning.bayesian, and `problem_of` in
mse.scenario.fitting.problems. The posterior of "plus-group" is from release 0.3.
"""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pandas as pd

import mse

HERE = Path(__file__).resolve().parent
SEEDS = 40


def write(name, content):
    (HERE / name).write_text(json.dumps(content, indent=1) + "\n")


def main():
    print(f"Recording from {Path(mse.__file__).parent}")
    test_file = HERE.parents[2] / "project" / "test_pinned_fit.py"
    pins = SimpleNamespace(**runpy.run_path(str(test_file)))
    write("posteriors.json", {name: pins.posterior_at_fixed_points(name) for name in pins.PROBLEMS})
    by_seed = pd.DataFrame([pins.summaries(seed) for seed in range(1, SEEDS + 1)])
    logs = {name: {"mean": column.mean(), "sd": column.std()} for name, column in by_seed.items()}
    write("summaries.json", {"seeds": SEEDS, "logs": logs})


if __name__ == "__main__":
    main()
