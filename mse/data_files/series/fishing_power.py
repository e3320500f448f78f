"""Several fleets' catch and effort as one index, by the fishing power method of Robson (1966).

The log of a fleet's catch rate is a year's effect plus the log of the fleet's power. The years'
effects are the index, and power turns each fleet's effort into that of a standard fleet.
"""

import attrs
import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from mse.core.data import Exhibit
from mse.core.findings import spans
from mse.utils.arrays import Bools, Floats, Ints
from mse.utils.errors import InputError
from mse.utils.formatting import counted

MOST_FLEETS_NAMED = 5


@attrs.frozen(eq=False, kw_only=True)
class Standardised:
    """One value for each of the consecutive `years`, NaN where it is unknown.

    `catch` is that of all fleets. `effort` and `index` are in the standard fleet's units.
    """

    years: Ints
    catch: Floats
    effort: Floats
    index: Floats
    index_cv: Floats
    note: str
    exhibit: Exhibit


@attrs.frozen(eq=False)
class _YearFleetGrid:
    """Where each row falls in a table of years by fleets."""

    years: Ints
    fleets: list[str]
    cells: Ints

    def total(self, values: Floats | Bools, rows: Bools | None = None) -> Floats:
        """Return the table of sums over the chosen rows."""
        shape = len(self.years), len(self.fleets)
        weights = values if rows is None else np.where(rows, values, 0)
        return np.bincount(self.cells, weights, shape[0] * shape[1]).reshape(shape).astype(float)

    def name(self, cells: Bools) -> str:
        """Return cells in words, such as '"traps" in 2001–2003'."""
        named = [
            f'"{fleet}" in {spans(self.years[column])}'
            for fleet, column in zip(self.fleets, cells.T, strict=True)
            if column.any()
        ]
        more = len(named) - MOST_FLEETS_NAMED
        return " and ".join(named[:MOST_FLEETS_NAMED] + [f"{more} more"] * (more > 0))


def standardise(
    years: ArrayLike, fleets: ArrayLike, catch: ArrayLike, effort: ArrayLike
) -> Standardised:
    """Return one series from rows of year, fleet, catch and effort. NaN marks what is unknown.

    Rows of one fleet and year are added up. The standard fleet is the one with most catch rates.
    """
    grid = _grid(years, fleets)
    catch, effort = np.asarray(catch, dtype=np.float64), np.asarray(effort, dtype=np.float64)
    for what, values in (("catch", catch), ("effort", effort)):
        if (impossible := grid.total((values < 0) | np.isinf(values)) > 0).any():
            raise InputError(
                f"The {what} is negative or infinite for {grid.name(impossible)}. Correct it, or "
                "leave it blank if it is unknown."
            )
    paired = (effort > 0) & (catch >= 0)
    paired_catch, paired_effort = grid.total(catch, paired), grid.total(effort, paired)
    used = paired_catch > 0
    if not used.any():
        raise InputError("No row has both a catch and an effort above zero, so there is no index.")
    standard = int(np.lexsort((-paired_catch.sum(axis=0), -used.sum(axis=0)))[0])
    _refuse_unlinked(grid, used, standard)
    log_rates = np.log(np.divide(paired_catch, paired_effort, np.ones(used.shape), where=used))
    effects, variances = _least_squares(log_rates, used, standard)
    index, power = np.split(np.exp(effects), [len(grid.years)])
    index_cv, power_cv = np.split(np.sqrt(np.expm1(variances)), [len(grid.years)])

    empty = (paired_effort > 0) & ~used
    fleet_catch = grid.total(catch, catch > 0)
    power[empty.any(axis=0) & ~fleet_catch.any(axis=0)] = 0
    # A year in which proven fleets caught nothing is the lowest of the index, not a gap in it.
    index[(empty & (power > 0)).any(axis=1) & ~fleet_catch.any(axis=1)] = 0

    reported = grid.total(catch >= 0) + grid.total(effort >= 0) > 0
    without_catch = grid.total((effort > 0) & np.isnan(catch)) > 0
    total_catch = fleet_catch.sum(axis=1)
    total_catch[without_catch.any(axis=1) | ~reported.any(axis=1)] = np.nan

    fleet_effort = grid.total(effort, effort > 0)
    without_effort = grid.total(catch, (catch > 0) & ~paired)
    # A catch with no effort on record took the effort that the year's catch rate implies.
    implied = np.divide(
        without_effort, index[:, None], np.zeros(used.shape), where=without_effort > 0
    )
    total_effort = (np.where(fleet_effort > 0, fleet_effort * power, 0) + implied).sum(axis=1)
    total_effort[~reported.any(axis=1)] = np.nan

    begun = np.logical_or.accumulate(reported)
    unfinished = np.logical_or.accumulate(reported[::-1])[::-1]
    remarks = {
        "no effort for {} (its catch counts in the total, but not in the index)": without_effort
        > 0,
        "zero catch for {} (no log, so left out of the fit)": empty,
        "effort but no catch for {} (the year's total catch is unknown)": without_catch,
        "no record for {} (taken as no fishing)": ~reported
        & (begun & unfinished | (grid.total(np.isnan(catch)) > 0))
        & reported.any(axis=1, keepdims=True),
    }
    note = (
        f"The catch and effort of {counted(len(grid.fleets), 'fleet')} were made "
        f'into one index by Robson\'s fishing power, in the units of "{grid.fleets[standard]}"'
    )
    if len(np.unique(grid.cells)) < len(grid.cells):
        note += ", after adding up the rows of each fleet and year"
    note += "".join(f"; {k.format(grid.name(v))}" for k, v in remarks.items() if v.any()) + "."
    table = {
        "Fleet": grid.fleets,
        "Fishing power": power,
        "CV": power_cv,
        "Years used": used.sum(axis=0),
        "Share of catch": fleet_catch.sum(axis=0) / fleet_catch.sum(),
    }
    return Standardised(
        years=grid.years,
        catch=total_catch,
        effort=total_effort,
        index=index,
        index_cv=index_cv,
        note=note,
        exhibit=Exhibit(
            name="fishing-power",
            title="How much does a unit of each fleet's effort catch?",
            caption=f'Power is relative to "{grid.fleets[standard]}", and assumed not to change.',
            table=pd.DataFrame(table),
        ),
    )


def _grid(years: ArrayLike, fleets: ArrayLike) -> _YearFleetGrid:
    years = np.asarray(years, dtype=np.float64)
    columns, names = pd.factorize(np.asarray(fleets, dtype=object))
    if not len(years):
        raise InputError("There are no rows of catch and effort.")
    if not (np.isfinite(years) & (years == np.round(years))).all():
        raise InputError("A row of catch and effort has no whole year. Give each row its year.")
    rows = years.astype(np.int64)
    if (columns < 0).any():
        raise InputError(f"A row of {spans(rows[columns < 0])} names no fleet. Give it one.")
    cells = (rows - rows.min()) * len(names) + columns
    return _YearFleetGrid(
        np.arange(rows.min(), rows.max() + 1), [str(name) for name in names], cells
    )


def _refuse_unlinked(grid: _YearFleetGrid, used: Bools, standard: int) -> None:
    """Without a year in common, a change in the stock looks the same as a change of fleet."""
    groups = scipy.sparse.csgraph.connected_components(used.T @ used, directed=False)[1]
    apart = used & (groups != groups[standard])
    if apart.any():
        raise InputError(
            f"The catch rates of {grid.name(apart)} share no year with those of "
            f"{grid.name(used & ~apart)}, so the fleets' fishing power cannot be compared. Add a "
            "year in which both fished, or give each fleet's catch rate as an index of its own."
        )


def _least_squares(log_rates: Floats, used: Bools, standard: int) -> tuple[Floats, Floats]:
    """Return the effects of the years and then the fleets, and their variances; NaN if unknown."""
    counts, years = np.append(used.sum(axis=1), used.sum(axis=0)), len(used)
    normal = np.diag(counts).astype(np.float64)
    normal[:years, years:], normal[years:, :years] = used, used.T
    free = counts > 0
    free[years + standard] = False
    inverse = np.linalg.inv(normal[np.ix_(free, free)])
    effects, variances = np.full((2, len(counts)), np.nan)
    effects[years + standard] = variances[years + standard] = 0
    effects[free] = inverse @ np.append(log_rates.sum(axis=1), log_rates.sum(axis=0))[free]
    residuals = (log_rates - effects[:years, None] - effects[years:])[used]
    if spare := len(residuals) - int(free.sum()):
        variances[free] = np.diag(inverse) * (residuals @ residuals) / spare
    return effects, variances
