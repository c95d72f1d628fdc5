"""Dependent inputs and heavy tails, for which the analyses do not hold."""

import numpy as np
import pytest
from scipy import stats

import jkrige as jk
from jkrige.sensitivity import risk
from jkrige.sensitivity.dependence import check_design
from jkrige.space import Normal

NORMALS = [Normal(0, 1)] * 3


def check(X):
    check_design(X, [f"x{j + 1}" for j in range(X.shape[1])])


@pytest.mark.parametrize("correlation", [0.9, -0.9])
@pytest.mark.parametrize("analysis", [jk.sobol, risk])
def test_correlated_inputs_are_named(analysis, correlation):
    X = np.random.default_rng(0).normal(size=(60, 3))
    X[:, 2] = correlation * X[:, 0] + (1 - correlation**2) ** 0.5 * X[:, 2]
    with pytest.warns(jk.JkrigeWarning, match="'x1', 'x3' move together"):
        analysis(jk.regression.fit(X, X.sum(1)), bootstrap=0)


def test_rounded_shares_among_other_inputs():
    rng = np.random.default_rng(0)
    shares = (100 * rng.dirichlet(np.ones(3), 12)).round()
    with pytest.warns(jk.JkrigeWarning, match=r"inputs 'x3', 'x4', 'x5' add up to (100|99\.)"):
        check(np.c_[1e6 * rng.random(12), np.ones(12), shares, 1e-6 * rng.random(12)])


def test_an_input_that_follows_several_others():
    X = np.random.default_rng(0).random((80, 6))
    X[:, 5] = X[:, :4].sum(1)
    with pytest.warns(jk.JkrigeWarning, match="'x4', 'x6' move together"):
        check(X)


@pytest.mark.parametrize(("n", "k"), [(3, 2), (5, 2), (8, 2), (6, 4), (10, 7), (12, 20), (40, 30)])
def test_small_latin_hypercubes_raise_no_alarm(n, k):
    for seed in range(50):
        X = stats.qmc.LatinHypercube(k, rng=seed).random(n)
        check(X)
        check(np.exp(10 * X))


def test_a_search_along_a_valley_raises_no_alarm():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        valley = rng.uniform(0.2, 0.8, (60, 1)) + rng.normal(0, 0.01, (60, 2))
        X = np.vstack([stats.qmc.LatinHypercube(2, rng=seed).random(12), valley])
        assert np.corrcoef(X.T)[0, 1] > 0.4
        check(X)
    with pytest.warns(jk.JkrigeWarning, match="move together"):
        check(valley)


@pytest.mark.parametrize("analysis", [jk.sobol, risk])
def test_a_function_whose_variance_rests_on_a_few_points(analysis):
    with pytest.warns(jk.JkrigeWarning, match="heavy tail: 8 of 16,384"):
        analysis(lambda X: np.exp(X @ [1.6, 1.0, 0.6]), NORMALS)
    analysis(lambda X: np.exp(X @ [0.4, 0.3, 0.2]), NORMALS)


def test_the_moments_of_a_skewed_function_are_covered():
    truth, hits = stats.lognorm(0.8), []
    for key in range(150):
        r = risk(lambda X: np.exp(X[:, 0]), [Normal(0, 0.8)], key=key, points=2**13)
        pairs = (r.mean(), truth.mean()), (r.std(), truth.std())
        hits.append([found.low <= value <= found.high for found, value in pairs])
    assert np.mean(hits, 0).min() > 0.9 - 2 * (0.9 * 0.1 / 150) ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize("analysis", [jk.sobol, risk])
def test_a_heavy_tail_beyond_the_runs(analysis):
    def analyse(X):
        model = jk.fit(X, X[:, 0] * X[:, 1] + X[:, 2] / 10)
        analysis(model, NORMALS, bootstrap=60, points=2**11)

    X = jk.designs.latin_hypercube(NORMALS, 30, key=0)
    with pytest.warns(jk.JkrigeWarning, match="more extreme than at any simulated point"):
        analyse(X)
    analyse(2.5 * X)
