"""What was released goes on working."""

import inspect
import json
import pkgutil
import re
import subprocess
import sys
from importlib import import_module
from importlib.metadata import version

import attrs
import pytest
import typer.main

import mse
from mse.api.rescore import rebuild
from mse.cli import app
from mse.core.registry import NEWER_NAMES, Registry
from tests.helpers.paths import ROOT
from tests.helpers.studies import small

DATA = ROOT / "tests" / "data"
RELEASES = ("0.1", "0.2")  # as recorded from commits 8d480cc and 666c742


def python(*arguments, folder):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def recorded(release, name):
    return json.loads((DATA / f"release-{release}" / f"{name}.json").read_text())


@pytest.mark.end_to_end
@pytest.mark.parametrize("release", RELEASES)
def test_a_program_with_every_kind_of_component_prints_what_it_did(release, tmp_path):
    printed = json.loads(python(DATA / f"release-{release}" / "program.py", folder=tmp_path))
    expected = recorded(release, "output")
    for name, value in expected.items():
        if isinstance(value, float):
            expected[name] = pytest.approx(value, rel=1e-9)
    assert printed == expected


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_and_member_is_still_there(release):
    """names.json lists each public module's names, with their members."""
    missing = []
    for module, names in recorded(release, "names").items():
        for name, members in names.items():
            value = getattr(import_module(module), name)
            known = {*dir(value), *(each.name for each in getattr(value, "__attrs_attrs__", ()))}
            missing += [f"{module}.{name}.{each}" for each in members.split() if each not in known]
    assert not missing


def check_calls(signature, released):
    """Raise TypeError unless a signature takes every call that the released one took.

    `released` is such as "a b= * c=", where "=" marks a default, and "*" is as in Python.
    """
    positional = []
    by_name = {}
    required = {}
    is_keyword_only = False
    kinds = {parameter.kind for parameter in signature.parameters.values()}
    for word in released.split():
        name = word.removesuffix("=")
        if word.startswith("**"):
            if inspect.Parameter.VAR_KEYWORD not in kinds:
                raise TypeError(f"{word} is gone")
        elif word.startswith("*"):
            is_keyword_only = True
            if word != "*" and inspect.Parameter.VAR_POSITIONAL not in kinds:
                raise TypeError(f"{word} is gone")
        else:
            by_name[name] = name
            if not word.endswith("="):
                required[name] = name
            if not is_keyword_only:
                positional.append(name)
    signature.bind(**by_name)
    signature.bind(**required)
    for name, value in signature.bind_partial(*positional).arguments.items():
        if name != value:
            raise TypeError(f"{name} has taken the place of {value}")


def test_every_released_parameter_is_still_accepted_by_name_and_in_its_place():
    problems = []
    for name, released in recorded("0.2", "parameters").items():
        try:
            check_calls(inspect.signature(pkgutil.resolve_name(name)), released)
        except TypeError as error:
            problems.append(f"{name}: {error}")
    assert not problems, "\n".join(problems)


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_command_keeps_its_flags(release):
    commands = typer.main.get_command(app).commands
    for name, flags in recorded(release, "commands").items():
        assert set(flags.split()) <= {flag for each in commands[name].params for flag in each.opts}


def entries(listing):
    """Return the lines of `mse list` that name something, by that name."""
    return dict(re.findall(r"^  (\S+)(.*)$", listing, re.MULTILINE))


def test_every_released_component_species_and_scenario_is_still_listed(cli):
    listed = entries(cli("list").out)
    for kind, names in recorded("0.2", "keys")["listed"].items():
        assert set(names.split()) <= listed.keys(), kind


def test_a_plug_in_may_have_any_name_that_the_last_release_left_free():
    released = " ".join(recorded("0.2", "keys")["listed"].values()).split()
    for kind, components in Registry().components.items():
        assert components.keys() - set(released) == NEWER_NAMES.get(kind, set())


def test_a_users_metric_keeps_a_name_that_is_now_built_in(tmp_path, short_report):
    @attrs.frozen
    class OwnCatch:
        """Always seven."""

        def per_replicate(self, runs):
            return [7.0] * len(runs.replicates)

    @mse.hookimpl
    def mse_metrics():
        return {"mean_catch": OwnCatch}

    options = {"workers": 1, "progress": False, "out": tmp_path / "run"}
    results = mse.run(small(), plugins=[mse_metrics], **options)
    assert set(results.table()["mean_catch"]) == {7}
    assert set(rebuild(tmp_path / "run", {}).table()["mean_catch"]) == {7}


def test_every_released_key_and_option_is_still_there_with_its_choices(cli):
    missing = []
    for topic, options in recorded("0.2", "keys")["options"].items():
        listed = entries(cli("list", topic).out)
        for key, choices in options.items():
            if key not in listed:
                missing.append(f"{topic}.{key}")
                continue
            for choice in filter(None, choices.split("|")):
                if f'"{choice}"' not in listed[key].partition("default:")[0]:
                    missing.append(f"{topic}.{key} = {choice}")
    assert not missing


def test_the_old_modules_are_attributes_of_a_bare_import(tmp_path):
    names = "mse.truth.Year, mse.streams.Streams, mse.components.Data, mse.biology.stock.Stock"
    names += ", mse.errors.InputError"
    ours = "mse.Year, mse.Streams, mse.Data, mse.Stock, mse.InputError"
    script = f"import mse; print(({names}) == ({ours}))"
    assert python("-c", script, folder=tmp_path).strip() == "True"


@pytest.mark.end_to_end
def test_the_old_command_writes_the_reference(tmp_path):
    python("-m", "mse.reference", "page.md", folder=tmp_path)
    assert "## Commands" in (tmp_path / "page.md").read_text(encoding="utf-8")


def test_the_version_is_the_installed_one(cli):
    assert cli("--version") == (0, f"fishmse {version('fishmse')}\n", "")
    assert mse.__version__ == version("fishmse")
