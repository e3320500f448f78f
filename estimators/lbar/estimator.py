"""The `lbar` estimator."""

from collections.abc import Mapping
from typing import ClassVar

import attrs

from estimators.lbar.assessment import community_findings, stock_findings
from estimators.lbar.stock_result import StockResult
from estimators.mean_length.mortality import MeanLengthCurve
from estimators.mean_length.observations import first_capture, latest_means, only_source
from estimators.mean_length.status import MeanLengthMethod, status_from_z
from mse import Data, Findings, NoEstimateError, Status, option
from mse.core.findings import year_by_year
from mse.core.length_samples import composite
from mse.utils.options import document_options


@document_options
@attrs.frozen(kw_only=True)
class Lbar(MeanLengthMethod):
    """Mortality and SPR from the mean length of exploited fish (Ault et al. 2019).

    It assumes steady recruitment and mortality, and that all fish from lc up are equally caught.

    Examples
    --------
    >>> import mse
    >>> from estimators import Lbar
    >>> life = mse.LifeHistory(linf=100, k=0.2, m=0.2, l50=40, max_age=100)
    >>> means = (mse.MeanLength(year=2024, mean=60, se=1),)
    >>> data = mse.Data(years=[2024], mean_lengths=means, life_history=life)
    >>> round(Lbar(lc=40).estimate(data).z, 2)
    0.4
    """

    declarations_are_complete: ClassVar = True
    needs: ClassVar = ("lengths", "linf", "k", "m", "l50")

    pool_years: int = option(1, "Years of lengths to pool, ending with the latest.", at_least=1)

    def estimate(self, data: Data) -> Status:
        """Return the status in the latest year that has a mean length.

        Parameters
        ----------
        data
            Length samples or mean lengths, and the life history.

        Returns
        -------
        Status
            The estimates, with their standard errors and warnings.
        """
        life = data.life_history
        lc = first_capture(data, self.lc)
        curve = MeanLengthCurve.of(life, lc)
        means = latest_means(data, lc, self.pool_years, self.source)
        observed = composite(means)
        # The margin catches fish that all measure lc, whose mean may round to just above it.
        if observed.mean <= lc * (1 + 1e-9):
            raise NoEstimateError(
                f"The mean length in {observed.year}, {observed.mean:.4g}, is not above lc, "
                f"{lc:g}. Check lc, and that the mean is of fish from lc up."
            )
        z = curve.z(observed.mean)
        z_se = -observed.se / curve.slope(z)  # the delta method
        status = status_from_z(z, z_se, life, lc, self._reference_point(), observed)
        warnings = [*status.warnings, *self._data_warnings(data, lc, means, observed.mean)]
        return attrs.evolve(status, year=observed.year, warnings=tuple(warnings))

    def assess(self, data: Data) -> Findings:
        """Return the status in each year, and the risk analysis of the latest.

        Parameters
        ----------
        data
            Length samples or mean lengths, and the life history.

        Returns
        -------
        Findings
            The statuses, and the tables and figures of `mse assess`.
        """
        yearly = year_by_year(attrs.evolve(self, source=None), only_source(data, self.source))
        return stock_findings(yearly, self._stock_result(data, yearly.statuses[-1]))

    def compare(self, stocks: Mapping[str, tuple[Data, Findings]]) -> Findings:
        """Return the reference SPR of several species, with their tables and Kobe plot.

        Parameters
        ----------
        stocks
            Each species' data, and what `assess` found in them.

        Returns
        -------
        Findings
            The results over all species.
        """
        return community_findings(stocks, self._stock_result)

    def _stock_result(self, data: Data, status: Status) -> StockResult:
        assert status.year is not None
        data = only_source(data, self.source)
        lc = first_capture(data, self.lc)
        means = latest_means(data.until(status.year), lc, self.pool_years, None)
        return StockResult.of(status, data, lc, means, self.target_spr)
