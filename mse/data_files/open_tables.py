"""Open each file with its own settings."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import attrs

from mse.data_files.roles import named_columns
from mse.data_files.row_selection import kept_rows
from mse.data_files.series.long_form import spread_variables, years_down
from mse.file_formats.options import ReadOptions
from mse.file_formats.questions import settings_under
from mse.file_formats.table import DataTable, Source, read_tables
from mse.utils.errors import InputError, OptionError, suggest
from mse.utils.parsing import Table, build, members, option_types, refuse_unknown, within

_OWN_KEYS = [key for key in option_types(ReadOptions) if key != "file"]
_TEXT_FILES = (".csv", ".tsv", ".txt")
_TABLES = [
    key for key, kind in option_types(ReadOptions).items() if dict[str, Any] in members(kind)
]


@attrs.frozen(eq=False)
class OpenTable:
    """A table, the settings that apply to it, and the keys under which its own are given.

    `own` names the settings that were given for this table alone.
    """

    table: DataTable
    options: ReadOptions
    keys: tuple[str, ...]
    own: frozenset[str] = frozenset()

    def own_settings(self) -> AbstractContextManager[None]:
        """Return a context in which messages offer settings for this file alone."""
        return settings_under(*self.keys)

    @property
    def length_unit(self) -> str | None:
        """Return the unit of length that is stated for this table alone."""
        return self.options.length_unit if "length_unit" in self.own else None


@attrs.frozen(eq=False)
class PlannedTable:
    """A file or one of its sheets, with its settings, before it is read."""

    source: Source
    name: str
    options: ReadOptions
    keys: tuple[str, ...]
    own: frozenset[str]

    def open(self, choose_rows: bool = True) -> list[OpenTable]:
        """Read the file's tables, with only the rows that the settings choose."""
        opened = []
        with settings_under(*self.keys):
            for table in read_tables(self.source, self.options):
                if hasattr(self.source, "columns"):
                    table = attrs.evolve(table, name=self.name)
                if choose_rows:
                    table = kept_rows(years_down(table, self.options), self.options.keep or {})
                    table = spread_variables(table, self.options)
                opened.append(OpenTable(table, self.options, self.keys, self.own))
        return opened


def open_tables(sources: Sequence[Source], options: ReadOptions) -> list[OpenTable]:
    """Return the table of each file or chosen sheet, with only the rows to `keep`."""
    opened: dict[str, OpenTable] = {}
    for planned in plan_tables(sources, options):
        for each in planned.open():
            # A list of sheets for all files gives the same table again for a file that has none.
            opened.setdefault(each.table.name, each)
    refuse_absent_columns(list(opened.values()))
    return list(opened.values())


def plan_tables(sources: Sequence[Source], options: ReadOptions) -> list[PlannedTable]:
    """Return what is to be read, and with which settings."""
    if not sources:
        raise InputError("There are no data. Give a CSV or xlsx file.")
    _refuse_repeats(sources)
    given, names = by_file(options.file or {}), file_names(sources)
    planned, known = [], {name for each in names for name in each}
    for number, (source, known_as) in enumerate(zip(sources, names, strict=True), 1):
        own, keys = _laid_over(options, given, known_as)
        under: tuple[str, ...] = ("file", known_as[0]) if len(sources) > 1 or keys else ()
        frame = f"DataFrame {number}" if len(sources) > 1 else "the DataFrame"
        label = frame if hasattr(source, "columns") else str(source)
        has_no_sheets = hasattr(source, "columns") or Path(label).suffix.lower() in _TEXT_FILES
        if has_no_sheets and isinstance(own.sheet, tuple):
            own = attrs.evolve(own, sheet=own.sheet[0] if own.sheet else None)
        if not isinstance(own.sheet, tuple):
            planned.append(PlannedTable(source, label, own, under, keys))
            continue
        for sheet in dict.fromkeys(own.sheet or [None]):
            as_sheet = [f"{name}.{sheet}" for name in known_as]
            known.update(as_sheet)
            its_own, more = _laid_over(attrs.evolve(own, sheet=sheet), given, as_sheet)
            under = ("file", known_as[0], str(sheet)) if len(own.sheet) > 1 else under
            planned.append(PlannedTable(source, label, its_own, under, keys | more))
    for name in sorted(given.keys() - known):
        stem, _, key = name.rpartition(".")
        if stem in known:
            refuse_unknown({key: None}, _OWN_KEYS, f"file.{stem}")
        valid = suggest(name, [each[0] for each in names])
        raise OptionError("file", f'none of the files is called "{name}". {valid}')
    return planned


def by_file(settings: Mapping[str, Any]) -> dict[str, Table]:
    """Return each file's settings by its name, which may have been split at its full stops."""

    def walk(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[tuple[str, Table]]:
        for key, value in table.items():
            if path and key in _OWN_KEYS and not _is_part_of_name(key, value):
                yield ".".join(path), {key: value}
            elif isinstance(value, Mapping):
                yield from walk(value, (*path, str(key)))
            elif path:
                refuse_unknown({key: value}, _OWN_KEYS, ".".join(("file", *path)))
            elif value is not False:
                problem = "needs the file's name and a setting, as in file.catch.decimal."
                raise OptionError(f"file.{key}", problem)

    found: dict[str, Table] = {}
    for name, setting in walk(settings, ()):
        found[name] = _merged(found.get(name, {}), setting)
    return found


def _is_part_of_name(key: str, value: object) -> bool:
    """Tell part of a name, as in file.catch.year.csv.decimal, from the setting of that name."""
    return isinstance(value, Mapping) and key not in _TABLES


def without_files(
    settings: Mapping[str, Any], usual: Sequence[Source], given: Sequence[Source]
) -> dict[str, Table]:
    """Return each file's settings, less those of the usual files that were not given."""
    before, now = ({n for each in file_names(files) for n in each} for files in (usual, given))
    names = {name: {name, name.rpartition(".")[0]} for name in by_file(settings)}
    absent = {name for name, each in names.items() if each & before and not each & now}
    # A file that is new in the place of one that had settings may well need them.
    if absent and not all(set(each[:-1]) & before for each in file_names(given)):
        raise OptionError(
            f"file.{min(absent)}",
            "is set for a file that was not given, and may be meant for one that was. Give that "
            "file the same name, or set this to false.",
        )
    return {name: own for name, own in by_file(settings).items() if name not in absent}


def file_names(sources: Sequence[Source]) -> list[list[str]]:
    """Return what names each source and no other: the ends of its path, and its number."""
    every = []
    for source in sources:
        path = Path() if hasattr(source, "columns") else Path(str(source)).absolute()
        ends = [Path(*path.parts[-count:]) for count in range(1, len(path.parts) + 1)]
        names = [each for end in ends for each in (end.parent / end.stem, end)]
        every.append([*(each.as_posix() for each in names), *([str(source)] if names else ())])
    taken = [name for each in every for name in set(each)]
    return [
        [name for name in dict.fromkeys(own) if taken.count(name) == 1]
        + [name for name in (str(number), f"table-{number}") if name not in taken][:1]
        for number, own in enumerate(every, 1)
    ]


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


def _merged(under: Table, over: Table) -> Table:
    """Lay settings over others. Those that are tables merge key by key."""
    both = [k for k in over if isinstance(over[k], dict) and isinstance(under.get(k), dict)]
    return under | over | {key: under[key] | over[key] for key in both}


def _laid_over(
    options: ReadOptions, given: dict[str, Table], names: list[str]
) -> tuple[ReadOptions, frozenset[str]]:
    """Return the settings with those under any of some names laid over them, and their keys."""
    keys: set[str] = set()
    for name in (name for name in given if name in names):
        own = build(ReadOptions, given[name], f"file.{name}")
        changes = {key: getattr(own, key) for key in given[name]}
        merged = _merged({key: getattr(options, key) for key in changes}, changes)
        options = within(f"file.{name}", lambda: attrs.evolve(options, **merged))  # noqa: B023
        keys |= changes.keys()
    return options, frozenset(keys)


def refuse_absent_columns(opened: list[OpenTable]) -> None:
    """Refuse a setting that names a column which none of the tables that it applies to has."""
    found: dict[tuple[str, str | int], list[DataTable]] = {}
    for each in opened:
        for key, name in each.options.named_columns():
            found.setdefault((key, name), []).append(each.table)
    for (key, name), tables in found.items():
        if not any(named_columns(table, name) for table in tables):
            headers = suggest(str(name), {each for table in tables for each in table.headers})
            where = f" in {tables[0].name}" if len(tables) < len(opened) else ""
            raise OptionError(key, f'there is no column "{name}"{where}. {headers}')
