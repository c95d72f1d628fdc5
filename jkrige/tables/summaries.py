"""Telling a row of totals or other statistics from a run."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from jkrige.tables import cells

_WORDS = re.compile(
    r"((grand |sub-?)?totals?|sum(me)?|gesamt|count|mean|average|avg|mittelwert|moyenne|promedio"
    r"|median|(min|max)(imum)?|var(iance)?|s\.?d|std?\.? ?(dev|err)(\.[sp])?|std"
    r"|standard (deviation|error)|half[ -]?width)\.?( ?\(.*\))?:?"
)

_MOST_NAMED = 20  # Once so many runs have such names, they are levels, and no more are added up.

Cells = Sequence[str]


def find(rows: Sequence[Cells]) -> tuple[list[int], list[int]]:
    """Which rows are statistics, and which are runs that only have such a name.

    Where runs have names, one may be called "max" or "SD", so there the numbers must agree too.
    """
    found: list[int] = []
    named: list[int] = []
    for i, row in enumerate(rows):
        j, word = next((j, cell.lower()) for j, cell in enumerate(row) if cell)
        if not _WORDS.fullmatch(word):
            continue
        first = "".join(rows[0][j : j + 1])
        unnamed = not first or bool(cells.readings(first))
        sure = unnamed or "total" in word or found[-1:] == [i - 1]
        if not sure and len(named) + len(found) < _MOST_NAMED:
            sure = _sums_up(row, [rows[r] for r in range(i) if r not in found])
        (found if i and sure else named).append(i)
    return found, named


def _sums_up(row: Cells, above: Sequence[Cells]) -> bool:
    """Whether one statistic of the rows above gives every number in the row, as it is rounded."""
    columns = list(zip(row, itertools.zip_longest(*above, fillvalue=""), strict=False))
    for mark in ".,":
        matches = []
        for cell, column in columns:
            values = [each[mark] for each in map(cells.readings, column) if mark in each]
            if len(values) > 1 and (value := cells.readings(cell).get(mark)) is not None:
                # Just over half a unit of the cell's last decimal.
                rounding = 0.51 * 10.0 ** -len(cell.partition(mark)[2])
                statistics = _statistics(np.array(values))
                matches.append(np.isclose(statistics, value, rtol=1e-3, atol=rounding))
        if matches and np.all(matches, axis=0).any():
            return True
    return False


@np.errstate(all="ignore")
def _statistics(x: np.ndarray) -> list[float]:
    """Those that a spreadsheet's user puts under a column."""
    variances = np.array([x.var(), x.var(ddof=1), x.var(ddof=1) / len(x)])
    centres = x.sum(), x.mean(), float(np.median(x)), x.min(), x.max()
    return [len(x), *centres, *variances, *variances**0.5]
