"""What the text of one cell means: a number, a name, or a result that is missing."""

import re
import unicodedata

FORMULA_STARTS = ("=", "+", "-", "@")
"""A spreadsheet would compute a cell that starts with one of these."""

# Typographic and full-width signs, and the gaps between thousands, as their ASCII equivalents.
_SIGNS = str.maketrans("−–－＋．，\u00a0\u202f\u2009’", "---+.,   '")
# A terminal's colour codes, control characters, byte-order marks and zero-width spaces.
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\ufeff\u200b]")
_FAILED = re.compile(
    r"[+-]?(nan|inf|infinity|∞)|n/?a|null|none|fail(ed|ure)?|err(or)?|[-–—.?]"
    # A spreadsheet's errors, and those of Microsoft's C library.
    r"|#[^\W\d][\w/]*[!?]?|-?nan\(ind\)|-?1\.#(inf|ind|qnan)0*",
    re.IGNORECASE,
)
_NUMERAL = r"[(+\-−–]?[$€£¥]? ?[+\-−–]?[.,]?\d"
_STARTS_AS_NUMBER = re.compile(_NUMERAL)
# A number with a currency, brackets or a short unit, such as $12, (3.5) or 20 °C.
_DECORATED = re.compile(_NUMERAL + r"[\d.,\s]*([^\d\s.,:/_-]\D{0,11}|-)?")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '])\d{{3}}((?P=gap)\d{{3}})*"
    # Fortran writes the exponent with a D.
    return re.compile(
        rf"[+-]?(({grouped})([{decimal}]\d*)?|(\d+([{decimal}]\d*)?|[{decimal}]\d+)"
        r"([eEdD][+-]?\d+)?)"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def clean(cell: str) -> str:
    """Without stray spaces, control characters, or the quote that protects text from Excel."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
    cell = " ".join(cell.split())
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(FORMULA_STARTS) else cell


def fold(name: str) -> str:
    """The form in which two spellings of a name, such as days_ill and Days Ill, are equal."""
    name = re.sub(r"^#+ ?(?=[^#])", "", clean(name))  # A header may be written as a comment.
    return unicodedata.normalize("NFKC", name).casefold().replace("_", " ")


def readings(cell: str) -> dict[str, float]:
    """The cell's value for each decimal mark with which it is a number: 1,234 has two."""
    if not cell.isascii():
        cell = cell.translate(_SIGNS)
    values = {}
    for mark, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(cell):
            digits = cell.replace(match["gap"], "") if match["gap"] else cell
            values[mark] = float(digits.replace(mark, ".").lower().replace("d", "e"))
    return values


def unambiguous(number: str) -> str:
    """Where decimal commas are the custom, 1.234 may be taken for 1234, but 1.2340 cannot."""
    return number + "0" if len(set(readings(number).values())) > 1 else number


def starts_as_number(cell: str) -> bool:
    """Whether the cell could belong to a row of data, as 12, 12 kg and a date could."""
    return bool(_STARTS_AS_NUMBER.match(cell))


def is_quantity(cell: str) -> bool:
    """Whether a number was meant, even if with a unit, a currency or brackets."""
    return bool(readings(cell) or _DECORATED.fullmatch(cell))


def is_failure(cell: str) -> bool:
    """Whether this is how a program or a person writes that there is no result."""
    return bool(_FAILED.fullmatch(cell))
