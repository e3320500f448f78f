"""Priors on gear that a scenario does not describe, but the user's samples can."""

from mse.scenario.distributions import medians
from mse.scenario.templates import Instances, SystemTemplate
from mse.simulation.conditioning.observed_data import Observed
from mse.simulation.conditioning.sources import source_of
from mse.simulation.fleets.support import supported
from mse.utils.parsing import Table


def with_gear_priors(table: Table, template: SystemTemplate, observed: Observed) -> Table | None:
    """Return a system's tables with wide priors on any such gear, or None if there is none."""
    samples = {
        e.source
        for each in (observed.data.lengths, observed.data.ages)
        for e in each
        if e.from_catch
    }
    if not samples:
        return None
    system = template.make(medians(template.distributions), Instances())
    if "past" not in supported(system.model):
        return None
    linf, sources = (
        system.stock.life.need("linf"),
        [source_of(e, system.sources, system.fishery)[1] for e in samples],
    )
    sampled = {each.fleet or "" for each in sources if not each.selectivity}
    prior = {
        "selectivity": {
            "sl50": {"uniform": [0.1 * linf, 0.9 * linf]},
            "width": {"lognormal": [0.1 * linf, 0.7], "bounds": [0.01 * linf, 0.5 * linf]},
        }
    }
    unknown = [
        each.name
        for each in system.fishery.each
        if each.name in sampled and not (each.selectivity or each.selects_by_age or each.min_length)
    ]
    if unknown == [""]:
        return table | {"fishery": table["fishery"] | prior}
    return (
        table | {"fleets": table["fleets"] | {e: table["fleets"][e] | prior for e in unknown}}
        if unknown
        else None
    )
