"""The default noise model: none if the data show none, and otherwise quasi-likelihood."""

import dataclasses
from typing import Annotated, NamedTuple

import jax
import numpy as np

from jkrige._numerics import batch
from jkrige._numerics.arrays import (
    Array,
    PerPoint,
    Scalar,
    Theta,
    is_traced,
    possibly,
    select,
    surely,
    when,
    xp,
)
from jkrige._numerics.minimizer import Minimum
from jkrige._numerics.pytree import replace
from jkrige.data import Replications
from jkrige.data.estimators import clear_skewness
from jkrige.data.links import IDENTITY, LOG, Link
from jkrige.kriging.estimation import search
from jkrige.kriging.noise import choice, correlation, evidence, papers, quasi
from jkrige.kriging.noise import surface as surfaces
from jkrige.kriging.noise.base import Estimate, Fields, Noise, is_correlated
from jkrige.kriging.process.frame import Frame
from jkrige.kriging.process.problem import Problem
from jkrige.kriging.process.standardize import Sites, with_link
from jkrige.kriging.process.state import State

ROUNDS = 4  # Searches for θ; between them the working outputs and their weights are renewed.
LARGE_ROUNDS = 2  # Many points settle the weights sooner, and make each search dear.


class _Round(NamedTuple):
    """Where the alternation between the weights and θ stands."""

    problem: Problem
    weights: quasi.Weights
    best: Minimum
    starts: Minimum


@dataclasses.dataclass(frozen=True)
class Automatic(Noise):
    """Finds the link, the noise and common seeds in the data, as far as it is not told them.

    What it finds is data in the state. So all its fits to like data have the same structure, and
    can be stacked, carried through a loop, or made under `jit`.

    Attributes:
        asked: The name that was given to `fit`.
        free_link: Whether the link is left to the data.
        certain: Whether there is noise for sure.
        unexpected: Whether noise needs strong evidence, in a simulator said to have none.
        surface: Whether the variance may follow the mean and the inputs.
        paired: Whether the noise may be correlated between points.
        detects_pairing: Whether that is left to the data.
    """

    asked: str
    free_link: bool
    certain: bool
    unexpected: bool
    surface: bool
    paired: bool
    detects_pairing: bool

    description = "chosen by the data"
    takes_priors = True
    allows_edges = True
    follows_sample_variances = False

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.asked

    @property
    def chooses_link(self) -> bool:
        return self.free_link

    def correlation(self, data: Replications) -> Annotated[Array, "n n"] | None:
        if not self.paired:
            return None
        common = data.crn or not self.detects_pairing or correlation.is_evident(data)
        identity = np.eye(len(data.y), dtype=data.y.dtype)
        if not possibly(common):
            return identity
        return select(common, correlation.paired_correlation(data), identity)

    def estimate(
        self, frame: Frame, problem: Problem, sites: Sites, link: Scalar, settings: search.Settings
    ) -> Estimate:
        # Repeats that all agree are copies, and as replications would say that the noise is tiny.
        copies = sites._replace(counts=sites.mask, df=0 * sites.df)
        sites = select(sites.variance.any(), sites, copies)
        link, noisy, theta = choice.choose(
            frame, problem, sites, link, self.certain, self.unexpected, settings
        )
        frame, exact, scaled = with_link(frame, problem, sites, Link(link))
        nugget = choice.constant_noise(frame, exact, scaled)
        problem = select(noisy, nugget, replace(exact, noise=0 * nugget.noise))
        # With one run a point and no link, a constant variance is all that the data can show.
        iterates = noisy & (self.surface | (link != IDENTITY))
        tilted = np.bool_(self.surface or not self.certain)
        rounds, zeros = LARGE_ROUNDS if settings.large else ROUNDS, 0 * problem.mask

        def renew(now: _Round) -> _Round:
            arguments = frame, now.problem, now.best.x, sites, now.weights, tilted
            problem, theta, weights = quasi.reweigh(*arguments)
            return now._replace(problem=problem, weights=weights, best=now.best._replace(x=theta))

        def smooth(now: _Round) -> _Round:
            return now._replace(weights=_with_surface(frame, now, sites, settings))

        def search_again(now: _Round, index: Array | int) -> _Round:
            # A small design gets a full search before the first weights, which gradients need.
            renews = iterates & ((index > 0) | bool(settings.large))
            if self.surface:
                now = when(iterates & (index == rounds // 2), smooth, now)
            now = when(renews, renew, now)
            warm = replace(settings, warm=now.best.x)
            best, starts, crowded = search.estimate(now.problem, warm, interpolates=True)
            # A loop must carry the same structure and types from round to round.
            criteria = now.problem.in_units(starts.value, frame.y_scale)
            starts = starts._replace(value=criteria, curvature=None)
            evaluations = (best.evaluations + now.best.evaluations).astype(np.int32)
            best = best._replace(evaluations=evaluations, curvature=None)
            return _Round(replace(now.problem, crowded=crowded), now.weights, best, starts)

        surface = surfaces.level(problem, noisy)
        weights = quasi.Weights(scaled.y, zeros[0], zeros + 1, zeros, zeros, zeros, surface)
        last = _Round(problem, weights, *_no_searches(theta, settings.starts))

        def turn(now: _Round, index: Array | int) -> tuple[_Round, None]:
            return when(iterates | (index == 0), lambda now: search_again(now, index), now), None

        if is_traced(last, iterates, settings):  # A loop, so that the searches compile once.
            last = jax.lax.scan(turn, last, np.arange(rounds, dtype=np.int32))[0]
        else:
            for index in range(rounds):
                last = turn(last, index)[0]
        return Estimate.at(frame, last.problem, last.weights.surface, last.best, last.starts)

    def names(self, state: State) -> tuple[str, ...]:
        if self.certain:
            return (self.asked,)
        kinds = [state.interpolates, is_correlated(state), state.problem.known]
        return tuple(np.select(kinds, ["none", "crn", "quasi"], "nugget").ravel().tolist())

    def describe(self, state: State) -> str:
        if state.theta.ndim > 1:
            return self.description
        if state.interpolates:
            return papers.Interpolation.description
        link, tilt = state.frame.link, state.surface.follows.tilt
        if not tilt:
            parts = ["constant on the link's scale" if link.code else "constant"]
        elif link.code:
            base = "the mean" if link.code == LOG else "μ(1 − μ)"
            parts = [f"as {base} to the power {tilt + 2:.2g}"]
        else:
            parts = ["follows the fitted mean"]
        if state.surface.variance:
            parts.append("varies with the inputs")
        if not self.certain and not self.surface:
            parts.append("found without repeats")
        if is_correlated(state):
            parts.append(papers.CommonSeeds.description)
        return ", ".join(parts)

    def warning(self, state: State, data: Replications) -> str | None:
        if self.certain or data.variance.any() or state.interpolates:
            return None
        return (
            "No run is repeated with another output, but the outputs look noisy, so the model "
            'smooths them. If the simulator is deterministic, say noise="none"; if it is random, '
            'say noise="quasi" or noise="nugget".'
        )

    def error_root(self, state: State) -> Annotated[Array, "n columns"] | None:
        problem, surface = state.problem, state.surface
        if not possibly(problem.known):
            return None
        follows = surface.follows
        tilt = follows._replace(tilt=follows.error)(state.frame.link, state.fitted())
        root = xp.column_stack([evidence.error_root(problem, surface), problem.mask * tilt])
        return xp.where(problem.known, root, 0)

    def validation_df(self, state: State, data: Replications, residual_df: Scalar) -> PerPoint:
        estimated = self.error_df(state, data)[: len(data.y)]
        return xp.where(state.problem.known, estimated, residual_df)

    def observe(
        self, state: State, Y: Annotated[Array, "B n"], link: Link
    ) -> tuple[Annotated[Array, "B n"], Annotated[Array, "B n"]]:
        own = state.frame.link
        iterates = state.problem.known & (link.code != IDENTITY)
        # A row that is modelled without the link needs its noise variances in the user's units.
        to_units = (link.code != own.code) * 2 * own.log_slope(state.fitted())[None, :]
        Z, factor = link.forward(Y), xp.exp(to_units)
        if possibly(iterates.any()):
            rows = xp.where(iterates, Y, own.inverse(state.fitted())[None, :])
            shared = replace(state, factors=None)
            found = batch.map(quasi.observe, shared, rows, cost=state.problem.size**2)
            Z, factor = xp.where(iterates, found[0], Z), xp.where(iterates, found[1], factor)
        return Z, factor

    def fields(self) -> Fields:
        settings = dataclasses.asdict(self)
        return {"noise/model": settings.pop("asked"), "noise/settings": settings}


def _no_searches(theta: Theta, starts: int) -> tuple[Minimum, Minimum]:
    """Stand-ins for the results of a round, with the θ to start from."""
    best = Minimum(
        theta, np.zeros((), theta.dtype), np.zeros((), np.int8), np.zeros((), np.int32), None
    )
    return best, jax.tree.map(lambda a: np.zeros((starts, *a.shape), a.dtype), best)


def _with_surface(
    frame: Frame, now: _Round, sites: Sites, settings: search.Settings
) -> quasi.Weights:
    """The weights with a second process for the log variance's residuals, if it fits better."""
    problem, weights = now.problem, now.weights
    # Runs that all agree give no logarithm, and 0 or 1 runs have no variance of their own.
    usable = ((sites.variance > 0) | (sites.df == 0)) & ~choice.is_binary(sites)
    df = 2 * weights.precision * usable * (weights.evidence > 0)
    logs, precision = evidence.log_variance(weights.evidence / weights.noise, df)
    if surely(xp.count_nonzero(precision) < 2):
        return weights
    # The variances of skewed runs scatter more than any formula says, and with their averages. A
    # surface that followed the scatter would bring back the bias, so all of it counts as error.
    total = precision.sum() + np.finfo(df.dtype).tiny
    deviations = logs - precision @ logs / total
    scatter = precision @ deviations**2 / (df > 0).sum(dtype=df.dtype).clip(1)
    skewness = clear_skewness(sites.skew, sites.counts)
    skewed = (frame.link.code != IDENTITY) | (skewness != 0)
    precision = precision / xp.where(skewed, scatter.clip(1), 1)
    enough = (precision > 0).sum() > 1
    precision = xp.where(enough, precision, problem.mask)
    surface, offset, gain = surfaces.smooth(problem, logs, precision, settings)
    pays = enough & surfaces.earns_its_parameters(gain, problem)
    return select(pays, weights._replace(offset=problem.mask * offset, surface=surface), weights)
