"""What the gear catches, and when."""

import math

import attrs
import numpy as np

from mse.biology.life_history import LifeHistory, ogive
from mse.utils.arrays import Floats
from mse.utils.errors import OptionError
from mse.utils.options import document_options, option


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
    at_linf: float = option(
        1.0,
        "Dome: selection falls along a normal curve from lc or sl95, to this share at linf.",
        above=0,
        at_most=1,
    )

    def __attrs_post_init__(self) -> None:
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
    """The gear, the season and the size limit before management begins.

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
    release_mortality: float = option(
        0.0, "Share of released fish that die.", at_least=0, at_most=1
    )
    season: tuple[int, int] = option(
        (1, 12), "First and last open month. The year's F is spread over them.", above=0, at_most=12
    )
    max_f: float = option(
        3.0, "The most F that the fleet can exert in a year.", above=0, at_most=20
    )
    effort_creep: float = option(
        0.0, "Yearly growth in F per unit of effort, under management.", above=-0.5, at_most=0.5
    )

    def __attrs_post_init__(self) -> None:
        if self.release_mortality and self.selectivity is None and self.min_length is not None:
            problem = "needs fishery.selectivity, to say which undersized fish the gear catches."
            raise OptionError("release_mortality", problem)

    @property
    def open_months(self) -> list[int]:
        """Return the months of the season in calendar order, with January as 0."""
        first, last = self.season
        return sorted((first - 1 + month) % 12 for month in range((last - first) % 12 + 1))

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
        months = np.bincount(self.open_months, minlength=12) / len(self.open_months)
        return np.asarray(months.reshape(steps, -1).sum(axis=1))

    def gear(self, life: LifeHistory) -> Selectivity | None:
        """Return the gear's selectivity.

        Parameters
        ----------
        life
            The life history, whose maturity curve is the default selectivity.

        Returns
        -------
        Selectivity or None
            None if the gear takes every size.
        """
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
            The gear's length of full selection, or the size limit if that is longer.
        """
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
        gear = self.gear(life)
        caught = gear.between(lower, upper, life.need("linf")) if gear else np.ones_like(lower)
        kept = caught * share_above(min_length, lower, upper) if min_length else caught
        return kept, kept + self.release_mortality * (caught - kept)
