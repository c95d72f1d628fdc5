"""Tests of a fitted regression, and leave-one-out prediction."""

from typing import Annotated, NamedTuple

import numpy as np

from jkrige._numerics import checks
from jkrige._numerics.arrays import Array, PerPoint, Scalar, is_traced, xp
from jkrige.data import Replications
from jkrige.metamodel.f_test import FTest, f_test
from jkrige.metamodel.held_out import unshared
from jkrige.regression import estimation
from jkrige.regression.estimation import PIVOTAL, Solution, divide

_WELCH_DF = 5  # The fewest degrees of freedom of a variance for which Welch's test is used.


class LeaveOneOut(NamedTuple):
    """The fit without each point in turn (survey, section 3.5), one row for each point.

    Attributes:
        mean: The prediction of the point that was left out.
        variance: That predictor's variance. It is infinite, and `mean` is the fitted value, where
            the other points cannot estimate the model.
        error_variance: The variance of `data.y - mean` under the model's assumption about the
            noise. The survey's eq. 4 differs: it gives every point the sample variance of the one
            that is left out, and so rejects a valid model at its quietest point.
        df: The degrees of freedom of the error over the root of that variance.
        coefficients: `(n, q)`, to see whether any point sways an effect.
    """

    mean: PerPoint
    variance: PerPoint
    error_variance: PerPoint
    df: PerPoint
    coefficients: Annotated[Array, "n q"]


def wald(
    estimate: Annotated[Array, "p"], root: Annotated[Array, "p _"], df: Scalar | float, paired: bool
) -> FTest:
    """Test that `estimate`, whose covariance is root @ root.T, has mean zero.

    If that covariance is the sample covariance of paired replications, this is Hotelling's test.
    """
    p, std = len(estimate), np.linalg.norm(root, axis=1)
    if paired and df < p:
        raise ValueError(
            f"Under common random numbers this test needs more than {p} replications, and there "
            f"are {df + 1:.0f}. Add some, or use jk.cross_validate and the coefficients' own tests."
        )
    if np.any((std == 0) & (estimate != 0)):
        return f_test(np.inf, p, df)
    # Variances below rounding error are raised to it, so that an exact misfit is not ignored.
    U, singular, _ = np.linalg.svd(divide(root, std[:, None]), full_matrices=False)
    square = np.sum((U.T @ divide(estimate, std) / singular.clip(1e-13)) ** 2)
    if paired:
        return f_test(square * (df - p + 1) / (p * df), p, df - p + 1)
    return f_test(square / p, p, df)


def _welch(square: Scalar | float, p: int, A: Scalar | float, most_df: float = np.inf) -> FTest:
    """Welch's analysis of variance, as Johansen extended it to any linear model.

    A is Σ h²/df over the points, where h is a point's share in the p contrasts that are tested.
    """
    return f_test(square / (p + 2 * A - 6 * A / (p + 2)), p, min(p * (p + 2) / (3 * A), most_df))


def _suits_welch(p: int, df: PerPoint) -> bool:
    """Welch's test of p contrasts rejects too often unless each variance is this well known."""
    return bool(df.min() >= max(_WELCH_DF, p * p / 2))


def _box(square: Scalar | float, shares: PerPoint, squares: Scalar | float, df: PerPoint) -> FTest:
    """The classic F statistic, with Box's degrees of freedom for unequal variances.

    No estimated variance is inverted, so it needs few replications and bears skewed runs.

    Args:
        square: y'My, where M projects on the contrasts that are tested.
        shares: The diagonal of MΣ, where Σ is the estimated covariance of y.
        squares: The trace of (MΣ)².
        df: Of each entry of Σ.
    """
    total = shares.sum()
    return f_test(square / total, total**2 / squares, total**2 / np.sum(shares**2 / df))


def unequal_variances(
    data: Replications, fit: Solution, noise: str, contrasts: Annotated[Array, "p q"]
) -> FTest:
    """Test that these combinations of the coded coefficients are zero, by Welch's or Box's method.

    Unlike the coefficients' own degrees of freedom, it depends only on the space that they span,
    and so not on which level of an input comes first.
    """
    (n, q), p = fit.design.shape, len(contrasts)
    rows, estimate, df = contrasts @ fit.influence, contrasts @ fit.coded, fit.variance_df
    # A weighted fit's variances allow for few replications already.
    if p == 1 or noise == "weighted" or _suits_welch(p, df) or not fit.variance.any():
        root = rows * fit.variance[None, :] ** 0.5
        square = p * wald(estimate, root, np.inf, paired=False).statistic
        shares = (np.linalg.qr(root.T)[0] ** 2).sum(axis=1)
        return _welch(square, p, np.sum(shares**2 / df), float(data.df.sum() + n - q))
    Q, R = np.linalg.qr(rows.T / fit.weights[:, None] ** 0.5)
    unit = (fit.variance * fit.weights).max()
    variance, square = (
        fit.variance * fit.weights / unit,
        np.sum(np.linalg.solve(R.T, estimate) ** 2),
    )
    shares, squares = (Q**2).sum(axis=1) * variance, np.sum((Q.T * variance @ Q) ** 2)
    return _box(square / unit, shares, squares, df)


def lack_of_fit(data: Replications, fit: Solution, noise: str) -> FTest:
    """Test whether the residuals are larger than the noise in `data.y` explains."""
    n, q = fit.design.shape
    if n == q:
        raise ValueError(
            f"Lack of fit cannot be tested: {q} terms fit {n} distinct points exactly. Add "
            "a point, such as the centre."
        )
    # Residuals that are only rounding error would otherwise reject an exact fit.
    residuals = fit.residuals * (np.abs(fit.residuals).max() > 1e-14 * np.abs(data.y).max())
    if noise == "known":
        return f_test(fit.weights @ residuals**2 / (n - q), n - q, np.inf)
    squares, df = estimation.pure_error(data)
    if df == 0:
        raise ValueError(
            "Lack of fit is measured against replications, and no point has any. Replicate some, "
            "or use jk.cross_validate."
        )
    if noise == "crn":
        contrasts = np.linalg.qr(fit.design, "complete")[0][:, q:].T
        root = contrasts @ estimation.paired_errors(data)
        return wald(contrasts @ residuals, root, data.counts[0] - 1.0, paired=True)
    if noise == "constant" or squares == 0:
        misfit = data.counts @ residuals**2 / (n - q)
        return f_test(divide(misfit, squares / df, np.inf if misfit else 0.0), n - q, df)
    variance, each = estimation.sample_variances(data, noise)
    if noise == "averages":
        factor, each = estimation.two_stage(data, each)
        variance = factor * variance
    welch = _suits_welch(n - q, each)
    weights = 1 / variance if welch else fit.weights if noise == "averages" else 1.0 * data.counts
    weights = weights / (weights * variance).max()
    Q, scaled = np.linalg.qr(fit.design * weights[:, None] ** 0.5)[0], residuals * weights**0.5
    square, leverage = np.sum((scaled - Q @ (Q.T @ scaled)) ** 2), (Q**2).sum(axis=1)
    if welch:
        return _welch(square, n - q, np.sum((1 - leverage) ** 2 / each))
    variance = variance * weights
    squares = variance**2 @ (1 - 2 * leverage) + np.sum((Q.T * variance @ Q) ** 2)
    return _box(square, (1 - leverage) * variance, squares, each)


def leave_one_out(
    data: Replications, fit: Solution, noise: str, to_user: Annotated[Array, "q q"]
) -> LeaveOneOut:
    """Delete each point by the exact shortcut: its prediction error is residual/(1 − leverage)."""
    h = fit.leverage
    pivotal = h > 1 - PIVOTAL
    if not is_traced(h) and pivotal.all():
        raise ValueError(
            "Cross-validation needs more distinct points than terms: without any one of these "
            f"{len(h)}, the others cannot estimate the model."
        )
    if not is_traced(h) and pivotal.any():
        checks.warn(
            f"Without x = {data.X[pivotal][0]}, the other points cannot estimate the model, so it "
            f"cannot be cross-validated ({pivotal.sum()} of {len(h)} points are like that)."
        )
    stretch = divide(1.0, xp.where(pivotal, 0, 1 - h))
    error, own, df = fit.residuals * stretch, fit.variance, fit.variance_df
    if noise == "crn":
        E = estimation.paired_errors(data)
        errors = (E - fit.design @ (fit.influence @ E)) * stretch[:, None]
        variance, total = ((E - errors) ** 2).sum(axis=1), (errors**2).sum(axis=1)
        df = data.counts - 1.0
    else:
        # The noise is estimated without the misfit at the point, which would mask itself.
        msr, left = estimation.mean_squared_residual(data, fit.residuals, len(fit.coded))
        squares = (msr * left - data.counts * fit.residuals * error).clip(0)
        pooled = divide(squares, (left - 1) * data.counts, np.inf)
        variance = (((fit.design @ fit.root) ** 2).sum(axis=1) - h**2 * own).clip(0) * stretch**2
        if noise == "known":
            df = np.full(len(h), np.inf)
        elif noise != "weighted":
            alone = (data.counts < 2) | (noise == "constant")
            own, df = xp.where(alone, pooled, own), xp.where(alone, (left - 1).clip(1), df)
        if noise == "constant":
            variance = own * (h * stretch).clip(1e-300)
        total = variance + own
    coded = fit.coded[None, :] - fit.influence.T * error[:, None]
    variance, total = xp.where(pivotal, np.inf, variance), xp.where(pivotal, np.inf, total)
    return LeaveOneOut(data.y - error, variance, total, df, coded @ to_user.T)


def replication_variance(data: Replications, otherwise: Scalar | float) -> PerPoint:
    """The variance of each y, from replications alone; `otherwise` is a run's, if there are none.

    A regression's residual variance will not do, since it holds all that the model misses.
    """
    pooled = divide(*estimation.pure_error(data), otherwise)
    return xp.where(data.df > 0, data.variance, pooled) / data.counts.clip(1)


def scatter(data: Replications, fit: Solution, noise: str) -> PerPoint:
    """What simulation noise alone adds to the scatter of `data.y`."""
    if noise == "crn":
        errors = estimation.paired_errors(data)
        return unshared(errors @ errors.T)
    return fit.variance if noise == "known" else replication_variance(data, 0)
