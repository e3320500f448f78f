"""Study: a question, the rules and the objectives; its cost; and the button that runs it."""

from collections.abc import Iterable
from functools import lru_cache

import attrs
from htmltools import HTML, Tag, TagChild, TagList, tags

from mse.app.screens import widgets as w
from mse.app.work import study
from mse.app.work.study_form import QUESTION, Entry, StudyForm
from mse.app.work.workspace import Workspace
from mse.utils.formatting import byte_size, counted, duration


def layout(app: Workspace) -> TagList:
    """Return the screen."""
    return TagList(
        w.entry(QUESTION),
        w.part("study_stock"),
        w.part("study_form"),
        tags.h3("Run it"),
        w.part("study_plan", is_announced=True),
        w.part("study_cost", is_announced=True),
        tags.p(w.button("Run the study", run_study, is_main=True)),
        w.part("study_outcome", is_announced=True),
    )


def parts(app: Workspace) -> w.Parts:
    """Return what fills the screen."""
    return {
        "study_form": lambda: _form(app.study_form()),
        "study_stock": lambda: _stock(app),
        "study_plan": lambda: _plan(app),
        "study_cost": lambda: _cost(app),
        "study_outcome": lambda: app.report_on(run_study),
    }


def _stock(app: Workspace) -> TagChild:
    if app.choices.imported:
        return tags.p(f"The stock is that of {app.choices.imported}.")
    app.start()
    stock = app.stock()
    is_in_mm = "species" in stock.to_study and stock.unit != "mm"
    unit = " A study of a shipped species is in mm, so give any length below in mm." * is_in_mm
    return tags.p(str(stock), tags.strong(unit))


def _ticks(entries: Iterable[Entry]) -> Tag:
    def options(entry: Entry) -> TagChild:
        if not entry.fields:
            return None
        method = [entry.estimator, *entry.estimator_options] if entry.estimator else []
        groups = [w.entries(entry.options), *([tags.hr(), w.entries(method)] if method else [])]
        return w.folded(f"Options of {entry.tick.label}", *groups, key=entry.tick.key)

    return tags.div(*(w.tick(each.tick, options(each)) for each in entries))


def _offered(entries: tuple[Entry, ...], others: str) -> TagList:
    """Return those that start ticked, and the rest folded."""
    usual = [each for each in entries if each.tick.is_ticked({})]
    rest = [each for each in entries if each not in usual]
    return TagList(_ticks(usual), w.folded(others, _ticks(rest)) if rest else None)


@lru_cache(1)
def _form(form: StudyForm) -> TagChild:
    noun = "rules" if form.limits else "estimators"
    shown: list[TagChild] = [
        tags.h3(f"The {noun} to test"),
        _offered(form.strategies, f"Other {noun}"),
    ]
    if form.limits:
        shown += [
            tags.h3("Objectives"),
            tags.p("A rule must meet every limit. Risk is of biomass under 20% of the unfished."),
            w.entries(form.limits[0] + form.objectives),
            w.folded("More limits", *map(w.entries, form.limits[1:])),
        ]
    shown += [tags.h3("The study"), w.entries((*form.varied, *form.header))]
    shown.append(w.folded("What is observed each year", _ticks(form.monitoring)))
    if form.alternatives:
        shown.append(w.folded("Alternative truths", _ticks(form.alternatives)))
    shown.append(w.folded("The operating model", w.entries(form.model)))
    return HTML(str(TagList(*shown)))


def _plan(app: Workspace) -> TagChild:
    plan, assumed = app.plan(), app.start().assumptions
    caution = f"Results depend on these, which the Stock screen can change: {'; '.join(assumed)}."
    return TagList(
        tags.p(caution, class_="caution") if assumed else None,
        w.warnings(plan.warnings),
        w.folded("The scenario that will be saved", tags.pre(plan.text, tabindex="0")),
    )


def _cost(app: Workspace) -> TagChild:
    if app.runner.is_running:  # an estimate would slow it, and be slowed by it
        return tags.p(f"{app.runner.name} is running. See the Results screen.")
    cost = app.cost()
    return tags.p(
        f"It will take about {duration(cost.seconds)} on {counted(cost.workers, 'core')}, and then "
        f"the report. It needs about {byte_size(cost.memory)} of memory and "
        f"{byte_size(cost.disk)} of disk.",
        " A fit that is slow to converge takes a few times as long." * ("data" in app.plan().table),
    )


def run_study(app: Workspace, _: str) -> str:
    """Save the scenario, and run it."""
    plan, origin = app.plan(), app.origin()
    app.runner.refuse_if_running()
    name = study.save(plan)
    started = app.choices.studies | {name: origin}
    app.choose(attrs.evolve(app.choices.setting({"run": name}), studies=started))
    app.runner.start(name)
    return "results"


ACTIONS = (run_study,)
