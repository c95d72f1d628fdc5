"""Whether a metamodel predicts what cannot happen, such as a negative wait."""

from typing import Annotated, Literal, NamedTuple, TypeAlias

import numpy as np

from jkrige._numerics.arrays import Array, NewPoints, Point, Scalar
from jkrige.data import Replications
from jkrige.kriging import reach
from jkrige.metamodel import Metamodel

Bounds: TypeAlias = Literal["auto"] | tuple[float | None, float | None] | None

PROBES = 256  # Design points, and as many points between them, at which the predictor is tried.
NEIGHBOURS = 1024  # The most design points among which the nearest are sought.
# A prediction may cross a bound by this share of the median output's distance from the bound,
MEDIAN_SHARE = 0.1
SPREAD_SHARE = 0.01  # or by this share of the outputs' standard deviation.


class Extreme(NamedTuple):
    """The prediction that is furthest beyond a bound, or else nearest to one."""

    x: Point
    mean: Scalar
    bounds: Annotated[Array, "2"]
    possible: Scalar


def limits(bounds: Bounds, data: Replications) -> tuple[float, float]:
    """The least and the largest mean that the output can have.

    "auto" takes an output that no run shows to be negative for one that cannot be, and an output
    whose runs lie between 0 and 1, with more than one exactly 1, for a share.
    """
    if isinstance(bounds, str) and bounds == "auto":
        runs = data.y
        if data.values is not None and data.kind == "mean":
            runs = data.values[np.arange(data.values.shape[1]) < data.counts[:, None]]
        share = runs.min() >= 0 and runs.max() == 1 and np.sum(runs == 1) > 1
        return 0.0 if runs.min() >= 0 else -np.inf, 1.0 if share else np.inf
    try:
        low, high = (None, None) if bounds is None else bounds
        ends = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError):
        ends = np.nan, np.nan
    if not ends[0] < ends[1]:
        raise ValueError(
            f'bounds must be "auto", None, or (low, high) with low < high and None for an open '
            f"end, not {bounds!r}."
        )
    return ends


def between_points(data: Replications, count: int) -> NewPoints:
    """Points on the lines from design points to their nearest neighbours."""
    X, generator = np.asarray(data.X, float), np.random.default_rng(0)
    starts = X[np.resize(generator.permutation(len(X)), count)]
    others = X[generator.permutation(len(X))[:NEIGHBOURS]]
    widths = np.where(np.ptp(X, axis=0) > 0, np.ptp(X, axis=0), 1)
    distances = (((starts[:, None] - others[None]) / widths) ** 2).sum(-1)
    nearest = np.argsort(distances)[:, : 2 * X.shape[1] + 1]
    ends = others[nearest[np.arange(count), generator.integers(1, nearest.shape[1], count)]]
    moves = np.array([label not in data.levels for label in data.labels])
    return starts + moves * generator.random((count, 1)) * (ends - starts)


def extreme(model: Metamodel, bounds: tuple[float, float]) -> Extreme:
    """Try the predictor within the design. Outside it, the response itself may cross a bound."""
    data, ends = model.data, np.array(bounds)
    if np.isinf(ends).all() or len(data.y) < 2:
        return Extreme(
            np.asarray(data.X[0], float), np.asarray(data.y[0], float), ends, np.array(True)
        )
    X = np.vstack(
        [data.X[np.linspace(0, len(data.y) - 1, PROBES, dtype=int)], between_points(data, PROBES)]
    )
    with reach.quiet():
        mean = np.asarray(model.mean(X), float)
    allowed = np.maximum(MEDIAN_SHARE * abs(np.median(data.y) - ends), SPREAD_SHARE * data.y.std())
    allowed = np.where(np.isfinite(ends), allowed, 0) + 1e-6 * np.abs(data.y).max()
    excess = np.maximum(ends[0] - mean - allowed[0], mean - ends[1] - allowed[1])
    worst = np.argmax(excess)
    return Extreme(X[worst], mean[worst], ends, excess[worst] <= 0)
