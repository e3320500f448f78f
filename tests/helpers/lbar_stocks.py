"""Published numbers, small data sets and plain twins of the model, for the tests of LBAR."""

import math
from collections import namedtuple

import numpy as np

from estimators.mean_length.mortality import MeanLengthCurve
from mse import Data, LengthSample, MeanLength
from mse.biology.species import shipped_species

# Ault et al. (2019), Tables 3 and 4. `lengths` are predicted at F, at F = 0 and at F_ref.
Row = namedtuple("Row", "mean se z f f_med f_ref lengths spr")
PAPER = {
    "black-grouper-florida": Row(
        721.8, 19.9, 0.6793, 0.5885, 0.6015, 0.0770, (714.5, 1005.2, 914.9), 0.015
    ),
    "coney": Row(281.9, 17.2, 0.2253, 0.0677, 0.0898, 0.1450, (280.3, 293.5, 268.3), 0.624),
    "red-grouper": Row(584.0, 14.8, 0.3645, 0.2612, 0.2770, 0.1420, (571.4, 657.3, 599.1), 0.266),
    "mutton-snapper": Row(
        536.9, 16.6, 0.3213, 0.2464, 0.2564, 0.0781, (532.7, 664.8, 604.4), 0.136
    ),
    "yellowtail-snapper": Row(
        307.8, 3.5, 0.5051, 0.3748, 0.3922, 0.1491, (306.2, 366.9, 332.1), 0.196
    ),
    "hogfish": Row(347.6, 9.4, 1.1157, 0.9855, 0.9938, 0.1220, (345.4, 524.0, 458.4), 0.064),
}
LIVES = {name: species.life_history for name, species in shipped_species().items()}
HOGFISH, CONEY = LIVES["hogfish"], LIVES["coney"]


def published(mean, se=math.nan, life=HOGFISH, **more):
    means = (MeanLength(year=2016, mean=mean, se=se),)
    return Data(years=[2016], mean_lengths=means, life_history=life, **more)


def sampled(*samples, **more):
    return Data(years=range(2010, 2017), lengths=samples, life_history=HOGFISH, **more)


def sample(lengths, year=2016, count=50, **more):
    return LengthSample(year=year, lengths=lengths, counts=np.full(len(lengths), count), **more)


def paper_draws(species, count=90_000):
    """Draw F as the paper does, by Eqs. 4 and 6 to 8."""
    life, row, rng = LIVES[species], PAPER[species], np.random.default_rng(1)
    beyond = -math.log(0.001) / life.m - life.max_age
    ages = life.max_age + rng.exponential(beyond / -math.log(0.001), count)
    z = MeanLengthCurve.of(life, life.lc).z(rng.normal(row.mean, row.se, count))
    return z + math.log(0.05) / ages


def plain_cohort(life, lc, f):
    """Follow each sub-cohort month by month; return lengths and fish-years."""
    deviations = np.linspace(-3, 3, 31)
    alive = np.exp(-(deviations**2) / 2)
    alive /= alive.sum()
    lengths, fish = [], []
    for month in range(round(12 * life.max_age)):
        length = life.length_at((month + 0.5) / 12) * (1 + life.cv_linf * deviations)
        z = life.m_at(length) + f * (length >= lc)
        lengths.append(length)
        fish.append(alive * (1 - np.exp(-z / 12)) / z)
        alive = alive * np.exp(-z / 12)
    return np.array(lengths), np.array(fish)
