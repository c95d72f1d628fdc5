"""The runs of a simulation experiment, grouped by input combination."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import jax
import numpy as np

from jkrige._numerics.arrays import Array, PerPoint, Scalar, at, is_traced, xp
from jkrige._numerics.checks import as_numbers, beside, check_level, column_names, read_design
from jkrige._numerics.frames import Columns, Design, Label, to_pandas
from jkrige._numerics.pytree import pytree, replace, static
from jkrige.data import estimators, pairing
from jkrige.typing import Numbers, Points

if TYPE_CHECKING:
    import pandas as pd


@pytree
class Replications:
    """Outputs of a random simulation, summarized at each distinct point.

    A fit to them costs what a fit to the distinct points costs, however many rows there are.

    Args:
        X: Inputs, `(n, k)` or `(n,)`. Rows that are equal are one point. A data frame or a dict
            may have text, booleans and categories, which are categorical inputs, and times.
        y: One output for each row of `X` (long format), or the replications of each row, as an
            `(n, m)` array or a list of lists of any lengths.
        denominator: Laid out as `y`. The response is then the ratio sum(y) / sum(denominator),
            such as total waiting time over number of customers in renewal cycles.
        quantile: A level in (0, 1). The response is then that quantile of the output. A fit warns
            unless the points have about two replications beyond it: 40 for 0.95.
        statistic: Any function from a 1-D NumPy array of replications to a number.
        crn: Common random numbers: the r-th replication of every point had the same seed.
        seeds: Laid out as `y`: a number or text for each run. If points share seeds, this sets
            `crn` and lines up their runs, whatever the order of the rows. A point may have only
            the first few of the common seeds; a run that cannot be paired is kept, with a
            warning. A repeat of a point with the same seed and output is left out, with a warning.

    Attributes:
        X: The distinct points, `(n, k)`, in order of first appearance. A level is its position in
            `levels`, a date is in days since 1970-01-01, and a duration in seconds.
        y: The estimated response at each, `(n,)`: the average unless another was asked for.
        variance: The sample variance of one replication, so that `variance / counts` is that of
            `y`. It is 0 at a point with a single replication, which says nothing about it.
        counts: The number of replications at each point.
        values: The replications, `(n, max(counts))`, padded with zeros; for a ratio a last axis
            holds numerator and denominator. None if only summaries were given.
        names: The inputs' names, if `X` was a data frame.
        output: The output's name, if `y` was a named series.
        crn: Whether the runs had common random numbers, so that a column of `values` shares a seed.

    Examples:
        >>> data = Replications([3, 3, 9, 9, 9], [1.0, 2.0, 5.0, 6.0, 7.0])
        >>> data.y, data.counts
        (array([1.5, 6. ]), array([2, 3], dtype=int32))
        >>> data = Replications([3, 3, 9, 9], [1.0, 2.0, 6.0, 5.0], seeds=[11, 12, 12, 11])
        >>> data.crn, data.values.tolist()
        (True, [[1.0, 2.0], [5.0, 6.0]])
    """

    X: Annotated[Array, "n k"]
    y: PerPoint
    variance: PerPoint
    counts: PerPoint
    values: Annotated[Array, "n r ..."] | None
    rows: Annotated[Array, "rows"]  # The point that each row of the original X belongs to.
    level: Scalar | None  # Of a quantile.
    table: (
        Annotated[Array, "n resamples"] | None
    )  # Resampled values of a user's statistic; see `estimators.tabulate`.
    kind: str = static(default="mean")
    names: tuple[str, ...] | None = static(default=None)
    output: str | tuple[str, ...] | None = static(default=None)
    depth: str | None = static(default=None)  # See `depth_of`.
    crn: bool = static(default=False)
    columns: Columns | None = static(default=None)  # How labels and times were turned into numbers.

    def __init__(
        self,
        X: Points | Design,
        y: Numbers,
        *,
        denominator: Numbers | None = None,
        quantile: float | None = None,
        statistic: Callable[[np.ndarray], float] | None = None,
        crn: bool = False,
        seeds: Numbers | None = None,
    ) -> None:
        if not isinstance(crn, bool | np.bool_):
            raise TypeError(f"crn must be True or False, not {crn!r}. Seeds go in seeds=.")
        options = {"ratio": denominator, "quantile": quantile, "custom": statistic}
        kind, *others = [name for name, value in options.items() if value is not None] or ["mean"]
        if others:
            raise ValueError("Give at most one of denominator, quantile and statistic.")
        X, names, columns = read_design(X, dtype=widest(X))
        output = column_names(y)
        flat, lengths = _flatten(y, "y", len(X))
        if denominator is not None:
            bottom, bottom_lengths = _flatten(denominator, "denominator", len(X))
            if not np.array_equal(lengths, bottom_lengths):
                raise ValueError("denominator must have one entry for each entry of y.")
            flat = xp.stack([flat, bottom], axis=-1)
        if seeds is None:
            X, rows, values, counts = _group(X, flat, np.repeat(np.arange(len(X)), lengths))
        else:
            flat, owner, crn = _paired(X, flat, lengths, seeds, crn)
            X, rows, values, counts = _group(X, flat, owner)
        level = table = None
        if quantile is not None:
            check_level(quantile, "quantile")
            level = as_numbers(quantile, "quantile", values.dtype)
        if statistic is None:
            with np.errstate(divide="ignore", invalid="ignore"):
                estimate, variance = estimators.summarize(kind, values, counts, level)
            if kind == "ratio" and not is_traced(estimate) and not np.isfinite(estimate).all():
                point = np.flatnonzero(~np.isfinite(estimate))[0]
                raise ValueError(f"denominator sums to zero at point {point}, x = {X[point]}.")
        elif is_traced(values, counts):
            raise TypeError("A statistic of your own runs in Python: build this outside jit.")
        else:
            estimate, variance, table = estimators.tabulate(statistic, values, counts)
        vars(self).update(X=X, y=estimate, variance=variance, counts=counts, values=values)
        vars(self).update(rows=rows, level=level, table=table, kind=kind, names=names)
        # Repeats in a traced X cannot be seen, but the replications within each row can.
        seen = lengths if is_traced(counts) and lengths.max() > 1 else counts
        vars(self).update(depth=depth_of(seen), crn=bool(crn), columns=columns)
        vars(self).update(output=output[0] if output and len(output) == 1 else None)

    @classmethod
    def from_summary(
        cls, X: Points | Design, mean: Numbers, variance: Numbers, counts: Numbers
    ) -> "Replications":
        """From the average, the variance of one replication and the count at each row of `X`.

        `variance` and `counts` may be single numbers. Rows that are equal are pooled. Summaries
        cannot be paired, so `crn` is false.
        """
        self = cls(X, mean)
        mean = as_numbers(mean, "mean", widest(mean)).reshape(-1)
        if mean.shape != self.rows.shape:
            raise ValueError("mean must have one number for each row of X.")
        variance = _per_row(variance, "variance", len(mean), 0)
        m = _per_row(counts, "counts", len(mean), 1)
        if not is_traced(m) and (m % 1).any():
            raise ValueError(f"counts must be whole numbers, not {m[m % 1 > 0][0]}.")
        total = self.total(m)
        average = self.y + self.total(m * (mean - self.y[self.rows])) / total.clip(1)
        squares = (m - 1) * variance + m * (mean - average[self.rows]) ** 2
        pooled = self.total(squares) / (total - 1).clip(1)
        self = replace(self, y=average, variance=pooled, values=None)
        return replace(self, counts=total.astype(np.int32), depth=depth_of(total))

    def total(self, per_row: Annotated[Array, "rows"]) -> PerPoint:
        """Sum a number given for each row of the original `X` within each point."""
        if is_traced(self.rows, per_row):
            return jax.ops.segment_sum(per_row, self.rows, len(self.X))
        return np.bincount(self.rows, per_row, len(self.X))

    @property
    def df(self) -> PerPoint:
        """Degrees of freedom of each `variance`."""
        if self.kind != "quantile":
            return (self.counts - 1).clip(0).astype(self.y.dtype)
        assert self.level is not None
        return estimators.quantile_df(self.level, self.counts)

    def _check_quantile(self) -> None:
        """Warn of a quantile that the replications cannot show, when it is put to use.

        The constructor does not, since a study builds these all along, from runs in progress.
        """
        if self.level is not None and not is_traced(self.level, self.counts):
            name = repr(self.output or "y")
            estimators.check_quantile(float(self.level), np.asarray(self.counts), name)

    def to_frame(self) -> "pd.DataFrame":
        """A pandas frame with a row for each point: inputs, estimate, variance and count."""
        self._check_quantile()
        inputs = to_pandas(self.X, self.labels, self.columns)
        runs = beside(inputs, {str(self.output or "y"): np.asarray(self.y)}, "output_")
        summary = {"variance": np.asarray(self.variance), "count": np.asarray(self.counts)}
        return beside(runs, summary, "replication_")

    @property
    def labels(self) -> tuple[str, ...]:
        """The inputs' names, or x1, x2, ... if they have none."""
        return self.names or tuple(f"x{j + 1}" for j in range(self.X.shape[-1]))

    @property
    def levels(self) -> dict[str, tuple[Label, ...]]:
        """The labels of each categorical input's levels, in the order that numbers them."""
        pairs = zip(self.labels, self.columns.levels if self.columns else (), strict=False)
        return {name: levels.labels for name, levels in pairs if levels}

    def __repr__(self) -> str:
        n, k = np.shape(self.X)[-2:] if np.ndim(self.X) > 1 else ("?", "?")
        common = ", common random numbers" if self.crn else ""
        return f"Replications({self.kind} at {n} points in {k} inputs{common})"


def depth_of(counts: PerPoint) -> str | None:
    """Whether points have "single", "few", "some" or "many" replications; None if traced.

    It is static, so that the choice of noise model is the same when the data pass into a `jit`.
    """
    if is_traced(counts):
        return None
    if counts.max() < 2:
        return "single"
    if np.median(counts) < 4:
        return "few"
    return "some" if np.median(counts) < 10 else "many"


def widest(value: object) -> np.dtype:
    """Float64, except for a tracer while x64 is off."""
    return jax.dtypes.canonicalize_dtype(float) if is_traced(value) else np.dtype(np.float64)


def _per_row(value: Numbers, name: str, n: int, minimum: int) -> Array:
    value = as_numbers(value, name, widest(value))
    if value.shape not in ((), (n,)):
        raise ValueError(f"{name} must be a number or have shape ({n},), not {value.shape}.")
    value = xp.broadcast_to(value, (n,))
    if not is_traced(value) and (value < minimum).any():
        row = np.argmax(value < minimum)
        raise ValueError(f"{name} must be at least {minimum}, but is {value[row]} at row {row}.")
    return value


def _flatten(y: Numbers, name: str, n: int) -> tuple[Array, np.ndarray]:
    """All outputs in one vector, and how many belong to each row of X."""
    listed = isinstance(y, list | tuple) or getattr(y, "dtype", None) == np.dtype(object)
    if listed and np.iterable(y) and any(np.ndim(row) for row in y):
        parts = [as_numbers(row, f"{name}[{i}]", widest(row)) for i, row in enumerate(y)]
        if any(part.ndim > 1 for part in parts):
            raise ValueError(f"Each entry of {name} must be a flat list of replications.")
        flat, lengths = xp.hstack(parts), np.array([part.size for part in parts])
    else:
        y = as_numbers(y, name, widest(y))
        if y.ndim not in (1, 2):
            raise ValueError(f"{name} must have shape (n,) or (n, m), not {y.shape}.")
        flat, lengths = y.reshape(-1), np.full(len(y), y.shape[1] if y.ndim == 2 else 1)
    if len(lengths) != n:
        raise ValueError(f"X has {n} rows but {name} has {len(lengths)}. They must match.")
    if not lengths.all():
        raise ValueError(f"{name} has no replications at row {np.argmin(lengths)}.")
    return flat, lengths


def _paired(
    X: Array, flat: Array, lengths: np.ndarray, seeds: Numbers, crn: bool
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The runs in the order of their seeds, the row of X of each, and whether seeds are common."""
    if is_traced(X, flat, seeds):
        raise TypeError(
            "seeds are matched in Python: build this outside jit, or order the runs yourself and "
            "give crn=True."
        )
    flat, owner = np.asarray(flat), np.repeat(np.arange(len(X)), lengths)
    # Adding zero turns −0.0 into 0.0, which `unique` might tell apart.
    point = np.unique(X + 0.0, axis=0, return_inverse=True)[1].reshape(-1)[owner]
    found = pairing.pair(point, pairing.read_seeds(seeds, lengths), flat)
    if crn and point.any() and not found.common:
        raise ValueError("crn is true, but the points share too few seeds. Leave one of them out.")
    pairing.report(found, owner)
    return flat[found.order], owner[found.order], crn or found.common


def _group(X: Array, flat: Array, owner: np.ndarray) -> tuple[Array, Array, Array, Array]:
    """The distinct points, the point of each row, and each point's values and count.

    `owner` is the row of X that each run in `flat` belongs to.
    """
    rows: Array
    counts: Array
    if is_traced(X):
        # Shapes cannot depend on values, so a repeated row stays, with a count of zero.
        rows = xp.argmax((X[:, None, :] == X[None, :, :]).all(-1), axis=1).astype(np.int32)
        counts = jax.ops.segment_sum(np.ones(len(owner), np.int32), rows[owner], len(X))
        width = len(flat)
    else:
        _, first, inverse = np.unique(X + 0.0, axis=0, return_index=True, return_inverse=True)
        rows = np.argsort(np.argsort(first))[inverse.reshape(-1)].astype(np.int32)
        X, counts = X[np.sort(first)], np.bincount(rows[owner]).astype(np.int32)
        width = int(counts.max())
    order, start = xp.argsort(rows[owner], stable=True), xp.cumsum(counts) - counts
    picks = at(order, xp.minimum(start[:, None] + np.arange(width)[None, :], len(flat) - 1))
    real = estimators.filled(picks, counts).reshape(picks.shape + (1,) * (flat.ndim - 1))
    return X, rows, xp.where(real, at(flat, picks), 0), counts
