"""The posterior of depletion from one year of lengths, by importance sampling.

It follows `simulated_stocks` and the manual, and shares no code with fishmse. The gear is known.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import norm

from tests.helpers.simulated_stocks import EXPLOITABLE, SELECTED, SPAWNING, _logistic

CLASS_WIDTH = 2
CLASSES = 60


class WeightedStocks(NamedTuple):
    """Draws of a prior, from the least depletion up."""

    depletion: np.ndarray
    log_weights: np.ndarray
    log_shares: np.ndarray  # of the last year's catch, by stock and length class

    def quantiles(self, lengths, shares):
        """Return quantiles of depletion, given some lengths from the catch."""
        counts = np.bincount((np.asarray(lengths) // CLASS_WIDTH).astype(int), minlength=CLASSES)
        log_weights = self.log_weights + self.log_shares @ counts
        below = np.exp(log_weights - log_weights.max()).cumsum()
        return np.interp(shares, below / below[-1], self.depletion)


def stocks_of_the_manual(count):
    """Return stocks from the priors of a fit with no catches."""
    rng = np.random.default_rng(0)
    m, h = _m_and_steepness(rng, count)
    log_f = 0.3 * rng.normal(size=(count, 11)).cumsum(axis=1)
    log_f += np.log(0.25) + 2 * rng.normal(size=(count, 1)) - log_f.mean(axis=1, keepdims=True)
    log_initial_f = log_f[:, 0] + rng.normal(size=count)

    numbers = _per_recruit(m, np.exp(log_initial_f))
    spr = numbers @ SPAWNING / (_per_recruit(m, 0 * m) @ SPAWNING)
    start = (4 * h * spr - 1 + h) / (5 * h - 1)  # the spawning depletion at equilibrium
    is_alive = start > 0.01 * spr
    start = np.maximum(start, 0.01 * spr) + 1e-300
    numbers *= (start / (spr + 1e-300))[:, None] * _strengths(rng, numbers.shape)
    log_weights = norm.logpdf(log_initial_f, np.log(0.25), 4) + norm.logpdf(np.log(start / 0.5))
    return _lived(rng, m, h, numbers, np.exp(log_f), np.where(is_alive, log_weights, -np.inf))


def stocks_of_the_simulator(count):
    """Return stocks that are fished as those of `uncaught_stock` are."""
    rng = np.random.default_rng(0)
    m, h = _m_and_steepness(rng, count)
    levels = rng.uniform(np.log(0.25), np.log(2.5), (count, 5))
    between = [np.interp(np.arange(50), np.linspace(0, 49, 5), row) for row in np.eye(5)]
    f = m[:, None] * np.exp(levels @ between + 0.15 * rng.normal(size=(count, 50)))
    return _lived(rng, m, h, _per_recruit(m, 0 * m), f, np.zeros(count))


def _m_and_steepness(rng, count):
    m = 0.25 * np.exp(np.sqrt(np.log1p(0.15**2)) * rng.normal(size=count))
    return m, rng.uniform(0.6, 0.9, count)


def _strengths(rng, shape):
    return np.exp(0.5 * rng.normal(size=shape) - 0.125)


def _survival(m, f):
    return np.exp(-m[:, None] - np.outer(f, SELECTED.mean(axis=1)))


def _per_recruit(m, f):
    return np.c_[np.ones(len(m)), _survival(m, f).cumprod(axis=1)[:, :-1]]


def _lived(rng, m, h, numbers, f, log_weights):
    unfished = _per_recruit(m, 0 * m)
    for yearly_f in f.T:
        s = numbers @ SPAWNING / (unfished @ SPAWNING)
        numbers[:, 0] = 4 * h * s / (1 - h + (5 * h - 1) * s) * _strengths(rng, len(m))
        january = numbers
        numbers = np.c_[0 * m, (numbers * _survival(m, yearly_f))[:, :-1]]
    depletion = numbers @ EXPLOITABLE / (unfished @ EXPLOITABLE)

    middles = CLASS_WIDTH * (np.arange(CLASSES * 10) + 0.5) / 10
    caught = np.full((len(m), CLASSES), 1e-300)
    for month in range(12):
        means = 70 * (1 - np.exp(-0.2 * (np.arange(18)[:, None] + (month + 0.5) / 12 + 0.5)))
        key = norm.pdf(middles, means, 0.1 * means) * _logistic(middles, 33, 39)
        z = (m[:, None] + np.outer(f[:, -1], SELECTED[:, month])) / 12
        caught += (january * np.exp(-z / 2)) @ key.reshape(18, CLASSES, 10).sum(axis=2)
        january = january * np.exp(-z)
    log_shares = np.log(caught / caught.sum(axis=1, keepdims=True))
    order = depletion.argsort()
    return WeightedStocks(depletion[order], log_weights[order], log_shares[order])
