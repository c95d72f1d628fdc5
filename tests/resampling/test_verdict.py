"""The verdict of a validation keeps its error rates, and says why it is what it is."""

import numpy as np
import pytest
from scipy import stats

import jkrige as jk
from jkrige.metamodel.held_out import HeldOut, NullErrors, Reference
from jkrige.problems import branin, piston
from jkrige.resampling import critical, validate

X = jk.designs.latin_hypercube([(0, 1)] * 4, 20, key=0)
LINE = np.linspace(0, 1, 12)


def words(v):
    return " ".join(str(v).split())


def draws(points, count, seed):
    s = 5**0.5 * abs(points[:, None] - points) / 0.9
    root = np.linalg.cholesky(((1 + s + s**2 / 3) * np.exp(-s)).prod(-1))
    return np.random.default_rng(seed).standard_normal((count, len(points))) @ root.T


def within_chance(rejected, alpha):
    return abs(np.mean(rejected) - alpha) < 3 * (alpha * (1 - alpha) / len(rejected)) ** 0.5


def test_a_true_model_is_rejected_as_often_as_alpha_says():
    results = [
        jk.cross_validate(jk.fit(X, y, kernel="matern52"), alpha=0.2, bootstrap=24, key=i)
        for i, y in enumerate(draws(X, 60, 1))
    ]
    assert within_chance([v.rejected for v in results], 0.2)
    # Student's quantile, which takes the length scales for known, is what fails.
    largest = [abs(v.refitted.standardized_errors).max() for v in results]
    assert np.mean(largest > stats.t.isf(0.2 / 40, 18)) > 0.4


def test_so_it_is_on_a_test_set():
    new = np.random.default_rng(0).random((16, 4))
    rejected = [
        validate(jk.fit(X, y[:20], kernel="matern52"), new, y[20:], alpha=0.2, key=i).rejected
        for i, y in enumerate(draws(np.vstack([X, new]), 60, 2))
    ]
    # The larger of two bootstraps' limits counts, so the rate may be lower.
    assert 0 < np.mean(rejected) < 0.2 + 2 * (0.2 * 0.8 / 60) ** 0.5


def test_the_critical_value_is_the_replicates_order_statistic():
    ones, errors = np.ones(5), np.random.default_rng(0).standard_t(3, (99, 5))
    held_out = HeldOut(ones, ones, ones, 0 * ones, 0 * ones, Reference.student(np.inf * ones))
    null = NullErrors(errors, np.tile(np.arange(5), (99, 1)), 5)
    scaled, reach = critical.bootstrapped(held_out, [null], 0.05)
    np.testing.assert_allclose(critical.bonferroni(scaled, 0.05), np.sort(abs(errors).max(1))[94])
    assert np.mean(abs(errors) <= reach) == pytest.approx(0.9, abs=0.005)


def test_the_verdict_rests_on_refits_and_the_arrays_stay_the_shortcut_s():
    model = jk.fit(X, draws(X, 1, 3)[0], kernel="matern52")
    default, refitted = jk.cross_validate(model), jk.cross_validate(model, refit=True)
    provisional = jk.cross_validate(model, bootstrap=0)
    np.testing.assert_array_equal(default.mean, provisional.mean)
    np.testing.assert_array_equal(default.refitted.mean, refitted.mean)
    np.testing.assert_array_equal(default.critical_values, refitted.critical_values)
    assert default.verdict == refitted.verdict
    assert f"R² {refitted.r_squared:.5g}" in str(default)
    assert ("provisional" in default.verdict, "provisional" in provisional.verdict) == (False, True)


def test_a_saved_verdict_is_the_same(tmp_path):
    Y = draws(X, 2, 4).T
    v = jk.cross_validate(jk.fit(X, Y, kernel="matern52"), bounds=(0, None))
    jk.save(v, tmp_path / "verdict")
    assert str(jk.load(tmp_path / "verdict")) == str(v)
    assert not v.possible.all()


@pytest.mark.slow
def test_models_of_few_points_in_many_inputs_are_not_called_adequate():
    flattered = []
    for seed in range(100, 110):
        U = jk.designs.latin_hypercube([(0, 1)] * 10, 20, key=seed)
        v = jk.cross_validate(jk.fit(U, np.sin(5 * U).sum(1) + U[:, 0] * U[:, 1]))
        flattered.append(v.r_squared > 0.7)
        assert not v.adequate
    assert np.mean(flattered) > 0.5


@pytest.mark.slow
def test_good_models_of_the_piston_are_usually_adequate():
    designs = [jk.designs.latin_hypercube(piston.space, 70, key=key) for key in range(100, 108)]
    assert sum(jk.cross_validate(jk.fit(U, piston(U))).adequate for U in designs) >= 6


@pytest.mark.slow
def test_honest_is_said_of_the_bootstrap_s_intervals_and_not_of_the_plug_in_ones():
    new, seen = jk.Space(branin.space).sample(100, key=0), 0
    for key in range(8):
        U = jk.designs.latin_hypercube(branin.space, 30, key=key)
        v = jk.cross_validate(model := jk.fit(U, branin(U)))
        low, high = jk.bootstrap(model, new, key=0, size=200).interval(0.9)
        if (
            v.refitted.coverage() < 0.7
            and np.mean((low < branin(new)) & (branin(new) < high)) > 0.9
        ):
            seen += v.honest
    assert seen >= 2


def test_a_test_point_whose_runs_all_agree_is_not_taken_for_free_of_noise():
    rng = np.random.default_rng(0)
    old, new = (3 + LINE[:, None]) * rng.binomial(1, 0.25, (2, 12, 10))
    new[5] = 0
    with pytest.warns(jk.JkrigeWarning, match="A few large runs"):
        model = jk.regression.fit(jk.Replications(LINE, old), noise="sandwich")
    assert not validate(model, jk.Replications(LINE, new)).outliers[5]


def test_few_points_cannot_show_that_a_fair_fit_is_accurate():
    def line(n):
        x = np.linspace(0, 1, n)
        return jk.cross_validate(jk.regression.fit(x, 9 + x + 0.12 * (-1) ** np.arange(n)))

    few, many = line(10), line(200)
    assert 0.7 < few.r_squared < many.r_squared < 0.9
    assert (few.accurate, many.accurate) == (False, True)
    assert "too few to be sure" in words(few)


@pytest.mark.parametrize(("slip", "matters"), [(0.01, False), (0.3, True)])
def test_an_outlier_counts_only_if_it_is_large_enough_to_matter(slip, matters):
    x = np.linspace(0, 1, 40)
    y = 1 + x + 1e-4 * np.random.default_rng(0).normal(size=40) + slip * (np.arange(40) == 7)
    v = jk.cross_validate(jk.regression.fit(x, y))
    assert np.flatnonzero(v.outliers).tolist() == [7]
    assert v.adequate == v.honest == (not matters)
    assert ("too little to matter" in words(v), "point 7" in words(v)) == (not matters, matters)


def test_intervals_that_hold_too_few_outputs_are_not_honest():
    model, new = jk.regression.fit(LINE, 9 + 30 * LINE + 0.1 * (-1) ** np.arange(12)), LINE[::-1]
    std = validate(model, new, 9 + 30 * new).error_variance ** 0.5
    v = validate(model, new, model.mean(new) + 2.5 * std)
    assert (v.rejected, v.accurate, v.honest, v.bootstrap_coverage) == (False, True, False, 0)
    assert "too narrow" in words(v)


def test_negative_waits_are_objected_to():
    wait = np.maximum(LINE - 0.2, 0)
    model = jk.regression.fit(LINE, wait)
    v = jk.cross_validate(model)
    assert model.mean([0.0])[0] < -0.05
    assert (v.accurate, v.possible, v.adequate) == (True, False, False)
    assert f"impossible predictions: {model.mean([0.0])[0]:.3g} at x1 = 0," in words(v)
    assert jk.cross_validate(model, bounds=None).possible
    assert jk.cross_validate(jk.regression.fit(LINE, wait - 0.01)).possible
    above = jk.cross_validate(jk.regression.fit(LINE, 5 - wait), bounds=(None, 5))
    assert "never to be above 5" in words(above)


def test_skewed_noise_seldom_rejects_a_true_regression():
    runs = 5 + LINE[:, None] + np.random.default_rng(0).exponential(size=(200, 12, 5))
    results = [jk.cross_validate(jk.regression.fit(jk.Replications(LINE, one))) for one in runs]
    assert np.mean([v.rejected for v in results]) < 0.05 + 2 * (0.05 * 0.95 / 200) ** 0.5


def test_one_large_run_is_not_held_against_kriging_but_a_point_that_is_all_wrong_is():
    runs = np.exp(LINE[:, None] + np.random.default_rng(0).normal(0, 0.1, (12, 5)))
    wild, shifted = runs.copy(), runs.copy()
    wild[6, 0] += 6
    shifted[6] += 6 / 5
    one, every = (jk.cross_validate(jk.fit(jk.Replications(LINE, r))) for r in (wild, shifted))
    assert (one.outliers[6], every.outliers[6]) == (False, True)


@pytest.mark.parametrize("bounds", [(1, 0), 0, "positive", (0, 1, 2), (np.nan, 1)])
def test_bad_bounds(bounds):
    with pytest.raises(ValueError, match="bounds must be"):
        jk.cross_validate(jk.regression.fit(LINE, LINE**2), bounds=bounds)
