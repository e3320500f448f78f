"""What `mse assess` shows of an integrated fit: residuals, warnings and the retrospective."""

import attrs
import numpy as np
import pytest

import mse
from estimators import Integrated
from tests.helpers.integrated_stocks import simulate
from tests.helpers.legibility import faults_of

STOCK = simulate("medium", "rising", seed=1, years=20)
DATA = STOCK.seen_as("catch", "index", "lengths")


def kinds_of(findings):
    return {warning.kind for warning in findings.warnings}


def test_mohns_rho_is_the_mean_revision_of_five_shorter_fits():
    findings = Integrated().assess(DATA)
    revisions = [
        Integrated().estimate(DATA.until(status.year)).depletion / status.depletion - 1
        for status in findings.statuses[-6:-1]
    ]
    assert findings.parameters["mohn_rho_depletion"] == pytest.approx(np.mean(revisions))
    assert not kinds_of(findings) & {"runs-in-residuals", "samples-overweighted"}


def test_a_jump_in_catchability_brings_a_warning():
    index = DATA.index * np.where(DATA.years >= DATA.years[-6], 4, 1)
    findings = Integrated().assess(attrs.evolve(DATA, index=index))
    assert "poor-fit-to-series" in kinds_of(findings)


def test_a_slow_cycle_in_catchability_shows_as_runs():
    index = DATA.index * np.exp(np.sin(2 * np.pi * DATA.years / 12))
    assert "runs-in-residuals" in kinds_of(Integrated().assess(attrs.evolve(DATA, index=index)))


def test_samples_that_claim_too_many_fish_are_pointed_out():
    small = simulate("medium", "rising", seed=1, years=20, fish=30).seen_as("effort", "lengths")
    claimed = tuple(attrs.evolve(sample, effective_size=1000) for sample in small.lengths)
    findings = Integrated().assess(attrs.evolve(small, lengths=claimed))
    assert "samples-overweighted" in kinds_of(findings)
    assert "samples-overweighted" not in kinds_of(Integrated().assess(small))


def test_the_residuals_are_those_of_the_table_of_fits():
    tables = {exhibit.name: exhibit.table for exhibit in Integrated().assess(DATA).exhibits()}
    fits = tables["data"].query("series == 'index'")
    assert fits["observed"].tolist() == DATA.index.tolist()
    expected = np.log(fits["observed"] / fits["fitted"]) / np.sqrt(np.log(1 + 0.2**2))
    residuals = tables["residuals"].query("series == 'index'")["residual"]
    assert residuals.tolist() == pytest.approx(expected.tolist())


@pytest.mark.verify
@pytest.mark.parametrize(
    "data",
    [
        STOCK.data,
        STOCK.seen_as("catch", "index"),
        mse.Data(years=[2010], lengths=DATA.lengths[-1:], life_history=DATA.life_history),
    ],
)
def test_every_figure_can_be_read(data):
    for exhibit in Integrated().assess(data).exhibits():
        assert not faults_of(exhibit.figure), exhibit.name
