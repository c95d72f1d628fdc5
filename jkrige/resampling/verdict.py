"""The result of a validation: its measures, its tests and its verdict."""

from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np
import scipy

from jkrige._numerics import checks
from jkrige._numerics.arrays import Array, PerPoint, Scalar, to_numpy, xp
from jkrige._numerics.frames import Columns, to_pandas
from jkrige._numerics.pytree import pytree, replace, static
from jkrige.metamodel.held_out import HeldOut, Reference
from jkrige.resampling import wording
from jkrige.resampling.bounds import Extreme
from jkrige.resampling.critical import LEVEL, USEFUL, bonferroni
from jkrige.resampling.members import PerOutput

if TYPE_CHECKING:
    import pandas as pd

NEGLIGIBLE = 0.1
"""An error does not matter if it passes its limit by under this share of the outputs' spread."""

COVERAGE_SHARE = 0.2
"""The test of the intervals' coverage has this share of α as its error rate."""

LEAST_HELD = 0.8
"""It objects only below this coverage: errors at nearby points come and go together."""


class Evidence(NamedTuple):
    """What a verdict needs beside the errors. Without it, as under `jit`, it is provisional."""

    reach: PerPoint  # The half-width of a 90% bootstrap interval, in standard errors.
    extreme: Extreme


@pytree
class Validation(PerOutput):
    """Predictions of outputs that the metamodel did not see. Print it for a verdict in words.

    With several outputs, every array has a leading axis and `v[i]` is the result for one.
    The test and the verdict are those of `refitted`.

    Attributes:
        X: The distinct points, `(n, k)`. A level is its position in `levels`.
        y: The simulated response at each: an average, where there are replications.
        mean: Its prediction.
        variance: The predictor's mean squared error.
        error_variance: The variance of `y - mean`, which adds the simulation's noise. It is
            infinite at a point that cannot be judged, and such a point counts in no measure.
        status: Of each point's refit, as a `jk.Status`.
        alpha: The Bonferroni test's familywise error rate.
    """

    X: Annotated[Array, "n k"]
    y: PerPoint
    mean: PerPoint
    variance: PerPoint
    error_variance: PerPoint
    noise: PerPoint  # What simulation noise alone adds to the scatter of y.
    status: PerPoint
    reference: Reference
    alpha: float = static()
    names: tuple[str, ...] = static()
    title: str = static()
    student: bool = static()  # Whether the model's own intervals use Student quantiles.
    output: str | tuple[str, ...] | None = static(default=None)
    columns: Columns | None = static(default=None)
    refits: HeldOut | None = None  # If the fields above are the shortcut's, which could flatter.
    evidence: Evidence | None = None

    @property
    def refitted(self) -> "Validation":
        """The result that the verdict rests on: that of refits if they were needed, or this one."""
        if self.refits is None:
            return self
        title = f"{self.title} with refits"
        return replace(self, **self.refits._asdict(), refits=None, title=title)

    def _held_out(self) -> HeldOut:
        return HeldOut(*(getattr(self, name) for name in HeldOut._fields))

    @property
    def std(self) -> PerPoint:
        """The square root of `variance`."""
        return self.variance**0.5

    @property
    def errors(self) -> PerPoint:
        """Simulated less predicted."""
        return self.y - self.mean

    @property
    def standardized_errors(self) -> PerPoint:
        """The Studentized errors (survey, eq. 4): each error over its standard deviation."""
        return self.errors / xp.sqrt(xp.where(self.errors == 0, 1, self.error_variance))

    def _average(self, values: Array) -> Array:
        judged = self.error_variance < np.inf
        return xp.where(judged, values, 0).sum(-1) / judged.sum(-1)

    @property
    def eimse(self) -> Scalar:
        """The mean squared error (van Beers and Kleijnen, eq. 6)."""
        return self._average(self.errors**2)

    @property
    def max_squared_error(self) -> Scalar:
        """The largest squared error (van Beers and Kleijnen's EMaxIMSE, eq. 8)."""
        return xp.where(self.error_variance < np.inf, self.errors**2, 0).max(-1)

    @property
    def press(self) -> Scalar:
        """PRESS as the survey defines it: the root of the mean squared error, not the sum."""
        return self.eimse**0.5

    def _spread(self) -> Array:
        shifted = self.y - self.y[..., :1]
        return self._average((shifted - self._average(shifted)[..., None]) ** 2)

    @property
    def r_squared(self) -> Scalar:
        """1 − mean squared error / variance of y: 1 is perfect; below 0, the mean does better."""
        spread = self._spread()
        flat = self.eimse <= 1e-24 * self._average(self.y**2)
        explained = 1 - self.eimse / xp.where(spread > 0, spread, 1)
        return xp.where(spread > 0, explained, 1.0 * flat)[()]

    @property
    def score(self) -> Scalar:
        """The mean of −error²/v − ln v, with v the `error_variance`. Higher is better."""
        floor = np.finfo(self.error_variance.dtype).tiny
        logs = xp.log(xp.maximum(self.error_variance, floor))
        return self._average(-(self.standardized_errors**2) - logs)

    def interval(self, level: float = 0.9) -> tuple[PerPoint, PerPoint]:
        """The model's own interval for each `y`, as `(low, high)`."""
        checks.check_level(level)
        df = np.asarray(self.reference.df) if self.student else np.inf
        reach = scipy.special.stdtrit(df, (1 + level) / 2) * self.error_variance**0.5
        return self.mean - reach, self.mean + reach

    def coverage(self, level: float = 0.9) -> Scalar:
        """The share of the points whose `interval` holds `y`."""
        low, high = self.interval(level)
        return self._average((low <= self.y) & (self.y <= high))

    @property
    def critical_values(self) -> np.ndarray:
        """Limits for the standardized errors of `refitted`. All hold with probability 1 − α."""
        return bonferroni(to_numpy(self.refitted)._held_out(), self.alpha)

    @property
    def outliers(self) -> np.ndarray:
        """Which points have a standardized error beyond its critical value."""
        return np.abs(to_numpy(self.refitted).standardized_errors) > self.critical_values

    @property
    def rejected(self) -> np.ndarray | np.bool_:
        """The Bonferroni test: whether any error is larger than the model can account for."""
        return self.outliers.any(-1)

    def _signal(self) -> tuple[Scalar, Scalar]:
        """The variance of y that is not noise, and whether it stands out from the noise."""
        noise, n = self._average(self.noise), np.isfinite(self.error_variance).sum(-1)
        signal = self._spread() - noise
        return signal, signal > 2 * np.sqrt(2 / n) * noise

    @property
    def signal_r_squared(self) -> np.ndarray:
        """R² with the noise taken out of both its parts; plain R² if y varies as noise would."""
        v = to_numpy(self)
        signal, seen = v._signal()
        missed = (v.eimse - v._average(v.noise)).clip(0)
        return np.where(seen, 1 - missed / np.where(seen, signal, 1), v.r_squared)[()]

    def _least_r_squared(self) -> np.ndarray:
        """A lower 90% limit for `signal_r_squared`: what it misses is a ratio of two variances."""
        df = np.maximum(np.isfinite(np.asarray(self.error_variance)).sum(-1) - 1, 1)
        return 1 - (1 - self.signal_r_squared) * scipy.special.fdtri(df, df, LEVEL)

    @property
    def accurate(self) -> np.ndarray | np.bool_:
        """Whether it is shown to predict 70% or more of the variation that is not noise."""
        return self.refitted._least_r_squared() >= USEFUL

    @property
    def bootstrap_coverage(self) -> np.ndarray:
        """The share of the outputs held by 90% intervals that allow for estimated parameters."""
        v = to_numpy(self.refitted)
        if v.evidence is None:
            return np.asarray(v.coverage(LEVEL))[()]
        return np.asarray(v._average(np.abs(v.standardized_errors) <= v.evidence.reach))[()]

    def _too_narrow(self) -> np.ndarray | np.bool_:
        """Whether more outputs are outside their intervals than chance explains."""
        n = np.isfinite(np.asarray(self.refitted.error_variance)).sum(-1)
        held = np.rint(n * self.bootstrap_coverage).astype(int)
        unlikely = scipy.special.bdtr(held, n, LEVEL) < COVERAGE_SHARE * self.alpha
        return unlikely & (self.bootstrap_coverage < LEAST_HELD) & (self.evidence is not None)

    def _serious(self) -> np.ndarray:
        """The outliers that the recommended intervals miss too, and by enough to matter."""
        v, limits = to_numpy(self.refitted), self.critical_values
        if v.evidence is not None and not v.student:
            z = scipy.special.ndtri([self.alpha / (2 * v.y.shape[-1]), (1 - LEVEL) / 2])
            limits = np.maximum(limits, v.evidence.reach * z[0] / z[1])
        excess = np.abs(v.errors) - limits * np.sqrt(v.error_variance)
        return self.outliers & (excess > NEGLIGIBLE * np.sqrt(v._spread())[..., None])

    @property
    def honest(self) -> np.ndarray | np.bool_:
        """Whether its intervals hold as many outputs as they should, and no outlier matters."""
        return ~self._serious().any(-1) & ~self._too_narrow()

    @property
    def possible(self) -> np.ndarray | np.bool_:
        """Whether its predictions within the design keep to the output's bounds."""
        if self.evidence is None:
            return np.ones(np.shape(self.y)[:-1], bool)[()]
        return np.asarray(self.evidence.extreme.possible)[()]

    @property
    def adequate(self) -> np.ndarray | np.bool_:
        """Whether it is `accurate`, `honest` and `possible`."""
        return self.accurate & self.honest & self.possible

    @property
    def verdict(self) -> str:
        """The findings in plain sentences, with a paragraph for each output."""
        return "\n\n".join(wording.verdict(to_numpy(one.refitted)) for one in self)

    def _summary(self) -> str:
        return wording.summary(self)

    def _frame(self, level: float) -> "pd.DataFrame":
        low, high = self.interval(level)
        columns = {"predicted": self.mean, "low": low, "high": high}
        columns |= {"standardized_error": self.standardized_errors, "outlier": self.outliers}
        inputs = to_pandas(self.X, self.names, self.columns)
        runs = checks.beside(inputs, {str(self.output or "y"): self.y}, "output_")
        return checks.beside(runs, columns, "validation_").rename_axis("point")

    def __repr__(self) -> str:
        return f"Validation({self.title} at {np.shape(self.y)[-1]} points)"
