"""The parts of `Data` that the model is fitted to: series, and samples in common classes."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

import attrs
import numpy as np

import mse
from estimators.integrated.options import IntegratedOptions
from mse.core.length_samples import open_rows
from mse.utils.arrays import Floats, Ints

NARROWEST_CLASS = 0.04  # as a share of linf
AGES_PER_YEAR_OF_WIDTH = 7  # so classes are 2 years wide from age 14, and 3 from 21
# No index follows the stock more closely than this, however precise its survey.
LEAST_INDEX_CV = 0.05


class ObservedSeries(NamedTuple):
    """A series in the years when it is above zero. `sd` is that of its logarithm."""

    name: str
    kind: Literal["catch", "effort", "index"]
    years: Ints
    values: Floats
    sd: Floats


@attrs.frozen(eq=False)
class SampleSet:
    """One source's samples in common classes, of which the first and last are open.

    `shares` has a row for each of `years`, and `sizes` are the effective sample sizes.
    """

    source: str
    kind: Literal["lengths", "ages"]
    from_catch: bool
    years: Ints
    edges: Floats
    shares: Floats
    sizes: Floats


class _Classes(NamedTuple):
    """A sample's occupied classes. No common class may end outside `span`."""

    sample: mse.LengthSample | mse.AgeSample
    lower: Floats
    upper: Floats
    counts: Floats
    span: tuple[float, float]


def observed_series(data: mse.Data, options: IntegratedOptions) -> list[ObservedSeries]:
    """Return the catch, the effort and each index, where there is enough of them to fit."""
    series = []

    def add(
        name: str, kind: Literal["catch", "effort", "index"], values: Floats, cv: float | Floats
    ) -> None:
        is_known = (values > 0) & np.isfinite(values)
        # One value of effort or an index only estimates its own catchability.
        if options.fits(kind) and is_known.sum() >= (1 if kind == "catch" else 2):
            sd = np.broadcast_to(np.sqrt(np.log1p(np.square(cv))), values.shape)
            years = data.years[is_known]
            series.append(ObservedSeries(name, kind, years, values[is_known], sd[is_known]))

    add("catch", "catch", data.catch, options.catch_cv)
    add("effort", "effort", data.effort, options.effort_cv)
    for name, values, cvs in data.all_indices():
        known_cvs = np.where(np.isfinite(cvs), np.maximum(cvs, LEAST_INDEX_CV), options.index_cv)
        add(name, "index", values, known_cvs)
    return series


def length_sets(data: mse.Data, options: IntegratedOptions) -> list[SampleSet]:
    """Return the length samples, with a set for each source and each way of classing it."""
    if not options.fits("lengths"):
        return []
    narrowest = NARROWEST_CLASS * data.life_history.need("linf")
    groups = defaultdict(list)
    for sample in data.lengths:
        if _holds_fish(sample, data):
            classes = _length_classes(sample)
            width = float(f"{sample.widths[sample.counts.argmax()]:.6g}")
            groups[sample.source, sample.from_catch, width, classes.span].append(classes)

    sets = []
    for (_, _, width, _), group in groups.items():
        if width == 0:
            group = _as_rounded(group, narrowest)
        sets.append(_sample_set(group, "lengths", _common_edges(group, narrowest), options))
    return sets


def age_sets(
    data: mse.Data, options: IntegratedOptions, youngest: int, oldest: int
) -> list[SampleSet]:
    """Return the age samples, with a set for each source and each plus group that it has."""
    groups = defaultdict(list)
    for sample in aged_samples(data, options):
        last = min(int(sample.ages[-1]), oldest) if sample.open_above else oldest
        ages = sample.ages.astype(np.float64)
        classes = _Classes(sample, ages, ages + 1, sample.counts, (youngest, last))
        groups[sample.source, sample.from_catch, last].append(classes)
    return [
        _sample_set(group, "ages", _age_edges(youngest, last), options)
        for (_, _, last), group in groups.items()
        if last > youngest
    ]


def _age_edges(youngest: int, last: int) -> Floats:
    """Return the edges of the age classes: single years, and wider ones for old fish.

    Old fish are few, and joining them makes the fit to a long-lived stock much quicker.
    """
    edges = [youngest]
    while edges[-1] < last:
        edges.append(min(edges[-1] + max(edges[-1] // AGES_PER_YEAR_OF_WIDTH, 1), last))
    return np.array([*edges, last + 1], np.float64)


def aged_samples(data: mse.Data, options: IntegratedOptions) -> list[mse.AgeSample]:
    """Return the age samples that are to be fitted."""
    return [sample for sample in data.ages if options.fits("ages") and _holds_fish(sample, data)]


def _holds_fish(sample: mse.LengthSample | mse.AgeSample, data: mse.Data) -> bool:
    fish = sample.fish
    if not (math.isfinite(fish) and sample.counts.min(initial=0) >= 0):
        raise mse.InputError(
            f'The sample of "{sample.source}" in {sample.year} holds a count that is negative or '
            "not a number. Correct or remove it."
        )
    return bool(fish > 0 and data.years[0] <= sample.year <= data.years[-1])


def _length_classes(sample: mse.LengthSample) -> _Classes:
    lower = sample.lengths - sample.widths / 2
    upper = sample.lengths + sample.widths / 2
    if not np.isfinite(upper).all():
        raise mse.InputError(
            f'The sample of "{sample.source}" in {sample.year} holds a length that is not a '
            "number. Correct or remove it."
        )
    span = (-math.inf, math.inf)
    if sample.open_below or sample.open_above:
        below, above = open_rows(sample)
        span = (upper[below].max(initial=-math.inf), lower[above].min(initial=math.inf))
    has_fish = sample.counts > 0
    return _Classes(sample, lower[has_fish], upper[has_fish], sample.counts[has_fish], span)


def _as_rounded(group: Sequence[_Classes], narrowest: float) -> list[_Classes]:
    """Give measured fish classes as wide as the step to which they were rounded."""
    lengths = np.unique(np.concatenate([classes.lower for classes in group]))
    step = narrowest
    if len(lengths) > 1:
        step = min(float(np.median(np.diff(lengths))), 2 * narrowest)
    return [
        classes._replace(lower=classes.lower - step / 2, upper=classes.upper + step / 2)
        for classes in group
    ]


def _common_edges(group: Sequence[_Classes], narrowest: float) -> Floats:
    """Return edges that join the samples' own classes, with an open class beyond each end."""
    lower = np.concatenate([classes.lower for classes in group])
    upper = np.concatenate([classes.upper for classes in group])
    shortest, longest = group[0].span
    candidates = np.unique(np.clip(np.concatenate((lower, upper)), shortest, longest)).tolist()
    edges = [candidates[0]]
    for edge in candidates[1:]:
        if edge - edges[-1] >= narrowest * (1 - 1e-6):
            edges.append(edge)
    if candidates[-1] - edges[-1] > 1e-6 * narrowest:
        edges.append(candidates[-1])
    return np.array([edges[0] - narrowest, *edges, edges[-1] + narrowest])


def _sample_set(
    group: Sequence[_Classes],
    kind: Literal["lengths", "ages"],
    edges: Floats,
    options: IntegratedOptions,
) -> SampleSet:
    shares = [class_shares(own.lower, own.upper, edges, own.counts) for own in group]
    samples = [classes.sample for classes in group]
    return SampleSet(
        source=samples[0].source,
        kind=kind,
        from_catch=samples[0].from_catch,
        years=np.array([sample.year for sample in samples]),
        edges=edges,
        shares=np.array(shares),
        sizes=np.array([_effective_size(sample, options) for sample in samples]),
    )


def overlap(lower: Floats, upper: Floats, edges: Floats) -> Floats:
    """Return the share of each interval in each class. The first and last classes are open."""
    below = np.zeros((len(lower), len(edges)))
    below[:, 1:-1] = (edges[1:-1] - lower[:, None]) / (upper - lower)[:, None].clip(min=1e-12)
    below[:, -1] = 1
    below = below.clip(0, 1)
    return below[:, 1:] - below[:, :-1]


def class_shares(lower: Floats, upper: Floats, edges: Floats, counts: Floats) -> Floats:
    """Return the share of a sample's fish in each common class."""
    return np.asarray(counts @ overlap(lower, upper, edges) / counts.sum())


def _effective_size(sample: mse.LengthSample | mse.AgeSample, options: IntegratedOptions) -> float:
    """Return the stated size, or else the fish up to a cap: those caught together are alike."""
    if not sample.effective_size:
        return min(sample.fish, options.max_sample_size)
    if math.isnan(sample.effective_size):
        return options.max_sample_size
    return sample.effective_size
