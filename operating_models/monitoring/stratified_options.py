"""The keys of a stratified survey, on the assumed reef or from a real survey's files."""

from typing import Any, Literal

import attrs

import mse
from mse.core import stratified_sampling
from operating_models.monitoring.schedule import Scheduled


@attrs.frozen(kw_only=True)
class SurveyOptions(Scheduled):
    """What a stratified survey measures, where it takes place, and how it is designed."""

    samples: str | None = mse.option(
        None, 'A real survey\'s file of samples, or "florida-keys-2012" for the shipped census.'
    )
    strata: str | None = mse.option(
        None, "That survey's file of strata. Alone, it must have each stratum's size, mean and SD."
    )
    species: str | None = mse.option(
        None, "The species' name in those files. By default, that of stock.species."
    )
    measures: Literal["biomass", "numbers"] = mse.option(
        "biomass", "What the index and target_cv are of."
    )
    lc: float | None = mse.option(
        None,
        "The index is of fish from this length up, in the unit of linf. By default, it is of the "
        "exploitable fish.",
        at_least=0,
    )
    design: Literal["neyman", "proportional", "simple", "as-surveyed"] = mse.option(
        "neyman",
        "Cells are shared among strata by Neyman allocation, or in proportion to area, or are a "
        "simple random sample, or are shared as in the real survey.",
    )
    target_cv: float | None = mse.option(
        None,
        "The CV that each survey aims for. By default 0.2, but as-surveyed takes the real cells.",
        above=0,
        at_most=1,
    )
    cells: int | None = mse.option(
        None, "A fixed number of cells a survey. If given, target_cv is ignored.", at_least=2
    )
    max_cells: int | None = mse.option(
        None, "The most cells that a survey can afford in pursuit of target_cv.", at_least=2
    )
    pilot_cells: int | None = mse.option(
        None,
        "Cells in the first survey, unless cells is given. By default 400, or the real survey's.",
        at_least=2,
    )
    cost_per_cell: float | None = mse.option(
        None,
        "What one cell costs to sample, in any currency, where the strata's file gives no cost.",
        above=0,
    )
    fixed_cost: float | None = mse.option(
        None, "What each survey costs beside its cells, in the same currency.", at_least=0
    )
    catchability: float = mse.option(
        0.01, "On the assumed reef: the share of a cell's fish that is seen.", above=0, at_most=1
    )
    sighting: Literal["chance", "multiplier"] = mse.option(
        "chance", "Catchability is each fish's chance of being seen, or multiplies a full count."
    )
    variance_floor: float = mse.option(
        stratified_sampling.VARIANCE_FLOOR,
        "In planning, a stratum's variance is at least this share of the mean variance. "
        "0 is the paper's unguarded design, which starves strata that showed no fish.",
        at_least=0,
        at_most=1,
    )
    max_measured: int | None = mse.option(
        None, "The most fish measured in a survey. At 0 it gives no lengths.", at_least=0
    )
    covers: Literal["all", "open"] = mse.option(
        "all", "With [areas]: all of them, or only those that are open to some fleet."
    )
    stratify: Literal["habitat", "protection"] = mse.option(
        "habitat", "With [areas]: protection also divides each stratum by area."
    )
    reading: dict[str, Any] | None = mse.option(
        None, "How to read the survey's files, if a message asks, as in reading.columns.length."
    )
    length_unit: Literal["mm", "cm", "in"] | None = mse.option(
        None, "The unit of linf, if it cannot be told from the lengths in the survey's files."
    )
    survey_year: int | None = mse.option(
        None,
        "The year of the history whose stock the real survey saw. By default, the year in its "
        "files if the history has it, or else the nearest.",
    )
    counts_per_cell: float | None = mse.option(
        None,
        "The counts that are averaged in a real cell, or a trawl's mean area swept. By default, "
        "as in the files.",
        above=0,
    )
    fish_counted: int | None = mse.option(
        None,
        "With strata alone: the fish that were counted in all, which gives zeros and lengths.",
        at_least=1,
    )
    patchiness: float = mse.option(
        1.0, "Multiplies the real survey's variance beyond that of chance.", at_least=0, at_most=100
    )
    patchiness_exponent: float = mse.option(
        1.5,
        "That variance follows the mean to this power. At 1 a decline removes schools, and at 2 "
        "it shrinks them.",
        at_least=1,
        at_most=2,
    )
    bootstrap: bool = mse.option(
        False, "Each replicate takes its patchiness from a bootstrap of the real survey's cells."
    )

    def legal_size(self, life: mse.LifeHistory, fishery: mse.Fishery) -> float:
        """Return the length from which a real survey's index counts fish.

        Parameters
        ----------
        life
            The stock's life history.
        fishery
            The fishery before management.

        Returns
        -------
        float
            `lc`, or else the length from which fish are fully selected and kept.
        """
        if self.lc is not None:
            return self.lc
        return life.lc or fishery.full_length(life)
