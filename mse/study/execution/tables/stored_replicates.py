"""A finished run's tables as its checkpoint, so that its replicates are stored only once.

A small index says which replicates the tables hold, and keeps what they leave out.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mse.study.execution.checkpoints import read_sealed, write_sealed
from mse.study.execution.simulate_block import SCHEMAS, Block
from mse.utils.output.atomic import explained
from mse.utils.output.record import file_digest, is_plain_file

INDEX = "checkpoints/in-tables.zip"
_STORED = [name for name in SCHEMAS if name != "notes"]


def write_index(folder: Path, replicates: int, notes: Sequence[Mapping[str, Any]]) -> None:
    """Record that the folder's tables hold the first replicates, which have these notes."""
    digests = {name: file_digest(folder / f"{name}.parquet") for name in _STORED}
    record = {"replicates": replicates, "digests": digests, "notes": notes}
    write_sealed(folder / INDEX, {"index.json": json.dumps(record).encode()})


def read_tables(folder: Path, cases: Sequence[Mapping[str, Any]]) -> Block | None:
    """Return the replicates that the index vouches for, or None if it or a table has changed."""
    if (files := read_sealed(folder / INDEX)) is None:
        return None
    record = json.loads(files["index.json"])
    tables = {"notes": pa.Table.from_pylist(record["notes"], pa.schema(SCHEMAS["notes"]))}
    for name in _STORED:
        with explained(path := folder / f"{name}.parquet", "read"):
            if not is_plain_file(path) or file_digest(path) != record["digests"][name]:
                return None
            tables[name] = _as_simulated(pd.read_parquet(path), SCHEMAS[name], cases)
    return Block(tuple(range(1, record["replicates"] + 1)), tables)


def _as_simulated(
    frame: pd.DataFrame, schema: Mapping[str, Any], cases: Sequence[Mapping[str, Any]]
) -> pa.Table:
    """Return a table with positions in place of the names of its cases and strategies."""
    if not len(frame):
        return pa.schema(schema).empty_table()
    case: Any = np.zeros(len(frame), np.int32)
    if keys := list(cases[0]):
        every = pd.MultiIndex.from_tuples([tuple(each.values()) for each in cases])
        case = every.get_indexer(pd.MultiIndex.from_frame(frame[keys]))
    columns = {"case": case, **frame.drop(columns=keys)} | {"strategy": frame["strategy"].cat.codes}
    return pa.table(
        {k: pa.array(np.asarray(v), schema.get(k, pa.float64())) for k, v in columns.items()}
    )
