"""Which outputs of a study are quantiles, and how a study estimates them."""

from collections.abc import Mapping, Sequence
from typing import Annotated, TypeAlias

import numpy as np

from jkrige._numerics import checks
from jkrige.data import estimators
from jkrige.typing import Floats

Quantiles: TypeAlias = float | Mapping[str, float | None] | Sequence[float | None]
"""One level for all outputs, levels by name, or one for each output. None stands for the mean."""


def read(quantile: Quantiles | None) -> Quantiles | None:
    """A checked copy, in the form that a journal knows it by. None if all outputs are means."""
    if isinstance(quantile, Mapping):
        named = {name: _level(quantile[name], f"quantile[{name!r}]") for name in quantile}
        if not all(isinstance(name, str) for name in named):
            raise TypeError(
                f"quantile takes the outputs' names, not {list(named)}. By position, give a list "
                "with None for each mean."
            )
        return {name: named[name] for name in sorted(named) if named[name] is not None} or None
    if isinstance(quantile, list | tuple) or np.ndim(quantile) == 1:  # type: ignore[arg-type]
        listed = [_level(each, "Each quantile") for each in quantile]  # type: ignore[union-attr]
        return listed if any(listed) else None
    _level(quantile, "quantile")
    return quantile


def _level(level: object, name: str) -> float | None:
    if level is None:
        return None
    checks.check_level(level, name)
    return float(np.asarray(level))


def levels(quantile: Quantiles | None, outputs: Sequence[str]) -> list[float | None]:
    """The level of each of the outputs, from a result of `read`."""
    if isinstance(quantile, Mapping):
        if unknown := [name for name in quantile if name not in outputs]:
            raise ValueError(f"quantile names {unknown[0]!r}, but the outputs are {list(outputs)}.")
        return [quantile.get(name) for name in outputs]
    if isinstance(quantile, Sequence):
        if len(quantile) != len(outputs):
            raise ValueError(
                f"quantile must have a level, or None for the mean, for each of the outputs "
                f"{list(outputs)}, and has {len(quantile)}."
            )
        return list(quantile)
    return [quantile] * len(outputs)


def unbiased(
    values: Annotated[Floats, "n r"], counts: Annotated[np.ndarray, "n"], level: float
) -> Annotated[Floats, "n"]:
    """The quantile at each point with Hazen's position, m·level + ½, among its m replications.

    The usual position, (m − 1)·level + 1, falls short of a tail by most of an order statistic. A
    metamodel averages away the points' noise but not that bias, and so would overstate the
    probability that a limit on the quantile is kept.
    """
    shifted = (counts * level - 0.5) / np.maximum(counts - 1, 1)
    return np.asarray(estimators.interpolated(values, counts)(shifted.clip(0, 1)))
