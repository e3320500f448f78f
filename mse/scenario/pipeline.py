"""x"""

from collections.abc import Iterable, Mapping
from typing import Any

from mse.core.registry import Registry, gather
from mse.scenario.reader import ScenarioSource, read_scenario
from mse.scenario.study import Study
from mse.utils.terminal import tell, warn


def prepare(
    scenario: ScenarioSource,
    plugins: Iterable[object] = (),
    settings: Mapping[str, Any] | None = None,
    **header: int | None,
) -> Study:
    """Return the study of a scenario, with the settings and any header keys that are given."""
    registry = Registry(gather(plugins))
    given = {key: value for key, value in header.items() if value is not None}
    return Study(read_scenario(scenario, registry, {**(settings or {}), **given}), registry)


def checked(study: Study) -> list[str]:
    """Say how any data were read, refuse any mistake, and show and return the warnings."""
    for note in study.observed.notes if study.observed else ():
        tell(note)
    warnings = study.check()
    warn(warnings)
    return warnings
