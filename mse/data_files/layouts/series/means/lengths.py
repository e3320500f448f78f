"""A table's published mean lengths, with their errors and the length that they are taken from."""

import numpy as np

from mse.core.length_samples import MeanLength
from mse.data_files.formats.cells import quoted
from mse.data_files.layouts.series.rows import Split, one_per_year, split_by
from mse.data_files.layouts.series.series_table import SeriesTable, is_percent
from mse.data_files.layouts.sources import column_of_fleets
from mse.data_files.layouts.table_contents import UNNAMED_SOURCE
from mse.data_files.meaning.error_columns import ErrorColumn
from mse.data_files.meaning.vocabulary.qualifiers import qualifiers_of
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
