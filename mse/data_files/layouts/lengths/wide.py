"""Lengths in many columns: one for each sample, or one for each class."""

import re
from typing import Any

import numpy as np

from mse.data_files.formats.cells import quoted
from mse.data_files.formats.headers import SEXES, header_year, month_year, tokens
from mse.data_files.formats.numbers import parse_number
from mse.data_files.layouts.lengths.classes import parse_range
from mse.data_files.layouts.lengths.detect_bins import unnamed_classes
from mse.data_files.layouts.lengths.records import ZERO, LengthRecords, class_labels, label_column
from mse.data_files.layouts.table_contents import TableContents
from mse.data_files.meaning.rows.sums import find_sum, rounding_step
from mse.data_files.meaning.vocabulary.qualifiers import qualifiers_of
from mse.data_files.meaning.vocabulary.series_headings import is_total
from mse.data_files.questions import Answer
from mse.utils.arrays import Floats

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
            binned = Answer.of("if these are counts", {"layout": "binned"})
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
        binned = Answer.of("if they are lengths", {"layout": "binned"})
        ages = Answer.of("if they are ages, and the values count fish", {"layout": "ages"})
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
