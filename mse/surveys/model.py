"""Fit a real survey's patchiness and catchability, so that a simulated stock can be surveyed.

The letters A, Q, T, R and X are those of docs/methods/real-survey.md.
"""

import attrs
import numpy as np

from mse.surveys.counts import (
    CellCounts,
    CountedCells,
    GroupFit,
    Rows,
    WeighedCells,
    count_group,
)
from mse.surveys.summarise import relative_weights
from mse.surveys.summary import GroupMoments, SurveyMoments, SurveySummary
from mse.surveys.uncertainty import variance_factors
from mse.utils.arrays import Floats, Ints
from mse.utils.errors import InputError
from mse.utils.warnings import WarningText

USUAL_EXPONENT = 1.5
# The correlation of lengths in a cell, for a survey that measured no fish.
_USUAL_RHO = 0.3
_SMALL_CLASSES = 4
# A wide class with less than this share of the simulated fish is too thin for a q of its own.
_LEAST_CLASS_SHARE = 0.01
# The warnings' limits: on the share of small fish, and on the relative error of mean length.
_TOLERATED_UNMATCHED = 0.1
_TOLERATED_LENGTH_ERROR = 0.15
# The same, on the SD that counting alone gives, as a multiple of the real survey's.
_TOLERATED_COUNTING_NOISE = 1.05


@attrs.frozen(eq=False, kw_only=True)
class SurveyModel:
    """A real survey, fitted and tied to one simulated stock.

    Catchability is a step function of length: `class_q` has a value for the fish below the first
    of `class_edges`, and for those from each edge up. The last edge is the legal size.
    """

    summary: SurveySummary
    legal: GroupFit
    small: GroupFit | None
    class_edges: Floats
    class_q: Floats
    weight_scale: float
    warnings: tuple[WarningText, ...]

    def catchability(self, lengths: Floats) -> Floats:
        """Return q at each length: the survey's mean density for each fish in the stock."""
        return np.asarray(self.class_q[np.searchsorted(self.class_edges, lengths, side="right")])

    def weights(self, lengths: Floats) -> Floats:
        """Return the weight at each length, in the unit of the summary's biomass."""
        summary = self.summary
        weights = relative_weights(lengths, summary.legal_size, summary.weight_exponent)
        return self.weight_scale * weights

    def draw(
        self,
        rng: np.random.Generator,
        stratum_of_cell: Ints,
        lengths: Floats,
        numbers: Floats,
        area_of_cell: Ints | None = None,
    ) -> CellCounts:
        """Return the fish seen in some cells, given the stock's numbers at length.

        With areas, `numbers` has a row for each, as if its density held over the whole stock.
        """
        expected = np.atleast_2d(numbers) * self.catchability(lengths)
        if area_of_cell is None:
            area_of_cell = np.zeros(len(stratum_of_cell), np.int64)
        counts_per_cell = self.summary.counts_per_cell
        if counts_per_cell is None:
            return self._weigh(rng, stratum_of_cell, lengths, expected, area_of_cell)

        is_legal = lengths >= self.summary.legal_size
        no_rows = np.zeros(0, np.int64)
        rows: list[Rows] = [(no_rows, no_rows, np.zeros(0))]
        for area, in_area in enumerate(expected):
            cells = np.flatnonzero(area_of_cell == area)
            strata = stratum_of_cell[cells]
            for group, in_group in ((self.legal, is_legal), (self.small, ~is_legal)):
                if group is not None:
                    densities = in_area * in_group
                    rows += count_group(rng, group, densities, counts_per_cell, cells, strata)
        cell_of_row, class_of_row, fish = map(np.concatenate, zip(*rows, strict=True))
        return CountedCells(
            cells=len(stratum_of_cell),
            classes=len(lengths),
            counts_per_cell=counts_per_cell,
            cell_of_row=cell_of_row,
            class_of_row=class_of_row,
            fish=fish,
        )

    def _weigh(
        self,
        rng: np.random.Generator,
        stratum_of_cell: Ints,
        lengths: Floats,
        expected: Floats,
        area_of_cell: Ints,
    ) -> WeighedCells:
        """Draw each cell's biomass from a gamma distribution."""
        multiples = np.zeros(len(stratum_of_cell))
        for area, biomass in enumerate(expected @ self.weights(lengths)):
            if biomass > 0:
                in_area = area_of_cell == area
                drawn = self.legal.cell_densities(rng, biomass, stratum_of_cell[in_area])
                multiples[in_area] = drawn / biomass
        return WeighedCells(multiples=multiples, area_of_cell=area_of_cell, expected=expected)


def fit_survey(
    summary: SurveySummary,
    lengths: Floats,
    numbers: Floats,
    *,
    exponent: float = USUAL_EXPONENT,
    patchiness: float = 1.0,
    resample: int | None = None,
) -> SurveyModel:
    """Return the model under which a stock would give a survey like the real one.

    `lengths` and `numbers` are the simulated stock in the survey's year, with lengths in the
    summary's unit. `patchiness` multiplies phi. Any whole number for `resample` chooses one of the
    summary's bootstraps, whose pattern and variances are then fitted.
    """
    lengths = np.asarray(lengths, np.float64)
    numbers = np.asarray(numbers, np.float64)
    legal_numbers = np.where(lengths >= summary.legal_size, numbers, 0.0)
    if not legal_numbers.sum() > 0:
        raise InputError(
            f"{summary.name}: the survey saw fish from {summary.legal_size:g} up, but the "
            "simulated stock has none in the survey's year. Check that fishery.history leaves "
            "some, and check lc, linf and the unit of length."
        )
    weights = relative_weights(lengths, summary.legal_size, summary.weight_exponent)
    mean_weight = float(np.average(weights, weights=legal_numbers))
    weight_variance = float(np.average((weights / mean_weight - 1) ** 2, weights=legal_numbers))

    moments = summary.moments
    if resample is not None and summary.resamples:
        moments = summary.resamples[resample % len(summary.resamples)]
    legal, small, warnings = _fit_groups(summary, moments, exponent, weight_variance)

    legal_density = _recent_density(moments.legal, moments.legal)
    small_density = _recent_density(moments.small, moments.legal) if moments.small else 0.0
    edges, small_q, unmatched = _small_catchability(summary, small_density, lengths, numbers)
    warnings += _stock_warnings(summary, lengths, legal_numbers, unmatched)

    weight_scale = 1.0
    biomass = summary.estimate("biomass")
    if biomass and not summary.lengths:
        # The survey's biomass is in its own unit, and does not come from lengths.
        weight_scale = biomass.mean / (_last_seen(summary.moments.legal) * mean_weight)
    return SurveyModel(
        summary=summary,
        legal=attrs.evolve(legal, phi=patchiness * legal.phi),
        small=attrs.evolve(small, phi=patchiness * small.phi) if small else None,
        class_edges=edges,
        class_q=np.array([0.0, *small_q, legal_density / legal_numbers.sum()]),
        weight_scale=weight_scale,
        warnings=tuple(warnings),
    )


def _last_seen(group: GroupMoments) -> float:
    """Return a group's density in the last year that saw any."""
    return next(density for density in reversed(group.densities) if density > 0)


def _recent_density(group: GroupMoments, legal: GroupMoments) -> float:
    """Return a group's mean density from the last year that saw legal fish, usually the latest."""
    return float(np.mean(group.densities[np.flatnonzero(legal.densities)[-1] :]))


@attrs.frozen(eq=False, kw_only=True)
class _VarianceParts:
    """What one size group's mean densities imply for its design variances, in each year."""

    counting: Floats  # A: the variance that counting alone would give
    squares: Floats  # Q
    powers: Floats  # T: the variance that patchiness adds, for each unit of phi
    schooling: Floats | None  # R: the variance of summed lengths beyond that of lone fish
    year_weights: Floats

    @classmethod
    def of(cls, summary: SurveySummary, group: GroupMoments, exponent: float) -> "_VarianceParts":
        sizes = np.array(summary.sizes, np.float64)
        factors = np.array([variance_factors(sizes, np.array(y.sampled)) for y in summary.years])
        densities = np.array(group.densities)
        means = np.outer(densities, group.relative_density)
        counting = (factors * means).sum(axis=1) / (summary.counts_per_cell or np.inf)
        schooling = None
        if group.length_spreads is not None:
            spreads = np.array(group.length_spreads)
            schooling = np.where(spreads > 0, spreads - counting, 0.0)
        return cls(
            counting=counting,
            squares=(factors * means**2).sum(axis=1),
            powers=(factors * means**exponent).sum(axis=1),
            schooling=schooling,
            # A year of many fish must not swamp the rest, nor one that saw few by chance.
            year_weights=1 / (densities + densities.mean()) ** 2,
        )

    def pooled(self, values: Floats) -> float:
        """Return the weighted sum of a value over the years."""
        return float(self.year_weights @ values)

    def fit(self, group: GroupMoments, exponent: float, second_moments: Floats) -> GroupFit:
        """Return phi and rho, given X: the design's sum of the cells' expected squared density."""
        squares = self.pooled(self.squares)
        second_moment = max(self.pooled(second_moments), squares)
        rho = _USUAL_RHO
        if self.schooling is not None:
            rho = min(max(self.pooled(self.schooling), 0.0) / second_moment, 1.0)
        return GroupFit(
            relative_density=np.array(group.relative_density),
            exponent=exponent,
            phi=(second_moment - squares) / self.pooled(self.powers),
            rho=rho,
        )


def _fit_groups(
    summary: SurveySummary, moments: SurveyMoments, exponent: float, stock_weight_variance: float
) -> tuple[GroupFit, GroupFit | None, list[WarningText]]:
    """Fit the legal fish to the variance of their biomass, and the small to that of all fish."""
    parts = _VarianceParts.of(summary, moments.legal, exponent)
    variances = np.array(moments.biomass_variances or moments.density_variances)
    if summary.counts_per_cell is None or moments.biomass_variances is None:
        weight_variances = np.zeros(len(variances))  # every fish counts alike
    else:
        weight_variances = np.array(moments.weight_variances or stock_weight_variance)
    counting = (1 + weight_variances) * parts.counting
    second_moments = variances - counting + parts.squares
    if parts.schooling is None:
        rho = _assumed_rho(parts, second_moments, float(weight_variances.mean()))
        second_moments /= 1 + weight_variances * rho
        legal = attrs.evolve(parts.fit(moments.legal, exponent, second_moments), rho=rho)
    else:
        if parts.pooled(parts.schooling) > 0:
            second_moments -= weight_variances * parts.schooling
        legal = parts.fit(moments.legal, exponent, second_moments)

    warnings = []
    if legal.phi == 0:
        warnings.append(_too_even_warning(summary, parts.pooled(counting), parts.pooled(variances)))
    if moments.small is None:
        return legal, None, warnings
    small_parts = _VarianceParts.of(summary, moments.small, exponent)
    legal_variances = parts.counting + legal.phi * parts.powers
    small_variances = np.array(moments.density_variances) - legal_variances
    second_moments = small_variances - small_parts.counting + small_parts.squares
    return legal, small_parts.fit(moments.small, exponent, second_moments), warnings


def _assumed_rho(parts: _VarianceParts, second_moments: Floats, weight_variance: float) -> float:
    """Return the usual rho, or a lower one if schools would give more variance than was seen."""
    if weight_variance == 0:
        return _USUAL_RHO
    highest = (parts.pooled(second_moments) / parts.pooled(parts.squares) - 1) / weight_variance
    return min(max(highest, 0.0), _USUAL_RHO)


def _too_even_warning(summary: SurveySummary, counting: float, real: float) -> WarningText:
    text = (
        f"{summary.name}: the legal fish vary among cells no more than chance alone would make "
        "them, so they are simulated with no patchiness."
    )
    if counting <= _TOLERATED_COUNTING_NOISE**2 * real:
        return WarningText(text, "survey-too-even", "remark")
    text += " The simulated CV will be above the real one."
    if summary.estimate("numbers"):
        text += (
            " If a cell's value is the mean of several counts, counts_per_cell should be more "
            f"than {summary.counts_per_cell:.3g}."
        )
    else:
        text += " So few fish could not give the table's SDs. Check the number of fish counted."
    return WarningText(text, "survey-too-even")


def _small_catchability(
    summary: SurveySummary, density: float, lengths: Floats, numbers: Floats
) -> tuple[Floats, Floats, float]:
    """Return the edges of wide classes up to the legal size, and q in each class.

    Also return the share of the real small fish in classes where the stock has next to none. Each
    such class is joined to a neighbour, so that the density of small fish is kept.
    """
    real_lengths = np.array(summary.lengths)
    is_small = real_lengths < summary.legal_size
    if density == 0 or not is_small.any():
        return np.array([summary.legal_size]), np.zeros(0), 0.0
    edges = np.linspace(real_lengths[0], summary.legal_size, _SMALL_CLASSES + 1)

    def in_classes(class_lengths: Floats, fish: Floats) -> Floats:
        positions = np.searchsorted(edges, class_lengths, side="right")
        return np.asarray(np.bincount(positions, fish, len(edges) + 1)[1:-1], np.float64)

    real_shares = in_classes(real_lengths, np.array(summary.length_densities))
    real_shares /= real_shares.sum()
    simulated = in_classes(lengths, numbers)
    if not simulated.any():
        return edges, np.zeros(_SMALL_CLASSES), 1.0
    is_filled = simulated >= _LEAST_CLASS_SHARE * simulated.sum()
    filled = np.flatnonzero(is_filled)
    joined_to = np.abs(np.arange(_SMALL_CLASSES)[:, None] - filled).argmin(axis=1)
    q = density * np.bincount(joined_to, real_shares) / np.bincount(joined_to, simulated)
    return edges, q[joined_to], float(real_shares[~is_filled].sum())


def _stock_warnings(
    summary: SurveySummary, lengths: Floats, legal_numbers: Floats, unmatched: float
) -> list[WarningText]:
    """Return warnings if the simulated stock's lengths are unlike the real survey's."""
    warnings = []
    real = summary.estimate("mean_length")
    simulated = float(np.average(lengths, weights=legal_numbers))
    if real and abs(simulated / real.mean - 1) > max(_TOLERATED_LENGTH_ERROR, 3 * real.cv):
        text = (
            f"{summary.name}: legal fish average {real.mean:.4g} long in the real survey, but "
            f"{simulated:.4g} in the simulated stock, so the simulated CVs may differ from the "
            "real ones. Check the stock's growth, its past fishing and the unit of length."
        )
        warnings.append(WarningText(text, "survey-lengths-differ"))
    if unmatched > _TOLERATED_UNMATCHED:
        outcome = "are left out" if unmatched == 1 else "are given the nearest lengths that it has"
        text = (
            f"{summary.name}: {unmatched:.0%} of the real survey's small fish are of lengths at "
            f"which the simulated stock has next to none. They {outcome}."
        )
        warnings.append(WarningText(text, "survey-small-fish-missing", "remark"))
    return warnings
