"""From the user's arguments to a fitted regression."""

from collections.abc import Sequence
from typing import Literal, TypeAlias, cast, get_args

import numpy as np

from jkrige._numerics import checks
from jkrige._numerics.arrays import Array, is_traced, stack, to_numpy, xp
from jkrige._numerics.frames import Design
from jkrige._numerics.precision import boundary
from jkrige._numerics.pytree import replace
from jkrige.data import Replications
from jkrige.regression import basis as bases
from jkrige.regression import diagnostics, estimation
from jkrige.regression.dummies import Variables, mark_unused
from jkrige.regression.estimation import Solution, divide
from jkrige.regression.model import Regression
from jkrige.space import SpaceLike, as_space
from jkrige.typing import Numbers, Points, Variances

NoiseName: TypeAlias = Literal["constant", "sandwich", "averages", "weighted", "crn"]
NOISES = get_args(NoiseName)


@boundary
def fit(
    X: Points | Replications | Sequence[Replications],
    y: Numbers | None = None,
    order: int | Literal["interaction"] = 1,
    *,
    terms: bases.TermsLike | None = None,
    basis: bases.Function | None = None,
    noise: NoiseName | Variances = "constant",
    blocks: Numbers | None = None,
    space: SpaceLike | None = None,
) -> Regression:
    """Fit a linear regression metamodel by least squares, through a QR factorization.

    Args:
        X: Inputs, `(N, k)` or `(N,)`; rows that repeat are replications. Or a `jk.Replications`,
            or a list with one for each output. A column that does not vary gets no terms. Text and
            categories in a data frame or a dict get a dummy for each level after the first, such
            as `rule[spt]`.
        y: `(N,)`, or `(N, v)` for v outputs, each fitted by itself (survey, section 3.1).
        order: 1, "interaction" (adds the products of two inputs) or 2 (adds the squares too).
        terms: Instead, the terms beside the intercept, such as `["x1", "x2", "x1*x2", "x1^2"]`.
            A categorical input's name stands for all its dummies.
        basis: Instead, a function from one point `(k,)` to all its explanatory variables. If an
            intercept is wanted, the first of them is 1. In the point, a level is its index.
        noise: "constant" (independent, with one variance), "sandwich" (ordinary least squares
            with a variance for each point; section 3.3), "averages" (the same on the points'
            averages, which count alike however many runs they have: for replications that follow
            the variances, as in eq. 1), "weighted" (by the estimated variances), "crn" (common
            random numbers: one fit for each replication, eq. 3), or the known variances of the
            rows of `y` (of a `Replications`' averages), to weight them by.
        blocks: A label for each row. Every block after the first gets a shift of its own.
        space: The space that an array `X` is from. It gives the inputs' names, and says which are
            categorical. Terms are in the inputs themselves, also for one on a log scale.

    Raises:
        ValueError: If the design cannot estimate the model. The message names the aliased terms.

    Examples:
        >>> model = fit([[0, 0], [1, 0], [0, 1], [1, 1]], [1.0, 3.1, 0.1, 2.0])
        >>> model.coefficients.round(3)
        array([ 1.05,  2.  , -1.  ])
    """
    if isinstance(noise, str):
        checks.check_choice(noise, NOISES, "noise")
    indicators, block_names = _blocks(blocks)
    if given := _replications(X):
        if y is not None or blocks is not None:
            raise TypeError(
                "With a Replications, pass no y or blocks, and name the order: fit(data, order=2)."
            )
        if space is not None:
            raise TypeError("A Replications knows its inputs already: leave space out.")
        (datasets, outputs), Y = given, None
    else:
        Y, outputs = _outputs(y)
        datasets, indicators = _group(_design(cast(Points, X), space), Y, indicators)
        if outputs is None and (name := checks.column_names(y)):
            datasets = [replace(datasets[0], output=name[0])]
        if isinstance(noise, str) and noise in ("constant", "sandwich", "averages"):
            datasets = _without_copies(datasets, Y)
    datasets = list(map(mark_unused, datasets))
    first = datasets[0]
    if is_traced(first.counts) and (Y is None or (isinstance(noise, str) and noise != "constant")):
        raise TypeError(
            "The numbers of replications decide the degrees of freedom, so X cannot be traced "
            "here. Close over X, and let only the outputs be traced."
        )
    coding = bases.choose(first.X, Variables.of(first), order, terms, basis)
    n, q = len(first.X), len(coding.terms) + len(block_names)
    checks.check_memory(
        32.0 * n * q * (len(datasets) + 1) + 48.0 * min(n, q) ** 2,
        f"A regression of {n:,} points on {q:,} terms",
        "Use fewer terms, or fit a subset of the points.",
    )
    members = []
    for i, data in enumerate(datasets):
        known = None
        if not isinstance(noise, str):
            data, known = _known(data, noise, Y, i)
        runs = len(Y) if Y is not None else None
        kind = noise if isinstance(noise, str) else "known"
        members.append(assemble(data, coding, indicators, block_names, kind, known, runs))
    if members[0].df == 0:
        checks.warn(
            f"The model has as many terms as there are runs ({q}), which leaves nothing to "
            "estimate the noise: standard errors are infinite. Add replications or a centre point."
        )
    if not is_traced(members):
        diagnostics.check_assumptions([member._fitted for member in members])
    return members[0] if outputs is None else replace(stack(members), outputs=outputs)


def _replications(X: object) -> tuple[list[Replications], tuple[str, ...] | None] | None:
    """The data of each output and the outputs' names, if `X` holds them already grouped."""
    given = list(X) if isinstance(X, list | tuple) else [X]
    datasets = [data for data in given if isinstance(data, Replications)]
    if not datasets or len(datasets) < len(given):
        return None
    first, *others = datasets = to_numpy(datasets)
    for data in datasets:
        data._check_quantile()
    if not others:
        return datasets, None
    if not all(
        np.array_equal(data.X, first.X)
        and list(data.levels.values()) == list(first.levels.values())
        and np.array_equal(data.counts, first.counts)
        and (data.kind, data.values is None) == (first.kind, first.values is None)
        for data in others
    ):
        raise ValueError(
            "Several outputs must have the same points, counts and statistic. Fit them one by one."
        )
    names = tuple(str(data.output or f"y{i + 1}") for i, data in enumerate(datasets))
    if len(set(names)) < len(names):
        raise ValueError(f"The outputs must have different names, not {names}.")
    crn = all(data.crn for data in datasets)
    shared = {"output": None, "names": first.names, "rows": first.rows, "crn": crn}
    return [replace(data, columns=first.columns, **shared) for data in datasets], names


def _outputs(y: Numbers | None) -> tuple[Array, tuple[str, ...] | None]:
    if y is None:
        raise TypeError("y is missing. Pass X and y, or one jk.Replications.")
    Y = checks.as_numbers(y, "y")
    if Y.ndim not in (1, 2) or 0 in Y.shape[1:]:
        raise ValueError(f"y must have shape (n,), or (n, v) for v outputs, not {Y.shape}.")
    Y = Y[:, None] if Y.ndim == 1 else Y
    if Y.shape[1] == 1:
        return Y, None
    return Y, checks.column_names(y) or tuple(f"y{i + 1}" for i in range(Y.shape[1]))


def _blocks(blocks: Numbers | None) -> tuple[Array | None, tuple[str, ...]]:
    """Indicator columns for the blocks after the first, in sorted order, and their names."""
    if blocks is None:
        return None, ()
    labels = np.asarray(blocks)
    if labels.ndim != 1 or any(label is None or label != label for label in labels.tolist()):
        raise ValueError("blocks must be a flat list with a label for each row, and no gaps.")
    levels = np.unique(labels)[1:]
    names = [f"block {b:g}" if isinstance(b, float) else f"block {b}" for b in levels.tolist()]
    return 1.0 * (labels[:, None] == levels[None, :]), tuple(names)


def _design(X: Points, space: SpaceLike | None) -> Design:
    return checks.read_design(X) if space is None else as_space(space)._design(X)


def _group(
    design: Design, Y: Array, indicators: Array | None
) -> tuple[list[Replications], Array | None]:
    """The replications of each output. Equal rows of different blocks stay different points."""
    if indicators is None:
        return [Replications(design, column) for column in Y.T], None
    X, names, columns = design
    if len(indicators) != len(X):
        raise ValueError(f"X has {len(X)} rows but blocks has {len(indicators)}. They must match.")
    k = X.shape[1]
    wide = [Replications(xp.hstack([X, indicators]), column) for column in Y.T]
    narrow = [replace(data, X=data.X[:, :k], names=names, columns=columns) for data in wide]
    return narrow, wide[0].X[:, k:]


def _without_copies(datasets: list[Replications], Y: Array) -> list[Replications]:
    """Each point once, if no repeated row has another output: a copy of a run is no evidence."""
    if is_traced(datasets, Y):
        return datasets
    rows = datasets[0].rows
    first = np.unique(rows, return_index=True)[1]
    if len(first) == len(rows) or not np.array_equal(Y, Y[first[rows]]):
        return datasets
    n = len(first)
    once = {"counts": np.ones(n, np.int32), "variance": np.zeros(n), "depth": "single"}
    pairs = zip(datasets, Y[first].T, strict=True)
    return [replace(data, y=y, values=y[:, None], **once) for data, y in pairs]


def _known(
    data: Replications, noise: Variances, Y: Array | None, i: int
) -> tuple[Replications, Array]:
    """The data with each point's rows averaged by precision, and the variances of the averages."""
    variance = checks.as_numbers(noise, "noise")
    n = len(data.y if Y is None else Y)
    if Y is not None and variance.shape == Y.shape:
        variance = variance[:, i]
    if variance.shape not in ((), (n,)):
        raise ValueError(
            f"noise must be one of {', '.join(map(repr, NOISES))}, or one variance or {n}, one "
            f"for each {'point' if Y is None else 'row of y'}, but has shape {variance.shape}."
        )
    variance = xp.broadcast_to(variance, (n,))
    if not is_traced(variance) and variance.min() <= 0:
        row = variance.argmin()
        raise ValueError(f"noise must be positive, but is {variance[row]:g} at row {row}.")
    if Y is None:
        return data, variance
    pooled = divide(1.0, data.total(1 / variance))
    y = data.y + pooled * data.total((Y[:, i] - data.y[data.rows]) / variance)
    return replace(data, y=y), pooled


def assemble(
    data: Replications,
    basis: bases.Basis,
    indicators: Array | None,
    blocks: tuple[str, ...],
    noise: str,
    known: Array | None,
    runs: int | None,
) -> Regression:
    """The fit of one output to a basis and the indicators of the blocks."""
    F = basis(data.X)
    q = len(basis.terms) + len(blocks)
    if blocks:
        F = xp.hstack([F, indicators])
    intercept = basis.terms[0] == ()
    fit = estimation.solve(data, F, basis.names + blocks, intercept, noise, known)
    to_user = basis.to_user()
    if blocks:
        to_user = xp.pad(to_user, (0, len(blocks))) + np.diag(np.arange(q) >= len(basis.terms))
    df, coefficient_df = _degrees_of_freedom(data, fit, to_user, noise, runs)
    std = ((to_user @ fit.root) ** 2).sum(axis=1) ** 0.5
    n, spread = (data.counts > 0).sum(), data.y - data.y[0]
    spread = spread - fit.weights @ spread / fit.weights.sum()
    unexplained = divide(fit.weights @ fit.residuals**2, fit.weights @ spread**2)
    return Regression(
        data=data,
        coefficients=to_user @ fit.coded,
        standard_errors=std + np.inf if df == 0 else std,
        coefficient_df=coefficient_df,
        r_squared=1 - unexplained,
        adjusted_r_squared=1 - divide(unexplained * (n - 1), n - q),
        residual_std=estimation.mean_squared_residual(data, fit.residuals, q)[0] ** 0.5,
        basis=basis,
        solution=fit,
        to_user=to_user,
        noise=noise,
        df=df,
        blocks=blocks,
    )


def _degrees_of_freedom(
    data: Replications, fit: Solution, to_user: Array, noise: str, runs: int | None
) -> tuple[float | None, Array]:
    """One number for all predictions, which depends on the design alone, and one a coefficient."""
    q = len(fit.coded)
    if noise == "known":
        return None, np.full(q, np.inf)
    if is_traced(data.counts):
        return float((runs or 0) - q), np.full(q, (runs or 0) - q, float)
    each = np.asarray(replace(data, y=np.zeros(1)).df)
    df = float(data.counts[0] - 1 if noise == "crn" else each.sum() + len(each) - q)
    if noise in ("constant", "crn"):
        return df, np.full(q, df)
    shares = (to_user @ fit.influence) ** 2 * fit.variance[None, :]
    coefficient_df = estimation.satterthwaite(shares, fit.variance_df).clip(None, df)
    weights = np.ones(len(each)) if noise == "averages" else 1.0 * data.counts
    least = estimation.least_df(np.asarray(fit.design), weights, each)
    return min(df, float(least.round(1))), coefficient_df
