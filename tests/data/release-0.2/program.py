"""A user's program for release 0.2, written from the plug-in guide. Never update its imports."""

import copy
import json
import math
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import ClassVar, NamedTuple

import attrs
import numpy as np
import pandas as pd

import mse
from control_rules import ConstantCatch
from operating_models import AgeStructured

R = 0.4
B0 = 1000.0
GRID = mse.LengthGrid(width=10.0, size=5)
OPTIONS = {"plugins": [__file__], "workers": 1, "progress": False}
STOCK = {"linf": 70, "k": 0.2, "m": 0.3, "l50": 38}


class Biomass:
    """Fish that weigh 1 each, and are all in the last length class."""

    grid = GRID

    def __init__(self, streams, year, biomass, max_f):
        self.streams = streams
        self.year = year
        self.biomass = biomass
        self.max_f = max_f
        self.last = None

    def advance(self, f, min_length):
        start = self.biomass
        catch = -math.expm1(-f) * start
        noise = self.streams.get("growth", self.year).lognormal(-0.005, 0.1)
        births = R * start * noise
        deaths = min(R * start * start / B0, start - catch)
        self.biomass = start + births - deaths - catch
        self.year += 1
        self.last = mse.Year(
            biomass=start,
            spawning_biomass=start,
            catch=catch,
            numbers=start,
            recruits=births,
            caught=catch,
            discarded=0.0,
            died=deaths,
        )
        return self.last

    def f_for_catch(self, catch, min_length):
        return min(-math.log1p(-min(catch / self.biomass, 0.99)), self.max_f)

    def catch_at_length(self):
        return np.array([0, 0, 0, 0, self.last.caught])

    def exploitable_at_length(self):
        return np.array([0, 0, 0, 0, self.last.numbers])

    def copy(self):
        return copy.copy(self)


@attrs.frozen
class Logistic:
    """A stock with logistic growth, and one fleet."""

    def start(self, stock, fishery, streams, year, initial_f):
        return Biomass(streams, year, B0, fishery.max_f)

    def equilibrium(self, stock, fishery, min_length):
        f = np.linspace(0, fishery.max_f, 3001)
        biomass = B0 * np.maximum(1 + np.expm1(-f) / R, 0)
        return mse.Equilibrium(f, biomass / B0, biomass, biomass, -np.expm1(-f) * biomass)


class FleetPart(NamedTuple):
    """What `help(mse.Year)` lists for each fleet."""

    catch: float
    caught: float
    dead_discards: float
    discarded: float
    biomass: float
    numbers: float


class SharedBiomass(Biomass):
    """The same fish, with the four further methods that the guide gives for fleets."""

    def __init__(self, streams, year, biomass, max_f, shares):
        super().__init__(streams, year, biomass, max_f)
        self.shares = shares

    def fish_years(self, plans, quotas):
        for plan, fleet_quotas in zip(plans, quotas, strict=True):
            f = list(plan.f)
            for _ in range(50):  # each fleet's F depends on the others'
                for fleet, quota in enumerate(fleet_quotas):
                    if quota is not None:
                        f[fleet] = min(quota / self._catch_per_f(sum(f)), self.max_f)
            yield plan._replace(f=tuple(f)), self._fish(np.multiply(f, plan.kept_share))

    def legal_numbers(self, regulations):
        return np.full(len(regulations), self.biomass)

    def spr(self, plan):
        return max(1 + math.expm1(-np.dot(plan.f, plan.kept_share)) / R, 0)

    def catch_at_length(self, fleet=None):
        if fleet is None:
            return super().catch_at_length()
        return np.array([0, 0, 0, 0, self.last.fleets[fleet].caught])

    def advance(self, f, min_length):
        return self._fish(f * self.shares)

    def _catch_per_f(self, f):
        if f == 0:
            return self.biomass
        return -math.expm1(-f) * self.biomass / f

    def _fish(self, f):
        catches = f * self._catch_per_f(f.sum())
        year = super().advance(f.sum(), None)
        fleets = [FleetPart(catch, catch, 0, 0, year.biomass, year.numbers) for catch in catches]
        self.last = attrs.evolve(year, fleets=tuple(fleets))
        return self.last


@attrs.frozen
class SharedLogistic(Logistic):
    """A stock with logistic growth, and several fleets."""

    supports: ClassVar = ("fleets",)

    def start(self, stock, fishery, streams, year, initial_f):
        shares = np.array([fleet.share for fleet in fishery.fleets])
        return SharedBiomass(streams, year, B0, fishery.max_f, shares)


@attrs.frozen
class Wrapped:
    """The built-in model, with no claim to follow a fit, so that its histories are resampled."""

    def start(self, stock, fishery, streams, year, initial_f):
        return AgeStructured(step="year").start(stock, fishery, streams, year, initial_f)

    def equilibrium(self, stock, fishery, min_length):
        return AgeStructured(step="year").equilibrium(stock, fishery, min_length)


@attrs.frozen
class Echosounder:
    """Biomass, with an error that lingers from year to year."""

    provides: ClassVar = ("index",)

    cv: float = mse.option(0.1, "CV of each year's new error.", at_least=0)

    def observe(self, truth: mse.Truth, past, rng):
        error = self.cv * rng.normal()
        if past and past[-1].memory is not None:
            error += 0.5 * past[-1].memory
        index = truth.outcome.biomass * math.exp(error)
        return mse.Observation(index=index, index_cv=self.cv, memory=error)


@attrs.frozen
class LastIndex:
    """The latest index is the biomass."""

    needs: ClassVar = ("index",)
    provides: ClassVar = ("biomass", "peak")

    def estimate(self, data: mse.Data) -> mse.Status:
        known = data.index[data.index > 0]
        if len(known) == 0:
            raise mse.NoEstimateError("No year has an index.")
        return mse.Status(biomass=float(known[-1]), parameters={"peak": float(known.max())})

    def true_values(self, known):
        return {"peak": known["b0"]}

    def study_exhibits(self, results, strategies):
        return [mse.Exhibit(name="mine", title="What was scored?", table=results.table())]


@attrs.frozen
class Share:
    """Catch a share of the biomass."""

    needs: ClassVar = ("biomass",)
    default_limits: ClassVar = {"max_increase": 0.1}

    share: float = mse.option(0.1, "The share.", above=0, below=1)

    def advise(self, data: mse.Data, status: mse.Status) -> mse.Advice:
        return mse.Advice(catch=self.share * status.biomass, steps={"share": self.share})


@attrs.frozen(kw_only=True)
class ShrinkingCatch(ConstantCatch):
    """The built-in constant catch, cut again in each managed year."""

    cut: float = mse.option(0.05, "The yearly cut.", at_least=0, below=1)

    def advise(self, data, status):
        years = int(np.sum(data.years >= data.first_managed_year))
        return mse.Advice(catch=super().advise(data, status).catch * (1 - self.cut) ** years)


@attrs.frozen
class MeanCatch:
    """The mean catch."""

    label: ClassVar = "Mean catch"
    better: ClassVar = "higher"
    by_fleet: ClassVar = True

    def per_replicate(self, runs: mse.Runs):
        return runs["catch"].mean(axis=1)


@attrs.frozen
class OneRow:
    """A life history, as a table with one row."""

    steepness: float = mse.option(0.7, "Of the stock-recruit curve.", above=0.2, at_most=1)

    def recognises(self, path):
        return path.name.endswith("-life.csv")

    def read(self, path):
        stock = pd.read_csv(path).iloc[0].to_dict() | {"steepness": self.steepness}
        return mse.Imported(scenario={"stock": stock}, carried=["Growth, M and maturity."])


@mse.hookimpl
def mse_operating_models():
    return {"logistic": Logistic, "shared-logistic": SharedLogistic, "wrapped": Wrapped}


@mse.hookimpl
def mse_monitoring():
    return {"echosounder": Echosounder}


@mse.hookimpl
def mse_estimators():
    return {"last-index": LastIndex}


@mse.hookimpl
def mse_control_rules():
    return {"share": Share, "shrinking-catch": ShrinkingCatch}


@mse.hookimpl
def mse_metrics():
    return {"mean_catch": MeanCatch}


@mse.hookimpl
def mse_importers():
    return {"one-row": OneRow}


SCENARIO = {
    "years": 8,
    "replicates": 3,
    "stock": STOCK,
    "operating_model": {"use": "logistic"},
    "fishery": {"history": {"years": 10, "f": 0.15}},
    "monitoring": {"sonar": {"use": "echosounder", "cv": {"uniform": [0.1, 0.3]}}},
    "strategies": {
        "share": {"estimator": "last-index", "rule": "share"},
        "shrinking": {"rule": {"use": "shrinking-catch", "fraction": 0.9, "cut": 0.1}},
    },
}


def outcomes(results):
    printed = {"failures": len(results.failures)}
    for strategy in results.strategies:
        for metric in ("mean_catch", "final_depletion", "p_overfishing"):
            printed[f"{strategy} {metric}"] = float(results.table().loc[strategy, metric])
    return printed


def plain_model():
    results = mse.run(SCENARIO, **OPTIONS)
    peak = results.estimates.query("quantity == 'peak'")
    return outcomes(results) | {
        "peak over truth": float((peak["estimate"] / peak["truth"]).mean()),
        "has own exhibit": "mine" in [exhibit.name for exhibit in results.exhibits()],
    }


def model_with_fleets():
    settings = {
        "operating_model.use": "shared-logistic",
        "fleets.boats": {"share": 0.7, "allocation": 0.5},
        "fleets.anglers": {"share": 0.3, "trips": {"mean": 2}},
        "monitoring.dockside": {"use": "lengths", "fleet": "anglers"},
        "monitoring.truth": {"use": "perfect"},
        "strategies.bag.rule": {"use": "regulations", "bag_limit": 1, "fleets": ["anglers"]},
        "strategies.forty-ten.rule": "hockey-stick",
        "strategies.lengths.rule": "length-target",
    }
    scenario = SCENARIO | {"monitoring": {}}
    results = mse.run(scenario, set=settings, **OPTIONS)
    printed = outcomes(results)
    for (strategy, fleet), rows in results.fleets.groupby(["strategy", "fleet"], observed=True):
        printed[f"{strategy} catch of {fleet}"] = float(rows["catch"].sum())
    printed["mean spr"] = float(results.trajectories["spr"].mean())
    return printed


def write_catches():
    rows = [f"{2000 + i},{50 + i},{900 - 25 * i + 30 * (i % 3)}\n" for i in range(15)]
    Path("catch.csv").write_text("year,catch,index\n" + "".join(rows))


def resampled_history():
    scenario = SCENARIO | {
        "operating_model": {"use": "wrapped"},
        "data": {"files": ["catch.csv"], "draws": 30},
        "fishery": {"history": {"depletion": {"uniform": [0.3, 0.7]}}},
    }
    results = mse.run(scenario, **OPTIONS)
    candidates = results.candidates.query("key == 'fishery.history.depletion'")
    history = results.trajectories.query("not managed")
    return outcomes(results) | {
        "depletion": float(np.average(candidates["value"], weights=candidates["weight"])),
        "first year": int(history["year"].min()),
        "past catch": float(history["catch"].mean()),
    }


def real_data():
    assessed = mse.assess("last-index", "catch.csv", plugins=[__file__])
    advised = mse.advise(SCENARIO, "catch.csv", strategy="share", plugins=[__file__])
    fitted = mse.fit({"stock": STOCK, "data": {"files": ["catch.csv"], "draws": 40}}, **OPTIONS)
    return {
        "mean biomass": float(assessed.years["biomass"].mean()),
        "advised catch": float(advised.advice.catch),
        "advice year": int(advised.advice.year),
        # A sampler's values differ among computers.
        "draws of msy": len(fitted.draws["msy"]),
        "levels": sorted(fitted.to_dict()["quantities"]["depletion"]),
    }


def imported_stock():
    pd.DataFrame([STOCK]).to_csv("cod-life.csv", index=False)
    arguments = ["new", "cod.toml", "--from", "cod-life.csv", "--set", "steepness=0.85"]
    command = [sys.executable, "-m", "mse", *arguments, "--plugin", __file__]
    subprocess.run(command, check=True, stdout=sys.stderr)
    stock = tomllib.loads(Path("cod.toml").read_text(encoding="utf-8"))["stock"]
    return {key: stock[key] for key in (*STOCK, "steepness")}


if __name__ == "__main__":
    write_catches()
    printed = {}
    for part in (plain_model, model_with_fleets, resampled_history, real_data, imported_stock):
        for name, value in part().items():
            printed[f"{part.__name__}: {name}"] = value
    print(json.dumps(printed, indent=2))
