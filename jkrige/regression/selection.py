"""Choosing a regression's terms by their tests (survey, sections 2.1 and 3.5)."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np

from jkrige._numerics import checks
from jkrige._numerics.arrays import to_numpy
from jkrige._numerics.precision import boundary
from jkrige.data import Replications
from jkrige.regression import basis as bases
from jkrige.regression import diagnostics
from jkrige.regression.fitting import NoiseName, assemble, fit
from jkrige.regression.model import Regression
from jkrige.space import SpaceLike
from jkrige.typing import Numbers, Points, Variances


def _with_terms(model: Regression, basis: bases.Basis, rows: Iterable[int]) -> Regression:
    """The fit of the model's data and blocks to some terms of a basis."""
    kept, data = sorted(rows), model.data
    terms, names = tuple(basis.terms[i] for i in kept), [basis.names[i] for i in kept]
    chosen = bases.code(basis.values(data.X), terms, names, basis.variables, basis.function)
    indicators = model.solution.design[:, len(model.basis.terms) :]
    known = model.solution.variance if model.noise == "known" else None
    return assemble(data, chosen, indicators, model.blocks, model.noise, known, None)


@boundary
def eliminate(model: Regression, alpha: float = 0.05) -> Regression:
    """Backward elimination: drop the least significant term and refit, until all p ≤ `alpha`.

    The intercept and the blocks stay, and so does an input while a product or square of it does;
    otherwise the result would depend on where each input's zero lies. The dummies of a categorical
    input stay or go together, by their joint test. The tests and intervals of the reduced model
    ignore that its terms were selected, so they are optimistic.

    Examples:
        >>> X = [[0, 0], [1, 0], [0, 1], [1, 1]] * 2
        >>> y = [0.1, 4.0, 0.0, 4.1, -0.1, 3.9, 0.1, 4.0]
        >>> eliminate(fit(X, y, order="interaction")).terms
        ('intercept', 'x1')
    """
    checks.check_level(alpha, "alpha")
    if model.outputs is not None:
        raise ValueError("Each output keeps other terms, so eliminate from one: model[i].")
    if model.df == 0:
        raise ValueError("Elimination needs tests, and this fit has no degrees of freedom left.")
    while len((basis := model.basis).terms) > 1:
        effects, p_values = basis.effects(), model.p_values
        needed = {()}.union(*map(bases.parents, effects))
        free = [rows for effect, rows in effects.items() if effect not in needed]
        p = [model._test(rows).p_value if rows[1:] else p_values[rows[0]] for rows in free]
        drop = free[np.argmax(p)]
        if max(p) <= alpha:
            break
        model = _with_terms(model, basis, set(range(len(basis.terms))) - set(drop))
    return model


@boundary
def stepwise(
    X: Points | Replications,
    y: Numbers | None = None,
    order: int | Literal["interaction"] = 2,
    *,
    alpha: float = 0.05,
    noise: NoiseName | Variances = "constant",
    blocks: Numbers | None = None,
    space: SpaceLike | None = None,
) -> Regression:
    """Forward selection: from the intercept, add the most significant term while there is one.

    The candidates are the terms of `order`, and may outnumber the runs. A product or square enters
    by its own test, and brings its inputs along. Dummies enter together, by their joint test.
    A step divides `alpha` among its candidates, so that is about the chance of adding a useless
    term. The tests and intervals of the result ignore that its terms were selected, so they are
    optimistic. The other arguments are those of `fit`, for one output.

    Examples:
        >>> X = np.random.default_rng(0).uniform(-1, 1, (30, 8))  # 45 candidates.
        >>> y = 3 * X[:, 1] * X[:, 4] + np.random.default_rng(1).normal(0, 0.1, 30)
        >>> stepwise(X, y).terms
        ('intercept', 'x2', 'x5', 'x2*x5')
    """
    checks.check_level(alpha, "alpha")
    # What is wrong with the intercept alone need not be wrong with the result.
    with warnings.catch_warnings(action="ignore", category=checks.JkrigeWarning):
        model = to_numpy(fit(X, y, 0, noise=noise, blocks=blocks, space=space))
    if model.outputs is not None:
        raise ValueError("Each output needs other terms, so select for one at a time.")
    if model.df == 0:
        raise ValueError("Selection needs tests, and these runs leave no degrees of freedom.")
    full = bases.choose(model.data.X, model.basis.variables, order, None, None)
    while steps := list(_extensions(model, full)):
        p, _, larger = min(steps, key=lambda step: step[:2])
        if p > alpha / len(steps):
            break
        model = larger
    diagnostics.check_assumptions([model._fitted])
    return model


def _extensions(model: Regression, full: bases.Basis) -> Iterator[tuple[float, float, Regression]]:
    """Each model with one more effect that the runs can test, after the test's p-value and −F."""
    effects = full.effects()
    present = {full.terms.index(term) for term in model.basis.terms}
    for effect, rows in effects.items():
        if present.issuperset(rows):
            continue
        new = set(rows).union(*(effects[parent] for parent in bases.parents(effect))) - present
        try:
            larger = _with_terms(model, full, present | new)
            test = larger.test([full.names[i] for i in rows])
        except ValueError:  # The terms are aliased, or no degrees of freedom are left.
            continue
        yield float(test.p_value), -float(test.statistic), larger
