"""A damaged journal raises a ValueError, or else gives a study that is whole."""

import dataclasses
import functools
import json
import os
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jkrige as jk
from jkrige.sequential import Proposal, Strategy
from tests.fuzzing import bounded, changed_bytes, changed_json

SPACE = jk.Space(x=(0, 1), rule=jk.space.Categorical(["fifo", "spt"]))


@dataclasses.dataclass(frozen=True)
class Draw(Strategy):
    needs = 0

    def propose(self, study, count, key):
        return Proposal(np.tile([key % 100 / 100, key % 2], (count, 1)), state={"key": key})


def make(path):
    return jk.Study(SPACE, Draw(), path=path, initial=[[0.1, 0], [0.7, 1]], replications=2)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda file: None)
        yield tmp_path_factory.mktemp("damage") / "study.jsonl"


@functools.cache
def whole(path):
    """The text of a journal that has every kind of event."""
    path.unlink(missing_ok=True)
    with make(path) as study:
        for run in study.ask(6)[:5]:
            study.tell(run, None if run.id == 1 else {"cost": run.id, "wait": 0.5})
        study.retry()
        study.add([[0.2, 1], [0.3, 0]], [{"cost": 1, "wait": 2}, None])
    return path.read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"run": 0', '"run": -6', "never proposed"),
        ('"run": 0', '"run": false', "never proposed"),
        ('"cost": 0.0', '"cost": NaN', "not 2 finite"),
        ('"cost": 0.0', '"cost": "7"', "not 2 finite"),
        ('{"cost": 2.0, "wait": 0.5}', "[1, 2, 3]", "not 2 finite"),
        ('{"cost": 2.0, "wait": 0.5}', '{"cost": 2, "other": 1}', "lacks 'wait'"),
        ('"seed": ', '"seed": 1', "another seed"),
        ('"X": [[0.1, 0.0]', '"X": [[0.1]', "lists of 2 finite"),
        ('"X": [[0.1, 0.0]', '"X": [[0.1, 5]', "is 5, but it is categorical"),
        ("[2, 2]", "[2, -2]", "no counts"),
        ("[2, 2]", "[2, 2000000000]", "more than 10,000,000 runs pending"),
        ('"runs": [1]', '"runs": [5]', "run 5 has not ended"),
        ('"retry"', '"undo"', "'undo' is unknown"),
    ],
)
def test_an_edited_event_is_refused_with_its_line_and_cause(path, old, new, cause):
    text = whole(path).decode().replace("\n", "\n\n", 1)  # A blank line counts.
    line = text[: text.index(old)].count("\n") + 1
    path.write_text(text := text.replace(old, new, 1))
    with pytest.raises(ValueError, match=f"Line {line} of the journal .*{cause}"):
        make(path)
    assert path.read_text() == text


def test_endless_nesting_is_damage(path):
    path.write_bytes(whole(path) + 100_000 * b"[" + b"\n")
    with pytest.raises(ValueError, match="is damaged"):
        make(path)


def test_a_large_file_of_another_kind_is_refused_unread(path):
    with path.open("wb") as file:
        file.truncate(2**28)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="not a study's journal"):
            make(path)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


@bounded(200)
@given(st.data())
def test_any_damage_gives_a_value_error_or_a_study_that_can_go_on(path, data):
    text = whole(path)
    lines = text.splitlines()
    changed = [
        changed_bytes(text),
        changed_json(list(map(json.loads, lines))).map(
            lambda events: "".join(json.dumps(event) + "\n" for event in events).encode()
        ),
        st.lists(st.sampled_from(lines[1:])).map(lambda some: b"\n".join([lines[0], *some])),
    ]
    path.write_bytes(data.draw(st.one_of(changed)))
    try:
        study = make(path)
    except ValueError:
        return
    with study:
        points = study.points
        assert len(study.X) == len(study.y) == points.counts.sum()
        assert np.isfinite(study.y).all()
        assert np.isfinite(points.X).all()
        assert min(points.pending.min(initial=0), points.failed.min(initial=0)) == 0
        (run,) = study.ask(1)
        assert study.tell(run, [1.0] * len(study.outputs or "y"))


@bounded(40)
@given(
    st.lists(st.none() | st.floats(), min_size=6, max_size=6),
    st.permutations(range(6)),
    st.integers(0, 6),
)
def test_a_journal_gives_back_exactly_what_it_was_told(path, outputs, order, told):
    path.unlink(missing_ok=True)
    with make(path) as first:
        runs = first.ask(6)
        for i in order[:told]:
            first.tell(runs[i], outputs[i])
    with make(path) as second:
        assert second.y.tobytes() == first.y.tobytes()
        assert (second.pending, second.failures) == (first.pending, first.failures)
