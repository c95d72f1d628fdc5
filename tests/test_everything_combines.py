"""Every kind of model and input works in every analysis, or is refused there by name."""

import functools
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest

import jkrige as jk
from jkrige.space import Categorical, Values, mixture

pytestmark = pytest.mark.slow

RULES = Categorical(["edd", "fifo", "lifo", "spt"])
SPACES = {
    "ordered": jk.Space(a=(0, 1), b=(0, 1), c=Values([0, 1, 2, 3])),
    "categorical": jk.Space(a=(0, 1), b=(0, 1), c=RULES),
    "constrained": jk.Space(a=(0, 1), b=(0, 1), c=RULES).where(lambda x: x[0] - x[1] - 0.3),
    "mixture": mixture(["a", "b", "c"]),
}
FITS = {"kriging": jk.fit, "regression": lambda X, y: jk.regression.fit(X, y, terms=["a", "c"])}
REFUSED = {
    ("sobol", "constrained"): "constrain",
    ("sobol", "mixture"): "mixture",
    ("jackknife", "regression"): "jk.fit",
    ("refits", "monotone"): "monotone",
    ("refits", "correlated"): "correlated",
    ("jackknife", "correlated"): "batch",
    ("plot", "correlated"): "several outputs",
    ("refits", "neighbours"): "Vecchia",
    ("jackknife", "neighbours"): "Vecchia",
    ("cross-validation", "neighbours"): "Vecchia",
}


def truth(X):
    return 2 * X[..., 0] + np.array([0, 1, 0.1, 1.2])[X[..., 2].astype(int)] - 1


@functools.cache
def fitted(kind, inputs):
    space = SPACES[inputs]
    X = jk.designs.maximin(space, 32, key=0)
    y = truth(X) + 0.2 * np.sin(6 * X[:, 0] + X[:, 1])
    return FITS[kind](space.to_frame(X), y), space, space.sample(8, key=1)


def saved(model, space, X, folder):
    jk.save(model, folder / "model.jkr")
    return jk.load(folder / "model.jkr").mean(space.to_frame(X))


def plotted(model, *_):
    figure = jk.plot.slices(model)
    lines = [line.get_ydata() for axes in plt.gcf().axes for line in axes.lines]
    plt.close("all")
    assert figure is not None and lines
    return np.concatenate([np.asarray(line, float) for line in lines])


def reported(model, space, *_):
    page = jk.report(model, space=space, maximize="y1" if model.data.y.ndim > 1 else "y")
    X = space.points([*page.choices, *(inputs for inputs, _ in page.next_runs)])
    assert space.contains(X).all()
    return X


ANALYSES = {
    "predict": lambda model, space, X, _: model.predict(space.to_frame(X)).std,
    "bootstrap": lambda model, space, X, _: jk.bootstrap(model, X, key=0, size=50).std,
    "refits": lambda model, _, X, __: (
        jk.bootstrap(model, X, key=0, size=50, method="parametric").std
    ),
    "jackknife": lambda model, _, X, __: jk.jackknife(model, X).std,
    "cross-validation": lambda model, *_: jk.cross_validate(model, refit=True).standardized_errors,
    "validation": lambda model, space, X, _: (
        jk.resampling.validate(model, space.to_frame(X), truth(X)).errors
    ),
    "sobol": lambda model, space, *_: jk.sobol(model, space, bootstrap=0).total,
    "risk": lambda model, space, *_: jk.sensitivity.risk(model, space, bootstrap=0).values,
    "plot": plotted,
    "save": saved,
    "report": reported,
}


KNOWLEDGE = {
    "gradients": lambda X: {"gradients": {"a": 2 + 1.2 * np.cos(6 * X[:, 0] + X[:, 1])}},
    "fidelity": lambda X: {"fidelity": np.arange(len(X)) % 3 == 0},
    "intrinsic": lambda _: {"kernel": jk.kernels.Intrinsic(order=1)},
    "monotone": lambda _: {"monotone": {"a": 1}},
    "correlated": lambda _: {"correlated": True},
    "neighbours": lambda _: {"neighbours": 12},
}


@functools.cache
def informed(kind):
    space = SPACES["ordered"]
    X = jk.designs.maximin(space, 32, key=0)
    y = truth(X) + 0.2 * np.sin(6 * X[:, 0] + X[:, 1])
    options = {"kernel": "matern52", "noise": "none"} | KNOWLEDGE[kind](X)
    y = y + X[:, 1] ** 2 * options.get("fidelity", 0)
    if kind == "correlated":
        y = np.column_stack([y, y + X[:, 1] ** 2])
    return jk.fit(space.to_frame(X), y, **options), space, space.sample(8, key=1)


@pytest.mark.filterwarnings("ignore::jkrige.JkrigeWarning")
@pytest.mark.parametrize("analysis", ANALYSES)
@pytest.mark.parametrize("kind", KNOWLEDGE)
def test_a_model_with_more_knowledge_works_or_is_refused_by_name(kind, analysis, tmp_path):
    call = functools.partial(ANALYSES[analysis], *informed(kind), tmp_path)
    if reason := REFUSED.get((analysis, kind)):
        with pytest.raises((TypeError, ValueError), match=reason):
            call()
    else:
        result = call()
        assert np.isfinite(result).all() and np.ptp(result) > 0


EXCLUSIVE = "gradients", "fidelity", "monotone", "correlated", "neighbours"


@pytest.mark.parametrize("pair", list(itertools.combinations(EXCLUSIVE, 2)), ids="-".join)
def test_kinds_of_fit_that_exclude_each_other_are_both_named(pair):
    X = SPACES["ordered"].sample(32, key=0)
    options = KNOWLEDGE[pair[0]](X) | KNOWLEDGE[pair[1]](X)
    with pytest.raises(ValueError, match=f"(?=.*{pair[0]}=)(?=.*{pair[1]}=)"):
        jk.fit(X, truth(X), **options)


@pytest.mark.filterwarnings("ignore::jkrige.JkrigeWarning")
@pytest.mark.parametrize("analysis", ANALYSES)
@pytest.mark.parametrize("inputs", SPACES)
@pytest.mark.parametrize("kind", FITS)
def test_it_works_or_is_refused_by_name(kind, inputs, analysis, tmp_path):
    call = functools.partial(ANALYSES[analysis], *fitted(kind, inputs), tmp_path)
    if reason := REFUSED.get((analysis, inputs), REFUSED.get((analysis, kind))):
        with pytest.raises((TypeError, ValueError), match=reason):
            call()
    else:
        result = call()
        assert np.isfinite(result).all() and np.ptp(result) > 0
