"""A table's yearly mean lengths and mean weights, with their errors."""

import numpy as np

from mse.core.data import MeanWeight
from mse.core.length_samples import MeanLength
from mse.data_files.contents import UNNAMED_SOURCE
from mse.data_files.roles import ErrorColumn
from mse.data_files.sample_sources import column_of_fleets, file_stem, source_column
from mse.data_files.series.long_form import is_unit_heading
from mse.data_files.series.rows import Split, one_per_year, split_by
from mse.data_files.series.series_table import SeriesTable, is_percent
from mse.data_files.vocabulary import CatchUnit, catch_part, catch_unit, is_index, qualifiers_of
from mse.file_formats.cells import quoted
from mse.file_formats.headers import tokens
from mse.utils.arrays import Floats


def add_means(series: SeriesTable, labels: list[Split], column: str) -> None:
    """Add a column of mean lengths to its stock."""
    contents, table = series.contents, series.table
    roles, stock = contents.roles, contents.stock(series.species)
    scale = contents.length_scale(column)
    means = series.amounts(column) * scale
    table.check(means == 0, column, "is not a mean length. Leave it blank if there were no fish.")
    source = roles.one("source") or column_of_fleets(contents)
    by = [split_by(series, source)] if source else []
    known = one_per_year(series, labels, column, means, "mean length", by)
    if source:
        table.check(known & ~table.filled(source), source, "Say what each mean is from.")
    roles.use(column, f"mean length in {contents.unit}" if contents.unit else "mean length")

    def beside(values: Floats) -> Floats:
        return series.beside(values, np.isfinite(means), *(each.places for each in by))

    def lengths_in(other: str, power: float = 1) -> Floats:
        """Read a column in the unit of the means, unless it states its own."""
        values = contents.amounts(other) ** power
        if table.unit(other):
            return beside(values * contents.length_scale(other))
        return beside(values) * scale

    count, named = roles.one("count"), roles.one("mean_length_se")
    if count and (qualifiers_of(count).raised or qualifiers_of(count).times > 1):
        roles.use(count, "not used: raised numbers are no sample size")
        count = None
    fish = beside(contents.amounts(count))
    if count:
        table.check(known & (fish == 0), count, "fish cannot have a mean length. Correct the row.")
    errors = np.full(len(table), np.nan)
    own = [ErrorColumn(named, "se", frozenset())] if named else series.errors.get(column, [])
    if own:
        name, kind = own[0].column, own[0].kind
        roles.use(name, f"{kind.upper()} of {quoted(column)}")
        relative = is_percent(name) or qualifiers_of(name).log or series.percent_cells(name).any()
        if kind == "cv" or relative:
            errors = beside(series.cvs(name)) * means
        else:
            errors = lengths_in(name, 0.5 if kind == "var" else 1)
        if kind in ("sd", "var"):
            errors = errors / np.sqrt(np.where(fish > 0, fish, np.nan))
            spread = quoted(name) if kind == "sd" else f"the root of {quoted(name)}"
            contents.note(f"The standard error is {spread} over the square root of n.")
    for i in np.flatnonzero(known):
        mean, se, n = float(means[i]), float(errors[i]), float(fish[i])
        label = by[0].labels[by[0].places[i]] if by else UNNAMED_SOURCE
        year = int(series.years[i])
        stock.means.append(MeanLength(year=year, mean=mean, se=se, fish=n, source=label))
    if lc := roles.one("lc"):
        cutoffs = lengths_in(lc)
        given = known & (cutoffs > 0)
        if given.any():
            stock.lc = float(cutoffs[given][0])
            problem = f"differs from {stock.lc:g} above. Give means from one lc for each species."
            table.check(given & (cutoffs != stock.lc), lc, problem)
            problem = "is above the mean length of the fish from it up. Give both in one unit."
            table.check(given & (cutoffs > means), lc, problem)


# Units that no catch is given in.
_KG_IN = {"mg": 1e-6, "gr": 1e-3, "gm": 1e-3, "oz": 0.028349523125, "ounces": 0.028349523125}


def add_mean_weights(series: SeriesTable, labels: list[Split], column: str) -> None:
    """Add a column of mean weights to its stock."""
    contents, table = series.contents, series.table
    scale = _to_kg(series, column)
    means = series.amounts(column) * (1 if scale is None else scale)
    table.check(means == 0, column, "is not a mean weight. Leave it blank if there were no fish.")
    source = source_column(contents)
    by = [split_by(series, source)] if source else []
    known = one_per_year(series, labels, column, means, "mean weight", by)
    if source:
        table.check(known & ~table.filled(source), source, "Say what each mean is from.")
    contents.roles.use(column, "mean weight" if scale is None else "mean weight, read in kg")
    if scale is not None and (scale[known] != 1).any():
        contents.note(f"{quoted(column)} is converted to kg.")
    if {"gutted", "dressed", "headed"}.intersection(tokens(column)):
        contents.warnings.append(f"{quoted(column)} is not converted to whole weight.")
    errors = _standard_errors(series, column, means, scale, by)
    for i in np.flatnonzero(known):
        label = by[0].labels[by[0].places[i]] if by else file_stem(contents)
        year, mean, se = int(series.years[i]), float(means[i]), float(errors[i])
        weight = MeanWeight(year=year, mean=mean, se=se, source=label)
        contents.stock(series.species).weights.append(weight)


def _kg_in(text: str) -> float | None:
    unit = catch_unit(text)
    if unit and unit.is_weight:
        return unit.per(CatchUnit("kg"))
    words = [each.removeprefix("meanweight").removeprefix("meanwt") for each in tokens(text)]
    return next(filter(None, map((_KG_IN | {"g": 1e-3, "kg": 1.0}).get, words)), None)


def _to_kg(series: SeriesTable, column: str) -> Floats | None:
    """Return what turns each row into kg, or None if no unit is stated."""
    table = series.table
    if kg := _kg_in(column) or _kg_in(table.unit(column) or ""):
        return np.full(len(table), kg)
    # Beside a catch or an index, a bare "unit" is theirs.
    others = [each for each in table.headers if catch_part(each) or is_index(each)]
    shared = any((table.filled(each) & table.filled(column)).any() for each in others)
    for other in filter(is_unit_heading, table.headers):
        if other not in others and (qualifiers_of(other).kind == "weight" or not shared):
            scale = np.array([_kg_in(each) or np.nan for each in table.texts(other)])
            if not (table.filled(other) & table.filled(column)).any():
                continue
            bad = np.isnan(scale) & table.filled(column)
            table.check(bad, other, "Give each mean weight's unit as g, kg or lb.")
            series.contents.roles.use(other, "unit of each row")
            return scale
    return None


def _standard_errors(
    series: SeriesTable, column: str, means: Floats, scale: Floats | None, by: list[Split]
) -> Floats:
    contents, unknown = series.contents, np.full(len(means), np.nan)
    if not (own := series.errors.get(column)):
        return unknown

    def beside(values: Floats) -> Floats:
        return series.beside(values, np.isfinite(means), *(each.places for each in by))

    name, kind = own[0].column, own[0].kind
    contents.roles.use(name, f"{kind.upper()} of {quoted(column)}")
    if kind == "cv" or is_percent(name) or series.percent_cells(name).any():
        errors = beside(series.cvs(name)) * means
    elif qualifiers_of(name).log:
        # An error on the log scale is that of the mean, whatever it is called.
        return np.asarray(beside(series.cvs(name)) ** (0.5 if kind == "var" else 1) * means)
    else:
        errors = beside(contents.amounts(name) ** (0.5 if kind == "var" else 1))
        if _kg_in(name) and scale is None:
            raise contents.error(
                f"{quoted(name)} states a unit, and {quoted(column)} does not. Put it in both."
            )
        errors = errors * (_kg_in(name) or (1 if scale is None else scale))
    if kind not in ("sd", "var"):
        return errors
    count = contents.roles.one("count")
    if not count or qualifiers_of(count).raised or qualifiers_of(count).times > 1:
        contents.note(f"{quoted(name)} gives no standard error without n, the fish weighed.")
        return unknown
    contents.note(f"The standard error of {quoted(column)} is its SD over the square root of n.")
    fish = beside(contents.amounts(count))
    return np.asarray(errors / np.sqrt(np.where(fish > 0, fish, np.nan)))
