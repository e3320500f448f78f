"""LB-SPR in plain NumPy and SciPy, written like the papers. Lengths are fractions of linf."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr

from mse.biology.life_history import ogive


def mean_over_cells(curve, edges):
    points = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(20) + 0.5) / 20
    return curve(points).mean(axis=1)


def catch_and_eggs(form, life, edges, f_over_m, sl50, sl95):
    selected = mean_over_cells(lambda length: ogive(length, sl50, sl95), edges)
    numbers, eggs = (by_group if form == "gtg" else by_age)(life, edges, f_over_m * selected)
    return numbers * selected / (numbers @ selected), eggs


def by_group(life, edges, f_over_m):
    z = life.m_over_k * (1 + f_over_m)
    deviates = np.linspace(-2, 2, 13)[:, None]
    linfs = 1 + life.cv_linf * deviates
    left = np.maximum(linfs - edges, 0)
    survival = (left[:, 1:] / np.maximum(left[:, :-1], 1e-300)) ** z
    entering = np.cumprod(np.hstack((np.exp(-(deviates**2) / 2), survival)), axis=1)
    numbers = -np.diff(entering) / z
    middles = (np.minimum(edges[:-1], linfs) + np.minimum(edges[1:], linfs)) / 2
    fecundity = life.spawning_share_at(life.linf * middles / linfs) * middles**life.weight_b
    return numbers.sum(axis=0), (numbers * fecundity).sum()


def by_age(life, edges, f_over_m):
    means = 1 - 0.01 ** (np.linspace(0, 1, 100) / life.m_over_k)
    # Our one addition to the paper: the SD is at least half of a step's growth.
    growth = (1 - means) * means[1]
    below = ndtr((edges - means[:, None]) / np.maximum(life.cv_linf * means, growth / 2)[:, None])
    below[:, 0], below[:, -1] = 0, 1
    key = np.diff(below)
    z = -np.log(0.01) / 99 * (1 + key @ f_over_m)
    alive = np.exp(z - np.cumsum(z))
    mature = key @ mean_over_cells(lambda x: life.spawning_share_at(life.linf * x), edges)
    return alive @ key, alive @ (mature * means**life.weight_b)


def spr(form, life, edges, f_over_m, sl50, sl95):
    fished, unfished = (catch_and_eggs(form, life, edges, f, sl50, sl95)[1] for f in (f_over_m, 0))
    return fished / unfished


def misfit(form, life, edges, observed, f_over_m, sl50, sl95):
    below = np.append(0, np.cumsum(catch_and_eggs(form, life, edges, f_over_m, sl50, sl95)[0]))
    return -observed.shares @ np.log(below[observed.stop] - below[observed.first] + 1e-12)


def fit(form, life, edges, observed):
    """Return F/M, sl50 and sl95 as SciPy finds them."""
    found = minimize(
        lambda x: misfit(form, life, edges, observed, x[0], x[1], x[1] + x[2]),
        (1.0, 0.5, 0.1),
        method="Nelder-Mead",
        bounds=((0, 50), (0, 1), (0.001, 1)),
        options={"xatol": 1e-5, "fatol": 1e-10},
    )
    assert found.success
    return found.x[0], found.x[1], found.x[1] + found.x[2]
