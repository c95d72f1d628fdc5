"""Which of the papers' noise models suits which replication counts, for normal noise.

Each cell is the mean of −(truth − mean)²/v − ln v over test points, with v the predictor's
variance, plus the mean of −V/V̂ − ln V̂ for the noise; less the best cell of its row. Half of the
data sets have constant noise, and half a standard deviation that rises twentyfold.
"""

import argparse
import warnings

import numpy as np

import jkrige as jk
from benchmarks.tools import row

TEST, MODELS = np.linspace(0, 1, 60), ("nugget", "joint", "sample")


def scores(n, m, seed):
    rng = np.random.default_rng([n, m, seed])
    phase, X = rng.uniform(0, 6), np.linspace(0, 1, n)

    def truth(x):
        return np.sin(5 * x + phase)

    def std(x):
        return 0.15 * np.exp(3 * (x - 0.5) * (seed % 2))

    data = jk.Replications(X, truth(X)[:, None] + std(X)[:, None] * rng.normal(size=(n, m)))
    results = []
    for noise in MODELS:
        model = jk.fit(data, noise=noise, capacity=20)
        p, V = model.predict(TEST), model.noise_variance(TEST)
        loss = (truth(TEST) - p.mean) ** 2 / p.variance + np.log(p.variance)
        results.append(-np.mean(loss + std(TEST) ** 2 / V + np.log(V)))
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=40)
    sets = parser.parse_args().sets
    warnings.simplefilter("ignore", jk.JkrigeWarning)
    row("points", "replications", *MODELS, head=True)
    for n in 6, 20:
        for m in 2, 4, 10, 30:
            table = [scores(n, m, seed) for seed in range(sets)]
            gaps = np.array(table) - np.array(table)[:, [np.mean(table, axis=0).argmax()]]
            errors = gaps.std(0, ddof=1) / np.sqrt(sets)
            cells = [f"{g:.2f} ± {e:.2f}" for g, e in zip(gaps.mean(0), errors, strict=True)]
            row(n, m, *cells)


if __name__ == "__main__":
    main()
