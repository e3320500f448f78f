import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mse import InputError
from mse.data_files.series.fishing_power import standardise

NAN = math.nan
POWER = {"lines": 1.0, "traps": 0.25, "spears": 3.0}
FISHED = {"lines": range(0, 14), "traps": range(4, 16), "spears": range(14, 20)}
RATE = np.linspace(8, 2, 20)


def fishery(sigma=0.0, seed=0):
    """Return rows of three fleets. The last never fishes in a year with the first."""
    rng = np.random.default_rng(seed)
    return [
        (2000 + t, fleet, effort * POWER[fleet] * RATE[t] * rng.lognormal(0, sigma), effort)
        for fleet, years in FISHED.items()
        for t, effort in zip(years, rng.uniform(50, 500, len(years)), strict=True)
    ]


def of(rows):
    return standardise(*zip(*rows, strict=True))


def powers(result):
    return result.exhibit.table.set_index("Fleet")["Fishing power"].to_dict()


def test_exact_catch_rates_give_back_each_fleets_power_and_the_stocks_trend():
    result = of(fishery())
    assert result.years.tolist() == list(range(2000, 2020))
    assert powers(result) == pytest.approx(POWER)
    assert result.index == pytest.approx(RATE)
    assert result.catch == pytest.approx(result.effort * RATE)
    assert result.catch.sum() == pytest.approx(sum(row[2] for row in fishery()))
    assert result.note.endswith('in the units of "lines".')


def test_two_fleets_in_two_years_match_the_analysis_of_variance_by_hand():
    result = of([(1, "a", 8, 1), (2, "a", 4, 1), (1, "b", 4, 1), (2, "b", 0.5, 1)])
    # The ratios of b to a are 1/2 and 1/8. Each residual is ln(2)/2, on one degree of freedom.
    assert powers(result) == pytest.approx({"a": 1, "b": 0.25})
    assert result.index == pytest.approx([math.sqrt(8 * 16), math.sqrt(4 * 2)])
    assert result.effort == pytest.approx([1.25, 1.25])
    assert np.log1p(result.index_cv**2) == pytest.approx([0.75 * math.log(2) ** 2] * 2)


def test_the_index_cv_matches_the_spread_over_simulated_fisheries():
    count = 400
    results = [of(fishery(0.2, seed)) for seed in range(count)]
    spread = np.std([np.log(each.index) for each in results], axis=0, ddof=1)
    reported = np.sqrt(np.mean([np.log1p(each.index_cv**2) for each in results], axis=0))
    assert reported == pytest.approx(spread, rel=4 / math.sqrt(2 * count))


@given(rows=st.permutations(fishery(0.3)), unit=st.floats(1e-3, 1e3))
def test_row_order_split_rows_and_another_fleets_unit_of_effort_change_nothing(rows, unit):
    rows = [(y, f, c / 2, e / 2 * (unit if f == "traps" else 1)) for y, f, c, e in rows] * 2
    result, plain = of(rows), of(fishery(0.3))
    for name in ("catch", "effort", "index", "index_cv"):
        assert getattr(result, name) == pytest.approx(getattr(plain, name))
    assert "adding up" in result.note


def test_a_catch_without_effort_counts_in_the_totals_but_not_in_the_index():
    result, plain = of([*fishery(), (2003, "anglers", 70, NAN)]), of(fishery())
    assert result.index == pytest.approx(RATE)
    assert result.catch[3] - plain.catch[3] == pytest.approx(70)
    assert result.effort[3] - plain.effort[3] == pytest.approx(70 / RATE[3])
    assert 'no effort for "anglers" in 2003' in result.note


def test_effort_without_catch_makes_the_total_catch_unknown():
    result = of([*fishery(), (2002, "traps", NAN, 40)])
    assert np.flatnonzero(np.isnan(result.catch)).tolist() == [2]
    assert result.effort[2] - of(fishery()).effort[2] == pytest.approx(10)
    assert 'effort but no catch for "traps" in 2002' in result.note


def test_a_year_of_no_fish_is_a_zero_and_a_year_of_no_rows_is_a_gap():
    result = of([*fishery(), (2021, "spears", 0, 10)])
    assert np.isnan([result.catch[20], result.effort[20], result.index[20]]).all()
    assert (result.catch[21], result.effort[21], result.index[21]) == pytest.approx((0, 30, 0))
    assert 'zero catch for "spears" in 2021' in result.note


def test_a_fleet_that_skips_a_year_is_named():
    rows = [row for row in fishery() if row[:2] != (2007, "traps")]
    assert 'no record for "traps" in 2007' in of(rows).note


def test_one_fleet_gives_its_own_catch_rate_with_no_error():
    result = of([(1, "a", 6, 2), (2, "a", 5, 5)])
    assert result.index == pytest.approx([3, 1])
    assert np.isnan(result.index_cv).all()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            [r for r in fishery() if r[1] != "traps"],
            '"spears" in 2014–2019 share no year .* "lines"',
        ),
        ([(1, "a", -1, 2)], 'catch is negative or infinite for "a" in 1'),
        ([(1, "a", 1, math.inf)], "effort is negative or infinite"),
        ([(1, "a", 1, NAN), (2, "a", 0, 3)], "No row has both"),
        ([(NAN, "a", 1, 1)], "no whole year"),
        ([(1, "a", 1, 1), (2, None, 1, 1)], "row of 2 names no fleet"),
    ],
)
def test_rows_that_cannot_make_an_index_are_refused_with_the_cause(rows, message):
    with pytest.raises(InputError, match=message):
        of(rows)
