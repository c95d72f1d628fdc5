"""What `jkrige run` finds in a table that has rows: points, results, seeds and run numbers."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from jkrige._numerics.frames import Label
from jkrige.cli import ranges
from jkrige.cli.arguments import Input
from jkrige.tables import levels
from jkrige.tables.runs import Runs
from jkrige.tables.table import Table

LABELS = ("run", "seed")  # The columns that are neither inputs nor outputs.


def spellings(inputs: Sequence[Input], table: Table | None = None) -> dict[str, list[str]]:
    """The levels of each categorical input, as the table or else --inputs writes them."""
    found = {}
    for each in inputs:
        if each.levels:
            known = levels.of(each.levels)
            cells = table.columns[table.find([each.name])[0]] if table else []
            positions = np.arange(len(known.labels), dtype=float)
            found[each.name] = levels.written(positions, known, [*each.levels, *cells])
    return found


class Rows:
    """A table's runs. Names are those of the options, however the file spells them.

    Attributes:
        labels: Those of `LABELS` that the table has.
        columns: Where each input, output and label is.
        outputs: The rows, once for each output.
        varying: The inputs that have a range, given or that of the rows.
        X: Their values.
        constants: The value of each other input.
        seeds: By row, where there is one.
        numbers: The cells of the column `run`, by row.
    """

    def __init__(self, table: Table, entries: Sequence[Input], outputs: Sequence[str]) -> None:
        self._table, names = table, [each.name for each in entries]
        self.labels = [n for n in LABELS if n not in (*names, *outputs) and table.matches(n)]
        used = [*names, *outputs, *self.labels]
        self.columns = dict(zip(used, table.find(used), strict=True))
        declared = ranges.declared(entries)
        # Not `runs.read`, which may reshape a table: here a run is a row, for writing into.
        chosen = [self.columns[name] for name in names]
        codings = tuple(
            declared[name] if name in declared else levels.found(table, self.columns[name])
            for name in names
        )
        X, self.outputs = levels.points(table, chosen, codings), {}
        for name in outputs:
            j = self.columns[name]
            y, pending = table.numbers(j, gaps=True), np.array(table.columns[j]) == ""
            self.outputs[name] = Runs(table, chosen, j, X, y, pending, codings)
        first = self.outputs[outputs[0]]
        completed = zip(names, ranges.completed(entries, first), strict=True)
        inputs = [each._replace(name=name) for name, each in completed]
        self.constants: dict[str, Label] = {}
        for each, x in zip(inputs, first.X[0].tolist(), strict=True):
            if ranges.is_constant(each):
                text = table.columns[self.columns[each.name]][0]
                self.constants[each.name] = text if each.levels else int(x) if each.integer else x
        self.varying = [each for each in inputs if each.name not in self.constants]
        if not self.varying:
            raise ValueError(f"No input varies. Give ranges, as in --inputs {names[0]}=0:1.")
        self.X = first.X[:, [name not in self.constants for name in names]]
        self.seeds = _seeds(table, self.columns["seed"]) if "seed" in self.labels else {}
        numbers = table.columns[self.columns["run"]] if "run" in self.labels else []
        self.numbers = dict(enumerate(numbers))

    def unused(self) -> list[str]:
        """The other columns that may be inputs: they have a name, are filled in, and vary."""
        pairs = enumerate(zip(self._table.names, self._table.columns, strict=True))
        others = [pair for j, pair in pairs if j not in self.columns.values()]
        return [name for name, cells in others if name and all(cells) and len(set(cells)) > 1]

    def counts(self) -> list[int]:
        """The rows at each point."""
        return list(Counter(map(tuple, self.X.tolist())).values())

    def common_seeds(self) -> dict[int, int] | None:
        """The seed of each replication, or None if the points differ in one."""
        seen: Counter[tuple[float, ...]] = Counter()
        common: dict[int, int] = {}
        for row, x in enumerate(map(tuple, self.X.tolist())):
            if row in self.seeds and common.setdefault(seen[x], self.seeds[row]) != self.seeds[row]:
                return None
            seen[x] += 1
        return common


def _seeds(table: Table, j: int) -> dict[int, int]:
    """They are read as text, since a float may round a long one."""
    for i, cell in enumerate(table.columns[j]):
        if cell and not cell.removeprefix("-").isdecimal():
            raise ValueError(f"{table.place(i, j)} has {cell!r}, which is not a whole number.")
    return {i: int(cell) for i, cell in enumerate(table.columns[j]) if cell}
