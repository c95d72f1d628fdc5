"""Critical values for validation, where Student's would reject models that are right."""

import numpy as np
import scipy

from jkrige._numerics.arrays import PerPoint
from jkrige.data import Replications, estimators
from jkrige.metamodel.held_out import HeldOut, NullErrors

LEVEL = 0.9  # Of the intervals whose coverage a verdict counts.
USEFUL = 0.7  # The share of the mean response's variation that an adequate metamodel predicts.
STEEPEST = 4.0  # The largest skewness of an average that is allowed for.


def _tail(errors: HeldOut, alpha: float, count: int | None = None) -> np.ndarray:
    """Bonferroni's α/(2n), for each output's n judged points or for `count`."""
    judged = np.isfinite(errors.error_variance).sum(-1, keepdims=True).clip(1)
    return alpha / (2 * np.asarray(count or judged))


def bonferroni(errors: HeldOut, alpha: float, count: int | None = None) -> np.ndarray:
    """The 1 − α/(2n) quantile of each standardized error."""
    return errors.reference.quantile(1 - _tail(errors, alpha, count))


def _widened(errors: HeldOut, factor: PerPoint | float) -> HeldOut:
    reference = errors.reference
    return errors._replace(reference=reference._replace(inflation=reference.inflation * factor**2))


def bootstrapped(errors: HeldOut, nulls: list[NullErrors], alpha: float) -> tuple[HeldOut, float]:
    """Scale the critical values, until at most α of each bootstrap's replicates go beyond them.

    Also returns the size that a share `LEVEL` of the replicates' errors stay within.
    """
    factor, size = np.max([_calibration(errors, null, alpha) for null in nulls], axis=0)
    return _widened(errors, float(factor)), float(size)


def _calibration(errors: HeldOut, null: NullErrors, alpha: float) -> tuple[float, float]:
    sizes = np.where(np.isfinite(errors.error_variance)[null.points], np.abs(null.errors), np.nan)
    usable = np.isfinite(sizes)
    fair = sizes[:, : null.fair][usable[:, : null.fair]]
    if not fair.size:
        raise RuntimeError("No refit of the bootstrap succeeded. bootstrap=0 does without it.")
    # Replicates at some of a test set's points are compared with the limits for that many.
    sampled = null.fair == null.points.shape[1] < len(errors.mean)
    limits = bonferroni(errors, alpha, null.fair if sampled else None)[null.points]
    largest = np.where(usable, sizes / limits, 0).max(axis=1)[usable.any(axis=1)]
    # With this rank, the data are as likely as any replicate to be among the α that are largest.
    factor = np.quantile(largest, 1 - alpha, method="weibull")
    return float(factor), float(np.quantile(fair, LEVEL))


def run_skewness(data: Replications) -> float:
    """The pooled skewness of the replications, or 0 if it could be that of normal ones."""
    if data.values is None or data.kind != "mean" or data.values.shape[1] < 3:
        return 0.0
    counts = data.counts.clip(3).astype(float)
    pooled = estimators.clear_skewness(estimators.skewness(data.values, data.counts), counts)
    return float(pooled * (1 + 6 / counts.mean()))  # Small samples understate skewness by this.


def _noise_skewness(errors: HeldOut, data: Replications, bounds: tuple[float, float]) -> PerPoint:
    """The skewness of each average's noise.

    Beside what the runs show, noise must be skewed where it is not small beside the room between
    the mean and a bound. It is then taken to be a gamma variable's.
    """
    std = np.sqrt(errors.noise)
    least = 2 * std / STEEPEST + np.finfo(std.dtype).tiny
    below, above = errors.mean - bounds[0], bounds[1] - errors.mean
    forced = 2 * std / np.maximum(below, least) - 2 * std / np.maximum(above, least)
    seen = run_skewness(data) / np.sqrt(data.counts.clip(1))
    return np.where(abs(seen) > abs(forced), seen, forced).clip(-STEEPEST, STEEPEST)


def _own_scatter(errors: HeldOut, data: Replications) -> PerPoint:
    """How much each error's standard deviation grows if the point's own runs give its noise."""
    if data.crn:  # Much of their scatter is then shared with the other points.
        return np.ones(len(data.y))
    own = np.where(data.df > 0, data.variance / data.counts.clip(1), 0)
    total = np.where(errors.error_variance > 0, errors.error_variance, np.inf)
    return np.sqrt(1 + (own - errors.noise).clip(0) / total)


def skewed(
    errors: HeldOut, data: Replications, bounds: tuple[float, float], alpha: float, smoothed: bool
) -> HeldOut:
    """Move out the critical value of each error that lies on the long side of skewed noise.

    A `smoothed` noise variance, such as Kriging's, understates the rare large run that makes such
    an error. There the point's own runs count too, as in the survey's eq. 4.
    """
    share = errors.noise / np.where(errors.noise > 0, errors.error_variance, 1)
    skew = _noise_skewness(errors, data, bounds) * share.clip(0, 1) ** 1.5
    skew = (skew * np.sign(data.y - errors.mean)).clip(0)
    tail = _tail(errors, alpha)
    factor = scipy.stats.pearson3.isf(tail, skew) / scipy.stats.norm.isf(tail)
    if smoothed:
        factor = np.maximum(factor, np.where(skew > 0, _own_scatter(errors, data), 1))
    return _widened(errors, factor.astype(errors.reference.inflation.dtype))
