"""The sheets of an Excel or OpenDocument workbook, as rows of text."""

import contextlib
import datetime
import io
import re
import zipfile
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING

from jkrige.tables import cells, layout, limits
from jkrige.tables.doubts import Routine, UnsettledError, Way

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# The tag of an xlsx cell that has content, and its address.
_CELL = re.compile(rb"<(?:\w+:)?c\s[^<>]*(?<!/)>")
_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{1,9})(\d{1,12})""")
# A row whose first cell has no address of its own.
_ROW = re.compile(rb"""<row\s+r=["'](\d{1,12})[^<>]*>\s*<c(?![^<>]*\sr\s*=)""")
_ODS_PART = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^<>]*)")
_REPEATED = re.compile(rb"""-repeated\s*=\s*["'](\d{1,12})""")
_ERROR_TYPE = re.compile(rb"""(?<=\st=["'])e(?=["'])""")


class _RefusalError(ValueError):
    """A message of our own, as opposed to a library's."""


def is_workbook(raw: bytes) -> bool:
    """Whether the bytes begin as those of .xlsx, .xlsb, .ods and .xls files do."""
    return raw.startswith((_ZIP, _COMPOUND))


def find(
    raw: bytes, source: str, wanted: Collection[str], sheet: str | None, role: str, notes: list[str]
) -> tuple[str, layout.Layout]:
    """The table on a sheet, and what messages call it. `role` is the option that names a sheet."""
    with _refusing_damage(source):
        sheets = _sheets(raw, source, sheet)
    if not sheets:
        raise ValueError(f"{source} is empty.")
    name = next(iter(sheets))
    if len(sheets) > 1:
        name = _choose(sheets, source, wanted, role)
        notes.append(Routine(f"{source}: read the sheet {name}, which has the columns."))
    source = f"{source}, sheet {name}"
    return source, layout.arrange(sheets[name], ",", source, wanted, notes)


@contextlib.contextmanager
def _refusing_damage(source: str) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except _RefusalError as error:
        raise ValueError(str(error)) from None
    except BaseException as error:  # A panic in the Rust library is no Exception.
        raise ValueError(
            f"{source} is not a spreadsheet workbook that can be read ({error}). Save it again "
            "as .xlsx or CSV, without a password."
        ) from None


def _check(source: str, **sizes: int) -> None:
    try:
        limits.check(source, **sizes)
    except ValueError as error:
        raise _RefusalError(error) from None


def _sheets(raw: bytes, source: str, chosen: str | None) -> dict[str, list[layout.Row]]:
    """The rows of the chosen sheet, or else of each visible one that has any."""
    import python_calamine as calamine

    book = calamine.CalamineWorkbook.from_filelike(
        _repacked(raw, source) if raw.startswith(_ZIP) else io.BytesIO(raw)
    )
    listed = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [s.name for s in listed if s.visible == calamine.SheetVisibleEnum.Visible]
    if chosen is not None:
        alike = [s.name for s in listed if cells.fold(s.name) == cells.fold(chosen)]
        numbered = [name for i, name in enumerate(names, 1) if str(i) == chosen]
        if not alike and not numbered:
            raise _RefusalError(f"{source} has no sheet {chosen!r}, only {', '.join(names)}.")
        names = [chosen] if chosen in alike else (alike or numbered)[:1]
    sheets = {name: _rows(book.get_sheet_by_name(name), source) for name in names}
    return {name: rows for name, rows in sheets.items() if rows}


def _repacked(raw: bytes, source: str) -> io.BytesIO:
    """The archive, within the limits, and with errors such as #DIV/0! turned into text.

    The library would give an empty cell for an error, which means a run that is not yet made. It
    also sets aside memory for the whole rectangle between a sheet's outermost cells.
    """
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as archive, zipfile.ZipFile(copy, "w") as target:
        _check(f"{source}, unpacked,", size=sum(each.file_size for each in archive.infolist()))
        for name in dict.fromkeys(archive.namelist()):
            with archive.open(name) as member:
                content = member.read(archive.getinfo(name).file_size)
            if b"sheetData" in content:
                _check_extent(content, source)
                content = _CELL.sub(lambda tag: _ERROR_TYPE.sub(b"str", tag[0]), content)
            elif name == "content.xml":
                _check_repeats(content, source)
            target.writestr(name, content)
    copy.seek(0)
    return copy


def _check_extent(sheet: bytes, source: str) -> None:
    rows, letters = 0, b""
    for row in _ROW.finditer(sheet):
        rows = max(rows, int(row[1]))
    for tag in _CELL.finditer(sheet):
        if address := _ADDRESS.search(tag[0]):
            rows = max(rows, int(address[2]))
            letters = max(letters, address[1].upper(), key=lambda text: (len(text), text))
    columns = sum((letter - ord("@")) * 26**i for i, letter in enumerate(reversed(letters)))
    _check(source, rows=rows, columns=columns)


def _check_repeats(sheets: bytes, source: str) -> None:
    """In an .ods file, one tag may stand for any number of rows or cells."""
    row = column = widest = 0
    for kind, attributes in (tag.groups() for tag in _ODS_PART.finditer(sheets)):
        repeats = int(found[1]) if (found := _REPEATED.search(attributes)) else 1
        if kind == b"table":
            row = widest = 0
        elif kind == b"table-row":
            row, column = row + repeats, 0
        else:
            column += repeats
            if b"value" in attributes:
                widest = max(widest, column)
                _check(source, rows=row, columns=widest)


def _rows(sheet: "CalamineSheet", source: str) -> list[layout.Row]:
    if sheet.start is None:
        return []
    _check(source, rows=sheet.height, columns=sheet.width)
    (top, left), grid = sheet.start, [list(map(_text, row)) for row in sheet.to_python()]
    # A cell that is merged down a column holds for each of its rows.
    for (first, j), (last, end) in sheet.merged_cell_ranges or ():
        if j == end and 0 <= j - left < sheet.width and first >= top:
            for row in grid[first - top : last - top + 1]:
                row[j - left] = grid[first - top][j - left]
    rows = [layout.row_of(line, row) for line, row in enumerate(grid, top + 1)]
    return [row for row in rows if row.cells]


def _text(value: object) -> str:
    if isinstance(value, float):
        return cells.unambiguous(repr(value + 0.0).removesuffix(".0"))
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value)


def _choose(
    sheets: dict[str, list[layout.Row]], source: str, wanted: Collection[str], role: str
) -> str:
    """The one sheet that has the columns. Points need only some of those that are `wanted`."""
    folded = set(map(cells.fold, wanted))
    found = {name: layout.names_in(rows, folded) for name, rows in sheets.items()}
    complete = [name for name in sheets if folded <= found[name] and role != "at_sheet"]
    partial = [name for name in sheets if folded & found[name]]
    tables = [name for name, rows in sheets.items() if sum(row.is_data for row in rows) > 1]
    fitting = complete or partial or tables or list(sheets)
    fitting = [name for name in fitting if name in tables] or fitting
    if len(fitting) > 1:
        ways = (Way(f"for {name}", {role: name}) for name in fitting)
        raise UnsettledError(f"{source} has several sheets that may be meant.", *ways)
    return fitting[0]
