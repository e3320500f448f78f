"""Group a table's fish into a `LengthSample` for each species, source and year."""

import numpy as np
import pandas as pd

from mse.core.length_samples import LengthSample
from mse.data_files.formats.headers import tokens
from mse.data_files.layouts.length_bins import class_widths, common_step, from_ranges
from mse.data_files.layouts.lengths import Fish
from mse.data_files.layouts.table_contents import UNNAMED_SOURCE, TableContents, list_years, span
from mse.utils.arrays import Floats

# Half a class this wide, as a share of the mean length, moves an estimate of mortality visibly.
_WIDE_CLASS = 0.04
_ENOUGH_LABELS = 6


def add_samples(part: TableContents, fish: Fish) -> None:
    """Add the fish to the table's stocks, with repeated lengths collapsed into counts."""
    species, of_species = part.labels("species", "")
    sources, of_source = part.labels("source", UNNAMED_SOURCE)
    units, of_unit = part.labels("sampling_unit", "")
    has_units = units != [""]
    table = pd.DataFrame(
        {
            "species": of_species[fish.rows],
            "source": of_source[fish.rows],
            "year": fish.years,
            "unit": of_unit[fish.rows],
            # Rows with no fish and no length only record that a unit was sampled.
            "label": np.where(np.isnan(fish.labels), 0, fish.labels),
            "upper": 0.0 if fish.upper is None else np.where(np.isnan(fish.labels), 0, fish.upper),
            "count": fish.counts,
        }
    )
    table = table.groupby(list(table.columns[:-1]), as_index=False).sum()
    if fish.counted and len(table) < len(fish.rows):
        part.grid.notes.append("Counts of the same year and length are added up.")
    if not table["count"].sum() > 0:
        raise part.error("holds no fish: every count is zero or blank. Check that it is complete.")
    layout, bins = part.options.layout, part.options.bins
    counted = fish.counted and (fish.wide or not has_units) and layout != "raw"
    binned = counted or fish.lower_edges or layout == "binned" or fish.upper is not None
    lower_edges = bins == "lower" or (fish.lower_edges and bins is None)
    samples, empty = [], set()
    for _, group in table.groupby(["species", "source"]):
        name, source = species[group["species"].iloc[0]], sources[group["source"].iloc[0]]
        for _, rows in group.groupby("year"):
            year = int(rows["year"].iloc[0])
            if not rows["count"].sum() > 0:
                empty.add(year)
                continue
            lengths, widths = rows["label"].to_numpy(), np.zeros(len(rows))
            if fish.upper is not None:
                lengths, widths = _ranges(part, rows, group)
            elif binned or lower_edges:
                widths = _widths(part, rows, group, lower_edges, fish.wide)
                lengths = lengths + lower_edges * widths / 2
            if (lengths[rows["count"] > 0] == 0).any():
                raise part.error(
                    f"{year} has fish of length 0. Remove them, or add --set bins=lower if classes "
                    "are labelled by their lower edges."
                )
            sample = LengthSample(
                year=year,
                lengths=lengths,
                counts=rows["count"].to_numpy(),
                widths=widths,
                units=rows["unit"].to_numpy() if has_units else None,
                source=source,
                from_catch="survey" not in tokens(source),
            )
            part.stock(name).lengths.append(sample)
            samples.append(sample)
    _describe(part, fish, samples, lower_edges)
    if has_units:
        part.contents.append(f"{len(units):,} sampling units")
    if sources != [UNNAMED_SOURCE]:
        part.contents.append(f"sources {', '.join(sources[:10])}")
    if surveys := sorted({each.source for each in samples if not each.from_catch}):
        part.grid.notes.append(f"Taken as a survey, and not the catch: {', '.join(surveys)}.")
    if empty:
        whose = " for some species or source" if len(species) * len(sources) > 1 else ""
        part.warnings.append(f"There are no fish in {list_years(sorted(empty))}{whose}.")
    if any(tokens(each)[:1] in (["strat"], ["stratum"]) for each in part.grid.headers):
        part.warnings.append(
            "Strata are not weighted here. Use mse survey for a stratified survey."
        )


def _ranges(part: TableContents, rows: pd.DataFrame, group: pd.DataFrame) -> tuple[Floats, Floats]:
    real = group["upper"] > 0
    lower, upper = group.loc[real, "label"].to_numpy(), group.loc[real, "upper"].to_numpy()
    if not np.isfinite(upper - lower).any():
        raise part.error('no length class has both its edges. Write each as in "10-20".')
    classes = pd.DataFrame(np.transpose(from_ranges(lower, upper)), index=group.index[real])
    lengths, widths = classes.reindex(rows.index, fill_value=0.0).to_numpy().T
    if np.isinf(rows["upper"] - rows["label"])[rows["count"] > 0].any():
        part.warnings.append("An open length class is read as no wider than its neighbour.")
    return lengths, widths


def _widths(
    part: TableContents, rows: pd.DataFrame, group: pd.DataFrame, lower_edges: bool, wide: bool
) -> Floats:
    """Return each row's width, from its year's labels if they are enough, else from all years'."""
    labels = rows["label"].to_numpy()
    own, pooled = np.unique(labels), np.unique(group["label"])
    step = common_step(own)
    enough = len(own) >= _ENOUGH_LABELS and step and np.median(np.diff(own)) < 1.5 * step
    for known in (own,) if enough else (pooled, own):
        # A placeholder at zero would break the run of the real labels.
        known = known if lower_edges or len(known) < 3 else known[known > 0]
        widths = class_widths(known, lower_edges)
        listed = wide or lower_edges or (rows["count"] == 0).any()
        # Fish that were measured and tallied fit uneven classes only by chance.
        if widths is not None and (listed or len(np.unique(widths)) <= max(1, len(known) / 2)):
            return widths[np.searchsorted(known, labels)]
    if lower_edges or (wide and len(own) > 1):
        raise part.error(
            f"the widths of the length classes in {rows['year'].iloc[0]} cannot be told from their "
            'labels. Write each as a range, such as "10-20", or add --set bins=lower if the labels '
            "are lower edges."
        )
    return np.zeros(len(labels))


def _describe(
    part: TableContents, fish: Fish, samples: list[LengthSample], lower_edges: bool
) -> None:
    lengths, widths, counts = (
        np.concatenate([getattr(each, name) for each in samples])
        for name in ("lengths", "widths", "counts")
    )
    kind = "binned" if widths.any() else "raw"
    total, held = counts.sum(), lengths[counts > 0]
    part.contents += [
        f"{kind} lengths, {'wide' if fish.wide else 'long'}",
        f"{total:,.{0 if total > 100 or total % 1 == 0 else 2}f} fish from {held.min():g} to "
        f"{held.max():g} in {span([each.year for each in samples])}",
    ]
    if (
        fish.counted
        and all(
            np.isclose(each.fish, 1, atol=0.02) or np.isclose(each.fish, 100, atol=0.5)
            for each in samples
        )
        and (counts % 1).any()
    ):
        part.warnings.append(
            "Each year's counts add up to 1 or 100. If they are shares, multiply them by the "
            "number of fish measured, or the errors will be wrong."
        )
    if not widths.any():
        return
    narrow, broad = widths[widths > 0].min(), widths.max()
    size = f"{narrow:g}" if np.isclose(narrow, broad) else f"{narrow:g} to {broad:g}"
    label = "range" if fish.upper is not None else "lower edge" if lower_edges else "midpoint"
    part.contents.append(f"classes {size} wide, labelled by {label}")
    stated = part.options.bins or any("mid" in each.lower() for each in part.roles.used)
    real = widths > 0
    steps = lengths[real] / widths[real]
    if label == "midpoint" and not stated and np.allclose(steps, steps.round()):
        doubt = (
            "The class labels are read as midpoints. If they are lower edges, every fish is "
            f"{narrow / 2:g} longer: add --set bins=lower. If not, --set bins=midpoint."
        )
        matters = narrow > _WIDE_CLASS * (lengths @ counts) / total
        (part.warnings if matters else part.grid.notes).append(doubt)
