"""Run the manual's commands and code, as a reader would, with few replicates."""

import re
import shlex
from pathlib import Path

import pytest

from tests.helpers.paths import ROOT

# The browser's page is followed by tests/mse/app.
HOW_TO = [each for each in sorted((ROOT / "docs" / "how-to").glob("*.md")) if each.stem != "app"]
PAGES = [*HOW_TO, ROOT / "docs" / "scenarios.md"]
BLOCK = re.compile(r"^```(\w+)(?: (\S+))?\n(.*?)^```$", re.MULTILINE | re.DOTALL)
SMALLER = {
    "tutorial": [
        *("--set=data.draws=6", "--set=operating_model.step=year"),
        *("--set=alternatives.lower-m=false", "--set=alternatives.advice-exceeded=false"),
    ]
}
QUICKER = {
    "scenarios": ["--set=years=5"],
    # This page scores years 11 to 50, so it takes longer steps instead.
    "survey-precision": ["--set=operating_model.step=year"],
}


@pytest.mark.end_to_end
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_commands_and_code_run(page, cli, request):
    if page.stem != "tutorial":
        request.getfixturevalue("short_report")
    follow(page, cli, QUICKER.get(page.stem, ()))


@pytest.mark.verify
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_runs_for_all_its_years_and_draws_every_figure(page, cli):
    follow(page, cli)


def follow(page, cli, settings=()):
    """A block with a file's name after its language is saved, not run."""
    ran, names = 0, {}
    for language, file, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
            ran += 1
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True)
                if words[:1] == ["mse"]:
                    fewer = ["--replicates", "2", *SMALLER.get(page.stem, ()), *settings]
                    extra = {"run": fewer, "tune": fewer, "fit": SMALLER.get(page.stem, ())}
                    code, _, err = cli(*words[1:], *extra.get(words[1], ()))
                    assert code == 0, f"{line}\n{err}"
                    ran += 1
    assert ran
