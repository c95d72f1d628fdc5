"""The fitted model that users hold."""

import functools
from collections.abc import Callable, Iterator
from typing import Annotated, ClassVar, TypeVar, cast

import jax
import numpy as np
from jax.sharding import Mesh

from jkrige._numerics import batch, checks, compiler
from jkrige._numerics.arrays import (
    Array,
    NewPoints,
    PerPoint,
    Point,
    Scalar,
    Tree,
    at,
    is_traced,
    to_numpy,
    xp,
)
from jkrige._numerics.minimizer import Minimum
from jkrige._numerics.precision import boundary
from jkrige._numerics.pytree import pytree, replace, static
from jkrige._numerics.status import Status
from jkrige.data import Prediction, Replications
from jkrige.data.links import Link
from jkrige.data.prediction import Linked
from jkrige.kernels.base import Kernel
from jkrige.kernels.mixed import DIMENSIONS, Mixed, of_ordered_inputs
from jkrige.kernels.named import GaussianOrMatern
from jkrige.kriging import reach, summary
from jkrige.kriging.analysis import (
    bootstrap,
    fitted,
    joint,
    leave_one_out,
    null_errors,
    posterior,
    slopes,
)
from jkrige.kriging.analysis.fitted import POINTS, Fitted, over_points
from jkrige.kriging.noise import Noise
from jkrige.kriging.process.frame import warp
from jkrige.kriging.process.state import State
from jkrige.metamodel import check_single
from jkrige.metamodel.display import model_card
from jkrige.metamodel.expansion import Expansion
from jkrige.metamodel.held_out import Deleted, HeldOut, NullErrors
from jkrige.metamodel.plan import Identity, Keys, Plan, Request
from jkrige.typing import Key, Optimizer, Points, PrecisionName

S = TypeVar("S")
T = TypeVar("T")

BOOTSTRAP_METHODS = ("auto", "posterior", "parametric", "conditional", "replications")


@pytree
class Info:
    """How the estimation went.

    Attributes:
        status: A `jk.Status` code; zero is success.
        jitter: What was added to the diagonal of the correlation matrix.
        at_bound: For each of `model.parameter_names`, whether its estimate is at a bound.
        evaluations: Evaluations of the likelihood, over all starts.
        start_log_likelihood: The criterion reached from each start. With more than 384 points
            it is that of a sample of them, and for `noise="joint"` that of constant noise.
        start_lengthscale: The length scales reached from each start.
        start_status: The status of each start.
    """

    status: Scalar
    jitter: Scalar
    at_bound: Annotated[Array, "p"]
    evaluations: Scalar
    start_log_likelihood: Annotated[Array, "starts"]
    start_lengthscale: Annotated[Array, "starts k"]
    start_status: Annotated[Array, "starts"]

    @classmethod
    def of(cls, state: State, best: Minimum, each: Minimum) -> "Info":
        """From the final search and those from the starts, whose values are log-likelihoods."""
        problem, theta = state.problem, state.theta
        finite = xp.isfinite(state.solution.log_likelihood)
        free = (problem.low < problem.high) & ~np.broadcast_to(problem.form.discrete, theta.shape)
        return cls(
            xp.where(finite, best.status, Status.NOT_FINITE).astype(np.int8),
            problem.jitter,
            free & ((theta <= problem.low) | (theta >= problem.high)),
            best.evaluations,
            each.value,
            xp.exp(each.x[..., : problem.form.k]) * state.frame.widths[..., None, :],
            each.status,
        )


@pytree
class Kriging:
    """A fitted Kriging metamodel: an immutable pytree, made by `jk.fit` or `jk.refit`.

    A batch of models has a leading axis on every array and on every result; `len`, indexing,
    iteration and `jax.vmap` reach its members. New points are `(m, k)`, one point `(k,)`, or a
    data frame or dict with the columns of the frame that was fitted.

    Attributes:
        data: The distinct design points and the outputs there, as `Replications`.
        info: How the estimation went.
        noise: The noise model's name; "known" if variances were given.
    """

    data: Replications
    state: State
    info: Info
    noise_model: Noise = static()

    _plug_in: ClassVar[bool] = True

    @property
    def _concrete(self) -> bool:
        return not is_traced(self) and isinstance(self.state.theta, np.ndarray | jax.Array)

    @property
    def noise(self) -> str | tuple[str, ...]:
        """The noise model's name; "known" if variances were given.

        After `noise="auto"` it is what the data showed: "none", "nugget", "quasi" or "crn", or
        one of those for each member if the members of a batch differ. In a transform it is "auto".
        """
        if not self._concrete:
            return self.noise_model.name
        names = self.noise_model.names(to_numpy(self.state))
        return names[0] if len(set(names)) == 1 else names

    @property
    def link(self) -> str | tuple[str, ...]:
        """The link: "identity", "log" or "logit"; one for each member of a batch, if they differ.

        `process_variance`, `trend_coefficients`, `weights` and the kernel's variance are on this
        scale. Everything else is in the output's own units.
        """
        return self.state.frame.link.name

    @property
    def precision(self) -> PrecisionName:
        """The floating-point type: "float64" or "float32"."""
        name = self.state.theta.dtype.name
        if (self.state.problem.precision, name) == ("float64", "float32"):
            raise TypeError(
                "This model was fitted in float64, and jit, vmap, scan or device_put has rounded "
                "it to float32, since JAX's 64-bit mode is off. Put "
                'jax.config.update("jax_enable_x64", True) at the top of your program, or fit '
                'with dtype="float32".'
            )
        return cast(PrecisionName, name)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """`()` for one model and `(B,)` for a batch."""
        return self.state.theta.shape[:-1]

    @property
    def outputs(self) -> tuple[str, ...] | None:
        """The members' names, if a batch was fitted to a frame of several outputs."""
        return self.data.output if isinstance(self.data.output, tuple) else None

    @property
    @boundary
    def lengthscale(self) -> Point:
        """The length scale of each input, in its units."""
        return self.state.lengthscale

    @property
    @boundary
    def process_variance(self) -> Scalar:
        """σ², the variance of the process around the trend, on the link's scale."""
        return self.state.process_variance

    @property
    @boundary
    def trend_coefficients(self) -> Annotated[Array, "q"]:
        """β on the link's scale: intercept, inputs, products, squares; or a basis's terms.

        With `fidelity`, the last is ρ, the factor on the level below.
        """
        return self._over_members(_coefficients, None, 64)

    @property
    @boundary
    def log_likelihood(self) -> Scalar:
        """The Gaussian log-likelihood at the estimates, whichever method made them.

        It is that of all rows for "nugget" and "joint" noise, and of the averages otherwise. With
        a link it is still a density of the outputs themselves.
        """
        state = self.state
        units = state.problem.count(False) * xp.log(state.frame.y_scale)
        return state.solution.log_likelihood - units + state.log_jacobian()

    @property
    @boundary
    def kernel(self) -> Kernel:
        """The kernel with the estimated parameters, which `jk.fit` would hold fixed."""
        whole = self.state.problem.form.bind(self.state.theta)
        ordered = self._ordered_kernel(of_ordered_inputs(whole))
        if not isinstance(whole, Mixed):
            return ordered
        shared = {name: getattr(ordered, name) for name in ("lengthscale", "variance", "_link")}
        return replace(whole, ordered=ordered, **shared)

    def _ordered_kernel(self, kernel: Kernel) -> Kernel:
        """The fitted kernel of the ordered inputs, in the user's units."""
        kernel = replace(kernel, lengthscale=self.lengthscale, variance=self.process_variance)
        if (
            isinstance(kernel, GaussianOrMatern)
            and not is_traced(kernel)
            and np.ptp(kernel.choice) == 0
        ):
            kernel = replace(kernel, choice=np.max(kernel.choice)).chosen()
        frame = self.state.frame
        if not is_traced(frame.link) and isinstance(self.link, str):
            return kernel if self.link == "identity" else replace(kernel, _link=self.link)
        # With no one link to name, a variance that was on a chosen link's scale is given in the
        # output's units, at its typical level.
        slope = frame.link.slope(frame.y_shift) if self.noise_model.chooses_link else 1
        return replace(kernel, variance=kernel.variance * slope**2)

    @property
    def parameter_names(self) -> list[str]:
        """The names that go with `info.at_bound`."""
        labels, slots = self.data.labels, self.state.problem.form.slots()
        groups = [
            [f"{name} of {label}" for label in labels] if limits.per_input else [name]
            for name, (_, limits) in slots.items()
        ]
        form = self.state.problem.form
        groups.append([f"noise in the gradient in {labels[j]}" for j in form.derivatives])
        groups.append(["error of the fidelity below"] * (self.state.below is not None))
        counts = form.levels
        groups += [
            [f"coordinate {axis + 1} of {label} = {level}" for axis in range(DIMENSIONS)]
            for label, count in zip(labels, counts, strict=False)
            for level in (self.data.levels[label] if count else ())
        ]
        return [name for group in groups for name in group] + ["noise-to-process ratio"]

    @boundary
    def predict(self, X: Points) -> Prediction:
        """The predictor and its plug-in mean squared error (chapter, eq. 5 and 9).

        The variance includes the error in the trend's coefficients, but neither simulation noise
        nor the error in the other parameters, which `jk.bootstrap` adds. With a link, the
        standard deviation is half the width of the interval of one standard error on its scale.
        """
        mean, variance = self._over_points(State.moments, self._reached(X))
        code = xp.broadcast_to(self.state.frame.link.code[..., None], mean.shape)
        return replace(Linked(Link(code), mean, variance).in_units(), outputs=self.outputs)

    @boundary
    def mean(self, X: Points) -> Annotated[Array, "m"]:
        """The predictor alone, which costs n operations a point where `predict` costs n²."""
        return self._over_points(State.mean, self._reached(X), factors=False)

    @boundary
    def noise_variance(self, X: Points) -> Annotated[Array, "m"]:
        """The variance of one new replication about the mean response."""
        return self._over_points(State.noise_variance, self.points(X), factors=False)

    @boundary
    def weights(self, X: Points) -> Annotated[Array, "m n"]:
        """The `(m, n)` Kriging weights of `data.y` (chapter, eq. 4).

        With a known mean μ, the predictor is μ + weights @ (y − μ). With a link they weigh the
        outputs on its scale.
        """
        if self.state.problem.form.derivatives:
            self.state.refuse_auxiliary("weights")
        return self._over_points(State.weights, self.points(X))[..., : self.data.y.shape[-1]]

    @boundary
    def covariance(self, X: Points) -> Annotated[Array, "m m"]:
        """The `(m, m)` covariance of the prediction errors."""
        X = self._square(X, "covariance")
        return self._over_members(joint.covariance, X, len(X) ** 2)

    @boundary
    def sample(self, X: Points, *, key: Key, size: int = 1) -> Annotated[Array, "size m"]:
        """`(size, m)` joint draws of the mean response given the data, with the estimates fixed."""
        X, draws = self._square(X, "sample"), np.arange(checks.as_count(size, "size"))
        checks.check_memory(16.0 * size * len(X), f"{size:,} draws", "Ask for fewer at a time.")
        shared = X, checks.as_key(key), draws
        if not self.batch_shape:
            return _jitted(joint.sample)(shared, (self.state, None))
        members = self.state, np.arange(np.prod(self.batch_shape)).reshape(self.batch_shape)
        work = _members(joint.sample, len(self.batch_shape) - 1)
        return batch.map(work, shared, members, cost=max(len(X), self.state.problem.size) ** 2)

    @boundary
    def level_correlation(self, name: str) -> Annotated[Array, "levels levels"]:
        """The correlations between points that differ only in the level of a categorical input.

        The rows and columns are in the order of `data.levels[name]`.
        """
        if not self.data.levels:
            raise ValueError("This model has no categorical input.")
        checks.check_choice(name, self.data.levels, "The categorical input")
        count, labels = len(self.data.levels[name]), self.data.labels
        Z = np.outer(np.arange(count), np.array(labels) == name).astype(self.precision)
        return self._over_members(_among_levels, Z, count**2)

    def points(self, X: Points, name: str = "X") -> NewPoints:
        """Check new points against the model's inputs, and return them as `(m, k)`."""
        data = self.data
        X = checks.as_points(X, data.X.shape[-1], data.names, name, self.precision, data.columns)
        warp(X, self.state.frame.logged)
        return X

    def _reached(self, X: Points) -> Array:
        X = self.points(X)
        self._check_reach(X)
        return X

    def _square(self, X: Points, what: str) -> Array:
        X = self._reached(X)
        needed = 8.0 * len(X) ** 2 * (4 + np.prod(self.batch_shape))
        checks.check_memory(needed, f"{what} at {len(X):,} points", "predict needs no such matrix.")
        return X

    def _over_members(self, work: Callable[[S, State], T], shared: S, cost: int) -> T:
        if not self.batch_shape:
            return _jitted(work)(shared, self.state)
        cost = max(cost, self.state.problem.size**2)
        return batch.map(_members(work, len(self.batch_shape) - 1), shared, self.state, cost=cost)

    def _over_points(
        self, method: Callable[[State, Point], T], X: Array, factors: bool = True
    ) -> T:
        state = self.state
        if not self.batch_shape:
            return _pointwise(method, factors)(X, state)
        members = np.prod(self.batch_shape)
        what = f"Results of {members:,} models at {len(X):,} points"
        checks.check_memory(16.0 * members * len(X), what, "Ask for fewer points at a time.")
        cost = min(len(X), POINTS) * state.problem.size
        return self._over_members(_pointwise(method, factors), X, cost)

    def __len__(self) -> int:
        if not self.batch_shape:
            raise TypeError("This is one model, not a batch.")
        return self.batch_shape[0]

    def __bool__(self) -> bool:
        return True

    @boundary
    def __getitem__(self, index: int | np.integer | str | slice | Array | list[int]) -> "Kriging":
        """A member of a batch, by position or by its output's name, or a slice of the batch."""
        titles, count = self.outputs or (), len(self)
        if isinstance(index, str):
            checks.check_choice(index, titles, "The output")
            index = titles.index(index)
        if isinstance(index, int | np.integer) and not -count <= index < count:
            raise IndexError(f"There is no member {index} in a batch of {count}.")
        member = jax.tree.map(lambda a: at(a, *np.index_exp[index]), self)
        if titles:
            picked = None if is_traced(index) else np.array(titles)[index].tolist()
            output = tuple(picked) if isinstance(picked, list) else picked
            member = replace(member, data=replace(member.data, output=output))
        return member if member.batch_shape else replace(member, state=member.state.factored())

    def __iter__(self) -> Iterator["Kriging"]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        if not self._concrete:
            return "Kriging(traced)"
        with jax.enable_x64(False):  # So that the properties give NumPy arrays.
            return summary.describe(to_numpy(self))

    def _repr_html_(self) -> str | None:
        return model_card(self)

    # The hooks of `metamodel.Process`, which says what each is for.

    @property
    def _fitted(self) -> Fitted:
        return Fitted(self.data, self.state, self.noise_model)

    @property
    def _logged(self) -> tuple[bool, ...] | None:
        return self.state.frame.logged

    def _check_reach(self, X: NewPoints) -> None:
        reach.check_points(self.data, X, self._logged)

    def _bootstrap_plan(self, X: NewPoints, request: Request) -> Plan:
        checks.check_choice(request.method, BOOTSTRAP_METHODS, "method")
        check_single(self)
        plan = posterior.plan if request.method in ("auto", "posterior") else bootstrap.plan
        with reach.quiet():
            return plan(self._fitted, self.predict, X, request)

    def _identity(self) -> Identity:
        return fitted.identity(self._fitted, self.noise)

    def _cross_validation(self, refit: bool) -> HeldOut:
        return leave_one_out.leave_one_out(self._fitted, refit)

    def _test_errors(self, test: Replications) -> HeldOut:
        prediction = self.predict(test.X)
        return HeldOut.of(test, prediction, self.noise_variance(test.X) / test.counts.clip(1))

    @property
    def _estimated(self) -> int:
        return null_errors.estimated_parameters(self.state)

    def _null_cross_validation(self, keys: Keys) -> NullErrors:
        return null_errors.cross_validation(Fitted(self.data, self.state, self.noise_model), keys)

    def _null_test(
        self, X: NewPoints, noise_share: PerPoint, keys: Keys
    ) -> Annotated[Array, "B m"]:
        free = Fitted(self.data, self.state, self.noise_model)  # An order is given no credit.
        return null_errors.test_set(free, X, noise_share, keys)

    def _deleted(self, X: NewPoints, optimizer: Optimizer | None, mesh: Mesh | None) -> Deleted:
        return leave_one_out.deleted(self._fitted, X, optimizer, mesh)

    def _slopes(self, X: NewPoints) -> Prediction:
        return slopes.slopes(self.state, self.kernel, X)

    def _expansion(self) -> Expansion:
        return fitted.expansion(self._fitted, self.kernel)


_jitted = functools.cache(compiler.jit)


@functools.cache
def _pointwise(method: Callable[[State, Point], Tree], factors: bool) -> batch.Work:
    def pointwise(X: Array, state: State) -> Tree:
        state = state.factored() if factors else replace(state, factors=None)
        return over_points(method, state, X, state.problem.size)

    return pointwise


@functools.cache
def _members(work: batch.Work, depth: int) -> batch.Work:
    """`work` for an item that is itself a batch of models with `depth` axes."""
    return functools.partial(_each_member, _members(work, depth - 1)) if depth else work


def _each_member(work: batch.Work, shared: Tree, members: Tree) -> Tree:
    return batch.across(functools.partial(work, shared), members)


def _among_levels(Z: NewPoints, state: State) -> Array:
    Z = Z * state.frame.x_factor[None, :]
    return state.problem.form.bind(state.theta).matrix(Z, Z)


def _coefficients(_: None, state: State) -> Array:
    return state.coefficients()
