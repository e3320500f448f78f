"""The units in which a study's weights and metrics are shown. Stored values keep the data's."""

from typing import NamedTuple

from mse.study.tables import ResultTables

WEIGHTS = ("catch", "biomass")  # what a metric's `unit` may be, in place of a unit's name
_KG_IN_A_TONNE = 1000


class ShownUnit(NamedTuple):
    """A unit's name, which may be empty, and what a stored value is multiplied by to be in it."""

    name: str
    factor: float = 1.0


def weight_unit(results: ResultTables) -> ShownUnit:
    """Return the unit of catch and biomass: the user's, but tonnes for many kilograms.

    Its name is empty if the data's unit has none, or if the stock's size is arbitrary.
    """
    if results.catch_unit == "numbers":  # the files count fish, but the true catch is a weight
        return ShownUnit("")
    if results.catch_unit == "kg" and results.mean_catch >= 10 * _KG_IN_A_TONNE:
        return ShownUnit("t", 1 / _KG_IN_A_TONNE)
    return ShownUnit(results.catch_unit or "")


def metric_unit(results: ResultTables, metric: str) -> ShownUnit:
    """Return the unit in which a metric is shown."""
    unit = results.metrics[metric].unit
    if unit in WEIGHTS:
        return weight_unit(results)
    return ShownUnit(unit or "")


def with_unit(number: str, unit: str) -> str:
    """Return a number's text followed by its unit, if it has one."""
    if unit[:1].isdigit():
        return f"{number} × {unit}"  # as in "× 1000 lb"
    return f"{number} {unit}".rstrip()


def label_with_unit(results: ResultTables, metric: str) -> str:
    """Return a metric's label for a column or an axis, such as "Mean catch (t)"."""
    label = results.metrics[metric].label
    unit = metric_unit(results, metric).name
    if not unit or unit in label.lower().split():  # as in "Years to rebuild"
        return label
    return f"{label} ({unit})"


def unnamed_unit(results: ResultTables) -> str:
    """Return a sentence on what weights are in, for a study whose unit has no name."""
    if results.catch_unit is None:
        return "The stock's size is arbitrary, so weights serve only to compare strategies."
    return "Weights are in the unit of the scenario's own catches or weights."
