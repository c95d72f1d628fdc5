"""Intervals for Sobol indices, risk analysis and gradients, and the warning of dependent inputs.

Metamodels are default fits to Latin hypercubes, with 60 refits. Only indices above 0.01 count.
"""

import warnings

import numpy as np
from scipy import stats

import jkrige as jk
from benchmarks.error_rates.rates import measure
from jkrige import problems
from jkrige.space import Normal

SEED, DESIGNS, REFITS = 1, 30, 60
CUBE, NORMALS = [(0, 1)] * 3, [Normal(0, 1)] * 3
LEVEL = 0.95  # Of the quantile.
INTERVALS = dict.fromkeys(
    [
        "Sobol indices, first order",
        "Sobol indices, total",
        f"risk: {LEVEL} quantile",
        "risk: mean and standard deviation",
    ],
    "cover",
)
OR_WARNS = {"any of these four, a miss with a warning counted as held": "cover"}


def load(X):
    return np.exp(1.5 * X[:, 0] + X[:, 1] * X[:, 2])


def margin(X):
    """A lognormal revenue less a cost, so that no link suits it."""
    return np.exp(X @ [0.7, 0.4, 0.4]) - 2 - X[:, 1] / 2


def congestion(X):
    """A wait that soars in one corner."""
    return (1 + X[:, 0] * X[:, 2]) / (1.05 - X[:, 0] * np.sqrt(X[:, 1]))


def lognormal(mean, rng):
    return mean[:, None] * rng.lognormal(-0.5, 1, (len(mean), 10))


def mostly_zero(mean, rng):
    shape = len(mean), 20
    return mean[:, None] * (rng.random(shape) < 0.3) * rng.exponential(1 / 0.3, shape)


def student(mean, rng):
    return mean[:, None] + rng.standard_t(2.5, (len(mean), 5))


# The mean response, its space, the number of points, and what makes runs of the means.
METAMODELS = {
    "borehole, 30 points": (problems.borehole, problems.borehole.space, 30, None),
    "Friedman, 30 points": (problems.friedman, problems.friedman.space, 30, None),
    "Ishigami, 45 points": (problems.ishigami, problems.ishigami.space, 45, None),
    "Ishigami, 80 points": (problems.ishigami, problems.ishigami.space, 80, None),
    "30 points, 10 lognormal runs at each": (load, CUBE, 30, lognormal),
    "30 points, 20 runs at each, 70% zeros": (load, CUBE, 30, mostly_zero),
    "30 points, 5 runs at each, Student's noise on 2.5 df": (load, CUBE, 30, student),
    "heavy-tailed response of normal inputs, 30 points": (margin, NORMALS, 30, None),
    "response that soars in a corner, 30 points": (congestion, CUBE, 30, None),
}


def holds(limits, truth):
    low, high = limits
    return (low <= truth) & (truth <= high)


def held(subject, space, truth, **options):
    """A value for each of `INTERVALS` and `OR_WARNS`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        s, r = jk.sobol(subject, space, **options), jk.sensitivity.risk(subject, space, **options)
    for each in caught:
        warnings.warn(each.message, stacklevel=1)
    (low, high), (first, total, quantile, moments) = s.interval(0.9), truth
    found = [
        holds((low.first_order, high.first_order), first)[first > 0.01].mean(),
        holds((low.total, high.total), total)[total > 0.01].mean(),
        holds(r.quantile(LEVEL)[1:], quantile),
        holds(r.statistic(lambda y: [y.mean(), y.std()])[1:], moments).mean(),
    ]
    return [*found, 1 if caught else np.mean(found)]


def fitted(mean, space, n, noise, rng):
    X = jk.designs.latin_hypercube(space, n, key=int(rng.integers(2**31)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jk.JkrigeWarning)  # Only the analysis's warnings count.
        return jk.fit(jk.Replications(X, noise(mean(X), rng) if noise else mean(X)))


def with_warnings(rows):
    """The rows, less the last if the calls never warned."""
    *usual, last = rows
    return [*usual, last] if last.warned else usual


def of_metamodel(name):
    mean, space, n, noise = METAMODELS[name]
    s = jk.sobol(mean, space, points=2**17)
    y = jk.sensitivity.risk(mean, space, points=2**20).values
    truth = s.first_order, s.total, np.quantile(y, LEVEL), [y.mean(), y.std()]

    def trial(rng):
        model, key = fitted(mean, space, n, noise, rng), int(rng.integers(2**31))
        return held(model, space, truth, bootstrap=REFITS, key=key, points=2**11)

    return with_warnings(measure(INTERVALS | OR_WARNS, name, trial, DESIGNS, SEED))


def of_function(sigma):
    """The function exp(a·x) of normal inputs, whose indices and distribution are known."""
    shares = np.array([0.5, 0.3, 0.2])
    parts, output = sigma**2 * shares, stats.lognorm(sigma)
    first, others = np.expm1([parts, sigma**2 - parts]) / np.expm1(sigma**2)
    truth = first, 1 - others, output.ppf(LEVEL), [output.mean(), output.std()]

    def trial(rng):
        key = int(rng.integers(2**31))
        return held(lambda X: np.exp(X @ np.sqrt(parts)), NORMALS, truth, key=key)

    name = f"a function with a lognormal output, σ = {sigma}"
    return with_warnings(measure(INTERVALS | OR_WARNS, name, trial, 100, SEED))


def of_gradient(name):
    mean, space, n, noise = METAMODELS[name]
    space = jk.Space(space)
    steps = 1e-6 * np.diag(space.high - space.low)

    def trial(rng):
        X = space.from_unit(rng.uniform(0.05, 0.95, (16, space.k)))
        truth = np.transpose([(mean(X + h) - mean(X - h)) / (2 * h.sum()) for h in steps])
        slopes = jk.sensitivity.gradient(fitted(mean, space, n, noise, rng), X)
        return [holds(slopes.interval(0.9), truth)]

    return measure({"gradient": "cover"}, name, trial, DESIGNS, SEED)


def correlated(rng):
    X = rng.normal(size=(30, 3))
    return np.c_[X[:, :2], 0.9 * X[:, 0] + 0.19**0.5 * X[:, 2]]


def searched(rng):
    """The points of a search for the bottom of a diagonal valley."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jk.JkrigeWarning)
        return jk.minimize(
            lambda x: 30 * (x[0] - x[1]) ** 2 + (x[0] - 0.7) ** 2,
            [(0, 1)] * 2,
            budget=20,
            initial=6,
            key=int(rng.integers(2**31)),
            progress=False,
        ).X


DEPENDENCE = {  # The kind of row, a design, and the number of them.
    "Latin hypercube, 8 points, 4 inputs": (
        "size",
        lambda rng: stats.qmc.LatinHypercube(4, rng=rng).random(8),
        200,
    ),
    "search along a valley, 20 points": ("size", searched, 20),
    "30 points, correlation 0.9": ("power", correlated, 200),
    "12 points, 4 rounded shares": (
        "power",
        lambda rng: rng.dirichlet(np.ones(4), 12).round(2),
        200,
    ),
}


def of_dependence(name):
    kind, design, count = DEPENDENCE[name]

    def trial(rng):
        X = design(rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            jk.sensitivity.dependence.check_design(X, "abcd")
        return [bool(caught)]

    return measure({"warning of dependent inputs": kind}, name, trial, count, SEED)


def rows():
    for sigma in 0.5, 1.0, 1.8:
        yield from of_function(sigma)
    for name in METAMODELS:
        yield from of_metamodel(name)
    for name in (
        "Friedman, 30 points",
        "Ishigami, 80 points",
        "30 points, 10 lognormal runs at each",
    ):
        yield from of_gradient(name)
    for name in DEPENDENCE:
        yield from of_dependence(name)
