"""Whether the noise is normal, and equally large everywhere (survey, sections 3.2 and 3.3)."""

from typing import NamedTuple

import numpy as np
import scipy

from jkrige._numerics.arrays import to_numpy
from jkrige.data import Replications
from jkrige.metamodel import Metamodel
from jkrige.metamodel.f_test import FTest, f_test

EPSILON = float(np.finfo(float).eps)
FEWEST = 3  # Replications that can show a shape, or a spread of their own spread.
_MOST_FOR_SHAPIRO = 5000  # Beyond which SciPy's p-value does not hold.


class NormalityTest(NamedTuple):
    """The result of `normality`; a small `p_value` rejects that the noise is normal.

    Attributes:
        statistic: Shapiro and Wilk's W, averaged over the samples. It is near 1 for normal noise.
        samples: How many were tested: one for each point, or the one of the residuals.
        p_value: Of all samples together.
    """

    statistic: float
    samples: int
    p_value: float

    def __str__(self) -> str:
        of = f" on average at {self.samples} points" * (self.samples > 1)
        return f"Shapiro-Wilk W = {self.statistic:.4f}{of}, p = {self.p_value:.3g}"


def runs_of(source: Replications | Metamodel) -> Replications:
    """The data of one output, from themselves or from a model."""
    data = source if isinstance(source, Replications) else getattr(source, "data", None)
    if not isinstance(data, Replications):
        raise TypeError(f"Expected a model or a jk.Replications, not a {type(source).__name__}.")
    if np.ndim(data.y) != 1:
        raise ValueError("The model has several outputs or members. Pass one: model[i].")
    return to_numpy(data)


def replicated(data: Replications) -> list[np.ndarray]:
    """The runs of each point that has enough; for a ratio, the terms whose mean is its error."""
    if data.values is None:
        return []
    values = np.asarray(data.values)
    if data.kind == "ratio":
        values = values[..., 0] - data.y[:, None] * values[..., 1]
    return [row[:m] for row, m in zip(values, data.counts, strict=True) if m >= FEWEST]


def varying(samples: list[np.ndarray]) -> list[np.ndarray]:
    """Those that differ by more than rounding, standardized."""
    kept = [each - each[0] for each in samples if np.ptp(each) > 4 * EPSILON * abs(each).max()]
    return [(each - each.mean()) / each.std() for each in kept]


def noise_samples(source: Replications | Metamodel) -> list[np.ndarray]:
    """Standardized samples of the noise: each point's runs, or else a regression's residuals."""
    samples, residuals = replicated(runs_of(source)), getattr(source, "_scaled_residuals", None)
    if not samples and residuals is not None:
        samples = residuals(FEWEST)
    if not (samples := varying(samples)):
        raise ValueError(
            f"Normality is judged from a point with {FEWEST} replications that differ, or from a "
            f"regression with {FEWEST} more points than terms. There is neither."
        )
    return samples


def normality(source: Replications | Metamodel) -> NormalityTest:
    """Test that the noise is normal, whatever its mean and variance at each point.

    Shapiro and Wilk's test is applied to each point with three or more runs. Fisher's method
    combines the p-values, or Bonferroni's under common random numbers. If there is no such point, a
    regression's standardized residuals are tested; those also show misfit and unequal variances.

    Args:
        source: A `jk.Replications`, or a regression or Kriging model of one output.

    Examples:
        >>> runs = np.random.default_rng(0).exponential(size=(6, 10))
        >>> normality(Replications(range(6), runs)).p_value < 0.05
        True
    """
    samples = noise_samples(source)
    W, p = np.transpose([scipy.stats.shapiro(each[:_MOST_FOR_SHAPIRO]) for each in samples])
    if _is_paired(source):
        combined = min(1.0, len(p) * p.min())
    else:
        combined = scipy.stats.combine_pvalues(p.clip(EPSILON), method="fisher").pvalue
    return NormalityTest(float(W.mean()), len(samples), float(combined))


def _is_paired(source: Replications | Metamodel) -> bool:
    return runs_of(source).crn or str(getattr(source, "noise", "")) == "crn"


def equal_variances(source: Replications | Metamodel) -> FTest:
    """Test that a run's variance is the same at all points that have three or more.

    This is Brown and Forsythe's analysis of variance of the distances from each point's median,
    which bears skewed runs. Each point's least distance is left out: it is zero or a copy of the
    next, which would spoil the test's size with few runs.

    Args:
        source: A `jk.Replications`, or a regression or Kriging model of one output.

    Examples:
        >>> runs = np.random.default_rng(0).normal(size=(3, 20)) * [[1], [2], [4]]
        >>> bool(equal_variances(Replications(range(3), runs)).p_value < 0.05)
        True
    """
    samples = replicated(runs_of(source))
    if len(samples) < 2:
        raise ValueError(
            f"Variances are compared between points that have {FEWEST} or more replications, and "
            f"there are {len(samples)}. It takes the runs themselves, not their summaries."
        )
    distances = [np.sort(abs(each - np.median(each)))[1:] for each in samples]
    top, bottom = len(samples) - 1, sum(map(len, distances)) - len(samples)
    if not (unit := max(each.max() for each in distances)):
        return f_test(0.0, top, bottom)
    groups = [each / unit for each in distances]
    if max(map(np.ptp, groups)) < EPSILON**0.5:  # SciPy's F would be 0/0 or a warning.
        differ = np.ptp(np.concatenate(groups)) > 2 * EPSILON**0.5
        return f_test(np.inf if differ else 0.0, top, bottom)
    return f_test(max(scipy.stats.f_oneway(*groups).statistic, 0.0), top, bottom)
