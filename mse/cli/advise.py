"""`mse advise`."""

from typing import Annotated

from typer import Argument, Option

import mse
from mse.cli import arguments


def advise(
    scenario: arguments.Scenario,
    files: Annotated[
        list[str] | None,
        Argument(metavar="[FILE]...", help="Your data. By default, the scenario's [data] files."),
    ] = None,
    strategy: arguments.Strategy = None,
    first_managed_year: Annotated[
        int | None,
        Option(
            metavar="YEAR",
            help="The year of the rule's first advice, which fixes its reference values. "
            "By default, this is its first.",
        ),
    ] = None,
    as_json: arguments.Json = False,
    plugins: arguments.Plugins = None,
    settings: arguments.Settings = None,
) -> None:
    """Give next year's advice from real data.

    It applies one of a scenario's strategies to your files, and simulates nothing.
    """
    from mse.analysis.advice.result import figure
    from mse.utils import terminal
    from mse.utils.parsing import parse_assignments

    advised = mse.advise(
        scenario,
        *(files or ()),
        strategy=strategy,
        first_managed_year=first_managed_year,
        set=parse_assignments(settings or ()),
        plugins=plugins or (),
    )
    if as_json:
        print(terminal.as_json(advised.to_dict()))
        return
    parts = ", then ".join(f"the {kind} {name}" for kind, name in advised.parts.items())
    terminal.say(f"Strategy {advised.strategy}: {parts}.\n")
    steps = advised.steps.assign(value=advised.steps["value"].map(figure))
    for table in (advised.status_as_text(), steps.rename(columns=str.capitalize)):
        if len(table):
            terminal.say_frame(table)
            terminal.say()
    terminal.say(repr(advised))
    terminal.say(
        f"Next time, add --first-managed-year {advised.data.first_managed_year}, so that the "
        "rule's reference values stay as they are."
    )
    if advised.advice.catch is not None:
        terminal.say('Keep each catch that was advised in a column "advice", beside the catches.')
