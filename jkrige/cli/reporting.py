"""`jkrige report`: one HTML page, from a file of runs."""

import argparse
import atexit
import gc
import sys
from pathlib import Path

import numpy as np

import jkrige as jk
from jkrige.cli import files

# Objects made between collections of garbage. At Python's own 700, the collector spends half a
# second on the objects of JAX, SciPy and matplotlib while they are imported.
BETWEEN_COLLECTIONS = 500_000


def report(options: argparse.Namespace) -> None:
    """Write the page, and print its summary."""
    atexit.register(gc.freeze)  # Nor need it go through them all when the process ends.
    usual = gc.get_threshold()
    gc.set_threshold(BETWEEN_COLLECTIONS)
    try:
        _report(options)
    finally:
        gc.set_threshold(*usual)


def _report(options: argparse.Namespace) -> None:
    from jkrige.cli import loading, printing
    from jkrige.reporting.notes import noting
    from jkrige.reporting.region import Unfinished
    from jkrige.tables.doubts import Routine

    if options.to != "-" and Path(options.to).suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"--to {options.to} must end in .html.")
    files.check_targets([options.to], [options.runs])
    warned: list[str] = []
    with noting(warned):
        loaded = loading.load(options)
        data, space = loading.data_of(loaded, options), loaded.space()
        printing.say_notes(loaded.table)
        models = loading.fit_models(loaded, data, options)
    goal, X = loaded.goal, loaded.runs[0].X
    pending = np.all([each.pending for each in loaded.runs], axis=0)
    failed = np.any([~each.done & ~each.pending for each in loaded.runs], axis=0)
    doubts = [note for note in loaded.table.notes if not isinstance(note, Routine)]
    printing.say("checking the models and making the page")
    page = jk.report(
        dict(zip(goal.outputs, models, strict=True)),
        space=space,
        minimize=[name for name, high in goal.objectives.items() if not high],
        maximize=[name for name, high in goal.objectives.items() if high],
        limits=goal.limits,
        confidence=options.confidence,
        title=options.title,
        notes=[*(options.note or ()), *doubts, *warned],
        key=options.key,
        _unfinished=Unfinished(X[failed], X[pending]),
    )
    if options.to == "-":
        sys.stdout.write(page.html)
        return
    page.save(options.to)
    print(page)
    printing.say(f"wrote the report to {options.to}")
