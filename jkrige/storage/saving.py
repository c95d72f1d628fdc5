"""`save` and `load`."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple

from jkrige._numerics.arrays import is_traced, to_numpy
from jkrige._numerics.checks import as_count, is_study
from jkrige._numerics.precision import boundary, scope
from jkrige.data import Prediction, Replications
from jkrige.kernels.named import KernelLike, as_kernel
from jkrige.kriging import Kriging
from jkrige.kriging.correlated.model import Correlated
from jkrige.kriging.monotone.model import Monotone
from jkrige.kriging.vecchia import Vecchia
from jkrige.optimize import Front, Solution
from jkrige.optimize.robust import Frontier
from jkrige.optimize.rsm.solver import Optimum
from jkrige.regression import Regression
from jkrige.resampling import Bootstrap, Jackknife, Validation
from jkrige.sensitivity import Gradient, Risk, Sobol
from jkrige.sequential.strategy import Answer, Best
from jkrige.space import Space
from jkrige.storage import (
    archive,
    correlated,
    data,
    functions,
    kriging,
    layouts,
    monotone,
    optima,
    regression,
    results,
    spaces,
    vecchia,
)
from jkrige.storage.archive import MAX_BYTES, Fields, Header
from jkrige.storage.layouts.rules import Check, Layout, Mismatch
from jkrige.typing import Trend


class _Kind(NamedTuple):
    cls: type
    layout: Layout
    pack: Callable[..., Fields]
    unpack: Callable[..., object]
    takes: tuple[str, ...] = ()  # The arguments of `load` that go to `unpack`.


_OF_KRIGING = ("kernel", "trend")

# The first kind that fits is taken, so a subclass comes before its base.
_KINDS = {
    "vecchia": _Kind(Vecchia, layouts.vecchia, vecchia.pack, vecchia.unpack, _OF_KRIGING),
    "monotone": _Kind(Monotone, layouts.monotone, monotone.pack, monotone.unpack, _OF_KRIGING),
    "correlated": _Kind(
        Correlated, layouts.correlated, correlated.pack, correlated.unpack, _OF_KRIGING
    ),
    "kriging": _Kind(Kriging, layouts.kriging, kriging.pack, kriging.unpack, _OF_KRIGING),
    "regression": _Kind(
        Regression, layouts.regression, regression.pack, regression.unpack, ("basis",)
    ),
    "replications": _Kind(Replications, layouts.replications, *data.REPLICATIONS),
    "space": _Kind(Space, layouts.space, spaces.pack, spaces.unpack),
    "gradient": _Kind(Gradient, layouts.gradient, *results.GRADIENT),
    "prediction": _Kind(Prediction, layouts.prediction, *results.PREDICTION),
    "bootstrap": _Kind(Bootstrap, layouts.bootstrap, *results.BOOTSTRAP),
    "jackknife": _Kind(Jackknife, layouts.jackknife, *results.JACKKNIFE),
    "validation": _Kind(Validation, layouts.validation, *results.VALIDATION),
    "sobol": _Kind(Sobol, layouts.sobol, *results.SOBOL),
    "risk": _Kind(Risk, layouts.risk, *results.RISK),
    "solution": _Kind(Solution, layouts.solution, *optima.SOLUTION),
    "optimum": _Kind(Optimum, layouts.optimum, *optima.OPTIMUM),
    "best": _Kind(Best, layouts.best, *optima.BEST),
    "front": _Kind(Front, layouts.front, *optima.FRONT),
    "frontier": _Kind(
        Frontier,
        layouts.frontier,
        optima.pack_frontier,
        optima.unpack_frontier,
        (*_OF_KRIGING, "basis"),
    ),
}


def save(obj: object, path: str | os.PathLike[str]) -> None:
    """Write a file that this and every later release can load. It holds no pickle and no code.

    The file is replaced in one step, so a kill leaves either the old one or the new one.

    Args:
        obj: A Kriging or regression model or a batch of them, `Replications`, a `Space`, the
            result of `predict` or of a function in `jk.resampling` or `jk.sensitivity`,
            `study.best`, `study.front`, or a robust `Frontier`.
        path: Used as it is; the customary ending is `.jkr`.

    Example:
        >>> import pathlib, tempfile
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "space.jkr"
        >>> save(Space(load=(0, 1)), path)
        >>> load(path).names
        ('load',)
    """
    name = next((name for name, kind in _KINDS.items() if isinstance(obj, kind.cls)), None)
    if name is None:
        advice = "Results of other kinds have a to_frame()."
        if is_study(obj):
            advice = (
                "Save study.model, study.best or study.front; a study keeps itself in the journal "
                "that path= names."
            )
        elif hasattr(obj, "model_"):
            advice = "Save its model_, or pickle the regressor as scikit-learn does."
        elif isinstance(obj, str | os.PathLike):
            advice = "The object comes first, and then the path."
        classes = [kind.cls for kind in _KINDS.values() if Kriging not in kind.cls.__bases__]
        kinds = ", ".join(cls.__name__ for cls in classes)
        raise TypeError(f"Cannot save a {type(obj).__name__}, only one of {kinds}. {advice}")
    if is_traced(obj):
        raise TypeError("Cannot save inside jit, vmap or grad. Return the object, and save that.")
    # An answer holds only NumPy arrays, and a copy of it would lack its `inputs`.
    hosted = obj if isinstance(obj, Answer) else to_numpy(obj)
    with scope():
        fields = {n: field for n, field in _KINDS[name].pack(hosted).items() if field is not None}
    try:
        _KINDS[name].layout(check := Check(fields))
        for field in sorted(fields):
            check.insist(field in check.seen, field, f"is not in the layout of the kind {name!r}")
    except Mismatch as error:
        raise ValueError(
            f"Cannot save this {type(obj).__name__}, since it could not be loaded again: {error}."
        ) from None
    archive.write(path, name, fields)


def load(
    path: str | os.PathLike[str],
    *,
    kernel: KernelLike | None = None,
    trend: Trend | None = None,
    basis: Callable | None = None,
    max_bytes: int = MAX_BYTES,
) -> Any:
    """Read a file from `save`. Nothing in it is executed.

    Args:
        path: The file.
        kernel: A Kriging model's kernel, as it was given to `jk.fit`, if it is your own.
        trend: Likewise its trend, if that is a function.
        basis: Likewise a regression's basis.
        max_bytes: The most memory that the object may take; by default 1 GiB. An exact Kriging
            model of n points takes about 8 n² bytes.

    Raises:
        ValueError: If the file is damaged, too large, of another kind or from a newer release; or
            if it needs a function of yours that is missing, or gives other values than it did.
    """
    if kernel is not None:
        as_kernel(kernel)  # A wrong argument is refused here, so that the file is not blamed.
    kind, fields = _read(path, as_count(max_bytes, "max_bytes"))
    given = {"kernel": kernel, "trend": trend, "basis": basis}
    for argument in sorted(given.keys() - kind.takes):
        functions.require(argument, None, given[argument])

    def unpack() -> object:
        with archive.blamed_on(path):
            return kind.unpack(fields, *(given[argument] for argument in kind.takes))

    # The boundary would copy an answer, and a study's answers are NumPy's in any mode.
    return unpack() if issubclass(kind.cls, Answer) else boundary(unpack)()


def _read(path: str | os.PathLike[str], max_bytes: int) -> tuple[_Kind, Fields]:
    """The fields that the kind's layout lists. Any that a later release has added stay unread."""
    with archive.opened(path, max_bytes) as file:
        kind = _KINDS[archive.known(file.kind, _KINDS, "kind of object")]
        kind.layout(check := Check(file.outline))
        listed = (file.outline[name] for name in check.seen)
        stored = sum(field.nbytes for field in listed if isinstance(field, Header))
        archive.check_size(path, stored + sum(check.rebuilt), max_bytes)
        fields = file.fields(check.seen)
        kind.layout(Check(fields))
    return kind, fields
