import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest

import jkrige as jk
from jkrige.problems import borehole, ishigami, sobol_g
from jkrige.space import Integer, Normal, Triangular

CUBE = [(0, 1)] * 3
X = jk.designs.latin_hypercube(CUBE, 30, key=0)
FIELDS = "first_order", "total", "second_order"


def wavy(X):
    return np.sin(4 * X[:, 0]) * (1 + X[:, 1]) + 2 * X[:, 1] * X[:, 2] ** 2


def kinked(X):
    return abs(X[:, 0] - 0.4) + X[:, 1] * X[:, 2]


@pytest.fixture(scope="module")
def model():
    return jk.fit(X, wavy(X))


def assert_same(s, t, atol):
    for name in FIELDS:
        np.testing.assert_allclose(getattr(s, name), getattr(t, name), atol=atol, rtol=0)


def assert_covers(hits, level):
    """Within three standard errors of a share of independent trials."""
    error = np.sqrt(level * (1 - level) / np.size(hits))
    assert np.mean(hits) == pytest.approx(level, abs=3 * error)


def assert_agrees_with_monte_carlo(model, space):
    exact = jk.sobol(model, space, method="integral")
    sampled = jk.sobol(model.mean, space, points=2**15)
    for name in FIELDS:
        gap = abs(getattr(exact, name) - getattr(sampled, name))
        np.testing.assert_array_less(gap, 5 * getattr(sampled.standard_error, name) + 2e-5)
    assert_same(exact, sampled, 2e-3)
    assert exact.variance == pytest.approx(sampled.variance, rel=2e-3)
    assert exact.mean == pytest.approx(sampled.mean, abs=1e-3 * exact.variance**0.5)
    inner = np.s_[:, 1:-1]
    np.testing.assert_allclose(
        exact.main_effects[inner], sampled.main_effects[inner], atol=0.03 * exact.variance**0.5
    )


@pytest.mark.slow
def test_ishigami_from_200_runs():
    design = jk.designs.maximin(ishigami.space, 200, key=0)
    s = jk.sobol(jk.fit(design, ishigami(design)), ishigami.space)
    np.testing.assert_allclose(s.first_order, [0.3139, 0.4424, 0], atol=0.01)
    np.testing.assert_allclose(s.total, [0.5576, 0.4424, 0.2437], atol=0.01)
    np.testing.assert_allclose(s.second_order, 0.2437 * np.diag([1, 0, 1])[::-1], atol=0.01)
    np.testing.assert_allclose(s.main_effects[1], 7 * np.sin(s.grid[1]) ** 2, atol=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"kernel": "matern52", "trend": "linear"}, marks=pytest.mark.slow),
        pytest.param({"kernel": "exponential", "trend": "quadratic"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_integrals_agree_with_monte_carlo(options):
    model = jk.fit(X, wavy(X), **options)
    assert_agrees_with_monte_carlo(model, CUBE)
    assert_agrees_with_monte_carlo(model, [Triangular(0, mode, 1) for mode in (0.2, 0.5, 1)])


def test_the_product_matern_that_auto_chose_is_integrated():
    model = jk.fit(X, kinked(X))
    assert isinstance(model.kernel, jk.kernels.Matern52)
    assert_agrees_with_monte_carlo(model, CUBE)


def test_huge_weights_do_not_spoil_the_integrals():
    def quadratic(X):
        return X[:, 0] + X[:, 1] ** 2 + X[:, 0] * X[:, 2]

    model = jk.fit(X, quadratic(X))
    assert abs(model.state.solution.alpha).max() > 1e7
    s = jk.sobol(model, CUBE)
    first, pair = np.array([2.25 / 12, 4 / 45, 0.25 / 12]), 1 / 144
    np.testing.assert_allclose(s.first_order, first / (first.sum() + pair), atol=1e-4)
    np.testing.assert_allclose(s.total, (first + [pair, 0, pair]) / (first.sum() + pair), atol=1e-4)  # noqa: RUF005


@pytest.mark.parametrize("problem", [ishigami, sobol_g], ids=repr)
def test_a_function_has_honest_standard_errors(problem):
    results = [jk.sobol(problem, key=key, points=2**11) for key in range(30)]
    ends = np.array([[end.total for end in s.interval(0.9)] for s in results])
    hits = (ends[:, 0] <= problem.total) & (problem.total <= ends[:, 1])
    assert_covers(hits, 0.9)
    estimates = np.array([s.first_order for s in results])
    gap = abs(estimates.mean(0) - problem.first_order)
    np.testing.assert_array_less(gap, 4 * estimates.std(0, ddof=1) / len(results) ** 0.5)


@pytest.mark.slow
def test_radial_kernels_are_sampled():
    model = jk.fit(X, kinked(X), kernel=jk.kernels.Matern52(radial=True))
    s, truth = jk.sobol(model, CUBE, bootstrap=60, points=2**12), jk.sobol(kinked, CUBE)
    assert s.method == "qmc"
    # Sampling errs by its standard error, and the metamodel by the bootstrap's.
    finer = jk.sobol(model.mean, CUBE, points=2**15, key=1)
    for name in FIELDS:
        error = np.hypot(getattr(s.standard_error, name), getattr(finer.standard_error, name))
        assert np.all(abs(getattr(s, name) - getattr(finer, name)) <= 4 * error)
        error = getattr(s.samples, name).std(0)
        assert np.all(abs(getattr(s, name) - getattr(truth, name)) <= 3 * error)
    low, high = s.interval(0.95)
    assert np.all((low.total < truth.total) & (truth.total < high.total))
    with pytest.raises(ValueError, match="needs a product kernel"):
        jk.sobol(model, method="integral")


@pytest.mark.slow
def test_intervals_of_a_weak_model_come_with_a_warning():
    with pytest.warns(jk.JkrigeWarning, match="predicts only"):
        jk.sobol(jk.fit(X, ishigami(np.pi * (2 * X - 1))), CUBE, bootstrap=20, points=2**10)


@pytest.mark.slow
def test_intervals_cover_the_truth_of_a_noisy_simulation():
    truth, hits, widths = jk.sobol(wavy, CUBE), [], []
    for seed in range(16):
        noise = np.random.default_rng(seed).normal(0, 0.2, len(X))
        model = jk.fit(X, wavy(X) + noise, noise=0.04)
        s = jk.sobol(model, CUBE, bootstrap=40, key=seed, points=2**10)
        low, high = s.interval(0.9)
        hits.append(
            (low.first_order <= truth.first_order) & (truth.first_order <= high.first_order)
        )
        widths.append((high.first_order - low.first_order, s.first_order - truth.first_order))
    width, error = np.moveaxis(widths, 1, 0)
    assert_covers(hits, 0.9)
    # A 90% interval is 3.29 standard errors wide. The log of a root mean square of n errors has the
    # standard error 1/√(2n); the three indices nearly sum to 1, so they count as two.
    ratio = np.sqrt(np.mean(width**2) / np.mean(error**2)) / 3.29
    assert abs(np.log(ratio)) < 3 / np.sqrt(2 * 2 * len(error))


def test_a_total_index_allows_for_interactions_that_the_samples_add():
    s = jk.sobol(wavy, CUBE)
    errors = np.linspace(-0.01, 0.01, 99)[:, None]
    fields = s.first_order + errors, s.total + errors + [0.1, 0, 0]
    samples = jk.sensitivity.Indices(*fields, s.second_order[None], s.main_effects[None])
    low, high = dataclasses.replace(s, samples=samples).interval(0.9)
    np.testing.assert_allclose(high.first_order - s.first_order, 0.009, rtol=0.03)
    reach = [np.hypot(0.108, 1.645 * 0.06), 0.009, 0.009]
    np.testing.assert_allclose(s.total - low.total, reach, rtol=0.03)


def test_regression_indices_and_intervals():
    design = jk.designs.latin_hypercube([(-1, 1)] * 2, 40, key=0)
    y = 3 * design[:, 0] + 2 * design[:, 0] * design[:, 1]
    space = [Normal(0, 0.4), Integer(-1, 1)]
    main, pair = 9 * 0.16, 4 * 0.16 * 2 / 3
    exact = jk.sobol(jk.regression.fit(design, y, order=2), space)
    np.testing.assert_allclose(exact.total, [1, pair / (main + pair)], atol=1e-6)
    hits = []
    for seed in range(200):
        noisy = y + np.random.default_rng(seed).normal(0, 0.3, 40)
        s = jk.sobol(jk.regression.fit(design, noisy, order=2), space, bootstrap=50, key=seed)
        low, high = s.interval(0.8)
        hits.append(low.total[1] <= exact.total[1] <= high.total[1])
    assert_covers(hits, 0.8)


def test_units_names_and_column_order(model):
    scale, shift = np.array([1e-6, 1e9, 1]), np.array([0, 0, 1.7e3])
    frame = pd.DataFrame(X * scale + shift, columns=list("abc"))
    other = jk.fit(frame, pd.Series(1e-12 * wavy(X), name="flow"))
    s = jk.sobol(other, {"c": (1700, 1701), "a": (0, 1e-6), "b": (0, 1e9)})
    assert_same(s, jk.sobol(model, CUBE), 1e-4)
    assert list(s.to_frame().index) == list("abc")
    assert "flow" in str(s)
    assert "a*b" in str(s)
    with pytest.raises(ValueError, match="The space's inputs are"):
        jk.sobol(other, dict(zip("abd", CUBE, strict=True)))


def test_constant_input_and_constant_output():
    flat = np.column_stack([X[:, :2], np.full(30, 5.0)])
    assert jk.sobol(jk.fit(flat, wavy(flat))).total[2] < 1e-12
    for subject in (jk.fit(X, np.full(30, 7.0)), lambda X: 7.1 + 0 * X[:, 0]):
        with pytest.warns(jk.JkrigeWarning, match="does not vary"):
            assert not jk.sobol(subject, CUBE).total.any()


@pytest.mark.slow
def test_a_constant_output_has_intervals_of_zero():
    with pytest.warns(jk.JkrigeWarning, match="does not vary"):
        s = jk.sobol(jk.fit(X, np.full(30, 7.0)), CUBE, bootstrap=20)
    assert not s.interval()[1].total.any()


def test_several_outputs(model):
    def both(X):
        return np.column_stack([wavy(X), wavy(X[:, ::-1])])

    models = jk.sobol(jk.refit(model, both(X).T), CUBE)
    functions = jk.sobol(both, CUBE)
    assert_same(models, functions, 0.01)
    assert_same(models[0], jk.sobol(model, CUBE), 1e-6)
    assert functions.interval()[0].second_order.shape == (2, 3, 3)
    assert functions.to_frame().shape == (6, 6)
    assert str(functions).count("Sobol indices") == 2


@pytest.mark.slow
def test_same_under_jit():
    model = jk.fit(X, wavy(X), kernel="matern52", trend="linear")
    plain = jk.sobol(model, CUBE)
    with jax.enable_x64(True):
        assert_same(jax.jit(lambda model: jk.sobol(model, CUBE))(model), plain, 1e-6)


def test_bad_input(model):
    with pytest.raises(ValueError, match="bootstrap=200"):
        jk.sobol(model).interval()
    with pytest.raises(ValueError, match="has 8 inputs, but the model has 3"):
        jk.sobol(model, borehole.space)
    with pytest.warns(jk.JkrigeWarning, match="'x3' often lies far outside"):
        jk.sobol(model, [(0, 1), (0, 1), (0, 5)])
    with pytest.raises(TypeError, match="needs a space"):
        jk.sobol(wavy)
    with pytest.raises(ValueError, match="apply_along_axis"):
        jk.sobol(lambda x: x[0] + x[1], CUBE)
    with pytest.raises(ValueError, match="NaN or infinity at x"):
        jk.sobol(lambda X: np.where(X[:, 0] > 0.9, np.nan, 1), CUBE)
    with pytest.raises(ValueError, match="between 0 and 1"):
        jk.sobol(wavy, CUBE).interval(95)
