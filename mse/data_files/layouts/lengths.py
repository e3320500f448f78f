"""Tables of lengths, raw or binned, long or wide, as one list of fish."""

import re

import attrs
import numpy as np

from mse.data_files.formats.cells import as_text, quoted
from mse.data_files.formats.find_table import TOTAL, list_rows
from mse.data_files.formats.headers import header_year, tokens
from mse.data_files.formats.numbers import parse_number
from mse.data_files.layouts.detect_bins import unnamed_classes
from mse.data_files.layouts.length_bins import common_step, parse_range
from mse.data_files.layouts.table_contents import TableContents
from mse.utils.arrays import Floats, Ints

_ZERO = "is not a fish's length. Leave it blank if the fish was not measured."


@attrs.frozen(eq=False, kw_only=True)
class Fish:
    """Entries of `counts` fish, each from a row of the table.

    `labels` are lengths or class labels; where classes are ranges they are the lower edges, and
    `upper` is not None. `counted` is false where each entry is one fish.
    """

    rows: Ints
    years: Ints
    labels: Floats
    counts: Floats
    upper: Floats | None = None
    counted: bool = True
    wide: bool = False
    lower_edges: bool = False


def find_fish(part: TableContents) -> Fish | None:
    """Return the lengths in a table, or None if it is not a table of lengths."""
    grid, roles = part.grid, part.roles
    by_year = [each for each in roles.free() if header_year(grid.headings[each])]
    has_lengths = roles.has("length") or (roles.has("lower") and not _is_yearly(part))
    if by_year and not roles.has("count"):
        return _wide(part, by_year)
    if has_lengths:
        return _long(part)
    classes = {each: _header_class(grid.headings[each]) for each in roles.free()}
    if roles.has("year") and sum(each is not None for each in classes.values()) > 2:
        return _years_down(part, {name: c for name, c in classes.items() if c is not None})
    if _is_yearly(part) or roles.has("year"):
        return None
    # R calls columns that had no names V1, V2, ..., or x; pandas calls them 0, 1, ...
    nameless = [c for c in grid.headers if re.fullmatch(r"[VXx]?\d{0,2}", grid.headings[c])]
    return _wide(part, nameless) if len(nameless) == len(grid.headers) else None


def _is_yearly(part: TableContents) -> bool:
    return any(map(part.roles.has, ("mean_length", "catch", "landings", "effort", "index")))


def _header_class(heading: str) -> tuple[float, float] | None:
    """Return the label, or both edges, of a heading such as 25, X25, L25 or 20-30."""
    text = re.sub(r"^(?:x|l|len|length)[ _.]?(?=\d)|\(\D*\)", "", heading.lower()).strip()
    number = parse_number(text.replace(",", "."), ".") if text else None
    return (number[0], np.nan) if number and number[0] >= 0 else parse_range(text)


def _class_labels(part: TableContents, column: str) -> tuple[Floats, Floats | None]:
    """Return a column's lengths, or the lower and upper edges of its ranges."""
    grid, scale = part.grid, part.length_scale(column)
    if part.roles.has("upper") and column in part.roles.every("lower"):
        ends = part.roles.one("upper") or ""
        lower, upper = part.amounts(column) * scale, part.amounts(ends) * part.length_scale(ends)
        grid.check(upper <= lower, ends, "is not above the lower edge. Correct it.")
        return lower, np.where(np.isnan(upper), np.inf, upper)
    words, places = grid.distinct(column)
    # A million different numbers are not a list of classes.
    ranges = [parse_range(word) for word in words] if len(words) < 5000 else []
    if not any(ranges):
        return part.amounts(column) * scale, None
    is_range = np.array([each is not None for each in ranges])[places]
    edges = np.array([each or (np.nan, np.nan) for each in ranges])[places] * scale[:, None]
    if np.isfinite(edges).all(axis=1).any():
        problem = 'is not a range such as "10-20", as other classes are. Correct it.'
        grid.check(~is_range & grid.filled(column), column, problem)
        return edges[:, 0], edges[:, 1]
    labels = np.where(np.isinf(edges[:, 0]), edges[:, 1], edges[:, 0])
    problem = "is open at the bottom among single lengths. Write every class as a range."
    grid.check(np.isinf(edges[:, 0]), column, problem)
    plain = attrs.evolve(part, grid=grid.where(~is_range))
    labels[~is_range] = plain.amounts(column) * scale[~is_range]
    part.warnings.append(f"The open class from {labels[is_range][0]:g} is read as an ordinary one.")
    return labels, None


def _label_column(part: TableContents) -> tuple[str | None, bool]:
    """Return the column of lengths, and whether its heading says that they are lower edges."""
    roles = part.roles
    ranged = roles.has("lower") and roles.has("upper") and "length" not in roles.named
    if roles.has("lower") and (ranged or not roles.has("length")):
        return roles.one("lower"), True
    column = roles.one("length")
    return column, bool(column and "lower" in tokens(column))


def _long(part: TableContents) -> Fish:
    column, lower_edges = _label_column(part)
    assert column is not None
    count = part.roles.one("count")
    blank = ~part.grid.filled(column)
    if count:
        # A trip that caught nothing is a row with no length, and still a sampling unit.
        counts = part.amounts(count)
        part.grid.check(blank & (counts > 0), column, "Give the length of the fish counted there.")
        blank &= np.isnan(counts)
    if blank.all():
        raise part.error(f"{quoted(column)} is empty. Check that it is the right file.")
    if blank.any():
        part.warnings.append(f"Left out {list_rows(part.grid.rows[blank])}: no length.")
        part.grid = part.grid.where(~blank)
    labels, upper = _class_labels(part, column)
    years, counts = part.years(), np.ones(len(labels))
    if count:
        counts = part.amounts(count)
        if np.isnan(counts).any():
            rows = list_rows(part.grid.rows[np.isnan(counts)])
            part.warnings.append(f"{quoted(count)} is blank in {rows}, which is read as no fish.")
        _refuse_totals_among_categories(part)
        if (
            len(counts) > 7
            and (np.diff(counts) == 1).mean() > 0.7
            and "count" not in part.roles.named
        ):
            raise part.error(
                f"{quoted(count)} seems to number the fish, not to count them. If so, add --set "
                f"columns.count=false; if not, --set columns.count={quoted(count)}."
            )
    else:
        part.grid.check(labels == 0 if upper is None else upper == 0, column, _ZERO)
    if part.options.layout is None:
        _refuse_other_layouts(part, column, labels, years, count)
    return Fish(
        rows=np.arange(len(labels)),
        years=years,
        labels=labels,
        upper=upper,
        counts=np.nan_to_num(counts),
        counted=bool(count),
        lower_edges=lower_edges,
    )


def _refuse_totals_among_categories(part: TableContents) -> None:
    grid = part.grid
    for column in part.roles.free():
        words, places = grid.distinct(column)
        if 2 < len(words) < 50:
            totals = np.array([bool(TOTAL.match(as_text(word))) for word in words])
            problem = "would be added to its own parts. Remove those rows, or keep only them."
            grid.check(totals[places], column, problem)


def _refuse_other_layouts(
    part: TableContents, column: str, labels: Floats, years: Ints, count: str | None
) -> None:
    """Refuse what would pass for single fish, but is more likely means or uncounted classes."""
    if len(years) > 2 and len(np.unique(years)) == len(years):
        raise part.error(
            f"{quoted(column)} has one length for each year. Add --set layout=means if they are "
            "mean lengths, or --set layout=raw if they are single fish."
        )
    distinct = np.unique(labels)
    others = [each for each in part.grid.headers if each not in part.roles.used]
    others = [each for each in others if part.grid.headings[each] and part.roles.is_numeric(each)]
    if count or not others or len(distinct) < 5 or not common_step(distinct):
        return
    first = labels[years == years[0]]
    gaps = np.diff(first)
    repeats = np.unique(first, return_counts=True)[1]
    listed = len(gaps) > 3 and (gaps > 0).all() and np.median(gaps) < 1.5 * gaps.min()
    if listed or (len(repeats) > 7 and repeats.min() == repeats.max() > 1):
        raise part.error(
            f"{quoted(column)} looks like a list of length classes, but no column is known to "
            f"hold counts. Name it, as in --set columns.count={quoted(others[-1])}, or add "
            "--set layout=raw if each row is one fish."
        )


def _wide(part: TableContents, columns: list[str]) -> Fish:
    """Read a column for each year, after a column of classes if the table is binned."""
    grid = part.grid
    dated = bool(header_year(grid.headings[columns[0]]))
    labelled, lower_edges = _label_column(part)
    if labelled is None:
        labelled, columns = unnamed_classes(part, columns, dated)
    elif part.options.layout == "raw":
        raise part.error(f"layout is raw, but {quoted(labelled)} holds length classes. Unset it.")
    if not columns:
        raise part.error("layout is binned, but there is no column of counts. Add one.")
    part.roles.used.update(columns)
    headings = [grid.headings[each] for each in columns]
    if dated:
        if twice := [each for each in headings if headings.count(each) > 1]:
            raise part.error(f"two columns are headed {quoted(twice[0])}. Correct or remove one.")
        years = np.array([header_year(each) for each in headings], dtype=np.int64)
        if len(set(years)) < len(years):
            grid.notes.append("Columns of the same year are added up.")
    else:
        # An empty column is still a year.
        places = [int(c.split()[1]) if not grid.headings[c] else i for i, c in enumerate(columns)]
        first = part.first_year("No heading is a year", len(columns) > 1)
        years = first + np.array(places) - places[0]
    values = np.array([part.amounts(each) for each in columns])
    rows, years = np.tile(np.arange(len(grid)), len(columns)), np.repeat(years, len(grid))
    if labelled is None:
        for column, each in zip(columns, values, strict=True):
            grid.check(each == 0, column, f"{_ZERO} If these are counts, --set layout=binned.")
            each *= part.length_scale(column)
        fish = np.isfinite(values.ravel())
        lengths, ones = values.ravel()[fish], np.ones(fish.sum())
        return Fish(
            rows=rows[fish],
            years=years[fish],
            labels=lengths,
            counts=ones,
            counted=False,
            wide=True,
        )
    part.roles.used.add(labelled)
    grid.check(~grid.filled(labelled), labelled, "Give every row its length class.")
    labels, upper = _class_labels(part, labelled)
    _refuse_repeated_classes(part, labelled)
    return Fish(
        rows=rows,
        years=years,
        labels=labels[rows],
        upper=None if upper is None else upper[rows],
        counts=_blanks_as_zero(part, values),
        wide=True,
        lower_edges=lower_edges,
    )


def _refuse_repeated_classes(part: TableContents, column: str) -> None:
    grid = part.grid
    if all(not grid.headings[c] or c == column or header_year(c) for c in grid.headers):
        places = grid.distinct(column)[1]
        again = np.ones(len(places), dtype=bool)
        again[np.unique(places, return_index=True)[1]] = False
        grid.check(again, column, "is a class that is listed twice. Correct or remove it.")


def _blanks_as_zero(part: TableContents, counts: Floats) -> Floats:
    if np.isnan(counts).any():
        part.grid.notes.append("Blank counts are read as no fish.")
    return np.nan_to_num(counts).ravel()


def _years_down(part: TableContents, classes: dict[str, tuple[float, float]]) -> Fish:
    """Read a row for each year and a column for each class."""
    grid = part.grid
    part.roles.used.update(classes)
    headings = [grid.headings[each] for each in classes]
    if twice := [each for each in headings if headings.count(each) > 1]:
        raise part.error(f"two columns are headed {quoted(twice[0])}. Correct or remove one.")
    edges = np.array(list(classes.values()))
    edges *= np.array([part.length_scale(each)[:1] for each in classes])
    ranged = bool(np.isfinite(edges).all(axis=1).any())
    if np.isnan(edges[:, 1]).any() if ranged else np.isinf(edges[:, 0]).any():
        raise part.error('some headings are ranges and some are not. Write each as in "10-20".')
    edges = np.repeat(edges, len(grid), axis=0)
    return Fish(
        rows=np.tile(np.arange(len(grid)), len(classes)),
        years=np.tile(part.years(), len(classes)),
        labels=edges[:, 0],
        upper=edges[:, 1] if ranged else None,
        counts=_blanks_as_zero(part, np.array([part.amounts(each) for each in classes])),
        wide=True,
    )
