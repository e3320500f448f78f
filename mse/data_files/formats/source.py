"""Tell from its content what a file was saved in, and take its cells."""

import io
import os
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from mse.data_files.formats.cells import Cells, from_frame
from mse.data_files.formats.containers.delimited import read_delimited
from mse.data_files.formats.containers.excel import read_xlsx
from mse.data_files.formats.containers.other_workbooks import read_other_workbook
from mse.data_files.formats.containers.r_data import expanded, is_r_data, read_r_data
from mse.data_files.formats.options import ReadOptions
from mse.data_files.formats.programs.lowestoft import from_lowestoft
from mse.data_files.formats.programs.openmse import from_openmse
from mse.data_files.formats.programs.spict import from_observations
from mse.data_files.formats.programs.stock_synthesis import from_stock_synthesis
from mse.utils.encoding import decode, read_bytes

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"


def read_cells(source: Source, options: ReadOptions) -> list[Cells]:
    """Return the cells of a file or a DataFrame. Another program's file may hold several tables."""
    if isinstance(source, pd.DataFrame):
        return [from_frame(source, "the DataFrame")]
    name, sheet = os.fspath(source), options.sheet
    assert not isinstance(sheet, tuple), "each sheet of a list is read apart"
    content = expanded(read_bytes(Path(source)), name)
    if is_r_data(content):
        return read_r_data(content, name, sheet)
    if content.startswith((_OLD_EXCEL, _ZIP)):
        is_xlsx = content.startswith(_ZIP) and not _has_member(
            content, "content.xml", "xl/workbook.bin"
        )
        cells = (read_xlsx if is_xlsx else read_other_workbook)(content, name, sheet)
    else:
        text, encoding = decode(content, name, options.encoding)
        if tables := from_stock_synthesis(text, name) or from_lowestoft(text, name):
            return tables
        cells = read_delimited(text, encoding, name, options)
    return from_openmse(cells) or from_observations(cells) or [cells]


def _has_member(content: bytes, *names: str) -> bool:
    with suppress(Exception), zipfile.ZipFile(io.BytesIO(content)) as archive:
        return bool(set(names).intersection(archive.namelist()))
    return False  # the damage is reported when it is read
