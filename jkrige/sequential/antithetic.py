"""Antithetic replications: two runs on mirrored random numbers, which count as one."""

import contextlib
import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jkrige._numerics import checks
from jkrige._numerics.streams import Stream
from jkrige.sequential.history import Result


class Antithetic:
    """A simulator whose replication is the average of two runs: one on u, the other on 1 − u.

    If the output rises or falls with its random numbers, the errors of the two partly cancel. The
    runs of a pair are dependent, so only their average is returned, and it is one replication.
    That suits means and ratios of means. A quantile of such averages is not that of single runs.

    Args:
        simulate: Called as `simulate(x, seed)` or with `seed=`. In place of an int it gets a NumPy
            generator that draws by inversion, which `np.random.default_rng(seed)` passes on as it
            is. A simulator with random numbers of its own reads the int as `seed.value`, and turns
            each u into 1 − u if `seed.mirrored`.

    Example:
        >>> def simulate(x, seed):
        ...     return x[0] + np.random.default_rng(seed).normal()
        >>> round(float(Antithetic(simulate)([3.0], 0)), 9)
        3.0
    """

    def __init__(self, simulate: Callable[..., Result]) -> None:
        if not callable(simulate) or isinstance(simulate, Antithetic):
            raise TypeError(f"simulate must be a function that makes one run, not {simulate!r}.")
        self._simulate = simulate
        with contextlib.suppress(TypeError, ValueError):  # Some compiled functions have none.
            # A study checks this before its first run.
            self.__signature__ = inspect.signature(simulate, follow_wrapped=False)

    def __call__(self, /, *args: Any, **inputs: Any) -> Result:
        by_name = "seed" in inputs
        if not by_name and len(args) < 2:
            raise TypeError("An antithetic pair needs a seed. In a study, give replications=.")
        seed = checks.as_count(inputs.pop("seed") if by_name else args[-1], "seed", 0)
        pair = []
        for stream in (Stream(seed, mirrored=False), Stream(seed, mirrored=True)):
            given = [copy.copy(each) for each in args]  # A simulator may change its argument.
            if by_name:
                result = self._simulate(*given, **inputs, seed=stream)
            else:
                result = self._simulate(*given[:-1], stream, **inputs)
            if result is None or isinstance(result, BaseException):
                return result
            pair.append(copy.deepcopy(result))  # And it may use one array for all its results.
        return _average(*pair)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self._simulate,)  # A signature's defaults need not be picklable.

    def __repr__(self) -> str:
        return f"Antithetic({self._simulate!r})"


def _average(first: Any, second: Any) -> Any:
    """Of two results, each of which is a number, a list of them, or numbers by name."""
    if _layout(first) != _layout(second):
        raise ValueError(f"The runs of an antithetic pair gave unlike outputs: {first}, {second}.")
    if isinstance(first, Mapping):
        return {name: _average(first[name], second[name]) for name in first}
    return (np.asarray(first, float) + np.asarray(second, float)) / 2


def _layout(result: Any) -> object:
    return set(result) if isinstance(result, Mapping) else np.shape(result)
