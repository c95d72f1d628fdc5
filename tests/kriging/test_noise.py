"""Noise models against plain NumPy and known truths."""

import numpy as np
import pytest

import jkrige as jk
from jkrige.kriging.noise import paired_correlation
from tests import textbook

X, NEW = np.linspace(0, 1, 20)[:, None], np.array([[0.12], [0.5], [0.93]])


def truth(x):
    return np.sin(6 * x[:, 0])


def rising(x):
    return 0.02 * np.exp(3 * x[:, 0])


def simulate(m, std=rising, common=0.0, seed=0):
    rng = np.random.default_rng(seed)
    z = (1 - common) ** 0.5 * rng.normal(size=(20, m)) + common**0.5 * rng.normal(size=m)
    return truth(X)[:, None] + std(X)[:, None] * z


def ragged(values, counts):
    return [row[:m] for row, m in zip(values, counts, strict=True)]


@pytest.mark.parametrize("noise", ["nugget", "joint"])
def test_averages_give_the_likelihood_and_predictor_of_all_rows(noise):
    counts = np.tile([1, 4, 2, 5], 5)
    rows, y = np.repeat(X, counts, axis=0), np.concatenate(ragged(simulate(5), counts))
    model = jk.fit(rows, y, noise=noise)
    assert model.state.problem.size == 20
    variances = model.noise_variance(rows)
    K = model.process_variance * textbook.correlation_of(model)(rows, rows) + np.diag(variances)
    expected = textbook.log_likelihood(K, np.ones((len(y), 1)), y)
    assert model.log_likelihood == pytest.approx(expected, abs=1e-4)
    mean, covariance, _ = textbook.predict(model, rows, y, NEW, variances)
    np.testing.assert_allclose(model.mean(NEW), mean, atol=1e-6)
    np.testing.assert_allclose(model.predict(NEW).variance, covariance.diagonal(), rtol=1e-4)


def test_stochastic_kriging_is_ankenmans_eq_20_24_and_25():
    values = simulate(30)
    model, y = jk.fit(jk.Replications(X, values), noise="sample"), values.mean(1)
    variances = model.noise_variance(X) / 30
    mean, covariance, _ = textbook.predict(model, X, y, NEW, variances)
    np.testing.assert_allclose(model.mean(NEW), mean, atol=1e-7)
    np.testing.assert_allclose(model.predict(NEW).variance, covariance.diagonal(), rtol=1e-5)

    def likelihood(logs):
        R = textbook.correlation_of(model)(X, X, np.exp(logs[:1]))
        return textbook.log_likelihood(
            np.exp(logs[1]) * R + np.diag(variances), np.ones((20, 1)), y
        )

    found = np.log([*model.lengthscale, model.process_variance])
    assert model.log_likelihood == pytest.approx(likelihood(found), abs=1e-5)
    np.testing.assert_allclose(textbook.slope(likelihood, found, 1e-4), 0, atol=1e-3)


@pytest.mark.parametrize(
    ("noise", "m"), [("sample", 10), ("sample", 3), ("joint", 3), ("joint", 10)]
)
def test_the_noise_variance_is_recovered_without_bias(noise, m):
    models = [jk.fit(jk.Replications(X, simulate(m, seed=s)), noise=noise) for s in range(12)]
    errors = np.log([model.noise_variance(NEW) / rising(NEW) ** 2 for model in models])
    # Pooling over the design must beat one point's sample variance, whose log has at least this.
    assert np.sqrt(np.mean(errors**2)) < 0.75 * np.sqrt(2 / (m - 1))
    assert abs(errors.mean()) < 4 * errors.mean(1).std(ddof=1) / 12**0.5


def test_the_joint_model_needs_no_replications_and_falls_back_to_constant_noise():
    loud = simulate(1, lambda x: np.where(x[:, 0] < 0.5, 0.005, 0.4))[:, 0]
    variances = jk.fit(X, loud, noise="joint").noise_variance(NEW)
    assert variances[2] > 100 * variances[0]
    data = jk.Replications(X, simulate(3, lambda x: np.full(20, 0.2)))
    joint, nugget = jk.fit(data, noise="joint"), jk.fit(data, noise="nugget")
    np.testing.assert_allclose(joint.noise_variance(NEW), nugget.noise_variance(NEW), rtol=1e-4)
    np.testing.assert_allclose(joint.mean(NEW), nugget.mean(NEW), atol=1e-5)


@pytest.mark.parametrize("noise", ["sample", "joint", "crn"])
@pytest.mark.slow
def test_agreeing_and_single_replications_leak_no_zero_or_nan(noise):
    values = ragged(simulate(6), [6] * 9 + [1] + [6] * 10)
    values[4] = np.full(6, values[4][0])
    model = jk.fit(jk.Replications(X, values), noise=noise)
    assert (model.noise_variance(np.vstack([X, [[-50], [50]]])) > 1e-6).all()
    assert (model.predict(X).variance > 1e-8).all()
    assert (jk.bootstrap(model, X[[4, 9]], key=0, size=40).variance > 1e-8).all()


def test_replications_that_all_agree_everywhere_are_interpolated():
    model = jk.fit(jk.Replications(X, np.tile(truth(X), (3, 1)).T), noise="sample")
    np.testing.assert_allclose(model.mean(X), truth(X), atol=1e-8)
    assert (model.noise_variance(NEW) > 0).all()


def test_common_random_numbers_enter_as_the_covariance_of_the_averages():
    values = simulate(6, common=0.8)  # Fewer replications than points.
    data = jk.Replications(X, values)
    model, correlation = jk.fit(data, noise="crn"), paired_correlation(data)
    assert np.linalg.eigvalsh(correlation)[0] > 0.01
    std = np.sqrt(model.noise_variance(X) / 6)
    mean, covariance, _ = textbook.predict(model, X, data.y, NEW, correlation * np.outer(std, std))
    np.testing.assert_allclose(model.mean(NEW), mean, atol=1e-7)
    np.testing.assert_allclose(model.predict(NEW).variance, covariance.diagonal(), rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"denominator": True}])
def test_the_paired_correlation_allows_for_unequal_counts(options):
    counts = np.tile([4000, 1000], 10)
    values = ragged(simulate(4000, common=0.6), counts)
    options = {name: [np.full(m, 2.0) for m in counts] for name in options}
    found = paired_correlation(jk.Replications(X, values, **options))
    expected = 0.6 * np.minimum.outer(counts, counts) / np.sqrt(np.outer(counts, counts))
    np.fill_diagonal(expected, 1)
    np.testing.assert_allclose(found, expected, atol=4 * (1 - 0.6**2) / 1000**0.5)


def test_a_quantile_is_what_gets_modelled():
    model = jk.fit(jk.Replications(X, simulate(200), quantile=0.9))
    prediction = model.predict(NEW)
    assert (abs(prediction.mean - truth(NEW) - 1.28155 * rising(NEW)) < 4 * prediction.std).all()
    assert (prediction.std < 0.15 * rising(NEW)).all()
    with pytest.raises(ValueError, match="models averages"):
        jk.fit(model.data, noise="joint")


def test_summaries_fit_as_their_replications_do():
    values = simulate(12)
    summary = jk.Replications.from_summary(X, values.mean(1), values.var(1, ddof=1), 12)
    expected = jk.fit(jk.Replications(X, values)).mean(NEW)
    np.testing.assert_allclose(jk.fit(summary).mean(NEW), expected, atol=1e-7)
    with pytest.raises(ValueError, match="paired replications"):
        jk.fit(summary, noise="crn")


@pytest.mark.parametrize("noise", ["nugget", "sample", "joint", "crn"])
def test_units_change_nothing(noise):
    values = simulate(5, common=0.3)
    plain = jk.fit(jk.Replications(X, values), noise=noise)
    scaled = jk.fit(jk.Replications(1e6 * X + 3, 1e-9 * (values + 50)), noise=noise)
    new = 1e6 * NEW + 3
    np.testing.assert_allclose(1e9 * scaled.mean(new) - 50, plain.mean(NEW), atol=1e-5)
    np.testing.assert_allclose(
        1e18 * scaled.noise_variance(new), plain.noise_variance(NEW), rtol=1e-3
    )
