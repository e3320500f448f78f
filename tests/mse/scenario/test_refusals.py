import pytest

import mse
from mse.utils.parsing import parse_assignments
from tests.helpers.studies import small

RULE = "strategies.steady.rule"


@pytest.fixture(autouse=True)
def no_simulation(monkeypatch):
    monkeypatch.setattr("mse.api.studies.simulate", lambda *_: pytest.fail("it was not refused"))


def error_of(scenario, *assignments):
    with pytest.raises(mse.InputError) as caught:
        mse.run(scenario, set=parse_assignments(assignments))
    return caught.value


def refusal(scenario, *assignments):
    return str(error_of(scenario, *assignments))


@pytest.mark.parametrize(
    ("assignment", "place", "cure"),
    [
        ("replicate=5", '"replicate"', 'Did you mean "replicates"?'),
        ("stock.stepness=0.7", "stock:", 'Did you mean "steepness"?'),
        ("stock.Linf=700", "stock:", 'Did you mean "linf"?'),
        ("stock.species=red-groper", "stock.species:", 'Did you mean "red-grouper"?'),
        ("stock.lc=400", "stock.lc:", "fishery.selectivity.lc"),
        ("fishery.history.year=5", "fishery.history:", 'Did you mean "years"?'),
        ("operating_model.use=age", "operating_model.use:", "age-structured, individual-based"),
        ("monitoring.survey.vc=0.2", "monitoring.survey:", "cv"),
        ("monitoring.survy=false", "monitoring:", 'Did you mean "survey"?'),
        ("monitoring.use=index", "monitoring:", "[monitoring.survey]"),
        (f"{RULE}.use=targetf", f"{RULE}.use:", 'Did you mean "target-f"?'),
        (f"{RULE}.max_increse=0.2", f"{RULE}:", 'Did you mean "max_increase"?'),
        ("strategies.stedy.management.lag=1", "strategies:", 'Did you mean "steady"?'),
        ("strategies.stedy=false", "strategies:", 'Did you mean "steady"?'),
        ("strategies.steady=false", "strategies:", "needs 1 to"),
        ("bias.mm=1.2", "bias:", 'Did you mean "m"?'),
        ("bias.m=-0.2", "bias.m:", "above 0"),
        ("stock.steepness=1.2", "stock.steepness:", "above 0.2 and at most 1"),
        ("stock.steepness=0,7", "stock.steepness:", "must be a number"),
        ("stock.linf=nan", "stock.linf:", "finite"),
        ("years=2.5", "years:", "whole number"),
        ("replicates=0", "replicates:", "at least 1"),
        ("management.lag=20", "management.lag:", "20 years"),
        ("fishery.min_length=5000", "fishery.min_length:", "must be below"),
        ("fishery.selectivity.lc=5000", "fishery.selectivity.lc:", "must be below"),
        ("fishery.history.depletion=1.5", "fishery.history.depletion:", "can end between"),
        (f"{RULE}=target-f", f"{RULE}:", "schaefer"),
        ("strategies.steady.estimator=lbspr", "strategies.steady.estimator:", "needs lengths"),
        ("stock.steepness={unifrom=[0.6,0.9]}", "stock.steepness:", "uniform = [low, high]"),
        ("stock.steepness={uniform=[0.9,0.6]}", "stock.steepness.uniform:", "rising order"),
        ("stock.m={lognormal=[-1.6,0.2]}", "stock.m.lognormal:", "[median, cv], both above 0"),
        ("stock.steepness={normal=[0.7,5]}", "stock.steepness:", "bound the distribution"),
        (f"{RULE}.floor={{uniform=[1]}}", f"{RULE}.floor.uniform:", "[low, high]"),
        ("vary.stock.steepness=0.7", "vary.stock.steepness:", "list of values"),
        ("vary.stock.steepness=[0.7,0.7]", "vary.stock.steepness:", "twice"),
        ("vary.stock.steepness=[0.7,7]", "stock.steepness:", "In the case steepness = 7"),
        ("vary.stock.steepness=false", "vary:", "is not varied"),
        ("vary.seed=[1,2]", "vary.seed:", "cannot be varied"),
        ("vary.strategies.stedy.management.lag=[0,1]", "strategies:", 'Did you mean "steady"?'),
    ],
)
def test_a_mistake_is_refused_with_its_place_and_cure(assignment, place, cure):
    error = error_of(small(), assignment)
    message = str(error)
    assert message.startswith("scenario: ")
    assert place in message
    assert cure in message
    assert error.key == place.strip('":')
    assert error.places == ("scenario",)
    assert cure in error.problem


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({"extends": "black-groper"}, "extends"),
        ({"stock.at_age": "absent.csv"}, "stock.at_age"),
        ({"fishery.history.numbers": "absent.csv"}, "fishery.history.numbers"),
    ],
)
def test_a_fault_in_a_file_is_about_the_key_that_names_it(overrides, key):
    error = error_of(small() | overrides)
    assert error.key == key
    assert str(error).startswith(f"scenario: {key}: ")


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({"stock.m": [0.1], "state": {"a": {"stock.m": 0.2}}}, "both set stock.m"),
        ({"stock.m": [0.1], "stock.m_over_k": [3]}, "Give two of the three"),
        ({"stock.m": {"uniform": [0.1, 0.2]}}, "outside [vary]"),
        ({"year": {"a": {}}}, "name of a column"),
        ({"stock.r0": list(range(1, 51)), "years": list(range(50))}, "2,500 cases"),
    ],
)
def test_cases_that_could_not_be_what_their_labels_say_are_refused(vary, words):
    assert words in refusal(small(vary=vary))


def test_removing_a_misspelt_level_is_refused():
    scenario = small(vary={"state": {"poor": {}, "good": {}}})
    assert 'Did you mean "poor"?' in refusal(scenario, "vary.state.por=false")


def test_a_varied_f_does_not_quietly_drop_the_stated_depletion():
    scenario = small(vary={"fishery.history.f": [[0, 1], [1, 0]]})
    assert "would replace" in refusal(scenario, "fishery.history.depletion=0.4")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"seed = 1\nyears = 0,5", "line 2"),
        ("title = “Grouper”".encode(), "straight quotes"),
        ("seed =\N{NO-BREAK SPACE}1".encode(), "no-break spaces"),
        (b'extends = "s.toml"', "extends itself"),
        (b'extends = "black-groper"', 'Did you mean "black-grouper"?'),
        (b"PK\x03\x04\x14\x00\x81\x8d", "Save it as UTF-8"),
        (b"", "strategies: needs"),
    ],
)
def test_a_file_that_is_no_scenario_is_refused_by_name(tmp_path, content, words):
    path = tmp_path / "s.toml"
    path.write_bytes(content)
    assert refusal(path).startswith(f"{path}: ")
    assert words in refusal(path)
