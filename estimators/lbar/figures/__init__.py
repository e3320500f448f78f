"""LBAR's figures and tables. Importing this loads pandas and matplotlib."""

from collections.abc import Mapping

from estimators.lbar.figures import fishing, lengths, risks, tables
from estimators.lbar.stock_result import StockResult
from mse.core.data import Exhibit
from mse.report.plotting.style import styled


@styled()
def stock_exhibits(result: StockResult) -> list[Exhibit]:
    """Return one stock's exhibits: the data and the fit, then the risk, then the options."""
    return [
        lengths.mean_over_time(result),
        tables.mean_lengths(result),
        *lengths.frequencies(result),
        *risks.distributions(result),
        risks.kobe({result.period: result}),
        tables.reference_points(result),
        fishing.metrics(result),
        fishing.isopleths(result),
        fishing.steepness(result),
    ]


@styled()
def community_exhibits(
    stocks: Mapping[str, StockResult], sprs: Mapping[str, float]
) -> list[Exhibit]:
    """Return the exhibits of several species, given each one's precautionary SPR."""
    found = [risks.kobe(stocks), tables.sources(stocks), tables.sustainability(stocks)]
    return [*found, tables.precautionary(sprs)] if sprs else found
