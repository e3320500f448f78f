"""Finished blocks of work as files, each written whole or not at all. Nothing is pickled."""

import json
import zipfile
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mse.simulation.conditioning.length_likelihood import LengthFit
from mse.simulation.conditioning.stock_reduction import Candidate
from mse.study.execution.condition_study import CandidateBlock
from mse.study.execution.simulate_block import SCHEMAS, Block
from mse.utils.files import replacing

DAMAGE = (
    zipfile.BadZipFile,
    KeyError,
    ValueError,
    TypeError,
    EOFError,
    OSError,
    NotImplementedError,
)
_PACKED = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)


def write_block(path: Path, block: Block | CandidateBlock) -> None:
    """Write a block as a zip file, whose checksums show any later damage."""
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr("numbers.json", json.dumps(block.replicates))
        if isinstance(block, CandidateBlock):
            pools = {name: list(map(attrs.asdict, each)) for name, each in block.pools.items()}
            text = json.dumps(pools, default=np.ndarray.tolist)
            archive.writestr("pools.json", text, zipfile.ZIP_DEFLATED)
            return
        for name, table in block.tables.items():
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, table.schema, options=_PACKED) as writer:
                writer.write_table(table)
            archive.writestr(f"{name}.arrows", sink.getvalue().to_pybytes())


def read_block(path: Path, wanted: set[int]) -> Block | CandidateBlock | None:
    """Return what a file holds of the wanted replicates or draws, if anything."""
    with zipfile.ZipFile(path) as archive:
        held = json.loads(archive.read("numbers.json"))
        numbers = tuple(each for each in held if each in wanted)
        if not numbers:
            return None
        if "pools.json" in archive.namelist():
            pools = json.loads(archive.read("pools.json")).items()
            return CandidateBlock(
                numbers, {k: [_candidate(c) for c in v if c["draw"] in wanted] for k, v in pools}
            )
        tables = {n: pa.ipc.open_stream(archive.read(f"{n}.arrows")).read_all() for n in SCHEMAS}
    if len(numbers) < len(held):
        kept = pc.field("replicate").isin(numbers)
        tables = {name: table.filter(kept) for name, table in tables.items()}
    return Block(numbers, tables)


def _candidate(record: dict[str, Any]) -> Candidate:
    fit = record["lengths"]
    lengths = LengthFit(fit["log_likelihood"], np.array(fit["means"]), np.array(fit["shares"]))
    record |= {"biomass": np.array(record["biomass"]), "lengths": lengths}
    return Candidate(**record)
