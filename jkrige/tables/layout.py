"""Finding the table in a file's text: its separator, its header and its rows."""

import csv
import io
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from jkrige.tables import cells, limits, summaries
from jkrige.tables.doubts import Routine

_LISTED = 5  # Line numbers in a note, which should stay on one line.
_SAMPLE_LINES = 300  # Each separator is tried on these alone, so that a long file is split once.
_SAMPLE_CHARACTERS = 1_000_000


class Row(NamedTuple):
    """A row that is not blank, without its empty cells at the end."""

    line: int
    cells: list[str]
    width: int  # The number of cells, the empty ones at the end included.

    @property
    def is_data(self) -> bool:
        """Whether it has a number and is not a comment."""
        return not self.cells[0].startswith(("# ", "##")) and any(
            map(cells.starts_as_number, self.cells)
        )


class Layout(NamedTuple):
    """A table. Every row has a cell for each name."""

    separator: str
    names: list[str]
    rows: list[Row]
    row_names: bool  # Whether the header lacks a name for the first column, as R writes it.


def listing(lines: Sequence[int]) -> str:
    """Such as "line 3", or "lines 3, 4, 9, 11, 12 and 20 more"."""
    noun = "lines" if len(lines) > 1 else "line"
    more = f" and {len(lines) - _LISTED} more" if len(lines) > _LISTED else ""
    return f"{noun} {', '.join(map(str, lines[:_LISTED]))}{more}"


def find(text: str, source: str, wanted: Collection[str], notes: list[str]) -> Layout:
    """The table in `text`. The `wanted` names tell the header from other lines of text."""
    text = re.sub(r"\r\n?", "\n", text)
    if not text.strip():
        raise ValueError(f"{source} is empty.")
    limits.check(source, rows=text.count("\n") - 1)
    folded = set(map(cells.fold, wanted))
    if told := re.match(r'"?sep=(.)"?[,;]*\n', text, re.IGNORECASE):  # A hint for Excel.
        separator, text = told[1], "\n" + text[told.end() :]
    else:
        separator = _separator(text, folded)
    if separator != " ":  # Spaces may pad the cells, so those are counted once they are split.
        lines = text.count("\n") + 1
        limits.check(source, rows=lines - 2, columns=text.count(separator) // lines)
    rows, unclosed = _split(text, separator)
    if unclosed:
        raise ValueError(
            f'{source}, line {unclosed} opens a quote (") that takes in the rows after it. Close '
            "it or remove it."
        )
    quoted = {i for i, line in enumerate(text.split("\n"), 1) if line.startswith('"')}
    return arrange(rows, separator, source, wanted, notes, quoted)


def row_of(line: int, record: Sequence[str]) -> Row:
    """With clean cells. It has none if it is blank."""
    row = list(map(cells.clean, record))
    while row and not row[-1]:
        row.pop()
    return Row(line, row, len(record))


def names_in(rows: list[Row], wanted: set[str]) -> set[str]:
    """The folded names in the header, if there is one."""
    top = _header(rows, wanted)
    return set() if top is None else set(map(cells.fold, _names(rows[top])))


def arrange(
    rows: list[Row],
    separator: str,
    source: str,
    wanted: Collection[str],
    notes: list[str],
    quoted: Collection[int] = (),
) -> Layout:
    """The table among these rows. The lines that are `quoted` start with a quote."""
    limits.check(source, rows=len(rows) - 1, columns=max((len(r.cells) for r in rows), default=0))
    top = _header(rows, set(map(cells.fold, wanted)))
    if top is None:
        raise ValueError(f"{source} has no header. Put the columns' names in its first line.")
    names = _names(rows[top])
    for i, row in enumerate(rows[:top]):
        # One line of settings may stand under names of its own, as NetLogo writes them.
        titled = i > 0 and len(rows[i - 1].cells) == len(row.cells) and not rows[i - 1].is_data
        titled = titled and not set(rows[i - 1].cells) & set(names)
        if _count_numbers(row.cells) >= max(len(names) - 1, 2) and not titled:
            raise ValueError(
                f"{source}, line {row.line} has numbers above the header, line {rows[top].line}. "
                "Keep one table in the file, under its columns' names."
            )
    body, skipped = _body(rows[top + 1 :], names, source, notes)
    skipped = [row.line for row in rows[:top]] + skipped
    if skipped:
        notes.append(f"{source}: skipped {listing(skipped)} (not header or runs).")
    if not body:
        raise ValueError(f"{source} has a header but no rows of numbers.")
    width = rows[top].width
    if row_names := _has_row_names(body, width, separator, quoted):
        names, width = ["", *names], width + 1
        notes.append(Routine(f"{source}: took the first cell of each row for its name, as R does."))
    return Layout(separator, *_rectangular(names, width, body, source, notes), row_names)


def _has_row_names(body: list[Row], width: int, separator: str, quoted: Collection[int]) -> bool:
    """Whether each row has one cell more than the header, as from R's `write.table`.

    An unquoted decimal comma gives that too, so the first cells must look like R's row names.
    """
    if any(row.width != width + 1 for row in body) or all(len(r.cells) <= width for r in body):
        return False
    first = [row.cells[0] for row in body]
    counting = separator != "," and first == [str(i + 1) for i in range(len(body))]
    return counting or (len(set(first)) == len(body) and all(row.line in quoted for row in body))


def _count_numbers(texts: Sequence[str]) -> int:
    return sum(bool(cells.readings(text.strip())) for text in texts)


def _split(text: str, separator: str) -> tuple[list[Row], int | None]:
    """The rows, and the line of a quote that swallows rows of numbers or the rest of the file."""
    if separator == " ":
        text = "\n".join(line.rstrip(" ") for line in text.replace("\t", " ").split("\n"))
    # If a quote is never closed, it takes in this last row, which is how that is noticed.
    lines = io.StringIO(text.replace("\0", "") + "\n\nend")
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    rows: list[Row] = []
    try:
        for record in reader:
            spans = [re.split(f"[\n{re.escape(separator)}]", c) for c in record if "\n" in c]
            # A cell from one stray quote to the next holds a row's worth of separators.
            if any(len(parts) > len(record) and _count_numbers(parts) > 1 for parts in spans):
                return rows, line
            row = row_of(line, record).cells
            if separator == " " and len(row) > 1 and not row[0].strip("#"):  # A comment's mark.
                row = record = [f"# {row[1]}", *row[2:]]
            if row:
                rows.append(Row(line, row, len(record)))
            line = reader.line_num + 1
    except csv.Error:  # The swallowed text is longer than a cell may be.
        return rows, line
    return rows[:-1], None if rows[-1].cells == ["end"] else rows[-1].line


def _separator(text: str, wanted: set[str]) -> str:
    """The one that splits both header and data, and leaves the most digits in whole numbers."""
    sample = "\n".join(text[:_SAMPLE_CHARACTERS].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES])

    def merit(separator: str) -> int:
        rows = _split(sample, separator)[0]
        top = _header(rows, wanted)
        if top is not None and len(_names(rows[top])) < 2:
            return 0
        numbers = [c for row in rows if row.width > 1 for c in row.cells if cells.readings(c)]
        return (top is not None) + sum(character.isdigit() for c in numbers for character in c)

    merits = {separator: merit(separator) for separator in "\t;|,"}
    if max(merits.values()):
        return max(merits, key=merits.__getitem__)
    # One column has no separator, and its commas are within its numbers.
    return " " if merit(" ") > 1 else ";"


def _names(row: Row) -> list[str]:
    first = re.sub(r"^#+ ", "", row.cells[0])  # As NumPy writes a header.
    return [first, *row.cells[1:]]


def _header(rows: list[Row], wanted: set[str]) -> int | None:
    """The first of the lines of text that have the most wanted names, and then the most names."""
    last = max((i for i, row in enumerate(rows) if row.is_data), default=len(rows))
    best, top = (0, 0), None
    for i, row in enumerate(rows[:last]):
        numbers = sum(map(cells.starts_as_number, row.cells))
        if 2 * numbers <= len(row.cells):
            names = set(_names(row)) - {""}
            rank = len(wanted & set(map(cells.fold, names))), len(names)
            if (rank[0] or not numbers) and rank > best:
                if numbers and top is not None and _is_a_run(row, rows[top], rows[top + 1]):
                    break
                best, top = rank, i
    return top


def _is_a_run(row: Row, header: Row, first: Row) -> bool:
    """In a long table a run has a wanted name too, and numbers where the first run has them."""
    numeric = [list(map(cells.starts_as_number, each.cells)) for each in (row, first)]
    return len(header.cells) >= len(row.cells) - 1 and numeric[0] == numeric[1]


def _body(
    rows: list[Row], names: list[str], source: str, notes: list[str]
) -> tuple[list[Row], list[int]]:
    """The runs, and the lines that were skipped: units, comments, a footer, totals."""
    body: list[Row] = []
    skipped, header = [], list(map(cells.fold, names))
    # A # starts a comment only if some run has none. If all have one, as #1 and #2, it is a label.
    unmarked = any(row.is_data and row.cells[0] and not _is_marked(row) for row in rows)
    text_only = _text_only_runs(rows, header)
    for row in rows:
        if (row is rows[0] and _is_units(row)) or (unmarked and row.is_data and _is_marked(row)):
            skipped.append(row.line)
            continue
        if row.is_data or row.line in text_only:
            body.append(row)
            continue
        folded = list(map(cells.fold, _names(row)))
        if folded == header:  # Files that were joined repeat it.
            continue
        if body and len((set(folded) & set(header)) - {""}) > 1:
            raise ValueError(
                f"{source}, line {row.line} is a second header, unlike the first. Give all rows "
                "the same columns in the same order."
            )
        comment = row.cells[0].startswith("```") or _is_marked(row)
        if not comment and (body or len(names) == 1) and len(row.cells) > (len(names) > 1):
            body.append(row)  # It fills cells of the table, so it will be judged as they are.
        else:
            skipped.append(row.line)
    while body[1:] and len(body[-1].cells) < len(names) and not _count_numbers(body[-1].cells):
        if body[-1].line in text_only:
            break
        skipped.append(body.pop().line)  # Such as "(4 rows)", a date, or a remark with a comma.
    totals, named = summaries.find([row.cells for row in body])
    if named:
        lines = listing([body[i].line for i in named])
        notes.append(f"{source}: took {lines} for runs, though named like a statistic.")
    skipped += [body[i].line for i in totals]
    gone = set(totals)
    return [row for i, row in enumerate(body) if i not in gone], sorted(skipped)


def _text_only_runs(rows: list[Row], header: list[str]) -> set[int]:
    """The lines of rows that have no number, as all inputs are categorical and there is no result.

    They have a cell for each name. If other rows have numbers, they share a label with those.
    """
    others = [row for row in rows if not row.is_data and row.width >= len(header) > 1]
    others = [row for row in others if list(map(cells.fold, _names(row))) != header]
    labels = {pair for row in rows if others and row.is_data for pair in enumerate(row.cells)}
    labels = {(j, cell) for j, cell in labels if cell and not cells.is_failure(cell)}

    def is_run(row: Row) -> bool:
        if not all(row.cells) or len(row.cells) < len(header) - 1 or _is_marked(row):
            return False
        return bool(labels & set(enumerate(row.cells))) if labels else True

    return {row.line for row in others if is_run(row)}


def _is_marked(row: Row) -> bool:
    """Whether it starts with the mark of a comment, which #N/A and #DIV/0! are not."""
    return bool(re.match(r"#(?!(N/?\w|[\w/]+[!?])$)", row.cells[0]))


def _is_units(row: Row) -> bool:
    """Such as "kg,1/h,%" under the header."""
    numerals = [cell for cell in row.cells if cells.starts_as_number(cell)]
    return bool(numerals) and all(re.fullmatch(r"\(?1/\D+", cell) for cell in numerals)


def _rectangular(
    names: list[str], header_width: int, body: list[Row], source: str, notes: list[str]
) -> tuple[list[str], list[Row]]:
    """The names and the rows, filled with empty cells to one length."""
    for row in body:
        if len(row.cells) > header_width:
            raise ValueError(
                f"{source}, line {row.line} has {len(row.cells)} cells, and the header has "
                f"{header_width}. Put quotes around a cell that holds the separator, such as a "
                "number with a decimal comma."
            )
    short = [row.line for row in body if row.width < len(names)]
    if len(short) == len(body):
        raise ValueError(
            f"{source} has {len(names)} names in its header, but no row has that many cells. "
            "Put quotes around a name that holds the separator, and end each row with its output."
        )
    if short:
        notes.append(f"{source}: too few cells in {listing(short)}; the last are taken as empty.")
    # Such a row may have pushed a part of a number into a last cell that was empty.
    wide = [row.line for row in body if row.width > header_width == len(row.cells)]
    if wide and any(row.width <= header_width for row in body):
        notes.append(
            f"{source}: a separator too many in {listing(wide)}. Check that it splits no number."
        )
    width = max(len(names), *(len(row.cells) for row in body))
    rows = [row._replace(cells=row.cells + [""] * (width - len(row.cells))) for row in body]
    return names + [""] * (width - len(names)), rows
