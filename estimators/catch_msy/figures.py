"""What the catches add to the priors of `catch-msy`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from estimators.catch_msy.viable import (
    ViableStocks,
    draw_from_priors,
    interval,
    parameter_draws,
    status_draws,
)
from mse import Exhibit
from mse.plotting.style import GREY, StrategyStyle, panels, styled
from mse.utils.arrays import Floats


@styled()
def exhibits_of(stocks: ViableStocks, other_priors: Mapping[str, ViableStocks]) -> list[Exhibit]:
    """Return the priors beside the results, and the results under other priors."""
    return [_priors_and_results(stocks), _by_prior({"As assessed": stocks, **other_priors})]


def _priors_and_results(stocks: ViableStocks) -> Exhibit:
    title = "How much of the answer is the prior?"
    priors = stocks.priors
    r, b0, _ = draw_from_priors(priors, float(stocks.catch.max()))
    prior_draws = {
        "Final depletion": np.linspace(*priors.depletion, 4000),
        "r": r,
        "b0": b0,
        "MSY": r * b0 / 4,
    }
    parameters = parameter_draws(stocks)
    viable_draws = {
        "Final depletion": stocks.paths[priors.position + 1],
        "r": parameters["r"],
        "b0": parameters["b0"],
        "MSY": parameters["msy"],
    }
    colour = StrategyStyle(0).colour
    legend = {"Prior": Patch(color=GREY, alpha=0.5), "Result": Patch(color=colour, alpha=0.6)}
    figure, axes = panels(
        title, "", list(prior_draws), xlabel="", ylabel="Share of draws", legend=legend
    )
    rows = []
    for panel, (name, prior) in zip(axes, prior_draws.items(), strict=True):
        result = viable_draws[name]
        in_logs = name != "Final depletion"
        if in_logs:
            edges = np.geomspace(prior.min(), prior.max(), 31)
        else:
            edges = np.linspace(prior.min(), prior.max(), 31)
        for draws, patch in zip((prior, result), legend.values(), strict=True):
            counts, _ = np.histogram(draws, edges)
            panel.stairs(counts / len(draws), edges, fill=True, color=patch.get_facecolor())
        if name in ("b0", "MSY"):
            panel.set_xscale("log")
            panel.xaxis.set(major_locator=LogLocator(), minor_formatter=NullFormatter())
        rows.append([name, *_compared_intervals(prior, result, in_logs)])
    caption = (
        f"{stocks.share:.1%} of the draws were viable. Near 100% of the prior's width, the catches "
        "add nothing. All but depletion are compared on the log scale."
    )
    table = pd.DataFrame(rows, columns=["Quantity", "Prior, 95%", "Result, 95%", "Width kept"])
    return Exhibit(name="priors", title=title, caption=caption, figure=figure, table=table)


def _compared_intervals(prior: Floats, result: Floats, in_logs: bool) -> list[str]:
    """Return the two 95% intervals as text, and the result's width as a share of the prior's."""
    ends = np.array([interval(prior), interval(result)])
    texts = [f"{low:,.4g} to {high:,.4g}" for low, high in ends.round(3)]
    if in_logs:
        ends = np.log(ends)
    prior_width, result_width = np.diff(ends).ravel()
    return [*texts, f"{result_width / prior_width:.0%}"]


def _by_prior(fits: Mapping[str, ViableStocks]) -> Exhibit:
    labels = {"msy": "MSY", "b_over_bref": "B/Bmsy", "f_over_fref": "F/Fmsy"}
    rows = []
    for prior, stocks in fits.items():
        draws = parameter_draws(stocks) | status_draws(stocks, len(stocks.catch) - 1)
        medians = {label: float(np.median(draws[name])) for name, label in labels.items()}
        rows.append({"Prior": prior, **medians})
    title = "What would another range of depletion give?"
    return Exhibit(name="other-priors", title=title, table=pd.DataFrame(rows))
