"""One fit with a named kernel and 10 starts, beside pylibkriging's BFGS10."""

import numpy as np
import pylibkriging
from threadpoolctl import threadpool_limits

import jkrige as jk
from benchmarks.tools import latin_hypercube, on_cube, row, seconds


def main():
    head = "compile, s", "jkrige, ms", "log-likelihood", "pylibkriging, ms", "log-likelihood"
    row("n, k", "kernel", *head, "speed-up", head=True)
    for name, n, repeats in [("branin", 20, 40), ("borehole", 80, 9), ("borehole", 200, 3)]:
        function = getattr(jk.problems, name)
        X = latin_hypercube(n, len(function.space), 0)
        y = on_cube(function)(X)
        for ours, theirs in [("gaussian", "gauss"), ("matern52", "matern5_2")]:

            def fit(X=X, y=y, kernel=ours):
                return jk.fit(X, y, kernel=kernel, noise="none", starts=10)

            def peer(X=X, y=y, kernel=theirs):
                return pylibkriging.Kriging(y, X, kernel, optim="BFGS10")

            first = seconds(fit)[0]
            times = []
            for _ in range(repeats):  # In turns, so that a drifting clock speed treats all alike.
                (time, model), (free, peer_model) = seconds(fit, 3), seconds(peer, 3)
                with threadpool_limits(1):
                    times.append((time, free, seconds(peer, 3)[0]))
            time, *settings = np.median(times, axis=0)
            peer_time = min(settings)  # The peer gets the better of its two settings.
            reached = [f"{v:.2f}" for v in (model.log_likelihood, peer_model.logLikelihood())]
            cells = np.maximum(first - time, 0), 1e3 * time, reached[0], 1e3 * peer_time, reached[1]
            row(f"{n}, {X.shape[1]}", ours, *cells, peer_time / time)


if __name__ == "__main__":
    main()
