"""What the words of a heading, a row's label or a file's name say.

The sections are: qualifiers such as "thousands" or "log"; units of catch; the quantity that a
heading names; a file's name; and words for closed and open areas.
"""

import itertools
import re
from collections.abc import Iterable
from functools import lru_cache

import attrs
import numpy as np

from mse.file_formats.cells import as_text
from mse.file_formats.headers import ALIASES, WEIGHT_UNITS, bare_key, tokens, unit_of
from mse.file_formats.table import DataTable
from mse.utils.arrays import Floats

# Qualifiers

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
_CUMULATIVE = {"cumulative", "cumulated", "cumul", "cum", "cumsum", "acumulada"}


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
    tokenised = tokens(heading)
    words = set(tokenised)
    unit = unit_of(heading)
    kind = None
    if unit in WEIGHT_UNITS or words & _WEIGHTS:
        kind = "weight"
    elif words & _NUMBERS:
        kind = "numbers"
    return Qualifiers(
        unit=unit,
        times=_multiple(heading),
        percent="%" in heading or bool(words & {"percent", "percentage", "pct"}),
        log=_log(tokenised),
        kind=kind,
        length_type=_length_type(tokenised),
        raised=bool(words & _RAISED),
        cumulative=bool(words & _CUMULATIVE),
    )


def _multiple(heading: str) -> float:
    if _MILLIONS.search(heading.lower()):
        return 1e6
    if _THOUSANDS.search(heading.lower()):
        return 1e3
    return 1.0


def _log(words: list[str]) -> str | None:
    match = _LOG.search(" ".join(words))
    if not match or {"back", "backtransformed", "exp"} & set(words):
        return None
    if match["ln"]:
        return "ln"
    return f"log{match['base'] or ''}"


def _length_type(words: list[str]) -> str | None:
    """Return the measure of length that some words name, if they name just one."""
    types = {name for name, spellings in _LENGTH_TYPES.items() if set(words) & set(spellings)}
    # Alone, "total" and "standard" mean other things.
    if "totallen" in "".join(words):
        types.add("TL")
    if "standardlen" in "".join(words):
        types.add("SL")
    return types.pop() if len(types) == 1 else None


# Units of catch

_POUND = 0.45359237
_KG_IN = {"t": 1e3, "kg": 1.0, "lb": _POUND, "g": 1e-3}
_KG_IN |= {"short tons": 2000 * _POUND, "long tons": 2240 * _POUND}
# Each line has the spellings of one unit, the usual one first.
_WEIGHT_UNITS = WEIGHT_UNITS | {
    spelling: unit.split()[0]
    for unit in (
        "t tonelada toneladas tonnen tonn tonnellate tm tlw",
        "kg kilo kilos kilogram kilogramme kilogrammes kilogramos",
        "lb pound libras",
        "g gram grams grammes",
        "kt kilotonne kilotonnes kilotons",
        "klb klbs",
    )
    for spelling in unit.split()
}
_NUMBER_UNITS = {"number", "numbers", "num", "nos", "individuals", "ind", "count", "counts"}
_NUMBER_UNITS |= {"pieces", "pcs", "knum"}
_NUMBER_UNITS |= {"numero", "nombre", "individuos", "ejemplares", "anzahl", "antall"}
_DRESSED = {"gutted", "dressed", "headed", "gw", "eviscerado", "fillet", "fillets", "meat", "tails"}
_WHOLE_WEIGHT = {"whole", "round", "ww", "tlw", "entero", "liveweight"}
_MULTIPLES = {"thousand", "thousands", "million", "millions", "milliers", "miles", "tausend", "x"}
_BESIDE_UNITS = {"metric", "weight", "wt", "live", "n", "no", "s", "short", "qty", "quantity"}
UNIT_WORDS = frozenset(_WEIGHT_UNITS).union(
    _NUMBER_UNITS, _DRESSED, _WHOLE_WEIGHT, _MULTIPLES, _BESIDE_UNITS
)


@attrs.frozen
class CatchUnit:
    """A unit such as thousands of pounds, gutted.

    `base` is "fish" for numbers. `state` is "whole" or "dressed", if it is stated.
    """

    base: str
    times: float = 1.0
    state: str | None = None

    def __str__(self) -> str:
        if self.base == "fish":
            return {1.0: "numbers", 1e3: "thousands"}.get(self.times, "millions")
        return f"{self.times:.0f} {self.base}" if self.times != 1 else self.base

    @property
    def is_weight(self) -> bool:
        """Return whether it is a weight."""
        return self.base != "fish"

    @property
    def kind(self) -> str:
        """Return what it measures, in words."""
        if not self.is_weight:
            return "numbers of fish"
        return f"{self.state} weight" if self.state else "weight"

    def per(self, other: "CatchUnit") -> float:
        """Return how many of another unit make one of this."""
        return self.times * _KG_IN.get(self.base, 1) / (other.times * _KG_IN.get(other.base, 1))


@lru_cache(maxsize=1024)
def catch_unit(text: str) -> CatchUnit | None:
    """Return the unit that a heading or a cell states. Thousands of nothing else are of fish."""
    words = tokens(text)
    times = qualifiers_of(text).times
    bases = [_WEIGHT_UNITS[word] for word in words if word in _WEIGHT_UNITS]
    if bases:
        base = bases[0]
        if base in ("kt", "klb"):
            base = base.removeprefix("k")
            times = 1e3
        imperial = re.search(r"\b(short|long) tons?\b", " ".join(words))
        if imperial:
            base = f"{imperial[1]} tons"
        return CatchUnit(base, times, _weight_state(words))
    if "knum" in words:
        return CatchUnit("fish", 1e3)
    if times > 1 or _says_numbers(text):
        return CatchUnit("fish", times)
    return None


def _weight_state(words: list[str]) -> str | None:
    if _DRESSED.intersection(words):
        return "dressed"
    if _WHOLE_WEIGHT.intersection(words) or "live weight" in " ".join(words):
        return "whole"
    return None


def _says_numbers(text: str) -> bool:
    words = tokens(text)
    if _NUMBER_UNITS.intersection(words) or "#" in text:
        return True
    # "N" and "no" are numbers at the end, but not in "N Sea" or "fleet no 2".
    if words[-1:] in (["n"], ["no"]) or " ".join(words).endswith(("no 1", "of fish")):
        return True
    return bool(re.search(r"(^|\()fish\)?$", text))


def clash(units: Iterable[CatchUnit]) -> tuple[CatchUnit, CatchUnit] | None:
    """Return two units that cannot be converted to one another, if there are any."""
    for one, other in itertools.combinations(dict.fromkeys(units), 2):
        states_differ = one.state and other.state and one.state != other.state
        if one.is_weight != other.is_weight or states_differ:
            return one, other
    return None


def common_unit(units: Iterable[CatchUnit]) -> CatchUnit:
    """Return the unit to add some up in: their own if they agree, and else t, kg or lb."""
    units = list(units)
    state = next((unit.state for unit in units if unit.state), None)
    if len({(unit.base, unit.times) for unit in units}) == 1:
        return attrs.evolve(units[0], state=state)
    bases = {unit.base for unit in units}
    preferred = next(base for base in (*_KG_IN, "fish") if base in bases)
    return CatchUnit(preferred, state=state)


# The quantity that a heading names


def with_plurals(text: str) -> frozenset[str]:
    """Return the words of a text, with their plurals."""
    return frozenset(word + ending for word in text.split() for ending in ("", "s"))


INDEX = frozenset({*ALIASES["index"], "survey", "indices", "indexes", "npue", "wpue", "bpue"})
EFFORT = with_plurals("effort esfuerzo esforco sforzo")
ERRORS = frozenset({"se", "sd", "cv", "var"})
LOGS = frozenset({"log", "ln", "logged", "logs", "scale", "natural"})
LIMITS = with_plurals(
    "ci lower upper low high lo hi lcl ucl lci uci lwr upr lcb ucb min max quantile percentile"
)
SECTORS = with_plurals(
    "commercial comm com recreational rec sport angling angler artisanal artesanal artisanale "
    "industrial industrielle subsistence customary indigenous traditional foreign domestic charter "
    "headboat private inshore offshore coastal iuu illegal unreported unallocated misreported "
    "bycatch ibc bms research other comercial recreativa recreativo"
)
GEARS = with_plurals(
    "trawl trawler otter beam line longline longliner handline hook pole troll net gillnet gill "
    "trammel seine seiner purse trap pot creel dredge dive diver diving spear jig baitboat harpoon "
    "weir ll ps bb otb tbb gns arrastre palangre cerco chalut senne filet"
)
_PARTS = {
    "discards": with_plurals(
        "discard discarded discarding descarte rejet rejeicoe scarti ruckwurf"
    ),
    "landings": with_plurals(
        "landing landed retained desembarque desembarco debarquement sbarchi anlandungen"
    ),
    "catch": with_plurals("catch catche yield harvest removal captura capture cattura fang fangst"),
}
_TOTALS = with_plurals(
    "total totale totali totaal totalt totaux totais totales tot ttl subtotal sum suma summa summe "
    "soma somma somme all alle todo toda tous toute tutti combined overall aggregate gesamt "
    "insgesamt zusammen ensemble ialt alls samtals samlet sammanlagt yhteensa kokku kopa viso "
    "razem ogolem celkem spolu osszesen ukupno skupaj toplam jumlah jumla tong kabuuan "
    "всего итого разом всього общо συνολο 合計 合计 総計 总计 總計 小計 小计 計 "
    "المجموع مجموع الاجمالي"
) | frozenset(word for korean in ("합계", "총계", "소계") for word in tokens(korean))
AVERAGES = with_plurals("mean average avg median promedio moyenne")
_FILLERS = with_plurals("of in the and by for de del des la en annual yearly per year yr fish")
# Beside a word for total, these still name the total of everything: "grand total", "all areas".
_WHOLE = with_plurals(
    "grand general gran fleet gear area month region country countrie port sector i"
)
# With one of these, a heading names no amount of fish, whatever else it says.
_NO_AMOUNT = with_plurals(
    "usd eur euro dollar gbp nok price revenue cost cumulative cum cumul predicted pred fitted "
    "residual resid change anomaly lag lagged"
)
_SHARES = with_plurals("rate ratio share proportion prop fraction percent percentage pct")
# Beside a word for catch and nothing else, these name something other than the catch.
_ABOUT_CATCH = LIMITS | with_plurals(
    "value limit quota tac advice advised allowable target mean average id code type category "
    "unit flag status date mortality length age size"
)
_QUOTAS = with_plurals("tac tacc quota cuota acl abc allowable advice advised")
_NO_INDEX = LIMITS | _NO_AMOUNT | EFFORT | ERRORS
_NO_INDEX |= with_plurals(
    "id n error length unit month code temperature sst nao oni enso pdo amo climate condition "
    "gonadosomatic station tow haul"
)
_OTHER_QUANTITIES = (_NO_INDEX - {"error"}) | _SHARES | _ABOUT_CATCH
_OTHER_QUANTITIES |= with_plurals(
    "ssb tsb biomass stock spawning spawner recruit recruitment r f fbar z m b msy fmsy bmsy spr "
    "depletion exploitation acl abc ofl tacc temp salinity rain rainfall wind chl chlorophyll "
    "oxygen depth lat lon latitude longitude key row no number count sample trip set day hour "
    "vessel boat fisher fishermen licence license permit tsn version quarter week season area "
    "division zone note comment maturity sex lc timing time"
)
# Each pattern of whole words, and the plain spelling that replaces it.
_SPELLINGS = [
    (re.compile(rf"(?<!\S)(?:{pattern})(?!\S)"), plain)
    for pattern, plain in (
        (r"(log|ln)?(se|sd|cv)?(cpue|index|catch)(se|sd|cv)?", r"\1 \2 \3 \4"),
        (r"(?:log|ln)(se|sd)|(se|sd)(?:log|ln)", r"log \1\2"),
        (r"(?:standard|std|st) ?err(?:or)?s?|s e|sem|error estandar|erreur type", "se"),
        (r"(?:standard|std|st) ?dev(?:iation)?s?|s d|sigma", "sd"),
        (r"coef\w* (?:of )?var\w*|c v|cvs|rse|relative (?:se|error)", "cv"),
        (r"pse", "cv percent"),
        (r"variance", "var"),
        (r"by catch", "bycatch"),
        (r"sub total|sous total", "subtotal"),
        (r"log (?:10|2|e)", "log"),
        # In the Baltic, SD 22 to 32 are subdivisions.
        (r"sd (2[2-9]|3[0-2])", r"subdivision \1"),
    )
]
_MEAN_WEIGHT = re.compile(
    r"\b(?:(?:mean|average|avg|ave) ?(?:(?:body|fish|individual|whole|round|gutted|landed) )*"
    r"(?:weight|wt|wgt|mass)s?(?:kg|g)?|(?:weight|wt) ?(?:mean|avg)|w ?bar|peso medio"
    r"|poids moyen)\b"
)
# Not "including", which as often names the whole, as in "including discards".
_INCLUDED = re.compile(
    r"(of which|o w|thereof|dont|davon|darunter|waarvan|di cui|de l[oa]s cuales)\b"
)
_MULTIPLE = re.compile(r"(?<![\d.])1?(?:[, .'’]?000)+(?!\d)|10(?:\^|\*\*)\d|1e\+?\d+|10[³⁶]")


@lru_cache(maxsize=4096)
def words_of(heading: str) -> tuple[str, ...]:
    """Return a heading's words, with one spelling for each kind of error and no "1000"."""
    text = " ".join(tokens(_MULTIPLE.sub(" ", heading)))
    for pattern, plain in _SPELLINGS:
        text = pattern.sub(plain, text)
    return tuple(text.split())


def own_name(heading: str) -> frozenset[str]:
    """Return the words that tell a column from others of its kind: "trawl" in "trawl catch (t)"."""
    general = UNIT_WORDS | _FILLERS | LOGS | EFFORT | _TOTALS | _SHARES | {"dead"}
    return frozenset(words_of(heading)).difference(general, *_PARTS.values())


def is_included(label: str) -> bool:
    """Return whether a label names a part that another row or column holds, as "of which" does."""
    return bool(_INCLUDED.match(" ".join(words_of(label))))


def is_rate(heading: str) -> bool:
    """Return whether a heading names a catch for each unit of effort."""
    words = words_of(heading.replace("/", " per "))
    denominator = set(words[words.index("per") + 1 :]) if "per" in words else set()
    # "Per year" and "per gear" only divide the catch up, but some gears are units of effort too.
    divisions = {"year", "yr", "y", "annum", "month", "cent"} | SECTORS | GEARS
    counted_gears = {"hook", "hooks", "trap", "pot", "net", "angler", "dive"}
    is_per_effort = bool(denominator - divisions or denominator & counted_gears)
    if words[:1] in (("kg",), ("fish",), ("number",), ("numbers",)):
        return is_per_effort

    if not set(words) & (_PARTS["catch"] | _PARTS["landings"]) or set(words) & _PARTS["discards"]:
        return False
    # "Catch / MSY" and "landings / catch" are ratios.
    if denominator & {"msy", "tac", "quota", "ssb", "biomass", "recruit"}.union(*_PARTS.values()):
        return False
    return is_per_effort or {"catch", "rate"} <= set(words)


def is_mean_weight(heading: str) -> bool:
    """Return whether a heading names the mean weight of a fish, and not that of a tow or trip."""
    text = " ".join(words_of(heading.replace("/", " per ")))
    of_effort = re.search(r"\bper (?!fish\b|ind|year\b)|\bcpue\b", text)
    return bool(_MEAN_WEIGHT.search(text)) and not of_effort


def is_landed_weight(heading: str) -> bool:
    """Return whether a heading names the mean weight of all landed fish, and not its error."""
    others = ERRORS | LIMITS | _NO_AMOUNT | _SHARES | _PARTS["discards"]
    others |= with_plurals("survey stock age error n released")
    return is_mean_weight(heading) and not others.intersection(words_of(heading))


def is_index(heading: str) -> bool:
    """Return whether a heading names an index of abundance."""
    words = set(words_of(heading))
    if is_mean_weight(heading):
        return False
    if bare_key(heading) in ALIASES["index"] or is_rate(heading):
        return not words & (LIMITS | ERRORS | _NO_AMOUNT)
    # In "cpue n/tow", what follows the name is a unit.
    named = set(words_of(re.sub(r"[^\W_]+ ?(?:/|[ _.]per[ _.]).*", "", heading)))
    if named & INDEX == {"survey"} and named & {"year", "date", "number", "no", "area"}:
        return False
    return bool(named & INDEX) and not (named & _NO_INDEX or words & (LIMITS | ERRORS))


def is_share(heading: str) -> bool:
    """Return whether a heading names a rate, ratio or percentage."""
    return qualifiers_of(heading).percent or bool(_SHARES.intersection(words_of(heading)))


def catch_part(heading: str) -> str | None:
    """Return "catch", "landings" or "discards" if a heading names some of that."""
    part = _part_named(heading)
    if not part or is_rate(heading) or is_mean_weight(heading):
        return None
    words = set(words_of(heading))
    if words & _NO_AMOUNT or "value" in words or set(heading) & set("$€£¥"):
        return None
    # "Catch limit" and "catch index" are no catch, though "survey catch" is.
    name = own_name(heading)
    if (name and name <= _ABOUT_CATCH) or words & (INDEX - {"survey"}):
        return None
    # Only discards can be read from a share.
    if is_share(heading) and part != "discards":
        return None
    return part


def _part_named(heading: str) -> str | None:
    """Return the part of the catch that a heading has a word for. Discards come first."""
    for part, spellings in _PARTS.items():
        if spellings.intersection(words_of(heading)):
            return part
    for part in _PARTS:
        if bare_key(heading) in ALIASES[part]:
            return part
    return None


def is_of_survivors(heading: str) -> bool:
    """Return whether a heading names discards that were alive. "Live weight" is only a unit."""
    text = " ".join(words_of(heading))
    is_alive = re.search(r"\b(live discard|alive\b|surviv)|discard\w* live$", text)
    return catch_part(heading) == "discards" and bool(is_alive) and "dead" not in words_of(heading)


def is_quota(heading: str) -> bool:
    """Return whether a heading names a limit on the catch, such as "TAC" or "trawl quota (t)"."""
    words = set(words_of(heading))
    names_limit = bool(words & _QUOTAS) or ("limit" in words and _part_named(heading) is not None)
    return names_limit and not (is_share(heading) or words & _NO_AMOUNT)


def is_fishery(heading: str) -> bool:
    """Return whether a heading or label names only gears or sectors, as "recreational line"."""
    name = own_name(heading)
    return bool(name) and name - {"fleet", "fishery", "gear", "fleets", "gears"} <= SECTORS | GEARS


def is_other_quantity(heading: str) -> bool:
    """Return whether a heading names something that is neither a catch nor an index."""
    words = set(words_of(heading))
    return bool(words & _OTHER_QUANTITIES or set(heading) & set("$€£¥%"))


def is_total(label: str) -> bool:
    """Return whether a label has a word for a total, in any of some thirty languages."""
    words = set(words_of(label))
    return bool(words & _TOTALS) and not words & {"other", "others", "otros", "otras", "autres"}


def is_grand_total(label: str) -> bool:
    """Return whether a label names the total of everything, and not of some named group."""
    rest = {word for word in own_name(label) - _WHOLE if not word.isdigit()}
    return is_total(label) and not rest and "subtotal" not in words_of(label)


def catch_word(heading: str) -> bool:
    """Return whether a heading speaks of the catch at all, as "catch limit" does."""
    return any(spellings.intersection(words_of(heading)) for spellings in _PARTS.values())


# A file's name


def file_title(table: DataTable) -> str:
    """Return a table's sheet, or else its file's name without its folder or ending."""
    sheet = re.search(r'"(.*)"$', table.name)
    if sheet:
        return sheet[1]
    return re.sub(r"^.*[/\\]|\.\w+$", "", table.name)


def titled_as(table: DataTable) -> str | None:
    """Return "catch" or "index" if the name of a file or sheet says that it holds only that."""
    words = set(words_of(file_title(table)))
    if words & (EFFORT | ERRORS | {"length", "lengths", "age", "rate"}):
        return None
    says_catch = any(catch_part(word) in ("catch", "landings") for word in words)
    says_index = bool(words & (INDEX - {"survey"}))
    if says_catch == says_index:
        return None
    return "catch" if says_catch else "index"


# Closed and open areas

# Under these headings, yes means closed.
_CLOSED_HEADINGS = {"closed", "isclosed", "closedtofishing", "closure", "prot", "protected"}
_CLOSED_HEADINGS |= {"isprotected", "protection", "reserve", "inreserve", "mpa", "notake", "inside"}
# Under these, only a word such as "reserve" or "open" tells.
_PLACE_HEADINGS = {"area", "areaname", "zone", "status", "management", "protectionstatus"}
_YES_NO = dict.fromkeys(("yes", "y", "true", "t", "1", "wahr", "vrai", "oui", "ja", "si"), 1.0)
_YES_NO |= dict.fromkeys(("no", "n", "false", "f", "0", "falsch", "faux", "non", "nein"), 0.0)
_PLACES = dict.fromkeys(("closed", "reserve", "protected", "inside", "in", "notake", "mpa"), 1.0)
_PLACES |= dict.fromkeys(("unfished", "marinereserve", "insidereserve", "closedarea"), 1.0)
_PLACES |= dict.fromkeys(("open", "rest", "unprotected", "outside", "out", "fished"), 0.0)
_PLACES |= dict.fromkeys(("nonreserve", "outsidereserve", "openarea"), 0.0)


def closed_flags(table: DataTable, column: str, yes_no: bool = True) -> Floats:
    """Return 1 for each row that is closed, 0 for each that is open, and NaN for any other.

    Without `yes_no`, only a word such as "reserve" or "open" is understood.
    """
    meanings = _PLACES | _YES_NO if yes_no else _PLACES
    values, value_of_row = table.distinct(column)
    flags = []
    for value in values:
        text = as_text(value)
        # As numbers are compared by their digits, 1.0 and 1,00 lose their decimals first.
        if text[1:2] in (".", ",") and not text[2:].strip("0"):
            text = text[0]
        flags.append(meanings.get("".join(tokens(text)), np.nan))
    return np.array(flags, np.float64)[value_of_row]


def protection_column(table: DataTable, columns: list[str]) -> str | None:
    """Return the one of some columns that says where fishing is closed, if any does."""
    filled = [column for column in columns if table.filled(column).any()]
    headed = [column for column in filled if bare_key(column) in _CLOSED_HEADINGS]
    if headed:
        # One whose every cell is understood is best.
        return min(
            headed, key=lambda name: (np.isnan(closed_flags(table, name)).any(), bare_key(name))
        )
    for column in filled:
        if (
            bare_key(column) in _PLACE_HEADINGS
            and np.isfinite(closed_flags(table, column, yes_no=False)).all()
        ):
            return column
    return None
