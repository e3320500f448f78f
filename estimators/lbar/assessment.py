"""What `mse assess lbar` finds, for one stock and for several."""

from collections.abc import Callable, Mapping

import attrs

from estimators.lbar.length_fit import length_fits
from estimators.lbar.stock_result import (
    StockResult,
    community_reference,
    precautionary_spr,
    risk_of,
)
from mse import Data, Exhibit, Findings, NoEstimateError, Status, WarningText

EARLIER_DRAWS = 9_000  # for the years before the latest, which need only an interval


def stock_findings(yearly: Findings, latest: StockResult) -> Findings:
    """Add intervals, risks, warnings and exhibits to the statuses of each year."""
    intervals: dict[tuple[int | None, str], tuple[float, float]] = {}
    for status in yearly.statuses:
        if status is latest.status:
            risk = latest.risk
        else:
            risk = risk_of(status, latest.model, EARLIER_DRAWS)
        if risk:
            names = (risk.draws.keys() & status.values().keys()) - {"m"}
            intervals |= {(status.year, name): risk.interval(name) for name in names}
    if latest.risk:
        intervals[None, "m"] = latest.risk.interval("m")
    misfits = [warning for fit in length_fits(latest) for warning in fit.warnings()]

    def exhibits() -> list[Exhibit]:
        from estimators.lbar.figures import stock_exhibits

        return stock_exhibits(latest)

    return Findings(
        statuses=tuple(map(_without_constants, yearly.statuses)),
        parameters=latest.parameters(),
        intervals=intervals,
        warnings=(*yearly.warnings, *latest.warnings(), *misfits),
        exhibits=exhibits,
    )


def _without_constants(status: Status) -> Status:
    """Leave out what is the same in every year, and so is among the parameters of the fit."""
    kept = {name: value for name, value in status.parameters.items() if name not in ("m", "f_ref")}
    return attrs.evolve(status, parameters=kept)


def community_findings(
    stocks: Mapping[str, tuple[Data, Findings]], stock_result: Callable[[Data, Status], StockResult]
) -> Findings:
    """Return the species' reference SPR, and exhibits of their latest statuses together."""
    sprs = {}
    warnings = []
    for name, (data, _) in stocks.items():
        try:
            sprs[name] = precautionary_spr(data.life_history)
        except NoEstimateError:
            warnings.append(
                WarningText(
                    f"{name}: no fish reaches l50, so it is left out of community_spr.",
                    "left-out-of-community",
                    "remark",
                    place=name,
                )
            )

    def exhibits() -> list[Exhibit]:
        from estimators.lbar.figures import community_exhibits

        latest = {
            name: stock_result(data, findings.statuses[-1])
            for name, (data, findings) in stocks.items()
        }
        return community_exhibits(latest, sprs)

    parameters = community_reference(sprs.values()) if sprs else {}
    return Findings(parameters=parameters, warnings=tuple(warnings), exhibits=exhibits)
