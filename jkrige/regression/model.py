"""A fitted regression metamodel."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar, TypeVar, cast

import jax
import numpy as np
import scipy

from jkrige import trends
from jkrige._numerics import checks
from jkrige._numerics.arrays import (
    Array,
    NewPoints,
    PerPoint,
    Point,
    Scalar,
    is_traced,
    stack,
    to_numpy,
    xp,
)
from jkrige._numerics.precision import boundary
from jkrige._numerics.pytree import pytree, replace, static
from jkrige.data import Prediction, Replications
from jkrige.metamodel.display import model_card
from jkrige.metamodel.expansion import Expansion
from jkrige.metamodel.held_out import HeldOut, Reference
from jkrige.metamodel.plan import Identity, Plan, Request
from jkrige.regression import bootstrap, diagnostics, inference, slopes
from jkrige.regression.basis import Basis, Polynomial, spellings
from jkrige.regression.estimation import PIVOTAL, UNEQUAL, Solution, divide, pure_error
from jkrige.regression.inference import FTest, LeaveOneOut
from jkrige.typing import Key, Points, PrecisionName

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")
Method = TypeVar("Method", bound=Callable[..., object])

_BLOCK_FLOATS = 2**20  # The most values of the terms that are held at once.


def _each_output(method: Method) -> Method:
    """Make a method for one output public, and serve several by stacking its results."""

    @functools.wraps(method)
    def wrapper(self: "Regression", *args: object, **kwargs: object) -> object:
        if self.outputs is None:
            return method(self, *args, **kwargs)
        result = stack([method(member, *args, **kwargs) for member in self])
        return replace(result, outputs=self.outputs) if isinstance(result, Prediction) else result

    return cast(Method, boundary(wrapper))


@pytree
class Regression:
    """A linear regression metamodel, as `jk.regression.fit` returns it.

    With several outputs, every array and result has a leading axis for them, and `model[i]` or
    `model["name"]` is the model of one.

    Attributes:
        data: The runs, grouped by point.
        coefficients: `(q,)` in the user's units, in the order of `terms`: the intercept, the
            inputs, their products in pairs, their squares, and the blocks after the first. An
            input that does not vary has none, and a categorical one has one for each level after
            the first.
        standard_errors: `(q,)`; infinite if the design leaves nothing to estimate the noise.
        coefficient_df: `(q,)`, the degrees of freedom of each standard error.
        r_squared: The share of the variation among the n averages that the fit explains (survey,
            section 3.5), each with its weight in the fit. Noise between replications does not
            lower it, as it does `r_squared_of_runs`.
        adjusted_r_squared: 1 − (1 − R²)(n − 1)/(n − q).
        residual_std: The root of the mean squared residual of all N runs, on N − q.
        noise: The assumption about the noise.
        df: The degrees of freedom of predictions, or None if the variances are known.
    """

    data: Replications
    coefficients: Annotated[Array, "q"]
    standard_errors: Annotated[Array, "q"]
    coefficient_df: Annotated[Array, "q"]
    r_squared: Scalar
    adjusted_r_squared: Scalar
    residual_std: Scalar
    basis: Basis
    solution: Solution
    to_user: Annotated[Array, "q q"]
    noise: str = static()
    df: float | None = static()
    blocks: tuple[str, ...] = static(default=())
    outputs: tuple[str, ...] | None = static(default=None)

    precision: ClassVar[PrecisionName] = "float64"
    _plug_in: ClassVar[bool] = False
    _logged: ClassVar[None] = None

    @property
    def terms(self) -> tuple[str, ...]:
        """The coefficients' names."""
        return self.basis.names + self.blocks

    @property
    def residuals(self) -> PerPoint:
        """`data.y` less the fitted value, at each distinct point."""
        return self.solution.residuals

    @property
    @_each_output
    def r_squared_of_runs(self) -> Scalar:
        """The usual R²: the share of the variation among all N runs that the fit explains."""
        data = self.data
        if data.kind != "mean":
            raise ValueError("The fit is not of the runs' mean, so it has only r_squared.")
        within, spread = pure_error(data)[0], data.y - data.y[0]
        spread = spread - data.counts @ spread / data.counts.sum()
        return 1 - divide(
            within + data.counts @ self.residuals**2, within + data.counts @ spread**2
        )

    @property
    @_each_output
    def coefficient_covariance(self) -> Annotated[Array, "q q"]:
        """The `(q, q)` covariance of the coefficients."""
        root = self.to_user @ self.solution.root
        return self._unknown_if_saturated(root @ root.T)

    @property
    @_each_output
    def t_values(self) -> Annotated[Array, "q"]:
        """Each coefficient over its standard error."""
        b, std = self.coefficients, self.standard_errors
        return xp.where((std == 0) & (b != 0), xp.copysign(np.inf, b), divide(b, std))

    @property
    @_each_output
    def p_values(self) -> Annotated[Array, "q"]:
        """Of the two-sided t test that each coefficient is zero."""
        return 2 * scipy.special.stdtr(self.coefficient_df.clip(1), -np.abs(self.t_values))

    @_each_output
    def coefficient_interval(
        self, level: float = 0.9
    ) -> tuple[Annotated[Array, "q"], Annotated[Array, "q"]]:
        """Student intervals for the coefficients, as `(low, high)`."""
        checks.check_level(level)
        reach = (
            scipy.special.stdtrit(self.coefficient_df.clip(1), (1 + level) / 2)
            * self.standard_errors
        )
        return self.coefficients - reach, self.coefficients + reach

    @_each_output
    def test(self, terms: Sequence[str] | None = None) -> FTest:
        """The F test that the named coefficients are all zero; by default, all but the intercept.

        The name of a categorical input stands for its dummies, and "load*rule" for their products
        with load. Blocks are tested only if named.
        """
        if terms is None:
            terms = [name for name, t in zip(self.terms, self.basis.terms, strict=False) if t]
        chosen = list(dict.fromkeys([terms] if isinstance(terms, str) else terms))
        if not chosen or self.df == 0:
            lacking = "degrees of freedom for the noise" if chosen else "terms to test"
            raise ValueError(f"The test has no {lacking}.")
        effects = self.basis.dummy_effects()
        groups = spellings(tuple(effects), self.data.labels)
        rows = []
        for name in chosen:
            checks.check_choice(name, [*self.terms, *map(str, groups)], "A term")
            rows += effects[groups[name]] if name in groups else [self.terms.index(name)]
        return self._test(list(dict.fromkeys(rows)))

    def _test(self, rows: list[int]) -> FTest:
        if self.noise in UNEQUAL:
            contrasts = self.to_user[rows]
            return inference.unequal_variances(self.data, self.solution, self.noise, contrasts)
        root, df = self.to_user[rows] @ self.solution.root, self.coefficient_df[rows].min()
        return inference.wald(self.coefficients[rows], root, df, self.noise == "crn")

    @_each_output
    def lack_of_fit(self) -> FTest:
        """The test that the model is adequate: that its residuals are noise alone.

        It is the classic F test against pure error under constant variance, Welch's form under
        unequal variances (Box's with few replications), and Hotelling's T² on the residuals under
        common random numbers.
        """
        return inference.lack_of_fit(self.data, self.solution, self.noise)

    @_each_output
    def leave_one_out(self) -> LeaveOneOut:
        """The predictions and coefficients without each point; `jk.cross_validate` judges them."""
        return inference.leave_one_out(self.data, self.solution, self.noise, self.to_user)

    def points(self, X: Points, name: str = "X") -> NewPoints:
        """Checked points as `(m, k)`. A data frame's columns are matched by name."""
        data = self.data
        return checks.as_points(X, data.X.shape[-1], data.names, name, columns=data.columns)

    def _over_points(self, X: Points, function: Callable[[Array], T]) -> T:
        """A function of the coded terms at the points, in blocks that bound the memory."""
        X, step = self.points(X), max(1, _BLOCK_FLOATS // len(self.coefficients))
        if is_traced(self, X) or len(X) <= step:
            return function(self.basis(X))
        parts = [function(self.basis(X[i : i + step])) for i in range(0, len(X), step)]
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)

    def _unknown_if_saturated(self, variance: Array) -> Array:
        return variance + np.inf if self.df == 0 else variance

    def _prediction(self, mean: Array, variance: Array) -> Prediction:
        df = 1 if self.df == 0 else self.df
        return Prediction(mean, self._unknown_if_saturated(variance), df)

    @_each_output
    def mean(self, X: Points) -> Annotated[Array, "m"]:
        """The predictor at new points; with blocks, for the first block."""
        return self._over_points(X, lambda F: F @ self.solution.coded[: F.shape[1]])

    @_each_output
    def predict(self, X: Points) -> Prediction:
        """The predictor x'β̂ and its variance x'Σx, which leaves out the noise of a new run."""
        q = len(self.basis.terms)
        coded, root = self.solution.coded[:q], self.solution.root[:q]
        mean, variance = self._over_points(X, lambda F: (F @ coded, ((F @ root) ** 2).sum(axis=1)))
        return self._prediction(mean, variance)

    @_each_output
    def covariance(self, X: Points) -> Annotated[Array, "m m"]:
        """The `(m, m)` covariance of the predictors at new points."""
        X = self.points(X)
        checks.check_memory(
            8.0 * len(X) ** 2, f"The covariance of {len(X):,} points", "predict gives its diagonal."
        )
        root = self.basis(X) @ self.solution.root[: len(self.basis.terms)]
        return self._unknown_if_saturated(root @ root.T)

    @_each_output
    def polynomial(self, origin: Points | None = None) -> Polynomial:
        """The constant, linear and quadratic parts in the user's units, about `origin` or zero.

        A model with dummies, or with a basis of your own, has none.

        Examples:
            >>> import jkrige as jk
            >>> model = jk.regression.fit([0, 1, 2, 3], [1, 2, 5, 10], order=2)
            >>> model.polynomial(origin=[2]).linear.round(9)
            array([4.])
        """
        self.basis.check_polynomial()
        at = np.zeros(self.data.X.shape[1]) if origin is None else self.point(origin, "origin")
        return self.basis.polynomial(self.solution.coded, at)

    def point(self, x: Points, name: str = "x") -> Point:
        """One checked point as `(k,)`."""
        if len(points := self.points(x, name)) != 1:
            raise ValueError(f"{name} must be one point, not {len(points)}.")
        return points[0]

    def __getitem__(self, which: int | str) -> "Regression":
        if self.outputs is None:
            raise TypeError("This model has a single output, so it cannot be indexed.")
        if isinstance(which, str):
            checks.check_choice(which, self.outputs, "The output's name")
            which = self.outputs.index(which)
        name, member = self.outputs[which], jax.tree.map(lambda leaf: leaf[which], self)
        return replace(member, outputs=None, data=replace(member.data, output=name))

    def __iter__(self) -> Iterator["Regression"]:
        """The model of each output, which is this one alone if there is a single output."""
        return iter([self] if self.outputs is None else [self[name] for name in self.outputs])

    def _table(self, level: float) -> dict[str, np.ndarray]:
        columns = self.coefficients, self.standard_errors, self.t_values, self.p_values
        titles = "coefficient", "standard_error", "t", "p_value", "low", "high"
        return dict(
            zip(titles, map(np.ravel, (*columns, *self.coefficient_interval(level))), strict=True)
        )

    def to_frame(self, level: float = 0.9) -> "pd.DataFrame":
        """A pandas frame with a row for each term: its estimate, test and interval."""
        import pandas as pd

        index = pd.Index(self.terms, name="term")
        if self.outputs is not None:
            index = pd.MultiIndex.from_product([self.outputs, index], names=["output", "term"])
        return pd.DataFrame(self._table(level), index=index)

    def __str__(self) -> str:
        if is_traced(self):
            return repr(self)
        if self.outputs is not None:
            return "\n\n".join(map(str, self))
        data, width = self.data, max(map(len, self.terms))
        titles = "coefficient", "std. error", "t", "p-value", "90% low", "90% high"
        lines = [
            f"Regression of {data.output or 'y'}: {np.sum(data.counts)} runs at {len(data.X)} "
            f"points, noise {self.noise!r}",
            " " * width + "".join(f"{title:>13}" for title in titles),
        ]
        for name, *row in zip(self.terms, *self._table(0.9).values(), strict=True):
            cells = zip(row, (6, 4, 3, 3, 5, 5), strict=True)
            lines.append(name.ljust(width) + "".join(f"{x:13.{digits}g}" for x, digits in cells))
        if self.basis.function is None and not self.basis.factor.all():
            ignored = np.array(self.basis.variables.names)[np.asarray(self.basis.factor) == 0]
            lines.append(f"Constant, and ignored: {', '.join(ignored)}")
        lines += self._about_levels()
        lines.append(
            f"{self._about_r_squared()}, residual standard deviation {self.residual_std:.4g}"
        )
        try:
            lines.append(f"Lack of fit: {self.lack_of_fit()}")
        except ValueError as reason:
            lines.append(str(reason))
        if self.noise == "constant":
            lines += diagnostics.doubts_about_constant_noise(data)
        return "\n".join(lines)

    def _about_r_squared(self) -> str:
        data, values = self.data, f"{self.r_squared:.4f}, adjusted {self.adjusted_r_squared:.4f}"
        if data.counts.max() < 2:
            return f"R² {values}"
        if data.kind != "mean":
            return f"R² of the {len(data.y)} points' estimates {values}"
        return (
            f"R² of the {len(data.y)} averages {values}\n"
            f"R² of all {data.counts.sum()} runs {self.r_squared_of_runs:.4f}"
        )

    def _about_levels(self) -> Iterator[str]:
        """For each input with dummies, the test that its level makes no difference."""
        for j in self.basis.with_dummies:
            effects = tuple(effect for effect in self.basis.effects() if j in effect)
            if not (names := trends.term_names(effects, self.data.labels)):
                continue
            try:
                verdict = str(self.test(names))
            except ValueError as reason:
                verdict = str(reason)
            reference = self.basis.variables.reference(j)
            yield f"Joint test of {' and '.join(names)}, against {reference}: {verdict}"

    def __repr__(self) -> str:
        outputs = f", {len(self.outputs)} outputs" if self.outputs else ""
        return f"Regression({len(self.terms)} terms, noise={self.noise!r}{outputs})"

    def _repr_html_(self) -> str | None:
        return model_card(self)

    # The hooks of `metamodel.Metamodel`, which says what each is for.

    @property
    def _fitted(self) -> bootstrap.Fitted:
        return bootstrap.Fitted(self.data, self.solution, self.noise, self.df)

    def _check_reach(self, X: NewPoints) -> None:
        """A regression's variance grows away from the design, which is warning enough."""

    def _bootstrap_plan(self, X: NewPoints, request: Request) -> Plan:
        if self.outputs is not None:
            raise ValueError("The model has several outputs. Bootstrap one at a time: model[i].")
        plug_in, F = self.predict(X), self.basis(X)
        return bootstrap.plan(
            self._fitted, request.method, plug_in, F, self.to_user, self.coefficients
        )

    def _identity(self) -> Identity:
        return Identity([self.noise, self.data.kind, *self.terms], [])

    def _cross_validation(self, refit: bool) -> HeldOut:
        mean, variance, total, df, _ = self.leave_one_out()
        noise = inference.scatter(self.data, self.solution, self.noise)
        return HeldOut(
            mean, variance, total, noise, np.zeros(len(df), np.int8), Reference.student(df)
        )

    def _test_errors(self, test: Replications) -> HeldOut:
        own = (test.df > 0) & (test.variance > 0) & (self.noise != "constant")
        noise = xp.where(own, test.variance, self.residual_std**2) / test.counts.clip(1)
        errors = HeldOut.of(test, self.predict(test.X), noise)
        # A variance from a few test runs has only their degrees of freedom.
        df = xp.where(own, xp.minimum(errors.reference.df, test.df), errors.reference.df)
        of_a_run = inference.scatter(self.data, self.solution, self.noise) * self.data.counts
        pure = inference.replication_variance(test, of_a_run.mean())
        return errors._replace(noise=pure, reference=Reference.student(df))

    def _scaled_residuals(self, fewest_df: int) -> list[np.ndarray]:
        """For `noise_samples`: the residuals with one variance, if they have enough freedom."""
        fit = to_numpy(self.solution)
        if len(fit.residuals) - len(fit.coded) < fewest_df:
            return []
        free, scaled = fit.leverage < 1 - PIVOTAL, np.asarray(fit.residuals * fit.weights**0.5)
        return [scaled[free] / np.sqrt(1 - fit.leverage[free])]

    def _slopes(self, X: NewPoints) -> Prediction:
        return self._prediction(*slopes.slopes(self.basis, self.solution, X))

    def _expansion(self) -> Expansion:
        basis, q = self.basis, len(self.basis.terms)
        return Expansion(
            standardize=basis.coded,
            trend=basis,
            terms=basis.terms,
            kernel=None,
            separable=basis.function is None and not basis.with_dummies,
            centres=self.data.X[:0],
            weights=self.solution.coded[None, :q],
            root=self.solution.root[:q],
            df=self.df,
        )


@boundary
def coded_samples(
    model: Regression, *, key: Key, size: int, method: str = "auto", student: bool = False
) -> Annotated[Array, "B v q"]:
    """Bootstrap coefficients in coded units, drawn jointly for all outputs.

    `model.basis.polynomial` turns them into polynomials. For one output they are the replicates
    of `jk.bootstrap` with the same key. With `student` they are spread as its intervals are, to
    allow for the noise's variance being an estimate.
    """
    members, size = [member._fitted for member in model], checks.as_count(size, "size", 2)
    return bootstrap.coded(members, checks.key_words(key), size, method, student)
