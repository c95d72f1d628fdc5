"""What the random simulators share: seeds, broadcasting and streams of random numbers."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import ClassVar, TypeAlias

import jax
import numpy as np

from jkrige._numerics import batch
from jkrige._numerics.arrays import Array, KeyData, Point, is_traced, xp
from jkrige._numerics.precision import boundary
from jkrige._numerics.streams import Stream
from jkrige.problems.functions import as_inputs
from jkrige.typing import Numbers

Seeds: TypeAlias = int | np.integer | Sequence[int] | Array | Stream
"""Whole numbers or JAX keys, or what `Antithetic` passes for a seed."""


@dataclasses.dataclass(frozen=True)
class Simulator(abc.ABC):
    """A random simulation, called as `simulate(x, seed)`.

    `x` is `(k,)` or `(..., k)`, and `seed` an int or an array of them; the two broadcast, so
    `simulate(X[:, None], seeds)` with `(m,)` seeds gives `(n, m)` runs with common random
    numbers. The same seed gives the same run, alone or in a batch, plain or under `jit` and
    `vmap`. A plain call computes in float64, and a traced one in the caller's precision.
    """

    names: ClassVar[tuple[str, ...]]
    _lanes: ClassVar[int] = 64  # Runs that advance together.

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_static(cls)

    @property
    @abc.abstractmethod
    def space(self) -> list[tuple[float, float]]:
        """The usual experimental area, one `(low, high)` pair for each input."""

    @abc.abstractmethod
    def mean(self, x: Numbers) -> Array:
        """The true response."""

    @abc.abstractmethod
    def _run(self, x: Point, key: Array, mirrored: Array) -> Array:
        """One run at one point. If `mirrored`, it takes 1 − u for each uniform u."""

    @abc.abstractmethod
    def _check(self, x: np.ndarray) -> None:
        """Refuse points at which the model is undefined."""

    def _inputs(self, x: Numbers) -> Array:
        X = as_inputs(x, self.names)
        if isinstance(X, np.ndarray):  # Traced points cannot be refused.
            self._check(X)
        return X

    def __call__(self, x: Numbers, seed: Seeds) -> Array:
        seed, mirrored = (seed.value, seed.mirrored) if isinstance(seed, Stream) else (seed, False)
        x, words = self._inputs(x), _seed_words(seed)
        try:
            shape = np.broadcast_shapes(x.shape[:-1], words.shape[:-1])
        except ValueError:
            raise ValueError(
                f"Points of shape {x.shape[:-1]} and seeds of shape {words.shape[:-1]} do not "
                "broadcast. For every seed at every point, pass X[:, None] and flat seeds."
            ) from None
        x, words = (
            xp.broadcast_to(a, (*shape, a.shape[-1])).reshape(-1, a.shape[-1]) for a in (x, words)
        )
        # A queue is no worse for float32, so a traced call is not held to the precision rule.
        runs = (_runs if is_traced(x, words) else boundary(_runs))(self, x, words, mirrored)
        return runs.reshape(shape + runs.shape[1:])[()]


def _one_run(simulator: Simulator, item: tuple[Point, KeyData, Array]) -> Array:
    x, words, mirrored = item
    key = jax.random.wrap_key_data(xp.asarray(words), impl="threefry2x32")
    return simulator._run(x, key, mirrored)


def _runs(simulator: Simulator, x: Array, words: Array, mirrored: bool) -> Array:
    width = 1 if len(x) == 1 else simulator._lanes
    items = x, words, np.full(len(x), mirrored)
    return batch.map(_one_run, simulator, items, cost=256, width=width)


def _seed_words(seed: Seeds) -> Array:
    """The high and low 32 bits of each seed, which are the data of its key."""
    if isinstance(seed, jax.Array) and jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        return jax.random.key_data(seed)
    if type(seed) is int:
        seed = np.uint64(seed % 2**64)
    seeds = xp.asarray(seed)
    if seeds.dtype.kind not in "iu":
        raise TypeError(f"seed must be an int or an array of ints, not {seed!r}.")
    if seeds.dtype.itemsize < 8:
        high = xp.where(seeds < 0, np.uint32(2**32 - 1), np.uint32(0))
    else:
        high = seeds >> 32
    return xp.stack([high.astype(np.uint32), seeds.astype(np.uint32)], -1)


def uniform_pairs(key: Array, count: int, mirrored: Array) -> tuple[jax.Array, jax.Array]:
    """Two streams of uniforms in (0, 1) that agree between float32 and float64."""
    # Splitting yields both words of each hash, where `jax.random.bits` yields one.
    words = jax.random.key_data(jax.random.split(key, count))
    words = xp.where(mirrored, ~words, words)
    u = xp.minimum((words.astype(float) + 0.5) * 2.0**-32, 1 - np.finfo(float).epsneg)
    return u[:, 0], u[:, 1]


def check_positive(**values: float) -> None:
    """Refuse a model parameter that is not a positive number."""
    for name, value in values.items():
        if not 0 < value < np.inf:
            raise ValueError(f"{name} must be positive and finite, not {value!r}.")
