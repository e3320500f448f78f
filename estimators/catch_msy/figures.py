"""What the catches add to the priors of `catch-msy`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from estimators.catch_msy.viable import Viable, from_priors, in_year, interval, parameters
from mse import Exhibit
from mse.plotting.style import GREY, StrategyStyle, panels, styled


@styled()
def exhibits_of(stocks: Viable, others: Mapping[str, Viable]) -> list[Exhibit]:
    """Return the priors beside the results, and the results under `others` priors."""
    title, priors = "How much of the answer is the prior?", stocks.priors
    r, b0, _ = from_priors(priors, float(stocks.catch.max()))
    found = parameters(stocks)
    pairs = {
        "Final depletion": (
            np.linspace(*priors.depletion, 4000),
            stocks.paths[priors.position + 1],
        ),
        "r": (r, found["r"]),
        "b0": (b0, found["b0"]),
        "MSY": (r * b0 / 4, found["msy"]),
    }
    colour = StrategyStyle(0).colour
    legend = {"Prior": Patch(color=GREY, alpha=0.5), "Result": Patch(color=colour, alpha=0.6)}
    figure, axes = panels(title, "", list(pairs), xlabel="", ylabel="Share of draws", legend=legend)
    rows = []
    for panel, (name, both) in zip(axes, pairs.items(), strict=True):
        in_logs = name != "Final depletion"
        edges = (np.geomspace if in_logs else np.linspace)(both[0].min(), both[0].max(), 31)
        for draws, patch in zip(both, legend.values(), strict=True):
            shares = np.histogram(draws, edges)[0] / len(draws)
            panel.stairs(shares, edges, fill=True, color=patch.get_facecolor())
        if name in ("b0", "MSY"):
            panel.set_xscale("log")
            panel.xaxis.set(major_locator=LogLocator(), minor_formatter=NullFormatter())
        ends = np.array([interval(each) for each in both])
        before, after = np.diff(np.log(ends) if in_logs else ends).ravel()
        texts = [f"{low:,.4g} to {high:,.4g}" for low, high in ends.round(3)]
        rows.append((name, *texts, f"{after / before:.0%}"))
    caption = (
        f"{stocks.share:.1%} of the draws were viable. Near 100% of the prior's width, the catches "
        "add nothing. All but depletion are compared on the log scale."
    )
    table = pd.DataFrame(rows, columns=["Quantity", "Prior, 95%", "Result, 95%", "Width kept"])
    return [
        Exhibit(name="priors", title=title, caption=caption, figure=figure, table=table),
        _under({"As assessed": stocks, **others}),
    ]


def _under(fits: Mapping[str, Viable]) -> Exhibit:
    labels = {"msy": "MSY", "b_over_bref": "B/Bmsy", "f_over_fref": "F/Fmsy"}
    rows = []
    for name, stocks in fits.items():
        draws = parameters(stocks) | in_year(stocks, len(stocks.catch) - 1)
        rows.append({"Prior": name} | {v: float(np.median(draws[k])) for k, v in labels.items()})
    title = "What would another range of depletion give?"
    return Exhibit(name="other-priors", title=title, table=pd.DataFrame(rows))
