"""How much each input matters to an output, and which way."""

from typing import Annotated, NamedTuple

import numpy as np

from jkrige import sensitivity
from jkrige._numerics.arrays import to_numpy
from jkrige.kriging import reach
from jkrige.metamodel.matching import is_restricted
from jkrige.plot.view import View
from jkrige.reporting.outputs import Output
from jkrige.reporting.region import Region
from jkrige.typing import Floats

NEGLIGIBLE = 0.01  # Of the variance.
INTERACTION = 0.05  # A pair's share that is worth a sentence.
MANY_INPUTS, POINTS, FEWER_POINTS = 8, 2**14, 2**11  # For Sobol indices, which cost k times these.
LINES, TICKS = 256, 24  # Through a region with constraints, for each input.
SWEEPS = 50  # Of the additive fit. A region with holes takes a few, and a box one.


class Effect(NamedTuple):
    """One input's share of the variance, with its interactions and `alone`, and its curve."""

    j: int
    share: float
    alone: float
    x: Annotated[Floats, "ticks"]
    curve: Annotated[Floats, "ticks"]


class Effects(NamedTuple):
    """Of the inputs that vary, the largest first.

    Attributes:
        pair: The two inputs that interact most, if they do so much.
        relative: Whether the curves are changes about 0, and not values of the output.
    """

    inputs: list[Effect]
    pair: tuple[int, int] | None
    relative: bool

    @property
    def important(self) -> list[Effect]:
        return [each for each in self.inputs if each.share >= NEGLIGIBLE]


def effects(output: Output, region: Region, rng: np.random.Generator) -> Effects:
    """By Sobol's indices, or where constraints tie the inputs together, along allowed lines."""
    varying, box, pair = np.flatnonzero(region.varies).tolist(), region.box, None
    relative = is_restricted(region.matched.given)
    if not np.ptp(output.data.y):
        return Effects([], None, relative)
    if relative:
        bases = rng.permutation(region.matched.cover(LINES, rng))[:LINES]
        found = [_along_lines(output, region, bases, j) for j in varying]
    else:
        points = POINTS if box.k <= MANY_INPUTS else FEWER_POINTS
        s = to_numpy(sensitivity.sobol(output.model, box, key=output.key, points=points))
        found = []
        for j in varying:
            x, groups = np.unique(s.grid[j], return_inverse=True)
            curve = np.bincount(groups, s.main_effects[j]) / np.bincount(groups)
            found.append(Effect(j, float(s.total[j]), float(s.first_order[j]), x, curve))
        if s.second_order.max() >= INTERACTION:
            pair = divmod(int(s.second_order.argmax()), box.k)
    return Effects(sorted(found, key=lambda each: -each.share), pair, relative)


@reach.quiet()
def _along_lines(output: Output, region: Region, bases: Floats, j: int) -> Effect:
    """Move input j from each base point, as far as the region allows.

    The mean variance along the lines is E Var(y | other inputs), the total index of a box. The
    curve is the part that all lines share: a least-squares fit of line effect + tick effect.
    """
    each = region.box[j]
    if each._is_discrete and (region.box.categorical[j] or each._size <= TICKS):
        x = each._values()
    else:
        x = np.unique(each.quantile((np.arange(TICKS) + 0.5) / TICKS))
    X = np.vstack([View(output.model, region.matched, base).points({j: x}) for base in bases])
    allowed = region.matched.allows(X).reshape(len(bases), len(x))
    if not allowed.any():
        return Effect(j, 0.0, 0.0, x[:0], x[:0])
    values = np.zeros(allowed.shape)
    values[allowed] = output.model.mean(X[allowed.ravel()])
    y = np.ma.masked_array(values, ~allowed)
    whole = float(np.var(np.asarray(output.model.mean(bases)))) or np.inf
    share = min(float(y.var(axis=1).filled(0).mean()) / whole, 1.0)
    curve = np.ma.zeros(len(x))
    for _ in range(SWEEPS):
        curve = (y - (y - curve).mean(axis=1, keepdims=True)).mean(axis=0)
    seen = allowed.any(axis=0)
    shape = (curve - curve.mean()).filled(0)[seen]
    return Effect(j, share, float(shape.var()) / whole, x[seen], shape)
