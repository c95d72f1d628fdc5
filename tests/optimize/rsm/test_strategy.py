import jax
import numpy as np
import pytest

import jkrige as jk
from jkrige.optimize import RSM, GeneralizedRSM, rsm
from jkrige.space import Integer, Uniform

BOX = [(-3, 3), (-3, 3)]


def bowl(x):
    """Not a polynomial; its minimum is 2 at (0, 0)."""
    return np.sum(np.exp(x) - x) + 0.3 * np.sum(x) ** 2


def lens(x):
    """Feasible within two unit circles; the best point is their lower crossing, (0, −0.8)."""
    return np.array([np.exp(x[1]), *(np.hypot(x[0] - c, x[1]) - 1 for c in (-0.6, 0.6))])


def noisy(function, std):
    def simulate(x, seed):
        y = function(x)
        return y + std * np.random.default_rng(seed).normal(size=np.shape(y))

    return simulate


def test_rsm_goes_through_its_phases_to_the_optimum():
    study, phases = jk.Study(BOX, RSM(start=[2.5, -2.5]), budget=80, replications=4), []
    while runs := study.ask_batch():
        phases.append(study.state["phase"])
        for run in runs:
            study.tell(run, noisy(bowl, 0.1)(run.x, run.seed))
    assert list(dict.fromkeys(phases)) == ["first order", "line search", "second order"]
    assert np.count_nonzero(study.points.counts) == 80
    assert bowl(study.best.x) < 2.01
    assert study.best.value == pytest.approx(2, abs=0.05)
    shape = rsm.canonical(study.model)
    assert shape.kind == "minimum"
    np.testing.assert_allclose(shape.x, study.best.x)
    assert study.best.inputs == dict(zip(study.space.names, study.best.x, strict=True))


@pytest.mark.parametrize("options", [{"replications": 1}, {"replications": 4, "crn": True}])
def test_the_gap_is_well_below_the_noise(options):
    gaps = []
    for key in range(4):
        study = jk.Study(BOX, RSM(start=[2, 2]), key=key, budget=70, **options)
        simulate = noisy(bowl, 0.1)
        study.run(lambda x, seed, f=simulate: f(x, seed) * (1 + 0.1 * np.sin(seed) * x[0] / 3))
        gaps.append(bowl(study.best.x) - 2)
    assert np.mean(gaps) < 0.025
    assert study.model.noise == ("crn" if "crn" in options else "constant")


def first_line(angle, key, std=1, **options):
    """A study of a tilted plane, up to the first run of its line search."""
    study = jk.Study(BOX, RSM(angle=angle), key=key, budget=40, replications=2, **options)
    while (runs := study.ask_batch()) and study.state["phase"] == "first order":
        for run in runs:
            study.tell(run, noisy(lambda x: x @ [1.2, 1.6], std)(run.x, run.seed))
    return study


def test_replications_grow_until_the_direction_is_precise():
    def errors(angle):
        lines = [first_line(angle, key).state["line"] for key in range(25)]
        directions = np.array([line["direction"] for line in lines if line])
        cosines = directions @ [-0.6, -0.8] / np.linalg.norm(directions, axis=1)
        return np.degrees(np.arccos(cosines))

    precise = errors(10)
    assert len(precise) > 15
    assert np.mean(precise < 10) > 0.9 - 2 * np.sqrt(0.09 / len(precise))
    assert np.mean(errors(None) < 10) < 0.65
    assert first_line(10, 0, std=0.01).points.counts.max() == 2


@pytest.mark.parametrize("crn", [False, True])
def test_added_replications_are_bounded_and_resumed(crn, tmp_path):
    def simulate(x, seed):
        return bowl(x) + np.random.default_rng(seed).normal(size=2) @ x

    def study(budget, path=None):
        strategy = RSM(start=[2, 2], angle=0.01)
        return jk.Study(BOX, strategy, budget=budget, replications=2, crn=crn, path=path)

    for budget in (7, 25):
        resumed = study(budget, tmp_path / "study.jsonl").run(simulate)
    np.testing.assert_array_equal(resumed.best.x, study(25).run(simulate).best.x)
    assert set(resumed.data().counts) == {32}


def test_the_adapted_search_ignores_units_and_the_classic_one_does_not():
    def path(units, adapted):
        strategy = RSM(start=np.array([2, -2.5]) * units, adapted=adapted)
        study = jk.Study(np.array(BOX) * np.c_[units], strategy, budget=30, replications=2)
        return study.run(lambda x, seed: noisy(bowl, 0.1)(x / units, seed)).X / units

    plain, scaled = np.ones(2), np.array([1e6, 1e-3])
    np.testing.assert_allclose(path(scaled, True), path(plain, True), atol=1e-5)
    assert np.abs(path(scaled, False)[:14] - path(plain, False)[:14]).max() > 0.3


@pytest.mark.parametrize("start", [[0, 0.5], [1.8, 1.8]])
def test_generalized_rsm_ends_just_inside_two_binding_constraints(start):
    strategy = GeneralizedRSM(start=start, width=0.1, confidence=0.99)
    study = jk.Study([(-2, 2)] * 2, strategy, budget=80, replications=4).run(noisy(lens, 0.02))
    assert study.best.feasible
    assert (lens(study.best.x)[1:] <= 0).all()
    np.testing.assert_allclose(study.best.x, [0, -0.8], atol=0.02)


def test_the_first_order_phase_of_generalized_rsm_stays_inside_and_ignores_units():
    def centres(inputs, outputs):
        strategy = GeneralizedRSM(start=[0.1, 0.6] * inputs, width=0.02)
        study, found = jk.Study(np.outer(inputs, [-2, 2]), strategy, budget=40), []
        while (runs := study.ask_batch()) and study.state["phase"] != "second order":
            found.append(study.state["x"] / inputs)
            for run in runs:
                study.tell(run, lens(run.x / inputs) * outputs)
        return np.array(found)

    plain = centres(np.ones(2), 1)
    assert all((lens(x)[1:] < 0).all() for x in plain)
    assert plain[-1, 1] < plain[0, 1] - 0.5
    np.testing.assert_allclose(centres(np.array([1e6, 1e-3]), [1e-9, 1e9, 1]), plain, atol=1e-8)


def test_named_outputs_two_sided_limits_and_maximizing():
    def simulate(x):
        return {"profit": x[0] + 2 * x[1], "note": 0.0, "load": x @ x}

    strategy = GeneralizedRSM(start={"b": 1, "a": 0.5}, constraints={"load": (1, 5)}, maximize=True)
    study = jk.Study({"a": (0, 3), "b": (0, 3)}, strategy, budget=100).run(simulate)
    np.testing.assert_allclose(study.best.x, [1, 2], atol=1e-3)
    assert study.model["load"].terms[1:3] == ("a", "b")


def test_an_empty_feasible_area_is_reported():
    study = jk.Study([(0, 1)], GeneralizedRSM(), budget=30).run(lambda x: [x[0], 2 - x[0]])
    with pytest.warns(jk.JkrigeWarning, match="comes nearest"):
        best = study.best
    assert (best.x, best.feasible) == ([1], False)


def test_a_constraint_that_stays_exactly_on_its_limit_holds():
    study = jk.Study(BOX, GeneralizedRSM(start=[2, 2]), budget=100).run(lambda x: [bowl(x), 0])
    np.testing.assert_allclose(study.best.x, [0, 0], atol=0.01)


def test_a_lone_integer_input_settles_without_blaming_failures():
    study = jk.Study([range(3)], RSM(start=[0])).run(lambda x: bowl(x - 1))
    assert (study.best.x, study.finished) == ([1], "no neighbouring point is better")


def test_restarts_escape_a_local_optimum():
    def best(restarts):
        strategy = RSM(start=[0.1], width=0.1, restarts=restarts)
        study = jk.Study([(0, 1)], strategy, budget=100, replications=2)
        return study.run(noisy(jk.problems.forrester, 0.05)).best.x[0]

    assert best(0) == pytest.approx(0.1426, abs=0.01)
    assert best(3) == pytest.approx(0.7572, abs=0.01)


@pytest.mark.parametrize(
    ("function", "space", "expected"),
    [
        (bowl, BOX, [0, 0]),
        (bowl, [(1, 3), (-3, 3)], [1, -0.4240]),
        (np.sum, BOX, [-3, -3]),
        (lambda x: x[0] ** 2 - x[1] ** 2 + 1e-3 * x[1], BOX, [0, -3]),
        (lambda x: 1e12 + 1e6 * bowl(x - 1), BOX, [1, 1]),
        (lambda x: 1e-12 * bowl(x - 1.7e9), np.add(BOX, 1.7e9 + 1), [1.7e9, 1.7e9]),
        (lambda x: bowl(x - [3.2, 0]), [Integer(-9, 20), (-3, 3)], [3, 0.0733]),
        (lambda x: bowl(x - [3.2, -4.9]), [Integer(-9, 20)] * 2, [3, -5]),
        (lambda x: bowl(np.log10(x) + 2), [Uniform(1e-5, 1e3, log=True)], [0.01]),
        (lambda x: np.sum((x - 1) ** 2), [(-3, 3)] * 8, np.ones(8)),
    ],
)
def test_a_deterministic_study_converges_and_stops(function, space, expected):
    study = jk.Study(space, RSM(), budget=300).run(function)
    np.testing.assert_allclose(study.best.x, expected, rtol=0, atol=2e-3)
    assert "budget" not in study.finished
    np.testing.assert_array_equal(study.space.snap(study.X), study.X)
    assert study.model.mean(study.best.x) == pytest.approx(study.best.value, abs=0.5, rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"replications": 3}, {"replications": 3, "crn": True}])
def test_a_constant_output_ends_quietly(options):
    study = jk.Study(BOX, RSM(), budget=60, **options).run(lambda x, seed=0: 7.0)
    assert study.best.value == 7


@pytest.mark.parametrize("start", [[2, 2], [-2, 0], [0.6, 2]])
def test_the_search_moves_away_from_failures(start):
    def simulate(x, seed):
        return np.nan if x[0] < 0.5 else noisy(bowl, 0.02)(x, seed)

    study = jk.Study(BOX, RSM(start=start), budget=120, replications=2)
    with pytest.warns(jk.JkrigeWarning, match="runs failed"):
        study.run(simulate)
    assert study.best.x[0] >= 0.5
    assert bowl(study.best.x) < bowl(np.array([0.5, -0.2])) + 0.15


def test_if_every_run_fails_its_error_is_raised():
    with pytest.raises(ZeroDivisionError):
        jk.Study(BOX, RSM(), budget=50).run(lambda x: 1 / 0)


def test_a_resumed_study_goes_the_same_way(tmp_path):
    def study(budget, path=None):
        strategy = GeneralizedRSM(start=[0, 0.5], width=0.1, restarts=1)
        return jk.Study([(-2, 2)] * 2, strategy, budget=budget, replications=2, path=path)

    for budget in (3, 7, 20, 45):
        resumed = study(budget, tmp_path / "study.jsonl").run(noisy(lens, 0.02))
    whole = study(45).run(noisy(lens, 0.02))
    np.testing.assert_array_equal(resumed.X, whole.X)
    np.testing.assert_array_equal(resumed.best.x, whole.best.x)


def test_it_waits_for_pending_runs_and_starts_from_the_best_initial_point():
    X = np.array([[2.0, 2], [1, -1], [-3, 3]])
    study = jk.Study(BOX, RSM(), initial=(X, [bowl(x) for x in X]))
    runs = study.ask(100)
    np.testing.assert_allclose(np.mean([run.x for run in runs], axis=0), [1, -1])
    assert (len(runs), study.ask(1)) == (4, [])
    np.testing.assert_array_equal(study.best.x, [1, -1])
    with pytest.raises(ValueError, match="no local polynomial"):
        study.model  # noqa: B018


@pytest.mark.parametrize(
    "options",
    [
        {"replications": 30, "quantile": 0.9},
        {"replications": 10, "ratio": True},
        {"replications": 10, "ratio": True, "crn": True},
        {"replications": jk.sequential.Precision(0.05, initial=3), "crn": True},
    ],
)
def test_other_responses_and_replication_rules(options):
    def simulate(x, seed):
        y, length = noisy(bowl, 0.1)(x, seed), 1 + seed % 3
        return [y * length, length] if "ratio" in options else y

    study = jk.Study([(-3, 3)], RSM(start=[2]), budget=25, **options).run(simulate)
    assert abs(study.best.x[0]) < 0.1


def test_the_search_is_the_same_with_x64_on():
    def best():
        study = jk.Study([(-2, 2)] * 2, GeneralizedRSM(width=0.1), budget=30, replications=2)
        return study.run(noisy(lens, 0.02)).best.x

    with jax.enable_x64(True):
        wide = best()
    np.testing.assert_allclose(wide, best())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RSM(width=20), "fraction of each input's range"),
        (lambda: RSM(angle=90), "in degrees"),
        (lambda: RSM(restarts=-1), "at least 0"),
        (lambda: RSM(width=0.001), "tolerance must be below"),
        (lambda: GeneralizedRSM(constraints=[(1, 0)]), "output 2 needs low < high"),
        (lambda: GeneralizedRSM(confidence=90), "between 0 and 1"),
        (lambda: jk.Study(BOX, RSM(start=[9, 0])), "inside the space"),
        (lambda: jk.Study(BOX, RSM(width=[0.1] * 3)), "one for each input"),
        (lambda: jk.Study([range(2), (0, 1)], RSM()), "three levels"),
        (lambda: jk.Study(BOX, RSM()).best, "no results yet"),
        (lambda: jk.Study(BOX, GeneralizedRSM(), budget=9).run(bowl), "or use RSM"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
