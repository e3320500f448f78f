"""Let the real surveys in a scenario's [monitoring] join its [data], for a study and for advice."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from mse.biology.fishery import Fishery
from mse.biology.life_history import LifeHistory
from mse.conditioning.observed_data import ObservedData
from mse.conditioning.surveyed_years import NO_DATA, SurveyedYears, with_survey
from mse.core.data import Data
from mse.core.findings import spans
from mse.core.strategy import Monitor
from mse.file_formats.questions import setting
from mse.scenario.cases import Case
from mse.simulation.continued_index import declared_index_monitors
from mse.simulation.data_sources import has_words_of, sample_sources
from mse.utils.errors import OptionError
from mse.utils.parsing import Table, as_table, join, within

# The options that say what a survey's index is of, with their defaults.
_DEFINING = dict.fromkeys(("samples", "strata", "reading", "species", "lc")) | {
    "measures": "biomass"
}


def surveys_with_samples(table: Table) -> dict[str, Table]:
    """Return the tables in a case's or a strategy's [monitoring] that name a survey's samples."""
    monitoring = as_table(table.get("monitoring"), "monitoring")
    return {
        name: options
        for name, options in monitoring.items()
        if isinstance(options, dict) and options.get("samples")
    }


def with_real_surveys(
    observed: ObservedData,
    tables: Mapping[str, Table],
    monitors: Sequence[Monitor],
    life: LifeHistory,
    fishery: Fishery,
    main_index: object,
) -> ObservedData:
    """Return the data with the real years of each monitor that has any.

    `tables` has those monitors' options, and `main_index` is any that [data] asks for.
    """
    data = observed.data
    names_in_files = _names_in(data)
    index_monitors = declared_index_monitors(monitors)
    surveys: dict[str, SurveyedYears] = {}
    notes = list(observed.notes)
    for monitor in monitors:
        name = monitor.name
        survey = _surveyed_years(monitor, tables[name], life, fishery) if name in tables else None
        if survey is None:
            continue
        if name in names_in_files:
            notes.append(
                f'The data files hold "{name}" already, so it is not taken from the samples of '
                f"monitoring.{name} as well."
            )
            continue
        _refuse_like_names(name, names_in_files)

        # A rule reads the main index, so that must be one which some monitoring continues.
        has_index = bool(np.isfinite(data.index).any())
        continuing_others = [other for other in index_monitors if other not in tables]
        is_main = not has_index or not (surveys or continuing_others)
        if main_index:
            is_main = main_index == name
        data = with_survey(data, name, survey, is_main)
        surveys[name] = survey
        notes += [*_notes_of(monitor.component), _note(name, survey, is_main)]
    if data is NO_DATA:
        raise OptionError(
            "data.files",
            "is empty, and no survey in [monitoring] has samples of your own with a column of "
            "years. Name a data file, or give the survey's samples their year.",
        )
    return attrs.evolve(observed, data=data, all_data=data, surveys=surveys, notes=tuple(notes))


def has_new_index(observed: ObservedData, own: ObservedData | None) -> bool:
    """Say whether files given for advice have a main index that the scenario's `own` files lack.

    It then stands for the survey's, whose samples in the scenario may be years older.
    """
    if not np.isfinite(observed.data.index).any():
        return False
    return own is None or observed.data.index_name not in _names_in(own.data)


def without_real_surveys(observed: ObservedData, names: Sequence[str]) -> ObservedData:
    """Return the data as they are, with a note that some surveys' samples are not used."""
    note = (
        f'The index is "{observed.data.index_name}", from the files given. To take it from the '
        f"samples of monitoring.{names[0]}, add {setting('data.main_index', names[0])}."
    )
    return attrs.evolve(observed, notes=(*observed.notes, note))


def _surveyed_years(
    monitor: Monitor, options: Table, life: LifeHistory, fishery: Fishery
) -> SurveyedYears | None:
    """Return what a monitor's own files observed, or None if they give no dated index."""
    component: Any = monitor.component
    if not hasattr(component, "real_observations"):
        return None
    place = f"monitoring.{monitor.name}"
    observations = within(place, lambda: component.real_observations(life, fishery))
    if not observations:
        return None
    has_lengths = any(seen.lengths is not None for seen in observations.values())
    if "lengths" not in component.provides:
        # A rule would otherwise follow lengths that are never brought up to date.
        observations = {
            year: attrs.evolve(seen, lengths=None) for year, seen in observations.items()
        }
    return SurveyedYears(
        observations=observations,
        measures=component.measures,
        lc=component.legal_size(life, fishery) if has_lengths else None,
        options=options,
        warnings=component.summary_for(life, fishery).warnings,
    )


def _notes_of(component: Any) -> tuple[str, ...]:
    """Return how a monitor's files were read."""
    return tuple(component.survey.notes)


def _names_in(data: Data) -> list[str]:
    """Return the names of the data's indices and sources of samples."""
    indices = [name for name, values, _ in data.all_indices() if np.isfinite(values).any()]
    return [*indices, *sample_sources(data)]


def _refuse_like_names(name: str, names_in_files: Sequence[str]) -> None:
    """Refuse a name that [data.sources] could not tell from another, which may be the same data."""
    for other in names_in_files:
        if has_words_of(other, name):
            raise OptionError(
                f"monitoring.{name}",
                f'adds its real years to the data, which hold "{other}" already. If those are one '
                "survey, take it out of the data files, or it would count twice. If not, give the "
                "monitoring another name.",
            )


def _note(name: str, survey: SurveyedYears, is_main: bool) -> str:
    what = survey.measures
    if survey.lc is not None:
        what += f" from length {survey.lc:g} up"
    if any(seen.lengths is not None for seen in survey.observations.values()):
        what += ", and its lengths"
    role = "the main index" if is_main else "a further index"
    years = spans(sorted(survey.observations))
    return f"monitoring.{name}: its samples of {years} give the data {role}, of {what}."


def continuing_surveys(case: Case, surveys: Mapping[str, SurveyedYears]) -> Case:
    """Return a case whose surveys all count the fish that the real years' index counts.

    So a legal size that is fitted, drawn or varied does not change what the index is of.
    """

    def continuing(table: Table, place: str) -> Table:
        monitoring = as_table(table.get("monitoring"), join(place, "monitoring"))
        for name, options in surveys_with_samples(table).items():
            if name not in surveys:
                continue
            _refuse_other_index(options, surveys[name], join(place, f"monitoring.{name}"))
            if surveys[name].lc is not None:
                monitoring[name] = options | {"lc": surveys[name].lc}
        return table | {"monitoring": monitoring}

    return attrs.evolve(
        case,
        shared=continuing(case.shared, ""),
        strategies={
            name: continuing(table, f"strategies.{name}") for name, table in case.strategies.items()
        },
    )


def _refuse_other_index(options: Table, survey: SurveyedYears, place: str) -> None:
    if _measures_no_fish(options) != _measures_no_fish(survey.options):
        raise OptionError(
            f"{place}.max_measured",
            "must be 0 throughout a study with [data], or nowhere in it, as the survey's real "
            "lengths are either in the fit or out of it. Run a study for each.",
        )
    for key, default in _DEFINING.items():
        if _stated(options, key, default) != _stated(survey.options, key, default):
            raise OptionError(
                f"{place}.{key}",
                "must be the same throughout a study with [data], as the survey's real years are "
                "one index in the fit. Run a study for each value.",
            )


def _stated(options: Table, key: str, default: object) -> object:
    """Return an option, or its default if it is absent or switched off."""
    value = options.get(key, False)
    return default if value is False else value


def _measures_no_fish(options: Table) -> bool:
    return _stated(options, "max_measured", None) == 0
