"""What the user wants of the outputs: which are to be low or high, and their limits."""

import argparse
import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import jkrige as jk
from jkrige.cli.arguments import UsageError
from jkrige.sequential import Strategy
from jkrige.tables import cells

Bounds: TypeAlias = tuple[float | None, float | None]


class Goal(NamedTuple):
    """The options --output, --goal, --minimize, --maximize and --limit, checked.

    Attributes:
        outputs: Every output that any of them names, those of --output first.
        objectives: For each objective, whether it is to be high. With none, one explores.
        limits: `(low, high)` for each limited output, with None for an open side.
    """

    outputs: tuple[str, ...]
    objectives: dict[str, bool]
    limits: dict[str, Bounds]

    def renamed(self, outputs: Sequence[str]) -> "Goal":
        """With other spellings of the outputs, such as a file's own."""
        new = dict(zip(self.outputs, outputs, strict=True))
        objectives = {new[name]: high for name, high in self.objectives.items()}
        limits = {new[name]: bounds for name, bounds in self.limits.items()}
        return Goal(tuple(outputs), objectives, limits)

    def strategy(self) -> Strategy:
        """The strategy of a study whose `outputs` are these."""
        if len(self.objectives) > 1:
            names, highs = zip(*self.objectives.items(), strict=True)
            return jk.optimize.EHVI(objectives=names, maximize=highs, constraints=self.limits)
        for name, high in self.objectives.items():
            if len(self.outputs) == 1:
                return jk.optimize.EGO(maximize=high)
            return jk.optimize.EGO(output=name, maximize=high, constraints=self.limits)
        sides = [(n, x) for n, bounds in self.limits.items() for x in bounds if x is not None]
        if len(sides) > 1:
            raise UsageError(
                "Without an objective, runs are chosen to find where one limit is crossed. Give "
                "one --limit with one side, or add --minimize or --maximize."
            )
        return jk.sequential.Threshold(sides[0][1], sides[0][0]) if sides else jk.sequential.IMSE()

    def aims(self) -> str:
        """The objectives in words, such as "minimize cost and maximize served"."""
        pairs = self.objectives.items()
        return " and ".join(f"{'maximize' if high else 'minimize'} {name}" for name, high in pairs)

    def conditions(self) -> list[str]:
        """Each limit in words, such as "wait <= 5"."""
        return [spell_limit(name, bounds) for name, bounds in self.limits.items()]

    def __str__(self) -> str:
        limits = " and ".join(self.conditions())
        if self.objectives:
            return f"{self.aims()} with {limits}" if limits else self.aims()
        return f"find where {limits}" if limits else f"explore {', '.join(self.outputs)}"


def spell_limit(name: str, bounds: Bounds) -> str:
    """As it would be written in --limit."""
    low, high = bounds
    if high is None:
        return f"{name} >= {low:.12g}"
    return f"{name} <= {high:.12g}" if low is None else f"{low:.12g} <= {name} <= {high:.12g}"


def named_outputs(options: argparse.Namespace) -> list[str]:
    """The outputs that any option names, perhaps more than once."""
    objectives, limits = (getattr(options, name, None) or () for name in ("objectives", "limit"))
    return [*(options.output or ()), *(each[0] for each in (*objectives, *limits))]


def _plain(name: str) -> str:
    """The same for Wait, wait and the replications wait_*."""
    return cells.fold(name.replace("*", "")).strip()


def goal_of(options: argparse.Namespace, default: Sequence[str] = ()) -> Goal:
    """The goal that the options describe. `default` has the outputs if they name none."""
    outputs: list[str] = []

    def output(name: str) -> str:
        """Add an output, unless it is there already, perhaps in another spelling."""
        alike = [each for each in outputs if _plain(each) == _plain(name)]
        if name not in outputs and len(alike) != 1:
            outputs.append(name)
        return name if name in outputs else alike[0]

    outputs += dict.fromkeys(options.output or ())
    objectives: dict[str, bool] = {}
    for name, high in getattr(options, "objectives", None) or ():
        if objectives.setdefault(output(name), high) != high:
            raise UsageError(f"--minimize and --maximize both name {name}.")
    sides: dict[str, tuple[float, float]] = {}
    for limit in getattr(options, "limit", None) or ():
        low, high = sides.get(name := output(limit.name), (-math.inf, math.inf))
        sides[name] = low, high = max(low, limit.low), min(high, limit.high)
        if not low < high:
            raise UsageError(f"--limit leaves no room for {name}: {low:g} to {high:g}.")
    outputs = outputs or list(default)
    if not outputs:
        raise UsageError("the following arguments are required: --output.")
    if getattr(options, "goal", None):
        objectives = _with_goal(options.goal, objectives, outputs, list(sides))
    if both := [name for name in objectives if name in sides]:
        raise UsageError(f"{both[0]} is an objective, so it cannot have a --limit too.")
    limits = {
        name: (low if math.isfinite(low) else None, high if math.isfinite(high) else None)
        for name, (low, high) in sides.items()
    }
    return Goal(tuple(outputs), objectives, limits)


def _with_goal(
    goal: str, objectives: dict[str, bool], outputs: list[str], limited: list[str]
) -> dict[str, bool]:
    """The objectives, given that --goal is about the one output that has no limit."""
    if objectives:
        raise UsageError("Give --goal, or --minimize and --maximize, but not both.")
    if goal == "explore":
        return {}
    free = [name for name in outputs if name not in limited] or outputs
    if len(free) > 1:
        raise UsageError(
            f"--goal {goal} does not say which of {', '.join(free)}. In its place, give "
            f"--{goal} {free[0]}, once for each objective."
        )
    return {free[0]: goal == "maximize"}
