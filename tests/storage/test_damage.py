"""Whatever is wrong with a file, `load` says so with a ValueError, and before it takes much."""

import io
import json
import re
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jkrige as jk
from jkrige.storage import archive, saving
from jkrige.storage.layouts.rules import Check, Mismatch
from tests.fuzzing import JSON, bounded, changed_bytes, changed_json
from tests.storage.cases import CODE, answers

FOLDER = Path(__file__).parent / "format-2"
NAMES = sorted(file.stem for file in FOLDER.glob("*.jkr"))
# The files whose loading compiles nothing, and one that does.
QUICK = [n for n in NAMES if n not in CODE and not re.match("kriging|frontier-[km]", n)]
QUICK.append("kriging")
MEGABYTE = 2**20


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damage") / "saved.jkr"


def members(name):
    with zipfile.ZipFile(FOLDER / f"{name}.jkr") as file:
        return {member: file.read(member) for member in file.namelist()}


def zipped(path, contents, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", compression) as file:
        for member, data in contents.items():
            file.writestr(member, data)
    return path


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def fits(kind, fields):
    try:
        saving._KINDS[kind].layout(Check(fields))
    except Mismatch:
        return False
    return True


@pytest.mark.parametrize("file", sorted(FOLDER.parent.glob("format-*/*.jkr")), ids=lambda f: f.stem)
def test_no_field_of_a_released_file_is_left_unread(file):
    assert saving._read(file, archive.MAX_BYTES)[1].keys() == archive.read(file)[1].keys()


@pytest.mark.parametrize("name", NAMES)
def test_no_array_may_have_another_length_or_type(name):
    kind, fields = archive.read(FOLDER / f"{name}.jkr")
    accepted = set()
    for field, array in fields.items():
        if isinstance(array, np.ndarray | np.generic):
            longer = [np.repeat(array, 4, axis) for axis in range(array.ndim)]
            wrong = [array.astype(complex), "text", *(a for a in longer if a.size)]
            if any(fits(kind, fields | {field: each}) for each in wrong):
                accepted.add(field.rpartition("/")[2])
    # Each of these has an axis that no other field has, such as that of unnamed inputs.
    free = {"replications", "point_of_row", "resampled_statistic", "covariance_root"}
    free |= {"other_values", "values"} if kind == "front" else set()
    free |= {"lengthscale", "coefficients"} if kind == "bootstrap" else set()
    free |= {"points"} if name in ("replications-custom", "replications-summary") else set()
    free |= {"points"} if name == "regression-basis" else set()
    free |= {"outputs"} if kind in ("risk", "optimum") else set()
    assert accepted <= free


@pytest.mark.parametrize(
    ("name", "field", "change", "message"),
    [
        ("kriging", "points/weights", lambda a: a[:5], r"has the shape \(5\), not \(14\)"),
        ("kriging", "points/weights", lambda a: a * np.nan, "holds NaN"),
        ("kriging", "points/weights", lambda a: a.astype("f"), "holds float32 in a model of"),
        ("kriging", "process/variance", lambda a: -a, "holds a number below 0"),
        ("kriging", "data/point_of_row", lambda a: a + 1, "holds 14, where it must be from 0"),
        ("kriging", "units/link", lambda a: a + 7, "holds other numbers"),
        ("kriging", "data/input_names", lambda a: a[:1], r"has the shape \(1\), not \(2\)"),
        ("kriging-levels", "data/points", lambda a: a + 1, "holds a level that input 3 does not"),
        ("regression", "basis/terms", lambda a: [[9]] * len(a), "holds 9"),
        ("replications-ratio", "data/counts", lambda a: a + 1, "has more replications than"),
    ],
)
def test_the_error_names_the_field_and_its_fault(path, name, field, change, message):
    kind, fields = archive.read(FOLDER / f"{name}.jkr")
    archive.write(path, kind, fields | {field: change(fields[field])})
    with pytest.raises(ValueError, match=f"damaged .'{field}' {message}"):
        jk.load(path)


@pytest.mark.parametrize(
    ("member", "message"),
    [
        ("extra.npy", "'extra.npy' that its manifest does not list"),
        ("coefficients.npy", "'coefficients' has the shape"),
        ("manifest.json", "would take .* bytes to load"),
    ],
)
def test_a_member_that_would_inflate_is_refused_unread(path, member, message):
    contents = members("regression") | {member: npy(np.zeros(20 * MEGABYTE // 8))}
    assert zipped(path, contents, zipfile.ZIP_DEFLATED).stat().st_size < MEGABYTE / 10
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            jk.load(path)
        assert tracemalloc.get_traced_memory()[1] < 2 * MEGABYTE
    finally:
        tracemalloc.stop()


def test_a_header_cannot_promise_more_than_its_member_holds(path):
    contents = members("prediction")
    lying = contents["mean.npy"].replace(b"(3,), }" + 12 * b" ", b"(3000000000000,), }")
    with pytest.raises(ValueError, match="'mean' has 24 bytes, which do not make the shape"):
        jk.load(zipped(path, contents | {"mean.npy": lying}))


def test_the_limit_of_size_counts_the_arrays_and_can_be_raised(path):
    jk.save(jk.Replications([1, 2], np.ones((2, MEGABYTE // 16))), path)
    with pytest.raises(ValueError, match=r"limit is 1,000,000.*max_bytes"):
        jk.load(path, max_bytes=10**6)
    assert jk.load(path, max_bytes=2 * MEGABYTE).counts.sum() == MEGABYTE // 8


def test_the_limit_counts_the_factor_that_loading_would_compute(path):
    kind, fields = archive.read(FOLDER / "kriging.jkr")
    n = 20_000
    grown = {
        name: np.resize(array, (n, *array.shape[1:]))
        for name, array in fields.items()
        if np.shape(array)[:1] == (14,)
    }
    archive.write(path, kind, fields | grown)
    with pytest.raises(ValueError, match=r"would take 3,20\d,\d+,\d+ bytes"):
        jk.load(path)


def test_other_compressions_and_endless_members_are_refused(path):
    with pytest.raises(ValueError, match="compressed in another way"):
        jk.load(zipped(path, members("prediction"), zipfile.ZIP_BZIP2))
    with pytest.raises(ValueError, match="more than 5,000 members"):
        jk.load(zipped(path, dict.fromkeys(map(str, range(5001)), b"")))


def test_a_field_that_a_later_release_adds_is_passed_over(path):
    kind, fields = archive.read(FOLDER / "regression.jkr")
    archive.write(path, kind, fields | {"later": np.ones(3), "note": "new"})
    assert answers(jk.load(path)) == answers(jk.load(FOLDER / "regression.jkr"))


def test_what_could_not_be_loaded_is_not_saved(path):
    whole = jk.load(FOLDER / "prediction.jkr")
    with pytest.raises(ValueError, match=r"could not be loaded again: 'variance' has the shape"):
        jk.save(type(whole)(whole.mean, whole.variance[:2]), path)


def loads_or_is_refused(path):
    """The object, or None after a ValueError. Any other error fails the test."""
    try:
        return jk.load(path)
    except ValueError:
        return None


@bounded(60)
@given(st.data(), st.integers(1, 6), st.integers(1, 3), st.integers(1, 4))
def test_any_runs_come_back_exactly(path, data, n, k, m):
    numbers = st.floats(-1e100, 1e100)
    X = data.draw(st.lists(st.lists(numbers, min_size=k, max_size=k), min_size=n, max_size=n))
    y = data.draw(st.lists(st.lists(numbers, min_size=1, max_size=m), min_size=n, max_size=n))
    jk.save(runs := jk.Replications(X, y), path)
    copy = jk.load(path)
    for name in ("X", "y", "variance", "counts", "values", "rows"):
        np.testing.assert_array_equal(getattr(copy, name), getattr(runs, name), strict=True)


@bounded(100)
@given(st.data(), st.sampled_from(QUICK))
def test_changed_bytes_are_refused_or_change_no_answer(path, data, name):
    path.write_bytes(data.draw(changed_bytes((FOLDER / f"{name}.jkr").read_bytes())))
    if (found := loads_or_is_refused(path)) is not None:
        assert str(found) == str(jk.load(FOLDER / f"{name}.jkr"))


@bounded(150)
@given(st.data(), st.sampled_from(QUICK))
def test_a_changed_member_with_a_right_checksum_raises_no_other_error(path, data, name):
    contents = members(name)
    member = data.draw(st.just("manifest.json") | st.sampled_from(sorted(contents)))
    if member == "manifest.json":
        changed = (changed_json(json.loads(contents[member])) | JSON).map(json.dumps)
    else:
        changed = st.sampled_from(sorted(contents.values()))
    contents[member] = data.draw(changed | changed_bytes(contents[member]))
    loads_or_is_refused(zipped(path, contents))
