"""Turn a study's form into a scenario, and save it."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path

import attrs

from mse.api.scenario_writer import scenario_text
from mse.app.work.fields import FormError, beside_its_field, read_fields
from mse.app.work.folder import inside, numbered
from mse.app.work.study_form import Start, StudyForm, metric_infos
from mse.core.registry import Registry
from mse.execution.resource_estimate import Cost, estimate_cost
from mse.execution.workers import worker_count
from mse.scenario.merging import from_leaves, leaves, nested
from mse.scenario.objectives import Limit, check_objective
from mse.scenario.pipeline import prepare
from mse.scenario.validation import check_study
from mse.utils.atomic_files import create
from mse.utils.errors import InputError, OptionError
from mse.utils.files import read_bytes
from mse.utils.parsing import Table

_FROM_THE_FORM = ("strategies", "monitoring", "alternatives", "objectives", "operating_model")


@attrs.frozen
class CheckedScenario:
    """A checked scenario, and its text."""

    question: str
    table: Table
    text: str
    warnings: tuple[str, ...]


def plan_of(
    start: Start, form: StudyForm, values: Mapping[str, str], registry: Registry
) -> CheckedScenario:
    """Return the scenario that the form describes, or raise its mistakes."""
    groups = (form.strategies, form.monitoring, form.alternatives)
    ticked = [each for group in groups for each in group if each.tick.is_ticked(values)]
    fields = [*form.header, *form.varied, *form.model, *form.objectives]
    fields += [field for each in ticked for field in each.fields]
    settings = {key: value for each in ticked for key, value in each.fixed.items()}
    settings |= read_fields(fields, values)
    if not any(each in ticked for each in form.strategies):
        raise FormError({form.strategies[0].tick.key: "Tick at least one to test."})
    if form.limits:
        managed = range(start.first_year, start.first_year + settings["years"])
        recovery = settings.pop("objectives.recovery")
        if recovery >= len(managed):
            problem = f"must be fewer than the {len(managed)} years under management."
            raise FormError({form.objectives[-1].key: f"Years to recover: {problem}"})
        settings["objectives.limits"] = _limits(form, values, managed[recovery:], registry)
    kept = {key: each for key, each in start.table.items() if key not in _FROM_THE_FORM}
    table = from_leaves([*leaves(kept), *leaves(nested(settings))])
    try:
        warnings = check_study(study := prepare(table, registry.plugins))
    except InputError as error:
        raise beside_its_field(error, [*fields, *(each.tick for each in ticked)]) from None
    # With these in its text, a study of changed files is never taken for an earlier one.
    files = study.observed.options.files if study.observed else ()
    digests = [hashlib.sha256(read_bytes(Path(each))).hexdigest()[:12] for each in files]
    comments = {
        "": "Written by mse app. For the options of any component here: mse list NAME",
        "data.files": f"SHA-256 {', '.join(digests)}",
    }
    return CheckedScenario(start.question, table, scenario_text(table, comments), tuple(warnings))


def _limits(
    form: StudyForm, values: Mapping[str, str], years: range, registry: Registry
) -> list[str]:
    metrics, limits = metric_infos(registry), []
    for menu, value in form.limits:
        if name := menu.text(values):
            side = "<=" if metrics[name].better == "lower" else ">="
            limits.append(f"{name} {side} {value.text(values)} in {years[0]}:{years[-1]}")
            try:
                limit = Limit.parse(limits[-1], "")
            except OptionError:
                raise FormError({value.key: "Give a number, such as 0.05 or 5%."}) from None
            try:
                check_objective(limit, "", metrics, years)
            except OptionError as error:
                raise FormError({value.key: error.problem}) from None
        elif value.text(values):
            raise FormError({menu.key: f"{menu.label}: choose what it limits, or clear its value."})
    return limits


def cost_of(plan: CheckedScenario, registry: Registry) -> Cost:
    """Return what a plan would take, as `mse check` estimates it."""
    return estimate_cost(prepare(plan.table, registry.plugins), worker_count(None))


def save(plan: CheckedScenario) -> str:
    """Write the scenario under a new name, unless it is saved already. Return that name."""
    content = plan.text.encode(errors="replace")
    for name in numbered(plan.question):
        path = inside(Path(f"{name}.toml"))
        if not (os.path.lexists(path) or os.path.lexists(Path("runs", name))):
            create(path, content)
        if path.is_file() and read_bytes(path) == content:
            break
    return name
