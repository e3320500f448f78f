"""A table's fish as one list of records, and the labels of their lengths."""

import attrs
import numpy as np

from mse.data_files.contents import TableContents
from mse.data_files.lengths.classes import parse_range
from mse.file_formats.headers import tokens
from mse.utils.arrays import Floats, Ints

ZERO = "is not a fish's length. Leave it blank if the fish was not measured."


@attrs.frozen(eq=False, kw_only=True)
class LengthRecords:
    """Records of `counts` fish, each from a row of the table.

    `labels` are lengths or class labels; where classes are ranges they are the lower edges, and
    `upper` is not None. Without ranges, `plus` is the label of an open last class.
    `count_headings` say what the counts are of. `counted` is false where each record is one fish.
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


def label_column(contents: TableContents) -> tuple[str | None, bool]:
    """Return the column of lengths, and whether its heading says that they are lower edges."""
    roles = contents.roles
    ranged = roles.has("lower") and roles.has("upper") and "length" not in roles.named
    if roles.has("lower") and (ranged or not roles.has("length")):
        return roles.one("lower"), True
    column = roles.one("length")
    return column, bool(column and "lower" in tokens(column))


def class_labels(
    contents: TableContents, column: str
) -> tuple[Floats, Floats | None, float | None]:
    """Return a column's labels, any upper edges, and any open class among single lengths."""
    table, scale = contents.table, contents.length_scale(column)
    if contents.roles.has("upper") and column in contents.roles.every("lower"):
        ends = contents.roles.one("upper") or ""
        lower = contents.amounts(column) * scale
        # The last class may end in "+" or "Inf".
        is_closed = ~np.isin(table.texts(ends), ("+", "Inf", "inf", "∞"))
        closed, upper = attrs.evolve(contents, table=table.where(is_closed)), lower + np.inf
        upper[is_closed] = closed.amounts(ends) * closed.length_scale(ends)
        table.check(upper <= lower, ends, "is not above the lower edge. Correct it.")
        return lower, np.where(np.isnan(upper), np.inf, upper), None
    values, places = table.distinct(column)
    # A million different numbers are not a list of classes.
    ranges = [parse_range(value) for value in values] if len(values) < 5000 else []
    if not any(ranges):
        return contents.amounts(column) * scale, None, None
    is_range = np.array([each is not None for each in ranges])[places]
    edges = np.array([each or (np.nan, np.nan) for each in ranges])[places] * scale[:, None]
    if np.isfinite(edges).all(axis=1).any():
        problem = 'is not a range such as "10-20", as other classes are. Correct it.'
        table.check(~is_range & table.filled(column), column, problem)
        return edges[:, 0], edges[:, 1], None
    labels = edges[:, 0].copy()
    problem = "is open at the bottom among single lengths. Write every class as a range."
    table.check(np.isinf(labels), column, problem)
    plain = attrs.evolve(contents, table=table.where(~is_range))
    labels[~is_range] = plain.amounts(column) * scale[~is_range]
    plus = float(labels[is_range].min())
    problem = f"is within the open class from {plus:g}. Write every class as a range."
    table.check((labels > plus) | ((labels == plus) & ~is_range), column, problem)
    return labels, None, plus
