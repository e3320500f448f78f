"""The figures and tables that components add to a report."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

from mse.core.data import Exhibit
from mse.core.registry import describe_error, is_built_in
from mse.plotting.page import Section
from mse.plotting.style import styled
from mse.study.study_results import StudyResults
from mse.utils.errors import stop_if_computer_fault
from mse.utils.terminal import warn
from mse.utils.warnings import WarningText


def plugin_section(results: StudyResults) -> Section:
    """Return the section of a study's report that holds its components' own exhibits."""
    exhibits, warnings = plugin_exhibits(results)
    warn(warnings)
    return Section("The methods in detail", exhibits=exhibits, warnings=warnings)


def plugin_exhibits(results: StudyResults) -> tuple[list[Exhibit], list[str]]:
    """Call `study_exhibits` once for each class that has it. Return the exhibits and warnings."""
    exhibits: list[Exhibit] = []
    warnings: list[str] = []
    for component, strategies in _components(results):
        if hasattr(component, "study_exhibits"):
            make = partial(component.study_exhibits, results, strategies)
            exhibits += checked_exhibits(
                type(component).__name__, make, warnings, is_built_in(component)
            )
    return exhibits, warnings


def _components(results: StudyResults) -> list[tuple[Any, tuple[str, ...]]]:
    """Return the first component of each class, and the strategies that use that class."""
    if results.study is None:
        return []
    first: dict[type, Any] = {}
    users: dict[type, set[str]] = defaultdict(set)
    for case in range(len(results.cases)):
        for trial in results.study.typical(case):
            monitoring = (monitor.component for monitor in trial.strategy.monitors)
            for component in (trial.system.model, *monitoring, *trial.strategy.parts):
                first.setdefault(type(component), component)
                users[type(component)].add(trial.name)
    return [
        (component, tuple(name for name in results.strategies if name in users[kind]))
        for kind, component in first.items()
    ]


@styled()
def checked_exhibits(
    name: str, make: Callable[[], object], warnings: list[str], trusted: bool = False
) -> list[Exhibit]:
    """Return a component's exhibits. An error in them becomes a warning, so the page survives.

    Each figure is drawn once as a trial, unless the component is `trusted`.
    """
    try:
        exhibits = make()
        if not isinstance(exhibits, list) or not all(
            isinstance(item, Exhibit) for item in exhibits
        ):
            raise TypeError("they must come as a list of mse.Exhibit.")
        for exhibit in exhibits:
            if exhibit.figure is not None and not trusted:
                exhibit.figure.draw_without_rendering()  # many faults show only when it is drawn
    except (Exception, SystemExit) as error:
        stop_if_computer_fault(error)
        text = f"The figures of {name} are left out: {describe_error(error)}"
        warnings.append(WarningText(text, "figures-left-out", "remark"))
        return []
    return exhibits
