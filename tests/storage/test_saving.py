import json
import os
import pickle
import re
import types
import zipfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jkrige as jk
from jkrige._numerics.pytree import replace
from jkrige.sensitivity.propagation import SCRAMBLES, Estimate
from jkrige.sequential.strategy import Answer
from jkrige.storage import archive
from tests.storage.cases import AT, BUILDERS, CODE, RationalQuadratic, answers, build, cauchy, terms

HERE = Path(__file__).parent
FIRST = HERE / "format-1"
# The other Kriging models each compile programs of their own.
QUICK = ("kriging", "kriging-nugget", "kriging-sample", "kriging-refits")
SLOW = (
    "jackknife",
    "front",
    "frontier-kriging",
    "frontier-moments",
    "frontier-regression",
    "prediction-monotone",
)


def case(name, *values):
    slow = name in SLOW or (name.startswith("kriging") and name not in QUICK)
    return pytest.param(*values or [name], marks=[pytest.mark.slow] * slow, id=name)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.jkr"


def without_factors(obj):
    if isinstance(obj, jk.optimize.Front):
        return obj.__getstate__() | {"samples": obj.samples}
    if isinstance(obj, jk.optimize.robust.Frontier):
        models = obj.model if isinstance(obj.model, tuple) else [obj.model]
        return vars(obj) | {"model": [without_factors(model) for model in models]}
    if isinstance(obj, Answer):
        return obj, obj.inputs
    if not isinstance(obj, jk.Kriging):
        return obj
    return replace(obj, state=replace(obj.state, factors=None))


@pytest.mark.parametrize("name", [case(name) for name in BUILDERS])
def test_everything_comes_back_whole(name, path):
    original = build(name)
    jk.save(original, path)
    for copy in jk.load(path, **CODE.get(name, {})), pickle.loads(pickle.dumps(original)):
        assert str(copy) == str(original)
        assert answers(copy) == pytest.approx(answers(original), rel=1e-7)
        # So a field that is added to a class, and not to the format, fails here.
        ours, theirs = (jax.tree.flatten(without_factors(each)) for each in (copy, original))
        assert ours[1] == theirs[1]
        for a, b in zip(ours[0], theirs[0], strict=True):
            if isinstance(a, jk.Space):
                assert (a, a.named) == (b, b.named)
            else:
                np.testing.assert_array_equal(a, b, strict=True)


def percentile_interval(risk, function, level=0.9):
    """The narrower interval in the stored answers of a `Risk`. It still needs every number."""
    value, tails = function(risk.values), [(1 - level) / 2, (1 + level) / 2]
    parts = [function(part) for part in np.split(risk.values, SCRAMBLES)]
    sampling = stats.t.ppf(tails[1], SCRAMBLES - 1) * stats.sem(parts)
    low, high = np.quantile([function(sample) for sample in risk.samples], tails, 0)
    below, above = np.hypot(sampling, np.maximum([value - low, high - value], 0))
    return Estimate(value, value - below, value + above)


@pytest.mark.parametrize("file", [case(f.stem, f) for f in sorted(HERE.glob("format-*/*.jkr"))])
def test_files_of_every_version_give_the_answers_they_gave(file, monkeypatch):
    monkeypatch.setattr(jk.sensitivity.Risk, "statistic", percentile_interval)
    expected = json.loads(file.with_suffix(".json").read_text())
    found = answers(jk.load(file, **CODE.get(file.stem, {})))
    slack = (
        1e-2 if "float32" in file.stem else 1e-5
    )  # Another processor rounds the factor otherwise.
    assert found == pytest.approx(expected, rel=slack, abs=slack / 10)


@pytest.mark.parametrize("name", BUILDERS)
def test_every_field_is_documented_and_the_current_version_has_its_files(name):
    manual = (HERE.parents[1] / "docs" / "saving.md").read_text(encoding="utf-8")
    words = {word for code in re.findall("`(.+?)`", manual) for word in re.findall(r"\w+", code)}
    kind, fields = archive.read(HERE / f"format-{archive.VERSION}" / f"{name}.jkr")
    own = {"shape"}  # The parameter of our own kernel.
    assert {kind, *(part for field in fields for part in field.split("/"))} - own <= words


def test_the_documented_formula_predicts_with_numpy_alone():
    with np.load(FIRST / "kriging-nugget.jkr") as f:
        z = (AT - f["units/input_shift"]) * f["units/input_factor"]
        h = (z[:, None] - f["points/inputs"]) / np.exp(f["kernel/lengthscale/log"])
        choice = round(np.exp(f["kernel/choice/log"]).item())
        s = np.sqrt(5 * (h**2).sum(-1, keepdims=True) if choice == 2 else 5 * h**2)
        r = (np.exp(-(h**2) / 2) if choice == 1 else (1 + s + s**2 / 3) * np.exp(-s)).prod(-1)
        scaled = f["trend/coefficients"][0] + r @ f["points/weights"]
        mean = f["units/output_shift"] + f["units/output_scale"] * scaled
        assert not any(f[name].shape == (14, 14) for name in f.files if name != "manifest.json")
    np.testing.assert_allclose(mean, json.loads((FIRST / "kriging-nugget.json").read_text())[:3])


def test_a_loaded_model_bootstraps_and_warm_starts_as_the_original(path):
    model = build("kriging")
    jk.save(model, path)
    copy = jk.load(path)
    again = jk.bootstrap(copy, AT, key=0, size=200)
    np.testing.assert_allclose(again.samples, build("bootstrap").samples, rtol=1e-9)
    refitted = jk.fit(copy.data, warm_start=copy)
    assert refitted.log_likelihood == pytest.approx(model.log_likelihood, abs=1e-4)


def test_padding_is_not_saved_and_x64_gives_jax_arrays(path, x64):
    model = build("kriging")
    padded = type(model)(
        model.data, jax.tree.map(np.asarray, model.state).resized(32), model.info, model.noise_model
    )
    jk.save(model, path)
    jk.save(padded, other := path.with_name("padded.jkr"))
    assert path.read_bytes() == other.read_bytes()
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(jk.load(path)))


@pytest.mark.parametrize(
    ("name", "code", "message"),
    [
        ("kriging-formula", {}, r"kernel of your own, cauchy.*jk.load\(path, kernel=...\)"),
        ("kriging-formula", {"kernel": cauchy}, "trend of your own, terms"),
        ("kriging-formula", {"kernel": "gaussian", "trend": terms}, "kernel is not the one"),
        ("kriging-formula", {"kernel": cauchy, "trend": jnp.sqrt}, "trend is not the one"),
        ("kriging-formula", {"kernel": RationalQuadratic, "trend": terms}, "other parameters"),
        ("kriging-subclass", {}, "kernel of your own, RationalQuadratic"),
        ("kriging", {"kernel": cauchy}, "needs no kernel"),
        ("regression-basis", {}, "basis of your own, terms"),
        ("regression-basis", {"basis": jnp.log}, "basis is not the one"),
        ("space", {"basis": terms}, "needs no basis"),
    ],
)
def test_the_user_s_code_must_come_back_unchanged(name, code, message):
    with pytest.raises(ValueError, match=message):
        jk.load(FIRST / f"{name}.jkr", **code)


def test_a_cut_or_changed_file_is_never_misread(path):
    whole = (FIRST / "regression.jkr").read_bytes()
    expected, rng = jax.tree.leaves(jk.load(FIRST / "regression.jkr")), np.random.default_rng(0)
    for length in (0, 2, 30, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated or damaged"):
            jk.load(path)
    refusals = []
    for position in rng.integers(len(whole), size=200):
        changed = bytearray(whole)
        changed[position] ^= 1 << rng.integers(8)
        path.write_bytes(changed)
        try:
            found = jax.tree.leaves(jk.load(path))
        except ValueError as error:
            refusals.append(str(error))
        else:  # The bit was in a date or another field that nothing reads.
            assert all(map(np.array_equal, found, expected))
    assert len(refusals) > 100
    assert all(re.search("damaged|not a file from jkrige", text) for text in refusals)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 99, "written_by": "7.1"}, r"version 99, from jkrige 7\.1.*Upgrade"),
        ({"kind": "forest"}, "object 'forest'.*Upgrade"),
        ({"format": "other"}, "not a file from jkrige"),
        ({"arrays": ["mean"]}, "damaged .it has a member 'df.npy' that its manifest does not list"),
        ({"arrays": ["df", "mean", "variance", "more"]}, "damaged .it lacks 'more'"),
    ],
)
def test_newer_and_incomplete_files_are_refused(path, changes, message):
    with zipfile.ZipFile(FIRST / "prediction.jkr") as old, zipfile.ZipFile(path, "w") as new:
        new.writestr("manifest.json", json.dumps(json.loads(old.read("manifest.json")) | changes))
        for name in old.namelist()[1:]:
            new.writestr(name, old.read(name))
    with pytest.raises(ValueError, match=message):
        jk.load(path)


@pytest.mark.parametrize(
    ("name", "field"),
    [
        ("kriging", "kernel/name"),
        ("kriging", "noise/model"),
        ("kriging", "estimation/method"),
        ("regression", "noise"),
        ("replications-ratio", "data/statistic"),
    ],
)
def test_a_later_release_s_choices_are_not_taken_for_ours(path, name, field):
    kind, fields = archive.read(FIRST / f"{name}.jkr")
    archive.write(path, kind, fields | {field: "new"})
    with pytest.raises(ValueError, match=r"'new'.*Upgrade"):
        jk.load(path)


def test_the_status_codes_in_files_keep_their_meaning():
    codes = "OK", "STEP_LIMIT", "NOT_FINITE", "REPLICATED"
    assert [jk.Status[name] for name in codes] == [0, 1, 2, 3]


def test_a_distribution_may_be_open_on_one_side(path):
    space = jk.Space(a=stats.truncnorm(0, np.inf, 2), b=stats.truncnorm(a=-np.inf, b=1))
    jk.save(space, path)
    assert jk.load(path) == space


def test_a_pickle_is_not_opened(path):
    path.write_bytes(pickle.dumps(build("space-unnamed")))
    with pytest.raises(ValueError, match="not a file from jkrige"):
        jk.load(path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    jk.save(build("space"), path)

    def full(*_, **__):
        raise OSError("No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(OSError, match="No space left"):
        jk.save(build("regression"), path)
    assert jk.load(path) == build("space")
    assert os.listdir(path.parent) == [path.name]


def test_what_cannot_be_saved_says_what_to_do(path):
    with pytest.raises(TypeError, match="journal"):
        jk.save(jk.Study([(0, 1)], jk.sequential.IMSE()), path)
    with pytest.raises(TypeError, match="Save its model_"):
        jk.save(types.SimpleNamespace(model_=None), path)
    with pytest.raises(TypeError, match="object comes first"):
        jk.save(path, build("space"))
    with pytest.raises(TypeError, match="Input 'a' cannot be saved"):
        jk.save(jk.Space(a=stats.rv_histogram(([1, 2], [0, 1, 2]))), path)
    with pytest.raises(TypeError, match="inside jit"):
        jax.jit(lambda p: jk.save(p, path))(build("prediction"))
    assert not path.exists()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_private_file_stays_private_when_it_is_replaced(path):
    path.touch(0o600)
    jk.save(build("space"), path)
    assert path.stat().st_mode & 0o777 == 0o600
