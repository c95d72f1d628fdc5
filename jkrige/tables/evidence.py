"""What the numbers say about a column: whether it was set by a design, or follows from others.

Everything is judged on ranks as well as on values, so that a heavy tail hides nothing. These are
screens for a mistake in reading a file, and no part of any model.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from jkrige.tables import cells, levels
from jkrige.tables.table import Table
from jkrige.typing import Floats

_MOST_ROWS = 1000  # Of a longer file, so many are taken at even steps.
_MOST_TERMS = 100
_FEWEST_CENTRED = 6
_UNEQUAL = 0.05  # Gaps that differ by less than this share may have been rounded.
_FEWEST_FOR_LATIN = 12  # Fewer values may be spread evenly by chance.

Scale: TypeAlias = Callable[[Floats], Floats]


class Effect(NamedTuple):
    """An F test of some terms, given others.

    Attributes:
        share: Of the variation that the others leave, the part explained, adjusted for chance.
        p: The probability of so much by chance.
        df: The residual degrees of freedom.
    """

    share: float = 0.0
    p: float = 1.0
    df: int = 0


def values(table: Table, j: int) -> Floats:
    """Each cell as a number, or NaN. The decimal mark is a guess, which is enough for a screen."""
    mark, read = table.decimals[j], table.readings(j)
    x = np.array([each.get(mark, next(iter(each.values()), math.nan)) for each in read], float)
    return np.where(np.isfinite(x), x, np.nan)


def groups(table: Table, columns: Sequence[int]) -> NDArray[np.intp]:
    """For each row, a number that it shares with the rows that agree with it in these columns."""
    seen: dict[tuple[str, ...], int] = {}
    keys = zip(*(table.columns[j] for j in columns), [""] * len(table.lines), strict=True)
    return np.array([seen.setdefault(key, len(seen)) for key in keys])


def count(table: Table, columns: Sequence[int]) -> int:
    """The number of combinations that occur in these columns."""
    return int(groups(table, columns).max()) + 1


def _ranks(x: Floats) -> Floats:
    _, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[which]


def _logarithm(x: Floats) -> Floats:
    return np.log(x) if (x > 0).all() else x


def _standard(x: Floats) -> Floats:
    x = x / (np.abs(x).max() or 1)  # Squares could overflow.
    return (x - x.mean()) / (x.std() or 1)


def _rows(y: Floats) -> NDArray[np.intp]:
    rows = np.flatnonzero(~np.isnan(y))
    return rows[:: math.ceil(len(rows) / _MOST_ROWS) or 1]


def _terms(
    table: Table, columns: Sequence[int], rows: NDArray[np.intp], scale: Scale
) -> list[list[Floats]]:
    """Three nested polynomials: linear, with squares, and with products too."""
    numeric, indicators = [], []
    for j in columns[:_MOST_TERMS]:
        if levels.is_text(table.columns[j]):
            labels = groups(table, [j])[rows]
            indicators += [1.0 * (labels == each) for each in np.unique(labels)[1:_MOST_TERMS]]
        else:
            x = np.nan_to_num(values(table, j)[rows])
            numeric.append(_standard(scale(x)))
    linear = [np.ones(len(rows)), *numeric, *indicators]
    curved = linear + [x**2 for x in numeric]
    pairs = itertools.islice(itertools.combinations(linear[1:], 2), _MOST_TERMS)
    return [linear, curved, curved + [a * b for a, b in pairs]]


def _residuals(terms: list[Floats], y: Floats) -> tuple[Floats, int]:
    F = np.column_stack(terms)
    coefficients, _, rank, _ = np.linalg.lstsq(F, y, rcond=1e-9)
    return y - F @ coefficients, len(y) - int(rank)


def _compared(without: tuple[Floats, int], within: tuple[Floats, int]) -> Effect:
    from scipy.special import betainc

    (before, df0), (after, df) = ((float(r @ r), df) for r, df in (without, within))
    if df < 2 or df0 <= df or before < 1e-12 * df0:
        return Effect(df=max(df, 0))
    left = min(after / before, 1.0)
    return Effect(1 - left * df0 / df, float(betainc(df / 2, (df0 - df) / 2, left)), df)


def _strongest(effects: Sequence[Effect], alpha: float) -> Effect:
    """The largest share among those that are significant."""
    significant = [each for each in effects if each.p < alpha]
    return max(significant) if significant else Effect(df=max((e.df for e in effects), default=0))


def dependence(table: Table, j: int, others: Sequence[int], alpha: float) -> Effect:
    """How well a polynomial in the other columns predicts column j.

    A search makes its later points depend on each other, so the first third of the rows must bear
    it out. A point that is repeated counts once.
    """
    y = values(table, j)
    first = np.unique(groups(table, [j, *others]), return_index=True)[1]
    rows = _rows(np.where(np.isin(np.arange(len(y)), first), y, np.nan))
    effects = []
    for scale in (np.asarray, _ranks) if len(rows) > 3 else ():
        z = _standard(scale(y[rows]))
        for terms in _terms(table, others, rows, scale):
            if len(terms) <= min(_MOST_TERMS, len(rows) - 2):
                residuals, df = _residuals(terms, z)
                effect = _compared((z, len(z) - 1), (residuals, df))
                early = np.mean(residuals[: len(z) // 3] ** 2) * len(z) / max(df, 1)
                effects.append(effect._replace(share=min(effect.share, 1 - float(early))))
    return _strongest(effects, alpha)


def influence(table: Table, j: int, output: int, others: Sequence[int], alpha: float) -> Effect:
    """What column j and its square add to a polynomial for the output in the other columns."""
    y = values(table, output)
    rows, effects = _rows(y), []
    if len(rows) < 4:
        return Effect()
    scales: list[tuple[Scale, Scale]] = [(np.asarray, np.asarray), (_ranks, _ranks)]
    scales += [(_logarithm, np.asarray), (_logarithm, _logarithm)]
    for of_output, scale in scales:
        z, own = _standard(of_output(y[rows])), _terms(table, [j], rows, scale)[1]
        for terms in _terms(table, others, rows, scale):
            if len(terms) <= _MOST_TERMS:
                effects.append(_compared(_residuals(terms, z), _residuals(terms + own, z)))
    return _strongest(effects, alpha)


def _within(y: Floats, group: NDArray[np.intp]) -> tuple[Floats, int]:
    which = np.unique(group, return_inverse=True)[1]
    counts = np.bincount(which)
    return y - (np.bincount(which, y) / counts)[which], len(y) - len(counts)


def between(table: Table, j: int, points: Sequence[int]) -> Effect:
    """How much column j differs between points, as opposed to within them."""
    y = values(table, j)
    rows = np.flatnonzero(~np.isnan(y))
    if not len(rows):
        return Effect()
    z = _standard(_ranks(y[rows]))
    return _compared((z, len(z) - 1), _within(z, groups(table, points)[rows]))


def within(y: Floats, point: NDArray[np.intp], label: NDArray[np.intp]) -> Effect:
    """How much of the differences between the runs of a point goes with their labels."""
    deviations, df = _within(_standard(y), point)
    rest, left = _within(deviations, label)
    return _compared((deviations, df), (rest, df - (len(y) - left) + 1))


def is_latin(table: Table, j: int) -> bool:
    """Whether the values are spread as in a Latin hypercube, one in each of n equal parts."""
    x = np.unique(values(table, j))
    if len(x) < _FEWEST_FOR_LATIN or np.isnan(x).any():
        return False
    x = _standard(x)
    return bool(
        np.abs((x - x[0]) / np.ptp(x).clip(1e-9) * (len(x) - 1) - np.arange(len(x))).max() < 1
    )


def breaks_the_design(table: Table, j: int, others: Sequence[int]) -> bool:
    """Whether the first points are a centred Latin hypercube in the other columns, and not in j.

    There, the gaps between an input's values are equal, or follow its distribution smoothly.
    """
    first = np.sort(np.unique(groups(table, others), return_index=True)[1])[:_MOST_TERMS]
    *X, z = (np.nan_to_num(values(table, i)[first]) for i in (*others, j))
    # A sweep in rising order is no such design, and whole numbers have been rounded.
    X = [_standard(x) for x in X if np.any(x % 1) and np.any(np.diff(x / 2) < 0)]
    for size in range(len(first), _FEWEST_CENTRED - 1, -1) if len(X) > 1 else ():
        gaps = np.diff(np.sort(np.array(X)[:, :size]))
        if (np.ptp(gaps, axis=1) < _UNEQUAL * gaps.mean(axis=1)).all():
            own = np.diff(np.sort(_standard(z[:size])))
            changes = np.diff(own)
            signs = np.sign(changes[np.abs(changes) > _UNEQUAL * own.mean()])
            return bool(np.any(z % 1) and own.all() and np.count_nonzero(np.diff(signs)) > 1)
    return False


def add_up(table: Table, columns: Sequence[int]) -> bool:
    """Whether some neighbouring columns, ending with the last, are shares of a whole."""
    total = np.zeros(len(table.lines))
    for size, j in enumerate(reversed(columns), 1):
        total = total + values(table, j).clip(-1e300, 1e300)
        if size > 1 and any(np.allclose(total, whole, rtol=0.011) for whole in (1, 100)):
            return True
    return False


def is_blank_like(table: Table, j: int, output: int) -> bool:
    """Whether column j lacks a number in some rows, and only in rows that have no result."""
    blank = np.array([not cell or cells.is_failure(cell) for cell in table.columns[j]])
    return bool(blank.any() and np.isnan(values(table, output))[blank].all())
