"""The `integrated` estimator's options, its forecast, and how it reads its data."""

import attrs
import numpy as np
import pytest
from scipy.optimize import brentq

import mse
import mse.testing
from estimators import Integrated
from estimators.integrated import kernel
from estimators.integrated.model import build_model
from tests.helpers.integrated_stocks import FIRST_YEAR, SPECIES, simulate

MEDIUM = SPECIES["medium"]
TRUE_CURVE = {"fishery": (MEDIUM.sl50, MEDIUM.sl95)}


@pytest.fixture(scope="module")
def stock():
    return simulate("medium", "rising", 1, years=20)


@pytest.fixture(scope="module")
def data(stock):
    return stock.seen_as("catch", "index", "lengths")


def kinds(status):
    return {warning.kind for warning in status.warnings}


def with_limit(data, year, limit):
    """Return the data as if no fish under a size limit had been measured from a year on."""
    lengths = tuple(
        attrs.evolve(sample, counts=sample.counts * (sample.lengths > limit))
        if sample.year >= year
        else sample
        for sample in data.lengths
    )
    return attrs.evolve(data, lengths=lengths)


@pytest.mark.verify
@pytest.mark.parametrize(
    "options", [{}, {"fit_to": ("lengths",)}, {"fit_to": ("catch", "index"), "reference": "msy"}]
)
def test_it_passes_the_checks_of_any_estimator(options):
    mse.testing.check_estimator(Integrated(**options))


@pytest.mark.parametrize(
    "options",
    [
        {"selectivity_changes": (FIRST_YEAR + 9,), "timing": 0.4, "ageing_cv": 0.1},
        {"selectivity_by": "age", "recruit_age": 1, "start": "unfished", "measures": "spawning"},
    ],
)
def test_the_gradient_is_the_slope_of_the_objective(stock, options):
    survey = tuple(attrs.evolve(it, source="index", from_catch=False) for it in stock.data.ages)
    life = stock.data.life_history.changed({"m": 0.25, "max_age": 10, "mortality": "lorenzen"})
    model = build_model(
        attrs.evolve(stock.data, ages=survey, life_history=life), Integrated(**options)
    )
    rng = np.random.default_rng(1)
    theta = model.start + rng.normal(0, 0.05, len(model.start))
    gradient = kernel.evaluate(model.problem, theta)[1]
    for direction in rng.normal(0, 1e-6, (5, len(theta))):
        above, below = (kernel.evaluate(model.problem, theta + s * direction)[0] for s in (1, -1))
        assert gradient @ direction == pytest.approx((above - below) / 2, rel=1e-5)


def test_the_unit_of_the_catch_scales_the_biomass_and_nothing_else(data):
    tonnes = Integrated().estimate(data)
    kg = Integrated().estimate(attrs.evolve(data, catch=1000 * data.catch, index=data.index / 7))
    assert kg.biomass == pytest.approx(1000 * tonnes.biomass)
    assert kg.f_over_fref == pytest.approx(tonnes.f_over_fref)
    assert kg.se["depletion"] == pytest.approx(tonnes.se["depletion"], rel=1e-4)


def test_without_catches_nothing_is_a_weight(stock):
    values = Integrated(fit_to=("lengths", "effort")).estimate(stock.data).values()
    assert not values.keys() & {"biomass", "spawning_biomass", "r0", "b0", "catch_at_fref"}
    assert values == Integrated().estimate(stock.seen_as("lengths", "effort")).values()


def test_measured_fish_give_the_answer_of_their_classes(data):
    measured = tuple(attrs.evolve(sample, widths=0 * sample.widths) for sample in data.lengths)
    status = Integrated().estimate(attrs.evolve(data, lengths=measured))
    assert status.f == pytest.approx(Integrated().estimate(data).f, rel=1e-4)


def test_an_open_class_is_not_read_as_a_lack_of_large_fish(data):
    def with_plus_class(sample):
        last = np.searchsorted(sample.lengths, 52)
        counts = np.append(sample.counts[:last], sample.counts[last:].sum())
        rows = slice(last + 1)
        return attrs.evolve(
            sample,
            lengths=sample.lengths[rows],
            widths=sample.widths[rows],
            counts=counts,
            open_above=True,
        )

    whole = Integrated().estimate(data)
    cut = Integrated().estimate(
        attrs.evolve(data, lengths=tuple(map(with_plus_class, data.lengths)))
    )
    assert abs(cut.f - whole.f) < 2 * whole.se["f"]


def test_the_catch_at_f_ref_is_the_catch_that_next_year_reads_as_f_ref(data):
    before = Integrated(catch_cv=0.01).estimate(data)
    longer = attrs.evolve(
        data,
        years=np.append(data.years, data.years[-1] + 1),
        catch=np.append(data.catch, before.parameters["catch_at_fref"]),
        **{
            name: np.append(getattr(data, name), np.nan) for name in ("effort", "index", "index_cv")
        },
    )
    after = Integrated(catch_cv=0.01).estimate(longer)
    # The new catch draws the fit a little, through the prior on steps in F.
    assert after.f_over_fref == pytest.approx(1, abs=after.se["f_over_fref"] / 2)


def test_the_forecast_goes_through_the_interim_catch(data):
    year = int(data.years[-1]) + 1

    def forecast(catch):
        agreed = (mse.Advice(year=year, catch=catch),)
        return Integrated().estimate(attrs.evolve(data, interim=agreed, advice_year=year + 1))

    # A stock that lands its surplus production stays as it was.
    now = Integrated().estimate(data).parameters
    surplus = brentq(
        lambda catch: forecast(catch).parameters["next_depletion"] - now["next_depletion"],
        0,
        now["b0"] * now["next_depletion"] / 2,
        xtol=1,
    )
    # Closing the fishery leaves about that catch in the sea, and it grows about as fast as it dies.
    gain = (forecast(0.0).parameters["next_depletion"] - now["next_depletion"]) * now["b0"]
    assert gain == pytest.approx(surplus, rel=0.15)
    assert "no-stock-left" in kinds(forecast(100 * now["b0"]))


def test_a_closed_year_has_no_f(data):
    catch = np.append(data.catch[:-1], 0)
    status = Integrated().estimate(attrs.evolve(data, catch=catch, lengths=data.lengths[:-1]))
    assert (status.year, status.f, status.spr) == (data.years[-1], 0, pytest.approx(1))


def test_an_uncertain_life_history_widens_the_errors_and_moves_no_estimate(data):
    known = Integrated().estimate(data)
    uncertain = Integrated(m_cv=0.2).estimate(data)
    assert uncertain.values() == known.values()
    # Lengths show Z, so an error in M goes into F/M at least in proportion.
    assert uncertain.se["f_over_m"] > np.hypot(known.se["f_over_m"], 0.19 * known.f_over_m)


@pytest.mark.parametrize("how", ["option", "history", "advice"])
def test_a_new_size_limit_has_a_new_curve(data, how):
    year = int(data.years[-5])
    limited = with_limit(data, year, 45.5)
    estimator = Integrated(selectivity_changes=(year,) if how == "option" else ())
    if how == "history":
        limited = attrs.evolve(limited, rule_changes={year: 0.0}, min_length=45.5)
    if how == "advice":
        advice = tuple(mse.Advice(year=year + i, min_length=45.5) for i in range(5))
        limited = attrs.evolve(limited, advice=advice)
    result = estimator.fit(limited)
    assert list(result.fit.curves()) == ["fishery", f"fishery from {year}"]
    assert result.overall["sl50"].value == pytest.approx(45.5, abs=1.75)  # a class's width


def test_a_change_that_no_samples_show_is_warned_of(data):
    status = Integrated(selectivity_changes=(1900,)).estimate(data)
    assert "selectivity-change-ignored" in kinds(status)


def test_a_stated_curve_is_kept_and_a_guessed_one_is_warned_of(stock):
    data = stock.seen_as("catch", "index")
    stated = Integrated(selectivity=TRUE_CURVE).estimate(data)
    assert stated.parameters["sl95"] == pytest.approx(MEDIUM.sl95)
    assert "selectivity-assumed" in kinds(Integrated().estimate(data)) - kinds(stated)


def test_an_index_can_have_its_own_curve_and_cv(data):
    usual = Integrated().estimate(data)
    own = Integrated(curves={"index": "trawl"}, selectivity={"trawl": (10, 15)}).fit(data)
    assert list(own.fit.curves()) == ["fishery", "trawl"]
    assert own.status().f != pytest.approx(usual.f, rel=1e-3)
    no_cv = attrs.evolve(data, index_cv=np.nan * data.index)
    assert Integrated(index_cv=0.2).estimate(no_cv).f == pytest.approx(usual.f)
    assert Integrated(index_cv=0.6).estimate(no_cv).se["f"] > usual.se["f"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curves": {"indx": "fishery"}}, 'nothing called "indx"'),
        ({"curves": {"index": "trawl"}}, '"trawl" has no samples'),
        ({"fit_to": ("catch",)}, 'needs "lengths" or "ages"'),
        ({"selectivity": {"fishery": (40, 30)}}, "a larger 95%"),
        ({"timing": 7}, "July is 0.5"),
    ],
)
def test_a_mistaken_option_is_named(data, options, message):
    with pytest.raises((mse.InputError, mse.NoEstimateError), match=message):
        Integrated(**options).estimate(data)
