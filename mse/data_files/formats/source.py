"""Tell from its content what a file was saved in, and take its cells."""

import os
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from mse.data_files.formats.cells import Cells, from_frame
from mse.data_files.formats.delimited import read_delimited
from mse.data_files.formats.excel import read_workbook
from mse.data_files.formats.options import ReadOptions
from mse.utils.encoding import read_bytes
from mse.utils.errors import InputError, OptionError

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"


def read_cells(source: Source, options: ReadOptions) -> Cells:
    """Return the cells of a file or a DataFrame."""
    if isinstance(source, pd.DataFrame):
        return from_frame(source, "the DataFrame")
    name, content = os.fspath(source), read_bytes(Path(source))
    if content.startswith(_OLD_EXCEL):
        raise InputError(
            f"{name}: is an old Excel workbook (xls), or has a password. Save it as xlsx or CSV, "
            "with no password."
        )
    if not content.startswith(_ZIP):
        return read_delimited(content, name, options.decimal_mark)
    if isinstance(options.sheet, tuple):
        raise OptionError("sheet", "must be one sheet here, not a list.")
    return read_workbook(content, name, options.sheet)
