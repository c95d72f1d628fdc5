"""The fields of a Kriging model or a batch of them; docs/saving.md gives their meaning.

A file has no padding, no Cholesky factor, and no trace of how θ is laid out.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from jkrige._numerics import padding
from jkrige._numerics.arrays import to_numpy
from jkrige._numerics.pytree import replace
from jkrige.data.links import Link
from jkrige.kernels import named
from jkrige.kernels.base import Kernel
from jkrige.kernels.intrinsic import Intrinsic
from jkrige.kernels.mixed import of_ordered_inputs
from jkrige.kriging import Info, Kriging, noise
from jkrige.kriging.process.frame import Frame
from jkrige.kriging.process.likelihood import METHODS, Solution
from jkrige.kriging.process.problem import Components, Form, Problem, PureError
from jkrige.kriging.process.state import Below, State, Surface, VarianceFunction
from jkrige.storage.archive import Fields, Refusal, known
from jkrige.storage.codec import Codec, choice, if_present, optional, record, under, unstored
from jkrige.storage.data import REPLICATIONS
from jkrige.storage.functions import check_same, describe, require

T = TypeVar("T")

_KERNELS: dict[str, Callable[[], Kernel]] = {
    **{name: kind for name, kind in named.NAMES.items() if name != "auto"},
    "radial_matern32": lambda: named.Matern32(radial=True),  # type: ignore[call-arg]
    "radial_matern52": lambda: named.Matern52(radial=True),  # type: ignore[call-arg]
    "gaussian_or_matern52": named.GaussianOrMatern,
    **{f"intrinsic{n}": functools.partial(Intrinsic, order=n) for n in range(3)},  # type: ignore[call-arg]
}


def _state(form: Form, depth: int, trend: Callable | None) -> Codec[State]:
    """For a model with this kernel and `depth` batch axes; `trend` is what `load` was given."""
    frame = record(
        Frame,
        x_shift="units/input_shift",
        x_factor="units/input_factor",
        logged=optional("units/input_logged"),
        y_shift="units/output_shift",
        y_scale="units/output_scale",
        link=record(Link, code="units/link"),
        trend=_trend(trend),
        mixing="trend/mixing",
        one="trend/constant",
    )
    problem = record(
        Problem,
        X="points/inputs",
        y="points/outputs",
        F="points/trend_terms",
        mask="points/used",
        crowded="points/spare",
        noise=_noise(depth),
        pure=under(
            "points/pure_error_", record(PureError, squares="squares", df="df", constant="constant")
        ),
        known="noise/known",
        variance_range="process/variance_limits",
        jitter="process/jitter",
        low=_by_parameter(form, "log_low"),
        high=_by_parameter(form, "log_high"),
        method=choice("estimation/method", METHODS, "method"),
        prior="estimation/prior",
        components=_components(form),
        dropped=unstored(_dropped),
        form=unstored(lambda _: form),
    )
    solution = record(
        Solution,
        alpha="points/weights",
        beta="trend/coefficients",
        variance="process/variance",
        log_likelihood="estimation/log_likelihood",
    )
    surface = record(
        Surface,
        scale="noise/scale",
        theta=_by_parameter(form, "log_for_noise"),
        limits="noise/exponent_limits",
        variance="noise/process_variance",
        weights="points/noise_weights",
        precision="points/noise_precision",
        follows=record(
            VarianceFunction,
            tilt="noise/mean_tilt",
            centre="noise/mean_centre",
            limits="noise/mean_limits",
            error="noise/mean_tilt_error",
        ),
    )
    return record(
        State,
        frame=frame,
        problem=problem,
        theta=_by_parameter(form, "log"),
        solution=solution,
        surface=surface,
        factors=unstored(lambda _: None),
        below=_below(form, depth),
    )


def _components(form: Form) -> Codec[Components | None]:
    shapes = "points/gradient_noise" if form.derivatives else "points/inherited_matrix"
    return if_present(shapes, record(Components, shapes=shapes, df="components/df"))


def _below(form: Form, depth: int) -> Codec[Below | None]:
    """The cheaper level, which is a state of its own with the same kind of kernel."""

    def pack(state: State) -> Fields:
        used = np.flatnonzero(state.problem.mask.reshape(-1, state.problem.size).any(axis=0))
        fields = _state(state.problem.form, depth, None).pack(state)
        return _resized(fields, depth, used[-1] + 1)

    def unpack(fields: Fields) -> State:
        own = form._replace(components=int("fidelity/weight" in fields))
        size = padding.padded_size(fields["points/used"].shape[-1])
        state = _state(own, depth, None).unpack(_resized(fields, depth, size))
        factored = State.factored
        for _ in range(depth):
            factored = jax.vmap(factored)
        return to_numpy(factored(state))

    state = under("below/", Codec(pack, unpack))
    below = record(Below, state=state, X="points/user_inputs", weight="fidelity/weight")
    return if_present("fidelity/weight", below)


def _codec(form: Form, depth: int, trend: Callable | None = None) -> Codec[Kriging]:
    state = _state(form, depth, trend)
    info = record(
        Info,
        status="estimation/status",
        jitter=unstored(lambda fields: fields["process/jitter"]),
        at_bound=_by_parameter(form, "at_bound"),
        evaluations="estimation/evaluations",
        start_log_likelihood="estimation/start_criterion",
        start_lengthscale="estimation/start_lengthscale",
        start_status="estimation/start_status",
    )
    noise_model = Codec(lambda model: model.fields(), noise.from_fields)
    return record(Kriging, data=REPLICATIONS, state=state, info=info, noise_model=noise_model)


def _groups(form: Form) -> dict[str, slice]:
    """The file's group of fields for each parameter, and that parameter's place in θ."""
    kernel = {f"kernel/{name}": where for name, (where, _) in form.slots().items()}
    if form.components:
        first = max(where.stop for where in kernel.values())
        kernel["components/ratio"] = slice(first, first + form.components)
    if form.placed:
        kernel["kernel/positions"] = form.positions
    return kernel | {"noise/ratio": slice(-1, None)}


def _by_parameter(form: Form, name: str) -> Codec[np.ndarray]:
    """A vector that is laid out as θ. Its parts go to the field `name` of each parameter."""
    places = {f"{group}/{name}": where for group, where in _groups(form).items()}

    def unpack(fields: Fields) -> np.ndarray:
        if not _has_parameters(fields, form):
            raise ValueError("its parameters are not those of its kernel")
        return np.concatenate([fields[field] for field in places], axis=-1)

    return Codec(
        lambda theta: {field: theta[..., where] for field, where in places.items()}, unpack
    )


def _trend(given: Callable | None) -> Codec[int | Callable]:
    """A polynomial's order, or the name of a function that is `given` again."""

    def pack(trend: int | Callable) -> Fields:
        return {"trend/function": describe(trend)} if callable(trend) else {"trend/order": trend}

    return Codec(pack, lambda fields: fields["trend/order"] if given is None else given)


def _noise(depth: int) -> Codec[np.ndarray]:
    """The noise's covariance, in full or as its diagonal."""
    matrix, diagonal = "points/noise_matrix", "points/noise"
    return Codec(
        lambda N: {matrix if N.ndim > depth + 1 else diagonal: N},
        lambda fields: fields[matrix if matrix in fields else diagonal],
    )


def _dropped(fields: Fields) -> np.ndarray:
    """1 for each zero column of the mixing matrix. The level below is never dropped."""
    mixing = fields["trend/mixing"]
    dropped = (mixing == 0).all(axis=-2).astype(mixing.dtype)
    return np.concatenate([dropped, 0 * dropped[..., : "fidelity/weight" in fields]], axis=-1)


def pack(model: Kriging) -> Fields:
    """Every array has the batch's leading axes, which are 1 long where the members agree."""
    form, depth = model.state.problem.form, len(model.batch_shape)
    fields = _codec(form, depth).pack(model) | {"batch_shape": model.batch_shape}
    fields["kernel/levels"] = form.levels or None
    fields["gradients/inputs"] = form.derivatives or None
    fields = {name: _shared(value, depth) for name, value in fields.items()}
    fields = _resized(fields, depth, model.data.X.shape[-2])
    for name, make in _KERNELS.items():
        if Form.of(make(), form.k) == Form(form.kind, form.options, form.k):
            return fields | {"kernel/name": name}
    own = dict(form.options)["function"] if form.kind is named.Formula else form.kind
    probe = _probe(_first(model.state, depth))
    return fields | {"kernel/function": describe(own), "kernel/probe": probe}


def unpack(fields: Fields, kernel: named.KernelLike | None, trend: Callable | None) -> Kriging:
    """The model, with the user's `kernel` and `trend` if it was fitted with such."""
    require("kernel", fields.get("kernel/function"), kernel)
    require("trend", fields.get("trend/function"), trend)
    known(fields["noise/model"], (*noise.NAMES, "known"), "noise model")
    if "units/link" not in fields:
        fields = _from_version_1(fields)
    shape, (n, k) = fields["batch_shape"], fields["data/points"].shape[-2:]
    form, depth = _form(fields, kernel, k), len(shape)
    # The probe has no batch axes, so it must not be spread over them.
    probe = None if kernel is None else fields.pop("kernel/probe")
    fields = _resized(fields, depth, padding.padded_size(n))
    fields = {name: _spread(value, shape) for name, value in fields.items()}
    model = _codec(form, depth, trend).unpack(fields)

    first = _first(model.state, depth)
    if probe is not None:
        check_same("kernel", lambda: _probe(first), probe)
    if trend is not None:
        X = _first(model.data.X, depth).astype(first.theta.dtype)
        check_same("trend", lambda: first.frame.basis(X), first.problem.F[:n])
    # As after `refit`, the members of a batch are factorized when they are used.
    return model if shape else replace(model, state=model.state.factored())


def _form(fields: Fields, kernel: named.KernelLike | None, k: int) -> Form:
    """That of the kernel which the file names, or of the user's own."""
    levels = tuple(fields.get("kernel/levels", ()))
    if kernel is None:
        form = Form.of(_KERNELS[known(fields["kernel/name"], _KERNELS, "kernel")](), k, levels)
    else:
        form = Form.of(named.as_kernel(kernel), k, levels)
    derivatives = tuple(fields.get("gradients/inputs", ()))
    components = len(derivatives) + ("fidelity/weight" in fields)
    form = form._replace(placed=bool(levels), derivatives=derivatives, components=components)
    if kernel is not None and not _has_parameters(fields, form):
        raise Refusal("This kernel has other parameters than the model was fitted with.")
    return form


def _has_parameters(fields: Fields, form: Form) -> bool:
    """Whether the file's groups of parameters are the form's, each with the right length."""
    places = range(len(form.ranges()))
    own = [name for name in fields if name.endswith("/log") and not name.startswith("below/")]
    stored = {name.removesuffix("/log"): fields[name].shape[-1] for name in own}
    return stored == {group: len(places[where]) for group, where in _groups(form).items()}


def _from_version_1(fields: Fields) -> Fields:
    """With the fields that it lacked: no link, no prior, and noise that ignores the mean."""
    zero = np.zeros_like(fields["noise/scale"])[()]
    lacking = {
        "units/link": zero,
        "estimation/prior": zero,
        "noise/mean_tilt": zero,
        "noise/mean_centre": zero,
        "noise/mean_limits": np.stack([zero, zero], axis=-1),
        "noise/mean_tilt_error": zero,
    }
    return lacking | fields


def _resized(fields: Fields, depth: int, size: int) -> Fields:
    """Cut or padded to `size` points. Their axes follow the `depth` axes of the batch."""

    blocks = 1 + len(fields.get("gradients/inputs") or ())
    before = fields["points/used"].shape[depth] // blocks
    # Padding repeats a real point, where a user's kernel is sure to be defined.
    rows = np.add.outer(before * np.arange(blocks), np.arange(size).clip(0, before - 1)).ravel()
    added = np.tile(np.arange(size) >= before, blocks)

    def resize(name: str, array: np.ndarray) -> np.ndarray:
        for axis in range(depth, depth + 1 + name.endswith("_matrix")):
            array = np.take(array, rows, axis)
            if not name.endswith(("inputs", "trend_terms")):
                array[(slice(None),) * axis + (added,)] = 0
        return array

    return fields | {n: resize(n, array) for n, array in fields.items() if n.startswith("points/")}


def _shared(value: object, depth: int) -> object:
    """An array in which all members of a batch are equal is kept once."""
    if not depth or not isinstance(value, np.ndarray):
        return value
    first = value[(slice(1),) * depth]
    return first if np.all(value == first) else value


def _spread(value: object, shape: tuple[int, ...]) -> object:
    """The inverse of `_shared`."""
    if not shape or not isinstance(value, np.ndarray):
        return value
    return np.broadcast_to(value, shape + value.shape[len(shape) :])


def _first(batch: T, depth: int) -> T:
    return jax.tree.map(lambda a: a[(0,) * depth], batch)


def _probe(state: State) -> np.ndarray:
    """Correlations by which a user's kernel is recognized: 1/8 to 4 length scales apart."""
    kernel, k = of_ordered_inputs(state.problem.form.bind(state.theta)), state.problem.form.k
    steps = np.outer(2.0 ** np.arange(-3, 3), np.linspace(1, 0.5, k) / k) * kernel.lengthscale
    steps = steps.astype(state.theta.dtype)
    return np.asarray(kernel.matrix(steps, 0 * steps[:1]))[:, 0]
