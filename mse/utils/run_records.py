"""A run's progress as records, by which the app follows a run in another process.

The app names a file in the environment variable ``MSE_RECORDS_FILE``. The run adds a line of JSON
to that file for each record, such as::

    {"type": "progress", "stage": "replicates", "done": 40, "total": 300, "seconds_left": 12}

Without the variable, nothing is written.
"""

import json
import os
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import attrs

FILE_VARIABLE = "MSE_RECORDS_FILE"


@attrs.frozen
class StageProgress:
    """How much of one stage is done. `stage` names what is counted, such as "replicates"."""

    stage: str
    done: int
    total: int
    seconds_left: float

    def __str__(self) -> str:
        left = timedelta(seconds=self.seconds_left)
        return f"{self.done}/{self.total} {self.stage}, {left} left"


@attrs.frozen
class Remark:
    """A sentence on what the run is doing, such as that it is fitting the history."""

    text: str


@attrs.frozen
class Failure:
    """The error that ended the run, and the key of the setting that it is about, if any."""

    text: str
    key: str = ""


RunRecord = StageProgress | Remark | Failure
_CLASSES: dict[str, type[RunRecord]] = {
    "progress": StageProgress,
    "remark": Remark,
    "failure": Failure,
}
_TYPE_NAMES = {cls: name for name, cls in _CLASSES.items()}


def are_wanted() -> bool:
    """Say whether this process has been asked to write records."""
    return bool(os.environ.get(FILE_VARIABLE))


def write(record: RunRecord) -> None:
    """Add a record to the file, if records are wanted."""
    if not are_wanted():
        return
    line = json.dumps({"type": _TYPE_NAMES[type(record)], **attrs.asdict(record)})
    # A full disk must be reported as the run's own error, and not as a failure to record that.
    with suppress(OSError), Path(os.environ[FILE_VARIABLE]).open("a", encoding="utf-8") as file:
        file.write(f"{line}\n")


def read(path: Path) -> list[RunRecord]:
    """Return the records in a file, in order. There are none if the file is not there yet."""
    if not path.is_file():
        return []
    records = []
    for line in path.read_text("utf-8", "replace").splitlines():
        try:
            fields = json.loads(line)
        except ValueError:  # the run may be part of the way through writing its last line
            continue
        cls = _CLASSES[fields.pop("type")]
        records.append(cls(**fields))
    return records
