"""The bootstraps of a regression (survey, section 3.2).

The coefficients are linear in the outputs, so a refit is one product: the influence matrix times
a draw of the errors in the points' averages. The methods differ in how they draw those errors.
"""

import operator
from typing import Annotated, NamedTuple

import jax
import numpy as np
import scipy
from jax.sharding import Mesh

from jkrige._numerics import batch, checks
from jkrige._numerics.arrays import Array, KeyData, at, is_traced, stack, surely, xp
from jkrige._numerics.pytree import pytree, replace, static
from jkrige.data import Prediction, Replications, estimators
from jkrige.metamodel.plan import Keys, Plan, Replicate, check_resamplable, replicate_keys
from jkrige.regression.estimation import (
    PIVOTAL,
    UNEQUAL,
    Real,
    Solution,
    divide,
    least_df,
    paired_errors,
    satterthwaite,
    two_stage,
)

METHODS = ("auto", "parametric", "conditional", "replications", "residuals")
_BLOCK_FLOATS = 2**21  # The most draws that are held at once.
_EXACT_DF = 30  # Up to which a χ² is drawn as a sum of squares.


class Fitted(NamedTuple):
    """The parts of a `Regression` of one output that its replicates are drawn from."""

    data: Replications
    solution: Solution
    noise: str
    df: float | None


@pytree
class _Source:
    """What the draws need, with a leading axis for the outputs."""

    influence: Annotated[Array, "v q n"]  # Its columns are scaled to the draws.
    data: Replications | None = None  # To resample replications from.
    pool: Annotated[Array, "v _"] | None = None  # Residuals, with these `chances`.
    chances: Annotated[Array, "_"] | None = None
    mixing: Annotated[Array, "v _"] | None = None  # To correlate the outputs' normal draws.
    paired: bool = static(default=False)


def _choose(model: Fitted, method: str) -> str:
    checks.check_choice(method, METHODS, "method")
    data = model.data
    if model.df == 0:
        raise ValueError(
            "The fit is exact and has no replications, so there is no noise to resample. Add runs."
        )
    if method == "residuals" and model.noise == "crn":
        raise ValueError('Common random numbers make residuals dependent. Use "replications".')
    if method == "replications":
        check_resamplable(data)
        if surely((single := data.counts < 2).any()):
            raise ValueError(
                f'method="replications" needs at least 2 at every point, and x = '
                f'{data.X[single][0]} has 1. Use method="residuals".'
            )
    if method != "auto":
        return method
    if model.noise == "known" or data.values is None:
        return "parametric"
    if is_traced(data.counts):
        raise TypeError('method="auto" cannot count the replications of a traced model: name one.')
    return "replications" if data.counts.min() >= 2 else "residuals"


def _standardized(model: Fitted) -> tuple[Array, Array]:
    """Residuals and deviations within points, with mean 0 and variance 1, and their chances."""
    data, fit = model.data, model.solution
    pool = divide(fit.residuals, (fit.variance * (1 - fit.leverage).clip(0)) ** 0.5)
    usable = (fit.leverage < 1 - PIVOTAL) & (data.counts > 0)
    if data.kind == "mean" and data.values is not None:
        std = (fit.variance * (data.counts - 1).clip(0)) ** 0.5
        within = divide(data.values - data.y[:, None], std[:, None])
        real = estimators.filled(data.values, data.counts) & (data.counts > 1)[:, None]
        pool, usable = xp.append(pool, within), xp.append(usable, real)
    chances = divide(1.0 * usable, usable.sum())
    pool = pool - chances @ pool
    return divide(pool, (chances @ pool**2) ** 0.5), chances


def _source(members: list[Fitted], method: str) -> _Source:
    paired = members[0].noise == "crn"
    fit, data = stack([m.solution for m in members]), [m.data for m in members]
    if method == "replications":
        # A resample of m values has (m − 1)/m of their sample variance. Undoing that, and adding
        # what estimated weights or counts add, makes the bootstrap's variance the analytic one.
        counts = 1.0 * data[0].counts[None, :]
        inflation = divide(counts, counts - 1)
        if members[0].noise == "weighted":
            inflation = inflation * fit.variance * fit.weights
        elif members[0].noise == "averages":
            inflation = inflation * two_stage(data[0], data[0].df)[0]
        bare = stack([replace(d, X=None, rows=None, names=None, output=None) for d in data])
        return _Source(fit.influence * inflation[:, None, :] ** 0.5, bare, paired=paired)
    if paired:  # One normal number for each replication, shared by all points and outputs.
        errors = xp.stack([paired_errors(d) for d in data])
        return _Source(fit.influence @ errors, mixing=np.ones((len(members), 1)))
    influence = fit.influence * fit.variance[:, None, :] ** 0.5
    pool, chances = stack([_standardized(m) for m in members])
    if method == "residuals":
        if not is_traced(pool) and np.any(~pool.any(axis=1) & fit.variance.any(axis=1)):
            raise ValueError('There are too few residuals to resample. Use method="parametric".')
        return _Source(influence, pool=pool, chances=chances[0])
    if len(members) == 1:
        return _Source(influence, mixing=np.ones((1, 1)))
    correlation = xp.where(np.eye(len(pool)), 1, (pool * chances) @ pool.T)
    values, vectors = xp.linalg.eigh(correlation)
    return _Source(influence, mixing=vectors * values.clip(0)[None, :] ** 0.5)


def _bits(blank: Array, key: jax.Array) -> Array:
    return jax.random.bits(jax.random.wrap_key_data(key), blank.shape, np.uint32)


def _uniforms(keys: Keys, count: int, mesh: Mesh | None) -> Array:
    """`count` numbers for each key. Only the hashing is compiled, and for few sizes."""
    blank = np.zeros(max(64, 1 << (count - 1).bit_length()), np.uint32)
    return (batch.map(_bits, blank, keys, cost=len(blank), mesh=mesh)[:, :count] + 0.5) / 2.0**32


def _normals(u: Array) -> Array:
    return (jax.scipy.special if is_traced(u) else scipy.special).ndtri(u)


def _resampled_errors(data: Replications, u: Array) -> Array:
    """The `(B, n)` changes in `y` when `(B, n, m)` uniforms pick the replications."""
    B, n, m = u.shape
    points = np.arange(n)[None, :]
    if data.table is not None:
        columns = (u[..., 0] * data.table.shape[1]).astype(int)
        return at(data.table, points, columns) - data.y[None, :]
    assert data.values is not None
    picks = (u * data.counts[None, :, None]).astype(int)
    values = at(data.values, points[..., None], picks)
    rows = values.reshape(B * n, m, *values.shape[3:])
    estimates = estimators.summarize(data.kind, rows, xp.tile(data.counts, B), data.level)[0]
    return estimates.reshape(B, n) - data.y[None, :]


def _changes(source: _Source, keys: Keys, mesh: Mesh | None) -> Array:
    """For each key, a replicate's coded coefficients less the original ones: `(B, v, q)`."""
    (v, _, n), B = source.influence.shape, len(keys)
    if source.data is not None:
        assert source.data.values is not None
        m = source.data.values.shape[2]
        u = _uniforms(keys, m if source.paired else n * m, mesh).reshape(B, -1, m)
        outputs = [jax.tree.map(operator.itemgetter(j), source.data) for j in range(v)]
        errors = xp.stack([_resampled_errors(d, xp.broadcast_to(u, (B, n, m))) for d in outputs])
    elif source.pool is not None:
        totals = xp.cumsum(source.chances)
        picks = xp.searchsorted(totals, _uniforms(keys, n, mesh) * totals[-1])
        errors = at(source.pool, slice(None), picks)
    else:
        assert source.mixing is not None
        u = _uniforms(keys, source.mixing.shape[1] * n, mesh).reshape(B, -1, n)
        errors = xp.tensordot(source.mixing, _normals(u), (1, 1))
    return xp.swapaxes(errors @ xp.swapaxes(source.influence, 1, 2), 0, 1)


def _cost(source: _Source) -> int:
    return max(np.size(leaf) for leaf in jax.tree.leaves(source))


def coded(
    members: list[Fitted], words: KeyData, size: int, method: str, student: bool
) -> Annotated[Array, "B v q"]:
    """Bootstrap coefficients in coded units, drawn jointly for all outputs."""
    method = _choose(members[0], method)
    df = _variance_df(members[0], method, of_coefficients=True) if student else None
    original = stack([member.solution.coded for member in members])
    return draw(members, words, size, method, df) + original[None]


def draw(
    members: list[Fitted], words: KeyData, size: int, method: str, df: Real | None
) -> Annotated[Array, "B v q"]:
    """Each influence matrix times draws of the errors, with Student's tails if there is a `df`."""
    source, keys = _source(members, method), replicate_keys(words, np.arange(size, dtype=np.int32))

    def block(keys: Keys) -> Array:
        changes = _changes(source, keys, None)
        return changes if df is None else changes / _std_ratios(df, source, keys, None)[..., None]

    step = max(1, _BLOCK_FLOATS // _cost(source))
    return xp.concatenate([block(keys[i : i + step]) for i in range(0, size, step)])


def _variance_df(model: Fitted, method: str, of_coefficients: bool = False) -> Real | None:
    """The degrees of freedom of the variance that the draws have; None if it is known."""
    if method != "replications" or model.noise in ("crn", *UNEQUAL):
        return model.df
    # Each point is resampled by itself, whatever the fit assumes.
    fit, df = model.solution, model.data.df
    if of_coefficients:
        return xp.median(satterthwaite(fit.influence**2 / fit.weights[None, :], df))
    return least_df(fit.design, fit.weights, df)


@pytree
class _Shared:
    source: _Source
    F: Annotated[Array, "m q"]
    to_user: Annotated[Array, "q q"]
    coefficients: Annotated[Array, "q"]
    std: Annotated[Array, "m"] | None  # The plug-in one, for a studentized pivot.
    df: Real | None


def plan(
    model: Fitted,
    method: str,
    plug_in: Prediction,
    F: Annotated[Array, "m q"],
    to_user: Annotated[Array, "q q"],
    coefficients: Annotated[Array, "q"],
) -> Plan:
    """Prepare what all replicates share, at the points that have the coded terms F."""
    method = _choose(model, method)
    source = _source([model], method)
    std = plug_in.std if method == "parametric" else None
    shared = _Shared(source, F, to_user, coefficients, std, _variance_df(model, method))
    return Plan(shared, plug_in, _replicates, _cost(source), method)


def _std_ratios(
    df: Real, source: _Source, keys: Keys, mesh: Mesh | None
) -> Annotated[Array, "B 1"]:
    """A √(χ²/df) for each key, from the numbers after those that `_changes` uses."""
    v, _, n = source.influence.shape
    values = None if source.data is None else source.data.values
    used = n * (v if values is None else values.shape[2])
    z = _normals(_uniforms(keys, used + _EXACT_DF, mesh)[:, used:])
    exact = z**2 @ xp.clip(df - np.arange(_EXACT_DF), 0, 1) / df
    # Wilson and Hilferty's cube of a normal variable is all but exact for the larger ones.
    cube = (1 - 2 / (9 * df) + z[:, 0] * (2 / (9 * df)) ** 0.5) ** 3
    return xp.where(df <= _EXACT_DF, exact, cube)[:, None] ** 0.5


def _replicates(shared: _Shared, keys: Keys, mesh: Mesh | None) -> Replicate:
    changes, B = _changes(shared.source, keys, mesh)[:, 0], len(keys)
    pivot = deviation = changes[:, : shared.F.shape[1]] @ shared.F.T
    if shared.std is not None:
        pivot = divide(deviation, shared.std[None, :])
    if shared.df is not None:  # A refit's variance estimate is an independent χ²/df.
        pivot = pivot / _std_ratios(shared.df, shared.source, keys, mesh)
    coefficients = shared.coefficients[None, :] + changes @ shared.to_user.T
    status = np.zeros(B, np.int8)
    return Replicate(deviation, pivot, deviation**2, np.zeros((B, 0)), coefficients, status)
