"""Keep only the rows that the settings choose."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from mse.data_files.formats.cells import as_text, label_key, quoted
from mse.data_files.formats.table import DataTable
from mse.data_files.meaning.column_roles import as_list, named_columns
from mse.utils.errors import OptionError, suggest


def _loose(value: object) -> str:
    text = as_text(value) if isinstance(value, float) else str(value)
    return re.sub(r"^(-?\d+)\.0+$", r"\1", label_key(text))


def kept_rows(table: DataTable, keep: Mapping[str, Any]) -> DataTable:
    """Return the rows that have one of the wanted values in each named column that is there."""
    for name, wanted in keep.items():
        for column in named_columns(table, name):
            values, places = table.distinct(column)
            held = [_loose(each) for each in values]
            if not as_list(wanted):
                raise OptionError(f"keep.{name}", "is an empty list. Give the values to keep.")
            for each in as_list(wanted):
                if _loose(each) not in held:
                    known = suggest(str(each), map(as_text, values[:30]))
                    raise OptionError(
                        f"keep.{name}", f'no row of {table.name} has "{each}". {known}'
                    )
            chosen = np.isin(held, [_loose(each) for each in as_list(wanted)])[places]
            shown = " or ".join(quoted(str(each)) for each in as_list(wanted))
            table = table.without(~chosen, f"{quoted(column)} is not {shown}")
    return table
