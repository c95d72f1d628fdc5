import jax.numpy as jnp
import numpy as np
import pytest

import jkrige as jk
from jkrige.sequential import (
    IMSE,
    BootstrapVariance,
    JackknifeVariance,
    Precision,
    ReplicateOrExplore,
    TwoStage,
    Variance,
    imse,
)
from jkrige.space import Integer

UNIT, GRID = [(0, 1)], np.linspace(0.003, 0.997, 37)
PILOT = np.array([0.0, 0.1, 0.25, 0.45, 0.8, 1.0])
FIXED = jk.kernels.Gaussian(lengthscale=0.15, variance=1.0)


def wave(x):
    return np.sin(7 * x[0]) + x[0]


def queue(x, seed):
    """The M/M/1 mean, with noise that grows like it."""
    mean = x[0] / (1 - x[0])
    return mean + 0.2 * mean**1.5 * np.random.default_rng(seed).normal()


def started(strategy, **options):
    return jk.Study(UNIT, strategy, initial=(PILOT, wave([PILOT])), **{"kernel": FIXED, **options})


def test_a_batch_by_variance_is_the_greedy_one_whether_asked_at_once_or_pending():
    X = PILOT
    for _ in range(4):
        variance = jk.fit(X, wave([X]), kernel=FIXED, capacity=20).predict(GRID).variance
        X = np.append(X, GRID[variance.argmax()])
    study = started(Variance(GRID))
    assert [run.x[0] for run in study.ask(4)] == X[6:].tolist()
    study = started(Variance(GRID))
    assert [study.ask(1)[0].x[0] for _ in range(4)] == X[6:].tolist()


def test_imse_takes_the_candidates_that_brute_force_takes():
    study = jk.Study(UNIT, IMSE(GRID), initial=PILOT, replications=12, kernel=FIXED)
    for run in study.ask_batch():
        study.tell(run, wave(run.x) + np.random.default_rng(run.seed).normal(0, 0.1 + 2 * run.x[0]))
    model, X = study.quick_fit(), PILOT
    for run in study.ask_batch(3)[::12]:
        rest = np.setdiff1d(GRID, X)
        values = [imse(model, UNIT, np.append(X, x), 12, nodes=512) for x in rest]
        assert run.x[0] == rest[np.argmin(values)]
        X = np.append(X, run.x)


def test_the_jackknife_takes_the_midpoint_with_the_largest_variance():
    midpoints, y = (PILOT[1:] + PILOT[:-1]) / 2, wave([PILOT])
    without = [
        jk.fit(np.delete(PILOT, i), np.delete(y, i), kernel=FIXED, capacity=20).mean(midpoints)
        for i in range(6)
    ]
    (run,) = started(JackknifeVariance()).ask(1)
    assert run.x[0] == pytest.approx(midpoints[np.var(without, axis=0).argmax()])


def test_van_beers_design_halves_intervals_where_the_queue_is_steep():
    rule = Precision(0.1, initial=10, maximum=16)
    study = jk.explore(
        queue,
        [(0.1, 0.9)],
        budget=12,
        initial=5,
        strategy=BootstrapVariance(size=50),
        replications=rule,
        crn=True,
        noise="none",
        kernel="gaussian",
    )
    x = study.points.X[:, 0]
    np.testing.assert_allclose(x[:5], [0.1, 0.3, 0.5, 0.7, 0.9])
    for n in range(5, 12):
        assert x[n] == pytest.approx((x[:n][x[:n] < x[n]].max() + x[:n][x[:n] > x[n]].min()) / 2)
    assert x[5:7].tolist() == pytest.approx([0.8, 0.85])
    assert (x[5:] > 0.7).mean() > 0.5  # In a quarter of the range.
    assert study.points.counts[[0, 4]].tolist() == [10, 16]


def test_adaptive_imse_gathers_at_a_local_feature():
    def steep(x):
        return np.tanh(25 * (x[0] - 0.8))

    test, errors, near = np.linspace(0, 1, 300), {}, {}
    for adaptive in (False, True):
        studies = [
            jk.Study(UNIT, IMSE(adaptive=adaptive), budget=16, key=key).run(steep) for key in (0, 1)
        ]
        errors[adaptive] = sum(np.var(s.quick_fit().mean(test) - steep([test])) for s in studies)
        near[adaptive] = sum(np.sum(np.abs(s.X - 0.8) < 0.15) for s in studies)
    assert near[True] > near[False]
    assert errors[True] < errors[False] / 2


@pytest.mark.parametrize("strategy", [TwoStage(), TwoStage([0.4, 0.6, 0.8], exact=False)])
@pytest.mark.filterwarnings("ignore:.*biases a fit")
def test_two_stages_spend_the_runs_where_the_noise_is(strategy):
    settings = {"initial": [0.3, 0.5, 0.7, 0.9], "replications": 20, "kernel": "gaussian"}
    study = jk.Study([(0.3, 0.9)], strategy, budget=7, max_runs=500, noise="sample", **settings)
    for run in study.ask_batch():
        study.tell(run, queue(run.x, run.seed))
    assert len(study.ask_batch()) == 420
    X, counts = study.points.X[:, 0], study.points.counts + study.points.pending
    assert len(X) == 7
    assert counts.min() >= 5
    assert counts[X > 0.75].sum() > 300


def test_replicate_or_explore_does_both():
    settings = {"initial": 5, "replications": 10, "max_runs": 250, "kernel": "gaussian"}
    study = jk.Study([(0.3, 0.9)], ReplicateOrExplore(), budget=9, **settings).run(queue)
    X, counts = study.points.X[:, 0], study.points.counts
    assert counts.sum() == 250
    assert 5 < len(X) <= 9
    assert X[counts.argmax()] > 0.75


def test_a_random_simulator_run_once_at_each_point_is_not_interpolated():
    def noisy(x, seed):
        return 5 * x[0] + np.random.default_rng(seed).normal(0, 0.3)

    model = jk.explore(noisy, UNIT, budget=20, replications=1).model
    assert 0.15 < model.noise_variance([0.5])[0] ** 0.5 < 0.45  # Three standard errors.


def test_the_search_moves_away_from_failures():
    with pytest.warns(jk.JkrigeWarning, match="runs failed"):
        study = jk.explore(lambda x: wave(x) if x[0] < 0.6 else np.nan, UNIT, budget=16, initial=6)
    assert sum(run.id >= 6 for run, _ in study.failures) <= 1


@pytest.mark.parametrize("strategy", [IMSE(), Variance()])
@pytest.mark.parametrize("simulate", [lambda x: 7.0, lambda x: 2 * x[0]])
def test_trivial_responses_do_not_stall_or_crowd_the_design(strategy, simulate):
    study = jk.Study(UNIT, strategy, budget=16, initial=4).run(simulate)
    assert np.diff(np.sort(study.X[:, 0])).min() > 0
    assert len(study.X) == 16
    np.testing.assert_allclose(study.quick_fit().mean([0.3]), simulate([0.3]), rtol=1e-4)


def test_a_lattice_and_a_candidate_list_run_out():
    study = jk.explore(lambda x: wave(x / 9), [Integer(0, 8)], budget=12, initial=3)
    assert sorted(study.X[:, 0]) == list(range(9))
    study = started(Variance([0.6, 0.9]), budget=12).run(wave)
    assert (len(study.X), study.finished) == (8, "there is no new point to propose")


def test_a_candidate_list_holds_while_the_results_give_no_lead():
    study = jk.explore(lambda x: 0.0, UNIT, budget=9, initial=[0], strategy=IMSE([0.1, 0.3, 0.7]))
    assert study.X[:, 0].tolist() == [0, 0.7, 0.3, 0.1]


def test_units_do_not_change_the_design():
    plain = jk.explore(wave, UNIT, budget=8, initial=5)
    scaled = jk.explore(
        lambda x: 1e-12 * wave((x - 1e9) / 1e3), [(1e9, 1e9 + 1e3)], budget=8, initial=5
    )
    np.testing.assert_allclose((scaled.X - 1e9) / 1e3, plain.X, atol=1e-8)


def test_a_constant_first_output_leaves_the_design_to_the_second():
    both = jk.explore(lambda x: {"a": 1.0, "b": wave(x)}, UNIT, budget=8, initial=5)
    np.testing.assert_array_equal(both.X, jk.explore(wave, UNIT, budget=8, initial=5).X)


def test_tolerance_stops_when_the_true_error_is_about_that_small():
    study = jk.explore(wave, UNIT, budget=16, initial=4, stop=jk.sequential.Accuracy(0.001))
    assert study.finished == "the metamodel reached its tolerance"
    assert len(study.X) < 16
    assert np.std(study.model.mean(GRID) - wave([GRID])) < 0.002 * np.std(wave([GRID]))


def test_a_constant_output_does_not_keep_the_tolerance_from_being_met():
    study = jk.explore(
        lambda x: [1.0, wave(x)], UNIT, budget=16, initial=4, stop=jk.sequential.Accuracy(0.001)
    )
    assert study.finished == "the metamodel reached its tolerance"


def test_explore_beats_a_maximin_design():
    f, test = jk.problems.forrester, GRID[:, None]
    X = jk.designs.maximin(f.space, 12, key=0)
    ours, fixed = jk.explore(f, f.space, budget=12).model, jk.fit(X, f(X), capacity=20)
    assert np.mean((ours.mean(test) - f(test)) ** 2) < np.mean((fixed.mean(test) - f(test)) ** 2)


@pytest.mark.slow
def test_growing_from_5_to_100_points_compiles_each_program_at_most_five_times(compilations):
    class Cauchy(jk.kernels.Kernel):  # A new kind of kernel, for which nothing is compiled yet.
        def correlation(self, h):
            return 1 / (1 + jnp.sum(h * h))

    def simulate(x):
        return np.abs(x[0] - 0.3) + np.sin(9 * x[1])

    study = jk.explore(simulate, UNIT * 2, budget=100, initial=5, kernel=Cauchy())
    assert len(study.X) == 100
    assert max(compilations().values()) == 5, compilations()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: IMSE(candidates=0), "candidates must be at least 1"),
        (lambda: Variance("middle"), "'gaps'"),
        (lambda: BootstrapVariance(method="wild"), "method must be one of"),
        (lambda: jk.Study(UNIT, Variance(np.ones((4, 3)))), "candidates must have 1 column"),
        (lambda: jk.Study(UNIT, TwoStage(), replications=5), "needs max_runs"),
        (lambda: jk.Study(UNIT, ReplicateOrExplore(), replications=5, budget=9), "max_runs"),
        (lambda: jk.Study(UNIT, IMSE(), kernel="gauss"), "kernel"),
        (lambda: jk.Study(UNIT, IMSE(), noise="sampled"), "noise must be one of"),
        (lambda: jk.Study(UNIT, IMSE), "must be a Strategy"),
        (lambda: jk.explore(wave, UNIT), "needs a limit"),
        (lambda: jk.explore(wave, UNIT, budget=9, stop=jk.sequential.Accuracy(5)), "tolerance"),
    ],
)
def test_bad_settings_are_refused_before_any_run(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
