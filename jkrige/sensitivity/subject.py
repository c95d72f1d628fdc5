"""What is analysed: a metamodel, a study or a function, and the distribution of its inputs."""

from collections.abc import Callable, Sequence
from typing import Annotated, Protocol, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from jkrige._numerics import checks
from jkrige._numerics.arrays import Array, Tree, is_traced
from jkrige._numerics.frames import Levels
from jkrige.metamodel import Metamodel, is_metamodel, members
from jkrige.metamodel.matching import Matched, SomeLevels, codings_of, is_restricted
from jkrige.problems import Simulator
from jkrige.sensitivity import dependence
from jkrige.space import Categorical, Input, Space, SpaceLike, Uniform, as_space

SCRAMBLES = 8
"""Independent quasi-random samples, whose spread gives the standard error."""

_PROBES = 256  # Points that show how far a region with constraints reaches.


class StudyLike(Protocol):
    """A `jk.Study`, which belongs to a layer above this one."""

    @property
    def model(self) -> Metamodel: ...

    @property
    def space(self) -> Space: ...


Function: TypeAlias = Callable[[np.ndarray], ArrayLike]
Subject: TypeAlias = Metamodel | StudyLike | Function


def _is_study(value: object) -> TypeGuard[StudyLike]:
    return checks.is_study(value)


def model_of(subject: object) -> Metamodel:
    """The metamodel itself, or that of a study."""
    model = subject.model if _is_study(subject) else subject
    if not is_metamodel(model):
        raise checks.not_a_model(model)
    return model


def resolve(
    subject: object, space: SpaceLike | None, warn: bool = True
) -> tuple[Metamodel | Function, Matched]:
    """A metamodel or function, and the space matched to its columns."""
    if _is_study(subject):
        space = subject.space if space is None else space
        subject = subject.model
    if is_metamodel(subject):
        first = members(subject)[0]
        matched = _default_space(first) if space is None else _match(first, as_space(space))
        if warn:
            _check_reach(first.data.X, matched)
        return subject, matched
    if isinstance(subject, Simulator):
        raise TypeError("A random simulator needs a seed. Fit a model to it, or pass its `mean`.")
    if not callable(subject):
        raise TypeError(
            f"Expected a fitted metamodel, a study or a function, not {type(subject).__name__}."
        )
    if space is None and hasattr(subject, "space") and hasattr(subject, "names"):
        space = dict(zip(subject.names, subject.space, strict=True))
    if space is None:
        raise TypeError("A function needs a space: a list of (low, high) pairs, or a jk.Space.")
    return subject, Matched.itself(as_space(space))


def _default_space(model: Metamodel) -> Matched:
    """Uniform over the design's ranges, and over the levels that it has."""
    data = model.data
    if is_traced(data.X):
        raise TypeError("Under jit or vmap the design's range is unknown: give a space.")
    low, high = np.min(data.X, 0), np.max(data.X, 0)
    # The model ignores a constant input, so any range gives it indices of zero.
    high = np.where(high > low, high, low + np.maximum(abs(low), 1))
    inputs: list[Input] = list(map(Uniform, low, high, model._logged or [False] * len(low)))
    for j, coding in enumerate(codings_of(data.columns, len(low))):
        if isinstance(coding, Levels):
            inputs[j] = SomeLevels(coding, np.asarray(data.X[:, j]))
    return Matched.itself(Space(dict(zip(data.labels, inputs, strict=True))))


def _match(model: Metamodel, space: Space) -> Matched:
    data = model.data
    if space.k != len(data.labels):
        raise ValueError(f"The space has {space.k} inputs, but the model has {len(data.labels)}.")
    if not (data.names and space.named):
        return Matched.of(space, data, range(space.k))
    if set(space.names) != set(data.names):
        raise ValueError(f"The space's inputs are {space.names}, but the model's {data.names}.")
    return Matched.of(space, data, [space.names.index(name) for name in data.names])


def check_levels(X: Array, space: Space) -> None:
    """Warn of a space's levels that the design X lacks."""
    for name, each, x in zip(space.names, space, np.asarray(X).T, strict=True):
        if not isinstance(each, Categorical):
            continue
        if untried := [each.levels[int(i)] for i in np.setdiff1d(each._values(), x)]:
            checks.warn(
                f"Input {name!r} was never simulated at {untried}, so the results there rest on "
                "its other levels. Simulate there too, or narrow the space."
            )


def _check_reach(X: Array, matched: Matched) -> None:
    """Warn if the inputs often lie far outside the region that was simulated."""
    if is_traced(X):
        return
    space, sample = matched.box, None
    check_levels(X, space)
    if is_restricted(matched.given):  # An input's own distribution then tells little.
        sample = matched.cover(_PROBES, np.random.default_rng(0))
    else:
        dependence.check_design(np.asarray(X), space.names)
    for j, (name, each) in enumerate(zip(space.names, space, strict=True)):
        low, high = X[:, j].min(), X[:, j].max()
        if isinstance(each, Categorical):
            continue
        slack = (high - low) / 4
        if not slack or (low - slack <= each.low and each.high <= high + slack):
            continue
        tails = np.array([0.05, 0.95])
        least, most = each.quantile(tails) if sample is None else np.quantile(sample[:, j], tails)
        if max(low - least, most - high) > slack:
            checks.warn(
                f"Input {name!r} often lies far outside the simulated range, {low:g} to {high:g}, "
                "so the results rest on extrapolation. Simulate there too, or narrow the space."
            )


def position(which: int | str, names: Sequence[str]) -> int:
    """The column of an input that is given by name or by position."""
    if which in names:
        return names.index(which)
    if isinstance(which, int | np.integer) and 0 <= which < len(names):
        return int(which)
    raise ValueError(f"An input is one of {tuple(names)} or its position, not {which!r}.")


def per_scramble(points: int) -> int:
    """The size of each quasi-random sample: a power of two, for `points` or more in all."""
    points = checks.as_count(points, "points", 32 * SCRAMBLES)
    return 1 << (-(-points // SCRAMBLES) - 1).bit_length()


def vectorized(function: Function) -> Callable[[np.ndarray], Array]:
    """A user's function, checked, with its outputs as `(v, N)`."""

    def call(X: np.ndarray) -> Annotated[Array, "v m"]:
        y: Tree = function(X.copy())
        if not is_traced(y):
            y = checks.as_numbers(y, "The function's output", finite=False)
        if y.ndim not in (1, 2) or len(y) != len(X):
            raise ValueError(
                f"The function must turn {X.shape} points into {len(X)} outputs, but gave shape "
                f"{y.shape}. For one written for a single point, pass "
                "lambda X: np.apply_along_axis(f, 1, X)."
            )
        y = y.reshape(len(X), -1)
        if not is_traced(y) and (bad := ~np.isfinite(y).all(1)).any():
            raise ValueError(f"The function gave NaN or infinity at x = {X[bad][0].tolist()}.")
        return y.T

    return call
