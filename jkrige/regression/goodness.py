"""What R² and PRESS would be if the regression were valid (survey, section 3.5)."""

from typing import Annotated, NamedTuple

import numpy as np

from jkrige._numerics import checks
from jkrige._numerics.arrays import Array, to_numpy
from jkrige._numerics.precision import boundary
from jkrige.regression import bootstrap, estimation, inference
from jkrige.regression.estimation import PIVOTAL, divide
from jkrige.regression.model import Regression
from jkrige.typing import Key


class NullDistribution(NamedTuple):
    """A measure of fit, with its bootstrap distribution under a valid model.

    Attributes:
        observed: Its value for the model.
        samples: `(B,)`. A quantile of these is a critical value.
        p_value: The share of them that show a fit as bad or worse.
    """

    observed: float
    samples: Annotated[np.ndarray, "B"]
    p_value: float

    def __str__(self) -> str:
        low, high = np.quantile(self.samples, [0.05, 0.95])
        return (
            f"{self.observed:.4g}, where a valid model gives {low:.4g} to {high:.4g} nine times in "
            f"ten; p = {self.p_value:.3g}"
        )


class FitBootstrap(NamedTuple):
    """The result of `bootstrap_fit`. PRESS is the root mean squared leave-one-out error."""

    r_squared: NullDistribution
    adjusted_r_squared: NullDistribution
    press: NullDistribution

    def __str__(self) -> str:
        return f"R² {self.r_squared}\nAdjusted R² {self.adjusted_r_squared}\nPRESS {self.press}"


@boundary
def bootstrap_fit(model: Regression, *, key: Key, size: int = 1000) -> FitBootstrap:
    """Whether R² is as high, and PRESS as low, as the noise allows.

    A replicate keeps the fitted values, and takes the residuals that noise alone would leave. The
    noise is resampled from each point's replications, by whole seeds under `noise="crn"`. It is
    normal if the variances are known, if some point has one run, or if there are only summaries.
    PRESS leaves out the points without which the model cannot be estimated.

    Examples:
        >>> import jkrige as jk
        >>> x = np.repeat(np.linspace(0, 1, 6), 8)
        >>> y = np.exp(x) + np.random.default_rng(0).normal(0, 0.05, len(x))
        >>> r_squared = bootstrap_fit(jk.regression.fit(x, y), key=0).r_squared
        >>> r_squared.observed > 0.97, r_squared.p_value < 0.05  # High, and yet too low.
        (True, True)
    """
    if not isinstance(model, Regression):
        raise checks.not_a_model(model, "jk.regression.fit")
    if model.outputs is not None:
        raise ValueError("The model has several outputs. Bootstrap one at a time: model[i].")
    model, size = to_numpy(model), checks.as_count(size, "size", 2)
    fit, (n, q) = model.solution, model.solution.design.shape
    if n == q:
        raise ValueError(f"{q} terms fit {n} distinct points exactly, so R² is 1. Add points.")
    checks.check_memory(
        8.0 * n * (3 * n + 4 * size), f"This bootstrap of {n:,} points", "Use lack_of_fit()."
    )
    errors = _errors(model, key, size)
    residuals = np.vstack([fit.residuals, errors - errors @ fit.influence.T @ fit.design.T])
    Y = model.data.y - model.data.y[0] - fit.residuals + residuals
    spread = Y - np.average(Y, 1, fit.weights, keepdims=True)
    unexplained = divide(residuals**2 @ fit.weights, spread**2 @ fit.weights)
    free = fit.leverage < 1 - PIVOTAL
    press = np.mean((residuals[:, free] / (1 - fit.leverage[free])) ** 2, axis=1) ** 0.5

    def distribution(values: Array, misfit: Array) -> NullDistribution:
        p = np.mean(misfit >= misfit[0])  # The observed value counts as one replicate.
        return NullDistribution(float(values[0]), np.asarray(values[1:]), float(p))

    return FitBootstrap(
        distribution(1 - unexplained, unexplained),
        distribution(1 - unexplained * (n - 1) / (n - q), unexplained),
        distribution(press, press),
    )


def _errors(model: Regression, key: Key, size: int) -> Annotated[np.ndarray, "B n"]:
    """Draws of the noise in the averages. Residuals will not do, since they hold the misfit."""
    data, fit, noise = model.data, model.solution, model.noise
    if noise != "known" and not estimation.pure_error(data)[0]:
        raise ValueError(
            "The noise is measured from replications that differ, and no point has any. Replicate "
            "some, or use jk.cross_validate."
        )
    df = model.df
    if noise not in ("known", "crn"):
        if noise != "weighted":
            factor = estimation.two_stage(data, data.df)[0] if noise == "averages" else 1
            fit = fit._replace(variance=factor * inference.replication_variance(data, 0))
        # Those of the noise's part in the residual sum of squares.
        shares = fit.variance * fit.weights * (1 - fit.leverage)
        each = np.where(data.df > 0, fit.variance_df, data.df.sum())
        df = float(min(estimation.satterthwaite(shares[None], each)[0], data.df.sum()))
    resamplable = noise != "known" and data.values is not None and data.counts.min() >= 2
    unfitted = bootstrap.Fitted(data, fit._replace(influence=np.eye(len(data.y))), noise, df)
    method = "replications" if resamplable else "parametric"
    return np.asarray(bootstrap.draw([unfitted], checks.key_words(key), size, method, df))[:, 0]
