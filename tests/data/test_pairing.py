import jax
import numpy as np
import pandas as pd
import pytest

import jkrige as jk
from jkrige.storage import archive


def runs(*seeds):
    """Long-format data with a list of seeds for each point, whose output is the seed."""
    x, seed = np.repeat(np.arange(len(seeds)), list(map(len, seeds))), np.concatenate(seeds)
    return jk.Replications(x, seed, seeds=seed)


@pytest.mark.parametrize("label", [int, float, str, lambda s: 2**63 + int(s)])
def test_seeds_line_up_in_any_order_of_rows(label):
    x, seed = np.array([0, 0, 0, 0, 1, 1, 2, 2, 2]), np.array([9, 4, 6, 1, 9, 4, 9, 4, 6])
    for order in (np.random.default_rng(key).permutation(9) for key in range(5)):
        labels = pd.Series([label(s) for s in seed[order]])
        data = jk.Replications(x[order], seed[order], denominator=1 + seed[order], seeds=labels)
        assert data.crn is True
        np.testing.assert_array_equal(data.X[data.rows, 0], x[order])
        values = data.values[np.argsort(data.X[:, 0])]
        assert values[..., 0].tolist() == [[4, 9, 6, 1], [4, 9, 0, 0], [4, 9, 6, 0]]
        assert values[0, :, 1].tolist() == [5, 10, 7, 2]


def test_seeds_are_laid_out_as_y():
    for y in (np.array([[2, 1], [1, 2]]), [[2, 1], [1, 3, 2]]):
        data = jk.Replications([0, 1], y, seeds=y)
        assert data.crn and data.values[:, :2].tolist() == [[1, 2], [1, 2]]


def test_distinct_seeds_change_nothing():
    data = runs([5, 3], [9, 1])
    assert not data.crn and data.values.tolist() == [[5, 3], [9, 1]]
    assert not runs([2, 1]).crn
    assert not jk.Replications.from_summary([0, 1], [1, 2], 1, 5).crn


def test_one_long_point_does_not_hide_common_seeds():
    assert runs(range(100), [0, 1], [1, 0]).crn


def test_a_gap_puts_one_run_out_of_step():
    with pytest.warns(jk.JkrigeWarning, match=r"cannot pair 1 run \(row 6,"):
        data = runs([1, 2, 3, 4], [2, 3, 4], [1, 2, 3])
    assert data.crn and data.values.tolist() == [[2, 3, 1, 4], [2, 3, 4, 0], [2, 3, 1, 0]]


def test_a_stray_shared_seed_is_not_common_random_numbers():
    with pytest.warns(jk.JkrigeWarning, match="count as independent"):
        data = runs([3, 2, 1], [6, 5, 1], [7, 8, 9])
    assert not data.crn and data.values[0].tolist() == [3, 2, 1]


def test_a_copy_is_no_replication():
    with pytest.warns(jk.JkrigeWarning, match=r"left out 1 run \(row 2,"):
        data = runs([1, 2, 1], [2, 1])
    assert data.crn and data.counts.tolist() == [2, 2] and len(data.rows) == 5


def test_runs_that_their_seed_does_not_fix_are_all_kept():
    with pytest.warns(jk.JkrigeWarning, match="does not fix the run"):
        data = jk.Replications([0, 1], [[0, 0, 1], [1, 1, 1]], seeds=np.full((2, 3), 42))
    assert not data.crn and data.counts.tolist() == [3, 3]


def test_crn_survives_jit_and_a_file(tmp_path, x64):
    path = tmp_path / "data.jkr"
    for crn in (True, False):
        data = jax.jit(lambda y, crn=crn: jk.Replications([0, 1], y, crn=crn))(np.eye(2))
        jk.save(data, path)
        assert jk.load(path).crn is crn
        assert ("data/common_random_numbers" in archive.read(path)[1]) == crn
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda y: jk.Replications([0, 1], y, seeds=[1, 1]))(np.ones(2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seeds": 7}, "laid out as y"),
        ({"seeds": [1, 2, 3, 4]}, "laid out as y"),
        ({"seeds": [[1, 2], [1]]}, r"row 1, y has 2 run\(s\) but seeds has 1"),
        ({"seeds": [[1, 2], [1, np.nan]]}, "nan at row 1"),
        ({"seeds": [[1, None], [1, 2]]}, "None at row 0"),
        ({"seeds": [[1, pd.NA], [1, 2]]}, "<NA> at row 0"),
        ({"seeds": [[1, 2], [3, 4]], "crn": True}, "share too few seeds"),
        ({"crn": [1, 2]}, "Seeds go in seeds="),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jk.Replications([0, 1], [[1, 2], [3, 4]], **options)
