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


def _with_errors(
    values: Mapping[str, float], se: Mapping[str, float], findings: Findings, year: int | None
) -> dict[str, float]:
    row = {}
    for name, value in values.items():
        row[name] = value if isinstance(value, int) else float(value)
        if math.isfinite(se.get(name, math.nan)):
            row[f"{name}_se"] = float(se[name])
        if (year, name) in findings.intervals:
            row[f"{name}_low"], row[f"{name}_high"] = map(float, findings.intervals[year, name])
    return row


def parameters_of(findings: Findings) -> dict[str, float]:
    """Return the parameters, each followed by its `_se`, `_low` and `_high` where it has them."""
    return _with_errors(findings.parameters, findings.se, findings, None)


def years_of(findings: Findings) -> list[dict[str, Any]]:
    """Return a row for each year, in the same form."""
    return [
        {"year": int(s.year or 0)} | _with_errors(s.values(), s.se, findings, s.year)
        for s in findings.statuses
    ]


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
        return "\n".join([*map(str, grouped(each.warning for each in self.unsettled)), table])

    @property
    def several(self) -> bool:
        """Say whether the files held several species."""
        return len(self.inputs.stocks) > 1

    def _species(self, name: str) -> dict[str, str]:
        return {"species": name} if self.several else {}

    @property
    def years(self) -> pd.DataFrame:
        """Return the status in each year, with `_se` beside what has an error."""
        every = self.findings.items()
        return pd.DataFrame([self._species(k) | row for k, v in every for row in years_of(v)])

    @property
    def parameters(self) -> pd.DataFrame:
        """Return the parameters of the whole fit, with their errors and any 95% intervals."""
        rows = [
            (*self._species(stock).values(), name, value, found.se.get(name, math.nan), *interval)
            for stock, found in (*self.findings.items(), ("all", self.community))
            for name, value in found.parameters.items()
            for interval in [found.intervals.get((None, name), (math.nan, math.nan))]
        ]
        return pd.DataFrame(
            rows, columns=[*self._species(""), "parameter", "value", "se", "low", "high"]
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `mse assess --json` prints it.

        Returns
        -------
        dict
            What is unsettled, the parameters, each year's status under the same keys, the warnings
            and the notes.
        """
        parameters: dict[str, Any] = parameters_of(self.community)
        for name, found in self.findings.items():
            parameters |= {name: parameters_of(found)} if self.several else parameters_of(found)
        rows = self.years
        unknown = dict.fromkeys(name for name in QUANTITIES if name not in rows)
        return {
            "unsettled": [each.to_dict() for each in self.unsettled],
            "estimator": self.estimator,
            "parameters": parameters,
            "warnings": list(self.warnings),
            "years": [row | unknown for row in rows.to_dict("records")],
            "notes": list(self.inputs.notes),
        }
