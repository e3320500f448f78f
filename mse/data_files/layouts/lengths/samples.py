"""Group a table's fish into a `LengthSample` for each species, source and year."""

import numpy as np
import pandas as pd

from mse.core.length_samples import LengthSample
from mse.data_files.formats.headers import tokens
from mse.data_files.layouts.lengths.classes import class_widths, common_step, from_ranges
from mse.data_files.layouts.lengths.find import LengthRecords
from mse.data_files.layouts.table_contents import UNNAMED_SOURCE, TableContents, list_years, span
from mse.utils.arrays import Floats

# Half a class this wide, as a share of the mean length, moves an estimate of mortality visibly.
_WIDE_CLASS = 0.04
_ENOUGH_LABELS = 6


def add_samples(contents: TableContents, records: LengthRecords) -> None:
    """Add the fish to the table's stocks, with repeated lengths collapsed into counts."""
    species, of_species = contents.labels("species", "")
    sources, of_source = contents.labels("source", UNNAMED_SOURCE)
    units, of_unit = contents.labels("sampling_unit", "")
    has_units = units != [""]
    tally = pd.DataFrame(
        {
            "species": of_species[records.rows],
            "source": of_source[records.rows],
            "year": records.years,
            "unit": of_unit[records.rows],
            # Rows with no fish and no length only record that a unit was sampled.
            "label": np.where(np.isnan(records.labels), 0, records.labels),
            "upper": 0.0
            if records.upper is None
            else np.where(np.isnan(records.labels), 0, records.upper),
            "count": records.counts,
        }
    )
    tally = tally.groupby(list(tally.columns[:-1]), as_index=False).sum()
    if records.counted and len(tally) < len(records.rows):
        contents.note("Counts of the same year and length are added up.")
    if not tally["count"].sum() > 0:
        raise contents.error(
            "holds no fish: every count is zero or blank. Check that it is complete."
        )
    layout, bins = contents.options.layout, contents.options.bins
    counted = records.counted and (records.wide or not has_units) and layout != "raw"
    binned = counted or records.lower_edges or layout == "binned" or records.upper is not None
    lower_edges = bins == "lower" or (records.lower_edges and bins is None)
    samples, empty = [], set()
    for _, group in tally.groupby(["species", "source"]):
        name, source = species[group["species"].iloc[0]], sources[group["source"].iloc[0]]
        for _, rows in group.groupby("year"):
            year = int(rows["year"].iloc[0])
            if not rows["count"].sum() > 0:
                empty.add(year)
                continue
            lengths, widths = rows["label"].to_numpy(), np.zeros(len(rows))
            if records.upper is not None:
                lengths, widths = _ranges(contents, rows, group)
            elif binned or lower_edges:
                widths = _widths(contents, rows, group, lower_edges, records.wide)
                lengths = lengths + lower_edges * widths / 2
            if (lengths[rows["count"] > 0] == 0).any():
                raise contents.error(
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
            contents.stock(name).lengths.append(sample)
            samples.append(sample)
    _describe(contents, records, samples, lower_edges)
    if has_units:
        contents.description.append(f"{len(units):,} sampling units")
    if sources != [UNNAMED_SOURCE]:
        contents.description.append(f"sources {', '.join(sources[:10])}")
    if surveys := sorted({each.source for each in samples if not each.from_catch}):
        contents.note(f"Taken as a survey, and not the catch: {', '.join(surveys)}.")
    if empty:
        whose = " for some species or source" if len(species) * len(sources) > 1 else ""
        contents.warnings.append(f"There are no fish in {list_years(sorted(empty))}{whose}.")
    if any(tokens(each)[:1] in (["strat"], ["stratum"]) for each in contents.table.headers):
        contents.warnings.append(
            "Strata are not weighted here. Use mse survey for a stratified survey."
        )


def _ranges(
    contents: TableContents, rows: pd.DataFrame, group: pd.DataFrame
) -> tuple[Floats, Floats]:
    real = group["upper"] > 0
    lower, upper = group.loc[real, "label"].to_numpy(), group.loc[real, "upper"].to_numpy()
    if not np.isfinite(upper - lower).any():
        raise contents.error('no length class has both its edges. Write each as in "10-20".')
    classes = pd.DataFrame(np.transpose(from_ranges(lower, upper)), index=group.index[real])
    lengths, widths = classes.reindex(rows.index, fill_value=0.0).to_numpy().T
    if np.isinf(rows["upper"] - rows["label"])[rows["count"] > 0].any():
        contents.warnings.append("An open length class is read as no wider than its neighbour.")
    return lengths, widths


def _widths(
    contents: TableContents, rows: pd.DataFrame, group: pd.DataFrame, lower_edges: bool, wide: bool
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
        raise contents.error(
            f"the widths of the length classes in {rows['year'].iloc[0]} cannot be told from their "
            'labels. Write each as a range, such as "10-20", or add --set bins=lower if the labels '
            "are lower edges."
        )
    return np.zeros(len(labels))


def _describe(
    contents: TableContents, records: LengthRecords, samples: list[LengthSample], lower_edges: bool
) -> None:
    lengths, widths, counts = (
        np.concatenate([getattr(each, name) for each in samples])
        for name in ("lengths", "widths", "counts")
    )
    kind = "binned" if widths.any() else "raw"
    total, occupied = counts.sum(), lengths[counts > 0]
    contents.description += [
        f"{kind} lengths, {'wide' if records.wide else 'long'}",
        f"{total:,.{0 if total > 100 or total % 1 == 0 else 2}f} fish from {occupied.min():g} to "
        f"{occupied.max():g} in {span([each.year for each in samples])}",
    ]
    if (
        records.counted
        and all(
            np.isclose(each.fish, 1, atol=0.02) or np.isclose(each.fish, 100, atol=0.5)
            for each in samples
        )
        and (counts % 1).any()
    ):
        contents.warnings.append(
            "Each year's counts add up to 1 or 100. If they are shares, multiply them by the "
            "number of fish measured, or the errors will be wrong."
        )
    if not widths.any():
        return
    narrow, broad = widths[widths > 0].min(), widths.max()
    size = f"{narrow:g}" if np.isclose(narrow, broad) else f"{narrow:g} to {broad:g}"
    label = "range" if records.upper is not None else "lower edge" if lower_edges else "midpoint"
    contents.description.append(f"classes {size} wide, labelled by {label}")
    stated = contents.options.bins or any("mid" in each.lower() for each in contents.roles.used)
    real = widths > 0
    steps = lengths[real] / widths[real]
    if label == "midpoint" and not stated and np.allclose(steps, steps.round()):
        caution = (
            "The class labels are read as midpoints. If they are lower edges, every fish is "
            f"{narrow / 2:g} longer: add --set bins=lower. If not, --set bins=midpoint."
        )
        matters = narrow > _WIDE_CLASS * (lengths @ counts) / total
        (contents.warnings if matters else contents.table.notes).append(caution)
