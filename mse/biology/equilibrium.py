"""Where a stock settles under a constant F: its true reference points."""

import math
from functools import cached_property, lru_cache

import attrs
import numpy as np
import scipy
from numpy.typing import ArrayLike

from mse.biology.cohorts import Cohorts
from mse.biology.recruitment import Recruitment
from mse.biology.regulations import FleetRegulations, SizeLimits
from mse.utils.arrays import Floats, frozen_floats

# The curves end here, or at this multiple of M if that is more, whatever the fleet can exert.
HIGHEST_F, HIGHEST_F_OVER_M = 20.0, 10.0


@attrs.frozen(eq=False, slots=False)
class Equilibrium:
    """Long-run values on a fine grid of F, without recruitment variation.

    Parameters
    ----------
    f
        Fishing mortality per year, rising from zero.
    spr
        The spawning potential ratio at each F.
    biomass
        Exploitable biomass at each F. It is measured under the size limit from before management,
        so that a new limit does not change its meaning.
    spawning_biomass
        Spawning biomass at each F.
    catch
        Weight landed a year at each F.
    discarded
        Number of fish that die after release in a year at each F, if that is known.

    Examples
    --------
    The Schaefer model, with r = 0.4 and K = 1000:

    >>> import numpy as np
    >>> import mse
    >>> f = np.linspace(0, 0.4, 401)
    >>> b = 1000 * (1 - f / 0.4)
    >>> curves = mse.Equilibrium(f=f, spr=b / 1000, biomass=b, spawning_biomass=b, catch=f * b)
    >>> round(curves.msy), round(curves.f_msy, 3), round(curves.f_at(curves.biomass, 0.25), 3)
    (100, 0.2, 0.3)
    """

    f: Floats
    spr: Floats
    biomass: Floats
    spawning_biomass: Floats
    catch: Floats
    discarded: Floats | None = None

    @cached_property
    def b0(self) -> float:
        """Return unfished exploitable biomass."""
        return float(self.biomass[0])

    @cached_property
    def _peak(self) -> int:
        return int(self.catch.argmax())

    @cached_property
    def msy(self) -> float:
        """Return the greatest sustainable catch."""
        return float(self.catch[self._peak])

    @cached_property
    def f_msy(self) -> float:
        """Return the F that gives MSY, or the grid's last if catch is still rising there."""
        return float(self.f[max(self._peak, 1)])

    @cached_property
    def b_msy(self) -> float:
        """Return exploitable biomass at MSY."""
        return float(self.biomass[self._peak])

    def spr_at(self, f: ArrayLike) -> Floats:
        """Return the spawning potential ratio at each F.

        Parameters
        ----------
        f
            Fishing mortality per year: one value, or many.

        Returns
        -------
        numpy.ndarray
            SPR, interpolated on the grid.
        """
        return np.asarray(np.interp(np.asarray(f), self.f, self.spr))

    def f_at(self, curve: Floats, level: float) -> float:
        """Return the F at which a curve falls to a share of its unfished value.

        Parameters
        ----------
        curve
            A value for each F, such as `spr` or `biomass`.
        level
            The share.

        Returns
        -------
        float
            F per year. The greatest on the grid, if the curve never falls so far.
        """
        below = curve <= level * curve[0]
        after = max(int(below.argmax()), 1)
        if not below[after]:
            return float(self.f[-1])
        share = (curve[after - 1] - level * curve[0]) / (curve[after - 1] - curve[after])
        return float(self.f[after - 1] + share * (self.f[after] - self.f[after - 1]))


@lru_cache(maxsize=32)
def equilibrium_of(
    cohorts: Cohorts, recruitment: Recruitment, min_length: SizeLimits
) -> Equilibrium:
    """Combine the sums per recruit with the stock-recruit curve."""
    pulses, regulations = min(recruitment.pulses, cohorts.steps), cohorts.fishery.under(min_length)
    f, (spawning, biomass, catch, discarded) = _per_recruit_curves(cohorts, regulations, pulses)
    spr = spawning / spawning[0]
    recruits = recruitment.at_equilibrium(spr)
    return Equilibrium(f, spr, *(each * recruits for each in (biomass, spawning, catch, discarded)))


@lru_cache(maxsize=32)
def _per_recruit_curves(
    cohorts: Cohorts, regulations: tuple[FleetRegulations, ...], pulses: int
) -> tuple[Floats, Floats]:
    few, many, spline = _grids(max(HIGHEST_F, HIGHEST_F_OVER_M * cohorts.life.need("m")))
    plan = cohorts.fishery.plan(1.0, regulations)
    sums = cohorts.sums_under(plan, np.append(few, 1e-9), pulses)
    sums[2:, 1:-1] /= few[1:]
    sums[2:, 0] = sums[2:, -1] / 1e-9
    rows = 4 if sums[3].any() else 3
    curves = np.zeros((4, len(many)))
    curves[:rows] = np.exp(np.log(np.maximum(sums[:rows, :-1], 1e-200)) @ spline)
    curves[2:] *= many
    return many, curves


@lru_cache(maxsize=2)
def _grids(highest: float) -> tuple[Floats, Floats, Floats]:
    """Return a few values of F, many, and the weights of a spline from the first to the second.

    The sums are smooth in log F, so a spline through a few gives the rest to six figures.
    """
    end = math.log1p(highest / 3 * math.expm1(7))

    def positions(up_to_3: int, beyond: float) -> Floats:
        further = np.linspace(7, end, math.ceil(beyond * (end - 7)) + 1)[1:]
        return np.concatenate([np.linspace(0, 7, up_to_3), further])

    few, many = positions(36, beyond=3), positions(4000, beyond=400)
    spline = scipy.interpolate.CubicSpline(few, np.eye(len(few)), axis=1)(many)
    few, many = (frozen_floats(3 * np.expm1(each) / np.expm1(7)) for each in (few, many))
    return few, many, np.ascontiguousarray(spline)
