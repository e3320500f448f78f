"""The layouts of a table of lengths: in one column (long), or in many (wide)."""

import re
from typing import Any

import attrs
import numpy as np

from mse.data_files.contents import TableContents
from mse.data_files.lengths.classes import parse_range, unnamed_classes
from mse.data_files.lengths.records import ZERO, LengthRecords, class_labels, label_column
from mse.data_files.lengths.sample_sizes import cumulative_error
from mse.data_files.roles import counts_rows
from mse.data_files.totals import find_sum, rounding_step
from mse.data_files.vocabulary import is_total, qualifiers_of
from mse.file_formats.cells import quoted
from mse.file_formats.find_table import list_rows
from mse.file_formats.headers import SEXES, header_year, month_year, tokens
from mse.file_formats.numbers import parse_number
from mse.file_formats.questions import PossibleAnswer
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
            PossibleAnswer.of("if it numbers them", {"columns.count": False}),
            PossibleAnswer.of("if it counts them", {"columns.count": column}),
        )


def _refuse_means(contents: TableContents, column: str, years: Ints) -> None:
    if len(years) > 2 and len(np.unique(years)) == len(years):
        raise contents.error(
            f"{quoted(column)} has one length for each year.",
            PossibleAnswer.of("if they are mean lengths", {"layout": "means"}),
            PossibleAnswer.of("if they are single fish", {"layout": "raw"}),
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
        PossibleAnswer.of(
            "if that is the weight in each class, and W = aL³",
            {"columns.count": e, "weight_exponent": 3},
        )
        if qualifiers_of(e).kind == "weight"
        else PossibleAnswer.of("if that counts the fish", {"columns.count": e})
        for e in likely[:3]
    ]
    if answers:
        raise contents.error(
            f"{quoted(column)} looks like a list of length classes, but no column is known to "
            "hold counts.",
            *answers,
            PossibleAnswer.of("if each row is one fish", {"layout": "raw"}),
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


_SEX = "|".join(sorted(SEXES, key=len, reverse=True))
_AROUND_CLASS = re.compile(
    rf"^(?:(?:{_SEX}|x|l|len|length|bin|total)[ _.]?)+(?=[\d<>])|\(\D*\)"
    rf"|(?<=[\d+])[ _.](?:{_SEX}|total)$|(?<=\d)f$"
)


def header_class(heading: str) -> tuple[float, float] | None:
    """Return the label, or both edges, of a heading such as 25, X25, L25, F25 or 20-30."""
    text = _AROUND_CLASS.sub("", heading.lower()).strip()
    # After a number, "m" is a sex and not metres.
    number = parse_number(re.sub(r"(?<=\d)m$", "", text).replace(",", "."), ".") if text else None
    return (number[0], np.nan) if number and number[0] >= 0 else parse_range(text)


def sample_columns(contents: TableContents, columns: list[str]) -> LengthRecords:
    """Read a column for each year, after a column of classes if the table is binned."""
    table = contents.table
    dated = bool(header_year(table.headings[columns[0]]))
    labelled, lower_edges = label_column(contents)
    if labelled is None:
        labelled, columns = unnamed_classes(contents, columns, dated)
    elif contents.options.layout == "raw":
        raise contents.error(
            f"layout is raw, but {quoted(labelled)} holds length classes. Unset it."
        )
    if not columns:
        raise contents.error("layout is binned, but there is no column of counts. Add one.")
    contents.roles.used |= dict.fromkeys(columns, "one year's sample")
    if dated:
        _refuse_days_as_years(contents, distinct_headings(contents, columns))
        columns = without_totals(contents, columns, [header_year(each) for each in columns])
        years = np.array([header_year(table.headings[each]) for each in columns], dtype=np.int64)
        if len(set(years)) < len(years):
            contents.note("Columns of the same year are added up.")
    else:
        # An empty column is still a year.
        places = [int(c.split()[1]) if not table.headings[c] else i for i, c in enumerate(columns)]
        first = contents.first_year("No heading is a year", len(columns) > 1)
        years = first + np.array(places) - places[0]
    values = np.array([contents.amounts(each) for each in columns])
    rows, years = np.tile(np.arange(len(table)), len(columns)), np.repeat(years, len(table))
    if labelled is None:
        for column, each in zip(columns, values, strict=True):
            binned = PossibleAnswer.of("if these are counts", {"layout": "binned"})
            table.check(
                each == 0, column, ZERO, *[binned] * (column != table.headers[0] != columns[0])
            )
            each *= contents.length_scale(column)
        measured = np.isfinite(values.ravel())
        lengths, ones = values.ravel()[measured], np.ones(measured.sum())
        return LengthRecords(
            rows=rows[measured],
            years=years[measured],
            labels=lengths,
            counts=ones,
            counted=False,
            wide=True,
        )
    contents.roles.use(labelled, "length class")
    table.check(~table.filled(labelled), labelled, "Give every row its length class.")
    labels, upper, plus = class_labels(contents, labelled)
    _refuse_repeated_classes(contents, labelled)
    return LengthRecords(
        rows=rows,
        years=years,
        labels=labels[rows],
        upper=None if upper is None else upper[rows],
        plus=plus,
        counts=blanks_as_zero(contents, values),
        count_headings=tuple(columns),
        wide=True,
        lower_edges=lower_edges,
    )


def _refuse_days_as_years(contents: TableContents, headings: list[str]) -> None:
    """Refuse headings such as Jan-15 and Jan-29, whose figures are more like days than years."""
    years = [year for each in headings if (year := month_year(each))]
    if years and (np.abs(np.diff(years)).max(initial=0) > 5):
        raise contents.error(
            f"{quoted(headings[0])} could be a day or a year. Write each year in four figures."
        )
    if years:
        contents.note(f"{quoted(headings[0])} is read as a month of {header_year(headings[0])}.")


def without_totals(contents: TableContents, columns: list[str], groups: list[Any]) -> list[str]:
    """Return columns of counts, less any that is the total of others in its year or class."""
    kept = []
    for group in dict.fromkeys(groups):
        own = [each for each, one in zip(columns, groups, strict=True) if one == group]
        totals = [each for each in own if is_total(each) or "both" in tokens(each)]
        if len(own) > 2 and not totals:
            values = np.transpose([contents.amounts(each) for each in own])
            sums = (find_sum(values, place, rounding_step(values)) for place in range(len(own)))
            totals = [each for each, found in zip(own, sums, strict=True) if found and found.likely]
        parts = [each for each in own if each not in totals]
        for each in totals if parts else ():
            added = np.nansum([contents.amounts(part) for part in parts])
            if np.nansum(contents.amounts(each)) > 1.02 * added:
                raise contents.error(
                    f"{quoted(each)} is more than the sum of its parts. Remove it, or them."
                )
            contents.roles.use(each, "not added: a total of other columns")
            contents.note(f"{quoted(each)} is a total of other columns, and is left out.")
        kept += parts or own
    return [each for each in columns if each in kept]


def distinct_headings(contents: TableContents, columns: list[str]) -> list[str]:
    """Return the headings of some columns, and refuse any that is used twice."""
    headings = [contents.table.headings[each] for each in columns]
    if twice := [each for each in headings if headings.count(each) > 1]:
        raise contents.error(f"two columns are headed {quoted(twice[0])}. Correct or remove one.")
    return headings


def _refuse_repeated_classes(contents: TableContents, column: str) -> None:
    table = contents.table
    if all(not table.headings[c] or c == column or header_year(c) for c in table.headers):
        places = table.distinct(column)[1]
        again = np.ones(len(places), dtype=bool)
        again[np.unique(places, return_index=True)[1]] = False
        table.check(again, column, "is a class that is listed twice. Correct or remove it.")


def blanks_as_zero(contents: TableContents, counts: Floats) -> Floats:
    """Return columns of counts end to end, with no fish where they are blank."""
    if np.isnan(counts).any():
        contents.note("Blank counts are read as no fish.")
    return np.nan_to_num(counts).ravel()


def class_columns(
    contents: TableContents, classes: dict[str, tuple[float, float]]
) -> LengthRecords:
    """Read a row for each year and a column for each class."""
    table = contents.table
    contents.roles.used |= dict.fromkeys(classes, "count in a length class")
    distinct_headings(contents, list(classes))
    kept = without_totals(contents, list(classes), list(map(str, classes.values())))
    classes = {each: classes[each] for each in kept}
    edges = np.array(list(classes.values()))
    stated = contents.options.layout or any(re.search(r"^l|[cm]m\b", e.lower()) for e in classes)
    if edges[0, 0] <= 2 and (np.diff(edges[:, 0]) == 1).all() and not stated:
        binned = PossibleAnswer.of("if they are lengths", {"layout": "binned"})
        ages = PossibleAnswer.of("if they are ages, and the values count fish", {"layout": "ages"})
        raise contents.error("the classes along the top look like ages.", binned, ages)
    is_metres = [table.unit(each) == "m" for each in classes]
    edges *= np.array(
        [
            [1.0] if sexed else contents.length_scale(e)[:1]
            for e, sexed in zip(classes, is_metres, strict=True)
        ]
    )
    ranged = bool(np.isfinite(edges).all(axis=1).any())
    if np.isnan(edges[:, 1]).any() if ranged else np.isinf(edges[:, 0]).any():
        raise contents.error('some headings are ranges and some are not. Write each as in "10-20".')
    plus = None if ranged else min(edges[np.isinf(edges[:, 1]), 0].tolist(), default=None)
    edges = np.repeat(edges, len(table), axis=0)
    return LengthRecords(
        rows=np.tile(np.arange(len(table)), len(classes)),
        years=np.tile(contents.years(), len(classes)),
        labels=edges[:, 0],
        upper=edges[:, 1] if ranged else None,
        plus=plus,
        count_headings=tuple(e for e in classes if qualifiers_of(e).kind == "weight"),
        counts=blanks_as_zero(contents, np.array([contents.amounts(each) for each in classes])),
        wide=True,
    )


def find_lengths(contents: TableContents) -> LengthRecords | None:
    """Return the lengths in a table, or None if it is not a table of lengths."""
    table, roles = contents.table, contents.roles
    by_year = [each for each in roles.free() if header_year(table.headings[each])]
    has_lengths = roles.has("length") or (roles.has("lower") and not _is_yearly(contents))
    classes = {each: c for each in roles.free() if (c := header_class(table.headings[each]))}
    if len(classes) > max(2, len(by_year)) and not has_lengths and contents.year_column():
        return class_columns(contents, classes)
    if by_year and not roles.has("count") and (has_lengths or not roles.has("year")):
        return sample_columns(contents, by_year)
    if has_lengths:
        return one_column(contents)
    if _is_yearly(contents) or roles.has("year"):
        return None
    # R calls columns that had no names V1, V2, ..., or x; pandas calls them 0, 1, ...
    nameless = [c for c in table.headers if re.fullmatch(r"[VXx]?\d{0,2}", table.headings[c])]
    return sample_columns(contents, nameless) if len(nameless) == len(table.headers) else None


def _is_yearly(contents: TableContents) -> bool:
    return any(map(contents.roles.has, ("mean_length", "catch", "landings", "effort", "index")))
