"""What the name of a file or a sheet says that it holds."""

import re

from mse.data_files.formats.table import DataTable
from mse.data_files.meaning.vocabulary import series_headings as headings
from mse.data_files.meaning.vocabulary.series_headings import words_of


def file_title(table: DataTable) -> str:
    """Return a table's sheet, or else its file's name without its folder or ending."""
    sheet = re.search(r'"(.*)"$', table.name)
    return sheet[1] if sheet else re.sub(r"^.*[/\\]|\.\w+$", "", table.name)


def titled_as(table: DataTable) -> str | None:
    """Return "catch" or "index" if the name of a file or sheet says that it holds only that."""
    words = set(words_of(file_title(table)))
    catch = any(headings.catch_part(word) in ("catch", "landings") for word in words)
    index = bool(words & (headings.INDEX - {"survey"}))
    other = words & (headings.EFFORT | headings.ERRORS | {"length", "lengths", "age", "rate"})
    return None if other or catch == index else "catch" if catch else "index"
