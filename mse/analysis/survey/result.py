"""The result of a real survey, as DataFrames and as JSON."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from mse.analysis.survey.estimates import Estimate
from mse.core.data import Exhibit
from mse.study.results.tables import find_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Survey:
    """What a survey found. `estimates`, `strata` and `allocation` are DataFrames."""

    title: str
    species: Mapping[str, Sequence[Estimate]]
    allocation: pd.DataFrame
    target_cv: float | None
    length_unit: str | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    folder: Path | None = None

    def __repr__(self) -> str:
        return self.estimates.to_string(index=False, float_format="{:.4g}".format)

    @property
    def estimates(self) -> pd.DataFrame:
        """Return each species' density and mean length in each year, with their errors."""
        return pd.DataFrame([each.row() for years in self.species.values() for each in years])

    @property
    def strata(self) -> pd.DataFrame:
        """Return each sampled stratum's density, and its standard deviation among cells."""
        tables = [
            each.design.visited.assign(
                year=each.design.year,
                species=name or None,
                density=each.density.means,
                density_sd=np.where(each.density.sampled > 1, each.density.variances**0.5, np.nan),
            )
            for name, years in self.species.items()
            for each in years
        ]
        columns = ["year", "species", "stratum", "size", "sampled", "density", "density_sd"]
        return pd.concat(tables, ignore_index=True)[columns]

    def to_dict(self) -> dict[str, Any]:
        """Return what `mse survey --json` prints."""
        planned = "planned" in self.allocation
        return {
            "estimates": self.estimates.to_dict("records"),
            "length_unit": self.length_unit,
            "target_cv": self.target_cv,
            "allocation": self.allocation.to_dict("records") if planned else None,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def exhibits(self) -> list[Exhibit]:
        """Return the figures and tables of the report."""
        from mse.report.survey import sections

        return [each for section in sections(self) for each in section.all_exhibits()]

    def figure(self, name: str = "density") -> "Figure":
        """Return one of the report's figures, by the name of its file."""
        return find_figure(self.exhibits(), name)
