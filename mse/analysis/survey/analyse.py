"""Analyse a user's survey."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import pandas as pd
from threadpoolctl import threadpool_limits

from mse.analysis.survey.estimates import Design, estimate
from mse.analysis.survey.plan import plan_survey
from mse.analysis.survey.reserves import compare_areas
from mse.analysis.survey.result import SurveyResult
from mse.analysis.survey.settings import (
    by_species,
    costs_of,
    species_named,
    take_by_name,
    targets_of,
)
from mse.data_files.roles import as_list
from mse.data_files.survey.columns import listed
from mse.data_files.survey.read import SurveyTables, read_survey
from mse.file_formats.options import ReadOptions
from mse.file_formats.table import Source
from mse.scenario.merging import nested
from mse.utils.errors import OptionError
from mse.utils.options import option
from mse.utils.parsing import build, refuse_unknown
from mse.utils.terminal import tell

_BY_NAME = ("lc", "target_cv", "cost", "weight_exponent")
_SETTINGS: tuple[str, ...] = (*_BY_NAME, "species", "closed", "columns", "decimal", "length_unit")
_SETTINGS += ("sheet", "year", "encoding", "missing", "keep", "pool", "file")


@attrs.frozen(kw_only=True)
class _Aim:
    target_cv: float | None = option(None, above=0, at_most=1)
    budget: float | None = option(None, above=0)


def analyse_survey(
    samples: Source,
    strata: Source,
    target_cv: float | None,
    budget: float | None,
    given: Mapping[str, Any],
) -> SurveyResult:
    """Return a survey's estimates from its two tables, and a plan for any targets or budget."""
    aim = build(_Aim, {"target_cv": target_cv, "budget": budget}, "")
    settings = dict(given)
    lcs, cvs, costs, exponents = (take_by_name(settings, key) for key in _BY_NAME)
    if aim.target_cv and cvs.setdefault("", aim.target_cv) != aim.target_cv:
        raise OptionError("target_cv", f"is given as {aim.target_cv:g} and {cvs['']:g}. Keep one.")
    planning = bool(cvs or aim.budget)
    if costs and not planning:
        raise OptionError("cost", "is for a plan. Add --target-cv or --budget.")
    chosen, closed = settings.pop("species", None), as_list(settings.pop("closed", []))
    settings = nested(settings)
    refuse_unknown(settings, _SETTINGS, "--set")
    tables = read_survey(samples, strata, build(ReadOptions, settings, ""), planning, closed)
    for note in tables.notes:
        tell(note)
    names = tables.species if chosen is None else [species_named(chosen, tables, "species")]
    lcs, exponents = by_species(lcs, tables, "lc"), by_species(exponents, tables, "weight_exponent")
    targets = targets_of(names, by_species(cvs, tables, "target_cv"), aim.budget)
    warnings = list(tables.warnings)
    cutoffs = _completed(lcs, names, tables, warnings)

    years = [(rows, Design.of(year, rows, frame, tables.by_area)) for year, rows, frame in tables]
    warnings += _design_warnings([design for _, design in years])
    species = {name: [estimate(name, *year, cutoffs[name]) for year in years] for name in names}
    for each in (each for found in species.values() for each in found):
        warnings += [_lead(each.species, each.design.year) + text for text in each.warnings]
    fished = {n: (lcs.get(n, lcs.get("")), exponents.get(n, exponents.get(""))) for n in names}
    notes: list[str] = []
    areas = compare_areas(tables, years, fished, notes, warnings)
    for note in notes:
        tell(note)
    prices = costs_of(years[-1][1].strata, costs, tables.strata_name)
    import scipy.linalg  # noqa: F401 (only a library that is loaded can be limited)

    # On a busy computer, threads make the many small searches several times slower.
    with threadpool_limits(1):
        allocation, plan = plan_survey(species, targets, prices, aim.budget, warnings)
    return SurveyResult(
        title=tables.name,
        species=species,
        allocation=allocation,
        target_cv=cvs.get(""),
        plan=plan,
        areas=areas,
        length_unit=tables.length_unit,
        density_unit=tables.density_unit,
        notes=(*tables.notes, *notes),
        warnings=tuple(warnings),
    )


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
