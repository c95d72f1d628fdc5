"""The jackknife: Tukey's pseudo-values from leaving out each design point."""

from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np
from jax.sharding import Mesh

from jkrige._numerics import checks, status
from jkrige._numerics.arrays import Array, PerPoint, is_traced, xp
from jkrige._numerics.precision import boundary
from jkrige._numerics.status import Status
from jkrige.data import Prediction
from jkrige.metamodel import Process, check_single, is_process
from jkrige.resampling.result import warn_of_coverage
from jkrige.typing import Optimizer, Points

if TYPE_CHECKING:
    import pandas as pd


class Jackknife(NamedTuple):
    """The result of `jk.jackknife`, at m new points.

    Attributes:
        mean: The average of the pseudo-values.
        variance: The predictor's variance: their sample variance, divided by n.
        pseudo_values: `(n, m)`: n·ŷ − (n − 1)·ŷ₋ᵢ, and NaN where a refit failed.
        status: `(n,)` codes of `jk.Status`. Failed refits are left out of the summaries.
    """

    mean: Annotated[Array, "m"]
    variance: Annotated[Array, "m"]
    pseudo_values: Annotated[Array, "n m"]
    status: PerPoint

    @property
    def std(self) -> Array:
        """The square root of the variance."""
        return self.variance**0.5

    def interval(self, level: float = 0.9) -> tuple[Annotated[Array, "m"], Annotated[Array, "m"]]:
        """Tukey's Student interval around `mean`, as `(low, high)`; not under a transform."""
        return self._student().interval(level)

    def to_frame(
        self, level: float = 0.9, index: Collection[Hashable] | None = None
    ) -> "pd.DataFrame":
        """A pandas frame of `mean`, `std`, `low` and `high`."""
        return self._student().to_frame(level, index)

    def _student(self) -> Prediction:
        warn_of_coverage("the jackknife", "they leave out what no design point can tell")
        used = np.isfinite(self.pseudo_values).all(axis=-1).sum(axis=-1)
        return Prediction(self.mean, self.variance, max(int(used.min()) - 1, 1))


@boundary
def jackknife(
    model: Process, X_new: Points, *, optimizer: Optimizer | None = None, mesh: Mesh | None = None
) -> Jackknife:
    """The predictor's variance from leaving out each point in turn (review, section 4).

    Each deletion takes all of a point's replications, and re-estimates the parameters.

    Args:
        model: One fitted Kriging model.
        X_new: The points to predict at.
        optimizer: An optax optimizer, in place of the tuned BFGS.
        mesh: The devices to shard the deletions over; in a plain call, all visible ones.
    """
    if not is_process(model):
        raise checks.not_a_model(model, "jk.fit")
    check_single(model)
    X = model.points(X_new, "X_new")
    if len(model.data.y) < 2:
        raise ValueError("The jackknife needs at least 2 distinct points.")
    full = model.mean(X)
    deleted, codes, mask = model._deleted(X, optimizer, mesh)
    if not is_traced(codes):
        status.report(status.count(codes), "jackknife refits", "were left out")
    n = mask.sum()
    good = ((codes == Status.OK) & (mask > 0))[:, None]
    # Differences first: n·ŷ − (n − 1)·ŷ₋ᵢ as written would cancel.
    excess = xp.where(good, (n - 1) * (full[None, :] - deleted), 0)
    used = good.sum(dtype=n.dtype)
    bias = excess.sum(axis=0) / used
    variance = xp.where(good, (excess - bias[None, :]) ** 2, 0).sum(0) / xp.maximum(used - 1, 1) / n
    return Jackknife(full + bias, variance, xp.where(good, full[None, :] + excess, np.nan), codes)
