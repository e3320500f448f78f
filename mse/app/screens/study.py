"""Study: a question, the rules and the objectives; its cost; and the button that runs it."""

from collections.abc import Iterable
from functools import lru_cache

import attrs
from htmltools import HTML, Tag, TagChild, TagList, tags

from mse.app.screens import widgets
from mse.app.work import study
from mse.app.work.study_form import HISTORY, QUESTION, Entry, StudyForm
from mse.app.work.workspace import Workspace, elsewhere
from mse.utils.formatting import byte_size, counted, duration


def layout(app: Workspace) -> TagList:
    """Return the screen, with an empty place for each of its parts."""
    return TagList(
        widgets.entry(QUESTION),
        widgets.part("study_stock"),
        widgets.part("study_history"),
        widgets.part("study_form"),
        tags.h3("Run it"),
        widgets.part("study_plan", is_announced=True),
        widgets.part("study_cost", is_announced=True),
        tags.p(widgets.button("Run the study", run_study, is_main=True)),
        widgets.part("study_outcome", is_announced=True),
    )


def parts(app: Workspace) -> widgets.Parts:
    """Return the function that draws each part of the screen."""
    return {
        "study_form": lambda: _form(app.study_form()),
        "study_stock": lambda: _stock(app),
        "study_history": lambda: _history(app),
        "study_plan": lambda: _plan(app),
        "study_cost": lambda: _cost(app),
        "study_outcome": lambda: app.report_on(run_study),
    }


def _stock(app: Workspace) -> TagChild:
    """Draw a line on the stock that the study is of."""
    if app.choices.imported:
        return tags.p(f"The stock is that of {app.choices.imported}.")
    app.start()  # raises whatever stops a study of this stock
    stock = app.stock()
    note = ""
    if "species" in stock.to_study and stock.unit != "mm":
        note = " A study of a shipped species is in mm, so give any length below in mm."
    return tags.p(str(stock), tags.strong(note))


def _history(app: Workspace) -> TagChild:
    """Draw the choice of a fitted or an assumed history, if the files leave one."""
    if app.choices.imported or not elsewhere("Data", app.reading).has_samples_but_no_catches:
        return None
    return widgets.entry(HISTORY)


# The form is large, and is asked for at every redraw, but seldom changes.
@lru_cache(1)
def _form(form: StudyForm) -> TagChild:
    noun = "rules" if form.limits else "estimators"
    contents: list[TagChild] = [
        tags.h3(f"The {noun} to test"),
        _offered(form.strategies, f"Other {noun}"),
    ]
    if form.limits:
        first_limit, *other_limits = form.limits
        limit = form.thresholds.limit_text()
        contents += [
            tags.h3("Objectives"),
            tags.p(f"A rule must meet every limit. Risk is of falling under {limit}."),
            widgets.entries(first_limit + form.objectives),
            widgets.folded("More limits", *map(widgets.entries, other_limits)),
        ]
    contents += [
        tags.h3("The study"),
        widgets.entries((*form.varied, *form.header)),
        widgets.folded("What is observed each year", _tick_boxes(form.monitoring)),
    ]
    if form.alternatives:
        contents.append(widgets.folded("Alternative truths", _tick_boxes(form.alternatives)))
    contents.append(widgets.folded("The operating model", widgets.entries(form.model)))
    return HTML(str(TagList(*contents)))


def _offered(entries: tuple[Entry, ...], heading_of_others: str) -> TagList:
    """Return the entries that start ticked, and the others folded."""
    usual = [entry for entry in entries if entry.tick.is_ticked({})]
    others = [entry for entry in entries if entry not in usual]
    fold = widgets.folded(heading_of_others, _tick_boxes(others)) if others else None
    return TagList(_tick_boxes(usual), fold)


def _tick_boxes(entries: Iterable[Entry]) -> Tag:
    return tags.div(*(widgets.tick(entry.tick, _options(entry)) for entry in entries))


def _options(entry: Entry) -> TagChild:
    """Return an entry's options, and below them those of its estimator, folded."""
    if not entry.fields:
        return None
    groups = [widgets.entries(entry.options)]
    if entry.estimator:
        groups += [tags.hr(), widgets.entries([entry.estimator, *entry.estimator_options])]
    return widgets.folded(f"Options of {entry.tick.label}", *groups, key=entry.tick.key)


def _plan(app: Workspace) -> TagChild:
    """Draw the scenario's assumptions, its warnings and its text."""
    plan = app.plan()
    assumptions = "; ".join(app.start().assumptions)
    caution = f"Results depend on these, which the Stock screen can change: {assumptions}."
    return TagList(
        tags.p(caution, class_="caution") if assumptions else None,
        widgets.warnings(plan.warnings),
        widgets.folded("The scenario that will be saved", tags.pre(plan.text, tabindex="0")),
    )


def _cost(app: Workspace) -> TagChild:
    """Draw the time, memory and disk that the study will take."""
    if app.runner.is_running:  # an estimate would slow it, and be slowed by it
        return tags.p(f"{app.runner.name} is running. See the Results screen.")
    cost = app.cost()
    note = ""
    if "data" in app.plan().table:
        note = " A fit that is slow to converge takes a few times as long."
    return tags.p(
        f"It will take about {duration(cost.seconds)} on {counted(cost.workers, 'core')}, and then "
        f"the report. It needs about {byte_size(cost.memory)} of memory and "
        f"{byte_size(cost.disk)} of disk.",
        note,
    )


def run_study(app: Workspace, _: str) -> str:
    """Save the scenario, and run it."""
    plan = app.plan()
    origin = app.origin()
    app.runner.refuse_if_running()
    name = study.save(plan)
    started = app.choices.studies | {name: origin}
    app.choose(attrs.evolve(app.choices.setting({"run": name}), studies=started))
    app.runner.start(name)
    return "results"


ACTIONS = (run_study,)
