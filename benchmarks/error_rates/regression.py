"""Regression's tests and intervals, for polynomials in two inputs on [−1, 1].

A run's standard deviation is 2 + x₁ where the variances are unequal. The skewed and zero-heavy runs
are positive, with the mean 1 + 0.4 x₁. Rates of t tests and intervals are averages over the
coefficients, or over three new points. For power, the response gets a further 2(x₂ + x₂²).
"""

import itertools

import numpy as np

import jkrige as jk
from benchmarks.error_rates.rates import measure
from jkrige import regression

GRID = jk.designs.full_factorial([(-1, 1)] * 2, 3)
SCATTERED = np.random.default_rng(0).uniform(-1, 1, (30, 2))
NEW = np.array([[0, 0], [0.5, -0.5], [1, 1]])
BETA = np.array([1, 0.4, 0, 0, 0, 0])
USELESS = ["x2", "x1*x2", "x1^2", "x2^2"]
SEED, COUNT = 20, 400


def mean(X):
    return 1 + 0.4 * X[:, :1]


def normal(rng, X, m):
    return mean(X) + 2 * rng.normal(size=(len(X), m))


def unequal(rng, X, m):
    return mean(X) + (2 + X[:, :1]) * rng.normal(size=(len(X), m))


def tenfold(rng, X, m):
    return mean(X) + 10 ** (X[:, :1] / 2) * rng.normal(size=(len(X), m))


def skewed(rng, X, m):
    return mean(X) * rng.exponential(size=(len(X), m))


def zero_heavy(rng, X, m):
    return skewed(rng, X, m) * (rng.random((len(X), m)) < 0.4) / 0.4


def shared(rng, X, m):
    return unequal(rng, X, m) + 3 * rng.normal(size=m)


def shared_skewed(rng, X, m):
    return (skewed(rng, X, m) + mean(X) * rng.exponential(size=m)) / 2


def two_stage(rng, X, m):
    """The survey's eq. 1, from a pilot of m runs."""
    runs = unequal(rng, X, 40 * m)
    pilot = runs[:, :m].var(axis=1, ddof=1)
    return [row[: m * round(ratio)] for row, ratio in zip(runs, pilot / pilot.min(), strict=True)]


NAMES = {
    normal: "normal",
    unequal: "unequal variances",
    tenfold: "standard deviations 1 to 10",
    skewed: "exponential",
    zero_heavy: "60% zeros",
    shared: "common seeds",
    shared_skewed: "common seeds, exponential",
    two_stage: "replications by eq. 1",
}
CASES = [
    ("constant", normal, 2, GRID),
    ("constant", skewed, 3, GRID),
    ("constant", zero_heavy, 5, GRID),
    ("sandwich", unequal, 1, SCATTERED),
    ("sandwich", unequal, 2, GRID),
    ("sandwich", tenfold, 5, SCATTERED),
    ("sandwich", skewed, 3, GRID),
    ("sandwich", zero_heavy, 10, GRID),
    ("averages", two_stage, 5, GRID),
    *(("weighted", unequal, m, GRID) for m in (2, 3, 5, 10)),
    ("weighted", tenfold, 5, SCATTERED),
    ("weighted", skewed, 10, GRID),
    ("crn", shared, 5, GRID),
    ("crn", shared_skewed, 10, GRID),
]


def describe(runs, m, X):
    return f"{NAMES[runs]}, {len(X)} × {m}"


def holds(interval, truth):
    return (interval[0] <= truth) & (truth <= interval[1])


def inference(noise, runs, m, X):
    """The tests and intervals of a valid second-order polynomial."""
    kinds = {"F test": "size", "t tests": "size", "coefficients' intervals": "cover"}
    kinds |= {"predictions' intervals": "cover", "bootstrap intervals": "cover"}
    if m > 1:
        kinds |= dict.fromkeys(["lack of fit", "bootstrap of R²", "bootstrap of PRESS"], "size")

    def trial(rng):
        model = regression.fit(jk.Replications(X, runs(rng, X, m)), order=2, noise=noise)
        key, truth = int(rng.integers(2**31)), mean(NEW)[:, 0]
        found = [model.test(USELESS).p_value < 0.05, model.p_values[2:] < 0.05]
        found += [holds(model.coefficient_interval(), BETA)]
        found += [holds(model.predict(NEW).interval(), truth)]
        found += [holds(jk.bootstrap(model, NEW, key=key, size=199).interval(), truth)]
        if m > 1:
            fit = regression.bootstrap_fit(model, key=key, size=199)
            found += [each.p_value <= 0.05 for each in (model.lack_of_fit(), *fit[::2])]
        return found

    kinds = {f'{what}, noise="{noise}"': kind for what, kind in kinds.items()}
    return measure(kinds, describe(runs, m, X), trial, COUNT, SEED)


def power(noise, runs, m):
    """A plane for a response that is curved in x₂."""
    names = "F test", "t test", "lack of fit", "bootstrap of R²", "bootstrap of PRESS"

    def trial(rng):
        values = runs(rng, GRID, m) + 2 * (GRID[:, 1:] + GRID[:, 1:] ** 2)
        model = regression.fit(jk.Replications(GRID, values), noise=noise)
        fit = regression.bootstrap_fit(model, key=int(rng.integers(2**31)), size=199)
        tests = model.lack_of_fit(), fit.r_squared, fit.press
        p_values = model.test().p_value, model.p_values[2], *(test.p_value for test in tests)
        return np.less_equal(p_values, 0.05)

    kinds = {f'{what}, noise="{noise}"': "power" for what in names}
    return measure(kinds, describe(runs, m, GRID), trial, COUNT // 4, SEED)


def assumption(test, kind, runs, m, X=GRID):
    def trial(rng):
        model = regression.fit(jk.Replications(X, runs(rng, X, m), crn=runs is shared))
        return [test(model).p_value < 0.05]

    name = f"test of {test.__name__.replace('_', ' ')}"
    return measure({name: kind}, describe(runs, m, X), trial, COUNT, SEED)


def same_everywhere(runs):
    """These runs with the distribution that they have at the centre."""

    def flat(rng, X, m):
        return runs(rng, 0 * X, m)

    NAMES[flat] = NAMES[runs]
    return flat


def transformed(runs, m):
    """x₁ has an elasticity of 2, and x₂ has no effect."""
    X = np.exp(GRID)

    def trial(rng):
        data = jk.Replications(X, X[:, :1] ** 2 * runs(rng, 0 * X, m))
        ranks = regression.ranked(data, noise="sandwich").regression.p_values < 0.05
        if runs is zero_heavy:  # Zeros have no logarithm.
            return [ranks[2], ranks[1]]
        interval = regression.log_log(data).regression.coefficient_interval()
        return [ranks[2], ranks[1], holds(interval, [0, 2, 0])[1:]]

    kinds = {"rank regression, idle input": "size", "rank regression, active input": "power"}
    if runs is not zero_heavy:
        kinds["elasticities' intervals"] = "cover"
    return measure(kinds, describe(runs, m, X), trial, COUNT, SEED)


def selection(noise, runs, m):
    def trial(rng):
        values = runs(rng, GRID, m) + 2 * GRID[:, :1]
        terms = regression.stepwise(jk.Replications(GRID, values), noise=noise).terms
        return [not set(terms).isdisjoint(USELESS), "x1" in terms]

    kinds = {"stepwise adds a useless term": "size", "stepwise finds the real one": "power"}
    return measure(kinds, describe(runs, m, GRID), trial, COUNT // 2, SEED)


def rows():
    normality, equal_variances = regression.normality, regression.equal_variances
    return itertools.chain(
        *(inference(*case) for case in CASES),
        power("constant", normal, 5),
        power("sandwich", unequal, 5),
        power("averages", unequal, 5),
        power("weighted", unequal, 5),
        power("weighted", unequal, 10),
        power("crn", shared, 15),
        assumption(normality, "size", normal, 1, SCATTERED),
        assumption(normality, "size", unequal, 3),
        assumption(normality, "size", shared, 10),
        assumption(normality, "power", skewed, 5),
        assumption(equal_variances, "size", normal, 3),
        assumption(equal_variances, "size", same_everywhere(skewed), 4),
        assumption(equal_variances, "size", same_everywhere(zero_heavy), 10),
        assumption(equal_variances, "size", same_everywhere(shared), 10),
        assumption(equal_variances, "power", unequal, 10),
        transformed(skewed, 2),
        transformed(zero_heavy, 10),
        selection("constant", normal, 2),
        selection("sandwich", skewed, 5),
    )
