"""The settings of an RSM study, which its progress and its steps read."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from jkrige._numerics import checks
from jkrige.optimize.goal import Goal, as_goal
from jkrige.space import Space
from jkrige.typing import Numbers, Points


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The fields of `RSM` and `GeneralizedRSM`, which document them.

    A journal knows its strategy by these names, in this order.
    """

    start: Points | None = None
    width: Numbers = 0.2
    maximize: bool = False
    restarts: int = 0
    tolerance: float = 1e-3
    # Each is an argument of the one strategy that uses it.
    adapted: bool = dataclasses.field(default=True, init=False, repr=False)
    angle: float | None = dataclasses.field(default=None, init=False, repr=False)
    confidence: float = dataclasses.field(default=0.5, init=False, repr=False)

    def __post_init__(self) -> None:
        checks.as_count(self.restarts, "restarts", 0)
        checks.check_level(self.tolerance, "tolerance")
        if self.angle is not None and not 0 < checks.as_numbers(self.angle, "angle") < 90:
            raise ValueError(f"angle is in degrees, between 0 and 90, and cannot be {self.angle}.")
        width = checks.as_numbers(self.width, "width")
        if width.ndim > 1 or not ((width > 0) & (width <= 1)).all():
            raise ValueError(
                f"width is a fraction of each input's range, in (0, 1], and cannot be {self.width}."
            )
        if width.max() / 2 <= self.tolerance:
            raise ValueError(f"tolerance must be below half the width, not {self.tolerance}.")

    def goal(self, outputs: Sequence[str]) -> Goal:
        """What is wanted of outputs with these names."""
        return as_goal(outputs, {}, self.maximize)

    def first_point(self, space: Space) -> np.ndarray:
        """`start`, checked against the space."""
        start = self.start
        assert start is not None
        if isinstance(start, Mapping):
            if set(start) != set(space.names):
                raise ValueError(f"start names {list(start)}, not the inputs {list(space.names)}.")
            start = checks.as_points(start, space.k, space.names, "start")
        X = space.points(start, "start")
        if len(X) != 1 or (space.low > X).any() or (space.high < X).any():
            raise ValueError(f"start must be one point inside the space, not {self.start}.")
        return space.snap(X)[0]
