"""A study that knows the runs of a file, and its answer in words."""

import argparse
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

import jkrige as jk
from jkrige.cli import ranges
from jkrige.cli.arguments import MODEL
from jkrige.cli.goals import Goal
from jkrige.cli.loading import Loaded
from jkrige.tables import columns, limits, runs
from jkrige.typing import Floats


def study_of(loaded: Loaded, options: argparse.Namespace) -> jk.Study:
    """A study of the inputs that vary, with the file's runs, the pending ones included."""
    if (journal := loaded.source.journal) and not journal.of_means:
        raise ValueError(
            f"{loaded.table.source} estimates a ratio or a quantile. For its best point and its "
            "next runs, resume the study itself."
        )
    made, m = _together(loaded.runs), getattr(options, "replications", None)
    free = np.array([not ranges.is_constant(each) for each in loaded.inputs])
    if any(each.averages for each in loaded.runs):
        rows, Y, crn = (*_stand_ins(loaded.runs, made), False)
        counts = np.unique(made.X[rows], axis=0, return_counts=True)[1]
    else:
        rows, crn = runs.paired(made, crn=options.noise == "crn")
        Y = np.column_stack([each.y[rows] for each in loaded.runs])
        counts = np.unique(made.X, axis=0, return_counts=True)[1]
    done = ~np.isnan(Y).any(axis=1)
    if not done.any():
        raise ValueError(f"{loaded.table.source} has no run with a result for every output.")
    varies = any(jk.Replications(made.X[rows][done], y[done]).variance.any() for y in Y.T)
    seeded = columns.seed_column(made.table, made.inputs) is not None
    if m is None and (seeded or varies or options.noise not in ("auto", "none")):
        m = int(np.median(counts))
    study = jk.Study(
        loaded.free_space(),
        loaded.goal.strategy(),
        key=options.key,
        initial=(made.X[rows][:, free], Y),
        replications=m,
        crn=crn,
        outputs=loaded.goal.outputs,
        **{name: getattr(options, name) for name in MODEL},
    )
    if made.pending.any():
        study.add(made.X[made.pending][:, free])
    return study


def _together(found: Sequence[runs.Runs]) -> runs.Runs:
    """A run has failed if any output has, and else is pending while any output is."""
    failed = np.any([~each.done & ~each.pending for each in found], axis=0)
    pending = np.any([each.pending for each in found], axis=0) & ~failed
    return found[0]._replace(y=np.where(failed | pending, np.nan, found[0].y), pending=pending)


def _stand_ins(found: Sequence[runs.Runs], made: runs.Runs) -> tuple[NDArray[np.intp], Floats]:
    """The row of each run, and outputs that have exactly that row's mean and variance.

    A study takes single runs, but its models use only those two numbers and the count.
    """
    from scipy.special import ndtri

    first, *others = (np.where(made.done, e.averages.counts, 1) for e in found if e.averages)
    if any((other != first).any() for other in others):
        raise ValueError(f"{made.table.source}: the outputs must be averages of the same runs.")
    counts = np.where(made.pending, 0, first).astype(int)
    limits.check(f"{made.table.source}, counted in runs,", rows=int(counts.sum()))
    scores = {m: ndtri((np.arange(m) + 0.5) / m) for m in set(counts.tolist())}
    z = np.concatenate([scores[m] / (scores[m].std(ddof=1) if m > 1 else 1) for m in counts])
    rows = np.repeat(np.arange(len(counts)), counts)
    spreads = [each.averages.variance[rows] ** 0.5 if each.averages else 0 for each in found]
    return rows, np.column_stack([e.y[rows] + s * z for e, s in zip(found, spreads, strict=True)])


def answer(study: jk.Study, goal: Goal) -> str:
    """The best point among the runs, or with several objectives the front."""
    if len(goal.objectives) > 1:
        return f"best trade-offs so far: {study.front}"
    best, (objective,) = study.best, goal.objectives
    inputs = study.space._named(best.x).items()
    where = ", ".join(f"{n} = {x:.8g}" if isinstance(x, float) else f"{n} = {x}" for n, x in inputs)
    values = {
        name: f"{name} = {y:.8g}" + (f" (estimated; standard error {std:.2g})" if std else "")
        for name, y, std in zip(goal.outputs, best.outputs, best.std, strict=True)
    }
    text = f"{values.pop(objective)} at {where}"
    text += f", with {' and '.join(values.values())}" if values else ""
    if not best.feasible:
        return f"best so far, though no run surely keeps the ranges, limits and constraints: {text}"
    if goal.limits and best.std.any():
        least = min(int(100 * best.probability), 99)
        text += f". The limits hold there with a probability of at least {least}%"
    return f"best so far: {text}"
