"""The one interface through which a fitted model is analysed.

A new kind of model is a pytree with the members of `Metamodel`; it need not inherit anything.
Their underscores keep the hooks out of the users' interface, and analyses are meant to call them.
A model that cannot serve an analysis raises an error from that hook, and says why.
"""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Protocol, TypeGuard

from jax.sharding import Mesh

from jkrige._numerics import checks
from jkrige._numerics.arrays import Array, NewPoints, PerPoint, to_numpy
from jkrige.data import Prediction, Replications
from jkrige.kernels import Kernel
from jkrige.metamodel.expansion import Expansion
from jkrige.metamodel.held_out import Deleted, HeldOut, NullErrors
from jkrige.metamodel.plan import Identity, Keys, Plan, Request
from jkrige.typing import Optimizer, Points, PrecisionName


class Metamodel(Protocol):
    """A fitted model, or a batch of them with a leading axis on every array.

    Hooks get points that `points` has checked. The bootstrap's hooks may meet a batch, which
    `_bootstrap_plan` refuses; the other methods with an underscore get one member at a time.
    """

    _plug_in: ClassVar[bool]
    """Whether `predict` takes estimated parameters for known, so that refitting adds to its error.
    If not, its Student intervals already allow for them."""

    @property
    def data(self) -> Replications:
        """The runs that it was fitted to."""

    @property
    def outputs(self) -> tuple[str, ...] | None:
        """The members' names, if they are several outputs."""

    @property
    def precision(self) -> PrecisionName:
        """The floating-point type that `@boundary` computes in."""

    @property
    def _logged(self) -> tuple[bool, ...] | None:
        """Which inputs it takes the logarithm of, if any."""

    def __iter__(self) -> Iterator["Metamodel"]:
        """The members of a batch."""

    def points(self, X: Points, name: str = "X") -> NewPoints:
        """New points, checked; errors call them `name`."""

    def predict(self, X: Points) -> Prediction:
        """The predictor and its mean squared error."""

    def mean(self, X: Points) -> Annotated[Array, "m"]:
        """The predictor alone."""

    def _check_reach(self, X: NewPoints) -> None:
        """Warn of those points that `predict` would warn of."""

    def _bootstrap_plan(self, X: NewPoints, request: Request) -> Plan:
        """How to make replicates at X. It may run twice, so it must have no other effect."""

    def _identity(self) -> Identity:
        """What a checkpoint knows it by. Files hold this, so it must never change."""

    def _cross_validation(self, refit: bool) -> HeldOut:
        """Each design point, as the others predict it."""

    def _test_errors(self, test: Replications) -> HeldOut:
        """The same for new runs, with their simulation noise."""

    def _slopes(self, X: NewPoints) -> Prediction:
        """The predictor's gradient and its mean squared error, both `(m, k)`."""

    def _expansion(self) -> Expansion:
        """The predictor as a weighted sum of basis functions, for Sobol indices and risk."""


class Process(Metamodel, Protocol):
    """What the jackknife and the distribution of single runs also need. They refuse others."""

    @property
    def link(self) -> str | tuple[str, ...]:
        """The name of the scale on which the response is modelled."""

    def noise_variance(self, X: Points) -> Annotated[Array, "m"]:
        """The variance of one new replication."""

    def _deleted(self, X: NewPoints, optimizer: Optimizer | None, mesh: Mesh | None) -> Deleted:
        """The predictor at X, re-estimated without each design point."""


class Reestimated(Metamodel, Protocol):
    """What validation needs of a model whose errors depend on estimates that it takes for known."""

    @property
    def _estimated(self) -> int:
        """How many such parameters it has, and can refit."""

    def _null_cross_validation(self, keys: Keys) -> NullErrors:
        """The errors of cross-validation with refits, on outputs drawn from the model."""

    def _null_test(
        self, X: NewPoints, noise_share: PerPoint, keys: Keys
    ) -> Annotated[Array, "B m"]:
        """The same for new points, where noise makes up this share of the errors' variance."""


class CorrelatedLevels(Metamodel, Protocol):
    """What the picture of a categorical input's levels also needs."""

    @property
    def kernel(self) -> Kernel:
        """The fitted kernel, which holds the levels' positions if it is a `Mixed`."""

    def level_correlation(self, name: str) -> Annotated[Array, "levels levels"]:
        """The correlations between the levels of an input."""


def is_metamodel(value: object) -> TypeGuard[Metamodel]:
    """Whether it is a fitted model. `isinstance` would evaluate the protocol's properties."""
    return hasattr(type(value), "_bootstrap_plan")


def is_process(value: object) -> TypeGuard[Process]:
    """Whether it is a `Process`."""
    return hasattr(type(value), "_deleted")


def is_reestimated(model: Metamodel) -> TypeGuard[Reestimated]:
    """Whether a concrete model is a `Reestimated` with anything to refit."""
    return getattr(model, "_estimated", 0) > 0


def correlates_levels(value: object) -> TypeGuard[CorrelatedLevels]:
    """Whether it is a `CorrelatedLevels`."""
    return hasattr(type(value), "level_correlation")


def is_batch(model: Metamodel) -> bool:
    """Whether the model's arrays have a leading axis for its members."""
    return model.data.y.ndim > 1


def check_single(model: Metamodel) -> None:
    """Refuse a batch."""
    if is_batch(model):
        raise ValueError("model is a batch. Pass one member, model[i], or use jax.vmap.")


def members(model: object) -> list[Metamodel]:
    """The model of each output, on the host."""
    if not is_metamodel(model):
        raise checks.not_a_model(model)
    if model.data.y.ndim > 2:
        raise ValueError("model is a batch of batches. Pass one of them, model[i].")
    return to_numpy(list(model) if is_batch(model) else [model])
