"""A user's own kernel, trend or basis is code: a file names it, and `load` takes it back."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from jkrige._numerics.arrays import Array
from jkrige.storage.archive import Refusal


def describe(code: object) -> str:
    """A name by which the user will know it."""
    return getattr(code, "__qualname__", type(code).__qualname__)


def require(argument: str, saved: str | None, given: object) -> None:
    """Refuse a missing argument, and one that would not be used."""
    if saved is not None and given is None:
        raise Refusal(
            f"This model has a {argument} of your own, {saved}, and a file holds no code. Give "
            f"it again, in Python: jk.load(path, {argument}=...)."
        )
    if saved is None and given is not None:
        raise Refusal(f"This file needs no {argument}: leave that argument out.")


def check_same(argument: str, compute: Callable[[], ArrayLike], saved: Array) -> None:
    """Refuse code that does not give the values that the original gave."""
    message = f"This {argument} is not the one that the model was fitted with"
    try:
        values = np.asarray(compute())
    except Exception as error:  # Whatever the user's code raises, the file is not to blame.
        raise Refusal(f"{message}: {error}") from error
    # Far above the rounding of another machine, and far below a change of formula.
    tolerance = np.finfo(saved.dtype).eps ** (1 / 3)
    if values.shape != saved.shape or not np.allclose(values, saved, tolerance, tolerance):
        raise Refusal(f"{message}: it gives other values.")
