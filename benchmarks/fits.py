"""Time one fit of each estimator that searches, from `Data` to `Status`."""

import contextlib
from collections.abc import Iterator

import attrs
import numpy as np

import mse
from benchmarks._shared import Row, cpu_seconds, report
from estimators import CatchMsy, GedamkeHoenig, Integrated, Lbspr, Schaefer, StateSpace
from estimators.integrated.options import DATA_KINDS
from mse.scenario.pipeline import prepare
from tests.helpers.integrated_stocks import FISHING, simulate
from tests.helpers.lbspr_stocks import binned, growth_groups, make_data, measured
from tests.helpers.state_space_stocks import simulated

FISH = 1000
CLASSES = {"1 cm classes": 10, "2 cm classes": 20, "5 cm classes": 50, "unrounded": None}  # mm


def catches_and_index(rng: np.random.Generator) -> mse.Data:
    """Return 50 years of a Schaefer stock that falls and recovers, with an index of CV 0.2."""
    rates = np.interp(np.arange(50), [0, 19, 29], [0.07, 0.2, 0.04])
    biomass = [4200.0]
    for rate in rates[:-1]:
        biomass.append(biomass[-1] * (1 + 0.18 * (1 - biomass[-1] / 6000) - rate))
    index = biomass * rng.lognormal(0, 0.2, 50)
    return mse.Data(years=np.arange(50), catch=rates * biomass, index=index)


def length_samples(width: float | None, count: int, rng: np.random.Generator) -> list[mse.Data]:
    """Return samples of a black grouper catch, at F/M from 0.3 to 3 and with two gears."""
    life = prepare("black-grouper").typical(0)[0].system.stock.life
    samples = []
    for f_over_m in (0.3, 1, 3):
        for sl50, sl95 in ((400, 550), (610, 630)):
            edges, shares, _ = growth_groups(life, f_over_m, sl50, sl95, classes=1000)
            for _ in range(count // 6):
                lengths = rng.choice(edges[:-1], FISH, p=shares) + rng.uniform(0, edges[1], FISH)
                if width is None:
                    samples.append(make_data(life, measured(lengths)))
                else:
                    classes = np.arange(0, edges[-1], width)
                    samples.append(
                        make_data(life, binned(classes, np.histogram(lengths, classes)[0]))
                    )
    return samples


def mean_lengths(rng: np.random.Generator) -> mse.Data:
    """Return 30 years of mean lengths that fall after year 12 and partly recover after year 22."""
    years = np.arange(30)
    life = mse.LifeHistory(linf=1000, k=0.2)
    lengths = np.interp(years, [12, 17, 22, 28], [640, 520, 520, 570]) + rng.normal(0, 10, 30)
    means = (mse.MeanLength(year=year, mean=mean, fish=200) for year, mean in enumerate(lengths))
    return mse.Data(years=years, mean_lengths=tuple(means), life_history=life)


def time_fits(estimator: mse.Estimator, samples: list[mse.Data]) -> str:
    """Describe the CPU time of a fit. Each sample's is the median of three."""
    refused = set()

    def fit(data: mse.Data) -> None:
        refused.add(data)
        with contextlib.suppress(mse.NoEstimateError):
            estimator.estimate(data)
            refused.remove(data)

    fit(samples[0])
    ms = 1000 * np.median([[cpu_seconds(fit, data) for data in samples] for _ in range(3)], axis=0)
    note = f", {len(refused)} of {len(samples)} refused" if refused else ""
    return f"{ms.mean():.2f} ms (slowest {ms.max():.2f}{note})"


def measure(small: bool) -> Iterator[Row]:
    count = 18 if small else 120
    rng = np.random.default_rng(1)
    series = [catches_and_index(rng) for _ in range(count)]
    yield "Schaefer fit, 50 years", time_fits(Schaefer(), series)
    yield "catch-msy, 50 years", time_fits(CatchMsy(resilience="low"), series[:18])
    stocks = [simulated(seed)[0] for seed in range(18)]
    yield "State-space fit, 50 years, cold", time_fits(StateSpace(), stocks)
    for years in (50, 500):
        stocks = [simulated(seed, years, sigma_f=0.2 * 50 / years)[0] for seed in range(18)]
        stocks = [attrs.evolve(data, statuses=(mse.Status(),)) for data in stocks]
        yield (
            f"The same in the loop, {years} years",
            time_fits(StateSpace(), stocks),
        )
    for life in ("medium", "long"):
        fished = [simulate(life, fishing, seed, 40) for fishing in FISHING for seed in range(6)]
        for kinds in (("catch", "index", "lengths"), ("lengths",), DATA_KINDS):
            seen = [stock.seen_as(*kinds) for stock in fished]
            name = f"Integrated fit, 40 years, {life} life, {', '.join(kinds)}"
            yield name, time_fits(Integrated(), seen)
    for name, width in CLASSES.items():
        yield f"LB-SPR fit, {name}", time_fits(Lbspr(), length_samples(width, count, rng))
    series = [mean_lengths(rng) for _ in range(count)]
    for name, changes in (("one change", 1), ("up to 3 changes", None)):
        estimator = GedamkeHoenig(lc=400, changes=changes)
        yield f"Gedamke-Hoenig fit, 30 years, {name}", time_fits(estimator, series)


if __name__ == "__main__":
    report(__doc__, measure)
