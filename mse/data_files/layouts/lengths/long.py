"""Lengths in one column: each row a fish, or a class with its counts."""

import attrs
import numpy as np

from mse.data_files.formats.cells import quoted
from mse.data_files.formats.find_table import list_rows
from mse.data_files.formats.headers import SEXES, tokens
from mse.data_files.layouts.lengths.records import ZERO, LengthRecords, class_labels, label_column
from mse.data_files.layouts.lengths.sample_sizes import cumulative_error
from mse.data_files.layouts.table_contents import TableContents
from mse.data_files.meaning.column_roles import counts_rows
from mse.data_files.meaning.vocabulary.qualifiers import qualifiers_of
from mse.data_files.meaning.vocabulary.series_headings import is_total
from mse.data_files.questions import Answer
from mse.utils.arrays import Floats, Ints

_FEWEST_CLASSES = 5


def one_column(contents: TableContents) -> LengthRecords:
    """Read a column of lengths, and any columns of counts beside it."""
    column, lower_edges = label_column(contents)
    assert column is not None
    columns = count_columns(contents)
    blank = ~contents.table.filled(column)
    if columns:
        # A trip that caught nothing is a row with no length, and still a sampling unit.
        counts = summed_counts(contents, columns)
        problem = "Give the length of the fish counted there."
        contents.table.check(blank & (counts > 0), column, problem)
        blank &= np.isnan(counts)
    if not blank.all():
        labelled = attrs.evolve(contents, table=contents.table.where(~blank))
    else:
        raise contents.error(f"{quoted(column)} is empty. Check that it is the right file.")
    if blank.any():
        contents.warnings.append(f"Left out {list_rows(contents.table.rows[blank])}: no length.")
        contents.table = labelled.table
    labels, upper, plus = class_labels(contents, column)
    years, counts = contents.years(), np.ones(len(labels))
    if columns:
        counts = summed_counts(contents, columns)
        check_counts(contents, columns[0], counts)
    else:
        contents.table.check(labels == 0 if upper is None else upper == 0, column, ZERO)
    if contents.options.layout is None:
        _refuse_means(contents, column, years)
        if not columns:
            _refuse_uncounted_classes(contents, column, labels, years)
    return LengthRecords(
        rows=np.arange(len(labels)),
        years=years,
        labels=labels,
        upper=upper,
        plus=plus,
        counts=np.nan_to_num(counts),
        count_headings=tuple(columns),
        counted=bool(columns),
        lower_edges=lower_edges,
    )


def count_columns(contents: TableContents) -> list[str]:
    """Return the column of counts, or else one for each sex."""
    roles, table = contents.roles, contents.table
    numeric = [each for each in roles.free() if roles.is_numeric(each) and table.filled(each).any()]
    words = {
        each: set(tokens(each)) - {"n", "no", "number", "numbers", "count", "of"}
        for each in numeric
    }
    sexes = [each for each in numeric if words[each] and words[each] <= SEXES]
    totals = [each for each in numeric if is_total(each) and len(words[each]) == 1]
    if count := roles.one("count"):
        return [count]
    if len(sexes) < 2 or roles.named.get("count") is False:
        return []
    for each in sexes:
        roles.use(each, f"part of {quoted(totals[0])}" if totals else "count of one sex")
    if totals:
        roles.use(totals[0], "count")
        short = contents.amounts(totals[0]) < 0.99 * summed_counts(contents, sexes)
        short |= ~table.filled(totals[0]) & (summed_counts(contents, sexes) > 0)
        table.check(short, totals[0], "Give a total that is no less than the sum of the sexes.")
    return totals[:1] or sexes


def summed_counts(contents: TableContents, columns: list[str]) -> Floats:
    """Return each row's sum of some columns, or NaN if all are blank."""
    counts = np.array([contents.amounts(each) for each in columns])
    return np.where(np.isnan(counts).all(axis=0), np.nan, np.nansum(counts, axis=0))


def check_counts(contents: TableContents, column: str, counts: Floats) -> None:
    """Warn of blank counts, and ask about a column that may only number the rows."""
    if np.isnan(counts).any():
        rows = list_rows(contents.table.rows[np.isnan(counts)])
        contents.warnings.append(f"{quoted(column)} is blank in {rows}, which is read as no fish.")
    is_serial = len(counts) > 7 and (np.diff(counts) == 1).mean() > 0.7
    if is_serial and "count" not in contents.roles.named:
        raise contents.error(
            f"{quoted(column)} seems to number the fish, not to count them.",
            Answer.of("if it numbers them", {"columns.count": False}),
            Answer.of("if it counts them", {"columns.count": column}),
        )


def _refuse_means(contents: TableContents, column: str, years: Ints) -> None:
    if len(years) > 2 and len(np.unique(years)) == len(years):
        raise contents.error(
            f"{quoted(column)} has one length for each year.",
            Answer.of("if they are mean lengths", {"layout": "means"}),
            Answer.of("if they are single fish", {"layout": "raw"}),
        )


def _refuse_uncounted_classes(
    contents: TableContents, column: str, labels: Floats, years: Ints
) -> None:
    """Refuse what would pass for single fish, but is more likely classes with unknown counts."""
    table, roles = contents.table, contents.roles
    others = [each for each in roles.unused() if table.headings[each] and roles.is_numeric(each)]
    others = [each for each in others if each not in roles.every("sampling_unit")]
    if not others or not _lists_classes(labels, years):
        return
    sizes = {each: len(table.distinct(each)[0]) for each in others}
    likely = [each for each in others if sizes[each] > 2 and not counts_rows(table, each)]
    if likely and all(qualifiers_of(each).cumulative for each in likely):
        raise cumulative_error(contents, likely[0])
    likely = [each for each in likely if not qualifiers_of(each).cumulative]
    likely.sort(key=lambda each: (qualifiers_of(each).kind != "numbers", -sizes[each]))
    answers = [
        Answer.of(
            "if that is the weight in each class, and W = aL³",
            {"columns.count": e, "weight_exponent": 3},
        )
        if qualifiers_of(e).kind == "weight"
        else Answer.of("if that counts the fish", {"columns.count": e})
        for e in likely[:3]
    ]
    if answers:
        raise contents.error(
            f"{quoted(column)} looks like a list of length classes, but no column is known to "
            "hold counts.",
            *answers,
            Answer.of("if each row is one fish", {"layout": "raw"}),
        )


def _lists_classes(labels: Floats, years: Ints) -> bool:
    """Return whether lengths run through classes, in order or each as often as the next."""
    first = labels[years == years[0]][:5000]
    distinct, repeats = np.unique(first, return_counts=True)
    if len(distinct) < _FEWEST_CLASSES:
        return False
    gaps, steps = np.diff(distinct), np.diff(first)
    if np.median(gaps) > 1.5 * gaps.min():
        return False
    moves = steps[steps != 0]
    in_order = max((moves > 0).mean(), (moves < 0).mean()) > 0.75
    # Measured fish repeat unevenly, and are rare at both ends.
    even = np.bincount(repeats).max() >= 0.8 * len(repeats) and len(distinct) > 7
    few = repeats.max() <= 3 and len(moves) > 0.3 * len(steps)
    return bool(even or (in_order and (few or len(moves) > 0.9 * len(steps))))
