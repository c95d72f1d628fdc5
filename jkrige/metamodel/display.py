"""The compact view of a model or a study in a notebook, which is a small HTML table."""

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from jkrige._numerics.arrays import is_traced
from jkrige._numerics.frames import Label
from jkrige.metamodel.matching import in_words
from jkrige.metamodel.protocol import Metamodel

MOST_LISTED = 12  # Inputs, or levels of one. A screening study may have hundreds.
_LEFT = 'style="text-align: left"'  # Notebooks set cells to the right.


def card(title: str, facts: Iterable[tuple[str, str]], details: str = "") -> str:
    """A titled table of facts, then `details` folded away. All of it is taken as plain text."""
    rows = "".join(
        f"<tr><th {_LEFT}>{escape(name)}</th><td {_LEFT}>{escape(text)}</td></tr>"
        for name, text in facts
    )
    folded = f"<details><summary>Details</summary><pre>{escape(details)}</pre></details>"
    return f"<div><b>{escape(title)}</b><table>{rows}</table>{folded if details else ''}</div>"


def listed(items: Sequence[str], separator: str = ", ") -> str:
    """The first few, and how many more there are."""
    more = [f"and {len(items) - MOST_LISTED} more"] * (len(items) > MOST_LISTED)
    return separator.join([*items[:MOST_LISTED], *more])


def extent(low: float, high: float, levels: Sequence[Label] | None = None) -> str:
    """An input's levels, or else its range."""
    if levels:
        return listed([in_words(label) for label in levels])
    return f"{low:.6g} to {high:.6g}" if low < high else f"{low:.6g}"


def model_card(model: Metamodel) -> str | None:
    """What a model was fitted to, over its printed summary. None leaves a notebook to `repr`."""
    if is_traced(model) or not isinstance(getattr(model.data.y, "ndim", None), int):
        return None
    data = model.data
    n, k = np.shape(data.X)[-2:]
    X, y = np.reshape(data.X, (-1, k)), np.asarray(data.y)
    counts = np.reshape(data.counts, (-1, n))[0]
    outputs = model.outputs or (str(data.output or "y"),)
    values = zip(outputs, y if model.outputs else [y], strict=True)
    columns = zip(data.labels, X.min(axis=0), X.max(axis=0), strict=True)
    inputs = [f"{name} ({extent(low, high, data.levels.get(name))})" for name, low, high in columns]
    facts = {
        "outputs": listed([f"{name} ({extent(v.min(), v.max())})" for name, v in values]),
        "inputs": listed(inputs),
        "runs": f"{counts.sum()} at {np.count_nonzero(counts)} points",
    }
    batch = f", a batch of {y.size // n}" if y.ndim > 1 and not model.outputs else ""
    return card(f"{type(model).__name__} model{batch}", facts.items(), str(model))
