"""Find each of a scenario's fleets in a table, by its columns' headings or its rows' labels."""

from collections.abc import Iterator

import attrs
import numpy as np

from mse.biology.fishery import Fleet
from mse.data_files import vocabulary as headings
from mse.data_files.contents import TableContents
from mse.data_files.series.catch_columns import is_discard_share, part_of
from mse.data_files.series.catches import in_one_unit
from mse.data_files.series.rows import Parts, Split, label_columns
from mse.data_files.series.series_table import CatchSeries, SeriesTable, by_year
from mse.data_files.vocabulary import CatchUnit
from mse.file_formats.cells import quoted
from mse.file_formats.headers import tokens
from mse.utils.arrays import Bools
from mse.utils.errors import suggest


def fleet_in(contents: TableContents, text: str) -> Fleet | None:
    """Return the fleet that a heading or a label names, with no more than a part and a unit."""
    words, own = set(tokens(text)), headings.own_name(text) - {"fleet"}
    own |= words & headings.EFFORT
    named = [
        e for e in contents.options.fleets if words >= set(tokens(e.name)) >= own and tokens(e.name)
    ]
    return max(named, key=lambda each: len(tokens(each.name)), default=None)


def fleet_columns(contents: TableContents, candidates: list[str]) -> list[str]:
    """Return the columns of catches that are headed by the fleets' names."""
    found = [each for each in candidates if fleet_in(contents, each)]
    for column in (each for each in candidates if found and each not in found):
        if headings.own_name(column) and (part_of(contents, column) or headings.is_fishery(column)):
            raise _unknown(contents, column)
    return found


def fleet_labels(series: SeriesTable, labels: list[Split]) -> Split | None:
    """Return the column whose labels are the fleets' names, if there is one."""
    for split in labels:
        names = [each for each in split.labels if not headings.is_total(each)]
        if any(fleet_in(series.contents, each) for each in names) or (
            split.kind == "fleet" and "fleet" in tokens(split.column)
        ):
            for name in names:
                if not fleet_in(series.contents, name):
                    raise _unknown(series.contents, name)
            return split
    return None


def _unknown(contents: TableContents, name: str) -> Exception:
    known = suggest(name, [each.name for each in contents.options.fleets])
    cure = f"Rename it, or give it a table in [fleets]. {known}"
    return contents.error(f"{quoted(name)} is none of the scenario's fleets. {cure}")


def fleet_catches(
    series: SeriesTable, labels: list[Split], columns: list[str], split: Split | None
) -> Iterator[CatchSeries]:
    """Yield each fleet's landings and dead discards, in each unit that the table has them in."""
    contents, everything = series.contents, np.ones(len(series.years), bool)
    kinds = next((each for each in labels if each.kind == "fish"), None)
    if split:
        contents.roles.use(split.column, "fleet")
    for column in columns:
        if is_discard_share(contents, column):
            raise contents.error(
                f"{quoted(column)} is a share. Give each fleet's dead discards in full."
            )
        for fleet in contents.options.fleets:
            rows = (
                split.rows_of([fleet_in(contents, e) is fleet for e in split.labels])
                if split
                else everything
            )
            rows = (
                rows
                & series.table.filled(column)
                & bool(split or fleet_in(contents, column) is fleet)
            )
            discarded = everything & (part_of(contents, column) == "discards")
            if kinds:
                contents.roles.use(kinds.column, "landings or discards")
                discarded |= kinds.rows_of(
                    [headings.catch_part(e) == "discards" for e in kinds.labels]
                )
                rows &= ~kinds.totals()
            for part, own in (("landings", rows & ~discarded), ("discards", rows & discarded)):
                if own.any():
                    yield _series(series, column, own, fleet, part)
        contents.roles.use(column, "landings or dead discards, by fleet")


def _series(whole: SeriesTable, column: str, rows: Bools, fleet: Fleet, part: str) -> CatchSeries:
    contents = attrs.evolve(whole.contents, table=whole.table.where(rows))
    series = attrs.evolve(whole, contents=contents, years=whole.years[rows])
    amounts, unit = in_one_unit(series, [column], "catch")
    values = Parts(series, label_columns(series)).of(column, amounts[column], "catch")
    if unit and not unit.is_weight:
        values, unit = values * unit.times, CatchUnit("fish")
    in_numbers = not unit.is_weight if unit else fleet.catch_in == "numbers"
    counts_numbers = all(each.catch_in == "numbers" for each in contents.options.fleets)
    return CatchSeries(
        "fleet",
        f"{fleet.name} {part}",
        by_year(series.years, values),
        str(unit) if unit else None,
        measure=unit,
        part=part,
        fleet=fleet,
        in_numbers=in_numbers,
        apart=in_numbers != counts_numbers,
    )
