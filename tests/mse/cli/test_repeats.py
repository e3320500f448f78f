"""A value that is given twice is never dropped in silence."""

import pytest
import typer.main

import mse
from mse.cli import app
from tests.helpers.studies import run, small

COMMANDS = typer.main.get_command(app).commands
NEEDED = {
    "fit": ["s.toml"],
    "run": ["s.toml"],
    "tune": ["s.toml", "--vary", "1", "--until", "1"],
    "report": ["folder"],
    "assess": ["lbar", "lengths.csv"],
    "advise": ["s.toml"],
    "survey": ["samples.csv", "strata.csv"],
    "check": ["s.toml"],
}


def parse(command, *words):
    return COMMANDS[command].make_context(command, [*NEEDED.get(command, ()), *words]).params


@pytest.mark.parametrize("command", COMMANDS)
def test_no_flag_of_any_command_loses_a_value_in_silence(command, capsys):
    for option in COMMANDS[command].params:
        if option.param_type_name != "option" or option.is_flag or option.multiple:
            continue
        flag = option.opts[0]
        parse(command, flag, "1", f"{flag}=1")
        assert not capsys.readouterr().err
        try:
            parse(command, flag, "1", f"{flag}=2")
            said = capsys.readouterr().err
        except mse.InputError as error:
            said = str(error)
        assert f"{flag}: is given twice" in said


@pytest.mark.parametrize(
    ("command", "key"),
    [
        ("tune demo --vary a=0:1 --until a<=1 --maximise a --maximise b", "--maximise"),
        ("advise demo --strategy a --strategy=b", "--strategy"),
        ("run demo --set stock.m=0.1 --set years=3 --set=stock.m=0.2", "--set stock.m"),
        ("survey a.csv b.csv --set closed=north --set closed=south", "--set closed"),
        ("new --species hogfish --set species=red-grouper", "--species"),
    ],
)
def test_two_answers_to_one_question_are_refused_before_any_work(cli, tmp_path, command, key):
    code, out, err = cli(*command.split())
    assert (code, out) == (2, "")
    assert f"{key}: is " in err
    assert not list(tmp_path.iterdir())


def test_a_later_number_of_replicates_wins_with_a_warning(capsys):
    assert parse("run", "--replicates", "200", "--replicates", "2")["replicates"] == "2"
    assert "2 is used, and not 200" in capsys.readouterr().err


def test_repeatable_flags_and_values_that_look_like_flags_are_left_alone(capsys):
    parse("run", "--plugin", "a.py", "--plugin", "b.py", "--set", "a=1", "--set", "b=2")
    parse("advise", "--strategy", "--strategy=a", "--", "--strategy=b")
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("key", "twice"),
    [
        ("until", "yield_cv<=1 and yield_aav<=1"),
        ("vary", ["rule.fraction=0:1", "years=2:9"]),
        ("vary", "rule.fraction=0:1, years=2:9"),
    ],
)
def test_python_refuses_two_in_one_text_or_a_second_key_outside_the_strategy(key, twice):
    search = {"vary": "rule.fraction=0:1", "until": "yield_cv<=1"} | {key: twice}
    with pytest.raises(mse.InputError) as refusal:
        mse.tune(small(), **search)
    assert refusal.value.key == key


def test_python_warns_of_a_setting_that_another_replaces(capsys):
    settings = {"stock.sigma_r": 0.1, "stock": {"sigma_r": 0.2}, "seed": 1}
    results = mse.run(small(replicates=1, years=1), set=settings, seed=2, workers=1)
    said = capsys.readouterr().err
    assert "stock.sigma_r: 0.1 is not used" in said
    assert "2 is used, and not 1" in said
    assert (results.scenario["stock"]["sigma_r"], results.scenario["seed"]) == (0.2, 2)


def test_a_component_and_then_its_option_is_no_repeat(capsys):
    settings = {"strategies.b": {}, "strategies.b.rule": "constant-effort"}
    settings |= {"strategies.b.rule.fraction": 0.5, "stock.sigma_r": {"uniform": [0.1, 0.2]}}
    run(settings, replicates=1, years=1)
    assert "not used" not in capsys.readouterr().err
