"""The three bootstraps that refit a Kriging model, each as a function from keys to replicates."""

import functools
from collections.abc import Callable
from typing import Annotated, TypeAlias

import jax
import numpy as np
from jax.sharding import Mesh

from jkrige._numerics import batch, checks, compiler, linalg, padding
from jkrige._numerics.arrays import Array, NewPoints, Point, is_traced, surely, xp
from jkrige._numerics.pytree import pytree, replace
from jkrige.data import Prediction, Replications
from jkrige.data.links import IDENTITY
from jkrige.data.prediction import Linked
from jkrige.kriging.analysis.fitted import Fitted, over_points
from jkrige.kriging.analysis.refits import Members, Origin
from jkrige.kriging.noise.base import is_correlated
from jkrige.kriging.process.state import State
from jkrige.metamodel.plan import (
    Keys,
    Plan,
    Replicate,
    Request,
    check_resamplable,
    padded_points,
    resample,
)

ANCHORS = 512
"""Conditional simulation is exactly joint over up to this many new points."""

Errors: TypeAlias = Annotated[Array, "B m"]


@pytree
class _Shared:
    origin: Origin
    X: NewPoints
    centre: Linked  # The original prediction.
    error_root: Annotated[Array, "n _"] | None  # See `Noise.error_root`.
    whitened: Annotated[Array, "m n"] | None = None  # L⁻¹r for each new point.
    paths: Annotated[Array, "m _"] | None = None  # Root of the conditional covariance.
    rest: Annotated[Array, "m"] | None = None  # The deviation that `paths` leaves out.
    data: Replications | None = None


def plan(
    model: Fitted, predict: Callable[[NewPoints], Prediction], X: NewPoints, request: Request
) -> Plan:
    """Prepare what all replicates share."""
    origin = Origin.of(model, request.size, request.optimizer)
    n, m, method = origin.state.problem.size, len(X), request.method
    needed = 32.0 * m * (n + ANCHORS * (method == "conditional"))
    checks.check_memory(needed, f"A bootstrap at {m:,} points", "Take part of them at a time.")
    X = padding.pad(X, padded_points(m), mode="edge")
    plug_in = predict(X)
    assert plug_in.linked is not None
    shared = _Shared(origin, X, plug_in.linked, error_root(model, origin))
    if method == "replications":
        model.state.refuse_auxiliary('method="replications"')
        check_resamplable(model.data)
        shared = replace(shared, data=_padded(model.data, n))
    elif method == "conditional":
        shared = _conditioned(shared, np.linspace(0, m - 1, min(m, ANCHORS), dtype=int))
    else:
        shared = _conditioned(shared)
    replicates = _resampled if method == "replications" else _simulated
    plug_in = jax.tree.map(lambda a: a[:m], plug_in)
    return Plan(shared, plug_in, replicates, origin.cost, method)


def error_root(model: Fitted, origin: Origin) -> Annotated[Array, "n _"] | None:
    """`Noise.error_root`, with a row for each of the origin's."""
    root = model.noise.error_root(origin.state.of_values())
    return None if root is None else padding.pad(root, origin.state.problem.size)


def _conditioned(shared: _Shared, anchors: Array | None = None) -> _Shared:
    whitened, paths, rest = conditional(shared.origin.state, shared.X, anchors)
    return replace(shared, whitened=whitened, paths=paths, rest=rest)


def _padded(data: Replications, n: int) -> Replications:
    """What `resample` needs, with n points and a power of 4 of runs, so that few programs do."""
    assert data.values is not None
    m = 4 ** max(2, -(-(data.values.shape[1] - 1).bit_length() // 2))
    values = padding.pad(padding.pad(data.values, n).swapaxes(0, 1), m).swapaxes(0, 1)
    padded = {name: getattr(data, name) for name in ("variance", "counts", "table")}
    padded = jax.tree.map(lambda a: padding.pad(a, n), padded)
    return replace(
        data,
        X=None,
        y=None,
        rows=None,
        names=None,
        columns=None,
        output=None,
        depth=None,
        values=values,
        **padded,
    )


@compiler.jit
def conditional(state: State, X: Array, anchors: Array | None) -> tuple[Array, Array | None, Array]:
    """The distribution of the process at X given the old outputs, at a cost linear in len(X)."""
    v = jax.vmap(state.whiten)(X)[0]
    left, paths = 1 + jax.vmap(state.inherited_variance)(X) - xp.sum(v * v, axis=1), None
    if anchors is not None:
        cross = state.correlation(X, X[anchors]) - v @ v[anchors].T
        paths = cross @ linalg.symmetric_root(cross[anchors], 10 * state.problem.jitter, True)
        left = left - xp.sum(paths * paths, axis=1)
    return v, paths, xp.sqrt(xp.maximum(left, np.finfo(X.dtype).eps))


def _normals(length: Array, key: jax.Array) -> Array:
    """Three streams, in each of which an entry does not depend on the `length`."""
    keys = jax.random.split(jax.random.wrap_key_data(key), 4)[:3]
    return jax.vmap(lambda key: jax.random.normal(key, length.shape, length.dtype))(keys)


def _chi_square(z: Array, df: Array) -> Array:
    """χ²/df from rows of normals: exact to 10 degrees of freedom, then Wilson and Hilferty's."""
    df = xp.maximum(df, 1)
    exact = z[:, :10] ** 2 @ (np.arange(10) < df).astype(z.dtype) / df
    return xp.where(df <= 10, exact, abs(1 - 2 / (9 * df) + z[:, 0] * xp.sqrt(2 / (9 * df))) ** 3)


def in_units(centre: Linked, error: Errors, square: Errors) -> tuple[Errors, Errors]:
    """Errors on the link's scale, and their mean squares, in the user's units."""
    link, mean, variance = jax.tree.map(lambda a: a[None, :], centre)
    if surely((link.code == IDENTITY).all()):
        return error, square
    deviation = link.inverse(mean + error) - link.inverse(mean)
    deviation = xp.where(link.code == IDENTITY, error, deviation)
    return deviation, square * link.stretch(mean, variance) ** 2


def parameters(state: State) -> tuple[Point, Annotated[Array, "q"]]:
    """The length scales and the trend's coefficients, in the user's units."""
    return state.lengthscale, state.coefficients()


def _predicted(X: Array, state: State, _: None) -> tuple[Linked, tuple[Array, Array]]:
    return over_points(State.linked, state, X, state.problem.size), parameters(state)


def _path_normals(shapes: tuple[Array, Array], key: jax.Array) -> tuple[Array, ...]:
    keys = jax.random.split(jax.random.split(jax.random.wrap_key_data(key), 4)[3])
    return tuple(jax.random.normal(keys[i], a.shape, a.dtype) for i, a in enumerate(shapes))


def drawn(
    origin: Origin, error_root: Array | None, keys: Keys, mesh: Mesh | None
) -> tuple[Origin, Members, Annotated[Array, "B n"], Annotated[Array, "B 1"]]:
    """Outputs from the fitted process, on the link's scale, with noise estimates to go with them.

    Returns the origin to refit them from, the members, the normals that made their outputs, and
    one more normal for each.
    """
    old, problem = origin.state, origin.state.problem
    assert old.factors is not None
    std, n = xp.sqrt(old.process_variance), problem.size
    length = np.zeros(max(2 + n, 10), old.theta.dtype)
    normals = batch.map(_normals, length, keys, cost=3 * len(length), mesh=mesh)
    z, variance, log_change = normals[:, 0, 1 : 1 + n] * problem.mask[None, :], None, None
    if is_traced(problem.pure) or problem.pure.df.any():
        noise = std**2 * xp.exp(old.theta[-1]) * problem.noise_diagonal * (problem.pure.df + 1)
        variance = xp.outer(_chi_square(normals[:, 1], problem.mask @ problem.pure.df), noise)
    if error_root is not None:
        log_change = normals[:, 2, : error_root.shape[1]] @ error_root.T
    # The error does not depend on the trend, so none is added, and no digits cancel.
    origin = replace(origin, state=replace(old, frame=replace(old.frame, y_shift=0 * std)))
    members = origin.linked(std * z @ old.factors.chol.T, variance, log_change)
    return origin, members, z, normals[:, 0, :1]


def _simulated(shared: _Shared, keys: Keys, mesh: Mesh | None) -> Replicate:
    """Draw old and new outputs from the fitted process, refit to the old, and compare.

    This is the bootstrap of den Hertog, Kleijnen and Siem (review, section 3), on the link's scale.
    """
    assert shared.whitened is not None and shared.rest is not None
    old = shared.origin.state
    std = xp.sqrt(old.process_variance)
    origin, members, z, new_normal = drawn(shared.origin, shared.error_root, keys, mesh)
    (new, (lengthscale, coefficients)), best = origin.refit(
        members, _predicted, shared.X, None, mesh
    )

    miss, rest = std * z @ shared.whitened.T - new.mean, std * shared.rest[None, :]
    if shared.paths is None:  # The new output's own draw is averaged out of the square exactly.
        error = miss + rest * new_normal
        pivot = error / xp.sqrt(new.variance)
        deviation, square = in_units(shared.centre, error, miss**2 + rest**2)
    else:
        shapes = np.zeros(shared.paths.shape[1], z.dtype), np.zeros(len(shared.rest), z.dtype)
        joint, own = batch.map(_path_normals, shapes, keys, cost=len(shared.rest), mesh=mesh)
        pivot = miss + std * joint @ shared.paths.T + rest * own
        deviation = in_units(shared.centre, pivot, pivot)[0]
        square = deviation**2
    coefficients = coefficients + old.coefficients()[None, :]
    return Replicate(deviation, pivot, square, lengthscale, coefficients, best.status)


def _resample(shared: tuple[Replications, Array], key: jax.Array) -> tuple[Array, Array]:
    data, paired = shared
    draw = functools.partial(resample, data, jax.random.wrap_key_data(key))
    return jax.lax.cond(paired, lambda: draw(paired=True), lambda: draw(paired=False))


def _resampled(shared: _Shared, keys: Keys, mesh: Mesh | None) -> Replicate:
    """Resample each point's replications and refit (van Beers and Kleijnen, step 5)."""
    origin, data = shared.origin, shared.data
    assert data is not None and data.values is not None
    paired = is_correlated(origin.state)
    resampled = batch.map(_resample, (data, paired), keys, cost=data.values.size, mesh=mesh)
    (Y, variance), log_change = (a.astype(shared.X.dtype) for a in resampled), None
    if shared.error_root is not None and origin.noise.follows_sample_variances:
        # The noise surface is linear in their logarithms.
        before = data.variance[None, :].astype(Y.dtype)
        ratio = xp.where(before > 0, variance / xp.where(before > 0, before, 1), 1)
        evidence = origin.state.surface.precision[None, :] * xp.log(xp.clip(ratio, 0.1, 10))
        log_change = evidence @ shared.error_root @ shared.error_root.T
    members = origin.observing(Y, variance, log_change)
    (new, (lengthscale, beta)), best = origin.refit(members, _predicted, shared.X, None, mesh)
    own = origin.state.frame.link  # A resample that has left its range is put at the end of it.
    pivot = xp.where(new.link.code == own.code, new.mean, own.forward(new.mean))
    pivot = pivot - shared.centre.mean[None, :]
    deviation = in_units(shared.centre, pivot, pivot)[0]
    return Replicate(deviation, pivot, deviation**2, lengthscale, beta, best.status)
