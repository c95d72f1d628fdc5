"""Inventory models: the (s, S) policy with random lead times, and the economic order quantity."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jkrige._numerics import checks
from jkrige._numerics.arrays import Array, Point
from jkrige.problems.functions import problem
from jkrige.problems.simulator import Simulator, check_positive, uniform_pairs
from jkrige.typing import Numbers


def _poisson(count: np.ndarray, mean: np.ndarray | float) -> np.ndarray:
    return np.exp(scipy.special.xlogy(count, mean) - mean - scipy.special.gammaln(count + 1))


@dataclasses.dataclass(frozen=True)
class Inventory(Simulator):
    """An (s, S) inventory with exponential demand, Poisson lead times and full backlogging.

    The inputs are the reorder level s and Q = S − s. In each period orders arrive, demand is
    taken, and a position below s is ordered up to S. Orders may overtake each other. A run
    returns the cost per period and a constraint that holds when it is ≤ 0: the fraction of
    demand not met from stock, less `max_unmet`.

    Args:
        periods: The run length, after `warmup` periods that are not counted.
        max_unmet: The fraction of demand allowed to go unmet; 0 returns the fraction itself.
        demand: Mean demand in a period.
        lead_time: Mean number of whole periods that an order spends under way.
        holding_cost: Per unit on hand at the end of a period.
        order_cost: Per order.
        unit_cost: Per unit ordered.
    """

    periods: int = 5000
    warmup: int = 100
    max_unmet: float = 0.1
    demand: float = 100.0
    lead_time: float = 6.0
    holding_cost: float = 1.0
    order_cost: float = 36.0
    unit_cost: float = 2.0

    names = ("s", "Q")
    _lanes = 8

    def __post_init__(self) -> None:
        checks.as_count(self.periods, "periods")
        checks.as_count(self.warmup, "warmup", 0)
        check_positive(demand=self.demand, lead_time=self.lead_time)
        _check_costs(self)

    @property
    def space(self) -> list[tuple[float, float]]:
        """s from 900 to 1,250 and Q from 1 to 500, which suits the default parameters."""
        return [(900.0, 1250.0), (1.0, 500.0)]

    def _check(self, x: np.ndarray) -> None:
        if (x[..., 1] < 0).any():
            raise ValueError(f"Q = S − s must not be negative, but is {x[..., 1].min():g}.")

    def _lead_tail(self) -> np.ndarray:
        """P(lead time > a) for a = 0, 1, ..., until it is negligible."""
        ages = np.arange(int(self.lead_time + 8 * self.lead_time**0.5 + 8))
        return scipy.special.pdtrc(ages, self.lead_time)

    def _run(self, x: Point, key: Array, mirrored: Array) -> Array:
        s, Q = x
        length = self.warmup + self.periods
        # A lead time is drawn in every period, used or not, to keep runs paired across x.
        u, v = uniform_pairs(key, length, mirrored)
        demand = -self.demand * jnp.log(u)
        lead = jnp.sum(v[:, None] < self._lead_tail()[None, :], 1)

        def review(deficit: jax.Array, taken: jax.Array) -> tuple[jax.Array, jax.Array]:
            deficit = deficit + taken
            order = jnp.where(deficit > Q, deficit, 0)
            return deficit - order, order

        _, orders = jax.lax.scan(review, jnp.zeros_like(Q), demand)
        arrivals = jnp.zeros_like(orders).at[jnp.arange(length) + lead + 1].add(orders, mode="drop")
        net = s + Q + jnp.cumsum(arrivals - demand)
        net, demand, orders = (a[self.warmup :] for a in (net, demand, orders))
        cost = self.holding_cost * jnp.maximum(net, 0) + self.unit_cost * orders
        cost = cost + self.order_cost * (orders > 0)
        unmet = jnp.clip(-net, 0, demand).sum() / demand.sum()
        return jnp.stack([cost.mean(), unmet - self.max_unmet])

    def mean(self, x: Numbers) -> np.ndarray:
        """Both outputs in steady state, from renewal theory. It cannot be traced.

        Demand has no memory, so an order is Q plus an exponential amount, independently of the
        1 + Poisson(Q / demand) periods since the last. With J orders under way and a deficit D
        since the last, a period opens with S − D − JQ − Gamma(J) in stock.
        """
        x = self._inputs(x)
        rows = [self._steady_state(*point) for point in x.reshape(-1, 2) / self.demand]
        return np.reshape(rows, x.shape)

    def _steady_state(self, s: float, Q: float) -> tuple[float, float]:
        """`s` and `Q` are in units of the mean demand."""
        tail = self._lead_tail()
        ages = np.arange(len(tail))
        J = np.arange(len(tail) + 1)
        none, gaps = 1.0 * (J == 0), _poisson(ages, Q)
        # Row a: the distribution of J when the latest order is a periods old.
        under_way = np.zeros((len(tail), len(J)))
        for a in ages[::-1]:
            older = none + gaps[: len(tail) - a - 1] @ (under_way[a + 1 :] - none[None, :])
            under_way[a] = (1 - tail[a]) * older + tail[a] * np.roll(older, 1)

        # D is 0 just after an order, and otherwise has a flat density, shared among the ages.
        nodes, weights = np.polynomial.legendre.leggauss(48)
        D = Q * (nodes + 1) / 2
        density = none + _poisson(ages[None, :-1], D[:, None]) @ (under_way[1:] - none)
        chance = np.vstack([under_way[0], density * (Q * weights / 2)[:, None]]) / (1 + Q)
        z = np.maximum(s + Q - np.append(0, D)[:, None] - J * Q, 0)

        def left_after(count: np.ndarray) -> float:
            """E (z − Gamma(count))⁺."""
            below = np.where(count > 0, scipy.special.gammainc(np.maximum(count, 1), z), 1)
            return np.sum(chance * (z * below - count * scipy.special.gammainc(count + 1, z)))

        opening, closing = left_after(J), left_after(J + 1)
        cost = self.demand * (self.holding_cost * closing + self.unit_cost)
        return cost + self.order_cost / (1 + Q), 1 - (opening - closing) - self.max_unmet


@dataclasses.dataclass(frozen=True)
class EOQ(Simulator):
    """Cost per period of ordering Q at a time, under an uncertain rate of demand.

    This is Dellino, Kleijnen and Meloni's example of robust optimization. A run draws a normal
    demand rate a and returns aK/Q + ac + hQ/2. Larger orders cost more on average beyond
    √(2aK/h), but vary less. `eoq_cost` is the same cost with the rate as a second input.

    Args:
        demand: The mean of a.
        demand_std: Its standard deviation.
        order_cost: K.
        unit_cost: c.
        holding_cost: h.
    """

    demand: float = 8000.0
    demand_std: float = 800.0
    order_cost: float = 12_000.0
    unit_cost: float = 10.0
    holding_cost: float = 0.3

    names = ("Q",)

    def __post_init__(self) -> None:
        check_positive(demand=self.demand, demand_std=self.demand_std)
        _check_costs(self)

    @property
    def space(self) -> list[tuple[float, float]]:
        """Q from 15,000 to 45,000."""
        return [(15_000.0, 45_000.0)]

    def _check(self, x: np.ndarray) -> None:
        if (x <= 0).any():
            raise ValueError(f"The order quantity Q must be positive, not {x.min():g}.")

    def cost(self, Q: Array, demand: Array | float) -> Array:
        """The cost at a known rate of demand."""
        return demand * (self.order_cost / Q + self.unit_cost) + self.holding_cost * Q / 2

    def mean(self, x: Numbers) -> Array:
        """The cost at the mean rate, since it is linear in the rate."""
        return self.cost(self._inputs(x)[..., 0], self.demand)

    def variance(self, x: Numbers) -> Array:
        """The variance of one run."""
        return (self.demand_std * (self.order_cost / self._inputs(x)[..., 0] + self.unit_cost)) ** 2

    def _run(self, x: Point, key: Array, mirrored: Array) -> Array:
        normal = jax.scipy.special.ndtri(uniform_pairs(key, 1, mirrored)[0][0])
        return self.cost(x[0], self.demand + self.demand_std * normal)


@problem(
    {"Q": (15_000, 45_000), "demand": (5600, 10_400)}, [(2 * 5600 * 12_000 / 0.3) ** 0.5, 5600]
)
def eoq_cost(Q: Array, demand: Array) -> Array:
    """The cost of `EOQ()`, with the rate of demand within three standard deviations as an input."""
    return EOQ().cost(Q, demand)


def _check_costs(simulator: Simulator) -> None:
    for name in ("holding_cost", "order_cost", "unit_cost"):
        checks.as_numbers(getattr(simulator, name), name)
