"""`jkrige design` and `jkrige suggest`: rows for an outside simulator to fill in."""

import argparse
import math
from pathlib import Path

import numpy as np

import jkrige as jk
from jkrige.cli import files, goals, loading, printing, ranges, studying
from jkrige.space import Space, Uniform
from jkrige.tables import levels, new_runs, runs, writing
from jkrige.typing import Floats

DIGITS = 7  # Of each range, in a new point: finer than a search needs, and short enough to type.
COPY_TOLERANCE = 1e-4  # Copying a run through a spreadsheet may round it by this much.


def design(options: argparse.Namespace) -> None:
    """Write the first runs, with an empty column for each output."""
    outputs = goals.goal_of(options, ["y"]).outputs
    space, m = ranges.space_of(options.inputs, options.constraint), options.replications
    if options.crn and not m:
        raise ValueError("--crn is for a random simulator: give --replications too.")
    header = ["run", *space.names, *(["seed"] if m else []), *outputs]
    if twice := [name for name in header if header.count(name) > 1]:
        raise ValueError(f"Two columns would be named {twice[0]!r}. Rename the input or output.")
    files.check_targets([options.to], [])
    if options.to and Path(options.to).is_file():
        raise ValueError(
            f"{options.to} exists, and may hold results. Remove it or use another name."
        )
    size = options.points or int(min(10 * space.k, space.size))
    if size > space.size:
        raise ValueError(f"--points is {size}, but these inputs have {space.size:g} combinations.")
    # A study's pilot has no point twice, even on a lattice.
    study = jk.Study(space, jk.sequential.IMSE(), key=options.key, initial=size)
    X = _rounded(np.array([run.x for run in study.ask_batch()]), space).repeat(m or 1, axis=0)
    seeds = new_runs.unused_seeds(m if options.crn else len(X), [], options.key)
    entries = [
        levels.written(x, levels.of(each.levels), each.levels) if each.levels else x.tolist()
        for each, x in zip(options.inputs, X.T, strict=True)
    ]
    points, blank = enumerate(zip(*entries, strict=True)), [""] * len(outputs)
    rows = [[i + 1, *x, *([seeds[i % len(seeds)]] if m else []), *blank] for i, x in points]
    files.deliver(writing.as_csv([header, *rows]), options.to)
    if options.to:
        printing.say(f"wrote {len(rows)} runs to {options.to}. Fill in {' and '.join(outputs)}.")


def suggest(options: argparse.Namespace) -> None:
    """Write the next runs, in the columns of the file of runs so far."""
    files.check_targets([options.to], [options.runs])
    if options.append and not Path(options.runs).is_file():
        raise ValueError(f"--append needs a file of runs, which {options.runs} is not.")
    loaded = loading.load(options)
    table, made, goal, journal = loaded.table, loaded.runs[0], loaded.goal, loaded.source.journal
    if options.append:
        if table.text is None:
            raise ValueError(
                "--append needs a CSV file that is read whole, with a row for each run and a name "
                f"for each column. For {options.runs}, write the new runs to another with --to."
            )
        files.check_targets([options.runs], [])
    if journal and journal.unknown and not loaded.constraints:
        raise ValueError(
            f"{table.source} has only the name of its constraint {journal.unknown[0]}, which new "
            "runs must keep. Write it out with --constraint, or resume the study itself."
        )
    _protect_results(loaded.runs, options)
    study = studying.study_of(loaded, options)
    if not options.inputs or any(each.bounds is None for each in options.inputs):
        spelt = ",".join(map(ranges.spell, loaded.inputs))
        table.notes.append(f"keeping to the ranges {spelt}. For others, give them with --inputs.")
    printing.say_notes(table)

    printing.say(f"choosing runs to {goal}")
    chosen, space = study.ask(options.points * study.replications), study.space
    X = np.tile([each.bounds[0] for each in loaded.inputs if each.bounds], (len(chosen), 1))
    X, free = X.astype(float), [made.names.index(name) for name in space.names]
    X[:, free] = _rounded(space.points([run.x for run in chosen]), space)
    rows = _new_rows(loaded.runs, X, options.key)
    if options.append:
        writing.append(table, rows)
    else:
        text = writing.as_csv([table.names, *rows], writing.dialect(table)[0], table.decimals)
        files.deliver(text, options.to)
    if place := options.runs if options.append else options.to:
        printing.say(f"wrote {len(rows)} new run{'s' * (len(rows) != 1)} to {place}")
    if len(chosen) < options.points * study.replications:
        printing.say("there are no more new points in these ranges")
    if goal.objectives:
        printing.say(studying.answer(study, goal))


def _new_rows(found: list[runs.Runs], X: Floats, key: int) -> list[list[writing.Cell]]:
    """A row for each run, or among averages one for each point, with its number of runs."""
    besides = [each.averages.beside for each in found if each.averages]
    results = [each.output for each in found] + [j for beside in besides for j in beside.used]
    if not besides or not len(X):
        return new_runs.rows(found[0], X, key, results)
    X, counts = np.unique(X, axis=0, return_counts=True)
    rows = new_runs.rows(found[0], X, key, results)
    for row, count in zip(rows, counts.tolist(), strict=True):
        for j in (beside.counts for beside in besides if beside.counts is not None):
            row[j] = count
    return rows


def _protect_results(found: list[runs.Runs], options: argparse.Namespace) -> None:
    """Refuse to replace a file that has results which the file of runs lacks."""
    if options.to in (None, "-") or not Path(options.to).is_file():
        return
    try:
        table = files.open_more_runs(options.to, [found[0].title, *found[0].names], options)
        filled = runs.read_like(table, found)
    except ValueError as error:
        if len(Path(options.to).read_bytes().strip().splitlines()) < 2:
            return
        raise ValueError(
            f"{options.to} may hold results, so remove it or use another name for --to. It "
            f"cannot be read as runs: {error}"
        ) from None
    for made, earlier in zip(found, filled, strict=True):
        known = np.c_[made.X, made.y]
        for i in np.flatnonzero(earlier.done):
            run = [*earlier.X[i], earlier.y[i]]
            if not np.isclose(known, run, rtol=COPY_TOLERANCE, atol=0).all(axis=1).any():
                raise ValueError(
                    f"{options.to}, line {earlier.table.lines[i]} has a result that "
                    f"{made.table.source} lacks. Copy the results there first, or use another "
                    "name for --to."
                )


def _rounded(X: Floats, space: Space) -> Floats:
    """To `DIGITS` digits of each range; on a log scale, of a value that is smaller than that."""

    def short(x: float, each: object) -> float:
        if not isinstance(each, Uniform):
            return x
        width = each.high - each.low
        return round(x, DIGITS - math.floor(math.log10(min(x, width) if each.log else width)))

    rounded = space.snap([list(map(short, x, space)) for x in X.tolist()])
    # On the edge of a constraint, rounding may step over it.
    return np.where(space._allows(rounded)[:, None], rounded, X)
