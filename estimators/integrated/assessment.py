"""What `mse assess` shows of the `integrated` estimator."""

import mse
from estimators.integrated.options import IntegratedOptions
from estimators.integrated.result import result_of


def findings_of(estimator: IntegratedOptions, data: mse.Data) -> mse.Findings:
    """Return every year's status from one fit, with its intervals."""
    result = result_of(data, estimator, every_year=True)
    intervals = {}
    for year, estimates in ((None, result.overall), *result.yearly.items()):
        for name, estimate in estimates.items():
            interval = estimate.interval()
            if interval:
                intervals[year, name] = interval
    return mse.Findings(
        statuses=tuple(result.status(year) for year in result.yearly),
        parameters={name: estimate.value for name, estimate in result.overall.items()},
        se={name: estimate.se for name, estimate in result.overall.items() if estimate.sd > 0},
        intervals=intervals,
        warnings=result.warnings,
    )
