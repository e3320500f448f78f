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

_MOST_FLEETS_NAMED = 5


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
    """A table of years by fleets. `cells` has each row's position in it, counted along its rows."""

    years: Ints
    fleets: list[str]
    cells: Ints

    def total(self, values: Floats | Bools, rows: Bools | None = None) -> Floats:
        """Return the table of sums over the chosen rows."""
        shape = (len(self.years), len(self.fleets))
        weights = values if rows is None else np.where(rows, values, 0)
        return np.bincount(self.cells, weights, shape[0] * shape[1]).reshape(shape).astype(float)

    def has(self, rows: Bools) -> Bools:
        """Return the table of which years and fleets have any of the chosen rows."""
        return self.total(rows) > 0

    def name(self, cells: Bools) -> str:
        """Return cells in words, such as '"traps" in 2001–2003'."""
        names = [
            f'"{fleet}" in {spans(self.years[column])}'
            for fleet, column in zip(self.fleets, cells.T, strict=True)
            if column.any()
        ]
        if len(names) > _MOST_FLEETS_NAMED:
            names = [*names[:_MOST_FLEETS_NAMED], f"{len(names) - _MOST_FLEETS_NAMED} more"]
        return " and ".join(names)


@attrs.frozen(eq=False, kw_only=True)
class _FleetYears:
    """The records as tables of years by fleets. "Paired" rows have both catch and effort."""

    catch: Floats
    effort: Floats
    paired_catch: Floats
    paired_effort: Floats
    catch_without_effort: Floats
    has_effort_without_catch: Bools
    has_blank_catch: Bools
    is_reported: Bools

    @classmethod
    def of(cls, grid: _YearFleetGrid, catch: Floats, effort: Floats) -> "_FleetYears":
        paired = (effort > 0) & (catch >= 0)
        return cls(
            catch=grid.total(catch, catch > 0),
            effort=grid.total(effort, effort > 0),
            paired_catch=grid.total(catch, paired),
            paired_effort=grid.total(effort, paired),
            catch_without_effort=grid.total(catch, (catch > 0) & ~paired),
            has_effort_without_catch=grid.has((effort > 0) & np.isnan(catch)),
            has_blank_catch=grid.has(np.isnan(catch)),
            is_reported=grid.has((catch >= 0) | (effort >= 0)),
        )

    @property
    def has_rate(self) -> Bools:
        """Where there is a catch rate above zero, which can be logged and fitted."""
        return self.paired_catch > 0

    @property
    def caught_nothing(self) -> Bools:
        """Where a fleet fished and its catch was zero."""
        return (self.paired_effort > 0) & ~self.has_rate


def standardise(
    years: ArrayLike, fleets: ArrayLike, catch: ArrayLike, effort: ArrayLike
) -> Standardised:
    """Return one series from rows of year, fleet, catch and effort. NaN marks what is unknown.

    Rows of one fleet and year are added up. The standard fleet is the one with most catch rates.
    """
    grid = _grid(years, fleets)
    catch = np.asarray(catch, dtype=np.float64)
    effort = np.asarray(effort, dtype=np.float64)
    _refuse_impossible(grid, "catch", catch)
    _refuse_impossible(grid, "effort", effort)
    records = _FleetYears.of(grid, catch, effort)

    used = records.has_rate
    if not used.any():
        raise InputError("No row has both a catch and an effort above zero, so there is no index.")
    # lexsort ranks by its last key first, so a tie in the number of rates goes to the larger catch.
    standard = int(np.lexsort((-records.paired_catch.sum(axis=0), -used.sum(axis=0)))[0])
    _refuse_unlinked(grid, used, standard)

    rates = np.divide(records.paired_catch, records.paired_effort, np.ones(used.shape), where=used)
    effects, variances = _least_squares(np.log(rates), used, standard)
    index, power = np.split(np.exp(effects), [len(grid.years)])
    index_cv, power_cv = np.split(np.sqrt(np.expm1(variances)), [len(grid.years)])
    # A fleet that fished and never caught anything has no power.
    power[records.caught_nothing.any(axis=0) & ~records.catch.any(axis=0)] = 0
    # A year in which proven fleets caught nothing is the lowest of the index, not a gap in it.
    index[(records.caught_nothing & (power > 0)).any(axis=1) & ~records.catch.any(axis=1)] = 0

    table = {
        "Fleet": grid.fleets,
        "Fishing power": power,
        "CV": power_cv,
        "Years used": used.sum(axis=0),
        "Share of catch": records.catch.sum(axis=0) / records.catch.sum(),
    }
    return Standardised(
        years=grid.years,
        catch=_total_catch(records),
        effort=_standard_effort(records, index, power),
        index=index,
        index_cv=index_cv,
        note=_note(grid, records, standard),
        exhibit=Exhibit(
            name="fishing-power",
            title="How much does a unit of each fleet's effort catch?",
            caption=f'Power is relative to "{grid.fleets[standard]}", and assumed not to change.',
            table=pd.DataFrame(table),
        ),
    )


def _total_catch(records: _FleetYears) -> Floats:
    """Return each year's catch, which is unknown if any fleet fished and gave none."""
    total: Floats = records.catch.sum(axis=1)
    total[records.has_effort_without_catch.any(axis=1) | ~records.is_reported.any(axis=1)] = np.nan
    return total


def _standard_effort(records: _FleetYears, index: Floats, power: Floats) -> Floats:
    """Return each year's effort in the units of the standard fleet."""
    recorded = np.where(records.effort > 0, records.effort * power, 0)
    # A catch with no effort on record took the effort that the year's catch rate implies.
    unexplained = records.catch_without_effort
    implied = np.divide(
        unexplained, index[:, None], np.zeros(unexplained.shape), where=unexplained > 0
    )
    total: Floats = (recorded + implied).sum(axis=1)
    total[~records.is_reported.any(axis=1)] = np.nan
    return total


def _note(grid: _YearFleetGrid, records: _FleetYears, standard: int) -> str:
    """Return a sentence on what was done, and on each kind of gap in the records."""
    note = (
        f"The catch and effort of {counted(len(grid.fleets), 'fleet')} were made "
        f'into one index by Robson\'s fishing power, in the units of "{grid.fleets[standard]}"'
    )
    if len(np.unique(grid.cells)) < len(grid.cells):
        note += ", after adding up the rows of each fleet and year"

    # Years before a fleet began, or after it ended, are no gap unless they have a blank row.
    reported = records.is_reported
    has_begun = np.logical_or.accumulate(reported)
    goes_on = np.logical_or.accumulate(reported[::-1])[::-1]
    is_expected = (has_begun & goes_on) | records.has_blank_catch
    no_record = is_expected & ~reported & reported.any(axis=1, keepdims=True)
    no_effort = records.catch_without_effort > 0
    no_catch = records.has_effort_without_catch
    gaps = {
        "no effort for {} (its catch counts in the total, but not in the index)": no_effort,
        "zero catch for {} (no log, so left out of the fit)": records.caught_nothing,
        "effort but no catch for {} (the year's total catch is unknown)": no_catch,
        "no record for {} (taken as no fishing)": no_record,
    }
    for wording, cells in gaps.items():
        if cells.any():
            note += f"; {wording.format(grid.name(cells))}"
    return f"{note}."


def _grid(years: ArrayLike, fleets: ArrayLike) -> _YearFleetGrid:
    years = np.asarray(years, dtype=np.float64)
    fleet_of_row, names = pd.factorize(np.asarray(fleets, dtype=object))
    if not len(years):
        raise InputError("There are no rows of catch and effort.")
    if not (np.isfinite(years) & (years == np.round(years))).all():
        raise InputError("A row of catch and effort has no whole year. Give each row its year.")
    year_of_row = years.astype(np.int64)
    if (fleet_of_row < 0).any():
        raise InputError(
            f"A row of {spans(year_of_row[fleet_of_row < 0])} names no fleet. Give it one."
        )
    first_year = year_of_row.min()
    return _YearFleetGrid(
        years=np.arange(first_year, year_of_row.max() + 1),
        fleets=[str(name) for name in names],
        cells=(year_of_row - first_year) * len(names) + fleet_of_row,
    )


def _refuse_impossible(grid: _YearFleetGrid, quantity: str, values: Floats) -> None:
    impossible = grid.has((values < 0) | np.isinf(values))
    if impossible.any():
        raise InputError(
            f"The {quantity} is negative or infinite for {grid.name(impossible)}. Correct it, or "
            "leave it blank if it is unknown."
        )


def _refuse_unlinked(grid: _YearFleetGrid, used: Bools, standard: int) -> None:
    """Refuse fleets that no chain of shared years links to the standard fleet.

    Without a year in common, a change in the stock looks the same as a change of fleet.
    """
    _, groups = scipy.sparse.csgraph.connected_components(used.T @ used, directed=False)
    apart = used & (groups != groups[standard])
    if apart.any():
        raise InputError(
            f"The catch rates of {grid.name(apart)} share no year with those of "
            f"{grid.name(used & ~apart)}, so the fleets' fishing power cannot be compared. Add a "
            "year in which both fished, or give each fleet's catch rate as an index of its own."
        )


def _least_squares(log_rates: Floats, used: Bools, standard: int) -> tuple[Floats, Floats]:
    """Return the effects of the years and then the fleets, and their variances; NaN if unknown."""
    n_years = len(used)
    # The normal equations, X'X b = X'y, where X has an indicator for each year and each fleet.
    counts = np.append(used.sum(axis=1), used.sum(axis=0))
    normal = np.diag(counts).astype(np.float64)
    normal[:n_years, n_years:] = used
    normal[n_years:, :n_years] = used.T
    sums = np.append(log_rates.sum(axis=1), log_rates.sum(axis=0))

    # The standard fleet's effect is fixed at zero, and one with no catch rate is not estimated.
    effects = np.full(len(counts), np.nan)
    variances = np.full(len(counts), np.nan)
    effects[n_years + standard] = 0
    variances[n_years + standard] = 0
    free = counts > 0
    free[n_years + standard] = False

    inverse = np.linalg.inv(normal[np.ix_(free, free)])
    effects[free] = inverse @ sums[free]
    residuals = (log_rates - effects[:n_years, None] - effects[n_years:])[used]
    degrees_of_freedom = len(residuals) - int(free.sum())
    if degrees_of_freedom:
        variances[free] = np.diag(inverse) * (residuals @ residuals) / degrees_of_freedom
    return effects, variances
