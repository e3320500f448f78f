"""The result of an assessment, as DataFrames and as JSON."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from mse.analysis.assessment_inputs import Inputs
from mse.analysis.sensitivity import Unsettled
from mse.core.data import QUANTITIES
from mse.core.findings import Findings
from mse.utils.warnings import grouped


@attrs.frozen(eq=False, kw_only=True, repr=False)
class AssessmentResult:
    """What an estimator found. `mse.Assessment` describes the fields."""

    estimator: str
    method: Any
    inputs: Inputs
    findings: Mapping[str, Findings]
    community: Findings
    warnings: tuple[str, ...]
    unsettled: tuple[Unsettled, ...] = ()
    folder: Path | None = None

    def __repr__(self) -> str:
        table = self.years.to_string(index=False, float_format="{:.4g}".format)
        groups = grouped(unsettled.warning for unsettled in self.unsettled)
        return "\n".join([*map(str, groups), table])

    @property
    def several(self) -> bool:
        """Say whether the files held several species."""
        return len(self.inputs.stocks) > 1

    def _species_column(self, name: str) -> dict[str, str]:
        """Return the start of a row: its species, if there are several."""
        return {"species": name} if self.several else {}

    @property
    def years(self) -> pd.DataFrame:
        """Return the status in each year, with `_se` beside what has an error."""
        rows = []
        for stock, findings in self.findings.items():
            rows += [self._species_column(stock) | row for row in years_of(findings)]
        return pd.DataFrame(rows)

    @property
    def parameters(self) -> pd.DataFrame:
        """Return the parameters of the whole fit, with their errors and any 95% intervals."""
        rows = []
        for stock, findings in (*self.findings.items(), ("all", self.community)):
            for name, value in findings.parameters.items():
                se = findings.se.get(name, math.nan)
                low, high = findings.intervals.get((None, name), (math.nan, math.nan))
                rows.append((*self._species_column(stock).values(), name, value, se, low, high))
        columns = [*self._species_column(""), "parameter", "value", "se", "low", "high"]
        return pd.DataFrame(rows, columns=columns)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `mse assess --json` prints it.

        Returns
        -------
        dict
            What is unsettled, the parameters, each year's status under the same keys, the warnings
            and the notes.
        """
        parameters: dict[str, Any] = parameters_of(self.community)
        for stock, findings in self.findings.items():
            if self.several:
                parameters[stock] = parameters_of(findings)
            else:
                parameters |= parameters_of(findings)
        rows = self.years
        # Every quantity has a key, so that a reader of the JSON need not know the estimator.
        unknown = dict.fromkeys(name for name in QUANTITIES if name not in rows)
        return {
            "unsettled": [unsettled.to_dict() for unsettled in self.unsettled],
            "estimator": self.estimator,
            "parameters": parameters,
            "warnings": list(self.warnings),
            "years": [row | unknown for row in rows.to_dict("records")],
            "notes": list(self.inputs.notes),
        }


def parameters_of(findings: Findings) -> dict[str, float]:
    """Return the parameters, each followed by its `_se`, `_low` and `_high` where it has them."""
    return _with_errors(findings.parameters, findings.se, findings, None)


def years_of(findings: Findings) -> list[dict[str, Any]]:
    """Return a row for each year's status, with `_se`, `_low` and `_high` where it has them."""
    rows = []
    for status in findings.statuses:
        values = _with_errors(status.values(), status.se, findings, status.year)
        rows.append({"year": int(status.year or 0)} | values)
    return rows


def _with_errors(
    values: Mapping[str, float], se: Mapping[str, float], findings: Findings, year: int | None
) -> dict[str, float]:
    row = {}
    for name, value in values.items():
        row[name] = value if isinstance(value, int) else float(value)
        if math.isfinite(se.get(name, math.nan)):
            row[f"{name}_se"] = float(se[name])
        if (year, name) in findings.intervals:
            low, high = findings.intervals[year, name]
            row[f"{name}_low"] = float(low)
            row[f"{name}_high"] = float(high)
    return row
