"""All that a study needs to know of one species in a real survey, with no sample in it."""

from collections.abc import Mapping
from typing import Any, Literal

import attrs
import cattrs

from mse.utils.warnings import Severity, WarningText

# "density" is of all fish. The others are of the fish from the legal size up.
Quantity = Literal["density", "numbers", "biomass", "mean_length"]
Numbers = tuple[float, ...]


@attrs.frozen(kw_only=True)
class RealEstimate:
    """One quantity in the latest real survey. Its CV has no finite-population correction.

    `cv_low` and `cv_high` are the bootstrap's 5% and 95% points. `largest_share` is the part of
    the variance that comes from `largest_cell`. `empty_share` is of cells with none of these fish.
    A table of means and SDs gives none of those.
    """

    quantity: Quantity
    mean: float
    cv: float
    cv_low: float | None = None
    cv_high: float | None = None
    largest_share: float | None = None
    largest_cell: str = ""
    empty_share: float | None = None
    stratum_means: Numbers = ()
    stratum_sds: Numbers = ()


@attrs.frozen(kw_only=True)
class GroupMoments:
    """The legal fish, or the small ones. Each tuple but the first has a value for each year.

    `relative_density` is each stratum's density over the whole area's. `length_spreads` is the
    design variance of the sum of count × (length − mean length), over the variance of length.
    It is None if no fish was measured.
    """

    relative_density: Numbers
    densities: Numbers
    length_spreads: Numbers | None = None


@attrs.frozen(kw_only=True)
class SurveyMoments:
    """The design variances to which a model is fitted, with a value for each year.

    `density_variances` are of all fish, and `biomass_variances` of legal biomass in units of the
    mean legal fish. `weight_variances` are those of one legal fish's weight, in the same unit.
    Each is None if the survey does not tell it.
    """

    legal: GroupMoments
    small: GroupMoments | None = None
    density_variances: Numbers | None = None
    biomass_variances: Numbers | None = None
    weight_variances: Numbers | None = None


@attrs.frozen(kw_only=True)
class SurveyYear:
    """One year of a real survey, and the cells that it sampled in each stratum."""

    year: int | None
    sampled: Numbers


@attrs.frozen
class StoredWarning:
    """A warning in a form that JSON can hold."""

    text: str
    kind: str
    severity: Severity = "doubt"


@attrs.frozen(kw_only=True, cache_hash=True)
class SurveySummary:
    """One species in a real survey: its strata, its estimates, and the moments to fit.

    The strata are those sampled in the latest year, and `sampled` is their cells then. If a table
    does not give those, `knows_sampled` is false and they are assumed. `sizes` are in cells, and
    are huge if the strata were given `by_area`.

    `counts_per_cell` is the number of fish counted in a cell for each unit of density. It is None
    if only weights are known. `lengths` and `length_densities` are the fish seen at each length.
    `resamples` are the moments of bootstraps of the cells.
    """

    name: str
    credit: str = ""
    species: str
    length_unit: str | None
    density_unit: str
    legal_size: float
    weight_exponent: float
    counts_per_cell: float | None
    strata: tuple[str, ...]
    sizes: tuple[int, ...]
    by_area: bool
    sampled: tuple[int, ...]
    knows_sampled: bool = True
    costs: Numbers | None
    years: tuple[SurveyYear, ...]
    estimates: tuple[RealEstimate, ...]
    lengths: Numbers = ()
    length_densities: Numbers = ()
    stored_warnings: tuple[StoredWarning, ...] = ()
    moments: SurveyMoments = attrs.field(repr=False)
    resamples: tuple[SurveyMoments, ...] = attrs.field(default=(), repr=False)

    @property
    def year(self) -> int | None:
        """Return the latest year of the survey, if its files have years."""
        return self.years[-1].year

    @property
    def gives_lengths(self) -> bool:
        """Return whether the simulated survey counts single fish, and so can measure them."""
        return self.counts_per_cell is not None

    @property
    def warnings(self) -> tuple[WarningText, ...]:
        """Return what a user should know about the survey's files."""
        return tuple(WarningText(*attrs.astuple(warning)) for warning in self.stored_warnings)

    def estimate(self, quantity: Quantity) -> RealEstimate | None:
        """Return the real survey's estimate of a quantity, if it has one."""
        return next((real for real in self.estimates if real.quantity == quantity), None)

    def with_lengths_times(self, factor: float, unit: str | None) -> "SurveySummary":
        """Return the summary with every length multiplied by a factor, to be in `unit`."""
        estimates = [
            attrs.evolve(real, mean=real.mean * factor) if real.quantity == "mean_length" else real
            for real in self.estimates
        ]
        return attrs.evolve(
            self,
            length_unit=unit,
            legal_size=rounded_length(self.legal_size * factor),
            lengths=tuple(rounded_length(length * factor) for length in self.lengths),
            estimates=tuple(estimates),
        )

    def to_json(self) -> dict[str, Any]:
        """Return the summary as plain values."""
        return attrs.asdict(self)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "SurveySummary":
        """Return the summary that `to_json` gave."""
        return cattrs.structure(stored, cls)


def rounded_length(length: float) -> float:
    """Return a length without the rounding error of a change of unit, which could cross a limit."""
    return float(f"{length:.12g}")
