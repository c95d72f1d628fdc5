import itertools
import math

import numpy as np
import pytest

from jkrige.designs import classic
from jkrige.space import Integer, Space, Uniform


def effects(D, squares=False):
    pairs = itertools.combinations_with_replacement if squares else itertools.combinations
    products = [D[:, i] * D[:, j] for i, j in pairs(range(D.shape[1]), 2)]
    return np.column_stack([np.ones(len(D)), D, *products])


def assert_orthogonal(F):
    np.testing.assert_array_equal(F.T @ F, len(F) * np.eye(F.shape[1]))


def assert_balanced_and_orthogonal(D):
    assert set(np.unique(D)) == {-1, 1}
    assert_orthogonal(np.column_stack([np.ones(len(D)), D]))


def shortest_word(D):
    for length in range(1, D.shape[1] + 1):
        if any(np.prod(word, axis=0).sum() for word in itertools.combinations(D.T, length)):
            return length
    return math.inf


def test_full_factorial_lists_every_combination_once():
    X = classic.full_factorial([(0, 1), (10, 30), (-1, 1)], levels=[2, 3, 2])
    assert sorted(map(tuple, X)) == list(itertools.product([0, 1], [10, 20, 30], [-1, 1]))
    assert classic.resolution(classic.full_factorial(5)) == math.inf


@pytest.mark.parametrize("k", [*range(1, 18), 31, 32, 100])
def test_resolutions_3_and_4_take_the_fewest_runs(k):
    third, fourth = classic.fractional_factorial(k), classic.fractional_factorial(k, 4)
    assert len(third) == 2 ** math.ceil(math.log2(k + 1))
    assert len(fourth) == 2 ** math.ceil(math.log2(2 * k))
    assert_balanced_and_orthogonal(third)
    assert_balanced_and_orthogonal(fourth)
    assert not (fourth.T @ effects(fourth)[:, k + 1 :]).any()


@pytest.mark.parametrize(
    ("k", "n"), [(2, 4), (4, 16), (5, 16), (6, 32), (7, 64), (8, 64), (11, 128), (17, 256)]
)
def test_resolution_5_makes_interactions_orthogonal(k, n):
    D = classic.fractional_factorial(k, 5)
    assert D.shape == (n, k)
    assert_orthogonal(effects(D))


@pytest.mark.parametrize(
    ("k", "asked", "got"), [(3, 3, 3), (4, 3, 4), (7, 3, 3), (5, 4, 5), (6, 5, 6), (7, 5, 7)]
)
def test_the_resolution_is_the_highest_that_the_runs_allow(k, asked, got):
    D = classic.fractional_factorial(k, asked)
    assert classic.resolution(D) == shortest_word(D) == got


def test_resolution_agrees_with_brute_force_on_random_fractions():
    rng = np.random.default_rng(0)
    words = ["".join(w) for r in (2, 3, 4, 5) for w in itertools.combinations("ABCDE", r)]
    for p in rng.integers(1, 4, 30):
        D = classic.fractional_factorial(5 + p, generators=rng.choice(words, p, replace=False))
        assert classic.resolution(3 + D[:, rng.permutation(5 + p)]) == shortest_word(D)
    assert classic.resolution(classic.rechtschaffner(4)) < 3


def test_generators_multiply_base_columns():
    A, B, C, D, E = classic.fractional_factorial(5, generators="AB -ac").T
    np.testing.assert_array_equal([D, E], [A * B, -A * C])


@pytest.mark.parametrize("n", range(4, 116, 4))
def test_plackett_burman_is_saturated_balanced_and_orthogonal(n):
    D = classic.plackett_burman(n - 1)
    assert D.shape == (96 if n == 92 else n, n - 1)
    assert_balanced_and_orthogonal(D)


def test_the_12_run_design_is_plackett_and_burmans_cycle():
    D = classic.plackett_burman(11)
    np.testing.assert_array_equal(D[:11, 0], [1, 1, -1, 1, 1, 1, -1, -1, -1, 1, -1])
    assert classic.resolution(D) == 3
    assert classic.plackett_burman(8).shape == (12, 8)


def test_a_foldover_has_resolution_4():
    D = classic.plackett_burman(12, foldover=True)
    assert D.shape == (24, 12)
    assert shortest_word(D) == 4


@pytest.mark.parametrize("k", range(1, 13))
def test_rechtschaffner_is_saturated_and_estimates_interactions(k):
    F = effects(classic.rechtschaffner(k))
    assert F.shape[0] == F.shape[1] == np.linalg.matrix_rank(F)
    assert np.array_equal(F.T @ F, len(F) * np.eye(len(F))) == (k in (1, 2, 5))


@pytest.mark.parametrize("cube", ["fractional", "rechtschaffner"])
@pytest.mark.parametrize("axial", ["rotatable", "spherical", "face", "orthogonal", 0.5])
def test_central_composite_estimates_a_second_order_polynomial(axial, cube):
    for k in range(1, 8):
        F = effects(classic.central_composite(k, axial=axial, cube=cube), squares=True)
        assert np.linalg.matrix_rank(F) == F.shape[1]


@pytest.mark.parametrize("k", [2, 3, 6])
def test_the_axial_rules_have_their_properties(k):
    F = effects(classic.central_composite(k), squares=True)
    directions = np.random.default_rng(k).normal(size=(20, k))
    f = effects(directions / np.linalg.norm(directions, axis=1)[:, None], squares=True)
    variance = np.sum(f * np.linalg.solve(F.T @ F, f.T).T, axis=1)
    np.testing.assert_allclose(variance, variance[0])
    squares = classic.central_composite(k, axial="orthogonal", centre=3) ** 2
    np.testing.assert_allclose(np.corrcoef(squares.T), np.eye(k), atol=1e-12)


def test_central_composite_is_the_published_chemical_design(reference):
    table = reference("chemreact.csv")
    published = sorted(zip(table["x1"], table["x2"], strict=True))
    assert sorted(map(tuple, classic.central_composite(2, centre=6).round(3))) == published


def test_designs_reach_the_bounds_and_keep_log_scales_and_integers():
    space = Space(a=(2, 4), b=Uniform(1, 100, log=True), c=Integer(0, 10))
    X = classic.central_composite(space)
    np.testing.assert_array_equal([X.min(axis=0), X.max(axis=0)], space.bounds.T)
    np.testing.assert_allclose(X[-1], [3, 10, 5])
    assert not np.any(X[:, 2] % 1)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: classic.full_factorial(0), ValueError, "at least 1"),
        (lambda: classic.full_factorial(60), MemoryError, "GB"),
        (lambda: classic.full_factorial(3, [2, 2]), ValueError, "one for each input"),
        (lambda: classic.full_factorial([(1, 0)]), ValueError, "low must be less"),
        (lambda: classic.full_factorial([range(3)], 5), ValueError, "3 values, too few for 5"),
        (lambda: classic.fractional_factorial(4, 2), ValueError, "at least 3"),
        (lambda: classic.fractional_factorial(4, "IV"), TypeError, "whole number"),
        (lambda: classic.fractional_factorial(4, 4, generators=["ABC"]), ValueError, "not both"),
        (lambda: classic.fractional_factorial(4, generators=["AD"]), ValueError, "A, B, C"),
        (lambda: classic.fractional_factorial(4, generators=["-B"]), ValueError, "input 2"),
        (lambda: classic.central_composite(2, centre=0), ValueError, "one sphere"),
        (lambda: classic.central_composite(2, axial="round"), ValueError, "rotatable"),
        (lambda: classic.central_composite(2, axial=-1), ValueError, "positive"),
        (lambda: classic.central_composite([(0, 1), range(2)]), ValueError, "'x2' has too few"),
        (lambda: classic.resolution(classic.central_composite(2)), ValueError, "5 levels"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize(("k", "runs"), [(3, 12), (4, 24), (5, 40), (6, 48), (7, 56), (8, 112)])
def test_box_behnken_lies_on_a_sphere_and_estimates_a_second_order_polynomial(k, runs):
    D = classic.box_behnken(k, centre=2)
    assert D.shape == (runs + 2, k) and not D[runs:].any()
    assert set(D.ravel()) == {-1, 0, 1}
    assert set((D[:runs] ** 2).sum(axis=1)) == {3 if k in (6, 7) else 2}
    F = effects(D, squares=True)
    assert np.linalg.matrix_rank(F) == F.shape[1]
    # Those for 4 and 7 inputs are known to be rotatable.
    moments = (D**2).T @ D**2
    assert (moments == moments[0, 1] * (1 + 2 * np.eye(k))).all() == (k in (4, 7))


def test_box_behnken_in_a_space():
    space = Space(a=(0, 4), b=Uniform(1, 100, log=True), c=Integer(1, 5))
    levels = np.transpose([np.unique(x) for x in classic.box_behnken(space).T])
    np.testing.assert_allclose(levels, [[0, 1, 1], [2, 10, 3], [4, 100, 5]])
    with pytest.raises(ValueError, match="3 or more inputs"):
        classic.box_behnken(2)
    with pytest.raises(ValueError, match="centre must be at least 1"):
        classic.box_behnken(3, centre=0)
