"""The report's recommendation: how often it breaks its limit, and whether its intervals hold.

The goal is the lowest cost with a limit on the wait, and the two pull against each other. So the
recommended setting lies at the limit, where choosing among many settings could flatter a chance.
The rates are over the data sets on which the report recommends a setting.
"""

import warnings

import numpy as np

import jkrige as jk
from benchmarks.error_rates.rates import Row
from jkrige.reporting.aims import Aims
from jkrige.reporting.findings import find

SPACE = jk.Space(staff=(0, 1), speed=(0, 1))
POINTS, REPLICATIONS, LIMIT = 20, 5, 3.0


def cost(X):
    return 2 + X[:, 0] + X[:, 1] ** 2 + 0.2 * np.sin(4 * X[:, 0] * X[:, 1])


def wait(X):
    return 1 / (0.08 + 0.3 * X[:, 0] + 0.25 * X[:, 1]) - 1


# Runs of the wait about its mean.
NOISES = {
    "normal waits": lambda rng, mean: rng.normal(mean, 0.5),
    "skewed waits": lambda rng, mean: mean * rng.lognormal(-0.08, 0.4, mean.shape),
    "counts, many of them 0": lambda rng, mean: rng.poisson(mean).astype(float),
}


def trial(noise, rng):
    """Whether the limit is broken, and each interval holds; or None without a recommendation."""
    X = jk.designs.latin_hypercube(SPACE, POINTS, key=int(rng.integers(2**31)))
    X = X.repeat(REPLICATIONS, axis=0)
    runs = {"cost": rng.normal(cost(X), 0.1), "wait": noise(rng, wait(X))}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jk.JkrigeWarning)
        models = {name: jk.fit(X, y) for name, y in runs.items()}
        aims = Aims.of(list(models), "cost", (), {"wait": (None, LIMIT)}, 0.95)
        decision = find(models, aims, SPACE, None, 0, []).decision
    if decision.kind != "best":
        return None
    best = decision.choices.take([0])
    truth = np.r_[cost(best.X), wait(best.X)]
    return truth[1] > LIMIT, *((best.low[0] <= truth) & (truth <= best.high[0]))


def rows(count=40, seed=0):
    kinds = {
        "report: the recommended setting breaks its limit": "size",
        "report: its interval for the objective": "cover",
        "report: its interval for the limited output": "cover",
    }
    for case, (name, noise) in enumerate(NOISES.items()):
        found = [trial(noise, np.random.default_rng([seed, case, i])) for i in range(count)]
        made = np.array([each for each in found if each is not None], float)
        data = f"{name}; advice on {len(made)} of {count}"
        for (what, kind), column in zip(kinds.items(), made.T, strict=True):
            error = column.std(ddof=1) / len(made) ** 0.5
            yield Row(what, data, kind, column.mean(), error, 0.0, len(made))
