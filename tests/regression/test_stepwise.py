import numpy as np
import pytest

from jkrige.regression import fit, stepwise


def test_it_finds_the_terms_among_more_candidates_than_runs():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (30, 7))
    y = 2 * X[:, 0] + 3 * X[:, 1] * X[:, 2] + 2 * X[:, 3] ** 2 + rng.normal(0, 0.1, 30)
    model = stepwise(X, y)
    assert model.terms == ("intercept", "x1", "x2", "x3", "x4", "x2*x3", "x4^2")
    np.testing.assert_allclose(model.coefficients, fit(X, y, terms=model.terms).coefficients)
    assert stepwise(X * 1e3 + 50, y).terms == model.terms


def test_it_seldom_adds_a_useless_term():
    rng, count = np.random.default_rng(0), 100
    X = rng.uniform(-1, 1, (20, 2))
    found = [stepwise(X, 3 * X[:, 0] + rng.normal(size=20), alpha=0.2).terms for _ in range(count)]
    assert all("x1" in terms for terms in found)
    wrong = np.mean([len(terms) > 2 for terms in found])
    assert wrong == pytest.approx(0.2, abs=3 * np.sqrt(0.16 / count))


@pytest.mark.parametrize("noise", ["constant", "sandwich", 0.01])
def test_dummies_enter_together_and_blocks_stay(noise):
    rng, blocks = np.random.default_rng(0), np.arange(36) // 18
    runs = {"load": rng.random(36), "rule": ["a", "b", "c"] * 12}
    y = np.tile([0, 0, 1], 12) + blocks + rng.normal(0, 0.1, 36)
    terms = stepwise(runs, y, noise=noise, blocks=blocks).terms
    assert terms == ("intercept", "rule[b]", "rule[c]", "block 1")


def test_aliased_terms_are_passed_over_and_several_outputs_refused():
    X = np.tile([[0, 0], [0, 1], [1, 0], [1, 1]], (3, 1))
    y = X[:, 0] + np.random.default_rng(0).normal(0, 0.1, 12)
    assert stepwise(X, y).terms == ("intercept", "x1")
    with pytest.raises(ValueError, match="one at a time"):
        stepwise(X, np.c_[y, y])
