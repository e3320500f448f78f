"""What a study cannot do when its data hold no catches, and so do not tell the stock's size.

The size is then arbitrary, unless the scenario states one as stock.r0. Strategies see no catches
either way, since real advice would have none.
"""

import attrs
import numpy as np

from mse.conditioning.fitted_history import HistoryFit
from mse.conditioning.observed_data import ObservedData
from mse.core.strategy import Strategy
from mse.utils.errors import OptionError
from mse.utils.parsing import Table, as_table

_SIZE_KEYS = ("b0", "msy", "stock.r0")  # the quantities of a fit that rest on the stock's size
_SIZE_KINDS = ("biomass", "spawning_biomass")  # and the kinds of its rows that do
# What an estimator can give only if it has catches to scale the stock by.
_ESTIMATED_WEIGHTS = frozenset({"biomass", "catch_at_fref", "next_catch", "msy"})
_CURE = (
    "Add a file of catches, or use a rule that sets effort, a size limit, a season or a closure."
)


def states_scale(case: Table) -> bool:
    """Say whether a case's own table gives the stock's size."""
    return as_table(case.get("stock"), "stock").get("r0", False) is not False


def states_catch(part: object) -> bool:
    """Say whether a rule is given its reference catch, and so reads none from the data."""
    return isinstance(getattr(part, "catch", None), int | float)


def without_size(fit: HistoryFit) -> HistoryFit:
    """Return a fit as it is shown for a stock of unknown size, with no weight or number of fish.

    Recruits become multiples of r0.
    """
    r0 = float(np.median(fit.values["stock.r0"]))
    rows = []
    for row in fit.rows:
        if row["kind"] == "recruits":
            rows.append(row | {level: row[level] / r0 for level in ("low", "median", "high")})
        elif row["kind"] not in _SIZE_KINDS and row["series"] not in _SIZE_KEYS:
            rows.append(row)
    values = {key: draws for key, draws in fit.values.items() if key not in _SIZE_KEYS}
    return attrs.evolve(fit, rows=rows, values=values)


def refuse_catch_strategy(
    observed: ObservedData, strategy: Strategy, name: str, uses: dict[str, str], has_scale: bool
) -> None:
    """Refuse a strategy that needs catches in real units, if the data hold none.

    `uses` has the names of its estimator and rule. `has_scale` says that stock.r0 is stated.
    """
    if observed.has_catches:
        return
    if observed.options.catch_unit and not has_scale:
        problem = "has no effect with no catches, unless stock.r0 gives the stock's size."
        raise OptionError("data.catch_unit", f"{problem} Remove it.")
    if strategy.management.agreed_catch:
        problem = "needs catches in [data]. With none, interim years have the last year's effort."
        raise OptionError("management.agreed_catch", f"{problem} Remove it.")
    for part in strategy.parts:
        key = "estimator" if part is strategy.estimator else "rule"
        place = f"strategies.{name}.{key}"
        needs = set(getattr(part, "needs", ()))
        if states_catch(part):
            if not has_scale:
                raise OptionError(
                    place,
                    f'"{uses[key]}" states a catch, but [data] holds no catches, so the stock\'s '
                    f"size is unknown. {_CURE} If you know the size, give stock.r0.",
                )
        elif "catch" in needs:
            cure = _CURE if key == "rule" else "Add a file of them, or use a method for lengths."
            raise OptionError(place, f'"{uses[key]}" needs catches, and [data] holds none. {cure}')
        if key == "rule" and strategy.estimator and needs & _ESTIMATED_WEIGHTS:
            raise OptionError(
                place,
                f'"{uses[key]}" sets a catch from the stock\'s size, which no estimator can tell '
                f"while [data] holds no catches. {_CURE}",
            )
