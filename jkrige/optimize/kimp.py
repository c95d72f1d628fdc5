"""Kriging and integer mathematical programming (chapter, section 6.2)."""

import dataclasses
from typing import Annotated, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy

from jkrige import resampling
from jkrige._numerics import checks
from jkrige._numerics.arrays import Array, Point, Scalar, to_numpy
from jkrige.kriging import planning
from jkrige.optimize import feasibility
from jkrige.optimize.infill import InfillSearch
from jkrige.optimize.strategy import (
    CENTRES,
    Models,
    Optimizer,
    Standing,
    limited_fit,
    risks,
    standing,
)
from jkrige.optimize.surrogates import Surrogates
from jkrige.sequential import Proposal, Study
from jkrige.sequential.fitting import quietly
from jkrige.sequential.journal import Record
from jkrige.sequential.strategy import most_levels

REPAIRS = 2  # Validation points in a row, so that a rough response cannot use up the budget.
NEGLIGIBLE = 0.01  # An error of this share of an output's spread fails no validation.
# The penalty, in spreads of the objective. Its jump ranks every feasible point above the others,
# and its quadratic part leads a gradient search back to them.
PENALTY_JUMP, PENALTY_WEIGHT = 1e4, 1e3
OPTIMISM = 2.0  # The standard errors taken off the objective when a stalled search explores.


class _Program(NamedTuple):
    """The integer program on the metamodels, with a penalty for breaking its constraints."""

    models: Surrogates
    weight: Annotated[Array, "rows"]  # One over each row's spread; 0 for a constant.
    margin: Annotated[Array, "limits"]  # By which each must hold, in standard errors.
    optimism: Scalar  # The standard errors taken off the objective.
    jump: Scalar  # The jump in the penalty at the edge of the feasible set.


def _merit(program: _Program, x: Point) -> Scalar:
    mean, std = program.models(x)
    short = jnp.maximum(program.margin * std[1:] - mean[1:], 0) * program.weight[1:]
    broken = jnp.sum(short * short)
    penalty = PENALTY_WEIGHT * broken + program.jump * jnp.where(broken > 0, 1 + short.sum(), 0)
    return (program.optimism * std[0] - mean[0]) * program.weight[0] - penalty


@dataclasses.dataclass(frozen=True, kw_only=True)
class KIMP(Optimizer):
    """Kleijnen, van Beers and van Nieuwenhuyse's heuristic for integer inputs (chapter, eq. 20).

    Inputs may also be stepped, listed or categorical: any that is not continuous.

    Each step fits a Kriging model to every output and cross-validates it. If one fails, the next
    point lies halfway between the worst predicted point and a neighbour. Otherwise it is the
    best new point of the integer program on the metamodels. Give the study
    `replications=Precision(...)` to replicate each point to a precision. `study.best` is a
    `Solution`, with the probability that it is feasible and the runs that were made.

    Args:
        output: As in `EGO`.
        maximize: As in `EGO`.
        constraints: As in `EGO`.
        input_constraints: As in `EGO`. It may also be called between the integers.
        confidence: The probability with which the answer must keep the limits on random
            outputs. The program stays that far inside them; 0.5 leaves no margin.
        alpha: The chance that a round of validation rejects metamodels that are right.
        patience: Finish after this many of the program's optima bring no significant gain.
        enumerate_up_to: The largest lattice whose every point is scored. A larger one is searched.
        penalties: As in `EGO`.

    Example:
        >>> strategy = KIMP(constraints=[(30, None)], patience=3)
        >>> study = Study([range(1, 11), range(1, 11)], strategy, budget=20)
        >>> study.run(lambda x: [3 * x[0] + 2.5 * x[1], x[0] * x[1]]).best.x
        array([5., 6.])
    """

    alpha: float = 0.05
    patience: int = dataclasses.field(default=15, compare=False)
    enumerate_up_to: int = 30_000

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.check_level(self.alpha, "alpha")
        checks.as_count(self.patience, "patience")
        checks.as_count(self.enumerate_up_to, "enumerate_up_to", 0)

    def check(self, study: Study) -> None:
        """Refuse continuous inputs, before any run."""
        space = study.space
        if not space.discrete.all():
            raise ValueError(
                f"KIMP is for integer inputs, and {space.names[space.discrete.argmin()]!r} is "
                "continuous. Write range(low, high + 1) or jk.space.Integer(low, high), give it a "
                "step or Values, or use EGO."
            )
        super().check(study)

    def pilot_size(self, study: Study) -> int:
        """5 + 2 k points, and no more than half the budget; and every level."""
        return min(max(5 + 2 * study.space.k, most_levels(study.space)), super().pilot_size(study))

    def propose(self, study: Study, count: int, key: int) -> Proposal:
        """Points that mend a metamodel, or the program's best new ones.

        `study.state["repairs"]` counts the former, and `["optima"]` the latter.
        """
        if not self.informed(study):
            return Proposal(self.fill(study, count, key))
        if len(new := self._second_levels(study, count, key)):
            return Proposal(new)
        goal, X = self.goal(study), np.asarray(study.data().X)
        models = {
            j: limited_fit(study.quick_fit, study, goal, j) for j in set(goal.output.tolist())
        }
        mean, std = self.estimates(study, models)
        risk = risks(goal, X, mean, std, models)
        ranks = standing(goal, mean, risk, self.inside(study), self.confidence)
        state = {"repairs": 0, "optima": 0, "streak": 0, "idle": 0, **study.state}
        state |= _progress(state, X, ranks, std[:, goal.output[0]])
        if state["idle"] >= self.patience:
            reason = f"the last {state['idle']} optima brought no significant improvement"
            return Proposal() if study.points.pending.any() else Proposal(finished=reason)
        if state["streak"] < REPAIRS and len(new := self._repairs(study, models)[:count]):
            state |= {"repairs": state["repairs"] + len(new), "streak": state["streak"] + 1}
            return Proposal(new, state=state)
        # The next best points creep along beside the best, so a stalled search also explores.
        explore = bool(state["idle"] >= 2 and state["optima"] // count % 2)
        new = self._optima(study, models, X[ranks.order[:CENTRES]], count, key, explore)
        if not len(new):
            return Proposal()
        state |= {name: state[name] + len(new) for name in ("optima", "idle")}
        return Proposal(new, state=state | {"streak": 0})

    def _repairs(self, study: Study, models: Models) -> np.ndarray:
        """For each point that fails validation, the worst first, a new point beside it."""
        X, space = study.data().X, self.region(study)
        worst = np.zeros(len(X))
        for model in models.values():
            with quietly():
                v = resampling.cross_validate(model, alpha=self.alpha / len(models), bootstrap=0)
            v = to_numpy(v)
            matters = np.abs(v.errors) > NEGLIGIBLE * np.std(v.y)
            worst = np.maximum(worst, matters * np.abs(v.standardized_errors) / v.critical_values)
        Z, places, found = space.scale(X), space._coordinates(X), {}
        for i in np.argsort(-worst)[: np.count_nonzero(worst > 1)]:
            nearest = np.argsort(np.linalg.norm(places - places[i], axis=1))[1:4]
            # Nothing lies between two levels, so the point keeps its own.
            middle = np.where(space.categorical, Z[i], (Z[i] + Z[nearest]) / 2)
            halfway = space.unscale(np.clip(middle, 0, 1))
            usable = study.is_new(halfway) & space._allows(halfway) & (study.viability(halfway) > 0)
            found.update(dict.fromkeys(map(tuple, halfway[usable][:1])))
        return np.reshape(list(found), (-1, space.k))

    def _optima(
        self, study: Study, models: Models, centres: np.ndarray, count: int, key: int, explore: bool
    ) -> np.ndarray:
        """The best points of the integer program that have not been simulated.

        With `explore`, every prediction is moved in the hopeful direction, which favours points far
        from the simulated ones.
        """
        goal = self.goal(study)
        spread = np.array([np.std(study.data(j).y) for j in goal.output])
        weight = self.varying(study) / np.where(spread > 0, spread, 1)
        # One run settles whether a deterministic point is feasible, so it gets the benefit of
        # the doubt: an optimum often meets a limit exactly.
        margin = np.full(len(goal.output) - 1, -1.0)
        if study.random and not explore:
            tail = (1 - self.confidence) / max(len(set(goal.output[1:])), 1)
            quantile = scipy.special.stdtrit(min(map(planning.seeds_df, models.values())), 1 - tail)
            limits = zip(goal.output[1:], goal.sign[1:], goal.offset[1:], strict=True)
            margin[:] = [
                feasibility.search_margin(models[j], sign, limit, quantile)
                for j, sign, limit in limits
            ]
        level = np.append(study.data(goal.output[0]).y.mean(), goal.offset[1:])
        surrogates = Surrogates.of([models[j] for j in goal.output], goal.sign, level, level[0])
        exact = _Program(surrogates, weight, margin, *np.array([OPTIMISM * explore, PENALTY_JUMP]))
        smooth = exact._replace(jump=np.zeros(()))
        search = InfillSearch(study, self.region(study), _merit, exact, study.points.X, smooth)
        return search.run(centres, np.random.default_rng(key), self.enumerate_up_to, count).X


def _progress(state: Record, X: np.ndarray, ranks: Standing, std: np.ndarray) -> Record:
    """The record point, and the optima simulated since it was significantly beaten."""
    best = ranks.order[0]
    if not ranks.feasible[best]:
        return {"idle": 0}
    if "record" in state and (state["record"] == X).all(axis=1).any():  # Or it was a penalty.
        old = np.flatnonzero((state["record"] == X).all(axis=1))[0]
        gain, error = ranks.objective[old] - ranks.objective[best], np.hypot(std[old], std[best])
        if gain <= scipy.special.ndtri(0.95) * error:
            # A record that has turned out infeasible would be too hard to beat.
            return {} if ranks.feasible[old] else {"record": X[best]}
    return {"record": X[best], "idle": 0}
