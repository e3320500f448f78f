"""Warnings as data, and their order for a reader: each kind once, the worst first, with a count.

Nothing here reads a warning's English, so a message can be reworded freely.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self, get_args

import attrs

Severity = Literal["undetermined", "no-result", "doubt", "errors", "remark"]
WORST_FIRST: tuple[Severity, ...] = get_args(Severity)
MOST_NAMED = 3

_NUMBER = re.compile(r"\d+(?:[.,]\d+)*")


class WarningText(str):
    """A warning: a string that also knows its kind, its severity and where it applies.

    Reports show each kind once, the most severe first. A plain string serves as a warning too,
    and ranks as a "doubt".

    Parameters
    ----------
    text
        The whole message.
    kind
        A name for the cause, such as "few-fish". Warnings with the same name are shown as one.
    severity
        From the worst down: "undetermined", the data fit very different answers; "no-result", an
        estimate failed or cannot be relied on; "doubt", a result may be wrong; "errors", only its
        standard errors or intervals may be wrong; "remark", something was left out or replaced.
    place
        The file, stock, year, case or strategy that the warning is about.
    share
        The share of the replicates, area or fish affected. Within a kind, the largest is shown.

    Examples
    --------
    >>> import mse
    >>> warning = mse.WarningText("Only 12 fish were measured.", "few-fish")
    >>> print(warning, warning.severity)
    Only 12 fish were measured. doubt
    """

    kind: str
    severity: Severity
    place: str
    share: float

    def __new__(
        cls, text: str, kind: str, severity: Severity = "doubt", place: str = "", share: float = 0.0
    ) -> Self:
        if severity not in WORST_FIRST:
            raise ValueError(f'A severity is one of {", ".join(WORST_FIRST)}, not "{severity}".')
        warning = super().__new__(cls, text)
        warning.kind = kind
        warning.severity = severity
        warning.place = place
        warning.share = share
        return warning

    def __reduce__(self) -> tuple[Any, ...]:
        # Warnings are copied, and sent between processes.
        return type(self), (str(self), self.kind, self.severity, self.place, self.share)


def as_warning(text: str) -> WarningText:
    """Return a warning with its details, which a plug-in's or an older run's text may lack."""
    if isinstance(text, WarningText):
        return text
    # Plain texts that differ only in their numbers are surely of one kind.
    return WarningText(text, kind=_NUMBER.sub("#", text))


def reworded(warning: str, text: str, place: str = "", share: float | None = None) -> WarningText:
    """Return a warning of the same kind and severity in other words.

    An f-string or `+` would lose those details. `place` goes before any that the warning had.
    """
    original = as_warning(warning)
    places = ", ".join(name for name in (place, original.place) if name)
    if share is None:
        share = original.share
    return WarningText(text, original.kind, original.severity, places, share)


def at_place(place: str, warning: str) -> WarningText:
    """Begin a warning with where it applies, as in "hogfish, 2019: ...". A place may be empty."""
    if not place:
        return as_warning(warning)
    return reworded(warning, f"{place}: {warning}", place)


def given_twice(key: str, dropped: object, used: object) -> WarningText:
    """Return the warning that a flag or a key has two values, of which only one is used."""
    text = f"{key}: is given twice. {used} is used, and not {dropped}."
    return WarningText(text, "given-twice", "remark")


def warning_record(warning: str) -> dict[str, Any]:
    """Return a warning and its details in a form that JSON can hold."""
    details = as_warning(warning)
    return {
        "text": str(details),
        "kind": details.kind,
        "severity": details.severity,
        "place": details.place,
        "share": float(details.share),
    }


def warning_from_record(record: Mapping[str, Any]) -> WarningText:
    """Return the warning that `warning_record` stored."""
    return WarningText(
        record["text"], record["kind"], record["severity"], record["place"], record["share"]
    )


@attrs.frozen
class WarningGroup:
    """Warnings of one kind, with the one that affects the largest share first."""

    warnings: tuple[WarningText, ...]

    @property
    def rank(self) -> int:
        """The position of the group's worst severity in `WORST_FIRST`."""
        return min(WORST_FIRST.index(warning.severity) for warning in self.warnings)

    @property
    def others(self) -> list[str]:
        """The first few places, other than the first warning's."""
        places = list(dict.fromkeys(warning.place for warning in self.warnings))
        return [place for place in places[1:] if place][:MOST_NAMED]

    def __str__(self) -> str:
        count = len(self.warnings)
        if count == 1:
            return str(self.warnings[0])
        also = ""
        if self.others:
            also = f": also {'; '.join(self.others)}"
            unnamed = count - 1 - len(self.others)
            if unnamed:
                also += f"; and {unnamed:,} more"
        return f"{self.warnings[0]} ({count:,} like this{also}.)"


def grouped(warnings: Iterable[str]) -> list[WarningGroup]:
    """Return each kind of warning once, the worst first, and otherwise in the order given."""
    by_kind: dict[str, list[WarningText]] = defaultdict(list)
    for text in dict.fromkeys(warnings):
        warning = as_warning(text)
        by_kind[warning.kind].append(warning)

    groups = []
    for alike in by_kind.values():
        if len(alike) > MOST_NAMED or any(warning.place for warning in alike):
            largest_first = sorted(alike, key=lambda warning: warning.share, reverse=True)
            groups.append(WarningGroup(tuple(largest_first)))
        else:
            # With no place to name them by, a few that differ are each worth a line.
            groups += [WarningGroup((warning,)) for warning in alike]
    return sorted(groups, key=lambda group: group.rank)
