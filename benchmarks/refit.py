"""Bootstrap refits: jk.refit beside a warm-started loop of pylibkriging, on the same samples.

Run with `python -m benchmarks.refit`. It uses whichever device JAX finds, so it also gives the
table for a GPU; the peer's columns are left out if pylibkriging is not installed.
"""

import argparse
import importlib.util
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import scipy.linalg
import scipy.optimize
from threadpoolctl import threadpool_limits

import jkrige as jk
from benchmarks.tools import latin_hypercube, on_cube, row, seconds

# Function, n, our B, and how many of those samples the peer and the reference also get.
CASES = [
    ("forrester", 12, 4000, 1000, 400),
    ("branin", 20, 4000, 1000, 400),
    ("borehole", 80, 1000, 100, 200),
    ("borehole", 200, 200, 16, 10),
]
ROUNDS = 15


def deviance(log_scale, squares, y, jitter):
    """The profiled negative log-likelihood and its gradient, from the textbook."""
    n, rates = len(y), np.exp(-2 * log_scale)
    R = np.exp(-0.5 * squares @ rates)
    factor = scipy.linalg.cho_factor(R + jitter * np.eye(n), check_finite=False)
    inverse = scipy.linalg.cho_solve(factor, np.eye(n), check_finite=False)
    ones, whole = scipy.linalg.cho_solve(factor, np.c_[np.ones(n), y], check_finite=False).T
    mean = whole.sum() / ones.sum()
    alpha = whole - mean * ones
    variance = (y - mean) @ alpha / n
    value = 0.5 * n * (np.log(2 * np.pi * variance) + 1) + np.log(np.diag(factor[0])).sum()
    weights = 0.5 * (inverse - np.outer(alpha, alpha) / variance) * R
    return value, np.tensordot(weights, squares, 2) * rates


def tight(start, *data):
    """The lowest value that L-BFGS-B finds when it is left to run out."""
    box, options = [(-9, 15)] * len(start), {"ftol": 1e-12, "gtol": 1e-6, "maxls": 10}
    return scipy.optimize.minimize(deviance, start, data, jac=True, bounds=box, options=options).fun


def peer_loop(X, Y, start):
    import pylibkriging

    with threadpool_limits(1):  # Its fastest setting at these sizes.
        options = "gauss", "constant", False, "BFGS", "LL", {"theta": start[None, :]}
        return np.array([pylibkriging.Kriging(y, X, *options).theta().ravel() for y in Y])


def bare(K, repeats):
    """Seconds for the Cholesky factor and inverse that one evaluation needs, in plain LAPACK."""
    lapack, K = scipy.linalg.lapack, np.asfortranarray(K)

    def work():
        for _ in range(repeats):
            lapack.dpotri(lapack.dpotrf(K, lower=1, clean=0)[0], lower=1, overwrite_c=1)

    with threadpool_limits(1):
        return seconds(work)[0] / repeats


def case(name, n, size, peer_size, checked, pool, dtype):
    function = getattr(jk.problems, name)
    k = len(function.space)
    X = latin_hypercube(n, k, 0)
    y = on_cube(function)(X)
    y = (y - y.mean()) / y.std()
    model = jk.fit(X, y, kernel="gaussian", noise="none", dtype=dtype)
    squares, jitter = (X[:, None] - X[None]) ** 2, float(model.info.jitter)
    K = np.exp(-0.5 * squares @ model.lengthscale**-2) + jitter * np.eye(n)
    z = np.random.default_rng(1).normal(size=(size, n))
    Y = model.trend_coefficients + np.sqrt(model.process_variance) * z @ np.linalg.cholesky(K).T

    first = seconds(lambda: jk.refit(model, Y))[0]
    times, peer_times, pair_times, bare_times = [], [], [], []
    if pool:
        import pylibkriging

        start = pylibkriging.Kriging(y, X, "gauss", optim="BFGS10").theta().ravel()
        halves = [X] * 2, np.array_split(Y[:peer_size], 2), [start] * 2
    for _ in range(ROUNDS):  # In turns, so that a drifting clock speed treats both alike.
        each, models = seconds(lambda: jk.refit(model, Y))
        times.append(each / size)
        if pool:
            each, theirs = seconds(lambda: peer_loop(X, Y[:peer_size], start))
            peer_times.append(each / peer_size)
            each = seconds(lambda: list(pool.map(peer_loop, *halves)))[0]
            pair_times.append(each / peer_size)
        bare_times.append(bare(K, 40000 // n))
    ours, evaluations = float(np.median(times)), float(models.info.evaluations.mean())

    with threadpool_limits(1):
        data = [(squares, y, jitter) for y in Y[:checked]]
        origin, found = np.log(model.lengthscale), np.log(models.lengthscale)
        best = np.array([min(tight(origin, *d), tight(found[b], *d)) for b, d in enumerate(data)])
        # No gradient leads off the plateau of an inert input, so a stricter reference starts again.
        starts = [np.minimum(origin, limit) for limit in (5, 8) if origin.max() > limit]
        again = np.min([best, *([tight(s, *d) for d in data] for s in starts)], axis=0)

        def close(log_scales, best=best):
            gaps = [deviance(t, *d)[0] - b for t, d, b in zip(log_scales, data, best, strict=False)]
            return f"{np.mean(np.array(gaps) <= 0.01):.1%}"

        cells = [f"{n}, {k}", size, max(first - ours * size, 0.0), 1e6 * ours, close(found)]
        cells += [close(found, again), evaluations, ours / (evaluations * np.median(bare_times))]
        if pool:
            one, two = float(np.median(peer_times)), float(np.median(pair_times))
            low, high = np.quantile(np.divide(peer_times, times), [0.25, 0.75])
            gain = f"{one / ours:.1f} ({low:.1f} to {high:.1f})"
            cells += [1e6 * one, close(np.log(theirs)), gain, 1e6 * two, two / ours]
    row(*cells)


def main():
    import jax

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, nargs="*", default=[c[1] for c in CASES])
    parser.add_argument("--scale", type=int, default=1, help="multiply our B, to fill a GPU")
    parser.add_argument("--dtype", default="float64")
    arguments = parser.parse_args()
    print(f"JAX {jax.__version__} on {jax.device_count()} × {jax.devices()[0].device_kind}\n")
    head = ["n, k", "B", "compile, s", "jkrige, µs", "within 0.01", "of restarts"]
    head += ["evaluations", "÷ bare LAPACK"]
    has_peer = importlib.util.find_spec("pylibkriging") is not None
    peer = ["pylibkriging, µs", "within 0.01", "speed-up", "on 2 processes, µs", "speed-up"]
    row(*head, *peer * has_peer, head=True)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for name, n, size, *rest in CASES:
            if n in arguments.n:
                case(name, n, size * arguments.scale, *rest, has_peer and pool, arguments.dtype)


if __name__ == "__main__":
    main()
