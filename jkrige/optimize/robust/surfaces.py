"""The objective and the limited measure, as functions of the controllable inputs.

Each kind of metamodel has a pytree that compiled searches call at one point, and a way to draw
bootstrap replicates at many. The output is multiplied by `sign`, so that lower is always better.
"""

import dataclasses
from collections.abc import Mapping
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jkrige import kriging
from jkrige._numerics import batch, checks
from jkrige._numerics.arrays import Array, Point, Scalar, to_numpy
from jkrige._numerics.frames import Design
from jkrige.data import Replications
from jkrige.kriging import reach
from jkrige.kriging.process.state import State
from jkrige.metamodel.matching import Matched
from jkrige.names import PrecisionName
from jkrige.optimize.robust.divergence import Ambiguity
from jkrige.optimize.robust.environment import Environment
from jkrige.optimize.robust.measures import Measures, Summary
from jkrige.regression import Regression
from jkrige.regression.basis import Basis
from jkrige.sensitivity import expansion
from jkrige.space import Space

Replicates = Annotated[np.ndarray, "4 B m"]  # The objective, the limited measure, mean and std.

_BLOCK = 2**21  # Values of the bootstrap's responses that are held at a time: 16 MB.


class _Polynomial(NamedTuple):
    basis: Basis
    coded: Annotated[Array, "q"]

    def mean(self, x: Point) -> Scalar:
        return self.basis(x[None, :])[0] @ self.coded


class Integral(NamedTuple):
    """One metamodel of all inputs, summarized over the environment's nodes."""

    response: State | _Polynomial
    order: Point  # Takes the problem's inputs to the model's.
    positions: Mapping[int, Annotated[Array, "levels"]]  # And their levels, as in `Matched`.
    nodes: Annotated[Array, "nodes e"]
    weights: Annotated[Array, "nodes"]
    ambiguity: Ambiguity | None
    sign: Scalar
    summary: Summary

    def __call__(self, x: Point) -> tuple[Scalar, Scalar]:
        return self.measures(jax.vmap(self.response.mean)(self.points(x)))

    def points(self, x: Point) -> Annotated[Array, "nodes k"]:
        """A control point with each node, as the model takes them."""
        points = jnp.hstack([jnp.tile(x[None, :], (len(self.nodes), 1)), self.nodes])
        points = points[:, self.order]
        for j, positions in self.positions.items():
            levels = jnp.round(points[:, j]).astype(np.int32)
            points = points.at[:, j].set(jnp.asarray(positions, points.dtype)[levels])
        return points

    def measures(self, outputs: Annotated[Array, "nodes"]) -> tuple[Scalar, Scalar]:
        """The objective and the limited measure, from the response at those points."""
        values = self.sign * outputs
        if self.ambiguity is None:
            mean = self.weights @ values
            variance = self.weights @ (values - mean) ** 2
        else:
            mean, variance = self.ambiguity.moments(values)
        # The root has no slope at 0, and in float32 the smaller number is 0 too.
        std = jnp.sqrt(variance + max(1e-300, float(jnp.finfo(variance.dtype).tiny)))
        objective, limited = self.summary(values, self.weights, mean, std)
        return objective, limited


class _Direct(NamedTuple):
    mean: State
    std: State
    sign: Scalar

    def __call__(self, x: Point) -> tuple[Scalar, Scalar]:
        return self.sign * self.mean.mean(x), jnp.maximum(self.std.mean(x), 0)


@dataclasses.dataclass(frozen=True)
class Combined:
    """One metamodel of all inputs, integrated over the environment.

    Attributes:
        space: The problem's inputs, matched to the model's.
    """

    model: kriging.Kriging | Regression
    space: Matched
    environment: Environment
    measures: Measures

    @property
    def surface(self) -> Integral:
        """For compiled code."""
        model, env = to_numpy(self.model), self.environment
        response: State | _Polynomial
        if isinstance(model, Regression):
            coded = model.solution.coded[: len(model.basis.terms)]
            response = _Polynomial(model.basis, coded)
        else:
            response = model.state
        sign, matching = np.array(self.measures.sign), (self.space.order, self.space.positions)
        summary = self.measures.summary(env._discrete)
        return Integral(response, *matching, env.nodes, env.weights, env.ambiguity, sign, summary)

    def replicates(self, X: np.ndarray, size: int, rng: np.random.Generator) -> Replicates:
        """The measures and moments at X, from whole plausible responses."""
        env, draws = self.environment, expansion.draw(self.model, self.space, size, rng)
        B, E = len(draws.remainder), len(env.nodes)
        weights = np.broadcast_to(env.weights, (B, E))
        if env.observations is not None:  # Resample them. A worst case ignores the weights.
            weights = rng.multinomial(N := len(env.observations), env.weights, B) / N
        rest = np.sqrt(draws.remainder)[:, None, None] * rng.standard_normal((B, 1, E))
        parts, step = [], max(_BLOCK // (B * E), 1)
        sign, summary = self.measures.sign, self.measures.summary(env._discrete)
        for start in range(0, len(X), step):
            points = self.space.to_model(cross(X[start : start + step], env.nodes))
            extra = np.tile(rest[:, 0], len(points) // E)
            values = sign * np.asarray(draws.smooth(points, extra)).reshape(B, -1, E)
            if env.ambiguity is None:
                mean = np.einsum("bge,be->bg", values, weights)
                variance = np.einsum("bge,be->bg", (values - mean[..., None]) ** 2, weights)
            else:
                worst = batch.map(Ambiguity.moments, env.ambiguity, values.reshape(-1, E), cost=32)
                mean, variance = (each.reshape(B, -1) for each in worst)
            moments = mean, np.sqrt(variance)
            parts.append([*summary(values, weights[:, None], *moments), *moments])
        return np.concatenate(parts, axis=-1)


def cross(control: np.ndarray, scenarios: np.ndarray) -> np.ndarray:
    """Each control point with each scenario."""
    return np.hstack([np.repeat(control, len(scenarios), 0), np.tile(scenarios, (len(control), 1))])


def tabulate(
    data: Replications, k: int, fewest: int, what: str, instead: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A crossed design's control points and scenarios, and the average and count of each pair.

    The first `k` inputs are controllable. Errors name `what` needs the table, and what to use
    `instead`.
    """
    X, rows = np.unique(data.X[:, :k], axis=0, return_inverse=True)
    scenarios, columns = np.unique(data.X[:, k:], axis=0, return_inverse=True)
    if len(X) * len(scenarios) > 2 * len(data.y) or min(len(X), len(scenarios)) < fewest:
        raise ValueError(
            f"{what} needs a crossed design, with the same {fewest} or more scenarios at each of "
            f"{fewest} or more control points. Use Problem.crossed, or {instead}."
        )
    table, counts = np.zeros((2, len(X), len(scenarios)))
    table[rows.ravel(), columns.ravel()] = data.y
    counts[rows.ravel(), columns.ravel()] = data.counts
    if not (whole := counts.all(axis=0)).all():
        message = f"{np.sum(~whole)} of {whole.size} scenarios lack a run at some control point"
        if whole.sum() < fewest:
            raise ValueError(f"{message}. Use {instead}, which takes any design.")
        checks.warn(f"{message}, and were left out.")
    return X, scenarios[whole], table[:, whole], counts[:, whole]


@dataclasses.dataclass(frozen=True)
class Crossed:
    """Kriging models of the sample mean and standard deviation at each control point.

    Attributes:
        table: The outputs, with a row for each control point and a column for each scenario.
        repeats: How often each scenario occurs.
    """

    model: tuple[kriging.Kriging, kriging.Kriging]
    table: Annotated[np.ndarray, "n scenarios"]
    repeats: Annotated[np.ndarray, "scenarios"]
    control: Space
    sign: float

    @classmethod
    def fit(
        cls,
        data: Replications,
        control: Space,
        environment: Environment,
        sign: float,
        dtype: PrecisionName = "float64",
    ) -> "Crossed":
        """From the runs of a crossed design, in any order."""
        if environment.ambiguity is not None:
            raise ValueError(
                'A worst case needs the response in every cell: use metamodel="kriging" or "rsm".'
            )
        X, scenarios, table, counts = tabulate(
            data, control.k, 3, 'metamodel="moments"', 'metamodel="kriging"'
        )
        repeats = _repeats(counts, bool(data.variance.any()), environment)
        _check_sample(scenarios, repeats, environment)
        moments = _sample_moments(table, repeats[None])
        design = Design(X, control.names, control._columns) if control._columns else X
        models = [
            kriging.fit(
                design,
                y[0],
                noise="none",
                method="map",
                log_inputs=control.log,
                dtype=dtype,
                neighbours=None,
            )
            for y in moments
        ]
        return cls((models[0], models[1]), table, repeats, control, sign)

    @property
    def surface(self) -> _Direct:
        """For compiled code."""
        mean, std = to_numpy(self.model)
        return _Direct(mean.state, std.state, np.array(self.sign))

    @reach.quiet()
    def replicates(self, X: np.ndarray, size: int, rng: np.random.Generator) -> Replicates:
        """Resample whole scenarios and refit; then add an error of interpolation."""
        total = int(self.repeats.sum())
        resampled = _sample_moments(self.table, rng.multinomial(total, self.repeats / total, size))
        results, space = [], Matched.itself(self.control)
        for model, Y in zip(self.model, resampled, strict=True):
            errors = expansion.draw(model, space, size, rng).smooth(X) - model.mean(X)[None]
            results.append(kriging.refit(model, Y).mean(X) + errors[np.arange(size) % len(errors)])
        return np.array([self.sign * np.asarray(results[0]), np.maximum(results[1], 0)] * 2)


def _repeats(counts: np.ndarray, random: bool, environment: Environment) -> np.ndarray:
    """How often each scenario was drawn, from its runs at each control point."""
    runs, observations = np.median(counts, axis=0), environment.observations
    n = 2 * len(runs) if observations is None else min(2 * len(runs), len(observations))
    if len(np.unique(environment.sample(n, key=0), axis=0)) > 0.9 * n:
        # Ties are rare here, so the usual count is the number of replications.
        return np.maximum(np.round(runs / np.median(runs)), 1)
    runs = np.round(runs).astype(int)
    repeats = runs / (np.gcd.reduce(runs) if random else 1)
    if (repeats == 1).all():
        checks.warn(
            "A sample of this environment repeats its values, and these scenarios all count once, "
            "as in a deterministic study: their moments may be the wrong ones. Pass the whole "
            'design as (X, y), or use metamodel="kriging".'
        )
    return repeats


def _sample_moments(table: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows' means and standard deviations, for each row of counts of the columns."""
    centre, total = table.mean(axis=1), counts[0].sum()
    deviations = (table - centre[:, None]).T
    shift = counts @ deviations / total
    variance = (counts @ deviations**2 - total * shift**2) / (total - 1)
    return centre + shift, np.sqrt(variance.clip(0))


def _check_sample(scenarios: np.ndarray, repeats: np.ndarray, environment: Environment) -> None:
    """Warn if the scenarios are, say, a grid: their moments would be the wrong ones."""
    z = (scenarios - environment.mean) / np.sqrt(environment.covariance.diagonal())
    moments = np.array([np.average(z**p, axis=0, weights=repeats) for p in (1, 2)])
    truth = (environment.nodes - environment.mean) / np.sqrt(environment.covariance.diagonal())
    spread = np.sqrt([np.ones(z.shape[1]), (environment.weights @ truth**4 - 1).clip(1e-3)])
    if (off := (abs(moments - [[0], [1]]) > 4 * spread / repeats.sum() ** 0.5).any(axis=0)).any():
        name = environment.space.names[off.argmax()]
        checks.warn(
            f"The scenarios are no sample of the environment: {name} has another mean or spread "
            'in them. Use metamodel="kriging", which takes any design.'
        )
