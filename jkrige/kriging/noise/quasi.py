"""Quasi-likelihood: the mean and a noise variance that follows it, estimated in turn.

It is the mean that is transformed, not the runs, so zeros are no trouble and nothing has to be
transformed back. Each step kriges the working outputs z = η + (ȳ − μ)/μ′ with known noise
V(μ)/(m·μ′²), which is Fisher scoring for the process at the design points. The weights depend on
the fitted mean and not on a point's own luck, so skewed runs do not bias them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jkrige._numerics import compiler
from jkrige._numerics.arrays import Array, PerPoint, Scalar, Theta
from jkrige._numerics.pytree import replace
from jkrige.data.estimators import clear_skewness
from jkrige.data.links import IDENTITY, LOG, Link
from jkrige.kriging.noise import terms
from jkrige.kriging.noise.choice import is_binary
from jkrige.kriging.process import likelihood
from jkrige.kriging.process.frame import Frame
from jkrige.kriging.process.problem import Problem, PureError
from jkrige.kriging.process.standardize import Sites
from jkrige.kriging.process.state import State, Surface, VarianceFunction

STEPS = 10  # Of Fisher scoring, for each θ.
DAMPING, LONGEST_STEP = 0.7, 1.5  # Full steps in η overshoot where the runs far exceed the mean.
TILT_STEP = 0.5  # The longest step in the power of the variance function.

# The prior on the power p in V ∝ μᵖ lies between Poisson's 1 and the gamma's 2. Only a power below
# 2 lets all of a point's runs be 0; near 2, such a point would drag its mean down without limit.
POWER, POWER_STD, POWER_RANGE = 1.75, 0.5, (0.0, 5.0)
POWER_WITH_ZEROS, POWER_RANGE_WITH_ZEROS = 1.3, (1.0, 1.6)
TILT_STD = 1.0  # Without a link: of the log variance's change over one spread of the response.


class Weights(NamedTuple):
    """Where the iteration stands. Variances are of one run, standardized, on the link's scale."""

    eta: PerPoint
    tilt: Scalar  # Without a link, for each spread of the response.
    noise: PerPoint
    offset: PerPoint  # The second process's part of the log variance.
    evidence: PerPoint  # Each point's own estimate of its variance.
    precision: PerPoint  # One over the relative variance of that estimate.
    surface: Surface


def _step(link: Link, eta: Array, target: Array) -> Array:
    damped = eta + DAMPING * jnp.clip(target - eta, -LONGEST_STEP, LONGEST_STEP)
    return jnp.where(link.code == IDENTITY, target, damped)


def _working(frame: Frame, y: Array, mask: Array, eta: Array) -> Array:
    """The working outputs z, standardized."""
    link = frame.link
    z = jnp.where(link.code == IDENTITY, y, eta + (y - link.inverse(eta)) / link.slope(eta))
    return mask * (z - frame.y_shift) / frame.y_scale


def _tilt_prior(link: Link, sites: Sites) -> tuple[Array, Array, Array, Array]:
    """The mean, standard deviation and limits of the tilt."""
    dtype, zeros = sites.y.dtype, (link.at_edge(sites.y) * sites.mask).any()

    def row(power: float, limits: tuple[float, float]) -> Array:
        return np.array([power - 2, POWER_STD, limits[0] - 2, limits[1] - 2], dtype)

    linked: Array = jnp.where(
        zeros, row(POWER_WITH_ZEROS, POWER_RANGE_WITH_ZEROS), row(POWER, POWER_RANGE)
    )
    # Runs that are 0 or 1 have Bernoulli's variance, whose power is 1.
    linked = jnp.where(is_binary(sites) & (link.code > LOG), row(1, (1, 1)), linked)
    plain = np.array([0, TILT_STD, -np.inf, np.inf], dtype)
    mean, std, low, high = jnp.where(link.code == IDENTITY, plain, linked)
    return mean, std, low, high


def _precision(frame: Frame, sites: Sites, now: Weights, df: Array) -> Array:
    """One over the relative variance of a variance estimate: 2/df for normal runs, plus κ/m.

    With a link the excess kurtosis κ is that of Tweedie's family, which has this variance
    function. Without one it is that of a gamma distribution with the runs' skewness.
    """
    power = jnp.maximum(now.tilt + 2, 0.5)
    tweedie = power * (2 * power - 1) * now.noise * frame.y_scale**2
    gamma = 1.5 * clear_skewness(sites.skew, sites.counts) ** 2
    kurtosis = jnp.where(frame.link.code == IDENTITY, gamma, jnp.maximum(tweedie, gamma))
    return sites.mask * df / (2 + df * kurtosis / sites.counts.clip(1))


def _variance_step(frame: Frame, sites: Sites, now: Weights, df: Array, tilted: Array) -> Weights:
    """One scoring step of the gamma regression of the evidence on the fitted mean."""
    link, mask, tiny = frame.link, sites.mask, jnp.finfo(df.dtype).eps ** 2
    weight = _precision(frame, sites, now, df)
    total = weight.sum() + tiny
    covariate = VarianceFunction.covariate(link, now.eta)
    centre = covariate[0] + weight @ (covariate - covariate[0]) / total
    squares = mask @ ((sites.y - sites.y @ mask / mask.sum()) ** 2 + sites.noise)
    unit = jnp.where((link.code == IDENTITY) & (squares > 0), squares / mask.sum(), 1) ** 0.5
    t = mask * (covariate - centre) / unit

    def fitted(tilt: Array) -> tuple[Array, Array]:
        pattern = jnp.exp(tilt * t + now.offset)
        return jnp.maximum(weight @ (now.evidence / pattern) / total, tiny), pattern

    level, pattern = fitted(now.tilt)
    excess = now.evidence / (level * pattern) - 1
    dispersion = jnp.maximum(weight @ excess**2 / jnp.maximum(mask.sum() - 1, 1), 1)
    mean, std, low, high = _tilt_prior(link, sites)
    score = weight @ (t * excess) / dispersion + (mean - now.tilt) / std**2
    information = weight @ t**2 / dispersion + std**-2
    # The observed information is the larger one where a variance far exceeds its fit.
    step = score / (information + weight @ (t**2 * jnp.maximum(excess, 0)) / dispersion)
    tilt = jnp.clip(now.tilt + jnp.clip(step, -TILT_STEP, TILT_STEP), low, high)
    tilt = jnp.where(tilted, tilt, 0)
    level, pattern = fitted(tilt)

    # A run that is 0 or 1 has the variance μ(1 − μ), with nothing to estimate.
    exact = low == high
    level = jnp.where(exact, jnp.exp(-jnp.where(exact, centre, 0)) / frame.y_scale**2, level)
    # Without a link, the variance follows the mean only to one spread beyond the fitted values.
    ends = jnp.stack([jnp.min(jnp.where(mask > 0, t, 0)) - 1, jnp.max(t) + 1]) * unit + centre
    limits = jnp.where(link.code == IDENTITY, ends, np.array([-np.inf, np.inf], t.dtype))
    error = jnp.where(exact | ~tilted, 0, information**-0.5)
    surface = now.surface._replace(
        scale=level,
        precision=jnp.where(exact, mask / jnp.finfo(t.dtype).eps, weight / dispersion),
        follows=VarianceFunction(tilt / unit, centre, limits, error / unit),
    )
    return now._replace(tilt=tilt, noise=level * pattern, precision=weight, surface=surface)


@compiler.jit
def reweigh(
    frame: Frame, problem: Problem, theta: Theta, sites: Sites, now: Weights, tilted: Scalar
) -> tuple[Problem, Theta, Weights]:
    """Find η and the variance function for this θ; give the next problem, and θ in its terms.

    Unless `tilted`, the variance is constant on the link's scale.
    """
    link, mask, counts = frame.link, problem.mask, sites.counts.clip(1)
    variance = likelihood.solve(theta, problem)[0].variance
    # The first problem's noise is known only up to the factor σ²g.
    first = variance * jnp.exp(theta[-1]) * problem.noise_diagonal * counts + 1 - mask
    start = _tilt_prior(link, sites)[0] * tilted
    now = now._replace(
        noise=jnp.where(problem.known, now.noise, first),
        tilt=jnp.where(problem.known, now.tilt, start),
    )
    theta, zeros = jnp.asarray(theta).at[-1].set(-jnp.log(variance)), jnp.zeros_like(mask)
    problem = replace(problem, pure=PureError(zeros, zeros, zeros))
    independent = sites.correlation is None or jnp.all(jnp.triu(sites.correlation, 1) == 0)

    def weighted(now: Weights) -> Problem:
        noisy = terms.known(problem, now.noise / counts, sites.correlation)
        return replace(noisy, y=_working(frame, sites.y, mask, now.eta))

    def step(now: Weights, _: None) -> tuple[Weights, None]:
        trial = weighted(now)
        solution, factors = likelihood.solve(theta, trial)
        target = State(frame, trial, theta, solution, now.surface, None).fitted()
        eta = _step(link, now.eta, jnp.where(mask > 0, target, now.eta))
        # An average keeps the share of its own noise that the predictor does not follow, and that
        # share is its degree of freedom. Under common seeds the predictor follows it all.
        relative = independent * trial.noise_diagonal / variance
        df = sites.df + mask * relative * likelihood.loo_precision(factors)
        unit = link.slope(eta) * frame.y_scale
        squares = (
            sites.df * sites.variance / unit / unit + counts * (relative * solution.alpha) ** 2
        )
        evidence = squares / jnp.maximum(df, jnp.finfo(df.dtype).eps)
        now = now._replace(eta=eta, evidence=evidence)
        return _variance_step(frame, sites, now, df, tilted), None

    now = jax.lax.scan(step, now, length=STEPS)[0]
    return replace(weighted(now), prior=jnp.ones_like(variance)), theta, now


def observe(state: State, y: PerPoint) -> tuple[PerPoint, PerPoint]:
    """The working outputs for other averages y, and the factors on their noise.

    θ and the variance function stay those of the model.
    """
    frame, problem, follows = state.frame, state.problem, state.surface.follows
    link, mask, before = frame.link, problem.mask, state.fitted()

    def weighted(eta: Array) -> tuple[Array, Array]:
        return _working(frame, y, mask, eta), jnp.exp(follows(link, eta) - follows(link, before))

    def step(eta: Array, _: None) -> tuple[Array, None]:
        z, factor = weighted(eta)
        trial = problem.varied(problem.variant()._replace(y=z, noise_factor=factor))
        target = replace(state, problem=trial, solution=likelihood.solve(state.theta, trial)[0])
        return _step(link, eta, jnp.where(mask > 0, target.fitted(), eta)), None

    # Steps are short, so first move to the new outputs' level.
    new, old = (a @ mask / mask.sum() for a in (y, link.inverse(before)))
    start = before + jnp.where(link.at_edge(new), 0, link.forward(new) - link.forward(old))
    z, factor = weighted(jax.lax.scan(step, start, length=2 * STEPS)[0])
    return frame.outputs(z), factor
