"""How far a second-order polynomial's slopes may be off because the response is not one.

Third-order terms bias the fitted gradient, and so the optimum, long before a test can see them.
Their coefficients get a normal prior that no rotation of the coded inputs changes. Its scale is
uniform between zero and the polynomial's curvature, and the residuals update both.
"""

import itertools
from typing import Annotated

import numpy as np
import scipy

from jkrige._numerics import checks
from jkrige.optimize.rsm.fitted import design_box, divide
from jkrige.regression import Regression
from jkrige.regression.inference import scatter

# The prior's scale as a share of the curvature. The grid is geometric, so that exact data can
# bring it down to nothing.
_SCALES = np.geomspace(1e-9, 1, 200)


def _cubics(U: Annotated[np.ndarray, "n k"]) -> Annotated[np.ndarray, "n terms"]:
    """The third-order terms, scaled so that two points' inner product is (u·v)³."""
    terms = list(itertools.combinations_with_replacement(range(U.shape[1]), 3))
    return U[:, terms].prod(axis=-1) * np.sqrt([len({*itertools.permutations(t)}) for t in terms])


def draw(
    model: Regression, near: Annotated[np.ndarray, "k"], size: int, rng: np.random.Generator
) -> tuple[Annotated[np.ndarray, "B q"], Annotated[np.ndarray, "B"], Annotated[np.ndarray, "B k"]]:
    """Plausible third-order parts of one output, as corrections to its polynomial.

    Returns:
        What each has added to the coded coefficients, and its tangent plane at the coded point
        `near`, as a constant and slopes.
    """
    fit, (centre, half), k = model.solution, design_box(model), len(near)
    n, q = fit.design.shape
    checks.check_memory(
        8.0 * k**3 * (n + size), f"The third-order terms of {k} inputs", "Pass misfit=False."
    )
    terms = _cubics(divide(model.data.X - centre, half))
    absorbed = fit.influence @ terms
    noise = np.mean(fit.variance * fit.weights)
    if model.noise == "crn":  # The error that all points share leaves no residual.
        unshared = np.mean(scatter(model.data, fit, model.noise) * fit.weights)
        noise = max(unshared, fit.weights @ fit.residuals**2 / max(n - q, 1))
    whiten = divide(fit.weights, noise) ** 0.5
    left = (terms - fit.design @ absorbed) * whiten[:, None]
    U, gains, axes = np.linalg.svd(left, full_matrices=False)
    seen = U.T @ (fit.residuals * whiten)

    quadratic = model.basis.polynomial(fit.coded, centre).quadratic * np.outer(half, half)
    scales = _SCALES * np.linalg.norm(quadratic) / np.count_nonzero(half) ** 0.5
    variances = 1 + np.outer(scales, gains) ** 2
    log_chance = np.log(_SCALES) - (np.log(variances) + seen**2 / variances).sum(axis=1) / 2
    scale = rng.choice(scales, (size, 1), p=scipy.special.softmax(log_chance))
    # A draw from the prior, moved by how far its own residuals fall from those that were seen.
    prior = scale * rng.normal(size=(size, terms.shape[1]))
    surprise = seen - prior @ axes.T * gains - rng.normal(size=(size, len(gains)))
    cubic = prior + (surprise * scale**2 * gains / (1 + (scale * gains) ** 2)) @ axes

    # A complex step gives a polynomial's derivative to full precision.
    slopes = cubic @ _cubics(near + 1e-20j * np.eye(k)).imag.T * 1e20
    return cubic @ absorbed.T, cubic @ _cubics(near[None])[0] - slopes @ near, slopes
