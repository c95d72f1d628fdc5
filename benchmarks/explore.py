"""`jk.explore`'s defaults against a one-shot design with the same number of runs.

That is an evenly spaced grid in one input, and a maximin Latin hypercube in more. Both designs get
the same `jk.fit`. The IMSE is the mean squared error against the true response at 2,048 Sobol'
points, over the variance of that response.

    python -m benchmarks.explore [--size MACROREPLICATIONS] [--only NAME ...] [--processes N]
"""

import argparse
import itertools
import multiprocessing
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

import jkrige as jk
from jkrige import problems
from jkrige.sequential import IMSE


class Case(NamedTuple):
    simulate: Callable[..., Any]  # Takes a batch of points, and of seeds if it is random.
    truth: Callable[..., Any]
    space: Any
    budget: int
    replications: int | None = None
    ratio: bool = False


def exact(problem: Any, budget: int) -> Case:
    return Case(problem, problem, problem.space, budget)


def cases() -> dict[str, Case]:
    number, wait = problems.MM1Number(), problems.MM1Wait(cycles=100)
    stock = problems.Inventory(periods=1000)

    def noisy_branin(X: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        normal = np.array([np.random.default_rng(seed).normal() for seed in seeds])
        return problems.branin(X) * (1 + 0.1 * normal)

    def unmet(X: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        return stock(X, seeds)[:, 1]

    return {
        "mm1_number": Case(number, number.mean, number.space, 15, 20),
        "mm1_wait": Case(wait, wait.mean, wait.space, 15, 20, ratio=True),
        "inventory_unmet": Case(unmet, lambda X: stock.mean(X)[:, 1], stock.space, 20, 5),
        "noisy_branin": Case(noisy_branin, problems.branin, problems.branin.space, 25, 10),
        "forrester": exact(problems.forrester, 12),
        "branin": exact(problems.branin, 25),
        "hartmann3": exact(problems.hartmann3, 45),
        "ishigami": exact(problems.ishigami, 48),
        "borehole": exact(problems.borehole, 48),
    }


def complete(study: jk.Study, simulate: Callable[..., Any]) -> jk.Study:
    """`study.run`, with each step's runs simulated in one batch."""
    while runs := study.ask_batch():
        X, seeds = np.array([run.x for run in runs]), np.array([run.seed for run in runs])
        for run, y in zip(runs, simulate(X, seeds) if study.random else simulate(X), strict=True):
            study.tell(run, y)
    return study


def mean_and_error(values: Any) -> str:
    return f"{np.mean(values):.3g} ± {np.std(values, ddof=1) / np.sqrt(len(values)):.2g}"


def ratio_and_error(a: np.ndarray, b: np.ndarray) -> str:
    """The ratio of the means of paired values, and its standard error by the delta method."""
    ratio = a.mean() / b.mean()
    return f"{ratio:.2f} ± {np.std(a - ratio * b, ddof=1) / (np.sqrt(len(a)) * b.mean()):.2f}"


def one_shot(space: Any, n: int, key: int) -> np.ndarray:
    """In one input a hypercube leaves out the ends, which would flatter a design that has them."""
    if len(space) == 1:
        return jk.designs.full_factorial(space, levels=n)
    return jk.designs.maximin(space, n, key=key)


def report(work: Callable[[str, int], str], names: Any, size: int, processes: int) -> None:
    """Print `work(name, size)` for each name."""
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        for text in pool.map(work, names, itertools.repeat(size)):
            print(text, flush=True)


def compare(name: str, size: int) -> str:
    warnings.simplefilter("ignore", jk.JkrigeWarning)
    case = cases()[name]
    test = jk.designs.sobol(case.space, 2048, key=0)
    truth = case.truth(test)
    errors, seconds = np.empty((size, 2)), []
    for key in range(size):
        settings = {"key": key, "replications": case.replications, "ratio": case.ratio}
        start = time.perf_counter()
        ours = jk.Study(case.space, IMSE(), budget=case.budget, **settings)
        complete(ours, case.simulate)
        steps = case.budget - ours.strategy.pilot_size(ours)
        seconds.append((time.perf_counter() - start) / steps)
        design = one_shot(case.space, case.budget, key)
        fixed = jk.Study(case.space, IMSE(), budget=case.budget, initial=design, **settings)
        complete(fixed, case.simulate)
        assert len(ours.y) == len(fixed.y)
        errors[key] = [np.mean((s.model.mean(test) - truth) ** 2) for s in (ours, fixed)]
    a, b = errors.T / truth.var()
    return (
        f"| {name} | {len(case.space)} | {case.budget} × {case.replications or 1} "
        f"| {mean_and_error(a)} | {mean_and_error(b)} | {ratio_and_error(a, b)} "
        f"| {np.sum(a < b)}/{len(a)} | {1000 * np.median(seconds):.0f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=12)
    parser.add_argument("--only", nargs="+", choices=list(cases()))
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    print("| Problem | k | n × m | explore | one shot | Ratio | Wins | ms a step |")
    print("| --- " * 8 + "|")
    report(compare, arguments.only or cases(), arguments.size, arguments.processes)


if __name__ == "__main__":
    main()
