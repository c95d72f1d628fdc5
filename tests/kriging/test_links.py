"""Links: their algebra, deterministic outputs against plain NumPy, and what defaults promise."""

import jax
import numpy as np
import pytest
from scipy import special

import jkrige as jk
from jkrige.data.links import NAMES, Link
from tests import textbook

X, NEW = textbook.design(18, 2), textbook.design(5, 2, 1)
Z = 3 * textbook.wavy(X)
INVERSES = {"identity": lambda eta: eta, "log": np.exp, "logit": special.expit}


@pytest.fixture(scope="module")
def model():
    return jk.fit(X, np.exp(Z))


@pytest.mark.parametrize("name", NAMES)
def test_a_link_its_inverse_slope_and_chord_agree_with_the_formulas(name):
    link, inverse = Link(np.float64(NAMES.index(name))), INVERSES[name]
    a, b = np.random.default_rng(0).normal(0, 4, (2, 200))
    np.testing.assert_allclose(link.inverse(a), inverse(a), rtol=1e-12)
    np.testing.assert_allclose(link.forward(inverse(a)), a, atol=1e-8)
    np.testing.assert_allclose(link.chord(a, b), (inverse(b) - inverse(a)) / (b - a), rtol=1e-8)
    slope = (inverse(a + 1e-4) - inverse(a - 1e-4)) / 2e-4
    np.testing.assert_allclose([link.slope(a), link.chord(a, a)], [slope] * 2, rtol=1e-5)
    far = np.array([-1e6, 1e6])
    assert np.isfinite([link.inverse(far), link.stretch(far, far**2), link.forward(far)]).all()


@pytest.mark.parametrize("name", ["log", "logit"])
def test_a_link_is_kriging_of_the_transformed_outputs(name):
    inverse, y = INVERSES[name], INVERSES[name](Z)
    model, plain = jk.fit(X, y, noise="none", link=name), jk.fit(X, Z, noise="none")
    mean, covariance, _ = textbook.predict(plain, X, Z, NEW)
    std, prediction = np.sqrt(covariance.diagonal()), model.predict(NEW)
    assert (model.link, plain.link) == (name, "identity")
    np.testing.assert_allclose(model.process_variance, plain.process_variance, rtol=1e-4)
    np.testing.assert_allclose(prediction.mean, inverse(mean), rtol=1e-4)
    ends = inverse(mean + np.outer([-1.644854, 1.644854], std))
    np.testing.assert_allclose(prediction.interval(0.9), ends, rtol=1e-4)
    np.testing.assert_allclose(2 * prediction.std, inverse(mean + std) - inverse(mean - std), 1e-3)
    np.testing.assert_allclose(model.covariance(NEW).diagonal(), prediction.variance)
    draws = model.sample(NEW, key=0, size=5)
    np.testing.assert_allclose(draws, inverse(plain.sample(NEW, key=0, size=5)), rtol=1e-3)
    jacobian = np.log(y if name == "log" else y * (1 - y)).sum()
    assert model.log_likelihood == pytest.approx(plain.log_likelihood - jacobian, abs=1e-4)


def test_an_output_that_spans_decades_gets_the_log_and_no_negative_prediction(model):
    assert (model.link, model.noise) == ("log", "none")
    assert "log (chosen by the data)" in str(model)
    np.testing.assert_allclose(model.mean(X), np.exp(Z), rtol=1e-8)
    points = textbook.design(500, 2, 2)
    assert model.predict(points).interval(0.999)[0].min() > 0
    assert jk.fit(X, np.exp(Z), link="identity").mean(points).min() < 0


@pytest.mark.parametrize("y", [Z, Z + 10, Z - Z.min(), 1e6 + Z])
def test_other_outputs_get_none(y):
    assert jk.fit(X, y).link == "identity"


@pytest.mark.parametrize(
    "options",
    [{"noise": "none"}, {"noise": 1e-8}, {"trend": 5.0}, {"link": "identity"}],
    ids=str,
)
def test_settings_in_the_outputs_units_rule_out_a_chosen_link(options):
    assert jk.fit(X, np.exp(Z), **options).link == "identity"


def test_the_unit_of_the_output_changes_nothing(model):
    scaled = jk.fit(X, 1e-9 * np.exp(Z)).predict(NEW).interval(0.9)
    np.testing.assert_allclose(1e9 * np.array(scaled), model.predict(NEW).interval(0.9), rtol=1e-4)


@pytest.mark.slow
def test_a_models_kernel_brings_its_link_along(model):
    again = jk.fit(X, np.exp(Z), kernel=model.kernel)
    np.testing.assert_allclose(again.predict(NEW).std, model.predict(NEW).std, rtol=1e-5)
    found = jk.log_likelihood(X, np.exp(Z), kernel=model.kernel)
    assert found == pytest.approx(model.log_likelihood, abs=1e-5)
    for y, options in (Z, {}), (np.exp(Z), {"link": "identity"}):
        other = jk.fit(X, y, kernel=model.kernel, **options)
        assert other.link == "identity"
        assert 0.1 < other.process_variance / y.var() < 100


def test_a_refit_drops_a_chosen_link_for_a_row_that_cannot_have_it(model):
    rows = [np.exp(Z / 2), 1e4 * Z, Z - Z.min()]
    models = jk.refit(model, rows)
    assert models.link == ("log", "identity", "identity")
    for member, y in zip(models, rows, strict=True):
        np.testing.assert_allclose(
            member.predict(NEW).std, jk.fit(X, y).predict(NEW).std, rtol=0.03
        )
        np.testing.assert_allclose(member.mean(X), y, atol=1e-6 * abs(y).max())


def test_outputs_that_a_named_link_cannot_have_are_refused():
    with pytest.raises(ValueError, match=r'link="log" needs a response that is at least 0.* x = '):
        jk.fit(X, Z, link="log")
    with pytest.raises(ValueError, match="between 0 and 1"):
        jk.fit(X, np.exp(Z), link="logit")
    with pytest.raises(ValueError, match="cannot reach the response 0"):
        jk.fit(X, Z - Z.min(), link="log", noise="none")
    with pytest.raises(ValueError, match="but not all"):
        jk.fit(X, 0 * Z, link="log")
    with pytest.raises(ValueError, match=r"known mean of -1\.0 is out of range"):
        jk.fit(X, np.exp(Z), link="log", trend=-1.0)
    with pytest.raises(ValueError, match="'identity', 'log', 'logit'"):
        jk.fit(X, Z, link="probit")
    with pytest.raises(ValueError, match='in row 1, which link="log" cannot have'):
        jk.refit(jk.fit(X, np.exp(Z), link="log"), [np.exp(Z), Z])


@pytest.mark.slow
def test_under_a_transform_they_give_a_status(x64):
    status = jax.jit(
        lambda y: jk.fit(X, y, kernel="gaussian", noise="none", link="log").info.status
    )
    found = [status(y) for y in (np.exp(Z), Z, Z - Z.min())]
    assert found == [jk.Status.OK, jk.Status.NOT_FINITE, jk.Status.NOT_FINITE]


@pytest.mark.parametrize("method", ["posterior", "parametric", "conditional"])
def test_a_bootstrap_is_that_of_the_logarithms(model, method):
    plain = jk.fit(X, Z)
    ours, theirs = (jk.bootstrap(m, NEW, key=0, size=50, method=method) for m in (model, plain))
    np.testing.assert_allclose(ours.samples, np.exp(theirs.samples), rtol=0.01)
    np.testing.assert_allclose(ours.interval(0.8), np.exp(theirs.interval(0.8)), rtol=0.01)


@pytest.mark.parametrize("refit", [False, True])
def test_so_is_cross_validation(model, refit):
    ours, theirs = (jk.cross_validate(m, refit=refit) for m in (model, jk.fit(X, Z)))
    np.testing.assert_allclose(ours.mean, np.exp(theirs.mean), rtol=0.01)
    np.testing.assert_allclose(ours.standardized_errors, theirs.standardized_errors, atol=0.02)
    np.testing.assert_allclose(ours.std, ours.mean * np.sinh(theirs.std), rtol=0.01)


@pytest.mark.slow
def test_the_slopes_variance_is_that_of_differences_of_draws():
    model = jk.fit(X, np.exp(Z / 6), link="log", noise="none", kernel="gaussian")
    pair = NEW[0] + np.array([[-1e-3, 0], [1e-3, 0]])
    slopes = np.diff(model.sample(pair, key=0, size=4000))[:, 0] / 2e-3
    gradient = jk.sensitivity.gradient(model, NEW[0])
    assert gradient.mean[0, 0] == pytest.approx(slopes.mean(), abs=4 * slopes.std() / 4000**0.5)
    assert gradient.variance[0, 0] == pytest.approx(slopes.var(), rel=4 * (2 / 4000) ** 0.5)


@pytest.mark.slow
def test_sobol_indices_are_those_of_the_response_and_not_of_its_logarithm():
    model = jk.fit(X, np.exp(X @ [4, 2]), kernel="gaussian")
    # For a product, an input's first-order variance is its own squared coefficient of variation.
    variation = np.array([c / 2 / np.tanh(c / 2) - 1 for c in (4, 2)])
    expected = variation / (np.prod(1 + variation) - 1)
    with pytest.warns(jk.JkrigeWarning, match="these indices are sampled"):
        indices = jk.sobol(model, [(0, 1)] * 2, method="integral")
    np.testing.assert_allclose(indices.first_order, expected, atol=0.002)
    with pytest.raises(ValueError, match="no link"):
        jk.sobol(jk.fit(X, np.exp(Z), link="log", kernel="gaussian"), method="integral")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In cross-validation", "ignore:The response has a heavy tail")
def test_plausible_responses_keep_to_the_links_range(model):
    risk = jk.sensitivity.risk(model, points=1024, bootstrap=20)
    assert risk.samples.min() > 0
    low, high = jk.sobol(model, bootstrap=20).interval(0.9)
    assert (high.total - low.total > 0.01).all()


@pytest.mark.slow
def test_each_output_and_each_turn_of_a_loop_chooses_its_own_link(x64):
    Y = np.stack([np.exp(Z), Z])
    plain = [jk.fit(X, y) for y in Y]
    both = jk.fit(X, Y.T)
    assert both.link == ("log", "identity")

    def step(model, y):
        model = jk.fit(X, y, warm_start=model)
        return model, model.predict(NEW).interval(0.9)

    last, found = jax.lax.scan(step, plain[0], Y)
    assert last.link == "identity"
    expected = np.swapaxes([model.predict(NEW).interval(0.9) for model in plain], 0, 1)
    np.testing.assert_allclose([found, both.predict(NEW).interval(0.9)], [expected] * 2, rtol=1e-3)
