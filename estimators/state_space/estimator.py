"""The `state-space` estimator."""

import math
from functools import partial
from typing import ClassVar

import attrs

import mse
from estimators.state_space.checks import Diagnostics
from estimators.state_space.fit import COARSE, StateSpaceFit, fit_model
from estimators.state_space.model import FIRM_SHAPE, LognormalPrior, StateSpaceProblem
from estimators.state_space.status import (
    ahead,
    as_status,
    interval,
    parameters,
    warnings_of,
    yearly,
)
from mse.utils.options import document_options

FINE = 16
# Pedersen & Berg's defaults.
VAGUE = {
    "shape": LognormalPrior(2, 2),
    "index_error_ratio": LognormalPrior(1, 2),
    "catch_error_ratio": LognormalPrior(1, 2),
}
WITH_PRIORS = (*VAGUE, "r", "initial_depletion", "process_error")


def _cv(name: str) -> float | None:
    text = f"Makes {name} the median of a lognormal prior with this CV, not a fixed value."
    cv: float | None = mse.option(None, text, at_least=0.01, at_most=10)
    return cv


@document_options
@attrs.frozen(kw_only=True)
class StateSpace:
    """Fit catches and indices with process and observation error, as SPiCT does.

    It is the production model of Pedersen & Berg (2017), with their default priors.

    Examples
    --------
    >>> import mse
    >>> found = mse.assess("state-space", "simulated-catch", set={"shape": 2})
    >>> 1000 < found.parameters.set_index("parameter").loc["msy", "value"] < 2000
    np.True_
    """

    declarations_are_complete: ClassVar = True
    needs: ClassVar = ("catch", "index")
    provides: ClassVar = (
        *("biomass", "depletion", "f", "f_over_fref", "b_over_bref"),
        *("catch_at_fref", "next_catch", "next_b_over_bref", "f_msy"),
    )

    shape: float | None = mse.option(
        None,
        "The production curve's n: 2 is Schaefer's, and 1 Fox's. Estimated if not given.",
        at_least=0.1,
        at_most=10,
    )
    shape_cv: float | None = _cv("shape")
    r: float | None = mse.option(
        None, "Median of a prior on the intrinsic growth rate.", at_least=0.01, at_most=4
    )
    r_cv: float | None = mse.option(
        None, "That prior's CV; 0.5 unless given.", at_least=0.01, at_most=10
    )
    initial_depletion: float | None = mse.option(
        None,
        "Biomass over b0 at the first catch. Estimated if not given.",
        at_least=0.01,
        at_most=2,
    )
    initial_depletion_cv: float | None = _cv("initial_depletion")
    process_error: float | None = mse.option(
        None,
        "SD of a year's noise in log biomass. Estimated if not given.",
        at_least=0.001,
        at_most=2,
    )
    process_error_cv: float | None = _cv("process_error")
    index_error_ratio: float | None = mse.option(
        None,
        "An index's error over process_error. Estimated if not given.",
        at_least=0.01,
        at_most=100,
    )
    index_error_ratio_cv: float | None = _cv("index_error_ratio")
    catch_error_ratio: float | None = mse.option(
        None,
        "The catch's error over a year's noise in log F. Estimated if not given.",
        at_least=0.01,
        at_most=100,
    )
    catch_error_ratio_cv: float | None = _cv("catch_error_ratio")
    timing: float | dict[str, float] = mse.option(
        0.0, "Share of the year that has passed at the index, or a table of them by index."
    )
    steps: int | None = mse.option(
        None,
        f"Time steps a year. Unless given, {FINE}, or {COARSE} after a strategy's first estimate.",
        at_least=2,
        at_most=64,
    )

    def __attrs_post_init__(self) -> None:
        for name in WITH_PRIORS:
            if getattr(self, name) is None and getattr(self, f"{name}_cv") is not None:
                raise mse.OptionError(
                    f"{name}_cv", f"needs {name}, the median of the prior. Set it."
                )
        for each in self.timing.values() if isinstance(self.timing, dict) else [self.timing]:
            if not 0 <= each <= 1:
                raise mse.OptionError("timing", f"must be from 0 to 1, not {each:g}: July is 0.5.")

    def estimate(self, data: mse.Data) -> mse.Status:
        """Return the status in the last year with catch.

        Parameters
        ----------
        data
            Catches, and one index or more. Both may have gaps.

        Returns
        -------
        Status
            The estimates, with their standard errors and warnings.
        """
        fit = self._fit(data, is_quick=bool(data.statuses))
        last = fit.problem.last
        (latest,) = yearly(fit, range(last, last + 1))
        status = as_status(fit, last, latest | parameters(fit) | ahead(fit))
        return attrs.evolve(status, warnings=(*warnings_of(fit), *status.warnings))

    def assess(self, data: mse.Data) -> mse.Findings:
        """Return every year's status from one fit, with intervals and ICES's checklist.

        Parameters
        ----------
        data
            Catches, and one index or more. Both may have gaps.

        Returns
        -------
        Findings
            The statuses, and the tables and figures of `mse assess`.
        """
        fit = self._fit(data)
        found, values = Diagnostics.of(fit, data, self._fit), parameters(fit) | ahead(fit)
        checks = list(found.checklist())
        statuses = tuple(map(partial(as_status, fit), range(len(found.years)), found.years))
        by_year = {status.year: each for status, each in zip(statuses, found.years, strict=True)}
        failed = [
            mse.WarningText(
                f"The fit fails a check of ICES's. {each.question} No. {each.found}",
                f"ices-check-{each.name}",
            )
            for each in checks
            if not each.passed
        ]

        def exhibits() -> list[mse.Exhibit]:
            from estimators.state_space.figures import exhibits_of

            return exhibits_of(found, checks)

        return mse.Findings(
            statuses=statuses,
            parameters={name: value for name, (value, _) in values.items()}
            | {"nll": fit.best.value}
            | {f"mohn_rho_{name}": rho for name, rho in found.rho.items()},
            se={name: value * sd for name, (value, sd) in values.items() if sd > 0},
            intervals={
                (year, name): interval(value, sd)
                for year, each in (by_year | {None: values}).items()
                for name, (value, sd) in each.items()
                if sd > 0
            },
            warnings=(*warnings_of(fit), *failed),
            exhibits=exhibits,
        )

    def alternatives(self, data: mse.Data) -> dict[str, "StateSpace"]:
        """Return the fit to show beside one that the data do not settle.

        Parameters
        ----------
        data
            Catches, and one index or more.

        Returns
        -------
        dict
            This model with Schaefer's shape, unless it has that already.
        """
        simpler = attrs.evolve(self, shape=2.0, shape_cv=None)
        return {} if simpler == self else {"With Schaefer's shape": simpler}

    def _fit(self, data: mse.Data, is_quick: bool = False) -> StateSpaceFit:
        priors = dict(VAGUE)
        for name in WITH_PRIORS:
            if (median := getattr(self, name)) is not None:
                cv = getattr(self, f"{name}_cv") or (0.5 if name == "r" else 0.0)
                priors[name] = LognormalPrior(median, math.sqrt(math.log1p(cv**2)))
        steps = self.steps or (COARSE if is_quick else FINE)
        problem = StateSpaceProblem.of(data, self.timing, priors)
        try:
            return fit_model(problem, steps, every_start=not is_quick)
        except mse.NoEstimateError:
            if self.shape is not None:
                raise
        # A free shape can run up to where the states have no mode, and Laplace's method fails.
        firmer = attrs.evolve(problem, priors=priors | {"shape": FIRM_SHAPE})
        return fit_model(firmer, steps, every_start=not is_quick)
