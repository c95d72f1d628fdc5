"""`fit` and `log_likelihood`: the stages of estimation, in order."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import jax
import numpy as np

from jkrige._numerics import batch, checks, compiler, padding, rehearsal, threads
from jkrige._numerics.arrays import Scalar, Theta, is_traced, stack, surely, xp
from jkrige._numerics.frames import Design
from jkrige._numerics.precision import boundary
from jkrige._numerics.pytree import replace
from jkrige._numerics.status import Status
from jkrige.data import Replications, links
from jkrige.kernels.base import Kernel, ranges
from jkrige.kernels.mixed import of_ordered_inputs
from jkrige.kernels.named import KernelLike
from jkrige.kriging import arguments, diagnostics, vecchia
from jkrige.kriging.arguments import PLAIN_ML as PLAIN_ML
from jkrige.kriging.arguments import Choices
from jkrige.kriging.auxiliary import fidelity as fidelities
from jkrige.kriging.auxiliary import gradients as derivatives
from jkrige.kriging.auxiliary import observed
from jkrige.kriging.correlated import correlating
from jkrige.kriging.estimation import levels, search
from jkrige.kriging.model import Info, Kriging
from jkrige.kriging.monotone import ordering
from jkrige.kriging.noise import terms
from jkrige.kriging.noise.base import Estimate
from jkrige.kriging.process import likelihood
from jkrige.kriging.process.frame import ORDERS, Frame
from jkrige.kriging.process.problem import Problem
from jkrige.kriging.process.standardize import Sites, with_link
from jkrige.kriging.process.state import State
from jkrige.space import SpaceLike
from jkrige.typing import (
    Criterion,
    FloatType,
    Key,
    LinkName,
    NoiseName,
    Numbers,
    Optimizer,
    Points,
    Trend,
    Variances,
)


@boundary
def fit(
    X: Points | Design | Replications,
    y: Numbers | None = None,
    *,
    kernel: KernelLike = "auto",
    trend: Trend = "constant",
    noise: NoiseName | Variances = "auto",
    link: LinkName = "auto",
    method: Criterion = "ml",
    starts: int = 10,
    key: Key = 0,
    dtype: FloatType = "float64",
    optimizer: Optimizer | None = None,
    warm_start: Kriging | None = None,
    log_inputs: Sequence[bool] | np.ndarray | None = None,
    capacity: int = 1,
    space: SpaceLike | None = None,
    gradients: Numbers | Mapping[str, Numbers] | None = None,
    fidelity: Numbers | None = None,
    neighbours: int | Literal["auto"] | None = "auto",
    monotone: Sequence[int] | Mapping[str, int] | int | None = None,
    correlated: bool = False,
) -> Kriging:
    """Fit a Kriging metamodel, y(x) = f(x)ᵀβ + M(x) + noise (Ankenman, eq. 3).

    Args:
        X: Inputs, `(n, k)` or `(n,)`, in their own units; or one `Replications`, with no `y`.
            Text, boolean and categorical columns of a data frame or dict are categorical inputs.
        y: Outputs, `(n,)`. Equal rows of `X` are replications. `(n, v)` is v outputs, and gives
            a batch of v models.
        kernel: "auto" (Gaussian or Matérn, whichever fits better), "gaussian",
            "exponential", "power_exponential", "matern32", "matern52", "linear", a
            `jk.kernels.Kernel`, or a function of the scaled difference between two points.
        trend: "constant", "linear", "quadratic", a `jax.numpy` function from one point to its
            terms, or a number, which is the known mean.
        noise: "auto" finds out whether there is any, and "quasi" takes that for granted; both let
            its variance follow the fitted mean. The papers' models are "none", "nugget", "sample",
            "joint" and "crn". Or the known variances of the rows of `y`: a number, `(n,)` or
            `(n, n)`.
        link: "identity", "log" or "logit": the scale on which the mean response is a Gaussian
            process. "auto" lets the data choose, but gives the papers' noise models no link.
        method: "ml", "reml", "loo" for the leave-one-out predictive density, or "map" for the
            posterior mode under weak priors. Unless a kernel or one of the papers' noise models
            is named, "ml" has those priors too; quasi-likelihood always has them.
        starts: The number of local searches.
        key: An int or a JAX key, which scatters the starts.
        dtype: "float64" or "float32".
        optimizer: An optax optimizer, in place of the tuned BFGS.
        warm_start: An earlier model with the same kind of kernel, whose estimate is one start.
        log_inputs: For each input, whether to model its logarithm. Its length scale and trend
            terms are then those of the logarithm.
        capacity: Pad the design to at least this many points. Fits to a growing design then
            share compiled code for longer, at some cost in speed and none in the result.
        space: The space that an array `X` comes from. It gives the inputs their names, and says
            which are categorical and which are on a log scale.
        gradients: `(n, k)` derivatives of the output, with NaN where unknown; or a frame or dict
            with some of the inputs' names. Their noise, if any, is estimated.
        fidelity: A whole number for each row, higher for a more faithful simulator. The model
            predicts the highest level, and `data` holds the runs of that level.
        neighbours: A count predicts each point from so many nearest ones (scaled Vecchia), in time
            that is about linear in n, and None is the exact model. "auto" takes 140 where there
            are over 3,000 distinct points and the approximation supports the other arguments.
        monotone: For each input, 1 if the mean response rises in it, −1 if it falls, and 0 if it
            is free; or a dict by name. The predictor, samples and intervals keep that order
            everywhere, and data that contradict it get a warning. At most 4 inputs are ordered.
        correlated: With several outputs, also estimate the covariance between their errors.

    Examples:
        >>> X = np.linspace(0, 6, 10)
        >>> model = fit(X, np.sin(X))
        >>> model.predict([np.pi / 2]).mean.round(3)
        array([1.])
    """
    if isinstance(X, Replications):
        X._check_quantile()
    if space is not None:
        X, logged = arguments.in_space(X, space)
        log_inputs = logged if log_inputs is None else log_inputs
    call: vecchia.Call = dict(kernel=kernel, trend=trend, noise=noise, link=link, method=method)
    call.update(starts=starts, key=key, dtype=dtype, optimizer=optimizer)
    call.update(warm_start=warm_start, log_inputs=log_inputs)
    knowledge = arguments.one_of(
        gradients=gradients is not None,
        fidelity=fidelity is not None,
        monotone=monotone is not None,
        correlated=correlated,
    )
    large = vecchia.fit_if_chosen(X, y, neighbours, knowledge, call, fit, fit_exactly)
    if large is not None:
        return large

    cheaper, title = None, None if fidelity is None else checks.column_names(y)
    if fidelity is not None:
        (X, y, noise, _), cheaper = fidelities.split(X, y, noise, fidelity)
    outputs, sites, choices = arguments.read(
        X, y, kernel, trend, noise, link, method, dtype, log_inputs
    )
    (n, k), traced = sites[0].X.shape, is_traced(sites, choices, key, warm_start)
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise TypeError(f"optimizer must be an optax optimizer, not {optimizer!r}.")
    size = _padded_size(n, checks.as_count(capacity, "capacity"), traced, warm_start)
    estimator, rows = _of_outputs, size
    if gradients is not None:
        arguments.check_auxiliary("gradients", choices, len(outputs), warm_start)
        known = observed.read(gradients, outputs[0], sites[0].X.dtype).padded(size)
        estimator = jax.tree_util.Partial(derivatives.estimate, known)
        rows = size * (1 + len(known.inputs))
    if cheaper is not None:
        arguments.check_auxiliary("fidelity", choices, len(outputs), warm_start)
        estimator = jax.tree_util.Partial(fidelities.estimate, _fit_below(cheaper, call, sites[0]))
        if choices.method == "ml":  # With so few points, ρ must be integrated out.
            choices = replace(choices, method="reml")
        outputs = [replace(outputs[0], output=title and title[0])]
    # A search holds about 12 matrices on each thread, a result 2, and a derivative 3 an input.
    matrices = 12 * min(threads.cores(), 4) + 2 * len(outputs) + 3 * k
    checks.check_memory(
        8.0 * rows * rows * matrices,
        f"A fit to {n:,} distinct points" + " with their gradients" * (rows > size),
        "Fit a subset of the points, replicate fewer points more often, or see neighbours=.",
    )
    sites = [output.padded(size) for output in sites]
    frame, problem = choices.standardize(sites[0])
    arguments.check_functions(frame, problem, outputs[0])
    if gradients is not None:
        observed.check_kernel(problem)
    settings = search.Settings(
        key=checks.key_words(key),
        warm=arguments.warm_theta(warm_start, frame, problem, len(outputs)),
        starts=checks.as_count(starts, "starts"),
        optimizer=optimizer,
        large=n if n > search.LARGE else None,
        priors=choices.method == "map",
    )
    if len(outputs) == 1:
        data = outputs[0]
        with threads.one_blas_thread(rows**2):
            job = frame, problem, sites[0], choices, settings, estimator
            state, info = rehearsal.rehearsed(_estimate, *job)
    else:
        data, shared = stack(outputs), (choices, replace(settings, warm=None))
        items = stack(sites), settings.warm
        state, info = batch.map(_fit_output, shared, items, cost=problem.size**2, width=1)
    if traced and isinstance(noise, str) and noise == "auto" and outputs[0].depth is None:
        # Repeats in a traced X were not seen when the noise model was set up, so report them.
        differ = (data.variance > 0).any(axis=-1) & (info.status == Status.OK)
        differ &= data.values is not None
        info = replace(info, status=xp.where(differ, Status.REPLICATED, info.status))
    model = Kriging(data, state, info, choices.noise)
    if not is_traced(model):
        diagnostics.report(model)
    if monotone is not None:
        model = ordering.constrain(model, monotone)
    if correlated:
        model = correlating.correlate(model)
    return model


@boundary
def log_likelihood(
    X: Points | Replications,
    y: Numbers | None = None,
    *,
    kernel: Kernel,
    trend: Trend = "constant",
    noise: Literal["none"] | Variances = "none",
    link: LinkName = "auto",
    method: Criterion = "ml",
    dtype: FloatType = "float64",
) -> Scalar:
    """The log-likelihood at given parameters, as a pure function for optax or a sampler.

    It is −½[n·log 2π + log|Σ| + (y − Fβ)ᵀΣ⁻¹(y − Fβ)] (Ankenman, eq. 20), with β at its best
    value, and can be differentiated in the data, the kernel's parameters and the noise.

    Args:
        X: As for `fit`.
        y: As for `fit`, with one output.
        kernel: A kernel with its parameters set. Without noise its `variance` may be None, and
            is then at its best value too.
        trend: As for `fit`.
        noise: "none", or the variances of the rows of `y`.
        link: As for `fit`, but "auto" is none, or that of the model which the kernel came from.
        method: "ml", "reml", "loo", or "map", which adds the log prior to "reml".
        dtype: "float64" or "float32".
    """
    if isinstance(noise, str):
        checks.check_choice(noise, ["none"], "noise, unless it holds variances,")
    read = arguments.read(X, y, kernel, trend, noise, link, method, dtype, None)
    outputs, (sites, *others), choices = read
    kernel, noisy = of_ordered_inputs(choices.kernel), not isinstance(noise, str)
    needed = ["lengthscale", *ranges(kernel)]
    if noisy:
        needed.append("variance")
    for name in needed:
        if any(v is None for v in jax.tree.leaves(getattr(kernel, name), lambda v: v is None)):
            raise ValueError(f"log_likelihood estimates nothing: give the kernel its {name}.")
    if others:
        raise ValueError("log_likelihood takes one output; use jax.vmap for several.")
    frame, problem = choices.standardize(sites)
    arguments.check_functions(frame, problem, outputs[0])
    frame, problem, sites = with_link(frame, problem, sites, links.Link(choices.link), exact=True)
    if noisy:
        problem = terms.known(problem, sites.noise / frame.y_scale**2, sites.correlation)
    value = problem.in_units(_objective(problem.low, problem), frame.y_scale)
    value = value + frame.log_jacobian(problem, sites.y)
    value = value + (frame.log_volume() if problem.method == "reml" else 0)
    if not is_traced(value) and not np.isfinite(value):
        raise RuntimeError(f"No likelihood: {Status.NOT_FINITE.message}.")
    return value


def given_settings(model: Kriging) -> dict[str, Any]:
    """The `kernel`, `trend`, `log_inputs` and `dtype` that a concrete model was fitted with."""
    frame, problem, estimated = (
        model.state.frame,
        model.state.problem,
        of_ordered_inputs(model.kernel),
    )
    fixed: dict[str, object] = {}
    for name, (where, limits) in problem.form.slots().items():
        if not limits.discrete:
            held = problem.low[where] == problem.high[where]
            pairs = zip(held, np.ravel(getattr(estimated, name)), strict=True)
            values = [value if given else None for given, value in pairs]
            fixed[name] = values if limits.per_input else values[0]
    if problem.variance_range[0] == problem.variance_range[1]:
        fixed["variance"] = estimated.variance
    named_trend = frame.trend if callable(frame.trend) else list(ORDERS)[frame.trend]
    trend = frame.y_shift if frame.dropped.all() else named_trend
    kernel = replace(problem.form.blank, **fixed)
    return {"kernel": kernel, "trend": trend, "log_inputs": frame.logged, "dtype": model.precision}


def fit_exactly(model: Kriging, /, **settings: Any) -> Kriging:
    """The exact model of an approximate one's data, with its `given_settings` and these."""
    return fit(model.data, **given_settings(model), **settings, neighbours=None)


_objective = compiler.jit(likelihood.objective)


def _fit_below(cheaper: fidelities.Runs, call: vecchia.Call, above: Sites) -> State:
    """The fit of the cheaper levels, with a link that the level above them can have too."""
    call = call | cheaper._asdict() | {"neighbours": None}
    state = fit(**call).state
    if surely(~fidelities.suits(state.frame.link, above)):
        call["link"] = "identity"
        state = fit(**call).state
    return state


def _padded_size(n: int, capacity: int, traced: bool, warm_start: Kriging | None) -> int:
    """The number of rows that a design of n points is padded to."""
    if not traced or capacity > n:
        return padding.padded_size(max(n, capacity))
    # The caller's own program is compiled for this n, so padding would save no compilation. But a
    # `scan` that carries a model as its warm start needs the new one to have the same shapes.
    if isinstance(warm_start, Kriging) and warm_start.data.y.shape[-1] == n:
        return warm_start.state.problem.size
    return n


def _fit_output(
    shared: tuple[Choices, search.Settings], item: tuple[Sites, Theta | None]
) -> tuple[State, Info]:
    (choices, settings), (sites, warm) = shared, item
    return _estimate(
        *choices.standardize(sites), sites, choices, replace(settings, warm=warm), _of_outputs
    )


def _of_outputs(
    frame: Frame, problem: Problem, sites: Sites, choices: Choices, settings: search.Settings
) -> Estimate:
    return choices.noise.estimate(frame, problem, sites, choices.link, settings)


def _estimate(
    frame: Frame,
    problem: Problem,
    sites: Sites,
    choices: Choices,
    settings: search.Settings,
    estimator: Callable[[Frame, Problem, Sites, Choices, search.Settings], Estimate],
) -> tuple[State, Info]:
    estimate = estimator(frame, problem, sites, choices, settings)
    if problem.form.levels and not problem.form.placed:
        placed = levels.place(estimate.state, estimate.best, settings)
        estimate = Estimate.at(estimate.state.frame, *placed, estimate.starts)
    return estimate.state, Info.of(*estimate)
