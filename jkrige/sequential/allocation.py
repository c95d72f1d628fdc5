"""The integrated mean squared error (IMSE) of a design, and the replications that minimize it."""

from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np

from jkrige._numerics import checks, frames
from jkrige.kriging import Kriging, reach
from jkrige.kriging.planning.imse import DesignIMSE, NoiseVariance
from jkrige.kriging.vecchia import exact_for
from jkrige.sequential.domain import Domain
from jkrige.sequential.history import Counts
from jkrige.space import SpaceLike
from jkrige.typing import Floats, Numbers, Points

if TYPE_CHECKING:
    import pandas as pd

# The search for fractional counts ends once none moves by more than `_SETTLED`, which rounding
# hides anyway. The other two only bound the time: each step lowers the IMSE.
_SETTLED, _MOST_PASSES, _MOST_MOVES_PER_POINT = 0.01, 500, 100


class _AllocationFields(NamedTuple):
    X: Annotated[Floats, "n k"]
    counts: Annotated[Counts, "n"]
    extra: Annotated[Counts, "n"]
    imse: float
    names: tuple[str, ...]


class Allocation(_AllocationFields):
    """Replications for each point: the model's own points first, then the new ones.

    Attributes:
        X: The points. A level is its index in the model, and its label in `to_frame()`.
        counts: Replications in all at each. They add up to the total.
        extra: Those of them that are still to be made.
        imse: The IMSE that the model expects once they are.
        names: The inputs' names.
    """

    _columns: frames.Columns | None = None  # No field, so that the tuple unpacks into five.

    def to_frame(self) -> "pd.DataFrame":
        """A pandas frame with a row for each point."""
        import pandas as pd

        counts = pd.DataFrame({"count": self.counts, "extra": self.extra})
        return pd.concat([frames.to_pandas(self.X, self.names, self._columns), counts], axis=1)

    def _cells(self, x: Floats) -> list[str]:
        levels = self._columns.levels if self._columns else (None,) * len(x)
        pairs = zip(levels, x, strict=True)
        return [str(own.labels[int(v)]) if own and not v % 1 else f"{v:.6g}" for own, v in pairs]

    def __str__(self) -> str:
        rows = zip(self.X, self.counts, self.extra, strict=True)
        table = [[*self.names, "count", "extra"]]
        table += [[*self._cells(x), str(count), str(extra)] for x, count, extra in rows]
        lines = ["".join(f" {cell:>11}" for cell in row) for row in table]
        return "\n".join([f"{self.counts.sum()} replications, IMSE {self.imse:.4g}", *lines])


def _divide(shares: Floats, floor: np.ndarray, total: int) -> np.ndarray:
    """max(floor, c · shares), with c such that the sum is `total`."""
    shares, free = shares + 1e-12 * (shares.max() or 1), np.ones(len(shares), bool)
    while free.any():
        counts = np.where(free, shares * (total - floor[~free].sum()) / shares[free].sum(), floor)
        if (counts >= floor).all():
            return counts
        free &= counts > floor
    return floor.astype(float)


def _rounded(counts: Floats, total: int) -> Counts:
    """Whole numbers that add up to `total`, by the method of largest remainders."""
    whole = np.floor(counts).astype(np.int64)
    whole[np.argsort(whole - counts, kind="stable")[: total - whole.sum()]] += 1
    return whole


def imse(
    model: Kriging,
    space: SpaceLike,
    X: Points | None = None,
    replications: Numbers | None = None,
    *,
    noise_variance: NoiseVariance | None = None,
    nodes: int | Points = 2048,
) -> float:
    """The mean squared prediction error, averaged over the space's distributions.

    This is Ankenman et al.'s eq. 26 with the MSE of their eq. 25, divided by the volume. It needs
    no outputs at `X`: the model supplies only its covariance, trend and noise. Runs are taken to
    be independent. It works in NumPy, and cannot be traced.

    Args:
        model: From `jk.fit`.
        space: A `Space`, or a list of `(low, high)` pairs.
        X: The whole design to be judged; by default the model's own.
        replications: One number, or one for each row; fractions and 0 are allowed. By default
            the model's counts at its own points, and 1 at those of `X`.
        noise_variance: Of one replication, in place of the model's: a number, one for each row,
            or a function of `(n, k)` points.
        nodes: The points to average over, or a number of Sobol' points.

    Example:
        >>> import jkrige as jk
        >>> model = jk.fit([0.0, 0.3, 0.5, 0.7, 1.0], [0.0, 0.9, 1.0, 0.7, -0.3])
        >>> imse(model, [(0, 1)], np.linspace(0, 1, 9)) < imse(model, [(0, 1)])
        True
    """
    domain = Domain(model, space)
    nodes = domain.nodes(nodes)
    if X is None and replications is None and noise_variance is None:
        with reach.quiet():
            return float(np.mean(model.predict(nodes).variance))
    X, counts = _design(model, domain, X, replications)
    criterion = DesignIMSE(exact_for(model, "The IMSE of another design"), X, nodes, noise_variance)
    return criterion.scale * criterion(counts)


def imse_bound(
    model: Kriging,
    space: SpaceLike,
    X: Points | None = None,
    replications: Numbers | None = None,
    *,
    noise_variance: NoiseVariance | None = None,
    nodes: int | Points = 2048,
) -> float:
    """An upper bound on `imse`, whose arguments it takes: the error of using one point alone.

    With τ² the process variance, R the correlation, V the noise variance and m the replications,
    it is the largest over the nodes x of the least over the design's points i of

    - τ² (1 − τ² R(x, xᵢ)² / (τ² + Vᵢ/mᵢ)), if the model's `trend` is a known number. This is
      Ankenman et al.'s eq. 30, divided by the volume, and with the square that they leave out.
    - 2τ² (1 − R(x, xᵢ)) + Vᵢ/mᵢ, if a constant is estimated. Eq. 30 is no bound then.

    Other trends are refused.
    """
    domain = Domain(model, space)
    X, counts = _design(model, domain, X, replications)
    criterion = DesignIMSE(exact_for(model, "imse_bound"), X, domain.nodes(nodes), noise_variance)
    return criterion.scale * criterion.bound(counts)


def _design(
    model: Kriging, domain: Domain, X: Points | None, replications: Numbers | None
) -> tuple[Floats, Floats]:
    """The points to be judged and the replications at each, checked."""
    if replications is None:
        replications = model.data.counts if X is None else 1
    X = np.asarray(model.data.X, float) if X is None else domain.points(X)
    counts = checks.as_numbers(replications, "replications")
    if not len(X) or counts.shape not in ((), (len(X),)) or counts.min() < 0:
        raise ValueError(
            f"X needs a row, and replications must be one number or {len(X)}, none negative."
        )
    return X, np.broadcast_to(counts, len(X))


def allocate(
    model: Kriging,
    space: SpaceLike,
    total: int,
    X_new: Points | None = None,
    *,
    exact: bool = True,
    minimum: int = 0,
    noise_variance: NoiseVariance | None = None,
    nodes: int | Points = 2048,
) -> Allocation:
    """Divide `total` replications among the model's points and `X_new`, for the lowest IMSE.

    The optimum has m_i ∝ √(V_i C_i), where V_i is the noise variance and C_i the mean square of
    point i's Kriging weight (Ankenman et al., section 3.3). No point gets fewer than it has,
    and one that the space's constraints rule out gets no more.

    Args:
        model: From `jk.fit`, with noise.
        space: The region that the IMSE averages over.
        total: All replications, those already made included.
        X_new: Further points, not simulated yet.
        exact: Iterate, since the weights depend on the counts, then move single replications
            while that helps. If false, take the weights of a noise-free model with a known mean,
            as the paper's eq. 29 does.
        minimum: The least that any point gets.
        noise_variance: As in `imse`.
        nodes: As in `imse`.
    """
    domain = Domain(model, space)
    nodes = domain.nodes(nodes)
    X, made = np.asarray(model.data.X, float), np.asarray(model.data.counts, np.int64)
    if X_new is not None:
        X = np.vstack([X, domain.points(X_new, "X_new")])
        if len(np.unique(X, axis=0)) < len(X):
            raise ValueError("X_new repeats a row, or a point that the model has. Leave it out.")
        made = np.pad(made, (0, len(X) - len(made)))
    open_ = domain.admits(X)
    if not open_[made == 0].all() or not open_.any():
        which = "a row of X_new" if open_.any() else "every point"
        raise ValueError(f"The space's levels or constraints rule out {which}.")
    floor = np.maximum(made, open_ * checks.as_count(minimum, "minimum", 0))
    if checks.as_count(total, "total") < floor.sum():
        raise ValueError(
            f"total is {total}, but includes the {made.sum()} replications already made, and so "
            f"must be at least {floor.sum()}."
        )
    criterion = DesignIMSE(exact_for(model, "allocate"), X, nodes, noise_variance)
    if not criterion.noise.any():
        raise ValueError("The model has no noise to replicate for. Give noise_variance.")
    floor = np.maximum(floor, criterion.noise == 0) if total >= floor.sum() + len(X) else floor
    if exact:
        counts = _optimum(criterion, floor, open_, total)
    else:
        shares = criterion.shares(np.full(len(X), 1e300), trend=False)  # As if without noise.
        counts = _rounded(_divide(open_ * shares, floor, total), total)
    plan = Allocation(X, counts, counts - made, criterion.scale * criterion(counts), domain.names)
    plan._columns = domain.columns
    return plan


def _optimum(criterion: DesignIMSE, floor: np.ndarray, open_: np.ndarray, total: int) -> np.ndarray:
    # The IMSE is convex in the counts. Each pass takes the best counts for the present Kriging
    # weights and then the best weights for those counts, so it never rises.
    counts = _divide(open_.astype(float), floor, total)
    for _ in range(_MOST_PASSES):
        counts, before = _divide(open_ * criterion.shares(counts), floor, total), counts
        if np.abs(counts - before).max() < _SETTLED:
            break
    counts = _rounded(counts, total)
    value = criterion(counts)
    for _ in range(_MOST_MOVES_PER_POINT * criterion.n):
        moved = criterion.best_move(counts, floor, open_)
        if not (lower := criterion(moved)) < value:
            break
        counts, value = moved, lower
    return counts
