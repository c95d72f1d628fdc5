"""The settings that a report may speak of, in the models' order of inputs."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
import scipy

from jkrige._numerics.frames import Label
from jkrige.metamodel.matching import Matched
from jkrige.reporting.outputs import Output
from jkrige.sensitivity import subject
from jkrige.space import Categorical, Integer, Space, region
from jkrige.space.inputs import shrink
from jkrige.typing import Floats

Settings = Annotated[Floats, "m k"]

# A new value is rounded to this many digits of its input's range, so that it can be read out.
DIGITS, EXACT_DIGITS = 2, 3  # The second where no output has noise.
BLOCK = 1024  # Settings whose distances are taken at a time.
STEP_EXPONENTS = (-2.5, -0.3)  # A move's size, as a share of the range, is log-uniform in these.


class Unfinished(NamedTuple):
    """The settings of the runs that gave no result, and of those that are still to be made."""

    failed: Settings
    pending: Settings


@dataclasses.dataclass(frozen=True)
class Region:
    """The allowed settings, less those where runs are likely to fail.

    Attributes:
        design: The settings with results, which need not be allowed.
        varies: Which inputs differ among those. The others are held where they were.
    """

    matched: Matched
    design: Settings
    unfinished: Unfinished
    varies: Annotated[np.ndarray, "k"]
    digits: int

    @classmethod
    def of(
        cls, outputs: Sequence[Output], space: Space | None, unfinished: Unfinished | None
    ) -> "Region":
        """Without a space, it has the runs' ranges, and whole numbers where they had only those."""
        matched = subject.resolve(outputs[0].model, space)[1]
        design = np.unique(np.vstack([output.data.X for output in outputs]).astype(float), axis=0)
        if space is None:
            inputs = dict(zip(matched.box.names, matched.box, strict=True))
            for (name, each), x in zip(inputs.items(), design.T, strict=True):
                if not isinstance(each, Categorical) and not np.any(x % 1):
                    inputs[name] = Integer(each.low, each.high, log=each.log)
            matched = Matched.itself(Space(inputs))
        digits = EXACT_DIGITS if all(output.exact for output in outputs) else DIGITS
        unfinished = unfinished or Unfinished(design[:0], design[:0])
        return cls(matched, design, unfinished, np.ptp(design, axis=0) > 0, digits)

    @property
    def box(self) -> Space:
        """The inputs without their constraints."""
        return self.matched.box

    def named(self, x: Annotated[Floats, "k"]) -> dict[str, Label]:
        """One setting by name, with labels for levels."""
        return self.box._named(x)

    def _scaled(self, X: Settings) -> Settings:
        """Ordered inputs from 0 to 1 over their ranges. Levels keep their numbers."""
        columns = zip(self.box, X.T, self.box.categorical, strict=True)
        return np.column_stack([x if c else shrink(x, v.low, v.high, v.log) for v, x, c in columns])

    def distances(self, A: Settings, B: Settings) -> Annotated[Floats, "a b"]:
        """Between rows, in units of the inputs' ranges. Two levels of an input are 1 apart."""
        A, B, levels = self._scaled(A), self._scaled(B), self.box.categorical
        squares = scipy.spatial.distance.cdist(A * ~levels, B * ~levels, "sqeuclidean")
        return np.sqrt(squares + (A[:, None, levels] != B[None, :, levels]).sum(-1))

    def gaps(self, X: Settings, known: Settings) -> Annotated[Floats, "m"]:
        """From each row of X to the nearest known setting, of which there may be very many."""
        blocks = np.split(known, range(BLOCK, len(known), BLOCK))
        return np.min([self.distances(X, block).min(axis=1) for block in blocks], axis=0)

    def allows(self, X: Settings) -> Annotated[np.ndarray, "m"]:
        """Which settings are in the space."""
        slack = 1e-6 * (self.box.high - self.box.low)  # A model may hold its runs in float32.
        inside = (abs(self.box._snap(X, self.box.bounds) - X) <= slack)[:, self.varies].all(axis=1)
        inside[inside] = self.matched.allows(X[inside])
        return inside

    def _usable(self, X: Settings) -> Settings:
        """These rounded, and without those that are not allowed or are nearest to a failure."""
        X = self._rounded(X)
        X[:, ~self.varies] = self.design[0, ~self.varies]
        X = np.unique(X, axis=0)
        X = X[self.allows(X)]
        if len(failed := self.unfinished.failed):
            # A setting with results as well as failures is as near to both, and is kept.
            X = X[self.gaps(X, failed) >= self.gaps(X, self.design)]
        return X

    def short(self, X: Settings, digits: int) -> Settings:
        """Rounded to so many digits of each range; on a log scale, of any smaller value."""
        X, box = X.copy(), self.box
        for j in np.flatnonzero(~box.discrete & self.varies):
            width = np.minimum(box.high[j] - box.low[j], X[:, j] if box.log[j] else math.inf)
            places = np.broadcast_to(digits - np.floor(np.log10(width)), len(X))
            for count in np.unique(places):
                X[places == count, j] = X[places == count, j].round(int(count))
        return X

    def _rounded(self, X: Settings) -> Settings:
        X, box, simplex = X.copy(), self.box, self.matched.given._simplex
        shares = np.argsort(self.matched.order)[self.matched.given._shares]
        if simplex:
            X[:, shares] = simplex.project(X[:, shares])
        X = self.short(X, self.digits).clip(box.low, box.high)
        if simplex:  # The largest share takes up the rounding.
            largest = shares[X[:, shares].argmax(axis=1)]
            X[np.arange(len(X)), largest] += simplex.total - X[:, shares].sum(axis=1)
        return X

    def cover(self, size: int, rng: np.random.Generator) -> Settings:
        """About `size` settings all over the region."""
        return self._usable(self.matched.to_model(region.cover(self.matched.given, size, rng)))

    @functools.cached_property
    def simulated(self) -> Settings:
        """The settings with results that are allowed."""
        return self.design[self.allows(self.design)]

    def near(self, X: Settings, rng: np.random.Generator) -> Settings:
        """For each row at most one other setting, in which a few inputs have moved."""
        X, Z, k = X.copy(), self._scaled(X), self.box.k
        sizes = 10 ** rng.uniform(*STEP_EXPONENTS, (len(X), 1))
        steps = sizes * rng.normal(size=X.shape)
        moves = rng.random(X.shape) < rng.uniform(1 / k, 1, (len(X), 1))
        for j, each in enumerate(self.box):
            if isinstance(each, Categorical):
                z = rng.random(len(X))
                moves[:, j] &= rng.random(len(X)) < sizes[:, 0]
            else:
                z = (Z[:, j] + steps[:, j]).clip(0, 1)
            X[:, j] = np.where(moves[:, j], each._unscale(z), X[:, j])
        return self._usable(X)

    def apart(self, X: Settings, count: int, gap: float) -> list[int]:
        """The first `count` rows that are each more than `gap` from those taken before."""
        taken: list[int] = []
        free = np.ones(len(X), bool)
        while len(taken) < count and free.any():
            taken.append(int(free.argmax()))
            free &= self.distances(X, X[taken[-1:]])[:, 0] > gap
        return taken
