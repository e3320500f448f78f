"""The `catch-msy` estimator."""

import contextlib
from typing import ClassVar, Literal

import attrs

import mse
from estimators.catch_msy.viable import (
    Priors,
    Range,
    Viable,
    in_year,
    interval,
    parameters,
    prior_warning,
    status_of,
    viable_stocks,
)
from estimators.production.series import years_with_catch
from mse.utils.options import document_options

# Martell & Froese's ranges of r.
RESILIENCE = {
    "very-low": (0.015, 0.1),
    "low": (0.05, 0.5),
    "medium": (0.2, 1.0),
    "high": (0.6, 1.5),
}
OTHER_DEPLETIONS = ((0.01, 0.2), (0.2, 0.4), (0.4, 0.6), (0.6, 0.8))
FEWEST_YEARS = 10


@document_options
@attrs.frozen(kw_only=True)
class CatchMsy:
    """Find the Schaefer stocks that could have yielded the catches (Martell & Froese 2013).

    It needs no index, so its status comes mostly from the range of depletion that it is given.

    Examples
    --------
    >>> import mse
    >>> from estimators import CatchMsy
    >>> data = mse.Data(years=range(1991, 2021), catch=[100] * 30)
    >>> status = CatchMsy(resilience="medium", depletion=(0.4, 0.6)).estimate(data)
    >>> 90 < status.parameters["msy"] < 105
    True
    """

    declarations_are_complete: ClassVar = True
    needs: ClassVar = ("catch",)
    provides: ClassVar = (
        "biomass",
        "depletion",
        "f",
        "f_over_fref",
        "b_over_bref",
        "catch_at_fref",
    )

    resilience: Literal["very-low", "low", "medium", "high"] | None = mse.option(
        None, "FishBase's class, which gives a range of r. Unless given, it follows from k."
    )
    r: tuple[float, float] | None = mse.option(
        None, "The range of the intrinsic growth rate, in place of resilience."
    )
    initial_depletion: tuple[float, float] | None = mse.option(
        None, "The range of biomass over b0 at the first catch; else it follows from the catches."
    )
    depletion: tuple[float, float] | None = mse.option(
        None, "The same, at the end of the last year before management."
    )

    def __attrs_post_init__(self) -> None:
        if self.r and self.resilience:
            raise mse.OptionError("r", "takes the place of resilience. Give only one.")
        for name, most in {"r": 1.9, "initial_depletion": 1, "depletion": 1}.items():
            if (ends := getattr(self, name)) is None:
                continue
            may_be_known = name == "initial_depletion" and ends[0] == ends[1]
            if not (0 < ends[0] <= ends[1] <= most and (ends[0] < ends[1] or may_be_known)):
                problem = f"must rise from above 0 to at most {most:g}, as in [0.2, 0.6]"
                raise mse.OptionError(name, f"{problem}, not {list(ends)}.")

    def estimate(self, data: mse.Data) -> mse.Status:
        """Return the status in the last year with catch.

        Parameters
        ----------
        data
            Every year's catch.

        Returns
        -------
        Status
            The medians over the viable stocks, with their standard deviations.
        """
        stocks, warnings = self._fit(data)
        draws = in_year(stocks, len(stocks.catch) - 1) | parameters(stocks)
        return attrs.evolve(status_of(draws, int(stocks.years[-1])), warnings=warnings)

    def assess(self, data: mse.Data) -> mse.Findings:
        """Return every year's status, with intervals, and how much of it is the prior.

        Parameters
        ----------
        data
            Every year's catch.

        Returns
        -------
        Findings
            The statuses, and the tables and figures of `mse assess`.
        """
        stocks, warnings = self._fit(data)
        by_year = {year: in_year(stocks, i) for i, year in enumerate(stocks.years.tolist())}
        overall = status_of(own := parameters(stocks), int(stocks.years[-1]))

        def exhibits() -> list[mse.Exhibit]:
            from estimators.catch_msy.figures import exhibits_of

            others = {}
            for ends in OTHER_DEPLETIONS:
                with contextlib.suppress(mse.NoEstimateError):
                    priors = stocks.priors._replace(depletion=ends)
                    label = "Final depletion from {:g} to {:g}".format(*ends)
                    others[label] = viable_stocks(stocks.years, stocks.catch, priors)
            return exhibits_of(stocks, others)

        return mse.Findings(
            statuses=tuple(status_of(draws, year) for year, draws in by_year.items()),
            parameters=overall.parameters,
            se=overall.se,
            intervals={
                (year, name): interval(draws)
                for year, each in [*by_year.items(), (None, own)]
                for name, draws in each.items()
            },
            warnings=warnings,
            exhibits=exhibits,
        )

    def _fit(self, data: mse.Data) -> tuple[Viable, tuple[str, ...]]:
        span = years_with_catch(data)
        years, catch = data.years[span], data.catch[span]
        # Management changes the catches, so the range stays with the year in which it was judged.
        before = catch[years < data.first_managed_year]
        if (count := int((before > 0).sum())) < FEWEST_YEARS:
            raise mse.NoEstimateError(
                f"It needs {FEWEST_YEARS} years with a catch before management, not {count}."
            )
        first, last = before[[0, -1]] / before.max()
        priors = Priors(
            self._r(data.life_history),
            self.initial_depletion or ((0.5, 0.9) if first < 0.5 else (0.3, 0.6)),
            self.depletion or ((0.3, 0.7) if last > 0.5 else (0.01, 0.4)),
            len(before) - 1,
        )
        stocks = viable_stocks(years, catch, priors)
        warnings = [prior_warning(stocks)]
        if guessed := [e for e in ("initial_depletion", "depletion") if not getattr(self, e)]:
            warnings.append(
                mse.WarningText(
                    f"The range of {' and of '.join(guessed)} was guessed from the catches, which "
                    "misleads if they fell by regulation or are still rising. Give your own.",
                    "guessed-depletion",
                )
            )
        if not (self.r or self.resilience):
            source = "from k" if data.life_history.k else "which is very wide"
            low, high = priors.r
            warnings.append(
                mse.WarningText(
                    f"r was taken as {low:g} to {high:g}, {source}. Give resilience.",
                    "guessed-resilience",
                )
            )
        return stocks, tuple(warnings)

    def _r(self, life: mse.LifeHistory) -> Range:
        if self.r or self.resilience:
            return self.r or RESILIENCE[str(self.resilience)]
        if life.k is None:
            return RESILIENCE["low"][0], RESILIENCE["high"][1]
        # Musick's (1999) classes, on which FishBase's rest.
        return list(RESILIENCE.values())[(life.k >= 0.05) + (life.k > 0.15) + (life.k > 0.3)]
