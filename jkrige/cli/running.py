"""`jkrige run`: a whole study around an outside program."""

import argparse
import contextlib
import shlex
import statistics
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from jkrige.cli import files, goals, printing, ranges, studying, worksheet
from jkrige.cli.arguments import MODEL, Input, UsageError
from jkrige.cli.goals import Goal
from jkrige.cli.rows import LABELS, Rows, spellings
from jkrige.cli.studies import Reporting, Tabled
from jkrige.cli.worksheet import Worksheet
from jkrige.sequential import Command

_JOURNAL, _TABLES = ".jsonl", (".csv", ".tsv")


def run(options: argparse.Namespace) -> None:
    """Make the runs that the file lacks, and keep each result there as it comes."""
    path, goal = Path(options.runs), _goal(options)
    if path.suffix.lower() not in (_JOURNAL, *_TABLES):
        raise UsageError(f"{path} must end in .csv for a table, or in .jsonl for a journal.")
    files.check_targets([options.runs], [])
    command = Command(options.command, outputs=goal.outputs, timeout=options.timeout)
    limited = _is_limited(options)
    if (goal.objectives or goal.limits) and not (limited or options.points or path.exists()):
        raise UsageError(f"to {goal}, give --budget: the number of points to simulate in all.")
    with _opened(path, command, goal, options) as study:
        study.quiet = options.quiet
        if not limited:  # The first design is all.
            if not study._runs:
                study._refill(1)
            study.budget = len(study.points.X)
        if options.retry and study.failures:
            study.retry()
        if study._results:
            printing.say(f"going on from the {len(study._results)} results in {path}")
        try:
            _drive(study, command, options)
        finally:
            printing.say(_tally(study, path))
        if not study._results:
            raise RuntimeError("No run has succeeded.")
        if goal.objectives:
            print(studying.answer(study, goal))


def _is_limited(options: argparse.Namespace) -> bool:
    """Whether the study goes on beyond its first design, until some limit."""
    return bool(options.budget or options.max_runs or options.seconds)


def _goal(options: argparse.Namespace) -> Goal:
    goal = goals.goal_of(options, ["y"])
    if len(goal.outputs) > max(len(set(options.output or ())), 1):
        listed = " ".join(f"--output {name}" for name in goal.outputs)
        raise UsageError(
            f"name each output, in the order in which the program prints them, such as {listed}."
        )
    return goal


@contextlib.contextmanager
def _opened(
    path: Path, command: Command, goal: Goal, options: argparse.Namespace
) -> Iterator[Reporting]:
    """The study, with the runs that the file has. No other process can write there meanwhile."""
    if path.suffix.lower() == _JOURNAL:
        settings = _new_settings(command, goal, options)
        with Reporting(path=path, **settings) as study:
            study.spellings = spellings(options.inputs)
            yield study
        return
    with worksheet.locked(path):
        begun = path.exists() and path.stat().st_size
        yield (_continued if begun else _begun)(path, command, goal, options)


def _settings(goal: Goal, options: argparse.Namespace, replications: int | None) -> dict[str, Any]:
    """The arguments of `Study` that are the same for any file."""
    if options.crn and not replications:
        raise UsageError("--crn is for a random simulator: put {seed} in the command.")
    shared = {name: getattr(options, name) for name in ("key", "budget", "max_runs", "crn", *MODEL)}
    return shared | {
        "strategy": goal.strategy(),
        "outputs": goal.outputs,
        "replications": replications,
    }


def _new_settings(command: Command, goal: Goal, options: argparse.Namespace) -> dict[str, Any]:
    """All arguments of a study that the options alone describe. They suit the command."""
    if not options.inputs:
        raise UsageError("give the inputs and their ranges, as in --inputs x=0:1.")
    space = ranges.space_of(options.inputs, options.constraint)
    if both := set(space.names) & set(goal.outputs):
        raise UsageError(f"{min(both)} is both an input and an output. Rename one with --output.")
    if (options.points or 0) > space.size:
        raise ValueError(
            f"--points is {options.points}, but these inputs have {space.size:g} combinations."
        )
    seeded = "seed" in command._names and "seed" not in space.names
    replications = options.replications or (1 if seeded else None)
    # Before a file is begun, which would hold on to a wrong setting.
    command._check(space.names, bool(replications))
    return _settings(goal, options, replications) | {"space": space, "initial": options.points}


def _begun(path: Path, command: Command, goal: Goal, options: argparse.Namespace) -> Tabled:
    """The study of a new table, which has the columns of `jkrige design`."""
    settings = _new_settings(command, goal, options)
    labels = LABELS if settings["replications"] else LABELS[:1]
    names = [labels[0], *settings["space"].names, *labels[1:], *goal.outputs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"Two columns would be named {twice[0]!r}. Rename the input or output.")
    study = Tabled(Worksheet(path, names), None, **settings)
    study.spellings = spellings(options.inputs)
    return study


def _continued(path: Path, command: Command, goal: Goal, options: argparse.Namespace) -> Tabled:
    """The study of a table that has rows. Its inputs are the columns that the command names."""
    given = {each.name: each for each in options.inputs or ()}
    table = files.open_table(options.runs, [*goal.outputs, *given, *command._names], options)
    named = [name for name in command._names if name not in (*given, *LABELS)]
    entries = [*given.values(), *(Input(name) for name in named if table.matches(name))]
    if not entries:
        raise ValueError(f"The command names no column of {path}. Put each input in braces.")
    rows = Rows(table, entries, goal.outputs)
    if not given and (unused := rows.unused()):
        listed = ",".join(each.name for each in entries)
        raise ValueError(
            f"{path} has a column {unused[0]} that the command does not get. If it is an input, "
            f"put {{{unused[0]}}} in the command. If not, add --inputs {shlex.quote(listed)}."
        )
    seeded = "seed" in command._names and "seed" not in given
    if seeded and "seed" not in rows.labels:
        raise ValueError(f"The command has {{seed}}, so {path} needs a column seed, even if empty.")
    counts, common = rows.counts(), rows.common_seeds()
    if options.crn and common is None:
        raise ValueError(f"--crn needs the same seeds at every point, and those of {path} differ.")

    usual = statistics.median_low(counts) if seeded or rows.seeds or max(counts) > 1 else None
    settings = _settings(goal, options, options.replications or usual)
    settings["crn"] |= common is not None and len(rows.seeds) > len(common)
    numbers = {name: x for name, x in rows.constants.items() if not isinstance(x, str)}
    space = ranges.constrained(ranges.space_of(rows.varying), options.constraint, None, numbers)
    study = Tabled(Worksheet.of(path, table), rows, space=space, **settings)
    study.spellings = spellings(rows.varying, table)

    if _is_limited(options) and any(each.bounds is None for each in entries):
        spelt = ",".join(map(ranges.spell, rows.varying))
        table.notes.append(f"keeping to the ranges {spelt}. For others, give them with --inputs.")
    if (options.points or 0) > len(counts):
        table.notes.append(f"{path} has its first design already. For more points, give --budget.")
    printing.say_notes(table)
    return study


def _drive(study: Reporting, command: Command, options: argparse.Namespace) -> None:
    # One worker needs no thread, and then each result is on disk before the next run starts.
    pool = ThreadPoolExecutor(options.workers) if options.workers > 1 else None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\d+ of \d+ runs failed")  # The tally says so.
            study.run(
                command, executor=pool, asynchronous=options.asynchronous, seconds=options.seconds
            )
    finally:
        if pool:
            pool.shutdown(wait=False, cancel_futures=True)
            command._programs.kill()  # After a second Ctrl-C some are still running.


def _tally(study: Reporting, path: Path) -> str:
    points = study.points
    text = f"{path} has {points.counts.sum()} results at {(points.counts > 0).sum()} points"
    if failed := points.failed.sum():
        text += f"; {failed} failed, which --retry makes again"
    if pending := len(study.pending):
        text += f"; {pending} still to run, with the same command"
    return f"{text}; {study.finished}" if study.finished else text
