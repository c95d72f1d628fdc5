import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from scipy import optimize, stats

import jkrige as jk
from jkrige.optimize import robust
from jkrige.optimize.robust.surfaces import Crossed
from jkrige.problems import EOQ
from jkrige.space import Normal

CONTROL = {"Q": (15_000, 45_000)}
PROBLEM = robust.Problem(CONTROL, {"demand": Normal(8000, 800)})
LIMITS = np.linspace(8230, 8420, 8)


def cost(x):
    return EOQ().cost(x[..., 0], x[..., 1])


def analytic(limits, mean=8000, std=800):
    """The cost is a(12000/Q + 10) + 0.15 Q, so a limit on its spread is a least Q."""
    Q = np.maximum(12_000 / (limits / std - 10), (2 * mean * 12_000 / 0.3) ** 0.5)
    return Q, mean * (12_000 / Q + 10) + 0.15 * Q


def inside(interval, truth):
    return (interval[0] <= truth) & (truth <= interval[1])


@pytest.fixture(scope="module")
def study():
    return PROBLEM.run(cost, PROBLEM.combined(20, key=0))


@pytest.fixture(scope="module")
def frontier(study):
    return PROBLEM.frontier(study, LIMITS)


def test_the_eoq_frontier_is_the_analytic_one_and_its_band_covers_it(frontier):
    Q, mean = analytic(LIMITS)
    np.testing.assert_allclose(frontier.X[:, 0], Q, rtol=0.01)
    np.testing.assert_allclose(frontier.mean, mean, rtol=5e-4)
    assert frontier.feasible.all()
    low, high = frontier.band(0.9)
    assert inside((low, high), mean).all()
    assert (high - low).max() < 0.25 * np.ptp(mean)
    assert inside(frontier.mean_interval(), EOQ().mean(frontier.X)).all()
    assert inside(frontier.std_interval(), EOQ().variance(frontier.X) ** 0.5).all()
    assert frontier.probability(8300).round().tolist() == [1, 1, 1, 0, 0, 0, 0, 0]


def test_default_limits_span_the_frontier_and_impossible_ones_are_reported(study):
    whole = PROBLEM.frontier(study, bootstrap=0)
    np.testing.assert_allclose(whole.X[[0, -1], 0], [45_000, 25_298], rtol=0.01)
    assert (np.diff(whole.mean) < 0).all()
    with pytest.raises(ValueError, match="no bootstrap"):
        whole.band()
    with pytest.warns(jk.JkrigeWarning, match="1 of the limits cannot be kept"):
        result = PROBLEM.frontier(study, [np.inf, 100], bootstrap=0)
    assert result.feasible.tolist() == [True, False]
    assert "cannot be kept" in str(result)
    np.testing.assert_allclose(result.X[:, 0], whole.X[[-1, 0], 0], rtol=1e-4)


def test_a_models_columns_are_matched_by_name_and_maximizing_mirrors(study, frontier):
    model = jk.fit(pd.DataFrame(study.X[:, ::-1], columns=["demand", "Q"]), -study.y)
    problem = robust.Problem(CONTROL, PROBLEM.environment, maximize=True)
    mirrored = problem.frontier(model, LIMITS)
    np.testing.assert_allclose(mirrored.mean, -frontier.mean, rtol=1e-4)
    assert inside(mirrored.band(), -analytic(LIMITS)[1]).all()


def test_table_and_picture(frontier):
    table = frontier.to_frame()
    np.testing.assert_array_equal(table["Q"], frontier.X[:, 0])
    assert (table["band_low"] < table["band_high"]).all()
    ax = jk.plot.frontier(frontier, intervals=True)
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), np.c_[LIMITS, frontier.mean])
    heights = ax.collections[-1].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (frontier.band()[0].min(), frontier.band()[1].max())
    plt.close(ax.figure)


COVARIANCE = np.array([[1.0, -0.6], [-0.6, 2.0]])


def dual(z):
    """The mean, and the slopes in the two environmental inputs, whose means are 1 and 0."""
    a, b = z[..., 0], z[..., 1]
    slopes = np.stack([2 + a - 0.5 * b, 1 + b], -1)
    return (a - 1) ** 2 + 2 * (b - 0.5) ** 2 + a * b + slopes[..., 0], slopes


def polynomial(X):
    mean, slopes = dual(X[:, :2])
    return mean + np.sum(slopes * (X[:, 2:] - [1, 0]), axis=1)


def dual_std(z):
    return np.einsum("...i,ij,...j", dual(z)[1], COVARIANCE, dual(z)[1]) ** 0.5


def test_rsm_with_a_general_covariance_matches_a_general_solver():
    problem = robust.Problem([(-2, 2)] * 2, robust.Environment.normal([1, 0], COVARIANCE))
    X, limits = (
        problem.crossed(9, [(-1, -3), (-1, 3), (3, -3), (3, 3)], key=0),
        [0.4, 0.8, 1.5, 2, 9],
    )
    result = problem.frontier((X, polynomial(X)), limits, metamodel="rsm", bootstrap=0)
    for limit, x, mean in zip(limits, result.X, result.mean, strict=True):
        rule = {"type": "ineq", "fun": lambda z, c=limit: c**2 - dual_std(z) ** 2}
        truth = optimize.minimize(
            lambda z: dual(z)[0], [0, 0], bounds=[(-2, 2)] * 2, constraints=rule, tol=1e-10
        )
        np.testing.assert_allclose([*x, mean], [*truth.x, truth.fun], atol=2e-4)

    # Under noise the band is a confidence interval: 40 data sets, 3 limits.
    rng, covered = np.random.default_rng(0), []
    for key in range(40):
        y = polynomial(X) + rng.normal(0, 0.3, len(X))
        noisy = problem.frontier((X, y), limits[1:4], metamodel="rsm", key=key, bootstrap=59)
        covered.append(inside(noisy.band(0.8), result.mean[1:4]))
    assert np.mean(covered) == pytest.approx(0.8, abs=2.5 * (0.16 / 40) ** 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("second", [range(-2, 3), (-2, 2)])
def test_integer_controls(second):
    environment = robust.Environment.normal([1, 0], COVARIANCE)
    problem, limits = robust.Problem([range(-2, 3), second], environment), np.array([0.9, 1.6, 2.2])
    X = problem.combined(30, key=0)
    result = problem.frontier((X, polynomial(X)), limits, metamodel="rsm", bootstrap=0)
    levels = np.linspace(-2, 2, 5 if isinstance(second, range) else 40_001)
    Z = np.stack(np.meshgrid(np.arange(-2.0, 3), levels), -1).reshape(-1, 2)
    truth = np.where(dual_std(Z) <= limits[:, None], dual(Z)[0], np.inf).min(axis=1)
    np.testing.assert_allclose(result.mean, truth, atol=1e-3)


@pytest.mark.slow
def test_a_crossed_design_gives_the_frontier_of_its_scenarios():
    X = PROBLEM.crossed(10, 100, key=0)
    demand = X[:100, 1]
    limits = LIMITS * demand.std(ddof=1) / 800
    result = PROBLEM.frontier((X, cost(X)), limits, metamodel="moments")
    Q, mean = analytic(limits, demand.mean(), demand.std(ddof=1))
    np.testing.assert_allclose(result.X[:, 0], Q, rtol=2e-3)
    np.testing.assert_allclose(result.mean, mean, rtol=1e-5)
    # The bootstrap must recover the standard error of an average of 100 scenarios.
    np.testing.assert_allclose(result.mean_samples.std(0), result.std / 10, rtol=0.2)
    assert inside(result.band(), analytic(np.maximum(limits, 8214))[1])[limits > 8214].all()
    with pytest.warns(jk.JkrigeWarning, match="1 of 100 scenarios lack"):
        PROBLEM.frontier((X[1:], cost(X[1:])), metamodel="moments", bootstrap=0)
    X = PROBLEM.crossed(10, np.linspace(5600, 10_400, 30), key=0)
    with pytest.warns(jk.JkrigeWarning, match="no sample of the environment"):
        PROBLEM.frontier((X, cost(X)), metamodel="moments", bootstrap=0)


def test_scenarios_that_were_drawn_several_times_count_as_often(monkeypatch):
    monkeypatch.setattr(jk.kriging, "fit", lambda X, y, **options: y)
    problem = robust.Problem({"a": (0, 2)}, {"e": stats.poisson(3)})
    X = problem.crossed(5, 60, key=0)
    y = X.prod(axis=1)
    table = y.reshape(5, 60)

    def moments(runs):
        return Crossed.fit(runs, problem.control, problem.environment, 1.0).model

    for runs in (jk.Replications(X, y), jk.Replications(X, y[:, None] + [-1, 0, 1])):
        expected = table.mean(axis=1), table.std(axis=1, ddof=1)
        np.testing.assert_allclose(moments(runs), expected, atol=1e-12)
    with pytest.warns(jk.JkrigeWarning, match="all count once"):
        moments(problem.run(np.prod, X).data())


def test_the_columns_of_y_are_outputs(study):
    def best(y, **options):
        return PROBLEM.frontier((study.X, y), np.inf, metamodel="rsm", bootstrap=0, **options)

    frame = pd.DataFrame({"other": -study.y, "cost": study.y})
    assert str(best(frame, output="cost")) == str(best(frame["cost"]))
    assert best(frame.to_numpy(), output=1).mean == best(study.y).mean
    for runs in ((study.X, study.y), study.data(), study.model):
        with pytest.raises(ValueError, match="output is 1, but the outputs"):
            PROBLEM.frontier(runs, output=1)


@pytest.mark.slow
def test_the_worst_case_frontier_of_data(study):
    data = np.sort(stats.norm(8000, 800).rvs(200, random_state=0))
    environment = robust.Environment.from_data({"demand": data}, divergence="modified_chi_square")
    result = robust.Problem(CONTROL, environment).frontier(study.model, bootstrap=20)
    # While no cell's probability reaches 0, this worst mean is the mean + √(ρ·variance of cells).
    rho = stats.chi2.ppf(0.95, 9) / 200
    demand = data.mean() + (rho * data.reshape(10, 20).mean(axis=1).var()) ** 0.5
    Q = result.X[:, 0]
    np.testing.assert_allclose(result.mean, EOQ().cost(Q, demand), rtol=1e-4)
    assert Q[-1] == pytest.approx((2 * demand * 12_000 / 0.3) ** 0.5, rel=0.01)
    np.testing.assert_allclose(result.std, result.limits, rtol=1e-6)
    assert (result.std > 1.1 * data.std() * (12_000 / Q + 10)).all()
    assert inside(result.mean_interval(), result.mean).all()
    assert str(result).startswith("Worst-case")


def test_bad_problems(study):
    with pytest.raises(ValueError, match="'Q' is both"):
        robust.Problem(CONTROL, {"Q": (0, 1)})
    with pytest.raises(ValueError, match="limits must be standard deviations"):
        PROBLEM.frontier(study, [-1])
    with pytest.raises(ValueError, match="needs a crossed design"):
        PROBLEM.frontier(study, metamodel="moments")
    with pytest.raises(ValueError, match="has the 2 inputs"):
        PROBLEM.frontier((study.X[:, 0], study.y))
    with pytest.raises(TypeError, match="runs must be a study"):
        PROBLEM.frontier(study.X)
    with pytest.raises(ValueError, match="runs has the inputs"):
        robust.Problem(CONTROL, {"price": (0, 1)}).frontier(study)
    with pytest.warns(jk.JkrigeWarning, match="only part of the range of demand"):
        robust.Problem(CONTROL, {"demand": Normal(8000, 3000)}).frontier(study, bootstrap=0)


@pytest.mark.slow
def test_a_decision_rules_coefficients_are_controls_and_beat_any_fixed_decision():
    def staffing(x):
        base, slope, forecast, surprise = x
        staff = base + slope * (forecast - 100)
        return staff + 0.1 * (staff - forecast - surprise) ** 2

    demand = {"forecast": Normal(100, 15), "surprise": Normal(0, 5)}
    rule = robust.Problem({"base": (80, 110), "slope": (0, 1.5)}, demand)
    best = rule.frontier(rule.run(staffing, rule.combined(80, key=0)), np.inf, bootstrap=0)
    # The mean is base + 0.1 ((base − 100)² + 225 (slope − 1)² + 25): at best 122.5 with no slope.
    np.testing.assert_allclose(best.X[0], [95, 1], rtol=0.02)
    assert best.mean[0] == pytest.approx(100, abs=0.5)


def test_too_few_observations_of_the_environment_for_its_tails_are_reported(study):
    def frontier(demand, **options):
        problem = robust.Problem(CONTROL, robust.Environment.from_data({"demand": demand}))
        return problem.frontier(study, np.inf, **options)

    even = np.linspace(7000, 9000, 100)
    frontier(even)
    frontier(even[::5], bootstrap=0)
    for demand in (even[::5], np.append(np.linspace(7900, 8100, 99), 9000)):
        with pytest.warns(jk.JkrigeWarning, match="likely too narrow"):
            frontier(demand)


@pytest.mark.parametrize(("m", "reason"), [(1, "passes for noise"), (3, "does not fit")])
def test_the_intervals_of_a_polynomial_that_may_not_fit_come_with_a_warning(m, reason):
    X = np.repeat(np.asarray(PROBLEM.combined(20, key=0)), m, axis=0)
    y = cost(X) + np.random.default_rng(0).normal(0, 1, len(X))
    with pytest.warns(jk.JkrigeWarning, match=reason):
        PROBLEM.frontier((X, y), [8300], metamodel="rsm", bootstrap=20)
