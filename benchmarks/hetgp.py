"""Noise that varies, on real data, beside hetGPy. Needs JKRIGE_REFERENCE_DATA.

The score is the mean over test rows of −(y − mean)²/v − ln v, where v is the predictor's variance
plus the noise variance. Higher is better.
"""

import argparse
import multiprocessing
import resource
import time

import numpy as np

import jkrige as jk
from benchmarks.tools import reference, row, seconds


def score(y, mean, variance):
    return -((y - mean) ** 2) / variance - np.log(variance)


def ours(X, y, T, **options):
    model = jk.fit(X, y, **options)
    prediction = model.predict(T)
    return prediction.mean, prediction.variance + model.noise_variance(T)


def theirs(X, y, T, **options):
    from hetgpy import hetGP

    model = hetGP()
    model.mleHetGP(X, y, **options)
    prediction = model.predict(T)
    return prediction["mean"].ravel(), (prediction["sd2"] + prediction["nugs"]).ravel()


def ato_run(method):
    """Seconds for fit and prediction in a fresh process, score, RMSE and peak gigabytes."""
    train, test = reference("ato_train.csv"), reference("ato_test.csv")
    X, T = ((np.column_stack([d[f"b{j + 1}"] for j in range(8)]) - 1) / 19 for d in (train, test))
    y, t = ((d["y"] - 43.2228042) / np.sqrt(1229.503967) for d in (train, test))
    sites, rows = np.unique(T, axis=0, return_inverse=True)
    bounds = {"lower": np.full(8, 0.01), "upper": np.full(8, 30.0), "covtype": "Matern5_2"}
    elapsed, result = seconds(lambda: method(X, y, sites, **(bounds if method is theirs else {})))
    mean, variance = (each[rows] for each in result)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return (
        elapsed,
        f"{score(t, mean, variance).mean():.3f}",
        np.sqrt(np.mean((t - mean) ** 2)),
        peak,
    )


def ato(patience):
    row("ATO", "seconds", "score", "RMSE", "peak GB", head=True)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        cells = pool.apply(ato_run, [ours])
        row("jkrige, default fit", *cells)
        if not patience:
            return
        start = time.perf_counter()
        try:
            row("hetGPy", *pool.apply_async(ato_run, [theirs]).get(min(patience * cells[0], 1e6)))
        except multiprocessing.TimeoutError:
            row("hetGPy", f"not finished after {time.perf_counter() - start:.0f}", "", "", "")


def mcycle():
    data = reference("mcycle.csv")
    X, y = data["times"][:, None], np.array(data["accel"])
    methods = {
        "jkrige, default": lambda *a: ours(*a, capacity=len(y) - 30),
        "jkrige, joint": lambda *a: ours(*a, noise="joint", capacity=len(y) - 30),
        "hetGPy, Gaussian": lambda *a: theirs(*a, covtype="Gaussian"),
        "hetGPy, Matérn 5/2": lambda *a: theirs(*a, covtype="Matern5_2"),
    }
    row("mcycle", "10-fold score", "less jkrige's", "noise variance at 7 ms", "at 30 ms", head=True)
    folds, scores = np.random.default_rng(0).permutation(len(y)) % 10, []
    for name, method in methods.items():
        scores.append(np.empty(len(y)))
        for held in (folds == fold for fold in range(10)):
            scores[-1][held] = score(y[held], *method(X[~held], y[~held], X[held]))
        gap = scores[-1] - scores[0]
        gap = f"{gap.mean():.3f} ± {gap.std(ddof=1) / np.sqrt(len(y)):.3f}"
        noise = jk.fit(X, y).noise_variance([7, 30]) if len(scores) == 1 else ("", "")
        row(name, f"{scores[-1].mean():.3f}", gap, *noise)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", choices=["ato", "mcycle"])
    limit = "stop hetGPy on ATO after this many times our time"
    parser.add_argument("--patience", type=float, default=np.inf, help=limit)
    arguments = parser.parse_args()
    ato(arguments.patience) if arguments.data == "ato" else mcycle()


if __name__ == "__main__":
    main()
