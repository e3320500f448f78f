"""Write a first scenario for one of the three uses, and check it."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import jinja2
import numpy as np

from mse.biology.life_history import LifeHistory
from mse.biology.species import find_species
from mse.conditioning.observed_data import (
    DataOptions,
    ObservedData,
    as_history,
    read_observed,
)
from mse.core.data import Data
from mse.data_files.read_data import unstated
from mse.file_formats.options import ReadOptions
from mse.scenario.builder import STOCK_KEYS
from mse.scenario.distributions import find_distributions, is_distribution, medians, with_values
from mse.scenario.merging import from_leaves, leaves, nested
from mse.scenario.pipeline import prepare
from mse.scenario.validation import check_study
from mse.simulation.data_sources import sample_sources
from mse.utils.atomic_files import create
from mse.utils.errors import InputError, OptionError, located, suggest
from mse.utils.formatting import as_toml
from mse.utils.parsing import Table, as_table, convert, option_types, refuse_unknown
from mse.utils.terminal import quoted, tell, warn

USES = ("survey", "estimators", "rules")
_FISHERY_KEYS = ("lc", "min_length", "depletion")
_DATA_KEYS = {*option_types(DataOptions), *option_types(ReadOptions)} - {"files", "species"}
_SERIES = ("catch", "effort", "index")
M_CV = 0.2  # of the suggested prior
MODAL_WIDTH = 0.05  # of linf: the span of lengths in which the commonest is looked for


@attrs.frozen
class Starter:
    """A scenario's text, the keys that the user has yet to set, and any other remarks."""

    text: str
    placeholders: tuple[str, ...]
    remarks: tuple[str, ...]
    is_fitted: bool


def write_starter(
    path: Path, use: str, settings: Mapping[str, Any], files: Sequence[Path] = ()
) -> Starter:
    """Write a new file. `settings` hold a species or a life history, and options of the reader."""
    if use in USES and path.suffix != ".toml":
        raise InputError(f"{path}: a scenario's name ends in .toml. Give data with --data FILE.")
    starter = starter_for(path.parent, use, settings, files)
    _write_checked(path, starter.text)
    return starter


def starter_for(
    folder: Path, use: str, settings: Mapping[str, Any], files: Sequence[Path] = ()
) -> Starter:
    """Return the scenario that `write_starter` would put in a folder, unchecked."""
    if use not in USES:
        raise OptionError("--use", f'cannot be "{use}". {suggest(use, USES)}')
    stock, fishery, options = _sorted(settings, bool(files))
    observed = read_observed(options, stock, files) if files else None
    stock = unstated(observed.biology if observed else {}, stock) | stock
    life = _life_history(stock)
    if observed:
        _describe(observed, files, life)
    data = observed.data if observed else None
    held = _held(data)
    if use == "estimators" and not (
        held & {"lengths", "means", "ages"} or held >= {"catch", "index"}
    ):
        raise InputError(
            "An estimator needs lengths, ages, or catches and an index. Add their file."
        )
    history = as_history(observed).data if observed and "catch" in held else None
    fits_gear = (
        history is not None
        and any(each.from_catch for kind in (history.lengths, history.ages) for each in kind)
        and not fishery.keys() & {"lc", "min_length"}
    )
    if data is not None and data.life_history.lc and not fits_gear:
        fishery.setdefault("lc", data.life_history.lc)
    needs_depletion = history is None or _has_catches_alone(history)
    priors = _suggested_priors(stock, life) if history is not None else {}
    relative = [_from_folder(each, folder) for each in files]
    remark = _without_catches(options) if files and history is None else ""
    text = _template(use).render(
        stock=stock | priors,
        priors=priors,
        source=find_species(stock["species"]).source if "species" in stock else "",
        m=life.m,
        k=life.k,
        fishery=fishery,
        fits_gear=fits_gear,
        papers_gear=_papers_gear(stock),
        assumed_lc=_commonest_length(history, life) if history is not None and fits_gear else None,
        needs_depletion=needs_depletion,
        has_files=bool(files),
        remark=remark,
        data=options | {"files": relative} if history is not None else None,
        held=held,
        length_method="lbspr" if "lengths" in held else "lbar" if "means" in held else "",
        index_cv=_index_cv(data, options),
        first_year=1 if history is None else int(history.years[-1]) + 1,
    )
    placeholders = {
        "fishery.history.depletion": needs_depletion and "depletion" not in fishery,
        "stock.steepness": "steepness" not in stock,
        "fishery.selectivity": not (
            fits_gear or "species" in stock or fishery.keys() - {"depletion"}
        ),
    }
    remarks = [
        f"stock.{key} has a prior with a median of {each['lognormal'][0]:g} and a CV of {M_CV:g}. "
        "If you know it exactly, write a plain number there."
        for key, each in priors.items()
    ]
    remarks += ["The fit will estimate the gear's selectivity from your samples."] * fits_gear
    return Starter(
        text=text,
        placeholders=tuple(key for key, unset in placeholders.items() if unset),
        remarks=(remark,) if remark else tuple(remarks),
        is_fitted=history is not None,
    )


def _has_catches_alone(history: Data) -> bool:
    has_index = any((values > 0).sum() > 1 for _, values, _ in history.all_indices())
    return not (has_index or sample_sources(history))


def _suggested_priors(stock: Table, life: LifeHistory) -> Table:
    """Return a prior about the natural mortality, unless the user gave it one."""
    key = "m_over_k" if "m_over_k" in stock else "m"
    sets_m = ("m", "m_over_k") if stock.keys() & {"m", "m_over_k"} else ("max_age",)
    is_uncertain = any(is_distribution(stock.get(each)) for each in sets_m)
    if is_uncertain or "at_age" in stock or stock.keys() >= {"m", "m_over_k"}:
        return {}
    return {key: {"lognormal": [stock.get(key, float(f"{life.need(key):.3g}")), M_CV]}}


def _papers_gear(stock: Table) -> list[str]:
    """Return the keys of [fishery] by which a shipped species would fix the gear."""
    published = find_species(stock["species"]).fishery if "species" in stock else {}
    return [key for key in ("selectivity", "min_length") if key in published]


def _commonest_length(history: Data, life: LifeHistory) -> float | None:
    """Return where the commonest lengths in the catch begin, unless the files state an lc."""
    samples = [each for each in history.lengths if each.from_catch]
    if not samples or history.life_history.lc:
        return None
    edges, classes = np.unique(
        np.concatenate([each.lengths - each.widths / 2 for each in samples]), return_inverse=True
    )
    counts = np.bincount(classes, np.concatenate([each.counts for each in samples]))
    shorter = np.r_[0, counts.cumsum()]
    within = shorter[np.searchsorted(edges, edges + MODAL_WIDTH * life.need("linf"))] - shorter[:-1]
    commonest = float(f"{edges[(within * (counts > 0)).argmax()]:.4g}")
    return commonest if 0 < commonest < life.length_at(life.need("max_age")) else None


def _sorted(settings: Mapping[str, Any], has_files: bool) -> tuple[Table, Table, Table]:
    """Return the settings of the stock, the fishery and the data, by their plain names."""
    given = nested(settings)
    options = as_table(given.pop("data", None), "data")
    for table in ("stock", "fishery"):
        given = as_table(given.pop(table, None), table) | given
    with located("--set"):
        refuse_unknown(given, {*STOCK_KEYS, *_FISHERY_KEYS, *_DATA_KEYS}, "")
    fishery = {key: given.pop(key) for key in _FISHERY_KEYS if key in given}
    plain = {key: given.pop(key) for key in sorted(_DATA_KEYS) if key in given}
    options = from_leaves([*leaves(options), *leaves(plain)])
    if options and not has_files:
        raise OptionError(next(iter(options)), "is about data files. Give them with --data FILE.")
    if isinstance(fishery.get("depletion"), list):
        fishery["depletion"] = {"uniform": fishery["depletion"]}
    return given, fishery, options


def _life_history(stock: Table) -> LifeHistory:
    """Return the median life history, and name at once all that a simulation would lack."""
    own = {key: value for key, value in stock.items() if key in option_types(LifeHistory)}
    own = with_values(own, medians(find_distributions(own)).__getitem__)
    known = find_species(stock["species"]).life_history if "species" in stock else LifeHistory()
    types = option_types(LifeHistory)
    life = known.changed({key: convert(value, types[key], key) for key, value in own.items()})
    if lacking := [name for name in ("linf", "k", "m", "l50") if getattr(life, name) is None]:
        raise InputError(
            f"The stock needs {', '.join(lacking)}. Name a species from mse list with --species "
            "NAME, or give each, as in --set linf=70 --set k=0.2 --set m=0.25 --set l50=38."
        )
    return life


def _describe(observed: ObservedData, files: Sequence[Path], life: LifeHistory) -> None:
    for note in observed.notes:
        tell(note)
    with located(", ".join(each.name for each in files)):
        warnings = observed.length_warnings(attrs.evolve(observed.data, life_history=life))
    if "catch" not in _held(observed.data):  # else the check of the scenario gives them
        warn((*observed.warnings, *warnings))


def _held(data: Data | None) -> set[str]:
    """Return the kinds of data that there are. Without files, any can be simulated."""
    if data is None:
        return {*_SERIES, "lengths"}
    held = {name for name in _SERIES if np.isfinite(getattr(data, name)).any()}
    held |= {"ages"} if data.ages else set()
    return held | ({"lengths"} if data.lengths else {"means"} if data.mean_lengths else set())


def _without_catches(options: Table) -> str:
    """Say how files that cannot make a history are still to be used, with their options."""
    settings = (quoted(f"data.{key}={as_toml(value)}") for key, value in options.items())
    return (
        "The files hold no catches, so the history is not fitted to them. Give them to mse advise"
        f"{''.join(f' --set {each}' for each in settings)}."
    )


def _index_cv(data: Data | None, options: Table) -> float:
    """Return the CV at which the index goes on: that of its latest years, if the files say."""
    stated = data.index_cv[data.index_cv > 0][-5:] if data else np.empty(0)
    default = options.get("index_cv", DataOptions().index_cv)
    return round(float(stated.mean()), 2) if len(stated) else float(default)


def _from_folder(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.resolve().as_posix()


def _template(use: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mse.api"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["toml"] = as_toml
    return environment.get_template(f"{use}.toml.jinja")


def _write_checked(path: Path, text: str) -> None:
    """Leave a file only if it is new and ready to run."""
    create(path, text.encode(errors="replace"))
    try:
        warn(check_study(prepare(path)))
    except BaseException as error:
        path.unlink()
        if isinstance(error, InputError):
            raise InputError(f"{error} Nothing was written.") from None
        raise
