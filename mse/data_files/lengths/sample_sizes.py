"""What counts at length are of: fish that were measured, raised numbers, shares or weights."""

import math

import attrs
import numpy as np
import pandas as pd

from mse.data_files.contents import TableContents
from mse.data_files.lengths.records import LengthRecords
from mse.data_files.roles import holds_catch_units
from mse.data_files.row_selection import check_raising
from mse.data_files.vocabulary import catch_unit, qualifiers_of
from mse.file_formats.cells import as_text, quoted
from mse.file_formats.questions import PossibleAnswer
from mse.utils.arrays import Floats, Ints
from mse.utils.errors import InputError

# More fish than are ever measured of a stock in a year: whole numbers, and fractional ones.
_MOST_MEASURED, _MOST_IF_FRACTIONAL = 500_000, 5_000


@attrs.frozen(eq=False)
class Counts:
    """Each record's count, all in one unit. `raised` says that they are no sample.

    `factors` are what each fish of a sample was multiplied by, if a column said so.
    """

    values: Floats
    weighed: bool
    raised: bool
    factors: Floats | None

    def effective_sizes(self, samples: Ints, kept: Ints) -> dict[int, float]:
        """Return Kish's (1965) size of each sample with `factors`, from the records kept."""
        if self.factors is None or self.raised:
            return {}
        values = self.values[kept]
        sums = pd.DataFrame({"w": values, "w2": values * self.factors[kept]}).groupby(samples).sum()
        sizes = (sums["w"] ** 2 / sums["w2"]).dropna()
        return dict(zip(sizes.index.tolist(), sizes.tolist(), strict=True))


def counts_of(contents: TableContents, records: LengthRecords) -> Counts:
    """Return the records' counts, as their headings and any column of units qualify them."""
    table, values = contents.table, records.counts
    said = [qualifiers_of(each) for each in records.count_headings]
    units = [(e.kind == "weight" and (e.unit or True), e.times, e.percent) for e in said]
    for heading, unit in zip(records.count_headings, units, strict=True):
        if unit != units[0]:
            raise contents.error(
                f"{quoted(records.count_headings[0])} and {quoted(heading)} are in different "
                "units. Give all counts in one."
            )
    if any(each.log for each in said):
        raise contents.error(f"{quoted(records.count_headings[0])} is in logs. Give the counts.")
    if any(each.cumulative for each in said):
        raise cumulative_error(contents, records.count_headings[0])
    weighed = any(each.kind == "weight" for each in said)
    raised = any(each.raised or each.percent or each.times > 1 for each in said)
    for column in table.headers if records.counted else ():
        if holds_catch_units(table, column):
            contents.roles.use(column, "unit of the counts")
            cells, places = table.distinct(column)
            stated = [catch_unit(as_text(each)) for each in cells]
            table.check(~table.filled(column), column, "Give each row's unit.")
            known = [each for each in stated if each]
            if len({each.is_weight for each in known}) > 1:
                counted = next(
                    c for c, unit in zip(cells, known, strict=True) if not unit.is_weight
                )
                raise contents.error(
                    f"{quoted(column)} has both numbers and weights, which cannot be added.",
                    PossibleAnswer.of(
                        "to use only the numbers", {("keep", column): as_text(counted)}
                    ),
                )
            values = values * np.array([each.per(known[0]) for each in known])[places][records.rows]
            weighed, raised = (
                weighed or known[0].is_weight,
                raised or any(u.times > 1 for u in known),
            )
    if weighed and not contents.options.weight_exponent:
        raise contents.error(
            "holds the weight in each length class, and not the number of fish.",
            PossibleAnswer.of(
                "to turn it into numbers with W = aL³, or give your own b", {"weight_exponent": 3}
            ),
        )
    if weighed:
        contents.note(
            f"Weights are divided by length to the power {contents.options.weight_exponent:g}."
        )
    factors = _raising_factors(contents, records, values)
    return Counts(
        values if factors is None else values * factors, weighed, raised or weighed, factors
    )


def cumulative_error(contents: TableContents, column: str) -> InputError:
    """Return the refusal of running totals."""
    return contents.error(f"{quoted(column)} is a running total. Give the fish in each class.")


def _raising_factors(
    contents: TableContents, records: LengthRecords, counts: Floats
) -> Floats | None:
    """Return each record's raising factor. Ask about a column of them that no setting names."""
    roles, table = contents.roles, contents.table
    if column := roles.one("raising_factor"):
        factors, lacking = contents.amounts(column)[records.rows], np.zeros(len(table), bool)
        lacking[records.rows[(counts > 0) & ~(factors > 0)]] = True
        table.check(lacking, column, "Give these fish a factor: 1 if all were measured.")
        return np.asarray(np.nan_to_num(factors))
    if not any(qualifiers_of(each).raised for each in records.count_headings):
        # One factor for all fish would leave the composition as it is.
        varied = [each for each in roles.unused() if len(table.distinct(each)[0]) > 1]
        check_raising(table, varied, contents.options)
    return None


def stated_sizes(
    contents: TableContents, column: str, samples: Ints, rows: Ints, wide: bool
) -> dict[int, float]:
    """Return the size that a column gives each sample. A record has one of `samples` and `rows`."""
    contents.roles.use(column, "sample size")
    pairs = pd.DataFrame({"sample": samples, "row": rows}).drop_duplicates()
    sizes = pd.Series(contents.amounts(column)[pairs["row"]]).groupby(pairs["sample"].to_numpy())
    # In a long table, one size is repeated down a sample's rows, or each row has its own part.
    repeated = not wide and (sizes.nunique() <= 1).all()
    found = sizes.max() if repeated else sizes.sum()
    return {int(str(sample)): float(size) for sample, size in found.items() if size > 0}


def is_no_sample(counts: Floats) -> bool:
    """Return whether counts are too many to have been measured, or are shares."""
    total, fractional = counts.sum(), bool((counts % 1).any())
    is_shares = fractional and (math.isclose(total, 1, abs_tol=0.02) or abs(total - 100) <= 0.5)
    return bool(is_shares or total > (_MOST_IF_FRACTIONAL if fractional else _MOST_MEASURED))
