"""The page in Shiny: its layout, and the session that keeps it in step with the workspace."""

import json
from pathlib import Path
from typing import Any

import attrs
from htmltools import HTML, HTMLDependency, Tag, TagChild, TagList, tags
from shiny import App, Inputs, Outputs, Session, reactive, render, ui

from mse.app.screens import data, results, status, stock, study
from mse.app.screens import widgets as problems
from mse.app.screens.widgets import Parts
from mse.app.work.background import NotReadyError
from mse.app.work.fields import FormError
from mse.app.work.workspace import Action, Workspace
from mse.utils.errors import InputError

SCREENS: dict[str, Any] = {
    "data": data,
    "stock": stock,
    "status": status,
    "study": study,
    "results": results,
}
ACTIONS = {e.__name__: e for screen in (*SCREENS.values(), problems) for e in screen.ACTIONS}
# Seconds between looks at the workspace: while work is under way, and otherwise.
SOON, LATER = 0.1, 2.0
# Libraries that Shiny adds to every page. Some have inline scripts, which the guard forbids.
_UNUSED = (
    "bootstrap-datepicker",
    "selectize",
    "ionrangeslider",
    "strftime",
    "requirejs",
    "shiny-busy-indicators",
)


def shiny_app(app: Workspace) -> App:
    """Return the app, unguarded."""

    def server(input: Inputs, output: Outputs, session: Session) -> None:
        _follow(app, input, output, session)

    static = {"/static": Path(__file__).with_name("static")}
    return App(lambda request: _layout(app), server, static_assets=static)


def _layout(app: Workspace) -> Tag:
    panels = (
        ui.nav_panel(
            f"{number}. {name.capitalize()}",
            tags.h2(name.capitalize(), tabindex="-1"),
            screen.layout(app),
            value=name,
        )
        for number, (name, screen) in enumerate(SCREENS.items(), 1)
    )
    return ui.page_fluid(
        ui.head_content(
            tags.link(rel="icon", href="data:,"),
            tags.link(rel="stylesheet", href="static/app.css"),
            tags.script(src="static/app.js", defer=True),
        ),
        *(HTMLDependency(name, "999") for name in _UNUSED),  # the latest version is the one loaded
        tags.header(tags.h1("fishmse"), tags.p(f"All is saved as you go, in {Path.cwd()}")),
        tags.p(
            "The page has lost touch with mse app. Reload it, or run that again. Nothing is lost.",
            id="lost",
            class_="problem",
            role="alert",
            hidden=True,
        ),
        tags.main(ui.navset_underline(*panels, id="screen", selected=app.choices.screen)),
        title="fishmse",
        lang="en",
    )


def _draw(parts: Parts) -> tuple[dict[str, str | None], dict[str, str]]:
    """Return each part's HTML, or None if it is not ready; and the mistakes in fields, by key."""
    drawn, mistakes, told = dict[str, str | None](), dict[str, str](), set[str]()
    for name, part in parts.items():
        content: TagChild = None
        try:
            content = part()
        except NotReadyError:
            drawn[name] = None
            continue
        except (InputError, OSError) as error:  # the folder may be changed under the app
            mistakes |= error.errors if isinstance(error, FormError) else {}
            # Later parts fail for the same reason, which is given once, and again for a button.
            if str(error) not in told or name.endswith("_outcome"):
                content = problems.problem(error)
            told.add(str(error))
        drawn[name] = str(TagList(content))
    return drawn, mistakes


def _follow(app: Workspace, input: Inputs, output: Outputs, session: Session) -> None:
    parts = {name: screen.parts(app) for name, screen in SCREENS.items()}
    shown = {name: reactive.value("") for each in parts.values() for name in each}
    heard, sent = reactive.value(0), dict[str, Any]()

    def show(name: str) -> None:
        @output(id=name, suspend_when_hidden=False)
        @render.ui
        def _() -> HTML:
            return HTML(shown[name]())

    def accept(name: str, action: Action) -> None:
        @reactive.effect(priority=1)
        @reactive.event(input[name])
        def _() -> None:
            files = [(each["name"], each["datapath"]) for each in input[name]()]
            app.ask_for(action, json.dumps(files))
            heard.set(heard() + 1)

    for name in shown:
        show(name)
    for name, action in (data.UPLOADS | stock.UPLOADS).items():
        accept(name, action)

    @reactive.effect(priority=1)
    @reactive.event(input.events)
    def _() -> None:
        # A page repeats its events until they are acknowledged, so none is lost in a batch.
        for event in input.events():
            if event["number"] > sent.get("seen", 0):
                sent["seen"] = event["number"]
                if "key" in event:
                    app.failures.clear()
                    app.choose(app.choices.setting({str(event["key"]): str(event["value"])}))
                elif event["action"] in ACTIONS:
                    app.ask_for(ACTIONS[event["action"]], str(event["argument"]))
        heard.set(heard() + 1)

    @reactive.effect(priority=1)
    def _() -> None:
        if input.screen() in SCREENS:
            app.choose(attrs.evolve(app.choices, screen=input.screen()))

    @reactive.effect
    async def _() -> None:
        heard()
        screen, go = input.screen(), app.act()
        drawn, mistakes = _draw(parts[screen])
        stale = [name for name, html in drawn.items() if html is None]
        is_busy = bool(app.waiting or stale)
        with reactive.isolate():
            for name, html in drawn.items():
                if html is not None and html != shown[name]():
                    shown[name].set(html)
        state = {
            "values": app.choices.values,
            "mistakes": mistakes,
            "stale": stale,
            "busy": is_busy,
        }
        state |= {"seen": sent.get("seen", 0), "screen": screen, "go": go}
        if state != sent.get("state"):
            sent["state"] = state
            await session.send_custom_message("state", state)
        reactive.invalidate_later(SOON if is_busy else 0.4 if app.runner.is_running else LATER)
