"""A journal read without its settings gives what its study knows."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import jkrige as jk
from jkrige.reading import journals
from jkrige.space.formulas import Formula

SPACE = jk.Space(
    {
        "arrival rate": jk.space.Uniform(0.1, 10, log=True),
        "rule": jk.space.Categorical(["spt", "it's, odd", "edd"]),
        "buffer": jk.space.Values([1, 2, 5]),
    }
)
X = [[0.1 + 0.2, 2, 1], [1.234, 0, 5], [7, 1, 2], [9, 0, 1]]


def filled(path, space=SPACE, initial=X, **settings):
    """A study that is still open, with a failed run and a pending one."""
    study = jk.Study(space, jk.sequential.IMSE(), path=path, initial=initial, **settings)
    first, *others, _ = study.ask_batch()
    study.tell(first, RuntimeError("lost"))
    for run in others[::-1]:
        noise = np.random.default_rng(run.seed).random()
        study.tell(run, {"cost": run.x[0] + noise, "wait": 1 + noise})
    return study


def read(*arguments, **options):
    with pytest.warns(jk.JkrigeWarning) as caught:
        data = jk.read(*arguments, **options)
    return data, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"replications": 4},
        {"replications": 4, "crn": True},
        {"replications": 4, "ratio": True},
        {"replications": 4, "quantile": {"cost": 0.5}},
    ],
    ids=str,
)
def test_it_gives_the_study_s_own_data_and_changes_nothing(tmp_path, settings):
    study = filled(path := tmp_path / "s.jsonl", **settings)
    before = path.read_bytes()
    (data, warned), own = read(path, "cost"), study.data("cost")
    assert "failed" in warned and "not yet made" in warned
    assert (data.names, data.levels, data.crn) == (own.names, own.levels, own.crn)
    order, own_order = np.argsort(data.X[:, 0]), np.argsort(own.X[:, 0])
    for name in "X", "y", "variance", "counts":
        np.testing.assert_allclose(getattr(data, name)[order], getattr(own, name)[own_order], 1e-12)
    assert (data.kind, path.read_bytes()) == (own.kind, before)


def test_the_space_comes_back_as_far_as_it_was_written(tmp_path):
    def recorded(name, space, initial):
        filled(tmp_path / name, space, initial).close()
        return journals.read((tmp_path / name).read_bytes(), name)

    limited = SPACE.where(Formula("(arrival rate + 1) * buffer <= 20", SPACE))
    found = recorded("a", limited.where(lambda x: -1), X)
    assert (repr(found.space), found.unknown) == (repr(limited), ["<lambda>"])
    shares = jk.space.mixture(["a", "b"], others={"n": range(0, 9, 2)})
    assert recorded("b", shares, [[0.2, 0.8, 2], [0.5, 0.5, 4], [1, 0, 0]]).space == shares
    found = recorded("c", jk.Space(a=scipy.stats.gamma(2), b=(0, 1)), [[1, 0], [2, 1], [3, 0]])
    assert (found.space, list(found.inputs)) == (None, ["b"])


def test_a_line_that_was_cut_off_is_left_out_and_any_other_damage_is_named(tmp_path):
    filled(path := tmp_path / "s.jsonl", replications=2).close()
    text = path.read_text()
    path.write_text(text[:-9])
    data, warned = read(path, "wait")
    assert data.counts.sum() == 5 and "cut off" in warned
    with pytest.raises(ValueError, match=r"Name the output.* has cost, wait"):
        jk.read(path)
    huge = json.dumps({"event": "propose", "X": X[:1], "replications": [5 * 10**6]})
    for damaged, message in (
        (text.replace('"run": 3', '"run": 33'), "Line 7 of the journal"),
        (text.replace('"version": 1', '"version": 2'), "Upgrade jkrige"),
        (text.replace("Space(", "Room("), "Line 1 of the journal"),
        (text + huge + "\n", "limit of 1,000,000 rows"),
    ):
        path.write_text(damaged)
        with pytest.raises(ValueError, match=message):
            jk.read(path, "wait")


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[1] / "sequential").glob("format-*/*.jsonl"))
)
def test_released_journals_open(path):
    found = journals.read(path.read_bytes(), path.name)
    told = [r for r in map(json.loads, path.read_text().splitlines()) if "y" in r]
    assert told
    for record in told:
        cell = found.table.columns[-1][record["run"]]
        y = record["y"]
        assert float(cell) == np.ravel(list(y.values()) if isinstance(y, dict) else y)[-1]
