"""The protocol of performance metrics, and what they are given."""

import inspect
from typing import TYPE_CHECKING, Any, Literal, Protocol

import attrs
import numpy as np

from mse.utils.arrays import Floats, Ints, frozen_floats
from mse.utils.errors import OptionError
from mse.utils.options import option

if TYPE_CHECKING:
    import pandas as pd


class Runs:
    """One strategy's replicates in one case, over the years that are scored.

    ``runs["catch"]`` is any column of the trajectories, with a row for each replicate and a column
    for each year. ``"catch" in runs`` says whether that column has any value. A metric is given one
    of these, and `Results.runs` returns one.

    Parameters
    ----------
    trajectories
        A row for each replicate and year, in that order, with the columns "replicate", "year" and
        "managed" among others.
    assessments
        A row for each assessment, with the columns "replicate", "year" and "failed".
    limit
        The depletion under which the stock is at risk.
    target
        The depletion that management aims for.
    span
        The first and last year to score. By default the managed years, or else the last year.
    fleets
        Rows like `trajectories` for each named fleet, with a column "fleet".

    Attributes
    ----------
    years, replicates
        The years scored, and the numbers of the replicates.
    assessments, failures
        For each replicate, the number of assessments, and of those that failed.
    histories
        With [data], a number for each replicate. Those with the same one have much the same past.
    limit, target
        As given.

    Examples
    --------
    >>> import pandas as pd
    >>> import mse
    >>> rows = pd.DataFrame({"replicate": [1, 1, 2, 2], "year": [1, 2, 1, 2], "managed": True})
    >>> runs = mse.Runs(rows.assign(catch=[9, 7, 8, 4]), rows.assign(failed=False), 0.2, 0.5)
    >>> runs["catch"].tolist()
    [[9.0, 7.0], [8.0, 4.0]]
    """

    def __init__(
        self,
        trajectories: "pd.DataFrame",
        assessments: "pd.DataFrame",
        limit: float,
        target: float,
        span: tuple[int, int] | None = None,
        fleets: "pd.DataFrame | None" = None,
    ) -> None:
        self.limit = limit
        self.target = target
        self._assessments = assessments
        self._span = span
        self._fleets = fleets
        self._of_fleet: dict[str, Runs | None] = {}
        years = trajectories["year"]
        if span is not None:
            scored = years.between(*span)
            assessments = assessments[assessments["year"].between(*span)]
        else:
            managed = trajectories["managed"]
            scored = managed if managed.any() else years == years.max()
        self._rows = trajectories[scored]
        self.years: Ints = np.unique(self._rows["year"])
        self.replicates: Ints = np.unique(trajectories["replicate"])
        self.histories: Ints | None = None
        if "history" in self:
            _, self.histories = np.unique(self["history"][:, 0], return_inverse=True)
        rows = np.searchsorted(self.replicates, assessments["replicate"])
        count = len(self.replicates)
        self.assessments: Floats = np.bincount(rows, minlength=count).astype(np.float64)
        self.failures: Floats = np.asarray(np.bincount(rows, assessments["failed"], count), float)

    def of_fleet(self, name: str) -> "Runs | None":
        """Return the same replicates and years, with the columns of one fleet.

        Parameters
        ----------
        name
            The fleet's name.

        Returns
        -------
        Runs or None
            None if the case has no such fleet.
        """
        if self._fleets is None or not len(self._fleets):
            return None
        if name not in self._of_fleet:
            rows = self._fleets[self._fleets["fleet"] == name]
            runs = None
            if len(rows):
                runs = Runs(rows, self._assessments, self.limit, self.target, self._span)
            self._of_fleet[name] = runs
        return self._of_fleet[name]

    def __contains__(self, column: str) -> bool:
        return column in self._rows and bool(self._rows[column].notna().any())

    def __getitem__(self, column: str) -> Floats:
        return frozen_floats(self._rows[column].to_numpy().reshape(len(self.replicates), -1))


class Metric(Protocol):
    """The protocol of a performance metric, which scores a strategy.

    The first paragraph of its docstring explains it to the report's reader. A class need not
    inherit from this one.

    Notes
    -----
    These members are optional.

    summarise(values)
        Returns its value over all replicates, if that is not the mean.
    label
        Its heading in the report.
    better
        "higher" or "lower".
    share
        True, to be shown as a percentage.
    unit
        "catch" or "biomass", to be shown in the study's unit of weight, or else the unit's name.
    by_fleet
        True, to be measured on each fleet's own columns too, as "NAME[FLEET]".
    omit_if_zero
        True, to be left out of a study in which it is zero throughout and is no objective.

    Examples
    --------
    >>> import attrs
    >>> import pandas as pd
    >>> import mse
    >>> @attrs.frozen
    ... class WorstCatch:
    ...     "The lowest catch of any year."
    ...
    ...     better = "higher"
    ...
    ...     def per_replicate(self, runs):
    ...         return runs["catch"].min(axis=1)
    >>> rows = pd.DataFrame({"replicate": [1, 1, 2, 2], "year": [1, 2, 1, 2], "managed": True})
    >>> runs = mse.Runs(rows.assign(catch=[9, 7, 8, 4]), rows.assign(failed=False), 0.2, 0.5)
    >>> WorstCatch().per_replicate(runs).tolist()
    [7.0, 4.0]
    """

    def per_replicate(self, runs: Runs) -> Floats | None:
        """Score each replicate.

        Parameters
        ----------
        runs
            One strategy's replicates in one case.

        Returns
        -------
        numpy.ndarray or None
            A finite value, or a row of them, for each replicate. None if the metric does not apply.
        """


@attrs.frozen
class FleetMetric:
    """A metric, measured on one fleet."""

    metric: Any
    fleet: str

    def per_replicate(self, runs: Runs) -> Floats | None:
        """Score each replicate on the fleet's columns, if the case has that fleet."""
        fleet_runs = runs.of_fleet(self.fleet)
        return None if fleet_runs is None else self.metric.per_replicate(fleet_runs)

    def __getattr__(self, name: str) -> Any:
        if name not in ("summarise", "better", "share", "unit"):
            raise AttributeError(name)
        return getattr(self.metric, name)


@attrs.frozen
class MetricInfo:
    """What a reader needs to know about a metric. It is stored, so it outlives a plug-in."""

    label: str
    description: str
    better: Literal["higher", "lower"] | None = None
    share: bool = False
    unit: str | None = None

    @classmethod
    def of(cls, name: str, metric: Any) -> "MetricInfo":
        """Return what a metric declares."""
        if isinstance(metric, FleetMetric):
            whole = cls.of(name.partition("[")[0], metric.metric)
            return attrs.evolve(whole, label=f"{whole.label} ({metric.fleet})")
        paragraph = inspect.cleandoc(type(metric).__doc__ or "").split("\n\n")[0]
        return cls(
            str(getattr(metric, "label", name)),
            " ".join(paragraph.split()),
            getattr(metric, "better", None),
            bool(getattr(metric, "share", False)),
            getattr(metric, "unit", None),
        )


@attrs.frozen(kw_only=True)
class MetricThresholds:
    """What the metrics measure against."""

    limit: float = option(0.2, "Depletion under which the stock is at risk.", above=0, below=1)
    target: float = option(0.5, "Depletion that management aims for.", above=0, at_most=1)
    depletion: Literal["exploitable", "spawning"] = option(
        "exploitable", "The biomass that depletion, B/Bmsy and the Kobe plot are of."
    )
    unfished: Literal["static", "dynamic"] = option(
        "static",
        "Depletion is against the unfished equilibrium of the unchanged stock, or against the same "
        "replicate in the same year with no fishing. Bmsy is always static.",
    )
    periods: dict[str, Any] | None = option(
        None,
        'Named spans of the managed years, such as { short = "1:5", long = "11:30" }. Every metric '
        'is reported in each, and an objective may end with "in long".',
    )
    quantities: tuple[str, ...] = option(
        (), "The estimates whose errors the report features. Else those that most methods give."
    )

    def __attrs_post_init__(self) -> None:
        if self.target < self.limit:
            raise OptionError("target", f"must be at least the limit, {self.limit:g}.")

    @property
    def unfished_biomass(self) -> str:
        """What depletion is a share of, such as "unfished spawning biomass"."""
        level = "dynamic unfished" if self.unfished == "dynamic" else "unfished"
        return f"{level} {self.depletion} biomass"
