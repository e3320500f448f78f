"""Reasons to doubt real advice: areas, changed units, an ended index, an uncertain status."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from mse.analysis.advice_result import AdviceResult
from mse.analysis.assess import guarded
from mse.analysis.exceptional import Circumstances
from mse.analysis.select_strategy import SelectedStrategy, select_strategy
from mse.analysis.sensitivity import Unsettled, unsettled_of, warnings_with
from mse.conditioning.observed_data import ObservedData, read_observed
from mse.core.data import Data, Status
from mse.core.registry import Registry
from mse.data_files.contents import list_years
from mse.file_formats.questions import setting
from mse.scenario.merging import Scenario
from mse.utils.arrays import Floats
from mse.utils.errors import InputError, NoEstimateError
from mse.utils.parsing import Table

_HIGHEST_CV = 0.5


def area_warnings(data: Data, window: int) -> Iterator[str]:
    """Yield doubts about the areas' indices in the latest years, which the rule averages."""
    if not data.areas:
        return
    if not any(each.closed[-1] for each in data.areas.values()):
        yield f"No area is closed in {data.years[-1]}, so none stands for the unfished stock."
    seen = np.isfinite([each.index[-window:] for each in data.areas.values()])
    if len(uneven := data.years[-window:][seen.any(axis=0) & ~seen.all(axis=0)]):
        yield (
            f"Not every area has an index in {list_years(uneven)}, so the ratio may compare "
            "different years."
        )
    for (name, area), known in zip(data.areas.items(), seen, strict=True):
        index, cvs = area.index[-window:][known], area.index_cv[-window:][known]
        if len(set(area.closed[-window:][known])) > 1:
            yield f'"{name}" was closed in only some of the years that are averaged.'
        if not known.any():
            continue
        if not index.any():
            yield f'No fish were seen in "{name}". Check that it was sampled well enough.'
        elif (cv := np.nansum((index * cvs) ** 2) ** 0.5 / index.sum()) > _HIGHEST_CV:
            yield f'Density in "{name}" has a CV of {cv:.2g}, so the advice may be due to chance.'


def changed_units(table: Table, selected: SelectedStrategy, new: ObservedData) -> list[str]:
    """Return a warning for each unit that differs from that of the [data] table's own files.

    It is no refusal, as the user may have given the scenario's numbers in the new unit.
    """
    try:
        own = read_observed(table, selected.stock, None, selected.fishery.fleets)
    except InputError:  # there are none, or they are gone: advice does not need them
        return []
    warnings = []
    if own.length_unit and new.length_unit not in (None, own.length_unit):
        warnings.append(
            f'These lengths are in "{new.length_unit}", but those of the scenario\'s own files are '
            f'in "{own.length_unit}". Unless you changed its life history to match, the advice is '
            f"wrong: add {setting('data.length_unit', own.length_unit)} to convert them."
        )
    if own.catch_unit and new.catch_unit not in (None, own.catch_unit):
        warnings.append(
            f"These catches are in {new.catch_unit}, but those of the scenario's own files are in "
            f"{own.catch_unit}. Any catch that the strategy states is taken to be in "
            f"{new.catch_unit}."
        )
    return warnings


RECENT_YEARS = 3


def ended_index(data: Data) -> list[str]:
    """Return a warning if the main index has ended while another goes on, and else nothing."""

    def last_year(index: Floats) -> int:
        return int(data.years[np.isfinite(index)].max(initial=data.years[0]))

    recent = int(data.years[-1]) - RECENT_YEARS + 1
    running = {name: each for name, each in data.other_indices.items() if last_year(each) >= recent}
    if last_year(data.index) >= recent or not running:
        return []
    name = max(running, key=lambda each: last_year(running[each]))
    cure = setting("data.main_index", name)
    return [
        f'The main index, "{data.index_name}", ended in {last_year(data.index)}, but "{name}" runs '
        f"to {last_year(running[name])}. Add {cure} to use that one."
    ]


@attrs.frozen(eq=False, kw_only=True, repr=False)
class QualifiedAdvice(AdviceResult):
    """Advice, with any reasons to doubt it. `mse.Advised` describes the fields."""

    unsettled: tuple[Unsettled, ...] = ()
    against: Circumstances | None = None
    folder: Path | None = None

    def __repr__(self) -> str:
        checked = [str(self.against)] if self.against else []
        return "\n".join([*(each.warning for each in self.unsettled), *self.sentences(), *checked])

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `mse advise --json` prints it.

        Returns
        -------
        dict
            What is unsettled, the advice with its units and steps, the status, the warnings and
            the notes.
        """
        doubts = {
            "unsettled": [each.to_dict() for each in self.unsettled],
            "against": self.against and self.against.to_dict(),
        }
        return doubts | super().to_dict()


def qualified(advised: AdviceResult, scenario: Scenario, registry: Registry) -> QualifiedAdvice:
    """Return the advice, and what the rule would advise from each alternative to its status."""
    found = QualifiedAdvice(**attrs.asdict(advised, recurse=False))
    if not advised.status.unsettled:
        return found
    strategy, data = select_strategy(scenario, registry, advised.strategy).strategy, advised.data

    def values_of(status: Status) -> dict[str, float]:
        values = {}
        with suppress(InputError, NoEstimateError):
            advice = advised.advice if status is advised.status else strategy.advise(data, status)
            for name in ("catch", "effort", "min_length"):
                if (value := getattr(advice, name)) is not None:
                    values[f"advised_{name}"] = value
        return values | status.values()

    unsettled = guarded(
        lambda: unsettled_of(strategy.estimator, data, [advised.status], values_of=values_of)
    )
    warnings = warnings_with(unsettled, advised.warnings)
    return attrs.evolve(found, unsettled=tuple(unsettled), warnings=warnings)
