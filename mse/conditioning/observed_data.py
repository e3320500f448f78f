"""A scenario's [data]: the user's files, and the part of them that makes a history."""

from collections.abc import Iterable
from typing import Any, Literal

import attrs
import numpy as np

from mse.biology.fishery import Fleet
from mse.core.data import SERIES, Data
from mse.core.findings import spans
from mse.data_files.contents import MM_IN
from mse.data_files.open_tables import without_files
from mse.data_files.read_data import read_data
from mse.data_files.units import check_lengths
from mse.file_formats.options import ReadOptions
from mse.file_formats.questions import settings_under
from mse.file_formats.table import Source
from mse.utils.errors import OptionError, suggest
from mse.utils.formatting import loosely
from mse.utils.options import option
from mse.utils.parsing import Table, as_table, build, option_types, refuse_unknown, within

KG_IN = {"kg": 1.0, "t": 1000.0, "lb": 0.45359237, "1000 lb": 453.59237}


@attrs.frozen(kw_only=True)
class DataOptions:
    """The user's own fishery. Its catches become the history, on calendar years."""

    files: tuple[str, ...] = option(
        (), "Catches, and any index, lengths or ages, from this file's folder."
    )
    species: str | None = option(None, "The one to use, if the files hold several.")
    draws: int = option(
        1000,
        "Histories that are kept from the fit, for the replicates to start from.",
        at_least=1,
        at_most=100_000,
    )
    index_cv: float = option(0.2, "CV of an index value whose file gives none.", above=0, at_most=5)
    extra_error: Literal["needed", "always", "never"] = option(
        "needed",
        "When an index's error beyond its CV is estimated. needed: it has none, or misfits.",
    )
    catch_cv: float = option(0.05, "CV of each year's landings.", at_least=0.01, at_most=1)
    discard_cv: float = option(0.2, "CV of each year's dead discards.", at_least=0.01, at_most=2)
    mean_weight_cv: float = option(
        0.1, "CV of a mean weight whose file gives none.", above=0, at_most=2
    )
    effective_size: float = option(
        25.0, "Cap on the effective sample size of one sample of lengths or ages.", at_least=0
    )
    catch_unit: Literal["kg", "t", "lb", "1000 lb"] | None = option(
        None, "Needed only where numbers of fish matter. weight_a must give kg."
    )
    sources: dict[str, Any] | None = option(None, "What each index and source of samples is of.")
    reference_until: int | dict[str, Any] | None = option(
        None,
        "For mse advise: the last year of data that the rule's first advice had, or a table of "
        "years for catch, effort, index and lengths.",
    )


@attrs.frozen(eq=False, kw_only=True)
class ObservedData:
    """What the files hold, and how they were read.

    `assumed_mm` says that no unit of length is stated, so that a shipped species' is assumed.
    `biology` has the keys of [stock] that the files state.
    """

    data: Data
    options: DataOptions
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    assumed_mm: bool = False
    length_unit: str | None = None
    catch_unit: str | None = None
    biology: dict[str, float] = attrs.Factory(dict)

    def length_warnings(self, data: Data) -> list[str]:
        """Check some of these data against their life history, as `check_lengths` does."""
        with settings_under("data"):
            return check_lengths(data, self.assumed_mm)


def read_observed(
    table: object,
    stock: Table,
    sources: Iterable[Source] | None = None,
    fleets: tuple[Fleet, ...] = (),
) -> ObservedData:
    """Read the files of a [data] table, or `sources` instead, for the stock of a [stock] table."""
    files, how, options = data_settings(table, sources)
    with settings_under("data"):
        reading = within("data", lambda: read_data(files, attrs.evolve(how, fleets=fleets)))
    if (
        options.catch_unit
        and reading.catch_units - {"numbers"}
        and options.catch_unit not in reading.catch_units
    ):
        stated = " and ".join(sorted(reading.catch_units))
        problem = f'is "{options.catch_unit}", but the files give catches in {stated}.'
        raise OptionError("data.catch_unit", f"{problem} Change it, or convert the catches.")
    data, notes = _chosen(reading.stocks, options.species), reading.notes
    if stock.get("species") and reading.length_unit not in (None, "mm"):
        data = _in_mm(data, MM_IN[reading.length_unit])
        notes += (f"Lengths are converted from {reading.length_unit} to the species' unit, mm.",)
    assumed = bool(stock.get("species")) and not reading.length_unit
    return ObservedData(
        data=data,
        options=options,
        notes=notes,
        warnings=reading.warnings,
        assumed_mm=assumed,
        length_unit="mm" if stock.get("species") else reading.length_unit,
        biology=reading.biology,
        catch_unit=min(reading.catch_units) if len(reading.catch_units) == 1 else None,
    )


def data_settings(
    table: object, sources: Iterable[Source] | None = None
) -> tuple[list[Source], ReadOptions, DataOptions]:
    """Return the files to read, which are `sources` or else a [data] table's, and its settings."""
    given = as_table(table, "data")
    refuse_unknown(given, (*option_types(DataOptions), *option_types(ReadOptions)), "data")
    options: DataOptions = _part(DataOptions, given)
    how: ReadOptions = _part(ReadOptions, given)
    files: list[Source] = list(sources or options.files)
    if not files:
        raise OptionError("data.files", 'is needed, such as ["catch.csv"].')
    # The table may hold settings for one of its own files that is not among the sources.
    own = within("data", lambda: without_files(how.file or {}, options.files, files))
    return files, attrs.evolve(how, file=own), options


def _part(cls: type, given: Table) -> Any:
    return build(cls, {key: given[key] for key in option_types(cls) if key in given}, "data")


def _chosen(stocks: dict[str, Data], species: str | None) -> Data:
    named = [data for name, data in stocks.items() if loosely(name) == loosely(species or "")]
    if named or (len(stocks) == 1 and (species is None or "" in stocks)):
        return (named or list(stocks.values()))[0]
    problem = f'the files have no "{species}".' if species else "is needed: the files hold several."
    raise OptionError("data.species", f"{problem} {suggest(species or '', stocks)}")


def _in_mm(data: Data, by: float) -> Data:
    lc = data.life_history.lc
    return attrs.evolve(
        data,
        lengths=tuple(
            attrs.evolve(s, lengths=s.lengths * by, widths=s.widths * by) for s in data.lengths
        ),
        mean_lengths=tuple(
            attrs.evolve(m, mean=m.mean * by, se=m.se * by) for m in data.mean_lengths
        ),
        life_history=attrs.evolve(data.life_history, lc=lc and lc * by),
    )


def as_history(observed: ObservedData) -> ObservedData:
    """Return the years from the first catch to the last."""
    data, warnings = observed.data, list(observed.warnings)
    catches = np.array([data.catch, *(each.catch for each in data.fleets.values())])
    if not (catches > 0).any():
        raise OptionError("data.files", "hold no catches. Add a file with columns year and catch.")
    rows = np.flatnonzero(np.isfinite(catches).any(axis=0))
    kept = slice(rows[0], rows[-1] + 1)
    years = data.years[kept]
    if len(gaps := years[np.isnan(catches[:, kept]).all(axis=0)]):
        warnings.append(
            f"There is no catch for {spans(gaps)}, so F there is taken to be much like that of the "
            "years around. If there was no fishing, put in 0."
        )
    if len(years) < len(data.years):
        left = spans(np.setdiff1d(data.years, years))
        warnings.append(f"The data of {left} are left out of the history, as they have no catch.")
    if any((each[kept] == 0).any() for each in (data.index, *data.other_indices.values())):
        warnings.append("Index values of zero are left out of the fit. Strategies still see them.")
    if data.areas:
        warnings.append("The densities by area are left out of the history. mse advise uses them.")
    advice = tuple(each for each in data.advice if (each.year or 0) <= years[-1])
    if len(advice) < len(data.advice):
        warnings.append(
            f"The files' advice after {years[-1]} is left out: each strategy gives its own from "
            f"{years[-1] + 1}, the year after the last catch."
        )
    history = Data(
        years=years,
        other_indices={name: each[kept] for name, each in data.other_indices.items()},
        other_index_cvs={name: each[kept] for name, each in data.other_index_cvs.items()},
        index_name=data.index_name,
        lengths=tuple(each for each in data.lengths if each.year in years and each.fish > 0),
        mean_lengths=tuple(each for each in data.mean_lengths if each.year in years),
        ages=tuple(each for each in data.ages if each.year in years and each.fish > 0),
        mean_weights=tuple(each for each in data.mean_weights if each.year in years),
        fleets={name: each.rows(kept) for name, each in data.fleets.items()},
        life_history=data.life_history,
        advice=advice,
        **{name: getattr(data, name)[kept] for name in SERIES},
    )
    return attrs.evolve(observed, data=history, warnings=tuple(warnings))
