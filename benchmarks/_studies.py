"""Studies like those that users run, in keys that every release reads."""

from typing import Any

_SAMPLED = {
    "replicates": 48,
    "years": 50,
    "stock": {
        "species": "black-grouper-keys",
        "m": {"uniform": [0.1, 0.14]},
        "steepness": {"uniform": [0.6, 0.9]},
    },
    "fishery": {
        "history": {
            "years": 50,
            "f": [0.07, 0.2, 0.04],
            "at": False,
            "depletion": {"uniform": [0.2, 0.5]},
        }
    },
    "monitoring": {"index": {"use": "index"}, "lengths": {"use": "lengths"}},
}


def _with_rules(step: str, *rules: str) -> dict[str, Any]:
    model = {"use": "age-structured", "step": step}
    return _SAMPLED | {"operating_model": model, "strategies": {e: {"rule": e} for e in rules}}


STUDIES: dict[str, Any] = {
    "yearly": _with_rules("year", "constant-effort", "constant-catch", "index-ratio"),
    "monthly": _with_rules("month", "index-target", "length-target", "index-slope"),
    "black-grouper": "black-grouper",
    "reef-regulations": "reef-regulations",
}
