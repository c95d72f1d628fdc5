"""`jk.run_design`: all runs of a design that is fixed in advance."""

from typing import Unpack

import numpy as np

from jkrige._numerics import checks
from jkrige.sequential.criteria import IMSE
from jkrige.sequential.driver import Simulator
from jkrige.sequential.running import CommonSettings, run_study
from jkrige.sequential.study import Study
from jkrige.space import SpaceLike, as_space
from jkrige.typing import Points


def run_design(
    simulate: Simulator, space: SpaceLike, design: int | Points, **settings: Unpack[CommonSettings]
) -> Study:
    """Simulate every point of a design, with a study's seeds, journal, workers and failed runs.

    Args:
        simulate: `simulate(x)`, `simulate(x, seed)` if `replications` is given, or a `Command`.
        space: A `Space`, or a list of `(low, high)` pairs.
        design: The points, or a number of them for a maximin Latin hypercube. A point that is
            listed twice gets twice the replications, and from a deterministic simulator one run.
        **settings: As in `jk.explore`: `replications`, `path`, `executor`, `named` and others.

    Returns:
        The study, with its runs as `X`, `y` and `to_frame()`. No metamodel is fitted until `model`
        is asked for. `jk.explore(..., initial=design, budget=...)` can continue its journal.

    Example:
        >>> run_design(lambda x: x[0] ** 2, [(0, 4)], [1, 2, 3]).y
        array([1., 4., 9.])
    """
    if given := {"budget", "initial"} & settings.keys():
        raise TypeError(f"run_design takes no {min(given)}: the design says what to run.")
    space = as_space(space)
    if np.isscalar(design):
        design = checks.as_count(design, "design")
        size = design
    else:
        design = space.points(design, "design")
        size = len(np.unique(design, axis=0))
    if not size:
        raise ValueError("design has no points.")
    if size > space.size and np.isscalar(design):
        raise ValueError(f"design is {size}, but the space has {space.size:g} combinations.")
    return run_study(simulate, space, IMSE(), {**settings, "initial": design, "budget": size})
