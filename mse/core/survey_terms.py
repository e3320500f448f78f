"""What a simulated survey measures, aims for and costs, as a stored run keeps it."""

from typing import Literal

import attrs

# One sample with more than this share of an index's variance makes "most" of it.
DOMINANT_SHARE = 0.5


@attrs.frozen(kw_only=True)
class SurveyTerms:
    """The plain facts of one survey in one case, from its monitoring's `survey_terms`.

    The index, and so its CV, is of `quantity` from the length `lc` up, in the stock's unit. With
    no `lc` it is of the exploitable fish, which begin at any `legal_size`. The stock's `linf`
    shows the unit. Weight goes as length to `weight_exponent`. An index of any other fish names
    them in `other_subject`.

    `design` is "" for an index that counts no cells. `cells` and the costs are of one survey,
    which is made once in `every` years.

    A survey that `is_real` has the patchiness of a real one, whose `real_cells` gave `real_cv`.
    `cells_interval` holds the bootstrap's 5% and 95% points of the cells that a CV needs, as
    ratios to the point estimate. `largest_sample` made `largest_share` of the real variance.
    """

    quantity: Literal["biomass", "numbers"] = "biomass"
    lc: float | None = None
    legal_size: float | None = None
    linf: float | None = None
    weight_exponent: float | None = None
    design: str = ""
    target_cv: float | None = None
    cells: int | None = None
    max_cells: int | None = None
    variance_floor: float | None = None
    every: int = 1
    cost_per_cell: float | None = None
    fixed_cost: float | None = None
    species: str | None = None
    is_real: bool = False
    cells_interval: tuple[float, float] | None = None
    largest_share: float | None = None
    largest_sample: str = ""
    real_cv: float | None = None
    real_cells: int | None = None
    other_subject: str = ""

    @property
    def of_what(self) -> str:
        """Return what the index and its CV are of, such as "exploitable biomass"."""
        if self.other_subject:
            return self.other_subject
        if self.lc is None:
            return f"exploitable {self.quantity}"
        if self.lc == 0:
            return f"{self.quantity} of all sizes"
        return f"{self.quantity} from length {self.lc:g}"

    @property
    def is_assumed(self) -> bool:
        """Say whether the survey's cells are those of an assumed reef and stock size."""
        return bool(self.design) and not self.is_real

    @property
    def is_as_surveyed(self) -> bool:
        """Say whether the survey has the real one's cells in each stratum."""
        return self.design == "as-surveyed" and self.cells == self.real_cells

    @property
    def has_dominant_sample(self) -> bool:
        """Say whether one real sample makes most of the variance."""
        return (self.largest_share or 0) > DOMINANT_SHARE
