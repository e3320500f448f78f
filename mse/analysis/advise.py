"""Apply a scenario's strategy to a user's files."""

from collections.abc import Sequence

import attrs
import numpy as np

from mse.analysis.advice_checks import area_warnings, differences_from_scenario, ended_index
from mse.analysis.advice_result import AdviceResult, advice_by_fleet, refuse_unweighed
from mse.analysis.assess import guarded
from mse.analysis.reference_years import KINDS, settings_to_keep, with_reference_years
from mse.analysis.select_strategy import SelectedStrategy, select_strategy
from mse.conditioning.observed_data import ObservedData, read_observed
from mse.core.data import Advice, Data, Status
from mse.core.registry import Registry
from mse.core.strategy import Strategy
from mse.file_formats.table import Source
from mse.scenario.merging import Scenario
from mse.simulation.continued_data import effort_year, with_effort
from mse.utils.errors import (
    InputError,
    NoEstimateError,
    OptionError,
    located,
    restated,
    stop_if_computer_fault,
)
from mse.utils.formatting import counted
from mse.utils.parsing import as_table
from mse.utils.terminal import tell, warn
from mse.utils.warnings import WarningText


def advise_on_files(
    scenario: Scenario,
    files: Sequence[Source],
    strategy: str | None,
    first_managed_year: int | None,
    registry: Registry,
) -> AdviceResult:
    """Return a strategy's next advice from files or DataFrames, or else the scenario's own."""
    selected = select_strategy(scenario, registry, strategy)
    with located(scenario.source):
        table = as_table(scenario.table.get("data"), "data")
        if not (files or table.get("files")):
            raise InputError("names no data. Give your CSV or xlsx files after the scenario.")
    observed = read_observed(table, selected.stock, files or None, selected.fishery.fleets)
    if observed.biology:
        selected = select_strategy(scenario, registry, strategy, observed.biology)
    refuse_unweighed(observed.data, selected.fishery)
    notes = [*observed.notes, *selected.notes]
    warnings = [*observed.warnings, *selected.warnings]
    warnings = [*differences_from_scenario(table, selected, observed, bool(files)), *warnings]
    for note in notes:
        tell(note)
    data = _dated(observed.data, selected.strategy, first_managed_year, warnings)
    uses_index = "index" in getattr(selected.strategy.rule, "needs", ())
    ended = ended_index(data) if uses_index else []
    if "areas" in getattr(selected.strategy.rule, "needs", ()):
        warnings += area_warnings(data, getattr(selected.strategy.rule, "window", 1))
    try:
        data, status, advice = guarded(lambda: _decide(observed, data, selected, warnings))
    except (InputError, NoEstimateError) as error:
        stop_if_computer_fault(error)
        warn(warnings)
        message = " ".join([f'"{selected.name}" gives no advice. {error}', *ended])
        raise restated(error, message) from None
    warnings = [*ended, *warnings, *selected.strategy.warnings()]
    has_effort = _holds(observed.data, "effort")
    unit_year = effort_year(data)
    if advice.effort is not None and not has_effort:
        text = (
            f"The files hold no effort, so it is taken as 1 in {unit_year}, and as unknown "
            "before. A rule that averages past effort had only that year."
        )
        warnings.append(WarningText(text, "no-effort"))
    warnings += _past_advice_warnings(data, advice, selected.strategy)
    interval = _interval(selected.strategy)
    kept = settings_to_keep(data, selected.strategy)
    with located(scenario.source):
        fleets = advice_by_fleet(advice, data, selected.fishery, warnings)
    length = observed.length_unit or "(in the unit of linf)"
    return AdviceResult(
        fleets=fleets,
        in_numbers=tuple(
            fleet.name for fleet in selected.fishery.fleets if fleet.catch_in == "numbers"
        ),
        strategy=selected.name,
        parts=selected.parts,
        data=data,
        status=status,
        advice=advice,
        interval=interval - (data.advice_year - data.first_managed_year) % interval,
        units={
            "catch": table.get("catch_unit")
            or observed.catch_unit
            or "(in the unit of the files' catches)",
            "effort": "(in the unit of the files' effort)"
            if has_effort
            else f"times that of {unit_year}",
            "min_length": length,
            "max_length": length,
        },
        notes=tuple(notes),
        next_time=f"--first-managed-year {data.first_managed_year} {kept}".strip(),
        warnings=tuple(dict.fromkeys((*warnings, *status.warnings))),
    )


def _interval(strategy: Strategy) -> int:
    """Return the years for which an advice stands. A rule may have a rhythm of its own."""
    return max(strategy.management.interval, getattr(strategy.rule, "interval", 1))


def _dated(data: Data, strategy: Strategy, first_year: int | None, warnings: list[str]) -> Data:
    """Return the data with the year of the advice: the first that is neither past nor advised."""
    last = int(data.years[-1])
    lag = strategy.management.lag
    year = max([last + 1 + lag, *((advice.year or 0) + 1 for advice in data.advice)])
    if year > last + 1 + lag:
        text = (
            f"The files hold advice for {year - 1}, so this is for {year}, from data that end in "
            f"{last}. To test the strategy with that delay, set management.lag = {year - last - 1}."
        )
        warnings.append(WarningText(text, "advice-ahead-of-data"))
    first = year if first_year is None else first_year
    if not data.years[0] + (year - last) <= first <= year:
        span = f"{data.years[0] + (year - last)} to {year}, the year of this advice"
        raise OptionError("--first-managed-year", f"must be from {span}, not {first}.")
    if (year - first) % strategy.management.interval:
        text = (
            f"No advice is due for {year}: the strategy was tested with advice every "
            f"{strategy.management.interval} years, and began in {first}."
        )
        warnings.append(WarningText(text, "advice-not-due"))
    return attrs.evolve(data, advice_year=year, first_managed_year=first)


def _with_biology(data: Data, selected: SelectedStrategy, warnings: list[str]) -> Data:
    """Return the data with the life history that the strategy assumes."""
    strategy = selected.strategy
    in_file = data.life_history.lc
    life = strategy.life_history
    if in_file and selected.lc_from != "assumed":
        life = life.changed({"lc": in_file})
    elif in_file and life.lc and data.mean_lengths and not np.isclose(in_file, life.lc):
        raise InputError(
            f"It assumes an lc of {life.lc:g}, but the file's mean lengths are of fish from "
            f"{in_file:g} up. Add --set assumed.lc={in_file:g}.",
            settings=["assumed.lc"],
        )
    elif life.lc and selected.lc_from == "maturity":
        parts = (strategy.estimator, None if _rule_estimates_lc(data, selected) else strategy.rule)
        if any("lengths" in getattr(part, "needs", ()) for part in parts):
            text = (
                f"The scenario gives no gear, so a method that needs lc takes it from maturity, "
                f"as {life.lc:g}. If your fishery's differs, give fishery.selectivity.lc."
            )
            warnings.append(WarningText(text, "lc-from-maturity"))
    return attrs.evolve(data, life_history=life, min_length=selected.min_length)


def _rule_estimates_lc(data: Data, selected: SelectedStrategy) -> bool:
    """Say whether the rule takes lc from the samples in these files, as nothing states it."""
    unstated = selected.lc_from == "maturity" and not data.life_history.lc
    return unstated and bool(data.lengths) and hasattr(selected.strategy.rule, "estimates_lc")


def _holds(data: Data, kind: str) -> bool:
    if kind == "lengths":
        return bool(data.lengths or data.mean_lengths)
    if kind == "areas":
        return bool(data.areas)
    return bool(np.isfinite(getattr(data, kind)).any())


def _refuse_unmet_needs(data: Data, selected: SelectedStrategy) -> None:
    strategy = selected.strategy
    life = attrs.asdict(data.life_history, recurse=False)
    for part in strategy.parts:
        key = "estimator" if part is strategy.estimator else "rule"
        use = selected.parts[key]
        needs = getattr(part, "needs", ())
        held = {kind: _holds(data, kind) for kind in (*KINDS, "areas")}
        if key == "estimator":
            held["index"] |= held["catch"] and held["effort"]
        else:
            held["effort"] = True
        if "areas" in needs and not held["areas"]:
            raise InputError(
                f'"{use}" needs an index of closed and open areas, and the files have none. Add '
                "areas.csv, which mse survey writes if its strata say which are closed; or a table "
                "with the columns year, area, closed and density, and a row for each year and area."
            )
        lacking = [need for need in needs if not held.get(need, True)]
        if lacking:
            raise InputError(
                f'"{use}" needs {" and ".join(lacking)}, and none was found in the files. '
                "Add a file that has it, or choose another strategy."
            )
        lacking = [need for need in needs if life.get(need, 0) is None]
        if lacking:
            cure = f"Give each in [stock] or [assumed], as in --set assumed.{lacking[0]}=VALUE."
            raise InputError(f'"{use}" needs {", ".join(lacking)}. {cure}')
        lacking = [need for need in needs if need not in held and need not in life]
        if lacking and strategy.estimator is None:
            raise InputError(f'"{use}" needs {lacking[0]}. Give the strategy an estimator of it.')


def _decide(
    observed: ObservedData, data: Data, selected: SelectedStrategy, warnings: list[str]
) -> tuple[Data, Status, Advice]:
    strategy = selected.strategy
    own_lc = _rule_estimates_lc(data, selected)
    data = _with_biology(data, selected, warnings)
    warnings += observed.length_warnings(data)
    _refuse_unmet_needs(data, selected)
    data = _with_past_statuses(with_effort(data), strategy)
    status = strategy.status(data)
    if status.year is not None and status.year < data.years[-1]:
        text = f"The status is of {status.year}, though the data run to {data.years[-1]}."
        warnings.append(WarningText(text, "old-status"))
    if own_lc:
        data = attrs.evolve(data, life_history=data.life_history.changed({"lc": None}))
    until = observed.options.reference_until
    data = with_reference_years(
        data, strategy, until, lambda dated: strategy.advise(dated, status), warnings
    )
    return data, status, strategy.advise(data, status)


def _with_past_statuses(data: Data, strategy: Strategy) -> Data:
    """Repeat the assessments that the loop would have made by now, as a rule may look back."""
    if strategy.estimator is None:
        return data
    first = data.first_managed_year
    management = strategy.management
    delay = data.advice_year - int(data.years[-1])
    earlier = range(first - management.assess_history, first)
    statuses: tuple[Status, ...] = ()
    for year in (*earlier, *range(first, data.advice_year, management.interval)):
        if year - delay >= data.years[0]:
            then = attrs.evolve(data.until(year - delay), advice_year=year, statuses=statuses)
            try:
                statuses += (strategy.status(then),)
            except (InputError, NoEstimateError) as error:
                stop_if_computer_fault(error)
    return attrs.evolve(data, statuses=statuses)


def _past_advice_warnings(data: Data, advice: Advice, strategy: Strategy) -> list[str]:
    """Warn where the loop would have known the last advice, and the files do not give it."""
    kind = "effort" if advice.catch is None else "catch"
    if getattr(advice, kind) is None:
        return []
    years = [past.year or 0 for past in data.advice if getattr(past, kind) is not None]
    age = data.advice_year - max(years, default=data.first_managed_year)
    if years and age > _interval(strategy):
        text = (
            f"The last advice in the files is for {max(years)}, {counted(age, 'year')} before this "
            "one. Limits on change, and a rule that builds on its last advice, start from it."
        )
        return [WarningText(text, "old-advice")]
    if not years and age:
        text = (
            f"The files hold no past advice on {kind}. Limits on change, and a rule that builds on "
            f"its last advice, start from the reported {kind} instead."
        )
        return [WarningText(text, "no-past-advice")]
    return []
