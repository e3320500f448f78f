"""Stocks with known sizes, from a monthly age-structured model that shares no code with fishmse."""

import numpy as np
import pandas as pd
from scipy.stats import norm

LIFE = {"linf": 70, "k": 0.2, "t0": -0.5, "cv_linf": 0.1, "max_age": 18, "l50": 38, "l95": 45}
STOCK = LIFE | {
    "sigma_r": 0.5,
    "m": {"lognormal": [0.25, 0.15]},
    "steepness": {"uniform": [0.6, 0.9]},
}
GEAR = {"sl50": 33, "sl95": 39}


def _mean_over_lengths(function, offset):
    ages = (np.arange(18 * 12) + offset) / 12
    spread = 1 + 0.1 * norm.ppf((np.arange(200) + 0.5) / 200)
    return function(np.outer(70 * (1 - np.exp(-0.2 * (ages + 0.5))), spread)).mean(axis=1)


def _logistic(length, half, most):
    return 1 / (1 + 19 ** ((half - length) / (most - half)))


SPAWNING = _mean_over_lengths(lambda x: 1e-8 * x**3 * _logistic(x, 38, 45), 0)[::12] * (
    np.arange(18) > 0
)
EXPLOITABLE = _mean_over_lengths(lambda x: 1e-8 * x**3 * _logistic(x, 33, 39), 0)[::12] * (
    np.arange(18) > 0
)
SELECTED = _mean_over_lengths(lambda x: _logistic(x, 33, 39), 0.5).reshape(18, 12)
LANDED = _mean_over_lengths(lambda x: 1e-8 * x**3 * _logistic(x, 33, 39), 0.5).reshape(18, 12)


def _year(numbers, m, f):
    """Return the survivors of each age, and the catch."""
    z = (m + f * SELECTED) / 12
    alive = numbers[:, None] * np.exp(z - np.cumsum(z, axis=1))
    return alive[:, -1] * np.exp(-z[:, -1]), np.sum(alive * (1 - np.exp(-z)) * f / 12 * LANDED / z)


def _per_recruit(m, f):
    numbers = np.r_[1, np.cumprod(_year(np.ones(18), m, f)[0])[:-1]]
    return numbers, _year(numbers, m, f)[1]


def simulated_stock(seed, years=40, index_cv=0.2):
    """Return a table of catches and an index, and the true depletion, b0 and msy.

    M, steepness and recruitment come from the priors in STOCK. F rises, and then eases.
    """
    rng = np.random.default_rng(seed)
    m, h = 0.25 * np.exp(np.sqrt(np.log1p(0.15**2)) * rng.normal()), rng.uniform(0.6, 0.9)
    r0, unfished = 10 ** rng.uniform(5, 7), _per_recruit(m, 0)[0]
    strengths = np.exp(0.5 * rng.normal(size=18 + years) - 0.125)
    peak = rng.uniform(0.15, 0.5)
    path = np.interp(
        np.arange(years) / (years - 1), [0, 0.6, 1], [0.03, peak, peak * rng.uniform(0.3, 1)]
    )
    numbers, rows = r0 * unfished * strengths[:18], []
    for year, f in enumerate(path * np.exp(0.15 * rng.normal(size=years))):
        s = numbers @ SPAWNING / (r0 * unfished @ SPAWNING)
        numbers[0] = r0 * 4 * h * s / (1 - h + (5 * h - 1) * s) * strengths[18 + year]
        index = 1e-3 * numbers @ EXPLOITABLE * np.exp(np.sqrt(np.log1p(index_cv**2)) * rng.normal())
        survivors, catch = _year(numbers, m, f)
        numbers = np.r_[0, survivors[:-1]]
        rows.append((2020 - years + year, catch * np.exp(0.05 * rng.normal()), index))
    yields = []
    for f in np.geomspace(0.03, 3, 200):
        fished, catch = _per_recruit(m, f)
        spr = fished @ SPAWNING / (unfished @ SPAWNING)
        yields.append(catch * r0 * (4 * h * spr - 1 + h) / ((5 * h - 1) * spr))
    b0 = r0 * unfished @ EXPLOITABLE
    truth = {"depletion": numbers @ EXPLOITABLE / b0, "b0": b0, "msy": max(yields)}
    return pd.DataFrame(rows, columns=["year", "catch", "index"]), truth


def scenario_of(path):
    """Return the scenario that describes such a stock."""
    return {"data": {"files": [str(path)]}, "stock": STOCK, "fishery": {"selectivity": GEAR}}


def uncaught_stock(seed, years, fish=100):
    """Return a table of lengths, one of an index and effort, and the true depletion and SPR.

    M, steepness and recruitment come from the priors in STOCK. F does not come from the fit's: it
    began 50 years ago, and wanders from 0.25 M to 2.5 M, with a new level every 12 years.
    """
    rng = np.random.default_rng(seed)
    m, h = 0.25 * np.exp(np.sqrt(np.log1p(0.15**2)) * rng.normal()), rng.uniform(0.6, 0.9)
    unfished = _per_recruit(m, 0)[0]
    levels = rng.uniform(np.log(0.25 * m), np.log(2.5 * m), 5)
    path = np.exp(np.interp(np.arange(50), np.linspace(0, 49, 5), levels))
    path *= np.exp(0.15 * rng.normal(size=50))
    numbers = unfished.copy()
    ages = (np.arange(18 * 12) + 0.5) / 12
    lengths = []
    series = []
    for year, f in zip(range(1970, 2020), path, strict=True):
        s = numbers @ SPAWNING / (unfished @ SPAWNING)
        numbers[0] = 4 * h * s / (1 - h + (5 * h - 1) * s) * np.exp(0.5 * rng.normal() - 0.125)
        if year >= 2020 - years:
            z = (m + f * SELECTED) / 12
            present = (numbers[:, None] * np.exp(z / 2 - np.cumsum(z, axis=1))).ravel()
            met = rng.choice(ages, 100 * fish, p=present / present.sum())
            sizes = 70 * (1 - np.exp(-0.2 * (met + 0.5))) * (1 + 0.1 * rng.normal(size=len(met)))
            caught = sizes[rng.random(len(met)) < _logistic(sizes, 33, 39)][:fish]
            lengths += [(year, round(size, 1)) for size in caught]
            errors = np.exp(0.2 * rng.normal(size=2))
            series.append((year, numbers @ EXPLOITABLE * errors[0], 1000 * f * errors[1]))
        numbers = np.r_[0, _year(numbers, m, f)[0][:-1]]
    truth = {
        "depletion": numbers @ EXPLOITABLE / (unfished @ EXPLOITABLE),
        "spr": _per_recruit(m, path[-1])[0] @ SPAWNING / (unfished @ SPAWNING),
        "f": path[-1],
    }
    return (
        pd.DataFrame(lengths, columns=["year", "length"]),
        pd.DataFrame(series, columns=["year", "index", "effort"]),
        truth,
    )
