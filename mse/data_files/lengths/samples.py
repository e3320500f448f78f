"""Group a table's fish into a `LengthSample` for each species, source and year."""

import math

import numpy as np
import pandas as pd

from mse.core.length_samples import LengthSample
from mse.data_files.contents import UNNAMED_SOURCE, TableContents, list_years, span
from mse.data_files.lengths.classes import class_widths, common_step, from_ranges
from mse.data_files.lengths.records import LengthRecords
from mse.data_files.lengths.sample_sizes import counts_of, is_no_sample, stated_sizes
from mse.data_files.roles import named_columns
from mse.data_files.row_selection import check_pooling, is_incomparable
from mse.data_files.sample_sources import FLEET_AS_SOURCE, column_of_fleets, is_survey
from mse.data_files.totals import grouped, total_records
from mse.file_formats.cells import as_text
from mse.file_formats.headers import bare_key, tokens
from mse.file_formats.questions import PossibleAnswer, setting
from mse.utils.arrays import Bools, Floats, Ints

# Half a class this wide, as a share of the mean length, moves an estimate of mortality visibly.
_WIDE_CLASS = 0.04
_ENOUGH_LABELS = 6
_NUMBERED_APART = {"vessel", "vesselid", "vesselname", "ship", "boat", "cruise"}


def add_samples(contents: TableContents, records: LengthRecords) -> None:
    """Add the fish to the table's stocks, with repeated lengths collapsed into counts."""
    species, of_species = contents.labels("species", "")
    sources, of_source = _sources(contents)
    units, of_unit = _sampling_units(contents)
    has_units = units > 0
    counts = counts_of(contents, records)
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
            "count": counts.values,
        }
    )
    sample = (tally["species"] * len(sources) + tally["source"]) * 10_000 + tally["year"]
    sizes = {}
    if sized := contents.roles.one("sample_size") or (records.wide and contents.roles.one("count")):
        sizes = stated_sizes(contents, sized, sample.to_numpy(), records.rows, records.wide)
    tally = tally[~totals_among(contents, records, tally)]
    kept, of_kept = tally.index.to_numpy(), sample[tally.index].to_numpy()
    sizes = counts.effective_sizes(of_kept, kept) | sizes
    check_pooling(contents.roles, contents.table, records.rows[kept], of_kept)
    listed_rows = len(tally)
    tally = tally.groupby(list(tally.columns[:-1]), as_index=False).sum()
    if records.counted and len(tally) < listed_rows:
        contents.note("Counts of the same year and length are added up.")
    if not tally["count"].sum() > 0:
        raise contents.error(
            "holds no fish: every count is zero or blank. Check that it is complete."
        )
    layout, bins = contents.options.layout, contents.options.bins
    counted = records.counted and (records.wide or not has_units) and layout != "raw"
    binned = counted or records.lower_edges or layout == "binned" or records.upper is not None
    lower_edges = bins == "lower" or (records.lower_edges and bins is None)
    if records.plus and binned:
        lower_edges = _place_plus_group(contents, tally, records.plus, lower_edges)
    # One year's counts can look like a sample by chance, where the others show that none is.
    by_sample = tally.groupby(["species", "source", "year"])["count"]
    unsized = {
        key[:2] for key, each in by_sample if records.counted and is_no_sample(each.to_numpy())
    }
    samples, empty = [], set()
    for key, group in tally.groupby(["species", "source"]):
        which, where = group["species"].iloc[0], group["source"].iloc[0]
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
            fish = rows["count"].to_numpy()
            if (lengths[fish > 0] == 0).any():
                lower = PossibleAnswer.of(
                    "if classes are labelled by their lower edges", {"bins": "lower"}
                )
                raise contents.error(
                    f"{year} has fish of length 0, which none is.", *[lower] * binned
                )
            if counts.weighed:
                fish = fish / np.maximum(lengths / lengths.max(), 1e-9) ** (
                    contents.options.weight_exponent or 3
                )
            size = sizes.get((which * len(sources) + where) * 10_000 + year)
            if size is None and (counts.raised or key in unsized):
                size = contents.options.sample_size or math.nan
            is_plus = rows["label"] >= records.plus if records.plus else np.isinf(rows["upper"])
            samples.append(
                LengthSample(
                    year=year,
                    lengths=lengths,
                    counts=fish,
                    widths=widths,
                    units=rows["unit"].to_numpy() if has_units else None,
                    effective_size=size or contents.options.sample_size,
                    source=sources[where],
                    from_catch=not is_survey(sources[where]),
                    open_below=bool(np.isinf(rows["label"]).any()),
                    open_above=bool(is_plus.any()),
                )
            )
            contents.stock(species[which]).lengths.append(samples[-1])
    _describe(contents, records, samples, lower_edges)
    if has_units:
        contents.description.append(f"{units:,} sampling units")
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


def _sources(contents: TableContents) -> tuple[list[str], Ints]:
    """Return each row's source. A survey that is listed among the fleets is one of its own."""
    sources, places = contents.labels("source", UNNAMED_SOURCE)
    roles, table = contents.roles, contents.table
    if not roles.has("source") and (fleets := column_of_fleets(contents)):
        sources, places = contents.labels_in(fleets)
    for column in roles.unused():
        values, rows = table.distinct(column)
        if len(values) > 50 or column in named_columns(table, contents.options.pooled):
            continue
        names = list(map(as_text, values))
        catches = [each for each in names if not is_survey(each)]
        if len(catches) < len(names) and not any(len(each) > 40 for each in names):
            if len(catches) > 1 and is_incomparable(column):
                continue  # its fleets are asked about
            roles.use(column, "source")
            names = [n if is_survey(n) or (catches == [n] and n) else "catch" for n in names]
            if sources != [UNNAMED_SOURCE]:
                names, rows = (
                    [f"{s} {n}" for s in sources for n in names],
                    places * len(names) + rows,
                )
            same, distinct = pd.factorize(np.array(names, dtype=object)[rows])
            return list(distinct), same.astype(np.int64)
    return sources, places


def _sampling_units(contents: TableContents) -> tuple[int, Ints]:
    """Return the number of trips or hauls, and each row's. Two vessels can each have a haul 1."""
    names, places = contents.labels("sampling_unit", "")
    if names == [""]:
        return 0, places
    table = contents.table
    vessels = [table.codes(each) for each in table.headers if bare_key(each) in _NUMBERED_APART]
    places = grouped(places, *vessels)
    return int(places.max()) + 1, places


def totals_among(contents: TableContents, records: LengthRecords, tally: pd.DataFrame) -> Bools:
    """Return the records that are totals of others, such as those of both sexes."""
    roles, table = contents.roles, contents.table
    columns = [each for each in roles.unused() if not roles.is_numeric(each)]
    columns += roles.every("source") + roles.every("sampling_unit")
    columns += [each for each, meaning in roles.used.items() if meaning == FLEET_AS_SOURCE]
    if not (records.counted and columns):
        return np.zeros(len(tally), dtype=bool)
    classes = grouped(*(tally[each].to_numpy() for each in ("species", "year", "label")))
    return total_records(table, columns, records.rows, classes, tally["count"].to_numpy())


def _place_plus_group(
    contents: TableContents, tally: pd.DataFrame, plus: float, lower_edges: bool
) -> bool:
    """Return whether labels are lower edges, given that of an open class, which always is."""
    labels = np.unique(tally["label"])
    step = labels[-2] - labels[-3] if len(labels) > 2 else 0
    if lower_edges or not step:
        return lower_edges
    if np.isclose(plus - labels[-2], step / 2):
        tally.loc[tally["label"] == plus, "label"] = plus + step / 2
        return False
    return not _bins_are_stated(contents)


def _bins_are_stated(contents: TableContents) -> bool:
    return bool(contents.options.bins) or any("mid" in each.lower() for each in contents.roles.used)


def _ranges(
    contents: TableContents, rows: pd.DataFrame, group: pd.DataFrame
) -> tuple[Floats, Floats]:
    real = group["upper"] > 0
    lower, upper = group.loc[real, "label"].to_numpy(), group.loc[real, "upper"].to_numpy()
    if not np.isfinite(upper - lower).any():
        raise contents.error('no length class has both its edges. Write each as in "10-20".')
    classes = pd.DataFrame(np.transpose(from_ranges(lower, upper)), index=group.index[real])
    lengths, widths = classes.reindex(rows.index, fill_value=0.0).to_numpy().T
    is_open = np.isinf(rows["upper"])
    if (rows["label"][~is_open] >= rows["label"][is_open].min()).any():
        raise contents.error(
            f"{rows['year'].iloc[0]} has classes within its open class. Give them another source."
        )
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
            'labels. Write each as a range, such as "10-20".',
            *[PossibleAnswer.of("if the labels are lower edges", {"bins": "lower"})]
            * (not lower_edges),
        )
    return np.zeros(len(labels))


def _ends_in_a_heap(sample: LengthSample) -> bool:
    """Return whether a last class looks open: a falling tail, and then a rise beyond chance."""
    if sample.open_above or not sample.widths.all() or sample.units is not None:
        return False
    counts = np.trim_zeros(sample.counts[np.argsort(sample.lengths)])
    if len(counts) < _ENOUGH_LABELS or counts[-1] < 0.02 * counts.sum():
        return False
    before, last = counts[-2:] * np.nan_to_num(sample.effective_size or sample.fish, nan=1000)
    rise = (last - before) / math.sqrt((last + before) * counts.sum())
    return bool(rise > 3 and last > 1.5 * before and counts[-2] < counts[:-2].max())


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
    if unknown := [each.year for each in samples if math.isnan(each.effective_size or 0)]:
        contents.note(
            f"The counts in {list_years(sorted(set(unknown)))} are raised numbers or shares, and "
            "so are no sample size."
        )
    if any(each.open_above for each in samples):
        contents.description.append("an open last class")
    if heaped := list(filter(_ends_in_a_heap, samples)):
        edge = (heaped[0].lengths - heaped[0].widths / 2)[heaped[0].counts > 0].max()
        contents.warnings.append(
            f"The last class has far more fish than the one before, in "
            f"{list_years(sorted({each.year for each in heaped}))}. If it holds all longer fish, "
            f'write it as "{edge:g}+": as it stands, mortality will be too high.'
        )
    if not widths.any():
        return
    narrow, broad = widths[widths > 0].min(), widths.max()
    size = f"{narrow:g}" if np.isclose(narrow, broad) else f"{narrow:g} to {broad:g}"
    label = "range" if records.upper is not None else "lower edge" if lower_edges else "midpoint"
    contents.description.append(f"classes {size} wide, labelled by {label}")
    stated = _bins_are_stated(contents) or records.plus
    real = widths > 0
    steps = lengths[real] / widths[real]
    if label == "midpoint" and not stated and np.allclose(steps, steps.round()):
        caution = (
            "The class labels are read as midpoints. If they are lower edges, every fish is "
            f"{narrow / 2:g} longer: add {setting('bins', 'lower')}. If not, add "
            f"{setting('bins', 'midpoint')}."
        )
        matters = narrow > _WIDE_CLASS * (lengths @ counts) / total
        (contents.warnings if matters else contents.table.notes).append(caution)
