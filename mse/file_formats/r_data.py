"""R's rds and RData files: data frames, matrices, named vectors and SPiCT's list of inputs."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mse.file_formats.cells import Cells, from_frame
from mse.file_formats.headers import FIRST_YEAR
from mse.file_formats.options import LAST_YEAR
from mse.file_formats.spict import from_inputs
from mse.file_formats.workbooks import chosen_sheet, most_expanded, refusing_damage
from mse.utils.errors import InputError

# The first bytes of each kind of compression, of an RData file, and of an rds file.
_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_WORKSPACES = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n")
_OBJECTS = (b"X\n\0\0\0", b"A\n2\n", b"A\n3\n")
_DAMAGED = "is damaged, or holds what only R can open. In R, save the table with write.csv."


def expanded(content: bytes, name: str) -> bytes:
    """Return a file's content, out of any compression that R uses."""
    for mark, opener in _OPENERS.items():
        if content.startswith(mark):
            with refusing_damage(name, "is damaged."), opener(io.BytesIO(content)) as file:
                whole: bytes = file.read(most_expanded(content) + 1)
            if len(whole) > most_expanded(content):
                raise InputError(
                    f"{name}: would expand to over {len(whole) / 1e6:,.0f} MB, which is too much "
                    "to open safely. Save the table alone as CSV."
                )
            return whole
    return content


def is_r_data(content: bytes) -> bool:
    """Return whether expanded content is one of R's files."""
    return content.startswith((*_WORKSPACES, *_OBJECTS))


def read_r_data(content: bytes, name: str, wanted: str | int | None) -> list[Cells]:
    """Return the cells of the object asked for, or of the only table."""
    with refusing_damage(name, _DAMAGED), warnings.catch_warnings():
        # The library warns of each class that it leaves as a plain list or vector.
        warnings.simplefilter("ignore")
        objects = _converted(content)
        if not content.startswith(_WORKSPACES):
            objects = {"": objects}  # an rds file holds one object, with no name
        tables = _tables(objects)
        if not tables:
            raise InputError(f"{name}: holds no data frame or matrix. In R, save one.")
        # Each table is chosen among as a visible sheet that holds numbers would be.
        visible = dict.fromkeys(tables, True)
        title, _ = chosen_sheet(name, visible, lambda _: [[1]], wanted, "object")
        place = f'{name}, object "{title}"' if len(tables) > 1 else name
        table = tables[title]
        if isinstance(table, Mapping):
            return from_inputs(table, place)
        return [from_frame(table, place)]


def _converted(content: bytes) -> Any:
    """Return a file's R objects as Python's, with their dates and times."""
    from rdata import conversion, parser

    def dates(days: Any, _: Any) -> Any:
        return pd.to_datetime(np.ma.filled(np.ma.asarray(days, float), np.nan), unit="D").to_numpy()

    def times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
        moments = pd.to_datetime(np.asarray(seconds, float), unit="s", utc=True)
        zone = str(next(iter(attributes.get("tzone", ())), ""))
        return moments.tz_convert(zone or "UTC").tz_localize(None).to_numpy()

    classes = {**conversion.DEFAULT_CLASS_MAP, "Date": dates, "POSIXct": times}
    extension = ".rda" if content.startswith(_WORKSPACES) else ".rds"
    parsed = parser.parse_data(content, extension=extension)
    return conversion.convert(parsed, constructor_dict=classes, default_encoding="utf-8")


def _tables(objects: Mapping[str, Any], within: str = "") -> dict[str, Any]:
    """Return the tables among some objects, and in their lists, by name."""
    tables: dict[str, Any] = {}
    for name, value in objects.items():
        title = "$".join(part for part in (within, str(name)) if part)
        if not isinstance(value, Mapping):
            frame = _as_frame(value)
            if frame is not None:
                tables[title] = frame
        elif "obsC" in value:  # SPiCT's list of inputs
            tables[title] = value
        else:
            tables.update(_tables(value, title))
    return tables


def _as_frame(value: Any) -> pd.DataFrame | None:
    """Return a data frame, a matrix or a vector as a DataFrame; None for anything else."""
    if isinstance(value, pd.DataFrame):
        # Row numbers that are left from a subset are no data; years as row names are.
        is_numbered = pd.api.types.is_integer_dtype(value.index)
        if is_numbered and not FIRST_YEAR < value.index.min() < LAST_YEAR:
            return value.reset_index(drop=True)
        return value
    if isinstance(value, pd.Series):
        return value.to_frame("value")
    if np.ndim(value) not in (1, 2) or np.size(value) < 2 or not hasattr(value, "dtype"):
        return None
    frame = pd.DataFrame(value.to_pandas() if hasattr(value, "to_pandas") else value)
    # The library calls dimensions that have no names dim_0 and dim_1.
    if str(frame.index.name).startswith("dim_"):
        return frame.rename_axis(index=None)
    return frame
