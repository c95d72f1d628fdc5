"""Space-filling designs, for a box, a mixture or a region with constraints."""

import itertools
import math

import numpy as np

from jkrige._numerics import checks
from jkrige.designs import selection
from jkrige.designs.classic import is_prime
from jkrige.designs.distances import Mask, places, separation, squared_distances
from jkrige.space import Categorical, Space, SpaceLike, Values, as_space, region
from jkrige.typing import Floats, Key, Points

_SWAPS = 32  # Scored together in each step of the maximin search.
_MOST_SKIPPED = 2**18  # Sobol' points that are worth trying against constraints: a few seconds.
_LEAST_GAP = 1e-300  # A point on a face comes last, but is not mistaken for a repeat.


def _snapped(space: Space, U: Floats) -> Floats:
    """Move discrete inputs to the middle of their steps, so that equal values are seen as equal."""
    return np.where(space.discrete, space.to_unit(space.from_unit(U)), U)


def _strata(rng: np.random.Generator, n: int, k: int, midpoints: bool) -> Floats:
    cells = rng.permuted(np.tile(np.arange(n), (k, 1)), axis=1).T
    return (cells + (0.5 if midpoints else rng.random((n, k)))) / n


def _orthogonal_strata(rng: np.random.Generator, n: int, k: int, midpoints: bool) -> Floats:
    """`_strata` on an orthogonal array of strength 2 (Tang's construction, from SciPy)."""
    from scipy.stats import qmc  # Takes a second to import.

    primes = (p for p in itertools.count(max(math.isqrt(n - 1) + 1, k - 1)) if is_prime(p))
    if (size := next(primes) ** 2) != n:
        raise ValueError(
            "With strength=2, n must be the square of a prime that is at least k − 1. For "
            f"{k} inputs the next such size after {n} is {size}."
        )
    return qmc.LatinHypercube(k, scramble=not midpoints, strength=2, rng=rng).random(n)


def _latin(
    space: Space, n: int, midpoints: bool, rng: np.random.Generator, strength: int = 1
) -> Floats:
    """A Latin hypercube in the unit cube, balanced over levels and listed values."""
    U = (_strata if strength == 1 else _orthogonal_strata)(rng, n, space.k, midpoints)
    for j, each in enumerate(space):
        listed = isinstance(each, Categorical | Values) or getattr(each, "step", None)
        if listed and not midpoints:
            # With one offset for all strata, the counts of the values differ by at most one.
            U[:, j] = (U[:, j].argsort().argsort() + rng.random()) / n
        if isinstance(each, Categorical):
            # Chance, and not their order, decides which levels get a run more.
            levels = rng.permutation(each._values())
            U[:, j] = each.cdf(levels[each.quantile(U[:, j]).astype(int)])
    if space.categorical.any() and strength == 1:
        _interleave(U, space.categorical, rng)
    return U


def _interleave(U: Floats, categorical: Mask, rng: np.random.Generator) -> None:
    """Reorder the other columns so that each combination of levels has values all along them."""
    _, group, sizes = np.unique(U[:, categorical], axis=0, return_inverse=True, return_counts=True)
    group = group.ravel()
    ranks = np.concatenate([np.arange(size) for size in sizes])
    for j in np.flatnonzero(~categorical):
        rows = np.lexsort((U[:, j], group))
        position = (ranks + rng.random(len(U))) / sizes[group[rows]]
        U[rows[position.argsort()], j] = np.sort(U[:, j])


def _repeated(X: Floats, rows: list[int], n: int) -> Floats:
    """The chosen rows; again from the first, if the region has fewer than `n` points."""
    return X[np.resize(rows, n)]


def min_distance(space: SpaceLike, X: Points) -> float:
    """The maximin criterion: the smallest distance between two rows of `X`, in the unit cube.

    Any two levels of a categorical input are 1 apart.
    """
    space = as_space(space)
    return separation(places(space, X), space.categorical)


def latin_hypercube(
    space: SpaceLike,
    n: int,
    *,
    key: Key,
    midpoints: bool = False,
    best_of: int = 1,
    strength: int = 1,
) -> Floats:
    """A Latin hypercube: each input has one value in each of `n` equally likely strata.

    Input j takes the values F_j⁻¹((g − r)/n), g = 1, ..., n, in random order (Kleijnen's chapter,
    algorithm 1 and eq. 13), where r is uniform on (0, 1), or ½ with `midpoints`.
    The counts of an input's levels, listed values or steps differ by at most one. Under
    constraints the design is chosen from allowed points, and is as nearly Latin as they permit.

    Args:
        space: A `Space`, or a list of `(low, high)` pairs.
        n: The number of points.
        key: An int or a JAX key.
        midpoints: Take each stratum's median in place of a draw within it.
        best_of: Draw this many designs and keep the one with the largest `min_distance`.
            `maximin` does much better in the same time.
        strength: With 2, the design is built on an orthogonal array: every pair of inputs also has
            one point in each cell of a p × p grid. Then n = p², for a prime p of at least k − 1.

    Returns:
        `(n, k)` points in the user's units.

    Example:
        >>> sorted(latin_hypercube([(0, 8)], 4, key=0, midpoints=True)[:, 0].tolist())
        [1.0, 3.0, 5.0, 7.0]
    """
    space, n, rng = as_space(space), checks.as_count(n, "n"), checks.as_generator(key)
    checks.check_memory(40.0 * n * space.k, f"A design of {n} points", "Ask for fewer.")
    tries = range(checks.as_count(best_of, "best_of"))
    if checks.as_count(strength, "strength") > 2:
        raise ValueError(f"strength must be 1 or 2, not {strength}.")
    if space._constraints and strength == 2:
        raise ValueError("strength=2 fills a whole box, so it takes no constraints. Use maximin.")
    if space._constraints:
        X = selection.candidates(space, n, rng)
        shuffled = (rng.permutation(X) for _ in tries)
        designs = (
            _repeated(X, selection.stratified(places(space, X), n, space.categorical), n)
            for X in shuffled
        )
    else:
        designs = (space.from_unit(_latin(space, n, midpoints, rng, strength)) for _ in tries)
    return next(designs) if best_of == 1 else max(designs, key=lambda X: min_distance(space, X))


def maximin(
    space: SpaceLike, n: int, *, key: Key, midpoints: bool = True, steps: int | None = None
) -> Floats:
    """A Latin hypercube whose points a search has moved far apart.

    The search lowers Σ d⁻³² over all pairs, a smooth stand-in for the smallest distance d.
    Each step scores a batch of swaps within columns, which keep the design Latin, and takes the
    best; early on it accepts a slightly worse design, to leave local optima.

    Swaps would leave a mixture or a region with constraints. There the points are chosen from
    allowed ones, balanced over the levels but not Latin, and `midpoints` and `steps` play no part.

    Args:
        space: A `Space`, or a list of `(low, high)` pairs.
        n: The number of points.
        key: An int or a JAX key.
        midpoints: Take each stratum's median in place of a draw within it.
        steps: The length of the search; by default 5·n·k, between 50 and 4,000.

    Returns:
        `(n, k)` points in the user's units.
    """
    space, n, rng = as_space(space), checks.as_count(n, "n"), checks.as_generator(key)
    steps = min(max(5 * n * space.k, 50), 4000) if steps is None else steps
    steps = checks.as_count(steps, "steps")
    if space._constraints or space._simplex:
        checks.check_memory(1e3 * n**2, f"A maximin search over {n} points", "Use sobol.")
        X = selection.candidates(space, n, rng)
        return _repeated(X, selection.spread(places(space, X), n, space.categorical), n)
    if space.k == 1 or n < 3:
        return space.from_unit(_latin(space, n, midpoints, rng))
    checks.check_memory(
        32.0 * n**2, f"A maximin search over {n} points", "Use latin_hypercube or sobol."
    )
    U = _snapped(space, _latin(space, n, midpoints, rng))
    return space.from_unit(_spread(U, space.categorical, steps, rng))


def _spread(U: Floats, categorical: Mask, steps: int, rng: np.random.Generator) -> Floats:
    n, k = U.shape
    columns, swaps = U.T.copy(), np.arange(_SWAPS)
    D = squared_distances(U, U, categorical)
    np.fill_diagonal(D, np.inf)
    typical = n ** (-2 / k)

    def energy(squared: Floats) -> Floats:
        value = typical / (squared + 1e-6 * typical)  # Finite where integer points coincide.
        for _ in range(4):
            value *= value
        return value

    E = energy(D)
    load = E.sum(axis=1)
    best, lowest = columns.copy(), load.sum()
    inputs = rng.integers(k, size=(steps, _SWAPS))
    shifts = rng.integers(1, n, size=(steps, _SWAPS))
    picks = rng.random((steps, _SWAPS))
    slack = rng.exponential(size=steps) * np.linspace(1, 0, steps) * min(1.0, 8 / n)
    for step in range(steps):
        # Crowded points are the likeliest to move.
        weight = np.cumsum(np.sqrt(load))
        a = np.searchsorted(weight, picks[step] * weight[-1])
        b, j = (a + shifts[step]) % n, inputs[step]
        xa, xb = columns[j, a][:, None], columns[j, b][:, None]
        change = (xb - xa) * (xa + xb - 2 * columns[j])
        if (unordered := categorical[j]).any():
            levels = columns[j[unordered]]
            change[unordered] = 1.0 * (levels == xa[unordered]) - (levels == xb[unordered])
        change[swaps, a] = change[swaps, b] = 0
        Da, Db = D[a] + change, D[b] - change
        Ea, Eb = energy(Da), energy(Db)
        gain = load[a] + load[b] - (Ea + Eb).sum(axis=1)
        i = gain.argmax()
        total = load.sum()
        if -2 * gain[i] > slack[step] * total:
            continue
        columns[j[i], a[i]], columns[j[i], b[i]] = xb[i, 0], xa[i, 0]
        for row, distances, energies in ((a[i], Da[i], Ea[i]), (b[i], Db[i], Eb[i])):
            load += energies - E[row]
            D[row] = D[:, row] = distances
            E[row] = E[:, row] = energies
            load[row] = energies.sum()
        # The running sums cancel badly once a dominant pair has been split.
        if step % 32 == 0 or gain[i] > 0.4 * total or load.min() < 0:
            load = E.sum(axis=1)
        if (total := load.sum()) < lowest:
            best, lowest = columns.copy(), total
    return best.T


def sobol(space: SpaceLike, n: int, *, key: Key) -> Floats:
    """The first `n` points of SciPy's scrambled Sobol' sequence, in the user's units.

    They are best balanced when `n` is a power of two. With the same key, a longer design begins
    with the shorter one. Under constraints they are the first `n` allowed points. A region too
    small for that gets a `latin_hypercube`, which does not begin with the shorter one.
    """
    from scipy.stats import qmc  # Takes a second to import.

    space, n = as_space(space), checks.as_count(n, "n")
    checks.check_memory(48.0 * n * space.k, f"A design of {n} points", "Ask for fewer.")
    engine = qmc.Sobol(space.k, rng=checks.as_generator(key))
    if not space._constraints:
        return space.from_unit(engine.random_base2((n - 1).bit_length())[:n])
    try:
        return region.rejection(space, n, engine.random, _MOST_SKIPPED)
    except region.TinyRegionError:
        pass
    return latin_hypercube(space, n, key=key)


def augment(space: SpaceLike, X: Points, n: int, *, key: Key) -> Floats:
    """`n` new points that fill the gaps of the design `X`, the largest gap first.

    Each is the candidate farthest from all points so far. The faces of the cube count as points
    too, at 2√(2k) times their distance; else most new points would lie on them. The levels of a
    categorical input that have the fewest points so far come first.

    Returns:
        The `(n, k)` new points alone, in the user's units. None repeats a row of `X`.
    """
    space, n, rng = as_space(space), checks.as_count(n, "n"), checks.as_generator(key)
    old = places(space, X)
    count = max(2000, 20 * (n + len(old)))
    if space._constraints or space._simplex:
        new = selection.candidates(space, n + len(old), rng)
    elif space.size <= count:
        new = rng.permutation(space.lattice())
    else:
        new = space.from_unit(_strata(rng, count, space.k, False))
    U = places(space, new)
    to_face = np.minimum(U, 1 - U)[:, ~space.categorical].min(axis=1, initial=np.inf)
    gap = np.maximum(8 * space.k * to_face**2, _LEAST_GAP)
    chosen = selection.farthest(U, gap, old, n, space.categorical)
    if len(chosen) < n:
        raise ValueError(f"The space has only {len(chosen)} points that are not in X, not {n}.")
    return new[chosen]
