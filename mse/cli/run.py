"""`mse run`."""

from pathlib import Path

import mse
from mse.cli import arguments


def run(
    scenario: arguments.Scenario,
    out: arguments.Out = None,
    overwrite: arguments.Overwrite = False,
    replicates: arguments.Replicates = None,
    seed: arguments.Seed = None,
    workers: arguments.Workers = None,
    scheduler: arguments.Scheduler = None,
    plugins: arguments.Plugins = None,
    settings: arguments.Settings = None,
) -> None:
    """Run a study, and write its report and tables.

    They go to runs/SCENARIO unless --out is given. If a run stops, the same command resumes it.
    """
    from mse.report.terminal_summary import say_summary
    from mse.study.execution.cluster import connect
    from mse.utils.parsing import parse_assignments

    with connect(scheduler) as executor:
        results = mse.run(
            scenario,
            out=out or Path("runs", Path(scenario).stem),
            overwrite=overwrite,
            replicates=replicates,
            seed=seed,
            workers=workers,
            executor=executor,
            plugins=plugins or (),
            set=parse_assignments(settings or ()),
        )
    say_summary(results)
