"""What a CV can be of: numbers of all sizes, or numbers, biomass or mean length from lc up."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import attrs
import numpy as np
import pandas as pd

from mse.core.stratified_sampling import SURVEYS_REMEMBERED, Strata
from mse.data_files.survey.read import SurveyTables
from mse.surveys.design import Design, select_strata
from mse.surveys.uncertainty import CellUncertainty, cell_uncertainty
from mse.utils.arrays import Floats
from mse.utils.errors import OptionError
from mse.utils.warnings import WarningText, at_place

Measures = Literal["numbers", "biomass"]
SurveyYears = Sequence[tuple[pd.DataFrame, Design]]  # each year's rows and design

_USUAL_WEIGHT_EXPONENT = 3.0


class FishedSizes(NamedTuple):
    """A species' lc, and the exponent that turns its lengths into weights, where they are set."""

    lc: float | None
    weight_exponent: float | None


@attrs.frozen(eq=False)
class Quantity:
    """One quantity of one species, with each row of the samples' part in it.

    A mean length has the rows' numbers as its `values`, and their `lengths`.
    """

    name: str
    values: "pd.Series[float]"
    lengths: "pd.Series[float] | None" = None

    def surveys(self, years: SurveyYears) -> list[Strata]:
        """Return each year's survey of this quantity, with its strata in the last year's order."""
        latest_strata = years[-1][1].visited["stratum"]
        surveys = []
        for rows, design in years:
            order = pd.Index(design.visited["stratum"]).get_indexer(latest_strata)
            surveys.append(select_strata(self._summarise(rows, design), order))
        return surveys

    def _summarise(self, rows: pd.DataFrame, design: Design) -> Strata:
        values = np.array(self.values[rows.index], np.float64)
        survey = design.summarise(values)
        if self.lengths is None or survey.mean == 0:
            return survey
        # A ratio has the variance of its linearised residuals, here among cells (Cochran 1977).
        lengths = np.array(self.lengths[rows.index], np.float64)
        mean = design.summarise(values * lengths).mean / survey.mean
        residuals = design.summarise(values * (lengths - mean) / survey.mean)
        return Strata(survey.sizes, survey.sampled, residuals.means + mean, residuals.variances)

    def uncertainty(self, years: SurveyYears) -> tuple[CellUncertainty, str]:
        """Return how far the years' cells can be trusted for a CV, and the largest cell's name."""
        latest = years[-1][1]
        latest_strata = pd.Index(latest.visited["stratum"])
        values = []
        strata = []
        names = []
        for rows, design in years:
            values.append(design.cell_means(np.array(self.values[rows.index], np.float64)))
            cells = rows.drop_duplicates(["stratum", "cell"])
            strata.append(latest_strata.get_indexer(cells["stratum"]))
            when = f" in {design.year}" if len(years) > 1 else ""
            for cell, stratum in zip(cells["cell"], cells["stratum"], strict=True):
                names.append(f'"{cell}" of stratum "{stratum}"{when}')
        result = cell_uncertainty(np.concatenate(values), np.concatenate(strata), latest.sizes)
        return result, names[result.largest_cell]


class Quantities(NamedTuple):
    """The quantity that a species' target is of, and all that its samples give."""

    planned: Quantity
    available: list[Quantity]


def comparable(years: SurveyYears) -> SurveyYears:
    """Return the latest few years that sampled the same strata as the last."""
    latest_strata = set(years[-1][1].visited["stratum"])
    recent = years[-SURVEYS_REMEMBERED:]
    return [year for year in recent if set(year[1].visited["stratum"]) == latest_strata]


def quantities_of(
    tables: SurveyTables,
    species: str,
    sizes: FishedSizes,
    measures: Measures | None,
    notes: list[str],
    warnings: list[str],
) -> Quantities:
    """Return a species' quantities. With no `measures`, its target is of fish of all sizes."""
    rows = tables.samples
    is_species = rows["species"] == species
    counts = (rows["count"] * rows["scale"]).where(is_species, 0.0)
    weights = None
    if "weight" in rows and rows["weight"][is_species].notna().all():
        weights = (rows["weight"] * rows["scale"]).where(is_species, 0.0)
    is_unmeasured = rows["length"][counts > 0].isna()

    by_measure: dict[str | None, Quantity] = {}
    if tables.is_weighed:
        by_measure[None] = by_measure["biomass"] = Quantity("biomass of all sizes", counts)
    else:
        by_measure[None] = by_measure["numbers"] = Quantity("numbers of all sizes", counts)
        if weights is not None:
            by_measure["biomass"] = Quantity("biomass of all sizes", weights)

    if len(is_unmeasured) and is_unmeasured.all():
        _check_without_lengths(tables, species, sizes, measures, measures in by_measure)
    else:
        from_lengths = _from_lc_up(tables, counts, sizes, by_measure)
        by_measure |= from_lengths
        if "biomass" in from_lengths and sizes.weight_exponent is None:
            notes.append(
                f"In the plan, weight goes as length to the power {_USUAL_WEIGHT_EXPONENT:g} "
                "unless weight_exponent is set."
            )
        if measures:
            warnings += _length_warnings(species, sizes, bool(is_unmeasured.any()))
    return Quantities(by_measure[measures], list(dict.fromkeys(by_measure.values())))


def _from_lc_up(
    tables: SurveyTables,
    counts: "pd.Series[float]",
    sizes: FishedSizes,
    of_all_sizes: dict[str | None, Quantity],
) -> dict[str | None, Quantity]:
    """Return the quantities that need lengths."""
    lengths = tables.samples["length"].fillna(0.0)
    fished = counts.where((lengths > 0) & (lengths >= (sizes.lc or 0)), 0.0)
    which = "of all sizes"
    quantities: dict[str | None, Quantity] = {}
    if sizes.lc:
        unit = f" {tables.length_unit}" if tables.length_unit else ""
        which = f"from {'' if unit else 'length '}{sizes.lc:g}{unit} up"
        quantities["numbers"] = Quantity(f"numbers {which}", fished)
    # A weight may be that of a whole catch, so it cannot be divided at lc.
    if sizes.lc or sizes.weight_exponent or "biomass" not in of_all_sizes:
        # A CV does not depend on the a of W = aL^b.
        relative_weights: Floats = lengths.to_numpy() ** (
            sizes.weight_exponent or _USUAL_WEIGHT_EXPONENT
        )
        quantities["biomass"] = Quantity(f"biomass {which}", fished * relative_weights)
    quantities["mean length"] = Quantity(f"mean length {which}", fished, lengths)
    return quantities


def _check_without_lengths(
    tables: SurveyTables,
    species: str,
    sizes: FishedSizes,
    measures: Measures | None,
    is_given: bool,
) -> None:
    """Refuse a target that a species with no lengths cannot have."""
    of_species = f" of {species}" if species else ""
    if not is_given:
        lacking = "counts" if measures == "numbers" else "lengths or weights"
        other = "biomass" if measures == "numbers" else "numbers"
        raise OptionError(
            "measures",
            f"{tables.name} has no {lacking}{of_species}, so it gives no {measures}. Add them, or "
            f"plan for {other}.",
        )
    if measures and sizes.lc:
        raise OptionError(
            "lc",
            f"{tables.name} has no lengths{of_species}, so {measures} from {sizes.lc:g} up cannot "
            "be told from the rest. Add lengths, or plan for all sizes.",
        )


def _length_warnings(species: str, sizes: FishedSizes, any_unmeasured: bool) -> list[WarningText]:
    warnings = []
    if sizes.lc is None:
        text = "no lc is set, so the target is of fish of all sizes. Give it with --set lc=VALUE."
        warnings.append(at_place(species, WarningText(text, "target-of-all-sizes")))
    elif sizes.lc and any_unmeasured:
        text = "fish with no length are left out of the plan."
        warnings.append(at_place(species, WarningText(text, "unmeasured-fish-in-plan", "remark")))
    return warnings


def cv_of(survey: Strata) -> float:
    """Return a survey's design-based CV, or NaN if it saw no fish."""
    return math.sqrt(survey.variance) / survey.mean if survey.mean > 0 else math.nan
