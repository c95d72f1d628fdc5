"""A table of runs that `jkrige run` fills in. Lines that it has no result for stay as they are."""

import contextlib
import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Self

from jkrige._numerics.files import atomic_write
from jkrige.sequential.journal import Journal
from jkrige.tables import writing
from jkrige.tables.table import Table
from jkrige.tables.writing import Cell


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other processes out. The table is replaced at each write, so another file is locked."""
    target = path.resolve()
    lock = Journal(target.with_name(f".{target.name}.lock"))
    try:
        lock.reopen()
    except RuntimeError:
        raise RuntimeError(f"{path} is in use by another jkrige run. Wait for it to end.") from None
    try:
        yield
    finally:
        lock.close()
        with contextlib.suppress(OSError):
            lock.path.unlink()


class Worksheet:
    """The lines of a CSV file, in its own encoding, separator, decimal marks and line ends.

    Attributes:
        names: The header's cells.
        rows: For each run, its place among the lines.
    """

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        """A new table, which is not written until it has rows."""
        self.path, self.names = path, list(names)
        self.rows: list[int] = []
        self._separator, self._end = "\t" if path.suffix.lower() == ".tsv" else ",", "\n"
        self._decimals = ["."] * len(names)
        self._encoding: str | None = None
        self._lines = [writing.as_csv([names], self._separator)]
        self._saved = b""  # What the file held when it was last read or written.

    @classmethod
    def of(cls, path: Path, table: Table) -> Self:
        """An existing table."""
        lines = io.StringIO(table.text or "", newline="").readlines()
        rows = (table.lines - 1).tolist()
        if not lines or table.separator == " " or any(lines[i].count('"') % 2 for i in rows):
            raise ValueError(
                f"Results cannot be written into {path}. Save it as CSV, with a name for each "
                "column and one line for each run."
            )
        sheet = cls(path, table.names)
        sheet.rows, sheet._lines, sheet._saved = rows, lines, path.read_bytes()
        sheet._separator, sheet._decimals = table.separator, table.decimals
        sheet._encoding, sheet._end = table.encoding, lines[0][len(lines[0].rstrip("\r\n")) :]
        return sheet

    def add_row(self) -> None:
        """An empty one, at the end."""
        if not self._lines[-1].endswith(("\r", "\n")):
            self._lines[-1] += self._end
        self.rows.append(len(self._lines))
        self._lines.append("")

    def put(self, row: int, values: Mapping[int, Cell]) -> None:
        """Set the cells of a row in these columns."""
        cells = self._split(self._lines[self.rows[row]])
        cells += [""] * (len(self.names) - len(cells))
        for j, value in values.items():
            (cells[j],) = self._split(writing.as_csv([[value]], self._separator, self._decimals[j]))
        line = io.StringIO()
        csv.writer(line, delimiter=self._separator, lineterminator=self._end).writerow(cells)
        self._lines[self.rows[row]] = line.getvalue()

    def _split(self, line: str) -> list[str]:
        return next(csv.reader([line], delimiter=self._separator, skipinitialspace=True))

    def save(self) -> None:
        """Replace the file in one step, unless someone else has changed it."""
        if self.path.exists() and self.path.read_bytes() != self._saved:
            raise RuntimeError(
                f"{self.path} was changed by another program, and is left as it is. Give the same "
                "command again to go on from there."
            )
        text = "".join(self._lines)
        # Without the mark, Excel takes UTF-8 for a code page.
        content = text.encode(self._encoding or ("utf-8" if text.isascii() else "utf-8-sig"))
        with atomic_write(self.path) as file:
            file.write(content)
        self._saved = content
