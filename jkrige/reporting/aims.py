"""What is wanted of the outputs: which are to be low or high, and which have limits."""

from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from jkrige._numerics import checks
from jkrige.optimize import goal
from jkrige.optimize.rsm.settings import Settings
from jkrige.optimize.strategy import Optimizer
from jkrige.sequential import Study
from jkrige.typing import Floats

Names: TypeAlias = str | Sequence[str]


class Aims(NamedTuple):
    """The outputs are known by their positions.

    Attributes:
        objectives: For each, 1 if it is to be low and −1 if it is to be high.
        limits: `(low, high)` for each limited output, with an open side infinite.
        confidence: The chance with which a recommended setting must keep all the limits.
    """

    objectives: dict[int, float]
    limits: dict[int, tuple[float, float]]
    confidence: float

    @classmethod
    def of(
        cls,
        outputs: Sequence[str],
        minimize: Names,
        maximize: Names,
        limits: Mapping[str, goal.Limits] | None,
        confidence: float,
    ) -> "Aims":
        """From the arguments of `report`."""

        def position(name: str, argument: str) -> int:
            checks.check_choice(name, outputs, f"An output in {argument}")
            return outputs.index(name)

        goal.check_confidence(confidence)
        objectives: dict[int, float] = {}
        for argument, names, sign in ("minimize", minimize, 1.0), ("maximize", maximize, -1.0):
            if not np.iterable(names):
                raise TypeError(f"{argument} names one or more of {list(outputs)}, not {names!r}.")
            for name in [names] if isinstance(names, str) else names:
                if objectives.setdefault(position(name, argument), sign) != sign:
                    raise ValueError(f"minimize and maximize both name {name!r}.")
        if len(objectives) > goal.MOST_OBJECTIVES:
            raise ValueError(
                f"There can be {goal.MOST_OBJECTIVES} objectives at most. Give the others limits."
            )
        if not isinstance(limits, Mapping | None):
            raise TypeError(f'limits is a dict such as {{"wait": (None, 10)}}, not {limits!r}.')
        ends = {position(n, "limits"): goal.limits(n, pair) for n, pair in (limits or {}).items()}
        pairs = {j: (float(a), float(b)) for j, (a, b) in ends.items() if np.isfinite([a, b]).any()}
        return cls(objectives, pairs, confidence)

    def or_those_of(self, study: Study) -> "Aims":
        """These if there are any, and otherwise what the study was run for."""
        strategy = study.strategy
        if self.outputs or not isinstance(strategy, Optimizer | Settings):
            return self
        if isinstance(strategy, Optimizer):
            rows = strategy._rows(study)
            count = len(rows.output) - len(strategy.goal(study).output) + 1
        else:
            rows, count = strategy.goal(study.outputs or ("y",)), 1
        entries = list(zip(*(a.tolist() for a in rows[:3]), strict=True))
        limits: dict[int, tuple[float, float]] = {}
        for j, sign, offset in entries[count:]:
            low, high = limits.get(j, (-np.inf, np.inf))
            limits[j] = (offset, high) if sign > 0 else (low, offset)
        return Aims({j: sign for j, sign, _ in entries[:count]}, limits, self.confidence)

    @property
    def outputs(self) -> list[int]:
        """All that a decision rests on."""
        return list(dict.fromkeys([*self.objectives, *self.limits]))

    def costs(self, values: Annotated[Floats, "... v"]) -> Annotated[Floats, "... objectives"]:
        """The objectives, signed so that low is good."""
        return values[..., list(self.objectives)] * np.array(list(self.objectives.values()))

    def slack(
        self, low: Annotated[Floats, "m v"], high: Annotated[Floats, "m v"], spread: Floats
    ) -> Annotated[Floats, "m"]:
        """How far inside all limits the ranges from `low` to `high` are, in units of `spread`."""
        rooms = [
            np.minimum(low[:, j] - least, most - high[:, j]) / spread[j]
            for j, (least, most) in self.limits.items()
        ]
        return np.min([np.full(len(low), np.inf), *rooms], axis=0)
