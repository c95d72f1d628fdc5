"""A CSV file or a workbook's sheet as people save it."""

import difflib
import functools
import math
from collections.abc import Collection, Sequence
from typing import Self

import numpy as np

from jkrige.tables import cells, decoding, layout, limits, workbooks
from jkrige.typing import Floats


class Table:
    """Named columns of text, which become numbers when they are asked for.

    Args:
        path: The file, or "-" for standard input.
        wanted: Names that the header is expected to have.
        encoding: For a file without a byte-order mark; by default UTF-8 or else cp1252.
        decimal: "." or ","; by default the numbers themselves decide.
        sheet: Of a workbook: its name, or its number from 1. By default the one with the columns.
        role: The option that would name the sheet.
        raw: The file's bytes, if they have been read.

    Attributes:
        names: The header's cells. One may be empty, or occur twice.
        columns: The text of the cells, column by column.
        lines: The line of the file on which each row starts.
        notes: What was skipped or guessed, for the user.
        text: Of a CSV file that has these very columns and rows, so that more can be appended.
        results: Columns that are known to be no inputs.
        settled: The names of columns by which the rows were selected.
    """

    separator, encoding = ",", "utf-8"
    text: str | None = None
    results: tuple[int, ...] = ()
    settled: tuple[str, ...] = ()

    def __init__(
        self,
        path: str,
        wanted: Collection[str] = (),
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        role: str = "sheet",
        raw: bytes | None = None,
    ) -> None:
        self.source = limits.source_of(path)
        self.notes: list[str] = []
        raw = limits.read_bytes(path) if raw is None else raw
        self._typed = workbooks.is_workbook(raw)
        if self._typed:
            self.source, found = workbooks.find(raw, self.source, wanted, sheet, role, self.notes)
        elif sheet is not None:
            raise ValueError(f"{self.source} is no workbook, so it has no sheet {sheet!r}.")
        else:
            text, self.encoding = decoding.decode(raw, self.source, encoding, self.notes)
            found = layout.find(text, self.source, wanted, self.notes)
            self.text = None if found.row_names else text
        self.separator, self.names, rows, _ = found
        self.lines = np.array([row.line for row in rows])
        self.columns = [list(column) for column in zip(*(row.cells for row in rows), strict=True)]
        self._decimal = decimal

    @classmethod
    def of(
        cls, source: str, names: list[str], columns: list[list[str]], lines: Sequence[int]
    ) -> Self:
        """A table whose cells are known, with points as decimal marks."""
        table = cls.__new__(cls)
        table.source, table.notes, table._decimal, table._typed = source, [], ".", False
        table.names, table.columns, table.lines = names, columns, np.array(lines)
        return table

    def derived(self, names: list[str], columns: list[list[str]], rows: Sequence[int]) -> Self:
        """Other columns, whose rows come from these `rows`. The notes stay shared."""
        table = self.of(self.source, names, columns, self.lines[list(rows)].tolist())
        for name in "notes", "separator", "settled", "_decimal", "_typed":
            setattr(table, name, getattr(self, name))
        return table

    def matches(self, name: str) -> list[int]:
        """The columns with exactly this name, or else with another spelling of it."""
        exact = [j for j, each in enumerate(self.names) if each == cells.clean(name)]
        return exact or [j for j, n in enumerate(self.names) if cells.fold(n) == cells.fold(name)]

    def find(self, names: Sequence[str]) -> list[int]:
        """The column of each name."""
        found: list[int] = []
        for name in names:
            matches = self.matches(name)
            if not matches:
                close = difflib.get_close_matches(name, self.names, 1)
                raise ValueError(
                    f"{self.source} has no column {name!r}. "
                    + (f"Did you mean {close[0]!r}? " if close else "")
                    + f"Its columns are {', '.join(filter(None, self.names))}."
                )
            if len(matches) > 1:
                raise ValueError(
                    f"{self.source}: columns {matches[0] + 1} and {matches[1] + 1} are both named "
                    f"{name!r}. Rename one of them."
                )
            if matches[0] in found:
                other = names[found.index(matches[0])]
                raise ValueError(
                    f"{self.source}: {other!r} and {name!r} are the same column. Each input and "
                    "the output need one of their own."
                )
            found.append(matches[0])
        return found

    @functools.cached_property
    def _readings(self) -> list[list[dict[str, float]]]:
        read = functools.cache(cells.readings)
        return [list(map(read, column)) for column in self.columns]

    def readings(self, j: int) -> list[dict[str, float]]:
        """The `cells.readings` of column j."""
        return self._readings[j]

    @functools.cached_property
    def _marks(self) -> list[set[str]]:
        """For each column, the decimal marks that some cell of it can only be read with."""
        return [{m for each in column if len(each) == 1 for m in each} for column in self._readings]

    @property
    def decimal(self) -> str:
        """The decimal mark for a new file's numbers."""
        return self._decimal or ("," if set().union(*self._marks) == {","} else ".")

    @functools.cached_property
    def decimals(self) -> list[str]:
        """Each column's mark: a spreadsheet's inputs may stand beside a program's outputs."""
        usual = self.decimal
        return [min(own) if len(own) == 1 else usual for own in self._marks]

    def numbers(self, j: int, *, gaps: bool = False) -> Floats:
        """Column j. With `gaps`, an empty cell or a failed run is NaN instead of an error."""
        values, mark = np.empty(len(self.lines)), self._decimal
        for i, (cell, options) in enumerate(zip(self.columns[j], self._readings[j], strict=True)):
            # In a workbook, the option is about numbers that were typed as text.
            if self._decimal and not (self._typed and len(options) == 1):
                options = {m: value for m, value in options.items() if m == self._decimal}
            if len(set(options.values())) > 1:
                mark = mark or self._settle(i, j)
                options = {mark: options[mark]}
            values[i] = next(iter(options.values()), math.nan)
            if math.isfinite(values[i]):
                continue
            if not (gaps and (options or not cell or cells.is_failure(cell))):
                raise ValueError(f"{self.place(i, j)} {self.fault(cell)}")
            values[i] = math.nan
        return values

    def place(self, i: int, j: int) -> str:
        """Where a cell is, to begin an error."""
        return f"{self.source}, line {self.lines[i]}, column {self.names[j] or j + 1!r}"

    def fault(self, cell: str) -> str:
        """Why a cell is no number, to end an error."""
        if not cell:
            return "is empty. Fill it in, or remove the row."
        if self._decimal and cells.readings(cell):
            return f"has {cell!r}, which is not a number with --decimal {self._decimal!r}."
        if cells.is_quantity(cell) and not cells.readings(cell):
            return f"has {cell!r}. Write a plain number, as -12.5, with no unit or brackets."
        return f"has {cell!r}, which is not a finite number."

    def _settle(self, i: int, j: int) -> str:
        """The decimal mark of a column that has a cell such as 1.234 or 1,234."""
        cell, own = self.columns[j][i], self._marks[j]
        if len(own) == 1:
            return next(iter(own))
        marks = own or set().union(*self._marks) or ({"."} if "." in cell else set())
        options = self._readings[j][i]
        if len(marks) != 1:
            raise ValueError(
                f"{self.place(i, j)} has {cell!r}, which may be {options['.']:g} or "
                f"{options[',']:g}. Give the decimal mark: --decimal . or --decimal ,"
            )
        (mark,) = marks
        if mark not in cell or (self.separator in ";\t" and not any(self._marks)):
            note = f"{self.place(i, j)}: read {cell} as {options[mark]:g}. If not, give --decimal."
            if note not in self.notes:
                self.notes.append(note)
        return mark
