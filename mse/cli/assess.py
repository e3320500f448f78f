"""`mse assess`."""

from typing import Annotated

from typer import Argument, Option

import mse
from mse.cli import arguments


def assess(
    estimator: Annotated[str, Argument(metavar="ESTIMATOR", help="A name from `mse list`.")],
    files: arguments.Files,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Life history, species, or an option of the estimator or the reader. Repeatable.",
        ),
    ] = None,
    out: arguments.Out = None,
    as_json: arguments.Json = False,
    plugins: arguments.Plugins = None,
) -> None:
    """Estimate stock status from real data.

    Give the life history with --set linf=100 and so on, in a TOML file, or with --set species=NAME.
    """
    from mse.utils import terminal
    from mse.utils.parsing import parse_assignments

    given = parse_assignments(settings or ())
    assessment = mse.assess(estimator, *files, set=given, out=out, plugins=plugins or ())
    if as_json:
        print(terminal.as_json(assessment.to_dict()))
        return
    from mse.report.assessment import say_assessment

    say_assessment(assessment)
