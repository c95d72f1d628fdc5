"""The result of an F test."""

from typing import NamedTuple

import numpy as np
import scipy

from jkrige._numerics.arrays import Scalar


class FTest(NamedTuple):
    """An F statistic with its degrees of freedom; a small `p_value` rejects the hypothesis."""

    statistic: Scalar | np.float64
    df_numerator: Scalar | np.float64
    df_denominator: Scalar | np.float64
    p_value: Scalar | np.float64

    def __str__(self) -> str:
        return "\n".join(
            f"F = {f:.4g} on {top:.4g} and {bottom:.4g} degrees of freedom, p = {p:.3g}"
            for f, top, bottom, p in zip(*map(np.ravel, self), strict=True)
        )


def f_test(statistic: Scalar | float, top: Scalar | float, bottom: Scalar | float) -> FTest:
    """The test for a statistic; a known variance has infinite degrees of freedom."""
    if np.isinf(bottom):
        p = scipy.special.chdtrc(top, top * statistic)
    else:
        p = scipy.special.fdtrc(top, bottom, statistic)
    return FTest(np.float64(statistic), np.float64(top), np.float64(bottom), p)
