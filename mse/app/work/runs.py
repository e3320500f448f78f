"""Run a study in a process of its own, so that it outlasts any page; and find earlier runs."""

import os
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import attrs

from mse.app.work.data import command
from mse.app.work.folder import OWN, inside, is_inside
from mse.app.work.status import plugin_flags
from mse.execution.run_folder import STUDY_MARK
from mse.utils.errors import InputError
from mse.utils.terminal import PROGRESS_LINE, PROGRESS_SECONDS

RUNS, LOG = Path("runs"), OWN / "run.log"


@attrs.frozen
class RunProgress:
    """A run's latest line, the share of its present stage that is done, and its other lines."""

    latest: str
    share: float | None
    lines: tuple[str, ...]


class Runner:
    """Runs one study at a time with `mse run`. `name` is that of the latest."""

    def __init__(self, plugins: Sequence[Path]) -> None:
        self._plugins = plugins
        self._process: subprocess.Popen[bytes] | None = None
        self.name, self.was_cancelled = "", False

    def words(self, name: str) -> list[str]:
        """Return what follows `mse` in the command that runs a study."""
        scenario = name if "/" in name else f"{name}.toml"  # a run's folder is a scenario too
        return [
            "run",
            f"./{scenario}" if name[0] == "-" else scenario,
            *plugin_flags(self._plugins),
        ]

    def command(self, name: str) -> str:
        """Return that command as it is typed."""
        return command(*self.words(name))

    @property
    def is_running(self) -> bool:
        """Whether a study is running."""
        return self._process is not None and self._process.poll() is None

    @property
    def has_failed(self) -> bool:
        """Whether the latest study stopped by itself without its results."""
        return bool(self._process and self._process.poll()) and not self.was_cancelled

    def refuse_if_running(self) -> None:
        """Refuse a second study."""
        if self.is_running:
            raise InputError(f"{self.name} is still running. Wait for it, or cancel it.")

    def start(self, name: str) -> None:
        """Start a study, or go on with one that was stopped."""
        self.refuse_if_running()
        inside(RUNS / name)
        settings = {PROGRESS_SECONDS: "0.3", "PYTHONUTF8": "1", "PYTHONUNBUFFERED": "1"}
        OWN.mkdir(exist_ok=True)
        with LOG.open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "mse", *self.words(name)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=log,
                # So that no process imports anything from the working folder.
                env=os.environ | settings | {"PYTHONSAFEPATH": "1"},
            )
        self.name, self.was_cancelled = name, False

    def cancel(self) -> None:
        """Stop the study. A run stores its replicates as they finish, so none is lost."""
        if self._process and self.is_running:
            self.was_cancelled = True
            self._process.terminate()
            self._process.wait()

    def progress(self) -> RunProgress:
        """Return what the latest study has said."""
        lines = LOG.read_text("utf-8", "replace").splitlines() if LOG.is_file() else []
        latest = lines[-1] if lines else "Starting."
        found = PROGRESS_LINE.fullmatch(latest)
        share = int(found["done"]) / int(found["total"]) if found else None
        return RunProgress(latest, share, tuple(e for e in lines if not PROGRESS_LINE.fullmatch(e)))


def finished() -> list[str]:
    """Return the runs that have results, the latest first."""
    records = [each for each in RUNS.glob("*/run.json") if is_inside(each) and each.is_file()]
    return [each.parent.name for each in sorted(records, key=lambda e: -e.stat().st_mtime)]


def stopped(started: Iterable[str]) -> list[str]:
    """Return the runs that began, here or from a terminal, and can go on."""
    begun = [*started, *(each.parents[1].name for each in RUNS.glob(f"*/{STUDY_MARK}"))]
    names = sorted(set(begun) - set(finished()))
    return [e for e in names if is_inside(path := Path(f"{e}.toml")) and path.is_file()]


def is_unedited(name: str) -> bool:
    """Say whether a run's scenario is there, and is no newer than the run's start."""
    scenario, mark = Path(f"{name}.toml"), RUNS / name / STUDY_MARK
    are_there = scenario.is_file() and mark.is_file()
    return are_there and scenario.stat().st_mtime <= mark.stat().st_mtime
