"""What all kinds of workbook share: size limits, the choice of a sheet, and merged cells."""

import io
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import attrs

from mse.data_files.formats.cells import Cells, as_text, quoted
from mse.data_files.formats.headers import ALIASES, bare_key, header_year, is_known
from mse.data_files.questions import Answer, QuestionError
from mse.utils.errors import InputError, suggest
from mse.utils.formatting import listed

MAX_EXPANDED_BYTES = 500_000_000
# Real sheets shrink about tenfold. Small ones may shrink more, and do no harm.
MAX_EXPANSION, HARMLESS_BYTES = 200, 20_000_000
# A number under one of these headings names its rows. Any other is an amount, and counts once.
_LABELS = {
    *(name for role in ("year", "species", "source", "fleet") for name in ALIASES[role]),
    *(name for role in ("sampling_unit", "length", "lower", "upper") for name in ALIASES[role]),
    *("stratum", "site", "station", "transect", "month", "quarter", "vessel", "visit", "zone"),
}


def most_expanded(content: bytes) -> int:
    """Return the size to which a compressed file may expand."""
    return min(MAX_EXPANDED_BYTES, max(HARMLESS_BYTES, MAX_EXPANSION * len(content)))


def check_archive(content: bytes, name: str) -> None:
    """Refuse a zip file that would expand too far."""
    # zipfile never gives more of a member than its stated size, so the sizes can be trusted.
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > most_expanded(content):
        raise InputError(
            f"{name}: would expand from {len(content) / 1e6:,.1f} MB to {size / 1e6:,.0f} MB, "
            "which is too much to open safely. Save the table alone as CSV."
        )


@contextmanager
def refusing_damage(name: str, problem: str) -> Iterator[None]:
    """Turn a library's error into a refusal, since a damaged file can raise nearly anything."""
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in a compiled library is no Exception
        raise InputError(f"{name}: {problem} ({type(error).__name__})") from None


def chosen_sheet(
    name: str,
    visible: Mapping[str, bool],
    top_rows: Callable[[str], Iterable[Iterable[Any]]],
    sheet: str | int | None,
    noun: str = "sheet",
) -> tuple[str, tuple[str, ...]]:
    """Return the sheet asked for, or the only one that shows numbers, and any notes."""
    titles, shown = list(visible), [title for title, is_shown in visible.items() if is_shown]

    def question(problem: str, choices: list[str], *more: Answer) -> InputError:
        answers = [Answer.of("to read that one", {"sheet": each}) for each in choices[:8]]
        return QuestionError(f"{name}: {problem}", *answers, *more)

    def has_numbers(title: str) -> bool:
        cells = (str(value) for row in top_rows(title) for value in row)
        return any(each.replace(",", "").replace(".", "").isdigit() for each in cells)

    if sheet is not None:
        for title in titles:
            if title.strip().lower() == str(sheet).strip().lower():
                return title, ()
        if not (isinstance(sheet, int) and 1 <= sheet <= len(titles)):
            raise InputError(f'{name}: has no {noun} "{sheet}". {suggest(str(sheet), titles)}')
        if shown[sheet - 1 : sheet] not in ([], [titles[sheet - 1]]):
            problem = f"has hidden sheets, so sheet {sheet} could be either of two."
            raise question(problem, [shown[sheet - 1], titles[sheet - 1]])
        return titles[sheet - 1], ()
    if len(titles) == 1:
        return titles[0], ()
    filled = list(filter(has_numbers, shown))
    hidden = [each for each in titles if each not in shown]
    if len(filled) > 1:
        every = Answer.of("to read them all", {"sheet": filled})
        raise question(f"has data on the {noun}s {', '.join(filled)}.", filled, every)
    if not filled and (unseen := list(filter(has_numbers, hidden))):
        raise question("has numbers only on hidden sheets.", unseen)
    notes = [f"Hidden, and not read: {listed(list(map(quoted, hidden)))}."] * bool(hidden)
    return (filled or shown or titles)[0], tuple(notes)


def with_merged_cells(cells: Cells, ranges: Iterable[tuple[int, int, int]]) -> Cells:
    """Copy each merged label down its rows. A range is its first row, last row and column."""
    codes, headings = cells.codes.copy(), dict[int, str]()
    for first, last, column in ranges:
        if first >= len(codes) or column >= codes.shape[1]:
            continue
        if column not in headings:
            texts = [each for each in cells.values[cells.codes[:60, column]] if is_known(each)]
            texts = texts or list(cells.values[cells.codes[:60, column]])
            keys = (bare_key(each) for each in texts if isinstance(each, str))
            headings[column] = next((each for each in keys if each in _LABELS), "")
        value = cells.values[codes[first, column]]
        is_name = any(map(str.isalpha, as_text(value)[:3]))
        if is_name or headings[column] or (column == 0 and header_year(value)):
            rows = codes[first : last + 1]
            rows[rows.any(axis=1), column] = codes[first, column]
    return attrs.evolve(cells, codes=codes)
