"""Whether two names are of one species, as files and scenarios write them.

A name may be common, scientific, abbreviated or a code, and may be misspelt or followed by a place.
"""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from mse.biology.species import shipped_species

Words = tuple[str, ...]


class _Known(NamedTuple):
    """A species' names. Several of one kind are separated by commas, and `code` is FAO's."""

    common: str
    scientific: str
    code: str = ""

    @property
    def names(self) -> list[Words]:
        return [_words(name) for name in f"{self.common},{self.scientific}".split(",")]


# The shipped species, and then some that are widely assessed. Only this table can link a common
# name to a scientific one.
_KNOWN = (
    _Known("black grouper", "Mycteroperca bonaci", "MAB"),
    _Known("coney", "Cephalopholis fulva, Epinephelus fulvus", "CFJ"),
    _Known("red grouper", "Epinephelus morio", "GPR"),
    _Known("mutton snapper", "Lutjanus analis", "LJN"),
    _Known("yellowtail snapper", "Ocyurus chrysurus", "SNY"),
    _Known("hogfish", "Lachnolaimus maximus"),
    _Known("sand sole, Pacific sand sole", "Psettichthys melanostictus"),
    _Known("Puget Sound rockfish", "Sebastes emphaeus"),
    _Known("yellowtail flathead, bar-tailed flathead", "Platycephalus endrachtensis"),
    _Known("Pacific saury", "Cololabis saira", "SAP"),
    _Known("Atlantic cod", "Gadus morhua", "COD"),
    _Known("Pacific cod", "Gadus macrocephalus", "PCO"),
    _Known("haddock", "Melanogrammus aeglefinus", "HAD"),
    _Known("saithe, coalfish, Atlantic pollock", "Pollachius virens", "POK"),
    _Known("whiting", "Merlangius merlangus", "WHG"),
    _Known("blue whiting", "Micromesistius poutassou", "WHB"),
    _Known("European hake", "Merluccius merluccius", "HKE"),
    _Known("European plaice", "Pleuronectes platessa", "PLE"),
    _Known("common sole, Dover sole", "Solea solea", "SOL"),
    _Known("Atlantic herring", "Clupea harengus", "HER"),
    _Known("European sprat", "Sprattus sprattus", "SPR"),
    _Known("European anchovy", "Engraulis encrasicolus", "ANE"),
    _Known("Atlantic mackerel", "Scomber scombrus", "MAC"),
    _Known("Norway lobster", "Nephrops norvegicus", "NEP"),
    _Known("albacore", "Thunnus alalunga", "ALB"),
    _Known("yellowfin tuna", "Thunnus albacares", "YFT"),
    _Known("bigeye tuna", "Thunnus obesus", "BET"),
    _Known("skipjack tuna", "Katsuwonus pelamis", "SKJ"),
    _Known("swordfish", "Xiphias gladius", "SWO"),
    _Known("red snapper", "Lutjanus campechanus", "SNR"),
    _Known("gray snapper, mangrove snapper", "Lutjanus griseus"),
    _Known("gag", "Mycteroperca microlepis"),
)
# The Reef Visual Census's codes. It measures fork length, as these life histories do.
_CENSUS_CODES = {
    "MYC BONA": "black-grouper-florida",
    "CEP FULV": "coney",
    "EPI MORI": "red-grouper",
    "LUT ANAL": "mutton-snapper",
    "OCY CHRY": "yellowtail-snapper",
    "LAC MAXI": "hogfish",
}
# Words that tell the stocks of one species apart, and say nothing of which species it is.
_PLACE = re.compile(
    r"(north|south)?(east|west)?(ern)?|stock|area|unit|all|total|main|inshore|offshore|sea|of|"
    r"gulf|mexico|florida|keys|caribbean|atlantic|pacific|baltic|spp?|[a-z]"
)
_LATIN_GENUS = re.compile(r"[a-z]{2,}(us|a|is|es|um|on|ps|ys|as|x|o|ber)|[a-z]")
_LATIN_EPITHET = re.compile(r"[a-z]{2,}(us|a|is|es|um|i|ae|ns|ps|ys|as|x|o|or|ar)")
_SHORTEST_MISSPELT = 4  # in a shorter word, one letter makes another fish


def shipped_species_of(name: str) -> str | None:
    """Return the shipped species that a name in a file stands for, if it surely does.

    >>> shipped_species_of("LAC MAXI"), shipped_species_of("Red grouper")
    ('hogfish', 'red-grouper')
    """
    for key in shipped_species():
        if _spelling(name) == _spelling(key):
            return key
    for key in _CENSUS_CODES.values():
        if _spelling(name) in _spellings_of(key):
            return key
    return None


def name_in_files(wanted: object, names: Iterable[str]) -> str | None:
    """Return the one name in a file that is the wanted species, or None if there is not just one.

    Quotas follow from this choice, so no misspelling or abbreviation is guessed at.

    >>> name_in_files("hogfish", ["OCY CHRY", "LAC MAXI"])
    'LAC MAXI'
    """
    wanted = str(wanted)
    names = [name for name in names if name]
    if wanted in names:
        return wanted
    matches = [name for name in names if _spelling(name) == _spelling(wanted)]
    key = shipped_species_of(wanted)
    if key and not matches:
        matches = [name for name in names if _spelling(name) in _spellings_of(key)]
    return matches[0] if len(matches) == 1 else None


def _spelling(name: str) -> tuple[str, ...]:
    """Return a name's words and numbers in lower case, whatever divides them."""
    return tuple(re.findall(r"[^\W_]+", name.casefold()))


def _common_and_scientific(key: str) -> list[str]:
    """Return a shipped species' two names, from a title such as "Coney (Cephalopholis fulva)"."""
    return re.split(r"[()]", shipped_species()[key].name)[:2]


def _spellings_of(key: str) -> set[tuple[str, ...]]:
    """Return a shipped species' key, its common and scientific names, and any census code."""
    names = _common_and_scientific(key)
    # Two shipped stocks may be of one species, and so have one code.
    codes = [code for code, own in _CENSUS_CODES.items() if _common_and_scientific(own) == names]
    return {_spelling(name) for name in (key, *names, *codes)}


def are_one_species(first: str, second: str) -> bool | None:
    """Say whether two names are of one species, or None if the names cannot tell.

    They cannot if one is a code that is not known, or if one is common and the other scientific
    and neither is known.
    """
    if _letters_and_digits(first) == _letters_and_digits(second):
        return True
    if not (_names_a_fish(first) and _names_a_fish(second)):
        return None
    first_known = _identified(first)
    second_known = _identified(second)
    if first_known & second_known:
        return True
    for name, other, known in ((first, second, second_known), (second, first, first_known)):
        full_names = [_words(other), *(words for species in known for words in species.names)]
        if any(_abbreviates(name, words) for words in full_names):
            return True
    if first_known and second_known:
        return False

    unknown = [name for name in (first, second) if not _identified(name)]
    if any(map(_is_code, unknown)):
        return None
    if _named_in_full(first) or _named_in_full(second):
        return False
    if _is_within(_words(first), _words(second)) or _is_within(_words(second), _words(first)):
        return True
    if _is_scientific(first) != _is_scientific(second):
        return None
    return False


def _letters_and_digits(name: str) -> list[str]:
    return re.findall(r"[^\W_]", name.casefold())


def _words(name: str) -> Words:
    """Return a name's words in lower case, without accents, digits or punctuation."""
    decomposed = unicodedata.normalize("NFKD", name.casefold())
    plain = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    return tuple(re.findall(r"[^\W\d_]+", plain))


def _without_places(words: Words) -> Words:
    return tuple(word for word in words if not _PLACE.fullmatch(word))


def _names_a_fish(name: str) -> bool:
    """Say whether a name is more than a number or a place, such as 126436 or "north"."""
    return bool(_without_places(_words(name)))


def _is_code(name: str) -> bool:
    """Say whether a name is one short word, such as "HGF" or "rs12"."""
    words = _without_places(_words(name))
    return len(words) == 1 and len(words[0]) <= (4 if name.isupper() else 3)


def _is_scientific(name: str) -> bool:
    """Say whether a name looks like a genus and a species, in full or as in "LUT GRIS"."""
    if re.fullmatch(r"[A-Z]{3}[ _.]?[A-Z]{3,4}", name):
        return True
    genus, epithet, *_ = *_words(name), ""
    return bool(_LATIN_GENUS.fullmatch(genus) and _LATIN_EPITHET.fullmatch(epithet))


def _named_in_full(name: str) -> set[_Known]:
    """Return the known species whose whole name begins a name, or a part of it in brackets."""
    parts = [_words(name), *map(_words, re.split(r"[(),/:;]", name))]
    return {
        species
        for species in _KNOWN
        if any(_begins_with(part, known) for part in parts for known in species.names)
    }


def _identified(name: str) -> set[_Known]:
    """Return the known species that a name may be of. "Snapper" may be of several."""
    named = _named_in_full(name)
    if named:
        return named
    words = _words(name)
    for species in _KNOWN:
        # ICES begins a stock's name with the code, as in had.27.46a20.
        has_code = _is_code(name) and _without_places(words)[0] == species.code.lower()
        is_short_form = any(_is_within(words, known) for known in species.names)
        if has_code or is_short_form:
            named.add(species)
    if named or words == _without_places(words):
        return named
    return _identified(" ".join(_without_places(words)))


def _begins_with(words: Words, known: Words) -> bool:
    """Say whether a name begins with a known one. A word before it would make another species."""
    for count in range(1, len(words) + 1):
        if _is_same_word("".join(words[:count]), "".join(known)):
            return True
    is_reversed = words[::-1] == known  # as in "Grouper, red"
    return is_reversed or (len(words) >= len(known) and all(map(_is_same_word, words, known)))


def _is_within(words: Words, longer: Words) -> bool:
    """Say whether every word of a name is in another, or the two differ only in their spaces."""
    if "".join(words) == "".join(longer):
        return True
    unmatched = list(longer)  # a word may be repeated, as in "Molva molva"
    for word in words:
        matches = [other for other in unmatched if _is_same_word(word, other)]
        if not matches:
            return False
        unmatched.remove(matches[0])
    return True


def _is_same_word(first: str, second: str) -> bool:
    """Say whether two words differ by at most one letter, as a plural or a slip does."""
    if first == second or first.removesuffix("s") == second.removesuffix("s"):
        return True
    if min(len(first), len(second)) < _SHORTEST_MISSPELT or first[0] != second[0]:
        return False
    blocks = difflib.SequenceMatcher(None, first, second).get_matching_blocks()
    return max(len(first), len(second)) - sum(block.size for block in blocks) <= 1


def _abbreviates(name: str, full: Words) -> bool:
    """Say whether a name shortens another, as "L. maximus", "LAC MAXI" and "HGF" do."""
    words = _words(name)
    if _is_code(name):
        pattern = ".*".join(_without_places(words)[0])
        return re.match(pattern, "".join(full)) is not None
    if len(full) != 2:
        return False
    genus, epithet = full
    letters = "".join(words)
    return any(
        genus.startswith(letters[:cut]) and epithet.startswith(letters[cut:])
        for cut in range(1, len(letters) - 1)
    )
