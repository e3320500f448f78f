"""Results: a run's progress, the reports of this and earlier runs, and the advice sheet."""

from pathlib import Path

import attrs
from htmltools import TagChild, TagList, tags

from mse.app.screens import widgets as w
from mse.app.work import advice, runs
from mse.app.work.fields import NO, YES, Field
from mse.app.work.folder import Origin, Saved
from mse.app.work.workspace import Workspace, elsewhere
from mse.scenario.merging import quoted
from mse.utils.errors import InputError


def layout(app: Workspace) -> TagList:
    """Return the screen."""
    return TagList(
        w.part("results_runs", is_announced=True),
        w.part("results_progress"),
        w.part("results_menu"),
        w.part("results_report"),
        w.part("results_form"),
        w.part("results_outcome", is_announced=True),
        w.part("results_advice", is_announced=True),
    )


def parts(app: Workspace) -> w.Parts:
    """Return what fills the screen."""
    return {
        "results_runs": lambda: _unfinished(app),
        "results_progress": lambda: _progress(app),
        "results_menu": lambda: w.entry(menu) if (menu := _menu(app)) else None,
        "results_report": lambda: _report(app),
        "results_form": lambda: _form(app),
        "results_outcome": lambda: app.report_on(resume, give_advice, size_survey),
        "results_advice": lambda: _advice(app),
    }


def _unfinished(app: Workspace) -> TagChild:
    runner, shown = app.runner, list[TagChild]()
    if runner.is_running:
        return TagList(
            tags.p(
                f"Running {runner.name}. It goes on if you close this page. ",
                w.button("Cancel the run", cancel),
            ),
            w.repeated_by(runner.command(runner.name)),
        )
    if runner.has_failed:
        reason = runner.reason_for_failure()
        shown.append(tags.p(f"{runner.name} could not finish. {reason}", class_="problem"))
    shown += [
        tags.p(
            f"{name} was stopped, and its finished work is kept. ",
            w.button(f"Resume {name}", resume, name),
        )
        for name in runs.stopped(app.choices.studies)
    ]
    return TagList(*shown) if shown or runs.finished() else tags.p("Nothing has been run yet.")


def _progress(app: Workspace) -> TagChild:
    if not app.runner.is_running:
        return None
    progress = app.runner.progress()
    share = None  # a bar with no value shows only that work is going on
    caption = "Working."
    if progress.stage:
        share = f"{progress.stage.done / progress.stage.total:.3f}"
        caption = str(progress.stage)
    return TagList(
        *(tags.p(remark, class_="help") for remark in progress.remarks),
        tags.progress({"aria-label": "Progress"}, value=share),
        tags.p(caption, class_="help"),
    )


def _menu(app: Workspace) -> Field | None:
    """Return the finished runs. None is offered in the place of one that is running."""
    if not (names := runs.finished()) or app.runner.is_running:
        return None
    return Field("run", "Run", choices=tuple((each, each) for each in names), first=names[0])


def _run(app: Workspace) -> advice.Run | None:
    if not (menu := _menu(app)):
        return None
    name = menu.text(app.choices.values)
    written = (runs.RUNS / name / "run.json").stat().st_mtime
    return app.background.result("run", advice.open_run, name, written)


def _report(app: Workspace) -> TagChild:
    if not (run := _run(app)):
        return None
    folder, scenario = f"{runs.RUNS.name}/{run.name}", f"{run.name}.toml"
    has_file = runs.is_unedited(run.name)
    repeat = app.runner.command(run.name if has_file else folder)
    files = [scenario] * has_file + [f"{folder}/performance.csv"]
    links = [each for name in files for each in (w.link(f"Save {Path(name).name}", name), " ")]
    page = w.report(Saved(folder, repeat), f"The report of {run.name}", run.written)
    return TagList(page, tags.p(*links, class_="links"))


def _form(app: Workspace) -> TagChild:
    if not ((run := _run(app)) and run.strategy):
        return None
    return TagList(
        tags.h3("Next year's advice"),
        w.entries([run.strategy, *run.options]),
        tags.p(
            w.button("Give the advice", give_advice, is_main=True),
            w.button("Find the cheapest survey for this rule", size_survey),
            class_="links",
        ),
    )


def _advice_key(app: Workspace, run: advice.Run) -> str:
    """Return what an advice is of, so that a sheet is never shown under other choices."""
    texts = [each.text(app.choices.values) for each in filter(None, [run.strategy, *run.options])]
    files = app.reading().identity if "now" in texts else ""
    return f"advice {w.id_of(repr((run.name, run.written, texts, files)))}"


def _advice(app: Workspace) -> TagChild:
    if not ((run := _run(app)) and run.strategy):
        return None
    name = run.strategy.text(app.choices.values)
    doubt = [f"In this study, {name} {verdict}."] if (verdict := run.verdicts[name]) else []
    if not (saved := app.choices.report_of(_advice_key(app, run))):
        return w.warnings(doubt)
    page = w.report(saved, "The advice sheet", w.id_of(saved.gist))
    return TagList(w.warnings(doubt), tags.p(saved.gist, class_="advice"), page)


def _with_rule(app: Workspace) -> tuple[advice.Run, str]:
    if not ((run := _run(app)) and run.strategy):
        raise InputError("There is no finished run that tested a rule.")
    return run, run.strategy.text(app.choices.values)


def give_advice(app: Workspace, _: str) -> None:
    """Write the advice sheet of the chosen run and rule."""
    (run, _), values = _with_rule(app), app.choices.up_to("advice.").values
    reading = elsewhere("Data", app.reading) if run.options[0].text(values) == "now" else None
    origin = app.choices.studies.get(run.name, Origin())
    given = run, values, reading, origin, app.plugins
    sheet, first_year = app.background.once("advice", advice.advise, *given)
    if (year := run.options[1]).preset is None:  # next year's advice needs it
        app.choose(app.choices.setting({year.key: str(first_year)}))
    others = {k: each for k, each in app.choices.saved.items() if each.folder != sheet.folder}
    app.choose(attrs.evolve(app.choices, saved=others | {_advice_key(app, run): sheet}))


def size_survey(app: Workspace, _: str) -> str:
    """Set up the survey's question for the chosen rule alone, with the run's objectives."""
    run, name = _with_rule(app)
    if app.choices.imported:
        raise InputError("An imported assessment starts only a study of rules.")
    app.choose(app.choices.setting({"question": "survey"}))
    origin = app.choices.studies.get(run.name, Origin())
    if origin.stock != app.origin().stock:
        raise InputError(
            f"{run.name} was not run from the Data and Stock screens as they are now. Put them "
            "back, or choose the survey's question and a rule on the Study screen."
        )
    lead = f"strategies.{quoted(name)}."
    texts = {
        each.tick.place: YES if each.tick.label == name else NO
        for each in app.study_form().strategies
    }
    texts |= origin.objectives | {k: each for k, each in run.texts.items() if k.startswith(lead)}
    cleared = dict.fromkeys(app.choices.up_to(f"survey.{lead}").values, "")
    app.choose(app.choices.setting(cleared | {f"survey.{k}": each for k, each in texts.items()}))
    return "study"


def cancel(app: Workspace, _: str) -> None:
    """Stop the run."""
    app.runner.cancel()


def resume(app: Workspace, name: str) -> None:
    """Go on with a run that was stopped."""
    if name in runs.stopped(app.choices.studies):
        app.runner.start(name)
        app.choose(app.choices.setting({"run": name}))


ACTIONS = (cancel, resume, give_advice, size_survey)
