"""What a local polynomial says: which way to go, and the shape of its stationary point."""

from typing import Annotated, NamedTuple

import numpy as np
import scipy

from jkrige._numerics import checks
from jkrige._numerics.arrays import Array, Point, Scalar
from jkrige._numerics.precision import boundary
from jkrige.optimize.rsm.fitted import design_box, divide, polynomial_model
from jkrige.regression import Regression


class Path(NamedTuple):
    """The search line start + step·direction, in the user's units.

    A step of 1 has length 1 once each input is divided by the design's half-width.
    """

    start: Point
    direction: Annotated[Array, "... k"]


class Canonical(NamedTuple):
    """A second-order polynomial as value + Σ eigenvalueᵢ·wᵢ², with w = eigenvectors'·(x − `x`).

    Attributes:
        x: The stationary point. Along a ridge it is poorly determined; if the ridge is exactly
            flat, it is the point of the ridge nearest the design's centre.
        value: The predicted response there.
        kind: "minimum", "maximum", "saddle", or "ridge" if the curvature in some direction cannot
            be told from zero. It is judged in coded units, so the user's units do not affect it.
        inside: Whether `x` lies in the box of the design; outside, it is an extrapolation.
        eigenvalues: Of the quadratic part in the user's units, in descending order. There is
            one for each input that varies in the design.
        standard_errors: Of each eigenvalue, with its axis taken as given.
        eigenvectors: The principal axes, as columns.
    """

    x: Point
    value: Scalar
    kind: str
    inside: bool
    eigenvalues: Point
    standard_errors: Point
    eigenvectors: Annotated[Array, "k k"]

    def __str__(self) -> str:
        pairs = zip(self.eigenvalues, self.standard_errors, strict=True)
        return (
            f"A {self.kind} {'inside' if self.inside else 'outside'} the design, at "
            f"({', '.join(f'{x:.6g}' for x in self.x)}) with value {self.value:.6g}\n"
            f"Eigenvalues (standard errors): {', '.join(f'{e:.4g} ({s:.2g})' for e, s in pairs)}"
        )


def unit_steps(directions: Array, half: np.ndarray) -> np.ndarray:
    """Directions scaled to length 1 in half-widths; a zero direction stays zero."""
    return divide(directions, np.linalg.norm(divide(directions, half), axis=-1, keepdims=True))


def descent(model: Regression, coded: Array, adapted: bool, maximize: bool) -> Path:
    """The path for each row of coded coefficients."""
    fit, half = model.solution, design_box(model)[1]
    start = np.average(model.data.X, axis=0, weights=fit.weights)
    direction = model.basis.polynomial(coded, start).linear * (1 if maximize else -1)
    if adapted:
        # The gradient's covariance is proportional to C = root'·root, here in coded units.
        root = model.basis.polynomial((fit.influence / fit.weights**0.5).T, start).linear * half
        direction = (direction * half) @ np.linalg.pinv(root.T @ root, hermitian=True) * half
    return Path(start, unit_steps(direction, half))


@boundary
def steepest_descent(model: Regression, *, adapted: bool = True, maximize: bool = False) -> Path:
    """The direction in which to search from a local polynomial (survey, sections 4.1 and 4.2).

    Classic steepest descent is −γ̂, the gradient in the user's units, and changes with those
    units. Adapted steepest descent is −C⁻¹γ̂, where Cσ² is the gradient's covariance, and does not.
    Both start at the centroid of the runs, where a plane's predictor has the least variance.

    Examples:
        >>> import jkrige as jk
        >>> X = jk.designs.full_factorial([(0, 2), (0, 200)])
        >>> steepest_descent(jk.regression.fit(X, [0, 3, 4, 7])).direction.round(6)
        array([ -0.6, -80. ])
    """
    model = polynomial_model(model, single=True)
    path = descent(model, model.solution.coded, adapted, maximize)
    if not path.direction.any():
        checks.warn("The fitted gradient is zero, so there is no direction to search in.")
    return path


def direction_error(model: Regression, level: float) -> float:
    """The half-angle, in degrees and coded units, of a confidence cone about a plane's gradient.

    It is Box and Draper's cone, with the largest variance across the gradient. It is 90 if the
    gradient's sign, or the noise, is in doubt.
    """
    fit, (centre, half) = model.solution, design_box(model)
    slopes = model.basis.polynomial(np.vstack([fit.coded, fit.root.T]), centre).linear * half
    gradient, root, length = slopes[0], slopes[1:], np.linalg.norm(slopes[0])
    if not length or not model.df:
        return 90.0
    along, free = root @ gradient / length, max(len(half) - 1, 1)
    if length <= scipy.special.stdtrit(model.df, level) * np.linalg.norm(along):
        return 90.0
    across = np.linalg.norm(root - np.outer(along, gradient / length), 2)
    sine = across * (free * scipy.special.fdtri(free, model.df, level)) ** 0.5 / length
    return float(np.degrees(np.arcsin(min(sine, 1))))


def principal_axes(model: Regression, unit: np.ndarray) -> tuple[np.ndarray, ...]:
    """Eigenvalues, their standard errors and the axes, with the inputs measured in `unit`s."""
    fit, (origin, half) = model.solution, design_box(model)
    B = model.basis.polynomial(np.vstack([fit.coded, fit.root.T]), origin).quadratic
    B = B * np.outer(unit, unit)
    varied = np.eye(len(half))[:, half > 0]
    values, axes = (part[..., ::-1] for part in np.linalg.eigh(varied.T @ B[0] @ varied))
    axes = varied @ axes
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(values))])
    errors = np.linalg.norm(np.einsum("ia,rij,ja->ra", axes, B[1:], axes), axis=0)
    return values, errors + (np.inf if model.df == 0 else 0), axes


def canonical(model: Regression, *, alpha: float = 0.05) -> Canonical:
    """The stationary point of a second-order polynomial, and its shape (survey, section 4.1).

    Args:
        model: A fit with `order=2`.
        alpha: An eigenvalue that a t test of this size cannot tell from zero counts as flat.

    Examples:
        >>> import jkrige as jk
        >>> a, b = (X := jk.designs.central_composite(2)).T
        >>> shape = canonical(jk.regression.fit(X, (a - 0.5) ** 2 - (b - 1) ** 2, order=2))
        >>> shape.kind, shape.x.round(6)
        ('saddle', array([0.5, 1. ]))
    """
    checks.check_level(alpha, "alpha")
    model = polynomial_model(model, single=True)
    if max(map(len, model.basis.terms)) < 2:
        raise ValueError("A plane has no stationary point. Fit with order=2.")
    centre, half = design_box(model)
    constant, linear, quadratic, _ = model.basis.polynomial(model.solution.coded, centre)
    values, errors, axes = principal_axes(model, half)
    rounding = 1e-10 * max(np.abs(values).max(), np.abs(linear * half).max())
    inverse = np.sign(values) * divide(1.0, np.abs(values) * (np.abs(values) > rounding))
    step = -0.5 * half * (axes @ (inverse * (axes.T @ (linear * half))))

    df = np.inf if model.df is None else max(model.df, 1)
    clear = np.abs(values) > np.maximum(scipy.special.stdtrit(df, 1 - alpha / 2) * errors, rounding)
    if (values[clear] > 0).any() and (values[clear] < 0).any():
        kind = "saddle"
    else:
        kind = "ridge" if not clear.all() else "minimum" if values[0] > 0 else "maximum"
    return Canonical(
        centre + step,
        constant + linear @ step + step @ quadratic @ step,
        kind,
        bool(np.all(np.abs(step) <= half)),
        *principal_axes(model, np.ones_like(half)),
    )


def interior_direction(
    gradients: np.ndarray, slacks: np.ndarray, below: np.ndarray, above: np.ndarray
) -> np.ndarray:
    """The affine-scaling direction −(B'S⁻²B + L⁻² + H⁻²)⁻¹γ of interior-point methods.

    It lowers the objective most within an ellipsoid that fits the linearized feasible area, and
    so turns away from near constraints. No unit of an input or output affects it.

    Args:
        gradients: The objective's, γ, and then the rows of B, those of the slacks.
        slacks: The diagonal of S.
        below: That of L, the distances to the lower bounds.
        above: That of H, the distances to the upper bounds.
    """
    unit = (below**-2.0 + above**-2.0) ** -0.5
    rows = gradients[1:] * unit / slacks[:, None]
    return -unit * np.linalg.solve(rows.T @ rows + np.eye(len(unit)), gradients[0] * unit)
