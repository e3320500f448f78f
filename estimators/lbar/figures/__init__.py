"""LBAR's figures and tables. Importing this loads pandas and matplotlib."""

from collections.abc import Mapping

from estimators.lbar.appraisal import Appraisal
from estimators.lbar.exhibits import fishing, lengths, risks, tables
from mse.components import Exhibit
from mse.report.style import styled


@styled()
def stock_exhibits(appraisal: Appraisal) -> list[Exhibit]:
    """Return one stock's exhibits: the data and the fit, then the risk, then the options."""
    return [
        lengths.mean_over_time(appraisal),
        tables.mean_lengths(appraisal),
        *lengths.frequencies(appraisal),
        *risks.distributions(appraisal),
        risks.kobe({appraisal.period: appraisal}),
        tables.reference_points(appraisal),
        fishing.metrics(appraisal),
        fishing.isopleths(appraisal),
        fishing.steepness(appraisal),
    ]


@styled()
def community_exhibits(stocks: Mapping[str, Appraisal], sprs: Mapping[str, float]) -> list[Exhibit]:
    """Return the exhibits of several species, given each one's precautionary SPR."""
    found = [risks.kobe(stocks), tables.sources(stocks), tables.sustainability(stocks)]
    return [*found, tables.precautionary(sprs)] if sprs else found
