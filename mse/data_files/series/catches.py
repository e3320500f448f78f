"""A table's catch, effort and advice by year, each in one unit."""

import re

import attrs
import numpy as np
import pandas as pd

from mse.data_files.contents import YearlySeries, list_years
from mse.data_files.series.catch_columns import is_discard_share, named_for, part_of
from mse.data_files.series.rows import Parts, Split, one_per_year, split_by
from mse.data_files.series.series_table import (
    CatchSeries,
    SeriesTable,
    by_year,
    is_percent,
)
from mse.data_files.totals import grouped
from mse.data_files.vocabulary import (
    CatchUnit,
    catch_part,
    catch_unit,
    clash,
    common_unit,
    is_share,
    is_total,
    own_name,
    qualifiers_of,
)
from mse.file_formats.cells import quoted
from mse.file_formats.headers import tokens
from mse.file_formats.questions import PossibleAnswer
from mse.utils.arrays import Bools, Floats
from mse.utils.errors import InputError
from mse.utils.formatting import listed

_Units = list[tuple[CatchUnit | None, Bools]]


def catch_and_effort(
    series: SeriesTable, labels: list[Split], catches: list[str], efforts: list[str]
) -> list[YearlySeries]:
    """Return the yearly catch and effort, and an index if several fleets give both."""
    contents, parts = series.contents, Parts(series, labels)
    shares = [each for each in catches if is_discard_share(contents, each)]
    amounts, unit = in_one_unit(series, [each for each in catches if each not in shares], "catch")
    amounts |= {each: _discards(series, each, amounts, labels) for each in shares}
    catch = {e: parts.of(e, values, "catch", e not in shares) for e, values in amounts.items()}
    effort = {e: parts.of(e, _effort(series, e), "effort", not catch) for e in efforts}
    _warn_of_gaps(series, parts, catch)
    fleet = contents.roles.one("fleet")
    fleets = split_by(series, fleet) if fleet else None
    worked = np.any([np.isfinite(each) for each in effort.values()], axis=0)
    by_fleet = bool(effort and fleets and len(fleets.labels) > 1)
    if len(effort) > 1 or (
        by_fleet and fleets and not all(map(is_total, fleets.labels_on(worked)))
    ):
        if not catch:
            raise contents.error(
                "the effort of several fleets cannot be added up. Add their catches."
            )
        return _standardised(series, _fleet_records(series, parts, fleets, catch, effort), unit)
    found: list[YearlySeries] = []
    if catch:
        kinds = {part_of(contents, each) or "catch" for each in catch}
        part = kinds.pop() if len(kinds) == 1 else "catch"
        total = by_year(series.years, _added(list(catch.values())))
        name, stated = " + ".join(catch), str(unit) if unit else None
        found.append(CatchSeries("catch", name, total, stated, measure=unit, part=part))
    for column, values in effort.items():
        if len({own_name(each) for each in catch} - {frozenset()}) > 1:
            contents.warnings.append(f"{quoted(column)} is taken for the effort of all the fleets.")
        _warn_of_gaps(series, parts, {column: values})
        found.append(
            YearlySeries(
                "effort", column, by_year(series.years, values), _effort_unit(series, column)
            )
        )
    return found


def advice(series: SeriesTable, labels: list[Split], column: str) -> CatchSeries:
    """Return the catch that was advised for each year."""
    amounts, unit = in_one_unit(series, [column], "advice")
    rows = one_per_year(series, labels, column, amounts[column], "advice", [])
    values = by_year(series.years[rows], amounts[column][rows])
    return CatchSeries("advice", column, values, str(unit) if unit else None, measure=unit)


def _added(columns: list[Floats]) -> Floats:
    return np.where(np.isfinite(columns).any(axis=0), np.nansum(columns, axis=0), np.nan)


def _units(series: SeriesTable, column: str) -> _Units:
    """Return the units of a column of catches, each with its rows."""
    table, filled = series.table, series.table.filled(column)
    headed = catch_unit(column) or catch_unit(table.unit(column) or "")
    stating = series.unit_column(column, "catch")
    if not stating:
        return [(headed, filled)]
    split = split_by(series, stating)
    units = [catch_unit(each) if "/" not in each else None for each in split.labels]
    present = [
        (units[e], split.labels[e], filled & (split.places == e))
        for e in pd.unique(split.places[filled])
    ]
    if any(label and not unit for unit, label, _ in present):
        if len({label for _, label, _ in present} - {""}) == 1:
            return [(headed, filled)]
        answers = series.each_alone(stating, filled)
        if not any(units):
            if stating in series.pooled:
                return [(headed, filled)]
            answers.append(series.pooling(stating, "if these are places, not units of measure"))
        problem = f"{quoted(column)} is in units that cannot be converted: {split.shown(filled)}."
        raise series.contents.error(problem, *answers)
    series.contents.roles.use(stating, "unit of each row")
    found: _Units = []
    for unit, _, rows in present:
        if unit and headed and unit.is_weight and not headed.is_weight and headed.times > 1:
            # "Catch (thousands)", of whatever each row says.
            unit = attrs.evolve(unit, times=headed.times) if unit.times == 1 else unit
        elif unit and headed and (unit.base, unit.times) != (headed.base, headed.times):
            table.refuse(
                rows, stating, f"is not the unit of {quoted(column)}. Correct one of them."
            )
        if not (unit or headed) and len({each for each, _, _ in present} - {None}) > 1:
            table.refuse(rows, stating, "Give each row's unit, as the rows differ in it.")
        found.append((unit or headed, rows))
    if pair := clash(unit for unit, _ in found if unit):
        answers = []
        for kept in pair:
            others = [rows for unit, rows in found if unit and clash([kept, unit])]
            answers += series.without(
                stating, np.any(others, axis=0), f"to use only the {kept.kind}"
            )
        raise series.contents.error(
            f"{quoted(column)} has both {pair[0].kind} and {pair[1].kind}, which cannot be added. "
            "Convert them to one weight, or leave some out.",
            *answers,
        )
    return found


def in_one_unit(
    series: SeriesTable, columns: list[str], what: str
) -> tuple[dict[str, Floats], CatchUnit | None]:
    """Return some columns of catch or advice in a common unit, and that unit."""
    contents = series.contents
    for column in columns:
        if is_share(column) or series.percent_cells(column).any():
            raise contents.error(
                f"{quoted(column)} is a share, and no {what}. Give it as a weight."
            )
    units = {each: _units(series, each) for each in columns}
    amounts = {each: series.amounts(each).copy() for each in columns}
    stated = {unit: column for column in columns for unit, _ in units[column] if unit}
    unstated = [each for each in columns if not any(unit for unit, _ in units[each])]
    if (pair := clash(stated)) or (unstated and any(not each.is_weight for each in stated)):
        counted = next((each for each in stated if not each.is_weight), None)
        odd = (counted or pair[1]) if pair else counted
        assert odd is not None
        other = stated[next(each for each in pair if each != odd)] if pair else unstated[0]
        rest = [
            e
            for e in columns
            if not any(u and not clash([u, odd]) and u.kind == odd.kind for u, _ in units[e])
        ]
        raise contents.error(
            f"{quoted(stated[odd])} is in {odd.kind}, and {quoted(other)} is not said to be, so "
            "they cannot be added. Give both in one unit, and put it in their headings.",
            *[PossibleAnswer.of(f"to leave out the {odd.kind}", {"columns.catch": rest})]
            * bool(rest),
        )
    common = common_unit(stated) if stated else None
    if converted := sorted({str(each) for each in stated} - {str(common)}):
        if unstated:
            raise contents.error(
                f"{quoted(unstated[0])} states no unit, and the other columns differ in theirs. "
                "Put its unit in its heading."
            )
        contents.note(f"The {what} is converted from {listed(converted)} to {common}.")
    elif unstated and common:
        contents.note(f"{quoted(unstated[0])} is taken to be in {common}, as the rest is.")
    for column in columns:
        for unit, rows in units[column]:
            if unit and common and str(unit) != str(common):
                amounts[column][rows] *= unit.per(common)
        own = sorted({str(unit) for unit, _ in units[column] if unit})
        meaning = (part_of(contents, column) or what) if what == "catch" else what
        meaning += f" in {listed(own)}" * bool(own)
        meaning += f", converted to {common}" * (own not in ([], [str(common)]))
        contents.roles.use(column, meaning + ", added to the catch" * (len(columns) > 1))
    return amounts, common


def _discards(
    series: SeriesTable, column: str, amounts: dict[str, Floats], labels: list[Split]
) -> Floats:
    """Return the discards that a column gives as a share."""
    contents, name = series.contents, own_name(column)
    landed = [each for each in amounts if part_of(contents, each) != "discards"]
    landed = [each for each in landed if own_name(each) == name] or landed * (not name)
    if not landed:
        raise contents.error(f"{quoted(column)} is a share. Put the landings in the same table.")
    shares, written = contents.amounts(column), series.percent_cells(column)
    largest = np.nanmax(np.where(written, 0, shares), initial=0)
    if is_percent(column) or largest > 5:
        shares = np.where(written, shares, shares / 100)
    else:
        problem = 'may be a ratio or a percentage. Give ratios to 1, or add "(%)" to the heading.'
        ratio = "ratio" in tokens(column) or "/" in column
        series.table.check(~written & (shares > 1) & (not ratio), column, problem)
    after = re.search(r"(?:\bof\b|_of_|/|%)(.*)", column, re.IGNORECASE)
    base = catch_part(" ".join(t for t in tokens(after[1]) if not is_share(t))) if after else None
    base = base if base in ("catch", "landings") else contents.options.discards_of
    if base is None:
        share = np.nanmedian(shares)
        possible = not (shares >= 1).any()
        answers = {"catch": 1 / (1 - share)} if possible else {}
        raise contents.error(
            f"{quoted(column)} does not say what it is a share of.",
            *(
                PossibleAnswer.of(
                    f"if of the {each}: at {share:.0%}, 1,000 landed is {1000 * times:,.0f} caught",
                    {"discards_of": each},
                )
                for each, times in (answers | {"landings": 1 + share}).items()
            ),
        )
    if base == "catch":
        series.table.check(shares >= 1, column, "is the whole catch or more. Correct it.")
        shares = shares / (1 - shares)
    contents.roles.use(column, f"discards as a share of the {base}, added to the catch")
    contents.note(f"The discards are {quoted(column)} of the {base}.")
    landings = _added([amounts[each] for each in landed])
    keys = [each.places for each in labels if each.kind in ("period", "place", "fleet")]
    return landings * series.beside(shares, np.isfinite(landings), *keys)


def _effort_unit(series: SeriesTable, column: str) -> str | None:
    """Return an effort's unit as it is written, so that two files can be compared."""
    stating = series.own_unit_column(column, "effort")
    text = series.table.texts(stating)[series.table.filled(column)][0] if stating else column
    words, times = sorted({w.removesuffix("s") for w in own_name(text)}), qualifiers_of(text).times
    return " ".join([f"{times:.0f}"] * (times > 1) + words) or None


def _effort(series: SeriesTable, column: str) -> Floats:
    """Return a column of effort, of which each fleet's must be in one unit."""
    roles = series.contents.roles
    fleet = roles.one("fleet")
    fleets = split_by(series, fleet).places if fleet else np.zeros(len(series.years), np.int64)
    roles.use(column, "effort")
    values = series.amounts(column)
    return values * series.unit_scales(column, "effort", fleets)


def _warn_of_gaps(series: SeriesTable, parts: Parts, columns: dict[str, Floats]) -> None:
    years, warnings = series.years, series.contents.warnings
    known = {column: np.isfinite(values) for column, values in columns.items()}
    given = np.any(list(known.values()), axis=0)
    cells = grouped(years, *(each.places for each in parts.splits.values()))
    for column, rows in known.items():
        if (lacking := given & ~np.isin(cells, cells[rows])).any():
            when = list_years(np.unique(years[lacking]))
            warnings.append(f"{quoted(column)} is blank in {when}, and adds no catch there.")
    if columns and given.any():
        counts = pd.Series(cells[given]).groupby(years[given]).nunique()
        if len(short := counts.index[counts < counts.max()]):
            warnings.append(
                f"Fewer rows make up the total in {list_years(list(short))}. Check for gaps."
            )


def _fleet_records(
    series: SeriesTable,
    parts: Parts,
    fleets: Split | None,
    catch: dict[str, Floats],
    effort: dict[str, Floats],
) -> pd.DataFrame:
    """Return the catch and effort of each year, fleet, and any period or place."""
    contents = series.contents
    named = np.array(fleets.labels if fleets else [""], dtype=object)[
        fleets.places if fleets else 0 * series.years
    ]
    apart = [
        e.places
        for e in parts.splits.values()
        if e.kind in ("period", "place", "fleet") or e.column in series.pooled
    ]
    frames = []
    for kind, columns in (("catch", catch), ("effort", effort)):
        for column, values in columns.items():
            own = " ".join(sorted(own_name(re.sub(r"\(.*\)", "", column)) or own_name(column)))
            names = np.array([f"{n} {own}".strip() for n in named]) if len(effort) > 1 else named
            frame = {"year": series.years, "fleet": names, "cell": grouped(series.years, *apart)}
            blank = ~np.any([series.table.filled(e) for e in (*catch, *effort)], axis=0)
            frames.append(pd.DataFrame(frame | {kind: values})[np.isfinite(values) | blank])
            if fleets and len(effort) == 1:
                problem = "Name the fleet of each catch and effort."
                series.table.check(np.isfinite(values) & (named == ""), fleets.column, problem)
    if len(effort) > 1 and not named_for(contents, "effort"):
        contents.note("Columns of catch and effort are paired by their fleets' names.")
    groups = pd.concat(frames).groupby(["year", "fleet", "cell"], sort=False)
    return pd.DataFrame(groups.sum(min_count=1).reset_index())


def _standardised(
    series: SeriesTable, records: pd.DataFrame, unit: CatchUnit | None
) -> list[YearlySeries]:
    from mse.data_files.series.fishing_power import standardise

    contents, species = series.contents, series.species
    try:
        result = standardise(*(records[each] for each in ("year", "fleet", "catch", "effort")))
    except ValueError as error:
        raise InputError(f"{contents.table.name}: {species and f'{species}: '}{error}") from None
    contents.note(result.note)
    exhibit = result.exhibit
    if species:
        name, title = "-".join([exhibit.name, *tokens(species)]), f"{species}: {exhibit.title}"
        exhibit = attrs.evolve(exhibit, name=name, title=title)
    contents.exhibits.append(exhibit)
    when = np.asarray(result.years)
    catch, cvs = by_year(when, result.catch), by_year(when, result.index_cv)
    return [
        CatchSeries("catch", "all fleets", catch, str(unit) if unit else None, measure=unit),
        YearlySeries("effort", "standardised", by_year(when, result.effort)),
        YearlySeries("index", "standardised CPUE", by_year(when, result.index), cvs=cvs),
    ]
