"""Surveys of an invented sea, by a process that shares no code or distribution with ours.

Cells are unsuitable or have a lognormal quality, and hold a Poisson number of schools. A school
has a lognormal number of fish, scattered about its own mean length. Strata differ in the size of
their fish. This file imports nothing from the package.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

LEGAL = 30
LENGTHS = np.arange(1.0, 151)


@dataclass
class Sea:
    trawled: bool
    sizes: np.ndarray
    sampled: np.ndarray
    schools: np.ndarray  # for each unit of effort, in each stratum
    lengths: np.ndarray  # the mean in each stratum
    suitable: float
    quality_sd: float
    school_sd: float

    @classmethod
    def random(cls, rng, trawled):
        strata = rng.integers(3, 16)
        sizes = np.round(200 + rng.lognormal(7, 0.8, strata))
        shares = sizes * rng.lognormal(0, 0.4, strata)
        return cls(
            trawled=trawled,
            sizes=sizes,
            sampled=np.maximum(rng.integers(120, 450) * shares / shares.sum(), 3).astype(int),
            schools=rng.lognormal(np.log(2.0 if trawled else 0.4), 0.7)
            * rng.lognormal(0, 0.8, strata),
            lengths=rng.uniform(24, 34) * rng.lognormal(0, 0.08, strata),
            suitable=rng.uniform(0.4, 1),
            quality_sd=rng.uniform(0.2, 1.1),
            school_sd=rng.uniform(0.1, 1.2),
        )

    def fish(self, rng, stratum_of_cell, abundance=1.0):
        """Return each cell's effort, and each fish's cell and length."""
        cells = len(stratum_of_cell)
        effort = rng.uniform(1.5, 2.5, cells) if self.trawled else np.full(cells, 3.0)
        quality = (rng.random(cells) < self.suitable) * rng.lognormal(0, self.quality_sd, cells)
        schools = rng.poisson(abundance * self.schools[stratum_of_cell] * quality * effort)
        cell_of_school = np.repeat(np.arange(cells), schools)
        members = np.ceil(rng.lognormal(0, self.school_sd, len(cell_of_school))).astype(int)
        school_lengths = rng.gamma(12, self.lengths[stratum_of_cell[cell_of_school]] / 12)
        lengths = np.repeat(school_lengths, members) * rng.normal(1, 0.08, members.sum())
        return effort, np.repeat(cell_of_school, members), np.clip(lengths.round(), 1, 150)

    def samples(self, rng, year=2020, abundance=1.0):
        """Return one survey's rows. A dive has three transects in each cell."""
        strata = np.repeat(np.arange(len(self.sizes)), self.sampled)
        effort, cell, length = self.fish(rng, strata, abundance)
        stations = 1 if self.trawled else 3
        station = rng.integers(stations, size=len(cell))
        seen = pd.DataFrame({"cell": cell, "station": station, "length": length, "count": 1})
        seen = seen.groupby(["cell", "station", "length"], as_index=False).sum()
        places = pd.MultiIndex.from_product(
            [range(len(strata)), range(stations)], names=["cell", "station"]
        )
        rows = places.to_frame(index=False).merge(seen, how="left").fillna({"count": 0})
        rows = rows.assign(year=year, stratum=[f"s{h}" for h in strata[rows["cell"]]])
        if self.trawled:
            rows["area swept"] = effort[rows["cell"]]
            rows = rows.drop(columns="station").rename(columns={"cell": "tow"})
        return rows

    def strata(self):
        names = [f"s{h}" for h in range(len(self.sizes))]
        return pd.DataFrame({"stratum": names, "area" if self.trawled else "cells": self.sizes})

    def truth(self, rng, cells=10_000):
        """Return the true CVs of density, legal biomass and mean legal length, and the lengths."""
        shares = self.sizes / self.sizes.sum()
        strata = np.repeat(np.arange(len(shares)), cells)
        effort, cell, length = self.fish(rng, strata)
        legal = length >= LEGAL

        def by_cell(values):
            return (np.bincount(cell, values, len(strata)) / effort).reshape(-1, cells)

        def mean(values):
            return shares @ values.mean(axis=1)

        def error(values):
            return np.sqrt(shares**2 / self.sampled @ values.var(axis=1))

        density = by_cell(np.ones(len(cell)))
        biomass = by_cell(legal * length**3)
        numbers = by_cell(legal)
        total_length = by_cell(legal * length)
        residuals = total_length - numbers * mean(total_length) / mean(numbers)
        cvs = [
            error(density) / mean(density),
            error(biomass) / mean(biomass),
            error(residuals) / mean(total_length),
        ]
        at_length = np.bincount(length.astype(int) - 1, shares[strata[cell]], len(LENGTHS))
        return np.array(cvs), at_length
