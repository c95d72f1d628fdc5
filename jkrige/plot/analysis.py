"""Pictures of validation, sensitivity and risk."""

from typing import TypeVar

import numpy as np
import scipy

from jkrige._numerics.arrays import to_numpy
from jkrige.metamodel import Metamodel, is_metamodel
from jkrige.plot import canvas
from jkrige.plot.canvas import BLUE, DOTS, GREY, INK, ORANGE, RED, Axes, Panels
from jkrige.resampling import Validation, cross_validate
from jkrige.resampling.members import PerOutput
from jkrige.sensitivity import Risk, Sobol

Result = TypeVar("Result", bound=PerOutput)


def _single(result: object, kind: type[Result], source: str) -> Result:
    if not isinstance(result, kind):
        raise TypeError(f"Expected the result of {source}, not a {type(result).__name__}.")
    if result.several:
        raise ValueError("The result has several outputs. Draw one of them, result[i].")
    return to_numpy(result)


def validation(
    result: Validation | Metamodel, *, level: float = 0.9, ax: Panels | None = None
) -> np.ndarray:
    """Three panels: predicted against simulated, standardized errors, and their normal plot.

    Args:
        result: From `jk.cross_validate` or `jk.resampling.validate`, or a model to cross-validate.
        level: Of the bars around the predictions.
        ax: Three axes to draw on.
    """
    result = cross_validate(result) if is_metamodel(result) else result
    v, name = _single(result, Validation, "jk.cross_validate").refitted, canvas.percent(level)
    axes = versus, errors, normal = canvas.panels(ax, 3, (3.7, 3.6))
    judged, output = np.isfinite(v.error_variance), canvas.literal(v.output or "y")
    t, reach = np.asarray(v.standardized_errors), v.interval(level)[1] - v.mean

    versus.axline((v.y[0], v.y[0]), (v.y.max() + np.ptp(v.y) + 1,) * 2, color=GREY, lw=1)
    versus.ignore_existing_data_limits = True
    for rows, colour in ((judged & ~v.outliers, BLUE), (v.outliers, RED)):
        label = f"with {name} interval" if colour == BLUE else None
        if rows.any():
            versus.errorbar(
                v.y[rows], v.mean[rows], reach[rows], lw=0.8, label=label, color=colour, **DOTS
            )
            errors.plot(v.mean[rows], t[rows], color=colour, **DOTS)
    versus.set(xlabel=f"simulated {output}", ylabel=f"predicted {output}")
    versus.set_title(f"R² = {v.r_squared:.5g}", fontsize="medium")
    if (judged & ~v.outliers).any():
        versus.legend(fontsize="small", loc="upper left")

    order = np.flatnonzero(judged)[np.argsort(v.mean[judged])]
    for sign, label in ((1, "Bonferroni limits"), (-1, None)):
        limit = sign * v.critical_values[order]
        errors.plot(v.mean[order], limit, color=RED, ls="--", lw=1, ds="steps-mid", label=label)
    for i in sorted(np.flatnonzero(v.outliers), key=lambda i: -abs(t[i]))[:5]:
        canvas.note(errors, f"point {i}", (float(v.mean[i]), t[i]), RED, 6 if t[i] > 0 else -6)
    errors.axhline(0, color=GREY, lw=1)
    errors.margins(0.1, 0.17)
    errors.set(xlabel=f"predicted {output}", ylabel="standardized error")
    verdict = "rejected" if v.rejected else "not rejected"
    errors.set_title(f"{verdict} at α = {v.alpha:g}", fontsize="medium")
    errors.legend(fontsize="small", loc="upper left", frameon=False)

    quantiles = scipy.special.ndtri((np.arange(judged.sum()) + 0.5) / judged.sum())
    normal.axline((0, 0), slope=1, color=GREY, lw=1)
    normal.plot(quantiles, np.sort(t[judged]), color=BLUE, **DOTS)
    normal.set(xlabel="normal quantile", ylabel="standardized error, sorted")
    normal.set_title(f"{name} intervals hold {v.coverage(level):.0%}", fontsize="medium")
    return axes


def sobol(result: Sobol, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """First-order and total indices as bars, largest first, with intervals if there are any."""
    s, name = _single(result, Sobol, "jk.sobol"), canvas.percent(level)
    order, rows = np.argsort(-s.total, kind="stable"), np.arange(len(s.names))
    ax = canvas.panel(ax, (6.4, 1.6 + 0.36 * len(rows)))
    bars = (
        ("first_order", "first order: alone", BLUE),
        ("total", "total: with interactions", ORANGE),
    )
    for offset, (field, label, colour) in zip((-0.19, 0.19), bars, strict=True):
        value = right = getattr(s, field)[order]
        ax.barh(rows + offset, value, 0.38, color=colour, label=label)
        if s.has_intervals:
            left, right = (getattr(end, field)[order] for end in s.interval(level))
            legend = f"{name} interval" if field == "total" else None
            reach = [value - left, right - value]
            ax.errorbar(
                value, rows + offset, xerr=reach, fmt="none", c=INK, lw=1, capsize=2, label=legend
            )
        for row, share, end in zip(rows + offset, value, right, strict=True):
            canvas.note(ax, f"{share:.3f}", (end, row))
    ax.set_yticks(rows, [canvas.literal(s.names[j]) for j in order])
    ax.margins(x=0.12)
    ax.set(xlim=(0, None), ylim=(len(rows) - 0.4, -0.6))
    ax.set_xlabel(f"share of the variance of {canvas.literal(s.output or 'y')}")
    if s.total.min() > s.total.max() / 2 or len(rows) < 4:  # No corner is free of bars.
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small")
    else:
        ax.legend(loc="lower right", fontsize="small")
    return ax


def main_effects(result: Sobol, *, level: float = 0.9, ax: Panels | None = None) -> np.ndarray:
    """A panel for each input: the output's mean given that input, with a band if there is one."""
    s, name = _single(result, Sobol, "jk.sobol"), canvas.percent(level)
    k = len(s.names)
    axes = canvas.panels(ax, k, (max(2.6, 6.4 / k), 2.8), sharey=True)
    ends = s.interval(level) if s.has_intervals else None
    for j, each in enumerate(axes):
        # A discrete input repeats its values in the grid.
        x, groups = np.unique(s.grid[j], return_inverse=True)
        curves = [s.main_effects[j], *(end.main_effects[j] for end in ends or ())]
        effect, *band = (np.bincount(groups, curve) / np.bincount(groups) for curve in curves)
        label = "averaged over other inputs"
        if labels := s.levels.get(s.names[j]):
            each.plot(effect, color=BLUE, label=label, **DOTS)
            if band:
                style = {"color": BLUE, "alpha": 0.2, "lw": 7, "label": f"{name} interval"}
                each.vlines(range(len(x)), *band, **style)
            canvas.level_axis(each, "x", [canvas.literal(labels[int(i)]) for i in x])
        else:
            marker = "o" if len(x) < len(groups) else ""
            each.plot(x, effect, color=BLUE, marker=marker, ms=4, label=label)
            if band:
                each.fill_between(x, *band, color=BLUE, alpha=0.2, lw=0, label=f"{name} interval")
            each.locator_params("x", nbins=4)
        each.axhline(s.mean, color=GREY, ls=":", lw=1, label="overall mean")
        each.set_xlabel(f"{canvas.literal(s.names[j])} ({s.first_order[j]:.0%} of the variance)")
    canvas.label_rows(axes, f"mean {canvas.literal(s.output or 'y')}")
    canvas.legend_above(axes, ax is None)
    return axes


def risk(
    result: Risk, threshold: float | None = None, *, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The probability of exceeding each output, on a log scale, with one `threshold` marked."""
    r, name = _single(result, Risk, "jk.sensitivity.risk"), canvas.percent(level)
    ax, output = canvas.panel(ax), canvas.literal(r.output or "y")
    rarest = 16 / len(r.values)  # Beyond this too few points are left to draw a curve.
    x = np.linspace(r.values.min(), np.quantile(r.values, 1 - rarest), 200)
    chance, low, high = r.exceedance(x, level)
    ax.plot(x, chance, color=BLUE, label="estimate")
    ax.fill_between(x, low, high, color=BLUE, alpha=0.2, lw=0, label=f"{name} interval")
    if threshold is not None:
        p = r.exceedance(threshold, level)
        label = f"P({output} > {threshold:g}) = {p.value:.3g} [{p.low:.3g}, {p.high:.3g}]"
        ax.axvline(threshold, color=RED, ls="--", lw=1, label=label)
    ax.set(ylim=(rarest / 2, 1.3), xlabel=output, ylabel=f"probability of a larger {output}")
    ax.set_yscale("log")
    ax.grid(alpha=0.3)
    ax.legend(loc="lower left", fontsize="small")
    return ax
