"""Simulators that no default was tuned on. Keep it so: tune on others, and only report these.

Each function takes a generator and returns one data set: points `(n, k)`, runs `(n, m)`, new
points, and the true mean response at those.
"""

import numpy as np
from scipy import integrate, special, stats

from benchmarks.tools import latin_hypercube


def _designs(rng, n, k):
    return latin_hypercube(n, k, rng), rng.random((30, k))


def newsvendor(rng):
    """Profit from an order and a price, with exponential demand: skewed, and often negative."""
    X, T = _designs(rng, 20, 2)

    def terms(U):
        price = 6 + 6 * U[:, 1:]
        return 20 + 130 * U[:, :1], price, 400 * np.exp(-price / 6)

    order, price, demand = terms(X)
    runs = price * np.minimum(order, rng.exponential(demand, (20, 8))) - 4 * order
    order, price, demand = terms(T)
    return X, runs, T, (price * demand * (1 - np.exp(-order / demand)) - 4 * order)[:, 0]


def insurance(rng):
    """A year's payout on Poisson claims of lognormal size, above a deductible."""
    X, T = _designs(rng, 24, 2)

    def terms(U):
        return 0.5 + 4 * U[:, :1], 0.2 + 3 * U[:, 1:]

    rate, deductible = terms(X)
    claims = np.arange(30) < rng.poisson(rate, (24, 8))[..., None]
    excess = np.maximum(rng.lognormal(0, 1, (24, 8, 30)) - deductible[..., None], 0)
    rate, deductible = terms(T)
    z = np.log(deductible)
    mean = np.exp(0.5) * special.ndtr(1 - z) - deductible * special.ndtr(-z)
    return X, (claims * excess).sum(-1), T, (rate * mean)[:, 0]


def outbreak(rng):
    """Cases in six generations of a branching process: overdispersed counts, mostly small."""
    X, T = _designs(rng, 20, 2)

    def offspring(U):
        return (0.8 + 1.2 * U[:, :1]) * (1 - 0.5 * U[:, 1:] ** 2)

    cases = total = np.full((20, 6), 2)
    for _ in range(6):
        cases = rng.poisson(offspring(X) * cases)
        total = total + cases
    return X, 1.0 * total, T, 2 * (offspring(T) ** np.arange(7)).sum(1)


def mission(rng):
    """Whether three of five Weibull components outlast a mission: 0 or 1, in three inputs."""
    X, T = _designs(rng, 30, 3)

    def survival(U):
        life = (1 + 2 * U[:, 1:2]) / (1 + U[:, 2:])
        return np.exp(-(((0.4 + U[:, :1]) / life) ** 1.5))

    runs = 1.0 * (rng.binomial(5, survival(X), (30, 6)) >= 3)
    return X, runs, T, stats.binom.sf(2, 5, survival(T))[:, 0]


def makespan(rng):
    """The longer of two exponential tasks that share a crew, with the same seeds at all points."""
    X, T = _designs(rng, 15, 2)

    def rates(U):
        share, crew = 0.2 + 0.6 * U[:, :1], 1 + 2 * U[:, 1:]
        return share * crew, (1 - share) * crew

    (a, b), work = rates(X), rng.exponential(size=(2, 1, 12))
    runs = np.maximum(work[0] / a, work[1] / b)
    a, b = rates(T)
    return X, runs, T, (1 / a + 1 / b - 1 / (a + b))[:, 0]


def projectile(rng):
    """The range of a shot against drag and wind: deterministic, 24 points in 6 inputs."""
    X, T = _designs(rng, 24, 6)

    def distance(u):
        speed, angle, drag, wind, height, lift = (
            np.array([20, 0.2, 0.002, -10, 0, 0]) + np.array([60, 1.0, 0.03, 20, 20, 0.002]) * u
        )

        def slope(_, state):
            vx, vy = state[2] - wind, state[3]
            air = np.hypot(vx, vy)
            ax, ay = -drag * vx - lift * vy, -drag * vy + lift * vx
            return state[2], state[3], air * ax, air * ay - 9.81

        def lands(_, state):
            return state[1]

        lands.terminal, lands.direction = True, -1
        start = 0, height, speed * np.cos(angle), speed * np.sin(angle)
        return integrate.solve_ivp(slope, (0, 100), start, events=lands, rtol=1e-8).y[0, -1]

    return X, np.array([[distance(u)] for u in X]), T, np.array([distance(u) for u in T])


SIMULATORS = [newsvendor, insurance, outbreak, mission, makespan, projectile]
