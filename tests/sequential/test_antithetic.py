import pickle

import numpy as np
import pytest
from scipy import stats

import jkrige as jk
from jkrige._numerics.streams import Stream
from jkrige.sequential import Antithetic

DRAWS = [
    ("random", (), stats.uniform()),
    ("uniform", (2, 5), stats.uniform(2, 3)),
    ("triangular", (1, 2, 5), stats.triang(0.25, 1, 4)),
    ("standard_normal", (), stats.norm()),
    ("normal", (1, 2), stats.norm(1, 2)),
    ("lognormal", (1, 0.5), stats.lognorm(0.5, scale=np.e)),
    ("standard_exponential", (), stats.expon()),
    ("exponential", (3,), stats.expon(scale=3)),
    ("weibull", (1.5,), stats.weibull_min(1.5)),
    ("standard_gamma", (0.5,), stats.gamma(0.5)),
    ("gamma", (2, 3), stats.gamma(2, scale=3)),
    ("beta", (2, 5), stats.beta(2, 5)),
    ("geometric", (0.3,), stats.geom(0.3)),
    ("poisson", (0.4,), stats.poisson(0.4)),
    ("binomial", (9, 0.2), stats.binom(9, 0.2)),
    ("integers", (-2, 7), stats.randint(-2, 7)),
    ("choice", (4,), stats.randint(0, 4)),
]


def wait(x, seed):
    """The average wait of 50 customers, written as a user would, with no thought of pairs."""
    rng = np.random.default_rng(seed)
    waits = [0.0]
    for change in rng.exponential(1, 50) - rng.exponential(1 / x[0], 50):
        waits.append(max(waits[-1] + change, 0))
    return np.mean(waits)


@pytest.mark.parametrize(("name", "parameters", "law"), DRAWS, ids=[each[0] for each in DRAWS])
def test_the_two_runs_draw_the_quantiles_at_u_and_at_1_minus_u(name, parameters, law):
    u = Stream(3, False).random(200)
    for mirrored, probabilities in ((False, u), (True, 1 - u)):
        many = getattr(Stream(3, mirrored), name)(*parameters, size=200)
        np.testing.assert_allclose(many, law.ppf(probabilities), rtol=1e-9)
        one = getattr(Stream(3, mirrored), name)(*parameters)
        assert one == pytest.approx(many[0], rel=1e-12)
        assert type(one) is type(getattr(np.random.default_rng(0), name)(*parameters))


def test_other_ways_to_draw():
    def both(draw):
        return draw(Stream(5, False)), draw(Stream(5, True))

    assert stats.kstest(Stream(5, False).random(5000), "uniform").pvalue > 0.01
    for draw, total in [
        (lambda rng: rng.normal(scale=[1, 2], loc=[3, 4]), [6, 8]),
        (lambda rng: rng.integers(1, 6, 9, endpoint=True), 7),
        (lambda rng: rng.choice([1, 2, 3], 9, p=[0.25, 0.5, 0.25]), 4),
        (lambda rng: rng.multivariate_normal([1, 2], [[1, 0.5], [0.5, 1]]), [2, 4]),
        (lambda rng: stats.norm(1).rvs(9, random_state=rng), 2),
        (lambda rng: rng.spawn(2)[1].random(9), 1),
    ]:
        np.testing.assert_allclose(np.add(*both(draw)), total)
    assert len({rng.random() for rng in Stream(5, True).spawn(3)}) == 3
    for unmirrored in (lambda rng: rng.logistic(size=2500), lambda r: r.integers(2**62, size=2500)):
        assert abs(np.corrcoef(*both(unmirrored))[0, 1]) < 4 / 50
    with pytest.raises(ValueError, match="scale < 0"):
        Stream(5, True).exponential(-1)


def test_a_pair_is_unbiased_and_beats_two_independent_runs():
    pairs = np.array([Antithetic(wait)([0.7], seed) for seed in range(2000)])
    singles = np.array([wait([0.7], seed) for seed in range(4000)])
    assert stats.ttest_ind(pairs, singles, equal_var=False).pvalue > 0.001
    assert pairs.var() < 0.85 * singles.var() / 2


def test_the_test_problems_are_mirrored_too():
    cost = jk.problems.EOQ()  # It is linear in one normal draw, so a pair has no error.
    assert Antithetic(cost)([20_000], 7) == pytest.approx(cost.mean([20_000]), rel=1e-9)
    assert cost([20_000], Stream(7, False)) == cost([20_000], 7) != cost.mean([20_000])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulate", "x"),
    [
        (jk.problems.MM1Number(100.0), [0.5]),
        (jk.problems.MM1Wait(50), [0.5]),
        (jk.problems.Inventory(periods=200), [1000, 100]),
    ],
)
def test_their_mirrored_runs_have_the_same_mean_and_opposite_errors(simulate, x):
    plain, mirrored = (
        np.array([np.ravel(simulate(x, Stream(seed, side)))[0] for seed in range(600)])
        for side in (False, True)
    )
    assert stats.ttest_rel(plain, mirrored).pvalue > 0.001
    assert stats.spearmanr(plain, mirrored).statistic < 0


def test_a_study_counts_a_pair_as_one_replication():
    calls = []

    def simulate(rate, seed):
        calls.append((seed.value, seed.mirrored))
        return {"wait": wait([rate], seed), "late": seed.random() < 0.1}

    settings = {"initial": [0.3, 0.5, 0.7], "budget": 3, "replications": 4, "named": True}
    study = jk.explore(Antithetic(simulate), {"rate": (0.3, 0.7)}, **settings)
    runs = study.to_frame()
    assert calls == [(seed, side) for seed in runs["seed"] for side in (False, True)]
    assert study.data("wait").counts.tolist() == [4, 4, 4]
    assert set(runs["late"]) == {0, 0.5}
    alone = pickle.loads(pickle.dumps(Antithetic(wait)))
    assert runs["wait"].tolist() == [alone([r.rate], r.seed) for r in runs.itertuples()]


def test_a_simulator_may_change_its_argument_and_reuse_its_result():
    result = np.zeros(2)

    def simulate(x, seed):
        x += 1
        result[:] = x[0], seed.mirrored
        return result

    assert Antithetic(simulate)(np.zeros(1), 0).tolist() == [1, 0.5]


def test_a_pair_fails_if_either_run_does():
    assert Antithetic(lambda x, seed: None if seed.mirrored else 1.0)([0], 0) is None
    assert np.isnan(Antithetic(lambda x, seed: 1.0 if seed.mirrored else np.nan)([0], 0))
    with pytest.raises(ValueError, match="unlike outputs"):
        Antithetic(lambda x, seed: [1, 2] if seed.mirrored else 1)([0], 0)


def test_bad_calls():
    with pytest.raises(TypeError, match="replications="):
        jk.explore(Antithetic(wait), [(0.3, 0.7)], budget=3)
    with pytest.raises(TypeError, match="needs a seed"):
        Antithetic(wait)([0.5])
    with pytest.raises(TypeError, match="seed must be a whole number"):
        Antithetic(wait)([0.5], np.arange(3))
    with pytest.raises(TypeError, match="makes one run"):
        Antithetic(Antithetic(wait))


def test_a_quantile_of_averages_is_refused():
    with pytest.raises(ValueError, match="narrows a quantile"):
        jk.explore(Antithetic(wait), [(0.3, 0.7)], budget=3, replications=20, quantile=0.9)
