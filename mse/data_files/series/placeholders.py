"""Last rows that hold a quota and a catch of zero, for years that may not have been fished yet."""

import re
from contextlib import suppress

import numpy as np

from mse.data_files.contents import Quota, SpeciesEntries, TableContents, list_years
from mse.data_files.series.series_table import CatchSeries
from mse.data_files.vocabulary import GEARS, SECTORS, is_quota, words_of
from mse.file_formats.cells import label_key, quoted
from mse.file_formats.questions import PossibleAnswer, settings_at
from mse.utils.errors import InputError

_POSITIVE = re.compile(r"[^-\d]*[\d., ]*[1-9]")


def unread_quotas(contents: TableContents) -> list[Quota]:
    """Return each quota above zero in the columns, such as TAC, that are not read as the advice."""
    table = contents.table
    year_column = contents.year_column()
    if year_column is None:
        return []
    species_columns = contents.roles.peek("species")
    quotas = []
    for column in filter(is_quota, contents.roles.free()):
        # An unread column may hold anything, so its cells are not parsed and cannot be refused.
        is_positive = [bool(_POSITIVE.match(text)) for text in table.texts(column)]
        rows = table.where(np.array(is_positive, dtype=bool) & table.filled(year_column))
        species = rows.texts(species_columns[0]) if species_columns else [""] * len(rows)
        with suppress(InputError):
            years = rows.years(year_column).tolist()
            for name, year in zip(species, years, strict=True):
                quotas.append(Quota(label_key(name), year, column))
    return quotas


def settle_placeholders(entries: SpeciesEntries) -> None:
    """Take the zeros out of a stock's years that are not yet fished, or ask whether they are."""
    years = _placeholder_years(entries)
    if not years:
        return
    with_catch = next(
        contents
        for contents, data in entries
        for series in data.series
        if series.kind in ("catch", "fleet") and years[0] in series.values
    )
    reading = with_catch.options.placeholder
    if reading == "zero-catch":
        return
    is_advised = bool(_advised_years(entries).intersection(years))
    if reading is None or (reading == "agreed-catch" and not is_advised):
        raise _question(with_catch, entries, years, is_advised)

    for _, data in entries:
        for series in data.series:
            for year in years:
                is_left_out = series.kind == "advice" and reading == "left-out"
                # A survey of that year is real, but a zero in its column is another placeholder.
                if is_left_out or series.values.get(year) == 0:
                    series.forget(year)
        data.series = [series for series in data.series if series.values]
    quota = "taken as agreed" if reading == "agreed-catch" else "left out"
    with_catch.note(f"There is no catch yet for {list_years(years)}, and the quota is {quota}.")


def _advised_years(entries: SpeciesEntries) -> set[int]:
    """Return the years for which a catch above zero was advised."""
    return {
        year
        for _, data in entries
        for series in data.series
        for year, value in series.values.items()
        if series.kind == "advice" and value > 0
    }


def _placeholder_years(entries: SpeciesEntries) -> list[int]:
    """Return the years after the last catch whose catch is zero, from the first with a quota."""
    catches = [
        (year, value)
        for _, data in entries
        for series in data.series
        if isinstance(series, CatchSeries) and series.kind != "advice"
        for year, value in series.values.items()
    ]
    fished_years = [year for year, value in catches if value > 0]
    if not fished_years:
        return []
    last_fished = max(fished_years)
    zero_years = {year for year, _ in catches if year > last_fished}
    quota_years = {quota.year for _, data in entries for quota in data.quotas}
    with_quota = zero_years & (quota_years | _advised_years(entries))
    if not with_quota:
        return []
    return sorted(year for year in zero_years if year >= min(with_quota))


def _question(
    contents: TableContents, entries: SpeciesEntries, years: list[int], is_advised: bool
) -> InputError:
    """Return the question of whether some years were fished."""
    answers = []
    if is_advised:
        meaning = "if it is not yet fished, and the quota is agreed"
        answers.append(PossibleAnswer.of(meaning, {"placeholder": "agreed-catch"}))
    else:
        answers += _answers_reading_quota(entries, years)
    left_out = "if it is not yet fished, to leave its quota out"
    problem = f"the catch is 0 in {list_years(years)}, though there is a quota."
    if not answers:
        problem += " To use the quota as an agreed catch, put its total in a column advice."
    return contents.error(
        problem,
        *answers,
        PossibleAnswer.of(left_out, {"placeholder": "left-out"}),
        PossibleAnswer.of("if nothing really was caught", {"placeholder": "zero-catch"}),
    )


def _answers_reading_quota(entries: SpeciesEntries, years: list[int]) -> list[PossibleAnswer]:
    """Return a setting to read each column of the whole stock's quotas as the advice."""
    answers = []
    for contents, data in entries:
        if contents.roles.has("advice"):
            continue
        fleet_words = {word for fleet in contents.options.fleets for word in words_of(fleet.name)}
        quotas = [quota for quota in data.quotas if quota.year in years]
        for column in dict.fromkeys(quota.column for quota in quotas):
            quota_years = [quota.year for quota in quotas if quota.column == column]
            # A quota in a fleet's column, or on each of a year's rows, may be only a part.
            names_fleet = (GEARS | SECTORS | fleet_words).intersection(words_of(column))
            if names_fleet or len(set(quota_years)) < len(quota_years):
                continue
            meaning = f"if it is not yet fished, and {quoted(column)} is the catch that was agreed"
            agreed = PossibleAnswer.of(meaning, {"placeholder": "agreed-catch"})
            with settings_at(contents.keys):
                named = PossibleAnswer.of(meaning, {"columns.advice": column})
            answers.append(PossibleAnswer(meaning, agreed.settings | named.settings))
    return answers
