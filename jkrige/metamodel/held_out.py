"""What a metamodel says of outputs that it was not fitted to."""

from typing import Annotated, NamedTuple

import numpy as np
import scipy

from jkrige._numerics.arrays import Array, PerPoint, xp
from jkrige.data import Prediction, Replications


class Reference(NamedTuple):
    """The distribution of a Studentized error, if the model is right.

    With t a Student variable on `df` degrees of freedom, it is that of
    t·√(inflation / (1 + own·t²/df)). The inflation undoes the bias of a maximum-likelihood
    variance, and `own` is 1 if the point took part in estimating the variance that judges it.
    """

    df: PerPoint
    inflation: PerPoint
    own: PerPoint

    @classmethod
    def student(cls, df: PerPoint) -> "Reference":
        """Student's own distribution."""
        return cls(df, np.ones(len(df)), np.zeros(len(df)))

    def quantile(self, probability: Array | float) -> Annotated[np.ndarray, "n"]:
        """On the host."""
        t = scipy.special.stdtrit(self.df, probability)
        return t * np.sqrt(self.inflation / (1 + self.own * t**2 / self.df))


class HeldOut(NamedTuple):
    """Predictions of n outputs, and how far off they should be. `Validation` has these fields."""

    mean: PerPoint
    variance: PerPoint
    error_variance: PerPoint
    noise: PerPoint  # What simulation noise alone adds to the scatter of the outputs.
    status: PerPoint
    reference: Reference

    def noise_share(self) -> PerPoint:
        """The share of each error's variance that is not the predictor's; on the host."""
        total = np.asarray(self.error_variance)
        known = (total > 0) & (total < np.inf)
        return 1 - (np.where(known, self.variance, 1) / np.where(known, total, 1)).clip(0, 1)

    @classmethod
    def of(cls, test: Replications, prediction: Prediction, noise: PerPoint) -> "HeldOut":
        """For a test set whose averages have this noise variance, independently of the model."""
        n = len(test.y)
        total = xp.where(test.counts > 0, prediction.variance + noise, np.inf)
        reference = Reference.student(np.full(n, prediction.df or np.inf))
        return cls(
            prediction.mean, prediction.variance, total, noise, np.zeros(n, np.int8), reference
        )


class NullErrors(NamedTuple):
    """Standardized errors of B bootstrap replicates, in which the model is right."""

    errors: Annotated[Array, "B d"]  # NaN where a refit failed.
    points: Annotated[Array, "B d"]  # The point that each is at.
    fair: int  # How many leading columns are at points that were chosen whatever their errors.


class Deleted(NamedTuple):
    """The predictor at m new points, from the refit without each design point."""

    mean: Annotated[Array, "n m"]
    status: PerPoint
    mask: PerPoint  # 0 for a row of the data that stands for no point.


def unshared(covariance: Annotated[Array, "n n"]) -> PerPoint:
    """The variance of each point's noise, less what is common to all and so causes no scatter."""
    n = len(covariance)
    return (covariance.diagonal() - 2 * covariance.mean(1) + covariance.mean()) * n / (n - 1)
