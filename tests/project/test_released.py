"""What was released goes on working."""

import json
import subprocess
import sys
from importlib import import_module
from importlib.metadata import version

import pytest
import typer.main

import mse
from mse.cli import app
from tests.helpers.paths import ROOT

RELEASE = ROOT / "tests" / "data" / "release-0.1"


def python(*arguments, folder):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_program_with_every_kind_of_component_prints_what_it_did_in_release_0_1(tmp_path):
    """output.json is what commit 8d480cc printed."""
    found = json.loads(python(RELEASE / "program.py", folder=tmp_path))
    expected = json.loads((RELEASE / "output.json").read_text())
    for name in ("mean_catch", "tuned"):
        assert found.pop(name) == pytest.approx(expected.pop(name), rel=1e-9)
    assert found == expected


def test_every_released_name_and_member_is_still_there():
    """names.json lists each public module's names in commit 8d480cc, with their members."""
    missing = []
    for module, names in json.loads((RELEASE / "names.json").read_text()).items():
        for name, members in names.items():
            value = getattr(import_module(module), name)
            known = {*dir(value), *(each.name for each in getattr(value, "__attrs_attrs__", ()))}
            missing += [f"{module}.{name}.{each}" for each in members.split() if each not in known]
    assert not missing


def test_every_released_command_keeps_its_flags():
    commands = typer.main.get_command(app).commands
    for name, flags in json.loads((RELEASE / "commands.json").read_text()).items():
        assert set(flags.split()) <= {flag for each in commands[name].params for flag in each.opts}


def test_the_old_modules_are_attributes_of_a_bare_import(tmp_path):
    names = "mse.truth.Year, mse.streams.Streams, mse.components.Data, mse.biology.stock.Stock"
    names += ", mse.errors.InputError"
    ours = "mse.Year, mse.Streams, mse.Data, mse.Stock, mse.InputError"
    script = f"import mse; print(({names}) == ({ours}))"
    assert python("-c", script, folder=tmp_path).strip() == "True"


def test_the_old_command_writes_the_reference(tmp_path):
    python("-m", "mse.reference", "page.md", folder=tmp_path)
    assert "## Commands" in (tmp_path / "page.md").read_text(encoding="utf-8")


def test_the_version_is_the_installed_one(cli):
    assert cli("--version") == (0, f"fishmse {version('fishmse')}\n", "")
    assert mse.__version__ == version("fishmse")
