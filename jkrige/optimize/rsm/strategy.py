"""Response surface methodology as strategies of a `Study`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from jkrige._numerics import checks
from jkrige.optimize.goal import Constraints, Goal, as_goal, check_confidence, check_limits
from jkrige.optimize.rsm.fitted import check_space
from jkrige.optimize.rsm.progress import Progress
from jkrige.optimize.rsm.settings import Settings
from jkrige.optimize.rsm.solver import Optimum
from jkrige.optimize.rsm.steps import Stepper
from jkrige.regression import Regression
from jkrige.sequential import Proposal, Strategy, Study


class LocalSearch(Settings, Strategy):
    """The hooks of a strategy, which `RSM` and `GeneralizedRSM` share."""

    needs: ClassVar[int] = 0

    def check(self, study: Study) -> None:
        """Refuse settings that do not suit the space, before any run."""
        space = study.space
        check_space(space)
        if (binary := space.discrete & (np.array([each._size for each in space]) < 3)).any():
            raise ValueError(
                f"RSM needs three levels of each input, and {space.names[binary.argmax()]!r} has "
                "two. Run a study for each of them."
            )
        if np.shape(self.width) not in ((), (space.k,)):
            raise ValueError(f"width must be one number or {space.k}, one for each input.")
        if self.start is not None:
            self.first_point(space)

    def pilot_size(self, study: Study) -> int:
        """There is no pilot unless the user asks for one, whose best point is then the start."""
        return 0

    def propose(self, study: Study, count: int, key: int) -> Proposal:
        """A whole local design, or the next point of a line search."""
        return Proposal() if study.points.pending.any() else Stepper(self, study, key).step()

    def model(self, study: Study) -> Regression:
        """The local polynomial about the best point: of second order, once there is one."""
        search = Progress(self, study)
        area = search.answer()[1] or search.area(search.state.x, search.state.size, 1)
        if (model := search.fit(area, user_units=True)) is None:
            raise ValueError(
                "There is no local polynomial about the best point yet: its design has not been "
                "run. Raise the budget, or use study.fit() for a Kriging model of all runs."
            )
        return model

    def best(self, study: Study) -> Optimum:
        """The local polynomials' optimum; in a deterministic study, the best run."""
        search = Progress(self, study)
        best = search.answer()[0] if study.random else None
        if best is None or not best.feasible:
            nearest = best or search.best_simulated()
            best = search.best_assured() or (nearest and nearest._replace(feasible=False))
        if best is None:
            raise ValueError("The study has no results yet: ask for runs and tell their outputs.")
        if not best.feasible:
            sure = f" with probability {self.confidence:g}" if study.random else ""
            checks.warn(
                f"No point is known to keep the constraints{sure}; this one comes nearest. Raise "
                "the budget, or start elsewhere."
            )
        return best

    def _feasible(self, study: Study) -> np.ndarray:
        search = Progress(self, study)
        return np.asarray((search.goal(search._averages()[1])[:, 1:] >= 0).all(axis=1))


@dataclasses.dataclass(frozen=True, kw_only=True)
class RSM(LocalSearch):
    """Response surface methodology: a sequence of local polynomials (survey, section 4).

    It fits a plane to a resolution-III design, searches along the steepest descent, and
    re-centres. Near the optimum it turns to central composite designs and second-order
    polynomials, shrinking the area when they lack fit and widening it when noise hides the
    curvature. `study.best` is an `Optimum`, and `study.model` the local polynomial.

    Args:
        start: The first centre. By default the best of any initial data, or the space's middle.
        width: The first local area, as a fraction of each input's range.
        adapted: Use adapted steepest descent, which does not depend on the inputs' units.
        maximize: Look for the highest response.
        restarts: Further searches from unexplored places, before the best optimum is refined.
        tolerance: Finish when the optimum is settled to this fraction of each range.
        angle: Replicate until each plane's direction is known to so many degrees, with 90%
            confidence (section 4.4). The replications of a point double, up to 16 times the
            study's, and later points get as many. `budget` counts points; `max_runs` limits runs.

    Examples:
        >>> study = Study([(-5, 5), (-5, 5)], RSM(start=[-4, 4]), budget=60)
        >>> study.run(lambda x: (x[0] - 2) ** 2 + 3 * (x[1] + 1) ** 2).best.x.round(3)
        array([ 2., -1.])
    """

    adapted: bool = True
    angle: float | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class GeneralizedRSM(LocalSearch):
    """RSM with constraints on the means of other outputs (survey, section 4.3).

    Planes for all outputs give an interior-point direction, which keeps clear of the constraints
    and does not depend on any unit. Near the optimum, second-order polynomials take over. The
    simulator returns the objective first. The arguments not listed are those of `RSM`.

    Args:
        constraints: A `(low, high)` pair for each output after the first, with None for an open
            side, or a dict of such pairs by name. By default, each must be at most 0.
        confidence: With which the answer should keep all constraints; 0.5 leaves no margin.

    Examples:
        >>> strategy = GeneralizedRSM(start=[3, 3], constraints=[(2, None)])
        >>> study = Study([(0, 4), (0, 4)], strategy, budget=80)
        >>> study.run(lambda x: [x @ x, x.sum()]).best.x.round(3)
        array([1., 1.])
    """

    constraints: Constraints | None = None
    confidence: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        check_confidence(self.confidence)
        if isinstance(self.constraints, Sequence | Mapping):
            check_limits(self.constraints)

    def goal(self, outputs: Sequence[str]) -> Goal:
        """The objective and a slack for each limit."""
        goal = as_goal(outputs, self.constraints, self.maximize)
        if len(goal.output) == 1:
            raise ValueError(
                "GeneralizedRSM needs a constrained output after the objective. Return one from "
                "the simulator, or use RSM."
            )
        return goal
