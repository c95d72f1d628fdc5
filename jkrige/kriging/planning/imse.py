"""The integrated mean squared error (IMSE) that a model expects of a design."""

from collections.abc import Callable
from typing import Annotated, TypeAlias

import jax
import numpy as np
from scipy.linalg import cholesky, solve_triangular

from jkrige._numerics import checks, padding
from jkrige._numerics.arrays import Array
from jkrige._numerics.compiler import jit
from jkrige._numerics.precision import computing_in
from jkrige.kriging.model import Kriging
from jkrige.kriging.process.problem import jitter
from jkrige.kriging.process.state import State
from jkrige.typing import Floats, Numbers

NoiseVariance: TypeAlias = Numbers | Callable[[Floats], Numbers]


@jit
def _prior(state: State, A: Array, X: Array) -> tuple[Array, Array, Array]:
    slopes = state.frame.link.slope(jax.vmap(state.linked_mean)(A))
    return state.correlation(A, X), state.frame.basis(A), slopes


class DesignIMSE:
    """The IMSE over σ² at fixed points, as a function of their replications.

    Attributes:
        n: The number of points.
        scale: The factor that puts the IMSE in the output's units.
        noise: The variance of one run at each point, over σ².
    """

    def __init__(
        self,
        model: Kriging,
        X: Annotated[Floats, "n k"],
        nodes: Annotated[Floats, "m k"],
        noise: NoiseVariance | None,
    ) -> None:
        n, state = len(X), model.state
        state.refuse_auxiliary("The allocation of replications")
        checks.check_memory(
            48.0 * n * (n + len(nodes)), f"The IMSE of {n} points", "Use fewer points or nodes."
        )
        size = padding.growing_size(max(n, state.problem.size))
        padded = padding.pad(X, size, mode="edge").astype(state.theta.dtype)
        with computing_in(model.precision):
            prior = _prior(state, np.vstack([padded, nodes]), padded)
        R, F, slopes = (np.asarray(each, float) for each in prior)
        # A row's terms are its correlations with the n points, and then its trend's basis.
        terms = np.hstack([R[:, :n], F[:, np.asarray(state.frame.dropped) == 0]])
        self.n, self.points, self._at_nodes = n, terms[:n], terms[len(padded) :]
        # The MSE is quadratic in a node's terms, so a triangular factor can stand in for them all.
        # With a link, a node's error counts by the slope there, and a run's noise is divided by it.
        weights = slopes[len(padded) :] ** 2
        rows = terms[len(padded) :] * np.sqrt(weights / weights.sum())[:, None]
        self.nodes = np.asarray(np.linalg.qr(rows, mode="r"))
        self.scale = float(model.process_variance * weights.mean())
        # The algebra is in float64, but the correlations have the model's rounding errors.
        self.jitter = float(jitter(np.ones(n, model.precision)))
        noise = model.noise_variance if noise is None else noise
        noise = checks.as_numbers(noise(X) if callable(noise) else noise, "noise_variance").ravel()
        if noise.size not in (1, n) or noise.min() < 0:
            raise ValueError(f"noise_variance must be one number or {n}, none of them negative.")
        self.noise = noise / (float(model.process_variance) * slopes[:n] ** 2)

    def _whiten(
        self, counts: np.ndarray, terms: Floats, trend: bool = True
    ) -> tuple[Floats, Floats, Floats]:
        """(v, u, λ): a row of `terms` has MSE 1 − v·v + u·u and Kriging weights λ."""
        n = self.n
        # Scaled to a unit diagonal, the covariance matrix allows no replications and no noise.
        share = counts / np.maximum(counts + self.noise, 1e-300)
        s = np.sqrt(share)[:, None]
        C = s * self.points[:, :n] * s.T + np.diag(1 - share + self.jitter)
        L = cholesky(C, lower=True, check_finite=False)
        v = solve_triangular(L, s * terms[:, :n].T, lower=True, check_finite=False)
        u, whitened = np.zeros((0, len(terms))), v
        if trend and (q := terms.shape[1] - n):
            Q, T = np.linalg.qr(solve_triangular(L, s * self.points[:, n:], lower=True))
            if np.linalg.matrix_rank(T) < q:
                raise ValueError(f"These runs cannot estimate the {q} terms of the model's trend.")
            u = solve_triangular(T, terms[:, n:].T, trans="T") - Q.T @ v
            whitened = v + Q @ u
        return v, u, s * solve_triangular(L, whitened, lower=True, trans="T", check_finite=False)

    def __call__(self, counts: Annotated[np.ndarray, "n"]) -> float:
        v, u, _ = self._whiten(counts, self.nodes)
        return max(1 - float(np.sum(v**2)), 0) + float(np.sum(u**2))

    def bound(self, counts: Annotated[np.ndarray, "n"]) -> float:
        """The largest MSE at any node, if each is predicted from its one best point alone."""
        n, run = self.n, counts > 0
        if not run.any():
            raise ValueError("The bound needs a point with replications.")
        R, F = self._at_nodes[:, :n][:, run], self._at_nodes[:, n:]
        noise = np.broadcast_to(self.noise, n)[run] / counts[run] + self.jitter
        if not F.size:  # The mean is known: Ankenman et al., eq. 30.
            return float((1 - R**2 / (1 + noise)).min(axis=1).max())
        if np.ptp(np.vstack([F, self.points[:, n:]])) > 0:
            raise ValueError(
                "The bound predicts from one point, which cannot estimate the model's trend. Use "
                "imse, or a model with a constant trend."
            )
        # With an unknown mean, the only unbiased predictor is the point's own average.
        return float((2 * (1 - R) + noise).min(axis=1).max())

    def shares(
        self, counts: Annotated[np.ndarray, "n"], trend: bool = True
    ) -> Annotated[np.ndarray, "n"]:
        """√(V_i C_i), where C_i is the mean square of point i's Kriging weight."""
        return np.sqrt(self.noise * np.sum(self._whiten(counts, self.nodes, trend)[2] ** 2, axis=1))

    def best_move(
        self,
        counts: Annotated[np.ndarray, "n"],
        floor: Annotated[np.ndarray, "n"],
        open_: Annotated[np.ndarray, "n"],
    ) -> Annotated[np.ndarray, "n"]:
        """`counts` after the best move of one replication, from any point to an `open_` one."""
        n, both = self.n, np.vstack([self.points, self.nodes])
        v, u, _ = self._whiten(counts, both)
        errors = both[:, :n] - v.T @ v[:, :n] + u.T @ u[:, :n]
        P, G = errors[:n], errors[n:].T @ errors[n:]
        # Adding a run at i and taking one from j is an update of rank two.
        add, take = (P.diagonal() + self.noise)[:, None], P.diagonal() - self.noise
        with np.errstate(divide="ignore", invalid="ignore"):
            gain = (take * G.diagonal()[:, None] + add * G.diagonal() - 2 * P * G) / (
                add * take - P**2
            )
        allowed = open_[:, None] & (counts > floor) & ~np.eye(n, dtype=bool) & np.isfinite(gain)
        i, j = np.unravel_index(np.where(allowed, gain, -np.inf).argmax(), (n, n))
        moved = counts.copy()
        if allowed[i, j]:
            moved[i] += 1
            moved[j] -= 1
        return moved
