"""The step that gives a table's every column and row a meaning, or stops with a question."""

import attrs

from mse.data_files.ages import add_ages, find_ages
from mse.data_files.areas import add_areas, find_areas
from mse.data_files.contents import TableContents
from mse.data_files.lengths.layouts import find_lengths
from mse.data_files.lengths.samples import add_samples
from mse.data_files.open_tables import OpenTable
from mse.data_files.roles import Roles
from mse.data_files.series.yearly import add_yearly
from mse.data_files.totals import without_total_labels


def interpret(opened: OpenTable) -> TableContents:
    """Return what a table holds. Its `roles.used` then has the meaning of each column."""
    options = opened.options
    with opened.own_settings():
        roles = Roles(opened.table, options)
        labels = [column for role in ("year", "length", "lower") for column in roles.peek(role)]
        if not any(map(roles.has, ("length", "lower", "catch", "landings", "index"))):
            labels += roles.peek("age")
        table = without_total_labels(opened.table, labels)
        roles = roles if table is opened.table else Roles(table, options)
        contents = TableContents(table, roles, options, warnings=list(table.warnings))
        if (areas := find_areas(roles)) is not None:
            add_areas(contents, areas)
        elif (aged := find_ages(contents)) is not None:
            add_ages(contents, aged)
        else:
            _add_lengths_or_series(contents)
    if (unit := opened.length_unit) and contents.unit not in (None, unit):
        raise contents.error(
            f"is in {contents.unit}, but its length_unit is set to {unit}. Correct one of them."
        )
    contents.unit = contents.unit or unit
    return contents


def _add_lengths_or_series(contents: TableContents) -> None:
    roles, layout = contents.roles, contents.options.layout
    if layout == "ages":
        # It was set for all files, and is meant for another.
        contents.options = attrs.evolve(contents.options, layout=None)
    has_means = roles.has("mean_length") and not roles.has("length")
    as_means = layout == "means" and roles.has("length")
    if not (has_means or as_means) and (fish := find_lengths(contents)) is not None:
        add_samples(contents, fish)
    else:
        add_yearly(contents)
