"""IMSE-, G- and D-optimal designs, for a Kriging model or a polynomial.

Both are one Gaussian model: a trend with a vague prior, plus a process, plus noise. Kriging has a
constant trend, and a polynomial has no process. So one search, by coordinate exchange, serves both.
"""

import dataclasses
from typing import Literal, get_args

import numpy as np
import scipy

from jkrige import trends
from jkrige._numerics import checks, threads
from jkrige._numerics.arrays import Array
from jkrige._numerics.compiler import jit
from jkrige._numerics.precision import computing_in
from jkrige.designs import filling
from jkrige.kernels import Kernel
from jkrige.kernels.named import as_kernel
from jkrige.space import Space, SpaceLike, as_space, region
from jkrige.typing import Floats, Key, Numbers

_KernelName = Literal["matern52", "matern32", "gaussian", "exponential"]
# The criteria are power means of the variances at the nodes, and D's is the determinant. A maximum
# gives a search no slope to follow, so G approaches it through rising powers.
_POWERS: dict[str, tuple[float | None, ...]] = {"imse": (1,), "g": (8, 64, np.inf), "d": (None,)}
_NODES = 1024
_VAGUE = 1e4  # The prior variance of the trend's coefficients, relative to the process or noise.
_JITTER = 1e-8  # The least noise, which must exceed the rounding errors of `_VAGUE`.
# In a move, one input goes to a fixed level, to one of some random ones, or a step up or down.
_LEVELS, _RANDOM_LEVELS, _STEPS = (0, 0.5, 1), 4, np.array([0.003, 0.01, 0.03, 0.1])
_JUMPS = 16  # Further moves, of the whole point.
_SETTLED, _MOST_SWEEPS = 1e-3, 20  # The search ends once a sweep gains less than this share.


@jit
def _correlations(kernel: Kernel, A: Array, B: Array) -> Array:
    return kernel.matrix(A, B)


@dataclasses.dataclass(frozen=True)
class _Model:
    """What a design is meant for. Z stands for points in the space's `_coordinates`."""

    terms: trends.Terms
    kernel: Kernel | None
    noise: float

    def basis(self, Z: Floats) -> Floats:
        return np.asarray(trends.evaluate(self.terms, 2 * Z - 1))

    def covariance(self, A: Floats, B: Floats) -> Floats:
        trend = _VAGUE * self.basis(A) @ self.basis(B).T
        if self.kernel is None:
            return trend
        with computing_in("float64"):
            return trend + np.asarray(_correlations(self.kernel, A, B))

    def losses(self, others: Floats, moves: Floats, nodes: Floats, power: float | None) -> Floats:
        """The criterion's logarithm, for the design of the `others` and each one of the `moves`."""
        n, m = len(others), len(moves)
        Z = np.vstack([others, moves, nodes])
        K = self.covariance(Z[: n + m], Z)
        L = np.linalg.cholesky(K[:n, :n] + self.noise * np.eye(n))
        V = scipy.linalg.solve_triangular(L, K[:n, n:], lower=True, check_finite=False)
        prior = _VAGUE * np.sum(self.basis(Z[n:]) ** 2, axis=1) + (self.kernel is not None)
        variance = np.maximum(prior - np.sum(V**2, axis=0), 0)
        of_run = variance[:m] + self.noise
        if power is None:
            return -(2 * np.log(L.diagonal()).sum() + np.log(of_run)) / (n + 1)
        shared = K[n:, n + m :] - V[:, :m].T @ V[:, m:]
        left = np.maximum(variance[m:] - shared**2 / of_run[:, None], _JITTER**2)
        largest = left.max(axis=1)
        if power == np.inf:
            return np.log(largest)
        return np.log(largest) + np.log(np.mean((left / largest[:, None]) ** power, axis=1)) / power


def optimal(
    space: SpaceLike,
    n: int,
    criterion: Literal["imse", "g", "d"] = "imse",
    *,
    key: Key,
    order: int | None = None,
    kernel: _KernelName | None = None,
    lengthscale: Numbers | None = None,
    noise: float | None = None,
    best_of: int = 4,
) -> Floats:
    """The `n` points that are best for a stated metamodel, as far as a local search can tell.

    The metamodel is ordinary Kriging, or with `order` a polynomial. A row may be repeated where a
    replication is worth more than a new point.

    Args:
        space: A `Space`, or a list of `(low, high)` pairs.
        n: The number of runs.
        criterion: "imse" lowers the predictor's mean squared error on average over the space's
            distributions, and "g" where it is largest. "d" raises the determinant of a polynomial's
            information matrix; for Kriging it gives the design of maximum entropy.
        key: An int or a JAX key.
        order: 1 or 2, for a polynomial with constant noise in place of Kriging.
        kernel: "matern52" (the default), "matern32", "gaussian" or "exponential".
        lengthscale: One number or one for each input, in the inputs' units, or their logarithms'
            on a log scale; any two levels are 1 apart. By default 2/n^(1/k) of each range, which
            is twice the spacing of a grid.
        noise: The variance of one run over the process variance; by default 0.
        best_of: The number of searches, each from a random design.

    Returns:
        `(n, k)` points in the user's units.

    Example:
        >>> optimal([(0, 10)], 4, "imse", order=2, key=0).ravel().tolist()
        [0.0, 5.0, 5.0, 10.0]
    """
    space, n, rng = as_space(space), checks.as_count(n, "n", 2), checks.as_generator(key)
    checks.check_choice(criterion, _POWERS, "criterion")
    starts = range(checks.as_count(best_of, "best_of"))
    checks.check_memory(64.0 * (n + _NODES) ** 2, f"A search over {n} points", "Use sobol.")
    pool = region.cover(space, _NODES, rng)
    if order is None:
        model = _kriging(space, n, kernel, lengthscale, noise)
    elif any(each is not None for each in (kernel, lengthscale, noise)):
        raise TypeError(
            "Give order for a polynomial, or kernel, lengthscale and noise for Kriging."
        )
    else:
        model = _polynomial(space, n, order, pool)
    nodes = space._coordinates(_nodes(space, criterion, pool, rng))

    def search() -> tuple[float, Floats]:
        X = rng.choice(pool, n, replace=len(pool) < n)
        losses = [_exchange(space, model, X, nodes, p, pool, rng) for p in _POWERS[criterion]]
        return losses[-1], X

    with threads.one_blas_thread():
        X = min((search() for _ in starts), key=lambda found: found[0])[1]
    return X[np.lexsort(X.T)]


def _kriging(
    space: Space,
    n: int,
    kernel: _KernelName | None,
    lengthscale: Numbers | None,
    noise: float | None,
) -> _Model:
    name = "matern52" if kernel is None else kernel
    checks.check_choice(name, get_args(_KernelName), "kernel")
    ratio = checks.as_numbers(0 if noise is None else noise, "noise")
    if ratio.ndim or ratio < 0:
        raise ValueError(f"noise must be one number, 0 or more, not {noise!r}.")
    shares: Floats = np.full(space.k, 2 * n ** (-1 / space.k))
    if lengthscale is not None:
        given = checks.as_numbers(lengthscale, "lengthscale")
        if given.shape not in ((), (1,), (space.k,)) or given.min() <= 0:
            raise ValueError(f"lengthscale must be one positive number or {space.k}, not {given}.")
        widths = [np.log(v.high / v.low) if v.log else v.high - v.low for v in space]
        shares = np.asarray(given) / np.where(space.categorical, 1, widths)
    columns = np.where(space.categorical, space.high + 1, 1).astype(int)  # One for each level.
    process = dataclasses.replace(as_kernel(name), lengthscale=np.repeat(shares, columns))
    return _Model(((),), process, float(ratio) + _JITTER)


def _polynomial(space: Space, n: int, order: int, pool: Floats) -> _Model:
    if checks.as_count(order, "order") > 2:
        raise ValueError(f"order must be 1 or 2, not {order}.")
    Z = space._coordinates(pool)
    model = _Model(trends.polynomial_terms(Z.shape[1], order), None, 1.0)
    # Shares, levels and two-valued inputs make some terms repeat others.
    if n < (q := np.linalg.matrix_rank(model.basis(Z))):
        raise ValueError(
            f"This polynomial has {q} coefficients, so n must be at least {q}, not {n}."
        )
    return model


def _nodes(space: Space, criterion: str, pool: Floats, rng: np.random.Generator) -> Floats:
    """The points at which the criterion looks at the variance."""
    if criterion == "d":
        return pool[:1]
    if criterion == "imse":
        return filling.sobol(space, _NODES, key=int(rng.integers(2**31)))
    # The variance tends to be largest at corners, edges and faces, which chance never hits.
    Z = space.scale(rng.choice(pool, _NODES))
    corners, grid = np.round(Z), np.round(2 * Z) / 2
    faces = np.where(rng.random(Z.shape) < 0.5, corners, Z)
    X = [rng.permutation(np.unique(space.unscale(each), axis=0)) for each in (corners, grid, faces)]
    outer = np.vstack([each[: _NODES // 4] for each in X])
    return np.vstack([outer[space._allows(outer)], rng.choice(pool, _NODES)])[:_NODES]


def _moves(space: Space, x: Floats, pool: Floats, rng: np.random.Generator) -> Floats:
    """Where a point may go, itself first. Their number is fixed, so the kernel compiles once."""
    z, k = space.scale(x[None]), space.k
    steps = np.append(_STEPS, -_STEPS)[:, None] * rng.uniform(0.5, 1.5)
    fixed = np.outer(_LEVELS, np.ones(k))
    values = np.vstack([fixed, rng.random((_RANDOM_LEVELS, k)), np.clip(z + steps, 0, 1)])
    Z = np.where(np.eye(k, dtype=bool), values[:, None], z).reshape(-1, k)
    return np.vstack([x, space.unscale(Z), rng.choice(pool, _JUMPS)])


def _exchange(
    space: Space,
    model: _Model,
    X: Floats,
    nodes: Floats,
    power: float | None,
    pool: Floats,
    rng: np.random.Generator,
) -> float:
    """Give each row of X its best move in turn, in place, and return the loss in the end."""
    Z, loss = space._coordinates(X), np.inf
    for _ in range(_MOST_SWEEPS):
        before = loss
        for i in range(len(X)):
            moves = _moves(space, X[i], pool, rng)
            places = space._coordinates(moves)
            others = np.delete(Z, i, axis=0)
            losses = model.losses(others, places, nodes, power)
            # The jitter alone is no reason to repeat a run.
            wasted = (places[:, None] == others).all(axis=2).any(axis=1) & (model.noise == _JITTER)
            # Constraints may be slow, so they are asked only until one move passes.
            best = next(j for j in np.lexsort((losses, wasted)) if space._allows(moves[[j]])[0])
            X[i], Z[i], loss = moves[best], places[best], losses[best]
        if before - loss < _SETTLED:
            break
    return float(loss)
