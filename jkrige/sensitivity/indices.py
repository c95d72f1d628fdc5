"""Sobol's variance-based sensitivity indices."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import jax
import numpy as np
import scipy

from jkrige._numerics import checks, threads
from jkrige._numerics.arrays import Array, Scalar, is_traced, select, stack, to_numpy, xp
from jkrige._numerics.frames import Columns, Label
from jkrige._numerics.precision import boundary
from jkrige._numerics.pytree import pytree, replace, static
from jkrige.data.links import IDENTITY
from jkrige.kriging import reach
from jkrige.metamodel import Metamodel, members
from jkrige.metamodel.expansion import Expansion
from jkrige.metamodel.matching import Matched, codings_of, is_restricted, label_of, restriction
from jkrige.resampling.members import PerOutput, batched, titled
from jkrige.sensitivity import anova, expansion, subject, tails
from jkrige.sensitivity.anova import Anova
from jkrige.sensitivity.subject import SCRAMBLES
from jkrige.space import Space, SpaceLike
from jkrige.typing import Key

if TYPE_CHECKING:
    import pandas as pd

# The standard deviation of the interaction that a predictor has by mistake, over that which the
# bootstrap's samples add to it. It was chosen on Ishigami's function.
_MISPLACED = 0.6


class Indices(NamedTuple):
    """One number for each index and each point of the main effects, such as its lower limit."""

    first_order: Annotated[Array, "k"]
    total: Annotated[Array, "k"]
    second_order: Annotated[Array, "k k"]
    main_effects: Annotated[Array, "k 32"]


@pytree
class Sobol(PerOutput):
    """Sobol indices. With several outputs every array has a leading axis, and `s[i]` is one's.

    Attributes:
        first_order: `(k,)`: the share of the variance that each input causes alone.
        total: `(k,)`: its share with all its interactions.
        second_order: `(k, k)`: the share of each pair's interaction; symmetric, diagonal zero.
        main_effects: `(k, 32)`: the output's mean, given that input j is `grid[j]`.
        grid: `(k, 32)`: equally spaced quantiles of each input; a level is its position in
            `levels`. An input with over 32 levels makes it longer, so that it has them all.
        mean: The output's mean over the space.
        variance: Its variance, which the indices are shares of.
        standard_error: The `Indices` of the quasi-Monte Carlo error; zeros for integrals.
        samples: The `Indices` of each bootstrap replicate, or None.
        names: The inputs' names.
        method: "integral" or "qmc".
    """

    first_order: Annotated[Array, "k"]
    total: Annotated[Array, "k"]
    second_order: Annotated[Array, "k k"]
    main_effects: Annotated[Array, "k 32"]
    grid: Annotated[Array, "k 32"]
    mean: Scalar
    variance: Scalar
    standard_error: Indices
    samples: Indices | None
    names: tuple[str, ...] = static()
    method: str = static()
    metamodel: bool = static()
    output: str | tuple[str, ...] | None = static(default=None)
    columns: Columns | None = static(default=None)

    def main_effect(self, input: int | str) -> dict[Label, float]:
        """The output's mean given each level of an input, or each of its values in `grid`.

        Args:
            input: Its name or position.
        """
        if self.several:
            raise ValueError("The result has several outputs. Take one of them, result[i].")
        j = subject.position(input, self.names)
        values, groups = np.unique(np.asarray(self.grid)[j], return_inverse=True)
        means = np.bincount(groups, np.asarray(self.main_effects)[j]) / np.bincount(groups)
        coding = codings_of(self.columns, len(self.names))[j]
        return {label_of(x, coding): float(mean) for x, mean in zip(values, means, strict=True)}

    @property
    def has_intervals(self) -> bool:
        """False for a metamodel that was analysed without a bootstrap."""
        return self.samples is not None or not self.metamodel

    def interval(self, level: float = 0.9) -> tuple[Indices, Indices]:
        """Limits as `(low, high)`, so that `low.total` bounds the total indices from below.

        For a function they cover the quasi-Monte Carlo error. For a metamodel they cover its own
        error too, and reach as far on both sides as this share of the bootstrap samples do on
        either. The samples lean one way, because the model takes what it has missed for an
        interaction; in a simulation it is as likely to be a main effect. The predictor has made
        that mistake too, so the limits of a total index reach further by a part of this lean.
        """
        checks.check_level(level)
        if not self.has_intervals:
            raise ValueError(
                "Intervals for a metamodel need refits: call jk.sobol(..., bootstrap=200)."
            )
        s = to_numpy(self)
        low, high = [], []
        for name in Indices._fields:
            value = getattr(s, name)
            if s.samples is None:
                t = scipy.special.stdtrit(SCRAMBLES - 1, (1 + level) / 2)
                reach = t * getattr(s.standard_error, name)
            else:
                axis = np.ndim(s.mean)
                gaps = abs(getattr(s.samples, name) - np.expand_dims(value, axis))
                reach = np.quantile(gaps, level, axis, method="weibull")
                if name == "total":
                    interactions = np.median(s.samples.total - s.samples.first_order, axis)
                    lean = np.maximum(interactions - (s.total - s.first_order), 0)
                    reach = np.hypot(
                        reach, scipy.special.ndtri((1 + level) / 2) * _MISPLACED * lean
                    )
            limits = (-np.inf, np.inf) if name == "main_effects" else (0, 1)
            low.append((value - reach).clip(*limits))
            high.append((value + reach).clip(*limits))
        return Indices(*low), Indices(*high)

    def _table(self, level: float) -> dict[str, np.ndarray]:
        table = {}
        for name in ("first_order", "total"):
            table[name] = np.ravel(getattr(self, name))
            if self.has_intervals:
                for side, end in zip(("low", "high"), self.interval(level), strict=True):
                    table[f"{name}_{side}"] = np.ravel(getattr(end, name))
        return table

    def _frame(self, level: float) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._table(level), index=pd.Index(self.names, name="input"))

    def _summary(self) -> str:
        how = "integrals"
        if self.method == "qmc":
            error = max(np.max(self.standard_error.first_order), np.max(self.standard_error.total))
            how = f"quasi-Monte Carlo to ±{error:.1g}"
        width, cell = max(map(len, self.names)), 24 if self.has_intervals else 13
        titles = [f"{t}, 90%" if self.has_intervals else t for t in ("first order", "total")]
        lines = [
            f"Sobol indices of {self.output or 'y'} (mean {self.mean:.5g}, "
            f"standard deviation {self.variance**0.5:.4g}), by {how}",
            " " * width + "".join(title.rjust(cell) for title in titles),
        ]
        pattern = "{:.3f} [{:.3f}, {:.3f}]" if self.has_intervals else "{:.3f}"
        for name, *row in zip(self.names, *self._table(0.9).values(), strict=True):
            cells = [pattern.format(*half).rjust(cell) for half in np.reshape(row, (2, -1))]
            lines.append(name.ljust(width) + "".join(cells))
        pairs = sorted(
            ((float(share), i, j) for (i, j), share in np.ndenumerate(self.second_order) if i < j),
            reverse=True,
        )
        if big := [f"{self.names[i]}*{self.names[j]} {s:.3f}" for s, i, j in pairs[:3] if s > 5e-3]:
            lines.append(f"Largest interactions: {', '.join(big)}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"Sobol(first_order={self.first_order}, total={self.total}, names={self.names})"


def sobol(
    model_or_function: subject.Subject,
    space: SpaceLike | None = None,
    *,
    bootstrap: int = 0,
    key: Key = 0,
    method: Literal["auto", "integral", "qmc"] = "auto",
    points: int = 2**14,
) -> Sobol:
    """Split the output's variance among independent inputs (chapter, eq. 18).

    The first-order index of input j is Var E(y | xⱼ) / Var y, and its total index is
    E Var(y | all other inputs) / Var y. For a random simulation, y is the mean response.
    There is a warning if a metamodel's design has dependent inputs, or if the output's tail is
    too heavy for the intervals.

    Args:
        model_or_function: A Kriging or regression model, a study, or a function from `(N, k)`
            points to `(N,)` or `(N, v)` outputs.
        space: The inputs' distributions. By default a study's or test problem's own space, or
            uniform over the ranges and levels of the model's design. Levels are matched to the
            model's by label. Constraints and mixtures make inputs dependent, and are refused.
        bootstrap: The number of refits for `interval`, which then covers the metamodel's own error.
            A function needs none.
        key: For the bootstrap and the quasi-random points.
        method: "integral" needs a product kernel, a polynomial trend and no link, and has no
            sampling error. "qmc" serves anything. "auto" integrates where it can.
        points: For "qmc": the function is evaluated 2k + 2 times this often.

    Example:
        >>> s = sobol(lambda X: X[:, 0] + 2 * X[:, 1], [(0, 1), (0, 1)])
        >>> s.first_order.round(2).tolist()
        [0.2, 0.8]
    """
    checks.check_choice(method, ("auto", "integral", "qmc"), "method")
    target, matched = subject.resolve(model_or_function, space)
    if is_restricted(matched.given):
        raise ValueError(
            f"Sobol indices need independent inputs, and this space {restriction(matched.given)}. "
            "Pass a space= without that, or write the inputs as independent ones, such as s and "
            "S − s. jk.sensitivity.risk takes this space as it is."
        )
    space = matched.box
    count = max(subject.per_scramble(points), anova.bins(space))
    size = expansion.check_size(bootstrap, target)
    if is_traced(key):
        raise TypeError("sobol draws its points on the host, so key cannot be traced.")
    if not callable(target):
        result = _of_metamodel(target, space, size, key, method, count)
    elif method == "integral":
        raise ValueError('method="integral" needs a metamodel. A function takes method="qmc".')
    else:
        # The user's function runs outside our precision scope.
        result = _of_function(_sampled(target, space, count, checks.as_generator(key)), space)
    if not is_traced(result) and not np.all(np.asarray(result.variance) > 0):
        checks.warn("The output does not vary over the space, so all its indices are set to 0.")
    return result


def _replicates(
    function: Callable[[np.ndarray], Array],
    space: Space,
    count: int,
    generator: np.random.Generator,
) -> Anova:
    """The ANOVA on each scramble, with leading axes `(SCRAMBLES, v)`."""
    samples = (anova.unit_points(2 * space.k, count, generator) for _ in range(SCRAMBLES))
    return stack([anova.estimate(function, space, U) for U in samples])


def _sampled(
    function: subject.Function, space: Space, count: int, generator: np.random.Generator
) -> Anova:
    """`_replicates` of a user's function, whose tails are checked on the way."""
    outputs = []

    def recorded(X: np.ndarray) -> Array:
        values = subject.vectorized(function)(X)
        outputs.append(values[:, :count].copy())
        return values

    replicates = _replicates(recorded, space, count, generator)
    tails.check_sample(xp.hstack(outputs))
    return replicates


def _shares(parts: Anova) -> Indices:
    whole = xp.where(parts.variance > 0, parts.variance, np.inf)[..., None]
    return Indices(
        parts.first_order / whole,
        parts.total / whole,
        parts.second_order / whole[..., None],
        parts.main_effects,
    )


def _result(replicates: Anova, space: Space, metamodel: bool) -> Sobol:
    """From one exact ANOVA, or several estimates of it, on a leading axis."""
    count = len(replicates.mean)
    parts = jax.tree.map(lambda a: a.mean(0), replicates)
    *shares, effects = _shares(parts)
    # A share is a ratio of averages, in which each scramble counts as much as its variance.
    weights = replicates.variance / xp.where(parts.variance > 0, parts.variance, 1)[None]
    *each, curves = _shares(replicates)
    residuals = [
        (a - b[None]) * xp.expand_dims(weights, tuple(range(weights.ndim, a.ndim)))
        for a, b in zip(each, shares, strict=True)
    ]
    error = Indices._make(a.std(0) / max(count - 1, 1) ** 0.5 for a in (*residuals, curves))
    first, total, second = (xp.clip(share, 0, 1) for share in shares)
    grid = np.broadcast_to(anova.effect_grid(space), effects.shape).copy()
    method = "qmc" if count > 1 else "integral"
    return Sobol(
        first,
        total,
        second,
        effects,
        grid,
        parts.mean,
        parts.variance,
        error,
        None,
        space.names,
        method,
        metamodel,
        columns=space._columns,
    )


@boundary
def _of_function(replicates: Anova, space: Space) -> Sobol:
    if (count := replicates.mean.shape[1]) > 1:
        return batched(_result(replicates, space, metamodel=False), count)
    return _result(jax.tree.map(lambda a: a[:, 0], replicates), space, metamodel=False)


@boundary
def _of_metamodel(
    model: Metamodel, space: Space, size: int, key: Key, method: str, count: int
) -> Sobol:
    models = members(model)
    predictors = [one._expansion() for one in models]
    exact = method != "qmc" and all(predictor.separable for predictor in predictors)
    if exact and not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        exact = False  # Traced in float32, where the integrals would cancel to nothing.
    links = [predictor.link.code for predictor in predictors]
    exact = exact and not any(not is_traced(code) and code != IDENTITY for code in links)
    if method == "integral" and not exact:
        _no_integrals(predictors[0])
    results = []
    for one, predictor in zip(models, predictors, strict=True):
        # Under a transform it is not known whether a fit chose a link, so both ways are taken.
        unknown = exact and is_traced(predictor.link)
        if size or unknown or not exact:
            generator = checks.as_generator(key)
        if unknown or not exact:
            with reach.quiet():
                parts = _replicates(subject.vectorized(one.mean), space, count, generator)
            parts = sampled = jax.tree.map(lambda a: a[:, 0], parts)
        if exact:
            with threads.one_blas_thread():
                parts = expansion.integrate(predictor, space)
        result = _result(parts, space, metamodel=True)
        if unknown:
            other = replace(_result(sampled, space, metamodel=True), method=result.method)
            result = select(predictor.link.code == IDENTITY, result, other)
        if size:
            result = replace(result, samples=_samples(one, space, parts, size, generator))
        results.append(result)
    return titled(model, results)


def _no_integrals(predictor: Expansion) -> None:
    """Refuse method="integral", or warn if it is only the data's choice that rules it out."""
    needs = 'method="integral" needs a product kernel, a polynomial trend, no link and float64.'
    remedy = 'Fit with kernel="gaussian" or "matern52" and link="identity", or use method="qmc".'
    if not predictor.chosen:
        raise ValueError(f"{needs} {remedy}")
    checks.warn(f"{needs} The data chose another model, so these indices are sampled. {remedy}")


def _samples(
    model: Metamodel, space: Space, replicates: Anova, size: int, generator: np.random.Generator
) -> Indices:
    """The indices of responses that are plausible given the runs."""
    draws = expansion.draw(model, Matched.itself(space), size, generator)
    tails.check_runs(model, space.from_unit(anova.unit_points(space.k, 4096, generator)))
    if len(replicates.mean) == 1:
        parts = expansion.integrate(draws.smooth, space)
    else:
        # On shared points, most of the sampling error cancels between a draw and the predictor.
        U = anova.unit_points(2 * space.k, 2048, generator)
        near = anova.estimate(draws.smooth, space, U)
        with reach.quiet():
            centre = anova.estimate(subject.vectorized(model.mean), space, U)
        mixing = generator.standard_normal((len(near.mean), SCRAMBLES))
        mixing = 1 / SCRAMBLES + (mixing - mixing.mean(1, keepdims=True)) / (SCRAMBLES - 1)
        parts = jax.tree.map(
            lambda a, b, c: a - b + np.tensordot(mixing, c, 1), near, centre, replicates
        )
    # What the draws leave out has many small parts, so it adds about its expected variances.
    points = anova.pick_and_freeze(space, anova.unit_points(2 * space.k, 64, generator))
    rest = anova.variances(draws.remainder_moments(points))
    parts = Anova._make(map(np.add, parts, (0, *rest, 0)))
    if not np.ptp(model.data.y) and not np.any(model.data.variance):
        parts = parts._replace(variance=0 * parts.variance)  # The draws are rounding errors.
    # Failed refits have been reported; repeating others keeps one shape for all outputs.
    return jax.tree.map(lambda a: a[np.arange(size) % len(a)], _shares(parts))
