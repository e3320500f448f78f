"""The fit of a scenario's history, with no study after it."""

from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from mse.scenario.study import Study
from mse.study.collation import conditioning_tables
from mse.study.findings.finding import rough
from mse.study.study_results import StudyResults

_KEYS = {"depletion": "fishery.history.depletion", "b0": "b0", "msy": "msy", "r0": "stock.r0"}


@attrs.frozen(eq=False, kw_only=True, repr=False)
class FitResult:
    """A fitted history. `mse.Fitted` describes the fields."""

    tables: StudyResults
    warnings: tuple[str, ...]
    folder: Path | None = None

    @property
    def fit(self) -> pd.DataFrame:
        """Return each observation and each year's state, with its median and its 90% interval."""
        return self.tables.fit

    @property
    def draws(self) -> pd.DataFrame:
        """Return a row for each draw of each case, with a column for each quantity."""
        rows = [*self.tables.varied, "draw"]
        wide = self.tables.candidates.pivot_table("value", rows, "key", sort=False)
        return wide.rename_axis(columns=None).reset_index()

    def _of_case(self, case: dict[str, Any]) -> dict[str, Any]:
        rows = self.tables.select(self.fit, case)
        found, diagnostics = (
            rows[rows["kind"] == kind].set_index("series") for kind in ("posterior", "diagnostic")
        )
        others = {key: key for key in found.index if key not in _KEYS.values()}
        return {
            "effective_draws": int(diagnostics["median"]["effective_draws"]),
            "r_hat": float(diagnostics["median"]["r_hat"]),
            "converged": bool(diagnostics["median"]["converged"]),
            "quantities": {
                name: {level: float(found[level][key]) for level in ("median", "low", "high")}
                for name, key in (_KEYS | others).items()
            },
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `mse fit --json` prints it.

        Returns
        -------
        dict
            The first case's diagnostics and quantities, the warnings, and every case under "cases".
        """
        cases = [{"case": each} | self._of_case(each) for each in self.tables.cases]
        return self._of_case(self.tables.cases[0]) | {
            "warnings": list(self.warnings),
            "cases": cases,
        }

    def __repr__(self) -> str:
        found = self._of_case(self.tables.cases[0])
        depletion, msy = (found["quantities"][name] for name in ("depletion", "msy"))
        rows = self.fit[self.fit["kind"] == "depletion"]
        unit = _WEIGHTS.get(self.tables.catch_unit or "", "")
        words = (
            f"At the start of {rows['at'].max():.0f}, {self.tables.yardsticks[0].depletion} "
            f"biomass is {depletion['median']:.0%} of its "
            f"unfished level (90% interval {depletion['low']:.0%} to "
            f"{depletion['high']:.0%}). MSY is "
            f"{rough(msy['median'], 3)}{unit} a year ({rough(msy['low'], 3)} to "
            f"{rough(msy['high'], 3)})."
        )
        if not found["converged"]:
            return f"The sampler has not converged, so do not use these numbers. {words}"
        doubts = " But the sources conflict: see the warnings." * any(
            "conflict" in each for each in self.warnings
        )
        doubts += " The data add little to the prior." * any(
            e in each for each in self.warnings for e in _ONLY_PRIOR
        )
        return (
            f"{words} The sampler converged, with {found['effective_draws']:,} effective "
            f"draws.{doubts}"
        )


_WEIGHTS = {"kg": " kg", "t": " t", "lb": " lb", "1000 lb": " thousand lb"}
_ONLY_PRIOR = ("only your prior", "mostly the prior", "set by the prior")


def fit_result(study: Study, warnings: list[str]) -> FitResult:
    """Return the result of a study that has its fits."""
    assert study.observed is not None
    frames: dict[str, Any] = dict.fromkeys(
        ("performance", "trajectories", "estimates", "assessments", "draws"), pd.DataFrame()
    )
    frames |= conditioning_tables(study, warnings)
    tables = StudyResults(
        title=study.header.title or study.scenario.name,
        scenario=study.scenario.table,
        cases=[each.labels for each in study.cases],
        strategies=(),
        parts={},
        perfect=[],
        yardsticks=[each.thresholds for each in study.cases],
        metrics={},
        versions={},
        warnings=(),
        catch_unit=study.observed.options.catch_unit or study.observed.catch_unit,
        **frames,
    )
    return FitResult(tables=tables, warnings=tuple(warnings))
