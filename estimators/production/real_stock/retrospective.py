"""The model fitted again, to fewer years or from another initial depletion."""

import contextlib
import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from estimators.production.fit import Fit, fit_model
from estimators.production.status import paths_of, status_of
from mse import Data, NoEstimateError
from mse.core.findings import spans

PEELS = 5
FEWEST_PEELS = 3
TOLERATED_RHO = 0.2
INITIAL_DEPLETIONS = (0.2, 0.4, 0.6, 0.8, 1.0)


@attrs.frozen(eq=False)
class Retrospective:
    """Fits to the data up to each of several earlier years, and Mohn's (1999) rho by quantity."""

    peels: dict[int, Fit]
    failed: list[int]
    rho: dict[str, float]

    def warnings(self) -> Iterator[str]:
        """Yield a warning if the estimates do not hold still as years are added."""
        if self.failed:
            yield (
                f"The data up to {spans(self.failed)} give no estimate, so the result rests on "
                "the latest years."
            )
        if large := [f"{k} ({v:+.2f})" for k, v in self.rho.items() if abs(v) > TOLERATED_RHO]:
            yield (
                f"Mohn's rho is beyond ±{TOLERATED_RHO} for {' and '.join(large)}: estimates have "
                "been revised one way as years were added, and the latest may be too."
            )


def retrospective(data: Data, fit: Fit, refit: Callable[[Data], Fit]) -> Retrospective:
    """Take off the latest years with an index, one by one. A year without one changes nothing."""
    years = fit.series.years
    observed = years[~np.isnan(fit.series.log_indices).all(axis=0)]
    peels, failed = {}, []
    for year in observed[-PEELS - 1 : -1].tolist():
        try:
            peels[year] = refit(data.until(year))
        except NoEstimateError:
            failed.append(year)
    rho, paths = {}, paths_of(fit)
    for name in ("biomass", "f_over_fref"):
        pairs = [(paths_of(v)[name][-1], paths[name][k - years[0]]) for k, v in peels.items()]
        errors = [then / now - 1 for then, now in pairs if now > 0]
        if len(errors) >= FEWEST_PEELS:
            rho[name] = float(np.mean(errors))
    return Retrospective(peels, failed, rho)


def by_initial_depletion(fit: Fit) -> list[dict[str, float]]:
    """Return the latest status and the nll with initial depletion fixed at each of some values."""
    rows = []
    for initial in INITIAL_DEPLETIONS:
        row = {"initial_depletion": initial, "nll": math.nan}
        with contextlib.suppress(NoEstimateError):
            fixed = fit_model(fit.curve, fit.series, initial, None)
            row |= status_of(fixed).values() | {"nll": fixed.nll}
        rows.append(row)
    return rows
