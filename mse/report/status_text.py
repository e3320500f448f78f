"""A real stock's status in words and tables, for any estimator."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mse.analysis.advice_result import four_figures
from mse.analysis.sensitivity import UNSETTLED, Unsettled
from mse.core.findings import Findings
from mse.report.summary import TextTable
from mse.utils.formatting import QUANTITY_NAMES, listed, quantity_name

LABELS = QUANTITY_NAMES | {
    "f": "F, per year",
    "z": "Z, per year",
    "biomass": "Biomass, in the catch's unit",
}


def reference_in_words(findings: Findings) -> str:
    """Return what F_ref is."""
    reference = findings.statuses[-1].reference
    return (
        "F_ref is "
        + {
            "msy": "the F that gives the maximum sustainable yield.",
            "spr": f"the F that gives a spawning potential ratio (SPR) of {reference.level:g}.",
            "depletion": f"the F that holds biomass at {reference.level:g} of its unfished level.",
            "m": f"{reference.level:g} times natural mortality.",
        }[reference.kind]
    )


def latest_in_words(findings: Findings) -> list[str]:
    """Return where the stock stands against its reference points, if it has any and is settled."""
    last, parts = findings.statuses[-1], []
    if last.unsettled:
        return []
    for name, side in (("f_over_fref", "overfishing"), ("b_over_bref", "overfished")):
        if (value := getattr(last, name)) is not None:
            is_bad = value > 1 if name == "f_over_fref" else value < 1
            words = side if is_bad else f"not {side}"
            parts.append(
                f"{LABELS[name]} is {with_error(value, last.se.get(name, math.nan))} ({words})"
            )
    if not parts:
        return []
    return [f"The estimate for {last.year}: {', and '.join(parts)}. {reference_in_words(findings)}"]


def with_error(value: float, se: float = math.nan) -> str:
    """Return a value to three figures, or to as many as its error can bear."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "no limit"
    scale = min(abs(value) / 10, se) if 0 < se < math.inf else abs(value) / 10
    decimals = max(1 - math.floor(math.log10(scale or (se if 0 < se < math.inf else 1))), 0)
    if float(value).is_integer() and value != 1 and not se > 0:
        decimals = 0
    form = ".3g" if decimals > 6 else f"{',' if abs(value) >= 1e4 else ''}.{decimals}f"
    return f"{value:{form}}" + (f" ± {se:{form}}" if math.isfinite(se) else "")


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with each `_se` column folded into its value's, and no interval columns."""
    folded = {f"{name}{end}" for name in table for end in ("_se", "_low", "_high")}
    columns = {}
    for name in (name for name in table.columns if name not in folded):
        if table[name].dtype.kind == "f":
            errors = table.get(f"{name}_se", np.full(len(table), math.nan))
            columns[name] = list(map(with_error, table[name], errors))
        else:
            columns[name] = list(map(str, table[name]))
    return pd.DataFrame(columns)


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
