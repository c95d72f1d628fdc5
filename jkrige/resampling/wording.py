"""A validation of one output, in words."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from jkrige._numerics.arrays import Point
from jkrige.metamodel.matching import codings_of, in_words, label_of
from jkrige.resampling.critical import USEFUL

if TYPE_CHECKING:
    from jkrige.resampling.verdict import Validation

WIDTH = 92


def _place(v: "Validation", x: Point) -> str:
    pairs = zip(v.names, map(label_of, x, codings_of(v.columns, len(v.names))), strict=True)
    return ", ".join(f"{name} = {in_words(value)}" for name, value in pairs)


def _worst(v: "Validation", among: np.ndarray | bool = True) -> int:
    return int(np.argmax(among * np.abs(v.standardized_errors) / v.critical_values))


def _accuracy(v: "Validation") -> str:
    share = np.floor(100 * v.signal_r_squared.clip(0))
    explains = f"{share:.0f}% of the variation{' that is not noise' * bool(v.noise.any())}"
    if v.accurate:
        return f"Its predictions are accurate: they account for {explains}."
    if v.signal_r_squared >= USEFUL:
        return (
            f"Its predictions may be accurate, but the points are too few to be sure: they account "
            f"for {explains} here, and may account for only {v._least_r_squared().clip(0):.0%} "
            "elsewhere. Simulate more input combinations."
        )
    finding, remedy = f"they account for only {explains}", "Simulate more input combinations."
    if not v._signal()[1] and v.noise.any():
        finding = "the outputs vary little more than its noise would, so it predicts little"
        remedy = "Add replications or, if the simulation is deterministic, input combinations."
    elif v.student:
        remedy = "Add terms, or try Kriging."
        if not v.noise.any():
            remedy += " Without replications, noise counts as misfit."
    return f"Its predictions are not accurate: {finding}. {remedy}"


def _intervals(v: "Validation") -> str:
    held = f"those at 90% hold {v.bootstrap_coverage:.0%} of the outputs that it had not seen"
    if v.honest and v.rejected:
        return (
            f"Its intervals are honest: {held}. At {v.outliers.sum()} of {len(v.y)} points its "
            "error is larger than the model itself expects, but by too little to matter."
        )
    if v.honest:
        return f"Its intervals are honest: {held}, and no error is larger than they allow."
    findings = []
    if v._too_narrow():
        findings.append(
            f"Its intervals are too narrow: {held}. Add runs, transform the output, or try another "
            "form of model."
        )
    if v._serious().any():
        i = _worst(v, among=v._serious())
        findings.append(
            f"At {v.outliers.sum()} of {len(v.y)} points its error is larger than its intervals "
            f"allow, worst at point {i} ({_place(v, v.X[i])}), where it predicts {v.mean[i]:.5g} "
            f"and the simulation gave {v.y[i]:.5g}. Check that run, or add runs near it."
        )
    return " ".join(findings)


def _impossible(v: "Validation") -> str:
    assert v.evidence is not None
    x, mean, (low, high), _ = v.evidence.extreme
    side = f"below {low:g}" if mean < low else f"above {high:g}"
    link = "logit" if (low, high) == (0, 1) else "log"
    remedy = f'Kriging with link="{link}" keeps within that bound. ' if low == 0 else ""
    return (
        f"It makes impossible predictions: {mean:.3g} at {_place(v, x)}, for an output that is "
        f"taken never to be {side}. {remedy}If the output can be {side}, say bounds=None."
    )


def verdict(v: "Validation") -> str:
    """Whether the metamodel is adequate, and why."""
    sentences = [f"The metamodel is {'' if v.adequate else 'not '}adequate."]
    sentences += [_accuracy(v), _intervals(v)]
    if not v.possible:
        sentences.append(_impossible(v))
    if v.evidence is None and not v.student:
        sentences.append(
            "This verdict is provisional: no bootstrap has allowed for the estimated parameters."
        )
    return " ".join(sentences)


def summary(result: "Validation") -> str:
    """The measures, and then the verdict."""
    v = result.refitted
    i, judged = _worst(v), np.isfinite(v.error_variance).sum()
    coverage = f"  90% intervals hold {v.bootstrap_coverage:.0%} of the outputs"
    if v.evidence is not None and not v.student:
        coverage += f" (plug-in ones, which take the parameters for known, {v.coverage():.0%})"
    lines = [
        f"{v.title} of {v.output or 'y'} at {judged} points",
        f"  R² {v.r_squared:.5g}, root mean squared error {v.press:.4g}, "
        f"largest error {v.max_squared_error**0.5:.4g}",
        *[f"  without refits, which flatters: R² {result.r_squared:.5g}"] * (v is not result),
        coverage,
        f"  Bonferroni test at {v.alpha:g}: largest standardized error "
        f"{abs(v.standardized_errors[i]):.2f}, critical value {v.critical_values[i]:.2f}",
    ]
    return "\n".join(lines + textwrap.wrap(verdict(v), WIDTH))
