"""Group a table's fish into an `AgeSample` for each species, source and year."""

import math

import numpy as np
import pandas as pd

from mse.core.data import AgeSample
from mse.data_files.formats.cells import as_text, quoted
from mse.data_files.layouts.ages.find import AgeRecords, title_words, titled_as_other
from mse.data_files.layouts.lengths.sample_sizes import counts_of, is_no_sample, stated_sizes
from mse.data_files.layouts.lengths.samples import totals_among
from mse.data_files.layouts.sources import file_stem, is_survey, source_column
from mse.data_files.layouts.table_contents import TableContents, list_years, span
from mse.data_files.meaning.column_roles import holds_catch_units
from mse.data_files.meaning.rows.sums import grouped
from mse.data_files.meaning.rows.unused_columns import check_pooling
from mse.data_files.meaning.vocabulary.catch_units import catch_unit
from mse.data_files.meaning.vocabulary.qualifiers import qualifiers_of
from mse.data_files.meaning.vocabulary.series_headings import catch_part
from mse.data_files.questions import Answer, setting
from mse.utils.formatting import counted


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
        apart = [Answer.of("to keep each apart", {"columns.source": each}) for each in pooled[:1]]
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
            Answer.of("if they are numbers or shares of fish", {"layout": "ages"}),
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
