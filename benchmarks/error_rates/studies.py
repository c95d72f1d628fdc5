"""What studies state: precision, screening, thresholds, feasibility, and the bands of optimizers.

A data set is a whole study, with default settings. The problems are those of the other benchmarks.
"""

import numpy as np
from scipy import stats

import jkrige as jk
from benchmarks import feasibility, pareto, robust, threshold
from benchmarks.error_rates.rates import measure
from jkrige.optimize.robust import Environment
from jkrige.optimize.robust.divergence import DIVERGENCES
from jkrige.sequential import Precision, Variance

SEED = 1
TABLE = (np.arange(2**16) + 0.5) / 2**16
RUNS = {  # Equally likely values of a run, each with a mean of 1.
    "normal": stats.norm(1, 0.5).ppf(TABLE),
    "exponential": stats.expon.ppf(TABLE),
    "lognormal": stats.lognorm(1, scale=np.exp(-0.5)).ppf(TABLE),
    "70% zeros": np.maximum(stats.expon.ppf(TABLE) + np.log(0.3), 0) / 0.3,
}


def key_of(rng):
    return int(rng.integers(2**31))


def holds(limits, truth):
    low, high = limits
    return (low <= truth) & (truth <= high)


def precision(name, level=None, points=10, relative=0.2):
    """Whether the estimates at which `Precision` stops are as close to the truth as it says."""
    runs = RUNS[name]
    truth = runs.mean() if level is None else np.quantile(runs, level)

    def trial(rng):
        study = jk.Study(
            [(0, 1)],
            Variance(),
            initial=np.linspace(0, 1, points),
            budget=points,
            replications=Precision(relative, level=0.9),
            quantile=level,
            crn=False,
            key=key_of(rng),
        ).run(lambda x, seed: runs[seed % len(runs)], progress=False)
        estimates = study.data().y
        return [abs(estimates - truth) <= relative * estimates]

    what = "`Precision`: " + ("mean" if level is None else f"{level} quantile")
    return measure({what: "cover"}, f"{name} runs, to {relative:.0%}", trial, 30, SEED)


def quantile(name, level, count):
    """Student's interval from the variance and the degrees of freedom of a `Replications`."""

    def trial(rng):
        data = jk.Replications(range(20), rng.choice(RUNS[name], (20, count)), quantile=level)
        errors = abs(data.to_frame()["y"] - np.quantile(RUNS[name], level))
        return [errors <= stats.t.ppf(0.95, data.df) * np.sqrt(data.variance / count)]

    what = f"standard error of a {level} quantile"
    return measure({what: "cover"}, f"{count} {name} runs", trial, 100, SEED)


def bifurcation(name):
    """Of 4 inputs, one has the critical effect and one the threshold's: the worst cases."""
    runs = RUNS[name]

    def trial(rng):
        slopes = rng.permutation([2.0, 1.0, 0.0, 0.0])
        result = jk.screen(
            lambda x, seed: (0.5 + slopes @ x) * runs[seed % len(runs)],
            [(0, 1)] * 4,
            signs=1,
            threshold=1,
            replications=5,
            key=key_of(rng),
            progress=False,
        )
        covered = holds(result.interval(0.9), slopes)[slopes > 0]
        return result.important[slopes == 1], result.important[slopes == 2], covered

    kinds = {
        "bifurcation: effect at the threshold": "size",
        "bifurcation: critical effect": "power",
        "bifurcation: effects": "cover",
    }
    return measure(kinds, f"{name} runs", trial, 60, SEED)


def morris(name, power):
    """On the grid of 4 levels, x₁'s elementary effect in x₁·(x₂·x₃)ᵖ + x₂ is (x₂·x₃)ᵖ."""
    truth = np.mean(np.linspace(0, 1, 4) ** power) ** 2

    def trial(rng):
        result = jk.screen(
            lambda x: x[0] * (x[1] * x[2]) ** power + x[1],
            [(0, 1)] * 3,
            key=key_of(rng),
            progress=False,
        )
        return [holds(result.interval(0.9), truth)[0]]

    return measure({"Morris's μ*": "cover"}, f"10 trajectories, {name}", trial, 200, SEED)


def volume(name):
    case = threshold.CASES[name]
    X = jk.Space(case.space).from_unit(stats.qmc.Sobol(2, rng=0).random(2**20))
    truth = np.mean(case.truth(X) > case.threshold)

    def trial(rng):
        study = jk.explore(
            case.simulate or (lambda x: float(case.truth(x))),
            case.space,
            threshold=case.threshold,
            budget=20,
            key=key_of(rng),
            progress=False,
            **case.settings,
        )
        return [holds(study.excursion.volume(0.9)[1:], truth)]

    return measure({"share above a threshold": "cover"}, f"{name}, 20 points", trial, 25, SEED)


def feasible(name):
    """An answer that is called feasible keeps its limits with a probability of 0.9 or more."""
    case = feasibility.CASES[name]

    def trial(rng):
        called, _, kept, _ = feasibility.verdict(case, feasibility.run(case, False, key_of(rng)))
        return [kept or not called]

    return measure({"an optimum's limits": "cover"}, name, trial, 25, SEED)


def frontier(name):
    def trial(rng):
        result = robust.CASES[name](key_of(rng))
        Q = result.X[:, 0]
        return (
            holds(result.band(0.9), robust.TRUTH),
            holds(result.mean_interval(0.9), robust.MODEL.mean(Q)),
            holds(result.std_interval(0.9), 800 * (12_000 / Q + 10)),
        )

    parts = "band", "mean", "standard deviation"
    kinds = {f"robust frontier: {part}": "cover" for part in parts}
    return measure(kinds, f"order quantity, {name}", trial, 25, SEED)


def ambiguity(divergence, count):
    """Cells of equal frequency end at observations, so the uniform gives their probabilities."""

    def trial(rng):
        data = np.sort(rng.random(count))
        found = Environment.from_data(data, divergence=divergence, level=0.9).ambiguity
        q = found.frequencies
        ends = np.rint(count * np.cumsum(q)[:-1]).astype(int)
        p = np.diff([0, *(data[ends - 1] + data[ends]) / 2, 1])
        return [q @ np.asarray(DIVERGENCES[divergence].phi(p / q)) <= found.radius]

    data = f"{divergence}, {count} observations"
    return measure({"φ-divergence set": "cover"}, data, trial, 200, SEED)


def front(name):
    mean, noise, settings = pareto.RANDOM[name]
    truth = mean(stats.qmc.Sobol(2, rng=0).random(2**16))[:, :2]

    def trial(rng):
        better, worse = jk.minimize(
            lambda x, seed: noise(mean(x[None])[0], np.random.default_rng(seed)),
            [(0, 1)] * 2,
            objectives=2,
            budget=20,
            batch=5,
            key=key_of(rng),
            progress=False,
            **settings,
        ).front.band(0.9)
        beaten = (truth < better[:, None]).all(2).any(1)
        return [~beaten & (truth <= worse[:, None]).all(2).any(1)]

    return measure({"band of a Pareto front": "cover"}, f"{name}, 20 points", trial, 15, SEED)


def rows():
    for name in RUNS:
        yield from precision(name)
    for name in "normal", "exponential":
        yield from precision(name, 0.9)
    for case in ("normal", 0.5, 20), ("exponential", 0.95, 40), ("exponential", 0.99, 20):
        yield from quantile(*case)
    for name in "normal", "lognormal", "70% zeros":
        yield from bifurcation(name)
    yield from morris("mildly skewed effects", 0.5)
    yield from morris("very skewed effects", 3)
    for name in "branin", "skewed", "mostly-zero":
        yield from volume(name)
    for name in "EGO, disc", "EGO, delay", "EGO, loss":
        yield from feasible(name)
    for name in robust.CASES:
        yield from frontier(name)
    for name in DIVERGENCES:
        yield from ambiguity(name, 50)
    for name in "skewed", "zero-heavy":
        yield from front(name)
