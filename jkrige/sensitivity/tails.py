"""Warnings of a variance that comes from a tail which the sample, or the runs, barely reach.

No interval holds then: most samples miss the tail, and nothing in them shows by how much.
"""

from typing import Annotated

import numpy as np

from jkrige._numerics import checks
from jkrige._numerics.arrays import Array, is_traced
from jkrige.kriging import reach
from jkrige.metamodel import Metamodel, is_process

FEW_POINTS = 8
MOST_FROM_FEW = 0.3  # The share of a sample's variance that so few points may cause.
HEAVY = 5.0  # A kurtosis. That of the normal distribution is 3, and of the exponential 9.
MOST_FROM_BEYOND = 0.02  # The share of a heavy-tailed variance from beyond the runs' range.


def _shares(values: Annotated[np.ndarray, "... m"]) -> Annotated[np.ndarray, "... m"]:
    """Each point's share of the variance."""
    squares = (values - values.mean(-1, keepdims=True)) ** 2
    return squares / squares.sum(-1, keepdims=True).clip(np.finfo(squares.dtype).tiny)


def check_sample(values: Annotated[Array, "v m"]) -> None:
    """Warn if a few of the sampled points cause much of an output's variance."""
    if is_traced(values):
        return
    share = np.sort(_shares(np.asarray(values)))[..., -FEW_POINTS:].sum(-1).max()
    if share > MOST_FROM_FEW:
        checks.warn(
            f"The output has a heavy tail: {FEW_POINTS} of {values.shape[-1]:,} sampled points "
            f"cause {share:.0%} of its variance, so the intervals of what rests on its mean or "
            "variance may miss. Raise points, or analyse the output's logarithm."
        )


def check_runs(model: Metamodel, X: Annotated[np.ndarray, "m k"]) -> None:
    """Warn if the response at the sample X has a heavy tail that reaches beyond the runs."""
    if not is_process(model):  # A regression's intervals take its formula for true everywhere.
        return
    with reach.quiet():
        values = np.asarray(model.mean(np.vstack([model.data.X, X])), float)
    fitted, values = np.split(values, [len(model.data.X)])
    shares = _shares(values)
    beyond = shares @ ((values < fitted.min()) | (values > fitted.max()))
    if len(shares) * shares @ shares > HEAVY and beyond > MOST_FROM_BEYOND:
        checks.warn(
            f"The response has a heavy tail: {beyond:.0%} of its variance comes from values more "
            "extreme than at any simulated point, so even these intervals may miss. Simulate "
            "where it is extreme, or analyse its logarithm."
        )
