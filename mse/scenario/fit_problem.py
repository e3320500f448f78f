"""From a case of a scenario to the problem of fitting its history, with default priors on gear."""

import json

from mse.conditioning.observed_data import ObservedData
from mse.history_fit.model import first_model
from mse.history_fit.problem import HistoryProblem
from mse.scenario.distributions import medians
from mse.scenario.study import Study, in_case
from mse.scenario.templates import Instances, SystemTemplate
from mse.simulation.data_sources import refuse_idle_sources, source_of
from mse.simulation.model_support import supported
from mse.utils.errors import OptionError, located
from mse.utils.parsing import Table

_OF_A_FLEET = ("selectivity", "min_length", "max_length", "release_mortality")


def is_fitted(study: Study, case: int) -> bool:
    """Say whether a case's history is fitted.

    With a model that cannot take one, or with a closed area in it, it is resampled.
    """
    template = study.cases[case].system
    if template.is_assessed:
        return False
    model = template.model.make(medians(template.distributions))
    space = template.space(medians(template.distributions))
    has_closure = space is not None and space.has_past_closure
    return study.observed is not None and "past" in supported(model) and not has_closure


def is_resampled(study: Study, case: int) -> bool:
    """Say whether a case has data, and a history that is neither fitted nor an assessment's."""
    is_given = study.observed is None or study.cases[case].system.is_assessed
    return not (is_given or is_fitted(study, case))


def problem_of(study: Study, case: int) -> HistoryProblem:
    """Return what is to be fitted for a case."""
    assert study.observed is not None
    template, data = study.cases[case].system, study.observed.data
    with located(study.scenario.source), in_case(study.cases[case].labels):
        system = template.make(medians(template.distributions), Instances())
        refuse_idle_sources(data, system.sources, system.fishery)
        for change in system.stock.changes:
            is_past = change.acts_before(system.first_managed_year)
            if (change.of == "linf" and is_past) or change.acts_before(system.first_year):
                problem = (
                    "cannot be fitted. A change must start within the data, and one in linf "
                    "after them."
                )
                raise OptionError(f"changes.{change.name}", problem)
    own = {name: each.options for name, each in template.fishery.fleets.items()}
    return HistoryProblem(
        system=system,
        observed=study.observed,
        priors=template.distributions,
        owners={
            (fleet.name, key): f"fleets.{fleet.name}"
            if key in own.get(fleet.name, ())
            else "fishery"
            for fleet in system.fishery.each
            for key in _OF_A_FLEET
        },
        sources=system.sources,
        exponents=_exponents(study, case),
        weight_unit=template.weight_unit,
        seed=study.header.seed,
    )


def _exponents(study: Study, case: int) -> dict[str, float]:
    """Return each real index's hyperstability, from the monitoring that continues it."""
    assert study.observed is not None
    data, shared, found = study.observed.data, study.cases[case].shared, dict[str, float]()
    for template in shared.monitors:
        monitor = template.make(medians(shared.distributions), Instances())
        if "index" in getattr(monitor.component, "provides", ()):
            name = monitor.name if monitor.name in data.other_indices else data.index_name
            found.setdefault(name, float(getattr(monitor.component, "hyperstability", 1)))
    return {name: each for name, each in found.items() if each != 1}


def fit_identity(study: Study, case: int) -> str:
    """Return a text that is the same for the cases which share a fit."""
    return json.dumps([study.cases[case].system.history_identity, _exponents(study, case)])


def fitted_cases(study: Study) -> dict[str, int]:
    """Return the first case of each distinct fit, by its identity."""
    found: dict[str, int] = {}
    for case in range(len(study.cases) if study.observed else 0):
        if is_fitted(study, case):
            found.setdefault(fit_identity(study, case), case)
    return found


def check_fits(study: Study) -> None:
    """Refuse a history that cannot be fitted as it is described."""
    for case in fitted_cases(study).values():
        problem = problem_of(study, case)
        with located(study.scenario.source), in_case(study.cases[case].labels):
            first_model(problem)


def with_gear_priors(
    table: Table, template: SystemTemplate, observed: ObservedData
) -> Table | None:
    """Return a system's tables with wide priors on any such gear, or None if there is none."""
    samples = {
        e.source
        for each in (observed.data.lengths, observed.data.ages)
        for e in each
        if e.from_catch
    }
    if not samples:
        return None
    system = template.make(medians(template.distributions), Instances())
    if "past" not in supported(system.model):
        return None
    linf, sources = (
        system.stock.life.need("linf"),
        [source_of(e, system.sources, system.fishery)[1] for e in samples],
    )
    sampled = {each.fleet or "" for each in sources if not each.selectivity}
    prior = {
        "selectivity": {
            "sl50": {"uniform": [0.1 * linf, 0.9 * linf]},
            "width": {"lognormal": [0.1 * linf, 0.7], "bounds": [0.01 * linf, 0.5 * linf]},
        }
    }
    unknown = [
        each.name
        for each in system.fishery.each
        if each.name in sampled and not (each.selectivity or each.selects_by_age or each.min_length)
    ]
    if unknown == [""]:
        return table | {"fishery": table["fishery"] | prior}
    return (
        table | {"fleets": table["fleets"] | {e: table["fleets"][e] | prior for e in unknown}}
        if unknown
        else None
    )
