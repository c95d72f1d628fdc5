"""Pictures of the simulation's noise: its shape, and its size at each point."""

import contextlib

import numpy as np
import scipy

from jkrige.data import Replications
from jkrige.metamodel import Metamodel, noise
from jkrige.plot import canvas
from jkrige.plot.canvas import BLUE, DOTS, GREY, Axes


def _normal_scores(sample: np.ndarray) -> np.ndarray:
    """Standardized runs on a scale where they are normal if the noise is, however few they are.

    A run's distance from the others, in their standard deviation, has Student's distribution.
    """
    m = len(sample)
    t = sample * ((m - 2) / (m - 1 - sample**2).clip(1e-6)) ** 0.5
    return -np.sign(t) * scipy.special.ndtri(scipy.special.stdtr(m - 2, -abs(t)).clip(1e-300))


def normality(source: Replications | Metamodel, *, ax: Axes | None = None) -> Axes:
    """A normal quantile plot of the noise, with the test of `jk.regression.normality`.

    Each point's runs are standardized by themselves. Normal noise follows the line, and a long
    tail of high runs bends the upper end above it.

    Args:
        source: A `jk.Replications`, or a regression or Kriging model of one output.
        ax: The axes to draw on.
    """
    scores = np.concatenate([*map(_normal_scores, noise.noise_samples(source))])
    expected, ordered = scipy.stats.probplot(scores, fit=False)
    ax = canvas.panel(ax, (4.8, 4.0))
    ax.axline((0, 0), slope=1, color=GREY, lw=1)
    ax.plot(expected, ordered, color=BLUE, **DOTS)
    ax.set(xlabel="normal quantile", ylabel="standardized noise")
    ax.set_title(str(noise.normality(source)), fontsize="medium")
    return ax


def variances(
    source: Replications | Metamodel, *, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """Each point's standard deviation against its response, with the test of equal variances.

    A rising cloud suggests logarithms, and any pattern `noise="sandwich"`.

    Args:
        source: A `jk.Replications`, or a regression or Kriging model of one output.
        level: Of the bars, which show where normal runs with one variance would put the dots.
        ax: The axes to draw on.
    """
    data, name = noise.runs_of(source), canvas.percent(level)
    if not (shown := data.counts > 1).any():
        raise ValueError("Variances are estimated from replications, and no point has any.")
    y, df = data.y[shown], data.df[shown]
    pooled = float(np.average(data.variance[shown], weights=df)) ** 0.5
    low, high = (pooled * (end / df) ** 0.5 for end in scipy.stats.chi2.interval(level, df))
    ax = canvas.panel(ax)
    ax.vlines(y, low, high, GREY, lw=1, label=f"{name} range if all were equal")
    ax.axhline(pooled, color=GREY, ls="--", lw=1, label="pooled")
    ax.plot(y, data.variance[shown] ** 0.5, color=BLUE, clip_on=False, **DOTS)
    ax.set(xlabel=canvas.literal(data.output or "y"), ylabel="standard deviation of a run")
    ax.set_ylim(bottom=0)
    ax.legend(fontsize="small")
    with contextlib.suppress(ValueError):  # Too few replications for the test.
        p = noise.equal_variances(data).p_value
        ax.set_title(f"Equal variances: p = {p:.3g}", fontsize="medium")
    return ax
