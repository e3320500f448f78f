"""A table's indices of abundance, and their errors as CVs."""

import attrs
import numpy as np
import pandas as pd

from mse.data_files.contents import TableContents, YearlySeries
from mse.data_files.roles import ErrorColumn, error_columns, name_in
from mse.data_files.series.catch_columns import named_for
from mse.data_files.series.rows import Split, one_per_year, refuse_spliced, split_by
from mse.data_files.series.series_table import (
    LN_OF_BASE,
    SeriesTable,
    by_year,
    is_percent,
)
from mse.data_files.totals import grouped
from mse.data_files.vocabulary import INDEX, catch_unit, is_index, qualifiers_of, words_of
from mse.file_formats.cells import quoted
from mse.file_formats.questions import PossibleAnswer, setting
from mse.utils.arrays import Bools, Floats, Ints

_NOMINAL = {"nominal", "raw", "unstandardised", "unstandardized"}
_STANDARDISED = {"standardised", "standardized", "std", "stand", "estandarizada"}
# No survey or catch rate is known this well.
LEAST_CV = 0.01


@attrs.frozen(eq=False)
class IndexSeries(YearlySeries):
    """An index, from a `column` and the rows of a `source`. `log` is the one it was given in."""

    column: str = ""
    source: str = ""
    log: str | None = None


@attrs.frozen(eq=False)
class ErrorSeries(IndexSeries):
    """The errors of another table's index. `relative` is None if nothing says whether they are.

    `settings` has the flag that says so, for "absolute" and for "relative".
    """

    relative: bool | None = None
    settings: dict[str, str] = attrs.Factory(dict)


def choose_indices(contents: TableContents) -> list[str]:
    """Return the columns of indices, without those that give another of them a second time."""
    roles, table = contents.roles, contents.table
    if named_for(contents, "index") or roles.named.get("index") is False:
        return roles.every("index")
    errors = {each.column for each in error_columns(roles)}
    # Beside "cpue NE", "cpue SE" is an index too.
    found = [
        each
        for each in table.headers
        if each in roles.every("index")
        or ("se" in words_of(each) and each not in errors and is_index(" ".join(name_in(each))))
    ]
    found = [each for each in found if table.filled(each).any() and roles.is_numeric(each)]

    def rank(column: str) -> tuple[bool, bool]:
        return bool(_NOMINAL & name_in(column)), bool(qualifiers_of(column).log)

    for column in list(found):
        name = name_in(column) - _NOMINAL - _STANDARDISED - INDEX
        for other in found:
            same = name_in(other) - _NOMINAL - _STANDARDISED - INDEX == name
            twin = rank(column)[0] or name_in(other) == name_in(column)
            if same and twin and rank(other) < rank(column):
                found.remove(column)
                roles.use(column, f"not used: another form of {quoted(other)}")
                contents.note(f"The index is {quoted(other)}, not {quoted(column)}.")
                break
    return found


def indices(
    series: SeriesTable, labels: list[Split], column: str, first: bool
) -> list[IndexSeries]:
    """Return a column's index, or one for each source or fleet."""
    contents, log = series.contents, _log_of(series, column)
    values = series.values(column, log)
    by, rows = _sources(series, column, values)
    keys = grouped(np.zeros(len(rows), np.int64), *(each.places for each in by))
    scales = series.unit_scales(column, "index", keys)
    rows = one_per_year(
        series, labels, column, np.where(rows, values * scales, np.nan), "index", by
    )
    refuse_spliced(series, labels, column, rows, keys)
    contents.roles.use(column, f"index, logged ({log})" if log else "index")
    cvs = _cvs(series, column, values, log, first, keys)
    found = []
    for source, own in _each_source(by, rows):
        several = any(len(each.labels) > 1 for each in by)
        name, years = f"{source} {column}" if several else column, series.years[own]
        known, spread = by_year(years, (values * scales)[own]), by_year(years, cvs[own])
        found.append(IndexSeries("index", name, known, None, spread, column, source, log))
    return found


def values_and_cvs(series: SeriesTable, column: str) -> tuple[Floats, Floats]:
    """Return each row's index and its CV, for a table whose rows need no adding or choosing."""
    log, one = _log_of(series, column), np.zeros(len(series.table), np.int64)
    values = series.values(column, log)
    cvs = _cvs(series, column, values, log, True, one)
    return values * series.unit_scales(column, "index", one), cvs


def _cvs(
    series: SeriesTable, column: str, values: Floats, log: str | None, first: bool, keys: Ints
) -> Floats:
    if not (error := _error_of(series, column, first)):
        return np.full(len(values), np.nan)
    errors, relative = _errors(series, error, log)
    errors = series.beside(errors, np.isfinite(values), keys)
    scale = "relative" if relative else "in its unit"
    series.contents.roles.use(error.column, f"{error.kind.upper()} of {quoted(column)}, {scale}")
    return errors if relative else _over_index(series, error, column, errors, values)


def lone_errors(series: SeriesTable, labels: list[Split], error: ErrorColumn) -> list[ErrorSeries]:
    """Return a column of errors whose index is in another table."""
    values, relative = _errors(series, error, None)
    stated = relative or (False if series.contents.options.errors else None)
    by, rows = _sources(series, error.column, values, merge=False)
    rows = one_per_year(series, labels, error.column, np.where(rows, values, np.nan), "error", by)
    series.contents.roles.use(error.column, f"{error.kind.upper()} of an index in another file")
    flags = {each: setting("errors", each) for each in ("absolute", "relative")}
    return [
        ErrorSeries(
            "errors",
            f"{source} {error.column}".strip(),
            by_year(series.years[own], values[own]),
            column=error.column,
            source=source,
            log=error.kind,
            relative=stated,
            settings=flags,
        )
        for source, own in _each_source(by, rows)
    ]


def _log_of(series: SeriesTable, column: str) -> str | None:
    log, given = qualifiers_of(column).log, series.contents.options.index_log
    if log in LN_OF_BASE or not (log or given):
        return log
    if given:
        # A setting for the headings that say "log" does not reach those beside them that do not.
        logged = any(qualifiers_of(e).log == "log" for e in series.contents.roles.every("index"))
        return None if given == "none" or (logged and not log) else given
    raise series.contents.error(
        f"{quoted(column)} is in logs, but does not say which.",
        PossibleAnswer.of("for natural logs, as R's log() gives", {"index_log": "ln"}),
        PossibleAnswer.of("for base 10, as Excel's LOG() gives", {"index_log": "log10"}),
    )


def _sources(
    series: SeriesTable, column: str, values: Floats, merge: bool = True
) -> tuple[list[Split], Bools]:
    """Return the columns whose labels each have an index of their own, and the rows to read."""
    contents, rows = series.contents, np.isfinite(values)
    source, fleet = contents.roles.one("source"), contents.roles.one("fleet")
    by = [split_by(series, each) for each in (source, fleet) if each]
    if len(by) > 1 and not pd.Series(grouped(series.years, by[0].places)[rows]).duplicated().any():
        by = by[:1]
    yearly = pd.Series(values[rows]).groupby(series.years[rows])
    if merge and (yearly.size() > 1).sum() > 1 and (yearly.nunique() == 1).all():
        return [], rows
    for split in by:
        totals = rows & split.totals()
        if totals.any() and len(split.labels_on(rows & ~totals)) > 1:
            # A total over fleets is a catch rate that has not been standardised.
            whole = split.column == source and set(series.years[totals]) == set(series.years[rows])
            left_out = rows & ~totals if whole else totals
            contents.note(
                f"Left out the index of {split.shown(left_out)}, so as to count none twice."
            )
            rows = rows & ~left_out
        blank = rows & ~series.table.filled(split.column)
        if (rows & ~blank).any():
            series.table.check(blank, split.column, f"Say what each {quoted(column)} is from.")
    return by, rows


def _each_source(by: list[Split], rows: Bools) -> list[tuple[str, Bools]]:
    keys = grouped(np.zeros(len(rows), np.int64), *(each.places for each in by))
    sources = [rows & (keys == place) for place in np.unique(keys[rows])]
    return [(" ".join(each.labels_on(own)[0] for each in by), own) for own in sources]


def _error_of(series: SeriesTable, column: str, first: bool) -> ErrorColumn | None:
    for kind in ("cv", "se"):
        if first and (named := named_for(series.contents, f"index_{kind}")):
            return ErrorColumn(named[0], kind, frozenset())
    refused = {k for k in ("cv", "se") if series.contents.roles.named.get(f"index_{k}") is False}
    return next((each for each in series.errors.get(column, []) if each.kind not in refused), None)


def _errors(series: SeriesTable, error: ErrorColumn, log: str | None) -> tuple[Floats, bool]:
    """Return a column of errors, and whether they are relative. On the log scale, they are."""
    column, options = error.column, series.contents.options
    if error.kind == "cv" or is_percent(column) or series.percent_cells(column).any():
        return series.cvs(column), True
    values = series.contents.amounts(column)
    values = np.sqrt(values) if error.kind == "var" else values
    own = qualifiers_of(column).log
    stated = own or log or options.errors == "relative" or "relative" in words_of(column)
    if stated or _only_log_scale_fits(series):
        values = values * LN_OF_BASE.get(own or "", LN_OF_BASE.get(log or "", 1))
        problem = "is too large for an error on the log scale. Correct it, or the heading."
        series.table.check(values > 5, column, problem)
        return values, True
    return values, False


def _only_log_scale_fits(series: SeriesTable) -> bool:
    """Return whether all of several indices' errors are impossibly small in their own units."""
    contents = series.contents
    pairs = [
        (series.table.numbers(column), series.table.numbers(own[0].column))
        for column, own in series.errors.items()
        if column in contents.roles.peek("index") or contents.roles.used.get(column) == "index"
        if own[0].kind in ("se", "sd") and not qualifiers_of(own[0].column).unit
    ]
    if contents.options.errors or len(pairs) < 2:
        return False
    for values, errors in pairs:
        known = (values > 0) & (errors > 0)
        values, errors = values[known], errors[known]
        fits = (errors < LEAST_CV * values) & (errors >= LEAST_CV) & (errors <= 2)
        if not (known.any() and fits.all()):
            return False
    contents.warnings.append(
        "The indices' errors are read as on the log scale: in their own units, every CV would be "
        f"under {LEAST_CV:g}. Add {setting('errors', 'relative')} to confirm it, or else "
        f"{setting('errors', 'absolute')}."
    )
    return True


def _over_index(
    series: SeriesTable, error: ErrorColumn, column: str, errors: Floats, values: Floats
) -> Floats:
    contents = series.contents
    units = [catch_unit(each.partition("/")[0]) for each in (error.column, column)]
    if units[0] and units[1] and units[0].is_weight == units[1].is_weight:
        errors = errors * units[0].per(units[1])
    cvs = errors / np.where(values > 1e-30, values, np.nan)
    contents.note(f"The CV of {quoted(column)} is {quoted(error.column)} over it.")
    known = np.isfinite(cvs)
    if known.any() and not contents.options.errors and np.nanmax(errors) <= 5:
        usual = np.median(cvs[known])
        if not LEAST_CV <= usual <= 2 and usual:
            contents.warnings.append(
                f"{quoted(error.column)} gives {quoted(column)} a CV of {usual:.2g}, which is hard "
                f"to believe. If it is on the log scale, add {setting('errors', 'relative')}."
            )
    return cvs
