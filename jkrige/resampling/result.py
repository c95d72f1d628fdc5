"""Running totals of bootstrap replicates, and the result that users get."""

from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING, Annotated, NamedTuple

import jax
import numpy as np

from jkrige._numerics.arrays import Array, is_traced, xp
from jkrige._numerics.checks import check_level, warn
from jkrige._numerics.pytree import pytree, static
from jkrige._numerics.status import Status
from jkrige.data import Prediction
from jkrige.metamodel.plan import Replicate

if TYPE_CHECKING:
    import pandas as pd

BINS = 2048  # Of the histogram of pivots that stands in for samples that are not kept.
REACH = 8.0  # The bins are even in asinh(pivot / unit), from −REACH to REACH.
PILOT = 32  # The first replicates, which set that unit.
PADDING = -1  # The status of a replicate that only fills a round.


def _histogram(bins: Annotated[Array, "B m"], good: Annotated[Array, "B 1"]) -> Array:
    """How many good replicates fall in each bin, at each point."""
    m = bins.shape[1]
    points = np.arange(m)[None, :]
    if is_traced(bins):
        return xp.zeros_like(bins, shape=(m, BINS)).at[points, bins].add(good.astype(np.int32))
    cells = (points * BINS + bins)[good[:, 0]].ravel()
    return np.bincount(cells, minlength=m * BINS).reshape(m, BINS).astype(np.int32)


_LEFT_OUT = {
    "conditional": "they take the chosen kernel and its estimates for nearly right",
    "replications": "they show simulation noise, and leave out the error between design points",
}


def warn_of_coverage(source: str, reason: str, better: str = "jk.bootstrap's default") -> None:
    """Say that a published method's intervals are known to fall short of their level."""
    warn(f"The intervals of {source} often cover less than they say: {reason}. Use {better}.")


class Tally(NamedTuple):
    """All that is needed for the summaries. Its size does not depend on B."""

    counts: Annotated[Array, "statuses"]
    total: Annotated[Array, "m"]
    squares: Annotated[Array, "m"]
    unit: Annotated[Array, "m"]
    histogram: Annotated[Array, "m BINS"] | None

    @classmethod
    def empty(cls, first: Replicate, binned: bool) -> "Tally":
        """Totals of nothing, with bins to suit the first replicates."""
        _, m = first.pivot.shape
        status, pivot = first.status[:PILOT, None], first.pivot[:PILOT]
        unit = xp.where(status == Status.OK, abs(pivot), 0).sum(axis=0)
        unit = unit / (status != PADDING).sum(dtype=pivot.dtype)
        zeros = np.zeros(m, first.pivot.dtype if is_traced(first) else float)
        histogram = np.zeros((m, BINS), np.int32) if binned else None
        counts = np.zeros(len(Status), np.int32)
        return cls(counts, zeros, zeros, xp.where(unit > 0, unit, 1), histogram)

    def add(self, new: Replicate) -> "Tally":
        """With more replicates. Failed ones are only counted."""
        good = new.status[:, None] == Status.OK
        counts = (new.status[:, None] == np.arange(len(Status))[None, :]).sum(0, dtype=np.int32)
        histogram = self.histogram
        if histogram is not None:
            position = xp.arcsinh(xp.where(good, new.pivot, 0) / self.unit[None, :]) / REACH
            bins = xp.clip((position + 1) * (BINS / 2), 0, BINS - 1).astype(np.int32)
            histogram = histogram + _histogram(bins, good)
        total = self.total + xp.where(good, new.deviation, 0).sum(axis=0)
        squares = self.squares + xp.where(good, new.square, 0).sum(axis=0)
        return Tally(self.counts + counts, total, squares, self.unit, histogram)

    def after(self, earlier: "Tally | None") -> "Tally":
        """One round's totals, added on the host to those before it, in double precision."""
        own = self._replace(total=self.total.astype(float), squares=self.squares.astype(float))
        return jax.tree.map(np.add, own, earlier)._replace(unit=self.unit) if earlier else own


@pytree
class Bootstrap:
    """The result of `jk.bootstrap`, at m new points.

    Failed replicates are left out of every summary, and their rows of `samples` are NaN. With
    `keep_samples=False` the arrays that would have B rows have none.

    Attributes:
        mean: The original predictor for "posterior" and "parametric", and otherwise the samples'
            average.
        variance: The predictor's mean squared error for those two, and otherwise the samples'
            variance.
        samples: `(B, m)`. For "replications", the refitted predictors. Otherwise plausible true
            responses: the original predictor less one replicate's prediction error.
        lengthscale: `(B, k)` length scales: re-estimated, or for "posterior" drawn.
        coefficients: `(B, q)` trend or regression coefficients, re-estimated with them.
        status: `(B,)` codes of `jk.Status`; zero is success.
        counts: How many replicates ended with each code.
        plug_in: The original model's `Prediction`, to compare with.
        method: The method that was used.
    """

    mean: Annotated[Array, "m"]
    variance: Annotated[Array, "m"]
    samples: Annotated[Array, "B m"]
    lengthscale: Annotated[Array, "B k"]
    coefficients: Annotated[Array, "B q"]
    status: Annotated[Array, "B"]
    counts: Annotated[Array, "statuses"]
    plug_in: Prediction
    pivots: Annotated[Array, "B m"]
    unit: Annotated[Array, "m"]
    histogram: Annotated[Array, "m BINS"] | None
    method: str = static()

    @classmethod
    def of(cls, tally: Tally, kept: Replicate, plug_in: Prediction, method: str) -> "Bootstrap":
        """Finish the summaries."""
        dtype = plug_in.mean.dtype
        good = tally.counts[Status.OK].astype(tally.total.dtype)
        mean, variance = plug_in.mean, tally.squares / good
        if method not in ("posterior", "parametric"):
            mean = mean + tally.total / good
            squares = xp.maximum(tally.squares - tally.total**2 / good, 0)
            variance = squares / xp.maximum(good - 1, 1)

        def unless_failed(rows: Array) -> Array:
            return xp.where(kept.status[:, None] != Status.OK, np.nan, rows)

        return cls(
            mean=mean.astype(dtype),
            variance=variance.astype(dtype),
            samples=unless_failed(plug_in.mean[None, :] + kept.deviation),
            lengthscale=unless_failed(kept.lengthscale),
            coefficients=unless_failed(kept.coefficients),
            status=kept.status,
            counts=tally.counts,
            plug_in=plug_in,
            pivots=unless_failed(kept.pivot),
            unit=tally.unit,
            histogram=tally.histogram,
            method=method,
        )

    @property
    def std(self) -> Annotated[Array, "m"]:
        """The square root of the variance."""
        return self.variance**0.5

    def interval(self, level: float = 0.9) -> tuple[Annotated[Array, "m"], Annotated[Array, "m"]]:
        """A two-sided interval at each new point, as `(low, high)`.

        For "parametric" it is studentized: the plug-in standard deviation times the bootstrap
        quantile of |error*| / plug-in standard deviation*. Otherwise it is from percentiles.
        With a link it is formed on the link's scale.
        """
        check_level(level)
        centre = self.plug_in
        if self.method in _LEFT_OUT and centre.df is None:  # A regression's intervals hold.
            warn_of_coverage(f'method="{self.method}"', _LEFT_OUT[self.method])
        if self.method == "parametric":
            z = self._quantile(level, absolute=True)
            return centre._shifted(-z), centre._shifted(z)
        ends = [self._quantile(p) for p in ((1 - level) / 2, (1 + level) / 2)]
        if centre.linked is None:
            return centre.mean + ends[0], centre.mean + ends[1]
        link, mean, _ = centre.linked
        return link.inverse(mean + ends[0]), link.inverse(mean + ends[1])

    def _quantile(self, p: float, absolute: bool = False) -> Array:
        # The p(B + 1)-th smallest is what makes a pivot's interval exact at any B.
        dtype = self.mean.dtype
        good = xp.asarray(self.counts)[..., Status.OK, None, None]
        rank = xp.clip(p * (good + 1), 1, xp.maximum(good, 1)) - 1
        if self.histogram is None:
            pivots = xp.asarray(self.pivots)
            ordered, below = xp.sort(abs(pivots) if absolute else pivots, -2), rank.astype(np.int32)
            left = xp.take_along_axis(ordered, below, -2)
            right = xp.take_along_axis(ordered, xp.minimum(below + 1, good - 1), -2)
            return (left + (rank - below) * (right - left))[..., 0, :].astype(dtype)
        counts, start = xp.asarray(self.histogram), -REACH
        if absolute:
            counts, start = counts[..., BINS // 2 :] + counts[..., BINS // 2 - 1 :: -1], 0
        # Full bins below the rank count 1, and the one that holds it counts in proportion.
        share = (rank + 0.5 - (xp.cumsum(counts, -1) - counts)) / xp.maximum(counts, 1e-3)
        position = start + xp.clip(share, 0, 1).sum(-1) * (2 * REACH / BINS)
        return (xp.asarray(self.unit) * xp.sinh(position)).astype(dtype)

    def to_frame(
        self, level: float = 0.9, index: Collection[Hashable] | None = None
    ) -> "pd.DataFrame":
        """A pandas frame with the bootstrap and plug-in summaries side by side."""
        frame = self.plug_in.to_frame(level, index).add_prefix("plug_in_")
        low, high = self.interval(level)
        columns = {"mean": self.mean, "std": self.std, "low": low, "high": high}
        for position, (name, column) in enumerate(columns.items()):
            frame.insert(position, name, np.ravel(column))
        return frame

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.counts) != 1:
            return f"Bootstrap({self.method})"
        counts = np.asarray(self.counts)
        return (
            f"Bootstrap({self.method}: {counts[Status.OK]} of {counts.sum()} replicates "
            f"succeeded, at {len(self.mean)} points)"
        )
