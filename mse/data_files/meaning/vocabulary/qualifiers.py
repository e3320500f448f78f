"""What a heading says about its values, besides their name: unit, scale, log and kind."""

import re
from functools import lru_cache

import attrs

from mse.data_files.formats.headers import WEIGHT_UNITS, tokens, unit_of

# A logbook, or a lognormal model's estimate, is not in logs.
_LOG = re.compile(
    r"(?<!\S)(?<!delta )(?:(?P<ln>ln|log ?e|natural log\w*)|log(?:ged|s|arithm|arithmic)?"
    r"(?: (?:base )?(?P<base>10|2))?)(?:cpue|index|catch|effort|se|sd)?"
    r"(?!\S| (?:books?|sheets?|normal|linear|link|data)\b)"
)
_LENGTH_TYPES = {
    "FL": ("fl", "fork"),
    "TL": ("tl",),
    "SL": ("sl",),
    "CL": ("cl", "carapace"),
    "ML": ("mantle", "dml"),
}
_NUMBERS = {"n", "no", "nos", "num", "number", "numbers", "individuals", "ind", "fish", "count"}
_WEIGHTS = {"weight", "weights", "wt", "wgt", "biomass", "mass", "g", "grams", "peso", "poids"}
_THOUSANDS = re.compile(
    r"thousand|milliers?|millares|\bmiles de\b|tausend|(?<![\d.,])(?:1[, .]?|['’])?000(?![\d,])"
    r"|10(?:\^|\*\*)3|1e\+?0?3|10³"
)
_MILLIONS = re.compile(r"milli?on|000[, .'’]?000|10(?:\^|\*\*)6|1e\+?0?6|10⁶")
_RAISED = {"raised", "expanded", "extrapolated", "scaled"}


@attrs.frozen(kw_only=True)
class Qualifiers:
    """What a heading states. None stands for whatever it does not say.

    `times` is 1000 for "thousands". `log` is "ln", "log10", "log2", or "log" if it has no base.
    `kind` is "numbers" or "weight".
    """

    unit: str | None = None
    times: float = 1.0
    percent: bool = False
    log: str | None = None
    kind: str | None = None
    length_type: str | None = None
    raised: bool = False
    cumulative: bool = False


@lru_cache(maxsize=1024)
def qualifiers_of(heading: str) -> Qualifiers:
    """Return what a heading states."""
    words, lower, unit = tokens(heading), heading.lower(), unit_of(heading)
    said, joined = set(words), "".join(words)
    weighed = unit in WEIGHT_UNITS or bool(said & _WEIGHTS)
    types = [name for name, spellings in _LENGTH_TYPES.items() if said & set(spellings)]
    types += [f"{each[0].upper()}L" for each in ("total", "standard") if f"{each}len" in joined]
    return Qualifiers(
        unit=unit,
        times=1e6 if _MILLIONS.search(lower) else 1e3 if _THOUSANDS.search(lower) else 1.0,
        percent="%" in heading or bool(said & {"percent", "percentage", "pct"}),
        log=_log(words),
        kind="weight" if weighed else "numbers" if said & _NUMBERS else None,
        length_type=types[0] if len(set(types)) == 1 else None,
        raised=bool(said & _RAISED),
        cumulative=bool(said & {"cumulative", "cumulated", "cumul", "cum", "cumsum", "acumulada"}),
    )


def _log(words: list[str]) -> str | None:
    found = _LOG.search(" ".join(words))
    if not found or {"back", "backtransformed", "exp"} & set(words):
        return None
    return "ln" if found["ln"] else f"log{found['base'] or ''}"
