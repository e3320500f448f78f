"""Estimate a study's time, memory and disk from a small sample of its work."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from random import Random
from typing import TypeVar

import attrs
import numpy as np
import psutil

from mse.conditioning.resampling import Candidate, Posterior
from mse.execution.block import simulate_block
from mse.execution.conditioning import solve_block, unsolved
from mse.scenario.fit_problem import fitted_cases, is_fitted, is_resampled, problem_of
from mse.scenario.study import Study, Trial
from mse.scenario.validation import COPIES, TRIAL_DRAWS
from mse.simulation.loop import simulate_history
from mse.simulation.needless_work import monitors_read
from mse.utils.errors import InputError, located

T = TypeVar("T")

SAMPLED_CASES = 4  # on each operating model
SAMPLE_SECONDS = 3.0  # after which no further case is sampled
SHORTEST_TIMING = 0.05  # Windows counts a thread's time in steps of 0.016 s
MOST_DRAWS = 100
GRADIENTS_A_DRAW = 50
PACKED = 0.6  # the tables and their checkpoints on the disk, over their size in memory
REPORT_BYTES, REPORT_MEMORY = 3e6, 150e6


@attrs.frozen
class Cost:
    """What a study is expected to take: seconds of simulation, and bytes at the peak."""

    workers: int
    seconds: float
    memory: float
    disk: float


def estimate_cost(study: Study, workers: int) -> Cost:
    """Return the cost of a checked study, if each worker has a core to itself."""
    cases = [study.typical(case) for case in range(len(study.cases))]
    trials = [trial for case in cases for trial in case]
    # What several cases have in common is simulated once, so each bears a share of it.
    histories = Counter(case[0].system for case in cases)
    futures = Counter((each.system, each.strategy, each.years) for each in trials)
    pools = len(unsolved(study)) if study.observed else 0
    draws = study.observed.options.draws * pools / len(cases) if study.observed else 0
    fits = len(fitted_cases(study)) / len(cases)
    replicates, totals, population = study.header.replicates, np.zeros(3), 0.0
    for alike in _by_model(cases):
        started, rows = time.thread_time(), []
        for case in Random(0).sample(alike, min(SAMPLED_CASES, len(alike))):
            sample = _sample(study, case[0].case)
            share = np.mean([1 / futures[each.system, each.strategy, each.years] for each in case])
            seconds = sample.history / histories[case[0].system] + sample.futures * share
            rows.append(
                (
                    draws * sample.draw + fits * sample.fit,
                    replicates * seconds,
                    replicates * sample.tables,
                )
            )
            population = max(population, sample.population)
            if time.thread_time() - started > SAMPLE_SECONDS and len(rows) > 1:
                break
        totals += np.mean(rows, axis=0) * len(alike)
    drawing, simulating, tables = totals.tolist()
    busy = min(workers, replicates)
    process = psutil.Process().memory_info().rss + population
    return Cost(
        workers=busy,
        seconds=drawing / workers + simulating / busy,
        memory=max(busy * process + tables, process + COPIES * tables + REPORT_MEMORY),
        disk=PACKED * tables + REPORT_BYTES,
    )


def _by_model(cases: list[list[Trial]]) -> Iterator[list[list[Trial]]]:
    groups = defaultdict(list)
    for case in cases:
        groups[type(case[0].system.model)].append(case)
    yield from groups.values()


@attrs.frozen
class _Sample:
    """One case's seconds for a draw, a fit, a history and its futures; a replicate's bytes."""

    draw: float
    history: float
    futures: float
    tables: int
    population: float
    fit: float


def _sample(study: Study, case: int) -> _Sample:
    alone = attrs.evolve(study, cases=[study.cases[case]], pools={}, posteriors=[])
    fit = _fit_roughly(alone) if is_fitted(alone, 0) else 0.0
    draw = _condition_roughly(alone) if is_resampled(alone, 0) else 0.0
    whole, block = _timed(lambda replicate: simulate_block(alone, [replicate]))
    trials = alone.trials(1)
    system, streams = trials[0].system, alone.streams(1, trials[0].draw)
    monitors = monitors_read((trial.strategy for trial in trials), system)
    history, _ = _timed(lambda _: simulate_history(system, streams, monitors))
    memory = getattr(system.model, "memory", None)
    tables = sum(table.nbytes for table in block.tables.values())
    population = memory(system.stock) if memory else 0.0
    return _Sample(draw, history, max(whole - history, 0), tables, population, fit)


def _fit_roughly(study: Study) -> float:
    """Give a study of one case its best history, and return the seconds that a fit would take."""
    from mse.history_fit import fit, sampling

    problem = problem_of(study, 0)
    with located(study.scenario.source):
        mode, _ = sampling.find_mode(problem)
    study.posteriors = [fit.best_draw(mode)]
    function = sampling.density(mode.model, mode.x, mode.axes)
    seconds, _ = _timed(lambda _: function(np.zeros(len(mode.x))))
    return seconds * GRADIENTS_A_DRAW * sampling.CHAINS * (fit.chain_length(problem) + fit.TUNING)


def _condition_roughly(study: Study) -> float:
    """Give a study of one case a few equally weighted histories, and return the seconds a draw."""
    cases, draws = unsolved(study), 0
    found: list[Candidate] = []
    solve_block(study, [1], cases)
    started = time.thread_time()
    while draws < TRIAL_DRAWS or (not found and draws < MOST_DRAWS):
        draws += 1
        found += [c for pool in solve_block(study, [draws], cases).pools.values() for c in pool]
    if not found:
        raise InputError(
            f"{study.scenario.source}: none of the first {MOST_DRAWS} draws can take the catches "
            "and end at its depletion. Widen fishery.history.depletion, raise fishery.max_f, or "
            "check the life history."
        )
    study.posteriors = [Posterior.of(found, np.ones(len(found)))]
    return (time.thread_time() - started) / draws


def _timed(work: Callable[[int], T]) -> tuple[float, T]:
    """Return the seconds that a replicate takes once its kernels are compiled, and its result."""
    result, count = work(1), 0
    started = time.thread_time()
    while (seconds := time.thread_time() - started) < SHORTEST_TIMING:
        count += 1
        result = work(1 + count)
    return seconds / count, result
