"""`bootstrap`: check the arguments, make a plan, and run it."""

import functools
import os

from jax.sharding import Mesh

from jkrige._numerics import checks, devices, rehearsal, status
from jkrige._numerics.arrays import is_traced
from jkrige._numerics.precision import boundary
from jkrige.kriging import reach
from jkrige.metamodel import Metamodel, is_batch, is_metamodel
from jkrige.metamodel.plan import Plan, Request
from jkrige.metamodel.protocol import is_reestimated
from jkrige.resampling import copula, rounds
from jkrige.resampling.checkpoint import Checkpoint
from jkrige.resampling.first_format import as_checkpointed
from jkrige.resampling.result import BINS, Bootstrap, warn_of_coverage
from jkrige.typing import BootstrapMethod, Key, Optimizer, Points

SCARCE = 10  # Points for each estimated parameter, up to which refits do not show the whole error.


@boundary
def bootstrap(
    model: Metamodel,
    X_new: Points,
    *,
    key: Key,
    size: int = 1000,
    method: BootstrapMethod = "auto",
    keep_samples: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    optimizer: Optimizer | None = None,
    mesh: Mesh | None = None,
) -> Bootstrap:
    """Variances and intervals that allow for the parameters having been estimated.

    Every replicate has parameters of its own. The cost is linear in the number of new points.

    Args:
        model: One fitted Kriging or regression model, or one of correlated outputs. The arrays of
            the result then have a leading axis, and the outputs' `samples` at a point are joint.
        X_new: The points to predict at.
        key: An int or a JAX key. Replicate b draws from `fold_in(key, b)`.
        size: The number of replicates, B.
        method: "posterior", which "auto" means for Kriging, draws the parameters and the kernel
            from their posterior, and then the response given those. "parametric" is den Hertog's:
            it draws old and new outputs from the fitted process, refits, and studentizes. The
            intervals of both are for the true mean response.
            "conditional" makes those draws jointly over the new points, so that each sample is a
            whole surface through the data. "replications" resamples each point's replications,
            and measures simulation noise only. For a regression, "auto" means that if every point
            has two or more, and otherwise "residuals", which resamples the residuals.
        keep_samples: If False, keep summaries only, in memory that does not grow with B.
        checkpoint: A file to save progress in. The same call resumes from it.
        progress: Whether to show a bar; by default on a terminal or in a notebook.
        optimizer: An optax optimizer, in place of the tuned BFGS.
        mesh: The devices to shard the replicates over; in a plain call, all visible ones.

    Examples:
        >>> import numpy as np
        >>> from jkrige import fit
        >>> X = np.linspace(0, 6, 7)
        >>> result = bootstrap(fit(X, np.sin(X)), [2.5], key=0, size=200)
        >>> low, high = result.interval(0.9)
        >>> bool(low[0] < np.sin(2.5) < high[0])
        True
    """
    size, words = checks.as_count(size, "size", 2), checks.key_words(key)
    if words.shape != (2,):
        raise TypeError("key must be of JAX's default kind: others draw differently under vmap.")
    if not is_metamodel(model):
        raise checks.not_a_model(model)
    X = model.points(X_new, "X_new")
    _check_memory(size, len(X), X.shape[1], keep_samples)
    if copula.is_joint(model):
        copula.check(method, checkpoint)
        _check_memory(size, len(X) * len(model.data.y), X.shape[1], keep_samples)
        model._check_reach(X)
        one = functools.partial(bootstrap, key=key, size=size, keep_samples=keep_samples, mesh=mesh)
        with reach.quiet():
            each = [one(member, X, progress=progress, optimizer=optimizer) for member in model]
        return copula.joined(model, X, words, each)
    traced = is_traced(model, X, words)
    if traced and checkpoint is not None:
        raise ValueError("A checkpoint is a file, so it cannot be used under jit or vmap.")
    mesh = devices.mesh_for(mesh, traced)
    model._check_reach(X)
    if checkpoint is not None:
        model, method = as_checkpointed(checkpoint, model, method)
    job = words, size, keep_samples, mesh

    def prepare() -> Plan:
        plan = model._bootstrap_plan(X, Request(method, size, words, optimizer, mesh))
        if rehearsal.goes_on():
            rounds.rehearse(plan, *job)
        return plan

    with devices.using(mesh):
        if traced:
            plan = prepare()
            return Bootstrap.of(*rounds.run_traced(plan, *job), plan.plug_in, plan.method)
        plan = rehearsal.rehearsed(prepare)
        call = f"{plan.method} {size} {keep_samples} {words} {optimizer is None}"
        store = None if checkpoint is None else Checkpoint(checkpoint, call, model, X, plan.plug_in)
        tally, kept = rounds.run_plain(plan, *job, store, progress)
    status.report(tally.counts, "bootstrap replicates", "were left out")
    if method == "parametric" and not is_batch(model) and is_reestimated(model):
        n, p = len(model.data.y), model._estimated
        if n <= SCARCE * p:
            warn_of_coverage('method="parametric"', f"{n} points are few to estimate the kernel")
    return Bootstrap.of(tally, kept, plan.plug_in, plan.method)


def _check_memory(size: int, m: int, k: int, keep_samples: bool) -> None:
    if keep_samples:  # Results at the points and length scales, with their working copies.
        floats, remedy = size * (7 * m + 6 * k), "Use fewer points, or keep_samples=False."
    else:
        floats, remedy = 2 * BINS * m, "Use fewer points"
    checks.check_memory(8.0 * floats, f"A bootstrap of size {size:,} at {m:,} points", remedy)
