"""A user's program for release 0.1, with a component of each kind. Never update its imports."""

import copy
import json
import math

import attrs
import numpy as np
from mse.components import Advice, ControlRule, Data, Estimator, Status
from mse.streams import Streams, lognormal_error
from mse.truth import Monitoring, Observation, OperatingModel, Population, Truth, Year

import mse
from control_rules import TargetF
from estimators import Lbar
from estimators.production import Schaefer
from mse.biology.equilibrium import Equilibrium
from mse.biology.fishery import Fishery
from mse.biology.stock import LengthGrid, Stock
from operating_models import AgeStructured, IndividualBased
from operating_models.landscape import Reef

R, B0 = 0.4, 1000.0


class Biomass(Population):
    grid = LengthGrid(10.0, 5)

    def __init__(self, streams: Streams, year: int, biomass: float, max_f: float):
        self.streams, self.year, self.biomass, self.max_f = streams, year, biomass, max_f

    def advance(self, f, min_length):
        start, rng = self.biomass, self.streams.get("growth", self.year)
        catch = -math.expm1(-f) * start
        growth = R * start * (1 - start / B0) * lognormal_error(rng, 0.2)
        self.biomass, self.year = start + growth - catch, self.year + 1
        counts = dict.fromkeys(("numbers", "recruits", "caught", "discarded", "died"), 0.0)
        return Year(biomass=start, spawning_biomass=start, catch=catch, **counts)

    def f_for_catch(self, catch, min_length):
        return min(-math.log1p(-min(catch / self.biomass, 0.99)), self.max_f)

    def catch_at_length(self):
        return np.zeros(self.grid.size)

    exploitable_at_length = catch_at_length

    def copy(self):
        return copy.copy(self)


@attrs.frozen
class Logistic:
    """A stock with logistic growth."""

    def start(self, stock: Stock, fishery: Fishery, streams: Streams, year, initial_f):
        return Biomass(streams, year, B0, fishery.max_f)

    def equilibrium(self, stock, fishery, min_length):
        f = np.linspace(0, fishery.max_f, 3001)
        biomass = B0 * np.maximum(1 + np.expm1(-f) / R, 0)
        return Equilibrium(f, biomass / B0, biomass, biomass, -np.expm1(-f) * biomass)


@attrs.frozen
class Echosounder:
    """Biomass, with error."""

    provides = ("index",)
    cv: float = mse.option(0.1, "CV of the error.", at_least=0)

    def observe(self, truth: Truth, past, rng):
        return Observation(index=truth.outcome.biomass * lognormal_error(rng, self.cv))


@attrs.frozen
class LastIndex:
    """The index is the biomass."""

    def estimate(self, data: Data):
        return Status(biomass=float(data.index[-1]))

    def study_exhibits(self, results, strategies):
        assert isinstance(results, mse.Results)
        return [mse.Exhibit(name="mine", title="What was scored?", table=results.table())]


@attrs.frozen
class Share:
    """Catch a share of the biomass."""

    share: float = mse.option(0.1, "The share.", above=0, below=1)

    def advise(self, data: Data, status: Status):
        return Advice(catch=self.share * status.biomass)


@attrs.frozen
class MeanCatch:
    """The mean catch."""

    def per_replicate(self, runs: mse.Runs):
        return runs["catch"].mean(axis=1)


MODEL: type[OperatingModel] = Logistic
MONITORING: type[Monitoring] = Echosounder
ESTIMATOR: type[Estimator] = LastIndex
RULE: type[ControlRule] = Share


@mse.hookimpl
def mse_operating_models():
    return {"logistic": MODEL}


@mse.hookimpl
def mse_monitoring():
    return {"echosounder": MONITORING}


@mse.hookimpl
def mse_estimators():
    return {"last-index": ESTIMATOR}


@mse.hookimpl
def mse_control_rules():
    return {"share": RULE}


@mse.hookimpl
def mse_metrics():
    return {"mean_catch": MeanCatch}


if __name__ == "__main__":
    scenario = {
        "years": 10,
        "replicates": 3,
        "stock": {"species": "hogfish"},
        "operating_model": {"use": "logistic"},
        "fishery": {"history": {"years": 10, "f": 0.15}},
        "monitoring": {"sonar": {"use": "echosounder", "cv": {"uniform": [0.1, 0.3]}}},
        "strategies": {"mine": {"estimator": "last-index", "rule": "share"}},
    }
    options = {"plugins": [__file__], "workers": 1, "progress": False}
    results = mse.run(scenario, **options)
    tuned = mse.tune(scenario, vary="rule.share=0.05:0.4", until="final_depletion>=0.5", **options)
    built_in = [TargetF(fraction=0.5), Lbar(), Schaefer(), IndividualBased()]
    built_in.append(AgeStructured(reef=Reef(cells=(10, 20), relief=(1, 2))))
    found = {
        "mean_catch": float(results.table()["mean_catch"].iloc[0]),
        "failures": len(results.failures),
        "limit": results.yardsticks[0].limit,
        "has_own_exhibit": "mine" in [each.name for each in results.exhibits()],
        "tuned": tuned.value,
        "warnings": list(tuned.but("added").warnings[-1:]),
        "search_is_public": isinstance(tuned.search, mse.Results),
        "year": mse.truth.Year is Year,
        "built_in": [type(each).__name__ for each in built_in],
    }
    print(json.dumps(found, indent=2))
