import math
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import jkrige as jk
from jkrige.sequential import Bifurcation, Morris, Precision
from jkrige.space import Categorical, Integer, Uniform, Values, mixture


def cube(k):
    return [(0, 1)] * k


def sparse(k, **effects):
    slopes = np.zeros(k)
    slopes[[int(name[1:]) - 1 for name in effects]] = list(effects.values())
    return slopes


def unsynchronized(x, seed):
    """A generator that common random numbers do not help."""
    return np.random.default_rng([seed, hash(tuple(x.tolist())) % 2**32])


SLOPES = sparse(16, x3=4, x10=6)


def noisy(x, seed):
    return SLOPES @ x + unsynchronized(x, seed).normal()


NOISY = {"signs": 1, "threshold": 1, "replications": 5, "key": 1}


def within_chance(rate, stated, count):
    return rate <= stated + 2 * math.sqrt(stated * (1 - stated) / count)


@pytest.mark.parametrize("seed", range(5))
def test_five_of_128_are_found_in_70_runs_despite_interactions(seed, compilations):
    rng, calls = np.random.default_rng(seed), []
    signs, active = rng.choice([-1, 1], 128), rng.choice(128, 5, replace=False)
    slopes = signs * rng.uniform(0, 0.001, 128)
    slopes[active] = signs[active] * rng.uniform(1, 3, 5)
    pairs = np.triu(rng.normal(size=(128, 128)), 1)

    def simulate(x):
        calls.append(x)
        return 7 + slopes @ x + (x - 3) @ pairs @ (x - 3)

    result = jk.screen(simulate, [(1, 5)] * 128, key=0, signs=signs, threshold=1)
    assert set(np.flatnonzero(result.important)) == set(active)
    assert result.runs == len(calls) <= 70
    np.testing.assert_allclose(result.effects[active], 4 * slopes[active])
    low, high = result.interval()
    assert ((low - 1e-9 <= 4 * slopes) & (4 * slopes <= high + 1e-9)).all()
    assert result.study.finished == "every input is decided" and not compilations()


@pytest.mark.parametrize("k", [1, 2, 3, 7])
def test_every_input_may_be_important(k):
    result = jk.screen(lambda x: np.arange(1, k + 1) @ x, cube(k), signs=1)
    np.testing.assert_allclose(result.effects, np.arange(1, k + 1))
    assert result.important.all() and result.runs == 2 * k
    assert result.threshold == pytest.approx(0.01 * k * (k + 1) / 2)


@pytest.mark.parametrize("signs", [1, None])
def test_a_constant_output_leaves_no_space(signs):
    result = jk.screen(lambda x: 0.1, cube(5), signs=signs)
    assert not result.important.any() and "0 of 5" in str(result)
    with pytest.raises(ValueError, match="No input has an effect"):
        _ = result.space


def test_a_wrong_sign_is_named():
    slopes = sparse(16, x3=4, x10=-6)
    with pytest.warns(jk.JkrigeWarning, match="wrong sign for x10. "):
        result = jk.screen(lambda x: slopes @ x, cube(16), signs=1, threshold=1)
    np.testing.assert_allclose(result.effects, slopes)
    with pytest.warns(jk.JkrigeWarning, match="wrong sign for one of x9 to x16"):
        jk.screen(lambda x: 4 * x[2] - 0.5 * x[9], cube(16), signs=1, threshold=1)
    with pytest.warns(jk.JkrigeWarning, match="wrong sign for x10. "):
        jk.screen(lambda x, seed: noisy(x, seed) - 16 * x[9], cube(16), **NOISY)


def test_inputs_without_a_sign_cannot_cancel_others():
    slopes = sparse(16, x3=4, x4=-4, x12=2)
    signs = {f"x{j + 1}": 1 for j in range(16) if j not in (3, 7)}
    for given in (signs, pd.Series(signs)):
        result = jk.screen(lambda x: slopes @ x, cube(16), signs=given)
        np.testing.assert_allclose(result.effects, slopes)
        assert result.space.names == ("x3", "x4", "x12")


@pytest.mark.parametrize("signs", [{"rule": 1, "rate": -1, "servers": 1, "size": 1}, None])
def test_named_inputs_and_outputs_and_the_way_on(signs):
    space = jk.Space(
        rule=Categorical(["fifo", "spt"]),
        rate=Uniform(1, 100, log=True),
        servers=Integer(1, 3),
        size=Values([1, 2, 50]),
    )

    def simulate(rule, rate, servers, size):
        assert type(servers) is int and size in (1, 2, 50)
        return {"cost": size, "wait": 3 * (rule == "spt") - math.log10(rate)}

    result = jk.screen(simulate, space, signs=signs, named=True, output="wait")
    np.testing.assert_allclose(abs(result.effects), [3, 2, 0, 0], atol=1e-12)
    assert result.space == jk.Space(rule=space["rule"], rate=space["rate"])
    assert result.fixed == {"servers": 2, "size": 2}
    assert result.expand([1, 5]).tolist() == [1, 5, 2, 2]
    assert result.expand([[1, 5]]).shape == (1, 4)
    assert result.to_frame().query("important").index.tolist() == ["rule", "rate"]
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    with pytest.raises(ValueError, match="output must be one of"):
        jk.screen(simulate, space, signs=signs, named=True, output="delay")


@pytest.mark.parametrize("settings", [NOISY, {"replications": 2, "threshold": 3.5}])
def test_resuming_and_executors_change_nothing(settings, tmp_path):
    calls = []

    def counted(x, seed):
        calls.append(seed)
        return noisy(x, seed) - 0.8 * unsynchronized(x, seed).normal()

    whole = jk.screen(counted, cube(16), **settings)
    calls.clear()
    with pytest.warns(jk.JkrigeWarning, match="undecided"):
        part = jk.screen(counted, cube(16), path=tmp_path / "j", max_runs=27, **settings)
    assert part.runs == 27 and part.important[SLOPES > 0].all()
    resumed = jk.screen(counted, cube(16), path=tmp_path / "j", **settings)
    assert len(calls) == whole.runs
    with ThreadPoolExecutor(3) as pool:
        parallel = jk.screen(
            counted, cube(16), executor=pool, asynchronous=True, batch=3, **settings
        )
    for other in (resumed, parallel):
        np.testing.assert_array_equal(other.effects, whole.effects)
    with pytest.raises(ValueError, match="strategy"):
        jk.screen(counted, cube(16), path=tmp_path / "j", **settings | {"threshold": 2})


def test_ask_and_tell_in_any_order():
    strategy = Bifurcation(signs=1, threshold=1)
    study = jk.Study(cube(16), strategy, key=1, replications=5, crn=True)
    while runs := study.ask(7):
        for run in reversed(runs):
            study.tell(run, noisy(run.x, run.seed))
    expected = jk.screen(noisy, cube(16), **NOISY)
    np.testing.assert_array_equal(strategy.result(study).effects, expected.effects)


def test_a_group_is_split_elsewhere_if_a_run_fails():
    def simulate(x):
        return np.nan if x.sum() == 8 else SLOPES @ x

    with pytest.warns(jk.JkrigeWarning, match="2 of .* runs failed"):
        result = jk.screen(simulate, cube(16), signs=1, threshold=1)
    np.testing.assert_allclose(result.effects, SLOPES)
    assert not result.undecided.any()


def test_a_failure_at_an_end_leaves_the_outermost_inputs_undecided():
    def simulate(x):
        return SLOPES @ x if x.any() else None

    with pytest.warns(jk.JkrigeWarning) as caught:
        result = jk.screen(simulate, cube(16), signs=1, threshold=1)
    assert "undecided on x1, x16, because runs failed" in str(caught[-1].message)
    assert result.space.names == ("x1", "x3", "x10", "x16")
    with pytest.warns(jk.JkrigeWarning):  # The default threshold needs the ends.
        assert jk.screen(simulate, cube(16), signs=1).undecided.all()


def test_failed_replications_do_not_put_the_seeds_out_of_step():
    def simulate(x, seed):
        if unsynchronized(x, seed).random() < 0.1:
            raise RuntimeError("crashed")
        return SLOPES @ x + np.random.default_rng(seed).normal()

    with pytest.warns(jk.JkrigeWarning, match="runs failed and were left out"):
        result = jk.screen(simulate, cube(16), **NOISY)
    np.testing.assert_allclose(result.effects, SLOPES, atol=1e-12)


@pytest.mark.parametrize("signs", [1, None])
def test_a_broken_simulator_raises_its_error_and_can_be_mended(signs, tmp_path):
    settings = {"signs": signs, "threshold": 1, "path": tmp_path / "j"}
    with pytest.raises(ZeroDivisionError):
        jk.screen(lambda x: 1 // 0, cube(16), **settings)
    result = jk.screen(lambda x: SLOPES @ x, cube(16), **settings)
    np.testing.assert_allclose(result.effects, SLOPES, atol=1e-12)


def test_a_test_that_reaches_its_limit_can_go_on(tmp_path):
    settings = NOISY | {"threshold": 0.3, "path": tmp_path / "j"}
    with pytest.warns(jk.JkrigeWarning, match="reached max_replications"):
        first = jk.screen(noisy, cube(16), max_replications=10, **settings)
    assert first.study.points.counts.max() <= 10
    assert jk.screen(noisy, cube(16), **settings).space.names == ("x3", "x10")


def test_common_random_numbers_save_runs():
    def simulate(x, seed):
        return SLOPES @ x + 5 * np.random.default_rng(seed).normal()

    common, separate = (jk.screen(simulate, cube(16), crn=crn, **NOISY) for crn in (True, False))
    assert common.space == separate.space and common.runs < separate.runs / 2


NOISES = {
    "normal": lambda mean, x, seed: mean + 1.5 * unsynchronized(x, seed).normal(),
    "skewed": lambda mean, x, seed: (1 + mean) * np.random.default_rng(seed).lognormal(-0.5),
    "mostly zero": lambda mean, x, seed: 30.0 * (np.random.default_rng(seed).random() < mean / 30),
}


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("repeats", [15, pytest.param(200, marks=pytest.mark.slow)])
def test_the_error_rates_hold_at_the_threshold_and_at_the_critical_effect(noise, repeats):
    slopes, kept, covered = np.array([2.0, 0, 0, 1]), [], []
    for key in range(repeats):
        result = jk.screen(
            lambda x, seed: NOISES[noise](slopes @ x, x, seed), cube(4), **NOISY | {"key": key}
        )
        low, high = result.interval(0.9)
        kept.append(result.important)
        covered.append((low <= slopes) & (slopes <= high))
    rates = np.mean(kept, axis=0)
    assert within_chance(1 - rates[0], 0.05, repeats)
    assert within_chance(rates[1:].max(), 0.05, repeats)
    assert within_chance(1 - np.mean(covered, axis=0).min(), 0.1, repeats)


def curved(x):
    return np.sin(3 * x[0]) + 4 * (x[1] - 0.5) ** 2 + x[0] * x[2] - 2 * x[3]


@pytest.mark.parametrize("levels", [4, 6])
def test_morris_agrees_with_salib(levels):
    morris = pytest.importorskip("SALib.analyze.morris")
    bounds = [(0, 1), (-1, 2), (3, 4), *cube(17)]
    result = jk.screen(curved, bounds, key=3, trajectories=12, levels=levels)
    assert result.runs == 12 * 21
    problem = {"num_vars": 20, "names": list(result.names), "bounds": bounds}
    theirs = morris.analyze(problem, result.study.X, result.study.y, num_levels=levels, seed=0)
    for name in ("mu", "mu_star", "sigma"):
        np.testing.assert_allclose(getattr(result, name), theirs[name], atol=1e-12)


def test_morris_estimates_the_mean_over_its_grid():
    result = jk.screen(curved, cube(8), key=0, trajectories=200)
    # A step goes from 0 to 2/3 or from 1/3 to 1.
    truth = np.array([4 / 3, 0.5, 2, 0, 0, 0, 0])
    low, high = result.interval(0.999)
    assert ((low[1:] - 1e-9 <= truth) & (truth <= high[1:] + 1e-9)).all()
    assert (high - low).max() < 0.7 and result.mu[3] == pytest.approx(-2)
    assert result.important.tolist() == [True] * 4 + [False] * 4


def test_morris_covers_the_mean_of_skewed_effects():
    truth = np.mean(np.linspace(0, 1, 4) ** 3) ** 2  # Of (x₂·x₃)³. Student's interval covers 0.69.
    results = [jk.screen(lambda x: x[0] * (x[1] * x[2]) ** 3, cube(3), key=k) for k in range(150)]
    low, high = np.array([result.interval(0.9) for result in results])[:, :, 0].T
    assert within_chance(np.mean((truth < low) | (high < truth)), 0.1, 150)


def test_morris_goes_on_with_more_trajectories_and_without_failed_runs(tmp_path):
    def simulate(x):
        return curved(x) if x[4] + x[5] < 2 else np.nan

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jk.JkrigeWarning)
        first = jk.screen(simulate, cube(8), trajectories=20, path=tmp_path / "j")
        more = jk.screen(simulate, cube(8), trajectories=30, path=tmp_path / "j")
    np.testing.assert_array_equal(more.elementary_effects[:20], first.elementary_effects)
    assert len(more.elementary_effects) == 30 and np.isnan(more.elementary_effects).any()
    assert more.effects[3] == pytest.approx(2) and not more.undecided.any()


def test_morris_does_not_take_noise_for_an_effect():
    with pytest.warns(jk.JkrigeWarning, match="noise alone"):
        result = jk.screen(noisy, cube(16), replications=4, threshold=0.7)
    assert (result.important & ~result.undecided).tolist() == (SLOPES > 0).tolist()
    low, high = result.interval()
    assert ((low <= SLOPES) & (high >= SLOPES)).all()


@pytest.mark.parametrize(
    ("space", "settings", "message"),
    [
        (mixture(["a", "b"]), {}, "a mixture"),
        (jk.Space(cube(2)).where(lambda x: x[0] - x[1]), {"signs": 1}, "constraints"),
        ({"rule": Categorical(list("abc"))}, {}, "categorical input 'rule'"),
        (cube(2), {"signs": [1]}, "1 entries, but there are 2"),
        (cube(2), {"signs": [1, 2]}, "signs must be 1"),
        (cube(2), {"signs": {"x3": 1}}, "'x3', which is no input"),
        (cube(2), {"threshold": -1}, "at least 0"),
        (cube(2), {"threshold": np.nan}, "threshold"),
        (cube(2), {"signs": 1, "replications": 5}, "needs a positive threshold"),
        (cube(2), NOISY | {"critical": 1}, "threshold below it"),
        (cube(2), NOISY | {"power": 0.05}, "power above"),
        (cube(2), {"signs": 1, "alpha": 0.1}, "alpha is for"),
        (cube(2), {"signs": 1, "levels": 4}, "levels is for Morris"),
        (cube(2), {"levels": 3}, "even"),
        (cube(2), {"replications": 1}, "at least 2"),
        (cube(2), {"replications": Precision(0.1)}, "not a Precision"),
        (cube(2), {"replications": 9, "quantile": 0.9}, "quantile"),
        (cube(2), {"initial": 5}, "no initial"),
    ],
)
def test_what_cannot_be_screened_is_refused_before_any_run(space, settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jk.screen(lambda *_: pytest.fail("A run was made."), space, **settings)


def test_a_study_without_runs_has_no_morris_result():
    with pytest.raises(ValueError, match="no results yet"):
        Morris().result(jk.Study(cube(2), Morris()))
