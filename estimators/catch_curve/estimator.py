"""The `catch-curve` estimator."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import ClassVar, Literal

import attrs

import mse
from estimators.catch_curve.curve import AgeCurve
from estimators.mean_length.status import status_at_equilibrium, status_without_spr
from mse.core.findings import year_by_year
from mse.utils.errors import suggest
from mse.utils.options import document_options

HIGH_OVERDISPERSION = 4


@document_options
@attrs.frozen(kw_only=True)
class CatchCurve:
    """Total mortality from a sample of ages (Chapman & Robson 1960).

    It assumes steady recruitment and fishing, and that all ages used are equally caught. Given m
    it also gives F, and given growth and maturity as well, SPR.

    Examples
    --------
    >>> import mse
    >>> from estimators import CatchCurve
    >>> sample = mse.AgeSample(year=2024, ages=range(3, 8), counts=[112, 45, 58, 12, 8])
    >>> status = CatchCurve(first_age=3).estimate(mse.Data(years=[2024], ages=(sample,)))
    >>> round(status.parameters["survival"], 4)
    0.4946
    """

    declarations_are_complete: ClassVar = True
    needs: ClassVar = ("ages",)
    provides: ClassVar = (
        "z",
        "f",
        "f_over_m",
        "spr",
        "f_over_fref",
        "b_over_bref",
        "p_overfishing",
    )

    method: Literal["chapman-robson", "regression"] = mse.option(
        "chapman-robson", "Z is from the mean age, or from the slope of the log counts."
    )
    first_age: int | None = mse.option(
        None, "The first fully selected age; else the one after the commonest.", at_least=0
    )
    years: int = mse.option(1, "The latest years whose samples are pooled.", at_least=1)
    source: str | None = mse.option(None, "The source of ages to use, if there are several.")
    reference: Literal["spr", "m"] = mse.option("spr", "F_ref is the F at target_spr, or equals M.")
    target_spr: float = mse.option(0.4, "The SPR that defines F_ref.", above=0, below=1)

    def estimate(self, data: mse.Data) -> mse.Status:
        """Return the status in the latest year that has an age sample.

        Parameters
        ----------
        data
            Age samples, and as much of the life history as is known.

        Returns
        -------
        Status
            The estimates, with their standard errors and warnings.
        """
        year, curve = self._curve(data)
        is_regression = self.method == "regression"
        survival, z, z_se = curve.regression() if is_regression else curve.chapman_robson()
        status, dispersion = self._status(z, z_se, curve, data), curve.overdispersion(z)
        own = {"survival": survival, "first_age": curve.first_age, "overdispersion": dispersion}
        warnings = (*status.warnings, *_doubts(curve, z, dispersion))
        return attrs.evolve(
            status, year=year, parameters=own | {**status.parameters}, warnings=warnings
        )

    def assess(self, data: mse.Data) -> mse.Findings:
        """Return the status in each year that has an age sample, and the curves.

        Parameters
        ----------
        data
            Age samples, and as much of the life history as is known.

        Returns
        -------
        Findings
            The statuses, and the tables and figures of `mse assess`.
        """
        findings = year_by_year(self, data)

        def exhibits() -> list[mse.Exhibit]:
            from estimators.catch_curve.figures import exhibits_of

            zs = {each.year or 0: each.z or 0.0 for each in findings.statuses}
            return exhibits_of(
                {year: (self._curve(data.until(year))[1], z) for year, z in zs.items()}
            )

        return attrs.evolve(findings, exhibits=exhibits)

    def _curve(self, data: mse.Data) -> tuple[int, AgeCurve]:
        # Simulated sampling takes over from the user's own, which has another name.
        managed = [each for each in data.ages if each.year >= data.first_managed_year]
        sources = list(dict.fromkeys(each.source for each in data.ages))
        if self.source is None and len(sources) > 1 and len({e.source for e in managed}) == 1:
            return attrs.evolve(self, source=managed[0].source)._curve(data)
        if self.source is None and len(sources) > 1:
            problem = "is needed, as gears select different ages. Choose one of"
            raise mse.OptionError("source", f"{problem} {', '.join(sources)}.")
        if sources and self.source not in (None, *sources):
            known = suggest(str(self.source), sources)
            raise mse.OptionError("source", f'"{self.source}" has no ages. {known}')
        samples = [e for e in data.ages if e.fish > 0 and self.source in (None, e.source)]
        if not samples:
            raise mse.NoEstimateError("It needs a sample of ages, and there is none.")
        year = max(each.year for each in samples)
        return year, AgeCurve.of([e for e in samples if e.year > year - self.years], self.first_age)

    def _status(self, z: float, z_se: float, curve: AgeCurve, data: mse.Data) -> mse.Status:
        """Return as much as the life history can tell of a stock that stays under `z`."""
        life = data.life_history
        has_growth = life.linf is not None and life.k is not None
        # With no gear stated, fishing is taken to begin at the commonest age.
        lc = life.lc or (
            float(life.length_at(max(curve.first_age - 1, 0.5))) if has_growth else 0.0
        )
        lc = max(lc, data.min_length or 0.0)
        if has_growth and life.m is not None and life.l50 is not None:
            by_spr = self.reference == "spr"
            reference = mse.Reference("spr", self.target_spr) if by_spr else mse.Reference("m")
            status = status_at_equilibrium(z, z_se, life, lc, reference)
        else:
            status = status_without_spr(z, z_se, life, lc)
            if self.reference == "m" and status.f_over_m is not None:
                se = {**status.se, "f_over_fref": status.se["f_over_m"]}
                own = {**status.parameters, "f_ref": status.parameters["m"]}
                status = attrs.evolve(status, f_over_fref=status.f_over_m, se=se, parameters=own)
                status = attrs.evolve(status, reference=mse.Reference("m"))
        if "f_ref" in (own := dict(status.parameters)) and z_se > 0:
            own["p_overfishing"] = NormalDist().cdf((z - own["m"] - own["f_ref"]) / z_se)
        return attrs.evolve(status, parameters=own)


def _doubts(curve: AgeCurve, z: float, dispersion: float) -> Iterator[str]:
    oldest, expected = curve.used[-1], curve.expected(z)[-1]
    if not curve.open_above and oldest > max(curve.used[-2], expected + 3 * expected**0.5 + 3):
        age = len(curve.counts) - 1
        yield (
            mse.WarningText(
                f"Age {age} has far more fish than the curve predicts. If it holds all older fish, "
                f'write it as "{age}+", or Z is too high.',
                "unmarked-plus-group",
            )
        )
    if dispersion > HIGH_OVERDISPERSION:
        yield (
            mse.WarningText(
                "The counts scatter about the curve over twice as widely as sampling would "
                "explain. Year classes may differ, or first_age be too young. Pooling years may "
                "help.",
                "overdispersed-ages",
            )
        )
