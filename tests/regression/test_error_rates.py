"""Tests and intervals keep their levels with few replications, and the fit warns where not."""

import contextlib

import numpy as np
import pytest
from scipy import stats

import jkrige as jk
from jkrige.regression import fit

GRID = jk.designs.full_factorial([(0, 1)] * 2, 3)
STD = 1 + 2 * GRID[:, :1]
COUNT = 300


def at_most(rate, limit, count=COUNT):
    return rate <= limit + 2 * np.sqrt(limit * (1 - limit) / count)


@pytest.mark.parametrize("m", [2, 3, 5])
@pytest.mark.parametrize("noise", ["sandwich", "weighted"])
def test_tests_keep_their_size_with_few_replications(noise, m):
    X = np.repeat(GRID, m, axis=0)
    Y = np.repeat(STD, m, axis=0) * np.random.default_rng(m).normal(size=(len(X), COUNT))
    chancy = noise == "weighted" and m < 4
    with pytest.warns(jk.JkrigeWarning, match="chance") if chancy else contextlib.nullcontext():
        models = fit(X, Y, order=2, noise=noise)
    for p in models.test().p_value, models.lack_of_fit().p_value, models.p_values:
        assert at_most(np.mean(p < 0.05), 0.05)


@pytest.mark.parametrize("noise", ["sandwich", "weighted"])
def test_they_still_find_an_effect(noise):
    X = np.repeat(GRID, 4, axis=0)
    Y = 5 * X[:, 1:] + np.repeat(STD, 4, axis=0) * np.random.default_rng(0).normal(size=(36, 40))
    models = fit(X, Y, order=2, noise=noise)
    assert np.mean(models.test().p_value < 0.05) > 0.7
    np.testing.assert_allclose(models[0].test("x1^2").p_value, models[0].p_values[4])


def test_with_few_replications_the_test_is_brown_and_forsythes_with_boxs_degrees_of_freedom():
    rng = np.random.default_rng(0)
    groups = [std * rng.normal(size=m) for std, m in ((1, 3), (2, 4), (3, 2), (1, 5))]
    expected = pytest.importorskip("statsmodels.stats.oneway").anova_oneway(groups, use_var="bf")
    levels = fit(jk.Replications({"rule": list("abcd")}, groups), noise="sandwich")
    level = fit(jk.Replications(range(4), groups), order=0, noise="sandwich")
    for test in levels.test("rule"), level.lack_of_fit():
        np.testing.assert_allclose(test, [expected.statistic, *expected.df, expected.pvalue])


def test_least_squares_on_the_averages_is_the_surveys():
    rng, counts = np.random.default_rng(0), np.arange(9) % 4 + 5
    data = jk.Replications(GRID, [rng.normal(size=m) for m in counts])
    model, A = fit(data, noise="averages"), np.linalg.pinv(np.c_[np.ones(9), GRID])
    np.testing.assert_allclose(model.coefficients, A @ data.y)
    np.testing.assert_allclose(model.coefficient_covariance, A * data.variance / counts @ A.T)
    assert model.r_squared == pytest.approx(np.corrcoef(model.mean(GRID), data.y)[0, 1] ** 2)


def test_averages_suit_replications_that_a_pilot_chose():
    rng, count, slopes, rejected = np.random.default_rng(0), 200, [], []
    for _ in range(count):
        runs = 8 ** GRID[:, :1] * rng.normal(size=(9, 2000))
        pilot = runs[:, :5].var(axis=1, ddof=1)
        ratios = np.rint(pilot / pilot.min()).astype(int)
        data = jk.Replications(GRID, [row[: 5 * r] for row, r in zip(runs, ratios, strict=True)])
        models = fit(data, noise="averages"), fit(data, noise="sandwich")
        slopes.append([model.coefficients[2] for model in models])
        rejected.append([models[0].test().p_value < 0.05, models[0].lack_of_fit().p_value < 0.05])
    averages, by_counts = np.var(slopes, axis=0)
    assert averages < by_counts
    assert at_most(np.mean(rejected), 0.05, count)


def test_an_averages_fit_is_saved_and_resampled(tmp_path):
    rng = np.random.default_rng(0)
    model = fit(jk.Replications(GRID, [rng.normal(size=m) for m in range(4, 13)]), noise="averages")
    jk.save(model, tmp_path / "model.jkr")
    assert str(jk.load(tmp_path / "model.jkr")) == str(model)
    result = jk.bootstrap(model, GRID, key=0, size=4000)
    np.testing.assert_allclose(result.std, model.predict(GRID).std, rtol=4 / np.sqrt(8000))


def test_bootstrap_intervals_allow_for_few_seeds():
    model = fit(jk.Replications(GRID, np.random.default_rng(0).normal(size=(9, 4))), noise="crn")
    low, high = jk.bootstrap(model, GRID, key=0, size=4000).interval(0.9)
    # The normal quantile would be 30% less.
    np.testing.assert_allclose(
        (high - low) / 2 / model.predict(GRID).std, stats.t.ppf(0.95, 3), 0.1
    )


def test_both_kinds_of_r_squared_are_printed_by_name():
    X = np.repeat(GRID, np.arange(2, 11), axis=0)
    y = X[:, 0] + np.random.default_rng(0).normal(size=len(X))
    model = fit(X, y)
    usual = np.corrcoef(model.mean(X), y)[0, 1] ** 2
    assert model.r_squared_of_runs == pytest.approx(usual)
    assert f"R² of the 9 averages {model.r_squared:.4f}" in str(model)
    assert f"R² of all 54 runs {usual:.4f}" in str(model)
    assert "averages" not in str(fit(GRID, y[:9]))


@pytest.mark.parametrize(
    ("noise", "m", "shift", "zeros", "message"),
    [
        ("weighted", 2, 0, 0, "bias the fit"),
        ("weighted", 20, -5, 0, "bias the fit"),
        ("crn", 8, 0, 0, "only 8 seeds"),
        ("sandwich", 10, 0, 0.8, "few large runs"),
    ],
)
def test_skewed_runs_get_a_warning_where_they_spoil_the_levels(noise, m, shift, zeros, message):
    rng = np.random.default_rng(0)
    runs = shift + rng.exponential(size=(9, m)) * (rng.random((9, m)) >= zeros)
    with pytest.warns(jk.JkrigeWarning, match=message):
        fit(jk.Replications(GRID, runs), noise=noise)
