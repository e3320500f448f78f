"""The page of `mse check --out`: the simulated survey beside the real one, with no full study."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from mse.execution.resource_estimate import rough_case
from mse.execution.snapshots import choose_real_surveys, last_snapshots
from mse.report.study.real_survey import Comparison, comparisons_in, write_comparison_page
from mse.scenario.study import Study
from mse.simulation.loop import simulate_history
from mse.utils.errors import InputError, located
from mse.utils.output_folder import OutputFolder


def write_survey_check(
    study: Study, warnings: Sequence[str], folder: Path
) -> tuple[Path, list[Comparison]]:
    """Simulate the first replicate's history, and write the page. Return it and its comparisons."""
    output = OutputFolder(folder, "check")
    output.check(["report.html", "figures/"])
    typical = [trial for case in range(len(study.cases)) for trial in study.typical(case)]
    chosen = choose_real_surveys(typical)
    if not chosen:
        raise InputError(
            "--out writes a page that compares the simulated survey with the real one, but no "
            '"stratified" monitoring has `samples` or `strata`. Add them, or leave out --out.'
        )
    with located(study.scenario.source):
        tables = [
            _comparison(study, trial.case, trial.name, monitor.name) for trial, monitor in chosen
        ]
    comparisons = comparisons_in(pd.concat(tables), list(study.cases[0].labels))
    with output.writing() as draft:
        title = study.header.title or study.scenario.name
        write_comparison_page(title, comparisons, warnings, draft)
    return folder / "report.html", comparisons


def _comparison(study: Study, case: int, strategy: str, monitor_name: str) -> pd.DataFrame:
    """Return one survey's comparison, in the form that a run stores it."""
    alone = rough_case(study, case).study
    trial = next(trial for trial in alone.trials(1) if trial.name == strategy)
    monitors = [monitor for monitor in trial.strategy.monitors if monitor.name == monitor_name]
    history = simulate_history(trial.system, alone.streams(1, trial.draw), monitors)
    (columns,) = last_snapshots(history, monitors)
    return pd.DataFrame({**columns, **study.cases[case].labels, "strategy": strategy})
