import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jkrige as jk
from jkrige.regression import fit, log_log, ranked

rng = np.random.default_rng(0)
X = np.repeat(rng.uniform(1, 5, (12, 2)), 3, axis=0)
Y = X[:, 0] ** 2 / X[:, 1] * rng.lognormal(0, 0.1, 36)


def test_log_log_is_the_fit_to_the_logarithms_in_the_users_units():
    model, F = log_log(X, Y), np.c_[np.ones(36), np.log(X)]
    beta = np.linalg.lstsq(F, np.log(Y))[0]
    assert model.elasticities() == pytest.approx({"x1": beta[1], "x2": beta[2]})
    np.testing.assert_allclose(model.predict(X).mean, np.exp(F @ beta))
    expected = np.exp(fit(F[:, 1:], np.log(Y)).predict(F[:, 1:]).interval(0.8))
    np.testing.assert_allclose(model.predict(X).interval(0.8), expected)
    assert str(log_log(jk.Replications(X, Y))) == str(model)


def test_elasticities_of_a_curved_model_are_those_at_the_point():
    a, b = np.log(X.T)
    model = log_log(X, np.exp(a**2 - a * b), order=2)
    assert model.elasticities(np.exp([1, 3])) == pytest.approx({"x1": -1, "x2": -1})
    assert model.elasticities()["x2"] == pytest.approx(-a.mean())


def test_names_and_levels_are_kept(tmp_path):
    frame = pd.DataFrame({"load": X[:, 0], "rule": ["fifo", "spt"] * 18})
    wait = pd.Series(X[:, 0] ** 3 * np.tile([1, 2], 18), name="wait")
    model = log_log(frame, wait)
    assert list(model.to_frame().index) == ["intercept", "log(load)", "rule[spt]"]
    assert "log(wait)" in str(model)
    assert model.elasticities() == pytest.approx({"load": 3})
    assert model.predict({"rule": "spt", "load": 2}).mean == pytest.approx(16)
    assert ranked(frame, wait).typical(frame[["rule", "load"]]).shape == (36,)
    jk.save(model.regression, tmp_path / "model.jkr")
    assert str(jk.load(tmp_path / "model.jkr")) == str(model)


def test_rank_regression_in_one_input_is_spearmans_test():
    y = np.round(Y)  # With ties.
    model, expected = ranked(X[:, 0], y).regression, stats.spearmanr(X[:, 0], y)
    assert model.r_squared_of_runs == pytest.approx(expected.statistic**2)
    np.testing.assert_allclose(model.p_values[1], expected.pvalue)


def test_ranks_ignore_monotonic_changes_and_give_back_the_outputs():
    np.testing.assert_allclose(
        ranked(np.exp(X), Y**3).regression.coefficients, ranked(X, Y).regression.coefficients
    )
    x = X[::3, 0]
    np.testing.assert_allclose(ranked(x, np.exp(-5 * x)).typical(x), np.exp(-5 * x))


def test_common_random_numbers_stay_paired():
    data = jk.Replications(X[::3], X[::3, :1] ** 2 * [1.0, 1.3, 0.8], crn=True)
    errors = log_log(data, noise="crn").regression.standard_errors
    assert errors[0] > 0.1
    assert errors[1:].max() < 1e-12


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: log_log(X, Y * (Y > 1)), "'y' has 0.*fit the averages"),
        (lambda: log_log(X, Y).predict([1, -2]), "'x2' has -2"),
        (lambda: log_log(X), "Pass X and y"),
        (lambda: log_log(X, Y, noise=0.1), "Known variances"),
        (lambda: ranked(X, X), "one output"),
        (lambda: ranked(jk.Replications(X, Y, quantile=0.5)), "single runs"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
