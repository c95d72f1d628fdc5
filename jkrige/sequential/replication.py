"""Rules for the number of replications at a point."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
import scipy

from jkrige._numerics import checks
from jkrige.data import Replications, estimators
from jkrige.sequential.agreement import Evidence, EvidenceTracker, runs_needed
from jkrige.sequential.history import Counts
from jkrige.typing import Floats

_MOST_RUNS = 2**53  # The largest count that a float holds exactly.


class Shape(NamedTuple):
    """What an interval needs besides each estimate's variance. The default is Student's.

    Attributes:
        quantiles: For each estimate, the level of its quantile, or None for a mean or a ratio.
        skewness: That of the runs behind each mean, and 0 for the other estimates.
    """

    quantiles: Sequence[float | None] = (None,)
    skewness: Floats | float = 0.0

    @classmethod
    def of(
        cls, quantiles: Sequence[float | None], runs: Annotated[Floats, "r v"] | None
    ) -> "Shape":
        """From a point's runs, which are None for a ratio."""
        if runs is None:
            return cls()
        skewness = estimators.skewness(runs.T, np.full(runs.shape[1], len(runs)))
        return cls(quantiles, np.where([p is None for p in quantiles], skewness, 0))


_STUDENT = Shape()


def _summaries(data: Replications) -> tuple[Floats, Floats, Counts]:
    if not isinstance(data, Replications):
        raise TypeError(f"data must be a jk.Replications, not {type(data).__name__}.")
    counts = np.asarray(data.counts, np.int64)
    if counts.min() < 2:
        raise ValueError(f"Point {counts.argmin()} has one replication; a variance needs two.")
    return np.asarray(data.y), np.asarray(data.variance), counts


def replications_for_equal_variance(data: Replications) -> Counts:
    """The replications in all at each point that make the averages about equally precise.

    m_i = m₀ · nint(s_i² / min s²), eq. 1 of Kleijnen (2017), where m₀ is the pilot's count at
    the quietest point. A point whose replications all agree keeps its count.

    Example:
        >>> replications_for_equal_variance(Replications([0, 1], [[1, 2], [1, 3]])).tolist()
        [2, 8]
    """
    _, variance, counts = _summaries(data)
    if not variance.any():
        return counts
    quietest = np.where(variance > 0, variance, np.inf).argmin()
    ratio = np.floor(variance / variance[quietest] + 0.5)
    return np.maximum(counts, _whole(counts[quietest] * ratio))


def replications_for_precision(data: Replications, relative: float, level: float = 0.95) -> Counts:
    """The replications in all at each point that estimate its response to a relative error.

    The smallest r ≥ m with t_{r−1} √(s²/r) / |w̄| ≤ relative / (1 + relative): eq. 2 of Kleijnen
    (2017), with the mean and variance of the m replications made so far. Where those agree, s²
    says nothing, and the count is what `Precision` asks for in that case. A quantile is treated
    as in `Precision` too.
    """
    checks.check_level(relative, "relative")
    checks.check_level(level)
    mean, variance, counts = _summaries(data)
    if np.any(hopeless := (mean == 0) & (variance > 0)):
        raise ValueError(f"The average at point {hopeless.argmax()} is 0: no error is relative.")
    relative = relative / (1 + relative)
    if_agreeing = runs_needed(mean, variance, relative, 0.0, level, _evidence(data))
    data._check_quantile()
    shape = Shape([None if data.level is None else float(data.level)])
    if_varying = _runs_for_width(variance, np.abs(mean) * relative, counts, level, shape)
    return np.maximum(if_varying, _whole(if_agreeing))


def _evidence(data: Replications) -> Evidence:
    mean, variance, counts = _summaries(data)
    if data.kind != "mean":
        return Evidence()
    if data.values is None:  # One run that deviates by D gives a variance of D²/m.
        points = list(map(Evidence, np.sqrt(counts * variance), 0 * mean, np.abs(mean)))
    else:
        rows = zip(np.asarray(data.values), counts, strict=True)
        points = [Evidence.at_point(row[:m, None]) for row, m in rows]
    return Evidence.pooled(points, data.crn)


def _whole(counts: Floats) -> Counts:
    """As integers; an infinite count becomes `_MOST_RUNS`."""
    return np.minimum(counts, _MOST_RUNS).astype(np.int64)


def _runs_for_width(
    variance: Floats, width: Floats, counts: Counts | int, level: float, shape: Shape
) -> Counts:
    """The smallest r ≥ counts at which a confidence interval's half-width is at most `width`."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = np.where(variance > 0, variance / width**2, 0).clip(max=_MOST_RUNS)
    is_quantile = np.array([p is not None for p in shape.quantiles])
    levels = np.array([p or 0.5 for p in shape.quantiles])

    def asked(r: Counts) -> Counts:
        """What the degrees of freedom of r runs ask for. It falls as r rises."""
        df = np.where(is_quantile, estimators.quantile_df(levels, r), r - 1)
        t = scipy.special.stdtrit(df, (1 + level) / 2)
        t = t + np.abs(shape.skewness) * (2 * t**2 + 1) / (6 * np.sqrt(r))  # Cornish-Fisher.
        return _whole(np.ceil(t**2 * ratio))

    fewest = [2 if p is None else estimators.fewest_for_quantile(p) for p in shape.quantiles]
    low = np.maximum(counts, fewest)
    high = np.maximum(low, asked(low))
    low = np.maximum(low, asked(high))
    while (low < high).any():
        middle = (low + high) // 2
        enough = asked(middle) <= middle
        low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
    return high


@dataclasses.dataclass(frozen=True)
class Precision:
    """Replicate each point until its confidence interval is narrow: a value for `replications=`.

    The half-width t_{m−1} s/√m must be at most `relative` times the estimate, for every output
    (van Beers and Kleijnen, step 3 and eq. 11). Skewed runs tend to be low and to agree at once,
    which would end them too soon, so for a mean t grows by |skewness|·(2t² + 1)/(6√m). A quantile's
    variance rests on the few runs around it, so t has their degrees of freedom, and a point gets
    two runs beyond it on average before it may stop: 40 for the 0.95 quantile.

    Runs that agree do not show that an output is constant: m of them bound the chance of another
    value only to about −log(1 − level)/m. That chance, times the largest deviation seen at any
    point of the study, then stands in for the half-width. An output that has varied nowhere costs
    a point at most log(1 − level)/log(level) runs, which is 59 at 0.95; `absolute` cuts that.

    Attributes:
        relative: The half-width wanted, as a fraction of the estimate.
        level: The interval's confidence level.
        initial: Replications before the first check.
        maximum: No point gets more runs than this.
        absolute: A half-width that is always enough, for responses near zero or known to be
            constant; one number, or one for each output.
        step: Replications between checks; the paper has 1. By default, half of what the current
            variance says is missing, and at most as many as there are: these can run in parallel.
    """

    relative: float = 0.15
    level: float = 0.95
    initial: int = 10
    maximum: int = 1000
    absolute: float | Sequence[float] | Floats = 0.0
    step: int | None = None

    def __post_init__(self) -> None:
        checks.check_level(self.level)
        checks.as_count(self.maximum, "maximum", checks.as_count(self.initial, "initial", 2))
        if self.step is not None:
            checks.as_count(self.step, "step")
        absolute = checks.as_numbers(self.absolute, "absolute")
        if not 0 <= checks.as_numbers(self.relative, "relative") < 1 or np.any(absolute < 0):
            raise ValueError(
                "relative must lie in [0, 1), such as 0.15 for 15%, and absolute must not be "
                f"negative; they are {self.relative} and {self.absolute}."
            )

    def more(self, estimate: Floats, variance: Floats, count: int) -> int:
        """Runs to add at a point, from each output's estimate and variance of one replication.

        This knows nothing of other points, quantiles or skewness. A study's own check does.
        """
        return self._more(estimate, variance, count, Evidence(), _STUDENT)

    def _more(
        self, estimate: Floats, variance: Floats, count: int, evidence: Evidence, shape: Shape
    ) -> int:
        if count < self.initial:
            return self.initial - count
        if np.size(self.absolute) not in (1, len(estimate)):
            raise ValueError(f"absolute must be one number, or {len(estimate)}: one an output.")
        width = np.maximum(self.relative * np.abs(estimate), self.absolute)
        missing = int(_runs_for_width(variance, width, count, self.level, shape).max()) - count
        absolute = np.asarray(self.absolute)
        due = runs_needed(estimate, variance, self.relative, absolute, self.level, evidence)
        # Only the runs that an estimated variance asks for are uncertain, and so are halved.
        wanted = max(math.ceil(missing / 2), int(_whole(due).max()) - count)
        if wanted == 0:
            return 0
        return self.step or min(wanted, count)


@dataclasses.dataclass(frozen=True)
class StudyPrecision:
    """A `Precision` as a study applies it: with the evidence of all its points, if it keeps any."""

    rule: Precision
    tracker: EvidenceTracker | None

    @property
    def initial(self) -> int:
        """As in the rule."""
        return self.rule.initial

    @property
    def maximum(self) -> int:
        """As in the rule."""
        return self.rule.maximum

    def more(self, estimate: Floats, variance: Floats, count: int, shape: Shape = _STUDENT) -> int:
        """As `Precision.more`, which has the last word if a subclass has its own."""
        if type(self.rule).more is not Precision.more:
            return self.rule.more(estimate, variance, count)
        evidence = self.tracker.evidence() if self.tracker else Evidence()
        return self.rule._more(estimate, variance, count, evidence, shape)
