"""The standardized errors that validation would find if the fitted process were the truth.

Estimated length scales make them much larger than Student's distribution says. So each replicate
draws outputs from the fitted process, re-estimates, and predicts what it has not seen.
"""

from typing import Annotated

import jax
import numpy as np

from jkrige._numerics import batch, padding
from jkrige._numerics.arrays import Array, NewPoints, PerPoint, to_numpy
from jkrige.kriging.analysis import bootstrap, leave_one_out
from jkrige.kriging.analysis.fitted import Fitted, over_points
from jkrige.kriging.analysis.refits import Deletions, Origin
from jkrige.kriging.process.state import State
from jkrige.metamodel.held_out import NullErrors
from jkrige.metamodel.plan import Keys, padded_points

# A replicate deletes each of n points in turn if n³ is at most WORK. Otherwise it deletes WORK / n²
# of them: a few at random, and those with the largest errors at the true parameters.
WORK = 40_000
FEWEST_DELETIONS = 4
RANDOM_SHARE = 0.25


def estimated_parameters(state: State) -> int:
    """How many entries of θ the data have set. The choice of kernel does not count."""
    problem = state.problem
    return int(np.sum((problem.low < problem.high) & ~problem.form.discrete))


def _chosen_points(state: State, outputs: Annotated[Array, "B n"], n: int) -> tuple[Array, int]:
    """The points that each replicate deletes, and how many leading ones ignore its outputs."""
    size, count = len(outputs), min(max(WORK // n**2, FEWEST_DELETIONS), n)
    if count == n:
        return np.tile(np.arange(n), (size, 1)), n
    assert state.factors is not None
    inverse = np.linalg.inv(state.factors.chol).T
    root = inverse - inverse @ state.factors.basis @ state.factors.basis.T
    precision = (root @ root.T)[:n]
    errors = outputs @ precision.T / np.sqrt(precision.diagonal().clip(np.finfo(root.dtype).eps))
    fair = round(RANDOM_SHARE * count)
    in_turn = np.arange(size * fair).reshape(fair, size).T * n // (size * fair)
    return np.hstack([in_turn, np.argsort(-abs(errors))[:, : count - fair]]), fair


def cross_validation(model: Fitted, keys: Keys) -> NullErrors:
    """Of cross-validation with refits."""
    n, origin = len(model.data.y), Origin.of(model, 0, None)
    origin, members, _, _ = bootstrap.drawn(origin, bootstrap.error_root(model, origin), keys, None)
    points, fair = _chosen_points(to_numpy(origin.state), members.variant.y, n)
    members = jax.tree.map(lambda a: np.repeat(a, points.shape[1], axis=0), members)
    masks = origin.state.problem.deletions(n)[points.ravel()]
    deletions = Deletions(members.variant._replace(mask=masks), *members[1:])
    items = points.ravel(), model.data.X.astype(masks.dtype)[points.ravel()]
    ((errors, _, total, _), variance), searches = origin.refit(
        deletions, leave_one_out.without, None, items, None
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        errors = np.where(searches.status == 0, errors / np.sqrt(variance * total), np.nan)
    return NullErrors(errors.reshape(points.shape), points, fair)


def _moments(X: NewPoints, state: State, _: None) -> tuple[Array, Array]:
    return over_points(State.moments, state, X, state.problem.size)


def _normals(like: Array, key: jax.Array) -> Array:
    key = jax.random.fold_in(jax.random.wrap_key_data(key), 1)
    return jax.random.normal(key, like.shape, like.dtype)


def test_set(
    model: Fitted, X: NewPoints, noise_share: PerPoint, keys: Keys
) -> Annotated[Array, "B m"]:
    """Of new points, at which simulation noise makes up a given share of the error's variance.

    Given the old outputs, the new ones are drawn independently, as Bonferroni's test takes them.
    """
    m, origin = len(X), Origin.of(model, 0, None)
    old = origin.state
    X = padding.pad(X.astype(old.theta.dtype), padded_points(m), mode="edge")
    whitened, _, rest = to_numpy(bootstrap.conditional(old, X, None))
    origin, members, z, _ = bootstrap.drawn(origin, bootstrap.error_root(model, origin), keys, None)
    (mean, variance), searches = origin.refit(members, _moments, X, None, None)
    std = np.sqrt(old.process_variance)
    expected = over_points(State.moments, old, X, old.problem.size)[1][:m]
    noise = expected * noise_share / np.maximum(1 - noise_share, np.finfo(X.dtype).eps)
    own = batch.map(_normals, np.zeros(len(X), X.dtype), keys, cost=len(X))[:, :m]
    errors = (std * z @ whitened.T - mean)[:, :m] + own * np.sqrt((std * rest[:m]) ** 2 + noise)
    errors = errors / np.sqrt(variance[:, :m] + noise)
    return np.where(searches.status[:, None] == 0, errors, np.nan)
