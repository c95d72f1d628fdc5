"""Calls from inside the user's own JAX programs."""

import functools
import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jkrige as jk
from jkrige._numerics import checks
from tests import textbook

X, NEW = textbook.design(14, 2), textbook.design(3, 2, 1)
YS = np.stack([textbook.wavy(X), textbook.rough(X)])  # These favour different kernels.


def everything(X, y, key):
    model = jk.fit(X, y)
    result = jk.bootstrap(model, NEW, key=key, size=21)
    return {
        "prediction": model.predict(NEW).interval(0.9),
        "estimates": (model.lengthscale, model.log_likelihood, model.trend_coefficients),
        "refit": jk.refit(model, jnp.stack([y, y**2])).mean(NEW),
        "bootstrap": (result.samples, result.variance, result.interval(0.8)),
        "jackknife": jk.jackknife(model, NEW).variance,
    }


def assert_close(found, expected):
    chex.assert_trees_all_close(found, expected, rtol=2e-3, atol=1e-5)


def test_a_jitted_fit_gives_the_plain_answers_and_traces_once(x64):
    def run(X, y):
        model = jk.fit(X, y)
        return model.predict(NEW), model.lengthscale

    chex.clear_trace_counter()
    compiled = jax.jit(chex.assert_max_traces(run, 1))
    for y in YS:
        assert_close(compiled(X, y), run(X, y))


@pytest.mark.slow
def test_jit_gives_the_plain_answers(x64):
    compiled = jax.jit(everything)
    for key, y in enumerate(YS):
        assert_close(compiled(X, y, key), everything(X, y, key))


@pytest.mark.slow
def test_vmap_inside_scan_gives_the_plain_answers(x64):
    def step(key, ys):
        return key + 1, jax.vmap(everything, (None, 0, None))(X, ys, key)

    found = jax.lax.scan(step, 0, np.stack([YS, YS[::-1]]))[1]
    for key, i, y in [(0, 0, YS[0]), (0, 1, YS[1]), (1, 0, YS[1])]:
        assert_close(jax.tree.map(lambda a, at=(key, i): a[at], found), everything(X, y, key))


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["sample", "joint", "crn", "auto"])
def test_noise_models_and_streamed_summaries_under_jit(x64, noise):
    Z, rng = np.linspace(0, 1, 14), np.random.default_rng(0)
    values = np.sin(6 * Z)[:, None] + 0.02 * np.exp(3 * Z)[:, None] * rng.normal(size=(14, 5))

    def run(data):
        model = jk.fit(data, noise=noise)
        options = {"method": "replications" if noise == "crn" else "auto", "keep_samples": False}
        result = jk.bootstrap(model, [0.3, 0.8], key=0, size=50, **options)
        return model.noise_variance([0.3, 0.8]), result.variance, result.interval(0.8)

    data = jk.Replications(Z, values)
    assert_close(jax.jit(run)(data), run(data))


@pytest.mark.slow
def test_repeats_in_a_traced_design_are_grouped_or_reported(x64):
    rows = np.r_[:14, 2, 5]

    @jax.jit
    def run(X, y):
        model = jk.fit(X, y)
        return model.mean(NEW), model.info.status

    mean, status = run(X[rows], YS[0][rows])
    assert_close(mean, jk.fit(X, YS[0]).mean(NEW))
    assert status == jk.Status.OK
    assert run(X[rows], YS[0][rows] + np.arange(16) / 100)[1] == jk.Status.REPLICATED
    assert run(X[rows], np.full(16, np.nan))[1] == jk.Status.NOT_FINITE


@pytest.mark.slow
def test_replications_of_a_traced_design_get_the_plain_noise_model(x64):
    values = YS[0][:, None] + np.random.default_rng(0).normal(0, 0.1, (14, 5))
    for y in values, YS[0]:
        traced = jax.eval_shape(lambda X, y: jk.fit(jk.Replications(X, y), starts=1), X, y)
        assert traced.noise_model == jk.fit(jk.Replications(X, y), starts=1).noise_model
        assert traced.noise == "auto"


@pytest.mark.slow
def test_a_scan_carries_a_model_through_warm_starts(x64):
    def step(model, y):
        model = jk.fit(X, y, kernel="matern52", warm_start=model)
        return model, model.mean(NEW)

    first = jk.fit(X, YS[0], kernel="matern52")
    last, means = jax.lax.scan(step, first, YS)
    assert_close(list(means), [step(first, y)[1] for y in YS])
    assert_close(last.mean(NEW), means[-1])


def test_the_other_documented_carries_keep_their_structure(x64):
    def scan(step, first):
        return jax.lax.scan(lambda model, y: (step(model, y), None), first, YS)[0]

    def moving(X):
        fit = functools.partial(jk.fit, kernel="gaussian")
        return scan(lambda m, y: fit(m.data.X + 1, y, warm_start=m), jax.jit(fit)(X, YS[0]))

    def member(model, y):
        return jk.refit(model, y[None])[0]

    assert jax.eval_shape(moving, X).data.X.shape == X.shape
    first = member(jk.fit(X, YS[0]), YS[0])
    assert jax.eval_shape(lambda: scan(member, first)).data.y.shape == (14,)


def test_a_traced_negative_noise_variance_has_no_likelihood(x64):
    kernel = jk.kernels.Gaussian(0.1, 1.0)
    likelihood = jax.jit(lambda noise: jk.log_likelihood(X, YS[0], kernel=kernel, noise=noise))
    assert np.isfinite(likelihood(0.0))
    assert np.isnan(likelihood(-1e-3))


@pytest.mark.parametrize("dtype", ["int8", "int32", "uint32", "int64"])
def test_a_traced_int_is_the_same_key_as_a_plain_one(x64, dtype):
    for key in 3, np.iinfo(dtype).min, np.iinfo(dtype).max:
        found = jax.jit(checks.key_words)(np.array(key, dtype))
        np.testing.assert_array_equal(found, checks.key_words(int(key)))


@pytest.mark.slow
def test_grad_passes_through_conditional_draws(x64):
    Z = np.linspace(0, 1, 8)
    model = jk.fit(Z, np.sin(9 * Z) * Z, kernel="gaussian")

    def draws(points):  # On a grid, where the covariance is singular to rounding.
        return model.sample(points, key=0, size=3).sum()

    def surfaces(points):
        return 1e3 * jk.bootstrap(model, points, key=0, size=9, method="conditional").std.sum()

    assert_gradients(draws, np.linspace(0.01, 0.99, 30))
    assert_gradients(surfaces, np.array([0.2, 0.5, 0.8]))


def test_the_predictor_has_a_gradient_and_a_hessian(x64):
    model = jk.fit(X, YS[0])

    def bound(x):
        prediction = model.predict(x)
        return (prediction.mean - 2 * prediction.std)[0]

    gradient, hessian = jax.jit(lambda x: (jax.grad(bound)(x), jax.hessian(bound)(x)))(NEW[0])
    np.testing.assert_allclose(gradient, textbook.slope(bound, NEW[0]), rtol=1e-5)
    rows = [
        textbook.slope(lambda x, j=j: textbook.slope(bound, x, 1e-4)[j], NEW[0], 1e-4)
        for j in (0, 1)
    ]
    np.testing.assert_allclose(hessian, rows, rtol=1e-3)


@functools.cache
def gradient_of(function, count):
    return jax.jit(jax.grad(function, tuple(range(count))))


def assert_gradients(function, *arguments):
    """Compare along random directions with differences of whole plain fits."""
    rng = np.random.default_rng(0)
    gradients = gradient_of(function, len(arguments))(*arguments)
    for i, gradient in enumerate(gradients):
        for direction in rng.normal(size=(3, *gradient.shape)):

            def along(t, i=i, direction=direction):
                return function(
                    *(a + t * direction if j == i else a for j, a in enumerate(arguments))
                )

            expected = textbook.slope(along, 0.0, 1e-4)
            assert np.sum(gradient * direction) == pytest.approx(expected, rel=1e-3, abs=1e-4)


@pytest.mark.slow
def test_grad_passes_through_fit_in_the_inputs_and_the_outputs(x64):
    def function(X, y):
        model = jk.fit(X, y)
        prediction = model.predict(NEW)
        return jnp.sum(prediction.mean + prediction.std) + jnp.sum(model.lengthscale)

    for y in YS:
        assert_gradients(function, X, y)


@pytest.mark.slow
def test_grad_passes_through_stochastic_kriging_and_refit(x64):
    values = YS[0][:, None] + 0.03 * np.exp(3 * X[:, :1]) * np.random.default_rng(0).normal(
        size=(14, 10)
    )

    def stochastic(values):
        model = jk.fit(jk.Replications(X, values), noise="sample")
        return jnp.sum(model.mean(NEW) + model.noise_variance(NEW)) + jnp.sum(model.lengthscale)

    assert_gradients(stochastic, values)
    model, direction = jk.fit(X, YS[0]), np.cos(np.arange(14))
    found = jax.jit(jax.grad(lambda y: jk.refit(model, y[None]).lengthscale[0, 0]))(YS[0])
    expected = textbook.slope(lambda t: jk.fit(X, YS[0] + t * direction).lengthscale[0], 0.0, 1e-4)
    assert found @ direction == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("method", ["ml", "reml", "loo"])
def test_the_public_likelihood_and_its_gradient(x64, method):
    def ours(p):
        kernel = jk.kernels.Gaussian(p[:2], p[2])
        return jk.log_likelihood(X, YS[0], kernel=kernel, noise=p[3], trend="linear", method=method)

    def theirs(p):
        K = p[2] * textbook.correlation("gaussian", X, X, p[:2]) + p[3] * np.eye(14)
        return textbook.log_likelihood(K, np.c_[np.ones(14), X], YS[0], method)

    p = np.array([0.3, 0.5, 2.0, 0.1])
    value, gradient = jax.jit(jax.value_and_grad(ours))(p)
    assert value == pytest.approx(theirs(p), abs=1e-8)
    np.testing.assert_allclose(gradient, textbook.slope(theirs, p, 1e-6), rtol=1e-5)


def test_results_are_numpy_with_x64_off_and_jax_with_it_on():
    model = jk.fit(X, YS[0])
    for array in (
        model.predict(NEW).std,
        model.lengthscale,
        jk.bootstrap(model, NEW, key=0, size=9).std,
    ):
        assert (type(array), array.dtype) == (np.ndarray, np.float64)
    with jax.enable_x64(True):
        for array in model.predict(NEW).std, jk.fit(X, YS[0]).lengthscale:
            assert isinstance(array, jax.Array)
            assert array.dtype == np.float64


def test_a_transform_with_x64_off_gets_the_one_line_fix():
    model = jk.fit(X, YS[0])
    for call, argument in [(model.mean, NEW), (lambda y: jk.fit(X, y), YS[0])]:
        with pytest.raises(TypeError, match=r'jax.config.update\("jax_enable_x64", True\)'):
            jax.jit(call)(argument)


def test_a_model_that_jax_has_rounded_is_refused():
    model = jk.fit(X, YS[0])
    for call in jax.jit(lambda m: m.predict(NEW)), lambda m: jax.device_put(m).predict(NEW):
        with pytest.raises(TypeError, match=r"rounded it to float32.*jax_enable_x64"):
            call(model)
    assert repr(jax.eval_shape(lambda m: m, model)) == "Kriging(traced)"


@pytest.mark.slow
def test_importing_changes_no_setting():
    script = (
        "import jax; before = dict(jax.config.values); import jkrige as jk;"
        "[getattr(jk, name) for name in dir(jk)];"
        "assert before.items() <= jax.config.values.items()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
