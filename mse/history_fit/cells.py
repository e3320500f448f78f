"""Lay out the cells, keys and tables that stand for the operating model's months and groups."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import attrs
import numpy as np
import scipy

from mse.biology.cohorts import Cohorts
from mse.biology.fishery import Fishery, Fleet, Selectivity
from mse.biology.per_recruit import KEPT, KEPT_WEIGHT, KILLED
from mse.history_fit import layout as at
from mse.history_fit import tables as compiled
from mse.history_fit.problem import HistoryProblem
from mse.utils.arrays import Floats, Ints
from mse.utils.errors import OptionError

CLASSES_TO_LINF = 90
BETWEEN_GROUPS = 0.85  # of the variance of length, where fish keep their rank; the rest is within
QUANTILES = 241
_GROWTH = ("linf", "k", "t0", "cv_linf", "cv_k")
_BY_LENGTH = ("l50", "l95", "male_l50", "male_l95", "weight_a", "weight_b")
# These change only what happens under management, so each replicate draws them from their priors.
_FUTURE = (
    *("effort_creep", "allocation", "implementation_bias", "implementation_cv", "mean_weight"),
    *("failure_probability", "failure_size", "max_f", "share", "mean", "dispersion"),
)
DERIVED_KEYS = ("stock.r0", "fishery.history.depletion")


class Term(NamedTuple):
    """A curve averaged with a key, or -1 for the curve's one value, times a factor by cell."""

    key: int
    curve: int
    factor: Floats


def _two_points(months: Sequence[int]) -> list[tuple[float, float, Sequence[int]]]:
    """Return two times with the mean and the variance of some months: time, share and months."""
    mean, sd, half = float(np.mean(months)), float(np.std(months)), len(months) // 2
    early, late = months[: len(months) - half], months[half:]
    return [
        ((mean + sign * sd) / 12, len(months) / 24, own) for sign, own in ((-1, early), (1, late))
    ]


class CohortCells:
    """Builds a `Biology`. Ask for every table first, and then call `biology`."""

    def __init__(self, problem: HistoryProblem, surveys: Sequence[str]) -> None:
        self.problem, self.surveys = problem, list(surveys)
        self.stock, self.fleets = problem.system.stock, problem.system.fishery.each
        self.steps, self.first_age = problem.cohorts.steps, self.stock.recruitment.recruitment_age
        self._slots()
        self._lay_out(problem.cohorts)
        self._keys: dict[Hashable, int] = {}
        self._nodes: list[tuple[int, Floats]] = []
        self.tables: dict[Hashable, list[Term]] = {}

    def _slots(self) -> None:
        """Set each slot's value at the medians, and the key of its prior if it has one."""
        problem, life = self.problem, self.stock.life
        known = attrs.asdict(life, recurse=False) | attrs.asdict(self.stock.recruitment)
        known |= {"initial_f": problem.system.history.initial_f, "one": 1.0}
        slots = [(known[name] or 0.0, f"stock.{name}") for name in at.STOCK_SLOTS]
        slots[at.INITIAL_F] = (known["initial_f"] or 0.0, "fishery.history.initial_f")
        slots[at.M_LENGTH] = slots[at.M_LENGTH] if life.m_length else slots[at.L50]
        gears = [(each, each.gear(life), each.name) for each in self.fleets]
        for fleet, gear, name in gears:
            owner = problem.owners[name, "selectivity"]
            own = self._gear_slots(gear, f"{owner}.selectivity")
            if gear and fleet.selectivity is None:  # the maturity curve
                own = [(0.0, ""), slots[at.L50], slots[at.L95], *own[3:]]
            for key in ("min_length", "max_length", "release_mortality"):
                own.append((getattr(fleet, key) or 0.0, f"{problem.owners[name, key]}.{key}"))
            slots += [*own, (0.0, "")]
        for name in self.surveys:
            source, place = problem.sources[name], f"data.sources.{name}"
            slots += [
                *self._gear_slots(source.selectivity, f"{place}.selectivity"),
                *[(0.0, "")] * 3,
            ]
            slots.append((source.catchability or 0.0, f"{place}.catchability"))
        self.keys = list(dict.fromkeys(key for _, key in slots if key in problem.priors))
        self._values = np.array([value for value, _ in slots], np.float64)
        self._parameter_of = np.array(
            [self.keys.index(k) if k in self.keys else -1 for _, k in slots]
        )
        normals = scipy.special.ndtr(np.linspace(-at.Z_RANGE, at.Z_RANGE, QUANTILES)).tolist()
        every = [[problem.priors[key].quantile(each) for each in normals] for key in self.keys]
        self.quantiles = np.array(every, np.float64).reshape(-1, QUANTILES)
        past = {
            f"changes.{e.name}"
            for e in self.stock.changes
            if e.acts_before(problem.system.first_managed_year)
        }
        has_bag = any(each.bag_limit is not None for each in self.fleets)
        for key in problem.priors.keys() - {*self.keys, *DERIVED_KEYS}:
            is_change, last = key.startswith("changes."), key.rpartition(".")[2]
            matters = not (
                last in _FUTURE or "selectivity" in key or key.startswith("operating_model.")
            )
            matters |= has_bag and ".trips." in key
            if (
                key.rpartition(".")[0] in past
                if is_change
                else matters and last not in at.GEAR_SLOTS
            ):
                problem_ = (
                    "changes the past, but cannot be fitted. Give it a value, and try others in "
                    "[alternatives]."
                )
                raise OptionError(key, problem_)

    @staticmethod
    def _gear_slots(gear: Selectivity | None, place: str) -> list[tuple[float, str]]:
        if gear is None:
            return [(0.0, "")] * 5
        own = attrs.asdict(gear) | ({"sl95": None} if gear.width else {})
        return [(own[name] or 0.0, f"{place}.{name}") for name in at.GEAR_SLOTS[:5]]

    def _span(self, slot: int) -> tuple[float, float]:
        """Return the least and the greatest likely value of a slot."""
        ends = [np.full(len(self.keys), z) for z in (-3.0, 3.0)]
        ends += [
            end * np.where(np.arange(len(self.keys)) == i, -1, 1)
            for end in ends
            for i in range(len(self.keys))
        ]
        found = [compiled.values_at(self._bare(), each)[slot] for each in ends]
        return min(found), max(found)

    def _lay_out(self, cohorts: Cohorts) -> None:
        """Choose the cells: a few months of recruitment, times a few ranks in length."""
        stock = self.stock
        pulses: list[tuple[float, float, Sequence[int]]] = [(0.0, 1.0, [0])]
        if min(stock.recruitment.pulses, self.steps) > 1:
            # January's recruits are counted at once if they are older than zero, so they stand
            # apart.
            apart = self.first_age > 0
            pulses = [(0.0, 1 / 12, [0])] * apart + _two_points(range(apart, 12))
        groups = [(0.0, 1.0)]
        if cohorts.groups > 1:
            groups = [
                ((rank - 2) * BETWEEN_GROUPS**0.5, math.comb(4, rank) / 16) for rank in range(5)
            ]
        self.per_age = len(pulses) * len(groups)
        self.class_shares = np.outer([e[1] for e in pulses], [e[1] for e in groups]).ravel()
        youngest, oldest = self._span(at.MAX_AGE)
        self._ages_vary = oldest > youngest and not stock.ages.plus_group
        months = 12 * len(cohorts.ages) // self.steps
        months = math.ceil(12 * (oldest + 1 - self.first_age)) if self._ages_vary else months
        self.ages = (months - 1 + max(pulses[-1][2]) * (not stock.ages.plus_group)) // 12 + 1
        years = np.repeat(np.arange(self.ages), self.per_age)
        delays = np.tile(np.repeat([e[0] for e in pulses], len(groups)), self.ages)
        self.cell_ages = self.first_age + years - delays
        # The share of each cell that is in the stock in each month.
        since = [
            12 * np.arange(self.ages)[:, None, None] + np.arange(12)[:, None] - np.array(own)
            for _, _, own in pulses
        ]
        last = math.inf if stock.ages.plus_group else months
        present = np.array([((each >= 0) & (each < last)).mean(axis=2) for each in since])
        self.present = np.repeat(present.swapaxes(0, 1), len(groups), axis=1).reshape(-1, 12).T
        # A cell that ends within the year is empty next January, whatever its M.
        self.in_stock = np.where(years == 0, 1 - delays, 1.0)
        shifts = np.tile([e[0] for e in groups], len(pulses) * self.ages)
        within = (1 - BETWEEN_GROUPS) ** 0.5 if cohorts.groups > 1 else 1.0
        self._ranks = np.array([shifts, np.full(len(shifts), within)])
        low, high = self._span(at.LINF)
        self.width = low / CLASSES_TO_LINF
        spread = max(self._span(at.CV_LINF)[1], self._span(at.CV_K)[1] / 3, 0.01)
        given = stock.ages.at_age.length if stock.ages.at_age else None
        self.classes = math.ceil(max([high, *(given or ())]) * (1 + 4 * spread) / self.width) + 2
        self._grows = any(self._changes(name) for name in _GROWTH)

    def _changes(self, name: str) -> bool:
        low, high = self._span(at.STOCK_SLOTS.index(name))
        return high > low

    def _key(self, times: Sequence[tuple[float, Floats]]) -> int:
        """Return the key of a mixture of some times of the year, each with a weight by cell."""
        name = tuple((time, weight.tobytes()) for time, weight in times)
        if name not in self._keys:
            self._keys[name] = len(self._keys)
            for time, weight in times:
                ages = np.maximum(self.cell_ages + time, self.first_age)
                given = self.stock.ages.given("length", ages)
                lengths = 0 * ages if given is None else given[:, 0]
                self._nodes.append((self._keys[name], np.array([ages, weight, lengths])))
        return self._keys[name]

    def _at(self, time: float) -> int:
        counted = self.present[int(12 * time)].copy()
        if time == 0 and self.first_age == 0:
            counted[: self.per_age] = 0
        return self._key([(time, counted)])

    def _over(self, months: Sequence[int], weights: Floats | None = None) -> int:
        if self.steps == 1:
            return self._key([(0.5, self.present[0] if weights is None else weights)])
        # Where growth is fitted, keys are made again for every gradient, so fewer times serve.
        runs = np.split(np.array(months), np.flatnonzero(np.diff(months) > 1) + 1)
        parts = [
            e
            for run in runs
            for e in np.array_split(run, -(-len(run) // 4) if self._grows else len(run))
        ]
        shares = [
            (self.present[e].mean(axis=0) if weights is None else weights) * len(e) / len(months)
            for e in parts
        ]
        return self._key(
            [((e.mean() + 0.5) / 12, share) for e, share in zip(parts, shares, strict=True)]
        )

    def _by_age(self, name: str, time: float = 0.49) -> Floats | None:
        given = self.stock.ages.given(name, self.cell_ages + time)
        return None if given is None else given[:, 0]

    def _weighed(
        self, terms: list[Term], time: float = 0.49, fleet: Fishery | None = None
    ) -> list[Term]:
        """Return some terms in numbers as the same in weight."""
        given = fleet.at_age.at("weight", self.cell_ages + time) if fleet and fleet.at_age else None
        given = self._by_age("weight", time) if given is None else given
        if given is None:
            return [each._replace(curve=each.curve + 1) for each in terms]
        return [each._replace(factor=each.factor * given) for each in terms]

    def natural(self) -> list[Term]:
        """Return the terms of M."""
        if (given := self._by_age("m")) is not None:
            return [Term(-1, at.FLAT, given * self.in_stock)]
        if self.stock.life.mortality == "constant":
            return [Term(-1, at.MORTALITY, self.in_stock)]
        return [
            Term(self._over(range(12), np.ones(len(self.in_stock))), at.MORTALITY, self.in_stock)
        ]

    def spawning(self, time: float) -> list[Term]:
        """Return the terms of spawning biomass at some time of the year."""
        key, ones = self._at(time), np.ones(len(self.cell_ages))
        if (given := self._by_age("spawning", time)) is not None:
            return [Term(key, at.FLAT, given)]
        mature = self._by_age("maturity", time)
        return self._weighed(
            [Term(key, at.MATURE, ones) if mature is None else Term(key, at.FLAT, mature)], time
        )

    def _curve(self, gear: int, row: int) -> int:
        return at.FIRST_GEAR_CURVE + at.CURVES_PER_GEAR * gear + row

    def available(self, shares: Sequence[float], time: float, in_weight: bool) -> list[Term]:
        """Return the terms of the fish that the fleets could keep, with these weights."""
        terms = [
            Term(
                self._at(time),
                self._curve(i, at.KEPT),
                share * np.prod(fleet.by_age(self.cell_ages + time), axis=0)[:, 0],
            )
            for i, (fleet, share) in enumerate(zip(self.fleets, shares, strict=True))
            if share
        ]
        return self._weighed(terms, time) if in_weight else terms

    def surveyed(self, name: str, time: float, in_weight: bool) -> list[Term]:
        """Return the terms of the fish that a survey's own gear selects."""
        gear = len(self.fleets) + self.surveys.index(name)
        terms = [Term(self._at(time), self._curve(gear, at.KEPT), np.ones(len(self.cell_ages)))]
        return self._weighed(terms, time) if in_weight else terms

    def catchability_slot(self, name: str) -> int:
        """Return the slot of a source's catchability."""
        return (
            at.FIRST_GEAR
            + at.PER_GEAR * (len(self.fleets) + self.surveys.index(name))
            + at.CATCHABILITY
        )

    def caught(
        self, number: int, discarded: bool, in_weight: bool = False, times: Floats | float = 1.0
    ) -> list[Term]:
        """Return the terms of a fleet's landings or dead discards, for a unit of F."""
        fleet: Fleet = self.fleets[number]
        selected, retained = (each[:, 0] * 1.0 for each in fleet.by_age(self.cell_ages + 0.49))
        season = self._over(fleet.open_months)
        kept = (
            selected * retained * self.problem.system.fishery.plan(1.0).kept_share[number] * times
        )
        terms = [Term(season, self._curve(number, at.KEPT), kept)]
        if discarded:
            active = self._over(range(12)) if fleet.bycatch_per_f else season
            every = Term(
                active, self._curve(number, at.DYING), selected * (fleet.bycatch_per_f or 1) * times
            )
            terms = [every, Term(season, self._curve(number, at.KEPT_DYING), -kept)] * bool(
                fleet.release_mortality
            )
        return self._weighed(terms, fleet=fleet) if in_weight else terms

    def timing(self, time: float) -> list[float]:
        """Return the shares of the year's M, and of each fleet's F, that come before a time."""
        before = np.clip(12 * time - np.arange(12), 0, 1)
        return [
            time,
            *(
                time if self.steps == 1 or e.bycatch_per_f else float(before[e.open_months].mean())
                for e in self.fleets
            ),
        ]

    def within_year(self, cohorts: Cohorts, f: Floats, number: int, in_weight: bool) -> Floats:
        """Return a fleet's monthly catch at a typical F, over that of one Baranov step a year."""
        if self.steps == 1:
            return np.ones(len(self.cell_ages))
        fishing = cohorts.fishing(cohorts.fishery.regulations)
        rows = np.minimum(
            np.round(12 * (self.cell_ages - self.first_age))[:, None] + np.arange(12),
            len(cohorts.ages) - 1,
        )
        there, rows = rows >= 0, np.maximum(rows, 0).astype(int)
        gear, shares = (
            (fishing.gear @ cohorts.group_shares)[:, :, rows],
            fishing.seasons[:, 0, None, :],
        )
        z = (
            (cohorts.m @ cohorts.group_shares)[rows] + np.tensordot(f, gear[:, KILLED] * shares, 1)
        ) * there + 1e-9
        landed = (gear[number, KEPT_WEIGHT if in_weight else KEPT] + 1e-12) * shares[
            number
        ] * there + 1e-30
        monthly = (landed * np.exp(z - np.cumsum(z, axis=1)) * -np.expm1(-z) / z).sum(axis=1)
        return np.asarray(
            monthly / (landed.sum(axis=1) * -np.expm1(-z.sum(axis=1)) / z.sum(axis=1))
        )

    def table(self, name: Hashable, terms: list[Term]) -> int:
        """Return the number of a table, which is added if it is new."""
        self.tables.setdefault(name, terms)
        return list(self.tables).index(name)

    def _bare(self) -> at.Biology:
        """Return enough of a `Biology` to work out the slots' values."""
        life, recruitment = self.stock.life, self.stock.recruitment
        given, flags = life.given(), np.zeros(at.FLAGS, np.int64)
        flags[at.RICKER], flags[at.PLUS_GROUP] = recruitment.is_ricker, self.stock.ages.plus_group
        flags[at.FIRST_AGE], flags[at.BY_SPAWNING] = self.first_age, self.problem.system.by_spawning
        flags[at.LORENZEN], flags[at.BOTH_SEXES] = (
            life.mortality == "lorenzen",
            life.spawners == "both",
        )
        flags[at.MONTHLY_DEVIATIONS] = recruitment.deviations == "monthly"
        flags[at.M_FROM_RATIO] = "m" not in given and "m_over_k" in given
        flags[at.K_FROM_RATIO] = "k" not in given
        flags[at.M_FROM_AGE] = "m" not in given and "m_over_k" not in given
        flags[at.AGE_FROM_M] = "max_age" not in given
        none, whole = np.zeros((0, 0, 0)), np.zeros((0, 0, 0), np.int64)
        return at.Biology(
            flags,
            self._values,
            self._parameter_of,
            self.quantiles,
            whole.reshape(0, 0),
            1.0,
            none.reshape(0, 0),
            none,
            whole,
            whole.ravel(),
            none,
            none.reshape(0, 0),
            whole.reshape(0, 0),
            none.reshape(0, 0),
            none.reshape(0, 0),
            none.ravel(),
        )

    def _blocks(self, bare: at.Biology) -> Ints:
        """Return which blocks each parameter changes."""
        gears = len(self.fleets) + len(self.surveys)
        blocks = np.zeros((len(self.keys), at.FIRST_GEAR_BLOCK + gears), np.int64)
        middle = compiled.values_at(bare, np.zeros(len(self.keys)))
        for parameter, z in enumerate(np.eye(len(self.keys))):
            moved = compiled.values_at(bare, z) != middle
            names = {name for name, each in zip(at.STOCK_SLOTS, moved, strict=False) if each}
            by_gear = moved[at.FIRST_GEAR :].reshape(gears, -1)[:, : at.CATCHABILITY].any(axis=1)
            domed = middle[at.FIRST_GEAR + at.AT_LINF :: at.PER_GEAR] % 1 > 0
            blocks[parameter, : at.FIRST_GEAR_BLOCK] = (
                bool(names.intersection(_GROWTH)),
                "max_age" in names and self._ages_vary,
                bool(names.intersection(_BY_LENGTH)),
                "m" in names or ("m_length" in names and bare.flags[at.LORENZEN]),
            )
            blocks[parameter, at.FIRST_GEAR_BLOCK :] = (
                by_gear | (domed & ("linf" in names)) | bool(names & {"weight_a", "weight_b"})
            )
        return blocks

    def biology(self, spawning_view: int) -> at.Biology:
        """Return the arrays, with whatever no parameter changes worked out once."""
        bare, cells = self._bare(), len(self.cell_ages)
        bare.flags[at.SPAWNING_VIEW], bare.flags[at.CLASSES] = spawning_view, self.per_age
        blocks, every = (
            self._blocks(bare),
            [(i, e) for i, each in enumerate(self.tables.values()) for e in each],
        )
        gears = blocks.shape[1] - at.FIRST_GEAR_BLOCK
        block_of = [at.BY_LENGTH] * at.MORTALITY + [at.NATURAL_DEATHS]
        block_of += [
            at.FIRST_GEAR_BLOCK + i // at.CURVES_PER_GEAR for i in range(gears * at.CURVES_PER_GEAR)
        ]
        live = np.asarray(blocks.any(axis=0))
        is_live = np.array(
            [live[block_of[e.curve]] or (e.key >= 0 and live[at.GROWTH]) for _, e in every]
        )
        terms = np.array([(table, e.key, e.curve, 1) for table, e in every], np.int64)
        terms[:, 3] = ~is_live
        at_medians = np.ones_like(blocks, shape=(1, blocks.shape[1]))
        at_medians[0, at.LIFESPAN] = 0
        fixed = bare._replace(
            blocks=at_medians,
            width=float(self.width),
            curves=np.zeros((len(block_of), self.classes)),
            keys=np.zeros((len(self._keys), cells, self.classes)),
            bands=np.zeros((len(self._keys), cells, 2), np.int64),
            node_key=np.array([key for key, _ in self._nodes]),
            nodes=np.array([rows for _, rows in self._nodes]),
            ranks=self._ranks,
            terms=terms.copy(),
            factors=np.array([each.factor for _, each in every], np.float64),
            fixed_tables=np.zeros((len(self.tables), cells)),
            cell_ages=self.cell_ages + 0.5,
        )
        tables, curves, keys, bands, _ = compiled.tables_at(
            fixed, compiled.values_at(bare, np.zeros(len(self.keys)))
        )
        terms[:, 3] = is_live
        return fixed._replace(
            blocks=blocks, curves=curves, keys=keys, bands=bands, terms=terms, fixed_tables=tables
        )
