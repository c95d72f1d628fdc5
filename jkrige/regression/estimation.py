"""Least squares on the averages at the distinct points, under each assumption about the noise.

Every estimator is linear in those averages, so it is held as its `influence` matrix. The
functions run in NumPy, where a small fit costs less than one call of a compiled program, and
under JAX's transforms.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, TypeAlias

import jax
import numpy as np
import scipy

from jkrige._numerics.arrays import Array, PerPoint, Scalar, at, is_traced, xp
from jkrige.data import Replications, estimators
from jkrige.regression.basis import ALIASED, EPSILON, aliasing_error

# A point whose leverage is this close to 1 has a residual of zero, whatever its output.
PIVOTAL = 1e-9
# The noise models that estimate a variance for each point.
UNEQUAL = ("sandwich", "averages", "weighted")
# A weighted fit's variances grow by this many times (1 − leverage)/df. The form is Meier's, and the
# number is the least that kept the t tests' size in simulations with 2 to 10 replications.
_ALLOWANCE = 3
_NODES = np.linspace(-6, 6, 19)  # Of a quadrature, in standard deviations.
_EXTREME_POINTS = 64  # Whose fitted values `least_df` looks at.

Real: TypeAlias = Array | np.floating | float


class Solution(NamedTuple):
    """A least-squares fit in coded units, with what inference and resampling need of it."""

    design: Annotated[Array, "n q"]
    weights: PerPoint
    influence: Annotated[Array, "q n"]  # The coefficients are influence @ y.
    leverage: PerPoint
    coded: Annotated[Array, "q"]
    residuals: PerPoint
    root: Annotated[Array, "q _"]  # The coefficients' covariance is root @ root.T.
    variance: PerPoint  # Of each y, as the covariance assumes it.
    variance_df: PerPoint


def divide(top: Real, bottom: Real, otherwise: Real = 0.0) -> Array:
    """top / bottom, or `otherwise` where the bottom is not positive."""
    return xp.where(bottom > 0, top / xp.where(bottom > 0, bottom, 1), otherwise)


def _rounding(y: Array) -> Array:
    """The square of what rounding alone leaves in a residual; nothing if `y` is constant.

    Measured against less, the rounding errors of an exact fit would pass for effects and misfit.
    """
    spread = y.max() - y.min()
    return (EPSILON * (32 * spread + 2 * xp.abs(y).max()) * (spread > 0)) ** 2


def _is_singular(F: Array, R: Array) -> bool:
    return len(F) < F.shape[1] or any(np.abs(np.diag(R)) <= ALIASED * scipy.linalg.norm(F, axis=0))


def factorize(
    F: Annotated[Array, "n q"], weights: PerPoint, names: Sequence[str]
) -> tuple[Annotated[Array, "q n"], PerPoint, Annotated[Array, "q q"]]:
    """The influence matrix, the leverages and R⁻¹, from the QR factorization of √W·F."""
    n, q = F.shape
    if n < q and is_traced(F):
        raise ValueError(f"{n} points cannot estimate {q} terms. Drop terms, or add points.")
    scale = xp.sqrt(weights)[:, None]
    scaled = scale * F
    Q, R = xp.linalg.qr(scaled)
    if not is_traced(R) and _is_singular(scaled, R):
        if _is_singular(F, np.linalg.qr(F).R):
            raise aliasing_error(F, names)
        raise ValueError(
            f"The points' weights differ by a factor of {weights.max() / weights.min():.2g}, which "
            'is too much for this design. Raise the least variances, or use noise="sandwich".'
        )
    solve = (jax.scipy if is_traced(R) else scipy).linalg.solve_triangular
    inverse = solve(R, np.eye(q, dtype=R.dtype))
    return inverse @ (scale * Q).T, (Q**2).sum(axis=1), inverse


def pure_error(data: Replications) -> tuple[Scalar, Scalar]:
    """The sum of squares within the points, and its degrees of freedom."""
    return (data.df * data.variance).sum(), data.df.sum()


def mean_squared_residual(data: Replications, residuals: PerPoint, q: int) -> tuple[Scalar, Scalar]:
    """The MSR over all runs (survey, section 2.1), and its degrees of freedom, N − q."""
    squares, df = pure_error(data)
    df = df + (data.counts > 0).sum() - q
    squares = squares + (data.counts * residuals**2).sum()
    return divide(xp.maximum(squares, df * _rounding(data.y)), df), df


def _own_variances(data: Replications) -> tuple[Array, Array]:
    """Which points have replications that differ by more than rounding, and the pooled variance."""
    own = (data.df > 0) & (data.variance > (2 * EPSILON * data.y) ** 2)
    return own, divide(*pure_error(data))


def sample_variances(data: Replications, noise: str) -> tuple[PerPoint, PerPoint]:
    """Positive variances of each `y`, and their degrees of freedom.

    A point with one replication, or whose replications all agree, takes the pooled variance.
    """
    (own, pooled), df = _own_variances(data), data.df.sum()
    if not is_traced(pooled) and pooled == 0:
        raise ValueError(
            f"{noise} needs replications that differ, to estimate the variances from. Repeat "
            "rows of X, or pass jk.Replications(X, y) with a row of replications for each point."
        )
    return xp.where(own, data.variance, pooled) / data.counts, xp.where(own, data.df, df)


def paired_errors(data: Replications) -> Annotated[Array, "n r"]:
    """Under common random numbers, a matrix E with E @ E.T the covariance of `y`."""
    counts = data.counts
    if data.values is None or not (is_traced(counts) or 2 <= counts.min() == counts.max()):
        found = "summaries only" if data.values is None else f"{counts.min()} to {counts.max()}"
        raise ValueError(
            'noise="crn" needs the same number of replications, at least 2, at every point, but '
            f"there are {found}. Repeat rows of X, or pass jk.Replications(X, y)."
        )
    # Each statistic is close to an average of these terms, which tell how the points covary.
    if data.kind == "ratio":
        terms = data.values[..., 0] - data.y[:, None] * data.values[..., 1]
        terms = terms * xp.sign(data.values[..., 1].sum(axis=1))[:, None]
    elif data.kind == "quantile":
        terms = 1.0 * (data.values >= data.y[:, None])
    else:
        terms = data.values if data.table is None else data.table
    centre, variance = estimators.mean(terms, np.full(len(terms), terms.shape[1]))
    scale = divide(data.variance / counts, variance * (terms.shape[1] - 1), 1.0) ** 0.5
    return (terms - centre[:, None]) * scale[:, None]


def solve(
    data: Replications,
    F: Annotated[Array, "n q"],
    names: Sequence[str],
    intercept: bool,
    noise: str,
    known: PerPoint | None,
) -> Solution:
    """Fit `data.y` to the columns of `F`; `known` holds the variances if `noise` is "known"."""
    q = F.shape[1]
    weights, df = 1.0 * data.counts, data.df
    if noise == "weighted":
        variance, df = sample_variances(data, 'noise="weighted"')
        weights = 1 / variance
    elif noise == "averages":
        weights = np.ones(len(F))
    elif known is not None:
        variance, weights = known, divide(1.0, known)
    influence, leverage, inverse = factorize(F, weights, names)
    # Measuring from one output keeps the digits of a large response, and a constant one exact.
    base = data.y[0] * intercept
    coded = influence @ (data.y - base)
    residuals = data.y - base - F @ coded
    coded = coded + base * (np.arange(q) == 0)

    root = inverse
    if noise == "constant":
        msr = mean_squared_residual(data, residuals, q)[0]
        variance, root = divide(msr, data.counts), msr**0.5 * inverse
    elif noise == "crn":
        # Column r is replication r's own fit (survey, eq. 3), less the average fit.
        variance, root = data.variance / data.counts, influence @ paired_errors(data)
    elif noise != "known":
        if noise == "weighted":
            unweighted = factorize(F, 1.0 * data.counts, names)[1]
            freedom = 1 - xp.minimum(leverage, unweighted)
            variance = _weighted_variances(variance * data.counts, df, freedom) / data.counts
        else:
            factor, df = two_stage(data, df.clip(1)) if noise == "averages" else (1, df.clip(1))
            variance = factor * _sandwich_variances(data, residuals, leverage)
        root = influence * variance[None, :] ** 0.5
    if not is_traced(root) and root.shape[1] > q:
        root = np.asarray(np.linalg.qr(root.T, "r")).T
    return Solution(F, weights, influence, leverage, coded, residuals, root, variance, df)


def _weighted_variances(variance: PerPoint, df: PerPoint, freedom: PerPoint) -> PerPoint:
    """The variances of a run that a weighted fit's covariance needs; `freedom` is 1 − leverage.

    The largest weights go to the variances that came out too low by chance. So each is raised to
    its posterior mean, under a lognormal prior that is fitted to all points (empirical Bayes), and
    then enlarged for that prior being an estimate.
    """
    # The mean and variance of log(χ²/df), by the series of the digamma and trigamma functions.
    bias, chance = -1 / df - 1 / (3 * df**2), 2 / df + 2 / df**2 + 4 / (3 * df**3)
    logs = xp.log(variance) - bias
    logs = logs - logs.mean()
    spread = logs @ logs / max(len(logs) - 1, 1) - chance.mean()
    spread = xp.maximum(spread, 2 / df.sum())
    # Each row is a grid of log variances, about where a normal approximation puts the posterior.
    kept = spread / (spread + chance)
    grid = (kept * logs)[:, None] + (kept * chance)[:, None] ** 0.5 * _NODES[None, :]
    ratio = xp.exp(grid - (logs + bias)[:, None])  # Of the true variance to the sample's.
    log_density = -(grid**2 / spread + df[:, None] * (grid + 1 / ratio)) / 2
    density = xp.exp(log_density - log_density.max(axis=1, keepdims=True))
    raised = ((density * ratio).sum(axis=1) / density.sum(axis=1)).clip(1)
    # The fit passes through a pivotal point whatever its weight.
    return variance * xp.where(freedom > PIVOTAL, raised * (1 + _ALLOWANCE * freedom / df), 1)


def two_stage(data: Replications, df: PerPoint) -> tuple[Scalar, PerPoint]:
    """A factor for the variances, and their degrees of freedom, if a pilot may have set the counts.

    Under the survey's eq. 1, a point whose pilot looked too quiet gets too few runs to show
    otherwise. So all variances get the pilot's degrees of freedom, as in the survey, and grow by
    2/df, about what the choice hides. The pilot is the least count, if another is twice that.
    """
    replicated = data.counts > 1
    pilot = xp.where(replicated, data.counts, np.inf).min()
    staged, least = data.counts.max() >= 2 * pilot, xp.where(replicated, df, np.inf).min()
    return xp.where(staged, 1 + 2 / least, 1), xp.where(staged, xp.minimum(df, least), df)


def _sandwich_variances(data: Replications, residuals: Array, leverage: Array) -> Array:
    single = data.counts < 2
    if not is_traced(leverage) and (lone := single & (leverage > 1 - PIVOTAL)).any():
        raise ValueError(
            f"A variance for each point cannot be had at x = {data.X[lone][0]}, which has "
            'one run and a residual of zero by design. Replicate it, or use noise="constant".'
        )
    own, pooled = _own_variances(data)
    corrected = xp.maximum(divide(residuals**2, 1 - leverage), _rounding(data.y))  # Known as HC2.
    return xp.where(single, corrected, xp.where(own, data.variance, pooled) / data.counts)


def satterthwaite(shares: Annotated[Array, "m n"], df: PerPoint) -> Annotated[Array, "m"]:
    """Degrees of freedom of each row's sum of independent variance estimates with `df` each."""
    shares = divide(shares, shares.sum(axis=1, keepdims=True), 1 / shares.shape[1])
    return 1 / (shares**2 / df[None, :]).sum(axis=1)


def least_df(design: Annotated[Array, "n q"], weights: PerPoint, df: PerPoint) -> Scalar:
    """The least Satterthwaite value among the fitted values at the points of highest leverage.

    The variances are taken as inverse to the weights, so that it depends on the design alone.
    """
    influence, leverage, _ = factorize(design, weights, ["a term"] * design.shape[1])
    rows = at(design, xp.argsort(leverage)[-_EXTREME_POINTS:])
    return satterthwaite((rows @ influence) ** 2 * divide(1.0, weights)[None, :], df.clip(1)).min()
