"""How often nominal 90% intervals cover the truth: plug-in beside the bootstrap (B = 200).

"deterministic" has Gaussian processes and test functions. "simulators" has random simulators and
others, beside hetGPy. "humanity" needs JKRIGE_REFERENCE_DATA.
"""

import argparse
import contextlib
import functools
import io
import warnings

import numpy as np
from scipy.stats import norm

import jkrige as jk
from benchmarks import held_out, tuning
from benchmarks.tools import latin_hypercube, on_cube, reference, row

POINTS = 16
SIZES = [(8, 1), (20, 2), (30, 5)]
FUNCTIONS = [
    ("forrester", 8, 1),
    ("branin", 20, 2),
    ("camel", 20, 2),
    ("friedman", 30, 5),
    ("wing_weight", 30, 10),
]
INERT = "Matérn 5/2 process, 2 inputs inert"


def process_draw(n, k, active, smooth, seed):
    """A design, new points, and a Gaussian or radial Matérn 5/2 process at both."""
    rng = np.random.default_rng(seed)
    X = np.vstack([latin_hypercube(n, k, seed), rng.random((POINTS, k))])
    s = np.sqrt(5 * ((X[:, None] - X[None])[..., :active] ** 2).mean(-1)) / 0.3
    K = np.exp(-(s**2) / 5) if smooth else (1 + s + s**2 / 3) * np.exp(-s)
    K += 1e-13 * np.eye(len(X))
    y = np.linalg.cholesky(K) @ rng.normal(size=len(X))
    return X[:n], y[:n], X[n:], y[n:]


def function_draw(function, n):
    def draw(seed):
        k, f = len(function.space), on_cube(function)
        X, T = latin_hypercube(n, k, seed), np.random.default_rng([1, seed]).random((POINTS, k))
        return X, f(X), T, f(T)

    return draw


def coverage(draw, sets, kernel):
    """The mean coverage and its standard error, for each kind of interval."""
    hits = []
    for seed in range(sets):
        X, y, T, truth = draw(seed)
        model = jk.fit(X, y, kernel=kernel)
        results = [
            jk.bootstrap(model, T, key=seed, size=200, method=method, progress=False)
            for method in ("parametric", "auto")
        ]
        intervals = [each.interval(0.9) for each in (model.predict(T), *results)]
        hits.append([np.mean((low <= truth) & (truth <= high)) for low, high in intervals])
    errors = np.std(hits, axis=0, ddof=1) / np.sqrt(sets)
    return [f"{m:.3f} ± {e:.3f}" for m, e in zip(np.mean(hits, axis=0), errors, strict=True)]


def cells(truth, n, k, kernel, sets):
    if "process" in truth:
        active = k - 2 * (truth == INERT)
        draw = functools.partial(process_draw, n, k, active, truth.startswith("Gaussian"))
    else:
        draw = function_draw(getattr(jk.problems, truth), n)
    chosen = "auto" if kernel == "auto" else jk.kernels.Matern52(radial=True)
    return f"{truth} ({n}, {k})", kernel, sets, *coverage(draw, sets, chosen)


def deterministic(sets):
    jobs = [("Matérn 5/2 process", *size, "true", sets) for size in SIZES]
    jobs += [(INERT, 30, 5, "true", sets // 2)]
    jobs += [(*function, "auto", sets // 15) for function in FUNCTIONS]
    jobs += [("Matérn 5/2 process", n, k, "auto", sets // min(k, 2)) for n, k in SIZES]
    jobs += [("Gaussian process", n, k, "auto", sets // 3 // k) for n, k in SIZES]
    kinds = "plug-in", "parametric bootstrap", "default bootstrap"
    row("truth (n, k)", "kernel", "data sets", *kinds, head=True)
    for job in jobs:
        row(*cells(*job))


def ours(X, runs, T, key):
    model = jk.fit(jk.Replications(X, runs))
    return model.mean(T), *jk.bootstrap(model, T, key=key, size=200, progress=False).interval(0.9)


def hetgpy(X, runs, T, _):
    """The likelier of its two usual kernels. Each fit falls back to constant noise by itself."""
    from hetgpy import hetGP, homGP

    fits = []
    for kernel in "Gaussian", "Matern5_2":
        with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(Exception):
            if runs.shape[1] == 1:
                (model := homGP()).mleHomGP(X, runs.ravel(), covtype=kernel)
            else:
                rows = np.repeat(X, runs.shape[1], axis=0)
                (model := hetGP()).mleHetGP(rows, runs.ravel(), covtype=kernel)
            likelihood = getattr(model, "ll_non_pen", None) or model.ll
            fits.append((likelihood, model.predict(T)))
    p = max(fits, key=lambda fit: fit[0])[1]
    mean, half = p["mean"].ravel(), norm.ppf(0.95) * np.sqrt(p["sd2"].ravel().clip(0))
    return mean, mean - half, mean + half


def measure(method, data):
    """Coverage, the mean prediction over the mean truth, RMSE and the interval score."""
    results = [method(X, runs, T, key) for key, (X, runs, T, _) in enumerate(data)]
    (mean, low, high), truth = np.swapaxes(results, 0, 1), np.array([each[3] for each in data])
    hits = ((low <= truth) & (truth <= high)).mean(1)
    error = f" ± {hits.std(ddof=1) / len(hits) ** 0.5:.2f}" if len(hits) > 1 else ""
    score = np.mean(high - low + 20 * (np.maximum(low - truth, 0) + np.maximum(truth - high, 0)))
    rmse = np.sqrt(np.mean((mean - truth) ** 2))
    return f"{hits.mean():.2f}{error}", f"{mean.mean() / truth.mean():.2f}", rmse, score


def simulators(sets, names):
    measures = "cover", "level", "RMSE", "score"
    row("simulator", *measures, *(f"hetGPy's {name}" for name in measures), head=True)
    for simulator in [*held_out.SIMULATORS, *tuning.SIMULATORS]:
        if not names or simulator.__name__ in names:
            data = [simulator(np.random.default_rng([2, seed])) for seed in range(sets)]
            row(simulator.__name__, *measure(ours, data), *measure(hetgpy, data))


def humanity():
    train, test = reference("humanity_train.csv"), reference("humanity_test.csv")
    X, T = (np.column_stack([d[c] for c in d.dtype.names[:13]]) for d in (train, test))
    row("output, n", "cover", "level", "RMSE", "score", head=True)
    for n in 50, 120:
        rows = np.random.default_rng(1).permutation(120)[:n]
        for name in train.dtype.names[13:]:
            y, truth = (d[name] / test[name].std() for d in (train, test))
            row(f"{name}, {n}", *measure(ours, [(X[rows], y[rows, None], T, truth)]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["deterministic", "simulators", "humanity"])
    parser.add_argument("--sets", type=int, help="data sets in a row: 300 processes, 40 simulators")
    parser.add_argument("--only", nargs="*", help="the simulators to run")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if arguments.table == "deterministic":
        deterministic(arguments.sets or 300)
    elif arguments.table == "simulators":
        simulators(arguments.sets or 40, arguments.only)
    else:
        humanity()


if __name__ == "__main__":
    main()
