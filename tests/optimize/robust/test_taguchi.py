import numpy as np
import pytest

import jkrige as jk
from jkrige.optimize import robust
from jkrige.space import Categorical

CONTROL = {"rule": Categorical(["fifo", "spt"]), "speed": (1, 2)}
PROBLEM = robust.Problem(CONTROL, {"load": (0, 1)})
X = PROBLEM.crossed([[0, 1], [1, 1], [1, 2]], [0, 1], key=0)
Y = np.array([1, 3, 10, 10.5, 0.1, 1])


def decibels(values):
    return 10 * np.log10(values)


@pytest.mark.parametrize(
    ("goal", "means", "ratios"),
    [
        ("smaller", [0.55, 2, 10.25], -decibels([1.01 / 2, 5, 210.25 / 2])),
        ("larger", [10.25, 2, 0.55], -decibels([(0.01 + 1 / 110.25) / 2, 5 / 9, 101 / 2])),
        ("nominal", [10.25, 2, 0.55], decibels([10.25**2 / 0.125, 2, 0.55**2 / 0.405])),
    ],
)
def test_the_ratios_are_those_of_a_calculation_by_hand(goal, means, ratios):
    shuffle = np.random.default_rng(0).permutation(6)
    table = PROBLEM.signal_to_noise((X[shuffle], Y[shuffle]), goal)
    np.testing.assert_allclose(table.ratio, ratios)
    np.testing.assert_allclose(table.mean, means)
    assert table.inputs[0] == {"rule": "spt", "speed": 2 if goal == "smaller" else 1}
    assert table.to_frame()["rule"].tolist() == ["spt", "fifo", "spt"]
    assert "fifo" in str(table).splitlines()[3]


def test_a_study_has_its_replications_averaged_and_maximizing_sets_the_goal():
    def simulate(x, seed):
        return {"cost": 0, "yield": x[1] + x[2] + np.random.default_rng(seed).exponential()}

    problem = robust.Problem(CONTROL, {"load": (0, 1)}, maximize=True)
    study = problem.run(simulate, X, replications=3)
    averages = study.data("yield").y.reshape(3, 2)
    expected = np.sort(-decibels(np.mean(averages**-2, axis=1)))[::-1]
    np.testing.assert_allclose(problem.signal_to_noise(study, output="yield").ratio, expected)


def test_zeros_give_infinite_ratios_or_an_error_but_no_nan():
    y = np.array([0, 0, 2, 2, 0, 1])
    assert PROBLEM.signal_to_noise((X, y), "smaller").ratio[0] == np.inf
    assert PROBLEM.signal_to_noise((X, y), "larger").ratio[1:].tolist() == [-np.inf] * 2
    with pytest.raises(ValueError, match=r"0 in every scenario at .*fifo"):
        PROBLEM.signal_to_noise((X, y), "nominal")


def test_bad_runs():
    with pytest.raises(ValueError, match="must not be negative"):
        PROBLEM.signal_to_noise((X, Y - 1))
    with pytest.raises(ValueError, match="goal must be one of"):
        PROBLEM.signal_to_noise((X, Y), "best")
    with pytest.raises(ValueError, match="needs a crossed design"):
        PROBLEM.signal_to_noise((PROBLEM.combined(6, key=0), Y))
    with pytest.warns(jk.JkrigeWarning, match="1 of 3 scenarios lack a run"):
        table = PROBLEM.signal_to_noise((np.vstack([X, [0, 1, 0.5]]), np.append(Y, 99)))
    np.testing.assert_array_equal(table.ratio, PROBLEM.signal_to_noise((X, Y)).ratio)
