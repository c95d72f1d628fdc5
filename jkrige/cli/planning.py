"""`jkrige design` and `jkrige suggest`: rows for an outside simulator to fill in."""

import argparse
import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import jkrige as jk
from jkrige.cli import files, goals, printing, ranges
from jkrige.cli.arguments import MODEL
from jkrige.space import Space, Uniform
from jkrige.tables import columns, levels, new_runs, runs, writing
from jkrige.typing import Floats

DIGITS = 7  # Of each range, in a new point: finer than a search needs, and short enough to type.
COPY_TOLERANCE = 1e-4  # Copying a run through a spreadsheet may round it by this much.


def design(options: argparse.Namespace) -> None:
    """Write the first runs, with an empty column for their output."""
    options.output = goals.goal_of(options, ["y"]).outputs[0]
    space, m = ranges.space_of(options.inputs, options.constraint), options.replications
    if options.crn and not m:
        raise ValueError("--crn is for a random simulator: give --replications too.")
    header = ["run", *space.names, *(["seed"] if m else []), options.output]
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
    points = enumerate(zip(*entries, strict=True))
    rows = [[i + 1, *x, *([seeds[i % len(seeds)]] if m else []), ""] for i, x in points]
    files.deliver(writing.as_csv([header, *rows]), options.to)
    if options.to:
        printing.say(
            f"wrote {len(rows)} runs to {options.to}. Fill in its column {options.output}."
        )


def suggest(options: argparse.Namespace) -> None:
    """Write the next runs, in the columns of the file of runs so far."""
    options.output, options.goal = goals.goal_of(options).outputs[0], options.goal or "explore"
    files.check_targets([options.to], [options.runs])
    if options.append:
        if not Path(options.runs).is_file():
            raise ValueError(f"--append needs a file of runs, which {options.runs} is not.")
        files.check_targets([options.runs], [])
    wanted = [each.name for each in options.inputs or ()]
    table = files.open_table(options.runs, [options.output, *wanted], options)
    made = runs.read(table, options.output, wanted, declared=ranges.declared(options.inputs))
    runs.require_results(made)
    _protect_results(made, options)
    inputs = ranges.completed(options.inputs, made)
    free = np.array([not ranges.is_constant(each) for each in inputs])
    if not free.any():
        raise ValueError(f"No input varies. Give ranges, as in --inputs {made.names[0]}=0:1.")
    space = ranges.space_of([each for each in inputs if not ranges.is_constant(each)])
    if not options.inputs or any(each.bounds is None for each in options.inputs):
        spelt = ",".join(map(ranges.spell, inputs))
        table.notes.append(f"keeping to the ranges {spelt}. For others, give them with --inputs.")
    study = _study(made, space, free, options)
    printing.say_notes(table)

    printing.say(f"choosing runs to {options.goal} {made.title}")
    chosen = study.ask(options.points * study.replications)
    X = np.tile(made.X[0], (len(chosen), 1))
    X[:, free] = _rounded(space.points([run.x for run in chosen]), space)
    rows = new_runs.rows(made, X, options.key)
    if options.append:
        writing.append(table, rows)
    else:
        text = writing.as_csv([table.names, *rows], writing.dialect(table)[0], table.decimals)
        files.deliver(text, options.to)
    if place := options.runs if options.append else options.to:
        printing.say(f"wrote {len(rows)} new run{'s' * (len(rows) != 1)} to {place}")
    if len(chosen) < options.points * study.replications:
        printing.say("there are no more new points in these ranges")
    if options.goal != "explore":
        printing.say(_best(study, made.title))


def _protect_results(made: runs.Runs, options: argparse.Namespace) -> None:
    """Refuse to replace a file that has results which the file of runs lacks."""
    if options.to in (None, "-") or not Path(options.to).is_file():
        return
    try:
        table = files.open_table(options.to, [made.title, *made.names], options)
        earlier = runs.read_like(table, made)
    except ValueError as error:
        if len(Path(options.to).read_bytes().strip().splitlines()) < 2:
            return
        raise ValueError(
            f"{options.to} may hold results, so remove it or use another name for --to. It "
            f"cannot be read as runs: {error}"
        ) from None
    known = np.c_[made.X, made.y]
    for i in np.flatnonzero(earlier.done):
        run = [*earlier.X[i], earlier.y[i]]
        if not np.isclose(known, run, rtol=COPY_TOLERANCE, atol=0).all(axis=1).any():
            raise ValueError(
                f"{options.to}, line {table.lines[i]} has a result that {made.table.source} "
                "lacks. Copy the results there first, or use another name for --to."
            )


def _study(
    made: runs.Runs, space: Space, free: NDArray[np.bool], options: argparse.Namespace
) -> jk.Study:
    """A study of the `free` inputs that knows the file's runs, the pending ones included."""
    data, m = jk.Replications(made.X[made.done], made.y[made.done]), options.replications
    seeded = columns.seed_column(made.table, made.inputs) is not None
    if m is None and (seeded or data.variance.any() or options.noise not in ("auto", "none")):
        m = int(np.median(np.unique(made.X, axis=0, return_counts=True)[1]))
    rows, crn = runs.paired(made, crn=options.noise == "crn")
    exploring = options.goal == "explore"
    study = jk.Study(
        space,
        jk.sequential.IMSE() if exploring else jk.optimize.EGO(maximize=options.goal == "maximize"),
        key=options.key,
        initial=(made.X[rows][:, free], made.y[rows]),
        replications=m,
        crn=crn,
        **{name: getattr(options, name) for name in MODEL},
    )
    if made.pending.any():
        study.add(made.X[made.pending][:, free])
    return study


def _best(study: jk.Study, title: str) -> str:
    best = study.best
    inputs = study.space._named(best.x).items()
    where = ", ".join(f"{n} = {x:.8g}" if isinstance(x, float) else f"{n} = {x}" for n, x in inputs)
    error = f" (estimated; standard error {best.std[0]:.2g})" if best.std[0] else ""
    return f"best so far: {title} = {best.value:.8g}{error} at {where}"


def _rounded(X: Floats, space: Space) -> Floats:
    """To `DIGITS` digits of each range; on a log scale, of a value that is smaller than that."""

    def short(x: float, each: object) -> float:
        if not isinstance(each, Uniform):
            return x
        width = each.high - each.low
        return round(x, DIGITS - math.floor(math.log10(min(x, width) if each.log else width)))

    return space.snap([list(map(short, x, space)) for x in X.tolist()])
