"""Regression on logarithms and on ranks (survey, section 3.5)."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal, TypeAlias, cast

import numpy as np
import scipy

from jkrige._numerics import checks
from jkrige._numerics.arrays import to_numpy
from jkrige._numerics.frames import Design
from jkrige._numerics.pytree import replace
from jkrige.data import Prediction, Replications, estimators
from jkrige.data.links import LOG, Link
from jkrige.data.prediction import Linked
from jkrige.regression.fitting import NoiseName, fit
from jkrige.regression.model import Regression
from jkrige.typing import Numbers, Points

if TYPE_CHECKING:
    import pandas as pd

Order: TypeAlias = int | Literal["interaction"]
Transform: TypeAlias = Callable[[np.ndarray, str], np.ndarray]  # Of a column and its name.


@dataclasses.dataclass(frozen=True, repr=False)
class _Transformed:
    regression: Regression
    data: Replications

    def _points(self, X: Points) -> np.ndarray:
        data = self.data
        return np.array(checks.as_points(X, data.X.shape[1], data.names, columns=data.columns))

    def to_frame(self, level: float = 0.9) -> "pd.DataFrame":
        """That of `regression`: each term's estimate, test and interval."""
        return self.regression.to_frame(level)

    def __str__(self) -> str:
        return str(self.regression)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.regression!r})"


class LogLog(_Transformed):
    """The result of `log_log`.

    Attributes:
        regression: The fit to the logarithms, with its tests. Its methods take logarithms.
        data: The runs in the user's units.
    """

    def predict(self, X: Points) -> Prediction:
        """The geometric mean of the runs at new points, all in the user's units.

        For a random simulation that is below their mean. The interval is that of the logarithm,
        turned back.
        """
        logs = to_numpy(self.regression.predict(_each_input(self._points(X), self.data, _log)))
        mean = np.exp(logs.mean)
        linked = Linked(Link(np.full(len(mean), float(LOG))), logs.mean, logs.variance)
        return Prediction(mean, mean**2 * logs.variance, logs.df, linked=linked)

    def elasticities(self, x: Points | None = None) -> dict[str, float]:
        """By how many percent the output changes for one percent more of each numeric input.

        With `order=1` they are the coefficients, whose tests and intervals `regression` has.
        Otherwise they vary, and are taken at the point `x`: by default, the runs' geometric mean,
        with each categorical input at the level of the first run.
        """
        numeric, logs = _numeric(self.data), np.asarray(self.regression.data.X)
        if x is None:
            at = np.where(numeric, np.average(logs, 0, self.data.counts), logs[0])
        else:
            at = np.asarray(self.regression.point(_each_input(self._points(x), self.data, _log)))
        # A central difference is exact for a polynomial of second order.
        steps, mean = np.eye(len(at))[numeric] / 2, self.regression.mean
        slopes = np.asarray(mean(at + steps)) - np.asarray(mean(at - steps))
        names = np.array(self.data.labels)[numeric]
        return dict(zip(names.tolist(), slopes.tolist(), strict=True))


class Ranked(_Transformed):
    """The result of `ranked`.

    Attributes:
        regression: The fit to the ranks, with its tests. Its methods take ranks.
        data: The runs in the user's units.
    """

    def typical(self, X: Points) -> Annotated[np.ndarray, "m"]:
        """The output that has the predicted rank at new points, all in the user's units.

        Values and ranks are interpolated linearly, so nothing is extrapolated beyond the runs.
        """
        data, ranks = self.data, to_numpy(self.regression.data)

        def rank(column: np.ndarray, name: str) -> np.ndarray:
            j = data.labels.index(name)
            return np.interp(column, np.sort(data.X[:, j]), np.sort(ranks.X[:, j]))

        predicted = self.regression.mean(_each_input(self._points(X), data, rank))
        outputs = np.sort(_outputs(data))
        return np.interp(predicted, scipy.stats.rankdata(outputs), outputs)


def _numeric(data: Replications) -> np.ndarray:
    return np.array([name not in data.levels for name in data.labels])


def _each_input(X: np.ndarray, data: Replications, transform: Transform) -> np.ndarray:
    """The points with their numeric inputs transformed."""
    columns = zip(X.T, data.labels, _numeric(data), strict=True)
    return np.column_stack([transform(x, name) if numeric else x for x, name, numeric in columns])


def _outputs(data: Replications) -> np.ndarray:
    """Those of all runs, point by point."""
    assert data.values is not None
    return np.asarray(data.values)[estimators.filled(data.values, data.counts)]


def _log(values: np.ndarray, name: str) -> np.ndarray:
    if (values <= 0).any():
        raise ValueError(
            f"Logarithms need positive numbers, and {name!r} has {values.min():g}. If single runs "
            "can be zero, fit the averages of a jk.Replications, data.X and data.y. Or use ranked."
        )
    return np.log(values)


def _fit(
    X: Points | Replications,
    y: Numbers | None,
    order: Order,
    noise: NoiseName,
    prefix: str,
    transform: Transform,
) -> tuple[Regression, Replications]:
    """The regression on the transformed runs, and the runs as they were."""
    if isinstance(X, Replications) != (y is None):
        raise TypeError("Pass X and y, or one jk.Replications.")
    if y is not None and np.shape(y)[1:] not in ((), (1,)):
        raise ValueError("y must be one output, with an entry for each row of X.")
    data = to_numpy(X if isinstance(X, Replications) else Replications(X, cast(Numbers, y)))
    if data.kind != "mean" or data.values is None:
        raise ValueError(
            "This transforms single runs, so it cannot take summaries, quantiles or ratios. Fit "
            "their estimates: data.X and data.y."
        )
    if not isinstance(noise, str):
        raise TypeError("Known variances do not hold for the transformed runs. Name a noise model.")
    output = str(data.output or "y")
    rows = _each_input(np.repeat(data.X, data.counts, axis=0), data, transform)
    names = tuple(name if name in data.levels else f"{prefix}({name})" for name in data.labels)
    # Times have become plain numbers, and only levels still need their coding.
    columns = data.columns and dataclasses.replace(
        data.columns, keys=None, codings=data.columns.levels
    )
    design, outputs = Design(rows, names, columns), transform(_outputs(data), output)
    model = fit(cast(Points, design), outputs, order, noise=noise)
    return replace(
        model, data=replace(model.data, output=f"{prefix}({output})", crn=data.crn)
    ), data


def log_log(
    X: Points | Replications,
    y: Numbers | None = None,
    order: Order = 1,
    *,
    noise: NoiseName = "constant",
) -> LogLog:
    """Fit the logarithm of each run's output to the logarithms of the inputs.

    A plane then describes a product of powers, and its coefficients are elasticities. Categorical
    inputs keep their dummies. The arguments are those of `fit`, for one output.

    Examples:
        >>> X = np.array([[1, 1], [2, 1], [1, 3], [2, 3]])
        >>> model = log_log(X, 5 * X[:, 0] ** 2 / X[:, 1])
        >>> {name: round(value, 6) for name, value in model.elasticities().items()}
        {'x1': 2.0, 'x2': -1.0}
        >>> model.predict([4, 10]).mean.round(6)
        array([8.])
    """
    return LogLog(*_fit(X, y, order, noise, "log", _log))


def ranked(
    X: Points | Replications,
    y: Numbers | None = None,
    order: Order = 1,
    *,
    noise: NoiseName = "constant",
) -> Ranked:
    """Rank regression: fit the ranks of the runs' outputs to the ranks of their inputs.

    It suits a response that is monotonic but far from linear, or has outliers. Ties share their
    average rank, and categorical inputs keep their dummies. The arguments are those of `fit`, for
    one output.

    Examples:
        >>> model = ranked([1, 2, 3, 4, 5], [1, 10, 100, 1000, 10000])
        >>> model.regression.r_squared.round(6).item(), model.typical([3.5]).round(6)
        (1.0, array([550.]))
    """
    return Ranked(*_fit(X, y, order, noise, "rank", lambda values, _: scipy.stats.rankdata(values)))
