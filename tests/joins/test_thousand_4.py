"""Part 4 of the thousand generated scenarios. There are several files for xdist to share."""

import pytest

from tests.joins.trials import chunk, hold


@pytest.mark.verify
@pytest.mark.parametrize(("seed", "invariant"), chunk(4))
def test_a_generated_scenario_keeps_an_invariant(seed, invariant, trial_of):
    hold(trial_of(seed), invariant)
