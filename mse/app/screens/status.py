"""Status: every estimator that the data support, side by side, and why the others cannot run."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import attrs
import pandas as pd
from htmltools import TagChild, TagList, tags

from mse.api.catalogue import declared
from mse.app import figures
from mse.app.screens import widgets as w
from mse.app.screens.widgets import problem
from mse.app.work import status
from mse.app.work.background import NotReadyError
from mse.app.work.fields import FormError, gist_of
from mse.app.work.workspace import Workspace, elsewhere
from mse.core.findings import Findings
from mse.file_formats.questions import QuestionError
from mse.report.status_text import LABELS, latest_in_words, with_error
from mse.utils.errors import InputError
from mse.utils.formatting import counted
from mse.utils.warnings import grouped

_COLUMNS = ("f_over_fref", "b_over_bref", "spr", "depletion")


def layout(app: Workspace) -> TagList:
    """Return the screen."""
    methods = (
        tags.section(
            tags.h3(name),
            tags.p(gist_of(cls), class_="help"),
            w.part(_part(name)),
            w.folded(f"Options of {name}", w.entries(fields))
            if (fields := status.fields_of(name, cls))
            else None,
            class_="method",
        )
        for name, cls in app.registry.components["estimators"].items()
    )
    return TagList(
        w.part("status_table", is_announced=True),
        w.part("status_figure"),
        *methods,
        w.onward("study"),
    )


def _part(name: str) -> str:
    return f"status_{w.id_of(name)}"


def parts(app: Workspace) -> w.Parts:
    """Return what fills the screen."""
    names = app.registry.components["estimators"]
    found: w.Parts = {"status_table": lambda: _table(app), "status_figure": lambda: _figure(app)}
    return found | {_part(name): partial(_method, app, name) for name in names}


def _inputs(app: Workspace) -> tuple[Any, ...]:
    if not app.choices.files:
        raise InputError("Status comes from your data. Add them on the Data screen.")
    return elsewhere("Data", app.reading), elsewhere("Stock", app.stock), app.plugins


def _arguments(app: Workspace, name: str) -> tuple[Any, ...]:
    cls = app.registry.find("estimators", name, "estimator")
    return name, cls, app.choices.up_to(f"status.{name}."), *_inputs(app)


def _assessed(app: Workspace, name: str) -> status.Assessed:
    return app.background.result(f"status {name}", status.assess, *_arguments(app, name))


def _every(app: Workspace) -> dict[str, Findings | Exception]:
    """Return what each estimator has found so far, or why it has not."""
    _inputs(app)
    found: dict[str, Findings | Exception] = {}
    for name in app.registry.components["estimators"]:
        try:
            found[name] = next(iter(_assessed(app, name).assessment.findings.values()))
        except (InputError, NotReadyError) as error:
            found[name] = error
    return found


def _uses(app: Workspace, name: str) -> str:
    needs = declared(app.registry.components["estimators"][name]).get("needs", ())
    return ", ".join(
        each for each in needs if each in ("catch", "effort", "index", "lengths", "ages")
    )


def _table(app: Workspace) -> TagChild:
    every, rows = _every(app), []
    for name, found in every.items():
        if isinstance(found, Findings):
            last, count = found.statuses[-1], len(grouped(_assessed(app, name).assessment.warnings))
            values = {
                k: with_error(v, last.se.get(k, float("nan"))) for k, v in last.values().items()
            }
            reference = last.reference
            basis = {"msy": "MSY", "spr": "SPR {:g}", "depletion": "{:g} B0", "m": "{:g} M"}
            rows.append(
                {"Estimator": name, "Uses": _uses(app, name), "Year": last.year}
                | {LABELS[each]: values.get(each, "") for each in _COLUMNS}
                | {"F_ref is at": basis[reference.kind].format(reference.level)}
                | {
                    "Doubts": "not settled"
                    if last.unsettled
                    else counted(count, "warning") * bool(count)
                }
            )
    refused = [k for k, each in every.items() if isinstance(each, InputError)]
    waiting = [k for k, each in every.items() if isinstance(each, NotReadyError)]
    return TagList(
        tags.p(str(app.stock())),
        w.table(pd.DataFrame(rows), "The latest status") if rows else None,
        tags.p("± is a standard error. Over 1, F / F_ref is overfishing.", class_="help")
        if rows
        else None,
        tags.p(f"These cannot run, for the reasons below: {', '.join(refused)}.")
        if refused
        else None,
        tags.p(f"Working on {', '.join(waiting)}.", class_="working") if waiting else None,
    )


def _figure(app: Workspace) -> TagChild:
    every = _every(app)
    if any(isinstance(each, NotReadyError) for each in every.values()):
        raise NotReadyError
    ran = tuple((k, _assessed(app, k)) for k, each in every.items() if isinstance(each, Findings))
    return app.background.result("status figure", _drawn, ran)


def _drawn(ran: tuple[tuple[str, status.Assessed], ...]) -> TagChild:
    found: Mapping[str, Findings] = {k: next(iter(e.assessment.findings.values())) for k, e in ran}
    return w.picture(figures.status_figure(found), "Each estimator's status by year.")


def _method(app: Workspace, name: str) -> TagChild:
    _inputs(app)
    try:
        found = _assessed(app, name)
    except (FormError, QuestionError):
        raise
    except InputError as error:
        return tags.p(f"It cannot run. {error}", class_="refusal")
    saved, outcome = app.choices.report_of(f"status {name}"), None
    if saved and saved.gist != _gist(found):
        saved = None
    if app.waiting.get(write_report) == name:
        outcome = tags.p("Writing the report.", class_="working")
    elif app.latest.get(write_report) == name and write_report in app.failures:
        outcome = problem(app.failures[write_report])
    return TagList(
        *map(tags.p, latest_in_words(next(iter(found.assessment.findings.values())))),
        w.warnings(found.assessment.warnings),
        w.repeated_by((saved or found).command),
        tags.p(
            w.link(f"Open the report of {name}", f"{saved.folder}/report.html")
            if saved
            else w.button(f"Write the report of {name}", write_report, name)
        ),
        outcome,
    )


def _gist(found: status.Assessed) -> str:
    """Return what tells a report from one of other settings or other data."""
    return w.id_of(f"{found.command} {found.assessment.years.to_csv()}")


def write_report(app: Workspace, name: str) -> None:
    """Write an estimator's full report, with its fit and its sensitivity."""
    gist = _gist(_assessed(app, name))
    saved = attrs.evolve(
        app.background.once("report", status.save_report, *_arguments(app, name)), gist=gist
    )
    app.choose(attrs.evolve(app.choices, saved=app.choices.saved | {f"status {name}": saved}))


ACTIONS = (write_report,)
