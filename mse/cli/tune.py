"""`mse tune`."""

from typing import Annotated

from typer import Option

import mse
from mse.cli import arguments


def tune(
    scenario: arguments.Scenario,
    vary: Annotated[str, Option(metavar="KEY=LOW:HIGH", help="The key to search, and its range.")],
    until: Annotated[
        str, Option(metavar='"METRIC<=VALUE"', help='The objective. Add "in 11:50" for some years.')
    ],
    strategy: arguments.Strategy = None,
    points: Annotated[int, Option(metavar="N", help="Values to try across the range.")] = 9,
    as_json: arguments.Json = False,
    out: arguments.Out = None,
    overwrite: arguments.Overwrite = False,
    replicates: arguments.Replicates = None,
    seed: arguments.Seed = None,
    workers: arguments.Workers = None,
    scheduler: arguments.Scheduler = None,
    plugins: arguments.Plugins = None,
    settings: arguments.Settings = None,
) -> None:
    """Find the value at which an objective is just met."""
    from mse.study.execution.cluster import connect
    from mse.utils import terminal
    from mse.utils.parsing import parse_assignments

    with connect(scheduler) as executor:
        tuned = mse.tune(
            scenario,
            vary=vary,
            until=until,
            strategy=strategy,
            points=points,
            out=out,
            overwrite=overwrite,
            replicates=replicates,
            seed=seed,
            workers=workers,
            executor=executor,
            plugins=plugins or (),
            set=parse_assignments(settings or ()),
        )
    if as_json:
        print(terminal.as_json(tuned.to_dict()))
        return
    from mse.report.tuning import shown

    terminal.say_frame(shown(tuned), labels=0)
    terminal.say(f"\n{tuned!r}")
    terminal.say_where(tuned.folder)
