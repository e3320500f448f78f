"""Refuse areas that cannot be laid out, and closures that cannot be meant."""

from collections.abc import Iterator

from mse.biology.areas import refuse_unknown_areas
from mse.core.data import Advice
from mse.simulation.true_system import TrueSystem
from mse.utils.errors import OptionError
from mse.utils.formatting import listed
from mse.utils.random_streams import Streams


def check_past_closures(system: TrueSystem) -> None:
    """Refuse a closure to an unknown fleet, or a history that fishes where all is closed."""
    space, fishery, history = system.stock.space, system.fishery, system.history
    if space is None:
        return
    for area in space.areas:
        for name in () if isinstance(area.closed, bool) else area.closed:
            fishery.position(name, f"areas.{area.name}.closed")
        if area.closed_from is not None and area.closed_from > system.first_managed_year:
            raise OptionError(
                f"areas.{area.name}.closed_from",
                f"is {area.closed_from}, but management starts in year "
                f"{system.first_managed_year}. From then on, closures are set by a rule.",
            )
    population = system.model_for_checks.start(system.stock, fishery, Streams(0, 0), 0, 0.0)
    areas = population.advance(0.0, fishery.min_length).areas
    initial_f, f = history.fishing(system.m)
    fishing = (f if system.observed is None else system.observed.catch).tolist()
    if system.observed is not None:
        initial_f = history.initial_f or 0.0
    for fleet in fishery.each if areas else ():
        own = system.observed.fleets.get(fleet.name) if system.observed else None
        amounts = [initial_f, *(own.catch.tolist() if own else fishing)]
        for year, amount in enumerate(amounts if fleet.share else [], system.first_year - 1):
            closed = space.closed_to(fleet.name, year)
            if amount > 0 and areas and set(closed) >= set(areas.names):
                whom = f' to "{fleet.name}"' * bool(fleet.name)
                raise OptionError(
                    f"areas.{closed[-1]}.closed",
                    f"the whole sea ({listed(closed)}) is closed{whom} in year "
                    f"{max(year, system.first_year)}, but the history needs a catch from it. Leave "
                    "an area open, or close it with a rule.",
                )


def check_closures(advice: Advice | None, system: TrueSystem, strategy: str) -> Iterator[str]:
    """Refuse an unknown area in a strategy's fixed advice, and warn of one that it reopens."""
    space = system.stock.space
    for fleet, own in {"": advice, **advice.fleets}.items() if advice else ():
        if not isinstance(own.closed, tuple | list):
            continue
        refuse_unknown_areas(own.closed, space, "closed")
        bound = [fleet] if fleet else [each.name for each in system.fishery.each]
        before = (
            e for name in bound if space for e in space.closed_to(name, system.first_managed_year)
        )
        if own.closed and (
            opened := [f'"{e}"' for e in dict.fromkeys(before) if e not in own.closed]
        ):
            yield (
                f'The strategy "{strategy}" opens {listed(opened)}, which the history had closed. '
                "To keep it closed, add it to the list."
            )
