"""Which of the stock's and the gears' values have priors, and what each of those changes."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import attrs
import numpy as np
import scipy

from mse.biology.fishery import Fleet
from mse.biology.selectivity import SELECTIVITY, Selectivity, depends_on_linf
from mse.history_fit import layout as at
from mse.history_fit.layout import GEAR, STOCK
from mse.history_fit.problem import HistoryProblem
from mse.history_fit.tables import values_at
from mse.utils.arrays import Bools
from mse.utils.errors import OptionError

QUANTILES = 241  # of each prior, which makes steps of 0.05 standard deviations
LIKELY_Z = 3.0  # standard deviations of the priors that the grids of age and length allow for
GROWTH_VALUES = frozenset({"linf", "k", "t0", "cv_linf", "cv_k"})
_WEIGHT_VALUES = frozenset({"weight_a", "weight_b"})
_MATURITY_VALUES = frozenset({"l50", "l95", "male_l50", "male_l95"})
_GEAR_VALUES = (*SELECTIVITY._fields, *GEAR._fields)
# These change only what happens under management, so each replicate draws them from their priors.
_FUTURE_VALUES = (
    "effort_creep",
    "allocation",
    "implementation_bias",
    "implementation_cv",
    "mean_weight",
    "failure_probability",
    "failure_size",
    "max_f",
    "share",  # of an area
    "mean",
    "dispersion",
)
# These have priors, but follow from the parameters: see `priors`.
_DERIVED_KEYS = ("stock.r0", "fishery.history.depletion")


class Slot(NamedTuple):
    """A value at the priors' medians, and the scenario's key for it."""

    median: float
    key: str


_ABSENT = Slot(0.0, "")
_ONE = Slot(1.0, "")


class TimeBlock(NamedTuple):
    """A run of years in which a fleet keeps the same gear and size limits."""

    number: int  # the fleet's
    rows: range  # the years, counted from the first of the history
    gear: int


class ValueSlots:
    """The slots of a problem: the stock's, and each gear's.

    The gears are each fleet's of today, the named surveys', the fleets' earlier ones, and those of
    their discards. `time_blocks` has each fleet's, oldest first, and `discard_gears` is by fleet.
    `prior_keys` are the scenario's keys that have a prior, in the order of their parameters.
    """

    def __init__(self, problem: HistoryProblem, surveys: Sequence[str]) -> None:
        self._problem = problem
        self._fleets = problem.system.fishery.all_fleets
        self._surveys = list(surveys)

        stock = self._stock_slots()
        today = problem.system.first_managed_year
        gears = [self._fleet_slots(fleet, today, stock) for fleet in self._fleets]
        gears += [self._survey_slots(name) for name in surveys]
        self.time_blocks = [
            self._add_time_blocks(number, stock, gears) for number in range(len(self._fleets))
        ]
        self.discard_gears = {}
        for number, fleet in enumerate(self._fleets):
            if fleet.discard_selectivity:
                self.discard_gears[number] = len(gears)
                gears.append(self._discard_slots(fleet))
        slots = [stock[name] for name in STOCK._fields]
        slots += [gear.get(name, _ABSENT) for gear in gears for name in _GEAR_VALUES]

        with_priors = (slot.key for slot in slots if slot.key in problem.priors)
        self.prior_keys = list(dict.fromkeys(with_priors))
        self.gear_count = len(gears)
        self.arrays = self._arrays(slots)
        self._refuse_other_priors()
        self.at_medians = values_at(self.arrays, np.zeros(len(self.prior_keys)))

    def _stock_slots(self) -> dict[str, Slot]:
        system = self._problem.system
        options = attrs.asdict(system.stock.life, recurse=False)
        options |= attrs.asdict(system.stock.recruitment)
        slots = {
            name: Slot(options[name] or 0.0, f"stock.{name}")
            for name in STOCK._fields
            if name in options
        }
        slots["initial_f"] = Slot(system.history.initial_f or 0.0, "fishery.history.initial_f")
        slots["one"] = _ONE
        if not system.stock.life.m_length:
            slots["m_length"] = slots["l50"]
        return slots

    def _add_time_blocks(
        self, number: int, stock: dict[str, Slot], gears: list[dict[str, Slot]]
    ) -> list[TimeBlock]:
        """Return a fleet's time blocks, and add to `gears` those of all but the last."""
        fleet = self._fleets[number]
        first_year = self._problem.system.first_year
        years = self._problem.system.first_managed_year + 1 - first_year
        changes = [year - first_year for year in fleet.change_years]
        starts = [0, *(row for row in changes if 0 < row < years)]
        time_blocks = []
        for start, stop in pairwise(starts):
            time_blocks.append(TimeBlock(number, range(start, stop), len(gears)))
            gears.append(self._fleet_slots(fleet, first_year + start, stock))
        return [*time_blocks, TimeBlock(number, range(starts[-1], years), gear=number)]

    def _key(self, fleet: Fleet, option: str, year: int) -> str:
        """Return the scenario's key that gives a fleet an option in a year."""
        return f"{self._problem.owners[fleet.name, option]}.{fleet.history_key(option, year)}"

    def _fleet_slots(self, fleet: Fleet, year: int, stock: dict[str, Slot]) -> dict[str, Slot]:
        then = fleet.in_year(year)
        gear = then.gear(self._problem.system.stock.life)
        if gear and then.selectivity is None:  # the maturity curve, which follows its own priors
            slots = {"sl50": stock["l50"], "sl95": stock["l95"]}
        else:
            slots = _selectivity_slots(gear, self._key(fleet, "selectivity", year))
        for name in ("min_length", "max_length", "release_mortality"):
            slots[name] = Slot(getattr(then, name) or 0.0, self._key(fleet, name, year))
        slots["discard_rate"] = _ONE
        return slots

    def _discard_slots(self, fleet: Fleet) -> dict[str, Slot]:
        """Return the slots of the fish that a fleet releases whatever its size limits."""
        today = self._problem.system.first_managed_year
        table = self._key(fleet, "discard_selectivity", today)
        slots = _selectivity_slots(fleet.discard_selectivity, table)
        for name in ("release_mortality", "discard_rate"):
            slots[name] = Slot(getattr(fleet, name), self._key(fleet, name, today))
        return slots

    def _survey_slots(self, name: str) -> dict[str, Slot]:
        source = self._problem.sources[name]
        table = f"data.sources.{name}"
        slots = _selectivity_slots(source.selectivity, f"{table}.selectivity")
        slots["catchability"] = Slot(source.catchability or 0.0, f"{table}.catchability")
        return slots

    def _arrays(self, slots: list[Slot]) -> at.SlotArrays:
        stock = self._problem.system.stock
        parameters = {key: number for number, key in enumerate(self.prior_keys)}
        shares = scipy.special.ndtr(np.linspace(-at.Z_RANGE, at.Z_RANGE, QUANTILES)).tolist()
        quantiles = np.empty((len(parameters), QUANTILES))
        for key, number in parameters.items():
            quantiles[number] = [self._problem.priors[key].quantile(share) for share in shares]
        given = stock.life.given()
        return at.SlotArrays(
            medians=np.array([slot.median for slot in slots], np.float64),
            parameter_of=np.array([parameters.get(slot.key, at.NONE) for slot in slots]),
            quantiles=quantiles,
            m_from_ratio="m" not in given and "m_over_k" in given,
            k_from_ratio="k" not in given,
            m_from_age="m" not in given and "m_over_k" not in given,
            age_from_m="max_age" not in given,
            monthly_deviations=stock.recruitment.deviations == "monthly",
        )

    def _refuse_other_priors(self) -> None:
        """Refuse a prior on something that changes the past, but has no slot."""
        for key in self._problem.priors:
            if key not in (*self.prior_keys, *_DERIVED_KEYS) and self._changes_the_past(key):
                problem = (
                    "changes the past, but cannot be fitted. Give it a value, and try others in "
                    "[alternatives]."
                )
                raise OptionError(key, problem)

    def _changes_the_past(self, key: str) -> bool:
        """Say whether a scenario's key that has no slot would change the history."""
        system = self._problem.system
        table, _, name = key.rpartition(".")
        if key.startswith("changes."):
            return any(
                table == f"changes.{change.name}" and change.acts_before(system.first_managed_year)
                for change in system.stock.changes
            )
        if key == "fishery.history.max_f" or (key.startswith("fleets.") and name == "share"):
            return True
        if key == "stock.failure_size":
            failure_years = system.stock.recruitment.failure_years
            return any(year < system.first_managed_year for year in failure_years)
        if name in _GEAR_VALUES:  # any gear that the history uses has slots
            return False
        if ".trips." in key and any(fleet.bag_limit is not None for fleet in self._fleets):
            return True
        return not (
            name in _FUTURE_VALUES or "selectivity" in key or key.startswith("operating_model.")
        )

    def survey_gear(self, name: str) -> int:
        """Return the number of a survey's gear, which comes after those of the fleets."""
        return len(self._fleets) + self._surveys.index(name)

    def catchability_slot(self, name: str) -> int:
        """Return the slot of a survey's catchability."""
        return at.FIRST_GEAR_SLOT + at.SLOTS_PER_GEAR * self.survey_gear(name) + GEAR.catchability

    def likely_range(self, name: str) -> tuple[float, float]:
        """Return the least and the greatest likely size of one of the stock's values.

        A value may follow from two priors, as a product or a ratio. So all parameters are tried at
        each extreme together, and then each in turn at the opposite extreme.
        """
        count = len(self.prior_keys)
        signs = np.vstack([np.ones(count), 1 - 2 * np.eye(count)])
        corners = LIKELY_Z * np.vstack([signs, -signs])
        values = [values_at(self.arrays, z)[getattr(STOCK, name)] for z in corners]
        return min(values), max(values)

    def varies(self, name: str) -> bool:
        """Say whether any prior changes one of the stock's values."""
        low, high = self.likely_range(name)
        return bool(high > low)

    def blocks(self, lifespan_varies: bool) -> Bools:
        """Return whether each parameter changes each block, found by moving it."""
        is_lorenzen = self._problem.system.stock.life.mortality == "lorenzen"
        gears = self.at_medians[at.FIRST_GEAR_SLOT :].reshape(self.gear_count, -1)
        follows_linf = np.array([depends_on_linf(gear) for gear in gears])
        blocks = np.zeros((len(self.prior_keys), at.FIRST_GEAR_BLOCK + self.gear_count), np.bool_)
        for changes, z in zip(blocks, np.eye(len(blocks)), strict=True):
            has_moved = values_at(self.arrays, z) != self.at_medians
            moved = {name for name, slot in STOCK._asdict().items() if has_moved[slot]}
            changes[at.GROWTH] = bool(moved & GROWTH_VALUES)
            changes[at.LIFESPAN] = lifespan_varies and "max_age" in moved
            changes[at.WEIGHT_AND_MATURITY] = bool(moved & (_WEIGHT_VALUES | _MATURITY_VALUES))
            changes[at.NATURAL_DEATHS] = "m" in moved or (is_lorenzen and "m_length" in moved)

            moved_by_gear = has_moved[at.FIRST_GEAR_SLOT :].reshape(self.gear_count, -1)
            moved_by_gear[:, GEAR.catchability] = False  # it is in no curve
            changes[at.FIRST_GEAR_BLOCK :] = moved_by_gear.any(axis=1)
            if "linf" in moved:
                changes[at.FIRST_GEAR_BLOCK :] |= follows_linf
            if moved & _WEIGHT_VALUES:
                changes[at.FIRST_GEAR_BLOCK :] = True
        return blocks


def _selectivity_slots(gear: Selectivity | None, table: str) -> dict[str, Slot]:
    if gear is None:
        return {}
    slots = {
        name: Slot(getattr(gear, name) or 0.0, f"{table}.{name}") for name in SELECTIVITY._fields
    }
    if gear.width:  # sl95 was filled in from it, and must follow its prior
        slots["sl95"] = _ABSENT
    return slots
