"""Find each of a scenario's fleets in a table, by its columns' headings or its rows' labels."""

import attrs
import numpy as np

from mse.biology.fishery import Fleet
from mse.data_files import vocabulary
from mse.data_files.contents import TableContents
from mse.data_files.series.catch_columns import is_discard_share, part_of
from mse.data_files.series.catch_units import in_one_unit
from mse.data_files.series.labels import LabelColumn, label_columns, rows_of_part
from mse.data_files.series.rows import RowAdder
from mse.data_files.series.series_table import CatchSeries, SeriesTable, by_year
from mse.data_files.vocabulary import CatchUnit
from mse.file_formats.cells import quoted
from mse.file_formats.headers import tokens
from mse.utils.arrays import Bools
from mse.utils.errors import InputError, suggest

_MOST_LABELS_TRIED = 100


def fleet_in(contents: TableContents, text: str) -> Fleet | None:
    """Return the fleet that a heading or a label names, with no more than a part and a unit."""
    words = set(tokens(text))
    # "Trawl effort" is not the catch of the fleet "trawl".
    telling_words = (vocabulary.own_name(text) - {"fleet"}) | (words & vocabulary.EFFORT)
    matches = []
    for fleet in contents.options.fleets:
        fleet_words = set(tokens(fleet.name))
        if fleet_words and telling_words <= fleet_words <= words:
            matches.append(fleet)
    return max(matches, key=lambda fleet: len(tokens(fleet.name)), default=None)


def fleet_columns(contents: TableContents, candidates: list[str]) -> list[str]:
    """Return the columns of catches that are headed by the fleets' names.

    If there are any, refuse a column that is headed as the catch of some other fleet.
    """
    of_fleets = [column for column in candidates if fleet_in(contents, column)]
    if not of_fleets:
        return []
    for column in candidates:
        if column in of_fleets or not vocabulary.own_name(column):
            continue
        if part_of(contents, column) or vocabulary.is_fishery(column):
            raise _unknown_fleet(contents, column)
    return of_fleets


def has_fleet_rows(contents: TableContents) -> bool:
    """Return whether any column's labels name a scenario's fleets."""
    if not contents.options.fleets:
        return False
    for column in contents.table.headers:
        if not contents.roles.is_numeric(column):
            labels = contents.table.distinct(column)[0][:_MOST_LABELS_TRIED]
            if any(fleet_in(contents, str(label)) for label in labels):
                return True
    return False


def fleet_labels(series: SeriesTable, labels: list[LabelColumn]) -> LabelColumn | None:
    """Return the column whose labels are the fleets' names, if any. Refuse other names in it."""
    contents = series.contents
    for label in labels:
        names = [name for name in label.labels if not vocabulary.is_total(name)]
        unknown = [name for name in names if not fleet_in(contents, name)]
        is_headed_fleet = label.kind == "fleet" and "fleet" in tokens(label.column)
        if is_headed_fleet or len(unknown) < len(names):
            if unknown:
                raise _unknown_fleet(contents, unknown[0])
            return label
    return None


def _unknown_fleet(contents: TableContents, name: str) -> InputError:
    known = suggest(name, [fleet.name for fleet in contents.options.fleets])
    cure = f"Rename it, or give it a table in [fleets]. {known}"
    return contents.error(f"{quoted(name)} is none of the scenario's fleets. {cure}")


def fleet_catches(
    series: SeriesTable,
    labels: list[LabelColumn],
    columns: list[str],
    fleet_rows: LabelColumn | None,
) -> list[CatchSeries]:
    """Return each fleet's landings and dead discards, in each unit that the table has them in.

    `fleet_rows` names each row's fleet. Without it, each column is of the fleet in its heading.
    """
    contents = series.contents
    if fleet_rows:
        contents.roles.use(fleet_rows.column, "fleet")
    # A column of labels may say whether each row is of landings or of discards.
    count = len(series.years)
    labelled_discards = rows_of_part(labels, "discards", count)
    fates = [label for label in labels if rows_of_part([label], "discards", count).any()]
    fates += [label for label in labels if label.kind == "fish"][:1]

    catches = []
    for column in columns:
        if is_discard_share(contents, column):
            raise contents.error(
                f"{quoted(column)} is a share. Give each fleet's dead discards in full."
            )
        readable = series.table.filled(column)
        discarded = labelled_discards | (part_of(contents, column) == "discards")
        for label in fates:
            if label is not fleet_rows:
                contents.roles.use(label.column, "landings or discards")
                readable = readable & ~label.total_rows()

        for fleet in contents.options.fleets:
            rows = readable & _rows_of_fleet(series, column, fleet, fleet_rows)
            if (rows & ~discarded).any():
                catches.append(_fleet_series(series, column, rows & ~discarded, fleet, "landings"))
            if (rows & discarded).any():
                catches.append(_fleet_series(series, column, rows & discarded, fleet, "discards"))
        contents.roles.use(column, "landings or dead discards, by fleet")
    return catches


def _rows_of_fleet(
    series: SeriesTable, column: str, fleet: Fleet, fleet_rows: LabelColumn | None
) -> Bools:
    """Return the rows on which a column is of one fleet."""
    contents = series.contents
    if fleet_rows:
        return fleet_rows.rows_of([fleet_in(contents, name) is fleet for name in fleet_rows.labels])
    return np.full(len(series.years), fleet_in(contents, column) is fleet)


def _fleet_series(
    whole: SeriesTable, column: str, rows: Bools, fleet: Fleet, part: str
) -> CatchSeries:
    """Return one fleet's landings or discards, reading its rows as a table of their own."""
    contents = attrs.evolve(whole.contents, table=whole.table.where(rows))
    series = attrs.evolve(whole, contents=contents, years=whole.years[rows])
    amounts, unit = in_one_unit(series, [column], "catch")
    values = RowAdder(series, label_columns(series)).parts(column, amounts[column], "catch")
    if unit and not unit.is_weight:
        # Thousands of fish become single fish, which a fleet's mean weight can multiply.
        values = values * unit.times
        unit = CatchUnit("fish")

    in_numbers = not unit.is_weight if unit else fleet.catch_in == "numbers"
    total_in_numbers = all(other.catch_in == "numbers" for other in contents.options.fleets)
    return CatchSeries(
        kind="fleet",
        name=f"{fleet.name} {part}",
        values=by_year(series.years, values),
        unit=str(unit) if unit else None,
        measure=unit,
        part=part,
        fleet=fleet,
        in_numbers=in_numbers,
        counted_apart=in_numbers != total_in_numbers,
    )
