"""Show how data files would be read, column by column."""

from collections.abc import Sequence
from typing import Any

import attrs
import pandas as pd

from mse.data_files.interpret import interpret
from mse.data_files.open_tables import open_tables, plan_tables
from mse.data_files.read_data import combined, summary_of
from mse.data_files.series.error_files import with_error_files
from mse.data_files.survey.read import describe_survey_table
from mse.file_formats.cells import as_text
from mse.file_formats.options import ReadOptions
from mse.file_formats.table import DataTable, Source
from mse.utils.errors import InputError
from mse.utils.formatting import first_few

_MOST_ALIKE = 4


@attrs.frozen(eq=False)
class TableReading:
    """A table's summary, and each column's first values and meaning."""

    name: str
    summary: str
    columns: pd.DataFrame


@attrs.frozen(eq=False)
class FileCheck:
    """The tables that could be read, and the `problems` that stop the files being used."""

    tables: list[TableReading]
    warnings: list[str]
    problems: list[InputError]

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `mse check --json` prints it."""
        tables = [
            {"name": each.name, "summary": each.summary, "columns": each.columns.to_dict("records")}
            for each in self.tables
        ]
        return {
            "tables": tables,
            "warnings": self.warnings,
            "problems": list(map(str, self.problems)),
        }


def check_files(sources: Sequence[Source], options: ReadOptions) -> FileCheck:
    """Read files as `mse assess` or `mse survey` would, and go on past one that is refused."""
    found = FileCheck([], [], [])
    as_written = [t for plan in plan_tables(sources, options) for t in plan.open(choose_rows=False)]
    for opened in as_written:
        if survey := describe_survey_table(opened):
            found.tables.append(_reading(opened.table, *survey))
    if len(found.tables) == len(as_written):
        return found
    contents, surveys = [], {each.name for each in found.tables}
    for opened in with_error_files(open_tables(sources, options)):
        try:
            contents += [interpret(opened)] if opened.table.name not in surveys else []
        except InputError as error:
            found.problems.append(error)
            found.tables.append(_reading(opened.table, f"{opened.table.name}: is not read.", None))
    try:
        found.warnings.extend(combined(contents, options).warnings if not found.problems else ())
    except InputError as error:
        found.problems.append(error)
    found.tables.extend(_reading(e.table, summary_of(e), e.roles.used) for e in contents)
    return found


def _reading(table: DataTable, summary: str, meanings: dict[str, str] | None) -> TableReading:
    rows = [
        {
            "column": column,
            "values": first_few([as_text(e)[:20] for e in table.distinct(column)[0] if e != ""], 3),
            "meaning": "" if meanings is None else meanings.get(column, "not used"),
        }
        for column in table.headers
    ]
    return TableReading(table.name, summary, pd.DataFrame(rows))


def in_brief(columns: pd.DataFrame) -> pd.DataFrame:
    """Return a table's columns with one line for each long run that has one meaning."""
    rows = []
    for _, run in columns.groupby((columns["meaning"] != columns["meaning"].shift()).cumsum()):
        lines = run.to_dict("records")
        if len(run) > _MOST_ALIKE and lines[0]["meaning"] not in ("", "not used"):
            label = f"{lines[0]['column']} to {lines[-1]['column']} ({len(run)})"
            lines = [lines[0] | {"column": label}]
        rows += lines
    return pd.DataFrame(rows).rename(columns=str.capitalize)
