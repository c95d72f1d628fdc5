"""The metamodel of the noise variance: a second process, for its logarithm."""

from typing import Annotated

import numpy as np

from jkrige._numerics import compiler
from jkrige._numerics.arrays import Array, PerPoint, Scalar, Theta, xp
from jkrige._numerics.pytree import replace
from jkrige.kriging.estimation import search
from jkrige.kriging.noise.terms import known
from jkrige.kriging.process import likelihood
from jkrige.kriging.process.problem import Problem, PureError, average, variance_range
from jkrige.kriging.process.state import Surface, VarianceFunction

# The gain in log-likelihood that a surface must bring, and what each varying input adds to that.
SURFACE_PRICE, LENGTHSCALE_PRICE = 1.5, 0.5


def level(problem: Problem, scale: Scalar | bool) -> Surface:
    """The surface of a noise variance that is the same everywhere; False is no noise."""
    dtype = problem.y.dtype
    zeros, scale = np.zeros(problem.size, dtype), xp.asarray(scale, dtype)
    theta = np.zeros(problem.low.shape, dtype)
    zero, pair = np.zeros((), dtype), np.zeros(2, dtype)
    return Surface(scale, theta, zeros, pair, zero, zeros, VarianceFunction(zero, zero, pair, zero))


@compiler.jit
def exponent(problem: Problem, theta: Theta, weights: PerPoint) -> PerPoint:
    """A surface's exponent at the design points."""
    return problem.form.bind(theta).matrix(problem.X, problem.X) @ weights


def limits(values: PerPoint, mask: PerPoint) -> Annotated[Array, "2"]:
    """How far a surface's exponent may go: a little past its values at the design points."""
    lowest, highest = xp.where(mask > 0, values, np.inf), xp.where(mask > 0, values, -np.inf)
    return xp.stack([lowest.min() - 1, highest.max() + 1])


def earns_its_parameters(gain: Scalar, problem: Problem) -> Scalar:
    """Whether a surface's gain in log-likelihood is worth its variance and its length scales."""
    return gain > SURFACE_PRICE + LENGTHSCALE_PRICE * problem.varying.sum()


def smooth(
    problem: Problem, logs: PerPoint, precision: PerPoint, settings: search.Settings
) -> tuple[Surface, PerPoint, Scalar]:
    """Stochastic Kriging of log variances (Ankenman, eq. 15, on the log scale and with noise).

    Returns the surface, its exponent at the design points, and by how much its log-likelihood
    exceeds that of a constant.
    """
    dtype = problem.y.dtype
    precision = problem.mask * precision
    mask = (precision > 0).astype(dtype)
    centre, errors = average(logs, mask), 1 / xp.where(mask > 0, precision, 1)
    y, zeros = mask * (logs - centre), np.zeros(problem.size, dtype)
    low, high = np.log([limit[:2] for limit in problem.form.ranges()]).astype(dtype).T
    second = replace(
        problem,
        y=y,
        F=np.ones((problem.size, 1), dtype),
        mask=mask,
        pure=PureError(zeros, zeros, zeros),
        dropped=np.zeros(1, dtype),
        variance_range=variance_range(np.ones((), dtype), problem.jitter),
        components=None,
        low=low,
        high=high,
        method="reml" if settings.priors else "ml",
    )
    second = known(second, errors)
    if problem.noise.ndim == 2:  # In the first process's form, it needs no program of its own.
        second = replace(second, noise=xp.diag(second.noise))
    theta = search.estimate(second, replace(settings, warm=None, optimizer=None))[0].x
    solution = likelihood.solve(theta, second)[0]
    values = exponent(second, theta, solution.alpha)
    scale = xp.exp(centre + solution.beta[0])
    surface = level(problem, scale)._replace(
        theta=theta,
        weights=solution.alpha,
        limits=limits(values, problem.mask),
        variance=solution.variance,
        precision=precision,
    )
    residual = y - xp.sum(precision * y) / xp.sum(precision)
    constant = -0.5 * xp.sum(precision * residual**2 + mask * xp.log(2 * np.pi * errors))
    return surface, values, solution.log_likelihood - constant
