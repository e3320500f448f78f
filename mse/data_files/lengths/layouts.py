"""The layouts of a table of lengths, each of which becomes the same `LengthRecords`.

- Long: one column of lengths, with a row for each fish or with counts beside it.
- A column for each year, of single fish or of counts beside a column of classes.
- A row for each year, and a column for each class.
"""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from mse.data_files.contents import TableContents
from mse.data_files.lengths.classes import parse_range, unnamed_classes
from mse.data_files.lengths.records import LengthRecords, class_labels, label_column
from mse.data_files.lengths.sample_sizes import cumulative_error
from mse.data_files.roles import counts_rows
from mse.data_files.totals import find_sum, rounding_step
from mse.data_files.vocabulary import is_total, qualifiers_of
from mse.file_formats.cells import quoted
from mse.file_formats.headers import SEXES, header_year, month_year, tokens
from mse.file_formats.numbers import parse_number
from mse.file_formats.questions import PossibleAnswer
from mse.utils.arrays import Floats, Ints

_FEWEST_CLASSES = 5
_ZERO_LENGTH = "is not a fish's length. Leave it blank if the fish was not measured."
_COUNT_WORDS = {"n", "no", "number", "numbers", "count", "of"}
_SEX = "|".join(sorted(SEXES, key=len, reverse=True))
# What may stand before or after the class in a heading, as in "L25", "25 (cm)" or "25_female".
_AROUND_CLASS = re.compile(
    rf"^(?:(?:{_SEX}|x|l|len|length|bin|total)[ _.]?)+(?=[\d<>])|\(\D*\)"
    rf"|(?<=[\d+])[ _.](?:{_SEX}|total)$|(?<=\d)f$"
)


def find_lengths(contents: TableContents) -> LengthRecords | None:
    """Return the lengths in a table, or None if it is not a table of lengths."""
    table = contents.table
    roles = contents.roles
    has_series = roles.has_any("mean_length", "catch", "landings", "effort", "index")
    # Beside a yearly series, "lower" is the bound of an interval.
    has_lengths = roles.has("length") or (roles.has("lower") and not has_series)
    year_columns = [column for column in roles.free() if header_year(table.headings[column])]
    classes = {}
    for column in roles.free():
        edges = _class_in_heading(table.headings[column])
        if edges:
            classes[column] = edges

    if len(classes) > max(2, len(year_columns)) and not has_lengths and contents.year_column():
        return _column_for_each_class(contents, classes)
    if year_columns and not roles.has("count") and (has_lengths or not roles.has("year")):
        return _column_for_each_year(contents, year_columns)
    if has_lengths:
        return _one_column(contents)
    if has_series or roles.has("year"):
        return None
    # R calls columns that had no names V1, V2, ..., or x; pandas calls them 0, 1, ...
    if all(re.fullmatch(r"[VXx]?\d{0,2}", table.headings[column]) for column in table.headers):
        return _column_for_each_year(contents, list(table.headers))
    return None


# One column of lengths.


def _one_column(contents: TableContents) -> LengthRecords:
    """Read a column of lengths, and any columns of counts beside it."""
    column, lower_edges = label_column(contents)
    assert column is not None
    counted_in = count_columns(contents)
    _drop_rows_without_length(contents, column, counted_in)
    labels, upper, plus = class_labels(contents, column)
    years = contents.years()
    if counted_in:
        counts = summed_counts(contents, counted_in)
        check_counts(contents, counted_in[0], counts)
    else:
        counts = np.ones(len(labels))
        is_zero = labels == 0 if upper is None else upper == 0
        contents.table.check(is_zero, column, _ZERO_LENGTH)
    if contents.options.layout is None:
        _refuse_means(contents, column, years)
        if not counted_in:
            _refuse_uncounted_classes(contents, column, labels, years)
    return LengthRecords(
        rows=np.arange(len(labels)),
        years=years,
        labels=labels,
        upper=upper,
        plus=plus,
        counts=np.nan_to_num(counts),
        count_headings=tuple(counted_in),
        counted=bool(counted_in),
        lower_edges=lower_edges,
    )


def _drop_rows_without_length(contents: TableContents, column: str, counted_in: list[str]) -> None:
    table = contents.table
    blank = ~table.filled(column)
    if counted_in:
        counts = summed_counts(contents, counted_in)
        table.check(blank & (counts > 0), column, "Give the length of the fish counted there.")
        # A trip that caught nothing has no length and a count of 0, and is still a sampling unit.
        blank &= np.isnan(counts)
    if blank.all():
        raise contents.error(f"{quoted(column)} is empty. Check that it is the right file.")
    if blank.any():
        text = f"Left out {table.list_rows(blank)}: no length."
        contents.warn(text, "rows-without-length", "remark")
        contents.table = table.where(~blank)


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
    table = contents.table
    roles = contents.roles
    numeric = [
        other
        for other in roles.unused()
        if table.headings[other]
        and roles.is_numeric(other)
        and other not in roles.every("sampling_unit")
    ]
    if not numeric or not _lists_classes(labels, years):
        return
    variety = {other: len(table.distinct(other)[0]) for other in numeric}
    varied = [other for other in numeric if variety[other] > 2 and not counts_rows(table, other)]
    if not varied:
        return
    candidates = [other for other in varied if not qualifiers_of(other).cumulative]
    if not candidates:
        raise cumulative_error(contents, varied[0])

    # The likeliest counts are headed as numbers, and have the most different values.
    candidates.sort(key=lambda other: (qualifiers_of(other).kind != "numbers", -variety[other]))
    raise contents.error(
        f"{quoted(column)} looks like a list of length classes, but no column is known to hold "
        "counts.",
        *map(_answer_with_counts_in, candidates[:3]),
        PossibleAnswer.of("if each row is one fish", {"layout": "raw"}),
    )


def _answer_with_counts_in(column: str) -> PossibleAnswer:
    if qualifiers_of(column).kind == "weight":
        return PossibleAnswer.of(
            "if that is the weight in each class, and W = aL³",
            {"columns.count": column, "weight_exponent": 3},
        )
    return PossibleAnswer.of("if that counts the fish", {"columns.count": column})


def _lists_classes(labels: Floats, years: Ints) -> bool:
    """Return whether the first year's lengths run through classes, in order or equally often."""
    lengths = labels[years == years[0]][:5000]
    distinct, repeats = np.unique(lengths, return_counts=True)
    if len(distinct) < _FEWEST_CLASSES:
        return False
    # Most classes are one step apart.
    gaps = np.diff(distinct)
    if np.median(gaps) > 1.5 * gaps.min():
        return False
    # Measured fish repeat unevenly, and are rare at both ends.
    if len(distinct) > 7 and np.bincount(repeats).max() >= 0.8 * len(repeats):
        return True

    # Fish may have been sorted too, but then many a row has the length of the row before.
    steps = np.diff(lengths)
    changes = steps[steps != 0]
    in_order = max((changes > 0).mean(), (changes < 0).mean()) > 0.75
    has_few_repeats = repeats.max() <= 3 and len(changes) > 0.3 * len(steps)
    changes_nearly_every_row = len(changes) > 0.9 * len(steps)
    return bool(in_order and (has_few_repeats or changes_nearly_every_row))


# A column for each year.


def _column_for_each_year(contents: TableContents, columns: list[str]) -> LengthRecords:
    """Read a column for each year, after a column of classes if the table is binned."""
    table = contents.table
    dated = bool(header_year(table.headings[columns[0]]))
    class_column, lower_edges = label_column(contents)
    if class_column is None:
        class_column, columns = unnamed_classes(contents, columns, dated)
    elif contents.options.layout == "raw":
        raise contents.error(
            f"layout is raw, but {quoted(class_column)} holds length classes. Unset it."
        )
    if not columns:
        raise contents.error("layout is binned, but there is no column of counts. Add one.")
    contents.roles.used |= dict.fromkeys(columns, "one year's sample")

    if dated:
        _refuse_days_as_years(contents, distinct_headings(contents, columns))
        columns = without_totals(contents, columns, list(map(header_year, columns)))
        years = np.array([header_year(table.headings[name]) for name in columns], dtype=np.int64)
        if len(set(years)) < len(years):
            contents.note("Columns of the same year are added up.")
    else:
        years = _years_by_position(contents, columns)
    values = np.array([contents.amounts(column) for column in columns])
    if class_column is None:
        return _columns_of_fish(contents, columns, years, values)

    contents.roles.use(class_column, "length class")
    table.check(~table.filled(class_column), class_column, "Give every row its length class.")
    labels, upper, plus = class_labels(contents, class_column)
    _refuse_repeated_classes(contents, class_column)
    rows = np.tile(np.arange(len(table)), len(columns))
    return LengthRecords(
        rows=rows,
        years=np.repeat(years, len(table)),
        labels=labels[rows],
        upper=None if upper is None else upper[rows],
        plus=plus,
        counts=blanks_as_zero(contents, values),
        count_headings=tuple(columns),
        wide=True,
        lower_edges=lower_edges,
    )


def _years_by_position(contents: TableContents, columns: list[str]) -> Ints:
    """Return one year after another, for columns whose headings give none."""
    positions = []
    for position, column in enumerate(columns):
        if not contents.table.headings[column]:
            # It is called "column 3", by its place in the file. An empty column is still a year.
            position = int(column.split()[1])
        positions.append(position)
    first_year = contents.first_year("No heading is a year", len(columns) > 1)
    return first_year + np.array(positions, dtype=np.int64) - positions[0]


def _columns_of_fish(
    contents: TableContents, columns: list[str], years: Ints, values: Floats
) -> LengthRecords:
    """Return a record for each filled cell. `years` and `values` have an entry for each column."""
    table = contents.table
    answers = []
    if columns[0] != table.headers[0]:  # so there is a column that could hold classes
        answers.append(PossibleAnswer.of("if these are counts", {"layout": "binned"}))
    scaled = []
    for column, column_values in zip(columns, values, strict=True):
        table.check(column_values == 0, column, _ZERO_LENGTH, *answers)
        scaled.append(column_values * contents.length_scale(column))
    lengths = np.concatenate(scaled)
    measured = np.isfinite(lengths)
    return LengthRecords(
        rows=np.tile(np.arange(len(table)), len(columns))[measured],
        years=np.repeat(years, len(table))[measured],
        labels=lengths[measured],
        counts=np.ones(measured.sum()),
        counted=False,
        wide=True,
    )


def _refuse_days_as_years(contents: TableContents, headings: list[str]) -> None:
    """Refuse headings such as Jan-15 and Jan-29, whose figures are more like days than years."""
    years = [year for year in map(month_year, headings) if year]
    if not years:
        return
    if np.abs(np.diff(years)).max(initial=0) > 5:
        raise contents.error(
            f"{quoted(headings[0])} could be a day or a year. Write each year in four figures."
        )
    contents.note(f"{quoted(headings[0])} is read as a month of {header_year(headings[0])}.")


def _refuse_repeated_classes(contents: TableContents, column: str) -> None:
    """Refuse a class that is listed twice, unless another column could tell its rows apart."""
    table = contents.table
    for other in table.headers:
        if table.headings[other] and other != column and not header_year(other):
            return
    _, places = table.distinct(column)
    _, first_rows = np.unique(places, return_index=True)
    is_repeat = np.ones(len(places), dtype=bool)
    is_repeat[first_rows] = False
    table.check(is_repeat, column, "is a class that is listed twice. Correct or remove it.")


# A column for each class.


def _class_in_heading(heading: str) -> tuple[float, float] | None:
    """Return both edges of a heading such as 20-30, or the label and NaN for 25, L25 or F25."""
    text = _AROUND_CLASS.sub("", heading.lower()).strip()
    if not text:
        return None
    # After a number, "m" is a sex and not metres.
    number = parse_number(re.sub(r"(?<=\d)m$", "", text).replace(",", "."), ".")
    if number and number.value >= 0:
        return number.value, np.nan
    return parse_range(text)


def _column_for_each_class(
    contents: TableContents, classes: dict[str, tuple[float, float]]
) -> LengthRecords:
    """Read a row for each year and a column for each class."""
    table = contents.table
    contents.roles.used |= dict.fromkeys(classes, "count in a length class")
    distinct_headings(contents, list(classes))
    # As text, since a pair with NaN in it need not equal its like.
    columns = without_totals(contents, list(classes), list(map(str, classes.values())))
    lower, upper = np.array([classes[column] for column in columns]).T
    _refuse_ages_as_classes(contents, columns, lower)

    # In "25m" the m is a sex, and so no unit to convert from.
    scales = [
        1.0 if table.unit(column) == "m" else contents.length_scale(column)[0] for column in columns
    ]
    lower = lower * scales
    upper = upper * scales
    are_ranges = bool((np.isfinite(lower) & np.isfinite(upper)).any())
    is_odd = np.isnan(upper) if are_ranges else np.isinf(lower)
    if is_odd.any():
        raise contents.error('some headings are ranges and some are not. Write each as in "10-20".')
    plus = None
    if not are_ranges and np.isinf(upper).any():
        plus = float(lower[np.isinf(upper)].min())

    return LengthRecords(
        rows=np.tile(np.arange(len(table)), len(columns)),
        years=np.tile(contents.years(), len(columns)),
        labels=np.repeat(lower, len(table)),
        upper=np.repeat(upper, len(table)) if are_ranges else None,
        plus=plus,
        count_headings=tuple(name for name in columns if qualifiers_of(name).kind == "weight"),
        counts=blanks_as_zero(contents, np.array([contents.amounts(name) for name in columns])),
        wide=True,
    )


def _refuse_ages_as_classes(contents: TableContents, columns: list[str], labels: Floats) -> None:
    """Ask about classes such as 1, 2, 3, ..., unless a setting or a heading says what they are."""
    if contents.options.layout or any(re.search(r"^l|[cm]m\b", name.lower()) for name in columns):
        return
    if labels[0] <= 2 and (np.diff(labels) == 1).all():
        raise contents.error(
            "the classes along the top look like ages.",
            PossibleAnswer.of("if they are lengths", {"layout": "binned"}),
            PossibleAnswer.of("if they are ages, and the values count fish", {"layout": "ages"}),
        )


# Columns of counts, in tables of ages too.


def count_columns(contents: TableContents) -> list[str]:
    """Return the column of counts, or else the total of the sexes, or else one for each sex."""
    table = contents.table
    roles = contents.roles
    numeric = [name for name in roles.free() if roles.is_numeric(name) and table.filled(name).any()]
    count_column = roles.one("count")
    if count_column:
        return [count_column]

    words = {column: set(tokens(column)) - _COUNT_WORDS for column in numeric}
    sexes = [column for column in numeric if words[column] and words[column] <= SEXES]
    if len(sexes) < 2 or roles.is_switched_off("count"):
        return []
    total = next((name for name in numeric if is_total(name) and len(words[name]) == 1), None)
    if total is None:
        for column in sexes:
            roles.use(column, "count of one sex")
        return sexes

    for column in sexes:
        roles.use(column, f"part of {quoted(total)}")
    roles.use(total, "count")
    # A total may exceed the sexes by the unsexed fish, but fall short only by rounding.
    total_counts = contents.amounts(total)
    sum_of_sexes = summed_counts(contents, sexes)
    is_short = (total_counts < 0.99 * sum_of_sexes) | (~table.filled(total) & (sum_of_sexes > 0))
    table.check(is_short, total, "Give a total that is no less than the sum of the sexes.")
    return [total]


def summed_counts(contents: TableContents, columns: list[str]) -> Floats:
    """Return each row's sum of some columns, or NaN if all are blank."""
    counts = np.array([contents.amounts(column) for column in columns])
    return np.where(np.isnan(counts).all(axis=0), np.nan, np.nansum(counts, axis=0))


def check_counts(contents: TableContents, column: str, counts: Floats) -> None:
    """Warn of blank counts, and ask about a column that may only number the rows."""
    blank = np.isnan(counts)
    if blank.any():
        rows = contents.table.list_rows(blank)
        text = f"{quoted(column)} is blank in {rows}, which is read as no fish."
        contents.warn(text, "blank-counts")
    # The numbering may start again with each sample, so not every step need be 1.
    is_serial = len(counts) > 7 and (np.diff(counts) == 1).mean() > 0.7
    if is_serial and "count" not in contents.roles.named:
        raise contents.error(
            f"{quoted(column)} seems to number the fish, not to count them.",
            PossibleAnswer.of("if it numbers them", {"columns.count": False}),
            PossibleAnswer.of("if it counts them", {"columns.count": column}),
        )


def without_totals(
    contents: TableContents, columns: list[str], groups: Sequence[Hashable]
) -> list[str]:
    """Return columns of counts, less any that is the total of others in its year or class.

    `groups` has each column's year or class.
    """
    by_group: dict[Hashable, list[str]] = {}
    for column, group in zip(columns, groups, strict=True):
        by_group.setdefault(group, []).append(column)

    left_out = []
    for alike in by_group.values():
        totals = _totals_among(contents, alike)
        parts = [column for column in alike if column not in totals]
        if not parts:
            continue
        for total in totals:
            sum_of_parts = np.nansum([contents.amounts(part) for part in parts])
            # Beyond rounding, the total holds fish that would be lost with it.
            if np.nansum(contents.amounts(total)) > 1.02 * sum_of_parts:
                raise contents.error(
                    f"{quoted(total)} is more than the sum of its parts. Remove it, or them."
                )
            contents.roles.use(total, "not added: a total of other columns")
            contents.note(f"{quoted(total)} is a total of other columns, and is left out.")
        left_out += totals
    return [column for column in columns if column not in left_out]


def _totals_among(contents: TableContents, columns: list[str]) -> list[str]:
    """Return the columns that are headed as totals, or else those that add up the others."""
    totals = [column for column in columns if is_total(column) or "both" in tokens(column)]
    if totals or len(columns) <= 2:
        return totals
    values = np.transpose([contents.amounts(column) for column in columns])
    rounding = rounding_step(values)
    for place, column in enumerate(columns):
        as_sum = find_sum(values, place, rounding)
        if as_sum and as_sum.likely:
            totals.append(column)
    return totals


def distinct_headings(contents: TableContents, columns: list[str]) -> list[str]:
    """Return the headings of some columns, and refuse any that is used twice."""
    headings = [contents.table.headings[column] for column in columns]
    for heading in headings:
        if headings.count(heading) > 1:
            raise contents.error(
                f"two columns are headed {quoted(heading)}. Correct or remove one."
            )
    return headings


def blanks_as_zero(contents: TableContents, counts: Floats) -> Floats:
    """Return columns of counts end to end, with no fish where they are blank."""
    if np.isnan(counts).any():
        contents.note("Blank counts are read as no fish.")
    return np.nan_to_num(counts).ravel()
