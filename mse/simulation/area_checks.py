"""Refuse areas that cannot be laid out, and closures that cannot be meant."""

from collections.abc import Iterator

from mse.biology.areas import Space, refuse_unknown_areas
from mse.biology.fishery import Fleet
from mse.core.data import Advice
from mse.simulation.true_system import TrueSystem
from mse.utils.errors import OptionError
from mse.utils.formatting import listed
from mse.utils.random_streams import Streams
from mse.utils.warnings import WarningText


def check_past_closures(system: TrueSystem) -> None:
    """Refuse a closure to an unknown fleet, or a history that fishes where all is closed."""
    space = system.stock.space
    fishery = system.fishery
    if space is None:
        return
    for area in space.areas:
        if not isinstance(area.closed, bool):
            for name in area.closed:
                fishery.position(name, f"areas.{area.name}.closed")
        if area.closed_from is not None and area.closed_from > system.first_managed_year:
            raise OptionError(
                f"areas.{area.name}.closed_from",
                f"is {area.closed_from}, but management starts in year "
                f"{system.first_managed_year}. From then on, closures are set by a rule.",
            )
    # Only the model knows whether the named areas leave any of the sea over.
    population = system.model_for_checks.start(system.stock, fishery, Streams(0, 0), 0, 0.0)
    areas = population.advance(0.0, fishery.min_length).areas
    if not areas:
        return
    for fleet in fishery.all_fleets:
        if fleet.share:
            _refuse_closed_sea(system, space, fleet, set(areas.names))


def _refuse_closed_sea(system: TrueSystem, space: Space, fleet: Fleet, areas: set[str]) -> None:
    """Refuse a year of the history in which a fleet fishes, though every area is closed to it."""
    for year, amount in enumerate(_past_fishing(system, fleet), system.first_year - 1):
        closed = space.closed_to(fleet.name, year)
        if amount > 0 and set(closed) >= areas:
            to_whom = f' to "{fleet.name}"' if fleet.name else ""
            raise OptionError(
                f"areas.{closed[-1]}.closed",
                f"the whole sea ({listed(closed)}) is closed{to_whom} in year "
                f"{max(year, system.first_year)}, but the history needs a catch from it. Leave "
                "an area open, or close it with a rule.",
            )


def _past_fishing(system: TrueSystem, fleet: Fleet) -> list[float]:
    """Return the F before the history, and then each year's F or real catch."""
    if system.observed is None:
        initial_f, f = system.history.fishing(system.m)
        return [initial_f, *f.tolist()]
    catches = system.observed.fleets.get(fleet.name, system.observed).catch
    return [system.history.initial_f or 0.0, *catches.tolist()]


def check_closures(advice: Advice | None, system: TrueSystem, strategy: str) -> Iterator[str]:
    """Refuse an unknown area in a strategy's fixed advice, and warn of one that it reopens."""
    if advice is None:
        return
    space = system.stock.space
    every_fleet = [fleet.name for fleet in system.fishery.all_fleets]
    closures = [(every_fleet, advice.closed)]
    closures += [([name], fleet_advice.closed) for name, fleet_advice in advice.fleets.items()]
    for fleet_names, closed in closures:
        if not isinstance(closed, tuple | list):
            continue
        refuse_unknown_areas(closed, space, "closed")
        if not (closed and space):
            continue  # an empty list opens everything on purpose
        closed_before = dict.fromkeys(
            area
            for name in fleet_names
            for area in space.closed_to(name, system.first_managed_year)
        )
        opened = [f'"{area}"' for area in closed_before if area not in closed]
        if opened:
            yield WarningText(
                f'The strategy "{strategy}" opens {listed(opened)}, which the history had closed. '
                "To keep it closed, add it to the list.",
                "area-reopened",
            )
