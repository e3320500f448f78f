"""Columns with no role: rows are never pooled across one in silence."""

import numpy as np
import pandas as pd

from mse.data_files.formats.cells import as_text, quoted
from mse.data_files.formats.headers import bare_key, tokens
from mse.data_files.formats.table import DataTable
from mse.data_files.meaning.column_roles import Roles, named_columns
from mse.data_files.questions import Answer, QuestionError
from mse.utils.arrays import Ints
from mse.utils.formatting import first_few

# Rows that differ in one of these are not measurements of the same thing.
_INCOMPARABLE = {
    *("unit", "units", "type", "measure", "fleet", "gear", "metier", "vessel", "ship", "boat"),
    *("visit", "swept", "areaswept", "sweptarea", "duration", "quality", "validity", "performance"),
}
_MOST_OFFERED = 6


def check_pooling(roles: Roles, table: DataTable, *keys: Ints) -> None:
    """Account for each unused column that differs among rows with the same `keys`.

    Call it after every other column has been used, with the keys by which rows are pooled.
    """
    pooled = named_columns(table, list(roles.options.pool))
    groups = None
    for column in roles.unused():
        values, places = table.distinct(column)
        if len(values) < 2:
            continue
        if groups is None:
            groups = pd.DataFrame(np.transpose(keys)).groupby(list(range(len(keys)))).ngroup()
        if len(pd.unique(groups.to_numpy() * len(values) + places)) == groups.max() + 1:
            continue
        shown = first_few([quoted(each) for each in values[:50]], 4)
        if column not in pooled and {bare_key(column), *tokens(column)} & _INCOMPARABLE:
            names = [as_text(each) for each in values[:_MOST_OFFERED] if each != ""]
            raise QuestionError(
                f"{table.name}: rows of the same year differ in {quoted(column)} ({shown}).",
                *(Answer.of("to use only those rows", {("keep", column): name}) for name in names),
                Answer.of("to pool them all", {"pool": [*roles.options.pool, column]}),
            )
        roles.use(column, "not used; rows that differ in it are pooled")
        table.notes.append(f"Rows that differ only in {quoted(column)} are pooled.")
