"""Bootstrap intervals for a search direction and for an optimum (survey, section 4.4)."""

from typing import Annotated, NamedTuple

import numpy as np

from jkrige._numerics import checks
from jkrige.optimize.goal import Constraints, as_goal
from jkrige.optimize.rsm import analysis, solver
from jkrige.optimize.rsm import misfit as third_order
from jkrige.optimize.rsm.fitted import design_box, divide, output_names, polynomial_model
from jkrige.optimize.rsm.quadratic import Surfaces, rank, solve
from jkrige.regression import Regression
from jkrige.regression.model import coded_samples
from jkrige.space import SpaceLike
from jkrige.typing import BootstrapMethod, Key


class Resampled(NamedTuple):
    """An estimated vector and its bootstrap replicates."""

    estimate: Annotated[np.ndarray, "k"]
    samples: Annotated[np.ndarray, "B k"]

    def interval(
        self, level: float = 0.9
    ) -> tuple[Annotated[np.ndarray, "k"], Annotated[np.ndarray, "k"]]:
        """A percentile interval for each entry by itself, as `(low, high)`."""
        checks.check_level(level)
        tails = [(1 - level) / 2, (1 + level) / 2]
        low, high = np.quantile(self.samples, tails, axis=0, method="weibull")
        return low, high


def bootstrap_direction(
    model: Regression,
    *,
    key: Key,
    size: int = 1000,
    method: BootstrapMethod = "auto",
    adapted: bool = True,
    maximize: bool = False,
) -> Resampled:
    """How well the direction of `steepest_descent` is known; `method` is as in `jk.bootstrap`."""
    model = polynomial_model(model, single=True)
    samples = np.asarray(coded_samples(model, key=key, size=size, method=method, student=True))[
        :, 0
    ]
    coded = np.vstack([model.solution.coded, samples])
    directions = np.asarray(analysis.descent(model, coded, adapted, maximize).direction)
    return Resampled(directions[0], directions[1:])


def bootstrap_optimum(
    model: Regression,
    space: SpaceLike | None = None,
    *,
    key: Key,
    size: int = 1000,
    method: BootstrapMethod = "auto",
    constraints: Constraints | None = None,
    maximize: bool = False,
    misfit: bool = True,
) -> Resampled:
    """How well the place of `optimum` is known; `method` is as in `jk.bootstrap`.

    Each replicate's polynomials are optimized under the same bounds and constraints, so one that
    is a saddle gives a point on the edge, and none is dropped.

    A second-order polynomial's optimum is biased by the third-order terms that it lacks. With
    `misfit`, each replicate also draws such terms, as large as the residuals and the curvature
    allow. The interval is then wider, and need not be centred on the estimate. Without it, the
    interval allows for noise alone, which is right only if the response is such a polynomial.
    """
    model = polynomial_model(model)
    best = solver.optimum(model, space, constraints=constraints, maximize=maximize)
    goal, (centre, half) = as_goal(output_names(model), constraints, maximize), design_box(model)
    coded = np.asarray(coded_samples(model, key=key, size=size, method=method, student=True))
    box, near = solver.coded_box(model, space), divide(best.x - centre, half)
    parts = solver.surfaces(model, goal, centre, half, coded)
    if misfit and max(map(len, model.basis.terms)) == 2:
        rng = checks.as_generator(key)
        draws = [third_order.draw(member, near, size, rng) for member in model]
        absorbed, constant, slopes = (np.stack(part, axis=1) for part in zip(*draws, strict=True))
        parts = solver.surfaces(model, goal, centre, half, coded - absorbed)
        parts = parts._replace(
            constant=parts.constant + constant[:, goal.output] * goal.sign,
            linear=parts.linear + slopes[:, goal.output] * goal.sign[:, None],
        )
    problems = [Surfaces(*row) for row in zip(parts[0], parts[1], parts[2], strict=True)]
    U = np.array([solve(problem, box, near) for problem in problems])
    if lost := sum(rank(p, u)[0] > 0 for p, u in zip(problems, U, strict=True)):
        checks.warn(
            f"In {lost} of {size} replicates no point kept the constraints, and the nearest was "
            "taken. The feasible area may be empty."
        )
    return Resampled(best.x, centre + half * U)
