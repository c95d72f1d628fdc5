"""The fitted model of a large design."""

import dataclasses
from typing import Annotated, Protocol

import jax
import numpy as np
from jax.sharding import Mesh

from jkrige._numerics import checks, devices, rehearsal
from jkrige._numerics.arrays import Array, NewPoints, Point, Scalar, is_traced, to_numpy, xp
from jkrige._numerics.precision import boundary
from jkrige._numerics.pytree import pytree, replace, static
from jkrige._numerics.status import Status
from jkrige.data import Prediction
from jkrige.data.links import Link
from jkrige.data.prediction import Linked
from jkrige.kriging import summary
from jkrige.kriging.analysis import fitted, posterior
from jkrige.kriging.analysis.bootstrap import parameters
from jkrige.kriging.model import BOOTSTRAP_METHODS, Kriging
from jkrige.kriging.noise.papers import Known
from jkrige.kriging.process.standardize import Sites
from jkrige.kriging.vecchia import coarse, neighbours, outputs, scoring
from jkrige.kriging.vecchia.blocks import Coarse
from jkrige.kriging.vecchia.outputs import Outputs
from jkrige.kriging.vecchia.prediction import Kriged, Predictor
from jkrige.kriging.vecchia.recent import Recent
from jkrige.metamodel import check_single
from jkrige.metamodel.expansion import Expansion
from jkrige.metamodel.held_out import Deleted, HeldOut, Reference
from jkrige.metamodel.plan import Identity, Plan, Request
from jkrige.typing import Key, Optimizer, Points

DRAWS = 16  # Of the parameters, for a bootstrap. Each costs as much as a prediction.
LIKELIHOOD_ROUND = 2**14  # Conditionals that are held at once.

_exact_models: Recent[Kriging] = Recent(1)


class ExactFit(Protocol):
    """Fits a model's data again, exactly. `fit` supplies it, since it is in a layer above."""

    def __call__(self, model: Kriging, /, **settings: object) -> Kriging: ...


@pytree
class Vecchia(Kriging):
    """A Kriging model that predicts each point from its nearest neighbours in the design.

    Its `state` has the parameters of the whole design but only the points of the pilot, so it
    must never predict.

    Attributes:
        neighbours: How many points each prediction is made from.
        calibration: The factor on the predictor's variance that held-out points asked for.
    """

    metric: Point  # See `neighbours.metric_for`.
    values: Outputs
    coarse: Coarse
    calibration: Scalar
    error_root: Annotated[Array, "p+1 p+1"]  # Of the estimates of θ and log σ².
    pilot_rows: Annotated[Array, "pilot"]
    neighbours: int = static()
    method: str = static()  # As it was given to `fit`.
    fit_exactly: ExactFit | None = static()  # None if the user asked for the approximation.

    @boundary
    def predict(self, X: Points) -> Prediction:
        """The predictor and its mean squared error, which is calibrated on held-out points."""
        return self._linked(self._predictor(X).at(self._reached(X))).in_units()

    @boundary
    def mean(self, X: Points) -> Annotated[Array, "m"]:
        """The predictor alone, which costs as much as `predict`."""
        return self.state.frame.link.inverse(self._linked_mean(self._reached(X)))

    @boundary
    def noise_variance(self, X: Points) -> Annotated[Array, "m"]:
        """The variance of one new replication about the mean response."""
        X = self.points(X)
        return self._noise_variance(X, self._linked_mean(X))

    @property
    @boundary
    def log_likelihood(self) -> Scalar:
        """The Vecchia log-likelihood of all the points, in a random order; computed when asked."""
        self._check_plain("log_likelihood")
        state, values, n = self.state, self.values, len(self.data.y)
        sites, order = Sites.of(self.data, np.dtype(float)), np.random.default_rng(0).permutation(n)
        # As for the exact model, replications count only where the noise is a nugget.
        averages = bool(state.problem.known) or not sites.variance.any()
        points = neighbours.scaled(state.frame, self.metric, sites.X)
        count = min(self.neighbours, scoring.CONDITIONING)
        index = scoring.neighbourhoods(points, order, np.arange(n), count)
        variance, g, total = state.solution.variance, np.exp(state.theta[-1]), 0.0
        for part in np.array_split(index, 1 + n // LIKELIHOOD_ROUND):
            sample = scoring.Sample.of(state, sites, values, part, averages, self._mesh())
            each, own, df = sample.conditionals(state), part[:, -1], sample.df
            counts = np.where(df > 0, sites.counts[own], 1)
            log_run_noise = np.log(np.where(df > 0, g * values.noise[own] * counts, 1))
            log_unit = np.log(2 * np.pi * state.process_variance)
            log_unit = log_unit + 2 * state.frame.link.log_slope(values.eta[own])
            logs = each.log_variance + df * log_run_noise + (1 + df) * log_unit + np.log(counts)
            total += np.sum(logs + (each.error**2 + sample.squares / g) / variance)
        return np.asarray(-0.5 * total)

    def weights(self, X: Points) -> Annotated[Array, "m n"]:
        """Those of the exact model; see `exact_for`."""
        return exact_for(self, "weights").weights(X)

    def covariance(self, X: Points) -> Annotated[Array, "m m"]:
        """That of the exact model; see `exact_for`."""
        return exact_for(self, "covariance").covariance(X)

    def sample(self, X: Points, *, key: Key, size: int = 1) -> Annotated[Array, "size m"]:
        """Draws from the exact model; see `exact_for`."""
        return exact_for(self, "sample").sample(X, key=key, size=size)

    def __repr__(self) -> str:
        if not self._concrete or self.batch_shape:
            return (
                f"Kriging({self.neighbours} neighbours, {'batch' if self._concrete else 'traced'})"
            )
        with jax.enable_x64(False):  # So that the properties give NumPy arrays.
            return describe(to_numpy(self))

    def _mesh(self, *others: object) -> Mesh | None:
        return devices.mesh_for(None, is_traced(self, others))

    def _predictor(self, X: object = None) -> Predictor:
        check_single(self)
        state = replace(self.state, factors=None)
        parts = self.data.X, self.values, self.coarse, self.neighbours
        return Predictor(state, self.metric, *parts, self._mesh(X))

    def _linked(self, kriged: Kriged) -> Linked:
        frame = self.state.frame
        variance = self.calibration * frame.y_scale**2 * kriged.variance
        link = Link(xp.broadcast_to(frame.link.code, variance.shape))
        return Linked(link, frame.outputs(kriged.mean), variance)

    def _linked_mean(self, X: NewPoints) -> Array:
        return self.state.frame.outputs(self._predictor(X).at(X).mean)

    def _noise_variance(self, X: NewPoints, eta: Array) -> Array:
        state = replace(self.state, factors=None)
        relative = outputs.run_noise(state, outputs.noise_exponent(state, X), eta)
        unit = state.process_variance * xp.exp(state.theta[-1])
        return unit * relative * state.frame.link.slope(eta) ** 2

    def _average_noise(self) -> Array:
        """The noise variance of each design point's output, on the link's scale."""
        return self.state.process_variance * np.exp(self.state.theta[-1]) * self.values.noise

    def _check_plain(self, what: str) -> None:
        check_single(self)
        if is_traced(self):
            raise TypeError(
                f"With the Vecchia approximation, {what} runs on the host. Call it outside jit, "
                "vmap and grad, or fit with neighbours=None."
            )

    # The hooks of `metamodel.Process`.

    def _identity(self) -> Identity:
        words, numbers = super()._identity()
        return Identity([*words, f"{self.neighbours} neighbours"], numbers)

    def _bootstrap_plan(self, X: NewPoints, request: Request) -> Plan:
        checks.check_choice(request.method, BOOTSTRAP_METHODS, "method")
        if request.method not in ("auto", "posterior"):
            what = f'method="{request.method}"'
            if request.method == "conditional":
                what += ", which jk.sobol and jk.sensitivity.risk use unless bootstrap=0,"
            return exact_for(self, f"The bootstrap's {what}")._bootstrap_plan(X, request)
        if is_traced(self, X, request.words):
            return exact_for(self, "A bootstrap under jit or vmap")._bootstrap_plan(X, request)
        with rehearsal.suspended():  # The host's part cannot go on with stand-ins.
            predictor = self._predictor()._replace(mesh=request.mesh)
            plug_in = self._linked(predictor.at(X)).in_units()
            given = [self._given(predictor, X, shift) for shift in self._shifts(request.words)]
        shared = jax.tree.map(lambda *arrays: np.stack(arrays), *given), plug_in.linked
        return Plan(shared, plug_in, posterior._replicates, 1, "posterior")

    def _shifts(self, words: Array) -> Annotated[np.ndarray, "DRAWS p+1"]:
        """Antithetic draws of the errors in θ and log σ², from their normal approximation."""
        shape = DRAWS // 2, len(self.error_root)
        half = np.random.default_rng(np.asarray(words)).standard_normal(shape) @ self.error_root.T
        return np.vstack([half, -half])

    def _given(self, predictor: Predictor, X: NewPoints, shift: np.ndarray) -> posterior._Given:
        """The distribution of the response at X, for one draw of the parameters."""
        state, problem = predictor.state, predictor.state.problem
        theta = np.clip(state.theta + shift[:-1], problem.low, problem.high)
        state = replace(state, theta=np.where(shift[:-1] == 0, state.theta, theta))
        job = state, self.data.X, self.values, self.coarse.centres, predictor.mesh
        part = coarse.estimate(*job)
        variance, beta = state.solution.variance * np.exp(shift[-1]), part.coefficients
        solution = state.solution._replace(variance=variance, beta=beta[: len(problem.dropped)])
        state = replace(state, solution=solution)
        _, mean, variance = self._linked(predictor._replace(state=state, coarse=part).at(X))
        df = np.full_like(mean, posterior.NORMAL_DF)
        return posterior._Given(mean, variance, df, 0 * mean, *parameters(state))

    def _cross_validation(self, refit: bool) -> HeldOut:
        if refit:
            return exact_for(self, "Cross-validation with refit=True")._cross_validation(refit)
        self._check_plain("cross-validation")
        state, n = self.state, len(self.data.y)
        link, eta, variance = linked = self._linked(self._predictor().held_out(np.arange(n)))
        prediction, noise = linked.in_units(), self._average_noise()
        # As in `leave_one_out`: the noise is that at the mean which the other points predict.
        if isinstance(self.noise_model, Known):
            noise = noise * link.slope(self.values.eta) ** 2
        else:
            follows = state.surface.follows
            change = np.exp(follows(link, eta) - follows(link, self.values.eta))
            noise = noise * change * link.slope(eta) ** 2
        total = link.chord(eta, self.values.eta) ** 2 * variance + noise
        reference = Reference.student(np.full(n, np.inf))
        codes = np.zeros(n, np.int8)
        return HeldOut(prediction.mean, prediction.variance, total, noise, codes, reference)

    @property
    def _estimated(self) -> int:
        return 0  # It cannot be refitted, and among so many points one hardly moves an estimate.

    def _deleted(self, X: NewPoints, optimizer: Optimizer | None, mesh: Mesh | None) -> Deleted:
        exact = exact_for(self, "The jackknife")
        mean, status, mask = exact._deleted(X, optimizer, mesh)
        # Pseudo-values multiply each change by n, so it must be a change within one model.
        change = mean - exact.mean(X)[None, :]
        return Deleted(self.mean(X)[None, :] + change, status, mask)

    def _slopes(self, X: NewPoints) -> Prediction:
        return exact_for(self, "jk.sensitivity.gradient")._slopes(X)

    def _expansion(self) -> Expansion:
        whole = fitted.expansion(self._fitted, self.kernel)
        centres = self.state.frame.inputs(self.data.X)
        weights = np.zeros((1, self.state.problem.F.shape[1] + len(centres)))
        return dataclasses.replace(
            whole,
            separable=False,
            centres=centres,
            weights=weights,
            shift=0.0,
            chosen=self.fit_exactly is not None,
            offset=self._linked_mean,
        )


def exact_for(model: Kriging, what: str) -> Kriging:
    """The model itself if it is exact, and otherwise the exact one in its place for `what`.

    Only an approximation that `neighbours="auto"` chose is replaced, with a warning.

    Raises:
        ValueError: If the user asked for the approximation.
        MemoryError: If the design is too large for the exact model.
    """
    if not isinstance(model, Vecchia):
        return model
    lacks = f"{what} is not available with the Vecchia approximation"
    if model.fit_exactly is None or is_traced(model) or model.batch_shape:
        raise ValueError(f"{lacks}. Fit with neighbours=None, to fewer points if need be.")
    host, fit, noise = to_numpy(model), model.fit_exactly, model.noise_model
    settings: dict[str, object] = {"method": model.method, "noise": noise.name}
    settings["link"] = "auto" if noise.chooses_link else model.link
    if isinstance(noise, Known):
        slope = host.state.frame.link.slope(host.values.eta)
        settings["noise"] = host._average_noise() * slope**2

    def make() -> Kriging:
        with rehearsal.suspended():
            exact = to_numpy(fit(host, **settings))
            checks.warn(f"{lacks}, so the exact model was fitted for it, as by neighbours=None.")
        return exact

    try:
        return _exact_models.get(host, make)
    except MemoryError as error:
        raise MemoryError(f"{lacks}, and the exact model is too large. {error}") from None


def describe(model: Vecchia) -> str:
    """What `print` shows, for a model that holds NumPy arrays."""
    data, state = model.data, model.state
    (n, k), runs = data.X.shape, int(data.counts.sum())
    noise = model.noise_model.describe(state)
    if not state.interpolates:
        variances = (
            model._average_noise() * data.counts * state.frame.link.slope(model.values.eta) ** 2
        )
        low, high = (f"{value:.4g}" for value in (variances.min(), variances.max()))
        noise += f"; variance {low}" if low == high else f"; variance {low} to {high}"
    approximation = f"scaled Vecchia, {summary.counted(model.neighbours, 'neighbour')}"
    if len(model.coarse.centres):
        approximation += f" and {len(model.coarse.centres)} centres"
    if model.fit_exactly is not None:
        approximation += " (chosen for the size of the design)"
    priors = " with weak priors" if state.problem.prior else ""
    rows = {
        "approximation": approximation,
        "kernel": summary._kernel(model),
        **summary._link(model),
        "trend": summary._trend(model),
        "process variance": f"{state.process_variance:.6g}",
        "noise": noise,
        "calibration": f"prediction variances × {model.calibration:.3g}, from held-out points",
        "estimation": f"Vecchia likelihood{priors}, {Status(int(model.info.status)).message}",
        "jitter": f"{state.problem.jitter:.1e}",
    }
    subject = f" of {data.output}" if data.output else ""
    replicated = f" ({runs} runs)" if runs > n else ""
    head = f"Kriging model{subject}: {n} points{replicated}, {summary.counted(k, 'input')}"
    lines = [f"  {name:<20}{text}" for name, text in rows.items()]
    return "\n".join([head, *lines, "", *summary._inputs(model)])
