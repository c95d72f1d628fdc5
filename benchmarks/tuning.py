"""Simulators of the kinds that the defaults were tuned on. They return what `held_out`'s do."""

import numpy as np
from scipy import special

import jkrige as jk
from benchmarks.tools import latin_hypercube


def queue(rng):
    """The time-average number in an M/M/1 queue, at loads up to 0.9."""
    loads, new = np.linspace(0.3, 0.9, 7)[:, None], np.linspace(0.3, 0.9, 13)[:, None]
    runs = jk.problems.MM1Number(length=1000)(loads[..., None], rng.integers(2**31, size=(7, 5)))
    return loads, np.asarray(runs), new, (new / (1 - new))[:, 0]


def lost_sales(rng):
    """Exponential demand in excess of the stock: mostly zero."""
    stock, new = np.linspace(1, 4, 12)[:, None], np.linspace(1, 4, 25)[:, None]
    return stock, (rng.exponential(size=(12, 10)) - stock).clip(0), new, np.exp(-new[:, 0])


def _in_two_inputs(rng, mean, draw, n, m):
    X, T = latin_hypercube(n, 2, rng), rng.random((30, 2))
    return X, draw(np.tile(mean(*X.T)[:, None], m), X), T, mean(*T.T)


def _cost(a, b):
    return np.exp(1.5 * a + np.sin(3 * b))


def _wave(a, b):
    return 10 + np.sin(5 * a) + 2 * b**2


def lognormal(rng):
    """Costs with a heavy right tail."""
    return _in_two_inputs(rng, _cost, lambda mean, _: rng.lognormal(np.log(mean) - 0.5), 20, 5)


def profit(rng):
    """A fixed revenue less an exponential cost."""
    X, runs, T, truth = _in_two_inputs(rng, _cost, lambda mean, _: rng.exponential(mean), 20, 5)
    return X, 8 - runs, T, 8 - truth


def counts(rng):
    """Poisson counts, mostly small."""

    def rate(a, b):
        return np.exp(4 * a - 2 * a * b - 2)

    return _in_two_inputs(rng, rate, lambda mean, _: 1.0 * rng.poisson(mean), 20, 5)


def late(rng):
    """Whether a job is late: 0 or 1."""

    def chance(a, b):
        return special.expit(4 * a + 1.5 * b**2 - 3.5)

    return _in_two_inputs(rng, chance, lambda mean, _: 1.0 * rng.binomial(1, mean), 20, 10)


def normal(rng):
    """Normal noise that grows along one input."""
    return _in_two_inputs(rng, _wave, lambda mean, X: rng.normal(mean, 0.1 + X[:, :1] / 2), 20, 5)


def single_runs(rng):
    """Normal noise, with no run repeated."""
    return _in_two_inputs(rng, _wave, lambda mean, _: rng.normal(mean, 0.2), 60, 1)


SIMULATORS = [queue, lost_sales, lognormal, profit, counts, late, normal, single_runs]
