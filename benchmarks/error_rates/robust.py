"""The intervals of a robust frontier, against the true mean and standard deviation."""

import functools

import numpy as np
from scipy import stats

from benchmarks.error_rates.rates import measure
from jkrige import Replications
from jkrige.optimize.robust import Environment, Problem
from jkrige.space import Normal

KINDS = dict.fromkeys(("Frontier.band", "Frontier.mean_interval", "Frontier.std_interval"), "cover")
CONTROL, NORMAL = {"x": (0, 1)}, {"z": Normal(0, 1)}
LIMITS = np.array([0.4, 0.55, 0.7])
NOISE = 0.1
# Each has mean 0 and variance 1.
LAWS = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "skewed": lambda rng, shape: rng.exponential(size=shape) - 1,
    "zero-heavy": lambda rng, shape: ((rng.random(shape) < 0.2) - 0.2) / 0.4,
}


def mean(x, curved):
    """It rises beyond 0.3, so each limit binds. If `curved`, no polynomial fits it."""
    return np.cosh(3 * (x - 0.3)) if curved else 4 * (x - 0.3) ** 2


def response(X, curved):
    return mean(X[:, 0], curved) + (1.2 - X[:, 0]) * X[:, 1]


def covered(problem, runs, metamodel, rng):
    frontier = problem.frontier(runs, LIMITS, metamodel=metamodel, key=int(rng.integers(2**31)))
    x, curved = frontier.X[:, 0], metamodel != "rsm"
    truths = mean(1.2 - LIMITS, curved), mean(x, curved), 1.2 - x
    intervals = frontier.band(), frontier.mean_interval(), frontier.std_interval()
    return [(low <= y) & (y <= high) for y, (low, high) in zip(truths, intervals, strict=True)]


def noisy(metamodel, law, n, m, rng):
    problem = Problem(CONTROL, NORMAL)
    X = problem.combined(n, key=int(rng.integers(2**31)))
    y = response(X, metamodel != "rsm")[:, None] + NOISE * LAWS[law](rng, (n, m))
    return covered(problem, Replications(X, y), metamodel, rng)


def crossed(environment, scenarios, rng):
    problem = Problem(CONTROL, environment)
    X = problem.crossed(8, scenarios, key=int(rng.integers(2**31)))
    return covered(problem, (X, response(X, True)), "moments", rng)


def observed(law, count, rng):
    """The metamodel is nearly exact, and the environment is known only from a sample."""
    problem = Problem(CONTROL, Environment.from_data({"z": LAWS[law](rng, count)}))
    X = rng.uniform([0, -3], [1, 12], (20, 2))
    return covered(problem, (X, response(X, False) + rng.normal(0, NOISE / 10, 20)), "rsm", rng)


def rows():
    for metamodel, count in (("rsm", 200), ("kriging", 40)):
        for law, m in (("normal", 10), ("skewed", 3), ("zero-heavy", 3)):
            trial = functools.partial(noisy, metamodel, law, 20, m)
            yield from measure(KINDS, f"{metamodel}, 20 × {m} runs, {law} noise", trial, count)
    for law, environment in (("normal", NORMAL), ("skewed", {"z": stats.expon(-1)})):
        trial = functools.partial(crossed, environment, 20)
        yield from measure(KINDS, f"moments, 8 × 20 {law} scenarios", trial, 30)
    for law, size in (("normal", 100), ("skewed", 500), ("normal", 15), ("skewed", 40)):
        trial = functools.partial(observed, law, size)
        yield from measure(KINDS, f"an environment of {size} {law} observations", trial, 200)
