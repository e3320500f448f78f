"""The features that give a generated scenario its monitoring, its estimator and its rules.

Each table lists a component's options in groups, and a scenario takes each group at random. A tuple
holds groups of which at most one can be given.
"""

STRATEGY = "strategies.tested"
LENGTH_METHODS = ("lbar", "lbspr", "gedamke-hoenig")
BIOMASS_METHODS = ("schaefer", "fox", "state-space", "catch-msy")
WHOLE_SAMPLE_METHODS = ("lbspr", "integrated")
PER_RECRUIT_METHODS = (*LENGTH_METHODS, "catch-curve")
# The estimators that can drive each rule that needs a status. None is perfect information.
STATUS_FROM = {
    "target-f": (*PER_RECRUIT_METHODS, *BIOMASS_METHODS, "integrated", "integrated", None, None),
    "hockey-stick": (*BIOMASS_METHODS, "integrated", None),
    "p-star": (*BIOMASS_METHODS, "integrated", None),
    "spr-step": (*PER_RECRUIT_METHODS, "integrated", None),
    "overfishing-risk": ("lbar", "gedamke-hoenig", "catch-curve", None),
    "ices-spict": ("state-space",),
}
EFFORT_RULES = (
    "constant-effort",
    "target-f",
    "spr-step",
    "overfishing-risk",
    "index-ratio",
    "density-ratio",
)


def monitoring_options(draft):
    schedule = [{"every": 2}, {"first_year": draft.year(-8)}]
    of_one_fleet = [{"fleet": name} for name in draft.fleets[:1]]
    samples = [*schedule, *of_one_fleet, ({"effective_size": 80}, {"exact": True})]
    samples += [{"size": 300}, {"cost_per_fish": 2.0}]
    stratified = [
        *schedule,
        ({"design": "proportional"}, {"design": "simple"}, {"variance_floor": 0.9}),
        ({"cells": 40}, {"target_cv": 0.1, "max_cells": 60}),
        {"cost_per_cell": 50.0},
        {"fixed_cost": 2000.0},
        {"measures": "numbers"},
        {"lc": draft.length(0.5, 0.56)},
        {"catchability": 0.2},
        {"sighting": "multiplier"},
        {"max_measured": 20},
    ]
    index = [*schedule, {"cv": 0.1}, {"catchability": 0.01}, {"hyperstability": 0.7}]
    coverage = list(of_one_fleet)
    if has_areas(draft):
        stratified += [({"covers": "open"}, {"stratify": "protection"})]
        coverage += [{"covers": "all"}]
    if coverage:
        index.append(tuple(coverage))
    return {
        "stratified": stratified,
        "index": index,
        "lengths": [*samples, {"bin_width": 2.0 * draft.units.per_cm}],
        "mean-length": [*schedule, *of_one_fleet, {"cv": 0.02}, {"bias": 1.03}],
        "ages": [*samples, {"ageing_cv": 0.1}],
        "reported": [
            {"catch_bias": 0.8},
            {"catch_cv": 0.1},
            {"effort_bias": 1.2},
            {"effort_cv": 0.1},
            *of_one_fleet,
        ],
        "perfect": [
            (
                {"reference": "spr", "level": 0.45},
                {"reference": "depletion"},
                {"reference": "m"},
            )
        ],
    }


def estimator_options(draft):
    reference = ({"reference": "m"}, {"target_spr": 0.35})
    mean_length = [{"lc": draft.length(0.56, 0.6)}, {"source": "port"}, reference]
    production = [
        ({"initial_depletion": 0.6}, {"initial_depletion": 0.6, "initial_depletion_cv": 0.2})
    ]
    return {
        "lbar": [*mean_length, {"pool_years": 2}],
        "gedamke-hoenig": [*mean_length, ({"changes": 1}, {"max_changes": 0})],
        "lbspr": [
            ({"form": "2015"}, {"form": "2015", "age_classes": 50}, {"groups": 7}),
            {"target_spr": 0.35},
            {"pool_years": 2},
            {"source": "port"},
        ],
        "catch-curve": [
            {"method": "regression"},
            {"first_age": 4},
            {"years": 2},
            {"source": "otoliths"},
            reference,
        ],
        "integrated": [
            ({"fit_to": ["catch", "effort", "lengths"]}, {"fit_to": ["catch", "index", "ages"]}),
            ({"reference": "msy"}, {"target_spr": 0.35}),
            ({"linf_cv": 0.03}, {"m_cv": 0.15}),
            {"steepness": 0.85},
            {"sigma_r": 0.6},
            {"start": "unfished"},
            {"catch_cv": 0.15},
            {"effort_cv": 0.4},
            {"max_sample_size": 40},
            {"ageing_cv": 0.1},
            {"selectivity_by": "age"},
            {"selectivity_changes": [draft.year(-4)]},
            {"measures": "numbers"},
            {"timing": 0.5},
            {"recruit_age": 1},
            {"plus_age": 9},
            {"growth_in_year": False},
        ],
        "schaefer": production,
        "fox": production,
        "state-space": [
            *production,
            ({"shape": 2.0}, {"shape": 2.0, "shape_cv": 0.3}),
            {"r": 0.4, "r_cv": 0.3},
            {"process_error": 0.1, "process_error_cv": 0.3},
            {"index_error_ratio": 1.0, "index_error_ratio_cv": 0.3},
            {"catch_error_ratio": 0.5, "catch_error_ratio_cv": 0.3},
            {"timing": 0.5},
            {"steps": 2},
        ],
        "catch-msy": [
            ({"resilience": "high"}, {"r": [0.3, 0.7]}),
            {"initial_depletion": [0.4, 0.8]},
            {"depletion": [0.3, 0.7]},
        ],
    }


def rule_options(draft):
    catch = _a_catch(draft)
    index_level = draft.weight(4000, 12_000)
    ices = [{"reference_catch": catch}, {"stability_clause": False}, {"multiplier": 0.85}]
    ices += [{"interval": 3}, {"trigger_years": "unmanaged"}, {"starts_from": "reported"}]
    if not _index_is_in_other_units(draft):
        ices += [{"trigger": index_level}]
    by_length = {"reference_length": draft.length(0.5, 0.56)}
    target = [{"fraction": 0.9}, {"catch": catch}, {"window": 3}]
    index_reference = [{"reference_years": 4}]
    harvest_rate = []
    if not _index_is_in_other_units(draft):
        index_reference += [{"reference": index_level}]
        harvest_rate += [{"harvest_rate": 0.2}] * 3  # as few scenarios can have it
    return {
        "constant-effort": [{"fraction": 0.7}, {"reference_years": 3}],
        "constant-catch": [({"catch": catch}, {"reference_years": 2}), {"fraction": 1.3}],
        "target-f": [{"fraction": 0.7}],
        "hockey-stick": [
            ({"indicator": "b_over_bref"}, {"limit": 0.2, "trigger": 0.8}),
            {"fraction": 0.8},
            {"sets": "effort"},
            {"ramp": "catch"},
        ],
        "p-star": [{"p_star": 0.3}, {"min_sigma": 0.5}, {"sets": "effort"}],
        "spr-step": [{"target": 0.5}, {"step": 0.2}, {"tolerance": 0.1}],
        "overfishing-risk": [{"target": 0.4}, {"gain": 0.4}],
        "ices-rfb": [*ices, by_length],
        "ices-rb": ices,
        "ices-chr": [*ices, (by_length, *harvest_rate)],
        "ices-spict": [{"fractile": 0.25}, {"trigger": 2.0, "limit": 0.3}],
        "index-ratio": [{"window": 3}, {"reference_years": 4}, {"target": 1.2}],
        "index-target": [*target, tuple(index_reference), {"target": 1.2}, {"limit": 0.6}],
        "length-target": [
            *target,
            ({"reference_years": 4}, {"reference": draft.length(0.6, 0.7)}),
            {"target": 1.1},
            {"limit": 0.8},
        ],
        "index-slope": [{"gain": 1.0}, {"window": 4}, {"fraction": 1.0}],
        "density-ratio": [
            {"target": 0.8},
            {"step": 0.2},
            {"limit": 0.5, "lowest": 0.3},
            {"window": 2},
            {"reserve": "park"},
            {"unfished_ratio": 1.2},
        ],
    }


def monitoring(draft):
    """Add an index, lengths and ages, which any strategy may read, and perhaps misreporting."""
    options = monitoring_options(draft)
    index = draft.pick("index", "index", "stratified")
    if draft.history != "stated":  # where a count of fish would need real numbers of them
        index = "index"
    _add(draft, "monitoring.survey", index, options)
    if index == "stratified" and "monitoring.survey.cells" not in draft.keys:
        draft.put("monitoring.survey.pilot_cells", 50, always_acts=False)
    _add(draft, "monitoring.port", "lengths", options)
    _add(draft, "monitoring.otoliths", "ages", options)
    if "monitoring.otoliths.fleet" not in draft.keys:
        draft.maybe(0.3, "monitoring.otoliths.of", "survey", always_acts=False)
    if draft.chance(0.25):
        _add(draft, "monitoring.logbooks", "reported", options)
        draft.maybe(0.3, "monitoring.logbooks.first_year", draft.year(2), always_acts=False)


def strategy(draft):
    """Add the strategy under test, and one that ignores the stock but is sure to fish."""
    options = rule_options(draft)
    rules = [*options, *STATUS_FROM, "target-f", "target-f", "hockey-stick"]
    rules.remove("density-ratio")
    if draft.keys.get("areas.park.closed") is True and draft.history == "stated":
        rules += ["density-ratio"] * 6
    if not draft.has_catches:
        rules = [rule for rule in rules if rule in EFFORT_RULES]
    rule = draft.pick(*rules)
    if rule == "density-ratio":
        draft.fix("monitoring.divers.use", "index")
        draft.fix("monitoring.divers.covers", "all")
    if rule in STATUS_FROM:
        estimators = STATUS_FROM[rule]
        if not draft.has_catches:
            estimators = [name for name in estimators if name not in BIOMASS_METHODS]
        estimator = draft.pick(*estimators)
        if estimator is None:
            _add(draft, f"{STRATEGY}.monitoring.truth", "perfect", monitoring_options(draft))
        else:
            _add(draft, f"{STRATEGY}.estimator", estimator, estimator_options(draft))
            recruit_age = f"{STRATEGY}.estimator.recruit_age"
            if recruit_age in draft.keys:  # its only other value is 0
                draft.put(recruit_age, 1, 0, always_acts=False)
    place = f"{STRATEGY}.rule.0"
    _add(draft, place, rule, options)
    _add_limits(draft, place)
    if draft.chance(0.35):
        add_regulations(draft, f"{STRATEGY}.rule.1")
    draft.fix("strategies.steady.rule.0.use", "constant-effort")
    draft.fix("strategies.steady.rule.0.fraction", draft.between(0.6, 1.3))
    if draft.chance(0.5):
        add_regulations(draft, "strategies.steady.rule.1")


def index_of_other_fish(draft):
    """Give the index an error that drifts, and its own gear, measure or time of year."""
    place = "monitoring.survey"
    if draft.keys[f"{place}.use"] != "index":
        return
    draft.maybe(0.25, f"{place}.autocorrelation", 0.6, always_acts=False)
    if has_areas(draft) and draft.keys.get(f"{place}.covers") != "all":
        return
    if draft.named("trigger", "reference", "harvest_rate"):  # levels of an index of biomass
        return
    draft.maybe(0.2, f"{place}.timing", draft.between(0.3, 0.9), always_acts=False)
    if draft.chance(0.2) and f"{place}.fleet" not in draft.keys:
        add_selectivity(draft, f"{place}.selectivity", always_acts=False)
    elif draft.chance(0.25):
        measures = draft.pick("numbers", "spawning") if draft.history == "stated" else "spawning"
        draft.put(f"{place}.measures", measures, "weight", always_acts=False)
    own_keys = (f"{place}.timing", f"{place}.selectivity.", f"{place}.measures")
    if has_areas(draft) and any(key.startswith(own_keys) for key in draft.keys):
        draft.fix(f"{place}.covers", "all")  # which those keys need


def mean_length(draft):
    """Observe a mean length in place of the samples, unless a method needs those."""
    if draft.keys.get(f"{STRATEGY}.estimator.use") in WHOLE_SAMPLE_METHODS or not draft.chance(0.2):
        return
    if draft.named("source"):  # a file of means does not name its source
        return
    for key in [key for key in draft.keys if key.startswith("monitoring.port.")]:
        del draft.keys[key]
        draft.changes.pop(key, None)
    _add(draft, "monitoring.port", "mean-length", monitoring_options(draft), probability=0.5)


def _add_limits(draft, place):
    keys = draft.keys
    limits = {"max_increase": 0.1, "max_decrease": 0.1}
    if keys[f"{place}.use"] in EFFORT_RULES or keys.get(f"{place}.sets") == "effort":
        limits |= {"floor": 0.8, "ceiling": 1.1}
    else:
        catch = _a_catch(draft)
        limits |= {"floor": 0.5 * catch, "ceiling": catch}
    if draft.fleets:
        limits["fleets"] = [draft.pick(*draft.fleets)]
    for key, value in limits.items():
        draft.maybe(0.2, f"{place}.{key}", value, always_acts=False)


def add_regulations(draft, place):
    """Add a rule that sets size limits, a season, a bag limit or a closure."""
    if draft.chance(0.25):
        size = ({"length": draft.length(0.56, 0.62)}, {"l50_multiple": 1.15})
        _add(draft, place, "min-length", {"min-length": [size]}, probability=0.8)
        return
    groups = [
        {"min_length": draft.length(0.56, 0.62)},
        {"max_length": draft.length(0.72, 0.8)},
        {"season": draft.pick([3, 8], [11, 4])},
    ]
    if has_areas(draft):
        groups.append({"closed": ["park"]})
    tables = draft.fleet_tables
    if draft.fleets and draft.chance(0.4):
        tables = [draft.pick(*tables)]
        draft.fix(f"{place}.fleets", [tables[0].removeprefix("fleets.")])
    if all(f"{table}.trips.mean" in draft.keys for table in tables):
        groups += [{"bag_limit": 1}] * 2
    draft.fix(f"{place}.use", "regulations")
    chosen = draft.rng.sample(groups, draft.pick(1, 2))
    for group in chosen:
        for key, value in group.items():
            draft.put(f"{place}.{key}", value, always_acts=False)
            if type(value) is list:  # without it, the rule might set nothing
                other = {"season": [2, 5], "closed": ["rest"]}[key]
                draft.put(f"{place}.{key}", value, other, always_acts=False)


def add_selectivity(draft, place, always_acts=True):
    """Add a knife edge or a logistic curve, which may be a dome."""
    start = draft.length(0.35, 0.45)
    curve = draft.pick(
        {"lc": start},
        {"sl50": start, "sl95": draft.length(0.5, 0.58)},
        {"sl50": start, "width": draft.length(0.06, 0.12)},
    )
    if draft.chance(0.25):
        curve["at_linf"] = draft.between(0.3, 0.8)
    for key, value in curve.items():
        draft.put(f"{place}.{key}", value, always_acts=always_acts)


def _add(draft, place, name, options, probability=0.3):
    """Add a component, with some of its groups of options."""
    draft.fix(f"{place}.use", name)
    add_options(draft, place, options[name], probability)


def add_options(draft, place, groups, probability=0.3):
    """Give a component some of its groups of options."""
    for group in groups:
        if isinstance(group, tuple):
            group = draft.pick(*group)
        if not draft.chance(probability):
            continue
        for key, value in group.items():
            draft.put(f"{place}.{key}", value, always_acts=False)
            if isinstance(value, str) and len(group) > 1:  # the others in the group depend on it
                del draft.changes[f"{place}.{key}"]


def has_areas(draft):
    return any(key.startswith("areas.") for key in draft.keys)


def counts_numbers(draft):
    """Say whether the total catch is in numbers, as it is if every fleet's is."""
    return all(draft.of_fleet(table, "catch_in") == "numbers" for table in draft.fleet_tables)


def _a_catch(draft):
    """Return a catch of about the size that these stocks yield."""
    if counts_numbers(draft):
        return draft.between(1000, 3000)
    return draft.weight(1000, 3000)


def _index_is_in_other_units(draft):
    """Say whether the index or the catch is other than a weight of the whole stock's size."""
    return bool(
        draft.keys["monitoring.survey.use"] == "stratified"
        or draft.named("catch_in", "catchability")
        or draft.history != "stated"
        or "strategies.tested.monitoring.truth.use" in draft.keys
    )
