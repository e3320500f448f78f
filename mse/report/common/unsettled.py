"""What a report says first when the data do not settle the latest status."""

from collections.abc import Iterable

import pandas as pd

from mse.analysis.advice.result import four_figures
from mse.analysis.assessment.unsettled import Unsettled
from mse.report.common.summary import TextTable
from mse.utils.formatting import listed, quantity_name
from mse.utils.warning_groups import UNSETTLED


def opening(unsettled: Iterable[Unsettled]) -> list[str | TextTable]:
    """Return the statement, then each fit beside its alternatives. Earlier years are left out."""
    latest = [each for each in unsettled if each.values]
    blocks: list[str | TextTable] = []
    if names := [each.species for each in latest if each.species]:
        blocks.append(f"{UNSETTLED} the latest status of {listed(names)}. Do not rely on it.")
    elif latest:
        cause = latest[0].reason.split(". ")[0].removesuffix(".")
        blocks.append(f"{latest[0].headline} {cause}. Do not rely on the figures of this fit.")
    for each in latest:
        columns = {"As fitted": each.values}
        for label, found in each.alternatives.items():
            if isinstance(found, str):
                whose = f" for {each.species}" if each.species else ""
                blocks.append(f"{label}, there is no result to compare{whose}. {found}")
            else:
                columns[label] = found
        if len(columns) > 1:
            table = pd.DataFrame(columns).map(four_figures, na_action="ignore").fillna("")
            table.insert(0, f"In {each.years[-1]}", table.index.map(quantity_name))
            blocks.append(TextTable(table.reset_index(drop=True), heading=each.species))
    return blocks
