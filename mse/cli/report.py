"""`mse report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mse.cli import arguments


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder that `mse run` wrote.")],
    scenario: Annotated[
        str | None, Option(metavar="FILE", help="The run's scenario, with changed objectives.")
    ] = None,
    plugins: arguments.Plugins = None,
    settings: arguments.Settings = None,
) -> None:
    """Rebuild a run's report and tables, without simulating.

    These can change: title, objectives.limits, objectives.maximise, alternatives.NAME.must_pass,
    metrics.limit, metrics.target, metrics.quantities, and your own metrics.
    """
    from mse.api.rescore import rebuild
    from mse.report.terminal_summary import say_summary
    from mse.utils.parsing import parse_assignments

    say_summary(rebuild(folder, parse_assignments(settings or ()), scenario, plugins or ()))
