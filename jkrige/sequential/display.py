"""The compact view of a study in a notebook."""

import numpy as np

from jkrige.metamodel.display import card, extent, listed
from jkrige.sequential.history import History


def study_card(study: History, strategy: object, finished: str | None) -> str:
    """Where a study stands. It fits no model, so that showing it costs nothing."""
    space, points = study.space, study.points
    inputs = [
        f"{name} ({extent(each.low, each.high, getattr(each, 'levels', None))})"
        for name, each in zip(space.names, space, strict=True)
    ]
    facts = {
        "inputs": listed(inputs),
        "outputs": listed(study.outputs or ["none yet"]),
        "runs": f"{points.counts.sum()} at {np.count_nonzero(points.counts)} points, "
        f"{points.failed.sum()} failed, {points.pending.sum()} pending",
        "state": finished or "open",
    }
    return card(f"Study by {type(strategy).__name__}", facts.items(), repr(strategy))
