"""Stock: a life history over the measured lengths, or an imported assessment."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import attrs
from htmltools import TagChild, TagList, tags
from shiny import ui

import mse
from mse.api.importing import write_import
from mse.app import figures
from mse.app.screens import widgets as w
from mse.app.screens.data import uploaded
from mse.app.work.data import FileReading, command
from mse.app.work.fields import Field, beside_its_field, option_fields, read_fields
from mse.app.work.folder import Saved, inside, keep_source, numbered
from mse.app.work.status import plugin_flags
from mse.app.work.stock import StockChoices, form_of
from mse.app.work.workspace import Workspace, elsewhere
from mse.core.registry import Registry, example_of
from mse.utils.errors import InputError


def layout(app: Workspace) -> TagList:
    """Return the screen."""
    return TagList(
        w.part("stock_imported"),
        tags.p(
            "Choose a species, or type linf, k, M and the length at maturity. Grey is a default."
        ),
        w.part("stock_form"),
        w.part("stock_problems", is_announced=True),
        w.part("stock_figure"),
        w.folded(
            "Or import an assessment",
            tags.p(
                "Give a Stock Synthesis run's Report.sso, an openMSE operating model, or the "
                "tables N_at_age, F_at_age and at_age together. Studies then start from it."
            ),
            ui.input_file("stock_upload", "The assessment's files", multiple=True, width="100%"),
            w.part("stock_import_form"),
            w.part("stock_outcome", is_announced=True),
        ),
        w.onward("status"),
    )


def parts(app: Workspace) -> w.Parts:
    """Return what fills the screen."""
    return {
        "stock_imported": lambda: _imported(app),
        "stock_form": lambda: _form(app),
        "stock_problems": lambda: w.warnings(app.stock().warnings),
        "stock_figure": lambda: app.background.result(
            "stock figure", _figure, app.stock(), app.reading()
        ),
        "stock_import_form": lambda: _import_form(app),
        "stock_outcome": lambda: app.report_on(add_source, import_source),
    }


def _form(app: Workspace) -> TagChild:
    form = form_of(app.choices, elsewhere("Data", app.reading))
    return TagList(
        w.entry(form.species),
        w.entries(form.life),
        tags.h3("The fishery and its past"),
        w.entries(form.fishery),
        w.folded("More of the life history", w.entries(form.more)),
    )


def _figure(stock: StockChoices, reading: FileReading) -> TagChild:
    if stock.life.linf is None:
        return tags.p("Give linf to see the curves.", class_="help")
    gears = dict(stock.gears)
    if not stock.life.lc and reading.data and reading.data.lengths:
        with suppress(InputError):
            latest = mse.assess("lbspr", *reading.files, set=stock.to_assess).years.iloc[-1]
            gear = mse.Selectivity(sl50=latest["sl50"], sl95=latest["sl95"])
            gears[f"Caught, by LB-SPR's fit to {latest['year']:.0f}"] = gear
    figure = figures.stock_figure(stock.life, gears, stock.min_length, reading.data, stock.unit)
    return w.picture(figure, "Growth, maturity and selectivity, over the measured lengths.")


def _imported(app: Workspace) -> TagChild:
    if not (app.choices.imported and (saved := app.choices.report_of("import"))):
        return None
    return TagList(
        tags.p(
            f"Studies start from the imported assessment, {app.choices.imported}. The form "
            "below is then used only for Status. ",
            w.button("Stop using it", stop_importing),
            class_="caution",
        ),
        w.report(saved, "The import, against its source"),
    )


def _importer_fields(source: str, registry: Registry) -> tuple[Field, ...]:
    """Return the options of the importer that knows a source."""
    for cls in sorted(registry.components["importers"].values(), key=registry.is_installed):
        if example_of(cls).recognises(inside(Path(source))):  # type: ignore[attr-defined]
            return tuple(attrs.evolve(e, place=e.label) for e in option_fields(cls, "importer"))
    return ()


def _import_form(app: Workspace) -> TagChild:
    if not (source := app.choices.source):
        return None
    fields = app.background.result("importer", _importer_fields, source, app.registry)
    return TagList(w.entries(fields), tags.p(w.button(f"Import {source}", import_source, "", True)))


def add_source(app: Workspace, listing: str) -> None:
    """Keep the assessment that was uploaded."""
    fresh = app.choices.setting(dict.fromkeys(app.choices.up_to("importer.").values, ""))
    app.choose(attrs.evolve(fresh, source=keep_source(uploaded(listing))))


def _import(
    source: str, values: Mapping[str, str], registry: Registry, plugins: Sequence[Path]
) -> tuple[str, Saved]:
    fields = _importer_fields(source, registry)
    settings = read_fields(fields, values)
    name = next(f"{e}.toml" for e in numbered("imported") if not os.path.lexists(f"{e}.toml"))
    try:
        page = write_import(Path(name), [inside(Path(source))], settings, plugins).page
    except InputError as error:
        raise beside_its_field(error, fields) from None
    repeat = command("new", name, "--from", source, *plugin_flags(plugins), settings=settings)
    return name, Saved(page.parent.as_posix(), repeat)


def import_source(app: Workspace, _: str) -> str:
    """Write a scenario from the assessment, and start studies from it."""
    given = app.choices.source, app.choices.up_to("importer.").values, app.registry, app.plugins
    name, saved = app.background.once("import", _import, *given)
    choices = app.choices.setting({"question": "rules"})
    app.choose(
        attrs.evolve(choices, source="", imported=name, saved=choices.saved | {"import": saved})
    )
    return "stock"


def stop_importing(app: Workspace, _: str) -> None:
    """Start studies from the form again."""
    app.choose(attrs.evolve(app.choices, imported=""))


ACTIONS = (import_source, stop_importing)
UPLOADS = {"stock_upload": add_source}
