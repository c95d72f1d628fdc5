"""Whether the noise is normal, and equally large everywhere (survey, sections 3.2 and 3.3)."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from jkrige._numerics import checks
from jkrige._numerics.arrays import to_numpy
from jkrige.data import Replications
from jkrige.metamodel import Metamodel
from jkrige.regression.basis import EPSILON
from jkrige.regression.bootstrap import Fitted
from jkrige.regression.estimation import PIVOTAL, Solution
from jkrige.regression.inference import FTest, f_test

_FEWEST = 3  # Replications that can show a shape, or a spread of their own spread.
_MOST_FOR_SHAPIRO = 5000  # Beyond which SciPy's p-value does not hold.
_CLEAR = 0.002  # A p-value that is worth a remark which nobody asked for.
_SKEWED = 0.3  # A skewness below this does no harm.
_WIDE = 0.6  # Output of one sign with this coefficient of variation has a long tail.
_RARE = 1.2  # Above this one, a few runs make up most of the mean.
_RUNS_IF_RARE = 10  # That a point then needs, times the square of that coefficient.
_MANY_SEEDS = 30  # From which Student's interval bears skewed runs.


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


def _replicated(data: Replications) -> list[np.ndarray]:
    """The runs of each point that has enough; for a ratio, the terms whose mean is its error."""
    if data.values is None:
        return []
    values = np.asarray(data.values)
    if data.kind == "ratio":
        values = values[..., 0] - data.y[:, None] * values[..., 1]
    return [row[:m] for row, m in zip(values, data.counts, strict=True) if m >= _FEWEST]


def _varying(samples: list[np.ndarray]) -> list[np.ndarray]:
    """Those that differ by more than rounding, standardized."""
    kept = [each - each[0] for each in samples if np.ptp(each) > 4 * EPSILON * abs(each).max()]
    return [(each - each.mean()) / each.std() for each in kept]


def noise_samples(source: Replications | Metamodel) -> list[np.ndarray]:
    """Standardized samples of the noise: each point's runs, or else a regression's residuals."""
    data, fit = runs_of(source), to_numpy(getattr(source, "solution", None))
    samples = _replicated(data)
    if not samples and isinstance(fit, Solution) and len(data.y) - len(fit.coded) >= _FEWEST:
        free = fit.leverage < 1 - PIVOTAL
        scaled = np.asarray(fit.residuals * fit.weights**0.5)
        samples = [scaled[free] / np.sqrt(1 - fit.leverage[free])]
    if not (samples := _varying(samples)):
        raise ValueError(
            f"Normality is judged from a point with {_FEWEST} replications that differ, or from a "
            f"regression with {_FEWEST} more points than terms. There is neither."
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
    samples = _replicated(runs_of(source))
    if len(samples) < 2:
        raise ValueError(
            f"Variances are compared between points that have {_FEWEST} or more replications, and "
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


def doubts_about_constant_noise(data: Replications) -> Iterator[str]:
    """Lines for the summary of a fit that takes the runs as independent, with one variance."""
    if data.crn:
        yield 'The runs share their seeds, which these tests ignore: use noise="crn".'
        return
    with contextlib.suppress(ValueError):  # Too few replications.
        if (test := equal_variances(data)).p_value < 0.05:
            yield f'The variances differ (p = {test.p_value:.2g}): use noise="sandwich".'


def _variation(data: Replications) -> float:
    """The runs' root mean square coefficient of variation if they have one sign, and else 0."""
    used, values = (data.counts > 1) & (data.y != 0), data.values
    if data.kind != "mean" or values is None or values.min() < 0 < values.max() or not used.any():
        return 0.0
    return float(np.mean(data.variance[used] / data.y[used] ** 2) ** 0.5)


def _is_skewed(data: Replications, paired: bool, level: float) -> bool:
    """Whether the runs have a long tail on one side, by their spread or by their skewness."""
    if data.kind != "mean":
        return False
    if _variation(data) > _WIDE:
        return True
    if not (samples := _varying(_replicated(data))):
        return False
    skewness, m = np.mean([np.mean(each**3) for each in samples]), np.array([*map(len, samples)])
    chance = np.mean(6 * (m - 2) / ((m + 1) * (m + 3))) / (1 if paired else len(m))
    return bool(abs(skewness) > max(_SKEWED, -scipy.special.ndtri(level / 2) * chance**0.5))


def check_assumptions(members: Sequence[Fitted]) -> None:
    """Warn if the runs are such that the fit's tests and intervals miss their levels."""
    data, fit, noise, _ = members[0]
    n, q = fit.design.shape

    variation = max(_variation(member.data) for member in members)
    enough = _RUNS_IF_RARE * variation**2

    def skewed() -> bool:
        return any(_is_skewed(m.data, noise == "crn", _CLEAR / len(members)) for m in members)

    if noise == "weighted" and n > q and skewed():
        checks.warn(
            "The runs are skewed, so a point's estimated variance goes with its average. Weights "
            'from it bias the fit, and its tests and intervals can mislead. Use noise="sandwich".'
        )
    elif noise == "weighted" and np.sum(fit.variance_df < _FEWEST) > q:
        checks.warn(
            f"Weights from {_FEWEST} replications or fewer are mostly chance. The fit is usually "
            'less precise than with noise="sandwich", and its tests have less power.'
        )
    elif noise == "crn" and data.counts[0] < _MANY_SEEDS and skewed():
        checks.warn(
            f"The runs are skewed and have only {data.counts[0]} seeds, so intervals may cover "
            f"less than they say. Use {_MANY_SEEDS} seeds or more, or longer runs."
        )
    elif noise != "known" and variation > _RARE and np.median(data.counts) < enough:
        checks.warn(
            "A few large runs make up most of each average, so intervals may cover less than they "
            f"say. Use {enough:.0f} replications or more, or longer runs."
        )
