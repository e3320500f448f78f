"""The protocols of operating models and of monitoring, which alone see the true stock."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import attrs
import numpy as np

from mse.biology.equilibrium import Equilibrium
from mse.biology.fishery import Fishery
from mse.biology.stock import LengthGrid, Stock
from mse.core.data import Reference, Status
from mse.core.length_samples import LengthSample
from mse.utils.arrays import Floats
from mse.utils.random_streams import Streams


@attrs.frozen(eq=False, kw_only=True)
class Year:
    """What happened to the stock in one year.

    Biomass and `numbers` are counted at its start; recruits of age zero arrive just afterwards.
    `biomass` is exploitable under the size limit from before management. `catch` is the weight
    landed. `caught`, `discarded` (died after release) and `died` (naturally) are numbers of fish.
    """

    biomass: float
    spawning_biomass: float
    catch: float
    numbers: float
    recruits: float
    caught: float
    discarded: float
    died: float


class Population(Protocol):
    """One replicate's fish, at the start of a year."""

    @property
    def grid(self) -> LengthGrid:
        """Return the length classes of `catch_at_length` and `exploitable_at_length`."""

    def advance(self, f: float, min_length: float | None) -> Year:
        """Live one year under a fishing mortality and a size limit."""

    def f_for_catch(self, catch: float, min_length: float | None) -> float:
        """Return the F that would land a catch in the coming year, or max_f if none would."""

    def catch_at_length(self) -> Floats:
        """Return the numbers landed in the year just lived."""

    def exploitable_at_length(self) -> Floats:
        """Return the exploitable numbers at the start of the year just lived."""

    def copy(self) -> "Population":
        """Return a population with the same past and the same luck to come."""


class OperatingModel(Protocol):
    """Simulates the true stock.

    A slow or noisy model may also have `expected()`, which returns a quick model of its mean
    behaviour on which histories are fitted, and `check(stock)`, which refuses what it cannot do.
    """

    def start(
        self, stock: Stock, fishery: Fishery, streams: Streams, year: int, initial_f: float
    ) -> Population:
        """Return the fish at the start of `year`, after a lifetime of `initial_f`."""

    def equilibrium(self, stock: Stock, fishery: Fishery, min_length: float | None) -> Equilibrium:
        """Return the true long-run curves under a size limit."""


@attrs.frozen(eq=False, kw_only=True)
class Truth:
    """One year as monitoring may see it. `population` has just lived it."""

    year: int
    f: float
    effort: float
    outcome: Year
    population: Population
    stock: Stock
    equilibrium: Equilibrium
    m: float

    def status(self, reference: Reference) -> Status:
        """Return the true status, measured against a reference point."""
        values = true_status(self.f, self.outcome.biomass, self.m, self.equilibrium, reference)
        f_ref = values.pop("f_ref")
        at_reference = float(np.interp(f_ref, self.equilibrium.f, self.equilibrium.catch))
        sustained = float(np.interp(f_ref, self.equilibrium.f, self.equilibrium.biomass))
        parameters = {"f_ref": f_ref}
        if sustained > 0:
            parameters["catch_at_fref"] = at_reference * self.outcome.biomass / sustained
        known: dict[str, Any] = values
        return Status(year=self.year, reference=reference, parameters=parameters, **known)


def true_status(
    f: float, biomass: float, m: float, curves: Equilibrium, reference: Reference
) -> dict[str, float]:
    """Return the true value of each quantity of `Status`, and the reference F as `f_ref`."""
    spr = float(curves.spr_at(f))
    if reference.kind == "msy":
        f_ref, b_over_bref = curves.f_msy, biomass / curves.b_msy
    elif reference.kind == "depletion":
        f_ref = curves.f_at(curves.biomass, reference.level)
        b_over_bref = biomass / (reference.level * curves.b0)
    elif reference.kind == "spr":
        f_ref, b_over_bref = curves.f_at(curves.spr, reference.level), spr / reference.level
    else:
        f_ref = reference.level * m
        b_over_bref = spr / float(curves.spr_at(f_ref))
    return {
        "z": f + m,
        "f": f,
        "f_over_m": f / m,
        "spr": spr,
        "biomass": biomass,
        "depletion": biomass / curves.b0,
        "f_over_fref": f / f_ref,
        "b_over_bref": b_over_bref,
        "f_ref": f_ref,
    }


@attrs.frozen(eq=False, kw_only=True)
class Observation:
    """What one kind of monitoring saw in one year. None is "not its business", NaN "missing".

    `true_index` is what a perfect index would have read; it scores the survey, and no strategy sees
    it. `effort_scale` is the reported effort per true unit, on which scale effort advice is given.
    `records` become columns of the trajectories, and `memory` is for the component's next years.
    `target_cv` is the CV that the index aimed for. `snapshot` returns columns of numbers, of one
    length, for the component's own figures; it is called for only a few observations in a study.
    """

    index: float | None = None
    index_cv: float | None = None
    true_index: float | None = None
    target_cv: float | None = None
    catch: float | None = None
    effort: float | None = None
    effort_scale: float = 1.0
    lengths: LengthSample | None = None
    true_status: Status | None = None
    records: Mapping[str, float] = attrs.field(factory=dict)
    memory: Any = None
    snapshot: Callable[[], Mapping[str, Any]] | None = None


class Monitoring(Protocol):
    """Observes the truth, once a year.

    It may have `check(truth)`, which refuses before a study starts what cannot work on its stock.
    """

    def observe(
        self, truth: Truth, past: Sequence[Observation], rng: np.random.Generator
    ) -> Observation:
        """Return this year's observation, given its own earlier ones, oldest first."""
