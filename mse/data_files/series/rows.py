"""What tells one year's rows apart, and which of them are totals of the others."""

import re

import attrs
import numpy as np
import pandas as pd

from mse.data_files import vocabulary as headings
from mse.data_files.series.long_form import is_unit_heading
from mse.data_files.series.series_table import SeriesTable
from mse.data_files.totals import agree, find_sum, grouped, groups_beside, rounding_step
from mse.data_files.vocabulary import vocabulary, words_of
from mse.file_formats.cells import as_text, label_key, quoted
from mse.file_formats.find_table import list_rows
from mse.file_formats.questions import PossibleAnswer
from mse.utils.arrays import Bools, Floats, Ints
from mse.utils.errors import InputError
from mse.utils.formatting import listed

# The catch of each of these is a part of the whole. So is the effort of a period or a place.
_KINDS = {
    "version": vocabulary("scenario version run model assessment iteration iter sim replicate"),
    "period": vocabulary(
        "month mon quarter qtr season semester week day date period wave mes mois monat trimestre "
        "fecha"
    ),
    "place": vocabulary(
        "area subarea region division subdivision div zone port harbour harbor site state province "
        "district county country flag flagname nation party island rectangle square location "
        "locality sector coast ocean eez trip haul tow set zona puerto pais pays land"
    ),
    "fleet": vocabulary(
        "fleet gear metier fishery mode method vessel boat ship collection flota flotte arte engin"
    ),
    "fish": vocabulary("sex age grade"),
    "type": vocabulary("type category stock measure basis variable fate disposition kind tipo"),
}
_SERIES_NAMES = vocabulary("series name index survey")
_MOST_LABELS = 60


@attrs.frozen(eq=False)
class Split:
    """A column of labels, and each row's place among them. `kind` is None if it is not known."""

    column: str
    kind: str | None
    labels: list[str]
    places: Ints

    def rows_of(self, chosen: list[bool]) -> Bools:
        """Return the rows of the chosen labels."""
        return np.array(chosen, dtype=bool)[self.places]

    def labels_on(self, rows: Bools) -> list[str]:
        """Return the labels that some rows have."""
        return [self.labels[each] for each in pd.unique(self.places[rows])]

    def shown(self, rows: Bools) -> str:
        """Return the column and a few of its labels, for a message."""
        return f"{quoted(self.column)} ({listed(list(map(quoted, self.labels_on(rows))), most=4)})"

    def totals(self) -> Bools:
        """Return the rows that are labelled as a total or an average."""
        parts = [headings.catch_part(each) for each in self.labels]
        return self.rows_of(
            [
                headings.is_total(label)
                or _is_average(label)
                or (part == "catch" and "landings" in parts and not headings.own_name(label))
                for label, part in zip(self.labels, parts, strict=True)
            ]
        )


def _is_average(label: str) -> bool:
    return bool(headings.AVERAGES.intersection(words_of(label)))


def split_by(series: SeriesTable, column: str, kind: str | None = None) -> Split:
    """Return a column as labels. Case and spaces are ignored."""
    values, places = series.table.distinct(column)
    texts = [" ".join(as_text(value).split()) for value in values]
    if column == series.contents.year_column():
        texts = [re.sub(r"(?:1[89]|2[01])\d\d(?:\.0+$|/\d\d$)?", "", e, count=1) for e in texts]
    same = pd.factorize(np.array(list(map(label_key, texts)), dtype=object))[0]
    labels = [texts[each] for each in np.unique(same, return_index=True)[1]]
    return Split(column, kind, labels, same[places].astype(np.int64))


def label_columns(series: SeriesTable) -> list[Split]:
    """Return every column that could tell rows apart, those that are understood best first."""
    table, roles = series.table, series.contents.roles
    known = {series.contents.year_column(): "period", roles.one("fleet"): "fleet"}
    found = []
    for column in table.headers:
        words = set(words_of(column))
        kind = known.get(column) or next((k for k, each in _KINDS.items() if words & each), None)
        is_read = column in series.value_columns or column == roles.one("species")
        if is_read or not table.filled(column).any():
            continue
        if roles.is_numeric(column) and column not in known:
            # "Days" and "vessels" count something, where "day" and "vessel" name one.
            counts = kind is None or any(w.endswith("s") and w[:-1] in _KINDS[kind] for w in words)
            coded = (
                len(table) >= 2 * len(table.distinct(column)[0])
                and np.char.isdigit(table.texts(column)[table.filled(column)].astype(str)).all()
            )
            if counts and not coded and column not in series.pooled:
                continue
        split = split_by(series, column, kind)
        names = [each for each in split.labels if each and not headings.is_total(each)]
        if kind in (None, "type") and not is_unit_heading(column) and names:
            if all(headings.catch_part(n) and not _are_alive(n) for n in names):
                split = attrs.evolve(split, kind="fish" if _are_parts(names) else kind)
            elif all(map(headings.is_fishery, names)):
                split = attrs.evolve(split, kind="fleet")
        found.append(split)
    order = ["period", "fleet", "place", "fish", "version", "type", None]
    return sorted(
        found, key=lambda e: (e.kind in order[4:], e.column not in known, order.index(e.kind))
    )


def _are_alive(label: str) -> bool:
    return bool({"live", "alive", "released"}.intersection(words_of(label)))


def _are_parts(names: list[str]) -> bool:
    """Tell landings and discards from two accounts of one thing, such as official landings."""
    return all(headings.is_fishery(n) or not headings.own_name(n) for n in names)


def _divides(split: Split, groups: Ints, rows: Bools) -> bool:
    return len(pd.unique(grouped(groups, split.places)[rows])) > len(pd.unique(groups[rows]))


def _repeats(groups: Ints, rows: Bools) -> Bools:
    again = np.zeros(len(rows), dtype=bool)
    again[rows] = pd.Series(groups[rows]).duplicated()
    return again


def _all_alike(values: Floats, groups: Ints, rows: Bools) -> bool:
    """Return whether one value is copied onto all the rows of each group."""
    return bool((pd.Series(values[rows]).groupby(groups[rows]).nunique() == 1).all())


def _refuse_repeats(series: SeriesTable, column: str, again: Bools) -> None:
    problem = (
        "is a second value for its year. Keep one row for each year, or add a column such as "
        "fleet, area or source that tells the rows apart."
    )
    series.table.check(again, column, problem)


@attrs.define(eq=False)
class Parts:
    """Finds the rows that add up to each year's catch or effort, in one column after another."""

    series: SeriesTable
    labels: list[Split]
    splits: dict[str, Split] = attrs.Factory(dict)
    sums: Bools = attrs.Factory(lambda self: np.zeros(len(self.series.years), bool), True)

    def of(self, column: str, values: Floats, what: str, exact: bool = True) -> Floats:
        """Return a column's values, without its totals. An `exact` total must be their sum."""
        series, rows = self.series, np.isfinite(values)
        if not _repeats(series.years, rows).any():
            return values
        rows &= ~self._copies(values, rows, what) & ~self._included(rows)
        splits = self._splits(rows, what)
        self.splits |= {each.column: each for each in splits}
        totals = self._named_totals(column, values, rows, splits, exact)
        while exact and (found := self._unnamed_totals(values, rows & ~totals, splits)).any():
            totals |= found
            self.sums |= found
        rows &= ~totals
        _refuse_repeats(series, column, _repeats(grouped(series.years, *_places(splits)), rows))
        if totals.any():
            where = list_rows(series.table.rows[totals])
            series.contents.note(f"Left out {where}: totals of other rows.")
        if across := [quoted(e.column) for e in splits if _divides(e, series.years, rows)]:
            series.contents.note(f"The {what} of a year is added up over {listed(across)}.")
        return np.where(rows, values, np.nan)

    def _included(self, rows: Bools) -> Bools:
        """Return the rows that are labelled as a part of another."""
        found = np.zeros(len(rows), dtype=bool)
        for split in self.labels:
            own = rows & split.rows_of(list(map(headings.is_included, split.labels)))
            if own.any():
                self.series.contents.note(f"Left out {split.shown(own)}: part of another row.")
                found |= own
        return found

    def _copies(self, values: Floats, rows: Bools, what: str) -> Bools:
        """Return where one effort is repeated beside each part of the catch that it took."""
        apart = [each for each in self.labels if each.kind in ("period", "place", "fleet")]
        groups = grouped(self.series.years, *_places(apart))
        named = any(_divides(each, groups, rows) for each in self.labels)
        if what == "effort" and named and _all_alike(values, groups, rows):
            return _repeats(groups, rows)
        return np.zeros(len(rows), dtype=bool)

    def _splits(self, rows: Bools, what: str) -> list[Split]:
        """Return the fewest columns that tell rows apart, and ask about any that may not add."""
        series, found, groups = self.series, [], self.series.years
        fleet, pooled = series.contents.roles.one("fleet"), series.pooled
        for split in sorted(self.labels, key=lambda each: not each.totals()[rows].any()):
            parts = rows & ~split.totals() & split.rows_of([bool(e) for e in split.labels])
            divides = _divides(split, groups, rows)
            adds = split.kind in ("period", "place") or split.column in (fleet, *pooled)
            adds |= what != "effort" and split.kind in ("fleet", "fish")
            doubtful = divides or split.kind in ("type", "version")
            if not adds and doubtful and _divides(split, series.years, parts):
                raise self._question(split, rows, what)
            if divides:
                found.append(split)
                groups = grouped(groups, split.places)
                series.contents.roles.used.setdefault(split.column, f"parts of a year's {what}")
        return found

    def _question(self, split: Split, rows: Bools, what: str) -> InputError:
        series, answers = self.series, []
        if what == "effort" and split.kind == "fleet" and not series.contents.roles.has("fleet"):
            answers = [
                PossibleAnswer.of("to standardise them as fleets", {"columns.fleet": split.column})
            ]
        if "stock" in words_of(split.column):
            answers = [PossibleAnswer.of("to assess each apart", {"columns.species": split.column})]
        if len(split.labels_on(rows)) < rows.sum() or len(set(series.years[rows])) == 1:
            answers += series.each_alone(split.column, rows)
        if split.kind != "version":
            answers.append(series.pooling(split.column, f"if all are parts of one {what}"))
        problem = f"rows of one year's {what} differ in {split.shown(rows)}, and may not add up."
        return series.contents.error(problem, *answers)

    def _named_totals(
        self, column: str, values: Floats, rows: Bools, splits: list[Split], exact: bool
    ) -> Bools:
        """Return the rows that are labelled as totals, but for those whose parts are not given."""
        years, step = self.series.years, rounding_step(values[rows])
        named = np.array([each.totals() for each in splits], dtype=bool).reshape(-1, len(rows))
        blank = np.array([each.rows_of([not e for e in each.labels]) for each in splits])
        marked = rows & (named.any(axis=0) | self.sums)
        parts, totals = rows & ~marked, np.zeros(len(rows), dtype=bool)
        for row in sorted(np.flatnonzero(marked).tolist(), key=lambda each: named[:, each].sum()):
            scope = everything = parts & (years == years[row])
            for place, split in enumerate(splits):
                if not (named[place, row] or blank[place, row] or self.sums[row]):
                    scope = scope & (split.places == split.places[row])
            if not scope.any():
                totals[row] = everything.any() and _is_sum(values, row, everything, step)
                parts[row] = not totals[row]
                continue
            totals[row] = True
            if self.sums[row] or not exact:
                continue
            split = splits[int(named[:, row].argmax())]
            label = split.labels[split.places[row]]
            if _is_average(label) or _is_sum(values, row, scope, step):
                continue
            if _is_subtotal(values, row, scope, step, anywhere=not headings.is_grand_total(label)):
                continue
            if split.column not in self.series.pooled:
                raise self._mismatch(column, split, row, rows, values[scope].sum() / values[row])
            totals[row], parts[row] = False, True
        return totals

    def _mismatch(
        self, column: str, split: Split, row: int, rows: Bools, ratio: float
    ) -> InputError:
        series, own = self.series, split.places == split.places[row]
        label = split.labels[split.places[row]]
        answers = series.without(split.column, own, "to add up the other rows")
        if headings.is_grand_total(label):
            answers += series.without(split.column, rows & ~own, "to use the total")
        else:
            answers.append(series.pooling(split.column, "if it is a part of its own"))
        return series.contents.error(
            f"row {series.table.rows[row]} is labelled {quoted(label)}, but the other rows of "
            f"{series.years[row]} add up to {ratio:.1%} of its {quoted(column)}.",
            *answers,
        )

    def _unnamed_totals(self, values: Floats, rows: Bools, splits: list[Split]) -> Bools:
        """Return the rows of one label whose values are the sum of those of others."""
        series, step = self.series, rounding_step(values[rows])
        layouts = [(e, [other for other in splits if other is not e]) for e in splits]
        doubts = []
        for split, others in layouts + [(each, []) for each in splits if len(splits) > 1]:
            places, order = pd.factorize(split.places[rows])
            if not 2 < len(order) <= _MOST_LABELS:
                continue
            groups = grouped(series.years, *_places(others))[rows]
            table = pd.Series(values[rows]).groupby([groups, places]).sum().unstack().to_numpy()
            labels = [split.labels[each] for each in order]
            for place, label in enumerate(labels):
                own = rows & (split.places == order[place])
                found = find_sum(table, place, step)
                if found and (found.certain or (not label and len(found.parts) + 1 == len(labels))):
                    series.contents.warnings.append(
                        f"{quoted(label)} in {quoted(split.column)} is left out: it is the sum of "
                        f"{listed([quoted(labels[each]) for each in found.parts])}."
                    )
                    alone = np.isnan(table[:, found.parts]).all(axis=1)
                    own[rows] &= ~alone[np.unique(groups, return_inverse=True)[1]]
                    return np.asarray(own)
                if _may_be_total(
                    split, label, table, place, bool(found and found.likely), bool(found)
                ):
                    doubts.append((split, label, own))
        for split, label, own in doubts:
            if split.column not in series.pooled:
                raise series.contents.error(
                    f"{quoted(label)} in {quoted(split.column)} may be a total: it is the sum of "
                    "other rows of its year, or close to it.",
                    *series.without(split.column, own, "if it is a total"),
                    series.pooling(split.column, "if it is a part like the others"),
                )
        return np.zeros(len(rows), dtype=bool)


def _places(splits: list[Split]) -> list[Ints]:
    return [each.places for each in splits]


def _is_sum(values: Floats, row: int, parts: Bools, step: float) -> bool:
    added = values[parts].sum()
    return bool(
        agree(values[row], added, int(parts.sum()), step)
        or abs(added - values[row]) <= 0.005 * values[row]
    )


def _is_subtotal(values: Floats, row: int, scope: Bools, step: float, anywhere: bool) -> bool:
    """Return whether a row is the sum of those just above or below it, or of some `anywhere`."""
    above, below = values[:row][scope[:row]], values[row:][scope[row:]]
    sums = [*np.cumsum(above[::-1]), *np.cumsum(below)]
    if anywhere:
        terms = np.concatenate([above, [0], below])
        sums += [terms[each].sum() for each in groups_beside(len(above), len(terms))]
    return bool(agree(values[row], np.array(sums), int(scope.sum()), step).any())


def _may_be_total(
    split: Split, label: str, table: Floats, place: int, likely: bool, is_sum: bool
) -> bool:
    """Return whether a label that is not certainly a total is too like one to be added."""
    words = set(words_of(label))
    is_month = split.kind == "period" and not (
        label in ("", "0") or re.fullmatch(r"1[3-9]|\d{2,}(?<!1[0-2])", label)
    )
    if (words and words <= headings.GEARS) or (is_month and not re.search(r"[^\W\d]", label)):
        return False
    others = np.delete(table, place, axis=1)
    rows = (table[:, place] > 0) & ((others > 0).sum(axis=1) > 1)
    if not rows.any():
        return False
    ratios = table[rows, place] / np.nansum(others[rows], axis=1)
    exact = np.abs(ratios - 1) < 1e-3
    if likely or exact.all() or (not label and (ratios > 0.95).all()):
        return True
    if is_sum and words and words <= headings.SECTORS - {"other", "others"}:
        return True
    return len(ratios) > 2 and bool(exact.mean() > 0.5 or (np.abs(ratios - 1) < 0.02).all())


def one_per_year(
    series: SeriesTable,
    labels: list[Split],
    column: str,
    values: Floats,
    what: str,
    by: list[Split],
) -> Bools:
    """Return the rows to read of a column that cannot be added up, for each label of `by`."""
    rows, roles = np.isfinite(values), series.contents.roles
    groups = grouped(series.years, *_places(by))
    others = [e for e in labels if e.column not in {each.column for each in by}]
    again = _repeats(groups, rows)
    is_copied = again.any() and _all_alike(values, groups, rows)
    if is_copied and any(_divides(each, groups, rows) for each in others):
        series.contents.note(f"{quoted(column)} is repeated on a year's rows, and is read once.")
        return rows & ~again
    for split in others:
        totals = rows & split.totals()
        if _divides(split, groups, rows) and set(groups[totals]) == set(groups[rows]):
            roles.use(split.column, f"only its total is read for the {what}")
            series.contents.note(f"The {what} is that of {split.shown(totals)}.")
            rows = totals
    for split in others:
        if not _divides(split, groups, rows):
            continue
        answers = []
        if what != "advice" and len(split.labels_on(rows)) <= min(rows.sum() / 2, 11):
            answers = [PossibleAnswer.of("to keep each apart", {"columns.source": split.column})]
        if split.column == series.contents.year_column():
            answers = []
        elif not (split.kind == "period" and roles.has("catch")):
            answers += series.each_alone(split.column, rows)
        if what == "index" and roles.has("catch"):
            without = "to use catch over effort" if roles.has("effort") else "to use no index"
            answers.append(PossibleAnswer.of(without, {"columns.index": False}))
        if what == "mean weight" and any(map(roles.has, ("catch", "landings", "index"))):
            answers.append(PossibleAnswer.of("to leave it unread", {"columns.mean_weight": False}))
        raise series.contents.error(
            f"{quoted(column)} has several values in a year, which differ in {split.shown(rows)} "
            f"and cannot be added up.{'' if answers else ' Give one for each year.'}",
            *answers,
        )
    _refuse_repeats(series, column, _repeats(groups, rows))
    return rows


def refuse_spliced(
    series: SeriesTable, labels: list[Split], column: str, rows: Bools, by: Ints
) -> None:
    """Ask about an index whose gear, vessel or kind changes from some years to others."""
    for split in labels:
        named = split.kind in ("fleet", "type") or _SERIES_NAMES.intersection(
            words_of(split.column)
        )
        if split.column in series.contents.roles.used or not (named and _divides(split, by, rows)):
            continue
        if split.column not in series.pooled:
            raise series.contents.error(
                f"the years of {quoted(column)} differ in {split.shown(rows)}.",
                PossibleAnswer.of(
                    "if each is an index of its own", {"columns.source": split.column}
                ),
                series.pooling(split.column, "if they are on one scale"),
            )
        series.contents.roles.use(split.column, "not used; the index is on one scale")
