"""`mse survey`."""

from typing import Annotated

from typer import Argument, Option

import mse
from mse.cli import arguments


def survey(
    samples: Annotated[
        str, Argument(metavar="SAMPLES", help="Columns: year, stratum, cell, length, count.")
    ],
    strata: Annotated[str, Argument(metavar="STRATA", help="Columns: stratum, cells (or area).")],
    target_cv: Annotated[
        float | None, Option(metavar="CV", help="Plan the next survey for this CV of density.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="lc, lc.NAME, species, or an option of the reader. Repeatable.",
        ),
    ] = None,
    out: arguments.Out = None,
    as_json: arguments.Json = False,
) -> None:
    """Estimate density and mean length from a real stratified survey, and plan the next.

    SAMPLES may also have station and species columns. Reef Visual Census files are read as they
    are. Give the length at first capture with --set lc=VALUE or --set lc.NAME=VALUE, and pick one
    species with --set species=NAME.
    """
    from mse.utils import terminal
    from mse.utils.parsing import parse_assignments

    given = parse_assignments(settings or ())
    found = mse.survey(samples, strata, target_cv=target_cv, set=given, out=out)
    if as_json:
        print(terminal.as_json(found.to_dict()))
        return
    from mse.report.survey import say_survey

    say_survey(found)
