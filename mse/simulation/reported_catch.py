"""The catch that a strategy sees: as monitoring reports it, or else as it was landed."""

from collections.abc import Sequence
from typing import NamedTuple

from mse.biology.fishery import Fishery
from mse.core.fleet_model import fleet_years
from mse.core.operating_model import Observation, Year, counted_catch


class FleetReport(NamedTuple):
    """One fleet's reported landings, in its own unit and in that of the fishery's total."""

    catch: float
    in_total: float


def reported_by_fleet(
    fishery: Fishery, outcome: Year, observations: Sequence[Observation]
) -> list[FleetReport]:
    """Return each fleet's reported landings.

    An error in the total applies to every fleet that has no report of its own.
    """
    reported = {
        observation.fleet: observation.catch
        for observation in observations
        if observation.catch is not None
    }
    true_total = counted_catch(outcome, fishery)
    shared_error = reported.get(None, true_total) / true_total if true_total else 1.0
    reports = []
    for fleet, part in zip(fishery.all_fleets, fleet_years(outcome), strict=True):
        landed = part.caught if fleet.catch_in == "numbers" else part.catch
        unit = 1.0
        if fleet.catch_in == "numbers" and not fishery.counts_numbers:
            true_mean_weight = part.catch / part.caught if part.caught else 0.0
            unit = fleet.mean_weight or true_mean_weight
        catch = reported.get(fleet.name, landed * shared_error)
        reports.append(FleetReport(catch, catch * unit))
    return reports


def reported_catch(fishery: Fishery, outcome: Year, observations: Sequence[Observation]) -> float:
    """Return the fleets' total reported landings."""
    if fishery.fleets:
        return sum(report.in_total for report in reported_by_fleet(fishery, outcome, observations))
    for observation in reversed(observations):
        if observation.catch is not None:
            return observation.catch
    return counted_catch(outcome, fishery)
