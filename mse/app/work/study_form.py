"""A study's form: the scenario that `mse new` would write, opened up for choices."""

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from mse.api.catalogue import declared
from mse.api.new_scenario import starter_for
from mse.app.work.data import FileReading
from mse.app.work.fields import Field, gist_of, option_fields, shown, tick_box, typed, within_place
from mse.app.work.folder import Choices, inside
from mse.app.work.stock import StockChoices
from mse.conditioning.observed_data import DataOptions
from mse.core.metric import MetricInfo
from mse.core.registry import Registry, metrics_of
from mse.scenario.merging import DEFAULT_MODEL, leaves, quoted
from mse.scenario.objectives import Objectives
from mse.scenario.pipeline import prepare
from mse.scenario.reader import read_toml
from mse.scenario.study import Header
from mse.utils.errors import InputError, OptionError
from mse.utils.formatting import key_titles
from mse.utils.parsing import Table

QUESTION = Field(
    "question",
    "Question",
    choices=(
        ("rules", "Which rule gives the most catch at an acceptable risk?"),
        ("survey", "How precise must the survey be?"),
        ("estimators", "Which estimator can be trusted for this stock?"),
    ),
    first="rules",
)
LIMITS = 3
_HEADINGS = {"years": "Years under management"}
_FIT_OPTIONS = ("draws", "index_cv", "catch_cv", "effective_size")
_PLACEHOLDERS = {
    "fishery.history.depletion": "today's biomass is taken to be 0.2 to 0.6 of the unfished",
    "stock.steepness": "steepness is taken to be 0.6 to 0.9",
    "fishery.selectivity": "the gear is taken to catch mature fish",
}


@attrs.frozen(eq=False)
class Start:
    """The scenario to start from, the `spare` strategies on offer, and what it had to assume."""

    question: str
    table: Table
    spare: Table
    objectives: Objectives
    first_year: int
    assumptions: tuple[str, ...] = ()


@attrs.frozen
class Entry:
    """Something that can be ticked, with its options. `fixed` has its settings that have none."""

    tick: Field
    options: tuple[Field, ...] = ()
    estimator: Field | None = None
    estimator_options: tuple[Field, ...] = ()
    fixed: Table = attrs.Factory(dict)

    @property
    def fields(self) -> tuple[Field, ...]:
        """All but the tick box."""
        return (*self.options, *filter(None, [self.estimator]), *self.estimator_options)


@attrs.frozen(eq=False, kw_only=True)
class StudyForm:
    """Each of `limits` is a metric and its value."""

    strategies: tuple[Entry, ...]
    monitoring: tuple[Entry, ...]
    alternatives: tuple[Entry, ...]
    varied: tuple[Field, ...]
    limits: tuple[tuple[Field, Field], ...]
    objectives: tuple[Field, ...]
    header: tuple[Field, ...]
    model: tuple[Field, ...]


def start_of(
    choices: Choices,
    given: tuple[FileReading, StockChoices] | None,
    registry: Registry,
    stamp: object = None,
) -> Start:
    """Return where the chosen question starts: the imported scenario, or else the stock's.

    `stamp` changes when the imported scenario is edited, so that it is read again.
    """
    question, assumed = QUESTION.text(choices.values), list[str]()
    if given is None:
        if question != "rules":
            raise InputError(
                "An imported assessment starts a study of rules. Choose that question."
            )
        table = rules = read_toml(inside(Path(choices.imported)), choices.imported)
    else:
        reading, stock = given
        if lacking := [e for e in ("linf", "k", "m", "l50") if getattr(stock.life, e) is None]:
            raise InputError(f"A study needs {', '.join(lacking)}. See the Stock screen.")
        files = [Path(each) for each in reading.files]
        starter = starter_for(Path(), question, stock.to_study, files)
        table = tomllib.loads(starter.text)
        rules = tomllib.loads(starter_for(Path(), "rules", stock.to_study, files).text)
        assumed = [_PLACEHOLDERS[each] for each in starter.placeholders]
        if files and not starter.is_fitted:
            assumed.append("the history is not fitted to your files, which hold no catches")
    if question == "survey":  # a rule that was tested on lengths needs them here too
        others = {k: v for k, v in rules.get("monitoring", {}).items() if v["use"] != "index"}
        table["monitoring"] |= others
    table.setdefault("years", Header().years)
    first_year = prepare(table, registry.plugins).typical(0)[0].system.first_managed_year
    spare = rules.get("strategies", {}) if question != "estimators" else {}
    return Start(question, table, spare, Objectives.of(rules), first_year, tuple(assumed))


def form_of(start: Start, values: Mapping[str, str], registry: Registry) -> StudyForm:
    """Return the form, which offers every component that is installed."""
    table, lead = start.table, f"{start.question}."
    values = within_place(dict(values), start.question)
    varied = {key: e for key, e in table.get("vary", {}).items() if isinstance(e, list)}
    header = [
        attrs.evolve(each, label=_HEADINGS.get(each.label, each.label.capitalize()))
        for each in option_fields(Header, "", table)
    ]
    has_rules = start.question != "estimators"
    form = StudyForm(
        strategies=tuple(_strategies(start, values, registry)),
        monitoring=tuple(_monitoring(start, registry)),
        alternatives=tuple(
            Entry(
                tick_box(f"alternatives.{quoted(name)}", name, True, _in_words(each)),
                fixed={f"alternatives.{quoted(name)}": each},
            )
            for name, each in table.get("alternatives", {}).items()
        ),
        varied=tuple(
            Field(
                f"vary.{quoted(key)}",
                f"{title}: the values to compare",
                "Numbers, with a comma and a space between them.",
                shown(levels),
                preset=levels,
                read=typed(tuple[float, ...]),
            )
            for (key, levels), title in zip(varied.items(), key_titles(varied), strict=True)
        ),
        limits=tuple(_limits(start, registry)) if has_rules else (),
        objectives=tuple(_objectives(start, registry)) if has_rules else (),
        header=tuple(header),
        model=tuple(_model(start, values, registry)),
    )
    keyed: StudyForm = _keyed(form, lead)
    return keyed


def _keyed(value: Any, lead: str) -> Any:
    """Put the question before every key, so that each question keeps what was typed for it."""
    if isinstance(value, Field):
        return attrs.evolve(value, key=lead + value.key)
    if isinstance(value, StudyForm | Entry):
        parts = attrs.asdict(value, recurse=False).items()
        return attrs.evolve(value, **{name: _keyed(each, lead) for name, each in parts})
    return tuple(_keyed(each, lead) for each in value) if isinstance(value, tuple) else value


def _beyond_the_form(what: str) -> InputError:
    return InputError(f"This form cannot show the scenario's {what}. Run its file with mse run.")


def _in_words(alternative: Table) -> str:
    changes = [f"{'.'.join(k)} = {shown(v)}" for k, v in leaves(alternative) if k != ("must_pass",)]
    must = " The limits must be met here too." * bool(alternative.get("must_pass"))
    return f"{'; '.join(changes[:4])}{', and more' * (len(changes) > 4)}.{must}"


def _part(value: Any) -> Table:
    if isinstance(value, list):
        raise _beyond_the_form("list of rules")
    return {"use": value} if isinstance(value, str) else dict(value or {})


def _strategies(start: Start, values: Mapping[str, str], registry: Registry) -> Iterator[Entry]:
    own = start.table.get("strategies", {})
    key, kind = ("estimator", "estimators")
    if start.question != "estimators":
        key, kind = "rule", "control_rules"
    known, offered = registry.components[kind], own | start.spare | own
    used = {_part(each.get(key)).get("use") for each in offered.values()}
    offered |= {name: {key: name} for name in known if name not in {*used, *offered}}
    for name, strategy in offered.items():
        place, part = f"strategies.{quoted(name)}", _part(strategy.get(key))
        if not part:
            raise _beyond_the_form(f'strategy "{name}", which has no {key}')
        cls = registry.find(kind, part.get("use"), f"{place}.{key}")
        tick = tick_box(place, name, name in own, gist_of(cls))
        others = {f"{place}.{k}": e for k, e in strategy.items() if k not in ("rule", "estimator")}
        entry = Entry(
            tick,
            tuple(option_fields(cls, f"{place}.{key}", part)),
            fixed={f"{place}.{key}.use": part["use"]} | others,
        )
        if key == "rule" and (fitting := _estimators_for(cls, start, registry)):
            preset = _part(strategy.get("estimator"))
            menu = Field(
                f"{place}.estimator.use",
                "Estimator",
                "It gives this rule the stock's status.",
                choices=tuple((each, each or "none") for each in fitting),
                first=preset.get("use", fitting[0]),
            )
            chosen = menu.text(values)
            presets = preset if chosen == preset.get("use") else {}
            method = registry.components["estimators"].get(chosen)
            options = option_fields(method, f"{place}.estimator", presets) if method else ()
            entry = attrs.evolve(entry, estimator=menu, estimator_options=tuple(options))
        elif key == "rule" and "estimator" in strategy:
            entry.fixed[f"{place}.estimator"] = strategy["estimator"]
        yield entry


def _estimators_for(rule: type, start: Start, registry: Registry) -> list[str]:
    """Return those that give a rule the status that it needs, any that the scenario uses first."""
    given = {
        name: set(declared(cls).get("provides", ()))
        for name, cls in registry.components["estimators"].items()
    }
    needs = set(declared(rule).get("needs", ()))
    status = needs & set().union(*given.values())
    if needs and not status:
        return []
    usual = [_part(each.get("estimator")).get("use") for each in start.spare.values()]
    fitting = [name for name, each in given.items() if each >= status or not each]
    fitting.sort(key=lambda name: name not in usual)
    # A rule that declares nothing may or may not read a status.
    return fitting if needs else ["", *fitting]


def _monitoring(start: Start, registry: Registry) -> Iterator[Entry]:
    own, known = start.table.get("monitoring", {}), registry.components["monitoring"]
    used = {each["use"] for each in own.values()}
    offered = own | {name: {"use": name} for name in known if name not in {*used, *own}}
    for name, part in offered.items():
        place, cls = f"monitoring.{quoted(name)}", known[part["use"]]
        varied = [e.rpartition(".")[2] for e in start.table.get("vary", {}) if e.startswith(place)]
        yield Entry(
            tick_box(place, name, name in own, gist_of(cls)),
            tuple(option_fields(cls, place, part, varied)),
            fixed={f"{place}.use": part["use"]},
        )


def metric_infos(registry: Registry) -> dict[str, MetricInfo]:
    """Return what each installed metric declares."""
    return {name: MetricInfo.of(name, each) for name, each in metrics_of(registry).items()}


def _limits(start: Start, registry: Registry) -> Iterator[tuple[Field, Field]]:
    sides, metrics = {"lower": "at most", "higher": "at least"}, metric_infos(registry)
    choices = tuple((k, f"{e.label}, {sides[e.better]}") for k, e in metrics.items() if e.better)
    stated = start.objectives.limits
    for number, limit in enumerate([*stated, *[None] * (LIMITS - len(stated))], 1):
        key, text = f"objectives.limit{number}", ""
        if limit is not None:
            info = metrics.get(limit.metric)
            if not info or info.better != ("lower" if limit.at_most else "higher"):
                raise _beyond_the_form(f'limit "{limit}"')
            text = f"{100 * limit.value:.10g}%" if info.share else shown(limit.value)
        menu = choices if number == 1 and limit else (("", "None"), *choices)
        yield (
            Field(key, f"Limit {number}", choices=menu, first=limit.metric if limit else ""),
            Field(f"{key}.value", f"Value of limit {number}", first=text),
        )


def _objectives(start: Start, registry: Registry) -> Iterator[Field]:
    choices = {k: e.label for k, e in metric_infos(registry).items() if e.better == "higher"}
    goal, last = start.objectives.goal, start.first_year + start.table["years"] - 1
    spans = {each.years or (start.first_year, last) for each in start.objectives.limits}
    if (
        goal.years
        or goal.metric not in choices
        or len(spans) > 1
        or any(e[1] != last for e in spans)
    ):
        raise _beyond_the_form("objectives")
    recovery = spans.pop()[0] - start.first_year if spans else 0
    yield Field(
        "objectives.maximise", "Then maximise", choices=tuple(choices.items()), first=goal.metric
    )
    yield Field(
        "objectives.recovery",
        "Years to recover",
        "The limits apply after these years of management.",
        str(recovery),
        preset=recovery,
        read=typed(int, _refuse_negative),
    )


def _refuse_negative(years: int) -> None:
    if years < 0:
        raise OptionError("", f"must be at least 0, not {years}.")


def _model(start: Start, values: Mapping[str, str], registry: Registry) -> Iterator[Field]:
    known, preset = (
        registry.components["operating_models"],
        _part(start.table.get("operating_model")),
    )
    menu = Field(
        "operating_model.use",
        "Operating model",
        choices=tuple((each, each) for each in known),
        first=preset.get("use", DEFAULT_MODEL),
    )
    yield menu
    chosen = menu.text(values)
    yield from option_fields(
        known[chosen], "operating_model", preset if chosen == menu.first else {}
    )
    if data := start.table.get("data"):
        yield from (e for e in option_fields(DataOptions, "data", data) if e.label in _FIT_OPTIONS)
