import numpy as np
import pytest
from scipy import stats

import jkrige as jk
from jkrige.regression import bootstrap_fit, equal_variances, fit, normality

GRID = jk.designs.full_factorial([(0, 1)] * 2, 3)
STD = 1 + 4 * GRID[:, :1]


def data(runs, **options):
    return jk.Replications(GRID, runs, **options)


def rate(test, draw, count):
    rng = np.random.default_rng(0)
    return np.mean([test(data(draw(rng))).p_value < 0.05 for _ in range(count)])


def test_normality_is_shapiros_test_at_one_point_and_of_residuals():
    y = np.random.default_rng(0).gamma(3, size=30)
    found = normality(jk.Replications(np.zeros(30), 1e9 + y))
    np.testing.assert_allclose([found.statistic, found.p_value], stats.shapiro(y), rtol=1e-4)
    F = np.c_[np.ones(30), np.arange(30)]
    H = F @ np.linalg.pinv(F)
    expected = stats.shapiro((y - H @ y) / np.sqrt(1 - np.diag(H)))
    assert normality(fit(F[:, 1], y)).p_value == pytest.approx(expected.pvalue)


def test_each_test_has_its_size_under_the_other_fault_and_power_against_its_own():
    limit = 0.05 + 2 * np.sqrt(0.05 * 0.95 / 200)
    assert rate(normality, lambda rng: STD * rng.normal(size=(9, 4)), 200) < limit
    assert rate(equal_variances, lambda rng: rng.exponential(size=(9, 4)), 200) < limit
    assert rate(normality, lambda rng: rng.exponential(size=(9, 10)), 20) > 0.8
    assert rate(equal_variances, lambda rng: STD * rng.normal(size=(9, 12)), 20) > 0.8


def test_equal_variances_nears_scipys_levene_test_in_large_samples():
    runs = STD**0.1 * np.random.default_rng(0).normal(size=(9, 2000))
    expected = stats.levene(*runs).statistic
    assert equal_variances(data(runs)).statistic == pytest.approx(expected, rel=0.005)


def test_runs_that_agree_or_take_two_values_give_no_nan():
    assert equal_variances(data(np.ones((9, 4)))).p_value == 1
    assert equal_variances(data(np.tile([0, 1], (9, 2)))).p_value == 1
    assert equal_variances(data(STD * np.tile([0, 1], (9, 2)))).p_value == 0
    assert normality(data(np.eye(9, 3))).samples == 3
    assert normality(data(np.eye(9, 3))).p_value < 0.01


def test_the_summary_doubts_constant_noise_only_with_cause():
    runs = np.random.default_rng(0).normal(size=(9, 20))
    assert "use noise=" not in str(fit(data(runs)))
    assert 'use noise="sandwich"' in str(fit(data(STD * runs)))
    assert 'use noise="crn"' in str(fit(data(runs, crn=True)))


def test_the_bootstrap_of_a_fit_starts_from_its_r_squared_and_press():
    runs = GRID[:, :1] + np.random.default_rng(0).normal(0, 0.2, (9, 6))
    model = fit(data(runs))
    result = bootstrap_fit(model, key=0, size=50)
    press = np.sqrt(np.mean((model.leave_one_out().mean - model.data.y) ** 2))
    observed = [each.observed for each in result]
    np.testing.assert_allclose(observed, [model.r_squared, model.adjusted_r_squared, press])
    assert result.press.samples.shape == (50,)
    assert "PRESS" in str(result)


def test_with_known_variances_the_bootstrap_of_r_squared_is_the_chi_squared_test():
    model = fit(GRID, GRID[:, 0] + np.random.default_rng(1).normal(0, 0.13, 9), noise=0.01)
    found, expected = bootstrap_fit(model, key=0, size=4000), model.lack_of_fit().p_value
    assert 0.05 < expected < 0.95
    assert found.r_squared.p_value == pytest.approx(expected, abs=3 * np.sqrt(0.25 / 4000))


@pytest.mark.parametrize("noise", ["constant", "sandwich", "averages", "weighted", "crn"])
def test_the_bootstrap_of_a_fit_tells_a_plane_from_a_curve(noise):
    sets = 5 + 2 * GRID[:, :1] ** 2 + np.random.default_rng(0).normal(0, 0.2, (5, 9, 8))

    def p_values(order):
        results = (bootstrap_fit(fit(data(runs), order=order, noise=noise), key=0) for runs in sets)
        return np.median([[each.p_value for each in result] for result in results], axis=0)

    assert p_values(1).max() < 0.05 < p_values(2).min()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: normality(data(np.eye(9, 2))), "3 replications that differ"),
        (lambda: normality(fit(GRID, np.eye(9, 2))), r"model\[i\]"),
        (lambda: normality([1, 2, 3]), "a model or a jk.Replications"),
        (lambda: equal_variances(jk.Replications.from_summary([0, 1], [1, 2], 1, 5)), "summaries"),
        (lambda: bootstrap_fit(fit(GRID, np.arange(9) ** 2), key=0), "no point has any"),
        (lambda: bootstrap_fit(fit([0, 0, 1, 1], [1, 2, 3, 5]), key=0), "exactly"),
    ],
)
def test_what_cannot_be_tested_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
