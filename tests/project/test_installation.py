"""Where kernels are cached, what differs on Windows, and workers that start afresh.

`make wheel-check` runs the tests marked `verify` against an installed copy.
"""

import os
import runpy
import subprocess
import sys
import tempfile

import numba
import pytest

from mse.plotting.page import file_stem
from mse.utils.terminal import quoted

KERNEL = "from mse.utils.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
POSIX = pytest.mark.skipif(os.name != "posix", reason="Windows has no shared temporary folder")


@pytest.fixture
def cached_in(tmp_path, monkeypatch):
    """Run a kernel with a file in the way of some folders; give those that hold its cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    for name in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    (tmp_path / "temporary").mkdir()
    (tmp_path / "kernels.py").write_text(KERNEL, encoding="utf-8")

    def run(*blocked):
        for name in blocked:
            (tmp_path / name).touch()
        assert runpy.run_path(str(tmp_path / "kernels.py"), run_name="__main__")["twice"](3) == 6
        return {path.relative_to(tmp_path).parts[0] for path in tmp_path.rglob("*.nbc")}

    return run


PLACES = ["chosen", "__pycache__", "home"]


@pytest.mark.parametrize("blocked", [0, 1, 2, pytest.param(3, marks=POSIX)])
def test_a_kernel_is_cached_in_the_first_folder_that_can_be_written(cached_in, tmp_path, blocked):
    assert cached_in(*PLACES[:blocked]) == {[*PLACES, "temporary"][blocked]}
    assert str(tmp_path / "chosen") == numba.config.CACHE_DIR


@POSIX
def test_a_kernel_runs_uncached_sooner_than_use_a_folder_that_others_can_fill(cached_in, tmp_path):
    shared = tmp_path / "temporary" / f"fishmse-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    assert cached_in(*PLACES) == set()


@pytest.mark.parametrize(
    ("platform", "word", "typed"),
    [
        ("linux", "my study.toml", "'my study.toml'"),
        ("win32", "my study.toml", '"my study.toml"'),
        ("win32", r"C:\studies\cod.toml", r"C:\studies\cod.toml"),
        ("win32", "cod&ling.toml", '"cod&ling.toml"'),
        ("win32", 'data.catch_unit="t"', r'"data.catch_unit=\"t\""'),
    ],
)
def test_a_suggested_command_is_quoted_for_the_users_shell(monkeypatch, platform, word, typed):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        answer = quoted(word)
    assert answer == typed


@pytest.mark.parametrize("name", ["CON", "nul", "Aux.", "com1", "LPT9"])
def test_no_figure_takes_the_name_of_a_windows_device(name):
    assert file_stem(name) != name.lower().rstrip(".")


COMPONENTS = """
import os, time
from pathlib import Path
import attrs, pandas, mse

HOME, LOG = os.getpid(), Path("workers.log").resolve()
LOG.touch()
calls_here, stalling = [], False

def change(index):
    return 0.9 if index[-1] < index[-2] else 1.05

@attrs.frozen
class Follow:
    "Follow the index."
    def advise(self, data, status):
        if os.getpid() != HOME:
            with LOG.open("a", encoding="utf-8") as log:
                log.write("forked\\n" if hasattr(mse, "inherited") else "spawned\\n")
        else:
            calls_here.append(1)
            if stalling and LOG.stat().st_size < 400:
                time.sleep(0.15)  # makes workers worth starting, and leaves them time to
        return mse.Advice(effort=data.effort[-1] * change(data.index))

@mse.hookimpl
def mse_control_rules():
    return {"follow": Follow}

def compare(**how):
    global stalling
    mse.inherited = True  # a forked worker would have this
    study = {
        "replicates": 150,
        "years": 4,
        "stock": {"species": "red-grouper", "recruitment": "annual", "sigma_r": 0.4},
        "operating_model": {"use": "age-structured", "step": "year"},
        "fishery": {"history": {"years": 10, "f": 0.2}},
        "monitoring": {"survey": {"use": "index", "cv": 0.1}},
        "strategies": {"follow": {"rule": {"use": "follow"}}},
    }
    alone = mse.run(study, plugins=[mse_control_rules], workers=1, progress=False)
    assert alone.failures.empty
    every_call, stalling = len(calls_here), True
    calls_here.clear()
    shared = mse.run(study, plugins=[mse_control_rules], workers=2, **how)
    assert len(calls_here) < every_call, "no result came from another process"
    assert set(LOG.read_text(encoding="utf-8").split()) == {"spawned"}
    for table in ("trajectories", "performance"):
        frames = getattr(alone, table), getattr(shared, table)
        pandas.testing.assert_frame_equal(*frames, check_exact=True)
    print("identical")
"""
ENDINGS = {
    "no_guard": "compare()",
    "guard": "if __name__ == '__main__':\n    compare()",
    "own_pool": """
if __name__ == "__main__":
    import concurrent.futures, multiprocessing
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        compare(executor=pool)
""",
}


@pytest.mark.verify
@pytest.mark.parametrize("ending", ENDINGS)
def test_a_scripts_rule_gives_the_same_results_on_spawned_workers(tmp_path, ending):
    (tmp_path / "script.py").write_text(COMPONENTS + ENDINGS[ending], encoding="utf-8")
    command = [sys.executable, "script.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=300)
    assert done.stdout.split() == [b"identical"], done.stderr.decode()


@pytest.mark.verify
def test_a_notebooks_rule_gives_the_same_results_on_spawned_workers(tmp_path):
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import KernelManager

    # With no folders to search, the kernel is this environment's Python.
    manager = KernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    manager.start_kernel(cwd=str(tmp_path))
    notebook, shown = manager.client(), []
    try:
        notebook.start_channels()
        notebook.wait_for_ready(timeout=120)
        for cell in (COMPONENTS, "compare()"):
            reply = notebook.execute_interactive(cell, output_hook=shown.append, timeout=300)
            assert reply["content"]["status"] == "ok", "\n".join(reply["content"]["traceback"])
    finally:
        notebook.stop_channels()
        manager.shutdown_kernel(now=True)
    assert "identical" in "".join(each["content"].get("text", "") for each in shown)
