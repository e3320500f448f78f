"""The tally of a table's fish, from which both length samples and age samples are made.

A tally is a DataFrame with a row for each record. Its index is the record's number, and stays so
when totals are taken out. A sample is the fish of one species, source and year.
"""

from collections.abc import Iterable

import attrs
import pandas as pd

from mse.data_files.contents import TableContents, list_years
from mse.data_files.lengths.records import LengthRecords
from mse.data_files.sample_sources import FLEET_AS_SOURCE, is_survey
from mse.data_files.totals import grouped, total_records
from mse.utils.arrays import Floats, Ints


@attrs.frozen(eq=False)
class RowNames:
    """The species or the sources of a table. `places` has each row's place among the `names`."""

    names: list[str]
    places: Ints


def new_tally(
    records: LengthRecords,
    species: RowNames,
    sources: RowNames,
    labels: Floats | Ints,
    counts: Floats,
) -> pd.DataFrame:
    """Return each record's species, source, year, sample, label (a length or an age) and count."""
    species_places = species.places[records.rows]
    source_places = sources.places[records.rows]
    return pd.DataFrame(
        {
            "species": species_places,
            "source": source_places,
            "year": records.years,
            "sample": grouped(species_places, source_places, records.years),
            "label": labels,
            "count": counts,
        }
    )


def without_total_records(
    contents: TableContents, records: LengthRecords, tally: pd.DataFrame
) -> pd.DataFrame:
    """Return a tally without the records that are totals of others, as those of both sexes are."""
    roles = contents.roles
    columns = [column for column in roles.unused() if not roles.is_numeric(column)]
    columns += roles.every("source") + roles.every("sampling_unit")
    columns += [column for column, meaning in roles.used.items() if meaning == FLEET_AS_SOURCE]
    if not (records.counted and columns):
        return tally
    classes = grouped(*(tally[name].to_numpy() for name in ("species", "year", "label")))
    counts = tally["count"].to_numpy()
    return tally[~total_records(contents.table, columns, records.rows, classes, counts)]


def warn_of_empty_years(
    contents: TableContents, years: set[int], species: RowNames, sources: RowNames
) -> None:
    """Warn of any years in which a sample has rows, but no fish."""
    if not years:
        return
    has_several = len(species.names) > 1 or len(sources.names) > 1
    whose = " for some species or source" if has_several else ""
    text = f"There are no fish in {list_years(sorted(years))}{whose}."
    contents.warn(text, "sample-without-fish")


def note_surveys(contents: TableContents, sources: Iterable[str]) -> None:
    """Say which of some sources are taken for surveys, by their names."""
    surveys = [source for source in sources if is_survey(source)]
    if surveys:
        contents.note(f"Taken as a survey, and not the catch: {', '.join(surveys)}.")
