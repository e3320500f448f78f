"""Tables of mean lengths and reference points, for one stock and for several."""

import math
from collections.abc import Mapping

import pandas as pd

from estimators.lbar.community import community_reference
from estimators.lbar.stock_result import StockResult
from mse.core.data import Exhibit
from mse.core.length_samples import MeanLength, composite, pool_years


def _pooled(result: StockResult) -> list[MeanLength]:
    """Return each source's mean over the pooled years, then their composite if there is one."""
    names = dict.fromkeys(each.source for each in result.means)
    pooled = [pool_years([m for m in result.means if m.source == name]) for name in names]
    return [*pooled, composite(result.means)] if len(pooled) > 1 else pooled


def mean_lengths(result: StockResult) -> Exhibit:
    """Return the mean length by source and year, and the pooled means behind the estimate."""
    yearly = sorted(result.data.means_from(result.model.lc), key=lambda each: each.source)
    rows = [(m.source, str(m.year), m.mean, m.se, m.fish) for m in yearly]
    pooled = [(m.source, result.period, m.mean, m.se, m.fish) for m in _pooled(result)]
    if len(result.means) > 1:
        rows += pooled if result.means[0].year < result.means[-1].year else pooled[-1:]
    table = pd.DataFrame(rows, columns=["Source", "Year", "Mean length", "SE", "Fish"])
    title = f"What is the mean length of fish from {result.model.lc:g} up?"
    return Exhibit(name="mean-lengths", title=title, table=table.dropna(axis=1, how="all"))


def reference_points(result: StockResult) -> Exhibit:
    """Return the equilibrium at the estimated F and at each reference point."""
    model, target = result.model, result.target_spr
    levels = {
        "The estimate": result.f,
        f"SPR = {target:g}": model.f_at_spr(target),
        "F = M": model.m,
        "No fishing": 0.0,
    }
    levels = {name: f for name, f in levels.items() if f < math.inf}
    outcome, unfished, at_m = model.at(list(levels.values())), model.at(0), model.at(model.m)
    columns = {
        "Level": list(levels),
        "F": list(levels.values()),
        "SPR": outcome.spr,
        "Exploitable biomass / unfished": outcome.exploitable_biomass
        / unfished.exploitable_biomass,
        "Yield / yield at F = M": outcome.yield_per_recruit / at_m.yield_per_recruit,
        "Predicted mean length": outcome.mean_length,
    }
    title = "How does the stock compare with the reference points?"
    return Exhibit(name="reference-points", title=title, table=pd.DataFrame(columns))


def sources(stocks: Mapping[str, StockResult]) -> Exhibit:
    """Return each species' mean length by source, and its Z (Table 3 of Ault et al. 2019)."""
    by_source, overall = [], []
    for name, result in stocks.items():
        row: dict[str, object] = {"Species": name, "Years": result.period}
        for mean in _pooled(result)[: len({each.source for each in result.means})]:
            row |= {f"{mean.source} mean": mean.mean, f"{mean.source} SE": mean.se}
        by_source.append(row)
        used = composite(result.means)
        overall.append({"Composite": used.mean, "SE": used.se, "Z": result.status.z})
    table = pd.concat([pd.DataFrame(by_source), pd.DataFrame(overall)], axis=1)
    title = "What mean length does each source find, and what Z follows?"
    return Exhibit(name="sources", title=title, table=table)


def sustainability(stocks: Mapping[str, StockResult]) -> Exhibit:
    """Return each species' F, predicted lengths and status (Table 4 of Ault et al. 2019)."""
    rows = []
    for name, result in stocks.items():
        status, parameters = result.status, result.parameters()
        now, unfished, at_ref = result.model.at([result.f, 0, result.f_ref]).mean_length
        rows.append(
            {
                "Species": name,
                "F": result.f,
                "Median F": parameters.get("f_median"),
                "F_ref": parameters.get("f_ref"),
                "Length at F": now,
                "Length unfished": unfished,
                "Length at F_ref": at_ref if "f_ref" in parameters else None,
                "F / F_ref": status.f_over_fref,
                "B / B_ref": status.b_over_bref,
                "SPR": status.spr,
                "Risk": parameters.get("p_overfishing"),
            }
        )
    return Exhibit(
        name="sustainability",
        title="Which species are fished sustainably?",
        table=pd.DataFrame(rows),
        caption="Lengths are the cohort model's means from Lc up. Risk is the probability that F "
        "is above F_ref, which is also the probability that B is below B_ref.",
    )


def precautionary(sprs: Mapping[str, float]) -> Exhibit:
    """Return the SPRs behind the community's reference (Fig. 5 of Ault et al. 2019)."""
    mean, rounded = community_reference(sprs.values()).values()
    return Exhibit(
        name="community-spr",
        title="What reference SPR would suit these species together?",
        table=pd.DataFrame(sprs.items(), columns=["Species", "SPR at F = M, with Lc = l50"]),
        caption=f"The mean is {mean:.3g}, or {rounded:g} to the nearest 5%. It is not applied by "
        f"itself: to judge the stocks by it, use --set target_spr={rounded:g}.",
    )
