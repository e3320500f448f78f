"""`mse run`, `mse tune` and `mse report`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import mse
from mse.cli.arguments import SIMULATING, Scenario, with_options


@with_options(*SIMULATING)
def run(scenario: Scenario, *, out: Path | None, **options: Any) -> object:
    """Run a study, and write its report and tables.

    They go to runs/SCENARIO unless --out is given. If a run stops, the same command resumes it.
    """
    return mse.run(scenario, out=out or Path("runs", Path(scenario).stem), **options)


@with_options("strategy", "as_json", *SIMULATING)
def tune(
    scenario: Scenario,
    vary: Annotated[str, Option(metavar="KEY=LOW:HIGH", help="The key to search, and its range.")],
    until: Annotated[
        str, Option(metavar='"METRIC<=VALUE"', help='The objective. Add "in 11:50" for some years.')
    ],
    points: Annotated[int, Option(metavar="N", help="Values to try across the range.")] = 9,
    **options: Any,
) -> object:
    """Find the value at which an objective is just met."""
    return mse.tune(scenario, vary=vary, until=until, points=points, **options)


@with_options("plugins", "settings")
def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder that `mse run` wrote.")],
    scenario: Annotated[
        str | None, Option(metavar="FILE", help="The run's scenario, with changed objectives.")
    ] = None,
    **options: Any,
) -> object:
    """Rebuild a run's report and tables, without simulating.

    These can change: title, objectives.limits, objectives.maximise, alternatives.NAME.must_pass,
    metrics.limit, metrics.target, metrics.quantities, and your own metrics.
    """
    from mse.api.rescore import rebuild

    return rebuild(folder, options["set"], scenario, options["plugins"])
