"""Tables of lengths, raw or binned, long or wide, as one list of records."""

import re

import attrs
import numpy as np

from mse.data_files.formats.cells import as_text, quoted
from mse.data_files.formats.find_table import TOTAL, list_rows
from mse.data_files.formats.headers import header_year, tokens
from mse.data_files.formats.numbers import parse_number
from mse.data_files.layouts.lengths.classes import common_step, parse_range
from mse.data_files.layouts.lengths.detect_bins import unnamed_classes
from mse.data_files.layouts.table_contents import TableContents
from mse.utils.arrays import Floats, Ints

_ZERO = "is not a fish's length. Leave it blank if the fish was not measured."


@attrs.frozen(eq=False, kw_only=True)
class LengthRecords:
    """Records of `counts` fish, each from a row of the table.

    `labels` are lengths or class labels; where classes are ranges they are the lower edges, and
    `upper` is not None. `counted` is false where each record is one fish.
    """

    rows: Ints
    years: Ints
    labels: Floats
    counts: Floats
    upper: Floats | None = None
    counted: bool = True
    wide: bool = False
    lower_edges: bool = False


def find_lengths(contents: TableContents) -> LengthRecords | None:
    """Return the lengths in a table, or None if it is not a table of lengths."""
    table, roles = contents.table, contents.roles
    by_year = [each for each in roles.free() if header_year(table.headings[each])]
    has_lengths = roles.has("length") or (roles.has("lower") and not _is_yearly(contents))
    if by_year and not roles.has("count"):
        return _wide(contents, by_year)
    if has_lengths:
        return _long(contents)
    classes = {each: _header_class(table.headings[each]) for each in roles.free()}
    if roles.has("year") and sum(each is not None for each in classes.values()) > 2:
        return _years_down(contents, {name: c for name, c in classes.items() if c is not None})
    if _is_yearly(contents) or roles.has("year"):
        return None
    # R calls columns that had no names V1, V2, ..., or x; pandas calls them 0, 1, ...
    nameless = [c for c in table.headers if re.fullmatch(r"[VXx]?\d{0,2}", table.headings[c])]
    return _wide(contents, nameless) if len(nameless) == len(table.headers) else None


def _is_yearly(contents: TableContents) -> bool:
    return any(map(contents.roles.has, ("mean_length", "catch", "landings", "effort", "index")))


def _header_class(heading: str) -> tuple[float, float] | None:
    """Return the label, or both edges, of a heading such as 25, X25, L25 or 20-30."""
    text = re.sub(r"^(?:x|l|len|length)[ _.]?(?=\d)|\(\D*\)", "", heading.lower()).strip()
    number = parse_number(text.replace(",", "."), ".") if text else None
    return (number[0], np.nan) if number and number[0] >= 0 else parse_range(text)


def _class_labels(contents: TableContents, column: str) -> tuple[Floats, Floats | None]:
    """Return a column's lengths, or the lower and upper edges of its ranges."""
    table, scale = contents.table, contents.length_scale(column)
    if contents.roles.has("upper") and column in contents.roles.every("lower"):
        ends = contents.roles.one("upper") or ""
        lower, upper = (
            contents.amounts(column) * scale,
            contents.amounts(ends) * contents.length_scale(ends),
        )
        table.check(upper <= lower, ends, "is not above the lower edge. Correct it.")
        return lower, np.where(np.isnan(upper), np.inf, upper)
    values, places = table.distinct(column)
    # A million different numbers are not a list of classes.
    ranges = [parse_range(value) for value in values] if len(values) < 5000 else []
    if not any(ranges):
        return contents.amounts(column) * scale, None
    is_range = np.array([each is not None for each in ranges])[places]
    edges = np.array([each or (np.nan, np.nan) for each in ranges])[places] * scale[:, None]
    if np.isfinite(edges).all(axis=1).any():
        problem = 'is not a range such as "10-20", as other classes are. Correct it.'
        table.check(~is_range & table.filled(column), column, problem)
        return edges[:, 0], edges[:, 1]
    labels = np.where(np.isinf(edges[:, 0]), edges[:, 1], edges[:, 0])
    problem = "is open at the bottom among single lengths. Write every class as a range."
    table.check(np.isinf(edges[:, 0]), column, problem)
    plain = attrs.evolve(contents, table=table.where(~is_range))
    labels[~is_range] = plain.amounts(column) * scale[~is_range]
    contents.warnings.append(
        f"The open class from {labels[is_range][0]:g} is read as an ordinary one."
    )
    return labels, None


def _label_column(contents: TableContents) -> tuple[str | None, bool]:
    """Return the column of lengths, and whether its heading says that they are lower edges."""
    roles = contents.roles
    ranged = roles.has("lower") and roles.has("upper") and "length" not in roles.named
    if roles.has("lower") and (ranged or not roles.has("length")):
        return roles.one("lower"), True
    column = roles.one("length")
    return column, bool(column and "lower" in tokens(column))


def _long(contents: TableContents) -> LengthRecords:
    column, lower_edges = _label_column(contents)
    assert column is not None
    count = contents.roles.one("count")
    blank = ~contents.table.filled(column)
    if count:
        # A trip that caught nothing is a row with no length, and still a sampling unit.
        counts = contents.amounts(count)
        contents.table.check(
            blank & (counts > 0), column, "Give the length of the fish counted there."
        )
        blank &= np.isnan(counts)
    if blank.all():
        raise contents.error(f"{quoted(column)} is empty. Check that it is the right file.")
    if blank.any():
        contents.warnings.append(f"Left out {list_rows(contents.table.rows[blank])}: no length.")
        contents.table = contents.table.where(~blank)
    labels, upper = _class_labels(contents, column)
    years, counts = contents.years(), np.ones(len(labels))
    if count:
        counts = contents.amounts(count)
        if np.isnan(counts).any():
            rows = list_rows(contents.table.rows[np.isnan(counts)])
            contents.warnings.append(
                f"{quoted(count)} is blank in {rows}, which is read as no fish."
            )
        _refuse_totals_among_categories(contents)
        if (
            len(counts) > 7
            and (np.diff(counts) == 1).mean() > 0.7
            and "count" not in contents.roles.named
        ):
            raise contents.error(
                f"{quoted(count)} seems to number the fish, not to count them. If so, add --set "
                f"columns.count=false; if not, --set columns.count={quoted(count)}."
            )
    else:
        contents.table.check(labels == 0 if upper is None else upper == 0, column, _ZERO)
    if contents.options.layout is None:
        _refuse_other_layouts(contents, column, labels, years, count)
    return LengthRecords(
        rows=np.arange(len(labels)),
        years=years,
        labels=labels,
        upper=upper,
        counts=np.nan_to_num(counts),
        counted=bool(count),
        lower_edges=lower_edges,
    )


def _refuse_totals_among_categories(contents: TableContents) -> None:
    table = contents.table
    for column in contents.roles.free():
        values, places = table.distinct(column)
        if 2 < len(values) < 50:
            totals = np.array([bool(TOTAL.match(as_text(value))) for value in values])
            problem = "would be added to its own parts. Remove those rows, or keep only them."
            table.check(totals[places], column, problem)


def _refuse_other_layouts(
    contents: TableContents, column: str, labels: Floats, years: Ints, count: str | None
) -> None:
    """Refuse what would pass for single fish, but is more likely means or uncounted classes."""
    if len(years) > 2 and len(np.unique(years)) == len(years):
        raise contents.error(
            f"{quoted(column)} has one length for each year. Add --set layout=means if they are "
            "mean lengths, or --set layout=raw if they are single fish."
        )
    distinct = np.unique(labels)
    others = [each for each in contents.table.headers if each not in contents.roles.used]
    others = [
        each for each in others if contents.table.headings[each] and contents.roles.is_numeric(each)
    ]
    if count or not others or len(distinct) < 5 or not common_step(distinct):
        return
    first = labels[years == years[0]]
    gaps = np.diff(first)
    repeats = np.unique(first, return_counts=True)[1]
    listed = len(gaps) > 3 and (gaps > 0).all() and np.median(gaps) < 1.5 * gaps.min()
    if listed or (len(repeats) > 7 and repeats.min() == repeats.max() > 1):
        raise contents.error(
            f"{quoted(column)} looks like a list of length classes, but no column is known to "
            f"hold counts. Name it, as in --set columns.count={quoted(others[-1])}, or add "
            "--set layout=raw if each row is one fish."
        )


def _wide(contents: TableContents, columns: list[str]) -> LengthRecords:
    """Read a column for each year, after a column of classes if the table is binned."""
    table = contents.table
    dated = bool(header_year(table.headings[columns[0]]))
    labelled, lower_edges = _label_column(contents)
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
        headings = _distinct_headings(contents, columns)
        years = np.array([header_year(each) for each in headings], dtype=np.int64)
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
            table.check(each == 0, column, f"{_ZERO} If these are counts, --set layout=binned.")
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
    labels, upper = _class_labels(contents, labelled)
    _refuse_repeated_classes(contents, labelled)
    return LengthRecords(
        rows=rows,
        years=years,
        labels=labels[rows],
        upper=None if upper is None else upper[rows],
        counts=_blanks_as_zero(contents, values),
        wide=True,
        lower_edges=lower_edges,
    )


def _distinct_headings(contents: TableContents, columns: list[str]) -> list[str]:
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


def _blanks_as_zero(contents: TableContents, counts: Floats) -> Floats:
    if np.isnan(counts).any():
        contents.note("Blank counts are read as no fish.")
    return np.nan_to_num(counts).ravel()


def _years_down(contents: TableContents, classes: dict[str, tuple[float, float]]) -> LengthRecords:
    """Read a row for each year and a column for each class."""
    table = contents.table
    contents.roles.used |= dict.fromkeys(classes, "count in a length class")
    _distinct_headings(contents, list(classes))
    edges = np.array(list(classes.values()))
    edges *= np.array([contents.length_scale(each)[:1] for each in classes])
    ranged = bool(np.isfinite(edges).all(axis=1).any())
    if np.isnan(edges[:, 1]).any() if ranged else np.isinf(edges[:, 0]).any():
        raise contents.error('some headings are ranges and some are not. Write each as in "10-20".')
    edges = np.repeat(edges, len(table), axis=0)
    return LengthRecords(
        rows=np.tile(np.arange(len(table)), len(classes)),
        years=np.tile(contents.years(), len(classes)),
        labels=edges[:, 0],
        upper=edges[:, 1] if ranged else None,
        counts=_blanks_as_zero(contents, np.array([contents.amounts(each) for each in classes])),
        wide=True,
    )
