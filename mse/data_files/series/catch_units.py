"""Put one table's catches into one unit, from the units in its headings and on its rows."""

from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from mse.data_files.contents import TableContents
from mse.data_files.series.catch_columns import part_of
from mse.data_files.series.labels import LabelColumn, as_labels
from mse.data_files.series.series_table import SeriesTable
from mse.data_files.vocabulary import CatchUnit, catch_unit, clash, common_unit, is_share
from mse.file_formats.cells import quoted
from mse.file_formats.questions import PossibleAnswer
from mse.utils.arrays import Bools, Floats
from mse.utils.formatting import listed


class _RowsInUnit(NamedTuple):
    """Some rows of a column, and their unit if it is stated."""

    unit: CatchUnit | None
    rows: Bools


def in_one_unit(
    series: SeriesTable, columns: list[str], quantity: str
) -> tuple[dict[str, Floats], CatchUnit | None]:
    """Return some columns of "catch" or "advice" in a common unit, and that unit, if stated."""
    contents = series.contents
    for column in columns:
        if is_share(column) or series.percent_cells(column).any():
            raise contents.error(
                f"{quoted(column)} is a share, and no {quantity}. Give it as a weight."
            )
    blocks = {column: _rows_by_unit(series, column) for column in columns}
    amounts = {column: series.amounts(column).copy() for column in columns}
    units = {column: [unit for unit, _ in blocks[column] if unit] for column in columns}

    _refuse_unconvertible(contents, units)
    common = _choose_common_unit(contents, units, quantity)
    for column in columns:
        for unit, rows in blocks[column]:
            if unit and common and str(unit) != str(common):
                amounts[column][rows] *= unit.per(common)
        meaning = _meaning(contents, column, quantity, units[column], common)
        if len(columns) > 1:
            meaning += ", added to the catch"
        contents.roles.use(column, meaning)
    return amounts, common


def _refuse_unconvertible(contents: TableContents, units: dict[str, list[CatchUnit]]) -> None:
    """Refuse to add numbers to weights or to an unstated unit, or dressed to whole weight."""
    column_in = {unit: column for column in units for unit in units[column]}
    unstated = [column for column in units if not units[column]]
    counts = [unit for unit in column_in if not unit.is_weight]
    pair = clash(column_in)
    if pair:
        odd_unit = counts[0] if counts else pair[1]
        other_column = column_in[next(unit for unit in pair if unit != odd_unit)]
    elif unstated and counts:
        odd_unit = counts[0]
        other_column = unstated[0]
    else:
        return

    def is_like_odd(unit: CatchUnit) -> bool:
        return not clash([unit, odd_unit]) and unit.kind == odd_unit.kind

    rest = [column for column in units if not any(is_like_odd(unit) for unit in units[column])]
    answers = []
    if rest:
        answers.append(
            PossibleAnswer.of(f"to leave out the {odd_unit.kind}", {"columns.catch": rest})
        )
    problem = (
        f"{quoted(column_in[odd_unit])} is in {odd_unit.kind}, and {quoted(other_column)} is not "
        "said to be, so they cannot be added. Give both in one unit, and put it in their headings."
    )
    if counts and part_of(contents, column_in[odd_unit]) == "discards":
        problem += (
            " A scenario can fit discards in numbers if they are those of one of its [fleets]."
        )
    raise contents.error(problem, *answers)


def _choose_common_unit(
    contents: TableContents, units: dict[str, list[CatchUnit]], quantity: str
) -> CatchUnit | None:
    """Return the unit to add columns up in. One with no unit takes that of all the rest."""
    stated = [unit for column_units in units.values() for unit in column_units]
    if not stated:
        return None
    common = common_unit(stated)
    unstated = [column for column in units if not units[column]]
    converted = sorted({str(unit) for unit in stated} - {str(common)})
    if converted and unstated:
        raise contents.error(
            f"{quoted(unstated[0])} states no unit, and the other columns differ in theirs. "
            "Put its unit in its heading."
        )
    if converted:
        contents.note(f"The {quantity} is converted from {listed(converted)} to {common}.")
    if unstated:
        contents.note(f"{quoted(unstated[0])} is taken to be in {common}, as the rest is.")
    return common


def _meaning(
    contents: TableContents,
    column: str,
    quantity: str,
    units: list[CatchUnit],
    common: CatchUnit | None,
) -> str:
    """Return what `mse check` says of a column, such as "landings in kg, converted to t"."""
    meaning = quantity
    if quantity == "catch":
        meaning = part_of(contents, column) or quantity
    names = sorted({str(unit) for unit in units})
    if names:
        meaning += f" in {listed(names)}"
        if names != [str(common)]:
            meaning += f", converted to {common}"
    return meaning


def _rows_by_unit(series: SeriesTable, column: str) -> list[_RowsInUnit]:
    """Return the units of a column of catches, from its heading or from a column of units."""
    table = series.table
    filled = table.filled(column)
    heading_unit = catch_unit(column) or catch_unit(table.unit(column) or "")
    unit_column = series.unit_column(column, "catch")
    if not unit_column:
        return [_RowsInUnit(heading_unit, filled)]
    labels = as_labels(series, unit_column)
    if not _are_catch_units(series, column, labels):
        return [_RowsInUnit(heading_unit, filled)]

    series.contents.roles.use(unit_column, "unit of each row")
    row_units = {_unit_in_cell(label) for label in labels.labels_on(filled)} - {None}
    blocks = []
    for number in pd.unique(labels.label_of_row[filled]):
        rows = filled & (labels.label_of_row == number)
        unit = _unit_in_cell(labels.labels[number])
        if unit and heading_unit:
            if unit.is_weight and not heading_unit.is_weight and heading_unit.times > 1:
                # "Catch (thousands)", of whatever each row says.
                if unit.times == 1:
                    unit = attrs.evolve(unit, times=heading_unit.times)
            elif (unit.base, unit.times) != (heading_unit.base, heading_unit.times):
                problem = f"is not the unit of {quoted(column)}. Correct one of them."
                table.refuse(rows, unit_column, problem)
        if not unit and not heading_unit and len(row_units) > 1:
            table.refuse(rows, unit_column, "Give each row's unit, as the rows differ in it.")
        blocks.append(_RowsInUnit(unit or heading_unit, rows))
    _refuse_unconvertible_rows(series, column, unit_column, blocks)
    return blocks


def _unit_in_cell(text: str) -> CatchUnit | None:
    """Return the unit of catch in a cell. A rate, such as kg/hour, is none."""
    return None if "/" in text else catch_unit(text)


def _are_catch_units(series: SeriesTable, column: str, labels: LabelColumn) -> bool:
    """Return whether a column of units can be read, and ask if it cannot be ignored either."""
    filled = series.table.filled(column)
    names = [name for name in labels.labels_on(filled) if name]
    if all(_unit_in_cell(name) for name in names):
        return True
    # A unit that is the same on every row needs no converting, whatever it is.
    if len(names) == 1:
        return False
    answers = series.answers_keeping_one(labels.column, filled)
    if not any(_unit_in_cell(name) for name in labels.labels):
        if labels.column in series.pooled:
            return False
        answers.append(
            series.answer_pooling(labels.column, "if these are places, not units of measure")
        )
    problem = f"{quoted(column)} is in units that cannot be converted: {labels.shown(filled)}."
    raise series.contents.error(problem, *answers)


def _refuse_unconvertible_rows(
    series: SeriesTable, column: str, unit_column: str, blocks: list[_RowsInUnit]
) -> None:
    """Refuse a column with some rows in numbers and some in weight, or dressed and whole weight."""
    pair = clash(unit for unit, _ in blocks if unit)
    if not pair:
        return
    answers = []
    for kept in pair:
        dropped = np.any([rows for unit, rows in blocks if unit and clash([kept, unit])], axis=0)
        answers += series.answers_dropping(unit_column, dropped, f"to use only the {kept.kind}")
    raise series.contents.error(
        f"{quoted(column)} has both {pair[0].kind} and {pair[1].kind}, which cannot be added. "
        "Convert them to one weight, or leave some out.",
        *answers,
    )
