"""Analyse a user's survey."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import pandas as pd

from mse.analysis.survey.allocation import allocation
from mse.analysis.survey.design import Design
from mse.analysis.survey.estimates import estimate
from mse.analysis.survey.result import SurveyResult
from mse.data_files.formats.options import ReadOptions
from mse.data_files.formats.table import Source
from mse.data_files.layouts.survey.columns import listed
from mse.data_files.layouts.survey.read import SurveyTables, read_survey
from mse.scenario.merging import nested
from mse.utils.errors import OptionError, suggest
from mse.utils.options import option
from mse.utils.parsing import build, convert, refuse_unknown
from mse.utils.terminal import tell

_SETTINGS: tuple[str, ...] = ("lc", "species", "columns", "decimal", "length_unit", "sheet", "year")
_SETTINGS += ("encoding", "missing", "keep", "pool", "file")


@attrs.frozen(kw_only=True)
class _Target:
    target_cv: float | None = option(None, above=0, at_most=1)


def analyse_survey(
    samples: Source, strata: Source, target_cv: float | None, given: Mapping[str, Any]
) -> SurveyResult:
    """Return density and mean length from a survey's two tables, and a plan for `target_cv`."""
    target_cv = build(_Target, {"target_cv": target_cv}, "").target_cv
    settings = dict(given)
    lcs, chosen = _take_lcs(settings), settings.pop("species", None)
    settings = nested(settings)
    refuse_unknown(settings, _SETTINGS, "--set")
    tables = read_survey(samples, strata, build(ReadOptions, settings, ""))
    for note in tables.notes:
        tell(note)
    names = tables.species if chosen is None else [_named(chosen, tables, "species")]
    lcs = {name and _named(name, tables, f"lc.{name}"): lc for name, lc in lcs.items()}
    warnings = list(tables.warnings)
    lcs = _completed(lcs, names, tables, warnings)

    years = [(rows, Design.of(year, rows, frame, tables.by_area)) for year, rows, frame in tables]
    warnings += _design_warnings([design for _, design in years])
    species = {name: [estimate(name, *year, lcs[name]) for year in years] for name in names}
    for each in (each for found in species.values() for each in found):
        warnings += [_lead(each.species, each.design.year) + text for text in each.warnings]
    planned, plan_warnings = allocation(species, target_cv)
    return SurveyResult(
        title=tables.name,
        species=species,
        allocation=planned,
        target_cv=target_cv,
        length_unit=tables.length_unit,
        density_unit=tables.density_unit,
        notes=tables.notes,
        warnings=(*warnings, *plan_warnings),
    )


def _take_lcs(settings: dict[str, Any]) -> dict[str, float]:
    """Remove each lc from the settings, and return them by species: "" for the shared one."""
    # Split by hand, as a species' name may hold spaces and full stops.
    keys = [key for key in settings if key.partition(".")[0] == "lc"]
    given = {key.partition(".")[2].strip("\"'"): settings.pop(key) for key in keys}
    if isinstance(given.get(""), Mapping):
        given = dict(given.pop("")) | given
    lcs = {}
    for name, value in given.items():
        place = f"lc.{name}" if name else "lc"
        lcs[name] = convert(value, float, place)
        if not 0 < lcs[name] < math.inf:
            raise OptionError(place, f"must be above 0, not {lcs[name]:g}.")
    return lcs


def _named(name: object, tables: SurveyTables, place: str) -> str:
    """Return the species that a user means, whatever the case, and with - or _ for a space."""

    def loose(text: object) -> list[str]:
        return str(text).casefold().replace("_", " ").replace("-", " ").split()

    for known in sorted(tables.species, key=lambda known: known != name):
        if known and loose(known) == loose(name):
            return known
    known = suggest(str(name), filter(None, tables.species))
    raise OptionError(place, f'{tables.name} has no species "{name}". {known}')


def _completed(
    lcs: dict[str, float], names: Sequence[str], tables: SurveyTables, warnings: list[str]
) -> dict[str, float]:
    """Return each species' lc: its own, the shared one, or else its shortest fish's length."""
    fish = tables.samples[tables.samples["count"] > 0]
    shortest = fish.groupby("species")["length"].min().dropna()
    unset = [name for name in names if name in shortest and not lcs.keys() & {name, ""}]
    if unset:
        whose = f" for {listed(unset)}" if any(unset) else ""
        warnings.append(
            f"No lc is set{whose}, so mean length is of every fish measured. For an assessment, "
            "give the length from which fish are caught, with --set lc=VALUE or lc.NAME=VALUE."
        )
    return {name: lcs.get(name, lcs.get("", shortest.get(name, math.nan))) for name in names}


def _lead(species: str, year: int | None) -> str:
    place = ", ".join(str(each) for each in (species, year) if each not in ("", None))
    return f"{place or 'The survey'}: "


def _design_warnings(designs: Sequence[Design]) -> Iterator[str]:
    for design in designs:
        strata, lead = design.strata, _lead("", design.year)
        missed: pd.DataFrame = strata[strata["sampled"] == 0]
        if len(missed):
            share = 100 * missed["size"].sum() / strata["size"].sum()
            yield (
                f"{lead}no cell was sampled in {listed(missed['stratum'])}, {share:.3g}% of the "
                "area. The estimates describe only the rest."
            )
        lone = strata[(strata["sampled"] == 1) & ((strata["size"] > 1) | design.by_area)]
        if len(lone):
            yield (
                f"{lead}only one cell was sampled in {listed(lone['stratum'])}, and a variance "
                "needs two. It is borrowed from the other strata, so the errors are rough."
            )
    if len({frozenset(design.visited["stratum"]) for design in designs}) > 1:
        yield "The years did not all sample the same strata, so a trend may be a change of area."
