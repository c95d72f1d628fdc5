import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jkrige as jk
from jkrige._numerics import checks
from jkrige.regression import eliminate, fit

NOISES = ["constant", "sandwich", "averages", "weighted", "crn"]
DESIGN = jk.designs.central_composite([(1, 3), (10, 30)], axial="face")


def columns(X):
    a, b = np.transpose(X)
    return np.column_stack([np.ones_like(a), a, b, a * b, a**2, b**2])


BETA = np.array([2, -1, 0.5, 0.1, 1, -0.02])


def replications(seed=0, m=6):
    noise = np.random.default_rng(seed).normal(size=(len(DESIGN), m))
    return (columns(DESIGN) @ BETA)[:, None] + DESIGN[:, :1] * noise


def long_format(W):
    return np.tile(DESIGN, (W.shape[1], 1)), W.T.ravel()


def test_longley_has_its_certified_values(reference):
    table = reference("nist_longley.csv")
    model = fit(np.column_stack([table[f"x{j}"] for j in range(1, 7)]), table["y"])
    certified = [
        -3482258.63459582,
        15.0618722713733,
        -0.0358191792925910,
        -2.02022980381683,
        -1.03322686717359,
        -0.0511041056535807,
        1829.15146461355,
    ]
    np.testing.assert_allclose(model.coefficients, certified, rtol=1e-11)
    np.testing.assert_allclose(model.residual_std, 304.854073561965, rtol=1e-11)


def test_the_chemical_reaction_has_its_published_values(reference):
    table = reference("chemreact.csv")
    X, y = np.column_stack([table["x1"], table["x2"]]), table["Yield"]
    model = fit(X, y, order=2, blocks=table["Block"])
    assert model.terms == ("intercept", "x1", "x2", "x1*x2", "x1^2", "x2^2", "block 2")
    published = [84.095427, 0.932541, 0.577712, 0.125, -1.308555, -0.933442, -4.457530]
    np.testing.assert_allclose(model.coefficients, published, rtol=0, atol=5e-7)
    np.testing.assert_allclose(model.lack_of_fit()[:3], [0.5307, 3, 4], rtol=0, atol=5e-5)
    assert model.mean([0, 0]) == pytest.approx(84.095427)
    first = table["Block"] == 1
    assert fit(X[first], y[first]).lack_of_fit().statistic == pytest.approx(95.7335, abs=5e-5)


def test_ordinary_least_squares_agrees_with_the_textbook():
    X, y = (a[:-4] for a in long_format(replications()))
    model, F = fit(X, y, order=2), columns(X)
    beta = np.linalg.solve(F.T @ F, F.T @ y)
    df = len(y) - 6
    covariance = np.linalg.inv(F.T @ F) * np.sum((y - F @ beta) ** 2) / df
    std = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(model.coefficients, beta)
    np.testing.assert_allclose(model.coefficient_covariance, covariance, atol=1e-10)
    np.testing.assert_allclose(model.p_values, 2 * stats.t.sf(np.abs(beta / std), df))
    np.testing.assert_allclose(
        model.coefficient_interval(0.95), stats.t.interval(0.95, df, beta, std)
    )
    new = [[1.5, 12], [4, 40]]
    f = columns(new)
    np.testing.assert_allclose(model.covariance(new), f @ covariance @ f.T)
    expected = stats.t.interval(0.8, df, f @ beta, np.sqrt(np.diag(f @ covariance @ f.T)))
    np.testing.assert_allclose(model.predict(new).interval(0.8), expected)
    small = np.linalg.lstsq(F[:, :4], y)[1][0]
    extra = (small - np.sum((y - F @ beta) ** 2)) / 2 / model.residual_std**2
    np.testing.assert_allclose(
        model.test(["x1^2", "x2^2"]), [extra, 2, df, stats.f.sf(extra, 2, df)]
    )
    assert model.test().df_numerator == 5


def test_r_squared_is_that_of_the_averages():
    W = replications()
    model = fit(jk.Replications(DESIGN, W))
    expected = np.corrcoef(model.mean(DESIGN), W.mean(axis=1))[0, 1] ** 2
    assert model.r_squared == pytest.approx(expected)
    assert model.adjusted_r_squared == pytest.approx(1 - (1 - expected) * 8 / 6)


def test_sandwich_is_the_surveys_formula_and_welchs_test():
    W, F = replications(), columns(DESIGN)
    A = np.linalg.pinv(F)
    model = fit(jk.Replications(DESIGN, W), order=2, noise="sandwich")
    expected = A @ np.diag(W.var(axis=1, ddof=1) / 6) @ A.T
    np.testing.assert_allclose(model.coefficient_covariance, expected, atol=1e-10)
    two = fit(jk.Replications([0, 1], [W[0], W[1, :4]]), noise="sandwich")
    welch = stats.ttest_ind(W[1, :4], W[0], equal_var=False)
    np.testing.assert_allclose([two.p_values[1], two.coefficient_df[1]], [welch.pvalue, welch.df])


def test_sandwich_without_replications_uses_corrected_residuals():
    y, F = replications()[:, 0], columns(DESIGN)[:, :3]
    A = np.linalg.pinv(F)
    squares = (y - F @ A @ y) ** 2 / (1 - np.diag(F @ A))
    model = fit(DESIGN, y, noise="sandwich")
    np.testing.assert_allclose(model.coefficient_covariance, A * squares @ A.T)


def test_weighted_least_squares_with_estimated_and_known_variances():
    W, F = replications(), columns(DESIGN)
    root = 1 / W.std(axis=1, ddof=1)
    expected = np.linalg.lstsq(F * root[:, None], W.mean(axis=1) * root)[0]
    model = fit(jk.Replications(DESIGN, W), order=2, noise="weighted")
    np.testing.assert_allclose(model.coefficients, expected)

    X, y = long_format(W)
    variance, F = np.random.default_rng(1).uniform(0.5, 4, len(y)), columns(X)
    covariance = np.linalg.inv(F.T / variance @ F)
    model = fit(X, y, order=2, noise=variance)
    np.testing.assert_allclose(model.coefficients, covariance @ (F.T / variance @ y))
    np.testing.assert_allclose(model.coefficient_covariance, covariance)
    np.testing.assert_allclose(
        model.coefficient_interval(),
        stats.norm.interval(0.9, model.coefficients, model.standard_errors),
    )


def test_common_random_numbers_give_one_fit_for_each_replication():
    W = replications()
    each = np.linalg.pinv(columns(DESIGN)) @ W
    model = fit(*long_format(W), order=2, noise="crn")
    np.testing.assert_allclose(model.coefficients, each.mean(axis=1))
    np.testing.assert_allclose(model.coefficient_covariance, np.cov(each) / 6, atol=1e-10)
    np.testing.assert_allclose(model.p_values, stats.ttest_1samp(each, 0, axis=1).pvalue)
    assert model.predict(DESIGN).df == 5


@pytest.mark.parametrize(
    "option", [{"quantile": 0.7}, {"statistic": np.std}, {"denominator": np.ones((2, 60))}]
)
def test_common_random_numbers_cancel_in_other_statistics(option):
    stream = np.random.default_rng(0).normal(size=60)
    data = jk.Replications([0, 1], [stream, stream + 1], **option)
    model = fit(data, noise="crn")
    assert model.standard_errors[0] == pytest.approx(np.sqrt(data.variance[0] / 60))
    assert model.standard_errors[1] < 1e-12


@pytest.mark.parametrize("noise", NOISES)
def test_intervals_cover_and_lack_of_fit_keeps_its_level(noise):
    rng, count, m = np.random.default_rng(0), 300, 8
    errors = rng.normal(size=(m, 9, count))
    if noise != "constant":
        errors *= (DESIGN[:, 0] ** 2)[None, :, None]
    if noise == "crn":
        errors += 5 * rng.normal(size=(m, 1, count))
    Y = (columns(DESIGN) @ BETA)[None, :, None] + errors
    models = fit(np.tile(DESIGN, (m, 1)), Y.reshape(-1, count), order=2, noise=noise)
    tolerance = 3.5 * np.sqrt(0.9 * 0.1 / count)
    low, high = models.coefficient_interval(0.9)
    np.testing.assert_allclose(np.mean((low < BETA) & (high > BETA), axis=0), 0.9, atol=tolerance)
    low, high = models.predict([2.5, 14]).interval(0.9)
    truth = columns([[2.5, 14]]) @ BETA
    assert np.mean((low < truth) & (truth < high)) == pytest.approx(0.9, abs=tolerance)
    assert np.mean(models.lack_of_fit().p_value < 0.1) == pytest.approx(0.1, abs=tolerance)


@pytest.mark.parametrize("noise", [*NOISES, 0.01])
def test_lack_of_fit_finds_missing_curvature(noise):
    truth = (columns(DESIGN) @ BETA)[:, None]
    data = jk.Replications(DESIGN, truth + 0.1 * (replications(m=12) - truth))
    assert fit(data, noise=noise).lack_of_fit().p_value < 1e-3


def test_lack_of_fit_of_a_constant_is_welchs_analysis_of_variance():
    W = replications()[:4]
    means, weights = W.mean(axis=1), 6 / W.var(axis=1, ddof=1)
    A = np.sum((1 - weights / weights.sum()) ** 2 / 5)
    between = weights @ (means - np.average(means, weights=weights)) ** 2 / 3
    test = fit(jk.Replications(range(4), W), order=0, noise="sandwich").lack_of_fit()
    np.testing.assert_allclose(test[:3], [between / (1 + 4 * A / 15), 3, 15 / (3 * A)])


@pytest.mark.parametrize("noise", NOISES)
def test_leave_one_out_equals_deletion(noise):
    W = replications()
    loo = fit(jk.Replications(DESIGN, W), order="interaction", noise=noise).leave_one_out()
    for i, x in enumerate(DESIGN):
        rest = jk.Replications(np.delete(DESIGN, i, 0), np.delete(W, i, 0))
        model = fit(rest, order="interaction", noise=noise)
        np.testing.assert_allclose(loo.coefficients[i], model.coefficients)
        np.testing.assert_allclose(loo.mean[i], model.mean(x))
        if noise in ("sandwich", "crn"):
            np.testing.assert_allclose(loo.variance[i], model.predict(x).variance)
        if noise == "sandwich":
            assert loo.error_variance[i] - loo.variance[i] == pytest.approx(W[i].var(ddof=1) / 6)
        if noise == "crn":
            each = [fit(rest.X, w, order="interaction").mean(x)[0] for w in rest.values.T]
            assert loo.error_variance[i] == pytest.approx(np.var(W[i] - each, ddof=1) / 6)


def test_leave_one_out_gives_externally_studentized_errors():
    y = replications()[:, 0]
    loo, rest = fit(DESIGN, y).leave_one_out(), fit(DESIGN[1:], y[1:])
    variance = rest.predict(DESIGN[0]).variance[0]
    np.testing.assert_allclose(
        [loo.variance[0], loo.error_variance[0], loo.df[0]],
        [variance, variance + rest.residual_std**2, 5],
    )


def test_a_point_that_the_model_cannot_do_without_is_reported():
    X = jk.designs.central_composite(2, centre=3)
    with pytest.warns(jk.JkrigeWarning, match="1 of 9 points"):
        loo = fit(X, np.cos(np.arange(11)), order=2).leave_one_out()
    assert np.isinf(loo.variance).tolist() == [False] * 8 + [True]


def test_several_outputs_are_fitted_one_by_one_and_named():
    X, y = long_format(replications())
    X = pd.DataFrame(X, columns=["load", "speed"])
    Y = pd.DataFrame({"cost": y, "wait": np.cos(y)})
    both, wait = fit(X, Y, order=2, noise="weighted"), fit(X, Y["wait"], order=2, noise="weighted")
    assert str(both["wait"]) == str(both[1]) == str(wait)
    assert "load*speed" in str(both)
    np.testing.assert_allclose(
        both.predict(X[["speed", "load"]]).variance[1], wait.predict(X).variance
    )
    pd.testing.assert_frame_equal(both.to_frame().loc["wait"], wait.to_frame())
    grouped = fit([jk.Replications(X, Y[name]) for name in Y], order=2, noise="weighted")
    assert str(grouped) == str(both)
    assert both.polynomial().quadratic.shape == (2, 2, 2)
    assert str(pickle.loads(pickle.dumps(both))) == str(both)


@pytest.mark.parametrize(
    "basis",
    [lambda x: jnp.array([1, jnp.log(x[0]), x[1] ** 3]), lambda x: [1, np.log(x[0]), x[1] ** 3]],
)
def test_a_basis_may_be_written_in_jax_or_numpy(basis):
    y = replications()[:, 0]
    F = np.column_stack([np.ones(9), np.log(DESIGN[:, 0]), DESIGN[:, 1] ** 3])
    model, beta = fit(DESIGN, y, basis=basis), np.linalg.lstsq(F, y)[0]
    np.testing.assert_allclose(model.coefficients, beta)
    np.testing.assert_allclose(model.mean(DESIGN), F @ beta)
    assert model.mean([]).shape == (0,)


def test_models_that_lack_lower_terms_are_not_changed_by_the_coding():
    y, F = replications()[:, 0], columns(DESIGN)
    model = fit(DESIGN, y, terms=["x2", "x2*x1", (0, 0)])
    np.testing.assert_allclose(model.coefficients, np.linalg.lstsq(F[:, [0, 2, 3, 4]], y)[0])
    through_zero = fit(DESIGN, y, basis=lambda x: [x[0], x[1]])
    np.testing.assert_allclose(through_zero.coefficients, np.linalg.lstsq(DESIGN, y)[0])


def test_polynomial_gives_the_parts_about_any_origin():
    model = fit(DESIGN, columns(DESIGN) @ BETA, order=2)
    constant, linear, quadratic, _ = model.polynomial()
    np.testing.assert_allclose([constant, *linear], BETA[:3])
    np.testing.assert_allclose(quadratic, [[1, 0.05], [0.05, -0.02]])
    moved = model.polynomial([2, 5])
    np.testing.assert_allclose(moved.constant, model.mean([2, 5]))
    np.testing.assert_allclose(moved.linear, linear + 2 * quadratic @ [2, 5])


def test_elimination_keeps_the_real_terms_and_their_parents():
    X = np.repeat(jk.designs.central_composite(3), 4, axis=0)
    y = 1 + 2 * X[:, 0] * X[:, 1] + np.random.default_rng(0).normal(0, 0.3, len(X))
    reduced = eliminate(fit(X, y, order=2), alpha=0.001)
    assert reduced.terms == ("intercept", "x1", "x2", "x1*x2")
    np.testing.assert_allclose(reduced.coefficients, fit(X, y, terms=reduced.terms).coefficients)
    assert eliminate(fit(X + 100, y, order=2), alpha=0.001).terms == reduced.terms
    own = eliminate(fit(X, y, basis=lambda x: [1, x[2], x[0] * x[1]]), alpha=0.001)
    assert own.terms == ("intercept", "basis[2]")


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_change_nothing(noise, unit):
    W, scale, shift = replications(), np.array([1e-6, 1e3]), np.array([0, 1.7e9])
    plain = fit(jk.Replications(DESIGN, W), order=2, noise=noise)
    other = fit(jk.Replications(DESIGN * scale + shift, W * unit), order=2, noise=noise)
    new = np.array([[1.2, 27.0]])
    np.testing.assert_allclose(
        other.predict(new * scale + shift).interval(),
        np.multiply(plain.predict(new).interval(), unit),
    )
    np.testing.assert_allclose(other.p_values[3:], plain.p_values[3:], rtol=1e-6)
    np.testing.assert_allclose(other.lack_of_fit(), plain.lack_of_fit(), rtol=1e-6)


@pytest.mark.parametrize("noise", ["constant", "sandwich", "crn"])
def test_constant_and_exact_outputs_give_no_nan(noise):
    flat = fit(jk.Replications(DESIGN, np.full((9, 5), 7.0)), order=2, noise=noise)
    assert flat.coefficients.tolist() == [7, 0, 0, 0, 0, 0]
    assert flat.p_values.tolist() == [0, 1, 1, 1, 1, 1]
    assert flat.predict([2, 2]).interval() == (7, 7)
    exact = jk.Replications(DESIGN, np.tile(columns(DESIGN) @ BETA, (9, 1)).T)
    assert fit(exact, order=2, noise=noise).lack_of_fit().p_value == 1
    assert fit(exact, order=1, noise=noise).lack_of_fit().p_value == 0
    assert "nan" not in str(flat)


def test_a_point_without_a_variance_of_its_own_gets_the_pooled_one():
    data = jk.Replications([0, 1, 2, 3], [[1, 3], [2, 2], [5], [4, 8]])
    pooled = (2 + 0 + 8) / 3
    root = np.sqrt([2 / 2, 2 / pooled, 1 / pooled, 2 / 8])
    expected = np.polyfit([0, 1, 2, 3], [2, 2, 5, 6], 1, w=root)[::-1]
    np.testing.assert_allclose(fit(data, noise="weighted").coefficients, expected)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("column", [[5.0], [0.0], [0.3, 0.1 + 0.2, 0.3]])
def test_a_constant_input_is_ignored(noise, column):
    W, wide = replications(), np.insert(DESIGN, 1, np.resize(column, 9), axis=1)
    model = fit(jk.Replications(wide, W), order=2, noise=noise)
    plain = fit(jk.Replications(DESIGN, W), order=2, noise=noise)
    assert model.terms == ("intercept", "x1", "x3", "x1*x3", "x1^2", "x3^2")
    assert "ignored: x2" in str(model)
    np.testing.assert_allclose(model.coefficient_interval(), plain.coefficient_interval())
    np.testing.assert_allclose(
        model.predict([2, 99, 15]).interval(), plain.predict([2, 15]).interval()
    )
    np.testing.assert_allclose(model.polynomial().linear, np.insert(plain.coefficients[1:3], 1, 0))
    np.testing.assert_allclose(eliminate(model).coefficients, eliminate(plain).coefficients)
    with pytest.raises(ValueError, match="x2 does not vary"):
        fit(wide, W[:, 0], terms=["x1", "x2"])


@pytest.mark.parametrize("noise", ["constant", "sandwich"])
def test_copies_of_a_run_count_once(noise):
    Y, rows = replications()[:, :2], np.r_[0:9, 0, 0, 4]
    assert str(fit(DESIGN[rows], Y[rows], noise=noise)) == str(fit(DESIGN, Y, noise=noise))
    # One pair that differs shows that the simulation is random.
    y = Y[rows, 0] + (np.arange(12) == 11)
    assert fit(DESIGN[rows], y, noise=noise).data.counts.sum() == 12


@pytest.mark.parametrize("noise", ["sandwich", "weighted"])
@pytest.mark.parametrize("pair", [[0.3, 0.3], [0.3, 0.1 + 0.2]])
def test_replications_that_agree_at_one_point_claim_no_certainty(noise, pair):
    model = fit([0, 0, 1, 1], [*pair, 3, 5], noise=noise)
    np.testing.assert_allclose(model.predict([0, 1]).variance, [0.5, 1])


@pytest.mark.parametrize("noise", ["constant", "sandwich"])
def test_the_rounding_errors_of_an_exact_fit_are_no_effects_and_no_misfit(noise):
    for X in np.random.default_rng(0).random((10, 15, 2)):
        model = fit(X, 1 + 2 * X[:, 0], order=2, noise=noise)
        assert eliminate(model).terms == ("intercept", "x1")
        assert not jk.cross_validate(model).rejected
        np.testing.assert_allclose(model.predict(X).variance, np.diag(model.covariance(X)))
        assert model.predict(X).std.max() < 1e-13


def test_quiet_points_are_interpolated_in_any_units():
    y, noise = np.array([1, 3, 2, 5]), np.array([1e-9, 0.05, 1e-9, 0.05])
    p, scaled = (fit(range(4), y * c, noise=noise * c**2).predict([0, 2]) for c in (1, 100))
    np.testing.assert_allclose(p.mean, [1, 2], atol=1e-6)
    np.testing.assert_allclose(scaled.interval(), 100 * np.array(p.interval()))


def test_a_fit_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(checks, "memory_limit", lambda: 1e8)
    X = np.random.default_rng(0).random((3000, 60))
    with pytest.raises(MemoryError, match="3,000 points on 1,891 terms would need"):
        fit(X, X[:, 0], order=2)


def test_a_saturated_design_warns_and_claims_no_precision():
    with pytest.warns(jk.JkrigeWarning, match="nothing to estimate the noise"):
        model = fit([0, 1], [1, 3])
    np.testing.assert_allclose(model.coefficients, [1, 2])
    assert model.predict([0.5]).interval() == (-np.inf, np.inf)
    assert model.p_values.tolist() == [1, 1]
    assert "nan" not in str(model)


def test_many_points_are_predicted_in_blocks():
    X = np.random.default_rng(0).random((400_000, 2))
    model = fit(jk.Replications(DESIGN, replications()), order=2)
    np.testing.assert_allclose(model.predict(X).mean, columns(X) @ model.coefficients, atol=1e-12)
    with pytest.raises(MemoryError, match="predict gives its diagonal"):
        model.covariance(X)


@pytest.mark.parametrize(
    ("X", "order", "message"),
    [
        (jk.designs.fractional_factorial(3), "interaction", r"x1\*x2 is aliased with x3"),
        (jk.designs.full_factorial([(1, 2)] * 4), 2, r"x4\^2 is aliased with intercept"),
        (np.random.default_rng(0).random((300, 40)), 2, "300 distinct.* and 549 more. Drop"),
        ([[1, 2, 3], [2, 1, 3], [3, 5, 8], [0, 1, 1], [4, 4, 8]], 1, "x3 is aliased with.* x1, x2"),
        ([[1, 2]], 1, "1 distinct point for 3 terms"),
    ],
)
def test_aliased_terms_are_named(X, order, message):
    with pytest.raises(ValueError, match=message):
        fit(X, np.arange(len(X)), order=order)


Y = replications()[:, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(DESIGN), "y is missing"),
        (lambda: fit(DESIGN, Y[1:]), "9 rows but y has 8"),
        (lambda: fit(DESIGN, Y * np.nan), "y has NaN at row 0"),
        (lambda: fit(DESIGN, ["a"] * 9), "text"),
        (lambda: fit([], []), "no rows"),
        (lambda: fit(DESIGN, Y, order=3), "pass basis="),
        (lambda: fit(DESIGN, Y, terms=["x3"]), "terms has 'x3'"),
        (lambda: fit(DESIGN, Y, basis=lambda x: [1, jnp.log(x[0] - 2)]), r"basis\(X\) has NaN"),
        (lambda: fit(DESIGN, Y, noise="white"), "'sandwich'"),
        (lambda: fit(DESIGN, Y, noise=-np.ones(9)), "positive"),
        (lambda: fit(range(3), Y[:3], noise=[1e-30, 1, 1]), "weights differ by a factor of 1e"),
        (lambda: fit(DESIGN, Y, noise="weighted"), "replications that differ"),
        (lambda: fit(DESIGN, Y, noise="crn"), "same number of replications"),
        (lambda: fit([0, 0, 1], [1, 2, 3], noise="sandwich"), "Replicate it"),
        (lambda: fit(DESIGN, Y, blocks=[1, 2]), "blocks has 2"),
        (lambda: fit(DESIGN, Y, blocks=DESIGN[:, 0]), "block 3 is aliased"),
        (lambda: fit(jk.Replications(DESIGN, Y), 2), "name the order"),
        (lambda: fit(DESIGN, Y).predict([[1, 2, 3]]), "2 columns"),
        (lambda: fit(DESIGN, Y, order=2, terms=["x1"]), "only one of order, terms and basis"),
        (lambda: fit(DESIGN, Y).coefficient_interval(95), "between 0 and 1"),
        (lambda: fit(DESIGN, Y).lack_of_fit(), "no point has any"),
        (lambda: fit(DESIGN, Y).test(["x1^2"]), "must be one of"),
        (lambda: fit(*long_format(replications(m=3)), noise="crn").lack_of_fit(), "more than 6"),
        (lambda: eliminate(fit(DESIGN, replications())), r"model\[i\]"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("noise", NOISES)
def test_a_traced_fit_equals_a_plain_one(x64, noise):
    X, y = long_format(replications())

    def band(y):
        return fit(X, y, order=2, noise=noise).predict(DESIGN).interval()

    np.testing.assert_allclose(jax.jit(band)(y), band(y))


def test_a_model_composes_with_jit_and_grad(x64):
    X, y = long_format(replications())
    model = fit(X, y, order=2)
    assert isinstance(model.coefficients, jax.Array)
    traced = jax.jit(lambda X, y: fit(X, y, order=2))(X, y)
    np.testing.assert_allclose(traced.coefficient_interval(), model.coefficient_interval())
    slope = jax.jit(jax.grad(lambda x, model: model.mean(x)[0]))(jnp.array([2.0, 15.0]), model)
    np.testing.assert_allclose(slope, model.polynomial([2, 15]).linear)


def test_a_traced_model_has_the_same_analyses(x64):
    def analyses(model):
        return model.leave_one_out(), model.polynomial([2, 15]), model.covariance(DESIGN)

    X, y = long_format(replications())
    paired = fit(X, y, noise="crn")
    pairs = [
        (jax.jit(analyses)(paired), analyses(paired)),
        (
            jax.jit(lambda X: fit(X, y, noise=2.0).standard_errors)(X),
            fit(X, y, noise=2.0).standard_errors,
        ),
    ]
    for traced, plain in pairs:
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12), traced, plain)


def test_everyday_forms_of_input_are_accepted_and_left_unchanged():
    X, y = np.array([[0, 1], [1, 3], [2, 2], [3, 7]]), np.array([[1], [2], [4], [6]], np.float32)
    before = X.copy(), y.copy()
    model = fit(X, y)
    np.testing.assert_array_equal(
        model.coefficients, fit(X.tolist(), y[:, 0].tolist()).coefficients
    )
    np.testing.assert_allclose(fit(X, y + np.float64(1e12)).standard_errors, model.standard_errors)
    assert model.coefficients.dtype == np.float64
    assert model.predict([1, 2]).mean.shape == (1,)
    assert model.predict([]).variance.shape == (0,)
    np.testing.assert_equal((X, y), before)
