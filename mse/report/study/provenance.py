"""The section that says what was run, so that a study can be repeated."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from mse.core.data import Exhibit
from mse.plotting.page import Section
from mse.study.study_results import StudyResults


def what_was_run(results: StudyResults) -> Section:
    """Return the size, seed and versions of a study, and its scenario in full."""
    scenario = results.scenario
    rows = [
        ("Replicates", str(scenario["replicates"])),
        ("Seed", str(scenario["seed"])),
        ("Managed years", str(scenario["years"])),
        ("Versions", ", ".join(f"{name} {number}" for name, number in results.versions.items())),
    ]
    table = pd.DataFrame(rows, columns=["Setting", "Value"])
    return Section(
        "What was run",
        exhibits=[Exhibit(name="run", title="What would repeat this study?", table=table)],
        details={"The scenario in full": "\n".join(_settings(scenario))},
    )


def _settings(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """Yield a line for each value in a nested table, under its dotted key."""
    for name, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from _settings(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name} = {json.dumps(value, ensure_ascii=False, default=str)}"
