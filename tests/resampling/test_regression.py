import jax
import numpy as np
import pytest
from scipy import stats

import jkrige as jk
from jkrige.regression import fit
from jkrige.regression.model import coded_samples

DESIGN = jk.designs.full_factorial([(1, 3), (10, 30)], levels=3)
NEW = np.array([[1.5, 12], [3, 30], [0, 0]])
SIZE = 20_000


def model_of(noise, seed=0):
    rng = np.random.default_rng(seed)
    errors = DESIGN[:, :1] * rng.exponential(size=(9, 5)) + rng.normal(size=5) * (noise == "crn")
    return fit(jk.Replications(DESIGN, (DESIGN @ [2, -0.1])[:, None] + errors), noise=noise)


@pytest.mark.parametrize(
    ("noise", "method"),
    [
        ("sandwich", "replications"),
        ("weighted", "replications"),
        ("crn", "replications"),
        ("constant", "residuals"),
        ("sandwich", "residuals"),
        ("constant", "parametric"),
        ("crn", "parametric"),
        (0.5, "conditional"),
    ],
)
def test_the_bootstrap_has_the_analytic_variance(noise, method):
    model = model_of(noise)
    result = jk.bootstrap(model, NEW, key=0, size=SIZE, method=method)
    # The relative standard error of a standard deviation is √((kurtosis − 1)/4B).
    tolerance = 4 * np.sqrt((stats.kurtosis(result.coefficients).max() + 2) / (4 * SIZE))
    np.testing.assert_allclose(result.std, model.predict(NEW).std, rtol=tolerance)
    np.testing.assert_allclose(result.coefficients.std(0), model.standard_errors, rtol=tolerance)
    assert (np.abs(result.mean - model.mean(NEW)) < 4 * result.std / np.sqrt(SIZE)).all()
    np.testing.assert_allclose(result.samples[:, 2], result.coefficients[:, 0])


@pytest.mark.parametrize("noise", ["crn", "constant"])
def test_the_parametric_interval_is_students(noise):
    model = model_of(noise)
    low, high = jk.bootstrap(model, NEW, key=0, size=SIZE, method="parametric").interval(0.9)
    expected = model.predict(NEW).interval(0.9)
    np.testing.assert_allclose(high - low, expected[1] - expected[0], rtol=0.03)


def test_percentile_intervals_follow_skewed_output():
    values = np.r_[np.zeros(18), 10, 30]
    with pytest.warns(jk.JkrigeWarning, match="few large runs"):
        model = fit(np.zeros(20), values, order=0)
    result = jk.bootstrap(model, [0], key=0, size=SIZE)
    averages = np.random.default_rng(0).choice(values, (100_000, 20)).mean(axis=1)
    expected = 2 + (np.quantile(averages, [0.1, 0.9]) - 2) * np.sqrt(20 / 19)
    np.testing.assert_allclose(np.ravel(result.interval(0.8)), expected, atol=0.52)
    np.testing.assert_allclose(result.coefficients, result.samples)
    assert result.samples.min() == pytest.approx(2 - 2 * np.sqrt(20 / 19))


@pytest.mark.parametrize("kind", ["denominator", "quantile", "statistic"])
def test_other_statistics_are_recomputed_from_each_resample(kind):
    rng = np.random.default_rng(0)
    values = [rng.exponential(size=m) for m in (40, 60)]
    lengths = [1 + v + rng.random(len(v)) for v in values]
    option = {"denominator": lengths, "quantile": 0.75, "statistic": np.max}[kind]
    model = fit(jk.Replications([0, 1], values, **{kind: option}), noise="sandwich")
    picks = rng.integers(40, size=(SIZE, 40))
    drawn = values[0][picks]
    expected = {
        "denominator": drawn.sum(axis=1) / lengths[0][picks].sum(axis=1),
        "quantile": np.quantile(drawn, 0.75, axis=1),
        "statistic": drawn.max(axis=1),
    }[kind]
    std = jk.bootstrap(model, [0], key=0, size=2000).std
    assert std == pytest.approx(expected.std() * np.sqrt(40 / 39), rel=0.12)


def test_common_random_numbers_are_resampled_together():
    W = (DESIGN @ [2, -0.1])[:, None] + np.random.default_rng(0).normal(size=(1, 5))
    result = jk.bootstrap(fit(jk.Replications(DESIGN, W), noise="crn"), NEW, key=0, size=50)
    assert result.coefficients[:, 0].std() > 0.1
    np.testing.assert_allclose(result.coefficients[:, 1:], np.tile([2, -0.1], (50, 1)))


def test_auto_takes_what_the_data_allow():
    y = np.cos(np.arange(9))
    models = model_of("constant"), fit(DESIGN, y), fit(DESIGN, y, noise=0.5)
    methods = [jk.bootstrap(model, NEW, key=0, size=10).method for model in models]
    assert methods == ["replications", "residuals", "parametric"]


def test_replicates_depend_on_the_key_alone(x64):
    model = model_of("sandwich")
    plain = jk.bootstrap(model, NEW, key=3, size=40)
    traced = jax.jit(lambda m: jk.bootstrap(m, NEW, key=3, size=20, method="replications"))(model)
    np.testing.assert_allclose(traced.samples, plain.samples[:20])
    coded = coded_samples(model, key=3, size=40)[:, 0]
    np.testing.assert_allclose(coded @ model.to_user.T, plain.coefficients)


def test_blocks_and_constant_output():
    model = fit(np.tile(DESIGN, (2, 1)), np.full(18, 7.0), blocks=np.arange(18) // 9)
    result = jk.bootstrap(model, NEW, key=0, size=10)
    np.testing.assert_array_equal(result.interval(), np.full((2, 3), 7))
    assert result.coefficients.shape == (10, 4)


def test_cross_validation_tells_a_plane_from_a_curve():
    errors = np.random.default_rng(0).normal(0, 0.05, (9, 5))
    data = jk.Replications(DESIGN, DESIGN[:, :1] * DESIGN[:, 1:] / 10 + errors)
    assert jk.cross_validate(fit(data, noise="sandwich")).rejected
    assert jk.cross_validate(fit(data, order="interaction", noise="sandwich")).adequate


@pytest.mark.parametrize(
    ("model", "method", "message"),
    [
        (model_of("crn"), "residuals", "dependent"),
        (model_of("constant"), "wild", "'residuals'"),
        (fit([0, 0, 1, 2], [1, 2, 3, 5]), "replications", "has 1"),
        (fit([0, 1, 2], [1, 2, 5]), "replications", "one run at each point"),
        (fit([0, 1, 2], np.eye(3)), "auto", r"model\[i\]"),
    ],
)
def test_impossible_methods_are_refused(model, method, message):
    with pytest.raises(ValueError, match=message):
        jk.bootstrap(model, np.zeros((1, model.data.X.shape[-1])), key=0, method=method)
