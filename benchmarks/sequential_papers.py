"""The papers' sequential designs against fixed ones, over independent macroreplications.

    python -m benchmarks.sequential_papers [--size N] [--only NAME ...] [--processes N]

Each figure is a mean ± its standard error. Within a macroreplication the designs share a key.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

import jkrige as jk
from benchmarks.explore import complete, mean_and_error, report
from jkrige import problems
from jkrige.sequential import (
    IMSE,
    BootstrapVariance,
    JackknifeVariance,
    Precision,
    TwoStage,
    Variance,
)

Figures = dict[str, dict[str, float]]

# The paper names no kernel. Averages at close points differ by noise, which a smooth kernel can
# interpolate only with a tiny length scale.
INTERPOLATED = {"noise": "none", "kernel": "exponential"}


def accuracy(model: Any, test: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    squared = (model.mean(test) - truth) ** 2
    return {"EIMSE": squared.mean(), "largest squared error": squared.max()}


def grouped(X: np.ndarray, rows: list[np.ndarray]) -> jk.Replications:
    """From each point's outputs, which are pairs for a ratio."""
    if rows[0][0].size == 1:
        return jk.Replications(X, [r.ravel() for r in rows])
    return jk.Replications(X, [r[:, 0] for r in rows], denominator=[r[:, 1] for r in rows])


def replicated(simulate: Callable[..., Any], X: np.ndarray, like: jk.Study) -> jk.Replications:
    """A fixed design's data, under the seeds and the precision rule of a sequential study."""
    rule = like.precision
    one = jk.Study(like.space, IMSE(), key=like.key, replications=rule.maximum, crn=True)
    seeds = np.array([run.seed for run in one.ask(rule.maximum)])

    rows = [simulate(x[None], seeds[: rule.initial]) for x in X]
    while True:
        now = grouped(X, rows)
        more = [rule.more(now.y[[i]], now.variance[[i]], len(row)) for i, row in enumerate(rows)]
        batches = [seeds[len(row) :][:m] for row, m in zip(rows, more, strict=True)]
        if not any(map(len, batches)):
            return now
        counts = list(map(len, batches))
        new = simulate(np.repeat(X, counts, axis=0), np.concatenate(batches))
        parts = np.split(new, np.cumsum(counts)[:-1])
        rows = [np.concatenate(pair) for pair in zip(rows, parts, strict=True)]


def against_lhs(
    simulate: Callable[..., Any],
    space: Any,
    pilot: np.ndarray,
    test: np.ndarray,
    truth: np.ndarray,
    **settings: Any,
) -> Figures:
    """Van Beers and Kleijnen's eight steps, with common random numbers."""
    settings = {"initial": pilot, "budget": 25, "crn": True, **INTERPOLATED, **settings}
    study, figures = complete(jk.Study(space, BootstrapVariance(size=50), **settings), simulate), {}
    for n in (15, 25):
        X = study.points.X[:n]
        ours = grouped(X, [study.results_at(x) for x in X])
        fixed = replicated(simulate, jk.designs.latin_hypercube(space, n, key=study.key), study)
        for label, data in (("sequential", ours), ("LHS", fixed)):
            row = accuracy(jk.fit(data, capacity=32, **INTERPOLATED), test, truth)
            # Eq. 19: the LHS is charged for its runs, relative to the sequential design's.
            corrected = row["EIMSE"] * data.counts.sum() / ours.counts.sum()
            figures[f"n = {n}, {label}"] = {"CEIMSE": corrected, **row, "runs": data.counts.sum()}
    return figures


def van_beers(key: int) -> Figures:
    """Table 1, cases 4 and 5: M/M/1, α = 0.05, δ = 0.15, B = 50, at most 1,000 cycles a point."""
    # Runs of 20 cycles estimate the same ratio and variance as single ones, in far less time.
    queue, test = problems.MM1Wait(cycles=20), np.linspace(0.1125, 0.8875, 32)[:, None]
    pilot, truth = np.linspace(0.1, 0.9, 5), queue.mean(test)
    settings = {"key": key, "replications": Precision(0.15, 0.95, 10, 50), "ratio": True}
    return against_lhs(queue, queue.space, pilot, test, truth, **settings)


STOCK = problems.Inventory(periods=1000)
STOCK_TEST = jk.designs.sobol(STOCK.space, 128, key=0)
STOCK_COST = STOCK.mean(STOCK_TEST)[:, 0]


def inventory(key: int) -> Figures:
    """The (s, S) inventory's cost, from a 3 × 3 pilot, with δ = 0.02."""
    pilot = jk.Space(STOCK.space).unscale(np.mgrid[:3, :3].reshape(2, -1).T / 2)
    settings = {"key": key, "replications": Precision(0.02, initial=5, maximum=16)}

    def cost(X: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        return STOCK(X, seeds)[:, 0]

    return against_lhs(cost, STOCK.space, pilot, STOCK_TEST, STOCK_COST, **settings)


def quartic(key: int) -> Figures:
    """The review's polynomial. The pilot is both ends and two points of a Latin hypercube."""
    f, test = problems.quartic, np.linspace(0, 10, 201)[:, None]
    pilot = np.append([0, 10], jk.designs.latin_hypercube(f.space, 2, key=key))
    figures = {}
    for kernel, n in (("gaussian", 10), ("exponential", 15)):
        lhs = jk.designs.latin_hypercube(f.space, n, key=key)
        for name, strategy, initial in (
            ("jackknife", JackknifeVariance(), pilot),
            ("plug-in variance", Variance(), pilot),
            ("LHS", Variance(), lhs),
        ):
            settings = {"key": key, "budget": n, "kernel": kernel, "noise": "none"}
            study = jk.Study(f.space, strategy, initial=initial, **settings)
            row = accuracy(complete(study, f).model, test, f(test))
            row["share in the outer 40%"] = np.mean(np.abs(study.X - 5) > 3)
            figures[f"{kernel} kernel, n = {n}, {name}"] = row
    return figures


def ankenman(key: int) -> Figures:
    """Section 4: 20 replications at four points, then 500 in all over seven."""
    queue, test = problems.MM1Number(), np.linspace(0.3, 0.9, 241)[:, None]
    X = np.linspace(0.3, 0.9, 7)
    settings = {"key": key, "kernel": "gaussian", "noise": "sample", "max_runs": 500}
    studies = {
        name: jk.Study(queue.space, strategy, initial=X[::2], replications=20, **settings)
        for name, strategy in (
            ("eq. 29", TwoStage(X[1::2], exact=False)),
            ("exact optimum", TwoStage(X[1::2])),
        )
    }
    # 72 at each point, which max_runs cuts to 68 at the last: the quietest.
    studies["equal"] = jk.Study(queue.space, IMSE(), initial=X[::-1], replications=72, **settings)
    figures = {}
    for name, study in studies.items():
        error = accuracy(complete(study, queue).model, test, queue.mean(test))["EIMSE"]
        figures[name] = {
            "achieved IMSE": 0.6 * error,  # The paper integrates over [0.3, 0.9].
            "estimated IMSE": 0.6 * jk.sequential.imse(study.model, queue.space),
            "runs at 0.9": len(study.results_at(0.9)),
        }
    return figures


EXPERIMENTS = {f.__name__: f for f in (van_beers, inventory, quartic, ankenman)}


def table(name: str, size: int) -> str:
    warnings.simplefilter("ignore", jk.JkrigeWarning)
    rows = defaultdict(list)
    for key in range(size):
        for label, row in EXPERIMENTS[name](key).items():
            rows[label].append(list(row.values()))
    lines = [f"\n{name}: {EXPERIMENTS[name].__doc__}\n"]
    lines += [f"| Design | {' | '.join(row)} | median {next(iter(row))} |"]
    lines += ["| --- " * (len(row) + 2) + "|"]
    for label, values in rows.items():
        columns = np.transpose(values)
        cells = " | ".join(map(mean_and_error, columns))
        lines += [f"| {label} | {cells} | {np.median(columns[0]):.3g} |"]
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=50)
    parser.add_argument("--only", nargs="+", choices=list(EXPERIMENTS))
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    report(table, arguments.only or EXPERIMENTS, arguments.size, arguments.processes)


if __name__ == "__main__":
    main()
