"""A real Dask scheduler and workers on the loopback address, each a process of its own."""

import json
import subprocess
import sys
import time
from contextlib import suppress

import psutil

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def until(condition, seconds=120):
    """Wait for a condition to hold, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


class Loopback:
    """A scheduler with no workers yet, which runs in `folder`. Leaving the block ends them all."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def __enter__(self):
        return self

    def start(self, **how):
        file = self.folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file, **how)
        until(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))
        self.address = json.loads(file.read_text())["address"]
        return self

    def add_worker(self, nanny=False, **how):
        options = ("--nthreads", "1", "--local-directory", self.folder)
        return self._start("worker", self.address, *options, f"--{'no-' * (not nanny)}nanny", **how)

    def _start(self, kind, *arguments, flags=(), env=None):
        command = [sys.executable, *flags, "-m", f"distributed.cli.dask_{kind}", *LOOPBACK]
        with (self.folder / f"{kind}-{len(self.processes)}.log").open("w") as log:
            process = psutil.Popen(
                [*command, *arguments],
                cwd=self.folder,
                env=env,
                stdout=log,
                stderr=subprocess.STDOUT,
            )
        self.processes.append(process)
        return process

    def __exit__(self, *_):
        for process in reversed(self.processes):
            with suppress(psutil.NoSuchProcess):
                for each in [process, *process.children(recursive=True)]:
                    each.kill()
            process.wait()
