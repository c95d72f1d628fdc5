"""The largest table that is read. Each limit is checked before the work that it bounds."""

import sys
from pathlib import Path

MOST_BYTES = 100_000_000  # Of a file, and of what a workbook unpacks to.
MOST_ROWS = 1_000_000
MOST_COLUMNS = 2_000
MOST_CELLS = 10_000_000  # Rows times columns, empty cells included.

_ADVICE = "Keep only the runs and columns that are needed, or give arrays to jk.fit in Python."


def source_of(path: str) -> str:
    """What messages call the file."""
    return "standard input" if path == "-" else path


def read_bytes(path: str) -> bytes:
    """A file, or standard input for "-"."""
    if path == "-":
        raw = sys.stdin.buffer.read(MOST_BYTES + 1)
    else:
        check(path, size=Path(path).stat().st_size)
        with open(path, "rb") as file:
            raw = file.read(MOST_BYTES + 1)  # A pipe has no size.
    check(source_of(path), size=len(raw))
    return raw


def check(source: str, *, size: int = 0, rows: int = 0, columns: int = 0) -> None:
    """Refuse a table that is beyond a limit."""
    for count, most, what in (
        (size, MOST_BYTES, "bytes"),
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise ValueError(f"{source} has more than the limit of {most:,} {what}. {_ADVICE}")
