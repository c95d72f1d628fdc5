"""Estimates from the replications at each point, and their variances.

Replications are held as `values`, of shape `(n, r)` or `(n, r, 2)` for a ratio, of which the
first `counts[i]` of row i are real. A variance is that of one replication: the estimate's own is
that divided by the count. The functions run on NumPy arrays and under JAX's transforms alike.
"""

from collections.abc import Callable
from typing import Annotated

import numpy as np

from jkrige._numerics import checks
from jkrige._numerics.arrays import Array, PerPoint, Scalar, xp

CLEAR = 3.0  # Standard errors that chance seldom gives.

TABLE_SIZE = 500
"""Resamples of a user's statistic that are drawn in advance for each point."""

_Z_90 = 1.645  # The normal quantile of a two-sided 90% interval.
_FEWEST_BEYOND = 2  # Replications, on average. benchmarks/quantile.py shows what fewer do.


def filled(values: Annotated[Array, "n r ..."], counts: PerPoint) -> Annotated[Array, "n r"]:
    """Which entries of `values` are real."""
    return np.arange(values.shape[1])[None, :] < counts[:, None]


def mean(values: Annotated[Array, "n r"], counts: PerPoint) -> tuple[PerPoint, PerPoint]:
    """The average and the unbiased sample variance (chapter, eq. 17)."""
    real = filled(values, counts)
    # Working from the first replication makes the variance of equal outputs exactly zero.
    shifted = xp.where(real, values - values[:, :1], 0)
    m = counts.astype(values.dtype)
    average = shifted.sum(1) / xp.maximum(m, 1)
    squares = xp.where(real, shifted - average[:, None], 0) ** 2
    return values[:, 0] + average, squares.sum(1) / xp.maximum(m - 1, 1)


def skewness(values: Annotated[Array, "n r"], counts: PerPoint) -> PerPoint:
    """The adjusted sample skewness, or 0 where the replications are too few or all agree."""
    m = counts.astype(values.dtype)
    average, variance = mean(values, counts)
    known = (m > 2) & (variance > 0)
    z = (values - average[:, None]) / xp.sqrt(xp.where(known, variance, 1))[:, None]
    cubes = (xp.where(filled(values, counts) & known[:, None], z, 0) ** 3).sum(1)
    return cubes * m / xp.maximum((m - 1) * (m - 2), 1)


def clear_skewness(skew: PerPoint, counts: PerPoint) -> Scalar:
    """The points' pooled sample skewness, or 0 unless it is too large to come from normal runs."""
    m = counts.clip(3)
    # One over the variance of the sample skewness of m normal runs.
    precision = (skew != 0) * (m - 2) * (m + 1) * (m + 3) / (6 * m * (m - 1))
    total = xp.where(precision.any(), precision.sum(), 1)
    pooled = precision @ skew / total
    return xp.where(abs(pooled) * xp.sqrt(total) > CLEAR, pooled, 0)


def ratio(values: Annotated[Array, "n r 2"], counts: PerPoint) -> tuple[PerPoint, PerPoint]:
    """The ratio of sums and its delta-method variance (van Beers, eq. 10 and 11)."""
    top, bottom = values[..., 0], values[..., 1]
    length = xp.where(counts > 0, mean(bottom, counts)[0], 1)
    estimate = mean(top, counts)[0] / length
    return estimate, mean(top - estimate[:, None] * bottom, counts)[1] / length**2


def quantile_window(level: Scalar, counts: PerPoint) -> tuple[PerPoint, PerPoint]:
    """The levels around `level` whose order statistics make a 90% confidence interval."""
    reach = _Z_90 * xp.sqrt(level * (1 - level) / xp.maximum(counts, 1).astype(level.dtype))
    return xp.maximum(level - reach, 0), xp.minimum(level + reach, 1)


def quantile_df(level: Scalar, counts: PerPoint) -> PerPoint:
    """The degrees of freedom of a quantile's variance, which rests on its window alone.

    The log of a spacing of j order statistics, squared, has variance 4/j; that of χ², 2/df.
    """
    df = (counts - 1).clip(0).astype(level.dtype)
    low, high = quantile_window(level, counts)
    return xp.minimum(df, (df * (high - low) / 2).clip(1))


def fewest_for_quantile(level: float) -> int:
    """The replications that it takes to show a quantile."""
    return int(np.ceil(round(_FEWEST_BEYOND / min(level, 1 - level), 3)))


def check_quantile(level: float, counts: Annotated[np.ndarray, "n"], name: str) -> None:
    """Warn if most points have too few replications for a quantile, or any has not half enough."""
    fewest, usual = fewest_for_quantile(level), np.median(counts)
    if usual < fewest or counts.min() < fewest / 2:
        count, where = (usual, "") if usual < fewest else (counts.min(), " at some points")
        checks.warn(
            f"{count:g} replications{where} are few for the {level:g} quantile of {name}: its "
            f"tail and its standard error may both be understated. Give at least {fewest}."
        )


def interpolated(values: Annotated[Array, "n r"], counts: PerPoint) -> Callable[[Array], PerPoint]:
    """The function that joins each point's order statistics, from the least at 0 to 1."""
    ordered = xp.sort(xp.where(filled(values, counts), values, np.inf), axis=1)
    ordered = xp.where(xp.isinf(ordered), 0, ordered)
    last, rows = xp.maximum(counts - 1, 0), np.arange(len(values))

    def at(p: Array) -> Array:
        position = p * last.astype(values.dtype)
        below = xp.floor(position).astype(counts.dtype)
        left, right = ordered[rows, below], ordered[rows, xp.minimum(below + 1, last)]
        return left + (position - xp.floor(position)) * (right - left)

    return at


def quantile(
    values: Annotated[Array, "n r"], counts: PerPoint, level: Scalar
) -> tuple[PerPoint, PerPoint]:
    """The interpolated sample quantile, and its variance p(1 − p) / density².

    The density comes from the spacing of the order statistics around the quantile.
    """
    at = interpolated(values, counts)
    low, high = quantile_window(level, counts)
    return at(level), level * (1 - level) * ((at(high) - at(low)) / (high - low)) ** 2


def summarize(
    kind: str, values: Annotated[Array, "n r ..."], counts: PerPoint, level: Scalar | None
) -> tuple[PerPoint, PerPoint]:
    """The estimate and variance of a "mean", "ratio" or "quantile"."""
    if kind == "quantile":
        assert level is not None
        return quantile(values, counts, level)
    return ratio(values, counts) if kind == "ratio" else mean(values, counts)


def tabulate(
    statistic: Callable[[np.ndarray], float], values: Annotated[Array, "n r"], counts: PerPoint
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A user's statistic, its bootstrap variance, and the `(n, TABLE_SIZE)` resampled values.

    The statistic is any Python function, so it cannot run inside a compiled bootstrap, which
    draws from this table instead. Points with equal counts share their resamples, so a column
    of the table keeps the pairing of common random numbers.
    """
    values, counts = np.asarray(values), np.asarray(counts)
    table = np.empty((len(values), 1 + TABLE_SIZE))
    for i, (row, m) in enumerate(zip(values, counts, strict=True)):
        picks = [np.arange(m), *np.random.default_rng(m).integers(m, size=(TABLE_SIZE, m))]
        results = np.array([statistic(row[pick]) for pick in picks], float)
        if results.ndim != 1 or not np.isfinite(results).all():
            raise ValueError(
                f"statistic must return one finite number, and did not for the {m} "
                f"replications of point {i} or a resample of them."
            )
        table[i] = results
    return table[:, 0], counts * (table - table[:, :1])[:, 1:].var(1, ddof=1), table[:, 1:]
