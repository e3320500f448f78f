"""The slots of an openMSE operating model, from its workbook or its CSV files."""

import re
from collections.abc import Iterator
from pathlib import Path

from mse.data_files.formats.cells import Cells, CellValue, as_text, quoted
from mse.data_files.formats.numbers import parse_number, usual_decimal_mark
from mse.data_files.formats.options import ReadOptions
from mse.data_files.formats.source import read_cells
from mse.utils.errors import InputError

SHEETS = ("Stock", "Fleet", "Obs", "Imp", "OM")
WORKBOOKS = (".xlsx", ".xls", ".xlsb", ".ods")
# A spreadsheet's error, or digits with at most one letter, is a damaged number and not a remark.
_DAMAGED = re.compile(r"#[A-Z/0]+[!?]?|(?=.*\d)[\W\d]*[^\W\d]?[\W\d]*")
_OLD_NAMES = {"mcv": "mbiascv", "kcv": "kbiascv", "linfcv": "linfbiascv", "lenmcv": "lenmbiascv"}


def sheets_of(path: Path) -> Iterator[Cells]:
    """Yield each sheet of a workbook, each CSV file of a folder, or the one CSV file."""
    if path.is_dir():
        for file in sorted(path.iterdir()):
            is_part = any(each.lower() in file.stem.lower() for each in SHEETS)
            if is_part and file.suffix.lower() == ".csv" and file.name[0] not in ".~":
                yield read_cells(file, ReadOptions())[0]
    elif path.suffix.lower() in WORKBOOKS:
        for sheet in SHEETS:
            try:
                yield read_cells(path, ReadOptions(sheet=sheet))[0]
            except InputError as error:
                if "has no sheet" not in str(error):
                    raise
    else:
        yield read_cells(path, ReadOptions())[0]


class Slots:
    """Each slot's cells, by its name in any case. `unread` lists those that nothing asked for."""

    def __init__(self, path: Path) -> None:
        self.path, self._asked = path, set[str]()
        self._rows: dict[str, tuple[str, str, list[CellValue]]] = {}
        for cells in sheets_of(path):
            for number in range(len(cells.codes)):
                name, *values = cells.row(number)
                key = _OLD_NAMES.get(as_text(name).lower(), as_text(name).lower())
                if key and key != "slot" and not any(self._rows.get(key, ("", "", []))[2]):
                    self._rows[key] = (as_text(name), f"{cells.name}, row {number + 1}", values)
        every = (each for _, _, values in self._rows.values() for each in values)
        self._decimal = usual_decimal_mark(every)

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._rows

    def text(self, name: str) -> str:
        """Return a slot's first cell as text."""
        self._asked.add(name.lower())
        values = self._rows[name.lower()][2] if name in self else []
        return as_text(values[0]) if values else ""

    def numbers(self, name: str) -> list[float]:
        """Return a slot's numbers, up to the first blank or remark."""
        self._asked.add(name.lower())
        label, place, values = self._rows.get(name.lower(), ("", "", []))
        parsed = [parse_number(each, self._decimal) if each != "" else None for each in values]
        found = [each[0] for each in parsed[: [*parsed, None].index(None)] if each]
        after = as_text(values[len(found)]) if len(values) > len(found) else ""
        if any(parsed[len(found) :]) or _DAMAGED.fullmatch(after) or (after and not found):
            bad = quoted(values[len(found)]) if values[len(found)] != "" else "a blank"
            raise InputError(f"{place}: {label} has {bad} where a number should be.")
        return found

    def bounds(self, name: str) -> tuple[float, float] | None:
        """Return a slot's lower and upper bound, which are the same for one value."""
        if len(found := self.numbers(name)) > 2:
            label, place, _ = self._rows[name.lower()]
            raise InputError(f"{place}: {label} needs one value or two bounds, not {len(found)}.")
        return (min(found), max(found)) if found else None

    def unread(self) -> list[str]:
        """Return the slots that hold more than zeros, and were not asked for."""
        return [
            label
            for key, (label, _, values) in self._rows.items()
            if key not in self._asked and any(as_text(e) not in ("", "0") for e in values)
        ]
