"""The arrays that the compiled model reads, and the meaning of their rows.

The model follows *cells*: each year of age has a few, for recruits of different months and growth.
A *table* has a value for each cell, such as its weight landed for a unit of F. It is a sum of
*terms*, each a *curve* over length, averaged with an age-length *key*, times a factor by age. A
*view* is the fish in each cell at some time of each year. A *signal* is a sum of tables over views,
such as a fleet's landings, and is what data are compared with.
"""

from typing import NamedTuple

from mse.utils.arrays import Floats, Ints

# Slots of the stock's values, named as in a scenario. An absent value is 0.
STOCK_SLOTS = (
    *("linf", "k", "t0", "cv_linf", "cv_k", "m", "m_over_k", "m_length", "max_age", "l50", "l95"),
    *("male_l50", "male_l95", "weight_a", "weight_b", "steepness", "sigma_r", "autocorrelation"),
    *("initial_f", "one"),
)
LINF, K, T0, CV_LINF, CV_K, M, M_OVER_K, M_LENGTH, MAX_AGE, L50, L95 = range(11)
MALE_L50, MALE_L95, WEIGHT_A, WEIGHT_B, STEEPNESS, SIGMA_R, RHO, INITIAL_F, ONE = range(11, 20)
# Then come the slots of each gear: first the fleets', and then the surveys'.
GEAR_SLOTS = (
    *("lc", "sl50", "sl95", "width", "at_linf", "min_length", "max_length"),
    *("release_mortality", "catchability"),
)
LC, SL50, SL95, WIDTH, AT_LINF, MIN_LENGTH, MAX_LENGTH, RELEASE_MORTALITY, CATCHABILITY = range(9)
FIRST_GEAR, PER_GEAR = len(STOCK_SLOTS), len(GEAR_SLOTS)

# Rows of the curves. Each row of numbers is followed by the same in weight.
FLAT, WEIGHT, MATURE, MATURE_WEIGHT, MORTALITY, FIRST_GEAR_CURVE = range(6)
KEPT, DYING, KEPT_DYING, CURVES_PER_GEAR = 0, 2, 4, 6  # "dying" is times release mortality
# What a parameter can change. Each gear's curves follow.
GROWTH, LIFESPAN, BY_LENGTH, NATURAL_DEATHS, FIRST_GEAR_BLOCK = range(5)

# The first tables. Each fleet's share of F that kills follows.
M_TABLE, SPAWNING_TABLE, EXPLOITABLE_TABLE, FIRST_KILLED_TABLE = range(4)
JANUARY, MEAN, FIRST_TIMED = range(3)  # views
EXPLOITABLE_SIGNAL, SPAWNING_SIGNAL = range(2)
AGES, LENGTHS, MEAN_LENGTH = range(3)  # kinds of sample
LOG_B0, LOG_R0, LOG_DEPLETION = range(3)  # rows of the priors on derived quantities

# Entries of `flags`.
RICKER, PLUS_GROUP, FIRST_AGE, BY_SPAWNING, LORENZEN, BOTH_SEXES, MONTHLY_DEVIATIONS = range(7)
M_FROM_RATIO, K_FROM_RATIO, M_FROM_AGE, AGE_FROM_M, SPAWNING_VIEW, CLASSES = range(7, 13)
FLAGS = 13
Z_RANGE = 6.0  # standard normal numbers beyond this continue their quantiles in the log


class Biology(NamedTuple):
    """How standard normal parameters become tables."""

    flags: Ints
    values: Floats  # by slot
    parameter_of: Ints  # by slot, or -1
    quantiles: Floats  # by parameter, evenly from -Z_RANGE to Z_RANGE
    blocks: Ints  # by parameter and block: 1 if it changes that block
    width: float  # of a length class
    curves: Floats  # at the medians
    keys: Floats  # by key, cell and length, at the medians
    bands: Ints  # by key and cell: the first class and the one after the last
    node_key: Ints  # a key is a mixture of the lengths at some times of the year
    nodes: Floats  # by node: rows of each cell's age, weight in the mixture, and any given length
    ranks: Floats  # rows of each cell's shift in length and its spread, in standard deviations
    terms: Ints  # by term: its table, its key or -1, its curve, and 1 if a parameter changes it
    factors: Floats  # by term and cell
    fixed_tables: Floats  # the sum of the terms that no parameter changes
    cell_ages: Floats


class HistoricalFishing(NamedTuple):
    """The years of the history, and one more with no fishing."""

    class_shares: Floats
    f_parameter: Ints  # by year and fleet, or -1 for no fishing
    # A reference history, near the best. At a parameter of zero, F keeps near to its catches.
    f: Floats  # by year and fleet
    mean_numbers: Floats  # by year and cell
    landings: Floats  # by year and fleet: its `catch_signal`
    exploitable: Floats  # by cell
    log_biomass: Floats
    # If not 0, the size parameter is unfished spawning biomass times this. A gear that is estimated
    # changes what is exploitable, and B0 would have to follow it along a narrow, curved ridge.
    b0_per_spawner: float
    follows_biomass: Floats  # by year and fleet: the power of 1 / biomass that F is scaled by
    catches: Floats  # by year and fleet: what its `catch_signal` was seen to be, or NaN
    catch_signal: Ints
    first_shares: Floats
    max_f: float
    conditions: Floats  # rows of multipliers on M and recruits, and of survival after die-offs
    deviation_scales: Floats  # by year class, oldest first
    timing: Floats  # by timed view: the share of the year's M, then of each fleet's F, so far
    parts: Ints  # by part of a signal: the signal, view, table, and any fleet whose F multiplies
    wanted: Ints  # by signal and year: 1 if it is needed


class FitData(NamedTuple):
    """The data and the remaining priors. Sources are numbered series first, then samples."""

    series: Ints  # by series: its signal, any divisor, any slot of q, any extra and drift parameter
    series_rows: Ints  # where each starts in `points`, and where the last ends
    exponents: Floats
    points: Floats  # rows of the year, the log value and its variance
    samples: Ints  # by sample: its kind, year, signal and source
    sample_rows: Ints
    sample_sizes: Floats
    classes: Floats  # rows of the lower and upper edge on the grid, the share seen, and its floor
    sources: int
    priors: Floats  # log densities, on the grids that `prior_grids` start and space
    prior_grids: Floats
    variances: Floats  # by extra or drift parameter: the mean and deviation of its log


class Curvature(NamedTuple):
    """How the sampler's straight axes are bent to follow the posterior's ridges.

    The first three are for ln B0: see `stretch`. With no `bend`, its coordinate is ln B0 itself.
    The others are for values with a prior. Near a bound such a value stops following its standard
    normal number, and so should the parameters that make up for it.
    """

    origin: float
    bend: float
    carried: Floats  # each parameter's change for one in ln B0, so that the catches stay the same
    lags: Floats  # by prior, on the grid of quantiles: the value less its tangent, in normal units
    followers: Floats  # by prior: each other parameter's change for one such unit
