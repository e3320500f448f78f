"""From a scenario's keys to a real survey's summary, in the stock's unit of length."""

import json
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import attrs
import numpy as np

import mse
from mse.data_files.contents import MM_IN
from mse.data_files.survey.read import SurveyTables, read_survey
from mse.file_formats.options import ReadOptions
from mse.file_formats.questions import settings_under
from mse.surveys.shipped import SHIPPED_SURVEYS, shipped_summary
from mse.surveys.summarise import summarise
from mse.surveys.summary import RealEstimate, SurveySummary
from mse.surveys.table import summarise_table
from mse.surveys.tallies import SurveyTallies, tally_survey
from mse.utils.errors import OptionError, suggest
from mse.utils.parsing import build, convert
from operating_models.monitoring.stratified_options import SurveyOptions

# Samples are kept cell by cell, since their summary depends on the case's legal size.
RealSurvey: TypeAlias = SurveyTallies | SurveySummary

# The longest fish of a survey, over linf. The range is under tenfold, so mm and cm cannot both fit.
_LEAST_LONGEST = 0.25
_GREATEST_LONGEST = 2.0


def read_real_survey(options: Mapping[str, Any], stock_species: str | None) -> RealSurvey:
    """Return one species of the survey that a monitoring table names."""
    samples = options.get("samples") or None
    strata = options.get("strata") or None
    species = options.get("species") or stock_species or None
    reading = json.dumps(options.get("reading") or {})
    fish_counted = options.get("fish_counted") or None
    if samples and fish_counted:
        raise OptionError("fish_counted", "is for a table with no samples. Remove it.")

    if samples in SHIPPED_SURVEYS:
        for name in ("strata", "reading"):
            if options.get(name):
                raise OptionError(name, f'is not needed, as "{samples}" is shipped. Remove it.')
        return shipped_summary(samples, species)
    if strata is None:
        if not Path(str(samples)).suffix:
            known = suggest(str(samples), SHIPPED_SURVEYS)
            raise OptionError("samples", f'no shipped survey is named "{samples}". {known}')
        raise OptionError("strata", "is needed with samples: the file of each stratum's size.")
    with settings_under("reading"):
        if samples:
            return _tallies(_file_state(samples), _file_state(strata), reading, species)
        if fish_counted:
            fish_counted = convert(fish_counted, int, "fish_counted")
        return _table(_file_state(strata), reading, species, fish_counted)


FileState: TypeAlias = tuple[str, tuple[int, ...]]


def _file_state(file: str) -> FileState:
    """Return a file's name with what changes when it does. Every case and strategy asks for it."""
    try:
        status = Path(file).stat()
    except (OSError, ValueError):
        return file, ()  # the reader has the message for this
    return file, (status.st_ino, status.st_mtime_ns, status.st_size)


def _read_options(reading: str) -> ReadOptions:
    return build(ReadOptions, json.loads(reading), "reading")


@lru_cache(maxsize=2)
def _tables(samples: FileState, strata: FileState, reading: str) -> SurveyTables:
    return read_survey(samples[0], strata[0], _read_options(reading), with_costs=True)


@lru_cache(maxsize=32)
def _tallies(
    samples: FileState, strata: FileState, reading: str, species: str | None
) -> SurveyTallies:
    return tally_survey(_tables(samples, strata, reading), species)


@lru_cache(maxsize=32)
def _table(
    strata: FileState, reading: str, species: str | None, fish_counted: int | None
) -> SurveySummary:
    return summarise_table(strata[0], _read_options(reading), species, fish_counted)


def has_lengths(real: RealSurvey) -> bool:
    """Say whether the simulated survey measures fish: the real one did, or its table has counts."""
    if isinstance(real, SurveySummary):
        return real.gives_lengths
    return real.counts_per_cell is not None and _longest_fish(real) is not None


@lru_cache(maxsize=32)
def _longest_fish(real: RealSurvey) -> float | None:
    """Return the length of the longest fish but for the last 1%, which may be slips of the pen."""
    if isinstance(real, SurveySummary):
        lengths = np.array(real.lengths)
    else:
        lengths = np.concatenate([year.lengths for year in real.years])
    lengths = lengths[lengths > 0]
    return float(np.quantile(lengths, 0.99)) if len(lengths) else None


def unit_of_linf(real: RealSurvey, stated: str | None, linf: float) -> str | None:
    """Return the stock's unit of length, or None if the files state none and so share it."""
    longest = _longest_fish(real)
    if longest is None:
        if stated:
            raise OptionError("length_unit", f"is not needed, as {real.name} has no lengths.")
        return None

    def fits(length: float) -> bool:
        return _LEAST_LONGEST <= length / linf <= _GREATEST_LONGEST

    own_unit = real.length_unit
    if own_unit is None:
        if stated or fits(longest):
            return stated
        problem = (
            f"the longest fish in {real.name} are about {longest:.4g}, and linf is {linf:g}. If "
            'the units differ, put the file\'s in its heading, as in "length (cm)". If they are '
            "the same, give that unit here."
        )
        raise OptionError("length_unit", problem)

    in_each_unit = {
        unit: longest * MM_IN[own_unit] / MM_IN[unit] for unit in (own_unit, "mm", "cm")
    }
    if stated:
        if longest * MM_IN[own_unit] / MM_IN[stated] > _GREATEST_LONGEST * linf:
            problem = f"{real.name} has fish of {longest:.4g} {own_unit}, and linf is {linf:g}."
            raise OptionError("length_unit", f'cannot be "{stated}": {problem}')
        return stated
    fitting = [unit for unit, length in in_each_unit.items() if fits(length)]
    if len(fitting) != 1:
        problem = (
            f"is needed: the unit of linf. The longest fish in {real.name} are about "
            f"{longest:.4g} {own_unit}, and linf is {linf:g}. Check the species too."
        )
        raise OptionError("length_unit", problem)
    return fitting[0]


def length_factor(real: RealSurvey, stated_unit: str | None, linf: float) -> float:
    """Return what the lengths in a survey's files are multiplied by, to be in the unit of linf."""
    unit = unit_of_linf(real, stated_unit, linf)
    if unit is None or real.length_unit is None:
        return 1.0
    return MM_IN[real.length_unit] / MM_IN[unit]


def summary_of(
    real: RealSurvey, survey: SurveyOptions, life: mse.LifeHistory, fishery: mse.Fishery
) -> SurveySummary:
    """Return a real survey's summary for one stock, or refuse options that it cannot honour."""
    linf = life.need("linf")
    legal_size = survey.legal_size(life, fishery)
    if legal_size == 0 and survey.measures == "numbers":
        # The density of all fish is fitted through that of the small ones, so keep two groups.
        legal_size = attrs.evolve(survey, lc=None).legal_size(life, fishery)
    is_table = isinstance(real, SurveySummary) and not real.lengths
    # A table's means are of whatever the survey measures, and numbers give every fish one weight.
    exponent = 0.0 if is_table and survey.measures == "numbers" else life.weight_b
    summary = _summary_at(
        real,
        legal_size,
        exponent,
        survey.counts_per_cell,
        length_factor(real, survey.length_unit, linf),
        unit_of_linf(real, survey.length_unit, linf),
    )
    _refuse_idle_options(survey, summary, is_table)
    return summary


@lru_cache(maxsize=64)
def _summary_at(
    real: RealSurvey,
    legal_size: float,
    weight_exponent: float,
    counts_per_cell: float | None,
    factor: float,
    unit: str | None,
) -> SurveySummary:
    if isinstance(real, SurveyTallies):
        summary = summarise(real, legal_size / factor, weight_exponent, counts_per_cell)
        return summary.with_lengths_times(factor, unit)
    if not real.lengths:
        return attrs.evolve(real, legal_size=legal_size, weight_exponent=weight_exponent)
    # A shipped survey keeps the legal size at which it was summarised.
    summary = real.with_lengths_times(factor, unit)
    return attrs.evolve(summary, counts_per_cell=counts_per_cell or summary.counts_per_cell)


def _refuse_idle_options(survey: SurveyOptions, summary: SurveySummary, is_table: bool) -> None:
    name = summary.name
    is_weighed = not is_table and summary.counts_per_cell is None
    if survey.design == "as-surveyed" and not summary.knows_sampled:
        problem = f'"as-surveyed" needs the cells sampled in each stratum. Add them to {name}'
        raise OptionError("design", f'{problem}, in a column "sampled".')
    if survey.bootstrap and not summary.resamples:
        raise OptionError("bootstrap", f"needs the survey's samples, and {name} is only a table.")
    if survey.counts_per_cell and (is_table or is_weighed):
        raise OptionError("counts_per_cell", f"needs samples that count fish, which {name} lacks.")
    if survey.measures == "numbers" and is_weighed:
        raise OptionError("measures", f'cannot be "numbers", as {name} has only weights.')
    if survey.cost_per_cell is not None and summary.costs is not None:
        raise OptionError("cost_per_cell", "is in the file of strata already. Leave it out here.")


def is_at_other_size(summary: SurveySummary, measures: str, lc: float) -> bool:
    """Say whether an index starts at another length than a shipped survey was summarised at."""
    is_of_density = lc == 0 and measures == "numbers"
    return not (is_of_density or np.isclose(lc, summary.legal_size))


def real_estimate(summary: SurveySummary, measures: str, lc: float) -> RealEstimate | None:
    """Return the real survey's estimate that is nearest to what an index measures."""
    if lc == 0 and measures == "numbers" and summary.estimate("density"):
        return summary.estimate("density")
    if measures == "numbers" and summary.weight_exponent > 0:
        return summary.estimate("numbers")
    return summary.estimate("biomass")
