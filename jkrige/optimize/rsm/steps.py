"""The steps of RSM, as a machine whose whole memory is a `State`, so that a study can resume.

first order ⇄ line search        a plane gives a direction; re-centre on the best point
     ↓ the plane stops paying
second order ⇄ line search       go to the polynomials' optimum; resize the area
     ↓ settled
restart elsewhere, or refine the best optimum until the budget or the tolerance is reached
"""

import dataclasses

import numpy as np

from jkrige._numerics import checks
from jkrige.optimize.rsm import analysis
from jkrige.optimize.rsm.area import Area, for_comparisons, to_search, to_user
from jkrige.optimize.rsm.fitted import divide
from jkrige.optimize.rsm.progress import CLEAR, Fitted, Line, Progress, State
from jkrige.optimize.rsm.settings import Settings
from jkrige.optimize.rsm.solver import surfaces
from jkrige.regression import Regression
from jkrige.regression.estimation import pure_error
from jkrige.regression.inference import f_test
from jkrige.sequential import Proposal, Study
from jkrige.typing import Numbers

_MISFIT = 0.02  # A p-value of lack of fit below which the area shrinks.
_GOOD_FIT = 0.2  # One above which it may grow.
_SHARP = 5  # Standard errors by which the weakest curvature should exceed zero.
_TO_BOUNDARY = 0.8  # How much of the way to the nearest constraint an interior step goes.
_SLACK_KEPT = 0.1  # The share of each slack that must be left after it.
_INTERIOR_TRIES = 4  # Runs in the bisection of one interior step.
_FIRST_STEP = 2.0  # Along a plane, in half-widths of the area: clear of its design.
_ALLOWANCE = 2.5  # Standard errors by which noise may make a good step look worse.
_SURE = 3  # Standard errors that a predicted gain needs if noise placed the optimum.
_CALM = 3  # Fits in a row that must leave the optimum where it was, since one may by chance.
_CONE_LEVEL = 0.9  # The confidence with which a direction is to be within `angle`.
_MOST_MULTIPLE = 16  # Of the study's replications. At the optimum, no number gives a direction.


class Stepper(Progress):
    """The next step of a study."""

    def __init__(self, settings: Settings, study: Study, key: int) -> None:
        super().__init__(settings, study)
        self.key = key

    def step(self) -> Proposal:
        """Learn from the runs of the current phase, and propose those of the next."""
        if not self.study.state:
            return self._experiment(1)
        if self.state.line is not None:
            return self._after_trial(self.state.line)
        order = 1 if self.state.phase == "first order" else 2
        area = self.area(self.state.x, self.state.size, order)
        model = self.fit(area)
        if model is None or self.simulated(self.state.x) is None:
            return self._without_fit(area)
        return self._after_plane(area, model) if order == 1 else self._after_curve(area, model)

    def _propose(
        self, X: Numbers = (), counts: np.ndarray | None = None, finished: str | None = None
    ) -> Proposal:
        return Proposal(X, counts, dataclasses.asdict(self.state), finished)

    def _experiment(self, order: int) -> Proposal:
        state, study = self.state, self.study
        state.phase, state.line = ("first order", "second order")[order - 1], None
        area = self.area(state.x, state.size, order)
        X = area.design()
        if state.multiple > 1:  # Older points that the fit will pool must keep up.
            old = study.points.X[area.holds(study.points.X)]
            X = np.array(list(dict.fromkeys(map(tuple, [*X, *old]))))
        counts = self._runs_wanted(X)
        if study.random and study.replications * state.multiple == 1 and not study.crn:
            # Lack of fit is measured against replications, so the centre gets some.
            counts[0] += 2 * (len(study.results_at(X[0])) < 2 and counts.any())
        return self._propose(X, counts)

    def _runs_wanted(self, X: np.ndarray) -> np.ndarray:
        """How many more runs each point needs."""
        study, points = self.study, self.study.points
        if self.state.multiple == 1:
            return study.is_new(X) * study.replications
        done = (X[:, None] == points.X).all(axis=2) @ (points.counts + points.failed)
        return (self.state.multiple * study.replications - done).clip(0)

    def _without_fit(self, area: Area) -> Proposal:
        """Too few runs here succeeded for a polynomial: go to the best of them, or far away."""
        best = self.best_simulated(area)
        if best is not None and not area.has_failures():
            # A lone integer input has only three levels here, which a parabola fits exactly.
            if self.standing(best) >= self.standing(self.simulated(self.state.x)):
                return self._settle("no neighbouring point is better")
            self.state.x = best.x.tolist()
        elif best is None:
            self.state.x, self.state.size = self._far_point(), 1.0
        else:
            self.state.x, self.state.size = best.x.tolist(), self.state.size / 2
        self.state.fitted = None
        if self._narrow():
            return self._settle("runs fail too near the best point to go on")
        return self._experiment(area.order if best else 1)

    def _narrow(self) -> bool:
        return self.state.size * self.width.max() / 2 < self.settings.tolerance

    def _far_point(self) -> list[float]:
        """Of some random points, the farthest from all that were tried."""
        Z = checks.as_generator(self.key).uniform(0.05, 0.95, (16, self.space.k))
        tried = self.space.scale(self.space.snap(self.study.points.X))
        distances = np.linalg.norm(Z[:, None] - tried[None], axis=2).min(axis=1)
        return self.space.unscale(Z[distances.argmax()])[0].tolist()

    def _after_plane(self, area: Area, model: Regression) -> Proposal:
        """Start a line search from first-order polynomials, or turn to the second order."""
        at = to_search(self.space, self.state.x)
        plane = surfaces(model, self.goal, at, area.half)
        values, slopes = self.values(self.state.x), plane.linear
        below, above = (at - area.low) / area.half, (area.high - at) / area.half
        weights, bracket, floors = np.eye(len(values))[0], None, None
        if (values[1:] <= 0).any():
            # Steepest descent of the summed distances to the violated constraints.
            weights = np.append(0, divide(1.0, np.linalg.norm(slopes[1:], axis=1)))
            direction = (weights * (values <= 0)) @ slopes
        elif len(values) > 1:
            room = below.clip(1), above.clip(1)
            direction = analysis.interior_direction(slopes, values[1:], *room)
            bracket, floors = [0.0], (_SLACK_KEPT * values[1:]).tolist()
        else:
            rise = self.goal.sign[0] * model.data.y.mean() - values[0]
            # The corners' rise above the centre shows curvature. Is the minimum this near?
            if np.linalg.norm(slopes) <= 2 * rise / self.space.k:
                return self._experiment(2)
            coded, settings = model.solution.coded, self.settings
            if self.study.random and settings.angle is not None:
                error = analysis.direction_error(model, _CONE_LEVEL)
                if error > settings.angle and self.state.multiple < _MOST_MULTIPLE:
                    self.state.multiple *= 2
                    return self._experiment(1)
            path = analysis.descent(model, coded, settings.adapted, settings.maximize)
            direction = path.direction / area.half
        room = np.where(direction > 0, above, below)
        direction = analysis.unit_steps(direction * (room > 1e-9), np.ones_like(at))
        if not direction.any():
            return self._experiment(2)
        step = _FIRST_STEP
        if bracket is not None:
            rates = np.append(np.abs(direction), -slopes[1:] @ direction)
            bracket.append(divide(np.append(room, values[1:]), rates, np.inf).min())
            step = _TO_BOUNDARY * bracket[1]
        line = Line(1, at.tolist(), (direction * area.half).tolist(), step, weights.tolist())
        line.bracket, line.floors = bracket, floors
        return self._trial(line)

    def _point(self, line: Line) -> np.ndarray:
        return to_user(self.space, np.array(line.start) + line.step * np.array(line.direction))

    def _trial(self, line: Line) -> Proposal:
        self.state.phase, self.state.line = "line search", line
        X = self._point(line)[None]
        if self.state.multiple > 1:
            return self._propose(X, self._runs_wanted(X))
        return self._propose(X[self.study.is_new(X)])

    def _after_trial(self, line: Line) -> Proposal:
        """Judge the latest run of a line search, and go on along the line or leave it."""
        state, x = self.state, self._point(line)
        new, old = self.values(x), self.values(state.x)
        success = np.isfinite(new[0]) and (new[1:] >= (line.floors or -np.inf)).all()
        if success:
            change = np.append(new[0] - old[0], old[1:].clip(None, 0) - new[1:].clip(None, 0))
            success = np.dot(line.weights, change) < line.allowance
        if success:
            state.x, line.reached = x.tolist(), line.step
        line.tries, line.allowance = line.tries + 1, 0.0
        if line.order == 2:  # Beyond the polynomials' area, a gain hardly excuses a violation.
            line.weights[1:] = [5 * weight for weight in line.weights[1:]]
        if line.bracket is not None:
            line.bracket[0 if success else 1] = line.step
            line.step = sum(line.bracket) / 2
            if line.tries < _INTERIOR_TRIES and line.bracket[1] - line.bracket[0] > 1:
                return self._trial(line)
        elif success and line.extend:
            line.step *= 2
            return self._trial(line)
        if line.order == 1:
            return self._experiment(1 if line.reached > 2 else 2)
        return self._after_move(line)

    def _after_curve(self, area: Area, model: Regression) -> Proposal:
        """Try the optimum of second-order polynomials, and plan the next area's size."""
        state = self.state
        best, held, weights, sharpness = self.predicted(area, model)
        start, target = to_search(self.space, state.x), to_search(self.space, best.x)
        line = Line(
            2, start.tolist(), (target - start).tolist(), 1.0, weights.tolist(), extend=held
        )
        # As runs are pooled, each design moves the estimate by less than its standard error.
        designs = len(next(iter(model)).data.y) / len(area.design())
        moved = np.abs(target - start) / (area.high - area.low) * max(designs, 1) ** 0.5
        state.calm = state.calm + 1 if moved.max() < self.settings.tolerance else 0

        members = for_comparisons(list(model), 2)
        noise = np.array([divide(*pure_error(member.data)) for member in members])
        if noise.any():
            variance = weights**2 @ noise[self.goal.output] / np.median(members[0].data.counts)
            line.allowance = float(_ALLOWANCE * np.sqrt(2 * variance))
            p = self._adequacy(members)
            if p < _MISFIT and not held:
                line.resize, state.ceiling = 0.6, 0.7 * state.size
            elif p > _GOOD_FIT and sharpness < _SHARP:
                line.resize = float(np.clip(state.ceiling / state.size, 1, 1.5))
            if sharpness < CLEAR and not self._gains(model, start, target):
                # Noise chose this point. A short step still renews the design, whose runs pool.
                line.direction, line.extend = ((target - start) / 4).tolist(), False
        elif not held:
            line.resize = float(np.clip(np.abs((target - start) / area.half).max(), 0.1, 0.5))
        state.fitted = Fitted(state.x, state.size, True)
        return self._trial(line)

    def _gains(self, model: Regression, start: np.ndarray, target: np.ndarray) -> bool:
        """Whether the polynomials are sure of a change in the objective or a broken constraint."""
        points, contrast = np.array([start, target]), np.array([1, -1])
        values = self.goal(np.atleast_2d(np.asarray(model.mean(points))).T)
        variance = contrast @ np.asarray(next(iter(model)).covariance(points)) @ contrast
        gain = contrast @ values[:, 0]
        return bool(gain**2 > _SURE**2 * variance or (values[0, 1:] < 0).any())

    def _adequacy(self, members: list[Regression]) -> float:
        """The p-value of the worst lack of fit among the outputs that matter, after Bonferroni."""
        used = [members[j] for j in set(self.goal.output)]
        if not pure_error(used[0].data)[1] or len(used[0].data.y) == len(used[0].terms):
            return 1.0
        return len(used) * min(min(float(m.lack_of_fit().p_value), _cubes(m) / 2) for m in used)

    def _after_move(self, line: Line) -> Proposal:
        """Resize the area once that optimum has been tried, and fit again or settle."""
        state = self.state
        assert state.fitted is not None
        stayed = np.array_equal(self._point(dataclasses.replace(line, step=1)), state.fitted.x)
        confirmed = bool(line.reached or stayed)
        state.fitted = state.fitted._replace(confirmed=confirmed)
        if not confirmed:
            state.size *= min(line.resize, 0.7 if self.study.random else 0.5)
        else:
            state.size *= max(line.resize, 1.5) if line.reached > 1 else line.resize
        widest = 1 / self.width.min()
        state.size = min(state.size, widest)
        state.ceiling = widest if line.extend and line.reached else state.ceiling
        if self._narrow() or state.calm >= _CALM:
            return self._settle("the optimum was found to within the tolerance")
        if confirmed and not line.extend and self._restarts_left():
            return self._settle("")
        if confirmed and line.resize >= 1 and self.complete(state.x, state.size):
            return self._settle("the next design would repeat the last")
        return self._experiment(2)

    def _restarts_left(self) -> bool:
        return self.settings.restarts > 0 and not self.state.refining

    def _settle(self, reason: str) -> Proposal:
        """End this search: start another, go back to refine the best, or finish."""
        state = self.state
        state.phase, state.line = "second order", None
        if not self._restarts_left():
            return self._propose(finished=reason)
        found = state.places()
        if len(found) <= self.settings.restarts:
            self.state = State(self._far_point(), found=found, multiple=state.multiple)
            return self._experiment(1)
        x, size, fitted = min(found, key=lambda place: self.standing(self.estimate(place)[0]))
        self.state = State(x, size=size, fitted=fitted, refining=True, multiple=state.multiple)
        return self._experiment(2)


def _cubes(model: Regression) -> float:
    """The p-value of the test that the inputs' cubes are not needed.

    Cubes bias the gradient, and so the optimum, long before the general test can see them.
    """
    fit, (squares, df) = model.solution, pure_error(model.data)
    cubes = fit.design[:, 1 : 1 + model.data.X.shape[1]] ** 3
    scale = np.sqrt(fit.weights)
    left = scale[:, None] * (cubes - fit.design @ (fit.influence @ cubes))
    axes, sizes, _ = np.linalg.svd(left, full_matrices=False)
    explained = (scale * fit.residuals) @ axes[:, sizes > 1e-6]
    if not (explained.size and squares):
        return 1.0
    return float(f_test(np.mean(explained**2) * df / squares, explained.size, float(df)).p_value)
