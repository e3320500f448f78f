"""Age samples, in each layout that they come in, as an `AgeSample` for each source and year."""

import math
import re

import attrs
import numpy as np
import pandas as pd

from mse.core.data import AgeSample
from mse.data_files.contents import TableContents, list_years, span
from mse.data_files.lengths.layouts import (
    blanks_as_zero,
    check_counts,
    count_columns,
    distinct_headings,
    summed_counts,
    without_totals,
)
from mse.data_files.lengths.records import LengthRecords
from mse.data_files.lengths.sample_sizes import counts_of, is_no_sample, stated_sizes
from mse.data_files.lengths.samples import totals_among
from mse.data_files.roles import Roles, counts_rows, holds_catch_units
from mse.data_files.row_selection import check_pooling
from mse.data_files.sample_sources import file_stem, is_survey, source_column
from mse.data_files.totals import grouped
from mse.data_files.vocabulary import (
    catch_part,
    catch_unit,
    file_title,
    is_share,
    qualifiers_of,
    titled_as,
    vocabulary,
)
from mse.file_formats.cells import CellValue, as_text, quoted
from mse.file_formats.find_table import list_rows
from mse.file_formats.headers import header_year, tokens
from mse.file_formats.questions import PossibleAnswer, setting
from mse.utils.arrays import Bools, Floats, Ints
from mse.utils.formatting import counted

_OLDEST = 250
_AGE = re.compile(
    r"(?:(?:n[ _.]?)?age|edad|a|x)?[ _.]?(?:(?<=age)-)?(>=|≥)? ?(\d{1,3})(?:[.,]0+)?"
    r"(?: ?(?:y|yrs?|years?))?[ _.]?(\+|plus|p|and over|and older)?"
)


def parse_age(value: CellValue) -> tuple[int, bool] | None:
    """Return the age in 3, "age 3", a3, X3 or 12+, and whether it holds all older fish too."""
    # R turns the heading 12+ into X12. with a full stop.
    text = re.sub(r"^((?:x|a|age\.?)\d+)\.$", r"\1+", as_text(value).lower().strip())
    if re.fullmatch(r"\d+([.,]\d*)?e[+-]\d+", text):  # a spreadsheet's scientific format
        text = f"{float(text.replace(',', '.')):.12g}"
    match = _AGE.fullmatch(text)
    if not match or int(match[2]) > _OLDEST:
        return None
    return int(match[2]), bool(match[1] or match[3])


def age_columns(roles: Roles) -> dict[str, tuple[int, bool]]:
    """Return the columns whose headings could be ages."""
    headings = roles.table.headings
    plain = {each: re.sub(r"\(\D*\)", "", headings[each]) for each in roles.free()}
    return {each: age for each, heading in plain.items() if (age := parse_age(heading))}


def ages_in(contents: TableContents, column: str) -> tuple[Floats, Bools]:
    """Return each row's age, NaN if it is blank, and whether it is a plus group."""
    table = contents.table
    if {"month", "months", "day", "days", "weeks"}.intersection(tokens(column)):
        raise contents.error(f"{quoted(column)} is not in years. Give ages in whole years.")
    values, places = table.distinct(column)
    parsed = [parse_age(each) for each in values]
    ages = np.array([each[0] if each else np.nan for each in parsed], dtype=np.float64)[places]
    bad = np.isnan(ages) & table.filled(column)
    if len(known := np.unique(ages[np.isfinite(ages)])) > 1 and known[-1] == 99 > 2 * known[-2]:
        bad |= ages == 99
    if bad.any():
        cell = as_text(values[places[bad.argmax()]])
        is_code = re.fullmatch(r"-\d+|9{2,}", cell) and contents.options.missing is None
        codes = [PossibleAnswer.of("if it marks no age", {"missing": int(cell)})] if is_code else []
        problem = 'is not an age in whole years, such as 3 or "12+". Correct it, or leave it blank.'
        table.refuse(bad, column, problem, *codes)
    return ages, np.array([bool(each and each[1]) for each in parsed])[places]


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
            PossibleAnswer.of("if the classes are ages", {"layout": "ages"}),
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
            *(
                PossibleAnswer.of("if that counts the fish", {"columns.count": e})
                for e in others[:3]
            ),
            PossibleAnswer.of("if each row is one fish", {"layout": "ages"}),
        )


def add_ages(contents: TableContents, records: AgeRecords) -> None:
    """Add the fish to the table's stocks."""
    table, roles = contents.table, contents.roles
    species, of_species = contents.labels("species", "")
    sources, of_source = [file_stem(contents)], np.zeros(len(table), dtype=np.int64)
    if column := source_column(contents):
        sources, of_source = contents.labels_in(column)
    _refuse_weights(contents, records)
    counts = counts_of(contents, records)
    tally = pd.DataFrame(
        {
            "species": of_species[records.rows],
            "source": of_source[records.rows],
            "year": records.years,
            "label": records.labels.astype(np.int64),
            "plus": records.is_plus,
            "count": counts.values,
        }
    )
    tally["sample"] = grouped(*(tally[each].to_numpy() for each in ("species", "source", "year")))
    kept = ~totals_among(contents, records, tally)
    sizes = _sizes(contents, records, tally[kept])
    tally = tally[kept]
    sizes = counts.effective_sizes(tally["sample"].to_numpy(), np.flatnonzero(kept)) | sizes
    check_pooling(roles, table, records.rows[kept], tally["sample"].to_numpy())
    if not tally["count"].sum() > 0:
        raise contents.error("holds no fish: every count is zero or blank. Check that it is right.")
    raised = counts.raised or (
        records.counted and any(map(catch_part, (*title_words(contents), *records.count_headings)))
    )
    if records.counted:
        # Beside a sample size, fractions are raised numbers, unless they are all below 1.
        are_fish = raised or (bool(sizes) and tally["count"].max() > 1)
        _check_parts(contents, records, tally, are_fish)
    samples, empty = [], set()
    for _, group in tally.groupby(["species", "source"]):
        name, source = species[group["species"].iloc[0]], sources[group["source"].iloc[0]]
        unsized = raised or (records.counted and _are_no_samples(group))
        for _, rows in group.groupby("year"):
            if not rows["count"].sum() > 0:
                empty.add(int(rows["year"].iloc[0]))
                continue
            size = sizes.get(rows["sample"].iloc[0]) or contents.options.sample_size
            samples.append(_sample(contents, rows, source, size or (math.nan if unsized else None)))
            contents.stock(name).ages.append(samples[-1])
    if empty:
        whose = " for some species or source" if len(species) * len(sources) > 1 else ""
        contents.warnings.append(f"There are no fish in {list_years(sorted(empty))}{whose}.")
    _describe(contents, samples)


def _sizes(contents: TableContents, records: AgeRecords, tally: pd.DataFrame) -> dict[int, float]:
    """Return the size that a column gives each sample."""
    roles = contents.roles
    beside = [each for each in roles.peek("count") if each not in records.count_headings]
    column = roles.one("sample_size") or (roles.one("count") if beside else None)
    if not column:
        return {}
    across = records.wide and records.columns is None
    rows = records.rows[tally.index]
    return stated_sizes(contents, column, tally["sample"].to_numpy(), rows, across)


def _refuse_weights(contents: TableContents, records: AgeRecords) -> None:
    table = contents.table
    weighed = [each for each in records.count_headings if qualifiers_of(each).kind == "weight"]
    for column in table.headers if records.counted else ():
        units = (catch_unit(as_text(each)) for each in table.distinct(column)[0])
        if holds_catch_units(table, column) and any(each and each.is_weight for each in units):
            weighed.append(column)
    if weighed:
        raise contents.error(f"{quoted(weighed[0])} gives weights. Give the fish of each age.")


def _are_shares(totals: "pd.Series[float]") -> bool:
    totals = totals[totals > 0]
    # Published shares may fall short of 1 by the fish of an age that is not shown.
    return bool((totals.between(0.9, 1.03) | totals.between(98, 102)).all())


def _are_no_samples(group: pd.DataFrame) -> bool:
    """Return whether a source's counts are shares or raised. No fish is aged in part."""
    by_year = group.groupby("year")["count"]
    fractional = bool((group["count"] % 1).any())
    raised = any(is_no_sample(each.to_numpy()) for _, each in by_year)
    return fractional or raised or _are_shares(by_year.sum())


def _check_parts(
    contents: TableContents, records: AgeRecords, tally: pd.DataFrame, are_fish: bool
) -> None:
    """Refuse values that may be no fish, and parts of a sample that cannot be added up."""
    table, roles, rows = contents.table, contents.roles, records.rows[tally.index]
    pooled = [each for each, meaning in roles.used.items() if meaning.endswith("are pooled")]
    # A number that differs from age to age, such as a weight, divides no sample into parts.
    cells = grouped(tally["sample"].to_numpy(), tally["label"].to_numpy(), tally["plus"].to_numpy())
    pooled = [e for e in pooled if grouped(cells, table.codes(e)[rows]).max() > cells.max()]
    keys = [tally["sample"].to_numpy(), *(table.codes(each)[rows] for each in pooled)]
    parts = grouped(*keys, *([] if records.columns is None else [records.columns[tally.index]]))
    again = np.zeros(len(table), dtype=bool)
    again[rows[pd.Series(grouped(parts, cells)).duplicated().to_numpy()]] = True
    by_part, fractional = tally["count"].groupby(parts), bool((tally["count"] % 1).any())
    if again.any() and (records.wide or fractional):
        column = (roles.peek("age") or [contents.year_column() or table.headers[0]])[0]
        problem = "is listed twice. Keep one row, or add a source column that tells them apart."
        table.refuse(again, column, problem)
    shares = _are_shares(by_part.sum())
    if parts.max() > tally["sample"].nunique() - 1 and shares and fractional:
        apart = [
            PossibleAnswer.of("to keep each apart", {"columns.source": each}) for each in pooled[:1]
        ]
        raise contents.error(
            "a year has several sets of shares, which cannot be added up. Give the fish counted.",
            *apart * (not roles.has("source") and not roles.has("fleet")),
        )
    if again.any() or parts.max() >= tally["sample"].nunique():
        contents.note("Counts of the same year and age are added up.")
    if records.named or contents.options.layout == "ages":
        return
    ordered = tally.assign(part=parts).sort_values("label").groupby("part")["count"]
    rising = all(len(each) > 3 and each.is_monotonic_increasing for _, each in ordered)
    if titled_as_other(contents) or rising or (fractional and not (shares or are_fish)):
        raise contents.error(
            "its values by age may be no sample, as weights, mortalities or selectivities are not.",
            PossibleAnswer.of("if they are numbers or shares of fish", {"layout": "ages"}),
        )


def _sample(
    contents: TableContents, rows: pd.DataFrame, source: str, size: float | None
) -> AgeSample:
    year, ages = int(rows["year"].iloc[0]), rows["label"].to_numpy()
    plus = rows["plus"].to_numpy()
    if plus.any() and ((ages[~plus] >= ages[plus].min()).any() or np.ptp(ages[plus])):
        raise contents.error(
            f"{year} has other ages within its plus group, {ages[plus].min()}+. Add them to it."
        )
    return AgeSample(
        year=year,
        ages=np.arange(ages.min(), ages.max() + 1),
        counts=np.bincount(ages - ages.min(), rows["count"].to_numpy()),
        effective_size=size,
        source=source,
        from_catch=not is_survey(source),
        open_above=bool(plus.any()),
    )


def _describe(contents: TableContents, samples: list[AgeSample]) -> None:
    ages = span([int(age) for each in samples for age in each.ages])
    plus = "+" if any(each.open_above for each in samples) else ""
    sources = list(dict.fromkeys(each.source for each in samples))
    contents.description += [
        f"{counted(len(samples), 'age sample')} in {span([each.year for each in samples])}",
        f"ages {ages}{plus}",
        f"source{'s' * (len(sources) > 1)} {', '.join(sources[:10])}",
    ]
    if unknown := {each.year for each in samples if math.isnan(each.effective_size or 0)}:
        contents.note(
            f"The counts in {list_years(sorted(unknown))} are raised numbers or shares, and so are "
            f"no sample size. Add a column of the fish aged, or {setting('sample_size', 100)} "
            "with your own number."
        )
    small = [each for each in samples if each.counts.max() < 1]
    if short := sorted({each.year for each in small if abs(each.fish - 1) > 0.02}):
        contents.warnings.append(
            f"The shares in {list_years(short)} do not add up to 1. Check that no age is missing."
        )
    if surveys := [each for each in sources if is_survey(each)]:
        contents.note(f"Taken as a survey, and not the catch: {', '.join(surveys)}.")
