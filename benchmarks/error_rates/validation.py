"""The Bonferroni test and the verdict of `jk.cross_validate` and `jk.resampling.validate`."""

import numpy as np

import jkrige as jk
from benchmarks import held_out, tuning
from benchmarks.coverage import process_draw
from benchmarks.error_rates.rates import measure
from benchmarks.tools import latin_hypercube, on_cube

SEED = 30
LINE = np.linspace(0, 1, 12)
LEFT_OUT, TEST_SET = "Kriging: Bonferroni test, cross-validation", "Kriging: the same, test set"
NOISES = {
    "normal": lambda rng, mean, shape: mean + rng.normal(size=shape),
    "lognormal": lambda rng, mean, shape: mean * rng.lognormal(-0.5, size=shape),
    "mostly zero": lambda rng, mean, shape: mean * 4 * rng.binomial(1, 0.25, shape),
}


def seed_of(rng):
    return int(rng.integers(2**31))


def of_process(n, k, slip=0.0, kernel="auto"):
    def trial(rng):
        X, y, T, truth = process_draw(n, k, k, False, key := seed_of(rng))
        y[0], truth[0] = y[0] + slip, truth[0] + slip
        model = jk.fit(X, y, kernel=kernel)
        v = jk.cross_validate(model, key=key)
        tested = jk.resampling.validate(model, T, truth, key=key)
        return v.rejected, tested.rejected, not v.honest

    return trial


def of_simulator(simulator, factor=1):
    def trial(rng):
        X, runs, *_ = simulator(rng)
        runs[len(X) // 2] *= factor
        v = jk.cross_validate(jk.fit(jk.Replications(X, runs)), key=seed_of(rng))
        return v.rejected, not v.honest

    return trial


def of_regression(draw, m, noise, bend=0.0):
    def trial(rng):
        mean = (3 + 3 * LINE + bend * (LINE - 0.5) ** 2)[:, None]
        old, new = (jk.Replications(LINE, draw(rng, mean, (len(LINE), m))) for _ in range(2))
        model = jk.regression.fit(old, noise=noise)
        return jk.cross_validate(model).rejected, jk.resampling.validate(model, new).rejected

    return trial


def adequate(f, n, k):
    def trial(rng):
        X = latin_hypercube(n, k, rng)
        return [jk.cross_validate(jk.fit(X, f(X)), key=seed_of(rng)).adequate]

    return trial


def ripples(U):
    return np.sin(5 * U).sum(1) + U[:, 0] * U[:, 1]


def kriging():
    names = LEFT_OUT, TEST_SET, "Kriging: not `honest`"
    for n, k in (8, 1), (20, 2), (30, 5):
        data = f"Matérn process ({n}, {k})"
        yield from measure(dict.fromkeys(names, "size"), data, of_process(n, k), 200, SEED)
        trial = of_process(n, k, kernel=jk.kernels.Matern52(radial=True))
        yield from measure(dict.fromkeys(names, "size"), f"{data}, kernel given", trial, 200, SEED)
    data = "Matérn process (20, 2), one run off by 4σ"
    yield from measure(dict.fromkeys(names, "power"), data, of_process(20, 2, 4), 50, SEED)


def simulators():
    names = LEFT_OUT, "Kriging: not `honest`"
    for simulator in tuning.normal, tuning.lognormal, tuning.counts, tuning.queue, held_out.mission:
        trial = of_simulator(simulator)
        yield from measure(dict.fromkeys(names, "size"), simulator.__name__, trial, 100, SEED)
    data, trial = "normal, one point 20% high", of_simulator(tuning.normal, 1.2)
    yield from measure(dict.fromkeys(names, "power"), data, trial, 50, SEED)


def verdicts():
    useless = adequate(ripples, 20, 10)
    yield from measure({"a useless model is `adequate`": "size"}, "(20, 10)", useless, 60, SEED)
    for name, n in ("piston", 70), ("borehole", 80), ("branin", 30):
        problem = getattr(jk.problems, name)
        good = adequate(on_cube(problem), n, k := len(problem.space))
        data = f"{name} ({n}, {k})"
        yield from measure({"a good model is `adequate`": "power"}, data, good, 30, SEED)


def regression():
    for noise in "constant", "sandwich":
        names = [f"regression, {noise}: {how}" for how in ("cross-validation", "test set")]
        for name, m in ("normal", 2), ("normal", 5), ("lognormal", 5), ("mostly zero", 10):
            data, trial = f"{name}, {m} runs", of_regression(NOISES[name], m, noise)
            yield from measure(dict.fromkeys(names, "size"), data, trial, 400, SEED)
        trial = of_regression(NOISES["normal"], 5, noise, bend=20)
        yield from measure(dict.fromkeys(names, "power"), "curved, 5 runs", trial, 100, SEED)


def rows():
    yield from regression()
    yield from kriging()
    yield from simulators()
    yield from verdicts()
