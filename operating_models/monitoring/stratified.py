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
from mse.utils.arrays import Bools, Floats, Ints
from mse.utils.errors import InputError, OptionError
from mse.utils.jit import kernel
from mse.utils.options import document_options
from operating_models.areas import Zones
from operating_models.landscape import Landscape
from operating_models.monitoring.schedule import Scheduled
from operating_models.population import ReefPopulation


class Frame(NamedTuple):
    """The size of each of a survey's strata, and their cells in order. None is the whole reef."""

    sizes: Ints
    cells: Ints | None = None


class Sample(NamedTuple):
    """The cells of one survey."""

    cells: Ints
    strata: Ints  # of each cell, in the survey's frame
    cells_by_habitat: Ints  # how many are in each of the reef's own strata


class Sightings(NamedTuple):
    """The fish that were seen, with a row for each sighting."""

    positions: Ints  # in the sample's cells
    classes: Ints  # of length
    counts: Floats

    def rows(self, chosen: Bools) -> "Sightings":
        """Return some of the sightings."""
        return Sightings(self.positions[chosen], self.classes[chosen], self.counts[chosen])


class SeenByCell(NamedTuple):
    """The biomass seen in each sampled cell, and its variance from imperfect detection."""

    biomass: Floats
    variance: Floats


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
        population = _reef_population(truth)
        reef = population.landscape()
        zones = population.zones
        frame, true_density = self._frame(truth, reef, zones)
        true_index = self.catchability * true_density
        earlier: list[Strata] = list(past[-1].memory) if past else []
        if not self.samples_in(truth.year) or len(frame.sizes) == 0:
            return Observation(
                index=math.nan,
                index_cv=math.nan,
                true_index=true_index,
                records=self._effort_records([0] * len(reef.sizes)),
                memory=tuple(earlier),
            )

        pilot_cells = self.pilot_cells
        can_change = frame.cells is not None
        if earlier and can_change and not np.array_equal(earlier[-1].sizes, frame.sizes):
            # An area has closed or opened. Start afresh, with as many cells as last time.
            pilot_cells = int(earlier[-1].sampled.sum())
            earlier = []
        sample = _draw_sample(reef, frame, self._plan(earlier, frame.sizes, pilot_cells), rng)
        sightings, seen = self._dive(population, sample.cells, rng)
        survey = Strata.from_cells(seen.biomass, sample.strata, frame.sizes, seen.variance)
        index = survey.mean
        measured = self._measure(sightings, rng)

        raising = None
        areas = None
        area_sizes = None
        if zones is not None:
            # Closures make length depend on place, so each fish is raised to its stratum.
            raising = (frame.sizes / survey.sampled)[sample.strata]
            cells_in_area = np.bincount(zones.area_of_cell).tolist()
            area_sizes = dict(zip(zones.names, cells_in_area, strict=True))
            areas = {}
            for number, name in enumerate(zones.names):
                is_inside = zones.area_of_cell[sample.cells] == number
                density, cv = _area_density(seen, is_inside, sample.strata, frame.sizes)
                measured_inside = measured.rows(is_inside[measured.positions])
                lengths = _length_sample(truth, sample.cells, raising, measured_inside)
                areas[name] = Observation(index=density, index_cv=cv, lengths=lengths)

        return Observation(
            index=index,
            index_cv=math.sqrt(survey.variance) / index if index > 0 else math.nan,
            true_index=true_index,
            target_cv=None if self.cells else self.target_cv,
            lengths=_length_sample(truth, sample.cells, raising, measured),
            records=self._effort_records(sample.cells_by_habitat.tolist()),
            memory=(*earlier, survey)[-stratified_sampling.SURVEYS_REMEMBERED :],
            snapshot=partial(_reef_columns, reef, sample.cells, seen.biomass),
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
        # Imported here, so that a study that draws nothing need not load Matplotlib.
        from operating_models.monitoring.stratified_figures import allocation, reef_maps

        return [*allocation(results, strategies), *reef_maps(results)]

    def _frame(self, truth: Truth, reef: Landscape, zones: Zones | None) -> tuple[Frame, float]:
        """Return the cells that may be sampled, and the true biomass in an average one."""
        areas = truth.outcome.areas
        if zones is None or areas is None:
            cell_count = len(reef.stratum)
            frame = Frame(reef.sizes)
            if self.design == "simple":
                # A simple random sample is a stratified one whose only stratum is the reef.
                frame = Frame(np.array([cell_count]), np.arange(cell_count))
            return frame, truth.outcome.biomass / cell_count

        is_covered = ~areas.reserves | (self.covers == "all")
        frame = _frame_of(
            zones,
            tuple(is_covered.tolist()),
            by_habitat=self.design != "simple",
            by_area=self.stratify == "protection",
        )
        if not is_covered.any():
            return frame, math.nan
        return frame, areas.biomass[is_covered].sum() / frame.sizes.sum()

    def _plan(self, earlier: Sequence[Strata], sizes: Ints, pilot_cells: int) -> Ints:
        """Return the cells to sample in each stratum."""
        fewest = stratified_sampling.MINIMUM_CELLS * len(sizes)
        limit = self.cells or self.max_cells or math.inf
        if limit < fewest:
            problem = f"must be at least {fewest}, two for each stratum, not {limit}."
            raise OptionError("cells" if self.cells else "max_cells", problem)
        if earlier:
            wanted, shares = stratified_sampling.plan(
                earlier, self.target_cv, self.variance_floor, by_area=self.design != "neyman"
            )
        else:
            wanted = float(pilot_cells)
            shares = sizes / sizes.sum()
        return stratified_sampling.allocate(float(self.cells or min(wanted, limit)), shares, sizes)

    def _dive(
        self, population: ReefPopulation, cells: Ints, rng: np.random.Generator
    ) -> tuple[Sightings, SeenByCell]:
        """Return the fish that the divers see in some cells, and their biomass in each."""
        # With sighting = "multiplier", every fish is seen and its weight is scaled instead.
        chance = self.catchability if self.sighting == "chance" else 1.0
        positions, classes, counts = population.sight(cells, chance, rng)
        weights = population.weight_at_length()[classes] * (self.catchability / chance)
        biomass, variance = _by_cell(positions, counts, weights, chance, len(cells))
        return Sightings(positions, classes, counts), SeenByCell(biomass, variance)

    def _measure(self, sightings: Sightings, rng: np.random.Generator) -> Sightings:
        """Return the fish that are measured: all that were seen, or a random few of them."""
        positions, classes, counts = sightings
        if self.max_measured is None or counts.sum() <= self.max_measured:
            return sightings
        chosen = rng.choice(int(counts.sum()), self.max_measured, replace=False)
        rows = np.searchsorted(counts.cumsum(), chosen, side="right")
        return Sightings(positions[rows], classes[rows], np.ones(len(rows)))

    def _effort_records(self, cells_by_habitat: list[int]) -> dict[str, float]:
        """Return the cells sampled in all and in each stratum, and any cost."""
        cells = map(float, [sum(cells_by_habitat), *cells_by_habitat])
        records = dict(zip(_record_names(len(cells_by_habitat)), cells, strict=True))
        if self.cost_per_cell is not None:
            records["survey_cost"] = self.cost_per_cell * records["survey_cells"]
        return records


def _reef_population(truth: Truth) -> ReefPopulation:
    """Return the true fish, or refuse an operating model that has no reef."""
    if not isinstance(truth.population, ReefPopulation):
        problem = (
            '"stratified" samples the cells of a reef, and this operating model '
            'has none. Use the monitoring "index", or set operating_model.use to '
            '"age-structured" or "individual-based".'
        )
        raise InputError(f"monitoring: {problem}", key="monitoring", problem=problem)
    return truth.population


@lru_cache(maxsize=16)
def _frame_of(zones: Zones, is_covered: tuple[bool, ...], by_habitat: bool, by_area: bool) -> Frame:
    """Return the frame of the areas that are covered, divided by habitat, by area or by both."""
    stratum_of_cell = np.zeros_like(zones.area_of_cell)
    if by_habitat:
        stratum_of_cell += zones.reef.stratum * len(is_covered)
    if by_area:
        stratum_of_cell += zones.area_of_cell
    cells = np.flatnonzero(np.array(is_covered)[zones.area_of_cell])
    sizes = np.bincount(stratum_of_cell[cells])
    return Frame(sizes[sizes > 0], cells[np.argsort(stratum_of_cell[cells], kind="stable")])


def _draw_sample(
    reef: Landscape, frame: Frame, allocation: Ints, rng: np.random.Generator
) -> Sample:
    """Draw the allocated number of cells from each stratum of a frame."""
    drawn = _draw_cells(frame.sizes, allocation, rng.random(sum(allocation.tolist())))
    if frame.cells is None:
        return Sample(drawn, reef.stratum[drawn], allocation)
    cells = frame.cells[drawn]
    strata = np.repeat(np.arange(len(frame.sizes)), allocation)
    return Sample(cells, strata, np.bincount(reef.stratum[cells], minlength=len(reef.sizes)))


@kernel
def _draw_cells(sizes: Ints, allocation: Ints, uniforms: Floats) -> Ints:
    """Draw each stratum's cells without replacement, by Floyd's algorithm."""
    cells = np.empty(len(uniforms), np.int64)
    first_of_stratum = 0
    drawn = 0
    for stratum, size in enumerate(sizes):
        is_taken = np.zeros(size, np.bool_)
        for last in range(size - allocation[stratum], size):
            cell = int(uniforms[drawn] * (last + 1))
            if is_taken[cell]:
                cell = last
            is_taken[cell] = True
            cells[drawn] = first_of_stratum + cell
            drawn += 1
        first_of_stratum += size
    return cells


@kernel
def _by_cell(
    positions: Ints, counts: Floats, weights: Floats, chance: float, cells: int
) -> tuple[Floats, Floats]:
    """Return the arrays of `SeenByCell`."""
    biomass = np.zeros(cells)
    variance = np.zeros(cells)
    for row, cell in enumerate(positions):
        biomass[cell] += counts[row] * weights[row]
        # Each sighting is a Bernoulli trial, so even a survey of every cell has an error.
        variance[cell] += (1 - chance) * counts[row] * weights[row] ** 2
    return biomass, variance


def _area_density(
    seen: SeenByCell, is_inside: Bools, strata: Ints, sizes: Ints
) -> tuple[float, float]:
    """Return the mean biomass seen in the sampled cells that are inside an area, and its CV.

    It is a ratio of stratified means, so that the area may cut across strata (Cochran 1977).
    """
    inside = is_inside.astype(np.float64)
    share_of_cells = Strata.from_cells(inside, strata, sizes).mean
    if share_of_cells == 0:
        return math.nan, math.nan
    density = Strata.from_cells(seen.biomass * inside, strata, sizes).mean / share_of_cells
    if not density > 0:
        return density, math.nan
    residuals = (seen.biomass - density) * inside
    variance = Strata.from_cells(residuals, strata, sizes, seen.variance * inside).variance
    return density, math.sqrt(variance) / share_of_cells / density


def _length_sample(
    truth: Truth, cells: Ints, raising: Floats | None, measured: Sightings
) -> mse.LengthSample | None:
    """Return the measured fish, weighted by any `raising` factors of their cells."""
    positions, classes, counts = measured
    if len(counts) == 0:
        return None
    effective_size = None
    if raising is not None:
        raised = counts * raising[positions]
        effective_size = float(raised.sum() ** 2 / (raised @ raising[positions]))  # Kish (1965)
        counts = raised * (counts.sum() / raised.sum())
    grid = truth.population.grid
    return mse.LengthSample(
        year=truth.year,
        lengths=grid.middles[classes],
        counts=counts,
        widths=np.full(len(classes), grid.width),
        units=cells[positions],
        effective_size=effective_size,
        from_catch=False,
    )


def _reef_columns(reef: Landscape, cells: Ints, biomass: Floats) -> dict[str, Any]:
    """Return every cell's place, and the biomass seen there: NaN if it was not sampled."""
    seen = np.full(len(reef.stratum), np.nan)
    seen[cells] = biomass
    return {
        "cell_along": reef.along,
        "cell_across": reef.across,
        "cell_stratum": reef.stratum + 1,
        "cell_biomass_seen": seen,
    }


@cache
def _record_names(strata: int) -> tuple[str, ...]:
    return ("survey_cells", *(f"cells_stratum_{number}" for number in range(1, strata + 1)))
