"""Whether a design's inputs depend on each other, so that independent ones would leave it."""

from collections.abc import Sequence
from typing import Annotated, TypeAlias

import numpy as np
import scipy

from jkrige._numerics import checks

FALSE_ALARM = 1e-4  # The probability that a design with independent columns seems dependent.
THIN = 0.4  # A thin design has less than this share of an independent one's variance across it.
_FEWEST = 5  # Points that show anything of a design's shape.
_FEWEST_RANKED = 8  # The ranks of fewer points agree in full by chance more often than FALSE_ALARM.
_ROUNDING = 0.1  # A sum is constant if it varies by less than this share of a term's usual range.
_NEGLIGIBLE = 0.2  # An input whose weight is below this share of the largest goes unnamed.

Design: TypeAlias = Annotated[np.ndarray, "n k"]


def check_design(X: Design, names: Sequence[str]) -> None:
    """Warn if some inputs add up to a constant, or move together."""
    varying = np.flatnonzero(np.ptp(X, axis=0))
    X = np.asarray(X, float)[:, varying]
    if len(X) < _FEWEST or len(varying) < 2:
        return
    if (found := _constant_sum(X)).size:
        how = f"add up to {X[:, found].sum(1).mean():.3g}"
    elif (found := _moving_together(X)).size:
        how = "move together"
    else:
        return
    listed = ", ".join(repr(names[j]) for j in varying[found])
    checks.warn(
        f"The inputs {listed} {how} in the design, but this analysis takes them to be independent, "
        "so it rests on combinations that were never simulated. Simulate those too, or fit to "
        "inputs that can vary on their own, such as s and S − s, or all shares but one."
    )


def _named(weights: np.ndarray) -> np.ndarray:
    return np.flatnonzero(abs(weights) > _NEGLIGIBLE * abs(weights).max())


def _constant_sum(X: Design) -> np.ndarray:
    """The columns that add up to a constant, if any do."""
    n, k = X.shape
    groups = [np.arange(k)]
    if n > k + 2:  # Then the direction in which the design is thinnest is no accident.
        thinnest = np.linalg.eigh(np.corrcoef(X.T))[1][:, 0]
        groups.insert(0, _named(thinnest))
    for group in groups:
        if np.ptp(X[:, group].sum(1)) < _ROUNDING * np.ptp(X[:, group], axis=0).mean():
            return group
    return np.array([], int)


def _moving_together(X: Design) -> np.ndarray:
    """The closest pair of columns, or those that best predict another, if plainly dependent.

    Their ranks must correlate by more than chance, which is much in a small design.
    """
    from scipy.stats import rankdata

    n, k = X.shape
    if n < _FEWEST_RANKED:
        return np.array([], int)
    R = np.corrcoef(rankdata(X, axis=0).T)
    pair = np.array(divmod(abs(R - np.eye(k)).argmax(), k))
    groups = [(pair, k * (k - 1) / 2)] * int(pair[0] != pair[1]) + [(np.arange(k), k)] * (n > k + 2)
    for group, choices in groups:
        precision = np.linalg.inv(R[np.ix_(group, group)] + 1e-10 * np.eye(len(group)))
        j = precision.diagonal().argmax()
        # 1 − R² of the regression of column j on the others has a beta distribution.
        unexplained, others = min(1 / precision[j, j], 1), len(group) - 1
        p = scipy.special.betainc((n - 1 - others) / 2, others / 2, unexplained)
        if choices * p < FALSE_ALARM and _is_thin(X[:, group], precision[j]):
            return group[_named(precision[j])]
    return np.array([], int)


def _is_thin(X: Design, direction: np.ndarray) -> bool:
    """Whether the design is thin in this direction, from its first points on.

    A sequential design is not: its later points may crowd along a line, but its pilot did not.
    """
    Z = (X - X.mean(0)) / X.std(0)
    across, m = Z @ direction, np.arange(1, len(Z) + 1)
    so_far = np.cumsum(across**2) / m - (np.cumsum(across) / m) ** 2
    # Points that crowd at both ends of a range vary more than any pilot, which is uniform.
    independent = direction**2 @ np.minimum(np.ptp(Z, axis=0) ** 2 / 12, 1)
    return bool(so_far[_FEWEST - 1 :].max() < THIN * independent)
