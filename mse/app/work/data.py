"""Read the user's files, as their answers and settings say."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import attrs

from mse.analysis.assessment_inputs import shipped_examples
from mse.app.work.fields import Field, option_fields, read_fields, within_place
from mse.app.work.folder import Choices, inside, keep_file
from mse.core.data import Data
from mse.data_files.describe import FileCheck, check_files
from mse.data_files.read_data import LoadedData, read_data
from mse.file_formats.options import ReadOptions
from mse.file_formats.questions import PossibleAnswer
from mse.scenario.merging import nested
from mse.scenario.reader import read_toml
from mse.utils.errors import InputError
from mse.utils.files import read_bytes
from mse.utils.parsing import Table, build
from mse.utils.terminal import quoted

READER_FIELDS = tuple(option_fields(ReadOptions, "reader"))
SPECIES = "reader-species"


@attrs.frozen(eq=False)
class FileReading:
    """How the files were read. `loaded` is None if there are none, or they have `problems`."""

    files: tuple[str, ...]
    settings: Table
    check: FileCheck
    loaded: LoadedData | None = None
    species: str = ""
    stamps: object = None

    @property
    def identity(self) -> str:
        """A text that changes with the files, and with how they are read."""
        return repr((self.files, self.stamps, self.settings, self.species))

    @property
    def data(self) -> Data | None:
        """The chosen species' data."""
        return self.loaded.stocks[self.species] if self.loaded else None

    @property
    def species_field(self) -> Field | None:
        """A menu of the files' species, if they hold several."""
        names = list(self.loaded.stocks) if self.loaded else []
        if len(names) < 2:
            return None
        choices = tuple((each, each) for each in names)
        return Field(SPECIES, "Species in the files", choices=choices, first=names[0])

    def refuse_problems(self) -> None:
        """Stop later work on files that could not be read."""
        if self.check.problems:
            raise InputError("The files cannot be used yet. See the Data screen.")


def stamps_of(files: Iterable[str]) -> tuple[tuple[int, int], ...]:
    """Return what changes when a file is edited."""
    found = (Path(each).stat() for each in files if Path(each).is_file())
    return tuple((each.st_mtime_ns, each.st_size) for each in found)


def read(choices: Choices, stamps: object = None) -> FileReading:
    """Return the files as `mse check` reads them."""
    settings = {key: each for answer in choices.answers for key, each in answer.settings.items()}
    settings |= within_place(read_fields(READER_FIELDS, choices.values), "reader")
    if not choices.files:
        return FileReading((), {}, FileCheck([], [], []))
    check = FileCheck([], [], [])
    try:
        paths = [inside(Path(each)) for each in choices.files]
        options = build(ReadOptions, nested(settings), "")
        check = check_files(paths, options)
        if not check.problems:
            found = FileReading(choices.files, settings, check, loaded := read_data(paths, options))
            menu = found.species_field
            name = menu.text(choices.values) if menu else next(iter(loaded.stocks))
            return attrs.evolve(found, species=name, stamps=stamps)
    except InputError as error:
        check.problems.append(error)
    return FileReading(choices.files, settings, check)


def with_files(choices: Choices, files: Mapping[str, bytes]) -> Choices:
    """Keep some files and use them, each in the place of any that has its name."""
    paths = {Path(each).name: each for each in choices.files}
    for name, content in files.items():
        path = keep_file(name, content)
        paths[Path(path).name] = path
    return with_only(choices, paths.values())


def with_only(choices: Choices, files: Iterable[str]) -> Choices:
    """Use these files. Answers are kept only while every file that they were about is."""
    files = tuple(files)
    answers = choices.answers if set(files) >= set(choices.files) else ()
    return attrs.evolve(choices, files=files, answers=answers)


def examples() -> dict[str, str]:
    """Return each shipped example's title, by name."""
    return {name: read_toml(path, name)["title"] for name, path in shipped_examples().items()}


def with_example(choices: Choices, name: str) -> Choices:
    """Add a shipped example's files, and choose its species."""
    path = shipped_examples()[name]
    table = read_toml(path, name)
    choices = with_files(choices, {e: read_bytes(path.with_name(e)) for e in table["files"]})
    return choices.setting({"stock.species": table["species"]} if "species" in table else {})


def command(*words: object, settings: Mapping[str, object] = {}) -> str:
    """Return an `mse` command as it is typed."""
    return " ".join(["mse", *map(quoted, words), PossibleAnswer("", dict(settings)).flags]).strip()
