import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mse
from mse.scenario.cases import cases_of
from mse.scenario.distributions import Distribution
from mse.scenario.pipeline import prepare
from mse.scenario.validation import check_study
from mse.utils.formatting import as_toml
from mse.utils.parsing import parse_assignments
from tests.helpers.studies import run, small

TARGET_CV = "monitoring.survey.target_cv"
STATES = {
    "poor": {"stock.steepness": 0.5, "stock.sigma_r": 0.8},
    "good": {"stock": {"steepness": 0.9, "sigma_r": 0.2}},
}


def study_of(scenario, *assignments):
    return prepare(scenario, settings=parse_assignments(assignments))


def labels(study):
    return [plan.labels for plan in study.cases]


def firsts(study):
    """Return the first strategy's trial in each case."""
    return [study.typical(case)[0] for case in range(len(study.cases))]


def recruitments(study):
    every = [trial.system.stock.recruitment for trial in firsts(study)]
    return [(each.steepness, each.sigma_r) for each in every]


def test_extends_merges_key_by_key_and_looks_beside_the_file(tmp_path):
    (tmp_path / "black-grouper.toml").write_text('extends = "black-grouper"\nstock.sigma_r = 0.3')
    (tmp_path / "child.toml").write_text(
        'extends = "black-grouper.toml"\nstock.steepness = 0.9\n'
        "[strategies]\nperfect = false\nmsy.rule.fraction = 0.8"
    )
    study = study_of(tmp_path / "child.toml")
    assert study.strategies == ("msy", "precautionary", "model-free")
    assert recruitments(study) == [(0.9, 0.3)] * 2
    strategy = firsts(study)[0].strategy
    assert (strategy.rule.fraction, strategy.limits.max_increase) == (0.8, 0.2)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "windows-1252"])
def test_a_scenario_reads_the_same_however_it_was_saved(tmp_path, encoding, end):
    text = end.join(['extends = "black-grouper"', 'title = "Mérou"', "seed = 7"])
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    header = study_of(tmp_path / "s.toml").header
    assert (header.title, header.seed) == ("Mérou", 7)


def test_cases_are_every_combination_with_the_first_key_slowest():
    study = study_of(small(vary={"stock.steepness": [0.6, 0.9], "stock": {"sigma_r": [0.1, 0.2]}}))
    assert recruitments(study) == [(0.6, 0.1), (0.6, 0.2), (0.9, 0.1), (0.9, 0.2)]
    assert labels(study)[1] == {"stock.steepness": 0.6, "stock.sigma_r": 0.2}


@pytest.mark.parametrize(
    ("assignment", "names", "expected"),
    [
        ("seed=2", ["poor", "good"], [(0.5, 0.8), (0.9, 0.2)]),
        ("state=good", ["good"], [(0.9, 0.2)]),
        ("stock.steepness=0.7", ["poor", "good"], [(0.7, 0.8), (0.7, 0.2)]),
        ("vary.state.poor=false", ["good"], [(0.9, 0.2)]),
        ("vary.state.poor.stock.steepness=0.4", ["poor", "good"], [(0.4, 0.8), (0.9, 0.2)]),
    ],
)
def test_a_named_factor_moves_keys_together_and_can_be_overridden(assignment, names, expected):
    study = study_of(small(vary={"state": STATES}), assignment)
    assert [each["state"] for each in labels(study)] == names
    assert recruitments(study) == expected


@pytest.mark.parametrize(
    "assignment",
    [
        f"{TARGET_CV}=0.3",
        "monitoring.survey.cells=100",
        "monitoring.survey.use=index",
        f"vary.{TARGET_CV}=false",
        f'vary."{TARGET_CV}"=false',
        "vary=false",
    ],
)
def test_setting_replacing_or_removing_a_varied_key_leaves_one_case(assignment):
    study = study_of("black-grouper", assignment)
    assert labels(study) == [{}]
    assert check_study(study) == []


def test_a_fixed_number_of_cells_is_not_undone_by_a_varied_cv():
    msy = study_of("black-grouper", "monitoring.survey.cells=100").typical(0)[1]
    assert msy.strategy.monitors[0].component.cells == 100


def test_setting_a_key_inside_varied_tables_holds_in_every_case():
    gears = [{"sl50": 300, "sl95": 500}, {"sl50": 400, "sl95": 450}]
    study = study_of(small(vary={"fishery.selectivity": gears}), "fishery.selectivity.sl95=600")
    found = [trial.system.fishery.selectivity for trial in firsts(study)]
    assert [(gear.sl50, gear.sl95) for gear in found] == [(300, 600), (400, 600)]


def test_setting_use_fixes_a_component_that_was_varied_by_name():
    vary = {"operating_model": ["age-structured", "individual-based"]}
    assert labels(study_of(small(vary=vary), "operating_model.use=age-structured")) == [{}]


def test_a_component_and_its_option_can_be_varied_together():
    rule, names = "strategies.steady.rule", ["constant-catch", "index-ratio"]
    study = study_of(small(vary={rule: names, f"{rule}.max_increase": [0.1]}))
    rules = [
        case.table["strategies"]["steady"]["rule"]
        for case in cases_of(study.scenario.table, study.registry)
    ]
    assert rules == [{"use": name, "max_increase": 0.1} for name in names]


@pytest.mark.parametrize("model", [{"use": "age-structured", "step": "year"}, {"step": "year"}])
def test_changing_use_drops_the_options_that_the_new_component_lacks(model):
    study = study_of(small(operating_model=model), "operating_model.use=individual-based")
    assert study.scenario.table["operating_model"] == {"use": "individual-based"}


def test_a_species_fills_in_what_the_scenario_does_not_give():
    settings = ("stock.linf=1300", "stock.m_over_k=1.5", "fishery.min_length=false")
    system = firsts(study_of("black-grouper", *settings))[0].system
    assert (system.stock.life.linf, system.stock.life.k) == (1300, 0.138)
    assert system.stock.life.m == pytest.approx(1.5 * 0.138)
    assert (system.fishery.min_length, system.fishery.season) == (None, (5, 12))


def test_a_strategy_overrides_shared_monitoring_for_itself_alone():
    strategies = {"own": {"monitoring": {"survey": {"cv": 0.5}}}, "shared": {}}
    trials = study_of(small(strategies=strategies)).typical(0)
    assert [trial.strategy.monitors[0].component.cv for trial in trials] == [0.5, 0.1]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (".5", 0.5),
        ("-.5", -0.5),
        ("[.2, .5]", [0.2, 0.5]),
        ("False", False),
        ("Red grouper .5", "Red grouper .5"),
        ("a=b", "a=b"),
        ("{ uniform = [.6, 0.9] }", {"uniform": [0.6, 0.9]}),
    ],
)
def test_set_reads_values_as_people_type_them(text, value):
    assert parse_assignments([f"key = {text}"]) == {"key": value}


@given(st.recursive(st.integers(-999, 999) | st.booleans() | st.text('aé ".5'), st.lists))
def test_a_value_that_a_message_shows_can_be_typed_back(value):
    assert parse_assignments([f"key={as_toml(value)}"]) == {"key": value}


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({"uniform": [2, 5]}, stats.uniform(2, 3)),
        ({"normal": [2, 0.5]}, stats.norm(2, 0.5)),
        ({"normal": [2, 0.5], "bounds": [1.5, 3]}, stats.truncnorm(-1, 2, 2, 0.5)),
        ({"lognormal": [2, 0.5]}, stats.lognorm(math.sqrt(math.log(1.25)), scale=2)),
        ({"triangular": [1, 2, 5]}, stats.triang(0.25, 1, 4)),
        ({"triangular": [1, 1, 5]}, stats.triang(0, 1, 4)),
    ],
)
@given(share=st.floats(1e-6, 1 - 1e-6))
def test_quantiles_match_scipy(table, expected, share):
    assert Distribution.read(table, "x").quantile(share) == pytest.approx(expected.ppf(share))


def test_a_bounded_lognormal_keeps_its_shape_between_the_bounds():
    whole = stats.lognorm(math.sqrt(math.log(1.25)), scale=2)
    assert whole.std() / whole.mean() == pytest.approx(0.5)
    value = Distribution.read({"lognormal": [2, 0.5], "bounds": [1, 3]}, "x").quantile(0.3)
    low, high = whole.cdf([1, 3])
    assert (whole.cdf(value) - low) / (high - low) == pytest.approx(0.3)


def test_replicates_draw_from_the_distribution_and_cases_share_the_draw():
    study = study_of(small(vary={"stock.sigma_r": [0, 1]}), "stock.steepness={uniform=[0.6,0.9]}")
    drawn = [
        [trial.system.stock.recruitment.steepness for trial in study.trials(replicate)]
        for replicate in range(1, 101)
    ]
    first, second = zip(*drawn, strict=True)
    assert first == second
    assert stats.kstest(first, stats.uniform(0.6, 0.3).cdf).pvalue > 0.001


@pytest.mark.usefixtures("short_report")
def test_a_stored_run_repeats_from_its_run_json(tmp_path):
    scenario = small(
        vary={"state": STATES}, stock={"species": "coney", "m": {"uniform": [0.1, 0.3]}}
    )
    first = mse.run(scenario, out=tmp_path, workers=1, progress=False)
    again = mse.run(tmp_path / "run.json", workers=1, progress=False)
    assert again.performance.equals(first.performance)


def test_varied_keys_become_columns_of_the_results():
    results = run(vary={"state": STATES, "management.lag": [0, 1]})
    assert list(results.performance.columns[:3]) == ["state", "management.lag", "strategy"]
