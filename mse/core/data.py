"""The inputs and outputs of a strategy: `Data`, `Status` and `Advice`.

Any component may also have `needs` and `provides`, each a collection of names: "catch", "effort",
"index", "lengths", a life-history value or one of `QUANTITIES`. A strategy whose needs are not met
is refused before anything is simulated.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import attrs
import numpy as np

from mse.biology.life_history import LifeHistory
from mse.core.length_samples import LengthSample, MeanLength
from mse.utils.arrays import Floats, Ints, frozen_floats, frozen_ints

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

QUANTITIES = ("z", "f", "f_over_m", "spr", "biomass", "depletion", "f_over_fref", "b_over_bref")
SERIES = ("catch", "effort", "index", "index_cv")


@attrs.frozen
class Reference:
    """The reference point behind `f_over_fref` and `b_over_bref`.

    "msy" is Fmsy. "spr" and "depletion" are the F that gives `level`. "m" is F = `level` × M.
    Under "spr" and "m" recruitment is constant, so `b_over_bref` is SPR over the reference SPR.
    """

    kind: Literal["msy", "spr", "depletion", "m"] = "msy"
    level: float = 1.0


@attrs.frozen(kw_only=True)
class Status:
    """The state of the stock in one year. What an estimator cannot tell is None.

    Rates are per year, for fully selected fish. `biomass` is exploitable biomass at the start of
    the year, and `depletion` is that over its unfished level. `parameters` holds whatever else the
    method estimates, and `se` the standard error of any quantity or parameter. `year` is the last
    year of the data unless the estimator says otherwise.
    """

    z: float | None = None
    f: float | None = None
    f_over_m: float | None = None
    spr: float | None = None
    biomass: float | None = None
    depletion: float | None = None
    f_over_fref: float | None = None
    b_over_bref: float | None = None
    year: int | None = None
    reference: Reference = Reference()
    parameters: Mapping[str, float] = attrs.field(factory=dict)
    se: Mapping[str, float] = attrs.field(factory=dict)
    warnings: tuple[str, ...] = ()

    def values(self) -> dict[str, float]:
        """Return every known quantity and parameter by name."""
        known = {name: getattr(self, name) for name in QUANTITIES}
        return {name: v for name, v in known.items() if v is not None} | dict(self.parameters)


@attrs.frozen(kw_only=True)
class Advice:
    """Next year's regulations: `effort` or `catch`, and `min_length`. None leaves one as it is.

    Effort is in the units of `Data.effort`. `steps` shows the derivation, as labelled numbers in
    order. The framework fills in `year`.
    """

    effort: float | None = None
    catch: float | None = None
    min_length: float | None = None
    steps: Mapping[str, float] = attrs.field(factory=dict, eq=False)
    year: int | None = None


_MISSING: Any = attrs.Factory(lambda self: np.full(len(self.years), math.nan), takes_self=True)


def _frozen_series(series: Mapping[str, Any]) -> Mapping[str, Floats]:
    return {name: frozen_floats(values) for name, values in series.items()}


@attrs.frozen(eq=False, kw_only=True)
class Data:
    """What the scientist has on the desk, from simulated monitoring or from files.

    `catch`, `effort`, `index`, `index_cv` and each of `other_indices` hold one read-only value for
    each of the consecutive `years`, NaN where it is missing. An index describes the start of its
    year. `mean_lengths` are published means, for sources whose fish are not at hand.
    `life_history` is the assumed one, and `min_length` the limit now in force.

    `statuses` and `advice` are the past ones, oldest first. Advice is wanted for `advice_year`, and
    management began in `first_managed_year`. `true_status` is None without perfect information.
    """

    years: Ints = attrs.field(converter=frozen_ints)
    catch: Floats = attrs.field(default=_MISSING, converter=frozen_floats)
    effort: Floats = attrs.field(default=_MISSING, converter=frozen_floats)
    index: Floats = attrs.field(default=_MISSING, converter=frozen_floats)
    index_cv: Floats = attrs.field(default=_MISSING, converter=frozen_floats)
    other_indices: Mapping[str, Floats] = attrs.field(factory=dict, converter=_frozen_series)
    lengths: tuple[LengthSample, ...] = ()
    mean_lengths: tuple[MeanLength, ...] = ()
    life_history: LifeHistory = attrs.field(factory=LifeHistory)
    min_length: float | None = None
    statuses: tuple[Status, ...] = ()
    advice: tuple[Advice, ...] = ()
    advice_year: int = attrs.Factory(lambda self: int(self.years[-1]) + 1, takes_self=True)
    first_managed_year: int = attrs.Factory(lambda self: self.advice_year, takes_self=True)
    true_status: Status | None = None

    def __attrs_post_init__(self) -> None:
        count = len(self.years)
        if count == 0 or self.years.item(-1) - self.years.item(0) != count - 1:
            raise ValueError("Data needs consecutive years. Mark a missing year with NaN.")
        every = (self.catch, self.effort, self.index, self.index_cv, *self.other_indices.values())
        if set(map(len, every)) != {count}:
            raise ValueError(f"Each series of Data needs one value for each of its {count} years.")

    def until(self, year: int) -> "Data":
        """Return the data as they stood at the end of a year."""
        count = year - int(self.years[0]) + 1
        return attrs.evolve(
            self,
            years=self.years[:count],
            other_indices={name: each[:count] for name, each in self.other_indices.items()},
            lengths=tuple(each for each in self.lengths if each.year <= year),
            mean_lengths=tuple(each for each in self.mean_lengths if each.year <= year),
            statuses=tuple(each for each in self.statuses if (each.year or 0) < year),
            advice=tuple(each for each in self.advice if (each.year or 0) <= year),
            advice_year=year + 1,
            true_status=self.true_status if count >= len(self.years) else None,
            **{name: getattr(self, name)[:count] for name in SERIES},
        )

    def means_from(self, lc: float, since: int | None = None) -> list[MeanLength]:
        """Return the mean length from `lc` up for each year and source, published or sampled."""
        first = self.years[0] if since is None else since
        means = [sample.mean_from(lc) for sample in self.lengths if sample.year >= first]
        means += [mean for mean in self.mean_lengths if mean.year >= first]
        return sorted((mean for mean in means if mean is not None), key=lambda mean: mean.year)


@attrs.frozen(eq=False, kw_only=True)
class Exhibit:
    """A figure, a table or both, for a report. `name` is its file's; `title` is its question."""

    name: str
    title: str
    caption: str = ""
    figure: "Figure | None" = None
    table: "pd.DataFrame | None" = None
