"""Open each file with its own settings."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

import attrs

from mse.data_files.formats.options import ReadOptions
from mse.data_files.formats.table import DataTable, Source, read_table
from mse.data_files.meaning.column_roles import named_columns
from mse.data_files.meaning.row_selection import kept_rows
from mse.data_files.questions import settings_under
from mse.utils.errors import InputError, OptionError, suggest
from mse.utils.parsing import as_table, build, refuse_unknown, within


@attrs.frozen(eq=False)
class OpenTable:
    """A table, the settings that apply to it, and the keys under which its own are given."""

    table: DataTable
    options: ReadOptions
    keys: tuple[str, ...]

    def own_settings(self) -> AbstractContextManager[None]:
        """Return a context in which messages offer settings for this file alone."""
        return settings_under(*self.keys)


def open_tables(sources: Sequence[Source], options: ReadOptions) -> list[OpenTable]:
    """Return the table of each file or chosen sheet, with only the rows to `keep`."""
    if not sources:
        raise InputError("There are no data. Give a CSV or xlsx file.")
    _refuse_repeats(sources)
    names = _names(sources)
    refuse_unknown(options.file or {}, {name for each in names for name in each}, "file")
    opened = []
    for number, (source, known_as) in enumerate(zip(sources, names, strict=True), 1):
        own = _options_of(known_as, options)
        keys = ("file", known_as[0]) if len(sources) > 1 or own is not options else ()
        with settings_under(*keys):
            for table in _sheets(source, own):
                if hasattr(source, "columns") and len(sources) > 1:
                    table = attrs.evolve(table, name=f"DataFrame {number}")
                opened.append(OpenTable(kept_rows(table, own.keep or {}), own, keys))
    _refuse_absent_columns(opened)
    return opened


def _refuse_repeats(sources: Sequence[Source]) -> None:
    seen = set()
    for source in sources:
        is_file = not hasattr(source, "columns")
        identity = Path(str(source)).absolute() if is_file else id(source)
        if identity in seen:
            raise InputError(
                f"{source if is_file else 'A DataFrame'}: is given twice. Give it once."
            )
        seen.add(identity)


def _names(sources: Sequence[Source]) -> list[list[str]]:
    """Return what names each source and no other: its stem, its file name, its path, its number."""
    paths = [None if hasattr(each, "columns") else Path(str(each)) for each in sources]
    every = [
        list(dict.fromkeys([*((path.stem, path.name, str(path)) if path else ()), str(number)]))
        for number, path in enumerate(paths, 1)
    ]
    return [[name for name in own if sum(name in each for each in every) == 1] for own in every]


def _options_of(names: list[str], shared: ReadOptions) -> ReadOptions:
    """Return the shared settings, with any that are given for one file laid over them."""
    options = shared
    for name in (name for name in names if name in (shared.file or {})):
        place = f"file.{name}"
        given = as_table((shared.file or {})[name], place)
        refuse_unknown(given, attrs.fields_dict(ReadOptions).keys() - {"file"}, place)
        own = build(ReadOptions, given, place)
        changes = {key: getattr(own, key) for key in given}
        for key, value in changes.items():
            if isinstance(value, dict):
                changes[key] = (getattr(options, key) or {}) | value
        options = within(place, lambda: attrs.evolve(options, **changes))  # noqa: B023
    return options


def _sheets(source: Source, options: ReadOptions) -> Iterator[DataTable]:
    sheets = options.sheet if isinstance(options.sheet, tuple) else (options.sheet,)
    for sheet in dict.fromkeys(sheets or [None]):
        table = read_table(source, attrs.evolve(options, sheet=sheet))
        yield table
        if table.form != "workbook":
            break


def _refuse_absent_columns(opened: list[OpenTable]) -> None:
    """Refuse a setting that names a column which none of the tables that it applies to has."""
    found: dict[tuple[str, str | int], list[DataTable]] = {}
    for each in opened:
        for key, name in each.options.named_columns():
            found.setdefault((key, name), []).append(each.table)
    for (key, name), tables in found.items():
        if not any(named_columns(table, name) for table in tables):
            headers = suggest(str(name), {each for table in tables for each in table.headers})
            raise OptionError(key, f'there is no column "{name}". {headers}')
