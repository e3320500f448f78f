"""Set real data beside the stored study that tested their strategy."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from mse.analysis.advice.exceptional import Circumstances, circumstances
from mse.analysis.advice.result import AdviceResult
from mse.scenario.cases import ALTERNATIVE, BASE
from mse.scenario.merging import leaves
from mse.study.results.storage import read_results
from mse.study.results.tables import ResultTables
from mse.utils.errors import OptionError, suggest
from mse.utils.files import Folder
from mse.utils.formatting import case_title, listed


def checked_against(
    advised: AdviceResult, scenario: Mapping[str, Any], run: Folder | ResultTables
) -> Circumstances:
    """Return whether an advice's data lie inside the base case of a study, or of its folder."""
    results = run if isinstance(run, ResultTables) else read_results(Path(run))
    name, strategy, notes = str(results.folder or "the study"), advised.strategy, []
    if strategy not in results.strategies:
        problem = f'{name} did not test "{strategy}". {suggest(strategy, results.strategies)}'
        raise OptionError("--against", problem)
    stated = {".".join(path): value for path, value in leaves(dict(scenario))}
    cases = [each for each in results.cases if each.get(ALTERNATIVE, BASE) == BASE]
    for key in (each for each in results.varied if each not in (scenario.get("vary") or {})):
        cases = [each for each in cases if each[key] == stated.get(key)] or cases
    if len(cases) > 1:
        notes.append(f"The ranges pool {listed([case_title(each) for each in cases], most=3)}.")
    tested = {".".join(path): value for path, value in leaves(results.scenario)}
    own = [key for key in stated | tested if key.startswith(f"strategies.{strategy}.")]
    if changed := [k for k in own if stated.get(k) != tested.get(k) and k not in results.varied]:
        notes.append(f"The study tested another {listed(changed, most=3)}, so run it again.")
    simulated = pd.concat([results.select(results.trajectories, e, strategy) for e in cases])
    managed = simulated["year"][simulated["managed"]]
    if managed.empty or simulated["year"].value_counts().nunique() > 1:
        raise OptionError("--against", f"{name} has no managed years that its cases share.")
    on_real_data = bool(results.scenario.get("data"))
    data = advised.data
    if on_real_data and data.first_managed_year != managed.min():
        notes.append(
            f"The study began managing in {managed.min()}, and this advice takes the rule to "
            f"have begun in {data.first_managed_year}: check --first-managed-year."
        )
    if not on_real_data and data.first_managed_year == data.advice_year:
        notes.append("Give --first-managed-year, to say which year is the study's first.")
    return circumstances(name, data, simulated, on_real_data, notes)
