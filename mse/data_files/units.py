"""Keep lengths and life history in one unit, and notice when they are not."""

from collections.abc import Sequence

import attrs
import numpy as np

from mse.biology.life_history import LifeHistory
from mse.core.data import Data
from mse.core.length_samples import LengthSample, MeanLength
from mse.data_files.contents import MM_IN, SpeciesData, TableContents
from mse.file_formats.cells import label_key
from mse.file_formats.questions import PossibleAnswer, QuestionError, settings_at
from mse.utils.arrays import Floats
from mse.utils.errors import InputError
from mse.utils.warnings import WarningText

LENGTH_NAMES = ("linf", "l50", "l95", "male_l50", "male_l95", "m_length", "lc")
# The median fish of a catch, as a share of linf. A mix of mm and cm puts it tenfold out.
_LEAST_POSSIBLE = 0.13
_LEAST_LIKELY = 0.25
_GREATEST_LIKELY = 1.05
_GREATEST_POSSIBLE = 1.5
# An l50 or lc in cm, beside a linf in mm, is under this share of it.
_LEAST_POSSIBLE_PARAMETER = 0.11


def to_one_length_unit(all_contents: list[TableContents], wanted: str | None) -> str | None:
    """Convert every table's lengths to the wanted unit, or else to the first stated. Return it."""
    measured = [contents for contents in all_contents if contents.has_lengths]
    first_stating = next((contents for contents in measured if contents.unit), None)
    if first_stating is None:
        return wanted
    unit = wanted or first_stating.unit or ""
    if unit == "m":  # a file may be in metres, but results never are
        unit = "cm"
    for contents in measured:
        if contents.unit is None and wanted is None:
            raise _which_unit(contents, first_stating)
        if contents.unit and contents.unit != unit:
            contents.note(f"Lengths are converted from {contents.unit} to {unit}.")
            for stock in contents.stocks.values():
                _rescale(stock, MM_IN[contents.unit], MM_IN[unit])
    return unit


def _rescale(stock: SpeciesData, old_mm: float, new_mm: float) -> None:
    # Multiplying first keeps 300 mm at exactly 30 cm, which matters at a cut-off such as lc.
    stock.lengths = [
        attrs.evolve(
            sample, lengths=sample.lengths * old_mm / new_mm, widths=sample.widths * old_mm / new_mm
        )
        for sample in stock.lengths
    ]
    stock.means = [
        attrs.evolve(mean, mean=mean.mean * old_mm / new_mm, se=mean.se * old_mm / new_mm)
        for mean in stock.means
    ]
    if stock.lc:
        stock.lc = stock.lc * old_mm / new_mm


def _which_unit(contents: TableContents, stating: TableContents) -> InputError:
    """Ask for a table's unit, and offer those that make its fish about as long as another's."""
    median = _typical_length(contents)
    other_mm = _typical_length(stating) * MM_IN[stating.unit or "mm"]
    distance = {unit: abs(np.log(median * MM_IN[unit] / other_mm)) for unit in ("mm", "cm", "in")}
    best, *others = sorted(distance, key=lambda unit: distance[unit])
    offered = [best, *(unit for unit in others if distance[unit] < np.log(2))]
    with settings_at(contents.keys):
        answers = [
            PossibleAnswer.of(f"if it is in {unit}", {"length_unit": unit}) for unit in offered
        ]
    return contents.error(
        f"states no unit of length, but {stating.table.name} is in {stating.unit}. Its median "
        f'is {median:.4g}. Put the unit in the heading, as in "length ({best})".',
        *answers,
    )


def _typical_length(contents: TableContents) -> float:
    """Return the median, over a table's species and sources, of their median lengths."""
    medians: list[float] = []
    for stock in contents.stocks.values():
        medians += _medians(stock.lengths, stock.means).values()
    return float(np.median(medians)) if medians else 1.0


def refuse_mixed_measures(all_contents: list[TableContents]) -> None:
    """Refuse fork lengths beside total lengths, or any other two measures of one species."""
    # For each species, the first table that has each measure.
    seen: dict[str, dict[str, str]] = {}
    for contents in all_contents:
        for species in contents.stocks:
            table_with = seen.setdefault(label_key(species), {})
            for measure in sorted(contents.length_types):
                table_with.setdefault(measure, contents.table.name)
            if len(table_with) > 1:
                one, other, *_ = table_with
                elsewhere = (
                    "also" if table_with[one] == contents.table.name else f"{table_with[one]} has"
                )
                raise contents.error(
                    f"has lengths as {other}, and {elsewhere} {one}. If the life history is in "
                    f"{one}, set length_ratio.{other} to {other} over {one}. If it is in {other}, "
                    f"set length_ratio.{one} to {one} over {other}."
                )


def in_unit(life: LifeHistory, unit: str) -> LifeHistory:
    """Return a life history that is in mm with its lengths in another unit."""
    given = life.given()
    mm = MM_IN[unit]
    lengths = {name: given[name] / mm for name in LENGTH_NAMES if name in given}
    return life.changed(lengths | {"weight_a": life.weight_a * mm**life.weight_b})


def check_lengths(data: Data, shipped: bool = False) -> list[str]:
    """Refuse lengths that cannot be in linf's unit, and return warnings for doubtful ones.

    `shipped` says that linf is a shipped species', in mm because no unit is stated.
    """
    linf = data.life_history.linf
    if linf is None:
        return []
    for name in ("l50", "lc"):
        value = getattr(data.life_history, name)
        if value is not None and not _LEAST_POSSIBLE_PARAMETER < value / linf < _GREATEST_POSSIBLE:
            raise InputError(f"{name} is {value:g} but linf is {linf:g}. Give both in one unit.")

    warnings: list[str] = []
    for of_source, median in _medians(data.lengths, data.mean_lengths).items():
        share = median / linf
        facts = f"the median length{of_source} is {median:.4g} but linf is {linf:g}."
        if not _LEAST_POSSIBLE < share < _GREATEST_POSSIBLE:
            units = "mm and linf in cm" if share > 1 else "cm and linf in mm"
            # A shipped species is in mm, so naming a unit helps only lengths that are too short.
            answers = [
                PossibleAnswer.of(f"if they are in {unit}", {"length_unit": unit})
                for unit in ("cm", "in")
                if shipped and _LEAST_POSSIBLE < share * MM_IN[unit] < _GREATEST_LIKELY
            ]
            raise QuestionError(
                f"{facts} Are the lengths in {units}? Give linf in the unit of the lengths.",
                *answers,
            )
        if not _LEAST_LIKELY < share < _GREATEST_LIKELY:
            text = f"{facts} Check linf, and that both are in one unit."
            warnings.append(WarningText(text, "lengths-unlike-linf"))
    return warnings


def _medians(samples: Sequence[LengthSample], means: Sequence[MeanLength]) -> dict[str, float]:
    """Return each source's median length, under the words that name it in a message."""
    by_source: dict[str, list[tuple[Floats, Floats]]] = {}
    for sample in samples:
        by_source.setdefault(sample.source, []).append((sample.lengths, sample.counts))
    for mean in means:
        by_source.setdefault(mean.source, []).append((np.array([mean.mean]), np.ones(1)))

    medians = {}
    for source, parts in by_source.items():
        lengths = np.concatenate([lengths for lengths, _ in parts])
        counts = np.concatenate([counts for _, counts in parts])
        if counts.any():
            of_source = f' of "{source}"' if len(by_source) > 1 else ""
            medians[of_source] = float(
                np.quantile(lengths, 0.5, weights=counts, method="inverted_cdf")
            )
    return medians
