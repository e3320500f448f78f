"""On a first run, compile the estimators in a second process while this one compiles the rest."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from mse.core.data import Data
from mse.core.length_samples import LengthSample
from mse.core.registry import is_built_in
from mse.core.strategy import Strategy
from mse.execution.worker_payload import Task, pack, work
from mse.execution.workers import process_pool
from mse.scenario.study import Study
from mse.utils.errors import InputError
from mse.utils.kernel_cache import when_compiling

# The size of the made-up data on which the estimators are run.
YEARS = 30
LENGTH_CLASSES = 100
FISH_MEASURED = 500


@contextmanager
def sharing_compilation(study: Study, workers: int) -> Iterator[None]:
    """Within this block, a missing kernel starts a worker that compiles the estimators."""
    with ExitStack() as cleanup:

        def start_worker() -> None:
            has_estimator = any("estimator" in parts for parts in study.parts().values())
            if workers > 1 and has_estimator:
                with suppress(InputError, OSError):  # the study itself will say what is wrong
                    label, payload = pack(study)
                    pool = cleanup.enter_context(process_pool(1))
                    pool.submit(work, _try_estimators, label, payload, (0,))

        with when_compiling(start_worker):
            yield


def _try_estimators(study: Study, _: Task) -> None:
    """Run each class of built-in estimator once, which compiles its kernels."""
    by_class: dict[type, Strategy] = {}
    for case in range(len(study.cases)):
        for trial in study.typical(case):
            if is_built_in(trial.strategy.estimator):
                by_class[type(trial.strategy.estimator)] = trial.strategy
    for strategy in by_class.values():
        strategy.decide(_plausible_data(strategy))


def _plausible_data(strategy: Strategy) -> Data:
    """Return the data of a stock that is fished down and recovers.

    The values do not matter, so long as no estimator refuses them before it reaches its fit.
    """
    years = np.arange(YEARS)
    harvest_rates = 0.3 * np.sin(years / 10) ** 2 + 0.01
    biomass = [1.0]
    for harvest_rate in harvest_rates[:-1]:
        biomass.append(biomass[-1] * (1 + 0.4 * (1 - biomass[-1]) - harvest_rate))

    life = strategy.life_history
    linf = life.need("linf")
    lc = life.lc or 0.0
    lengths = np.linspace(0.005, 0.995, LENGTH_CLASSES) * linf
    widths = np.full(LENGTH_CLASSES, 2 * lengths[0])
    # Fish are selected around lc, and become fewer towards linf.
    shape = (1 - lengths / linf) / (1 + np.exp((lc - lengths) / lengths[2]))
    counts = np.round(FISH_MEASURED * shape / shape.sum())
    return Data(
        years=years,
        catch=harvest_rates * biomass,
        index=np.array(biomass) * (1 + 0.05 * np.cos(7 * years)),
        lengths=tuple(
            LengthSample(year=year, lengths=lengths, counts=counts, widths=widths)
            for year in range(YEARS)
        ),
        life_history=life,
        first_managed_year=YEARS + 1,
    )
