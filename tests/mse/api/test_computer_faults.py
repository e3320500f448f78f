"""A fault of the computer stops a command, and is never counted as a failed assessment."""

import errno
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import attrs
import pandas as pd
import pytest

import mse
from tests.helpers.studies import small

MEANS = pd.DataFrame({"year": [2023, 2024], "mean length": [350.0, 347.6], "se": 3.0})
CATCHES = pd.DataFrame({"year": [2021, 2022, 2023], "catch": [90, 100, 110]})


def disk():
    raise OSError(errno.EIO, "Input/output error")


def memory():
    raise MemoryError


def wrapped():
    try:
        disk()
    except OSError as error:
        raise mse.NoEstimateError("It did not converge.") from error


def while_handling():
    try:
        memory()
    except MemoryError:
        raise RuntimeError("The bootstrap failed.")  # noqa: B904


def grouped():
    raise ExceptionGroup("Two fits failed.", [ValueError(), MemoryError()])


FAULTS = {disk: OSError, memory: MemoryError, wrapped: OSError}
FAULTS |= {while_handling: MemoryError, grouped: MemoryError}


def plugins(place, fault):
    """Return components called "own", which meet a fault in one place."""

    def at(here):
        if here == place:
            fault()

    @attrs.frozen
    class Own:
        """A component of every kind."""

        def estimate(self, data):
            at("estimator")
            if data.life_history.linf != 849.0:
                at("sensitivity")
            return mse.Status(year=int(data.years[-1]), f=0.1)

        def advise(self, data, status):
            at("rule")
            return mse.Advice(catch=1.0)

        def observe(self, *_):
            at("monitoring")
            return mse.Observation()

        def per_replicate(self, runs):
            at("metric")
            return runs["catch"].mean(axis=1)

        def study_exhibits(self, results, strategies):
            at("figure")
            return []

    def hook(kind):
        def offer():
            return {"own": Own}

        offer.__name__ = f"mse_{kind}"
        return mse.hookimpl(offer)

    return [hook(kind) for kind in ("estimators", "control_rules", "monitoring", "metrics")]


STUDY = small(replicates=1, years=2, strategies={"s": {"estimator": "own", "rule": "own"}})
STUDY["monitoring"] = {"own": {"use": "own"}}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("place", ["estimator", "rule", "monitoring", "metric", "figure"])
def test_a_run_stops_and_stores_no_result(place, fault, tmp_path):
    with pytest.raises(FAULTS[fault], match="repeat the command") as stopped:
        mse.run(STUDY, plugins=plugins(place, fault), out=tmp_path, workers=1, progress=False)
    assert isinstance(pickle.loads(pickle.dumps(stopped.value)), mse.InputError)
    assert {path.name for path in tmp_path.iterdir()} <= {".lock", "checkpoints"}
    assert bool(list(tmp_path.rglob("*.zip"))) == (place in ("metric", "figure"))


def test_a_fault_on_a_worker_stops_the_run():
    with ThreadPoolExecutor(1) as pool, pytest.raises(OSError, match="Input/output error"):
        mse.run(STUDY, plugins=plugins("estimator", wrapped), executor=pool, progress=False)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("place", ["estimator", "sensitivity"])
def test_an_assessment_stops_and_writes_nothing(place, fault, tmp_path):
    options = {"set": {"species": "hogfish", "lc": 300}, "out": tmp_path / "out"}
    with pytest.raises(FAULTS[fault]):
        mse.assess("own", MEANS, plugins=plugins(place, fault), **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("fault", FAULTS)
def test_advice_stops(fault):
    with pytest.raises(FAULTS[fault], match="repeat the command"):
        mse.advise({"strategies.s.rule": "own"}, CATCHES, plugins=plugins("rule", fault))


@pytest.mark.parametrize(("fault", "words"), [(disk, "Input/output"), (memory, "out of memory")])
def test_a_command_ends_with_a_message_wherever_the_fault_was(cli, monkeypatch, fault, words):
    monkeypatch.setattr("mse.api.studies.collate", lambda *_: fault())
    code, _, err = cli("run", "black-grouper")
    assert code == 2 and words in err
    assert not Path("runs/black-grouper/run.json").exists()


def test_an_error_that_was_dealt_with_is_no_fault():
    def failure_rate(fault):
        results = mse.run(STUDY, plugins=plugins("estimator", fault), workers=1, progress=False)
        return results.assessments["failed"].mean()

    def without_its_file():
        try:
            Path("no such file").read_bytes()
        except FileNotFoundError:
            raise mse.NoEstimateError("Too few data.")  # noqa: B904

    def on_purpose():
        try:
            disk()
        except OSError:
            raise mse.NoEstimateError("The program gave no output.") from None

    assert failure_rate(without_its_file) == failure_rate(on_purpose) == 1
    try:
        disk()
    except OSError:  # the user's program calls us from its own `except` clause
        assert failure_rate(lambda: 1 / 0) == 1
