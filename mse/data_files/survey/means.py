"""A strata file that stands alone, with each stratum's mean and SD in place of the samples."""

from pathlib import Path

import attrs
import numpy as np
import pandas as pd

from mse.data_files.open_tables import plan_tables, refuse_absent_columns
from mse.data_files.survey.columns import STRATUM_MEANS, SurveyFile, listed, read_columns
from mse.data_files.survey.strata import add_costs, add_sizes
from mse.file_formats.options import ReadOptions
from mse.file_formats.table import Source
from mse.utils.errors import InputError, OptionError
from mse.utils.warnings import as_warning, at_place


@attrs.frozen(eq=False, kw_only=True)
class StratumMeans:
    """A checked table of means and SDs. `columns` has the file's name for each column of `data`.

    `data` has `stratum`, `species`, `size`, `mean` and `sd`, and `cells` or `area`. It may have
    `year`, `sampled`, `fish` and `cost`. A stratum with no samples has no mean.
    """

    name: str
    data: pd.DataFrame
    columns: dict[str, str]
    warnings: tuple[str, ...]


def read_stratum_means(strata: Source, options: ReadOptions) -> StratumMeans:
    """Return a table of each stratum's size, and the mean and SD of biomass among its cells."""
    planned = plan_tables([strata], options)
    opened = [table for plan in planned for table in plan.open(choose_rows=False)]
    if len(opened) != 1:
        raise OptionError("sheet", "must be the one sheet that has the strata.")
    refuse_absent_columns(opened)
    file = read_columns(opened[0], STRATUM_MEANS)
    _need_columns(file)
    add_costs(file, opened[0].options)

    data = file.data
    add_sizes(file)
    data["species"] = data.get("species", "")
    repeated = data.duplicated([name for name in ("year", "species", "stratum") if name in data])
    file.refuse(repeated, "this stratum is listed twice. Keep one row.")
    _check_numbers(file)
    if not data["size"].any():
        raise InputError(f"{file.name}: every stratum has a size of 0. Give sizes.")
    if file.unused:
        file.warn(f"columns not used: {listed(file.unused)}.", "columns-unused", "remark")

    name = Path(file.name).name
    warnings = [*map(as_warning, file.table.warnings), *file.warnings]
    return StratumMeans(
        name=name,
        data=data[data["size"] > 0],
        columns=file.columns,
        warnings=tuple(at_place(name, warning) for warning in warnings),
    )


def _need_columns(file: SurveyFile) -> None:
    missing = [role for role in ("stratum", "mean", "sd") if role not in file.data]
    if "cells" not in file.data and "area" not in file.data:
        missing.append("cells")
    if missing:
        raise InputError(
            f"{file.name}: has no column {listed(missing)}. With no samples file, the strata need "
            '"stratum", "cells" or "area", and the "mean" and "sd" of biomass among the sampled '
            f"cells. An SD is not a standard error. The file has {listed(file.table.headers)}."
        )


def _check_numbers(file: SurveyFile) -> None:
    """Refuse means, SDs and counts that no samples could give."""
    data = file.data
    for role in ("mean", "sd", "sampled", "fish"):
        if role in data:
            file.refuse(data[role] < 0, f'"{file.columns[role]}" is negative. Correct it.')
    has_mean = data["mean"].notna()
    needs_sd = has_mean
    if "sampled" in data:
        sampled = data["sampled"]
        file.refuse(sampled % 1 != 0, "the cells sampled must be a whole number.")
        file.refuse((sampled > 0) & ~has_mean, "the mean is blank. Write 0 if no fish was seen.")
        file.refuse((sampled == 0) & (data["mean"] > 0), "has a mean, but no cell was sampled.")
        if "cells" in data:
            problem = "more cells were sampled than the stratum has. If its size is an area, head"
            file.refuse(sampled > data["cells"], f'{problem} that column "area".')
        needs_sd = sampled > 1
        data["sd"] = data["sd"].mask(sampled == 1, np.nan)
    file.refuse(needs_sd & data["sd"].isna(), "the SD is blank. Fill it in.")
    problem = "the mean is 0, so every cell was empty and the SD must be 0. Correct one."
    file.refuse((data["mean"] == 0) & (data["sd"] > 0), problem)
    if "fish" in data:
        problem = "the fish counted must be above 0 where the mean is, and 0 elsewhere."
        file.refuse((data["fish"] > 0) != (data["mean"] > 0), problem)
    if (data["mean"] > 0).any() and not (data["sd"] > 0).any():
        raise InputError(f"{file.name}: no SD is above 0, so the survey would have no error.")
