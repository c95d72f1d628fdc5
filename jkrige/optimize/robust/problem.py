"""A robust optimization problem, from its design to its frontier."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Unpack, get_args

import numpy as np

from jkrige import designs, kriging, regression
from jkrige._numerics import checks
from jkrige._numerics.arrays import to_numpy
from jkrige._numerics.frames import Columns, Design, Label, Levels
from jkrige._numerics.pytree import replace
from jkrige.data import Replications
from jkrige.kriging.monotone.model import refuse_monotone
from jkrige.kriging.vecchia import exact_for
from jkrige.metamodel.matching import Matched, codings_of, is_restricted, renumbered
from jkrige.optimize.robust import taguchi
from jkrige.optimize.robust.assembly import OTHERS, assemble, check_observations, check_polynomial
from jkrige.optimize.robust.environment import Environment
from jkrige.optimize.robust.measures import Measure, Measures
from jkrige.optimize.robust.result import Frontier
from jkrige.optimize.robust.strategy import FrontierVariance
from jkrige.optimize.robust.surfaces import Combined, Crossed, cross
from jkrige.sensitivity import subject
from jkrige.sequential import Strategy, Study, explore
from jkrige.sequential.driver import Simulator
from jkrige.sequential.running import CommonSettings, Settings, check_limit
from jkrige.space import Categorical, Input, Space, SpaceLike, Uniform, Values, as_space, region
from jkrige.space.constraints import Constraint
from jkrige.typing import Key, Numbers, Points, PrecisionName

Metamodel = Literal["kriging", "moments", "rsm"]
Runs = Study | tuple[Points, Numbers] | Replications | kriging.Kriging | regression.Regression


class RunSettings(CommonSettings, total=False):
    """The keyword arguments of `explore`, but for `initial`."""

    strategy: Strategy | None


@dataclasses.dataclass(frozen=True)
class _OnControl:
    """A constraint on the controllable inputs, as a function of all inputs."""

    constraint: Constraint
    names: tuple[str, ...]

    def __post_init__(self) -> None:
        vars(self).update(__name__=self.constraint.name)

    def __call__(self, x: np.ndarray | None = None, /, **inputs: Label) -> np.ndarray:
        if x is None:
            return self.constraint({name: inputs[name] for name in self.names})
        return self.constraint(x[: len(self.names)])


def _joined(control: Space, others: Mapping[str, Input]) -> Space:
    """The controllable inputs, with their constraints or mixture, and then the others."""
    space = Space({**dict(zip(control.names, control, strict=True)), **others})
    space._simplex = control._simplex
    for each in control._constraints:
        space = space.where(_OnControl(each, control.names), named=each.named)
    return space


class Problem:
    """Minimize the mean output over the environment, within a limit on its standard deviation.

    This is Dellino, Kleijnen and Meloni's formulation (chapter, section 6.3). The simulator's x
    holds the controllable inputs and then the environmental ones.

    Args:
        control: The inputs that are to be chosen, as for `jk.Space`. They may be categorical or
            discrete, have constraints, or be a mixture.
        environment: An `Environment`, or independent inputs as for `jk.Space`.
        maximize: Look for the highest objective. A limit on the mean or a quantile is then a
            lower one.
        objective: "mean", or the level of a quantile over the environment, such as 0.95.
        constraint: What the limits apply to: "std", "mean", or the level of a quantile.

    Attributes:
        space: All inputs.

    Example:
        >>> from jkrige.space import Normal
        >>> problem = Problem({"a": (0, 2)}, {"e": Normal(0, 1)})
        >>> design = problem.combined(12, key=0)
        >>> study = problem.run(lambda x: (x[0] - 1) ** 2 + x[0] * x[1], design)
        >>> problem.frontier(study, [0.5, 2], metamodel="rsm", bootstrap=0).X.round(3).tolist()
        [[0.5], [1.0]]
    """

    def __init__(
        self,
        control: SpaceLike,
        environment: Environment | SpaceLike,
        *,
        maximize: bool = False,
        objective: Measure = "mean",
        constraint: Measure = "std",
    ) -> None:
        self.control, self.maximize = as_space(control), bool(maximize)
        if not isinstance(environment, Environment):
            environment = Environment(environment)
        self.environment = environment
        self.objective, self.constraint = objective, constraint
        self._integration()  # It refuses what does not combine.
        outer = self.environment.space
        others = outer.names if outer.named else [f"e{j + 1}" for j in range(outer.k)]
        if twice := set(self.control.names) & set(others):
            raise ValueError(f"{twice.pop()!r} is both a controllable and an environmental input.")
        self.space = _joined(self.control, dict(zip(others, outer, strict=True)))

    def _integration(self) -> tuple[Environment, Measures]:
        """The environment with nodes that suit the measures, and those."""
        measures = Measures(self.objective, self.constraint, self.maximize)
        if not measures.levels:
            return self.environment, measures
        furthest = max(measures.levels, key=lambda level: abs(level - 0.5))
        return self.environment._for_quantiles(furthest), measures

    def combined(self, n: int, *, key: Key) -> Annotated[np.ndarray, "n k"]:
        """A maximin Latin hypercube in all inputs, even over the environment's bounds."""
        if _needs_own_design(self.space):
            outer = list(zip(self.space.names, self.space, strict=True))[self.control.k :]
            even = {
                name: each if each._is_discrete else Uniform(each.low, each.high, each.log)
                for name, each in outer
            }
            return designs.maximin(_joined(self.control, even), n, key=key)
        unit = designs.maximin([(0, 1)] * self.space.k, n, key=key)
        # The optimum and the tails lie at the bounds, where a metamodel should not extrapolate.
        return self.space.unscale((unit - unit.min(axis=0)) / np.ptp(unit, axis=0).clip(1e-9))

    def crossed(
        self, control: int | Points, scenarios: int | Points, *, key: Key
    ) -> Annotated[np.ndarray, "n k"]:
        """Every control point with every scenario of the environment.

        Args:
            control: Points, or how many to spread over the controllable inputs.
            scenarios: Points, or how many to draw from the environment.
            key: An int or a JAX key.
        """
        first, second = map(int, checks.as_generator(key).integers(2**31, size=2))
        if np.isscalar(control):
            control = _spread(self.control, checks.as_count(control, "control", 2), first)
        if np.isscalar(scenarios):
            scenarios = self.environment.sample(checks.as_count(scenarios, "scenarios"), key=second)
        scenarios = self.environment.space.points(scenarios, "scenarios")
        return cross(self.control.points(control, "control"), scenarios)

    def run(self, simulate: Simulator, design: Points, **settings: Unpack[RunSettings]) -> Study:
        """Simulate a design, as a study.

        `settings` are those of `jk.explore`, such as `replications`, `path`, `executor` and
        `dtype`. A `budget` above the design's size adds points where the metamodel is least sure.
        """
        design = self.space.points(design, "design")
        settings.setdefault("budget", max(len(np.unique(design, axis=0)), 1))
        return explore(simulate, self.space, initial=design, **settings)

    def strategy(self, limits: Numbers | None = None, *, output: int | str = 0) -> Strategy:
        """The strategy of `optimize`, for a `jk.Study` over `space` that you ask and tell."""
        environment, measures = self._integration()
        wanted = None if limits is None else tuple(measures.limits(limits).tolist())
        return FrontierVariance(self.control, measures, self.space, environment, wanted, output)

    def optimize(
        self,
        simulate: Simulator,
        limits: Numbers | None = None,
        *,
        output: int | str = 0,
        **settings: Unpack[Settings],
    ) -> Study:
        """Simulate a pilot, and then add the runs that lower the frontier's error most.

        Args:
            simulate: As for `run`.
            limits: Those whose solutions matter. By default the whole frontier does.
            output: The output's name or position.
            **settings: Those of `jk.explore`, such as `budget`, `initial`, `replications`, `path`
                and `executor`.

        Returns:
            The study, for `frontier`.
        """
        check_limit("optimize", settings)
        strategy = self.strategy(limits, output=output)
        return explore(simulate, self.space, strategy=strategy, **settings)

    def frontier(
        self,
        runs: Runs,
        limits: Numbers | None = None,
        *,
        metamodel: Metamodel | None = None,
        output: int | str = 0,
        bootstrap: int = 200,
        key: Key = 0,
    ) -> Frontier:
        """Solve the problem for each limit, and bootstrap the result.

        Args:
            runs: A study, `(X, y)`, a `Replications`, or a fitted Kriging or regression model.
                A float32 study or model has its frontier searched in float32.
            limits: One or more limits on the standard deviation, or other `constraint`. By default
                15, from the tightest that can be kept to that of the point with the best objective.
            metamodel: "kriging" (the default) is one model of all inputs. "rsm" is a polynomial,
                of second order in the controllable inputs and linear in the others, with their
                interactions. "moments" is a Kriging model each for the sample mean and standard
                deviation of a crossed design.
            output: Which output of a study or model, or which column of `y`, by name or position.
            bootstrap: The number of refits; 0 for none.
            key: An int or a JAX key.
        """
        size, rng = checks.as_refits(bootstrap), checks.as_generator(key)
        environment, measures = self._integration()
        limits = None if limits is None else measures.limits(limits)
        moments, name = self._moments(runs, metamodel, output, environment, measures)
        if size:
            check_observations(environment)
            if isinstance(moments.model, regression.Regression):
                check_polynomial(moments.model)
        return assemble(
            moments,
            self.control,
            measures,
            limits,
            name=name,
            worst=self.environment.ambiguity is not None,
            size=size,
            rng=rng,
            dtype=_dtype(runs),
        )

    def signal_to_noise(
        self,
        runs: Study | tuple[Points, Numbers] | Replications,
        goal: taguchi.Goal | None = None,
        *,
        output: int | str = 0,
    ) -> taguchi.SignalToNoise:
        """Taguchi's ratio at each control point of a crossed design. It needs no metamodel.

        Each distinct scenario counts once, with the average y of its replications.

        Args:
            runs: A study, `(X, y)` or a `Replications`. The output must not be negative.
            goal: "smaller" is −10 log₁₀ mean(y²), and "larger" −10 log₁₀ mean(1/y²); the default
                follows `maximize`. "nominal" is 10 log₁₀(ȳ²/s²), for a steady output whose level
                can be set afterwards.
            output: As for `frontier`.
        """
        if isinstance(runs, kriging.Kriging | regression.Regression):
            raise TypeError("signal_to_noise takes runs, not a model: give it model.data.")
        if goal is None:
            goal = "larger" if self.maximize else "smaller"
        data = self._data(runs, output, own_levels=False)
        return taguchi.signal_to_noise(data, self.control, goal)

    def _moments(
        self,
        runs: Runs,
        metamodel: Metamodel | None,
        output: int | str,
        environment: Environment,
        measures: Measures,
    ) -> tuple[Combined | Crossed, str]:
        """The metamodel of the objective and the limited measure, and the output's name."""
        if isinstance(runs, kriging.Kriging | regression.Regression):
            if metamodel is not None:
                raise TypeError("runs is a fitted model already: leave metamodel out.")
            refuse_monotone(runs, "Robust optimization")
            if np.ndim(runs.data.y) > 1:
                model = runs[output]
            else:
                _column(output, [runs.data.output])
                model = runs
            if isinstance(model, regression.Regression):
                _refuse_levels(model.data, "a regression")
            else:
                model = exact_for(model, "Robust optimization")
        else:
            checks.check_choice(
                metamodel := metamodel or "kriging", get_args(Metamodel), "metamodel"
            )
            data = self._data(runs, output, own_levels=metamodel != "moments")
            if metamodel == "moments":
                if measures.levels:
                    raise ValueError(
                        'metamodel="moments" has no quantiles: use "kriging" or "rsm".'
                    )
                crossed = Crossed.fit(data, self.control, environment, measures.sign, _dtype(runs))
                self._check_reach(np.asarray(data.X))
                return crossed, str(data.output or "y")
            if metamodel == "rsm":
                _refuse_levels(data, 'metamodel="rsm"')
                model = regression.fit(data, terms=self._terms())
            elif isinstance(runs, Study):
                model = runs.fit(output)
            else:
                model = kriging.fit(data, log_inputs=self.space.log, neighbours=None)
        order = self._order(model.data)
        space = Matched.of(self.space, model.data, order.tolist())
        self._check_reach(np.asarray(model.data.X)[:, np.argsort(order)])
        subject.check_levels(model.data.X, space.box)
        return Combined(model, space, environment, measures), str(model.data.output or "y")

    def _terms(self) -> list[tuple[int, ...]]:
        c, k = self.control.k, self.space.k
        pairs = [(i, j) for i, j in itertools.combinations(range(k), 2) if i < c]
        terms = [*((j,) for j in range(k)), *pairs, *((j, j) for j in range(c))]
        # A mixture's first share is what the others leave, so its terms would repeat theirs.
        return [term for term in terms if not (self.control._simplex and 0 in term)]

    def _order(self, data: Replications) -> np.ndarray:
        """Where each of the data's inputs is among the problem's."""
        names, k = self.space.names, data.X.shape[1]
        if k != len(names):
            raise ValueError(f"The problem has the {len(names)} inputs {names}, and runs has {k}.")
        if data.names and set(data.names) == set(names):
            return np.array([names.index(name) for name in data.names])
        if data.names and self.control.named and self.environment.space.named:
            raise ValueError(f"runs has the inputs {data.names}, and the problem {names}.")
        return np.arange(k)

    def _data(self, runs: Runs, output: int | str, own_levels: bool) -> Replications:
        """The runs, with the inputs in the problem's order.

        With `own_levels` they keep the levels that they know, which may be more than the problem's.
        """
        if isinstance(runs, Study):
            runs = runs.data(output)
        elif isinstance(runs, tuple) and len(runs) == 2:
            runs = _one_output(*runs, output, self.space)
        elif isinstance(runs, Replications):
            _column(output, [runs.output])
        else:
            raise TypeError(
                "runs must be a study, (X, y), a jk.Replications or a fitted model, not a "
                f"{type(runs).__name__}."
            )
        runs, space = to_numpy(runs), self.space
        order = np.argsort(self._order(runs)).tolist()
        theirs, codings = codings_of(runs.columns, space.k), []
        for j, ours in zip(order, codings_of(space._columns, space.k), strict=True):
            keep = ours is None or (own_levels and isinstance(theirs[j], Levels))
            codings.append(theirs[j] if keep else ours)
        X = renumbered(runs, order, space.names, codings)
        columns = Columns(None, tuple(codings)) if any(codings) else None
        return replace(runs, X=X, names=space.names, columns=columns)

    def _check_reach(self, X: np.ndarray) -> None:
        """Warn if much of the problem lies outside the design."""
        low, high, c, env = X.min(axis=0), X.max(axis=0), self.control.k, self.environment
        reach = 0.25 * (high - low)
        low, high = low - reach, high + reach
        outside = env.weights @ ((env.nodes < low[c:]) | (env.nodes > high[c:])) > 0.05
        ends = self.control.bounds.T
        if is_restricted(self.control):  # Its region may stop well short of the bounds.
            ends = region.cover(self.control, OTHERS, np.random.default_rng(0))
        beyond = (ends.min(axis=0) < low[:c]) | (ends.max(axis=0) > high[:c])
        if (far := np.append(beyond, outside) & ~self.space.categorical).any():
            checks.warn(
                f"The runs cover only part of the range of {self.space.names[far.argmax()]}, so "
                "the frontier extrapolates. Add runs there, or narrow the problem."
            )

    def __repr__(self) -> str:
        measures = f", objective={self.objective!r}, constraint={self.constraint!r}"
        usual = (self.objective, self.constraint) == ("mean", "std")
        return f"Problem({self.control}, {self.environment}{'' if usual else measures})"


def _needs_own_design(space: Space) -> bool:
    """Whether a design of the unit cube, stretched to the bounds, would be unbalanced or barred."""
    listed = any(isinstance(each, Categorical | Values) for each in space)
    return listed or is_restricted(space)


def _spread(space: Space, n: int, key: int) -> np.ndarray:
    """Up to n distinct points, spread over the space."""
    if _needs_own_design(space):
        whole = 0 < space.size <= n
        return space.lattice() if whole else np.unique(designs.maximin(space, n, key=key), axis=0)
    k = space.k
    unit = np.linspace(0, 1, n) if k == 1 else designs.maximin([(0, 1)] * k, n, key=key)
    return np.unique(space.unscale(unit), axis=0)


def _refuse_levels(data: Replications, what: str) -> None:
    """The search takes a polynomial in numbers, of which booleans are a kind."""
    for name, levels in zip(data.labels, data.columns.levels if data.columns else (), strict=False):
        if levels and not levels.boolean:
            raise ValueError(
                f"The input {name!r} is categorical, which {what} cannot take here. Use a "
                "Kriging metamodel."
            )


def _dtype(runs: Runs) -> PrecisionName:
    """The precision that a study or a Kriging model was given; float64 for anything else."""
    if isinstance(runs, Study):
        return runs.fit_options["dtype"]
    return runs.precision if isinstance(runs, kriging.Kriging) else "float64"


def _column(output: int | str, names: Sequence[object]) -> int:
    """The position of an output that is given by name or by position."""
    if isinstance(output, str) and output in names:
        return names.index(output)
    if isinstance(output, int | np.integer) and -len(names) <= output < len(names):
        return int(output)
    known = [name or j for j, name in enumerate(names)]
    raise ValueError(f"output is {output!r}, but the outputs of runs are {known}.")


def _one_output(X: Points, y: Numbers, output: int | str, space: Space) -> Replications:
    """The runs of one output. As in `jk.fit`, the columns of `y` are outputs."""
    Y = checks.as_numbers(y, "y")
    if Y.ndim not in (1, 2):
        raise ValueError(f"y must have shape (n,), or (n, v) for v outputs, not {Y.shape}.")
    Y = Y[:, None] if Y.ndim == 1 else Y
    names: Sequence[str | None] = checks.column_names(y) or [None] * Y.shape[1]
    j = _column(output, names)
    # Only the space can tell that the text in a list of rows is levels.
    rows = space._columns and isinstance(X, list | tuple | np.ndarray)
    design = Design(space.points(X), None, space._columns) if rows else X
    return replace(Replications(design, Y[:, j]), output=names[j])
