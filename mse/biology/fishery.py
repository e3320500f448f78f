"""What the gear catches, and when."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import attrs
import numpy as np

from mse.biology.life_history import LifeHistory, ogive
from mse.biology.regulations import (
    SHARE,
    FishingPlan,
    FleetRegulations,
    SizeLimits,
    Trips,
    open_months,
    season_shares,
)
from mse.biology.schedules import FleetAtAge
from mse.utils.arrays import Floats
from mse.utils.errors import OptionError, suggest
from mse.utils.options import document_options, filled_in, option

TRIPS_EXAMPLE = "to say what a trip catches, such as trips = { mean = 0.8, dispersion = 1 }"


def share_above(limit: float, lower: Floats, upper: Floats) -> Floats:
    """Return the share of each length class that lies at or above a limit."""
    return np.clip((upper - limit) / np.maximum(upper - lower, 1e-12 * limit + 1e-300), 0, 1)


@document_options
@attrs.frozen(kw_only=True)
class Selectivity:
    """A knife edge at `lc`, or a logistic curve; either is a dome if `at_linf` is under one.

    Examples
    --------
    >>> import numpy as np
    >>> import mse
    >>> gear, lengths = mse.Selectivity(sl50=30, sl95=40), np.array([20, 30, 40])
    >>> gear.between(lengths - 1, lengths + 1, linf=80).round(2).tolist()
    [0.05, 0.5, 0.95]
    """

    lc: float | None = option(None, "Knife edge: the gear takes every fish from here.", above=0)
    sl50: float | None = option(None, "Logistic: length at 50% selection.", above=0)
    sl95: float | None = option(None, "Logistic: length at 95% selection.", above=0)
    width: float | None = option(
        None, "Logistic: sl95 − sl50, in place of sl95. Use it if both are uncertain.", above=0
    )
    at_linf: float = option(
        1.0,
        "Dome: selection falls along a normal curve from lc or sl95, to this share at linf.",
        above=0,
        at_most=1,
    )

    def __attrs_post_init__(self) -> None:
        if self.width is not None:
            if self.sl50 is None or self.sl95 not in (None, self.sl50 + self.width):
                raise OptionError("width", "goes with sl50, in place of sl95.")
            object.__setattr__(self, "sl95", self.sl50 + self.width)
        if self.lc is not None:
            if self.sl50 is not None or self.sl95 is not None:
                raise OptionError("lc", "cannot go with sl50 and sl95. Give one or the other.")
        elif self.sl50 is None or self.sl95 is None:
            missing = "sl50" if self.sl50 is None else "sl95"
            raise OptionError(missing, "is needed. Give both sl50 and sl95, or lc alone.")
        elif self.sl95 <= self.sl50:
            raise OptionError("sl95", f"must be above sl50 ({self.sl50:g}), not {self.sl95:g}.")

    @property
    def full_length(self) -> float:
        """Return the length from which fish count as fully selected."""
        return self.lc or self.sl95 or 0.0

    def between(self, lower: Floats, upper: Floats, linf: float) -> Floats:
        """Return the selection of each length class.

        Parameters
        ----------
        lower, upper
            The edges of the length classes.
        linf
            Asymptotic length, at which a dome has fallen to `at_linf`.

        Returns
        -------
        numpy.ndarray
            Selectivity, from 0 to 1.
        """
        middle = (lower + upper) / 2
        if self.sl50 is None:
            rising = share_above(self.full_length, lower, upper)
        else:
            rising = ogive(middle, self.sl50, self.sl95)
        if self.at_linf == 1:
            return rising
        if self.full_length >= linf:
            peak = f"lc or sl95 ({self.full_length:g})"
            raise OptionError(
                "at_linf", f"can make a dome only if {peak} is below linf ({linf:g})."
            )
        beyond = np.maximum(middle - self.full_length, 0) / (linf - self.full_length)
        return rising * np.exp(math.log(self.at_linf) * beyond**2)


@document_options
@attrs.frozen(kw_only=True, cache_hash=True)
class Fishery:
    """The gear and its regulations before management begins; with [fleets], their defaults.

    Examples
    --------
    >>> import mse
    >>> fishery = mse.Fishery(selectivity=mse.Selectivity(lc=30), min_length=35, season=(7, 12))
    >>> fishery.full_length(mse.LifeHistory(linf=80))
    35
    >>> fishery.step_shares(4).tolist()
    [0.0, 0.0, 0.5, 0.5]
    """

    selectivity: Selectivity | None = option(
        None, "The gear. Without it: every size if there is a min_length, else the maturity curve."
    )
    min_length: float | None = option(None, "Shorter fish are released.", at_least=0)
    max_length: float | None = option(None, "Longer fish are released too.", above=0)
    release_mortality: float = option(
        0.0, "Share of released fish that die.", at_least=0, at_most=1
    )
    season: tuple[int, int] = option(
        (1, 12), "First and last open month. The year's F is spread over them.", above=0, at_most=12
    )
    max_f: float = option(
        3.0,
        "The most F that can be exerted in a year. Fleets that state none have their share of it.",
        above=0,
        at_most=20,
    )
    effort_creep: float = option(
        0.0, "Yearly growth in F per unit of effort, under management.", above=-0.5, at_most=0.5
    )
    when_closed: Literal["stops", "releases"] = option(
        "stops",
        "Out of season, or at its limit, a fleet stops. Or it fishes on for other species with its "
        "usual effort, and releases these.",
    )
    displaced: float = option(
        1.0, "Share of a closed area's effort that moves to the open ones.", at_least=0, at_most=1
    )
    bag_limit: int | None = option(
        None, "The most fish that a trip may keep. It needs trips.", at_least=0, at_most=100_000
    )
    trips: Trips | None = option(None, "What a trip catches, for a bag limit.")
    catch_in: Literal["weight", "numbers"] = option(
        "weight", "How its catch is reported and limited."
    )
    at_age: FleetAtAge | None = option(
        None, "A file with a column age, and any of selectivity, retention and weight."
    )
    fleets: "tuple[Fleet, ...]" = filled_in((), "The named fleets, if there are any.")

    def __attrs_post_init__(self) -> None:
        if self.fleets:
            return
        has_gear = self.selectivity is not None or self.selects_by_age
        if self.release_mortality and not has_gear and self.min_length is not None:
            problem = "needs fishery.selectivity, to say which undersized fish the gear catches."
            raise OptionError("release_mortality", problem)
        if self.bag_limit is not None and self.trips is None:
            raise OptionError("bag_limit", f"needs trips, {TRIPS_EXAMPLE}.")

    @cached_property
    def all_fleets(self) -> "tuple[Fleet, ...]":
        """Return the fleets: always at least one. With none named, it has no name."""
        if self.fleets:
            return self.fleets
        return (Fleet(**{name: getattr(self, name) for name in _FISHERY_FIELDS}, share=1.0),)

    @property
    def each(self) -> "tuple[Fleet, ...]":
        """Return `all_fleets`, under the name that release 0.2 gave it."""
        return self.all_fleets

    @cached_property
    def regulations(self) -> tuple[FleetRegulations, ...]:
        """Return what is in force for each fleet before management."""
        return tuple(
            FleetRegulations(each.min_length, each.max_length, each.season, each.bag_limit)
            for each in self.all_fleets
        )

    @cached_property
    def counts_numbers(self) -> bool:
        """Say whether the total catch is counted in numbers, as it is if every fleet's is."""
        return all(each.catch_in == "numbers" for each in self.all_fleets)

    @property
    def selects_by_age(self) -> bool:
        """Say whether `at_age` gives the selectivity."""
        return self.at_age is not None and self.at_age.selectivity is not None

    @property
    def open_months(self) -> list[int]:
        """Return the months of the season in calendar order, with January as 0."""
        return list(open_months(self.season))

    def position(self, name: str, key: str = "fleets") -> int:
        """Return a named fleet's position.

        Parameters
        ----------
        name
            The fleet's name.
        key
            The option that gave the name, for the message.

        Returns
        -------
        int
            Its position in `fleets`.

        Raises
        ------
        OptionError
            If there is no such fleet.
        """
        names = [each.name for each in self.fleets]
        if name not in names:
            cure = suggest(name, names) if names else f"Add a table [fleets.{name}]."
            raise OptionError(key, f'there is no fleet "{name}". {cure}')
        return names.index(name)

    def plan(
        self, f: float, regulations: tuple[FleetRegulations, ...] | None = None
    ) -> FishingPlan:
        """Return a year's fishing with F shared among the fleets as it was before management.

        Parameters
        ----------
        f
            The fleets' total F.
        regulations
            Those of each fleet, if they differ from before management in their size limits.

        Returns
        -------
        FishingPlan
            Each fleet's F, and what it releases.
        """
        shares, kept, bycatch = self._pattern
        own = tuple([f * each for each in shares])
        return FishingPlan(
            regulations or self.regulations, own, kept, tuple([f * each for each in bycatch])
        )

    def plan_of(self, f: Sequence[float]) -> FishingPlan:
        """Return a year's fishing under the regulations from before management.

        Parameters
        ----------
        f
            Each fleet's F.

        Returns
        -------
        FishingPlan
            That F, and what each fleet releases.
        """
        bycatch = tuple(
            own * each.bycatch_per_f for own, each in zip(f, self.all_fleets, strict=True)
        )
        return FishingPlan(self.regulations, tuple(f), self._pattern[1], bycatch)

    @cached_property
    def _pattern(self) -> tuple[tuple[float, ...], ...]:
        return (
            tuple(each.share or 0.0 for each in self.all_fleets),
            tuple(e.trips.kept_share(e.bag_limit) if e.trips else 1.0 for e in self.all_fleets),
            tuple((each.share or 0.0) * each.bycatch_per_f for each in self.all_fleets),
        )

    def under(self, min_length: SizeLimits) -> tuple[FleetRegulations, ...]:
        """Return the regulations from before management, with another size limit for all.

        Parameters
        ----------
        min_length
            The minimum size limit, or None. Each fleet's regulations are returned as they are.

        Returns
        -------
        tuple of Regulations
            Those of each fleet.
        """
        if isinstance(min_length, tuple):
            return min_length
        if min_length == self.min_length:
            return self.regulations
        return tuple(each._replace(min_length=min_length) for each in self.regulations)

    def step_shares(self, steps: int) -> Floats:
        """Return the share of the year's F that falls in each of its equal steps.

        Parameters
        ----------
        steps
            Time steps in a year. It must divide 12.

        Returns
        -------
        numpy.ndarray
            A share for each step. They add up to one.
        """
        return np.array(season_shares(self.season, steps)[SHARE])

    def gear(self, life: LifeHistory) -> Selectivity | None:
        """Return the gear's selectivity.

        Parameters
        ----------
        life
            The life history, whose maturity curve is the default selectivity.

        Returns
        -------
        Selectivity or None
            None if the gear takes every size, or selects by age, or if the fleets' gears differ.
        """
        if self.fleets:
            gears = {each.gear(life) for each in self.fleets}
            return gears.pop() if len(gears) == 1 else None
        if self.selects_by_age:
            return None
        if self.selectivity is not None or self.min_length is not None:
            return self.selectivity
        if life.l95 is None or life.l95 == life.l50:
            return Selectivity(lc=life.l50)
        return Selectivity(sl50=life.l50, sl95=life.l95)

    def full_length(self, life: LifeHistory) -> float:
        """Return the length from which fish are fully selected and kept.

        Parameters
        ----------
        life
            The life history, whose maturity curve is the default selectivity.

        Returns
        -------
        float
            The gear's length of full selection, or the size limit if that is longer. Of several
            fleets, the longest.
        """
        if self.fleets:
            return max(each.full_length(life) for each in self.fleets)
        if self.at_age and (selected := self.at_age.columns.get("selectivity")) is not None:
            kept = selected * self.at_age.columns.get("retention", 1)
            age = min(self.at_age.age) + int(np.argmax(kept >= 0.95 * kept.max()))
            return max(float(life.length_at(age)), self.min_length or 0.0)
        gear = self.gear(life)
        return max(gear.full_length if gear else 0.0, self.min_length or 0.0)

    def kept_and_killed(
        self, life: LifeHistory, lower: Floats, upper: Floats, min_length: float | None
    ) -> tuple[Floats, Floats]:
        """Return, for each length class, the shares of F that land fish and that kill them.

        Parameters
        ----------
        life
            The life history, whose maturity curve is the default selectivity.
        lower, upper
            The edges of the length classes.
        min_length
            The size limit in force, or None.

        Returns
        -------
        tuple of numpy.ndarray
            The share that lands fish; and that with the share that kills released fish added.
        """
        caught, kept = self.caught_and_kept(
            life, lower, upper, FleetRegulations(min_length, self.max_length)
        )
        return kept, kept + self.release_mortality * (caught - kept)

    def caught_and_kept(
        self,
        life: LifeHistory,
        lower: Floats,
        upper: Floats,
        regulations: FleetRegulations,
        ages: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """Return, for each length class, the shares of F that catch fish and that land them.

        Parameters
        ----------
        life
            The life history, whose maturity curve is the default selectivity.
        lower, upper
            The edges of the length classes.
        regulations
            The size limits in force.
        ages
            The age of each row of `lower` and `upper`. Without it, `at_age` is left out.

        Returns
        -------
        tuple of numpy.ndarray
            The share that catches fish, and the part of it that keeps them.
        """
        gear, (shortest, longest) = self.gear(life), regulations[:2]
        if regulations.at_age:
            gear = shortest = longest = None
        caught = gear.between(lower, upper, life.need("linf")) if gear else np.ones_like(lower)
        legal = share_above(shortest, lower, upper) if shortest else None
        if longest is not None:
            legal = np.maximum(
                (1 if legal is None else legal) - share_above(longest, lower, upper), 0
            )
        kept = caught if legal is None else caught * legal
        if not (self.at_age or regulations.at_age) or ages is None:
            return caught, kept
        selected, retained = self.by_age(ages, regulations.at_age)
        return caught * selected, kept * selected * retained

    def by_age(self, ages: Floats, instead: FleetAtAge | None = None) -> list[Floats]:
        """Return the selectivity and the retention that `at_age` gives, which are else one.

        Parameters
        ----------
        ages
            Ages in years.
        instead
            A past year's schedule, to use in place of `at_age`.

        Returns
        -------
        list of numpy.ndarray
            Two columns, with a row for each age.
        """
        given = instead or self.at_age
        found = (given.at(n, ages) if given else None for n in ("selectivity", "retention"))
        return [(np.ones(len(ages)) if each is None else each)[:, None] for each in found]


_FISHERY_FIELDS = [name for name in attrs.fields_dict(Fishery) if name != "fleets"]


@attrs.frozen(kw_only=True, cache_hash=True)
class Fleet(Fishery):
    """One table, [fleets.NAME], for each fleet. It also takes any key of [fishery] but history."""

    name: str = filled_in("", "Its name.")
    share: float | None = option(
        None,
        "Its share of F in the history. One fleet may leave it out, and has the rest.",
        at_least=0,
        at_most=1,
    )
    first_share: float | None = filled_in(None, "Its share of the initial F, if that differs.")
    allocation: float | None = option(
        None,
        "Its share of a catch limit. Fleets with none share the rest by their recent landings.",
        at_least=0,
        at_most=1,
    )
    mean_weight: float | None = option(
        None,
        "If it counts numbers and others weight: what one fish counts for, in the unit of the "
        "catch. By default, the mean of its latest landings.",
        above=0,
    )
    implementation_bias: float | None = option(
        None, "In place of management.implementation_bias.", above=0, at_most=100
    )
    implementation_cv: float | None = option(
        None,
        "In place of management.implementation_cv, with errors of its own.",
        at_least=0,
        at_most=5,
    )

    @cached_property
    def bycatch_per_f(self) -> float:
        """Return the F of a whole year's fishing for other species, over that of its season."""
        return 12 / len(self.open_months) if self.when_closed == "releases" else 0.0
