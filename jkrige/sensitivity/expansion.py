"""The integrals of a metamodel's `Expansion`, and other responses that it finds plausible."""

import dataclasses
from typing import Annotated

import numpy as np

from jkrige import resampling, trends
from jkrige._numerics import batch, checks
from jkrige._numerics.arrays import Array, is_traced, to_numpy, xp
from jkrige.data.links import IDENTITY
from jkrige.kernels import Exponential, Kernel, Linear, PowerExponential
from jkrige.kernels.mixed import of_ordered_inputs
from jkrige.kriging import reach
from jkrige.metamodel import Metamodel
from jkrige.metamodel.expansion import Expansion
from jkrige.metamodel.matching import Matched, is_restricted
from jkrige.resampling.critical import USEFUL
from jkrige.sensitivity import anova
from jkrige.space import Space

_MOST_REFITS = 256  # With more points, leaving one out barely moves the parameters.
_LEAST_OWN = 0.15  # The model's least share of an error's variance, which limits what is hidden.


def _one_factor(shared: tuple[Kernel, Array], item: tuple[Array, Array]) -> Array:
    # All other factors of a product kernel are 1 where their inputs agree.
    (kernel, centres), (z, only) = shared, item
    return kernel.matrix((z * only)[None], centres * only[None])[0]


def _node_counts(expansion: Expansion, space: Space) -> list[int]:
    if expansion.kernel is None:
        return [64] * space.k
    rough = isinstance(of_ordered_inputs(expansion.kernel), Exponential | PowerExponential | Linear)
    least = 512 if rough else 64
    if is_traced(expansion.kernel, expansion.centres, expansion.standardize(space.bounds.T)):
        return [max(least, 256)] * space.k
    # Nodes are at most 2.4 / count of the range apart: keep four to a length scale.
    spans = np.ptp(expansion.standardize(space.bounds.T), axis=0) / expansion.kernel.lengthscale
    return [1 << (int(count) - 1).bit_length() for count in np.clip(10 * spans, least, 2048)]


def integrate(expansion: Expansion, space: Space) -> anova.Anova:
    """The exact ANOVA of each function. It must be `separable`; a link is ignored."""
    rules = list(map(anova.rule, space, _node_counts(expansion, space)))
    columns = [np.append(r.nodes, g) for r, g in zip(rules, anova.effect_grid(space), strict=True)]
    owner = np.repeat(np.arange(space.k), [len(column) for column in columns])
    only = np.eye(space.k)[owner]
    X = np.where(only > 0, np.concatenate(columns)[:, None], space.high)
    Z = expansion.standardize(X)
    factors = trends.evaluate(expansion.terms, Z * only + (1 - only))
    if expansion.kernel is not None:
        factors = xp.hstack([factors, expansion.over_centres(_one_factor, (Z[only > 0], only))])
    ends = np.cumsum([len(column) for column in columns])[:-1]
    parts = anova.integrate(xp.split(factors, ends), rules, expansion.weights)
    return parts._replace(
        mean=parts.mean + expansion.shift, main_effects=parts.main_effects + expansion.shift
    )


@dataclasses.dataclass(frozen=True)
class Draws:
    """Responses that are plausible given the runs: each is `smooth` plus a remainder.

    Attributes:
        smooth: The B functions.
        remainder: The mean square of what each of them leaves out, on the link's scale.
        root: With it, remainders have a covariance in proportion to R(x, x′) − v·v′, where v is
            `root` times the correlations with the centres. None if nothing is left out.
    """

    smooth: Expansion
    remainder: Annotated[np.ndarray, "B"]
    root: Annotated[np.ndarray, "n n"] | None

    def remainder_moments(self, points: np.ndarray) -> np.ndarray:
        """The remainders' covariances between P samples `(P, N, k)`, averaged over the N."""
        P, N, k = points.shape
        if self.root is None:
            return np.zeros((len(self.remainder), P, P))
        v = (self.smooth.correlations(points.reshape(-1, k)) @ self.root.T).reshape(P, -1)
        Z = self.smooth.standardize(points).swapaxes(0, 1)
        moments = batch.map(_among, self.smooth.kernel, Z, cost=P * P).mean(0) - v @ v.T / N
        values, vectors = np.linalg.eigh(moments)  # Rounding can leave it indefinite.
        values = np.maximum(values, 0) + 1e-300
        link, remainder = self.smooth.link, self.remainder
        if link.code != IDENTITY:
            eta = link.forward(self.smooth(points.reshape(-1, k)))
            remainder = remainder * np.mean(link.stretch(eta, remainder[:, None]) ** 2, axis=1)
        return remainder[:, None, None] * ((vectors * (values / values.mean())) @ vectors.T)


def _among(kernel: Kernel, Z: Array) -> Array:
    return kernel.matrix(Z, Z)


def draw(model: Metamodel, space: Matched, size: int, generator: np.random.Generator) -> Draws:
    """Turn a conditional bootstrap at finitely many points into whole functions.

    The bootstrap gives each replicate's error, refit included, at the design and at anchors
    drawn from the space. Those errors are interpolated with the model's own basis functions.
    """
    base = to_numpy(model)._expansion()
    if base.kernel is None:
        return _draw_coefficients(base, size, generator)
    n = len(base.centres)
    # Round totals let designs of different sizes share compiled programs.
    count = 256 - n if n <= 32 else 512 - n if n <= 192 else 512
    X = np.vstack([model.data.X, _anchors(space, count, generator)])
    key = int(generator.integers(2**63))
    with reach.quiet():
        result = resampling.bootstrap(model, X, key=key, size=size, method="conditional")
    errors = np.asarray(result.pivots, float)[np.asarray(result.status) == 0].T
    errors = errors * _inflation(model, errors.shape[1], generator)

    wide = dataclasses.replace(base, centres=base.standardize(X))
    F = base.trend(X)
    beta = np.linalg.lstsq(F, errors)[0]
    weights, remainder, root = _smooth(wide.correlations(X), errors - F @ beta, n)
    weights = np.hstack([beta.T, weights.T]) + np.pad(base.weights, ((0, 0), (0, count)))
    return Draws(dataclasses.replace(wide, weights=weights), remainder, root)


def _anchors(space: Matched, count: int, generator: np.random.Generator) -> np.ndarray:
    """At most 512 points where the responses will be wanted."""
    if not is_restricted(space.given):
        return space.box.from_unit(anova.unit_points(space.box.k, 512, generator)[:count])
    X = generator.permutation(space.cover(512, generator))
    return X[np.arange(count) % len(X)]


def _inflation(model: Metamodel, size: int, generator: np.random.Generator) -> np.ndarray:
    """For each draw, a plausible ratio of the model's true errors to those that it expects.

    The bootstrap takes the fitted process for the truth, and so shares its overconfidence.
    Cross-validation measures that on the simulation's own outputs.
    """
    n = len(model.data.y)
    if n < 4:
        return np.ones(size)
    v = to_numpy(resampling.cross_validate(model, refit=n <= _MOST_REFITS, bootstrap=0))
    if v.signal_r_squared < USEFUL:
        checks.warn(
            f"In cross-validation the metamodel predicts only {max(v.signal_r_squared, 0):.0%} of "
            "the response's variation, so even these intervals may miss. Simulate more points."
        )
    judged = np.isfinite(v.error_variance)
    squares = v.standardized_errors[judged] ** 2 + 1e-300
    # The ratio is itself an estimate: reweighting the points shows how far off it may be.
    ratios = squares.mean() / (generator.dirichlet(np.ones(len(squares)), size) @ squares)
    # Where noise outweighs the model's own errors it hides their excess, and the fit tends to be
    # too smooth. So allow for an excess that raises the mean square by up to a standard error.
    own = float(np.mean(v.variance[judged] / (v.error_variance[judged] + 1e-300)))
    hidden = max(1 / max(own, _LEAST_OWN) - 2, 0) * np.sqrt(2 / len(squares))
    return np.sqrt(max(squares.mean(), 1 + hidden) * ratios)


def _smooth(R: Array, Y: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Kernel weights for each column of Y, and its leave-one-out error past the first n rows.

    A refit's error can be rougher than the kernel allows, and interpolating it would then swing
    wildly between the points. So each column gets the ridge that predicts it best.
    """
    values, vectors = np.linalg.eigh(R)
    values, spectra, anchors = np.maximum(values, 0), vectors.T @ Y, vectors[n:]
    ridges = 4 * np.finfo(float).eps * values[-1] * 10.0 ** np.arange(15)
    gains = 1 / (values[None, :] + ridges[:, None])
    misses = np.array(
        [
            (((anchors * gain) @ spectra / (anchors**2 @ gain)[:, None]) ** 2).mean(0)
            for gain in gains
        ]
    )
    best = misses.argmin(0)
    root = np.sqrt(gains[int(np.median(best))])[:, None] * vectors.T
    return vectors @ (gains[best].T * spectra), misses.min(0), root


def _draw_coefficients(base: Expansion, size: int, generator: np.random.Generator) -> Draws:
    """A regression's refits need no search: their coefficients have a Student distribution."""
    if base.df == 0:
        raise ValueError(
            "The design leaves no degrees of freedom for the noise, so there are no intervals. "
            "Add runs, or pass bootstrap=0."
        )
    assert base.root is not None
    errors = generator.standard_normal((size, base.root.shape[1])) @ base.root.T
    if base.df is not None:
        errors /= np.sqrt(generator.chisquare(base.df, (size, 1)) / base.df)
    return Draws(dataclasses.replace(base, weights=base.weights + errors), np.zeros(size), None)


def check_size(size: int, model: object) -> int:
    """The bootstrap's size, which is 0 for no intervals."""
    size = checks.as_refits(size)
    if size and is_traced(model):
        raise TypeError("Intervals are computed on the host: under jit or vmap, pass bootstrap=0.")
    return size
