"""A table's fish as one list of records, and the labels of their lengths."""

from typing import NamedTuple

import attrs
import numpy as np

from mse.data_files.contents import TableContents
from mse.data_files.lengths.classes import parse_range
from mse.file_formats.headers import tokens
from mse.utils.arrays import Floats, Ints

# A column with so many different values is no list of classes, and is not searched for ranges.
_TOO_MANY_FOR_CLASSES = 5000
_OPEN_ENDS = ("+", "Inf", "inf", "∞")


@attrs.frozen(eq=False, kw_only=True)
class LengthRecords:
    """Records of `counts` fish, each from a row of the table.

    `labels` are lengths or class labels; where classes are ranges they are the lower edges, and
    `upper` is not None. Without ranges, `plus` is the label of an open last class.
    `count_headings` say what the counts are of. `counted` is false where each record is one fish.
    `wide` is true if the records come from several columns. `lower_edges` is true if a heading says
    that the labels are lower edges.
    """

    rows: Ints
    years: Ints
    labels: Floats
    counts: Floats
    upper: Floats | None = None
    plus: float | None = None
    count_headings: tuple[str, ...] = ()
    counted: bool = True
    wide: bool = False
    lower_edges: bool = False


class ClassLabels(NamedTuple):
    """Each row's label, with `upper` and `plus` as in `LengthRecords`."""

    labels: Floats
    upper: Floats | None = None
    plus: float | None = None


def label_column(contents: TableContents) -> tuple[str | None, bool]:
    """Return the column of lengths, and whether its heading says that they are lower edges."""
    roles = contents.roles
    if roles.has("lower"):
        has_both_edges = roles.has("upper") and "length" not in roles.named
        if has_both_edges or not roles.has("length"):
            return roles.one("lower"), True
    column = roles.one("length")
    return column, bool(column and "lower" in tokens(column))


def class_labels(contents: TableContents, column: str) -> ClassLabels:
    """Return a column's labels, any upper edges, and any open class among single lengths."""
    table = contents.table
    scale = contents.length_scale(column)
    if contents.roles.has("upper") and column in contents.roles.every("lower"):
        return _from_two_columns(contents, column, scale)

    values, places = table.distinct(column)
    ranges = list(map(parse_range, values)) if len(values) < _TOO_MANY_FOR_CLASSES else []
    if not any(ranges):
        return ClassLabels(contents.amounts(column) * scale)
    is_range = np.array([edges is not None for edges in ranges])[places]
    edges = np.array([pair or (np.nan, np.nan) for pair in ranges])[places] * scale[:, None]
    lower, upper = edges.T
    if np.isfinite(edges).all(axis=1).any():
        problem = 'is not a range such as "10-20", as other classes are. Correct it.'
        table.check(~is_range & table.filled(column), column, problem)
        return ClassLabels(lower, upper)

    # The only ranges are open ones, such as 90+, among single lengths.
    problem = "is open at the bottom among single lengths. Write every class as a range."
    table.check(np.isinf(lower), column, problem)
    labels = lower.copy()
    single_lengths = attrs.evolve(contents, table=table.where(~is_range))
    labels[~is_range] = single_lengths.amounts(column) * scale[~is_range]
    plus = float(labels[is_range].min())
    problem = f"is within the open class from {plus:g}. Write every class as a range."
    table.check((labels > plus) | ((labels == plus) & ~is_range), column, problem)
    return ClassLabels(labels, plus=plus)


def _from_two_columns(contents: TableContents, lower_column: str, scale: Floats) -> ClassLabels:
    """Return the edges of classes that have a column for each edge. A blank upper edge is open."""
    table = contents.table
    upper_column = contents.roles.one("upper") or ""
    lower = contents.amounts(lower_column) * scale
    is_closed = ~np.isin(table.texts(upper_column), _OPEN_ENDS)
    closed_classes = attrs.evolve(contents, table=table.where(is_closed))
    upper = np.full(len(table), np.inf)
    upper[is_closed] = closed_classes.amounts(upper_column) * closed_classes.length_scale(
        upper_column
    )
    table.check(upper <= lower, upper_column, "is not above the lower edge. Correct it.")
    return ClassLabels(lower, np.where(np.isnan(upper), np.inf, upper))
