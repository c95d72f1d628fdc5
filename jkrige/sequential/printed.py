"""The result in the last line that an outside program prints."""

import json
import re
import reprlib
from collections.abc import Sequence
from typing import Any

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_R_PREFIX = "[1] "  # R's print starts a vector with it.
_SEPARATORS = re.compile(r"[\s,;]+")
_PAIR = re.compile(r"""["']?([^\W\d][^"'=:,;]*?)["']?\s*[=:]\s*([^\s,;]+)[\s,;]*""")

_SHORT = reprlib.Repr()
_SHORT.maxstring = 200


def last_line(text: str) -> str:
    """The last one that is not blank, without a terminal's colours."""
    lines = _COLOUR.sub("", text).strip().splitlines()
    return lines[-1].strip() if lines else ""


def quoted(line: str) -> str:
    """A program's line, short and harmless enough for a message."""
    return _SHORT.repr(line)


def result(line: str, outputs: Sequence[str] | None) -> list[float] | dict[str, float]:
    """The line's numbers, by name if they or the `outputs` have names. NaN is a number here."""
    if not line:
        raise ValueError("The program printed nothing. Its last line must be the result.")
    try:
        found = _entries(line)
        if isinstance(found, dict):
            return {name: _number(found[name]) for name in outputs or found}
        numbers = list(map(_number, found))
        return dict(zip(outputs, numbers, strict=True)) if outputs else numbers
    except KeyError as error:
        fault = f"has no {error}"
    except (ValueError, OverflowError, RecursionError):
        count = f"{len(outputs)} number{'s' * (len(outputs) > 1)}" if outputs else "numbers"
        fault = f"is neither {count} nor pairs such as {(outputs or 'y')[0]}=1.5"
    raise ValueError(f"The program's last line, {quoted(line)}, {fault}.")


def _entries(line: str) -> list[str] | dict[str, Any]:
    """From `1 2`, `[1, 2]`, `a=1 b=2`, `{'a': 1, 'b': 2}` or any JSON object."""
    if line.startswith('{"'):
        return json.loads(line)
    line = line.removeprefix(_R_PREFIX).lstrip()
    if line[:1] + line[-1:] in ("()", "[]", "{}"):
        line = line[1:-1].strip()
    pairs, position = {}, 0
    while (pair := _PAIR.match(line, position)) and pair[1] not in pairs:
        pairs[pair[1]], position = pair[2], pair.end()
    # If anything is left over, as in y=1,5, then the pairs were misread.
    return pairs if pairs and position == len(line) else _SEPARATORS.split(line.rstrip(",;"))


def _number(entry: object) -> float:
    """Fortran writes an exponent with a D, and JSON has null for a missing value."""
    return float("nan" if entry is None else str(entry).lower().replace("d", "e"))
