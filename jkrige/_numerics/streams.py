"""Random numbers that can be mirrored: each draw is a quantile at u, or at 1 − u."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

_CELLS = 2**52  # A uniform is the middle of one of these, so that 1 − u is exact and neither is 0.
_WIDEST = 2**32  # Integers from a wider range are more than a uniform can resolve evenly.


def _triangular(u: Any, left: Any, mode: Any, right: Any) -> Any:
    width = right - left
    rising = left + np.sqrt(u * width * (mode - left))
    return np.where(rising < mode, rising, right - np.sqrt((1 - u) * width * (right - mode)))


def _normal(u: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
    return loc + scale * scipy.special.ndtri(u)


def _exponential(u: Any, scale: Any = 1.0) -> Any:
    return -scale * np.log1p(-u)


def _gamma(u: Any, shape: Any, scale: Any = 1.0) -> Any:
    return scale * np.where(shape > 0, scipy.special.gammaincinv(shape, u), 0)


def _geometric(u: Any, p: Any) -> Any:
    return np.maximum(np.ceil(np.log1p(-u) / scipy.special.log1p(-p)), 1)


# For each method of NumPy's: how many parameters it has, and its quantile function.
_QUANTILES: dict[str, tuple[int, Callable[..., Any]]] = {
    "random": (0, lambda u: u),
    "uniform": (2, lambda u, low=0.0, high=1.0: low + (high - low) * u),
    "triangular": (3, _triangular),
    "standard_normal": (0, _normal),
    "normal": (2, _normal),
    "lognormal": (2, lambda u, mean=0.0, sigma=1.0: np.exp(_normal(u, mean, sigma))),
    "standard_exponential": (0, _exponential),
    "exponential": (1, _exponential),
    "weibull": (1, lambda u, a: _exponential(u) ** (1 / a)),
    "standard_gamma": (1, _gamma),
    "gamma": (2, _gamma),
    "beta": (2, lambda u, a, b: scipy.special.betaincinv(a, b, u)),
    "geometric": (1, _geometric),
    "poisson": (1, lambda u, lam=1.0: scipy.stats.poisson.ppf(u, lam)),
    "binomial": (2, lambda u, n, p: scipy.stats.binom.ppf(u, n, p)),
}
_NO_PARAMETERS = ("size", "dtype", "method", "out")


class Stream(np.random.Generator):
    """A NumPy generator for one run of an antithetic pair.

    `integers` and the methods of `_QUANTILES` take one uniform for each value, so the two runs stay
    in step. `choice` and `multivariate_normal` call them. Any other method draws independently of
    the other run.

    Attributes:
        value: The seed that both runs share.
        mirrored: Whether this is the run that gets 1 − u.
    """

    def __init__(self, value: int, mirrored: bool) -> None:
        shared, first, second, self._parent = np.random.SeedSequence(value).spawn(4)
        super().__init__(np.random.PCG64(second if mirrored else first))
        self.value, self.mirrored, self._shared = value, mirrored, np.random.default_rng(shared)

    def _inverted(self, own: Any, quantile: Callable[[Any], Any]) -> Any:
        """Quantiles in place of NumPy's `own` draws, which have checked the call and set a type."""
        u = (self._shared.integers(_CELLS, size=np.shape(own) or None) + 0.5) / _CELLS
        values = quantile(1 - u if self.mirrored else u)
        if not isinstance(own, np.ndarray):
            return type(own)(values)
        own[...] = values
        return own

    def _draw(self, name: str, /, *args: Any, **kwargs: Any) -> Any:
        own = getattr(super(), name)(*args, **kwargs)
        count, quantile = _QUANTILES[name]
        named = {k: np.asarray(v) for k, v in kwargs.items() if k not in _NO_PARAMETERS}
        return self._inverted(own, lambda u: quantile(u, *map(np.asarray, args[:count]), **named))

    def integers(
        self,
        low: Any,
        high: Any = None,
        size: Any = None,
        dtype: Any = np.int64,
        endpoint: bool = False,
    ) -> Any:
        """As NumPy's."""
        own = super().integers(low, high, size, dtype, endpoint)
        low, high = (np.asarray(end, float) for end in ((0, low) if high is None else (low, high)))
        if np.any(np.maximum(abs(low), abs(high)) > _WIDEST):
            return own
        return self._inverted(own, lambda u: low + np.floor(u * (high - low + endpoint)))

    def spawn(self, n_children: int) -> list[np.random.Generator]:
        """Independent streams, each of which mirrors its counterpart in the other run."""
        seeds = (child.generate_state(1, np.uint64) for child in self._parent.spawn(n_children))
        return [Stream(int(seed[0]), self.mirrored) for seed in seeds]

    def __repr__(self) -> str:
        return f"Stream({self.value}, mirrored={self.mirrored})"

    __str__ = __repr__


for _name in _QUANTILES:
    setattr(Stream, _name, functools.partialmethod(Stream._draw, _name))
