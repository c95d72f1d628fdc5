"""The files that a command names: opening tables, and checking and writing its targets."""

import argparse
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from jkrige._numerics.files import atomic_write
from jkrige.reading import files as reading
from jkrige.tables import shapes
from jkrige.tables.table import Table


def open_table(path: str, wanted: Sequence[str], options: argparse.Namespace) -> Table:
    """A whole table, read with the user's options."""
    return Table(path, wanted, options.encoding, options.decimal)


def open_runs(path: str, wanted: Sequence[str], options: argparse.Namespace) -> reading.Source:
    """The file of runs, read with the user's options."""
    where = dict(options.where or ())
    if len(where) < len(options.where or ()):
        raise ValueError("--where names a column twice, and a row has one value in it.")
    return reading.open_runs(path, wanted, options.encoding, options.decimal, options.sheet, where)


def open_more_runs(path: str, wanted: Sequence[str], options: argparse.Namespace) -> Table:
    """Another file of runs. --where applies to it if it has those columns."""
    sheet = getattr(options, "test_sheet", None)
    settings = options.encoding, options.decimal, sheet
    table = reading.open_runs(path, wanted, *settings, role="test_sheet").table
    return shapes.select(table, {n: value for n, value in options.where or () if table.matches(n)})


def open_points(path: str, wanted: Sequence[str], options: argparse.Namespace) -> Table:
    """The file of --at."""
    settings = options.encoding, options.decimal, options.at_sheet
    return reading.open_runs(path, wanted, *settings, role="at_sheet").table


def check_targets(targets: Iterable[str | None], sources: Iterable[str | None]) -> None:
    """Refuse, before any work, files that cannot be written or would replace what is read."""
    taken = [Path(source) for source in sources if source]
    for target in (Path(target) for target in targets if target):
        folder = target.resolve().parent
        if target.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
            raise ValueError(f"Cannot write {target}: tables are written as CSV. End it in .csv.")
        if target.is_dir():
            raise ValueError(f"Cannot write {target}: it is a folder.")
        if not folder.is_dir():
            raise ValueError(f"Cannot write {target}: the folder {target.parent} does not exist.")
        if not os.access(target if target.exists() else folder, os.W_OK):
            raise ValueError(f"Cannot write {target}: permission denied.")
        for other in taken:
            both = other.exists() and target.exists()
            if other.samefile(target) if both else other.resolve() == target.resolve():
                raise ValueError(f"Writing {target} would replace a file that this command uses.")
        taken.append(target)


def deliver(text: str, path: str | None) -> None:
    """Write CSV to standard output, or to a file."""
    if path is None or path == "-":
        sys.stdout.write(text)
    elif Path(path).exists() and not Path(path).is_file():  # A pipe or a device.
        Path(path).write_bytes(text.encode())
    else:
        with atomic_write(path) as file:
            # Without the mark, Excel takes UTF-8 for a code page.
            file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
