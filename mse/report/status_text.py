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
    meanings = {
        "msy": "the F that gives the maximum sustainable yield.",
        "spr": f"the F that gives a spawning potential ratio (SPR) of {reference.level:g}.",
        "depletion": f"the F that holds exploitable biomass at {reference.level:g} of its "
        "unfished level.",
        "m": f"{reference.level:g} times natural mortality.",
    }
    return f"F_ref is {meanings[reference.kind]}"


def biomass_name(findings: Findings) -> str:
    """Return what the B of B / B_ref is, which follows from the kind of reference point."""
    if findings.statuses[-1].reference.kind in ("spr", "m"):
        return "spawning biomass per recruit"
    return "exploitable biomass"


def latest_in_words(findings: Findings) -> list[str]:
    """Return where the stock stands against its reference points, if it has any and is settled."""
    last = findings.statuses[-1]
    if last.unsettled:
        return []

    def clause(name: str, value: float, verdict: str) -> str:
        return f"{LABELS[name]} is {with_error(value, last.se.get(name, math.nan))} ({verdict})"

    parts = []
    if last.f_over_fref is not None:
        verdict = "overfishing" if last.f_over_fref > 1 else "not overfishing"
        parts.append(clause("f_over_fref", last.f_over_fref, verdict))
    if last.b_over_bref is not None:
        verdict = "overfished" if last.b_over_bref < 1 else "not overfished"
        parts.append(clause("b_over_bref", last.b_over_bref, verdict))
    if not parts:
        return []
    words = f"The estimate for {last.year}: {', and '.join(parts)}. {reference_in_words(findings)}"
    if last.b_over_bref is not None:
        words += f" B is {biomass_name(findings)}."
    return [words]


def with_error(value: float, se: float = math.nan) -> str:
    """Return a value to three figures, or to as many as give its error two, if that is more."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "no limit"
    decimals = _decimals(value, se)
    if decimals > 6:
        form = ".3g"
    elif abs(value) >= 1e4:
        form = f",.{decimals}f"
    else:
        form = f".{decimals}f"
    if math.isfinite(se):
        return f"{value:{form}} ± {se:{form}}"
    return f"{value:{form}}"


def _decimals(value: float, se: float) -> int:
    """Return the decimals for `with_error`. A whole number with no error needs none, but for 1."""
    if float(value).is_integer() and value != 1 and not se > 0:
        return 0
    # Two figures of a tenth of the value are three figures of the value.
    scales = [scale for scale in (abs(value) / 10, se) if 0 < scale < math.inf]
    return max(1 - math.floor(math.log10(min(scales, default=1))), 0)


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with each `_se` column folded into its value's, and no interval columns."""
    folded = {f"{name}{end}" for name in table for end in ("_se", "_low", "_high")}
    columns = {}
    for name in table.columns:
        if name in folded:
            continue
        if table[name].dtype.kind == "f":
            errors = table.get(f"{name}_se", np.full(len(table), math.nan))
            columns[name] = list(map(with_error, table[name], errors))
        else:
            columns[name] = list(map(str, table[name]))
    return pd.DataFrame(columns)


def opening(unsettled: Iterable[Unsettled]) -> list[str | TextTable]:
    """Return the statement that the latest status is unsettled, and the fit beside other fits.

    A stock of which only earlier years are unsettled is left out.
    """
    stocks = [stock for stock in unsettled if stock.values]
    species = [stock.species for stock in stocks if stock.species]
    blocks: list[str | TextTable] = []
    if species:
        blocks.append(f"{UNSETTLED} the latest status of {listed(species)}. Do not rely on it.")
    elif stocks:
        # Only the first sentence: the warning gives the whole reason.
        cause = stocks[0].reason.split(". ")[0].removesuffix(".")
        blocks.append(f"{stocks[0].headline} {cause}. Do not rely on the figures of this fit.")
    for stock in stocks:
        columns = {"As fitted": stock.values}
        for label, result in stock.alternatives.items():
            if isinstance(result, str):  # why that fit gave no estimate
                whose = f" for {stock.species}" if stock.species else ""
                blocks.append(f"{label}, there is no result to compare{whose}. {result}")
            else:
                columns[label] = result
        if len(columns) > 1:
            table = pd.DataFrame(columns).map(four_figures, na_action="ignore").fillna("")
            table.insert(0, f"In {stock.years[-1]}", table.index.map(quantity_name))
            blocks.append(TextTable(table.reset_index(drop=True), heading=stock.species))
    return blocks
