import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jkrige as jk
from jkrige.resampling import validate

X = jk.designs.latin_hypercube([(0, 1)] * 2, 14, key=0)
RNG = np.random.default_rng(0)


def response(X):
    return np.sin(5 * X[:, 0]) + X[:, 1] ** 2


def matern(A, B, lengthscale):
    s = 5**0.5 * abs(A[:, None] - B) / lengthscale
    return np.prod((1 + s + s**2 / 3) * np.exp(-s), -1)


def deleted(K, N, F, y):
    """Universal Kriging without each point: predictor, its variance and that of the error."""
    rows = []
    for i, keep in enumerate(~np.eye(len(y), dtype=bool)):
        system = np.block([[(K + N)[keep][:, keep], F[keep]], [F[keep].T, 0 * F.T @ F]])
        contrast = np.ones(len(y))
        contrast[keep] = -np.linalg.solve(system, np.append(K[keep, i], F[i]))[: len(y) - 1]
        total = contrast @ (K + N) @ contrast
        rows.append((y[i] - contrast @ y, total + N[i, i] - 2 * N[i] @ contrast, total))
    return np.transpose(rows)


VARIANCES = RNG.uniform(0.01, 0.1, 14)
NOISES = {
    "none": np.zeros((14, 14)),
    "independent": np.diag(VARIANCES),
    "correlated": np.sqrt(np.outer(VARIANCES, VARIANCES)) * (0.6 + 0.4 * np.eye(14)),
}


@pytest.mark.parametrize(
    ("noise", "trend"),
    [
        ("none", "constant"),
        ("none", "linear"),
        ("independent", "linear"),
        ("correlated", "constant"),
    ],
)
def test_shortcut_equals_deletion(noise, trend):
    N, y = NOISES[noise], response(X)
    given = {"none": "none", "independent": VARIANCES, "correlated": N}[noise]
    model = jk.fit(X, y, kernel=jk.kernels.Matern52([0.4, 0.9]), trend=trend, noise=given)
    F = np.column_stack([np.ones(14), X])[:, : 3 if trend == "linear" else 1]
    truth = deleted(model.process_variance * matern(X, X, model.lengthscale), N, F, y)
    v = jk.cross_validate(model)
    np.testing.assert_allclose([v.mean, v.variance, v.error_variance], truth, rtol=1e-7)
    errors = y - truth[0]
    np.testing.assert_allclose(v.standardized_errors, errors / truth[2] ** 0.5, rtol=1e-6)
    assert v.press == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert v.r_squared == pytest.approx(1 - np.mean(errors**2) / y.var())
    assert v.coverage(0.5) == np.mean(abs(errors) < 0.67449 * truth[2] ** 0.5)


@pytest.mark.parametrize("case", ["m1", "m2"])
@pytest.mark.slow
def test_dicekriging(reference, case):
    table = reference("dk_branin16.csv")
    design, y = np.column_stack([table["x1"], table["x2"]]), table["y"]

    def basis(x):
        return jax.numpy.array([1, x[0], x[1], x[0] * x[1]])

    trend, first = ("constant", 0.8254355) if case == "m1" else (basis, 0.7917705)
    model = jk.fit(design, y, kernel=jk.kernels.Matern52([first, 2]), trend=trend)
    v = jk.cross_validate(model)
    np.testing.assert_allclose(v.std, table[f"{case}_loo_sd"], rtol=1e-5)
    # DiceKriging keeps the full-data trend, which shrinks error i by Pᵢᵢ / (C⁻¹)ᵢᵢ.
    precision = np.linalg.inv(model.process_variance * matern(design, design, [first, 2]))
    kept = y - v.errors / v.variance / precision.diagonal()
    np.testing.assert_allclose(kept, table[f"{case}_loo_mean"], rtol=1e-5)


def test_refit_equals_fitting_without_each_point():
    y = response(X)
    v = jk.cross_validate(jk.fit(X, y, kernel="matern52"), refit=True)
    for i in range(14):
        p = jk.fit(np.delete(X, i, 0), np.delete(y, i), kernel="matern52").predict(X[i])
        assert v.mean[i] == pytest.approx(p.mean[0], abs=0.05 * p.std[0])
        assert v.std[i] == pytest.approx(p.std[0], rel=0.05)


def test_replications_leave_whole_points_out():
    runs = response(X)[:, None] + np.random.default_rng(1).normal(0, 0.2, (14, 5))
    model = jk.fit(np.repeat(X, 5, 0), runs.ravel(), kernel="matern52", noise="nugget")
    K, N = model.process_variance * matern(X, X, model.lengthscale), model.noise_variance(X) / 5
    v = jk.cross_validate(model)
    truth = deleted(K, np.diag(N), np.ones((14, 1)), runs.mean(1))
    np.testing.assert_allclose([v.mean, v.variance, v.error_variance], truth, rtol=1e-6)
    assert jk.cross_validate(model, refit=True).adequate


def test_bonferroni_test_keeps_its_level():
    kernel, size = jk.kernels.Matern52([0.2, 0.2]), 600
    Y = np.random.default_rng(2).multivariate_normal(np.zeros(14), matern(X, X, 0.2), size)
    v = jk.cross_validate(jk.refit(jk.fit(X, Y[0], kernel=kernel), Y), alpha=0.2, bootstrap=0)
    # Under the exact distribution, the expected number of outliers is alpha.
    counts = v.outliers.sum(1)
    assert counts.mean() == pytest.approx(0.2, abs=3 * counts.std() / size**0.5)
    # They are the deleted residuals, studentized by the other 13 points, beyond Student's quantile.
    inverse = np.linalg.inv(matern(X, X, 0.2))
    P = inverse - np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()
    own = (Y @ P) ** 2 / P.diagonal()
    others = (np.sum(Y @ P * Y, axis=1, keepdims=True) - own) / 12
    outliers = np.sqrt(own / others) > stats.t.isf(0.2 / 28, 12)
    np.testing.assert_array_equal(v.outliers, outliers)
    np.testing.assert_array_equal(v.rejected, outliers.any(1))
    assert v.rejected.mean() < 0.2 + 3 * (0.2 * 0.8 / size) ** 0.5


def test_verdicts():
    good = jk.cross_validate(jk.fit(X, response(X), kernel="matern52"))
    assert good.adequate
    assert "is adequate" in str(good)

    frame, y = pd.DataFrame(X, columns=["load", "rate"]), response(X) + 30 * (np.arange(14) == 3)
    kernel = jk.kernels.Matern52([0.05, 0.05])
    spiked = jk.cross_validate(jk.fit(frame, y, kernel=kernel))
    assert np.flatnonzero(spiked.to_frame().outlier).tolist() == [3]
    assert "point 3 (load = " in " ".join(str(spiked).split())

    ignorant = jk.cross_validate(jk.fit(X, np.random.default_rng(0).random(14), kernel=kernel))
    assert not ignorant.rejected
    assert not ignorant.adequate
    assert "intervals are honest" in " ".join(str(ignorant).split())


def test_constant_output():
    v = jk.cross_validate(jk.fit(X, np.full(14, 7.0), kernel="matern52"))
    assert (v.press, v.r_squared, v.coverage(), v.adequate) == (0, 1, 1, True)


def test_a_point_that_the_trend_needs_is_not_judged():
    line = np.column_stack([X[:, 0], np.arange(14) == 5])
    model = jk.fit(line, response(line), kernel=jk.kernels.Matern52([0.4, 1]), trend="linear")
    with pytest.warns(jk.JkrigeWarning, match="trend cannot be estimated"):
        v = jk.cross_validate(model)
    assert np.flatnonzero(np.isinf(v.error_variance)).tolist() == [5]
    assert v.eimse == pytest.approx(np.mean(np.delete(v.errors, 5) ** 2))
    assert "13 points" in str(v)


def test_regression_follows_the_survey():
    runs = (X @ [1, 2])[:, None] + np.random.default_rng(3).normal(0, 0.1, (14, 6))
    model = jk.regression.fit(jk.Replications(X, runs), noise="sandwich")
    v = jk.cross_validate(model, bounds=None)
    F, y = np.column_stack([np.ones(14), X]), runs.mean(1)
    truth = [F[i] @ np.linalg.lstsq(np.delete(F, i, 0), np.delete(y, i))[0] for i in range(14)]
    np.testing.assert_allclose(v.mean, truth)
    np.testing.assert_allclose(v.critical_values, stats.t.ppf(1 - 0.05 / 28, 5))
    assert v.adequate
    curved = jk.Replications(X, runs + 3 * response(X)[:, None])
    assert jk.cross_validate(jk.regression.fit(curved)).rejected


@pytest.mark.parametrize("m", [1, 3])
def test_a_regression_s_lack_of_fit_is_not_excused_as_noise(m):
    runs = np.cos(9 * X[:, :1]) + np.random.default_rng(0).normal(0, 0.01, (14, m))
    data = jk.Replications(X, runs)
    model = jk.regression.fit(data)
    for v in jk.cross_validate(model), validate(model, data):
        assert v.signal_r_squared == pytest.approx(v.r_squared, abs=1e-3)
        assert not v.adequate
        assert m > 1 or "Add terms" in " ".join(str(v).split())


def test_a_model_of_noise_alone_is_not_said_to_predict_well():
    y = np.random.default_rng(0).normal(0, 0.1, 14)
    v = jk.cross_validate(jk.fit(X, y, kernel="matern52", noise=0.01))
    assert (v.rejected, v.adequate) == (False, False)
    assert "little more than its noise" in " ".join(str(v).split())


def test_noise_that_all_points_share_excuses_no_error():
    y, shared = response(X), np.array([-0.5, 0.5, -0.5, 0.5])
    runs = y[:, None] + shared + np.random.default_rng(0).normal(0, 1e-3, (14, 4))
    regression = jk.regression.fit(jk.Replications(X, runs), noise="crn")
    kriging = jk.fit(X, y, kernel=jk.kernels.Matern52([0.2, 0.2]), noise=0.08 + 1e-6 * np.eye(14))
    for v in map(jk.cross_validate, (regression, kriging)):
        assert v.signal_r_squared == pytest.approx(v.r_squared, abs=1e-3)


@pytest.mark.parametrize("noise", ["constant", "sandwich"])
def test_a_test_set_of_pairs_rarely_rejects_a_true_regression(noise):
    rng, rows = np.random.default_rng(0), np.repeat(X, 2, 0)
    runs = rows.sum(1)[:, None] + rng.normal(size=(2, 28, 400))
    v = validate(jk.regression.fit(rows, runs[0], noise=noise), rows, runs[1])
    assert v.rejected.mean() < 0.05 + 3 * (0.05 * 0.95 / 400) ** 0.5


def test_test_runs_go_to_their_own_output_and_statistic():
    frame = pd.DataFrame(X, columns=["x", "y"])
    Y = pd.DataFrame({"cost": response(X), "wait": X[:, 0]})
    both, one = jk.regression.fit(frame, Y), jk.regression.fit(frame, Y["cost"])
    for test in (frame, Y), (jk.Replications(frame[["y", "x"]], response(X)),):
        assert validate(one, *test).r_squared == pytest.approx(one.r_squared)
    with pytest.raises(ValueError, match="one column, not 2"):
        validate(one, X, Y.to_numpy())
    with pytest.raises(ValueError, match="each of the 2 outputs"):
        validate(both, X, Y["cost"])
    with pytest.raises(ValueError, match=r"lacks the columns \['cost'\]"):
        validate(both, X, Y.rename(columns={"cost": "price"}))
    runs = np.random.default_rng(0).random((14, 30))
    tail = jk.regression.fit(jk.Replications(X, runs, quantile=0.8))
    with pytest.raises(ValueError, match="predicts a quantile"):
        validate(tail, np.repeat(X, 30, 0), runs.ravel())


def test_test_set_measures():
    model = jk.fit(X, response(X), kernel="matern52", noise=0.01)
    test = jk.designs.latin_hypercube([(0, 1)] * 2, 32, key=1)
    p, y = model.predict(test), response(test)
    v = validate(model, test, y, exact=True)
    assert v.eimse == pytest.approx(np.mean((p.mean - y) ** 2))
    assert v.max_squared_error == pytest.approx(np.max((p.mean - y) ** 2))
    assert v.score == pytest.approx(np.mean(-((p.mean - y) ** 2) / p.variance - np.log(p.variance)))
    averaged = validate(model, jk.Replications(test, np.column_stack([y - 0.1, y + 0.1])))
    np.testing.assert_allclose(averaged.error_variance, p.variance + model.noise_variance(test) / 2)


def test_several_named_outputs():
    Y = pd.DataFrame({"cost": response(X), "wait": response(X[:, ::-1])})
    models = jk.regression.fit(X, Y, order=2)
    v = jk.cross_validate(models)
    np.testing.assert_allclose(v["wait"].mean, jk.cross_validate(models[1]).mean)
    assert "Cross-validation of wait" in str(v)
    fitted = validate(models, X, Y[["wait", "cost"]])
    np.testing.assert_allclose(fitted.r_squared, models.r_squared)


@pytest.mark.slow
def test_several_named_outputs_of_kriging():
    Y = pd.DataFrame({"cost": response(X), "wait": response(X[:, ::-1])})
    models = jk.fit(X, Y, kernel="matern52")
    v = jk.cross_validate(models)
    np.testing.assert_allclose(v["wait"].mean, jk.cross_validate(models[1]).mean)
    assert validate(models, X, Y[["wait", "cost"]]).eimse.max() < 1e-10


def test_a_frame_keeps_an_output_that_is_named_as_a_result():
    v = jk.cross_validate(jk.regression.fit(X, pd.Series(response(X), name="high")))
    np.testing.assert_array_equal(
        v.to_frame()[["high", "validation_high"]].T, [v.y, v.interval()[1]]
    )


def test_same_under_jit():
    model = jk.fit(X, response(X), kernel="matern52")
    plain = jk.cross_validate(model).press
    with jax.enable_x64(True):
        assert jax.jit(lambda m: jk.cross_validate(m).press)(model) == pytest.approx(plain)


def test_bad_input():
    model = jk.fit(X, response(X), kernel="matern52")
    with pytest.raises(TypeError, match="model must come from"):
        jk.cross_validate(X)
    with pytest.raises(ValueError, match="alpha must lie"):
        jk.cross_validate(model, alpha=5)
    with pytest.raises(TypeError, match="Give the test set"):
        validate(model, X)
    with pytest.raises(ValueError, match="must match"):
        validate(model, X, np.ones(3))
