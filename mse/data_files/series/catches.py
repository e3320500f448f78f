"""One species' catch, effort and advice by year, from the columns that were chosen for them."""

import re

import attrs
import numpy as np
import pandas as pd

from mse.data_files.catch_parts import CatchParts
from mse.data_files.contents import TableContents, YearlySeries, list_years
from mse.data_files.series.catch_columns import is_discard_share, named_for, part_of
from mse.data_files.series.catch_units import in_one_unit
from mse.data_files.series.fishing_power import standardise
from mse.data_files.series.labels import (
    FISHING_KINDS,
    LabelColumn,
    as_labels,
    grouped_by,
    rows_of_part,
)
from mse.data_files.series.rows import RowAdder, one_per_year
from mse.data_files.series.series_table import CatchSeries, SeriesTable, by_year, is_percent
from mse.data_files.vocabulary import (
    CatchUnit,
    catch_part,
    clash,
    is_share,
    is_total,
    own_name,
    qualifiers_of,
)
from mse.file_formats.cells import quoted
from mse.file_formats.headers import tokens
from mse.file_formats.questions import PossibleAnswer
from mse.utils.arrays import Floats
from mse.utils.errors import InputError, restated

# A discard rate above this is taken for a percentage. From 1 up to this, it could be either.
_LARGEST_DISCARD_RATIO = 5


def catch_and_effort(
    series: SeriesTable,
    labels: list[LabelColumn],
    catch_columns: list[str],
    effort_columns: list[str],
    within_catch: list[str],
) -> list[YearlySeries]:
    """Return the yearly catch and effort, and an index if several fleets give both.

    `within_catch` are the columns of landings and discards that the catch's columns hold.
    """
    contents = series.contents
    shares = [column for column in catch_columns if is_discard_share(contents, column)]
    amount_columns = [column for column in catch_columns if column not in shares]
    amounts, unit = in_one_unit(series, amount_columns, "catch")
    amounts |= {column: _discards_from_share(series, column, amounts, labels) for column in shares}

    # From here on, each column has NaN on any row that is a total of others.
    adder = RowAdder(series, labels)
    catches = {}
    for column, values in amounts.items():
        catches[column] = adder.parts(column, values, "catch", check_sums=column not in shares)
    efforts = {}
    for column in effort_columns:
        # If there is a catch, it has shown already which rows are totals.
        efforts[column] = adder.parts(
            column, _effort(series, column), "effort", check_sums=not catches
        )
    _warn_of_gaps(series, adder, catches)
    parts = _stated_parts(series, labels, catches, within_catch, unit)

    fleet_column = contents.roles.one("fleet")
    fleets = as_labels(series, fleet_column) if fleet_column else None
    if _is_by_fleet(efforts, fleets):
        if not catches:
            raise contents.error(
                "the effort of several fleets cannot be added up. Add their catches."
            )
        records = _fleet_records(series, adder, fleets, catches, efforts)
        return _standardised(series, records, unit, parts)

    results: list[YearlySeries] = []
    if catches:
        results.append(_total_catch(series, catches, unit, parts))
    for column, values in efforts.items():
        catch_fleets = {own_name(catch) for catch in catches if own_name(catch)}
        if len(catch_fleets) > 1:
            contents.warn(
                f"{quoted(column)} is taken for the effort of all the fleets.",
                "effort-of-all-fleets",
            )
        _warn_of_gaps(series, adder, {column: values})
        yearly = by_year(series.years, values)
        results.append(YearlySeries("effort", column, yearly, _effort_unit(series, column)))
    return results


def advised_catch(series: SeriesTable, labels: list[LabelColumn], column: str) -> CatchSeries:
    """Return the catch that was advised for each year."""
    amounts, unit = in_one_unit(series, [column], "advice")
    rows = one_per_year(series, labels, column, amounts[column], "advice", sources=[])
    values = by_year(series.years[rows], amounts[column][rows])
    return CatchSeries("advice", column, values, str(unit) if unit else None, measure=unit)


def _total_catch(
    series: SeriesTable, catches: dict[str, Floats], unit: CatchUnit | None, parts: CatchParts
) -> CatchSeries:
    """Return each year's sum over all rows and columns."""
    headed_as = {part_of(series.contents, column) or "catch" for column in catches}
    values = by_year(series.years, _row_sums(list(catches.values())))
    return CatchSeries(
        kind="catch",
        name=" + ".join(catches),
        values=values,
        unit=str(unit) if unit else None,
        measure=unit,
        part=headed_as.pop() if len(headed_as) == 1 else "catch",
        parts=parts.within(values),
    )


def _stated_parts(
    series: SeriesTable,
    labels: list[LabelColumn],
    catches: dict[str, Floats],
    within_catch: list[str],
    unit: CatchUnit | None,
) -> CatchParts:
    """Return the landings and the discards that a table's headings or its rows' labels state."""
    if not catches:
        return CatchParts()
    count = len(series.years)
    labelled_discards = rows_of_part(labels, "discards", count)
    labelled_landings = rows_of_part(labels, "landings", count)
    landings = [np.full(count, np.nan)]
    discards = [np.full(count, np.nan)]
    has_unnamed_part = False
    for column, values in catches.items():
        part = part_of(series.contents, column)
        is_discarded = labelled_discards | (part == "discards")
        is_landed = ~is_discarded & (labelled_landings | (part == "landings"))
        discards.append(np.where(is_discarded, values, np.nan))
        landings.append(np.where(is_landed, values, np.nan))
        has_unnamed_part |= bool((np.isfinite(values) & ~is_discarded & ~is_landed).any())
    if has_unnamed_part:
        # These landings are then not all of the fish that were kept.
        landings = landings[:1]
    for column in within_catch:
        same_part = discards if part_of(series.contents, column) == "discards" else landings
        same_part.append(_in_unit_of_catch(series, labels, column, unit))
    return CatchParts(
        landings=by_year(series.years, _row_sums(landings)),
        discards=by_year(series.years, _row_sums(discards)),
    )


def _in_unit_of_catch(
    series: SeriesTable, labels: list[LabelColumn], column: str, unit: CatchUnit | None
) -> Floats:
    """Return a column that the catch holds, without its total rows. NaN if it cannot be read so.

    The catch itself is known, so this is no reason to refuse the table.
    """
    unknown = np.full(len(series.years), np.nan)
    series = attrs.evolve(series, contents=series.contents.unrecorded())
    try:
        amounts, own_unit = in_one_unit(series, [column], "catch")
        values = RowAdder(series, labels).parts(column, amounts[column], "catch")
    except InputError:
        return unknown
    if own_unit and unit:
        return unknown if clash([own_unit, unit]) else values * own_unit.per(unit)
    return unknown if own_unit and not own_unit.is_weight else values


def _row_sums(columns: list[Floats]) -> Floats:
    """Return each row's sum over some columns, or NaN if it is blank in all."""
    return np.where(np.isfinite(columns).any(axis=0), np.nansum(columns, axis=0), np.nan)


def _warn_of_gaps(series: SeriesTable, adder: RowAdder, columns: dict[str, Floats]) -> None:
    """Warn of years whose total lacks a column or some rows that other years have."""
    if not columns:
        return
    years = series.years
    known = {column: np.isfinite(values) for column, values in columns.items()}
    any_known = np.any(list(known.values()), axis=0)
    # A cell is one year's fleet, area or month, which may be spread over several rows.
    cells = grouped_by(years, list(adder.added_over.values()))
    for column, rows in known.items():
        lacking = any_known & ~np.isin(cells, cells[rows])
        if lacking.any():
            when = list_years(np.unique(years[lacking]))
            series.contents.warn(
                f"{quoted(column)} is blank in {when}, and adds no catch there.",
                "blank-part-of-catch",
            )
    if any_known.any():
        cells_by_year = pd.Series(cells[any_known]).groupby(years[any_known]).nunique()
        short_years = list(cells_by_year.index[cells_by_year < cells_by_year.max()])
        if short_years:
            series.contents.warn(
                f"Fewer rows make up the total in {list_years(short_years)}. Check for gaps.",
                "fewer-rows-in-total",
            )


# Discards that are given as a share


def _discards_from_share(
    series: SeriesTable, column: str, amounts: dict[str, Floats], labels: list[LabelColumn]
) -> Floats:
    """Return the discards that a column gives as a share, in the unit of the landings."""
    contents = series.contents
    landings_columns = [name for name in amounts if part_of(contents, name) != "discards"]
    same_fleet = [name for name in landings_columns if own_name(name) == own_name(column)]
    # A share that names no fleet, and has no plain landings beside it, is of all the landings.
    if same_fleet or own_name(column):
        landings_columns = same_fleet
    if not landings_columns:
        raise contents.error(f"{quoted(column)} is a share. Put the landings in the same table.")

    shares = _as_fractions(series, column)
    base = _base_in_heading(column) or contents.options.discards_of
    if base is None:
        raise _share_of_what(contents, column, shares)
    if base == "catch":
        series.table.check(shares >= 1, column, "is the whole catch or more. Correct it.")
        shares = shares / (1 - shares)
    contents.roles.use(column, f"discards as a share of the {base}, added to the catch")
    contents.note(f"The discards are {quoted(column)} of the {base}.")

    landings = _row_sums([amounts[name] for name in landings_columns])
    keys = [label.label_of_row for label in labels if label.kind in FISHING_KINDS]
    return landings * series.aligned(shares, np.isfinite(landings), *keys)


def _as_fractions(series: SeriesTable, column: str) -> Floats:
    """Return a column of discard rates as fractions, whether it has those or percentages."""
    shares = series.contents.amounts(column)
    has_sign = series.percent_cells(column)
    largest = np.nanmax(np.where(has_sign, 0, shares), initial=0)
    if is_percent(column) or largest > _LARGEST_DISCARD_RATIO:
        return np.where(has_sign, shares, shares / 100)
    if "ratio" not in tokens(column) and "/" not in column:
        problem = 'may be a ratio or a percentage. Give ratios to 1, or add "(%)" to the heading.'
        series.table.check(~has_sign & (shares > 1), column, problem)
    return shares


def _base_in_heading(heading: str) -> str | None:
    """Return "catch" or "landings" for a heading like "discards (% of catch)"."""
    after = re.search(r"(?:\bof\b|_of_|/|%)(.*)", heading, re.IGNORECASE)
    if not after:
        return None
    base = catch_part(" ".join(word for word in tokens(after[1]) if not is_share(word)))
    return base if base in ("catch", "landings") else None


def _share_of_what(contents: TableContents, column: str, shares: Floats) -> InputError:
    """Return the question of whether discards are a share of the catch or of the landings."""
    typical = np.nanmedian(shares)
    catch_per_landed = {}
    if not (shares >= 1).any():
        catch_per_landed["catch"] = 1 / (1 - typical)
    catch_per_landed["landings"] = 1 + typical
    answers = [
        PossibleAnswer.of(
            f"if of the {base}: at {typical:.0%}, 1,000 landed is {1000 * factor:,.0f} caught",
            {"discards_of": base},
        )
        for base, factor in catch_per_landed.items()
    ]
    return contents.error(f"{quoted(column)} does not say what it is a share of.", *answers)


# Effort


def _effort(series: SeriesTable, column: str) -> Floats:
    """Return a column of effort, of which each fleet's must be in one unit."""
    roles = series.contents.roles
    fleet_column = roles.one("fleet")
    if fleet_column:
        fleet_of_row = as_labels(series, fleet_column).label_of_row
    else:
        fleet_of_row = np.zeros(len(series.years), np.int64)
    roles.use(column, "effort")
    return series.amounts(column) * series.unit_scales(column, "effort", fleet_of_row)


def _effort_unit(series: SeriesTable, column: str) -> str | None:
    """Return an effort's unit as it is written, so that two files can be compared."""
    text = column
    unit_column = series.own_unit_column(column, "effort")
    if unit_column:
        text = series.table.texts(unit_column)[series.table.filled(column)][0]
    words = sorted({word.removesuffix("s") for word in own_name(text)})
    times = qualifiers_of(text).times
    if times > 1:
        words.insert(0, f"{times:.0f}")
    return " ".join(words) or None


def _is_by_fleet(efforts: dict[str, Floats], fleets: LabelColumn | None) -> bool:
    """Return whether the effort is of several fleets, in columns or in rows of their own."""
    if len(efforts) > 1:
        return True
    if not efforts or not fleets or len(fleets.labels) < 2:
        return False
    (effort,) = efforts.values()
    return not all(is_total(name) for name in fleets.labels_on(np.isfinite(effort)))


def _fleet_records(
    series: SeriesTable,
    adder: RowAdder,
    fleets: LabelColumn | None,
    catches: dict[str, Floats],
    efforts: dict[str, Floats],
) -> pd.DataFrame:
    """Return the catch and effort of each year, fleet, and any period or place."""
    table = series.table
    fleets_in_columns = len(efforts) > 1
    if fleets:
        row_names = np.array(fleets.labels, dtype=object)[fleets.label_of_row]
    else:
        row_names = np.full(len(table), "", dtype=object)
    kept_apart = [
        label
        for label in adder.added_over.values()
        if label.kind in FISHING_KINDS or label.column in series.pooled
    ]
    cells = grouped_by(series.years, kept_apart)
    # A row with no values is kept, so that it is reported as a gap in its fleet's record.
    blank = ~np.any([table.filled(column) for column in (*catches, *efforts)], axis=0)

    frames = []
    for quantity, columns in (("catch", catches), ("effort", efforts)):
        for column, values in columns.items():
            names = row_names
            if fleets_in_columns:
                heading_name = _fleet_in_heading(column)
                names = np.array([f"{name} {heading_name}".strip() for name in row_names])
            elif fleets:
                problem = "Name the fleet of each catch and effort."
                table.check(np.isfinite(values) & (row_names == ""), fleets.column, problem)
            frame = pd.DataFrame(
                {"year": series.years, "fleet": names, "cell": cells, quantity: values}
            )
            frames.append(frame[np.isfinite(values) | blank])
    if fleets_in_columns and not named_for(series.contents, "effort"):
        series.contents.note("Columns of catch and effort are paired by their fleets' names.")
    groups = pd.concat(frames).groupby(["year", "fleet", "cell"], sort=False)
    return pd.DataFrame(groups.sum(min_count=1).reset_index())


def _fleet_in_heading(heading: str) -> str:
    """Return the fleet in "trawl effort (days)", or in brackets if that is its only name."""
    outside_brackets = own_name(re.sub(r"\(.*\)", "", heading))
    return " ".join(sorted(outside_brackets or own_name(heading)))


def _standardised(
    series: SeriesTable, records: pd.DataFrame, unit: CatchUnit | None, parts: CatchParts
) -> list[YearlySeries]:
    """Return the total catch, and an effort and an index in the units of a standard fleet."""
    contents = series.contents
    species = series.species
    try:
        result = standardise(records["year"], records["fleet"], records["catch"], records["effort"])
    except ValueError as error:
        place = f"{contents.table.name}: {species}" if species else contents.table.name
        raise restated(error, f"{place}: {error}") from None
    contents.note(result.note)

    exhibit = result.exhibit
    if species:
        name = "-".join([exhibit.name, *tokens(species)])
        exhibit = attrs.evolve(exhibit, name=name, title=f"{species}: {exhibit.title}")
    contents.exhibits.append(exhibit)

    years = np.asarray(result.years)
    catch = by_year(years, result.catch)
    cvs = by_year(years, result.index_cv)
    return [
        CatchSeries(
            kind="catch",
            name="all fleets",
            values=catch,
            unit=str(unit) if unit else None,
            measure=unit,
            parts=parts.within(catch),
        ),
        YearlySeries("effort", "standardised", by_year(years, result.effort)),
        YearlySeries("index", "standardised CPUE", by_year(years, result.index), cvs=cvs),
    ]
