"""Tell whether a table holds age samples, and list its fish whatever its layout."""

import re

import attrs
import numpy as np

from mse.data_files.formats.cells import quoted
from mse.data_files.formats.find_table import list_rows
from mse.data_files.formats.headers import header_year, tokens
from mse.data_files.layouts.ages.labels import age_columns, ages_in, parse_age
from mse.data_files.layouts.lengths.long import check_counts, count_columns, summed_counts
from mse.data_files.layouts.lengths.records import LengthRecords
from mse.data_files.layouts.lengths.wide import blanks_as_zero, distinct_headings, without_totals
from mse.data_files.layouts.sources import file_stem
from mse.data_files.layouts.table_contents import TableContents
from mse.data_files.meaning.column_roles import counts_rows
from mse.data_files.meaning.rows.sums import grouped
from mse.data_files.meaning.vocabulary.file_titles import file_title, titled_as
from mse.data_files.meaning.vocabulary.qualifiers import qualifiers_of
from mse.data_files.meaning.vocabulary.series_headings import catch_part, is_share, vocabulary
from mse.data_files.questions import Answer
from mse.utils.arrays import Bools, Ints

_AGES = vocabulary("age aged acomp agecomp agecomposition agefreq agedata edad edade")
# What else is tabled by age.
_NO_SAMPLE = vocabulary(
    "f m z n weight wt wgt waa mass maturity mature mat selectivity sel selex retention mortality "
    "fecundity biomass population stock abundance length len size lcomp mean error key"
)
_SERIES = ("catch", "landings", "effort", "index", "mean_length", "advice")
_SHARE_WORDS = vocabulary("proportion prop share fraction percent percentage pct of fish at age")


@attrs.frozen(eq=False, kw_only=True)
class AgeRecords(LengthRecords):
    """Records whose `labels` are ages. `columns` numbers the column of each, if those are samples.

    `named` is true if a heading says that the values count fish.
    """

    is_plus: Bools
    columns: Ints | None = None
    named: bool = False


def title_words(contents: TableContents) -> set[str]:
    """Return the words in the names of a table's file and sheet."""
    return {*tokens(file_stem(contents)), *tokens(file_title(contents.table))}


def titled_as_other(contents: TableContents) -> bool:
    """Return whether a file's name speaks of something else by age, such as weight or F."""
    return bool(title_words(contents) & _NO_SAMPLE)


def find_ages(contents: TableContents) -> AgeRecords | None:
    """Return the aged fish in a table, or None if it is not a table of ages."""
    table, roles = contents.table, contents.roles
    if roles.has("length") or roles.has("lower"):
        return None
    stated = contents.options.layout == "ages"
    titled = bool(title_words(contents) & _AGES) and not titled_as_other(contents)
    has_series = any(map(roles.has, _SERIES))
    by_year = [each for each in roles.free() if header_year(table.headings[each])]
    if by_year and not (roles.has("year") or roles.has("count")):
        column = roles.one("age") or (_corner(contents) if stated or titled else None)
        return _ages_down(contents, column, by_year) if column else None
    if roles.has("age"):
        # A catch by age is added up into the catch, unless the settings or the name say more.
        caught = any(map(catch_part, table.headers)) and not (stated or titled)
        said = "count" in roles.named or (roles.has("count") and (stated or titled))
        return _one_column(contents) if said or not (has_series or caught) else None
    across = age_columns(roles)
    headings = [table.headings[each].lower() for each in across]
    worded = len(across) > 1 and all(re.search("age|edad", each) for each in headings)
    # In catch.csv, A1 and A2 are more likely areas.
    lettered = len(across) > 2 and all(e[0] == "a" for e in headings) and not titled_as(table)
    said = len(across) > 1 and (stated or titled)
    if not (said or ((worded or lettered) and not has_series)):
        return None
    if not (worded or lettered):
        if not contents.year_column() and not contents.options.year and len(table) > 1:
            return None
        _check_bare_numbers(contents, [age for age, _ in across.values()])
    return _ages_across(contents, across)


def _corner(contents: TableContents) -> str | None:
    """Return a first column that has ages and no heading, as R writes a matrix."""
    table, first = contents.table, contents.table.headers[0]
    is_ages = not table.headings[first] and all(map(parse_age, table.distinct(first)[0]))
    return first if is_ages else None


def _check_bare_numbers(contents: TableContents, ages: list[int]) -> None:
    if contents.options.layout not in (None, "ages"):
        raise contents.error(
            f"its name says ages, but layout is {contents.options.layout}. Rename it if it holds "
            "lengths.",
            Answer.of("if the classes are ages", {"layout": "ages"}),
        )
    if np.diff(np.unique(ages)).min(initial=2) > 1:
        raise contents.error(
            "the classes along the top do not go up by one, as ages do. If they are lengths, head "
            'them as in "L20". If they are ages, head them as in "age 2".'
        )


def _ages_across(contents: TableContents, across: dict[str, tuple[int, bool]]) -> AgeRecords:
    """Read a row for each sample and a column for each age."""
    table, roles = contents.table, contents.roles
    year = contents.year_column()
    for column in roles.free():
        if column not in (*across, year) and re.search(r"\d|\+|plus", table.headings[column]):
            raise contents.error(
                f'{quoted(column)} is not one age. Head it as in "3" or "12+", or remove it.'
            )
    distinct_headings(contents, list(across))
    if len(set(across.values())) < len(across):
        raise contents.error("two columns are headed by the same age. Correct or remove one.")
    roles.used |= dict.fromkeys(across, "count at an age")
    ages, is_plus = np.repeat(list(across.values()), len(table), axis=0).T
    return AgeRecords(
        rows=np.tile(np.arange(len(table)), len(across)),
        years=np.tile(contents.years(), len(across)),
        labels=ages.astype(np.float64),
        is_plus=is_plus.astype(bool),
        counts=blanks_as_zero(contents, np.array([contents.amounts(each) for each in across])),
        count_headings=tuple(across),
        wide=True,
    )


def _ages_down(contents: TableContents, column: str, by_year: list[str]) -> AgeRecords:
    """Read a row for each age and a column for each sample."""
    table = contents.table
    contents.roles.used |= {column: "age"} | dict.fromkeys(by_year, "one year's sample")
    distinct_headings(contents, by_year)
    by_year = without_totals(contents, by_year, list(map(header_year, by_year)))
    table.check(~table.filled(column), column, "Give every row its age.")
    ages, is_plus = ages_in(contents, column)
    rows = np.tile(np.arange(len(table)), len(by_year))
    years = np.array([header_year(table.headings[each]) for each in by_year], dtype=np.int64)
    return AgeRecords(
        rows=rows,
        years=np.repeat(years, len(table)),
        labels=ages[rows],
        is_plus=is_plus[rows],
        counts=blanks_as_zero(contents, np.array([contents.amounts(each) for each in by_year])),
        count_headings=tuple(by_year),
        columns=np.repeat(np.arange(len(by_year)), len(table)),
        wide=True,
    )


def _one_column(contents: TableContents) -> AgeRecords | None:
    """Read a column of ages, with counts beside it or else a row for each fish."""
    roles, column = contents.roles, contents.roles.one("age") or ""
    columns = count_columns(contents)
    shares = [each for each in roles.free() if is_share(each) and set(tokens(each)) <= _SHARE_WORDS]
    dated = contents.year_column() or contents.options.year or contents.options.layout == "ages"
    if not (columns or shares or dated) and any(map(roles.is_numeric, roles.unused())):
        return None
    if (blank := ~contents.table.filled(column)).any():
        contents.warnings.append(f"Left out {list_rows(contents.table.rows[blank])}: no age.")
        contents.table = contents.table.where(~blank)
    ages, is_plus = ages_in(contents, column)
    years, counts = contents.years(), np.ones(len(ages))
    has_size = bool(shares) and _is_sample_size(contents, columns, years)
    if shares and (has_size or not columns):
        columns = shares[:1]
        roles.use(shares[0], "share of the sample")
    if columns:
        counts = summed_counts(contents, columns)
        check_counts(contents, columns[0], counts)
    elif contents.options.layout != "ages":
        _refuse_uncounted_ages(contents, column, grouped(years, ages.astype(np.int64)), years)
    return AgeRecords(
        rows=np.arange(len(ages)),
        years=years,
        labels=ages,
        is_plus=is_plus,
        counts=np.nan_to_num(counts),
        count_headings=tuple(columns),
        counted=bool(columns),
        # "m" and "f" may be mortalities, and not sexes.
        named=len(columns) < 2,
    )


def _is_sample_size(contents: TableContents, columns: list[str], years: Ints) -> bool:
    """Return whether the n beside shares is one number for each sample."""
    if len(columns) != 1 or "count" in contents.roles.named:
        return False
    samples = grouped(years, *_label_codes(contents))
    return bool(grouped(samples, contents.table.codes(columns[0])).max() == samples.max())


def _label_codes(contents: TableContents) -> list[Ints]:
    table, roles = contents.table, contents.roles
    named = [each for role in ("species", "source", "fleet") for each in roles.peek(role)]
    return [table.codes(e) for e in (*named, *(e for e in roles.free() if not roles.is_numeric(e)))]


def _refuse_uncounted_ages(contents: TableContents, column: str, cells: Ints, years: Ints) -> None:
    """Refuse what would pass for single fish, but lists each age about as often as the next."""
    table, roles = contents.table, contents.roles
    ids = {*roles.peek("sampling_unit"), *roles.peek("source"), *roles.peek("fleet")}
    others = [e for e in roles.unused() if table.headings[e] and roles.is_numeric(e)]
    others = [e for e in others if e not in ids and not counts_rows(table, e)]
    repeats = np.bincount(grouped(cells, *_label_codes(contents)))
    even = np.bincount(repeats).max() >= 0.8 * len(repeats) or repeats.max() <= 2
    if (others and even) or len(set(years.tolist())) == len(years) > 2:
        others = [each for each in others if qualifiers_of(each).kind != "weight"]
        raise contents.error(
            f"{quoted(column)} looks like a list of ages, but no column is known to hold counts. "
            "Values by age, such as weight or selectivity, are no sample.",
            *(Answer.of("if that counts the fish", {"columns.count": e}) for e in others[:3]),
            Answer.of("if each row is one fish", {"layout": "ages"}),
        )
