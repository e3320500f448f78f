"""The fit has no copy of the formulas of `mse.biology`, even in its cache of compiled code."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.helpers.paths import ROOT

# M from a lifespan of ten years, as the fit works it out, and whether that came from the cache.
PROGRAM = """
import json
import numpy as np
from mse.history_fit.layout import STOCK, SlotArrays
from mse.history_fit.tables import values_at

medians = np.zeros(len(STOCK))
medians[STOCK.max_age] = 10
no_priors = (np.full(len(STOCK), -1), np.zeros((0, 4)))
slots = SlotArrays(medians, *no_priors, False, False, True, False, False)
m = values_at(slots, np.zeros(0))[STOCK.m]
print(json.dumps([m, bool(values_at.stats.cache_hits)]))
"""


@pytest.mark.verify
def test_the_compiled_fit_follows_a_change_to_a_formula_of_the_biology(tmp_path):
    shutil.copytree(ROOT / "mse", tmp_path / "mse", ignore=shutil.ignore_patterns("__pycache__"))
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    environment |= {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "MSE_PUBLIC_LIBRARIES": "0"}

    def run():
        command = [sys.executable, "-c", PROGRAM]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    assert run() == [pytest.approx(0.2995732), False]  # -ln(0.05) / 10
    assert run() == [pytest.approx(0.2995732), True]
    source = tmp_path / "mse" / "biology" / "life_history.py"
    text = source.read_text(encoding="utf-8")
    source.write_text(text.replace("float = 0.05)", "float = 0.01)"), encoding="utf-8")
    assert run() == [pytest.approx(0.4605170), False]  # -ln(0.01) / 10
