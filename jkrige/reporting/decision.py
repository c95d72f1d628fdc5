"""Which settings to recommend, how sure that is, and what the runs alone show."""

from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np

from jkrige.reporting import search
from jkrige.reporting.aims import Aims
from jkrige.reporting.outputs import LEVEL, Output
from jkrige.reporting.region import Region, Settings
from jkrige.typing import Floats

CHOICES, TRADE_OFFS, SIMULATED = 4, 7, 3  # The most rows of each table.
PROMISING = 0.05  # The least chance of doing better for which a setting is worth a run.
ENDS = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)


class Estimates(NamedTuple):
    """Predictions at some settings with their intervals, and the chance of keeping all limits."""

    X: Settings
    mean: Annotated[Floats, "m v"]
    low: Annotated[Floats, "m v"]
    high: Annotated[Floats, "m v"]
    chance: Annotated[Floats, "m"]

    def take(self, rows: Sequence[int] | np.ndarray) -> "Estimates":
        return Estimates._make(each[np.asarray(rows, int)] for each in self)


class Simulated(NamedTuple):
    """The best settings by their own runs, which owe nothing to a metamodel."""

    X: Settings
    y: Annotated[Floats, "m v"]  # NaN for an output without a result there.
    runs: Annotated[np.ndarray, "m"]
    kept: Annotated[np.ndarray, "m"]  # Whether `y` keeps the limits.


class Decision(NamedTuple):
    """What the page advises.

    Attributes:
        kind: "best" recommends the first of `choices`, and "trade-off" any of them. "unsure" has
            no setting that is likely enough to keep the limits, and shows the likeliest.
            "untrusted" has no choices, since a metamodel that they would rest on is not adequate.
        rivals: Other settings that may do better, the most promising first.
        promise: For each, the chance that it keeps the limits and beats the best prediction.
        gain: By how much a rival beats it at the hopeful end of its interval.
    """

    kind: Literal["best", "trade-off", "unsure", "untrusted"]
    choices: Estimates
    rivals: Settings
    promise: Floats
    simulated: Simulated
    gain: float = 0.0


def decide(
    outputs: Sequence[Output], aims: Aims, region: Region, rng: np.random.Generator
) -> Decision:
    """For aims that name at least one output."""
    simulated, none = _simulated(outputs, aims, region), (region.design[:0], np.zeros(0))
    if not all(outputs[j].trusted for j in aims.outputs):
        values = np.zeros((0, len(outputs)))
        choices = Estimates(none[0], values, values, values, none[1])
        return Decision("untrusted", choices, *none, simulated)
    X = search.shortlist(outputs, aims, region, rng)
    draws = [output.draws(X) for output in outputs]
    # By Bonferroni's inequality, however the outputs' errors depend on each other.
    risks = [((draws[j] < a) | (draws[j] > b)).mean(0) for j, (a, b) in aims.limits.items()]
    chance = (1 - sum(risks, np.zeros(len(X)))).clip(0)
    low, high = np.stack([np.quantile(each, ENDS, axis=0) for each in draws], axis=-1)
    found = Estimates(X, np.column_stack([each.mean(X) for each in outputs]), low, high, chance)
    slack = aims.slack(low, high, np.array([output.spread for output in outputs]))
    safe, costs = np.flatnonzero(chance >= aims.confidence), aims.costs(found.mean)

    def distinct(order: np.ndarray) -> np.ndarray:
        return order[region.apart(X[order], CHOICES, search.DISTINCT)]

    if not len(safe):
        order = distinct(np.lexsort((-slack, -chance)))
        return Decision("unsure", found.take(order), *none, simulated)
    if len(aims.objectives) > 1:
        order = safe[search.spread_front(costs[safe], TRADE_OFFS)]
        return Decision(
            "trade-off" if order.size > 1 else "best", found.take(order), *none, simulated
        )
    order = distinct(safe[np.argsort(costs[safe, 0] if costs.size else -slack[safe], stable=True)])
    if not aims.objectives:
        return Decision("best", found.take(order), *none, simulated)
    ((j, sign),) = aims.objectives.items()
    gains = (costs[order[0], 0] - sign * draws[j]).clip(0)
    promise = (gains > 0).mean(0) * chance
    other = region.distances(X, X[order[:1]])[:, 0] > search.DISTINCT
    hopeful = np.flatnonzero(other & (promise >= PROMISING))
    rivals = distinct(hopeful[np.argsort(-(gains.mean(0) * chance)[hopeful], stable=True)])
    gain = float(np.quantile(gains, ENDS[1], axis=0)[rivals].max(initial=0))
    return Decision("best", found.take(order), X[rivals], promise[rivals], simulated, gain)


def _simulated(outputs: Sequence[Output], aims: Aims, region: Region) -> Simulated:
    X = region.simulated
    rows = np.array([output.rows(X) for output in outputs])
    whole = (rows[aims.outputs] >= 0).all(axis=0)
    X, rows = X[whole], rows[:, whole]
    columns = zip(outputs, rows, strict=True)
    y = np.column_stack([np.where(i >= 0, output.data.y[i], np.nan) for output, i in columns])
    runs = np.min([outputs[j].data.counts[rows[j]] for j in aims.outputs], axis=0)
    slack = aims.slack(y, y, np.array([output.spread for output in outputs]))
    kept, costs = np.flatnonzero(slack >= 0), aims.costs(y)
    if len(aims.objectives) > 1 and len(kept):
        order = kept[search.spread_front(costs[kept], TRADE_OFFS)]
    else:
        order = search.ranked(costs, slack)[:SIMULATED]
    return Simulated(X[order], y[order], runs[order], slack[order] >= 0)
