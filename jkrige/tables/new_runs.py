"""Rows for runs that are yet to be made, which continue a file's run numbers and seeds."""

from collections.abc import Collection, Sequence

import numpy as np

from jkrige.tables import cells, columns, levels
from jkrige.tables.runs import Runs
from jkrige.tables.writing import Cell
from jkrige.typing import Floats

_LARGEST_SEED = 2**31 - 2  # Generators that work modulo 2³¹ − 1 accept no more.


def unused_seeds(count: int, used: Sequence[str], key: int) -> list[str]:
    """Positive seeds that are not among the `used`. They are text: a float may round a long one."""
    generator, taken = np.random.default_rng([key, len(used)]), set(used)
    seeds = 1 + generator.choice(_LARGEST_SEED, count + len(taken), replace=False)
    return [seed for seed in map(str, seeds) if seed not in taken][:count]


def rows(made: Runs, X: Floats, key: int, results: Collection[int] = ()) -> list[list[Cell]]:
    """New rows for the file: the inputs, and whichever labels can be continued.

    The columns of `results` stay empty, even if their numbers happen to count the rows.
    """
    table, seen = made.table, list(map(tuple, made.X.tolist()))
    replication = []  # For each new run, how many there are before it at its point.
    for x in map(tuple, X.tolist()):
        replication.append(seen.count(x))
        seen.append(x)
    filled: dict[int, Sequence[Cell]] = dict(zip(made.inputs, X.T.tolist(), strict=True))
    for j, x, known in zip(made.inputs, X.T, made.levels, strict=True):
        if known:
            filled[j] = levels.written(x, known, table.columns[j])
    for j, name in enumerate(table.names):
        values = [cells.readings(cell).get(".") for cell in table.columns[j]]
        old = [value for value in values if value is not None]
        if j in filled or j in (made.output, *results) or not old:
            continue
        if j == columns.seed_column(table, made.inputs):
            filled[j] = _seeds(made, table.columns[j], replication, key)
        elif columns.is_label(table, j) or columns.counts_rows(table, j):
            if len(set(old)) == len(old):  # It numbers the runs.
                filled[j] = [max(old) + 1 + i for i in range(len(X))]
            elif columns.REPLICATIONS & set(columns.words(name)):
                filled[j] = [min(old) + r for r in replication]
            elif len(set(old)) > 1:  # It numbers the points.
                number = dict(zip(seen, values, strict=False))
                for x in seen[len(values) :]:
                    number.setdefault(x, max(filter(None, number.values()), default=0) + 1)
                filled[j] = [number[x] or 0 for x in seen[len(values) :]]
    width = range(len(table.names))
    return [[filled[j][i] if j in filled else "" for j in width] for i in range(len(X))]


def _seeds(made: Runs, column: list[str], replication: list[int], key: int) -> list[str]:
    """If points share seeds, as with common random numbers, then so do the new ones."""
    pairs = {(tuple(x), seed) for x, seed in zip(made.X.tolist(), column, strict=True) if seed}
    used = list(dict.fromkeys(filter(None, column)))
    if 2 * len(used) > len(pairs):  # On average a seed is at fewer than two points.
        return unused_seeds(len(replication), used, key)
    common = used + unused_seeds(max(replication, default=0) + 1, used, key)
    return [common[r] for r in replication]
