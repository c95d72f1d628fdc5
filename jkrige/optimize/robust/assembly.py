"""A frontier from a metamodel: the solution for each limit, and its bootstrap."""

import dataclasses

import numpy as np

from jkrige._numerics import checks
from jkrige._numerics.precision import computing_in
from jkrige.optimize import cube
from jkrige.optimize.robust.environment import Environment
from jkrige.optimize.robust.measures import Measures, name_of
from jkrige.optimize.robust.pareto import ParetoSearch, Pool, envelopes, evaluate
from jkrige.optimize.robust.result import Frontier
from jkrige.optimize.robust.surfaces import Combined, Crossed
from jkrige.regression import Regression
from jkrige.resampling.result import warn_of_coverage
from jkrige.space import Categorical, Space
from jkrige.typing import PrecisionName

LIMITS = 15  # By default.
PATH = 24  # Solutions along the frontier, among which each replicate looks for its own.
OTHERS = 96  # Points off the frontier that it may prefer.
# A sample variance has a relative variance of (kurtosis − 1)/N. In trials with normal, skewed and
# heavy-tailed data, percentile intervals for the spread covered about 0.85 once it was below 1/40.
PER_KURTOSIS, FEWEST_OBSERVATIONS = 40, 60
MISFIT_ALPHA = 0.01
EXACT = 1 - 1e-12  # An R² that leaves only rounding.


def check_polynomial(model: Regression) -> None:
    """Warn unless its residuals look like noise: its bootstrap leaves out a wrong form."""
    try:
        fits, reason = model.lack_of_fit().p_value > MISFIT_ALPHA, "it does not fit the runs"
    except ValueError:
        fits, reason = model.r_squared > EXACT, "without replications, its misfit passes for noise"
    if not fits:
        warn_of_coverage("a polynomial's frontier", reason, 'metamodel="kriging"')


def check_observations(environment: Environment) -> None:
    """Warn if the environment's data are too few for resampling to show their error."""
    data = environment.observations
    if data is None or environment.ambiguity is not None:
        return
    kurtosis = np.mean(((data - data.mean(axis=0)) / data.std(axis=0)) ** 4, axis=0).max()
    if len(data) < (needed := max(PER_KURTOSIS * (kurtosis - 1), FEWEST_OBSERVATIONS)):
        checks.warn(
            f"The environment has {len(data)} observations, and with their tails it takes "
            f"{np.ceil(needed):.0f} or more to judge its spread. The frontier's intervals are "
            "likely too narrow. Collect more, or give a distribution that you trust."
        )


def assemble(
    moments: Combined | Crossed,
    control: Space,
    measures: Measures,
    limits: np.ndarray | None,
    *,
    name: str,
    worst: bool,
    size: int,
    rng: np.random.Generator,
    dtype: PrecisionName,
) -> Frontier:
    """The frontier of the output `name`, with `size` replicates. `worst` marks a worst case."""
    sign, limit_sign = measures.sign, measures.limit_sign
    if limits is not None:  # Until the end, lower is better and all limits are upper ones.
        limits = limit_sign * limits
    with computing_in(dtype):
        search = ParetoSearch(moments.surface, control, rng, dtype)
        least, free = search.ends()
        limits = np.unique(np.linspace(least, free, LIMITS)) if limits is None else limits
        # The frontier is steepest at its steady end, so the path is densest there.
        along = least + (free - least) * np.linspace(0, 1, PATH if size else 0) ** 2
        every, rows = np.unique(np.append(limits, along), return_inverse=True)
        path, rows = search.solve(every), rows[: len(limits)]
        samples = [np.zeros((0, len(limits)))] * 5
        if size:
            samples = _bootstrap(search, moments, path, rows, limits, size, rng)
        solutions = plain = path.take(rows)
        if isinstance(moments, Combined) and measures.levels:
            usual = dataclasses.replace(moments, measures=Measures(maximize=measures.maximize))
            plain = evaluate(usual.surface, solutions.X)
    if (broken := solutions.std > limits).any():
        checks.warn(
            f"The {'least' if limit_sign > 0 else 'highest'} {name_of(measures.constraint)} is "
            f"{limit_sign * path.std.min():.6g}, so {broken.sum()} of the limits cannot be "
            "kept. For them the frontier gives the point that comes nearest."
        )
    estimates = limit_sign * limits, solutions.X, sign * plain.mean, plain.std
    about = moments.model, control.names, name, worst
    inputs = tuple(map(control._named, path.X[rows]))
    pairs = zip(control.names, control, strict=True)
    levels = {name: each.levels for name, each in pairs if isinstance(each, Categorical)}
    best, objective, limited, mean, std = samples
    fields = *estimates, sign * best, sign * mean, std, *about
    frontier = Frontier(*fields, inputs=inputs, levels=levels)
    if not measures.levels:
        return frontier
    return dataclasses.replace(
        frontier,
        objective=measures.objective,
        constraint=measures.constraint,
        at_least=limit_sign < 0,
        measures=np.array([sign * solutions.mean, limit_sign * solutions.std]),
        measure_samples=np.array([sign * objective, limit_sign * limited]),
    )


def _bootstrap(
    search: ParetoSearch,
    moments: Combined | Crossed,
    path: Pool,
    rows: np.ndarray,
    limits: np.ndarray,
    size: int,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Each replicate's frontier, and its two measures and two moments at the solutions.

    A replicate chooses among the estimated solutions, the stretches between them and other good
    points. Near an optimum the value hardly depends on the point, so this loses little.
    """
    space, Z = search.space, search.space.scale(path.X)
    middle = search.evaluate(space.unscale((Z[1:] + Z[:-1]) / 2))
    joined = (path.X[1:] == path.X[:-1])[:, space.discrete].all(axis=1) & space._allows(middle.X)
    for ends, between in zip(path[1:], middle[1:], strict=True):  # Not where the path jumps.
        joined &= abs(between - (ends[1:] + ends[:-1]) / 2) <= 0.3 * abs(np.diff(ends))
    near = cube.perturb(Z[rng.integers(len(Z), size=OTHERS // 2)], (-2, -0.7), rng)
    spread, unit = search.spread, search.scaled.unit
    # How far each point is from being as good as some solution, in both respects.
    behind = [
        (a[:, None] - b[None, :]) / u for a, b, u in zip(spread[1:], path[1:], unit, strict=True)
    ]
    good = spread.X[np.argsort(np.maximum(*behind).min(axis=1))[: 2 * OTHERS]]
    good = rng.permutation(good)[: 2 * OTHERS if search.exhaustive else OTHERS // 2]
    near = space.unscale(near)
    values = moments.replicates(np.vstack([path.X, near[space._allows(near)], good]), size, rng)
    return [envelopes(limits, values[0], values[1], joined), *values[:, :, rows]]
