"""On a first run, compile the estimators in a second process while this one compiles the rest."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from mse.core.data import Data
from mse.core.length_samples import LengthSample
from mse.core.strategy import Strategy
from mse.execution.worker_payload import Task, pack, work
from mse.execution.workers import process_pool
from mse.scenario.study import Study
from mse.simulation.needless_work import is_built_in
from mse.utils.errors import InputError
from mse.utils.jit import when_compiling


@contextmanager
def sharing_compilation(study: Study, workers: int) -> Iterator[None]:
    """Within this, a worker fills the cache with the estimators' kernels, if any is missing."""
    with ExitStack() as cleanup:

        def start() -> None:
            has_estimator = any("estimator" in each for each in study.parts().values())
            with suppress(InputError, OSError):  # the study itself will say what is wrong
                if workers > 1 and has_estimator:
                    label, payload = pack(study)
                    pool = cleanup.enter_context(process_pool(1))
                    pool.submit(work, _try_estimators, label, payload, (0,))

        with when_compiling(start):
            yield


def _try_estimators(study: Study, _: Task) -> None:
    every = (trial.strategy for case in range(len(study.cases)) for trial in study.typical(case))
    for strategy in {type(e.estimator): e for e in every if is_built_in(e.estimator)}.values():
        strategy.decide(_plausible_data(strategy))


def _plausible_data(strategy: Strategy) -> Data:
    """Return a stock that is fished down and recovers. Only the kinds of value matter."""
    years, biomass = np.arange(30), [1.0]
    rates = 0.3 * np.sin(years / 10) ** 2 + 0.01
    for rate in rates[:-1]:
        biomass.append(biomass[-1] * (1 + 0.4 * (1 - biomass[-1]) - rate))
    life = strategy.life_history
    lengths, lc = np.linspace(0.005, 0.995, 100) * life.need("linf"), life.lc or 0.0
    shape = (1 - lengths / life.need("linf")) / (1 + np.exp((lc - lengths) / lengths[2]))
    widths, counts = np.full(100, 2 * lengths[0]), np.round(500 * shape / shape.sum())
    return Data(
        years=years,
        catch=rates * biomass,
        index=np.array(biomass) * (1 + 0.05 * np.cos(7 * years)),
        lengths=tuple(
            LengthSample(year=e, lengths=lengths, counts=counts, widths=widths) for e in range(30)
        ),
        life_history=life,
        first_managed_year=31,
    )
