from functools import lru_cache

import pytest

from tests.joins.generator import generate
from tests.joins.invariants import Trial


@pytest.fixture(scope="session")
def trial_of(tmp_path_factory):
    """Give a seed's trial. The latest is kept, so that its invariants share one run."""

    @lru_cache(maxsize=1)
    def trial(seed):
        return Trial(generate(seed), tmp_path_factory.mktemp(f"seed-{seed}-"))

    return trial
