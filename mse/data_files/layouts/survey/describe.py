"""Whether a table is one of a survey's two files, and what its columns mean, for `mse check`."""

from mse.data_files.layouts.survey.columns import SAMPLES, STRATA, columns_of, read_columns
from mse.data_files.layouts.survey.read import need_samples, read_fish
from mse.data_files.layouts.survey.strata_columns import add_costs, add_habitats, add_protection
from mse.data_files.open_tables import OpenTable


def describe_survey_table(opened: OpenTable) -> tuple[str, dict[str, str]] | None:
    """Return how `mse survey` would read a table, and each used column's meaning.

    None is for any other table. It raises what `mse survey` would about this table alone.
    """
    table, named = opened.table, opened.options.columns or {}
    if not ("stratum" in named or table.find(*SAMPLES["stratum"])):
        return None
    if columns_of(table, SAMPLES, named).keys() & {"cell", "station"}:
        file = read_columns(opened, SAMPLES | {"prot": ("prot",), "region": ("region",)})
        if "prot" in file.data and "length" in file.data:
            file.data["length"] = file.data["length"].clip(lower=0)
        need_samples(file, opened.options)
        unit = read_fish(file, opened.options, file.data["stratum"].unique())
        summary = f"the samples of a survey, for mse survey. Density will be {unit}."
    elif columns_of(table, STRATA, named).keys() & {"cells", "area"}:
        file = read_columns(opened, STRATA | {"prot": ("prot",), "region": ("region",)})
        for add in (add_costs, add_protection, add_habitats):
            add(file, opened.options)
        summary = "the strata of a survey, for mse survey."
    else:
        return None
    meanings = {column: role.replace("_", " ") for role, column in file.columns.items()}
    meanings |= {file.columns["prot"]: "protection"} if "prot" in file.columns else {}
    notes = [each.removeprefix(f"{table.name}: ") for each in (*file.notes, *file.warnings)]
    notes = [each[0].upper() + each[1:] for each in (*table.notes, *notes)]
    return " ".join([f"{table.name}: {summary}", *notes]), meanings | file.other_uses
