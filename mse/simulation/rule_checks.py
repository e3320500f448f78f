"""Checks on size limits and gear that changed in the history, and on a discard selectivity."""

from collections.abc import Iterator

from mse.biology.fishery import Fishery, Fleet
from mse.simulation.true_system import TrueSystem
from mse.utils.errors import OptionError
from mse.utils.formatting import listed
from mse.utils.warnings import WarningText


def rule_dates(fishery: Fishery) -> Iterator[tuple[str, int]]:
    """Yield the key and the year of each size limit and gear that is given by year."""
    for fleet in fishery.all_fleets:
        for name, by_year in fleet.history.stated.items():
            is_shared = by_year == getattr(fishery.history, name)
            table = "fishery" if is_shared else fleet.table
            for year in by_year.years:
                yield f"{table}.history.{name}", year


def refuse_future_rules(fishery: Fishery, last_year: int) -> None:
    """Refuse a change of rules that is dated after the history."""
    for key, year in rule_dates(fishery):
        if year > last_year:
            raise OptionError(
                key,
                f"has {year}, but the history ends in {last_year}. Give years up to then. "
                'Test a later size limit with the rule "regulations".',
            )


def rule_warnings(system: TrueSystem) -> Iterator[str]:
    """Warn of discards that all live, and of years in which fish of every size are kept."""
    for fleet in system.fishery.all_fleets:
        if fleet.discard_selectivity and not fleet.release_mortality:
            yield WarningText(
                f"{fleet.table} has a discard_selectivity but no release_mortality, so none of "
                "those fish die.",
                "discards-all-live",
            )
        has_gear = fleet.selectivity or fleet.selects_by_age
        if has_gear or not fleet.history.min_length:
            continue
        if not all(fleet.history.in_year(year)["min_length"] for year in system.history_years):
            yield WarningText(
                f"{fleet.table} has no selectivity, so it takes even the smallest fish in the "
                "years with no size limit. Give it the selectivity of its gear.",
                "no-gear-and-no-limit",
            )


def describe_rule_changes(system: TrueSystem) -> list[str]:
    """Return a sentence for each fleet whose size limits or gear changed within the history."""
    sentences = []
    for fleet in system.fishery.all_fleets:
        changes = [year for year in fleet.change_years if year > system.first_year]
        if not changes:
            continue
        blocks = [
            f"from {year}, {_rules_in(fleet, year)}" for year in [system.first_year, *changes]
        ]
        whose = f'"{fleet.name}"' if fleet.name else "the fishery"
        sentences.append(f"Rules of {whose}: {'; '.join(blocks)}.")
    return sentences


def _rules_in(fleet: Fleet, year: int) -> str:
    then = fleet.in_year(year)
    parts = []
    if then.min_length:
        parts.append(f"a minimum of {then.min_length:g}")
    if then.max_length:
        parts.append(f"a maximum of {then.max_length:g}")
    if not parts:
        parts.append("no size limit")
    if fleet.history.selectivity and then.selectivity:
        parts.append(f"full selection at {then.selectivity.full_length:.4g}")
    return listed(parts)
