"""The LB-SPR estimator: which fish it reads, and the status it gives."""

import math
from typing import ClassVar, Literal

import attrs
import numpy as np

from estimators.lbspr.composition import Composition
from estimators.lbspr.diagnostics import (
    ON_A_BOUND,
    refuse_if_flat,
    warnings_about,
    warnings_about_samples,
)
from estimators.lbspr.fit import LbsprFit, fit
from estimators.lbspr.length_bins import Classes
from estimators.lbspr.model_tables import AgeClasses, GrowthGroups
from mse import (
    Data,
    Exhibit,
    Findings,
    LengthSample,
    LifeHistory,
    NoEstimateError,
    OptionError,
    Reference,
    Status,
    option,
)
from mse.core.findings import year_by_year
from mse.utils.errors import suggest
from mse.utils.options import document_options


@document_options
@attrs.frozen(kw_only=True)
class Lbspr:
    """Estimate F/M, selectivity and the spawning potential ratio from a length composition.

    LB-SPR (Hordyk et al. 2015, 2016) assumes a stock in equilibrium, and a gear that takes the
    largest fish as readily as any.

    Examples
    --------
    >>> import mse
    >>> from estimators import Lbspr
    >>> lengths, widths = range(22, 70, 5), [5] * 10
    >>> counts = [5, 60, 210, 260, 200, 130, 80, 40, 12, 3]
    >>> sample = mse.LengthSample(year=2024, lengths=lengths, widths=widths, counts=counts)
    >>> life = mse.LifeHistory(linf=70, m_over_k=1.5, l50=38, l95=44)
    >>> status = Lbspr().estimate(mse.Data(years=[2024], lengths=(sample,), life_history=life))
    >>> round(status.spr, 1)
    0.2
    """

    declarations_are_complete: ClassVar = True
    needs: ClassVar = ("lengths", "linf", "m_over_k", "l50")
    provides: ClassVar = ("f_over_m", "spr", "f_over_fref", "b_over_bref", "f", "z")

    form: Literal["gtg", "2015"] = option(
        "gtg", "Growth-type groups (Hordyk et al. 2016), or the age classes of the 2015 paper."
    )
    groups: int = option(13, "Growth-type groups, over ±2 SD of linf.", at_least=3, at_most=1001)
    age_classes: int = option(100, "Age classes of the 2015 form.", at_least=10, at_most=2000)
    target_spr: float = option(0.4, "SPR at the reference point.", above=0, below=1)
    pool_years: int = option(1, "How many of the latest years to add up.", at_least=1)
    source: str | None = option(
        None, "The one source of lengths to use. By default the catch, or else the surveys."
    )

    def __attrs_post_init__(self) -> None:
        if self.form not in ("gtg", "2015"):
            raise OptionError("form", f'must be "gtg" or "2015", in quotes, not {self.form!r}.')

    def estimate(self, data: Data) -> Status:
        """Return the status in the latest year that has lengths.

        Parameters
        ----------
        data
            Length samples, and the life history.

        Returns
        -------
        Status
            The estimates, with their standard errors and warnings.
        """
        samples = self._samples(data)
        found, m = self._fit(samples, data.life_history)
        # Each row is a value and its derivatives, which the delta method turns into an error.
        log_z_over_m, sl50, spread = found.theta
        f_over_m = np.array((math.expm1(log_z_over_m), math.exp(log_z_over_m), 0, 0))
        spr, reference = found.spr(log_z_over_m), found.f_over_m_at(self.target_spr)
        f_over_fref = f_over_m / reference[0]
        f_over_fref[1:] -= f_over_fref[0] * reference[1:] / reference[0]
        linf = data.life_history.need("linf")
        rows = {
            "f_over_m": f_over_m,
            "spr": spr,
            "f_over_fref": f_over_fref,
            "b_over_bref": spr / self.target_spr,
            "sl50": linf * np.array((sl50, 0, 1, 0)),
            "sl95": linf * np.array((sl50 + spread, 0, 1, 1)),
        }
        if m is not None:
            rows |= {"f": m * f_over_m, "z": m * np.add(f_over_m, (1, 0, 0, 0))}
        table = np.array(list(rows.values()))
        variances = (table[:, 1:] @ found.covariance * table[:, 1:]).sum(axis=1)
        values = dict(zip(rows, table[:, 0].tolist(), strict=True))
        se = dict(zip(rows, np.sqrt(np.maximum(variances, 0)).tolist(), strict=True))
        refuse_if_flat(found, se["spr"])
        warnings = tuple(
            warnings_about(found, data.life_history, values["spr"], se["spr"], reference[0])
        )
        return Status(
            f_over_m=values["f_over_m"],
            spr=values["spr"],
            f_over_fref=values["f_over_fref"],
            b_over_bref=values["b_over_bref"],
            f=values.get("f"),
            z=values.get("z"),
            year=max(sample.year for sample in samples),
            reference=Reference("spr", self.target_spr),
            parameters={"sl50": values["sl50"], "sl95": values["sl95"]},
            se=se if found.sized else {},
            warnings=warnings,
            unsettled=next((each for each in ON_A_BOUND if each in warnings), ""),
        )

    def assess(self, data: Data) -> Findings:
        """Return the status in each year that has lengths, each from a fit of its own.

        Parameters
        ----------
        data
            Length samples, and the life history.

        Returns
        -------
        Findings
            The statuses, and the tables and figures of `mse assess`.
        """
        findings = year_by_year(self, data)
        yearly_data = [data.until(status.year or 0) for status in findings.statuses]
        used = [self._samples(each) for each in yearly_data]
        available = [each for each in data.lengths if self.source in (None, each.source)]
        warnings = warnings_about_samples(used, available, data.life_history)

        def exhibits() -> list[Exhibit]:
            from estimators.lbspr.figures import exhibits_of

            years = zip(findings.statuses, map(self.composition, yearly_data), strict=True)
            return exhibits_of(list(years), data.life_history)

        return attrs.evolve(findings, warnings=(*findings.warnings, *warnings), exhibits=exhibits)

    def composition(self, data: Data) -> Composition:
        """Return the observed and fitted shares by length class, for the fit behind `estimate`.

        Parameters
        ----------
        data
            Length samples, and the life history.

        Returns
        -------
        Composition
            The length classes, and both shares.
        """
        found, _ = self._fit(self._samples(data), data.life_history)
        return Composition.of(found, data.life_history.need("linf"))

    def _samples(self, data: Data) -> list[LengthSample]:
        chosen = [each for each in data.lengths if self.source in (None, each.source)]
        if self.source is not None and not chosen:
            sources = suggest(self.source, {each.source for each in data.lengths})
            raise NoEstimateError(f'source: no lengths come from "{self.source}". {sources}')
        years = sorted({each.year for each in chosen}, reverse=True)
        for year in years:
            latest = [each for each in chosen if each.year == year and each.counts.any()]
            if latest:
                from_catch = any(each.from_catch for each in latest)
                pooled = (each for each in chosen if 0 <= year - each.year < self.pool_years)
                return [s for s in pooled if s.from_catch == from_catch and s.counts.any()]
        raise NoEstimateError("No fish were measured. LB-SPR needs a sample of lengths.")

    def _fit(self, samples: list[LengthSample], life: LifeHistory) -> tuple[LbsprFit, float | None]:
        """Return the fit, and the M that its F/M refers to where that is known."""
        linf, m, m_over_k = life.need("linf"), life.m, life.need("m_over_k")
        if life.need("l50") >= linf:
            raise NoEstimateError(f"l50 ({life.l50:g}) must be under linf ({linf:g}). Check both.")
        classes = Classes.of(samples, linf)
        if life.mortality != "constant":
            m = life.constant_m(linf * classes.quantiles((0.05,))[0])
            m_over_k = m / life.need("k")
        if self.form == "gtg":
            return fit(GrowthGroups(life, float(m_over_k), self.groups), classes), m
        return fit(AgeClasses(life, m_over_k, self.age_classes), classes), m
