"""Warnings for a reader: each kind once, the worst first, with a count.

A warning is plain text wherever it is made and stored, in a plug-in too, so its kind and its
gravity are read from its words. It may open with where it applies, as in "hogfish, 2019: ...".
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import attrs

UNSETTLED = "The data do not settle"
MOST_NAMED = 3

# From the worst down. A warning that matches none may mean a wrong result, and ranks as _DOUBT.
_DOUBT, _ERRORS, _REMARK = 2, 3, 4
_GRAVITIES = tuple(
    (gravity, re.compile(pattern, re.IGNORECASE))
    for gravity, pattern in (
        (0, UNSETTLED),
        (1, r"no estimate|\bfailed\b|not rely|at its (\w+ )?bound|no Z fits|cannot tell|no stock"),
        (_DOUBT, r"may be (lower|higher)|too (low|high)|\bcheck\b|no cell was sampled"),
        (_ERRORS, r"(standard |'s |its |the )errors?\b|\bintervals\b"),
        (_REMARK, r"left out|stands in for|no fish was seen|\bignored\b"),
    )
)
_SHARE_OF_REPLICATES = re.compile(r"In \d+ of \d+ replicates(?: \((.*?)\))?, ")
_PLACE = re.compile(r"((?:(?! (?:is|are|was|were|has|have) |\. [A-Z]).){1,100}?): ")
_NUMBER = r"[-+−]?\d+(?:[.,]\d+)*(?:e[-+]?\d+)?"
_PARTICULARS = re.compile(rf'"[^"]*"|(?<!\w){_NUMBER}(?:(?:, |–| and ){_NUMBER})*(?: more)?')


@attrs.frozen
class WarningGroup:
    """Warnings of one kind, the worst first, and where each applies ("" if it does not say)."""

    warnings: tuple[str, ...]
    places: tuple[str, ...]

    @property
    def others(self) -> list[str]:
        """The first few places, other than the first warning's."""
        places = dict.fromkeys(self.places)
        return [each for each in list(places)[1:] if each][:MOST_NAMED]

    def __str__(self) -> str:
        count, others = len(self.warnings), self.others
        if count == 1:
            return self.warnings[0]
        more = count - 1 - len(others)
        also = f": also {'; '.join(others)}" if others else ""
        also += f"; and {more:,} more" if others and more else ""
        return f"{self.warnings[0]} ({count:,} like this{also}.)"


def grouped(warnings: Iterable[str]) -> list[WarningGroup]:
    """Return each kind of warning once, the worst first, and otherwise in the order given."""
    readings = {text: list(_readings(text)) for text in warnings}
    counts = Counter(kind for each in readings.values() for kind in {kind for _, kind in each})
    kinds: dict[str, dict[str, str]] = defaultdict(dict)
    for text, each in readings.items():
        # A colon may or may not end a place. The reading that most warnings share is right.
        place, kind = max(reversed(each), key=lambda reading: counts[reading[1]])
        kinds[kind][text] = place
    groups = []
    for places in kinds.values():
        texts = sorted(places, key=_share, reverse=True)
        if any(places.values()) or len(texts) > MOST_NAMED:
            groups.append(WarningGroup(tuple(texts), tuple(places[text] for text in texts)))
        else:  # with no place to name them by, a few that differ are each worth a line
            groups += [WarningGroup((text,), ("",)) for text in places]
    return sorted(groups, key=lambda group: _gravity(group.warnings[0]))


def _readings(text: str) -> Iterator[tuple[str, str]]:
    """Yield each way to read a warning as a place and a kind, from the shortest place up."""
    if match := _SHARE_OF_REPLICATES.match(text):
        yield match[1] or "", _kind(text[match.end() :])
        return
    yield "", _kind(text)
    end = 0
    while match := _PLACE.match(text, end):
        end = match.end()
        yield text[: end - 2].replace(": ", ", "), _kind(text[end:])


def _kind(text: str) -> str:
    """Return a message without its numbers and names."""
    first, _, rest = _PARTICULARS.sub("#", text).partition(". ")
    words = first.split()
    # Names without quotes stand in mid-sentence. What follows then tells the kind.
    return " ".join([*words[:4], *words[-3:], rest] if len(rest.split()) > 5 else [first, rest])


def _share(text: str) -> float:
    """Return the share of the replicates, area or fish that a warning is about, if it says."""
    if match := re.match(r"In (\d+) of ([1-9]\d*)", text):
        return int(match[1]) / int(match[2])
    match = re.search(r"(\d+(?:\.\d+)?)%", text)
    return float(match[1]) / 100 if match else 0.0


def _gravity(text: str) -> int:
    return next((gravity for gravity, words in _GRAVITIES if words.search(text)), _DOUBT)
