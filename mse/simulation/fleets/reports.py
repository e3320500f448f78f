"""The catch that is reported, when monitoring covers all fleets, single ones or both."""

from collections.abc import Sequence

from mse.biology.fishery import Fishery
from mse.core.operating_model import Observation, counted_catch
from mse.simulation.state import YearRecord


def reported_by_fleet(
    fishery: Fishery, record: YearRecord, observations: Sequence[Observation]
) -> list[tuple[float, float]]:
    """Return each named fleet's reported catch in its own unit, and in that of the total.

    An error in the total applies to every fleet that has no report of its own.
    """
    reports = {each.fleet: each.catch for each in observations if each.catch is not None}
    true = counted_catch(record.outcome, fishery)
    shared_error = reports.get(None, true) / true if true else 1.0
    found = []
    for fleet, own in zip(fishery.fleets, record.outcome.fleets, strict=True):
        catch, unit = own.catch, 1.0
        if fleet.catch_in == "numbers":
            catch = own.caught
            if not fishery.counts_numbers:
                unit = fleet.mean_weight or (own.catch / own.caught if own.caught else 0.0)
        reported = reports.get(fleet.name, catch * shared_error)
        found.append((reported, reported * unit))
    return found


def reported_catch(
    fishery: Fishery, record: YearRecord, observations: Sequence[Observation]
) -> float:
    """Return the total that a strategy sees."""
    if fishery.fleets:
        return sum(each[1] for each in reported_by_fleet(fishery, record, observations))
    reports = [each.catch for each in observations if each.catch is not None]
    return reports[-1] if reports else counted_catch(record.outcome, fishery)
