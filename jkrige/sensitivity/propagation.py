"""Risk analysis: the output's distribution when the inputs are uncertain (chapter, section 3)."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np
import scipy

from jkrige._numerics import checks
from jkrige._numerics.arrays import Array, is_traced
from jkrige._numerics.frames import Columns
from jkrige._numerics.precision import boundary
from jkrige._numerics.pytree import pytree, static
from jkrige.metamodel import Metamodel, Process, is_process, members
from jkrige.metamodel.matching import Matched
from jkrige.resampling.members import PerOutput, batched, titled
from jkrige.sensitivity import anova, expansion, subject, tails
from jkrige.sensitivity.subject import SCRAMBLES
from jkrige.space import Space, SpaceLike, region
from jkrige.typing import Key, Numbers

if TYPE_CHECKING:
    import pandas as pd

TINY = 1e-150  # A floor for divisors and shape parameters, whose square is still a float.
_MOST_DRAWS = 5e6  # Calling a space's constraints this often takes about a minute.


class Estimate(NamedTuple):
    """A value and its confidence interval."""

    value: Annotated[Array, "..."]
    low: Annotated[Array, "..."]
    high: Annotated[Array, "..."]

    def __str__(self) -> str:
        rows = zip(*map(np.ravel, self), strict=True)
        return "\n".join(f"{value:.5g} [{low:.5g}, {high:.5g}]" for value, low, high in rows)


@pytree
class Risk(PerOutput):
    """A sample of the output. With several outputs, `r[i]` is that of one.

    Every statistic is an `Estimate`. Its interval covers the sampling error and, for a metamodel
    with bootstrap refits, the metamodel's own error.

    Attributes:
        X: The sampled inputs, `(N, k)`. A level is its position in `levels`.
        values: The output at each, `(N,)`.
        samples: The same for each plausible response, `(B, N)`, or None.
    """

    X: Annotated[Array, "m k"]
    values: Annotated[Array, "m"]
    samples: Annotated[Array, "B m"] | None
    metamodel: bool = static()
    names: tuple[str, ...] = static()
    output: str | tuple[str, ...] | None = static(default=None)
    columns: Columns | None = static(default=None)

    def statistic(self, function: Callable[[np.ndarray], Numbers], level: float = 0.9) -> Estimate:
        """Any statistic: a function from a flat array of outputs to a number or an array."""
        checks.check_level(level)
        if self.several:
            each = [one.statistic(function, level) for one in self]
            return Estimate(*map(np.array, zip(*each, strict=True)))
        values = np.asarray(self.values)
        value = np.asarray(function(values), float)[()]
        parts = np.array([function(part) for part in np.split(values, SCRAMBLES)])
        spread = np.std(parts, 0, ddof=1)
        below = above = (
            scipy.special.stdtrit(SCRAMBLES - 1, (1 + level) / 2) * spread / SCRAMBLES**0.5
        )
        # Most samples fall short of a long tail in all scrambles alike. What lies beyond the
        # outermost points may add as much again as they do.
        least, most = np.sort(values)[[SCRAMBLES, -1 - SCRAMBLES]]
        for capped in values.clip(min=least), values.clip(max=most):
            added = value - np.asarray(function(capped), float)
            below, above = np.hypot(below, np.fmin(added, 0)), np.hypot(above, np.fmax(added, 0))
        if self.samples is not None:
            replicates = np.array([function(sample) for sample in np.asarray(self.samples)], float)
            levels = [(1 - level) / 2, 0.5, (1 + level) / 2]
            low, middle, high = np.quantile(replicates, levels, 0, method="weibull")
            # The replicates lean outwards, since their errors add to the spread. The predictor's
            # own errors may have done the same, so the interval allows for that lean either way.
            lean = abs(middle - value)
            below, above = (
                np.hypot(below, middle - low + lean),
                np.hypot(above, high - middle + lean),
            )
        return Estimate(value, value - below, value + above)

    def mean(self, level: float = 0.9) -> Estimate:
        """The output's mean."""
        return self.statistic(np.mean, level)

    def std(self, level: float = 0.9) -> Estimate:
        """Its standard deviation."""
        return self.statistic(np.std, level)

    def quantile(self, probability: Numbers, level: float = 0.9) -> Estimate:
        """The output that is not exceeded with this probability, or with each of several."""
        probability = checks.as_numbers(probability, "probability")
        for p in probability.ravel().tolist():
            checks.check_level(p, "probability")
        if min(probability.min(), 1 - probability.max()) * self.values.shape[-1] < 2 * SCRAMBLES:
            checks.warn(
                f"{self.values.shape[-1]:,} points say little about so extreme a quantile, and "
                "its interval is too narrow. Ask jk.sensitivity.risk for more points."
            )
        return self.statistic(lambda y: np.quantile(y, probability), level)

    def exceedance(self, threshold: Numbers, level: float = 0.9) -> Estimate:
        """The probability that the output is above a threshold, or above each of several."""
        threshold = checks.as_numbers(threshold, "threshold")
        value, low, high = self.statistic(
            lambda y: 1 - np.searchsorted(np.sort(y), threshold, "right") / len(y), level
        )
        # An event that the sample never met may still have this probability.
        unseen = -np.log((1 - level) / 2) / self.values.shape[-1]
        low, high = np.minimum(low, 1 - unseen), np.maximum(high, unseen)
        return Estimate(value, low.clip(0, 1), high.clip(0, 1))

    def _table(self, level: float) -> dict[str, Estimate]:
        table = {"mean": self.mean(level), "standard deviation": self.std(level)}
        ends = self.statistic(lambda y: np.quantile(y, [0.05, 0.25, 0.5, 0.75, 0.95]), level)
        for percent, *row in zip((5, 25, 50, 75, 95), *ends, strict=True):
            table[f"{percent}% quantile"] = Estimate(*row)
        return table

    def _frame(self, level: float) -> "pd.DataFrame":
        import pandas as pd

        table = self._table(level)
        return pd.DataFrame(list(table.values()), pd.Index(list(table), name="statistic"))

    def _summary(self) -> str:
        covers = "the sampling error"
        if self.metamodel:
            covers += " alone" if self.samples is None else " and the metamodel's"
        title = f"Distribution of {self.output or 'y'}; 90% intervals for {covers}"
        return "\n".join([title, *(f"{name:20}{row}" for name, row in self._table(0.9).items())])

    def __repr__(self) -> str:
        return f"Risk({np.shape(self.values)[-1]} points in {', '.join(self.names)})"


def risk(
    model_or_function: subject.Subject,
    space: SpaceLike | None = None,
    *,
    bootstrap: int = 200,
    key: Key = 0,
    points: int = 2**14,
    with_noise: bool = False,
) -> Risk:
    """Push the inputs' distributions through a metamodel or a function, by quasi-Monte Carlo.

    Args:
        model_or_function: As in `jk.sobol`.
        space: As in `jk.sobol`, but it may be a mixture or have constraints. The inputs then
            follow their distributions given that they keep those.
        bootstrap: The number of refits of a metamodel. With 0, intervals leave out its own error.
        key: For the bootstrap and the quasi-random points.
        points: Sampled input combinations; at least 100 / p for a tail probability p.
        with_noise: For a Kriging model of a random simulation: add noise with the model's
            `noise_variance`, to get the distribution of one run, not of the mean response. A run
            is taken to be normal, or gamma under the log link, or beta under the logit.

    Example:
        >>> r = risk(lambda X: X.sum(1), [(0, 1), (0, 1)])
        >>> round(float(r.exceedance(1.5).value), 3)
        0.125
    """
    target, matched = subject.resolve(model_or_function, space)
    if is_traced(target, key):
        raise TypeError("risk runs on the host. Under jit, use model.mean on your own sample.")
    count, size = subject.per_scramble(points), expansion.check_size(bootstrap, target)
    if with_noise and not is_process(target):
        raise ValueError("with_noise=True needs a Kriging model, which has a noise_variance.")
    generator = checks.as_generator(key)
    X, uniforms = _sample(matched, count, generator)
    if not callable(target):
        checks.check_memory(
            32.0 * size * len(X),
            f"{size} responses at {len(X):,} points",
            "Lower bootstrap or points.",
        )
        return _of_metamodel(target, matched, X, uniforms if with_noise else None, size, generator)
    values = subject.vectorized(target)(X)
    tails.check_sample(values)
    names, columns = matched.box.names, matched.box._columns
    if len(values) > 1:
        X = np.broadcast_to(X, (len(values), *X.shape))
        return batched(Risk(X, values, None, False, names, columns=columns), len(values))
    return Risk(X, values[0], None, False, names, columns=columns)


def _sample(
    space: Matched, count: int, generator: np.random.Generator
) -> tuple[Annotated[np.ndarray, "m k"], Annotated[np.ndarray, "m"]]:
    """`count` points from each scramble in turn, and for each a uniform number for its noise."""
    given = space.given
    if given._constraints:
        X = np.vstack([_allowed_points(given, count, generator) for _ in range(SCRAMBLES)])
        strata = [generator.permutation(count) + generator.random(count) for _ in range(SCRAMBLES)]
        return space.to_model(X), np.concatenate(strata) / count
    U = np.vstack([anova.unit_points(given.k + 1, count, generator) for _ in range(SCRAMBLES)])
    if given._simplex:
        return space.to_model(given.from_unit(U[:, :-1])), U[:, -1]
    return space.box.from_unit(U[:, :-1]), U[:, -1]


def _allowed_points(space: Space, count: int, generator: np.random.Generator) -> np.ndarray:
    """The first points of a freshly scrambled Sobol' sequence that keep the constraints."""
    from scipy.stats import qmc

    engine = qmc.Sobol(space.k, rng=generator)
    return region.rejection(
        space, count, lambda size: engine.random(size) + anova.HALF_CELL, _MOST_DRAWS / SCRAMBLES
    )


def _runs(model: Process, X: np.ndarray, u: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From mean responses at X, which are near the model's, to the quantiles u of one run."""
    mean, variance = np.asarray(model.mean(X)), np.asarray(model.noise_variance(X))
    if model.link == "identity" or not variance.any():
        return lambda means: means + scipy.special.ndtri(u) * np.sqrt(variance)
    if model.link == "log":
        shape = np.clip((mean / np.sqrt(variance).clip(TINY)) ** 2, TINY, 1e12)
        factor = scipy.special.gammaincinv(shape, u) / shape
        return lambda means: means * factor
    size = mean * (1 - mean) / variance.clip(TINY) - 1
    if np.median(size) < 1e-3:  # The greatest variance that a share can have: it is 0 or 1.
        return lambda means: 1.0 * (u > 1 - means)
    a, b = (np.clip(share * size.clip(1e-3), TINY, 1e12) for share in (mean, 1 - mean))
    noise = scipy.special.betaincinv(a, b, u) - mean
    return lambda means: np.clip(means + noise, 0, 1)


@boundary
def _of_metamodel(
    model: Metamodel,
    space: Matched,
    X: np.ndarray,
    uniforms: np.ndarray | None,
    size: int,
    generator: np.random.Generator,
) -> Risk:
    results = []
    for one in members(model):
        finish = _runs(one, X, uniforms) if uniforms is not None and is_process(one) else np.asarray
        samples = None
        if size:
            draws = expansion.draw(one, space, size, generator)
            tails.check_runs(one, X)
            # Only the remainder's spread matters to a distribution, not its pattern.
            z = generator.standard_normal((len(draws.remainder), len(X)))
            samples = finish(draws.smooth(X, np.sqrt(draws.remainder)[:, None] * z))
            samples = samples[np.arange(size) % len(samples)]
        values = finish(np.asarray(one.mean(X)))
        results.append(Risk(X, values, samples, True, space.box.names, columns=space.box._columns))
    return titled(model, results)
