"""Taguchi's signal-to-noise ratios, on a crossed design."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Literal, get_args

import numpy as np

from jkrige._numerics import checks
from jkrige._numerics.frames import Label
from jkrige.data import Replications
from jkrige.metamodel.matching import in_words
from jkrige.optimize.robust.surfaces import tabulate
from jkrige.space import Space

if TYPE_CHECKING:
    import pandas as pd

Goal = Literal["smaller", "larger", "nominal"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SignalToNoise:
    """For each of n control points, a summary of its outputs over the scenarios.

    Attributes:
        X: The control points, `(n, k)`, from the highest ratio to the lowest.
        inputs: Each of them by name, with labels, ints and floats.
        ratio: The signal-to-noise ratio, in decibels. Higher is better, whatever the goal.
        mean: The average output.
        std: Its sample standard deviation.
        goal: "smaller", "larger" or "nominal".
    """

    X: Annotated[np.ndarray, "n k"]
    inputs: tuple[dict[str, Label], ...]
    ratio: Annotated[np.ndarray, "n"]
    mean: Annotated[np.ndarray, "n"]
    std: Annotated[np.ndarray, "n"]
    goal: Goal

    def _columns(self) -> list[tuple[str, list]]:
        inputs = [(name, [row[name] for row in self.inputs]) for name in self.inputs[0]]
        return inputs + [(name, getattr(self, name).tolist()) for name in ("ratio", "mean", "std")]

    def to_frame(self) -> "pd.DataFrame":
        """A pandas frame with a row for each control point."""
        import pandas as pd

        return pd.concat([pd.Series(values, name=name) for name, values in self._columns()], axis=1)

    def __str__(self) -> str:
        cells = [[name, *map(in_words, values)] for name, values in self._columns()]
        padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
        title = f"Signal-to-noise ratios for the goal {self.goal!r}, the best first"
        return "\n".join([title, *("  " + "  ".join(row) for row in zip(*padded, strict=True))])

    def __repr__(self) -> str:
        return f"SignalToNoise({len(self.X)} control points, goal={self.goal!r})"


def signal_to_noise(data: Replications, control: Space, goal: Goal) -> SignalToNoise:
    """From runs whose first inputs are the controllable ones. `Problem` documents the ratios."""
    checks.check_choice(goal, get_args(Goal), "goal")
    X, _, table, _ = tabulate(data, control.k, 2, "signal_to_noise", "frontier")
    if table.min() < 0:
        raise ValueError(
            "Signal-to-noise ratios measure an output from 0, so it must not be negative, but it "
            f"reaches {table.min():g}. Use frontier, which takes any output."
        )
    if goal == "nominal" and not table.any(axis=1).all():
        point = control._named(X[table.any(axis=1).argmin()])
        raise ValueError(
            f'The output is 0 in every scenario at {point}, so the ratio for goal="nominal" is '
            "0/0. Leave that point out, or use frontier."
        )
    mean, std = table.mean(axis=1), table.std(axis=1, ddof=1)
    with np.errstate(divide="ignore"):  # No loss at all, or no end of it, is an infinite ratio.
        if goal == "nominal":
            loss = (std / mean) ** 2
        else:
            loss = np.mean(table ** (2 if goal == "smaller" else -2), axis=1)
        ratio = -10 * np.log10(loss)
    rank = np.argsort(-ratio, kind="stable")
    inputs = tuple(map(control._named, X[rank]))
    return SignalToNoise(X[rank], inputs, ratio[rank], mean[rank], std[rank], goal)
