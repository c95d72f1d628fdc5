"""How often the reader takes the right columns, stops to ask, or takes the wrong ones.

    python benchmarks/columns.py [SEED]

Each kind of table is drawn 200 times, with 2 to 5 inputs and 10 rows for each input. No names give
anything away, and --inputs is not given. Nothing is fitted.
"""

import sys
from collections import Counter
from collections.abc import Callable

import numpy as np

from jkrige.tables import runs, writing
from jkrige.tables.doubts import UnsettledError
from jkrige.tables.table import Table

TABLES = 200
Columns = dict[str, np.ndarray]
Kind = Callable[[np.random.Generator, np.ndarray], Columns]


def smooth(rng: np.random.Generator, X: np.ndarray) -> np.ndarray:
    """A skewed response with a direction of its own, and a gentle wave."""
    slopes, waves = rng.choice([-1, 1], len(X)) * rng.uniform(0.5, 1.5, len(X)), rng.random(len(X))
    return np.exp(slopes @ X + 0.3 * np.sin(6 * waves @ X))


def table(rng: np.random.Generator, X: np.ndarray, **between: np.ndarray) -> Columns:
    """The inputs a, b, ..., then other columns, then the output."""
    return {**dict(zip("abcde", X, strict=False)), **between, "y": smooth(rng, X)}


def search(rng: np.random.Generator, X: np.ndarray) -> Columns:
    """A design, and as many points again that close in on a corner."""
    steps = np.linspace(0.3, 0.01, X.shape[1])
    return table(rng, np.c_[X, steps * rng.random(X.shape)])


def replicated(rng: np.random.Generator, X: np.ndarray) -> Columns:
    """Three runs at each point, with seeds and a second random output."""
    X = X.repeat(3, axis=1)
    z = smooth(rng, X) * rng.lognormal(0, 0.5, X.shape[1])
    return table(rng, X, seed=rng.integers(10**9, size=len(z)), z=z)


def counting(rng: np.random.Generator, X: np.ndarray) -> Columns:
    """The first input is 1, 2, 3, ..."""
    X = X[:, X[0].argsort()]
    return table(rng, X) | {"a": 1 + np.arange(X.shape[1])}


KINDS: dict[str, Kind] = {
    "a Latin hypercube": table,
    "random points": lambda rng, X: table(rng, rng.random(X.shape)),
    "inputs whose sum is at most 1": lambda rng, X: table(
        rng, rng.dirichlet(np.ones(len(X) + 1), X.shape[1]).T[:-1]
    ),
    "inputs in rising order, as s < S": lambda rng, X: table(rng, np.sort(X, axis=0)),
    "a design and then a search": search,
    "run numbers under an unknown name": lambda rng, X: (
        {"i": np.arange(X.shape[1])} | table(rng, X)
    ),
    "an input that counts the rows": counting,
    "another output, with seeds": replicated,
    "another output, smooth": lambda rng, X: table(rng, X, z=smooth(rng, X)),
    "another output, rough, in a design of ours": lambda rng, X: table(
        rng, (X.argsort().argsort() + 0.5) / X.shape[1], z=rng.normal(size=X.shape[1])
    ),
    "another output, rough, in any other design": lambda rng, X: table(
        rng, X, z=rng.normal(size=X.shape[1])
    ),
}


def outcome(kind: Kind, rng: np.random.Generator) -> str:
    """What the reader does with one table."""
    k = rng.integers(2, 6)
    X = (np.argsort(rng.random((k, 10 * k))) + rng.random((k, 10 * k))) / (10 * k)
    columns = kind(rng, X)
    text = writing.as_csv([list(columns), *zip(*columns.values(), strict=True)])
    try:
        made = runs.read(Table("drawn", ["y"], raw=text.encode()), "y", ())
    except UnsettledError:
        return "stops"
    return "right" if made.names == tuple("abcde"[:k]) else "wrong"


if __name__ == "__main__":
    generator = np.random.default_rng(int(sys.argv[1]) if sys.argv[1:] else 2)
    print("| The table has | Right | Stops | Wrong |\n| --- | --- | --- | --- |")
    for name, kind in KINDS.items():
        found = Counter(outcome(kind, generator) for _ in range(TABLES))
        print(f"| {name} | {found['right']} | {found['stops']} | {found['wrong']} |", flush=True)
