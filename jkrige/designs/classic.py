"""Classic designs for polynomial metamodels (Kleijnen 2017, section 2), each built by rule.

Every function takes a space and returns points in the user's units, with the outermost levels on
the bounds. Given the number of inputs instead, it returns coded units: the cube is at −1 and 1.
A design that would leave a mixture or break a constraint is refused.
"""

import itertools
import math
import string
from collections.abc import Sequence

import numpy as np
import scipy

from jkrige._numerics import checks
from jkrige.space import Space, SpaceLike, as_space
from jkrige.typing import Floats, Numbers

__all__ = [
    "box_behnken",
    "central_composite",
    "fractional_factorial",
    "full_factorial",
    "plackett_burman",
    "rechtschaffner",
    "resolution",
]


def _inputs(space: SpaceLike | int) -> tuple[int, Space | None]:
    if isinstance(space, int | np.integer):
        return checks.as_count(space, "The number of inputs"), None
    space = as_space(space)
    if space._simplex:
        raise ValueError(
            "A classic design varies each input by itself, which a mixture's shares cannot do. "
            "Use maximin."
        )
    return space.k, space


def _place(coded: Floats, space: Space | None) -> Floats:
    if space is None:
        return coded + 0.0
    X = space.unscale((coded / np.abs(coded).max() + 1) / 2)
    for j, (name, wanted, got) in enumerate(zip(space.names, coded.T, X.T, strict=True)):
        count = len(np.unique(wanted))
        if space.categorical[j] and (count > 2 or space[j]._size > 2):
            reason = "has no centre" if count > 2 else "has more than this design's two levels"
            raise ValueError(
                f"The categorical input {name!r} {reason}. Use full_factorial or a space-filling "
                "design, or repeat this design at each level."
            )
        if len(np.unique(got)) < min(count, 3):
            raise ValueError(
                f"The {_kind(space, j)} input {name!r} has too few values for this design, which "
                "needs one between its bounds. Widen its range or use a two-level design."
            )
    return _allowed(X, space)


def _kind(space: Space, j: int) -> str:
    return "integer" if space.integer[j] else "discrete"


def _allowed(X: Floats, space: Space) -> Floats:
    if broken := np.count_nonzero(~space._allows(X)):
        raise ValueError(
            f"{broken} of this design's {len(X)} points break the space's constraints, and "
            "without them it would lose its balance. Narrow the bounds, or use maximin."
        )
    return X


def _check_size(n: int, k: int) -> None:
    checks.check_memory(
        24.0 * min(n, 10**200) * k, f"A design of {n:,} runs", "Use a smaller fraction."
    )


def full_factorial(space: SpaceLike | int, levels: int | Sequence[int] = 2) -> Floats:
    """Every combination of equally spaced levels, with the first input changing fastest.

    Args:
        space: A space, or the number of inputs for coded units.
        levels: The number of levels, for all inputs or for each. A categorical input always has
            all of its own.

    Example:
        >>> full_factorial([(0, 1), (10, 20)]).tolist()
        [[0.0, 10.0], [1.0, 10.0], [0.0, 20.0], [1.0, 20.0]]
    """
    k, target = _inputs(space)
    given = list(levels) if np.iterable(levels) else [levels] * k
    if len(given) != k:
        raise ValueError(f"levels must be one number or {k}, one for each input, not {len(given)}.")
    counts = [checks.as_count(count, "levels", 2) for count in given]
    if target:
        counts = [_count(target, j, count, np.iterable(levels)) for j, count in enumerate(counts)]
    _check_size(math.prod(counts), k)
    index = np.stack(np.unravel_index(np.arange(math.prod(counts)), counts, order="F"), axis=1)
    coded = 2 * index / (np.array(counts) - 1) - 1
    if target is None:
        return coded + 0.0
    X = target.unscale((coded + 1) / 2)
    for j in np.flatnonzero(target.discrete):
        if len(np.unique(X[:, j])) < counts[j]:  # Uneven values: take evenly spaced ranks.
            values = target.inputs[j]._values()
            X[:, j] = values[
                np.round(index[:, j] * (len(values) - 1) / (counts[j] - 1)).astype(int)
            ]
    return _allowed(X, target)


def _count(space: Space, j: int, count: int, its_own: bool) -> int:
    """The number of levels of input j in a full factorial, if `count` were asked for."""
    name, size = space.names[j], space[j]._size
    if space.categorical[j]:
        if its_own and count != size:
            raise ValueError(f"The categorical input {name!r} has {size:g} levels, not {count}.")
        return int(size)
    if space.discrete[j] and count > size:
        raise ValueError(
            f"The {_kind(space, j)} input {name!r} has {size:g} values, too few for {count} "
            "levels. Give levels as a list, with a number for each input."
        )
    return count


def _greedy_words(k: int, resolution: int, most_runs: float) -> list[int] | None:
    """Columns as bit masks of the base columns they multiply, or None if more runs are needed.

    The resolution is R when no R − 1 masks cancel. So each new mask is the smallest that no R − 2
    earlier ones make, and `needed[mask]` counts how many it takes.
    """
    words: list[int] = []
    needed = np.zeros(1, int)
    while len(words) < k:
        free = np.flatnonzero(needed > resolution - 2)
        word = int(free[0]) if free.size else len(needed)
        if not free.size:
            if 2 * len(needed) > most_runs:
                return None
            _check_size(2 * len(needed), k)
            needed = np.concatenate([needed, np.full(len(needed), k + resolution)])
        needed = np.minimum(needed, needed[np.arange(len(needed)) ^ word] + 1)
        words.append(word)
    return sorted(words, key=lambda word: (word.bit_count() > 1, word))


def _multiply(words: Sequence[int]) -> Floats:
    """The products of base columns: a product is −1 where an odd number of factors are."""
    runs = np.arange(2 ** max(words).bit_length())
    return np.where(np.bitwise_count(~runs[:, None] & np.array(words)) % 2, -1.0, 1.0)


def _generated(k: int, generators: Sequence[str]) -> Floats:
    generators = generators.split() if isinstance(generators, str) else list(generators)
    if not 1 <= (base := k - len(generators)) <= 26:
        raise ValueError(
            f"{len(generators)} generators for {k} inputs leave {base} base inputs; give one "
            "generator for each input beyond the base inputs A, B, C, ..."
        )
    letters = string.ascii_uppercase[:base]
    words, signs = [1 << j for j in range(base)], [1] * base
    for generator in generators:
        factors = str(generator).upper().removeprefix("-")
        if not factors or not set(factors) <= set(letters) or len(set(factors)) < len(factors):
            raise ValueError(
                f"The generator {generator!r} must be a product of different base inputs "
                f"({', '.join(letters)}), such as 'AB' or '-AB'."
            )
        if (word := sum(1 << letters.index(factor) for factor in factors)) in words:
            raise ValueError(
                f"The generator {generator!r} repeats the column of input "
                f"{words.index(word) + 1}, so their effects could not be told apart."
            )
        words.append(word)
        signs.append(-1 if generator.startswith("-") else 1)
    _check_size(2**base, k)
    return _multiply(words) * signs


def fractional_factorial(
    space: SpaceLike | int,
    resolution: int | None = None,
    *,
    generators: Sequence[str] | None = None,
) -> Floats:
    """A balanced, orthogonal two-level design of 2^(k−p) runs.

    Resolution 3 estimates a first-order polynomial; 4 keeps two-factor interactions from biasing
    it; 5 estimates those interactions too. The runs are the fewest possible at resolutions 3 and
    4, and at 5 for up to 21 inputs. If they allow a higher resolution, the design has it.

    Args:
        space: A space, or the number of inputs for coded units.
        resolution: The least resolution; 3 by default.
        generators: Instead, the last p columns as products of the first, which are named A, B, ...

    Example:
        >>> fractional_factorial(8, resolution=5).shape
        (64, 8)
        >>> fractional_factorial(3, generators=["-AB"])[:, 2].tolist()
        [-1.0, 1.0, 1.0, -1.0]
    """
    k, target = _inputs(space)
    if generators is not None:
        if resolution is not None:
            raise ValueError("Give resolution or generators, not both: the generators fix it.")
        return _place(_generated(k, generators), target)
    least = checks.as_count(3 if resolution is None else resolution, "resolution", 3)
    words, runs = [], math.inf
    for attempt in range(least, max(least, k + 1) + 1):
        if (better := _greedy_words(k, attempt, runs)) is None:
            break
        words, runs = better, 2 ** max(better).bit_length()
    return _place(_multiply(words), target)


def is_prime(p: int) -> bool:
    """By trial division, since p is small."""
    return p > 1 and all(p % d for d in range(2, math.isqrt(p) + 1))


def _jacobsthal(q: int) -> Floats | None:
    """The matrix χ(a − b), with χ the quadratic character of the field of odd order q = p or p²."""
    p = q if is_prime(q) else math.isqrt(q)
    if not (is_prime(p) and q in (p, p * p)):
        return None
    character = np.full(p, -1)
    character[np.arange(p) ** 2 % p] = 1
    character[0] = 0
    b, a = (part[:, None] - part for part in np.divmod(np.arange(q), p))
    if q == p:
        return character[a % p]
    # With r a non-square, a + b√r is a square exactly when its norm is a square modulo p.
    return character[(a**2 - np.argmin(character) * b**2) % p]


def _hadamard(n: int) -> Floats | None:
    """A Hadamard matrix by Paley's two constructions or Sylvester's doubling, if one applies."""
    pair = scipy.linalg.hadamard(2)
    if n % 4:
        return pair if n == 2 else None
    if (Q := _jacobsthal(n - 1)) is not None:
        edge = np.ones((n - 1, 1))
        return np.block([[edge, Q + np.eye(n - 1)], [np.ones((1, 1)), -edge.T]])
    if (half := _hadamard(n // 2)) is not None:
        return np.kron(pair, half)
    if n % 8 == 4 and (Q := _jacobsthal(n // 2 - 1)) is not None:
        conference = np.pad(Q, (1, 0), constant_values=1)
        conference[0, 0] = 0
        return np.kron(conference, pair) + np.kron(np.eye(n // 2), [[1, -1], [-1, -1]])
    return None


def plackett_burman(space: SpaceLike | int, *, foldover: bool = False) -> Floats:
    """A balanced, orthogonal two-level design whose size is the next multiple of 4 above k.

    Up to 112 runs, only 92 is out of reach of the constructions; the next size is used then.

    Args:
        space: A space, or the number of inputs for coded units.
        foldover: Add the mirror image, for resolution 4 in the fewest runs: about 2k.

    Example:
        >>> plackett_burman(11).shape
        (12, 11)
    """
    k, target = _inputs(space)
    # Mirrored, the constant column is balanced too, and can serve as an input.
    columns = k if foldover else k + 1
    _check_size(2 * columns, 2 * columns)
    sizes = itertools.count(-(-columns // 4) * 4, 4)
    H = next(H for n in sizes if (H := _hadamard(n)) is not None)
    H = H * H[:, :1]
    return _place(np.vstack([H, -H])[:, :k] if foldover else H[:, 1 : k + 1], target)


def rechtschaffner(space: SpaceLike | int) -> Floats:
    """A saturated two-level design for all main effects and two-factor interactions.

    Its 1 + k + k(k − 1)/2 runs have no input high, all but one high, or two high (one, if k = 3).
    It is orthogonal only for k = 1, 2 and 5.

    Example:
        >>> rechtschaffner(8).shape
        (37, 8)
    """
    k, target = _inputs(space)
    _check_size(k * k // 2, k)
    highs = {1: (0, 1), 2: (0, 1, 2), 3: (0, 2, 1)}.get(k, (0, k - 1, 2))
    rows = [chosen for count in highs for chosen in itertools.combinations(range(k), count)]
    coded = np.full((len(rows), k), -1.0)
    for row, chosen in zip(coded, rows, strict=True):
        row[list(chosen)] = 1
    return _place(coded, target)


def central_composite(
    space: SpaceLike | int,
    *,
    axial: str | float = "rotatable",
    centre: int = 1,
    cube: str = "fractional",
) -> Floats:
    """A design for a second-order polynomial: a resolution-V cube, 2k axial points, the centre.

    In a space, the design is shrunk until it fits inside the bounds.

    Args:
        space: A space, or the number of inputs for coded units.
        axial: The axial points' distance c, where the cube is at ±1 and has F runs: a number,
            "rotatable" (F^¼: the predictor's variance depends on distance alone), "spherical"
            (√k), "face" (1: three levels only) or "orthogonal" (uncorrelated quadratic effects).
        centre: How many times the centre appears.
        cube: "fractional", or "rechtschaffner" for the fewest runs, which is not rotatable.

    Example:
        >>> central_composite(2, centre=3).shape
        (11, 2)
    """
    k, target = _inputs(space)
    centre = checks.as_count(centre, "centre", 0)
    checks.check_choice(cube, ("fractional", "rechtschaffner"), "cube")
    corners = fractional_factorial(k, 5) if cube == "fractional" else rechtschaffner(k)
    F = len(corners)
    if isinstance(axial, str):
        rules = {
            "rotatable": F**0.25,
            "spherical": math.sqrt(k),
            "face": 1.0,
            "orthogonal": math.sqrt((math.sqrt(F * (F + 2 * k + centre)) - F) / 2),
        }
        checks.check_choice(axial, rules, "axial")
        axial = rules[axial]
    elif np.ndim(axial) or not checks.as_numbers(axial, "axial") > 0:
        raise ValueError(f"axial must be a positive number or the name of a rule, not {axial!r}.")
    if not centre and math.isclose(axial**2, k):
        raise ValueError(
            "All these points lie on one sphere, which aliases the quadratic effects with the "
            "intercept. Use centre=1 or more."
        )
    star = np.kron(np.eye(k), [[-axial], [axial]])
    return _place(np.vstack([corners, star, np.zeros((centre, k))]), target)


def box_behnken(space: SpaceLike | int, *, centre: int = 1) -> Floats:
    """A three-level design for a second-order polynomial, with no run at a corner.

    Each pair of inputs gets a two-level factorial while the rest stay at their centres. For 6 and
    7 inputs, triples that hold every pair take their place. Up to 7 inputs these are Box and
    Behnken's designs; for more, they list some that are smaller.

    Args:
        space: A space, or the number of inputs for coded units. It needs 3 or more.
        centre: How many times the centre appears. Without it the quadratic effects are aliased.

    Example:
        >>> box_behnken(3, centre=3).shape
        (15, 3)
    """
    k, target = _inputs(space)
    centre = checks.as_count(centre, "centre")
    if k < 3:
        raise ValueError(
            f"A Box-Behnken design needs 3 or more inputs, not {k}. Use central_composite."
        )
    _check_size(2 * k * k + centre, k)
    if k in (6, 7):
        groups = (np.arange(k)[:, None] + [0, 1, 3]) % k
    else:
        groups = np.array(list(itertools.combinations(range(k), 2)))
    corners = full_factorial(groups.shape[1])
    blocks = [corners @ np.eye(k)[group] for group in groups]
    return _place(np.vstack([*blocks, np.zeros((centre, k))]), target)


def resolution(X: Numbers) -> float:
    """The fewest columns of a two-level design whose product is not balanced.

    For a fractional factorial this is the length of the shortest word in its defining relation;
    for a full factorial it is infinite. Below 3 the design is not orthogonal, as Rechtschaffner's
    are not, although they estimate the same effects as resolution V.

    Example:
        >>> resolution(fractional_factorial(4, generators=["ABC"]))
        4
    """
    X = np.asarray(checks.as_design(X))
    for j, column in enumerate(X.T):
        if (levels := len(np.unique(column))) != 2:
            raise ValueError(
                f"Column {j} of X has {levels} levels, and resolution is defined for two. "
                "Remove any centre or axial points."
            )
    D = np.where(X.min(axis=0) < X, 1.0, -1.0)
    k = D.shape[1]
    if D.sum(axis=0).any():
        return 1
    for length in range(2, k + 1):
        # One matrix product sums all the words that begin with these columns.
        for first in itertools.combinations(range(k - 2), length - 2):
            rest = D[:, max(first, default=-1) + 1 :]
            if np.triu((rest.T * D[:, list(first)].prod(axis=1)) @ rest, 1).any():
                return length
    return math.inf
