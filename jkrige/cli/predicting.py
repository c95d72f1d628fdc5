"""`jkrige predict`, and the table of predictions that `fit` shows too."""

import argparse
import re
from collections.abc import Iterable, Sequence

import numpy as np

import jkrige as jk
from jkrige.cli import files, printing
from jkrige.data import Prediction, Replications
from jkrige.kriging import reach
from jkrige.metamodel import Metamodel, is_metamodel, members
from jkrige.resampling import Bootstrap
from jkrige.tables import layout, levels, writing
from jkrige.tables.table import Table
from jkrige.typing import Floats

WIDTH = 110  # A wider table is printed in two parts.
MARGIN = 0.05  # Of a range: no design reaches its bounds, so a point so near gets no note.
MOST_SAMPLES = 5e6  # 40 MB. A larger bootstrap keeps histograms in their place.


def read_points(table: Table, data: Replications, logged: Sequence[bool] | None = None) -> Floats:
    """The inputs' columns, with a note of the points about which the design says little."""
    names, design = data.labels, np.asarray(data.X)
    codings = data.columns.codings if data.columns else (None,) * len(names)
    points = levels.points(table, table.find(names), codings)
    categorical = np.isin(names, list(data.levels))
    for j in np.flatnonzero(categorical):
        if (untried := ~np.isin(points[:, j], design[:, j])).any():
            table.notes.append(
                f"{table.source}: {names[j]} is at a level that was never simulated, so the "
                f"prediction is a guess in {layout.listing(table.lines[untried].tolist())}."
            )
    # Levels have no range and nothing between them, as if they were constant.
    X, design = points * ~categorical, design * ~categorical
    low, high = design.min(0), design.max(0)
    share = max(MARGIN, 1 / len(design))
    least, most = low - share * (high - low), high + share * (high - low)
    for j in np.flatnonzero(logged or False):
        least[j] = low[j] * (low[j] / high[j]) ** share
    outside = (least > X) | (most < X)
    for j in np.flatnonzero(outside.any(0)):
        table.notes.append(
            f"{table.source}: {names[j]} is outside the simulated range, {low[j]:g} to "
            f"{high[j]:g}, in {layout.listing(table.lines[outside[:, j]].tolist())}."
        )
    guessed = reach.inside(X, low, high) & reach.switches(design)
    for j in np.flatnonzero(guessed.any(0)):
        table.notes.append(
            f"{table.source}: {names[j]} was simulated only at {low[j]:g} and {high[j]:g}, so the "
            f"prediction is a guess in {layout.listing(table.lines[guessed[:, j]].tolist())}."
        )
    return points


def labelled(data: Replications, X: Floats) -> dict[str, np.ndarray]:
    """The inputs' columns by name, with labels in place of the levels' positions."""
    points = dict(zip(data.labels, X.T, strict=True))
    for name, labels in data.levels.items():
        points[name] = np.array([str(labels[int(i)]) for i in points[name]], object)
    return points


@reach.quiet()  # `read_points` has said the same, with the lines of the file.
def results(model: Metamodel, X: Floats, size: int, level: float, key: int) -> dict[str, Floats]:
    """The columns of results for one output; `size` is that of the bootstrap, or 0."""
    plug_in = model.predict(X)
    columns = {"predicted": plug_in.mean}
    estimates: dict[str, Prediction | Bootstrap] = {"plug_in": plug_in}
    if size:
        printing.say(f"bootstrapping: {size} replicates")
        keep = size * len(X) < MOST_SAMPLES
        estimates["bootstrap"] = jk.bootstrap(model, X, key=key, size=size, keep_samples=keep)
    for name, each in estimates.items():
        low, high = each.interval(level)
        columns |= {f"{name}_std": each.std, f"{name}_low": low, f"{name}_high": high}
    return {name: np.asarray(column) for name, column in columns.items()}


def verdicts(columns: dict[str, Floats], low: float | None, high: float | None) -> np.ndarray:
    """Whether each interval lies within a limit: the bootstrap's, or else the plug-in one."""
    kind = "bootstrap" if "bootstrap_low" in columns else "plug_in"
    a, b = columns[f"{kind}_low"], columns[f"{kind}_high"]
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    sure = [(low <= a) & (b <= high), (b < low) | (high < a)]
    return np.select(sure, ["yes", "no"], "unsure").astype(object)


def as_csv(points: dict[str, Floats] | Table, columns: dict[str, Floats]) -> str:
    """The points' own columns, labels included, and then the results."""
    own: Sequence[tuple[str, Iterable[writing.Cell]]]
    if isinstance(points, Table):
        # Results from an earlier command give way to the new ones.
        pairs = zip(points.names, points.columns, strict=True)
        own = [p for p in pairs if re.sub(r"bootstrap_(?=\w+$)", "plug_in_", p[0]) not in columns]
        style = writing.dialect(points)
    else:
        own, style = list(points.items()), (",", ".")
    names, values = zip(*own, *columns.items(), strict=True)
    return writing.as_csv([names, *zip(*values, strict=True)], *style)


def as_text(
    points: dict[str, Floats], columns: dict[str, Floats], level: float, limit: str = ""
) -> str:
    """The points, the predictor and the intervals side by side, for reading."""
    inputs = [[name, *_full(values)] for name, values in points.items()]
    numbers = [x for values in points.values() if values.dtype != object for x in _full(values)]
    if any(len(cell) > 9 for cell in numbers):
        inputs = [[name, *_short(values)] for name, values in points.items()]
    shown = {
        name: values for name, values in columns.items() if not name.endswith(("_std", "_limit"))
    }
    std = columns["plug_in_std"]
    # At a design point the error is rounding, which must not set the number of decimals.
    real = std[std > 1e-4 * std.max()]
    texts = printing.fixed(list(shown.values()), float(np.median(real)) if len(real) else 0)
    mean, *ends = texts
    outputs, width = [["predicted", *mean]], max(len(text) for each in texts for text in each)
    for name, low, high in zip(("plug-in", "bootstrap"), ends[::2], ends[1::2], strict=False):
        pairs = (f" [{a:>{width}}, {b:>{width}}]" for a, b in zip(low, high, strict=True))
        outputs.append([f" {name} {100 * level:g}%", *pairs])
    if limit:
        outputs.append([limit, *columns["within_limit"]])
    lines = printing.aligned(inputs + outputs)
    if len(lines[0]) > WIDTH:
        numbers = ["point", *map(str, range(1, len(std) + 1))]
        lines = [*printing.aligned([numbers, *inputs]), "", *printing.aligned([numbers, *outputs])]
    return "\n".join(lines)


def _full(values: np.ndarray) -> list[str]:
    return [x if isinstance(x, str) else f"{x:.12g}" for x in values]


def _short(values: np.ndarray) -> list[str]:
    if values.dtype == object or np.all(values % 1 == 0):
        return _full(values)
    return printing.fixed([values], float(np.ptp(values)) / 10)[0]


def joined(titles: Sequence[object], found: Sequence[dict[str, Floats]]) -> dict[str, Floats]:
    """The columns of all outputs. With several, each name starts with its output's."""
    if len(found) == 1:
        return found[0]
    if None in titles or len(set(titles)) < len(titles):
        titles = [f"y{i + 1}" for i in range(len(found))]
    pairs = zip(titles, found, strict=True)
    return {f"{title}_{name}": column for title, own in pairs for name, column in own.items()}


def predict(options: argparse.Namespace) -> None:
    """Write the predictions of saved models as CSV."""
    files.check_targets([options.to], [*options.model, options.at])
    models: list[Metamodel] = []
    for path in options.model:
        if not is_metamodel(model := jk.load(path)):
            raise ValueError(f"{path} holds a {type(model).__name__}, not a model.")
        models += members(model)
    table = files.open_points(options.at, models[0].data.labels, options)
    points = [read_points(table, one.data, one._logged) for one in models]
    printing.say_notes(table)
    settings = options.bootstrap or 0, options.level, options.key
    found = [results(one, X, *settings) for one, X in zip(models, points, strict=True)]
    columns = joined([one.data.output for one in models], found)
    files.deliver(as_csv(table, columns), options.to)
