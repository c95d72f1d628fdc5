"""Test error of the default fit beside pylibkriging, egobox and scikit-learn.

Each cell is the test RMSE over the test outputs' standard deviation, as a geometric mean over
designs. Needs JKRIGE_REFERENCE_DATA for the humanity outputs.
"""

import argparse
import warnings

import egobox
import numpy as np
import pylibkriging
from scipy.stats import gmean
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from threadpoolctl import threadpool_limits

import jkrige as jk
from benchmarks.tools import latin_hypercube, on_cube, reference, row

FUNCTIONS = "branin hartmann3 ishigami friedman hartmann6 otl_circuit piston borehole wing_weight"


def libkriging(X, y, T):
    """The likeliest of two kernels, each with the default cap on length scales and a loose one."""
    optim, models = pylibkriging.Optim, []
    default = optim.get_theta_upper_factor()
    for factor in 1000, default:
        optim.set_theta_upper_factor(factor)
        models += [
            pylibkriging.Kriging(y, X, kernel, normalize=True, optim="BFGS10")
            for kernel in ("gauss", "matern5_2")
        ]
    return max(models, key=lambda model: model.logLikelihood()).predict(T, False, False, False)[0]


def scikit_learn(X, y, T):
    # With its default lower bound, 1e-5, it collapses to a flat model on five of the problems.
    kernel = kernels.ConstantKernel() * kernels.RBF(np.ones(X.shape[1]), (0.1, 1e5))
    model = GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=9, random_state=0
    )
    return model.fit(X, y).predict(T)


METHODS = {
    "jkrige": lambda X, y, T: jk.fit(X, y).mean(T),
    "jkrige, no link": lambda X, y, T: jk.fit(X, y, link="identity").mean(T),
    "pylibkriging": libkriging,
    "egobox": lambda X, y, T: egobox.Gpx.builder(seed=0).fit(X, y).predict(T),
    "scikit-learn": scikit_learn,
}


def problems(designs):
    for name in FUNCTIONS.split():
        function = getattr(jk.problems, name)
        k, f = len(function.space), on_cube(function)
        T = latin_hypercube(2000, k, 99)
        sets = [latin_hypercube(10 * k, k, seed) for seed in range(designs)]
        yield f"{name} ({10 * k}, {k})", [(X, f(X), T, f(T)) for X in sets]
    train, test = reference("humanity_train.csv"), reference("humanity_test.csv")
    X, T = (np.column_stack([d[c] for c in d.dtype.names[:13]]) for d in (train, test))
    for name in train.dtype.names[13:]:
        yield f"humanity {name} (120, 13)", [(X, np.array(train[name]), T, test[name])]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=2)
    parser.add_argument("--peers", nargs="*", default=list(METHODS)[1:])
    arguments = parser.parse_args()
    methods = {name: METHODS[name] for name in ["jkrige", *arguments.peers]}
    warnings.simplefilter("ignore")
    row("problem (n, k)", *methods, head=True)
    table = []
    for name, sets in problems(arguments.designs):
        with threadpool_limits(1):
            errors = [
                [
                    np.sqrt(np.mean((np.ravel(method(X, y, T)) - t) ** 2)) / t.std()
                    for X, y, T, t in sets
                ]
                for method in methods.values()
            ]
        table.append(gmean(errors, axis=1))
        row(name, *table[-1])
    overall = gmean(table, axis=0)
    row("geometric mean", *overall)
    row("jkrige ÷ that", *(overall[0] / overall))


if __name__ == "__main__":
    main()
