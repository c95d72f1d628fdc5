import itertools

import numpy as np
import pytest
from scipy import stats

import jkrige as jk
from jkrige.sequential import (
    IMSE,
    Precision,
    replications_for_equal_variance,
    replications_for_precision,
)


def test_eq_1():
    data = jk.Replications.from_summary(range(5), np.ones(5), [2, 2.9, 5.1, 20, 0], 4)
    assert replications_for_equal_variance(data).tolist() == [4, 4, 12, 40, 4]


def test_eq_2_is_the_first_count_that_meets_the_inequality():
    rng = np.random.default_rng(0)
    y = rng.normal(-5, rng.uniform(0.01, 2, (25, 1)), (25, 3))
    found = replications_for_precision(jk.Replications(range(25), y), 0.1, 0.9)
    for row, m in zip(y, found, strict=True):
        scale = row.std(ddof=1) / abs(row.mean())
        errors = ((r, stats.t.ppf(0.95, r - 1) * scale / r**0.5) for r in itertools.count(3))
        assert m == next(r for r, error in errors if error <= 0.1 / 1.1)
    assert found.min() == 3 < 30 < found.max()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replications_for_equal_variance(jk.Replications([0, 0, 1], [1, 2, 3])), "Point 1"),
        (lambda: replications_for_precision(jk.Replications([0], [[-1, 1]]), 0.1), "is 0"),
        (lambda: Precision(15), "0.15 for 15%"),
        (lambda: Precision(level=95), "level"),
        (lambda: Precision(initial=1), "initial must be at least 2"),
        (lambda: Precision(maximum=5), "maximum must be at least 10"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def counts(simulate, rule, **options):
    """The runs at each point of a study that is only a pilot, and so fits nothing."""
    X = np.linspace(0, 1, 8)
    study = jk.Study([(0, 1)], IMSE(), initial=X, budget=8, replications=rule, **options)
    return study.run(lambda x, seed: simulate(x[0], np.random.default_rng(seed))).points.counts


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize(
    "simulate",
    [
        lambda x, rng: float(rng.random() < 0.1),
        lambda x, rng: 1 + 99.0 * (rng.random() < 0.1),
    ],
)
def test_early_agreement_does_not_end_the_runs(simulate, crn):
    for key in range(3):
        assert counts(simulate, Precision(0.3, initial=5, maximum=100), key=key, crn=crn).min() > 50


def test_a_point_stops_at_the_first_count_whose_skewed_interval_is_narrow():
    rule = Precision(0.4, 0.9, step=1)
    study = jk.Study([(0, 1)], IMSE(), initial=4, budget=4, replications=rule, crn=False)
    study.run(lambda x, seed: np.random.default_rng(seed).lognormal())

    def narrow(y):
        t = stats.t.ppf(0.95, len(y) - 1)
        t += abs(stats.skew(y, bias=False)) * (2 * t * t + 1) / 6 / len(y) ** 0.5
        return t * stats.sem(y) <= 0.4 * y.mean()

    for x in study.points.X:
        y = study.results_at(x)[:, 0]
        assert narrow(y) and not any(narrow(y[:m]) for m in range(10, len(y)))
    assert study.points.counts.max() > 20


def test_a_jump_at_one_point_keeps_the_nearly_constant_ones_going():
    def simulate(x, rng):
        return rng.normal(1, 0.01) + 100 * (rng.random() < 0.1)

    assert counts(simulate, Precision(0.3, initial=5, maximum=100)).min() > 50


def test_noise_that_is_larger_elsewhere_is_no_jump():
    found = counts(lambda x, rng: 1000**x * rng.normal(1, 0.01), Precision(0.1))
    assert found.tolist() == [10] * 8


@pytest.mark.parametrize(
    ("constant", "options", "expected"),
    [
        (100, {}, 19),  # The first r with 0.85^r ≤ 0.05.
        (100, {"relative": 0.01}, 59),
        (100, {"absolute": [0, 100]}, 10),
        (0, {}, 59),
        (0, {"level": 0.9}, 22),
        (0, {"absolute": [0, 0.1]}, 29),
    ],
)
def test_a_constant_output_has_a_bounded_price(constant, options, expected):
    found = counts(lambda x, rng: [rng.normal(1, 1e-3), constant], Precision(**options))
    assert found.tolist() == [expected] * 8


def test_an_output_that_is_zero_in_part_of_the_space_stops_short_of_the_maximum():
    found = counts(lambda x, rng: (x > 0.5) * rng.normal(1, 0.1), Precision())
    assert found.tolist() == [59] * 4 + [10] * 4


def test_the_rule_alone_doubts_agreement_too():
    rule, zero = Precision(0.3, initial=5), np.zeros(1)
    for estimate in (zero, zero + 1):
        assert [rule.more(estimate, zero, m) for m in (5, 40, 59)] == [5, 19, 0]


def test_a_subclass_keeps_its_own_rule():
    class Never(Precision):
        def more(self, estimate, variance, count):
            return 0

    assert counts(lambda x, rng: 0.0, Never()).tolist() == [10] * 8


def test_a_resumed_study_looks_again_at_the_same_points(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda file: None)
    path, rule = tmp_path / "study.jsonl", Precision(0.5, initial=5, maximum=30)

    def run():
        return counts(lambda x, rng: 1 + 9.0 * (rng.random() < 0.03), rule, path=path)

    assert run().max() == 30
    whole = path.read_text()
    lines = whole.splitlines(keepends=True)
    for cut in range(20, len(lines), 23):
        path.write_text("".join(lines[:cut]))
        run()
        assert path.read_text() == whole


def test_eq_2_does_not_trust_a_variance_of_zero():
    data = jk.Replications(range(3), [[0, 0, 0, 0, 0], [0, 1, 0, 0, 0], [1, 1, 1, 1, 1]])
    summary = jk.Replications.from_summary(data.X, data.y, data.variance, 5)
    for each in (data, summary):
        assert replications_for_precision(each, 0.1)[[0, 2]].tolist() == [81, 32]
