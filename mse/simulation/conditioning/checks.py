"""What a scenario must say, and must not, when its history comes from data."""

import attrs

from mse.core.strategy import Strategy
from mse.simulation.conditioning.observed_data import Observed
from mse.simulation.true_system import TrueSystem
from mse.utils.errors import OptionError
from mse.utils.parsing import Table, as_table, entries


def refuse_own_history(case: Table) -> None:
    """Refuse keys that the data replace, and ask for the one that they cannot."""
    history = as_table(as_table(case.get("fishery"), "fishery").get("history"), "fishery.history")
    given = {f"fishery.history.{key}": history.get(key) for key in ("f", "f_over_m", "at", "years")}
    given["stock.r0"] = as_table(case.get("stock"), "stock").get("r0")
    if entries(case.get("fleets"), "fleets"):
        raise OptionError("fleets", "cannot go with [data], whose history is fitted to one catch.")
    for key, value in given.items():
        if value is not None and value is not False:
            raise OptionError(
                key, "follows from the catches in [data]. Remove it, or set it false."
            )
    if history.get("depletion", False) is False:
        raise OptionError(
            "fishery.history.depletion",
            "is needed with [data]: the range in which you believe the stock now lies, as a share "
            "of its unfished biomass, such as { uniform = [0.2, 0.6] }.",
        )


def check_indices(observed: Observed, strategy: Strategy) -> list[str]:
    """Warn if an index is simulated, but not the main one, which is the one that rules read."""
    names = [m.name for m in strategy.monitors if "index" in getattr(m.component, "provides", ())]
    if not names or any(name not in observed.data.other_indices for name in names):
        return []
    return [
        f'Your main index stops when management starts: monitoring "{names[0]}" continues the '
        "index of that name. Add monitoring with an index, under another name, to continue it."
    ]


def check_units(
    observed: Observed, has_weights: bool, system: TrueSystem, strategy: Strategy
) -> list[str]:
    """Refuse weights or lengths in a doubtful unit, and return warnings."""
    parts = (system.model, *(monitor.component for monitor in strategy.monitors))
    if any(getattr(part, "counts_fish", False) for part in parts):
        why = "is needed to tell how many fish there are, which this model or survey counts."
        if observed.options.catch_unit is None:
            raise OptionError("data.catch_unit", f'{why} Give "kg" or "t".')
        if not has_weights:
            raise OptionError("stock.weight_a", f"{why} Give it for weights in kg.")
    return observed.length_warnings(attrs.evolve(observed.data, life_history=system.stock.life))
