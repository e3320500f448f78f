"""The headings and words that say whether a place is closed to fishing."""

import numpy as np

from mse.data_files.formats.cells import as_text
from mse.data_files.formats.headers import bare_key, tokens
from mse.data_files.formats.table import DataTable
from mse.utils.arrays import Floats

# Under these headings, yes means closed.
_CLOSED_HEADINGS = {"closed", "isclosed", "closedtofishing", "closure", "prot", "protected"}
_CLOSED_HEADINGS |= {"isprotected", "protection", "reserve", "inreserve", "mpa", "notake", "inside"}
# Under these, only a word such as "reserve" or "open" tells.
_PLACE_HEADINGS = {"area", "areaname", "zone", "status", "management", "protectionstatus"}
_YES_NO = dict.fromkeys(("yes", "y", "true", "t", "1", "wahr", "vrai", "oui", "ja", "si"), 1.0)
_YES_NO |= dict.fromkeys(("no", "n", "false", "f", "0", "falsch", "faux", "non", "nein"), 0.0)
_PLACES = dict.fromkeys(("closed", "reserve", "protected", "inside", "in", "notake", "mpa"), 1.0)
_PLACES |= dict.fromkeys(("unfished", "marinereserve", "insidereserve", "closedarea"), 1.0)
_PLACES |= dict.fromkeys(("open", "rest", "unprotected", "outside", "out", "fished"), 0.0)
_PLACES |= dict.fromkeys(("nonreserve", "outsidereserve", "openarea"), 0.0)


def closed_flags(table: DataTable, column: str, yes_no: bool = True) -> Floats:
    """Return 1 for each row that is closed, 0 for each that is open, and NaN for any other."""
    values, places = table.distinct(column)
    meanings = _PLACES | (_YES_NO if yes_no else {})
    texts = [as_text(each) for each in values]
    # As numbers are compared by their digits, 1.0 and 1,00 lose their decimals first.
    words = [tokens(t[0] if t[1:2] in (".", ",") and not t[2:].strip("0") else t) for t in texts]
    return np.array([meanings.get("".join(each), np.nan) for each in words], np.float64)[places]


def protection_column(table: DataTable, columns: list[str]) -> str | None:
    """Return the one of some columns that says where fishing is closed, if any does."""
    filled = [each for each in columns if table.filled(each).any()]
    found = [each for each in filled if bare_key(each) in _CLOSED_HEADINGS]
    found.sort(key=lambda each: (np.isnan(closed_flags(table, each)).any(), bare_key(each)))
    found += [
        each
        for each in filled
        if bare_key(each) in _PLACE_HEADINGS and np.isfinite(closed_flags(table, each, False)).all()
    ]
    return found[0] if found else None
