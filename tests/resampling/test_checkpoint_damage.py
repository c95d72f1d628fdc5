"""A damaged checkpoint is refused like any other file, and never resumed from."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jkrige.resampling.checkpoint import contents
from tests.fuzzing import bounded, changed_bytes

FILE = Path(__file__).parent / "format-1" / "unfinished.npz"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damage") / "b.npz"


def test_a_missing_short_or_compressed_array_is_damage(path):
    whole = contents(FILE)
    assert whole
    for name, array in whole.items():
        np.savez(path, **{n: a for n, a in whole.items() if n != name})
        assert not contents(path), name
        if array.ndim and name != "model":  # The model's numbers are compared with its own.
            np.savez(path, **whole | {name: array[1:]})
            assert not contents(path), name
    np.savez_compressed(path, **whole)
    assert not contents(path)


@bounded(100)
@given(st.data())
def test_changed_bytes_are_refused_or_change_nothing(path, data):
    path.write_bytes(data.draw(changed_bytes(FILE.read_bytes())))
    if found := contents(path):
        np.testing.assert_equal(found, contents(FILE))
