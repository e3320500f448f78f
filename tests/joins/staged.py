"""Scenarios that are built to make one key act, for keys that chance seldom brings into play.

A threshold acts only when the stock is near it, and a choice only when there are two things to
choose from. These scenarios owe nothing to the generator, so a new feature leaves them alone.
"""

from tests.joins.components import STRATEGY
from tests.joins.draft import Change, Draft, Units

RULE = f"{STRATEGY}.rule.0"
ESTIMATOR = f"{STRATEGY}.estimator"

# A stock with steady recruitment, fished at F = M, so that it is well below its unfished size.
_FISHERY = {
    "seed": 1,
    "replicates": 1,
    "years": 3,
    "operating_model.use": "age-structured",
    "operating_model.step": "year",
    "stock.linf": 70.0,
    "stock.k": 0.25,
    "stock.t0": -0.5,
    "stock.m": 0.35,
    "stock.l50": 35.0,
    "stock.max_age": 12,
    "stock.weight_a": 1e-5,
    "stock.r0": 30_000.0,
    "stock.steepness": 0.75,
    "stock.sigma_r": 0.0,
    "fishery.selectivity.lc": 28.0,
    "fishery.history.years": 14,
    "fishery.history.f": [0.05, 0.35, 0.35],
}
_TRUTH = {"monitoring.truth.use": "perfect"}
_INDEX = {"monitoring.survey.use": "index", "monitoring.survey.cv": 0.05}
_LENGTHS = {"monitoring.port.use": "lengths", "monitoring.port.exact": True}
_STATE_SPACE = _INDEX | {f"{ESTIMATOR}.use": "state-space", f"{ESTIMATOR}.shape": 2.0}
_TWO_SAMPLES_OF_AGES = {
    "monitoring.otoliths.use": "ages",
    "monitoring.spines.use": "ages",
    "monitoring.spines.ageing_cv": 0.2,
    f"{ESTIMATOR}.use": "catch-curve",
}
_RESERVE = _INDEX | {
    "monitoring.survey.covers": "all",
    "areas.park.share": 0.3,
    "areas.park.closed": True,
}
# The stock is high until the interim years, in which its catch leaps and its index falls.
_INTERIM_YEARS = _INDEX | {
    "management.lag": 3,
    "fishery.history.f": [0.05, 0.05, 1.5],
    "fishery.history.at": [1, 11, 12],
    "years": 12,
}
# Far above the index, so that the safeguard cuts the catch in proportion to the trigger.
_HIGH_TRIGGERS = ("trigger", 1e5, 2e5)


def _of_rule(rule, others, option, value, instead):
    return others | {f"{RULE}.use": rule}, f"{RULE}.{option}", value, instead


def _of_estimator(others, option, value, instead):
    return others | {f"{RULE}.use": "target-f"}, f"{ESTIMATOR}.{option}", value, instead


# By the name of a key: what to add to the fishery, the key, and two values that must differ.
STAGED = {
    "catch-curve.source": _of_estimator(_TWO_SAMPLES_OF_AGES, "source", "otoliths", "spines"),
    # The open area holds well under 0.9 of the reserve's density, and over none of it.
    "density-ratio.limit": _of_rule(
        "density-ratio", _RESERVE | {f"{RULE}.target": 0.95}, "limit", 0.9, 0.0
    ),
    # The ratio turns upside down, from under the target to over it.
    "density-ratio.reserve": _of_rule(
        "density-ratio", _RESERVE | {f"{RULE}.target": 1.0}, "reserve", "park", "rest"
    ),
    # With steady recruitment this depletion needs a peak F of 0.15. Replicates with better
    # recruitment need more, and the second value holds them back.
    "fishery.history.max_f": (
        {
            "replicates": 20,
            "stock.sigma_r": 0.5,
            "fishery.history.f": [0.03, 0.1, 0.03],
            "fishery.history.depletion": 0.7,
            f"{RULE}.use": "constant-effort",
        },
        "fishery.history.max_f",
        2.5,
        0.16,
    ),
    # With the same corners, the stock is on the ramp by depletion, and higher by B / B_ref.
    "hockey-stick.indicator": _of_rule(
        "hockey-stick",
        _TRUTH | {f"{RULE}.limit": 0.0, f"{RULE}.trigger": 1.0},
        "indicator",
        "b_over_bref",
        "depletion",
    ),
    # Every year's mean length is over the first, and only those of light fishing over the second.
    "ices-chr.reference_length": _of_rule(
        "ices-chr",
        _INDEX | _LENGTHS | {f"{RULE}.stability_clause": False},
        "reference_length",
        30.0,
        42.0,
    ),
    "ices-chr.trigger": _of_rule(
        "ices-chr", _INDEX | {f"{RULE}.harvest_rate": 0.2}, *_HIGH_TRIGGERS
    ),
    "ices-rb.trigger": _of_rule("ices-rb", _INDEX, *_HIGH_TRIGGERS),
    "ices-rfb.trigger": _of_rule("ices-rfb", _INDEX | _LENGTHS, *_HIGH_TRIGGERS),
    **{
        f"{rule}.{option}": _of_rule(rule, _INTERIM_YEARS | others | more, option, value, instead)
        for rule, others in (
            ("ices-rfb", _LENGTHS),
            ("ices-rb", {}),
            ("ices-chr", {f"{RULE}.harvest_rate": 0.2}),
        )
        for option, value, instead, more in (
            ("trigger_years", "unmanaged", "first-advice", {}),
            # With b = 1 the stability clause holds, through which A acts on chr too.
            ("starts_from", "reported", "in-force", {f"{RULE}.trigger": 1.0}),
        )
    },
    # Both are far above the index, where the catch falls as the reference rises.
    "index-target.reference": _of_rule("index-target", _INDEX, "reference", 1e5, 2e5),
    # No stock is at five times Bmsy, so the first closes the fishery.
    "ices-spict.limit": _of_rule(
        "ices-spict", _STATE_SPACE | {f"{RULE}.trigger": 5.0}, "limit", 5.0, 0.0
    ),
    # Any SPR is within the first of the target.
    "spr-step.tolerance": _of_rule("spr-step", _TRUTH, "tolerance", 0.6, 0.0),
    # An index goes to the nearest time step, so the two must be a step or more apart.
    "state-space.timing": _of_estimator(_STATE_SPACE, "timing", 0.5, 0.0),
}
# Only `integrated` and plug-ins use these, so a study of the other methods must warn of them.
FOR_PLUG_INS = {
    f"{table}.{key}": (
        _LENGTHS | {"stock.cv_k": 0.1, f"{ESTIMATOR}.use": "lbar", f"{RULE}.use": "target-f"},
        f"{table}.{key}",
        value,
        2 * value,
    )
    for table, key, value in (
        ("assumed", "cv_k", 0.2),
        ("assumed", "weight_a", 2e-5),
        ("bias", "cv_k", 1.5),
        ("bias", "weight_a", 1.5),
    )
}


def staged(name):
    """Return the scenario that is built for a key, and the key's place in it."""
    others, key, value, instead = (STAGED | FOR_PLUG_INS)[name]
    keys = _FISHERY | others | {key: value}
    return Draft(keys["seed"], Units(), keys, {key: Change(instead, always_acts=True)}), key
