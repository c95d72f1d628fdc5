"""The noise models of the papers, which a user asks for by name."""

import dataclasses
from typing import Annotated, ClassVar

import numpy as np

from jkrige._numerics.arrays import Array, PerPoint, Scalar, is_traced, xp
from jkrige._numerics.checks import as_numbers
from jkrige._numerics.minimizer import Minimum
from jkrige._numerics.pytree import replace
from jkrige.data import Replications, estimators
from jkrige.data.links import Link
from jkrige.kriging.estimation import search
from jkrige.kriging.noise import evidence, joint, terms
from jkrige.kriging.noise import surface as surfaces
from jkrige.kriging.noise.base import Estimate, Noise
from jkrige.kriging.noise.correlation import paired_correlation
from jkrige.kriging.process.frame import Frame
from jkrige.kriging.process.problem import Problem
from jkrige.kriging.process.standardize import Sites, with_link
from jkrige.kriging.process.state import State, Surface
from jkrige.typing import Variances

# Of the logarithm of a known variance: so high that the second metamodel all but interpolates.
KNOWN_PRECISION = 1e4
KNOWN_FLOOR = 1e-12  # Of the largest known variance, so that a zero has a logarithm.


@dataclasses.dataclass(frozen=True)
class _Direct(Noise):
    """A model whose noise enters the problem once, before θ is estimated."""

    interpolates: ClassVar[bool] = False

    def enter(
        self, problem: Problem, sites: Sites, settings: search.Settings
    ) -> tuple[Problem, Surface]:
        """The problem with this noise, and its surface. The sites' variances are standardized."""
        raise NotImplementedError

    def refine(
        self,
        problem: Problem,
        surface: Surface,
        best: Minimum,
        sites: Sites,
        settings: search.Settings,
    ) -> tuple[Problem, Surface, Minimum]:
        """A further stage after the search."""
        return problem, surface, best

    def estimate(
        self, frame: Frame, problem: Problem, sites: Sites, link: Scalar, settings: search.Settings
    ) -> Estimate:
        frame, problem, sites = with_link(frame, problem, sites, Link(link), exact=True)
        sites = sites._replace(variance=sites.variance / frame.y_scale / frame.y_scale)
        problem, surface = self.enter(problem, sites, settings)
        best, starts, crowded = search.estimate(problem, settings, self.interpolates)
        starts = starts._replace(value=problem.in_units(starts.value, frame.y_scale))
        refined = self.refine(replace(problem, crowded=crowded), surface, best, sites, settings)
        return Estimate.at(frame, *refined, starts)


@dataclasses.dataclass(frozen=True)
class Interpolation(_Direct):
    """No noise: the predictor passes through the averages."""

    name = "none"
    description = "none (interpolates)"
    interpolates = True

    def enter(
        self, problem: Problem, sites: Sites, settings: search.Settings
    ) -> tuple[Problem, Surface]:
        return problem, surfaces.level(problem, False)


@dataclasses.dataclass(frozen=True)
class Known(_Direct):
    """The user's variances of the rows of y."""

    name = "known"
    description = "known"

    def enter(
        self, problem: Problem, sites: Sites, settings: search.Settings
    ) -> tuple[Problem, Surface]:
        variance = sites.variance
        logs = xp.log(xp.maximum(variance, KNOWN_FLOOR * xp.maximum(variance.max(), KNOWN_FLOOR)))
        surface = surfaces.smooth(problem, logs, KNOWN_PRECISION * problem.mask, settings)[0]
        return terms.known(problem, sites.noise, sites.correlation), surface

    def error_df(self, state: State, data: Replications) -> PerPoint:
        return np.full(state.problem.size, np.inf, state.theta.dtype)

    def validation_df(self, state: State, data: Replications, residual_df: Scalar) -> float:
        return np.inf

    def given(self, state: State) -> list[Array]:
        return [state.problem.noise]


@dataclasses.dataclass(frozen=True)
class Nugget(_Direct):
    """One variance, estimated with θ."""

    name = "nugget"
    description = "constant"

    def check(self, data: Replications) -> None:
        if data.kind != "mean":
            raise ValueError(
                f'noise="{self.name}" models averages, and these replications estimate a '
                f'{data.kind} statistic. Use noise="sample" or "crn".'
            )

    def enter(
        self, problem: Problem, sites: Sites, settings: search.Settings
    ) -> tuple[Problem, Surface]:
        counts, squares = terms.pure_error(sites)
        return terms.shaped(problem, counts, squares, 0 * counts), surfaces.level(problem, True)


@dataclasses.dataclass(frozen=True)
class Joint(Nugget):
    """A latent log variance, in one likelihood with the mean (hetGP)."""

    name = "joint"
    description = "estimated jointly with the mean"

    def refine(
        self,
        problem: Problem,
        surface: Surface,
        best: Minimum,
        sites: Sites,
        settings: search.Settings,
    ) -> tuple[Problem, Surface, Minimum]:
        problem, surface, last = joint.estimate(problem, *terms.pure_error(sites), best.x, settings)
        return problem, surface, last._replace(evaluations=best.evaluations + last.evaluations)

    def warning(self, state: State, data: Replications) -> str | None:
        return _weighting_bias(self, state, data)

    def error_root(self, state: State) -> Annotated[Array, "n columns"]:
        return evidence.error_root(state.problem, state.surface)


@dataclasses.dataclass(frozen=True)
class Sample(_Direct):
    """Stochastic Kriging: sample variances, smoothed by a second metamodel."""

    name = "sample"
    description = "from sample variances (stochastic Kriging)"

    def check(self, data: Replications) -> None:
        if data.depth == "single":
            raise ValueError(
                f'noise="{self.name}" needs replications, and no input combination occurs twice. '
                'Use noise="nugget" or "joint", or give the variances.'
            )

    def enter(
        self, problem: Problem, sites: Sites, settings: search.Settings
    ) -> tuple[Problem, Surface]:
        logs, precision = evidence.log_variance(sites.variance, sites.df)
        surface, exponent, _ = surfaces.smooth(problem, logs, precision, settings)
        smoothed = sites._replace(variance=surface.scale * xp.exp(exponent))
        return terms.known(problem, smoothed.noise, sites.correlation), surface

    def warning(self, state: State, data: Replications) -> str | None:
        return _weighting_bias(self, state, data)

    def error_root(self, state: State) -> Annotated[Array, "n columns"]:
        return evidence.error_root(state.problem, state.surface)

    def validation_df(self, state: State, data: Replications, residual_df: Scalar) -> PerPoint:
        return data.df.clip(1)


@dataclasses.dataclass(frozen=True)
class CommonSeeds(Sample):
    """Stochastic Kriging with the correlation that common random numbers cause."""

    name = "crn"
    description = "correlated by common random numbers"

    def check(self, data: Replications) -> None:
        super().check(data)
        if data.values is None:
            raise ValueError('noise="crn" needs the paired replications, not only their summaries.')

    def correlation(self, data: Replications) -> Annotated[Array, "n n"]:
        return paired_correlation(data)


PAPERS = {
    model.name: model
    for model in (Interpolation(), Nugget(), Sample(), Joint(), CommonSeeds(), Known())
}


def _weighting_bias(noise: Noise, state: State, data: Replications) -> str | None:
    """Say so if weights from the points' own variances have pulled the fit off the averages.

    With skewed runs, a point that came out low by luck has a small variance too, and so a large
    weight. The fit then misses the grand mean, which no weights can bias, against the skew.
    """
    m = data.counts.astype(float)
    gap = m @ (data.y - state.fitted()[: len(m)]) / m.sum()
    error = np.sqrt(m @ data.variance) / m.sum()
    if data.kind != "mean" or not error > 0:
        return None
    skew: Array | float = 0.0
    if data.values is not None:
        skew = estimators.clear_skewness(estimators.skewness(data.values, data.counts), m)
    if abs(gap) < estimators.CLEAR * error and np.sign(skew) * gap < error / 2:
        return None
    return (
        f'noise="{noise.name}" weights each point by its own variance, which biases a fit to '
        f"skewed runs: this one lies {abs(gap):.3g} {'below' if gap > 0 else 'above'} their grand "
        f'mean, {m @ data.y / m.sum():.3g}. The default, noise="auto", does not.'
    )


def with_known(sites: Sites, noise: Variances) -> Sites:
    """The sites with the user's variances of y: a number, `(n,)` or `(n, n)`."""
    n, noise = len(sites.y), as_numbers(noise, "noise", sites.y.dtype)
    correlation = None
    if noise.shape not in ((), (n,), (n, 1), (n, n)):
        raise ValueError(
            f"noise must be a name, one variance, or have shape ({n},) or ({n}, {n}) to go with "
            f"the rows of y, not {noise.shape}."
        )
    dense = noise.shape == (n, n) and n > 1
    variances = noise.diagonal() if dense else xp.broadcast_to(noise.reshape(-1), (n,))
    if not is_traced(noise) and (variances < 0).any():
        row = np.argmax(variances < 0)
        raise ValueError(f"noise must be zero or more, but is {variances[row]} at row {row}.")
    variances = xp.where(variances < 0, np.nan, variances)  # Under a transform, a status tells.
    if dense:
        std = xp.sqrt(xp.where(variances > 0, variances, 1))
        correlation = noise / xp.outer(std, std)
        slack = np.finfo(noise.dtype).eps ** 0.5
        if not is_traced(noise) and (
            abs(correlation - correlation.T).max() > slack
            or np.linalg.eigvalsh(correlation)[0] < -slack
        ):
            raise ValueError("A noise matrix must be symmetric and positive semi-definite.")
        correlation = (correlation + correlation.T) / 2
    return sites._replace(variance=variances * sites.counts, correlation=correlation)
