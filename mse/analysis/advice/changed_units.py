"""Tell a user whose new files are in other units than the scenario was written for."""

from mse.analysis.advice.select_strategy import SelectedStrategy
from mse.data_files.questions import setting
from mse.simulation.conditioning.observed_data import Observed, read_observed
from mse.utils.errors import InputError
from mse.utils.parsing import Table


def changed_units(table: Table, selected: SelectedStrategy, new: Observed) -> list[str]:
    """Return a warning for each unit that differs from that of the [data] table's own files.

    It is no refusal, as the user may have given the scenario's numbers in the new unit.
    """
    try:
        own = read_observed(table, selected.stock, None, selected.fishery.fleets)
    except InputError:  # there are none, or they are gone: advice does not need them
        return []
    warnings = []
    if own.length_unit and new.length_unit not in (None, own.length_unit):
        warnings.append(
            f'These lengths are in "{new.length_unit}", but those of the scenario\'s own files are '
            f'in "{own.length_unit}". Unless you changed its life history to match, the advice is '
            f"wrong: add {setting('data.length_unit', own.length_unit)} to convert them."
        )
    if own.catch_unit and new.catch_unit not in (None, own.catch_unit):
        warnings.append(
            f"These catches are in {new.catch_unit}, but those of the scenario's own files are in "
            f"{own.catch_unit}. Any catch that the strategy states is taken to be in "
            f"{new.catch_unit}."
        )
    return warnings
