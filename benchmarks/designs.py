"""Optimal designs with their default metamodel, against a maximin Latin hypercube.

Each design gets the default `jk.fit`. A figure is its mean squared error at 2,048 Sobol' points,
over the hypercube's, ± a standard error.

    python -m benchmarks.designs [--size DESIGNS] [--processes N]
"""

import argparse
import warnings

import numpy as np

import jkrige as jk
from benchmarks.explore import ratio_and_error, report

POINTS = {"branin": 20, "hartmann3": 30, "ishigami": 30}
CRITERIA = ("imse", "g", "d")


def compare(name, size):
    warnings.simplefilter("ignore", jk.JkrigeWarning)
    f, n = getattr(jk.problems, name), POINTS[name]
    test = jk.designs.sobol(f.space, 2048, key=0)

    def errors(design, *arguments, **options):
        designs = (design(f.space, n, *arguments, key=key, **options) for key in range(size))
        return np.array([np.mean((jk.fit(X, f(X)).mean(test) - f(test)) ** 2) for X in designs])

    usual = errors(jk.designs.maximin)
    ratios = (ratio_and_error(errors(jk.designs.optimal, c, best_of=1), usual) for c in CRITERIA)
    return f"| {name} | {len(f.space)} | {n} | {' | '.join(ratios)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=6)
    parser.add_argument("--processes", type=int, default=2)
    arguments = parser.parse_args()
    print(f"| Problem | k | n | {' | '.join(CRITERIA)} |\n" + "| --- " * 6 + "|")
    report(compare, POINTS, arguments.size, arguments.processes)


if __name__ == "__main__":
    main()
