"""A stratified random survey of the reef that plans its own effort (Harford & Babcock 2016)."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache, partial
from typing import Any, ClassVar, Literal, NamedTuple

import attrs
import numpy as np

import mse
from mse.core import stratified_sampling
from mse.core.operating_model import Observation, Truth
from mse.core.stratified_sampling import Strata
from mse.utils.arrays import Floats, Ints
from mse.utils.errors import InputError, OptionError
from mse.utils.jit import kernel
from mse.utils.options import document_options
from operating_models.areas import Zones
from operating_models.landscape import Landscape
from operating_models.monitoring.schedule import Scheduled
from operating_models.population import ReefPopulation
from operating_models.population_in_areas import PopulationInAreas


class Frame(NamedTuple):
    """The size of each of a survey's strata, and their cells in order. None is the whole reef."""

    sizes: Ints
    cells: Ints | None = None


@lru_cache(maxsize=16)
def frame_of(zones: Zones, covered: tuple[bool, ...], by_habitat: bool, by_area: bool) -> Frame:
    """Return the frame of the areas that are covered, divided by habitat, by area or by both."""
    strata = zones.reef.stratum * len(covered) * by_habitat + zones.area_of_cell * by_area
    cells = np.flatnonzero(np.array(covered)[zones.area_of_cell])
    sizes = np.bincount(strata[cells])
    return Frame(sizes[sizes > 0], cells[np.argsort(strata[cells], kind="stable")])


def area_density(
    values: Floats, within: Floats, inside: Floats, strata: Ints, sizes: Ints
) -> tuple[float, float]:
    """Return the mean in the sampled cells that `inside` marks with 1, and its CV.

    It is a ratio of stratified means, so that the area may cut across strata (Cochran 1977).
    """
    share = Strata.from_cells(inside, strata, sizes).mean
    if share == 0:
        return math.nan, math.nan
    mean = Strata.from_cells(values * inside, strata, sizes).mean / share
    variance = Strata.from_cells((values - mean) * inside, strata, sizes, within * inside).variance
    return mean, math.sqrt(variance) / share / mean if mean > 0 else math.nan


@document_options
@attrs.frozen(kw_only=True)
class StratifiedSurvey(Scheduled):
    """Divers count and measure exploitable fish in random cells of each stratum of the reef.

    The index is the stratified mean biomass seen per cell. The last three surveys set the next
    one's size and its allocation (Harford & Babcock 2016).

    Examples
    --------
    >>> import numpy as np
    >>> import mse
    >>> from operating_models import AgeStructured, StratifiedSurvey
    >>> life = mse.LifeHistory(linf=80, k=0.2, m=0.3, l50=40)
    >>> stock = mse.Stock(life, mse.Recruitment(r0=5000, sigma_r=0))
    >>> model, fishery = AgeStructured(), mse.Fishery()
    >>> population = model.start(stock, fishery, mse.Streams(1, 1), year=1, initial_f=0.15)
    >>> truth = mse.Truth(
    ...     year=1, f=0.15, effort=1.0, outcome=population.advance(0.15, None), m=0.3,
    ...     population=population, stock=stock, equilibrium=model.equilibrium(stock, fishery, None),
    ... )
    >>> survey = StratifiedSurvey(cells=300, catchability=0.5)
    >>> seen = survey.observe(truth, [], np.random.default_rng(1))
    >>> seen.records["survey_cells"], seen.index > 0
    (300.0, True)
    """

    declarations_are_complete: ClassVar = True

    design: Literal["neyman", "proportional", "simple"] = mse.option(
        "neyman",
        "Cells are shared among strata by Neyman allocation, or in proportion to area, or are a "
        "simple random sample of the whole reef.",
    )
    target_cv: float = mse.option(0.2, "The CV that each survey aims for.", above=0, at_most=1)
    cells: int | None = mse.option(
        None, "A fixed number of cells a survey. If given, target_cv is ignored.", at_least=2
    )
    max_cells: int | None = mse.option(
        None, "The most cells that a survey can afford in pursuit of target_cv.", at_least=2
    )
    pilot_cells: int = mse.option(
        400, "Cells in the first survey, shared out by area, unless cells is given.", at_least=2
    )
    cost_per_cell: float | None = mse.option(
        None, "What one cell costs to sample, in any currency.", above=0
    )
    catchability: float = mse.option(
        0.01, "The share of a sampled cell's fish that is seen.", above=0, at_most=1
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

    counts_fish: ClassVar = True
    replaces: ClassVar = {"target_cv": ("cells",), "cells": ("target_cv",)}

    @property
    def provides(self) -> tuple[str, ...]:
        """Return the kinds of data that the survey gives."""
        return ("index", "areas") if self.max_measured == 0 else ("index", "lengths", "areas")

    def observe(
        self, truth: Truth, past: Sequence[Observation], rng: np.random.Generator
    ) -> Observation:
        """Survey the fish as they were at the start of the year.

        Parameters
        ----------
        truth
            The true stock in the year.
        past
            Its own earlier observations, from which this survey is planned.
        rng
            The source of the cells chosen and the fish seen.

        Returns
        -------
        Observation
            The index, its estimated CV, the lengths, and the cells sampled in each stratum. If
            there are areas, also each one's own index and lengths.
        """
        population = truth.population
        if not isinstance(population, ReefPopulation):
            raise InputError(
                'monitoring: "stratified" samples the cells of a reef, and this operating model '
                'has none. Use the monitoring "index", or set operating_model.use to '
                '"age-structured" or "individual-based".'
            )
        reef = population.landscape()
        earlier: list[Strata] = list(past[-1].memory) if past else []
        (sizes, in_frame), density = self._frame(truth, reef)
        true_index = self.catchability * density
        if not (self.samples_in(truth.year) and len(sizes)):
            return Observation(
                index=math.nan,
                index_cv=math.nan,
                true_index=true_index,
                records=self._effort_records([0] * len(reef.sizes)),
                memory=tuple(earlier),
            )
        pilot = self.pilot_cells
        if in_frame is not None and earlier and not np.array_equal(earlier[-1].sizes, sizes):
            earlier, pilot = [], int(earlier[-1].sampled.sum())  # an area has closed or opened
        allocation = self._plan(earlier, sizes, pilot)
        cells = _draw_cells(sizes, allocation, rng.random(sum(allocation.tolist())))
        if in_frame is None:
            strata = reef.stratum[cells]
        else:
            cells, strata = in_frame[cells], np.repeat(np.arange(len(sizes)), allocation)
            allocation = np.bincount(reef.stratum[cells], minlength=len(reef.sizes))
        chance = self.catchability if self.sighting == "chance" else 1.0
        positions, classes, counts = population.sight(cells, chance, rng)
        weights = population.weight_at_length()[classes] * (self.catchability / chance)
        biomass, within = _by_cell(positions, counts, weights, chance, len(cells))
        survey = Strata.from_cells(biomass, strata, sizes, within)
        measured, index = self._measure(positions, classes, counts, rng), survey.mean
        areas = area_sizes = raising = None
        if isinstance(population, PopulationInAreas):
            # Closures make length depend on place, so each fish is raised to its stratum.
            zones, raising = population.zones, (sizes / survey.sampled)[strata]
            cells_in = np.bincount(zones.area_of_cell).tolist()
            areas, area_sizes = {}, dict(zip(zones.names, cells_in, strict=True))
            for number, name in enumerate(zones.names):
                inside = zones.area_of_cell[cells] == number
                mean, cv = area_density(biomass, within, 1.0 * inside, strata, sizes)
                own = [each[inside[measured[0]]] for each in measured]
                lengths = _length_sample(truth, cells, raising, *own)
                areas[name] = Observation(index=mean, index_cv=cv, lengths=lengths)
        return Observation(
            index=index,
            index_cv=math.sqrt(survey.variance) / index if index > 0 else math.nan,
            true_index=true_index,
            target_cv=None if self.cells else self.target_cv,
            lengths=_length_sample(truth, cells, raising, *measured),
            records=self._effort_records(allocation.tolist()),
            memory=(*earlier, survey)[-stratified_sampling.SURVEYS_REMEMBERED :],
            snapshot=partial(_reef_columns, reef, cells, biomass),
            areas=areas,
            area_sizes=area_sizes,
        )

    def study_exhibits(
        self, results: "mse.Results", strategies: Sequence[str]
    ) -> list[mse.Exhibit]:
        """Return the allocation by stratum over time, and maps of the cells sampled.

        Parameters
        ----------
        results
            The study's results.
        strategies
            The names of the strategies that use this survey.

        Returns
        -------
        list of Exhibit
            Figures for the report.
        """
        from operating_models.monitoring.stratified_figures import allocation, reef_maps

        return [*allocation(results, strategies), *reef_maps(results)]

    def _frame(self, truth: Truth, reef: Landscape) -> tuple[Frame, float]:
        """Return the cells that may be sampled, and the true biomass in an average one."""
        # A simple random sample is a stratified one whose only stratum is the reef.
        is_simple, areas, cells = self.design == "simple", truth.outcome.areas, len(reef.stratum)
        if areas is None or not isinstance(truth.population, PopulationInAreas):
            frame = Frame(np.array([cells]), np.arange(cells)) if is_simple else Frame(reef.sizes)
            return frame, truth.outcome.biomass / cells
        covered = ~areas.reserves | (self.covers == "all")
        divisions = (not is_simple, self.stratify == "protection")
        frame = frame_of(truth.population.zones, tuple(covered.tolist()), *divisions)
        return frame, areas.biomass[
            covered
        ].sum() / frame.sizes.sum() if covered.any() else math.nan

    def _effort_records(self, allocation: list[int]) -> dict[str, float]:
        cells = map(float, [sum(allocation), *allocation])
        records = dict(zip(_record_names(len(allocation)), cells, strict=True))
        if self.cost_per_cell is not None:
            records["survey_cost"] = self.cost_per_cell * records["survey_cells"]
        return records

    def _plan(self, earlier: Sequence[Strata], sizes: Ints, pilot: int) -> Ints:
        """Return the cells to sample in each stratum."""
        fewest = stratified_sampling.MINIMUM_CELLS * len(sizes)
        limit = self.cells or self.max_cells or math.inf
        if limit < fewest:
            problem = f"must be at least {fewest}, two for each stratum, not {limit}."
            raise OptionError("cells" if self.cells else "max_cells", problem)
        if not earlier:
            wanted, shares = float(pilot), sizes / sizes.sum()
        else:
            wanted, shares = stratified_sampling.plan(
                earlier, self.target_cv, self.variance_floor, by_area=self.design != "neyman"
            )
        return stratified_sampling.allocate(float(self.cells or min(wanted, limit)), shares, sizes)

    def _measure(
        self, positions: Ints, classes: Ints, counts: Floats, rng: np.random.Generator
    ) -> tuple[Any, ...]:
        """Return the sightings whose fish are measured."""
        if self.max_measured is None or counts.sum() <= self.max_measured:
            return positions, classes, counts
        chosen = rng.choice(int(counts.sum()), self.max_measured, replace=False)
        rows = np.searchsorted(counts.cumsum(), chosen, side="right")
        return positions[rows], classes[rows], np.ones(len(rows))


def _length_sample(
    truth: Truth,
    cells: Ints,
    raising: Floats | None,
    positions: Ints,
    classes: Ints,
    counts: Floats,
) -> mse.LengthSample | None:
    """Return the measured fish, weighted by any `raising` factors of their cells."""
    if len(counts) == 0:
        return None
    grid, effective_size = truth.population.grid, None
    if raising is not None:
        raised = counts * raising[positions]
        effective_size = float(raised.sum() ** 2 / (raised @ raising[positions]))  # Kish (1965)
        counts = raised * (counts.sum() / raised.sum())
    return mse.LengthSample(
        year=truth.year,
        lengths=grid.middles[classes],
        counts=counts,
        widths=np.full(len(classes), grid.width),
        units=cells[positions],
        effective_size=effective_size,
        from_catch=False,
    )


@kernel
def _by_cell(
    positions: Ints, counts: Floats, weights: Floats, chance: float, cells: int
) -> tuple[Floats, Floats]:
    """Return the biomass seen in each cell, and its variance from imperfect detection."""
    biomass, within = np.zeros(cells), np.zeros(cells)
    for row, cell in enumerate(positions):
        biomass[cell] += counts[row] * weights[row]
        # Each sighting is a Bernoulli trial, so even a survey of every cell has an error.
        within[cell] += (1 - chance) * counts[row] * weights[row] ** 2
    return biomass, within


def _reef_columns(reef: Landscape, cells: Ints, biomass: Floats) -> dict[str, Any]:
    """Return every cell's place, and the biomass seen there: NaN if it was not sampled."""
    seen = np.full(len(reef.stratum), np.nan)
    seen[cells] = biomass
    place = {"cell_along": reef.along, "cell_across": reef.across}
    return place | {"cell_stratum": reef.stratum + 1, "cell_biomass_seen": seen}


@cache
def _record_names(strata: int) -> tuple[str, ...]:
    return ("survey_cells", *(f"cells_stratum_{each + 1}" for each in range(strata)))


@kernel
def _draw_cells(sizes: Ints, allocation: Ints, uniforms: Floats) -> Ints:
    """Draw each stratum's cells without replacement, by Floyd's algorithm."""
    cells = np.empty(len(uniforms), np.int64)
    first = drawn = 0
    for stratum, size in enumerate(sizes):
        taken = np.zeros(size, np.bool_)
        for last in range(size - allocation[stratum], size):
            cell = int(uniforms[drawn] * (last + 1))
            cell = last if taken[cell] else cell
            cells[drawn], taken[cell] = first + cell, True
            drawn += 1
        first += size
    return cells
