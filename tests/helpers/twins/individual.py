"""Harford & Babcock's (2016) individual-based model, month by month, in plain NumPy.

It takes parameters from the package's classes, and none of their arithmetic.
"""

import numpy as np


def logistic(length, l50, l95):
    if l95 is None:
        return 1.0 * (length >= l50)
    return 1 / (1 + np.exp(-np.log(19) * (length - l50) / (l95 - l50)))


class Twin:
    """Every fish has a linf, a k, an age in months and a cell."""

    def __init__(self, stock, fishery, settlement, rng, unfished_sbr=None):
        self.life, self.recruitment, self.fishery = stock.life, stock.recruitment, fishery
        self.settlement, self.rng, self.unfished_sbr = settlement, rng, unfished_sbr
        self.linf, self.k = np.empty(0), np.empty(0)
        self.age, self.cell = np.empty(0, np.int32), np.empty(0, np.int32)
        self.spawning_biomass = None

    def length(self, months_on=0.0):
        since_zero = np.maximum((self.age + months_on) / 12 - self.life.t0, 0)
        return self.linf * (1 - np.exp(-self.k * since_zero))

    def weight(self, length):
        return self.life.weight_a * length**self.life.weight_b

    def natural_mortality(self, length):
        if self.life.mortality == "constant":
            return np.full(len(length), self.life.m)
        return self.life.m * self.life.m_length / length

    def selection(self, length):
        gear = self.fishery.selectivity
        if gear is None:
            return 1.0
        rising = logistic(length, gear.lc or gear.sl50, gear.sl95)
        peak = gear.lc or gear.sl95
        return rising * gear.at_linf ** ((length - peak).clip(0) / (self.life.linf - peak)) ** 2

    def beverton_holt(self):
        """Return the mean recruits from the last spawning (Table 1), a year ago."""
        r0, z = self.recruitment.r0, self.recruitment.steepness
        a = self.unfished_sbr * (1 - z) / (4 * z)
        b = (5 * z - 1) / (4 * z * r0)
        return self.spawning_biomass / (a + b * self.spawning_biomass)

    def recruit(self, count):
        life, rng = self.life, self.rng
        linf = rng.normal(life.linf, life.cv_linf * life.linf, count)
        k = np.full(count, life.k)
        if life.cv_k:
            k = rng.gamma(life.cv_k**-2, life.k * life.cv_k**2, count)
        age = np.full(count, 12 * self.recruitment.recruitment_age, np.int32)
        cells = np.arange(len(self.settlement), dtype=np.int32)
        cell = np.repeat(cells, rng.multinomial(count, self.settlement))
        self.linf, self.k = np.append(self.linf, linf), np.append(self.k, k)
        self.age, self.cell = np.append(self.age, age), np.append(self.cell, cell)

    def count(self):
        """Spawn, and remember where the exploitable fish are for the survey."""
        life, length = self.life, self.length()
        weight = self.weight(length)
        female = 1 - logistic(length, life.male_l50, life.male_l95) if life.male_l50 else 1
        self.spawning_biomass = np.sum(weight * logistic(length, life.l50, life.l95) * female)
        exploitable = self.selection(length) * (length >= (self.fishery.min_length or 0))
        self.census = (self.cell, length, exploitable)
        biomass = np.sum(weight * exploitable)
        return {
            "biomass": biomass,
            "spawning_biomass": self.spawning_biomass,
            "numbers": len(length),
        }

    def month(self, f, min_length):
        """Grow, survive, and attribute each death. Return the lengths landed, and other deaths."""
        length = self.length(0.5)
        m = self.natural_mortality(length) / 12
        z = m
        if f > 0:
            fatal = np.where(length >= (min_length or 0), 1.0, self.fishery.release_mortality)
            z = m + f * self.selection(length) * fatal
        alive = self.rng.random(len(z)) < np.exp(-z)
        dead = np.flatnonzero(~alive)
        fished = length[dead[self.rng.random(len(dead)) < 1 - m[dead] / z[dead]]]
        landed = fished[fished >= (min_length or 0)]
        alive &= self.age + 1 < round(12 * self.life.max_age)
        self.linf, self.k = self.linf[alive], self.k[alive]
        self.age, self.cell = self.age[alive] + 1, self.cell[alive]
        return landed, len(fished) - len(landed), len(alive) - len(self.age) - len(fished)

    def advance(self, f, min_length, recruits):
        """Simulate a year, and return its totals by the names of `mse.Year`."""
        first, last = self.fishery.season
        season = [*range(first, last + 1)] or [*range(first, 13), *range(1, last + 1)]
        pulses = 12 if self.recruitment.recruitment == "monthly" else 1
        months = []
        for month in range(1, 13):
            if month == 1 and self.recruitment.recruitment_age == 0:
                year = self.count()
            if month <= pulses:
                self.recruit(round(recruits / pulses))
            if month == 1 and self.recruitment.recruitment_age > 0:
                year = self.count()
            months.append(self.month(f / len(season) if month in season else 0, min_length))
        landed, discarded, died = zip(*months, strict=True)
        self.landed = np.concatenate(landed)
        return year | {
            "catch": self.weight(self.landed).sum(),
            "caught": len(self.landed),
            "discarded": sum(discarded),
            "died": sum(died),
        }

    def survey(self, cells, chance):
        """Return the cell and length of each exploitable fish seen, at the last new year."""
        cell, length, exploitable = self.census
        sampled = np.zeros(len(self.settlement), bool)
        sampled[cells] = True
        there = np.flatnonzero(sampled[cell])
        seen = there[self.rng.random(len(there)) < chance * exploitable[there]]
        return cell[seen], length[seen]
