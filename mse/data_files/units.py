"""Keep lengths and life history in one unit, and notice when they are not."""

import numpy as np

from mse.biology.life_history import LifeHistory
from mse.core.data import Data
from mse.data_files.contents import MM_IN, SpeciesData, TableContents
from mse.file_formats.cells import label_key
from mse.file_formats.questions import PossibleAnswer, QuestionError, settings_at
from mse.utils.errors import InputError

LENGTH_NAMES = ("linf", "l50", "l95", "male_l50", "male_l95", "m_length", "lc")
# The median fish of a catch lies between these shares of linf; a wrong unit is tenfold out.
IMPOSSIBLE, DOUBTFUL = (0.13, 1.5), (0.25, 1.05)


def in_unit(life: LifeHistory, unit: str) -> LifeHistory:
    """Return a life history that is in mm with its lengths in another unit."""
    given, size = life.given(), MM_IN[unit]
    lengths = {name: given[name] / size for name in LENGTH_NAMES if name in given}
    return life.changed(lengths | {"weight_a": life.weight_a * size**life.weight_b})


def refuse_mixed_measures(all_contents: list[TableContents]) -> None:
    """Refuse fork lengths beside total lengths, or any other two measures of one species."""
    seen: dict[str, dict[str, str]] = {}
    for contents in all_contents:
        for species in contents.stocks:
            kinds = seen.setdefault(label_key(species), {})
            kinds |= dict.fromkeys(
                sorted(contents.length_types - kinds.keys()), contents.table.name
            )
            if len(kinds) > 1:
                (one, where), (other, _) = list(kinds.items())[:2]
                elsewhere = "also" if where == contents.table.name else f"{where} has"
                raise contents.error(
                    f"has lengths as {other}, and {elsewhere} {one}. If the life history is in "
                    f"{one}, set length_ratio.{other} to {other} over {one}. If it is in {other}, "
                    f"set length_ratio.{one} to {one} over {other}."
                )


def unit_question(contents: TableContents, stating: TableContents) -> InputError:
    """Ask for a table's unit, and offer those that make its fish about as long as another's."""
    typical = [
        np.median(
            [median for each in table.stocks.values() for median in _medians(each).values()] or 1
        )
        for table in (contents, stating)
    ]
    in_mm = typical[1] * MM_IN[stating.unit or "mm"]
    apart = {unit: abs(np.log(typical[0] * MM_IN[unit] / in_mm)) for unit in ("mm", "cm", "in")}
    units = sorted(apart, key=apart.__getitem__)
    with settings_at(contents.keys):
        return contents.error(
            f"states no unit of length, but {stating.table.name} is in {stating.unit}. Its median "
            f'is {typical[0]:.4g}. Put the unit in the heading, as in "length ({units[0]})".',
            *(
                PossibleAnswer.of(f"if it is in {unit}", {"length_unit": unit})
                for unit in units
                if unit == units[0] or apart[unit] < np.log(2)
            ),
        )


def check_lengths(data: Data, shipped: bool = False) -> list[str]:
    """Refuse lengths that cannot be in linf's unit, and return warnings for doubtful ones.

    `shipped` says that linf is a shipped species', in mm because no unit is stated.
    """
    life, warnings = data.life_history, []
    if life.linf is None:
        return []
    for name in ("l50", "lc"):
        value = getattr(life, name)
        if value is not None and not 0.11 < value / life.linf < IMPOSSIBLE[1]:
            raise InputError(
                f"{name} is {value:g} but linf is {life.linf:g}. Give both in one unit."
            )
    for source, median in _medians(data).items():
        share = median / life.linf
        facts = f"the median length{source} is {median:.4g} but linf is {life.linf:g}."
        if not IMPOSSIBLE[0] < share < IMPOSSIBLE[1]:
            units = "mm and linf in cm" if share > 1 else "cm and linf in mm"
            # A shipped species is in mm, so naming a unit helps only lengths that are too short.
            answers = [
                PossibleAnswer.of(f"if they are in {unit}", {"length_unit": unit})
                for unit in ("cm", "in")
                if shipped and IMPOSSIBLE[0] < share * MM_IN[unit] < DOUBTFUL[1]
            ]
            raise QuestionError(
                f"{facts} Are the lengths in {units}? Give linf in the unit of the lengths.",
                *answers,
            )
        if not DOUBTFUL[0] < share < DOUBTFUL[1]:
            warnings.append(f"{facts} Check linf, and that both are in one unit.")
    return warnings


def _medians(data: Data | SpeciesData) -> dict[str, float]:
    """Return each source's median length, under the words that name it in a message."""
    pooled: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for sample in data.lengths:
        pooled.setdefault(sample.source, []).append((sample.lengths, sample.counts))
    for mean in data.mean_lengths if isinstance(data, Data) else data.means:
        pooled.setdefault(mean.source, []).append((np.array([mean.mean]), np.ones(1)))
    medians = {}
    for source, parts in pooled.items():
        lengths, counts = (np.concatenate(each) for each in zip(*parts, strict=True))
        if counts.any():
            median = np.quantile(lengths, 0.5, weights=counts, method="inverted_cdf")
            medians[f' of "{source}"' if len(pooled) > 1 else ""] = float(median)
    return medians
