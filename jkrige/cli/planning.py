"""`jkrige design` and `jkrige suggest`: rows for an outside simulator to fill in."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import jkrige as jk
from jkrige.cli import cells, columns, ranges, runs, writing
from jkrige.cli.arguments import MODEL, Input
from jkrige.space import Space


def design(options: argparse.Namespace) -> None:
    """Write the first runs, with an empty column for their output."""
    space, m = ranges.space_of(options.inputs), options.replications
    if options.crn and not m:
        raise ValueError("--crn is for a random simulator: give --replications too.")
    header = ["run", *space.names, *["seed"] * bool(m), options.output]
    if twice := [name for name in header if header.count(name) > 1]:
        raise ValueError(f"Two columns would be named {twice[0]!r}. Rename the input or output.")
    writing.check_targets([options.to], [])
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
    seeds = _new_seeds((m or 0) if options.crn else len(X), [], options.key)
    rows = [[i + 1, *x, *[seeds[i % len(seeds)]] * bool(m), ""] for i, x in enumerate(X)]
    writing.deliver(writing.as_csv([header, *rows]), options.to)
    if options.to:
        writing.say(f"wrote {len(rows)} runs to {options.to}. Fill in its column {options.output}.")


def suggest(options: argparse.Namespace) -> None:
    """Write the next runs, in the columns of the file of runs so far."""
    writing.check_targets([options.to], [options.runs])
    if options.append:
        if not Path(options.runs).is_file():
            raise ValueError(f"--append needs a file of runs, which {options.runs} is not.")
        writing.check_targets([options.runs], [])
    wanted = [options.output, *(each.name for each in options.inputs or ())]
    table = runs.open_table(options.runs, wanted, options)
    made = runs.read(table, options.output, options.inputs or ())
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
    writing.say_notes(table)

    writing.say(f"choosing runs to {options.goal} {made.title}")
    chosen = study.ask(options.points * study.replications)
    X = np.tile(made.X[0], (len(chosen), 1))
    X[:, free] = _rounded(space.points([run.x for run in chosen]), space)
    rows = _rows(made, X, options.key)
    if options.append:
        writing.append(table, rows)
    else:
        text = writing.as_csv([table.names, *rows], writing.dialect(table)[0], table.decimals)
        writing.deliver(text, options.to)
    if place := options.runs if options.append else options.to:
        writing.say(f"wrote {len(rows)} new run{'s' * (len(rows) != 1)} to {place}")
    if len(chosen) < options.points * study.replications:
        writing.say("there are no more new points in these ranges")
    if options.goal != "explore":
        writing.say(_best(study, made.title))


def _protect_results(made: runs.Runs, options: argparse.Namespace) -> None:
    """Refuse to replace a file that has results which the file of runs lacks."""
    if options.to in (None, "-") or not Path(options.to).is_file():
        return
    try:
        table = runs.open_table(options.to, [made.title, *made.names], options)
        earlier = runs.read(table, made.title, [Input(name) for name in made.names])
    except ValueError as error:
        if len(Path(options.to).read_bytes().strip().splitlines()) < 2:
            return
        raise ValueError(
            f"{options.to} may hold results, so remove it or use another name for --to. It "
            f"cannot be read as runs: {error}"
        ) from None
    known = np.c_[made.X, made.y]
    for i in np.flatnonzero(earlier.done):
        # Copying through a spreadsheet may round.
        if not np.isclose(known, [*earlier.X[i], earlier.y[i]], 1e-4, 0).all(axis=1).any():
            raise ValueError(
                f"{options.to}, line {table.lines[i]} has a result that {made.table.source} "
                "lacks. Copy the results there first, or use another name for --to."
            )


def _study(made: runs.Runs, space: Space, free: np.ndarray, options: argparse.Namespace) -> Any:
    data, m = jk.Replications(made.X[made.done], made.y[made.done]), options.replications
    seeded = columns.seed_column(made.table, made.inputs) is not None
    if m is None and (seeded or data.variance.any() or options.noise not in ("auto", "none")):
        m = int(np.median(np.unique(made.X, axis=0, return_counts=True)[1]))
    exploring, (rows, crn) = options.goal == "explore", runs.paired(made, options.noise)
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


def _best(study: Any, title: str) -> str:
    best = study.best
    where = ", ".join(f"{n} = {x:.8g}" for n, x in zip(study.space.names, best.x, strict=True))
    error = f" (estimated; standard error {best.std[0]:.2g})" * bool(best.std[0])
    return f"best so far: {title} = {best.value:.8g}{error} at {where}"


def _rounded(X: np.ndarray, space: Space) -> np.ndarray:
    """To a ten-millionth of each range, which is easier to read and to type."""

    def short(x: float, each: Any) -> float:
        width = each.high - each.low
        return round(x, 7 - math.floor(math.log10(min(x, width) if each.log else width)))

    return space.snap([list(map(short, x, space)) for x in X.tolist()])


def _new_seeds(count: int, used: Sequence[str], key: int) -> list[str]:
    """Unused seeds from 1 to 2³¹ − 2. Seeds are text here, since a float would round a long one."""
    generator, taken = np.random.default_rng([key, len(used)]), set(used)
    seeds = 1 + generator.choice(2**31 - 2, count + len(taken), replace=False)
    return [seed for seed in map(str, seeds) if seed not in taken][:count]


def _rows(made: runs.Runs, X: np.ndarray, key: int) -> list[list[Any]]:
    """New rows for the file: the inputs, and whichever labels can be continued."""
    table, seen = made.table, list(map(tuple, made.X.tolist()))
    replication = []
    for x in map(tuple, X.tolist()):
        replication.append(seen.count(x))
        seen.append(x)
    filled: dict[int, Sequence[Any]] = dict(zip(made.inputs, X.T, strict=True))
    for j, name in enumerate(table.names):
        values = [cells.readings(cell).get(".") for cell in table.columns[j]]
        old = [value for value in values if value is not None]
        if j in filled or j == made.output or not old:
            continue
        if j == columns.seed_column(table, made.inputs):
            filled[j] = _seeds(made, table.columns[j], replication, key)
        elif columns.is_label(table, j) or columns.is_row_number(table, j):
            if len(set(old)) == len(old):
                filled[j] = max(old) + 1 + np.arange(len(X))  # type: ignore[assignment]
            elif columns.REPLICATIONS & set(columns.words(name)):
                filled[j] = [min(old) + r for r in replication]
            elif len(set(old)) > 1:  # It numbers the points.
                number = dict(zip(seen, values, strict=False))
                for x in seen[len(values) :]:
                    number.setdefault(x, max(filter(None, number.values()), default=0) + 1)
                filled[j] = [number[x] or 0 for x in seen[len(values) :]]
    width = range(len(table.names))
    return [[filled[j][i] if j in filled else "" for j in width] for i in range(len(X))]


def _seeds(made: runs.Runs, column: list[str], replication: list[int], key: int) -> list[str]:
    """If points share seeds, as with common random numbers, then so do the new ones."""
    pairs = {(tuple(x), seed) for x, seed in zip(made.X.tolist(), column, strict=True) if seed}
    used = list(dict.fromkeys(filter(None, column)))
    if 2 * len(used) > len(pairs):
        return _new_seeds(len(replication), used, key)
    common = used + _new_seeds(max(replication, default=0) + 1, used, key)
    return [common[r] for r in replication]
