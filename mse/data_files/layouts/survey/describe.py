"""Whether a table is one of a survey's two files, and what its columns mean, for `mse check`."""

from typing import Literal

import attrs

from mse.data_files.layouts.survey.columns import _SAMPLES, _STRATA, _columns
from mse.data_files.open_tables import OpenTable


@attrs.frozen
class SurveyDescription:
    """How `mse survey` would read a table. A column that is not in `meanings` is not used."""

    kind: Literal["samples", "strata"]
    meanings: dict[str, str]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def describe_survey_table(opened: OpenTable) -> SurveyDescription | None:
    """Return how a survey's samples or strata would be read, or None for any other table.

    It raises what `mse survey` would raise about this table alone.
    """
    table, named = opened.table, opened.options.columns or {}
    if not ("stratum" in named or table.find(*_SAMPLES["stratum"])):
        return None
    samples, strata = _columns(table, _SAMPLES, named), _columns(table, _STRATA, named)
    if samples.keys() & {"cell", "station"}:
        return SurveyDescription("samples", {column: role for role, column in samples.items()})
    if strata.keys() & {"cells", "area"}:
        return SurveyDescription("strata", {column: role for role, column in strata.items()})
    return None
