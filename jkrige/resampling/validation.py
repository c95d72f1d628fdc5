"""Is the metamodel adequate? Cross-validation (survey, section 3.5) and test sets."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jkrige._numerics import checks, frames
from jkrige._numerics.arrays import PerPoint, is_traced, to_numpy
from jkrige._numerics.precision import boundary
from jkrige._numerics.pytree import replace
from jkrige.data import Replications
from jkrige.metamodel import Metamodel, members
from jkrige.metamodel.held_out import HeldOut, NullErrors
from jkrige.metamodel.matching import codings_of, renumbered
from jkrige.metamodel.plan import Keys, replicate_keys
from jkrige.metamodel.protocol import Reestimated, is_reestimated
from jkrige.resampling import critical, recommended
from jkrige.resampling.bounds import Bounds, extreme, limits
from jkrige.resampling.members import titled
from jkrige.resampling.verdict import Evidence, Validation
from jkrige.typing import Key, Numbers, Points

REPLICATES = 99
EXCEEDANCES = 5  # A small α gets enough replicates for this many to lie beyond the critical value.
TEST_POINTS = 256  # The most that a replicate predicts.
# The shortcut could flatter a design of up to this many points, or of this many for each parameter.
FEW_POINTS, POINTS_PER_PARAMETER = 100, 20


class _Settings(NamedTuple):
    alpha: float
    bounds: Bounds
    keys: Keys | None  # None for no bootstrap.

    @classmethod
    def of(cls, alpha: float, bounds: Bounds, size: int, key: Key, *data: object) -> "_Settings":
        checks.check_level(alpha, "alpha")
        if size == 0 or is_traced(data, key):
            return cls(float(alpha), bounds, None)
        size = max(checks.as_count(size, "bootstrap"), math.ceil(EXCEEDANCES / alpha) - 1)
        keys = replicate_keys(checks.key_words(key), np.arange(size, dtype=np.uint32))
        return cls(float(alpha), bounds, keys)


@boundary
def cross_validate(
    model: Metamodel,
    *,
    refit: bool = False,
    alpha: float = 0.05,
    bounds: Bounds = "auto",
    bootstrap: int = REPLICATES,
    key: Key = 0,
) -> Validation:
    """Leave out each input combination in turn, with all its replications, and predict it.

    For Kriging the shortcut is exact for fixed kernel parameters, and re-estimates the trend:
    with P = C⁻¹ − C⁻¹F(FᵀC⁻¹F)⁻¹FᵀC⁻¹, point i's error is (Py)ᵢ / Pᵢᵢ with variance σ² / Pᵢᵢ.
    It flatters a design with few points for each parameter. There the verdict always rests on
    refits, which the result's `refitted` holds, and on critical values from a bootstrap.

    Args:
        model: A Kriging or regression model, or a batch of them.
        refit: Whether the result's own predictions re-estimate the kernel's parameters and a nugget
            without each point. The kind of kernel and the pattern of the noise stay. A regression
            is always re-estimated in full.
        alpha: The chance that the test of the largest error rejects a model that is right.
        bounds: The `(low, high)` that the output cannot cross, with None for an open end; or None.
            "auto" takes an output that is never negative in the runs for one that cannot be.
        bootstrap: The replicates behind the critical values. With 0, and under a JAX transform,
            only the predictions are made, which is much quicker, and the verdict is provisional.
        key: An int or a JAX key, for the bootstrap.

    Example:
        >>> import numpy as np
        >>> from jkrige import fit
        >>> X = np.linspace(0, 6, 12)
        >>> bool(cross_validate(fit(X, np.sin(X))).r_squared > 0.99)
        True
    """
    models, settings = members(model), _Settings.of(alpha, bounds, bootstrap, key, model)
    judge = settings.keys is not None
    refits = refit or (judge and any(map(_could_flatter, models)))
    results = []
    for one in models:
        title = "Cross-validation with refits" if refit and one._plug_in else "Cross-validation"
        errors = basis = one._cross_validation(refit)
        if refits and not refit:
            basis = one._cross_validation(True)
        nulls: list[NullErrors] = []
        least: PerPoint | float = 0.0
        if settings.keys is not None and refits and is_reestimated(one):
            nulls = [one._null_cross_validation(settings.keys)]
            least = recommended.half_widths(one, to_numpy(basis), settings.keys)
        result = _result(one, one.data, basis, nulls, settings, title, least)
        if basis is not errors:
            result = replace(result, **errors._asdict(), refits=result._held_out())
        results.append(result)
    return titled(model, results)


def _could_flatter(model: Metamodel) -> bool:
    if not is_reestimated(model):
        return False
    return len(model.data.y) <= max(FEW_POINTS, POINTS_PER_PARAMETER * model._estimated)


def _result(
    model: Metamodel,
    data: Replications,
    errors: HeldOut,
    nulls: list[NullErrors],
    settings: _Settings,
    title: str,
    least_width: PerPoint | float = 0.0,
) -> Validation:
    alpha, evidence = settings.alpha, None
    if settings.keys is not None:
        errors, ends = to_numpy(errors), limits(settings.bounds, model.data)
        width = errors.reference.quantile((1 + critical.LEVEL) / 2)
        if nulls:
            errors, size = critical.bootstrapped(errors, nulls, alpha)
            width = np.maximum(np.full_like(width, size), least_width)
        errors = critical.skewed(errors, data, ends, alpha, model._plug_in)
        evidence = Evidence(width, extreme(model, ends))
    about = model.data.labels, title, not model._plug_in
    return Validation(
        data.X, data.y, *errors, alpha, *about, columns=model.data.columns, evidence=evidence
    )


@boundary
def validate(
    model: Metamodel,
    X: Points | Replications,
    y: Numbers | None = None,
    *,
    exact: bool = False,
    alpha: float = 0.05,
    bounds: Bounds = "auto",
    bootstrap: int = REPLICATES,
    key: Key = 0,
) -> Validation:
    """Judge a metamodel on a test set (van Beers and Kleijnen, eq. 6 and 8).

    Args:
        model: A Kriging or regression model, or a batch of them.
        X: Test points, or a `Replications` in place of `X, y`. The inputs of a frame or a
            `Replications` are matched to the model's by name, and their levels by label.
        y: A run's output for each row; `(m, v)` for a model of v outputs. Repeated rows are
            replications, and are averaged.
        exact: `y` is the true mean response, so the errors hold no simulation noise.
        alpha: As in `cross_validate`.
        bounds: As in `cross_validate`.
        bootstrap: As in `cross_validate`.
        key: As in `cross_validate`.

    Example:
        >>> import numpy as np
        >>> from jkrige import fit
        >>> X, X_test = np.linspace(0, 6, 12), np.linspace(0.1, 5.9, 32)
        >>> bool(validate(fit(X, np.sin(X)), X_test, np.sin(X_test)).eimse < 1e-4)
        True
    """
    models, settings = members(model), _Settings.of(alpha, bounds, bootstrap, key, model, X, y)
    if isinstance(X, Replications) != (y is None):
        raise TypeError("Give the test set as X and y, or as one Replications.")
    results, refits = [], settings.keys is not None and any(map(_could_flatter, models))
    for one, data in zip(models, _test_sets(models, X, y), strict=True):
        if one.data.kind != "mean" == data.kind and data.depth not in ("single", None):
            raise ValueError(
                f"The model predicts a {one.data.kind} statistic, and these replications would be "
                "averaged. Give them as a jk.Replications of the model's kind."
            )
        if exact:
            prediction = one.predict(data.X)
            errors = HeldOut.of(data, prediction, 0 * prediction.variance)
        else:
            errors = one._test_errors(data)
        nulls = []
        if settings.keys is not None and refits and is_reestimated(one):
            nulls = _test_nulls(one, data, errors, settings.keys)
        results.append(_result(one, data, errors, nulls, settings, "Test-set validation"))
    return titled(model, results)


def _test_nulls(
    model: Reestimated, test: Replications, errors: HeldOut, keys: Keys
) -> list[NullErrors]:
    """The errors that refits of the model expect at test points, and those of the posterior."""
    rows = np.linspace(0, len(test.y) - 1, min(len(test.y), TEST_POINTS), dtype=int)
    given = test.X[rows], errors.noise_share()[rows], keys
    draws = model._null_test(*given), recommended.test_errors(model, *given)
    return [NullErrors(each, np.tile(rows, (len(keys), 1)), len(rows)) for each in draws]


def _like(test: Replications, data: Replications) -> Replications:
    """The test runs, with their inputs ordered and their levels numbered as in `data`."""
    k, (ours, theirs) = data.X.shape[1], map(_keys, (data, test))
    order: Sequence[int] = range(k)
    if ours and theirs and (bool(data.names) == bool(test.names)):
        if missing := [name for name in ours if name not in theirs]:
            raise ValueError(f"X lacks the columns {missing}; it has {list(theirs)}.")
        order = [theirs.index(name) for name in ours]
    else:
        checks.as_points(test.X, k)
    X = renumbered(test, order, data.labels, codings_of(data.columns, k))
    return replace(test, X=checks.as_points(X, k), names=data.names, columns=data.columns)


def _keys(data: Replications) -> tuple[str, ...] | None:
    """The inputs' names, or else the numbers that a frame had for them."""
    return data.names or (data.columns.keys if data.columns else None)


def _test_sets(
    models: list[Metamodel], X: Points | Replications, y: Numbers | None
) -> list[Replications]:
    """The test runs of each member. Refits of one output may share them."""
    first, titles = models[0].data, [one.data.output for one in models]
    if isinstance(X, Replications):
        sets = [_like(X, first)]
    else:
        X = checks.as_points(X, first.X.shape[1], first.names, columns=first.columns)
        given = checks.column_names(y)
        if frames.is_frame(y) and given and set(given) & set(titles):
            if absent := [title for title in titles if title not in given]:
                raise ValueError(f"y lacks the columns {absent}; it has {list(given)}.")
            wanted_outputs = [str(title) for title in dict.fromkeys(titles)]
            y = checks.as_points(y, len(wanted_outputs), wanted_outputs, "y")
        y = checks.as_numbers(y, "y")
        sets = [Replications(X, column) for column in (y.T if y.ndim == 2 else [y])]
    if len(sets) == 1 and len(set(titles)) == 1:
        return sets * len(models)
    if len(sets) != len(models):
        wanted = (
            f"a column for each of the {len(models)} outputs" if len(models) > 1 else "one column"
        )
        raise ValueError(
            f"y must have {wanted}, not {len(sets)}. Validate one output with model[i], and give "
            "replications as repeated rows or as a jk.Replications."
        )
    return sets
