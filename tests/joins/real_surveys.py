"""The feature that gives a generated scenario a survey's own files: dives, tows, or a table."""

import numpy as np

from tests.joins.components import add_options, has_areas

SURVEY = "monitoring.survey"
# The number of cells in each stratum, and its density against the others.
STRATA = {"inshore": (900, 0.6), "patch reef": (300, 1.5), "fore reef": (500, 1.0)}
SPECIES = "tested fish"


def real_survey(draft):
    """Put a real survey in the place of some scenarios' index."""
    # A survey's lengths make a fit slower, so fewer of those have one.
    if not draft.chance(0.15 if draft.history == "fitted" else 0.25):
        return
    for key in list(draft.keys):
        if key.startswith(f"{SURVEY}.") and key != f"{SURVEY}.use":
            del draft.keys[key]
            draft.changes.pop(key, None)
    draft.fix(f"{SURVEY}.use", "stratified")
    kinds = [_dives, _tows]
    if draft.history == "stated":  # the others have no years of their own to put in the data
        kinds += [_table, _shipped]
    own_options = draft.pick(*kinds)(draft)
    add_options(draft, SURVEY, [*_options(draft), *own_options])


def _options(draft):
    """Return the groups of options that any real survey may have."""
    designs = [
        {"design": name} for name in ("as-surveyed", "as-surveyed", "proportional", "simple")
    ]
    groups = [
        {"every": 2},
        (*designs, {"variance_floor": 0.9}),
        ({"cells": 60}, {"target_cv": 0.1, "max_cells": 80}),
        {"fixed_cost": 2000.0},
        {"patchiness": 2.0},
        {"patchiness_exponent": 1.2},
    ]
    if "cost" not in draft.files.get("strata.csv", ()):
        groups.append({"cost_per_cell": 50.0})
    if has_areas(draft):
        groups.append(({"covers": "open"}, {"stratify": "protection"}))
    return groups


def _options_of_samples(draft):
    """Return the groups of options that need each sample's fish."""
    groups = [{"max_measured": 20}, {"bootstrap": True}]
    if draft.history != "resampled":  # which refuses any index but one of exploitable biomass
        groups += [{"measures": "numbers"}, {"lc": draft.length(0.5, 0.56)}]
    return groups


def _dives(draft):
    """Make up a dive survey with two stations to a cell, and a second species to ignore."""
    rows = []
    for sample in _samples(draft):
        for station in (1, 2):
            place = sample | {"station": station}
            rows += _fish_seen(draft, place | {"species": SPECIES}, effort=0.5)
            rows.append(place | {"species": "other fish", "length (cm)": 20, "count": 1})
    draft.fix(f"{SURVEY}.samples", draft.file("dives.csv", rows))
    draft.fix(f"{SURVEY}.species", SPECIES)
    strata = {"stratum": list(STRATA), "cells": [cells for cells, _ in STRATA.values()]}
    if draft.chance(0.3):
        strata["cost"] = [100, 150, 300]
    draft.fix(f"{SURVEY}.strata", draft.file("strata.csv", strata))
    return [*_options_of_samples(draft), {"counts_per_cell": 4.0}]


def _tows(draft):
    """Make up a trawl survey, whose tows differ in the area swept."""
    rows = []
    for sample in _samples(draft):
        swept = draft.between(0.02, 0.04)
        tow = {"year": sample["year"], "stratum": sample["stratum"], "tow": sample["cell"]}
        rows += _fish_seen(draft, tow | {"area swept": swept}, effort=swept / 0.02)
    doubled = draft.file("doubled.csv", [row | {"count": 2 * row["count"]} for row in rows])
    draft.put(f"{SURVEY}.samples", draft.file("tows.csv", rows), doubled, always_acts=False)
    strata = {"stratum": list(STRATA), "area": [cells / 2 for cells, _ in STRATA.values()]}
    draft.fix(f"{SURVEY}.strata", draft.file("strata.csv", strata))
    return _options_of_samples(draft)


def _samples(draft):
    """Return the year, stratum and number of each cell sampled, in one or two surveys."""
    years = draft.pick([0], [-1], [-2, 0])
    if draft.history == "stated":
        years = [2020 + year for year in years]
    else:
        years = [draft.year(year) for year in years]
    return [
        {"year": year, "stratum": stratum, "cell": 100 * position + cell}
        for year in years
        for position, stratum in enumerate(STRATA)
        for cell in range(draft.rng.randint(8, 14))
    ]


def _fish_seen(draft, place, effort):
    """Return the rows of one sample: a few schools of like-sized fish, or a count of 0."""
    _, density = STRATA[place["stratum"]]
    schools = int(draft.rng.expovariate(1 / (4 * density * effort)))
    rows = []
    for _ in range(schools):
        length = round(draft.rng.triangular(0.3, 0.9, 0.5) * draft.linf_cm)
        rows.append(place | {"length (cm)": length, "count": draft.pick(1, 1, 2, 6)})
    return rows or [place | {"length (cm)": None, "count": 0}]


def _table(draft):
    """Make up a table of each stratum's mean and SD, as a report would print it."""
    means = np.array([density * draft.between(2, 4) for _, density in STRATA.values()])
    columns = {
        "stratum": list(STRATA),
        "cells": [cells for cells, _ in STRATA.values()],
        "sampled": [draft.rng.randint(10, 20) for _ in STRATA],
        "mean": means.round(2),
        "sd": (means * draft.between(0.8, 1.5)).round(2),
    }
    patchier = draft.file("patchier.csv", columns | {"sd": 2 * columns["sd"]})
    draft.put(f"{SURVEY}.strata", draft.file("strata.csv", columns), patchier)
    return [{"fish_counted": 400}, {"survey_year": draft.year(-3)}]


def _shipped(draft):
    """Name the shipped census, for a species of about this stock's size."""
    draft.fix(f"{SURVEY}.samples", "florida-keys-2012")
    draft.put(f"{SURVEY}.species", "LUT ANAL", instead="LAC MAXI")
    return [{"measures": "numbers"}, {"bootstrap": True}, {"survey_year": draft.year(-3)}]
