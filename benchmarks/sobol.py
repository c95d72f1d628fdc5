"""Sobol indices of a Kriging model in 8 inputs: the integrals against SALib on the same predictor.

python -m benchmarks.sobol [--points 80] [--seeds 5]
"""

import argparse
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from SALib.analyze import sobol as analyze
from SALib.sample import sobol as sample

import jkrige as jk
from jkrige import problems

TARGET = 0.002


def timed(call: Callable[..., Any], *args: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call(*args)
    return time.perf_counter() - start, result


def salib(model: Any, problem: problems.Function, base: int, pairs: bool, seed: int) -> Any:
    spec = {"num_vars": 8, "names": list(problem.names), "bounds": problem.space}
    X = sample.sample(spec, base, calc_second_order=pairs, seed=seed)
    # Its default of 100 resamples for confidence intervals would be time that we do not spend.
    return analyze.analyze(spec, model.mean(X), calc_second_order=pairs, num_resamples=2, seed=1)


def error(estimate: Any, exact: Any) -> float:
    gaps = [estimate["S1"] - exact.first_order, estimate["ST"] - exact.total]
    if "S2" in estimate:
        gaps.append((estimate["S2"] - exact.second_order)[np.triu_indices(8, 1)])
    return float(np.abs(np.concatenate(gaps)).max())


def compare(problem: problems.Function, kernel: str, n: int, seeds: int) -> None:
    X = jk.designs.maximin(problem.space, n, key=0)
    model = jk.fit(X, problem(X), kernel=kernel, noise="none")
    model.mean(X)
    space = jk.Space(problem.space)
    first, exact = timed(jk.sobol, model, space)
    ours = statistics.median(timed(jk.sobol, model, space)[0] for _ in range(21))
    sampled = jk.sobol(model.mean, problem.space, points=2**15)
    gap = error({"S1": sampled.first_order, "ST": sampled.total, "S2": sampled.second_order}, exact)
    print(f"{problem.name}, {kernel}, n = {n}")
    print(f"  integrals: {1e3 * ours:.1f} ms (first call, with compilation, {first:.2f} s)")
    print(f"  largest gap to 590,000 quasi-random predictions: {gap:.1e}")
    for pairs in (True, False):
        for base in 2 ** np.arange(8, 18):
            runs = [timed(salib, model, problem, int(base), pairs, s) for s in range(1, seeds + 1)]
            if (reached := statistics.median(error(run, exact) for _, run in runs)) <= TARGET:
                break
        theirs = statistics.median(seconds for seconds, _ in runs)
        print(
            f"  SALib {'with' if pairs else 'without'} second order: N = {base}, median error "
            f"{reached:.4f}, {1e3 * theirs:.0f} ms, {theirs / ours:.1f} times as long"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=80)
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()
    compare(problems.borehole, "gaussian", args.points, args.seeds)
    compare(problems.sobol_g, "matern52", args.points, args.seeds)


if __name__ == "__main__":
    main()
