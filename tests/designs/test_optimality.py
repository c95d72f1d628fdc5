import itertools

import numpy as np
import pytest

import jkrige as jk
from jkrige.designs import optimal
from jkrige.space import Categorical, Integer, Normal, Uniform

SQUARE = [(-1, 1), (-1, 1)]


def quadratic(X):
    a, b = X.T
    return np.column_stack([a**0, a, b, a * b, a**2, b**2])


def gaussian(A, B, lengthscale):
    return np.exp(-0.5 * (((A[:, None] - B) / lengthscale) ** 2).sum(-1))


def criteria(X, nodes, lengthscale, noise=0.0):
    """Those of ordinary Kriging, from the textbook's formulas. Lower is better."""
    inverse = np.linalg.inv(gaussian(X, X, lengthscale) + noise * np.eye(len(X)))
    r = gaussian(nodes, X, lengthscale)
    mse = 1 - np.sum(r @ inverse * r, 1) + (1 - r @ inverse.sum(1)) ** 2 / inverse.sum()
    return {"imse": mse.mean(), "g": mse.max(), "d": np.linalg.det(inverse) / inverse.sum()}


@pytest.mark.parametrize(
    ("criterion", "counts"), [("d", [4, 4, 4]), ("g", [4, 4, 4]), ("imse", [3, 6, 3])]
)
def test_a_parabola_gets_its_known_optimal_designs(criterion, counts):
    X = optimal([(10, 30)], 12, criterion, order=2, key=0)
    np.testing.assert_allclose(X[:, 0], np.repeat([10, 20, 30], counts), atol=0.2)


def test_d_optimal_designs_for_a_plane_and_a_quadratic_are_the_factorials():
    F = np.column_stack([np.ones(8), optimal([(-1, 1)] * 4, 8, "d", order=1, key=0)])
    np.testing.assert_array_equal(F.T @ F, 8 * np.eye(5))
    X = optimal(SQUARE, 9, "d", order=2, key=0)
    best = quadratic(jk.designs.full_factorial(2, 3))
    assert abs(np.linalg.det(quadratic(X).T @ quadratic(X)) / np.linalg.det(best.T @ best)) > 0.99


def test_a_mixture_gets_scheffes_lattice():
    X = optimal(jk.space.mixture(["a", "b", "c"]), 6, "d", order=2, key=0)
    expected = [[0, 0, 1]] * 3 + [[0, 0.5, 0.5]] * 3
    np.testing.assert_allclose(sorted(np.sort(X).round(2).tolist()), expected, atol=0.02)


@pytest.mark.parametrize("criterion", ["imse", "g", "d"])
def test_a_kriging_design_is_the_best_that_enumeration_finds(criterion):
    space, lengthscale = jk.Space([Integer(0, 3), Integer(0, 3)]), np.array([1.0, 2.5])
    nodes = space.lattice()
    designs = map(np.array, itertools.combinations(nodes, 4))
    best = min(criteria(X, nodes, lengthscale, 0.05)[criterion] for X in designs)
    model = {"kernel": "gaussian", "lengthscale": lengthscale, "noise": 0.05}
    X = optimal(space, 4, criterion, key=0, **model)
    assert criteria(X, nodes, lengthscale, 0.05)[criterion] == pytest.approx(best, rel=1e-6)


@pytest.mark.slow
def test_each_kriging_design_wins_by_its_own_criterion():
    nodes, lengthscale = jk.designs.full_factorial(SQUARE, 61), np.array([0.6, 1.2])
    model = {"kernel": "gaussian", "lengthscale": lengthscale}
    designs = {name: optimal(SQUARE, 12, name, key=1, **model) for name in ("imse", "g", "d")}
    designs["maximin"] = jk.designs.maximin(SQUARE, 12, key=1)
    values = {name: criteria(X, nodes, lengthscale) for name, X in designs.items()}
    for name in ("imse", "g", "d"):
        assert min(values, key=lambda design: values[design][name]) == name


@pytest.mark.slow
def test_units_log_scales_and_distributions():
    unit = optimal([(0, 1)], 5, lengthscale=0.3, key=0)
    np.testing.assert_allclose(optimal([(5, 25)], 5, lengthscale=6, key=0), 5 + 20 * unit)
    logged = optimal([Uniform(1, np.e**2, log=True)], 5, lengthscale=0.6, key=0)
    np.testing.assert_allclose(np.log(logged), 2 * unit)
    normal = jk.Space([Normal(0, 1)])
    assert optimal(normal, 5, key=0).std() < 0.9 * optimal(normal.bounds, 5, key=0).std()


def test_only_noise_is_a_reason_to_repeat_a_run():
    smooth = {"kernel": "gaussian", "lengthscale": 3, "key": 0, "best_of": 1}
    assert len(np.unique(optimal([(0, 1)], 12, "d", **smooth))) == 12
    assert len(np.unique(optimal([(0, 1)], 12, "d", noise=0.1, **smooth))) < 12


@pytest.mark.parametrize("order", [1, pytest.param(None, marks=pytest.mark.slow)])
@pytest.mark.parametrize("criterion", ["imse", "g", "d"])
def test_levels_and_constraints(criterion, order):
    space = jk.Space(rule=Categorical(["a", "b", "c"]), x=(0, 1), m=Integer(0, 4))
    space = space.where(lambda x: x[1] + x[2] / 4 - 1.2)
    X = optimal(space, 9, criterion, order=order, key=0, best_of=1)
    assert space.contains(X).all()
    assert np.linalg.matrix_rank(np.column_stack([X[:, :1] == np.arange(3), X[:, 1:]])) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"criterion": "a"}, "criterion must be one of"),
        ({"order": 2}, "6 coefficients"),
        ({"order": 3}, "order must be 1 or 2"),
        ({"order": 1, "noise": 0.1}, "order for a polynomial, or"),
        ({"kernel": "auto"}, "kernel must be one of"),
        ({"lengthscale": [1, 2, 3]}, "one positive number or 2"),
        ({"lengthscale": 0}, "one positive number or 2"),
        ({"noise": -1}, "0 or more"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        optimal(SQUARE, 5, key=0, **arguments)
