"""The published intervals that are known to cover too seldom say so."""

import warnings

import numpy as np
import pytest

import jkrige as jk


def runs(n):
    x = np.linspace(0, 1, n)
    noise = np.random.default_rng(0).normal(0, 0.1, (n, 4))
    return jk.Replications(x, np.sin(5 * x)[:, None] + noise)


def interval(model, method):
    if method == "jackknife":
        return jk.jackknife(model, [0.3]).interval()
    return jk.bootstrap(model, [0.3], key=0, size=20, method=method).interval()


@pytest.mark.parametrize("method", ["parametric", "conditional", "replications", "jackknife"])
def test_they_warn_on_a_small_design(method):
    with pytest.warns(jk.JkrigeWarning, match=f"{method}.* often cover less"):
        interval(jk.fit(runs(8)), method)


def test_those_that_cover_do_not():
    cases = [
        (jk.fit(runs(8)), "auto"),
        (jk.fit(runs(24)), "parametric"),
        (jk.regression.fit(runs(8)), "replications"),
    ]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for case in cases:
            interval(*case)
    assert not caught
