"""Checkpoints that a release wrote must open in every later one. Never write these files again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jkrige as jk

FOLDER = Path(__file__).parent / "format-1"
ANSWERS = json.loads((FOLDER / "answers.json").read_text())
X, NEW = np.linspace(0, 1, 8), np.array([0.07, 0.5, 1.1])
Y = np.sin(9 * X) * X
RUNS = Y[:, None] + np.sin(np.arange(80.0) ** 2).reshape(8, 10) / 9


def answers(model, path):
    result = jk.bootstrap(model, NEW, key=1, size=60, checkpoint=path)
    assert (result.method, result.counts[0]) == ("parametric", 60)
    return np.ravel([result.mean, result.std, *result.interval(0.8)])


@pytest.mark.parametrize("name", ["gaussian", "unfinished"])
def test_the_default_method_of_format_1_goes_on_as_parametric(name, tmp_path):
    path, model = shutil.copy(FOLDER / f"{name}.npz", tmp_path), jk.fit(X, Y, kernel="gaussian")
    for _ in range(2):
        np.testing.assert_allclose(answers(model, path), ANSWERS["gaussian"], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "data"),
    [("default", (X, np.exp(6 * X + Y))), ("replicated", (jk.Replications(X, RUNS),))],
)
def test_the_default_fit_of_format_1_is_made_again(name, data, tmp_path):
    path = shutil.copy(FOLDER / f"{name}.npz", tmp_path)
    with pytest.warns(jk.JkrigeWarning, match="was begun when the default fit was noise="):
        np.testing.assert_allclose(answers(jk.fit(*data), path), ANSWERS[name], rtol=1e-5)


def test_other_data_are_still_refused(tmp_path):
    path = shutil.copy(FOLDER / "default.npz", tmp_path)
    with pytest.raises(ValueError, match="belongs to a bootstrap with another"):
        answers(jk.fit(X, Y), path)
