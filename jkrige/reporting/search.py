"""A short list of the settings that may be best, from the metamodels' own standard errors.

A bootstrap is too slow to search with. So the search keeps the leaders for each of several margins
at the limits, from hopeful to very cautious, and the bootstrap then says which margin is enough.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import scipy

from jkrige.optimize.hypervolume import nondominated
from jkrige.reporting.aims import Aims
from jkrige.reporting.outputs import POINTS, Output
from jkrige.reporting.region import Region, Settings
from jkrige.typing import Floats

# Margins in standard errors. The first find rivals, and are as hopeful about the objectives.
HOPEFUL = np.array([0, -1, -2])
CAUTIOUS = np.array([-0.3, 0.02, 0.15, 0.3, 0.5, 0.75, 1.1, 1.7, 4])  # Beyond the normal quantile.
DISTINCT = 0.25  # Settings further apart than this, in units of the ranges, are different choices.
COVER, MOVES = 2048, 768  # Settings tried at first, and in each later round.
RIVALS = 8  # Distinct leaders for each margin, if there is one objective.
FEWEST_ROUNDS, MOST_ROUNDS = 6, 40


def shortlist(
    outputs: Sequence[Output], aims: Aims, region: Region, rng: np.random.Generator
) -> Settings:
    """At most `POINTS` settings: random moves from the leaders, for some rounds."""
    X = np.unique(np.vstack([region.cover(COVER, rng), region.simulated]), axis=0)
    if not len(X):
        raise ValueError(
            "The space has no setting that the runs can speak for. Check its constraints, and "
            "that it includes the value of any input that never varied."
        )
    for _ in range(min(FEWEST_ROUNDS + 2 * region.box.k, MOST_ROUNDS)):
        rows, weights = _leaders(outputs, aims, region, X)
        parents = X[rng.choice(rows, MOVES, p=weights / weights.sum())]
        X = np.unique(np.vstack([X[rows], region.near(parents, rng)]), axis=0)
    return X[np.unique(_leaders(outputs, aims, region, X)[0])]


def _leaders(
    outputs: Sequence[Output], aims: Aims, region: Region, X: Settings
) -> tuple[np.ndarray, Floats]:
    """The leading rows for all margins, and how much of the search each deserves."""
    cautious = (scipy.special.ndtri(aims.confidence) + CAUTIOUS).clip(0)
    margins = np.r_[HOPEFUL, cautious] if aims.limits else HOPEFUL
    values = np.zeros((2, len(margins), len(X), len(outputs)))
    for j in aims.outputs:
        values[..., j] = outputs[j].shifted(X, np.r_[-margins, margins]).reshape(2, -1, len(X))
    spread = np.array([output.spread for output in outputs])
    rows, weights = [], []
    for margin, low, high in zip(margins, *values, strict=True):
        slack, costs = aims.slack(low, high, spread), aims.costs(values[0, 0])
        if margin < 0:
            costs = np.minimum(aims.costs(low), aims.costs(high))
        if len(aims.objectives) > 1 and (kept := np.flatnonzero(slack >= 0)).size:
            found = kept[spread_front(costs[kept], POINTS // len(margins))]
            weights.append(np.ones(len(found)))
        else:
            order = ranked(costs, slack)
            found = order[region.apart(X[order], RIVALS, DISTINCT)]
            weights.append(1 / np.arange(1, len(found) + 1))
        rows.append(found)
    return np.concatenate(rows), np.concatenate(weights)


def ranked(costs: Annotated[Floats, "m objectives"], slack: Annotated[Floats, "m"]) -> np.ndarray:
    """The rows from the best: within the limits by the first objective, and then by their slack."""
    first = np.where(slack >= 0, costs[:, 0], np.inf) if costs.shape[1] else np.zeros(len(slack))
    return np.lexsort((-slack, first))


def spread_front(costs: Annotated[Floats, "m objectives"], count: int) -> np.ndarray:
    """Up to `count` rows that no other beats, far apart and with each objective's best."""
    front = np.flatnonzero(nondominated(costs))
    Z = costs[front] / np.ptp(costs[front], axis=0).clip(np.finfo(float).tiny ** 0.25)
    taken = list(dict.fromkeys(Z.argmin(axis=0).tolist()))
    gaps = np.linalg.norm(Z[:, None] - Z[taken], axis=-1).min(axis=1)
    while len(taken) < min(count, len(front)):
        taken.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(Z - Z[taken[-1]], axis=1))
    return front[taken][np.argsort(Z[taken, 0])]
