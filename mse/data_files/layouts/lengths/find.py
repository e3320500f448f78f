"""Tell which layout a table of lengths has."""

import re

from mse.data_files.formats.headers import header_year
from mse.data_files.layouts.lengths.long import one_column
from mse.data_files.layouts.lengths.records import LengthRecords
from mse.data_files.layouts.lengths.wide import class_columns, header_class, sample_columns
from mse.data_files.layouts.table_contents import TableContents


def find_lengths(contents: TableContents) -> LengthRecords | None:
    """Return the lengths in a table, or None if it is not a table of lengths."""
    table, roles = contents.table, contents.roles
    by_year = [each for each in roles.free() if header_year(table.headings[each])]
    has_lengths = roles.has("length") or (roles.has("lower") and not _is_yearly(contents))
    classes = {each: c for each in roles.free() if (c := header_class(table.headings[each]))}
    if len(classes) > max(2, len(by_year)) and not has_lengths and contents.year_column():
        return class_columns(contents, classes)
    if by_year and not roles.has("count") and (has_lengths or not roles.has("year")):
        return sample_columns(contents, by_year)
    if has_lengths:
        return one_column(contents)
    if _is_yearly(contents) or roles.has("year"):
        return None
    # R calls columns that had no names V1, V2, ..., or x; pandas calls them 0, 1, ...
    nameless = [c for c in table.headers if re.fullmatch(r"[VXx]?\d{0,2}", table.headings[c])]
    return sample_columns(contents, nameless) if len(nameless) == len(table.headers) else None


def _is_yearly(contents: TableContents) -> bool:
    return any(map(contents.roles.has, ("mean_length", "catch", "landings", "effort", "index")))
