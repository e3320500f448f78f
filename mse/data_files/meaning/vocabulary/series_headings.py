"""What the headings and row labels of a table of catch, effort or indices name."""

import re
from functools import lru_cache

from mse.data_files.formats.headers import ALIASES, bare_key, tokens
from mse.data_files.meaning.vocabulary.catch_units import UNIT_WORDS
from mse.data_files.meaning.vocabulary.qualifiers import qualifiers_of


def vocabulary(text: str) -> frozenset[str]:
    """Return the words of a text, with their plurals."""
    return frozenset(word + ending for word in text.split() for ending in ("", "s"))


INDEX = frozenset({*ALIASES["index"], "survey", "indices", "indexes", "npue", "wpue", "bpue"})
EFFORT = vocabulary("effort esfuerzo esforco sforzo")
ERRORS = frozenset({"se", "sd", "cv", "var"})
LOGS = frozenset({"log", "ln", "logged", "logs", "scale", "natural"})
LIMITS = vocabulary(
    "ci lower upper low high lo hi lcl ucl lci uci lwr upr lcb ucb min max quantile percentile"
)
SECTORS = vocabulary(
    "commercial comm com recreational rec sport angling angler artisanal artesanal artisanale "
    "industrial industrielle subsistence customary indigenous traditional foreign domestic charter "
    "headboat private inshore offshore coastal iuu illegal unreported unallocated misreported "
    "bycatch ibc bms research other comercial recreativa recreativo"
)
GEARS = vocabulary(
    "trawl trawler otter beam line longline longliner handline hook pole troll net gillnet gill "
    "trammel seine seiner purse trap pot creel dredge dive diver diving spear jig baitboat harpoon "
    "weir ll ps bb otb tbb gns arrastre palangre cerco chalut senne filet"
)
_PARTS = {
    "discards": vocabulary("discard discarded discarding descarte rejet rejeicoe scarti ruckwurf"),
    "landings": vocabulary(
        "landing landed retained desembarque desembarco debarquement sbarchi anlandungen"
    ),
    "catch": vocabulary("catch catche yield harvest removal captura capture cattura fang fangst"),
}
_TOTALS = vocabulary(
    "total totale totali totaal totalt totaux totais totales tot ttl subtotal sum suma summa summe "
    "soma somma somme all alle todo toda tous toute tutti combined overall aggregate gesamt "
    "insgesamt zusammen ensemble ialt alls samtals samlet sammanlagt yhteensa kokku kopa viso "
    "razem ogolem celkem spolu osszesen ukupno skupaj toplam jumlah jumla tong kabuuan "
    "всего итого разом всього общо συνολο 合計 合计 総計 总计 總計 小計 小计 計 "
    "المجموع مجموع الاجمالي"
) | frozenset(word for each in ("합계", "총계", "소계") for word in tokens(each))
AVERAGES = vocabulary("mean average avg median promedio moyenne")
_FILLERS = vocabulary("of in the and by for de del des la en annual yearly per year yr fish")
_WHOLE = vocabulary(
    "grand general gran fleet gear area month region country countrie port sector i"
)
# With one of these, a heading names no amount of fish, whatever else it says.
_NO_AMOUNT = vocabulary(
    "usd eur euro dollar gbp nok price revenue cost cumulative cum cumul predicted pred fitted "
    "residual resid change anomaly lag lagged"
)
_SHARES = vocabulary("rate ratio share proportion prop fraction percent percentage pct")
# Beside a word for catch and nothing else, these name something other than the catch.
_ABOUT_CATCH = LIMITS | vocabulary(
    "value limit quota tac advice advised allowable target mean average id code type category "
    "unit flag status date mortality length age size"
)
_NO_INDEX = LIMITS | _NO_AMOUNT | EFFORT | ERRORS
_NO_INDEX |= vocabulary(
    "id n error length unit month code temperature sst nao oni enso pdo amo climate condition "
    "gonadosomatic station tow haul"
)
_OTHER_QUANTITIES = (_NO_INDEX - {"error"}) | _SHARES | _ABOUT_CATCH
_OTHER_QUANTITIES |= vocabulary(
    "ssb tsb biomass stock spawning spawner recruit recruitment r f fbar z m b msy fmsy bmsy spr "
    "depletion exploitation acl abc ofl tacc temp salinity rain rainfall wind chl chlorophyll "
    "oxygen depth lat lon latitude longitude key row no number count sample trip set day hour "
    "vessel boat fisher fishermen licence license permit tsn version quarter week season area "
    "division zone note comment maturity sex lc timing time"
)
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
    after = set(words[words.index("per") + 1 :]) if "per" in words else set()
    of_effort = bool(after - {"year", "yr", "y", "annum", "month", "cent"} - SECTORS - GEARS)
    of_effort |= bool(after & {"hook", "hooks", "trap", "pot", "net", "angler", "dive"})
    caught = set(words) & (_PARTS["catch"] | _PARTS["landings"])
    if words[:1] in (("kg",), ("fish",), ("number",), ("numbers",)):
        return of_effort
    relative = after & {"msy", "tac", "quota", "ssb", "biomass", "recruit"}.union(*_PARTS.values())
    shared = set(words) & _PARTS["discards"] or relative
    return bool(caught) and not shared and (of_effort or {"catch", "rate"} <= set(words))


def is_mean_weight(heading: str) -> bool:
    """Return whether a heading names the mean weight of a fish, and not that of a tow or trip."""
    text = " ".join(words_of(heading.replace("/", " per ")))
    of_effort = re.search(r"\bper (?!fish\b|ind|year\b)|\bcpue\b", text)
    return bool(_MEAN_WEIGHT.search(text)) and not of_effort


def is_landed_weight(heading: str) -> bool:
    """Return whether a heading names the mean weight of all landed fish, and not its error."""
    others = ERRORS | LIMITS | _NO_AMOUNT | _SHARES | _PARTS["discards"]
    others |= vocabulary("survey stock age error n released")
    return is_mean_weight(heading) and not others.intersection(words_of(heading))


def is_index(heading: str) -> bool:
    """Return whether a heading names an index of abundance."""
    words = set(words_of(heading))
    if is_mean_weight(heading):
        return False
    if bare_key(heading) in ALIASES["index"]:
        return not words & (LIMITS | ERRORS | _NO_AMOUNT)
    if is_rate(heading):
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
    words = set(words_of(heading))
    part = next((name for name, spellings in _PARTS.items() if words & spellings), None)
    part = part or next((name for name in _PARTS if bare_key(heading) in ALIASES[name]), None)
    if not part or words & _NO_AMOUNT or set(heading) & set("$€£¥") or is_rate(heading):
        return None
    if is_mean_weight(heading):
        return None
    about = own_name(heading)
    if (about and about <= _ABOUT_CATCH) or words & (INDEX - {"survey"}) or "value" in words:
        return None
    return None if is_share(heading) and part != "discards" else part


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
    return any(each.intersection(words_of(heading)) for each in _PARTS.values())
