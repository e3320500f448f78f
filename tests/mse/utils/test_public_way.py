"""A whole study gives the same numbers when no private part of a library is used."""

import os
import subprocess
import sys

import pandas as pd
import pytest

PROGRAM = """
import sys
import pandas as pd
import mse

results = mse.run("black-grouper", replicates=2, workers=1, progress=False)
tables = {name: getattr(results, name) for name in ("trajectories", "estimates", "performance")}
private = ("mse.utils.numba_private", "operating_models.individual_based.processor_llvm")
pd.to_pickle((tables, [name in sys.modules for name in private]), sys.argv[1])
"""


def run_black_grouper(folder, public_only):
    """Return the study's tables, and whether each module with private parts was imported."""
    path = folder / f"tables-{public_only}.pickle"
    env = os.environ | {"MSE_PUBLIC_LIBRARIES": public_only}
    subprocess.run([sys.executable, "-c", PROGRAM, path], env=env, check=True)
    return pd.read_pickle(path)


@pytest.mark.end_to_end  # the public way has no cache, so it compiles for about a minute
def test_black_grouper_gives_the_same_numbers_with_every_fallback_forced(tmp_path):
    usual, usual_imports = run_black_grouper(tmp_path, "0")
    public, public_imports = run_black_grouper(tmp_path, "1")
    assert usual_imports == [True, True]
    assert public_imports == [False, False]
    for name, table in usual.items():
        assert len(table) > 0
        pd.testing.assert_frame_equal(public[name], table, rtol=1e-9, atol=1e-12, obj=name)
