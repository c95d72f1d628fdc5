"""Studies of simulators whose outputs are 0 or 1, skewed, secretly random, or share their seeds."""

import numpy as np
import pytest
from scipy import stats

import jkrige as jk
from jkrige.optimize.goal import as_goal
from jkrige.optimize.strategy import risks

pytestmark = pytest.mark.filterwarnings("ignore::jkrige.JkrigeWarning")
X = np.linspace(0, 1, 20)[:, None]


@pytest.mark.parametrize("key", [0, *(pytest.param(key, marks=pytest.mark.slow) for key in (1, 2))])
def test_maximizing_a_0_or_1_output_ends_where_successes_are_frequent(key):
    def rate(x):
        return 0.05 + 0.8 * np.exp(-(((x[0] - 0.7) / 0.2) ** 2))

    def simulate(x, seed):
        return float(np.random.default_rng(seed).random() < rate(x))

    study = jk.minimize(simulate, [(0, 1)], budget=20, replications=5, maximize=True, key=key)
    assert study.model.link == "logit"
    assert rate(study.best.x) > 0.6
    assert abs(study.best.value - rate(study.best.x)) < 3 * study.best.std[0]


@pytest.mark.slow
@pytest.mark.parametrize("key", [2, 7])
def test_a_lone_point_with_successes_is_looked_at_again(key):
    def rate(x):
        return 0.05 + 0.85 * np.exp(-((x - 0.7) ** 2).sum() / 0.08)

    def simulate(x, seed):
        return float(np.random.default_rng(seed).random() < rate(x))

    study = jk.minimize(simulate, [(0, 1)] * 2, budget=30, replications=5, maximize=True, key=key)
    assert rate(study.best.x) > 0.6


@pytest.mark.slow
def test_a_simulator_that_turns_out_to_be_random_gets_an_estimate_and_not_its_luckiest_run():
    rng = np.random.default_rng(0)
    study = jk.minimize(lambda x: 8 * x[0] ** 2 + rng.normal(), [(-1, 1)], budget=30, key=0)
    with pytest.warns(jk.JkrigeWarning, match="look noisy"):
        best = study.best
    assert best.value > study.y.min() + 0.5
    assert abs(best.value - 8 * best.x[0] ** 2) < 3 * best.std[0]


@pytest.mark.slow
def test_a_constraint_that_starts_out_positive_everywhere_can_still_be_met():
    def simulate(x):
        return [x[0], np.exp(6 * (1 - x[0])) - 1.2]

    best = jk.minimize(simulate, [(0, 1)], initial=X[:12:2], budget=14, key=0).best
    assert best.feasible
    assert best.x[0] == pytest.approx(1 - np.log(1.2) / 6, abs=0.01)


@pytest.mark.slow
def test_common_seeds_reach_the_model_of_a_study():
    def simulate(x, seed):
        return np.sin(4 * x[0]) + np.random.default_rng(seed).normal()

    study = jk.explore(simulate, [(0, 1)], budget=20, initial=14, replications=5, crn=True, key=0)
    assert study.model.noise == "crn"
    error = np.sqrt(study.data().variance[0] / 5)
    assert study.model.predict([0.5]).std[0] == pytest.approx(error, rel=0.1)


@pytest.mark.slow
def test_a_stated_probability_of_feasibility_allows_for_few_seeds():
    goal, sure, truly = as_goal(["cost", "wait"], [(None, 0)], False), [], []
    for seed in range(150):
        # The limit is met exactly at the middle point, so a stated risk there should be uniform.
        runs = X - X[10] + np.random.default_rng(seed).normal(0, 0.2, 3)[None, :]
        model = jk.fit(jk.Replications(X, runs, crn=True))
        mean = np.column_stack([X[:, 0], model.mean(X)])
        sure.append(risks(goal, X, mean, 0 * mean, {1: model})[10, 0])
        truly.append(stats.ttest_1samp(runs[10], 0, alternative="less").pvalue)
    assert stats.kstest(sure, "uniform").pvalue > 0.001
    np.testing.assert_allclose(sure, truly, atol=0.06)


def test_the_imse_under_a_link_is_in_the_outputs_units():
    mean = np.exp(2.5 * X - 1)
    model = jk.fit(jk.Replications(X, np.random.default_rng(0).gamma(25, mean / 25, (20, 5))))
    assert model.link == "log"
    own = jk.sequential.imse(model, [(0, 1)])
    assert jk.sequential.imse(model, [(0, 1)], X, 5) == pytest.approx(own, rel=0.01)
    counts = jk.sequential.allocate(model, [(0, 1)], 400).counts
    assert counts[10:].sum() > 2 * counts[:10].sum()


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.slow
def test_one_run_in_a_risk_analysis_keeps_to_the_links_range(binary):
    rng, mean = np.random.default_rng(0), np.tile(0.1 + X / 2, 200)
    runs = 1.0 * rng.binomial(1, mean) if binary else rng.exponential(mean)
    model = jk.fit(jk.Replications(X, runs))
    risk = jk.sensitivity.risk(model, with_noise=True, bootstrap=0)
    assert risk.values.min() >= 0
    for threshold in 0.1, 0.9:
        share = np.mean(runs > threshold)
        error = np.sqrt(share * (1 - share) / runs.size)
        assert risk.exceedance(threshold).value == pytest.approx(share, abs=4 * error)
