"""What the kernels need to know of each batch in one year: its survivors, age and growth."""

from typing import NamedTuple

import numpy as np

from mse.utils.arrays import Floats, Ints
from mse.utils.jit import kernel, light_subroutine
from operating_models.individual_based.layout import (
    AGE,
    ALIVE_NEXT,
    ALIVE_NOW,
    GROWTH_COLUMNS,
    LINF_UNIT,
    ROW,
    TRAITS_SLOT,
)
from operating_models.individual_based.recruits import RecruitBatch
from operating_models.population import AGE_ROUNDING

# A batch's *key* is the same in every year. It is a row of `batches`, with the year and the pulse
# of recruitment in place of the two columns that change.
RECRUITMENT_YEAR = ALIVE_NOW
PULSE = ALIVE_NEXT
FULLY_GROWN = 1e4  # an age at which every fish has its linf
MID_YEAR = 0.49  # a batch is fished all year at the whole age that it has just before July


class CohortIndex(NamedTuple):
    """The batches of recruits at the start of a year. Holding them reserves their slots."""

    held: tuple[RecruitBatch, ...]
    batches: Ints
    growth: Floats  # for the year's fishing
    census: Floats  # the same, but with no age for a batch that has not yet recruited


class Ageing(NamedTuple):
    """How a stock's fish age."""

    recruitment_age: float
    t0: float
    oldest: float  # the age at which a plus group goes back a year, or infinity
    rows: int  # of the tables by length
    lengths_given: bool  # whether each whole age has a given length, in place of a growth curve


@kernel
def index_arrays(
    keys: Ints,
    alive: Ints,
    year: int,
    pulses: int,
    census_time: float,
    ageing: Ageing,
    linf_units: Floats,
) -> tuple[Ints, Floats, Floats]:
    """Return the arrays of a `CohortIndex`, whose census is at some time of the year.

    `alive` is as in `RecruitStore`. `linf_units` has one value, or one for each age if lengths are
    given.
    """
    batches = keys.copy()
    fishing = np.empty((len(keys), GROWTH_COLUMNS))
    census = np.empty((len(keys), GROWTH_COLUMNS))
    for batch in range(len(keys)):
        years = year - keys[batch, RECRUITMENT_YEAR]
        batches[batch, ALIVE_NOW] = alive[keys[batch, TRAITS_SLOT], years]
        batches[batch, ALIVE_NEXT] = alive[keys[batch, TRAITS_SLOT], years + 1]

        since_recruited = years - keys[batch, PULSE] / pulses
        age = since_recruited + ageing.recruitment_age
        if age > ageing.oldest:
            age -= np.ceil(age - ageing.oldest)
        _fill_growth(fishing[batch], age, age + MID_YEAR, ageing, linf_units)
        _fill_growth(census[batch], age + census_time, age + census_time, ageing, linf_units)

        # Recruits of age zero arrive just after a census that falls at the same time.
        in_stock = since_recruited + census_time
        is_counted = in_stock > 0 or (in_stock == 0 and ageing.recruitment_age > 0)
        census[batch, AGE] = max(census[batch, AGE], 0.0) if is_counted else np.nan
    return batches, fishing, census


@light_subroutine
def _fill_growth(
    growth: Floats, age: float, age_for_tables: float, ageing: Ageing, linf_units: Floats
) -> None:
    """Fill in one batch's row of `growth`."""
    row = int(min(max(age_for_tables + AGE_ROUNDING, ageing.recruitment_age), ageing.rows - 1))
    growth[ROW] = row
    if ageing.lengths_given:
        # The age's length takes the place of linf, and the fish have reached it.
        growth[LINF_UNIT] = linf_units[row]
        growth[AGE] = FULLY_GROWN
    else:
        growth[LINF_UNIT] = linf_units[0]
        growth[AGE] = age - ageing.t0
