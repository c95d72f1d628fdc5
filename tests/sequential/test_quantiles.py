import numpy as np
import pytest
from scipy import stats

import jkrige as jk
from jkrige.sequential import Precision, Variance, quantiles

LINE, Z = [(0, 1)], stats.norm.ppf(0.9)


def simulate(x, seed):
    """The cost rises with x. The wait falls, and its 0.9 quantile is (1 + Z)·(1.5 − x)."""
    noise = np.random.default_rng(seed).normal(size=2)
    return {"cost": 2 * x[0] + 0.2 * noise[0], "wait": (1.5 - x[0]) * (1 + noise[1])}


def pilot(**settings):
    return jk.Study(LINE, Variance(), **{"budget": 3, "replications": 30, **settings}).run(simulate)


@pytest.mark.parametrize("quantile", [{"wait": 0.9}, [None, 0.9], {"wait": 0.9, "cost": None}])
def test_each_output_has_its_own_statistic(quantile):
    study = pilot(quantile=quantile)
    cost, wait = study.y.reshape(3, 30, 2).T
    np.testing.assert_allclose(study.data("cost").y, cost.mean(axis=0))
    np.testing.assert_allclose(study.data("wait").y, np.quantile(wait, 0.9, 0, method="hazen"))
    assert (study.data("cost").kind, study.data("wait").kind) == ("mean", "quantile")


@pytest.mark.parametrize("distribution", [stats.norm(), stats.expon()])
@pytest.mark.parametrize(("level", "m"), [(0.95, 40), (0.1, 25)])
def test_the_estimate_has_much_less_than_the_usual_bias(distribution, level, m):
    values = distribution.rvs((40_000, m), random_state=0)
    ours = quantiles.unbiased(values, np.full(len(values), m), level)
    usual, truth = np.quantile(values, level, axis=1), distribution.ppf(level)
    assert abs(ours.mean() - truth) < 0.6 * abs(usual.mean() - truth)


def test_precision_judges_each_output_by_its_own_statistic():
    def runs(quantile):
        rule = Precision(0, absolute=[100, 0.25], initial=20)
        return pilot(
            quantile=quantile, replications=rule, initial=[[0.0], [0.1], [0.2]]
        ).points.counts

    np.testing.assert_array_equal(runs({"cost": 0.9}), runs(None))
    np.testing.assert_array_equal(runs({"wait": 0.9}), runs(0.9))
    assert runs({"wait": 0.9}).sum() > 1.5 * runs(None).sum()


def test_journals_and_earlier_studies_must_have_the_same_levels(tmp_path):
    path = tmp_path / "study.jsonl"
    first = pilot(quantile={"wait": 0.9, "cost": 0.5}, path=path)
    np.testing.assert_array_equal(pilot(quantile={"cost": 0.5, "wait": 0.9}, path=path).y, first.y)
    with pytest.raises(ValueError, match="quantile"):
        pilot(quantile={"wait": 0.9}, path=path)
    again = jk.Study(LINE, Variance(), replications=30, quantile=[0.5, 0.9], initial=first)
    np.testing.assert_array_equal(again.data("wait").y, first.data("wait").y)
    with pytest.raises(ValueError, match=r"this study a mean, 0\.9 quantile"):
        jk.Study(LINE, Variance(), replications=30, quantile={"wait": 0.9}, initial=first)


@pytest.mark.parametrize(
    ("quantile", "error", "message"),
    [
        ({"delay": 0.9}, ValueError, "quantile names 'delay'"),
        ([0.9], ValueError, "for each of the outputs"),
        ({"wait": 90}, ValueError, r"quantile\['wait'\] must lie between"),
        ({1: 0.9}, TypeError, "By position, give a list"),
    ],
)
def test_bad_levels(quantile, error, message):
    with pytest.raises(error, match=message):
        pilot(quantile=quantile)


@pytest.mark.slow
def test_a_mean_under_a_limit_on_a_quantile_and_the_reverse():
    settings = {"budget": 14, "replications": 100, "quantile": {"wait": 0.9}, "key": 0}
    best = jk.minimize(simulate, LINE, constraints={"wait": (None, 1 + Z)}, **settings).best
    assert 0.49 < best.x[0] < 0.6  # The mean wait keeps that limit everywhere.
    assert best.outputs[1] == pytest.approx((1 + Z) * (1.5 - best.x[0]), abs=3 * best.std[1])
    assert best.std[1] > 0.02  # A Matérn model's variance once vanished at its own points.
    limit = {"cost": (None, 1.2)}
    best = jk.minimize(simulate, LINE, output="wait", constraints=limit, **settings).best
    assert 0.55 < best.x[0] < 0.61
    assert best.value == pytest.approx((1 + Z) * (1.5 - best.x[0]), abs=3 * best.std[1])
    with pytest.warns(jk.JkrigeWarning, match="30 replications are few"):
        pilot(quantile={"wait": 0.99}, budget=8, initial=8).fit("wait")


def test_a_fit_warns_of_a_quantile_that_the_runs_cannot_show():
    x, runs = np.linspace(0, 1, 6), np.random.default_rng(0).exponential(size=(6, 40))
    for level in 0.99, 0.01:
        with pytest.warns(jk.JkrigeWarning, match=r"40 replications are few.*at least 200"):
            jk.fit(jk.Replications(x, runs, quantile=level))
    with pytest.warns(jk.JkrigeWarning, match="10 replications at some points are few"):
        jk.Replications(x, [*runs[:5], runs[5, :10]], quantile=0.95).to_frame()
    jk.Replications(x, runs, quantile=0.95).to_frame()


def test_precision_takes_a_quantiles_degrees_of_freedom():
    runs = np.random.default_rng(0).normal(10, np.linspace(0.1, 4, 12)[:, None], (12, 30))
    data = jk.Replications(range(12), runs, quantile=0.9)
    found = jk.sequential.replications_for_precision(data, 0.05)
    r = np.arange(30, 5000)
    df = (r - 1) * 1.645 * np.sqrt(0.9 * 0.1 / r)  # Half the runs in the window.
    half_widths = stats.t.ppf(0.975, df) * np.sqrt(data.variance[:, None] / r)
    expected = r[(half_widths <= data.y[:, None] * 0.05 / 1.05).argmax(1)]
    np.testing.assert_array_equal(found, expected)
    assert found.min() == 30 < 200 < found.max()


def test_precision_does_not_stop_before_the_runs_show_the_quantile():
    study = pilot(quantile={"wait": 0.98}, replications=Precision(0, absolute=1e3))
    assert study.points.counts.tolist() == [100] * 3
