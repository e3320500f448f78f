"""Write the manual's reference page from the classes: `python -m mse.cli.reference FILE`."""

import inspect
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import typer.main

from mse.api import catalogue
from mse.api.catalogue import Option, Topic
from mse.cli import app
from mse.core.registry import Registry
from mse.core.strategy import Limits
from mse.utils.formatting import as_toml
from mse.utils.options import help_of

_OPENING = """\
# Reference

`make reference` writes this page from the classes, so edit those and not the page. `mse list NAME`
prints the entry for a table or a component. [Scenarios](scenarios.md) explains `extends`,
`[vary]` and distributions. A default of "none" means that the key has no value until you or a
species give one. What a component needs and provides is shown for its default options.

[Scenario keys](#scenario-keys) · [Settings for files](#settings-for-files) ·
[Operating models](#operating-models) · [Kinds of monitoring](#kinds-of-monitoring) ·
[Estimators](#estimators) · [Rules](#rules) · [Importers](#importers) ·
[Metrics](#built-in-metrics) · [Species](#species) ·
[Shipped scenarios](#shipped-scenarios) · [Examples](#examples) · [Commands](#commands)"""

_HEADINGS = {
    "operating_models": "Operating models",
    "monitoring": "Kinds of monitoring",
    "estimators": "Estimators",
    "control_rules": "Rules",
    "importers": "Importers",
}


def page() -> str:
    """Return the page as Markdown. Other packages' components are left out."""
    registry = Registry()
    for known in registry.components.values():
        for name in [name for name, cls in known.items() if registry.origins[cls] != "fishmse"]:
            del known[name]
    blocks = [_OPENING, "## Scenario keys", *_topics(catalogue.tables())]
    blocks += [
        "## Settings for files",
        "`mse assess` takes these with `--set` or in a TOML file. It also takes the life history, "
        "by the keys of [`assumed`](#assumed), and the estimator's options. `mse survey` takes the "
        "reader's, with `species`, and `lc` or `lc.NAME`.",
        *_topics(catalogue.settings_for_files()),
    ]
    for kind, heading in _HEADINGS.items():
        blocks.append(f"## {heading}")
        if kind == "control_rules":
            blocks.append(f"{help_of(Limits)} Every rule takes them.")
            blocks.append(_options(catalogue.options_of(Limits)))
        for name, cls in registry.components[kind].items():
            blocks += _component(name, cls)
    blocks += ["## Built-in metrics", _metrics(registry.components["metrics"])]
    listed = catalogue.contents(registry)
    for heading, key, column in (
        ("Species", "Species", "Stock and source"),
        ("Shipped scenarios", "Scenarios", "Title"),
        ("Examples", "Examples for mse assess", "Data for `mse assess`"),
    ):
        rows = ((f"`{name}`", _text(line)) for name, line in listed[key].items())
        blocks += [f"## {heading}", _table(("Name", column), rows)]
    return "\n\n".join([*blocks, "## Commands", *_commands()]) + "\n"


def _text(text: str) -> str:
    """Return help so that Markdown takes none of it for a tag or for emphasis."""
    return re.sub(r"(\*|<(?=\w))", r"\\\1", text)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _options(options: Iterable[Option]) -> str:
    rows = (
        (f"`{option.key}`", option.valid, option.default, _text(option.help)) for option in options
    )
    return _table(("Key", "Takes", "Default", "Meaning"), rows)


def _topics(topics: dict[str, Topic]) -> Iterator[str]:
    for name, topic in topics.items():
        yield from (f"### `{name}`", _text(topic.help), _options(topic.options))


def _component(name: str, cls: type) -> Iterator[str]:
    """Yield a component's entry, without the limits that every rule takes."""
    topic = catalogue.component_topic(cls)
    limits = list(catalogue.options_of(Limits))
    options = [option for option in topic.options if option not in limits]
    return _topics({name: topic._replace(options=options)})


def _metrics(metrics: dict[str, type]) -> str:
    rows = (
        (f"`{name}`", vars(cls)["label"], getattr(cls, "better", ""), help_of(cls))
        for name, cls in metrics.items()
    )
    return _table(("Name", "In the report", "Better", "Meaning"), rows)


def _commands() -> Iterator[str]:
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        rows = [_parameter(parameter) for parameter in command.params if not parameter.hidden]
        yield f"### `mse {name}`"
        yield _text(inspect.cleandoc(command.help))
        yield _table(("Argument", "Meaning"), rows)


def _parameter(parameter: Any) -> tuple[str, str]:
    flags = parameter.opts if parameter.param_type_name == "option" else []
    usage = " ".join(filter(None, (*flags, parameter.metavar)))
    default = f" Default: {as_toml(parameter.default)}." if parameter.default else ""
    needed = " Must be given." if flags and parameter.required else ""
    return f"`{usage}`", _text(parameter.help or "") + default + needed


def main() -> None:
    """Write the page to the file that the command line names."""
    Path(sys.argv[1]).write_text(page(), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
