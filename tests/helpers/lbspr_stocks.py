"""Equilibrium catches by length, worked out over ages and so independently of LB-SPR."""

import numpy as np
from scipy.special import ndtr

import mse
from mse.biology.life_history import ogive


def age_structured(life, f_over_m, sl50, sl95, classes=150):
    """Return edges, catch shares and SPR from Hordyk et al. (2015), Eq. 1–21, in monthly steps."""
    edges = np.linspace(0, 1.5 * life.linf, 5 * classes + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    means = life.length_at(np.arange(0, life.max_age, 1 / 12))
    key = np.diff(ndtr((edges - means[:, None]) / (life.cv_linf * means[:, None] + 1e-9)))
    selected = ogive(middles, sl50, sl95)
    z = life.m / 12 * (1 + f_over_m * key @ selected)
    alive = np.exp(z - np.cumsum(z))
    catch = (alive * -np.expm1(-z) / z) @ key * selected
    eggs = key @ life.spawning_share_at(middles) * means**life.weight_b
    spr = alive @ eggs / (np.exp(-life.m / 12 * np.arange(len(z))) @ eggs)
    return edges[::5], catch.reshape(-1, 5).sum(axis=1) / catch.sum(), spr


def growth_groups(life, f_over_m, sl50, sl95, classes=150, groups=13):
    """Return edges, catch shares and SPR from following each growth group in small time steps."""
    deviates = np.linspace(-2, 2, groups)[:, None]
    m_times_age, step = np.linspace(0, 14, 20_000, retstep=True)
    grown = -np.expm1(-(m_times_age + step / 2) / life.m_over_k)
    lengths = life.linf * (1 + life.cv_linf * deviates) * grown
    f = f_over_m * ogive(lengths, sl50, sl95)
    unfished = np.exp(-(deviates**2) / 2 - m_times_age)
    alive = unfished * np.exp(-(np.cumsum(f, axis=1) - f / 2) * step)
    edges = np.linspace(0, 1.5 * life.linf, classes + 1)
    catch = np.histogram(lengths, edges, weights=alive * f)[0]
    catch = np.maximum(catch, 0)
    eggs = life.spawning_share_at(life.linf * grown) * lengths**life.weight_b
    return edges, catch / catch.sum(), (alive * eggs).sum() / (unfished * eggs).sum()


def binned(edges, counts, year=2020, **details):
    middles = (edges[1:] + edges[:-1]) / 2
    return mse.LengthSample(
        year=year, lengths=middles, widths=np.diff(edges), counts=counts, **details
    )


def measured(lengths, year=2020):
    return mse.LengthSample(year=year, lengths=lengths, counts=np.ones(len(lengths)))


def make_data(life, *samples):
    return mse.Data(years=np.arange(2000, 2023), lengths=samples, life_history=life)
