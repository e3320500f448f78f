"""The arguments and options that commands share, and how a command's result is printed."""

import inspect
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Command = Callable[..., Any]

Scenario = Annotated[
    str, Argument(metavar="SCENARIO", help="A TOML file, or a shipped name from `mse list`.")
]
_OPTIONS: dict[str, tuple[Any, str, str | None, str]] = {
    "strategy": (str, "--strategy", "NAME", "One of the scenario's, if it has several."),
    "as_json": (bool, "--json", None, "Print one JSON object, for another program."),
    "out": (Path, "--out", "DIR", "The folder for the report and tables."),
    "overwrite": (bool, "--overwrite", None, "Replace a different study that the folder holds."),
    "replicates": (int, "--replicates", "N", "In place of the scenario's."),
    "seed": (int, "--seed", "S", "In place of the scenario's."),
    "workers": (int, "--workers", "N", "Processes; by default one a core."),
    "scheduler": (str, "--scheduler", "ADDRESS", "Run on a Dask cluster, such as tcp://HOST:8786."),
    "plugins": (
        list[Path],
        "--plugin",
        "FILE",
        "A Python file of your own components. Repeatable.",
    ),
    "settings": (list[str], "--set", "KEY=VALUE", "Override any key. Repeatable."),
}
SIMULATING = (
    "out",
    "overwrite",
    "replicates",
    "seed",
    "workers",
    "scheduler",
    "plugins",
    "settings",
)


def with_options(*names: str, **helps: str) -> Callable[[Command], Command]:
    """Give a command some of the shared options. Those in `helps` get that help.

    It receives them as the public functions take them: `--set` as `set`, and `--scheduler` as
    `executor`. Any result that it returns is printed, as JSON or as its summary.
    """

    def decorate(function: Command) -> Command:
        @wraps(function)
        def command(as_json: bool = False, **options: Any) -> None:
            from mse.utils import parsing, terminal

            if "settings" in options:
                options["set"] = parsing.parse_assignments(options.pop("settings") or ())
            if "plugins" in options:
                options["plugins"] = options["plugins"] or ()
            with ExitStack() as stack:
                if "scheduler" in options:
                    from mse.execution.cluster import connect

                    options["executor"] = stack.enter_context(connect(options.pop("scheduler")))
                result = function(**options)
            if as_json:
                print(terminal.as_json(result.to_dict()))
            elif result is not None:
                result._summary().print()

        given = inspect.signature(function).parameters.values()
        own = [each for each in given if each.kind is each.POSITIONAL_OR_KEYWORD]
        shared = [_parameter(name, helps.get(name)) for name in (*names, *helps)]
        # typer reads both of these.
        vars(command)["__signature__"] = inspect.Signature([*own, *shared])
        command.__annotations__ = {each.name: each.annotation for each in (*own, *shared)}
        return command

    return decorate


def _parameter(name: str, help: str | None) -> inspect.Parameter:
    kind, flag, metavar, usual = _OPTIONS[name]
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if kind is bool else None,
        annotation=Annotated[kind, Option(flag, metavar=metavar, help=help or usual)],
    )
