"""What a report finds, against known truths. Most use regressions, which need no compiling."""

import numpy as np
import pytest
import scipy

import jkrige as jk
from jkrige.reporting.aims import Aims
from jkrige.reporting.findings import find
from jkrige.reporting.region import Unfinished
from jkrige.space import Categorical, Integer, mixture

SQUARE = jk.Space(a=(0, 1), b=(0, 1))


def fitted(space, truths, noise=0.01, n=40, order=2, **options):
    X = space.sample(n, key=0).repeat(3, axis=0)
    frame, rng = space.to_frame(X), np.random.default_rng(0)
    options = options or {"order": order}
    return {
        name: jk.regression.fit(frame, truth(*X.T) + noise * rng.normal(size=len(X)), **options)
        for name, truth in truths.items()
    }


def findings(models, space, minimize=(), maximize=(), limits=None, confidence=0.95):
    aims = Aims.of(list(models), minimize, maximize, limits, confidence)
    return find(models, aims, space, None, 0, [])


def test_the_best_setting_is_the_true_one_among_whole_numbers_and_levels():
    space = jk.Space(a=(0, 1), n=Integer(1, 6), rule=Categorical(["u", "v", "w"]))
    truth = {"y": lambda a, n, rule: -4 * (a - 0.3) ** 2 - 0.1 * (n - 3.8) ** 2 + (rule == 1)}
    found = findings(fitted(space, truth), space, maximize="y")
    choices = found.decision.choices
    assert found.region.named(choices.X[0]) == {
        "a": pytest.approx(0.3, abs=0.011),
        "n": 4,
        "rule": "v",
    }
    assert np.all(np.diff(choices.mean[:, 0]) <= 0)
    assert [run.reason for run in found.next_runs] == ["confirm"]


@pytest.mark.parametrize("confidence", [0.6, 0.95])
def test_a_limit_is_kept_with_the_chance_that_students_t_gives(confidence):
    line = jk.Space(a=(0, 1))
    models = fitted(line, {"cost": lambda a: 10 * a, "wait": lambda a: 10 - 10 * a}, 1.5, order=1)
    found = findings(models, line, "cost", limits={"wait": (None, 3)}, confidence=confidence)
    grid = np.linspace(0, 1, 101)
    p = models["wait"].predict(grid[:, None])
    chance = scipy.stats.t.cdf((3 - p.mean) / p.std, p.df)
    first, choices = np.argmax(chance >= confidence), found.decision.choices
    assert choices.X[0, 0] == pytest.approx(grid[first])
    assert choices.chance[0] == pytest.approx(chance[first], abs=1e-3)
    ends = [choices.low[0, 1], choices.high[0, 1]]
    np.testing.assert_allclose(ends, np.array(p.interval(0.9))[:, first], rtol=1e-3)


def test_a_limit_that_cannot_be_kept_gets_no_recommendation():
    models = fitted(SQUARE, {"cost": lambda a, b: a, "wait": lambda a, b: 1 + a + b})
    decision = findings(models, SQUARE, "cost", limits={"wait": (None, 0.5)}).decision
    assert decision.kind == "unsure" and not decision.simulated.kept.any()
    np.testing.assert_array_equal(decision.choices.X[0], [0, 0])


def test_limits_alone_give_the_setting_with_most_room():
    models = fitted(SQUARE, {"y": lambda a, b: a + b})
    decision = findings(models, SQUARE, limits={"y": (0.4, 0.8)}).decision
    assert decision.choices.X[0].sum() == pytest.approx(0.6, abs=0.02)


def test_compromises_lie_along_the_true_front():
    truths = {
        "f": lambda a, b: a**2 + (b - 0.5) ** 2,
        "g": lambda a, b: -((1 - a) ** 2) - (b - 0.5) ** 2,
    }
    decision = findings(fitted(SQUARE, truths, 0.001), SQUARE, "f", "g").decision
    a, b = decision.choices.X.T
    assert decision.kind == "trade-off" and len(a) == 7
    assert a[0] < 0.05 and a[-1] > 0.95 and np.all(np.diff(a) > 0.05)
    np.testing.assert_allclose(b, 0.5, atol=0.1)


def test_shares_and_curves_are_those_of_a_known_function():
    models = fitted(SQUARE, {"y": lambda a, b: a + 2 * b}, order=1)
    everywhere = SQUARE.where(lambda x: -1.0)  # The same square, by the method for constraints.
    for space, tolerance in (SQUARE, 0.01), (everywhere, 0.08):
        b, a = findings(models, space).effects[0].inputs
        assert (a.j, b.j) == (0, 1)
        np.testing.assert_allclose([a.share, b.share], [0.2, 0.8], atol=tolerance)
        np.testing.assert_allclose(np.diff(b.curve) / np.diff(b.x), 2, atol=0.02)


def test_a_constraint_is_kept_and_does_not_confound_the_effects():
    space = SQUARE.where(lambda a, b: a - b, named=True)
    found = findings(fitted(space, {"y": lambda a, b: a + 0 * b}, order=1), space, maximize="y")
    assert space.contains(np.vstack([found.decision.choices.X])).all()
    assert found.decision.choices.X[0, 0] > 0.98
    # In the triangle y rises with b on average, but only because a does.
    assert [each.j for each in found.effects[0].important] == [0]


def test_a_mixtures_shares_add_up():
    space = mixture(["a", "b", "c"])
    truth = {"y": lambda a, b, c: (a - 0.2) ** 2 + (b - 0.3) ** 2}
    models = fitted(space, truth, 0.001, terms=["a", "b", "a^2", "b^2"])
    X = findings(models, space, "y").decision.choices.X
    np.testing.assert_allclose(X[0], [0.2, 0.3, 0.5], atol=0.011)
    np.testing.assert_allclose(X.sum(axis=1), 1)


def test_no_setting_is_proposed_where_runs_failed_or_are_pending():
    a = np.linspace(0, 0.5, 11).repeat(3)
    model = jk.regression.fit({"a": a}, a + np.random.default_rng(0).normal(0, 0.01, len(a)))
    aims, line = Aims.of(["y"], (), "y", None, 0.95), jk.Space(a=(0, 0.6))
    failed, none = np.array([[0.58]]), np.zeros((0, 1))
    found = find({"y": model}, aims, line, Unfinished(failed, none), 0, [])
    best = found.decision.choices.X[:1]
    assert best[0, 0] == pytest.approx(0.54, abs=0.002)  # Half way to the failure.
    assert [run.x.tolist() for run in found.next_runs] == best.tolist()
    assert not find({"y": model}, aims, line, Unfinished(failed, best), 0, []).next_runs


def test_without_a_space_whole_inputs_stay_whole_and_constant_ones_stay():
    n = np.tile(np.arange(1.0, 9), 4)
    y = (n - 3.4) ** 2 + np.random.default_rng(0).normal(0, 0.01, len(n))
    model = jk.regression.fit({"n": n, "fixed": 0 * n + 2.5}, y, terms=["n", "n^2"])
    found = findings({"y": model}, None, "y")
    assert found.region.named(found.decision.choices.X[0]) == {"n": 3, "fixed": 2.5}
