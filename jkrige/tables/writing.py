"""Writing CSV that reads back exactly, as a new file or at the end of a table's own."""

import csv
import io
import itertools
import os
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from jkrige.tables import cells
from jkrige.tables.table import Table

Cell: TypeAlias = str | float | np.number


def number(value: float | np.number) -> str:
    """The shortest text that reads back as the same number."""
    if isinstance(value, np.float32):
        value = float(str(value))  # As a float64 it would show digits that it does not have.
    return repr(float(value) + 0.0).removesuffix(".0")


def as_csv(
    rows: Iterable[Sequence[Cell]],
    separator: str = ",",
    decimal: Sequence[str] = ".",
    end: str = "\n",
) -> str:
    """Rows of text and numbers. Text that a spreadsheet would compute gets a leading quote.

    There is one decimal mark, or one for each column.
    """
    comma_locale = separator != "," or "," in decimal

    def write(cell: Cell, mark: str) -> str:
        if not isinstance(cell, str):
            text = number(cell).replace(".", mark)
            return cells.unambiguous(text) if comma_locale else text
        formula = cell.lstrip().startswith(cells.FORMULA_STARTS) and not cells.readings(cell)
        return "'" + cell if formula else cell

    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=end)
    writer.writerows(map(write, row, itertools.cycle(decimal)) for row in rows)
    return text.getvalue()


def dialect(table: Table) -> tuple[str, str]:
    """The separator and the decimal mark for a new file that goes with this one."""
    plain = table.separator == " " or (len(table.names) == 1 and table.decimal == ".")
    return "," if plain else table.separator, table.decimal


def append(table: Table, rows: Sequence[Sequence[Cell]]) -> None:
    """Add rows to a table's file, in its own encoding, separator, decimal mark and line ends."""
    assert table.text is not None
    if table.separator == " " and any(map(_has_gap, rows)):
        raise ValueError(
            f"{table.source} has spaces between its cells, which cannot show the empty ones of a "
            "new run. Save it with commas or tabs, or use --to."
        )
    end = next((end for end in ("\r\n", "\n", "\r") if end in table.text), "\n")
    text = as_csv(rows, table.separator, table.decimals, end)
    if not table.text.endswith(("\n", "\r")):
        text = end + text
    # Some encodings start every text with a byte-order mark, which belongs only at the top.
    encoded = text.encode(table.encoding).removeprefix("".encode(table.encoding))
    # One write at the end, rather than a new file, keeps what a simulator has added meanwhile.
    with open(table.source, "ab") as file:
        file.write(encoded)
        file.flush()
        os.fsync(file.fileno())


def _has_gap(row: Sequence[Cell]) -> bool:
    filled = [not isinstance(cell, str) or bool(cell) for cell in row]
    return filled != sorted(filled, reverse=True)
