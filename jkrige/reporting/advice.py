"""What to simulate next, and why."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np
import scipy

from jkrige.reporting.aims import Aims
from jkrige.reporting.decision import ENDS, PROMISING, Decision
from jkrige.reporting.outputs import Output
from jkrige.reporting.region import Region, Settings
from jkrige.typing import Floats

ROWS = 5  # Of a table that only makes the metamodels better.
CANDIDATES = 1024
FEWEST_TO_CONFIRM, MOST_TO_CONFIRM = 10, 200  # Runs of a random simulator.


class NextRun(NamedTuple):
    """A setting to simulate `runs` times. A "rival" has a `chance` to beat the recommended one."""

    x: Annotated[Floats, "k"]
    runs: int
    reason: Literal["confirm", "rival", "limits", "outlier", "gap", "uncertain"]
    chance: float = 0.0


def next_runs(
    outputs: Sequence[Output],
    aims: Aims,
    region: Region,
    decision: Decision | None,
    rng: np.random.Generator,
) -> list[NextRun]:
    """Checks of the decision; or if there is none, runs that make the metamodels better."""
    exact = all(output.exact for output in outputs)
    usual = 1 if exact else int(np.median(outputs[0].data.counts))
    runs = [] if decision is None else _for_decision(outputs, decision, usual)
    judged = [outputs[j] for j in aims.outputs] or list(outputs)
    doubted = [output for output in judged if not output.trusted]
    for output in doubted:
        v = output.verdict.refitted
        worst = np.argmax(abs(v.standardized_errors) * v.outliers)
        if v.rejected and region.allows(x := np.array(v.X[worst], float)[None])[0]:
            runs.append(NextRun(x[0], usual, "outlier"))
    # An exact simulator would only repeat itself, and a pending run is coming anyway.
    settled = np.vstack([region.unfinished.pending, region.design[: len(region.design) * exact]])
    seen = set(map(tuple, settled.tolist()))
    unique = {tuple(run.x.tolist()): run for run in runs}
    runs = [run for x, run in unique.items() if x not in seen]
    if (decision is not None and not doubted) or not len(X := region.cover(CANDIDATES, rng)):
        return runs

    # A metamodel that failed its check does not know where it is wrong.
    weights = np.ones(len(X)) if doubted else sum(_uncertainty(output, X) for output in judged)
    known = np.vstack([region.design, *region.unfinished, *(run.x for run in runs)])
    gaps = region.gaps(X, known)
    while len(runs) < ROWS and (scores := gaps * weights).max() > 0:
        x = X[scores.argmax()]
        runs.append(NextRun(x, usual, "gap" if doubted else "uncertain"))
        gaps = np.minimum(gaps, region.distances(X, x[None])[:, 0])
    return runs


def _for_decision(outputs: Sequence[Output], decision: Decision, usual: int) -> list[NextRun]:
    choices = decision.choices
    if decision.kind == "unsure":
        return [NextRun(x, usual, "limits") for x in choices.X[choices.chance >= PROMISING]]
    widths = (choices.high - choices.low) / np.array([output.spread for output in outputs])
    rows = [0] if decision.kind == "best" else np.argsort(-widths.max(axis=1), stable=True)
    runs = []
    for i in rows:
        count = _to_confirm(outputs, choices.X[i], choices.high[i] - choices.low[i])
        runs.append(NextRun(choices.X[i], max(count, usual), "confirm"))
    rivals = zip(decision.rivals, decision.promise.tolist(), strict=True)
    return runs + [NextRun(x, usual, "rival", chance) for x, chance in rivals]


def _to_confirm(outputs: Sequence[Output], x: Floats, widths: Annotated[Floats, "v"]) -> int:
    """Enough runs for their own intervals to be half as wide as the predicted ones."""
    if all(output.exact for output in outputs):
        return 1
    scatter = np.array([output.scatter(x) for output in outputs])
    ratio = 4 * scipy.special.ndtri(ENDS[1]) * scatter / np.where(widths > 0, widths, np.inf)
    return 10 * math.ceil(np.clip(ratio.max() ** 2, FEWEST_TO_CONFIRM, MOST_TO_CONFIRM) / 10)


def _uncertainty(output: Output, X: Settings) -> Annotated[Floats, "m"]:
    low, high = output.shifted(X, np.array([-1.0, 1.0]))
    return (high - low) / output.spread
