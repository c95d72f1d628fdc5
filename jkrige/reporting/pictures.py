"""The page's pictures. Each panel is an image of its own, so that they rearrange on a phone."""

import base64
import contextlib
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jkrige.plot import canvas
from jkrige.plot.canvas import BLUE, GREY, INK, ORANGE, RED
from jkrige.plot.view import View
from jkrige.reporting.decision import ENDS, Estimates
from jkrige.reporting.effects import Effects
from jkrige.reporting.findings import Findings
from jkrige.reporting.numbers import number, setting
from jkrige.reporting.outputs import POINTS, Output
from jkrige.reporting.region import Region
from jkrige.typing import Floats

SMALL, LARGE = (2.5, 2.05), (3.7, 2.9)  # Inches.
MOST_PANELS = 8  # For each output: the inputs that matter most.
MOST_TICKS = 6  # A discrete input with more values gets an ordinary axis.
MOST_DOTS = 1000
TICK_DIGITS = 10  # Ticks are round numbers, but may differ only in a late digit.
LETTER = 0.075  # The width of a digit, in inches.
LETTERS = 26  # That fit along a small panel.
_STYLE = {
    "svg.fonttype": "none",  # The browser draws the text, and has fonts for every script.
    "svg.hashsalt": "jkrige",  # Otherwise the names within an image are random.
    "text.parse_math": False,
    "font.size": 9,
    "font.sans-serif": ["Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": "#E9ECEF",
    "xtick.color": "#555555",
    "ytick.color": "#555555",
    "ytick.left": False,
}


class Picture(NamedTuple):
    """An SVG image as a data URL, and what it shows, for a reader who cannot see it."""

    source: str
    description: str


@contextlib.contextmanager
def style() -> Iterator[None]:
    """For all drawing, whatever the user's own settings are."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _short(name: object, letters: int = LETTERS) -> str:
    """A user's text on one line that fits. XML has no place for control characters."""
    text = re.sub(r"[\x00-\x20\ud800-\udfff\ufffe\uffff]+", " ", str(name))
    return text if len(text) <= letters else text[: letters - 1] + "…"


def _axes(size: tuple[float, float], x: str, y: str) -> Axes:
    ax = Figure(size).add_subplot()
    ax.set(xlabel=_short(x, round(size[0] / LETTER) - 8), ylabel=_short(y))
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
        axis.set_major_formatter(lambda value, _: _tick(value))
    return ax


def _tick(value: float) -> str:
    return number(value, digits=TICK_DIGITS)


def _finish(ax: Axes, description: str, below: int = 0) -> Picture:
    """Margins are set from the labels' lengths: a layout engine would draw all of it twice."""
    figure = ax.figure
    assert isinstance(figure, Figure)
    width, height = figure.get_size_inches()
    low, high = ax.get_xlim()
    ticks = [value for value in ax.xaxis.get_majorticklocs() if low <= value <= high]
    crowded = sum(len(_tick(value)) + 1 for value in ticks) > LETTERS * width / SMALL[0]
    if crowded and isinstance(ax.xaxis.get_major_locator(), ticker.MaxNLocator):
        ax.set_xticks(ticks[::2])
    letters = max(len(_tick(value)) for value in ax.yaxis.get_majorticklocs())
    left, bottom = 0.3 + LETTER * letters, 0.45 + 0.6 * LETTER * below
    figure.subplots_adjust(left / width, bottom / height, 1 - 0.2 / width, 1 - 0.08 / height)
    file = io.BytesIO()
    figure.savefig(
        file, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
    )
    return Picture(
        f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}", description
    )


def validation(output: Output) -> list[Picture]:
    """Predicted against simulated, and each miss against what the model allows for."""
    v, name = output.verdict.refitted, output.name
    judged = np.flatnonzero(np.isfinite(v.error_variance))
    usual, outliers = judged[:: len(judged) // MOST_DOTS + 1], np.flatnonzero(v.outliers)
    versus = _axes(LARGE, f"predicted {name}", f"simulated {name}")
    misses = _axes(LARGE, f"predicted {name}", "miss, in standard errors")
    ends = [min(v.y.min(), v.mean[judged].min()), max(v.y.max(), v.mean[judged].max())]
    versus.plot(ends, ends, color=GREY, lw=1)
    order = usual[np.argsort(v.mean[usual])]
    allowed = v.critical_values[order]
    misses.fill_between(v.mean[order], -allowed, allowed, color=BLUE, alpha=0.1, lw=0, step="mid")
    for rows, colour, marker in (usual, BLUE, "o"), (outliers, RED, "D"):
        versus.plot(v.mean[rows], v.y[rows], marker, color=colour, ms=4)
        misses.plot(v.mean[rows], v.standardized_errors[rows], marker, color=colour, ms=4)
    return [
        _finish(versus, f"Simulated against predicted {name}"),
        _finish(misses, f"The misses of the predictions of {name}"),
    ]


class _Line(NamedTuple):
    """An output along input j. It is NaN where the region allows no setting."""

    j: int
    x: Floats
    y: Floats
    band: Floats | None = None


def _panels(
    region: Region,
    lines: Sequence[_Line],
    label: str,
    at: Floats | None = None,
    limits: Sequence[float] = (),
) -> list[Picture]:
    """A panel for each line, on one scale, with the setting `at` and the limits marked."""
    limits, box, pictures = [each for each in limits if np.isfinite(each)], region.box, []
    heights = np.hstack(
        [limits, *(np.ravel(a) for line in lines for a in line[2:] if a is not None)]
    )
    low, high = np.nanmin(heights), np.nanmax(heights)
    margin = 0.06 * (high - low or abs(high) or 1)
    for j, values, y, band in lines:
        ax, below = _axes(SMALL, box.names[j], label), 0
        x = np.arange(len(values)) if box.categorical[j] else values
        if box.categorical[j] or (box.discrete[j] and len(x) <= MOST_TICKS):
            ax.plot(x, y, "o" if box.categorical[j] else "o-", color=BLUE, ms=4, lw=1)
            if band is not None:
                ax.vlines(x, band[0], band[1], color=BLUE, alpha=0.22, lw=8)
        else:
            ax.plot(x, y, color=BLUE)
            if band is not None:
                ax.fill_between(x, band[0], band[1], color=BLUE, alpha=0.18, lw=0)
        if box.log[j] and (decades := np.log10(box.high[j] / box.low[j])) >= 1:
            ax.set_xscale("log")
            ax.xaxis.set_major_locator(
                ticker.LogLocator(subs=(1, 3) if decades < 2 else (1,), numticks=4)
            )
            ax.xaxis.set_major_formatter(lambda value, _: _tick(value))
            ax.minorticks_off()
        if box.categorical[j]:
            names = [_short(box[j].levels[int(i)], 14) for i in values]  # type: ignore[attr-defined]
            canvas.level_axis(ax, "x", names)
            below = max(map(len, names)) * bool(ax.get_xticklabels()[0].get_rotation())
        elif box.discrete[j] and len(x) <= MOST_TICKS:
            ax.set_xticks(x, [setting(float(value)) for value in x])
            ax.margins(x=0.1)
        for each in limits:
            ax.axhline(each, color=RED, ls="--", lw=1)
        if at is not None:
            here = np.abs(values - at[j]).argmin()
            ax.plot(x[here], y[here], "o", color=ORANGE, mec=INK, mew=0.8, ms=7, clip_on=False)
        ax.set_ylim(low - margin, high + margin)
        pictures.append(_finish(ax, f"{label} against {box.names[j]}", below))
    return pictures


def effects(region: Region, output: Output, found: Effects) -> list[Picture]:
    """The output along each input that matters, averaged over the others."""
    lines = [_Line(each.j, each.x, each.curve) for each in found.important[:MOST_PANELS]]
    label = f"change in {output.name}" if found.relative else output.name
    return _panels(region, lines, label) if lines else []


def around(found: Findings, x: Floats) -> dict[int, list[Picture]]:
    """For each output that the decision rests on, what moving one input away from x does."""
    region, shares = found.region, np.zeros(len(x))
    for each in (each for j in found.aims.outputs for each in found.effects[j].inputs):
        shares[each.j] = max(shares[each.j], each.share)
    shown = sorted(j for j in np.argsort(-shares)[:MOST_PANELS].tolist() if region.varies[j])
    if not shown:
        return {}
    view = View(found.outputs[0].model, region.matched, x)
    ticks = [np.union1d(view.ticks(j, POINTS // len(shown) - 1), x[j]) for j in shown]
    X = np.vstack([view.points({j: values}) for j, values in zip(shown, ticks, strict=True)])
    allowed, pictures = region.matched.allows(X) | (x == X).all(axis=1), {}
    for i in found.aims.outputs:
        output, table = found.outputs[i], np.full((3, len(X)), np.nan)
        table[0, allowed] = output.mean(X[allowed])
        table[1:, allowed] = np.quantile(output.draws(X[allowed]), ENDS, axis=0)
        parts = np.split(table, np.cumsum([len(values) for values in ticks])[:-1], axis=1)
        lines = [_Line(j, t, p[0], p[1:]) for j, t, p in zip(shown, ticks, parts, strict=True)]
        pictures[i] = _panels(region, lines, output.name, x, found.aims.limits.get(i, ()))
    return pictures


def trade_offs(found: Findings, choices: Estimates) -> list[Picture]:
    """The numbered compromises, with the first objective against each of the others."""
    (first, *others), pictures = found.aims.objectives, []
    for second in others:
        pair = [first, second]
        names = [found.outputs[j].name for j in pair]
        ax, (x, y) = _axes(LARGE, *names), choices.mean[:, pair].T
        ax.hlines(y, choices.low[:, first], choices.high[:, first], color=BLUE, alpha=0.4)
        ax.vlines(x, choices.low[:, second], choices.high[:, second], color=BLUE, alpha=0.4)
        ax.plot(x, y, "o", color=BLUE, ms=5)
        for i, point in enumerate(zip(x, y, strict=True)):
            ax.annotate(str(i + 1), point, (5, 5), textcoords="offset points", weight="bold")
        ax.margins(0.1)
        pictures.append(_finish(ax, f"The best compromises between {names[0]} and {names[1]}"))
    return pictures
