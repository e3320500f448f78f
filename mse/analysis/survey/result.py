"""The result of a real survey, as DataFrames and as JSON."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from mse.analysis.survey.estimates import Estimate
from mse.analysis.survey.plan import SurveyPlan
from mse.analysis.survey.reserves import ratios
from mse.core.survey_terms import SurveyTerms


@attrs.frozen(eq=False, kw_only=True, repr=False)
class SurveyResult:
    """What a survey found. `mse.Survey` describes the fields."""

    title: str
    species: Mapping[str, Sequence[Estimate]]
    allocation: pd.DataFrame
    target_cv: float | None
    length_unit: str | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    density_unit: str = "fish of all lengths per station (per cell, without stations)"
    folder: Path | None = None
    plan: SurveyPlan | None = None
    areas: pd.DataFrame | None = None
    tested: SurveyTerms | None = None

    def __repr__(self) -> str:
        return self.estimates.to_string(index=False, float_format="{:.4g}".format)

    @property
    def estimates(self) -> pd.DataFrame:
        """Return each species' density and mean length in each year, with their errors."""
        return pd.DataFrame([year.row() for years in self.species.values() for year in years])

    @property
    def strata(self) -> pd.DataFrame:
        """Return each sampled stratum's density, and its standard deviation among cells."""
        tables = []
        for name, years in self.species.items():
            for estimate in years:
                density = estimate.density
                table = estimate.design.visited.assign(
                    year=estimate.design.year,
                    species=name or None,
                    density=density.means,
                    density_sd=np.where(density.sampled > 1, density.variances**0.5, np.nan),
                )
                tables.append(table)
        columns = ["year", "species", "stratum", "size", "sampled", "density", "density_sd"]
        return pd.concat(tables, ignore_index=True)[columns]

    @property
    def density_ratios(self) -> pd.DataFrame | None:
        """Return density inside and outside reserves and their ratio, if `areas` has any."""
        return None if self.areas is None else ratios(self.areas)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `mse survey --json` prints it.

        Returns
        -------
        dict
            The estimates, any plan and density ratios, the warnings and the notes.
        """
        allocation = self.allocation if "planned" in self.allocation else None
        return {
            "estimates": self.estimates.to_dict("records"),
            "length_unit": self.length_unit,
            "density_unit": self.density_unit,
            "target_cv": self.target_cv,
            "allocation": _records(allocation),
            "plan": self.plan.to_dict() if self.plan else None,
            "tested": attrs.asdict(self.tested) if self.tested else None,
            "areas": _records(self.areas),
            "density_ratios": _records(self.density_ratios),
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }


def _records(table: pd.DataFrame | None) -> list[Any] | None:
    return None if table is None else table.to_dict("records")
