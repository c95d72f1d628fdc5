"""RSM's tests and intervals, on central composite designs and after whole studies.

The noise has a standard deviation of 0.2. Rates of intervals are averages over the inputs.
"""

import itertools

import numpy as np

import jkrige as jk
from benchmarks.error_rates.rates import measure
from benchmarks.rsm import bowl, stretched
from jkrige.optimize import RSM, rsm

DESIGN = 0.7 * jk.designs.central_composite(2)
SEED, COUNT, STD = 20, 200, 0.2

NOISES = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "exponential": lambda rng, shape: rng.exponential(size=shape) - 1,
    "60% zeros": lambda rng, shape: (
        (rng.exponential(2.5, shape) * (rng.random(shape) < 0.4) - 1) / 2
    ),
    "common seeds": lambda rng, shape: (
        0.6 * rng.normal(size=shape) + 0.8 * rng.normal(size=shape[1:])
    ),
}
CASES = ("normal", 2), ("exponential", 3), ("60% zeros", 10), ("common seeds", 5)


def quadratic(x):
    return x[0] ** 2 + x[0] * x[1] + 2 * x[1] ** 2


def valley(x):
    """Its third-order terms mix the inputs, so a central composite design hardly sees them."""
    return np.exp(x[0] - x[1] / 2) - x[0] + x[1] / 2 + (x[0] + 2 * x[1]) ** 2 / 4


def fitted(rng, function, noise, m, order=2):
    means = np.array([np.atleast_1d(function(x)) for x in DESIGN])
    runs = means[:, None] + STD * NOISES[noise](rng, (len(DESIGN), m, means.shape[1]))
    outputs = [jk.Replications(DESIGN, values) for values in np.moveaxis(runs, 2, 0)]
    return jk.regression.fit(outputs, order=order, noise="crn" if "seeds" in noise else "constant")


def holds(result, truth):
    low, high = result.interval(0.9)
    return (low <= truth) & (truth <= high)


def corner(x):
    """The constraint binds at the optimum, which is zero."""
    return [x[1] ** 2 + x[0] ** 2 / 2 - 2 * x[0], 2 * x[0] + x[1] ** 2 / 2]


def one_design(noise, m):
    def trial(rng):
        key = int(rng.integers(2**31))
        plane = fitted(rng, lambda x: 0.6 * x[0] - 0.8 * x[1], noise, m, order=1)
        curve, ridge = (fitted(rng, f, noise, m) for f in (quadratic, lambda x: x.sum() ** 2))
        limited = fitted(rng, corner, noise, m)
        return [
            holds(
                rsm.bootstrap_direction(plane, key=key, size=199), DESIGN.max() * np.r_[-0.6, 0.8]
            ),
            holds(rsm.bootstrap_optimum(curve, key=key, size=199, misfit=False), 0),
            rsm.canonical(ridge).kind != "ridge",
            rsm.canonical(curve).kind == "minimum",
            rsm.kkt_test(limited, [0, 0], key=key, size=1000).rejected,
            rsm.kkt_test(limited, [-0.09, 0.6], key=key, size=1000).rejected,
        ]

    kinds = {
        "interval of the direction": "cover",
        "interval of a quadratic's optimum, misfit=False": "cover",
        "canonical analysis denies a ridge": "size",
        "canonical analysis finds a minimum": "power",
        "KKT test at the optimum": "size",
        "KKT test elsewhere on the constraint": "power",
    }
    return measure(kinds, f"{noise}, {len(DESIGN)} × {m}", trial, COUNT, SEED)


def optimum(function, noise, m):
    def trial(rng):
        model = fitted(rng, function, noise, m)
        return [holds(rsm.bootstrap_optimum(model, key=int(rng.integers(2**31)), size=99), 0)]

    data = f"{function.__name__}, {noise}, {len(DESIGN)} × {m}"
    return measure({"interval of the optimum": "cover"}, data, trial, COUNT // 2, SEED)


def after_study(function, space, start, noise):
    crn = "seeds" in noise

    def simulate(x, seed):
        if not crn:
            return function(x) + STD * NOISES[noise](np.random.default_rng(seed), ())
        # A seed shifts the response and tilts it.
        return function(x) + STD * np.random.default_rng(seed).normal(size=3) @ np.r_[1, x]

    def trial(rng):
        key = int(rng.integers(2**31))
        study = jk.Study(space, RSM(start=start), key=key, budget=60, replications=4, crn=crn)
        model = study.run(simulate, progress=False).model
        return [holds(rsm.bootstrap_optimum(model, key=key, size=99), 0)]

    data = f"{function.__name__}, {noise}, 60 × 4"
    return measure(
        {"interval of the optimum after a study": "cover"}, data, trial, COUNT // 2, SEED
    )


def rows():
    box = [(-3, 3)] * 2
    return itertools.chain(
        *(one_design(*case) for case in CASES),
        optimum(quadratic, "normal", 5),
        optimum(bowl, "normal", 2),
        optimum(valley, "60% zeros", 10),
        after_study(stretched, [(-3, 3), (-300, 300)], [2.4, 240], "normal"),
        after_study(valley, box, [2, -1], "exponential"),
        after_study(bowl, box, [2, 2], "common seeds"),
    )
