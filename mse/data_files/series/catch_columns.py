"""Which columns make up the catch, so that none is missed and none is counted twice."""

import attrs
import numpy as np
import pandas as pd

from mse.data_files import vocabulary as headings
from mse.data_files.contents import TableContents
from mse.data_files.roles import named_columns
from mse.data_files.totals import agree, find_sum, rounding_step
from mse.data_files.vocabulary import (
    catch_part,
    catch_unit,
    is_total,
    own_name,
    words_of,
)
from mse.file_formats.cells import quoted
from mse.file_formats.questions import PossibleAnswer
from mse.utils.arrays import Floats, Ints
from mse.utils.errors import InputError
from mse.utils.formatting import listed

PARTS = ("catch", "landings", "discards")


def named_for(contents: TableContents, role: str) -> list[str]:
    """Return the columns of a table that the settings name for a role."""
    wanted = contents.roles.named.get(role, False)
    return [] if wanted is False else named_columns(contents.table, wanted)


def part_of(contents: TableContents, column: str) -> str | None:
    """Return whether a column is "catch", "landings" or "discards", by setting or by heading."""
    named = (part for part in PARTS[1:] if column in named_for(contents, part))
    return next(named, None) or catch_part(column)


def sounds_like_catch(heading: str) -> bool:
    """Return whether a heading with no word for catch names a fleet, a total or a weight."""
    words, unit = set(words_of(heading)), catch_unit(heading)
    if headings.is_mean_weight(heading):
        return False
    if words & {"released", "releases", "kept"} or headings.is_fishery(heading):
        return not headings.is_share(heading)
    if headings.is_other_quantity(heading) or headings.is_index(heading):
        return False
    fleets = headings.SECTORS | headings.GEARS | {"fleet"}
    return bool(words & fleets) or is_total(heading) or bool(unit and unit.is_weight)


def is_discard_share(contents: TableContents, column: str) -> bool:
    """Return whether a column gives discards as a rate or a percentage."""
    if part_of(contents, column) != "discards":
        return False
    cells = contents.table.distinct(column)[0]
    ratio = "/" in column and catch_part(column.partition("/")[2])
    return bool(headings.is_share(column) or ratio or any(str(e).endswith("%") for e in cells))


def choose_catch(
    contents: TableContents, years: Ints, stated: list[str], unnamed: list[str]
) -> list[str]:
    """Return the columns to add up.

    The headings of those in `stated` say that they are catches. Those in `unnamed` might be.
    """
    chosen = named_for(contents, "catch")
    given = [column for part in PARTS[1:] for column in named_for(contents, part)]
    if chosen:
        stated, unnamed = chosen, []
    elif given:
        others = [e for e in stated if not named_for(contents, part_of(contents, e) or "catch")]
        stated, unnamed = given + [each for each in others if not own_name(each)], []
    if not stated:
        return []
    order = [each for each in contents.table.headers if each in stated or each in unnamed]
    choice = _Choice(contents, {each: _yearly(contents, each, years) for each in order})
    if not chosen:
        choice.drop_included(given)
    choice.drop_other_units()
    choice.drop_parts_of_totals()
    if not chosen:
        choice.drop_landings_and_discards()
        choice.drop_unlike(unnamed, stated)
        choice.ask_if_in_doubt(stated, given)
    return list(choice.left)


def _yearly(contents: TableContents, column: str, years: Ints) -> Floats:
    """Return a column's sum in each year, with NaN for shares, which have none."""
    values = contents.table.numbers(column)
    if is_discard_share(contents, column):
        values = np.full(len(values), np.nan)
    return np.asarray(pd.Series(values).groupby(years).sum(min_count=1), dtype=np.float64)


@attrs.define(eq=False)
class _Choice:
    """The columns that are `left`, each with its yearly sums, as others are accounted for."""

    contents: TableContents
    left: dict[str, Floats]

    def __attrs_post_init__(self) -> None:
        weights = [unit for each in self.left if (unit := catch_unit(each)) and unit.is_weight]
        for column, values in self.left.items():
            if (unit := catch_unit(column)) in weights and unit:
                self.left[column] = values * unit.per(weights[0])

    def _part(self, column: str) -> str | None:
        return part_of(self.contents, column)

    def _plain(self, part: str) -> list[str]:
        shares = [each for each in self.left if is_discard_share(self.contents, each)]
        return [e for e in self.left if self._part(e) == part and (e in shares or not own_name(e))]

    def _drop(self, columns: list[str], meaning: str) -> None:
        for column in columns:
            del self.left[column]
            self.contents.roles.use(column, f"not added: {meaning}")

    def drop_included(self, given: list[str]) -> None:
        """Leave out a column that is headed as a part of another."""
        later = [each for each in list(self.left)[1:] if each not in given]
        self._drop(list(filter(headings.is_included, later)), "part of another column")

    def drop_other_units(self) -> None:
        """Keep one of the columns that give the same fish as weight, numbers or a share."""
        for column in list(self.left):
            unit = catch_unit(column)
            for other in self.left:
                same = (self._part(other), own_name(other)) == (
                    self._part(column),
                    own_name(column),
                )
                if other == column or not same or is_discard_share(self.contents, other):
                    continue
                theirs = catch_unit(other)
                weighed = bool(unit and theirs and theirs.is_weight and unit != theirs)
                equal = np.allclose(self.left[column], self.left[other], 0.01, equal_nan=True)
                counted = unit is not None and not unit.is_weight
                later = list(self.left).index(column) > list(self.left).index(other)
                if is_discard_share(self.contents, column) or (
                    weighed and (counted or (equal and later))
                ):
                    self._drop([column], f"{quoted(other)} in another unit")
                    break

    def drop_parts_of_totals(self) -> None:
        """Keep a total, whether it is headed as one or is only the sum, and not its parts."""
        every = dict(self.left)
        names, table = list(every), np.transpose(list(every.values()))
        step = rounding_step(table)
        for column in sorted(names, key=lambda each: np.nansum(every[each])):
            found = find_sum(table, names.index(column), step) if len(names) <= 60 else None
            headed = is_total(column) or bool(self._part(column) and not own_name(column))
            parts = [names[e] for e in found.parts] if found and (found.certain or headed) else []
            if is_total(column) and not own_name(column):
                parts += self._within(column, parts)
            if column in self.left and (parts := [each for each in parts if each in self.left]):
                self._use_total(column, parts)

    def _within(self, total: str, known: list[str]) -> list[str]:
        """Return the columns that a total is headed as holding, if they fit into it."""
        family = self._part(total)
        parts = [
            each
            for each in self.left
            if each not in (total, *known)
            and (self._part(each) or sounds_like_catch(each))
            and (family in (None, "catch") or self._part(each) in (family, None))
            and not (family is None and self._part(each) == "discards" and known)
        ]
        if total not in self.left or not parts:
            return []
        added = np.nansum([self.left[e] for e in (*parts, *known) if e in self.left], axis=0)
        return [] if (added > 1.02 * self.left[total]).any() else parts

    def _use_total(self, total: str, parts: list[str]) -> None:
        blank = np.isnan(self.left[total])
        if any(np.isfinite(self.left[each][blank]).any() for each in parts) and not (
            self._part(total) == "catch" and not own_name(total)
        ):
            # The parts reach years that the total does not.
            added = np.nansum([self.left[each] for each in parts], axis=0)
            step = rounding_step(self.left[total])
            if agree(self.left[total], added, len(parts), step)[~blank].all():
                self.contents.note(f"{quoted(total)} is the total of other columns.")
                self._drop([total], "a total of other columns")
                return
        self.contents.note(
            f"The {self._part(total) or 'catch'} is {quoted(total)}, not {' + '.join(parts)}."
        )
        self._drop(parts, f"part of {quoted(total)}")

    def drop_landings_and_discards(self) -> None:
        """Take a catch to hold the landings and discards beside it, unless it plainly does not."""
        catches, landings, discards = map(self._plain, PARTS)
        if len(catches) != 1 or not landings:
            return
        catch, landed = self.left[catches[0]], self.left[landings[0]]
        thrown = np.nansum([self.left[each] for each in discards] + [0 * landed], axis=0) > 0
        if thrown.any() and np.allclose(catch[thrown], landed[thrown]):
            self._drop(landings, f"the same as {quoted(catches[0])}")
            return
        if (catch < 0.98 * landed).any():
            self.contents.warnings.append(
                f"{quoted(catches[0])} is less than {quoted(landings[0])} in some years. Check "
                "both."
            )
        versions = [e for e in self.left if own_name(e) and own_name(e) <= {"official", "ices"}]
        self._use_total(catches[0], landings + discards + versions)

    def drop_unlike(self, unnamed: list[str], stated: list[str]) -> None:
        """Leave out a column that nothing names as a catch, and is of quite another size."""
        sizes = {e: np.median(v[v > 0]) for e, v in self.left.items() if (v > 0).any()}
        catch = max((size for each, size in sizes.items() if each in stated), default=0)
        for column in unnamed:
            if column not in self.left or (sounds_like_catch(column) and column in sizes):
                continue
            if not catch / 50 <= sizes.get(column, -1) <= catch * 50 and not is_total(column):
                del self.left[column]

    def ask_if_in_doubt(self, stated: list[str], given: list[str]) -> None:
        """Refuse to add up columns unless their headings say that they are different fish."""
        left, (catches, landings, discards) = list(self.left), map(self._plain, PARTS)
        rest = [each for each in left if each not in discards and each not in given]
        gears = [bool(own_name(each) & headings.GEARS) for each in rest]
        fisheries = all(headings.is_fishery(each) and each in stated for each in rest)
        # "Commercial" may hold "trawl".
        nested = any(gears) and any(own_name(each) <= {"commercial", "industrial"} for each in rest)
        named = len({(self._part(each), own_name(each)) for each in rest}) == len(rest)
        if len(left) == 1 or not rest or (fisheries and named and not nested):
            return
        if len(rest) == 1 and self._part(rest[0]) == "landings" and len(discards) < 2:
            return
        raise self._question(left, stated, catches or landings, discards)

    def _question(
        self, left: list[str], stated: list[str], plain: list[str], discards: list[str]
    ) -> InputError:
        contents, roles = self.contents, self.contents.roles
        extra = discards if plain and self._part(plain[0]) == "landings" else []
        alone = plain or [each for each in left if each in stated and each not in discards]
        totals = [each for each in left if self._is_sum(each)]
        answers = [
            PossibleAnswer.of(
                f"if the whole catch is {listed(list(map(quoted, [each, *extra])))}",
                {"columns.catch": [each, *extra] if extra else each},
            )
            for each in list(dict.fromkeys([*totals, *alone]))[:6]
        ]
        kinds = {unit.is_weight for each in left if (unit := catch_unit(each))}
        if len(plain) < 2 and len(kinds) < 2:
            answers.append(PossibleAnswer.of("to add them all up", {"columns.catch": left}))
        if others := [e for e in left if e not in stated and not sounds_like_catch(e)]:
            kind = "are indices" if len(others) > 1 else "is an index"
            meaning = f"if {listed(list(map(quoted, others)))} {kind}"
            answers.append(
                PossibleAnswer.of(meaning, {"columns.index": [*roles.every("index"), *others]})
            )
        shown = listed(list(map(quoted, left)))
        return contents.error(f"{shown} could each be the catch, or a part of it.", *answers)

    def _is_sum(self, column: str) -> bool:
        table = np.transpose(list(self.left.values()))
        found = find_sum(table, list(self.left).index(column), rounding_step(table))
        return is_total(column) or bool(found and len(found.parts) + 1 == len(self.left))
