"""The finished rounds of a search for a strategy's values, kept so that the search can resume."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from mse.core.registry import digest
from mse.execution.checkpoints import read_sealed, write_sealed

_NAMES = "checkpoints/search-*.zip"


class Round(NamedTuple):
    """Some candidates' values, with each one's goal and its excess over each limit."""

    candidates: list[dict[str, float]]
    goals: list[float]
    excesses: list[list[float]]


@attrs.frozen
class RoundStore:
    """The rounds in a run's `folder`, if it has one, of the study that has this `identity`."""

    folder: Path | None = None
    identity: dict[str, Any] = attrs.Factory(dict)

    def _path(self, name: object) -> Path | None:
        if self.folder is None:
            return None
        label = digest(json.dumps([self.identity, name], sort_keys=True))
        return self.folder / _NAMES.replace("*", label[:20])

    def read(self, name: object) -> Round | None:
        """Return a round, or None if it is absent or damaged."""
        path = self._path(name)
        files = read_sealed(path) if path else None
        return Round(**json.loads(files["round.json"])) if files else None

    def keep(self, name: object, finished: Round) -> None:
        """Store a round. A damaged file in its place stays, as it may be the user's."""
        path = self._path(name)
        if path and not os.path.lexists(path):
            write_sealed(path, {"round.json": json.dumps(finished._asdict()).encode()})


def round_files(folder: Path) -> list[Path]:
    """Return the rounds that a run's folder holds, of any study."""
    return [path for path in sorted(folder.glob(_NAMES)) if read_sealed(path)]
