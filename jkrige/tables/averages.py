"""Rows that are averages of several runs, with their spread and their number."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jkrige.tables import cells, columns
from jkrige.tables.doubts import Routine, UnsettledError, Way
from jkrige.tables.table import Table
from jkrige.typing import Floats

_SPREADS = ("sd", "variance", "se")
_LARGEST_SPREAD = 1e140  # Its square, times a count, is still a number.
_MOST_RUNS = 2**31 - 1


class Beside(NamedTuple):
    """Where an average has its spread, and its count: in a column, or the same for all rows."""

    spread: int
    counts: int | None
    constant: int = 0

    @property
    def used(self) -> list[int]:
        """The columns, which are no inputs."""
        return [self.spread] if self.counts is None else [self.spread, self.counts]


class Averages(NamedTuple):
    """For each row, the variance of one run and the number of runs."""

    beside: Beside
    variance: Floats
    counts: Floats


def find(
    table: Table, output: int, taken: Sequence[int], sd: str | None, count: str | int | None
) -> Beside | None:
    """The columns that are given, or else those whose names and places leave no doubt."""
    title = table.names[output]
    spread = table.find([sd])[0] if sd else _statistic(table, output, _SPREADS, taken)
    if spread is None:
        if count is not None:
            raise ValueError(f"--count needs the deviations of {title} too. Name them with --sd.")
        return None
    if isinstance(count, int):
        return Beside(spread, None, count)
    j = table.find([count])[0] if count else _statistic(table, output, ("count",), taken)
    if j is None:
        shared = [i for i, name in enumerate(table.names) if i not in taken and _is_count(name)]
        j = shared[0] if len(shared) == 1 else None
        if j is not None and j < output and cells.fold(table.names[j]) in ("n", "count"):
            rest = [table.names[i] for i in range(output) if not columns.is_label(table, i)]
            raise UnsettledError(
                f"{table.source}: {table.names[j]} may be an input, or the number of runs behind "
                f"{title} and {table.names[spread]}.",
                Way("if it counts the runs", {"count": table.names[j]}),
                Way("if it is an input", {"inputs": rest}),
            )
    if j is not None:
        return Beside(spread, j)
    if sd:
        raise ValueError("--sd needs the number of runs too. Give its column or value as --count.")
    table.notes.append(
        f"{table.source}: made no use of {table.names[spread]}. If {title} is an average of "
        "several runs, give their number with --count."
    )
    return None


def _is_count(name: str) -> bool:
    return columns.statistic(name) == ("count", ())


def _statistic(table: Table, output: int, kinds: Sequence[str], taken: Sequence[int]) -> int | None:
    """A column such as wait_sd beside wait or wait_mean, or one such as sd just after it."""
    found = [columns.statistic(name) for name in table.names]
    own = found[output]
    subject = (
        own[1] if own and own[0] == "mean" else tuple(columns.words(table.names[output], True))
    )
    after = range(output + 1, len(found))
    next_to = list(itertools.takewhile(lambda j: (found[j] or ("mean",))[0] != "mean", after))
    # Before a plain output, wait_sd may be an input: that of a distribution.
    near = range(len(found)) if own and own[0] == "mean" and subject else after
    for kind in kinds:
        named = [j for j in near if subject and found[j] == (kind, subject)]
        for j in named + [j for j in next_to if found[j] == (kind, ())]:
            if j not in taken:
                return j
    return None


def read(table: Table, output: int, beside: Beside, done: NDArray[np.bool]) -> Averages | None:
    """The checked numbers, or None if each row turns out to be one run."""
    counts, spread = (
        np.full(len(done), float(beside.constant)),
        table.numbers(beside.spread, gaps=True),
    )
    if beside.counts is not None:
        counts = table.numbers(beside.counts, gaps=True)
        wrong = done & ~((counts >= 1) & (counts <= _MOST_RUNS) & (counts % 1 == 0))
        _refuse(table, wrong, beside.counts, "a number of runs")
    counts = np.where(done, counts, 1)
    if (counts == 1).all():
        return None
    spread = np.where(counts > 1, spread, 0)  # R and pandas give one run no deviation.
    _refuse(table, ~((spread >= 0) & (spread < _LARGEST_SPREAD)), beside.spread, "a spread")
    kind = (columns.statistic(table.names[beside.spread]) or ("sd",))[0]
    variance, meaning = spread**2, "the standard deviation of one run"
    if kind == "variance":
        variance, meaning = spread, "the variance of one run"
    elif kind == "se":
        variance, meaning = spread**2 * counts, "its standard error"
    number = beside.constant if beside.counts is None else table.names[beside.counts]
    note = (
        f"{table.source}: took {table.names[output]} for an average of {number} runs, and "
        f"{table.names[beside.spread]} for {meaning}."
    )
    table.notes.append(Routine(note))
    return Averages(beside, variance, counts)


def _refuse(table: Table, wrong: NDArray[np.bool], j: int, what: str) -> None:
    if wrong.any():
        i = int(wrong.argmax())
        raise ValueError(f"{table.place(i, j)} has {table.columns[j][i]!r}, which is not {what}.")
