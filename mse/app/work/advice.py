"""Give advice by a strategy exactly as a run tested it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

import mse
from mse.app.work.data import FileReading, command
from mse.app.work.fields import Field, read_fields, shown, typed
from mse.app.work.folder import Origin, Saved, inside
from mse.app.work.runs import RUNS
from mse.app.work.status import plugin_flags
from mse.file_formats.options import ReadOptions
from mse.plotting.page import file_stem
from mse.scenario.merging import leaves, nested, quoted
from mse.utils.errors import InputError
from mse.utils.formatting import listed, loosely
from mse.utils.parsing import Table, as_table, option_types


@attrs.frozen(kw_only=True)
class Run:
    """A finished run, and the form for its advice, if it tested any rule.

    `verdicts` say how each rule fell short, if it did. `texts` are the strategies' settings,
    as they would be typed in the study's form.
    """

    name: str
    written: float
    scenario: Table
    verdicts: dict[str, str]
    strategy: Field | None
    options: tuple[Field, ...]
    texts: dict[str, str]


def open_run(name: str, written: float) -> Run:
    """Return a run. `written` is its time, which tells it from an earlier one of that name."""
    results, key = mse.load(inside(RUNS / name)), f"advice.{name}"
    choices = results.answer.choices if results.answer else ()
    leaders = [name for each in choices for name in each.qualifying]
    leaders += filter(None, (each.nearest for each in choices))
    names = dict.fromkeys([*leaders, *results.strategies])
    rules = [name for name in names if "rule" in results.parts[name]]
    verdicts = {name: _verdict([name in each.qualifying for each in choices]) for name in rules}
    has_data = bool(results.scenario.get("data"))
    sources = (("run", "Those that the study had"), ("now", "Those now on the Data screen"))
    managed = results.trajectories["year"][results.trajectories["managed"]]
    first_year = int(managed.min()) if has_data and len(managed) else None
    return Run(
        name=name,
        written=written,
        scenario=results.scenario,
        verdicts=verdicts,
        strategy=Field(
            f"{key}.strategy", "Rule", choices=tuple((e, e) for e in rules), first=rules[0]
        )
        if rules
        else None,
        options=(
            Field(
                f"{key}.files",
                "Data",
                "In later years, add the new files there. They must be of the same stock.",
                choices=sources[not has_data :],
                first=sources[not has_data][0],
                place="files",
            ),
            Field(
                f"{key}.first",
                "Year of the rule's first advice",
                "Keep it the same in later years: it holds the rule's reference levels.",
                str(first_year or "this advice"),
                preset=first_year,
                read=typed(int),
                place="first",
            ),
        ),
        texts={
            ".".join(map(quoted, path)): shown(value)
            for path, value in leaves({"strategies": results.scenario["strategies"]})
        },
    )


def _verdict(passes: list[bool]) -> str:
    if passes and all(passes):
        return ""
    return "met the limits in only some cases" if any(passes) else "did not meet the limits"


def advise(
    run: Run,
    values: Mapping[str, str],
    reading: FileReading | None,
    origin: Origin,
    plugins: Sequence[Path],
) -> tuple[Saved, int]:
    """Write the advice sheet, and return it with the year of the rule's first advice.

    `reading` is needed if the form asks for the files now in use.
    """
    assert run.strategy is not None
    given, folder = read_fields(run.options, values), (RUNS / run.name).as_posix()
    strategy, first = run.strategy.text(values), given.get("first")
    files: Sequence[str] = ()
    settings: dict[str, Any] = {}
    if reading is not None:
        reading.refuse_problems()
        if not (files := reading.files):
            raise InputError("Advice needs your data. Add them on the Data screen.")
        settings = {f"data.{k}": each for k, each in _as_read_now(run, reading, origin).items()}
    options: dict[str, Any] = {"strategy": strategy, "first_managed_year": first}
    year = mse.advise(folder, *files, set=settings, plugins=plugins, **options).data.advice_year
    if first is not None and year > first:
        options["against"] = folder
    options["out"] = inside(Path("advice", file_stem(f"{run.name} {strategy} {year}"))).as_posix()
    advised = mse.advise(folder, *files, set=settings, plugins=plugins, **options)
    flags = [
        word
        for name, value in options.items()
        if value is not None
        for word in (f"--{name.replace('_', '-')}", value)
    ]
    words = ["advise", folder, *files, *flags, *plugin_flags(plugins)]
    sheet = Saved(options["out"], command(*words, settings=settings), " ".join(advised.sentences()))
    return sheet, advised.data.first_managed_year


def _as_read_now(run: Run, reading: FileReading, origin: Origin) -> Table:
    """Return the keys of [data] that read files as the Data screen does, if they suit the run."""
    then = as_table(run.scenario.get("data"), "data")
    species = then.get("species") or origin.species
    if species and reading.species and loosely(species) != loosely(reading.species):
        raise InputError(f"The study was of {species}, and the Data screen has {reading.species}.")
    unit = reading.loaded.length_unit if reading.loaded else None
    was = then.get("length_unit") or origin.unit
    if was and unit and unit != was and not run.scenario.get("stock", {}).get("species"):
        raise InputError(
            f'The study\'s lengths were in "{was}", and the Data screen\'s are in "{unit}". If the '
            f"files state their unit, set length_unit to {was} among the reader's settings."
        )
    own = reading.settings | ({"species": reading.species} if reading.species_field else {})
    now = nested(own)
    earlier = {key: each for key, each in then.items() if key in option_types(ReadOptions)}
    kept = dict(leaves({key: each for key, each in earlier.items() if key in now}))
    if extra := [".".join(path) for path in kept.keys() - dict(leaves(now)).keys()]:
        raise InputError(
            f"The study read its files with {listed(sorted(extra))}, and the Data screen does not. "
            "Give the same settings there, or run the study again."
        )
    return own | dict.fromkeys(earlier.keys() - now.keys(), False)
