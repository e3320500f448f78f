"""Rows of counts that are totals of other rows, such as "both sexes" or "all gears"."""

import numpy as np
import pandas as pd

from mse.data_files.formats.cells import as_text, quoted
from mse.data_files.formats.table import DataTable
from mse.data_files.meaning.rows.sums import find_sum, rounding_step
from mse.data_files.meaning.vocabulary.series_headings import is_included, is_total
from mse.data_files.questions import Answer, QuestionError
from mse.utils.arrays import Bools, Floats, Ints

_MOST_LABELS = 50


def without_total_labels(table: DataTable, columns: list[str]) -> DataTable:
    """Leave out the rows that have a word such as "Total" where a year or a length belongs."""
    for column in columns:
        values, places = table.distinct(column)
        if len(values) < 5000:
            named = np.array([type(e) is str and e[:1].isalpha() and is_total(e) for e in values])
            if named.any() and not named.all():
                table = table.without(named[places], "a total")
    return table


def total_records(
    table: DataTable, columns: list[str], rows: Ints, classes: Ints, counts: Floats
) -> Bools:
    """Return the records whose label in some column makes them totals of others.

    Each record is from one of the table's `rows`, and `classes` numbers what it counts.
    """
    totals = np.zeros(len(rows), dtype=bool)
    for column in columns:
        values, places = table.distinct(column)
        if not 1 < len(values) < _MOST_LABELS:
            continue
        labels, places = list(map(as_text, values)), places[rows]
        by_label = pd.Series(np.where(totals, np.nan, counts)).groupby([classes, places])
        sums = (
            by_label.sum(min_count=1)
            .unstack()
            .reindex(columns=range(len(labels)))
            .to_numpy(copy=True)
        )
        for place, label in enumerate(labels):
            found = find_sum(sums, place, rounding_step(sums)) if len(labels) <= 13 else None
            others = np.nansum(np.delete(sums, place, axis=1), axis=1)
            if is_total(label) or label.lower() in ("both", "m+f", "f+m"):
                # Where a total stands alone, as in years before fish were sexed, it is the count.
                both = np.isfinite(sums[:, place]) & (others > 0)
                if not found and not np.allclose(sums[both, place], others[both], 0.02):
                    raise _mismatch(table, column, labels, label)
                own = (places == place) & both[np.unique(classes, return_inverse=True)[1]]
            elif (found and found.certain) or is_included(label):
                own = places == place
            else:
                continue
            if own.any():
                why = "part of other rows" if is_included(label) else "a total"
                table.notes.append(f"Left out {quoted(label)} in {quoted(column)}: {why}.")
                totals, sums[:, place] = totals | own, np.nan
    return totals


def _mismatch(table: DataTable, column: str, labels: list[str], total: str) -> QuestionError:
    parts = [each for each in labels if each != total]
    return QuestionError(
        f"{table.name}: {quoted(total)} in {quoted(column)} would be added to its own parts, and "
        "is not their sum.",
        Answer.of("to use the total", {("keep", column): total}),
        Answer.of("to add up the parts", {("keep", column): parts}),
    )
