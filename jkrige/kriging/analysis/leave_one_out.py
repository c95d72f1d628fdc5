"""A Kriging model's prediction of each design point, and of new points, from the others."""

import numpy as np
from jax.sharding import Mesh

from jkrige._numerics import batch, checks, compiler, devices, linalg, padding, status
from jkrige._numerics.arrays import Array, NewPoints, is_traced, select, xp
from jkrige._numerics.pytree import replace
from jkrige.data.links import IDENTITY
from jkrige.kriging.analysis.fitted import Fitted, over_points
from jkrige.kriging.analysis.refits import Origin
from jkrige.kriging.noise.base import is_correlated
from jkrige.kriging.process import likelihood
from jkrige.kriging.process.state import State
from jkrige.metamodel.held_out import Deleted, HeldOut, Reference, unshared
from jkrige.metamodel.plan import padded_points
from jkrige.typing import Optimizer

JACKKNIFE_TOLERANCE = 1e-8  # Finer than a bootstrap's, because pseudo-values multiply errors by n.


@compiler.jit
def _shortcut(state: State) -> tuple[Array, Array, Array, Array]:
    """Standardized errors y − ŷ; over σ², the variances of ŷ, of the error and of the noise."""
    problem, factors, alpha = state.problem, state.factored().factors, state.solution.alpha
    assert factors is not None
    M = linalg.inverse_transposed(factors.chol)
    W = likelihood.loo_root(M, factors.basis)  # P = WWᵀ
    P = xp.maximum(xp.sum(W * W, 1), np.finfo(W.dtype).eps ** 2)
    N = xp.exp(state.theta[-1]) * problem.noise
    floor = np.finfo(W.dtype).eps
    if N.ndim == 1:
        return alpha / P, xp.maximum(1 / P - N - problem.jitter, floor), 1 / P, N
    # The plain shortcut would predict a point's noise too, from the correlated noise of others.
    NW = N @ W
    own, explained = xp.sum(NW * W, 1), xp.sum(NW * NW, 1)
    variance = xp.diagonal(N) - explained + (1 - own) ** 2 / P - problem.jitter
    errors = N @ alpha + (1 - own) * alpha / P
    return errors, xp.maximum(variance, floor), explained + (1 - own**2) / P, xp.diagonal(N)


def without(_: None, state: State, item: tuple[Array, Array]) -> tuple[tuple[Array, ...], Array]:
    """What `_shortcut` gives for point i at x, and σ², from the model that lacks that point."""
    (i, x), problem = item, state.problem
    noise = xp.exp(state.theta[-1]) * problem.noise[i]
    own, shared = (noise[i], noise @ state.weights(x)) if noise.ndim else (noise, 0)
    variance = state.relative_variance(x)
    total = variance + own - 2 * shared + problem.jitter
    return (problem.y[i] - state.deviation(x), variance, total, own), state.solution.variance


def _masked(state: State, item: tuple[Array, Array, Array]) -> tuple[Array, ...]:
    """`without` at the model's own θ, for a point that has more rows than one."""
    problem = replace(state.problem, mask=item[2])
    solution, factors = likelihood.solve(state.theta, problem)
    state = replace(state, problem=problem, solution=solution, factors=factors)
    return without(None, state, item[:2])[0]


def leave_one_out(model: Fitted, refit: bool) -> HeldOut:
    """Each design point as the others predict it; see `jk.cross_validate`."""
    state, n = model.state, len(model.data.y)
    problem = state.problem
    if n < 3:
        raise ValueError(f"Cross-validation needs at least 3 distinct points, and there are {n}.")
    items = np.arange(n), model.data.X.astype(state.theta.dtype)
    if refit:
        origin = Origin.of(model, 0, None)
        (parts, scale), searches = origin.refit(origin.deletions(n), without, None, items, None)
        codes = searches.status
    else:
        if problem.form.derivatives:
            shared, masks = replace(state, factors=None), problem.deletions(n)
            parts = batch.map(_masked, shared, (*items, masks), cost=problem.size**2)
        else:
            parts = tuple(part[:n] for part in _shortcut(state))
        scale, codes = state.solution.variance, np.zeros(n, np.int8)
    # Without a point of leverage 1, such as the only one off a plane, the trend is undetermined.
    F = (problem.mask[:, None] * problem.F)[:n]
    pivotal = xp.sum(F * xp.linalg.pinv(F).T, 1) > 1 - 1e3 * np.finfo(F.dtype).eps
    if not is_traced(pivotal, codes):
        if pivotal.any():
            checks.warn(
                f"Without x = {model.data.X[pivotal][0]} the trend cannot be estimated, so that "
                f"point cannot be cross-validated ({pivotal.sum()} of {n} are like that)."
            )
        status.report(status.count(codes[~pivotal]), "refits", "their points are not judged")
    judged = ~pivotal & (codes == 0) & (problem.mask[:n] > 0)
    errors, variance, total, noise = (xp.where(judged, part, 1) for part in parts)
    scale = xp.where(judged, scale * state.frame.y_scale**2, 1)
    reference = _reference(model, noise / total, refit)
    scatter = noise
    if problem.noise.ndim == 2:
        common = xp.exp(state.theta[-1]) * unshared(problem.noise[:n, :n])
        scatter = xp.where(is_correlated(state), common, noise)
    errors = xp.where(judged, errors, 0) * state.frame.y_scale

    # With a link, both variances are those at the mean that the other points predict.
    link, follows, fitted = state.frame.link, state.surface.follows, state.fitted()[:n]
    eta = state.frame.outputs(problem.y[:n]) - errors
    plain = link.code == IDENTITY
    mean = xp.where(plain, model.data.y - errors, xp.where(judged, link.inverse(eta), model.data.y))
    stretch = link.stretch(eta, scale * variance) ** 2
    # This slope makes the standardized error of an exact output the one on the link's scale.
    gain = link.chord(eta, fitted) ** 2
    noise_factor = xp.exp(follows(link, eta) - follows(link, fitted)) * link.slope(eta) ** 2
    noise_factor = xp.where(plain, 1, noise_factor)
    total = total * (gain * variance + noise_factor * noise) / (variance + noise)
    variance, total = (xp.where(judged, scale * v, np.inf) for v in (stretch * variance, total))
    scatter = xp.where(judged, scale, 0) * noise_factor * scatter
    return HeldOut(mean, variance, total, scatter, codes, reference)


def _reference(model: Fitted, noise_share: Array, refit: bool) -> Reference:
    problem, ones = model.state.problem.thinned(), np.ones(len(noise_share))
    df = xp.maximum(problem.mask.sum() - (1 - problem.dropped).sum() - 1, 1) * ones
    divisor = problem.count(problem.method != "ml") - refit
    free = problem.variance_range[0] < problem.variance_range[1]
    own = ones * (not refit) * (1 - problem.crowded[: len(ones)])
    exact = Reference(xp.where(free, df, np.inf), xp.where(free, divisor / df, 1), own)
    noise_df = model.noise.validation_df(model.state.of_values(), model.data, df)
    # Satterthwaite's degrees of freedom for the sum of the two estimated variances.
    share = noise_share.clip(0, 1 - 1e-6)
    noisy = Reference.student(1 / (share**2 / noise_df + (1 - share) ** 2 / df))
    return select(model.state.interpolates, exact, noisy)


def _means(X: Array, state: State, _: None) -> Array:
    return over_points(State.mean, state, X, state.problem.size)


def deleted(model: Fitted, X: NewPoints, optimizer: Optimizer | None, mesh: Mesh | None) -> Deleted:
    """The jackknife's refits. Every deletion is a mask, so all n are one batch."""
    origin = Origin.of(model, 0, optimizer, JACKKNIFE_TOLERANCE)
    n, m = len(model.data.y), len(X)
    X = padding.pad(X, padded_points(m), mode="edge")
    mesh = devices.mesh_for(mesh, is_traced(origin, X))
    means, best = origin.refit(origin.deletions(n), _means, X, None, mesh)
    return Deleted(means[:, :m], best.status, origin.state.problem.mask[:n])
