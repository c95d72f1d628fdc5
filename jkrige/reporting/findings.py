"""All that a report finds out, before any of it is put into words."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jkrige.metamodel import Metamodel
from jkrige.reporting.advice import NextRun, next_runs
from jkrige.reporting.aims import Aims
from jkrige.reporting.decision import Decision, decide
from jkrige.reporting.effects import Effects, effects
from jkrige.reporting.notes import noting
from jkrige.reporting.outputs import Output, judged
from jkrige.reporting.region import Region, Unfinished
from jkrige.space import Space


class Findings(NamedTuple):
    """`effects` has an entry for each output. Without aims there is no `decision`."""

    outputs: list[Output]
    aims: Aims
    region: Region
    effects: list[Effects]
    decision: Decision | None
    next_runs: list[NextRun]


def find(
    models: Mapping[str, Metamodel],
    aims: Aims,
    space: Space | None,
    unfinished: Unfinished | None,
    key: int,
    notes: list[str],
) -> Findings:
    """Validate, analyse and decide. Warnings are added to `notes`."""
    rng = np.random.default_rng(key)
    outputs = [judged(name, model, key, notes) for name, model in models.items()]
    with noting(notes):
        region = Region.of(outputs, space, unfinished)
        decision = decide(outputs, aims, region, rng) if aims.outputs else None
        if decision is not None:
            outputs[aims.outputs[0]].model._check_reach(decision.choices.X)
        found = [effects(output, region, rng) for output in outputs]
        runs = next_runs(outputs, aims, region, decision, rng)
    return Findings(outputs, aims, region, found, decision, runs)
