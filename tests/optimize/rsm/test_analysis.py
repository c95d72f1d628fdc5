import numpy as np
import pandas as pd
import pytest

import jkrige as jk
from jkrige.optimize import rsm
from jkrige.optimize.rsm.analysis import direction_error, interior_direction
from jkrige.regression import fit

X = np.repeat(jk.designs.central_composite(2), 5, axis=0)
A, B = X.T


def noise(seed, std=0.05, outputs=()):
    return np.random.default_rng(seed).normal(0, std, (len(X), *outputs))


def unit(vector):
    return vector / np.linalg.norm(vector)


def test_the_chemical_reaction_has_its_published_analysis(reference):
    table = reference("chemreact.csv")
    X, y = np.column_stack([table["x1"], table["x2"]]), table["Yield"]
    shape = rsm.canonical(fit(X, y, order=2, blocks=table["Block"]))
    np.testing.assert_allclose(shape.x, [0.3722954, 0.3343802], rtol=0, atol=5e-8)
    np.testing.assert_allclose(shape.eigenvalues, [-0.9233027, -1.3186949], rtol=0, atol=5e-8)
    assert (shape.kind, shape.inside) == ("maximum", True)
    first = table["Block"] == 1
    for adapted in (False, True):
        path = rsm.steepest_descent(fit(X[first], y[first]), adapted=adapted, maximize=True)
        np.testing.assert_allclose(path.direction, [0.8137335, 0.5812382], rtol=0, atol=5e-8)


def test_adapted_steepest_descent_ignores_units_and_the_classic_one_does_not():
    rng, scale = np.random.default_rng(0), np.array([1, 1000, 1])
    Z = rng.random((12, 3))
    y = Z @ [1, 2, -1] + rng.normal(0, 0.1, 12)

    def step(units, adapted):
        start, direction = rsm.steepest_descent(fit(Z * units + 5, y), adapted=adapted)
        return (start - 5) / units, direction / units

    np.testing.assert_allclose(step(scale, True), step(1, True))
    assert unit(step(scale, False)[1]) @ unit(step(1, False)[1]) < 0.7


def test_both_directions_are_the_surveys_formulas():
    rng = np.random.default_rng(1)
    Z = rng.random((6, 3))[[0, 0, 0, 1, 2, 3, 4, 5]]
    y, F = rng.normal(size=8), np.column_stack([np.ones(8), Z])
    inverse = np.linalg.inv(F.T @ F)
    b, C, gamma = inverse[1:, 0], inverse[1:, 1:], (inverse @ F.T @ y)[1:]
    start, direction = rsm.steepest_descent(fit(Z, y))
    np.testing.assert_allclose(start, -np.linalg.solve(C, b))
    np.testing.assert_allclose(unit(direction), -unit(np.linalg.solve(C, gamma)))
    classic = rsm.steepest_descent(fit(Z, y), adapted=False).direction
    np.testing.assert_allclose(unit(classic), -unit(gamma))


def test_the_interior_direction_is_its_formula_and_ignores_units():
    rng = np.random.default_rng(0)
    G, s, low, high = rng.normal(size=(3, 4)), rng.random(2), rng.random(4), rng.random(4)
    metric = G[1:].T @ np.diag(s**-2) @ G[1:] + np.diag(low**-2 + high**-2)
    direction = interior_direction(G, s, low, high)
    np.testing.assert_allclose(direction, -np.linalg.solve(metric, G[0]))
    inputs, outputs = np.array([1e-6, 1, 1e9, 3]), np.array([1, 1e5, 1e-4])
    G = G * outputs[:, None] / inputs
    other = interior_direction(G, s * outputs[1:], low * inputs, high * inputs)
    np.testing.assert_allclose(other / inputs, direction)


@pytest.mark.parametrize(
    ("y", "kind"),
    [
        (A**2 + 2 * B**2, "minimum"),
        (-(A**2) - B**2, "maximum"),
        (A * B, "saddle"),
        ((A + B) ** 2, "ridge"),
        (A**2 + B, "ridge"),
    ],
)
def test_canonical_analysis_names_the_shape_in_any_units(y, kind):
    for errors in (0, noise(0)):
        for units in (1, [1e-6, 1e9]):
            shape = rsm.canonical(fit(X * units, y + errors, order=2))
            assert shape.kind == kind
            assert np.isfinite(shape.x).all()
            assert kind in str(shape)


def test_the_canonical_form_is_the_polynomial():
    Z = X * [2, 30] + [5, 100]
    model = fit(Z, (A - 2) ** 2 + A * B + 3 * B**2 + noise(0), order=2)
    shape = rsm.canonical(model)
    w = (Z - shape.x) @ shape.eigenvectors
    np.testing.assert_allclose(shape.value + w**2 @ shape.eigenvalues, model.mean(Z))
    rotated = fit(w, model.data.values.ravel(), order=2)
    np.testing.assert_allclose(shape.standard_errors, rotated.standard_errors[-2:])
    assert not shape.inside


def test_optimum_is_as_good_as_a_fine_grid_on_random_quadratics():
    rng, grid = np.random.default_rng(0), jk.designs.full_factorial(2, 201)
    for _ in range(25):
        model = fit(X, rng.normal(size=(len(X), 2)), order=2)
        values = model.mean(grid)
        free = rsm.optimum(model, [(-1, 1)] * 2, constraints={})
        assert free.value <= values[0].min() + 1e-9
        limit = np.median(values[1])
        best = rsm.optimum(model, [(-1, 1)] * 2, constraints=[(None, limit)], maximize=True)
        assert best.feasible
        assert best.outputs[1] <= limit + 1e-6
        assert best.value >= values[0, values[1] <= limit].max() - 1e-6


def test_optimum_reports_infeasibility_and_keeps_a_margin():
    frame = pd.DataFrame({"cost": A**2 + B**2, "service": A + B + noise(0)})
    model = fit(pd.DataFrame(X, columns=["a", "b"]), frame, order=2)
    space = {"b": (-1, 0.5), "a": (-1, 1)}
    hopeless = rsm.optimum(model, space, constraints={"service": (9, None)})
    assert not hopeless.feasible
    np.testing.assert_allclose(hopeless.x, [1, 0.5])
    safe = rsm.optimum(model, constraints={"service": (1, 5)}, confidence=0.95)
    assert model["service"].predict(safe.x).interval(0.9)[0] == pytest.approx(1, abs=1e-3)


def test_bootstrap_intervals_cover_the_direction_and_the_optimum():
    hits, count = np.zeros((2, 2)), 100
    for seed in range(count):
        errors = 0.3 * (np.random.default_rng(seed).exponential(size=len(X)) - 1)
        model = fit(X, (A - 0.3) ** 2 + 2 * (B + 0.2) ** 2 + errors, order=2)
        results = (
            rsm.bootstrap_direction(model, key=seed, size=100),
            rsm.bootstrap_optimum(model, key=seed, size=100, misfit=False),
        )
        truths = X.max() * np.array([0.6, -0.8]), [0.3, -0.2]
        for row, result, truth in zip(hits, results, truths, strict=True):
            low, high = result.interval(0.9)
            row += (low < truth) & (truth < high)
    np.testing.assert_allclose(hits / count, 0.9, atol=3 * np.sqrt(0.09 / count))


def test_the_optimums_interval_allows_for_a_response_that_is_no_quadratic():
    hits, count = np.zeros(2), 40
    y = (np.exp(0.7 * X) - 0.7 * X).sum(axis=1)  # Least at zero.
    for seed in range(count):
        model = fit(X, y + noise(seed, 0.1), order=2)
        for i, misfit in enumerate((True, False)):
            low, high = rsm.bootstrap_optimum(model, key=seed, size=60, misfit=misfit).interval()
            hits[i] += np.mean((low < 0) & (high > 0))
    assert hits[0] / count > 0.9 - 2 * np.sqrt(0.09 / count)
    assert hits[1] / count < 0.3


@pytest.mark.parametrize("sign", [1, -1])
def test_third_order_terms_that_the_runs_show_move_the_interval_to_the_true_optimum(sign):
    Z = np.repeat(jk.designs.full_factorial(2, 5), 3, axis=0)
    a, b = Z.T
    y = a**2 + b**2 + 0.2 * (a**3 - a * b**2 + b**3)
    y = y + np.random.default_rng(0).normal(0, 0.005, len(y))
    model = fit(Z * [1e3, 1e-3], sign * y, order=2, noise="sandwich")
    result = rsm.bootstrap_optimum(model, key=0, size=200, maximize=sign < 0)
    assert result.estimate[1] < -0.08e-3
    np.testing.assert_allclose(np.array(result.interval()) / [1e3, 1e-3], 0, atol=0.02)


def test_an_exact_quadratic_has_an_exact_optimum():
    model = fit(X[::5], ((A - 0.3) ** 2 + B**2)[::5], order=2)
    result = rsm.bootstrap_optimum(model, key=0, size=50)
    np.testing.assert_allclose(result.interval(), [[0.3, 0]] * 2, atol=1e-6)


def test_the_cone_about_a_direction_holds_the_true_one():
    count, truth, hits = 300, unit(np.array([1.0, 2])), 0
    for model in fit(X, (X @ truth)[:, None] + noise(0, 1, (count,))):
        angle = np.degrees(np.arccos(unit(model.coefficients[1:]) @ truth))
        hits += angle < direction_error(model, 0.9)
    assert hits / count == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / count))


def test_the_bootstrap_of_a_constrained_optimum_moves_the_outputs_together():
    # The two outputs share their noise, so the corner a = b that they define cannot leave the line.
    model = fit(X, np.c_[-A - B, A - 0.5 + noise(0), B - 0.5 + noise(0)])
    for method in ("replications", "parametric", "residuals"):
        result = rsm.bootstrap_optimum(model, key=0, size=20, method=method)
        assert result.samples.std(axis=0).min() > 0.002
        np.testing.assert_allclose(*result.samples.T, atol=1e-3)


def corner(seed):
    """Both constraints bind at (0, 0), where the multipliers are 1 and 2."""
    return np.c_[-A - 2 * B + 0.2 * A**2, A + 0.3 * B**2, B] + noise(seed, outputs=(3,))


@pytest.mark.slow
def test_kkt_keeps_its_level_with_and_without_binding_constraints():
    count, alpha, rejections = 80, 0.2, np.zeros(3)
    for seed in range(count):
        shared = noise(seed, 0.2, (1,))
        Y = np.c_[A**2 + B**2, A + B - 9, A - 9], np.c_[B**2 - A, A, B - 9], corner(seed)
        for i, y in enumerate(Y):
            model = fit(X, y + shared + noise(seed + count, outputs=(3,)), order=2)
            with jk.sequential.fitting.quietly():
                rejections[i] += rsm.kkt_test(
                    model, [0, 0], key=seed, alpha=alpha, size=400
                ).rejected
    assert (rejections / count <= alpha + 2 * np.sqrt(alpha * (1 - alpha) / count)).all()
    assert rejections.min() > 0


@pytest.mark.parametrize(
    ("x", "maximize", "reason"),
    [
        ([0, 0], False, "agree"),
        ([0.3, 0], False, "breaks a constraint"),
        ([-0.5, -0.5], False, "no constraint binds"),
        ([-0.5, 0], False, "along the binding"),
        ([0, 0], True, "away from a binding"),
    ],
)
def test_kkt_names_the_condition_that_fails(x, maximize, reason):
    result = rsm.kkt_test(fit(X, corner(0), order=2), x, key=0, maximize=maximize)
    assert reason in str(result)
    assert result.rejected == (reason != "agree")


def test_kkt_estimates_the_multipliers_in_the_users_units():
    model = fit(X * [10, 1e-3], corner(0) * [100, 1, 1], order=2)
    result = rsm.kkt_test(model, [0, 0], key=0)
    assert result.multipliers == pytest.approx({"y2 ≤ 0": 100, "y3 ≤ 0": 200}, rel=0.05)
    bounded = rsm.kkt_test(model, [0, 0], [(-20, 0), (-1, 1)], key=0, constraints={"y3": (None, 0)})
    assert not bounded.rejected
    assert bounded.multipliers == pytest.approx({"y3 ≤ 0": 200, "x1 ≤ 0": 10}, rel=0.05)


def test_kkt_copes_with_redundant_constraints_and_exact_outputs():
    model = fit(X, np.c_[-A - 0.1 * B, A, B, B - A], order=2)
    assert not rsm.kkt_test(model, [0, 0], key=0).rejected
    assert rsm.kkt_test(model, [0, -0.01], key=0).rejected


@pytest.mark.parametrize("column", [[0.3], [0.3] * 5 + [0.1 + 0.2] * 5])
def test_a_constant_input_changes_no_analysis(column):
    y, space = (A - 0.3) ** 2 + A * B + 2 * B**2 + noise(0), [(-1, 1)] * 3
    plain, model = fit(X, y, order=2), fit(np.c_[X, np.resize(column, len(X))], y, order=2)
    shape, expected = rsm.canonical(model), rsm.canonical(plain)
    assert (shape.kind, shape.inside) == ("minimum", True)
    np.testing.assert_allclose(shape.eigenvalues, expected.eigenvalues)
    for x in (shape.x, rsm.optimum(model, space).x):
        np.testing.assert_allclose(x, [*expected.x, 0.3], atol=1e-5)
    direction = rsm.steepest_descent(plain).direction
    np.testing.assert_allclose(rsm.steepest_descent(model).direction, [*direction, 0])
    result = rsm.kkt_test(model, [*expected.x, 0.3], space, key=0)
    assert (result.rejected, result.multipliers) == (False, {})


def test_kkt_warns_when_the_polynomials_lack_fit():
    with pytest.warns(jk.JkrigeWarning, match="lack fit"):
        rsm.kkt_test(fit(X, A**2 + B**2 + noise(0)), [0, 0], key=0)


MODEL = fit(X, corner(0), order=2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rsm.canonical(fit(X, A)), "order=2"),
        (lambda: rsm.canonical(MODEL), r"model\[0\]"),
        (lambda: rsm.steepest_descent("model"), "jk.regression.fit"),
        (lambda: rsm.optimum(fit(X, A, basis=lambda x: x)), "needs a polynomial"),
        (lambda: rsm.optimum(MODEL, [(0, 1)]), "space has 1 inputs"),
        (lambda: rsm.optimum(MODEL, constraints=[(0, 1)]), "each of the 2 outputs"),
        (lambda: rsm.optimum(MODEL, constraints=[0, 1]), r"must be \(low, high\)"),
        (lambda: rsm.optimum(MODEL, constraints={"y2": (1, 0)}), "low < high"),
        (lambda: rsm.optimum(MODEL, constraints={"z": (0, 1)}), "names 'z'"),
        (lambda: rsm.optimum(MODEL, confidence=0.1), "at least 0.5"),
        (lambda: rsm.kkt_test(MODEL, [3, 0], key=0), "outside the design"),
        (lambda: rsm.kkt_test(MODEL, [0, 0], [(0.5, 1)] * 2, key=0), "outside the space"),
        (lambda: rsm.kkt_test(MODEL, [0, 0], key=0, size=50), "size must be at least"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
