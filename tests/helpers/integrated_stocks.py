"""Stocks with a known truth for `integrated`, from a simulator that shares no code with it.

It steps by months where the estimator steps by years, follows every month of age with no plus
group, and works out its own reference F. Only the containers of data come from `mse`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm

import mse

STEEPNESS = 0.7
SIGMA_R = 0.4
R0 = 1e6
CV_LENGTH = 0.1
WEIGHT_A = 1e-8
TARGET_SPR = 0.4
FIRST_YEAR = 1991


class Species(NamedTuple):
    linf: float
    k: float
    m: float
    l50: float
    l95: float
    sl50: float
    sl95: float


SPECIES = {
    "medium": Species(linf=70, k=0.2, m=0.25, l50=38, l95=44, sl50=32, sl95=40),
    "long": Species(linf=130, k=0.1, m=0.09, l50=72, l95=84, sl50=60, sl95=72),
}
# F / M in years 1, 5, 20 and 30, as in the shipped comparison of estimators.
FISHING = {
    "steady": [0.2, 1, 1, 1],
    "rising": [0.1, 0.5, 0.5, 1.5],
    "falling": [0.3, 1.5, 1.5, 0.5],
}


class Schedules(NamedTuple):
    """Values for one fish in each month of age."""

    edges: np.ndarray  # of the length classes
    caught_at_length: np.ndarray  # by month of age and length class
    selected: np.ndarray
    selected_weight: np.ndarray
    mature_weight: np.ndarray


def ogive(length, at_50, at_95):
    return 1 / (1 + 19.0 ** ((at_50 - length) / (at_95 - at_50)))


@cache
def schedules(species):
    months = 12 * int(np.ceil(7 / species.m))  # one fish in a thousand lives so long
    mean = species.linf * (1 - np.exp(-species.k * (np.arange(months) + 0.5) / 12))
    fine_edges = np.linspace(0, 1.5 * species.linf, 201)
    length = (fine_edges[1:] + fine_edges[:-1]) / 2
    share = np.diff(norm.cdf(fine_edges, mean[:, None], CV_LENGTH * mean[:, None]), axis=1)
    weight = WEIGHT_A * length**3
    caught = share * ogive(length, species.sl50, species.sl95)
    return Schedules(
        edges=fine_edges[::5],
        caught_at_length=caught.reshape(months, -1, 5).sum(axis=2),
        selected=caught.sum(axis=1),
        selected_weight=caught @ weight,
        mature_weight=share @ (weight * ogive(length, species.l50, species.l95)),
    )


def survivors(species, f):
    """Return the share of a year class that is alive at the start of each month of age."""
    z = (species.m + f * schedules(species).selected) / 12
    return np.exp(z - np.cumsum(z))


def spawning_per_recruit(species, f):
    return survivors(species, f)[::12] @ schedules(species).mature_weight[::12]


@cache
def reference_f(species):
    target = TARGET_SPR * spawning_per_recruit(species, 0)
    return brentq(lambda f: spawning_per_recruit(species, f) - target, 0, 5)


class Stock(NamedTuple):
    """All the data from one stock, and the truth in its last year."""

    data: mse.Data
    truth: dict[str, float]

    def seen_as(self, *kinds):
        """Return the data of some kinds: "catch", "effort", "index", "lengths" and "ages"."""
        values = {kind: getattr(self.data, kind) for kind in kinds}
        if "index" in kinds:
            values["index_cv"] = self.data.index_cv
        return mse.Data(years=self.data.years, life_history=self.data.life_history, **values)


def simulate(life, fishing, seed, years=30, fish=500, cv=0.2):
    """Return a stock that was unfished before its first year. Its catch is exact."""
    species = SPECIES[life]
    table = schedules(species)
    rng = np.random.default_rng([seed, list(SPECIES).index(life), list(FISHING).index(fishing)])
    knots = [1, 5, years - 10, years]
    f = species.m * np.interp(np.arange(1, years + 1), knots, FISHING[fishing])

    def year_class_strength(count=None):
        return np.exp(rng.normal(-(SIGMA_R**2) / 2, SIGMA_R, count))

    unfished = R0 * survivors(species, 0)[::12]
    unfished_spawning = unfished @ table.mature_weight[::12]
    numbers = unfished * year_class_strength(len(unfished))
    midpoints = (table.edges[1:] + table.edges[:-1]) / 2
    catch = np.zeros(years)
    biomass = np.zeros(years)
    lengths = []
    ages = []
    for row in range(years):
        spawning = numbers @ table.mature_weight[::12] / unfished_spawning
        recruits = R0 * 4 * STEEPNESS * spawning / (1 - STEEPNESS + (5 * STEEPNESS - 1) * spawning)
        numbers[0] = recruits * year_class_strength()
        biomass[row] = numbers @ table.selected_weight[::12]
        at_length = np.zeros(len(midpoints))
        at_age = np.zeros(len(numbers))
        for month in range(12):
            z = (species.m + f[row] * table.selected[month::12]) / 12
            exposed = f[row] / 12 * numbers * (1 - np.exp(-z)) / z
            catch[row] += exposed @ table.selected_weight[month::12]
            at_length += exposed @ table.caught_at_length[month::12]
            at_age += exposed * table.selected[month::12]
            numbers = numbers * np.exp(-z)
        numbers = np.append(0, numbers[:-1])
        lengths.append(
            mse.LengthSample(
                year=FIRST_YEAR + row,
                lengths=midpoints,
                widths=np.diff(table.edges),
                counts=rng.multinomial(fish, at_length / at_length.sum()),
            )
        )
        aged = rng.multinomial(fish, at_age / at_age.sum())
        ages.append(mse.AgeSample(year=FIRST_YEAR + row, ages=range(len(aged)), counts=aged))

    log_sd = np.sqrt(np.log(1 + cv**2))
    data = mse.Data(
        years=FIRST_YEAR + np.arange(years),
        catch=catch,
        effort=1000 * f * np.exp(rng.normal(0, log_sd, years)),
        index=0.01 * biomass * np.exp(rng.normal(0, log_sd, years)),
        index_cv=np.full(years, cv),
        lengths=tuple(lengths),
        ages=tuple(ages),
        life_history=mse.LifeHistory(
            linf=species.linf,
            k=species.k,
            m=species.m,
            l50=species.l50,
            l95=species.l95,
            cv_linf=CV_LENGTH,
            weight_a=WEIGHT_A,
        ),
    )
    truth = {
        "f": f[-1],
        "f_over_fref": f[-1] / reference_f(species),
        "spr": spawning_per_recruit(species, f[-1]) / spawning_per_recruit(species, 0),
        "biomass": biomass[-1],
        "depletion": biomass[-1] / (unfished @ table.selected_weight[::12]),
    }
    return Stock(data, truth)
