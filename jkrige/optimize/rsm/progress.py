"""What an RSM study remembers, and what its runs say about the optimum."""

import dataclasses
import itertools
from typing import Annotated, NamedTuple

import numpy as np
import scipy

from jkrige.optimize import feasibility, moves
from jkrige.optimize.goal import Goal
from jkrige.optimize.rsm.analysis import principal_axes
from jkrige.optimize.rsm.area import Area, to_search, to_user
from jkrige.optimize.rsm.fitted import design_box, divide
from jkrige.optimize.rsm.quadratic import Surfaces, rank, solve
from jkrige.optimize.rsm.settings import Settings
from jkrige.optimize.rsm.solver import Optimum, coded_box, locate, surfaces, with_margins
from jkrige.regression import Regression
from jkrige.sequential import Study
from jkrige.sequential.journal import Record
from jkrige.typing import Numbers

CLEAR = 2.5  # The sharpness below which noise, more than curvature, places an optimum.
_INTEGERS_TRIED = 4  # The most inputs that are rounded both ways, since each doubles the work.


@dataclasses.dataclass
class Line:
    """A line search: its next run is at start + step·direction, in search coordinates."""

    order: int  # Of the polynomials that gave the direction.
    start: list[float]
    direction: list[float]
    step: float
    weights: list[float]  # Of the objective and of each violation, in comparing two points.
    allowance: float = 0.0  # How much worse noise can make the first step look.
    extend: bool = True  # Whether to double the step after a success.
    resize: float = 1.0  # For the area, if the first step succeeds.
    bracket: list[float] | None = None  # In an interior search, the steps to bisect.
    floors: list[float] | None = None  # And the least slacks that it accepts.
    tries: int = 0
    reached: float = 0.0


class Fitted(NamedTuple):
    """An area with a second-order fit."""

    x: list[float]
    size: float
    confirmed: bool  # Whether a run at the polynomials' optimum bore them out.


class Place(NamedTuple):
    """Where a search stands or has settled, as in `State`."""

    x: list[float]
    size: float
    fitted: Fitted | None


@dataclasses.dataclass
class State:
    """What the search remembers. Journals hold these fields by name, and those of `Line`."""

    x: list[float]  # The centre: the best point of this search so far.
    phase: str = "first order"
    size: float = 1.0  # The area's width, as a multiple of the first.
    ceiling: float = 1e9  # Below the last size at which polynomials lacked fit hereabouts.
    line: Line | None = None
    fitted: Fitted | None = None  # The latest.
    found: list[Place] = dataclasses.field(default_factory=list)  # By earlier searches.
    refining: bool = False  # Whether the restarts are over.
    calm: int = 0  # Fits in a row that have left the optimum where it was.
    multiple: int = 1  # Of the study's replications, that each point gets.

    @classmethod
    def read(cls, stored: Record) -> "State":
        """From `study.state`, in which JSON has left only dicts and lists."""
        state = cls(**stored)
        state.line = stored["line"] and Line(**stored["line"])
        state.fitted = state.fitted and Fitted(*state.fitted)
        state.found = [Place(x, size, last and Fitted(*last)) for x, size, last in state.found]
        return state

    def places(self) -> list[Place]:
        """Where the earlier searches settled, and then where this one stands."""
        return [*self.found, Place(self.x, self.size, self.fitted)]


class Outlook(NamedTuple):
    """The optimum of an area's polynomials, and how far to trust it."""

    best: Optimum
    held: bool  # Whether the area's edge holds it back.
    weights: Annotated[np.ndarray, "rows"]  # For a `Line` towards it.
    sharpness: float  # The Lagrangian's least curvature where x is free, in standard errors.


class Progress:
    """A reading of a study: its state, its local polynomials and its best point."""

    def __init__(self, settings: Settings, study: Study) -> None:
        self.settings, self.study, self.space = settings, study, study.space
        self.width = np.broadcast_to(np.asarray(settings.width, float), self.space.k)
        self.state = State.read(study.state) if study.state else State(self._start())

    @property
    def goal(self) -> Goal:
        """The objective and slacks, once a result has told how many outputs there are."""
        outputs = self.study.outputs or ("y",)
        return self.settings.goal(outputs[:1] if self.study.ratio else outputs)

    def area(self, x: Numbers, size: float, order: int) -> Area:
        """The local area of this size about `x`."""
        return Area(self.study, x, size * self.width, order)

    def fit(self, area: Area, user_units: bool = False) -> Regression | None:
        """The polynomials of the objective and the constrained outputs."""
        return area.fit(self.goal.output.max() + 1, user_units=user_units)

    def _start(self) -> list[float]:
        if self.settings.start is not None:
            return self.settings.first_point(self.space).tolist()
        if (best := self.best_simulated()) is not None:
            return self.space.snap(best.x)[0].tolist()
        return self.space.unscale(np.full(self.space.k, 0.5))[0].tolist()

    def _averages(self) -> tuple[np.ndarray, np.ndarray]:
        """The points that have results, and the estimated outputs at each."""
        columns = range(1 if self.study.ratio else len(self.study.outputs or ()))
        X = np.asarray(self.study.data().X)
        return X, np.column_stack([self.study.data(j).y for j in columns])

    def simulated(self, x: Numbers) -> Optimum | None:
        """What the runs at `x` gave, if any succeeded."""
        if not len(self.study.results_at(x)):
            return None
        X, Y = self._averages()
        outputs = Y[(np.asarray(x) == X).all(axis=1).argmax()]
        feasible = bool((self.goal(outputs)[1:] >= 0).all())
        return Optimum(np.array(x), float(outputs[0]), outputs, feasible)

    def best_simulated(self, area: Area | None = None) -> Optimum | None:
        """The feasible point with the best average; if there is none, the least infeasible."""
        if not self.study.points.counts.any():
            return None
        X, Y = self._averages()
        allowed = (self.space.snap(X) == X).all(axis=1) if area is None else area.holds(X)
        if not allowed.any():
            return None
        values = self.goal(Y[allowed])
        shortfall = (-values[:, 1:]).clip(0)
        violation = divide(shortfall, shortfall.max(axis=0)).sum(axis=1)
        return self.simulated(X[allowed][np.lexsort([values[:, 0], violation])[0]])

    def values(self, x: Numbers) -> np.ndarray:
        """The objective and slacks at a point; the worst possible if its runs failed."""
        result = self.simulated(x)
        if result is None:
            return np.append(np.inf, np.zeros(len(self.goal.sign) - 1))
        return self.goal(result.outputs)

    def predicted(self, area: Area, model: Regression) -> Outlook:
        """What an area's second-order polynomials say."""
        (centre, half), box = design_box(model), coded_box(model, None)
        u, problem = locate(model, self.goal, box, self.settings.confidence)
        t = centre + half * u
        free = np.minimum(t - area.low, area.high - t) > 1e-6 * half
        held = bool(((np.abs(u) > 1 - 1e-6) & free).any())
        if self.space.discrete.any():
            u = self._round(problem, u, box, centre, half)
        x = to_user(self.space, centre + half * u)
        outputs = np.ravel(model.mean(to_search(self.space, x)))
        best = Optimum(x, float(outputs[0]), outputs, not rank(problem, u)[0])

        # The Lagrangian's curvature, in the directions that no constraint or bound blocks.

        gradients = problem.gradients(u)
        active = np.abs(problem(u) / problem.variation())[1:] < 1e-5
        multipliers = np.zeros(len(active))
        if active.any():
            multipliers[active] = scipy.optimize.nnls(gradients[1:][active].T, gradients[0])[0]
        walls = np.eye(len(u))[(x == self.space.bounds.T).any(axis=0)]
        loose = scipy.linalg.null_space(np.vstack([gradients[1:][active], walls]))
        signed = np.append(1, -multipliers)
        curvature = np.linalg.eigvalsh(loose.T @ np.tensordot(signed, problem.quadratic, 1) @ loose)
        errors = np.array([principal_axes(member, half)[1].mean() for member in model])
        error = np.linalg.norm(signed * errors[self.goal.output])
        sharpness = float(divide(curvature.min(initial=np.inf), error, np.inf))
        return Outlook(best, held, _penalties(gradients, multipliers, best.feasible), sharpness)

    def _round(
        self,
        problem: Surfaces,
        u: np.ndarray,
        box: np.ndarray,
        centre: np.ndarray,
        half: np.ndarray,
    ) -> np.ndarray:
        """The best of the nearest ways to round the discrete inputs, with the others free."""
        space, t, found = self.space, centre + half * u, []
        x = to_user(space, t)
        other = moves.step(space, x[None], np.sign(t - to_search(space, x)))[0]
        doubtful = np.flatnonzero(space.discrete)[:_INTEGERS_TRIED]
        for flips in itertools.product([False, True], repeat=len(doubtful)):
            choice = x.copy()
            choice[doubtful] = np.where(flips, other[doubtful], x[doubtful])
            fixed = (to_search(space, choice) - centre) / half
            found.append(solve(problem, np.where(space.discrete, fixed, box), u))
        return min(found, key=lambda u: rank(problem, u))

    def complete(self, x: Numbers, size: float) -> bool:
        """Whether the central composite design about `x` has been run."""
        X, points = self.area(x, size, 2).design(), self.study.points
        done = set(map(tuple, points.X[points.pending == 0]))
        return all(tuple(x) in done for x in X)

    def standing(self, result: Optimum | None) -> tuple[int, float]:
        """A key by which the best result sorts first."""
        if result is None:
            return 2, 0.0
        values = self.goal(result.outputs)
        return (0, values[0]) if result.feasible else (1, -values[1:].min())

    def estimate(self, place: Place) -> tuple[Optimum | None, Area | None]:
        """The optimum of one search and the area that tells of it.

        It is the polynomials' if they can be trusted, and otherwise the centre with its average.
        A centre that keeps the limits without the margin is not feasible.
        """
        x, size, fitted = place
        candidates = [Fitted(x, size, True)] if self.complete(x, size) else []
        candidates += [fitted] if fitted else []
        latest, centre = None, self.simulated(x)
        for middle, extent, trusted in candidates:
            area = self.area(middle, extent, 2)
            if not area.holds(np.array([x]))[0] or (model := self.fit(area)) is None:
                continue
            if latest is None and centre and centre.feasible:
                centre = centre._replace(feasible=self._has_margin(model, x))
            latest = latest or area
            best, held, _, sharpness = self.predicted(area, model)
            needed = best.feasible and not (centre and centre.feasible)
            clear = not held and sharpness > CLEAR
            if trusted and (needed or clear) and not area.has_failures():
                return best, area
        if latest is None and centre and centre.feasible:
            centre = centre._replace(feasible=bool(self._assured(centre.x[None])[0]))
        return centre, latest

    def _has_margin(self, model: Regression, x: Numbers) -> bool:
        """Whether an area's polynomials keep the limits at `x` with the stated confidence."""
        if not self.study.random or self.settings.confidence == 0.5:
            return True
        at, goal = to_search(self.space, x), self.goal
        problem = surfaces(model, goal, at, design_box(model)[1])
        safe = with_margins(model, goal, problem, at, self.settings.confidence)
        return not rank(safe, np.zeros(len(at)))[0]

    def _assured(self, X: np.ndarray) -> np.ndarray:
        """Whether each simulated point's own runs keep the limits with the stated confidence.

        The points share the risk, since the best that passes may be the luckiest.
        """
        goal, data, confidence = self.goal, self.study.data(), self.settings.confidence
        if not self.study.random or confidence == 0.5:
            return np.ones(len(X), bool)
        limits = zip(goal.output[1:].tolist(), goal.sign[1:], goal.offset[1:], strict=True)
        risk = sum(feasibility.own_risk(self.study.data(j), *limit) for j, *limit in limits)
        # One run has no standard error. If no point has more, there is nothing better to go by.
        assured = (risk * len(X) <= 1 - confidence) & (data.counts >= min(data.counts.max(), 2))
        return np.asarray(assured)[(X[:, None] == data.X).all(axis=2).argmax(axis=1)]

    def best_assured(self) -> Optimum | None:
        """The point with the best average, of those whose own runs keep the limits with margin."""
        if not self.study.points.counts.any():
            return None
        X, Y = self._averages()
        values = self.goal(Y)
        kept = (self.space.snap(X) == X).all(axis=1) & (values[:, 1:] >= 0).all(axis=1)
        kept[kept] = self._assured(X[kept])
        return self.simulated(X[kept][values[kept, 0].argmin()]) if kept.any() else None

    def answer(self) -> tuple[Optimum | None, Area | None]:
        """The best optimum of all searches so far."""
        estimates = map(self.estimate, self.state.places())
        return min(estimates, key=lambda estimate: self.standing(estimate[0]))


def _penalties(gradients: np.ndarray, multipliers: np.ndarray, feasible: bool) -> np.ndarray:
    """Weights of the objective and the violations under which the optimum is the best point."""
    lengths = np.linalg.norm(gradients, axis=1)
    if not feasible:
        return np.append(0, divide(1.0, lengths[1:]))
    return np.append(1, 2 * np.maximum(multipliers, divide(lengths[0], lengths[1:])))
