"""All that a production model can tell of a real stock."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from estimators.production.fit import Fit
from estimators.production.real_stock.bootstrap import Bootstrap, bootstrap, catchabilities
from estimators.production.real_stock.diagnostics import warnings_about
from estimators.production.real_stock.indicators import Indicators, two_indicators
from estimators.production.real_stock.retrospective import retrospective
from estimators.production.status import status_of, yearly_statuses
from estimators.production.uncertainty import Uncertainty
from mse import Data, Exhibit, NoEstimateError, Status
from mse.core.findings import Findings
from mse.utils.errors import InputError


def findings_of(data: Data, fit_to: Callable[[Data], Fit], bootstraps: int) -> Findings:
    """Return each year's status from one fit, with its intervals, checks and figures."""
    fit = fit_to(data)
    latest, statuses = status_of(fit), yearly_statuses(fit)
    limits, peeled = bootstrap(fit, bootstraps), retrospective(data, fit, fit_to)
    warnings = [*latest.warnings, *warnings_about(data, fit), *limits.warnings, *peeled.warnings()]
    indicators = None
    if data.lengths or data.mean_lengths:
        try:
            indicators = two_indicators(data, fit)
        except (InputError, NoEstimateError) as error:
            warnings.append(f"The lengths were not used to check F. {error}")
        else:
            warnings += indicators.warnings()
            statuses = [_with_f_from_lengths(status, indicators) for status in statuses]

    def exhibits() -> list[Exhibit]:
        from estimators.production.figures.fit import fit_exhibits
        from estimators.production.figures.indicators import indicator_exhibits

        beside = indicator_exhibits(indicators, fit, limits) if indicators else []
        return [*fit_exhibits(fit, limits, peeled), *beside]

    q = catchabilities(fit)
    parameters = {**latest.parameters, **q, "nll": fit.nll}
    parameters |= {f"mohn_rho_{name}": rho for name, rho in peeled.rho.items()}
    se = {name: latest.se[name] for name in latest.parameters}
    se |= {name: q[name] * cv for name, cv in zip(q, _catchability_cvs(fit), strict=True)}
    intervals = _intervals(fit, limits, parameters)
    if len(q) > 1 and fit.series.names[0] == data.index_name:
        # Programs know the main index's catchability as q_index, whatever its own name.
        own = next(iter(q))
        parameters["q_index"], se["q_index"] = q[own], se[own]
        intervals |= {(None, "q_index"): intervals[None, own]} if (None, own) in intervals else {}
    return Findings(
        statuses=tuple(statuses),
        parameters=parameters,
        se=se,
        intervals=intervals,
        warnings=tuple(warnings),
        exhibits=exhibits,
    )


def _intervals(
    fit: Fit, limits: Bootstrap, parameters: dict[str, float]
) -> dict[tuple[int | None, str], tuple[float, float]]:
    intervals: dict[tuple[int | None, str], tuple[float, float]] = {
        (year, name): (low, high)
        for name, ends in limits.paths.items()
        for year, low, high in zip(fit.series.years.tolist(), *ends.tolist(), strict=True)
    }
    for name in parameters.keys() & limits.parameters.keys():
        intervals[None, name] = tuple(limits.parameters[name].tolist())
    return intervals


def _catchability_cvs(fit: Fit) -> list[float]:
    """Log q is the mean log index less the mean log biomass, whose errors are independent."""
    uncertainty, cvs = Uncertainty.of(fit), []
    for index, sigma, count in zip(
        fit.series.log_indices, fit.sigma, fit.series.counts, strict=True
    ):
        d_mean_biomass = np.array([[0, 1, 0, *[1 / count] * count]])
        (spread,) = uncertainty.cvs(d_mean_biomass, np.flatnonzero(~np.isnan(index)))
        cvs.append(math.sqrt(spread**2 + sigma**2 * fit.variance_correction / count))
    return cvs


def _with_f_from_lengths(status: Status, indicators: Indicators) -> Status:
    other = indicators.statuses.get(status.year or 0)
    if other is None or other.f is None:
        return status
    se = {"f_from_lengths": other.se["f"]} if "f" in other.se else {}
    return attrs.evolve(status, parameters={"f_from_lengths": other.f}, se={**status.se, **se})
