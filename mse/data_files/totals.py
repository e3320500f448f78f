"""Recognise a series or a row that is the total of others, whatever it is called."""

import itertools
import math
from collections.abc import Iterator

import attrs
import numpy as np
import pandas as pd

from mse.data_files.vocabulary import is_included, is_total
from mse.file_formats.cells import as_text, quoted
from mse.file_formats.questions import PossibleAnswer, QuestionError
from mse.file_formats.table import DataTable
from mse.utils.arrays import Bools, Floats, Ints

_MOST_SEARCHED = 8


@attrs.frozen(eq=False)
class Sum:
    """The columns that add up to another, and how far that can be put down to chance.

    It is `certain` if chance is ruled out and the parts' shares vary: a catch that was split
    50:30:20 has a sum too. It is `likely` if only chance is ruled out.
    """

    parts: list[int]
    likely: bool
    certain: bool


def rounding_step(values: Floats) -> float:
    """Return the last place to which some numbers were written, such as 1 or 0.01."""
    known = values[np.isfinite(values)]
    for step in (1.0, 0.1, 0.01, 1e-3):
        if np.allclose(known / step, np.round(known / step), rtol=0, atol=1e-6):
            return step
    return 1e-4


def agree(total: Floats, added: Floats, terms: int, step: float) -> Bools:
    """Return where a total and a sum of some terms differ by no more than their rounding."""
    slack = np.clip(step * (terms + 1) / 2, 1e-5 * total, 0.02 * total)
    return np.asarray(np.abs(total - added) <= slack + 1e-12)


def groups_beside(place: int, count: int) -> Iterator[list[int]]:
    """Yield the sets of other places that one could be the total of, the largest first."""
    others = [each for each in range(count) if each != place]
    if len(others) <= _MOST_SEARCHED:
        for size in range(len(others), 0, -1):
            yield from map(list, itertools.combinations(others, size))
        return
    yield others
    yield from (others[start:place] for start in range(place))
    yield from (others[place:end] for end in range(len(others), place, -1))


def find_sum(values: Floats, place: int, step: float) -> Sum | None:
    """Return the columns that add up to one column, in every row that has it and any of them."""
    known = np.isfinite(values)
    total, filled = values[:, place], np.nan_to_num(values)
    groups = [each for each in groups_beside(place, values.shape[1]) if len(each) > 1]
    for tried, parts in enumerate(groups, 1):
        rows = known[:, place] & known[:, parts].any(axis=1)
        terms = filled[rows][:, parts]
        added = terms.sum(axis=1)
        telling = ((terms > 0).sum(axis=1) > 1) & (total[rows] > 0)
        if not (telling.any() and agree(total[rows], added, len(parts), step).all()):
            continue
        if not (terms > 0).any(axis=0).all():
            continue
        terms, first = np.unique(terms[telling], axis=0, return_index=True)
        sums, misses = added[telling][first], np.abs(total[rows] - added)[telling][first]
        # By chance, a value falls within about a tenth of such a sum, not within its rounding.
        odds = np.log10(np.maximum(0.1 * sums / np.maximum(misses, step / 2), 1)).sum()
        likely = len(terms) > 2 and odds >= 3 + math.log10(1 if tried == 1 else len(groups))
        shares = terms / sums[:, None]
        varied = np.ptp(shares, axis=0).max() > max(0.01, 2 * step / sums.min())
        return Sum(parts, bool(likely), bool(likely and varied))
    return None


def grouped(*keys: Ints) -> Ints:
    """Return a number for each row, the same for rows that agree in all the keys."""
    groups = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        places = pd.factorize(key)[0]
        groups = pd.factorize(groups * (places.max(initial=0) + 1) + places)[0].astype(np.int64)
    return groups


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
        PossibleAnswer.of("to use the total", {("keep", column): total}),
        PossibleAnswer.of("to add up the parts", {("keep", column): parts}),
    )
