"""Gather blocks of rows into one DataFrame, in little more memory than it takes itself."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

_ORDER = ("case", "strategy", "replicate")


class GrowingTable:
    """Each block is copied in as it comes, so that it can be freed. Text is kept as codes."""

    def __init__(self) -> None:
        self._rows = 0
        self._columns: dict[str, Any] = {}
        self._texts: dict[str, dict[str, int]] = {}
        self._places: dict[str, tuple[int, int]] = {}

    def add(self, table: pa.Table, first_replicate: int, blocks_to_come: float) -> None:
        """Append some rows. A column of numbers that they or others lack is NaN there."""
        start, self._rows = self._rows, self._rows + len(table)
        # Memory is only taken as it is written, so there is no harm in reserving plenty.
        room = self._rows + int(1.5 * blocks_to_come * len(table))
        for position, name in enumerate(table.column_names):
            place = (first_replicate, position)
            self._places[name] = min(self._places.get(name, place), place)
            values = self._values(name, table[name])
            held = self._columns.get(name)
            if held is None or len(held) < self._rows:
                self._columns[name] = np.empty(room, values.dtype)
                if start:
                    self._columns[name][:start] = np.nan if held is None else held[:start]
            self._columns[name][start : self._rows] = values
        for name in self._columns.keys() - set(table.column_names) if len(table) else ():
            if len(self._columns[name]) < self._rows:
                self._columns[name] = np.resize(self._columns[name], room)
            self._columns[name][start : self._rows] = np.nan

    def _values(self, name: str, column: Any) -> Any:
        if not pa.types.is_string(column.type):
            return column.to_numpy()
        encoded, known = (
            column.combine_chunks().dictionary_encode(),
            self._texts.setdefault(name, {}),
        )
        codes = [known.setdefault(each, len(known)) for each in encoded.dictionary.to_pylist()]
        return np.array([*codes, -1], np.int32)[encoded.indices.fill_null(-1).to_numpy()]

    def frame(self) -> pd.DataFrame:
        """Return the rows by case, strategy and replicate, and give up the table's own memory."""
        order = np.lexsort([self._columns[name][: self._rows] for name in reversed(_ORDER)])
        columns = {}
        for name in sorted(self._places, key=self._places.__getitem__):
            columns[name] = self._columns.pop(name)[order]
            if (texts := self._texts.get(name)) is not None:
                coded = pd.Categorical.from_codes(columns[name], pd.Index(list(texts), dtype=str))
                columns[name] = coded.reorder_categories(coded.categories.sort_values())
        return pd.DataFrame(columns, copy=False)
