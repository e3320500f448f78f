"""The sections of Stock Synthesis's Report.sso."""

import re
from pathlib import Path

import pandas as pd

from mse.utils.encoding import decode, read_bytes
from mse.utils.errors import InputError
from mse.utils.formatting import listed

MAX_BYTES = 2_000_000_000
NEEDED = (
    *("DEFINITIONS", "PARAMETERS", "DERIVED_QUANTITIES", "CATCH", "TIME_SERIES"),
    *("NUMBERS_AT_AGE", "CATCH_AT_AGE", "Biology_at_age_in_endyr"),
)
LAST = "SPR/YPR_Profile"  # in a run that has reference points
_HEADING = re.compile(r"^(?:([YN]) )?(\S+) +report:\d+.*$", re.MULTILINE)
_CUT_SHORT = "Copy it again, or let the run finish."


class Report:
    """A whole report of Stock Synthesis 3.30, as each section's lines of words."""

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        text = decode(read_bytes(path, MAX_BYTES), self.name)[0]
        text = re.sub(r"\r\n?", "\n", text).lstrip()
        version = re.match(r"#V(\d\.\d\d)[.\w]*", text)
        if version is None:
            raise self.error("does not begin with a version of Stock Synthesis, such as #V3.30.")
        self.version, headings = version[0][2:], list(_HEADING.finditer(text))
        if version[1] != "3.30" or (not headings and "DERIVED_QUANTITIES" in text):
            raise self.error(
                f"is from Stock Synthesis {self.version}. Only 3.30 is read, in the releases that "
                "number their report's sections. Run the model again in one of those."
            )
        self._text: dict[str, str] = {}
        for heading, after in zip(headings, [*headings[1:], None], strict=False):
            if not heading[1]:
                self._text.setdefault(heading[2], text[heading.end() : after and after.start()])
        if off := [each[2] for each in headings if each[1] == "N" and each[2] in NEEDED]:
            raise self.error(
                f"lacks {listed(off)}. Run it again with detailed output in starter.ss."
            )
        promised = {each[2] for each in headings if each[1] == "Y"}
        wanted = [*NEEDED, *[LAST] * (LAST in promised and "\nSSB_MSY " in text)]
        if missing := [each for each in wanted if each not in self._text]:
            raise self.error(f"is cut short: it ends before {missing[0]}. {_CUT_SHORT}")
        last_line = text.rpartition("\n")[2]
        if last_line.strip() and not last_line.startswith("#"):
            raise self.error(f"is cut short: it ends within a line. {_CUT_SHORT}")

    def error(self, problem: str) -> InputError:
        """Return an error that names the file."""
        return InputError(f"{self.name}: {problem}")

    def lines(self, section: str) -> list[list[str]]:
        """Return the words of each line of a section that has any."""
        return [
            words for line in self._text.get(section, "").split("\n") if (words := line.split())
        ]

    def value(self, section: str, *labels: str, column: int = 0) -> float | None:
        """Return the number after the first of some labels to be found in a column."""
        lines = self.lines(section)
        for label in labels:
            for words in lines:
                if words[column : column + 1] == [label]:
                    return float(words[column + 1])
        return None

    def table(self, section: str, *columns: str) -> pd.DataFrame:
        """Return the rows under the heading that has these columns. It is empty without one."""
        lines = self.lines(section)
        start = next((i for i, words in enumerate(lines) if set(columns) <= set(words)), None)
        if start is None:
            return pd.DataFrame(columns=list(columns))
        heading, rows = lines[start], []
        for words in lines[start + 1 :]:
            if words[0].startswith("#") or len(words) < len(heading) / 2:
                break
            rows.append([*words, *["_"] * len(heading)][: len(heading)])
        frame = pd.DataFrame(rows, columns=heading)
        return frame.loc[:, ~frame.columns.duplicated()].apply(_as_numbers)


def _as_numbers(column: "pd.Series[str]") -> "pd.Series[float] | pd.Series[str]":
    numbers = pd.to_numeric(column, errors="coerce")
    is_text = numbers.isna() & ~column.isin(["_", "NA", "nan", "-nan"])
    return column if is_text.any() or "name" in str(column.name).lower() else numbers
