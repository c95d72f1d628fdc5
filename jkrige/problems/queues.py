"""The M/M/1 queue with service rate 1. The input is the arrival rate, which is the traffic rate."""

import dataclasses

import jax
import numpy as np
from jax import lax

from jkrige._numerics import checks
from jkrige._numerics.arrays import Array, Point, xp
from jkrige.problems.simulator import Simulator, check_positive, uniform_pairs
from jkrige.typing import Numbers

_BLOCK = 16  # Customers whose times are drawn together.

_Progress = tuple[Array, tuple[Array, ...]]  # The next block, and the totals so far.


class _Queue(Simulator):
    names = ("traffic",)

    def _check(self, x: np.ndarray) -> None:
        if (bad := (x <= 0) | (x >= 1)).any():
            raise ValueError(
                f"The traffic rate must lie strictly between 0 and 1, not {x[bad][0]:g}: "
                "the queue has no steady state otherwise."
            )

    def mean(self, x: Numbers) -> Array:
        """The steady-state mean x / (1 − x)."""
        x = self._inputs(x)[..., 0]
        return x / (1 - x)


def _is_stable(rate: Array) -> tuple[Array, Array]:
    """A traced rate cannot be refused, and an unstable one would loop for ever: swap it out."""
    stable = (rate > 0) & (rate < 1)
    return stable, xp.where(stable, rate, 0.5)


def _customers(key: Array, block: Array, rate: Array, mirrored: Array) -> tuple[Array, Array]:
    """Interarrival and service times of one block of customers."""
    u, v = uniform_pairs(jax.random.fold_in(key, block), _BLOCK, mirrored)
    return -xp.log(u) / rate, -xp.log(v)


@dataclasses.dataclass(frozen=True)
class MM1Wait(_Queue):
    """Waiting time in the M/M/1 queue, by renewal cycles (van Beers and Kleijnen, eq. 9 and 10).

    A cycle starts with a customer who finds the system empty. A run returns two numbers, the sum
    of the waits and the number of customers, and the ratio of their totals over many runs
    estimates `mean(x)`. Each cycle has a stream of its own, so cycles stay paired across x.

    Args:
        cycles: How many cycles one run adds up.

    Example:
        >>> waits, customers = MM1Wait()(0.5, np.arange(10_000)).T
        >>> round(float(waits.sum() / customers.sum()))
        1
    """

    cycles: int = 1

    def __post_init__(self) -> None:
        checks.as_count(self.cycles, "cycles")

    @property
    def space(self) -> list[tuple[float, float]]:
        """Traffic rates from 0.1 to 0.9."""
        return [(0.1, 0.9)]

    def variance(self, x: Numbers) -> Array:
        """The limit of m times the variance of the ratio estimator from m runs."""
        x = self._inputs(x)[..., 0]
        return x * (2 + 5 * x - 4 * x**2 + x**3) / ((1 - x) ** 3 * self.cycles)

    def _run(self, x: Point, key: Array, mirrored: Array) -> Array:
        stable, rate = _is_stable(x[0])

        def customer(state: tuple[Array, ...], change: Array) -> tuple[tuple[Array, ...], None]:
            busy, wait, waits, count = state
            wait = wait + change  # Lindley's recursion, up to the first customer who need not wait.
            busy = busy & (wait > 0)
            return (busy, wait, waits + xp.where(busy, wait, 0), count + busy), None

        def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
            cycle, block, *totals = state
            gaps, services = _customers(jax.random.fold_in(key, cycle), block, rate, mirrored)
            (busy, wait, *sums), _ = lax.scan(customer, (np.array(True), *totals), services - gaps)
            return cycle + ~busy, xp.where(busy, block + 1, 0), xp.where(busy, wait, 0), *sums

        zero, first = xp.zeros_like(rate), np.zeros((), np.int32)
        start: tuple[Array, ...] = (first, first, zero, zero, zero + self.cycles)
        *_, waits, count = lax.while_loop(lambda state: state[0] < self.cycles, advance, start)
        return xp.where(stable, xp.stack([waits, count]), np.nan)


@dataclasses.dataclass(frozen=True)
class MM1Number(_Queue):
    """Time-average number in an M/M/1 system started in steady state (Ankenman et al., section 4).

    Args:
        length: The run length T, in mean service times.

    Example:
        >>> MM1Number()([[[0.3]], [[0.5]]], np.arange(20)).shape
        (2, 20)
    """

    length: float = 1000.0

    def __post_init__(self) -> None:
        check_positive(length=self.length)

    @property
    def space(self) -> list[tuple[float, float]]:
        """Traffic rates from 0.3 to 0.9."""
        return [(0.3, 0.9)]

    def asymptotic_variance(self, x: Numbers) -> Array:
        """The paper's V(x) / T = 2x(1 + x) / (T (1 − x)⁴), too large for heavy traffic."""
        x = self._inputs(x)[..., 0]
        return 2 * x * (1 + x) / (self.length * (1 - x) ** 4)

    def variance(self, x: Numbers) -> Array:
        """The variance of one run at this run length.

        The number in the system has autocovariance (2x(1 − x)/π) ∫ sin²θ exp(−wt) / w³ dθ over
        (0, π), with w = 1 + x − 2√x cos θ; it is averaged over [0, T]² under the integral.
        """
        x = self._inputs(x)
        angle = ((np.arange(2048) + 0.5) * np.pi / 2048).reshape((1,) * (x.ndim - 1) + (-1,))
        w = 1 + x - 2 * xp.sqrt(x) * np.cos(angle)
        decay = w * self.length
        averaged = 2 * (decay + xp.expm1(-decay)) / decay**2
        return xp.mean(2 * x * (1 - x) * np.sin(angle) ** 2 * averaged / w**3, -1)

    def _run(self, x: Point, key: Array, mirrored: Array) -> Array:
        stable, rate = _is_stable(x[0])
        # Those present at time 0 have their own stream, so later arrivals stay paired across x.
        count_key, present_key, later_key = jax.random.split(key, 3)
        present = xp.floor(xp.log(uniform_pairs(count_key, 1, mirrored)[0][0]) / xp.log(rate))

        def customer(
            state: tuple[Array, ...], times: tuple[Array, ...]
        ) -> tuple[tuple[Array, ...], None]:
            arrival, departure, area = state
            gap, service, exists = times
            arrival = arrival + gap
            departure = xp.maximum(arrival, departure) + service * exists
            stay = xp.maximum(xp.minimum(departure, self.length) - arrival, 0)
            return (arrival, departure, area + stay * exists), None

        def serve_present(state: _Progress) -> _Progress:
            block, totals = state
            _, services = _customers(present_key, block, rate, mirrored)
            exists = block * _BLOCK + np.arange(_BLOCK) < present
            return block + 1, lax.scan(customer, totals, (0 * services, services, exists))[0]

        def serve_later(state: _Progress) -> _Progress:
            block, totals = state
            times = (*_customers(later_key, block, rate, mirrored), np.ones(_BLOCK, bool))
            return block + 1, lax.scan(customer, totals, times)[0]

        first: Array = np.zeros((), np.int32)
        start: _Progress = first, (xp.zeros_like(rate),) * 3
        _, totals = lax.while_loop(lambda s: s[0] * _BLOCK < present, serve_present, start)
        later: _Progress = first, totals
        _, totals = lax.while_loop(lambda s: s[1][0] < self.length, serve_later, later)
        return xp.where(stable, totals[2] / self.length, np.nan)
