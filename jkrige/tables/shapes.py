"""Long and wide tables, brought into the usual shape: a row for a run, a column for an output."""

import fnmatch
import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from jkrige.tables import cells, columns, evidence, levels, limits
from jkrige.tables.doubts import Routine, UnsettledError, Way
from jkrige.tables.table import Table

_MEASURES = {
    *("measure", "metric", "variable", "statistic", "stat", "kpi", "indicator", "quantity"),
    *("output", "response", "outcome", "item", "kennzahl", "mesure"),
}
_VAGUE = {"name", "key"}  # They name the measure only beside a column such as "value".
_VALUES = {"value", "values", "val", "result", "mean", "average", "avg", "wert", "valeur"}
_RUNS = columns.REPLICATIONS | {"run", "seed", "trial", "r"}
_ALPHA = 1e-3
_UNLIKE = 0.5  # Columns that explain this share of the spread within rows are no replications.
_LISTED = 6  # Outputs in a command that is printed.


def select(table: Table, where: Mapping[str, str]) -> Table:
    """The rows that have these values."""
    for name, value in where.items():
        (j,) = table.find([name])
        column, number = table.columns[j], cells.readings(value).get(".")
        same = {cell for cell in set(column) if cell == cells.clean(value)}
        same = same or {cell for cell in set(column) if cells.fold(cell) == cells.fold(value)}
        keep = np.array([cell in same for cell in column])
        if number is not None:
            keep |= evidence.values(table, j) == number
        if not keep.any():
            seen = ", ".join(list(dict.fromkeys(column))[:_LISTED])
            raise ValueError(f"{table.source} has no row with {name}={value}. It has {seen}.")
        rows = np.flatnonzero(keep).tolist()
        table = table.derived(table.names, [[c[i] for i in rows] for c in table.columns], rows)
        table.settled = (*table.settled, table.names[j])
    return table


def usual(table: Table, outputs: Sequence[str], inputs: Sequence[str]) -> tuple[Table, list[str]]:
    """The table with a column for each output if it can be given one, and their names."""
    missing = [name for name in outputs if not table.matches(name)]
    if not missing:
        _refuse_mixed_measures(table, outputs, inputs)
        return table, list(outputs)
    families = {name: _family(table, name, len(missing) == 1) for name in missing}
    if all(families.values()):
        titles = {name: _title(name) for name in missing}
        if len(missing) < len(outputs):
            raise ValueError(
                f"{table.source} has replications of {missing[0]} side by side, but not of every "
                "output. Read those outputs in a command of their own."
            )
        if not inputs:
            _refuse_other_families(table, list(families.values()))
        return _stacked(table, {titles[n]: families[n] for n in missing}), list(titles.values())
    for j, column in enumerate(table.columns):
        labels = set(map(cells.fold, set(column)))
        if levels.is_text(column) and all(cells.fold(name) in labels for name in outputs):
            return _spread(table, j), list(outputs)
    return table, list(outputs)  # `Table.find` says what is missing.


def _refuse_mixed_measures(table: Table, outputs: Sequence[str], inputs: Sequence[str]) -> None:
    """One column of values is no output if another says what each of them measures."""
    named = {j for name in inputs for j in table.matches(name)}
    generic = bool(_VALUES & set(columns.words(outputs[0])))
    for j, (name, column) in enumerate(zip(table.names, table.columns, strict=True)):
        words, labels = set(columns.words(name)), list(dict.fromkeys(filter(None, column)))
        if j in named or not levels.is_text(column) or not 1 < len(labels) <= len(column) / 2:
            continue
        ahead = j < table.matches(outputs[0])[0]
        if (words & _MEASURES and (generic or (inputs and ahead))) or (
            generic and name.lower() in _VAGUE
        ):
            ways = [Way(f"for {labels[0]} alone", {"where": {name: labels[0]}})]
            if _value_column(table, j) == table.matches(outputs[0])[0]:
                ways = [Way("for a model of each", {"output": labels[:_LISTED]})]
            if inputs:
                ways.append(Way(f"if {name} is an input", {"inputs": [*inputs, name]}))
            else:
                ways.append(Way(f"if {name} is an input", {"inputs": _others(table, outputs)}))
            raise UnsettledError(
                f"{table.source}: {outputs[0]} seems to hold several measures, which the column "
                f"{name} names ({', '.join(labels[:_LISTED])}).",
                *ways,
            )


def _others(table: Table, outputs: Sequence[str]) -> list[str]:
    last = table.matches(outputs[0])[0]
    return [table.names[j] for j in range(last) if not columns.is_label(table, j)]


def _value_column(table: Table, measure: int) -> int | None:
    """In a long table: the only column with a name such as "value", or the only one to follow."""
    numeric = [j for j, column in enumerate(table.columns) if not levels.is_text(column)]
    numeric = [j for j in numeric if not columns.is_label(table, j)]
    named = [j for j in numeric if _VALUES & set(columns.words(table.names[j]))]
    found = named or [j for j in numeric if j > measure]
    return found[0] if len(found) == 1 else None


def _spread(table: Table, measure: int) -> Table:
    """A long table, with a column for each label in the column `measure`."""
    name, labels = table.names[measure], table.columns[measure]
    if (value := _value_column(table, measure)) is None:
        raise ValueError(
            f"{table.source} names its measures in the column {name}, but it is not clear which "
            f"column has their values. Give that as --output, with --where {name}={labels[0]}."
        )
    measures = list(dict.fromkeys(filter(None, labels)))
    rest = [j for j in range(len(table.names)) if j not in (measure, value)]
    own = [j for j in rest if _belongs_to_the_measure(table, j, measure)]
    keys = [j for j in rest if j not in own]
    # The r-th value of each measure at a point belongs to the r-th run there.
    seen, runs = Counter[tuple[int, str]](), dict[tuple[int, int], dict[str, int]]()
    for i, (point, label) in enumerate(
        zip(evidence.groups(table, keys).tolist(), labels, strict=True)
    ):
        runs.setdefault((point, seen[point, label]), {})[label] = i
        seen[point, label] += 1
    carried = [value, *(j for j in own if columns.statistic(table.names[j]))]
    limits.check(table.source, rows=len(runs), columns=len(keys) + len(measures) * len(carried))
    rows = [min(run.values()) for run in runs.values()]
    names = [table.names[j] for j in keys]
    filled = [[table.columns[j][i] for i in rows] for j in keys]
    for label in measures:
        for j in carried:
            names.append(label if j == value else f"{label} {table.names[j]}")
            filled.append([table.columns[j][r[label]] if label in r else "" for r in runs.values()])
    note = f"{table.source}: took each {name} for an output, with its {table.names[value]}."
    table.notes.append(Routine(note))
    spread = table.derived(names, filled, rows)
    spread.results = tuple(range(len(keys), len(names)))
    return spread


def _belongs_to_the_measure(table: Table, j: int, measure: int) -> bool:
    """As a unit, a deviation or a row's number does, while an input's values recur under each."""
    if j > measure and columns.statistic(table.names[j]):
        return True
    shared = evidence.count(table, [j, measure]) > evidence.count(table, [j])
    return not shared and evidence.count(table, [measure]) > 1


def _title(name: str) -> str:
    return name.replace("*", "").strip(" _.-") or "y"


def _family(table: Table, name: str, alone: bool) -> list[int]:
    """The columns with the replications of an output: wait_1, wait_2, ... or rep1, rep2, ..."""
    if "*" in name:
        pattern = cells.fold(name).replace("[", "[[]")
        found = [j for j, n in enumerate(table.names) if fnmatch.fnmatch(cells.fold(n), pattern)]
        return found if len(found) > 1 else []
    stems = [columns.stem(each) for each in table.names]
    own = columns.words(name)
    plain = [j for j, stem in enumerate(stems) if stem == own]
    marked = [j for j, s in enumerate(stems) if s and set(s) - set(own) <= _RUNS and s != own]
    bare = [j for j in marked if alone and set(stems[j] or ()) <= _RUNS - {"r", "seed"}]
    found = [j for j in marked if set(own) <= set(stems[j] or ())] or plain or bare
    if len(found) < 2 or re.search(r"\d", name):
        return []
    if found is plain and not set(own) & _RUNS and _are_unlike(table, found):
        prefix = re.sub(r"\d+", "*", table.names[found[0]])
        raise UnsettledError(
            f"{table.source}: {table.names[found[0]]} to {table.names[found[-1]]} differ more "
            "than independent replications would.",
            Way("if they are outputs", {"output": [table.names[j] for j in found[:_LISTED]]}),
            Way("if they are replications", {"output": prefix}),
        )
    return found


def _are_unlike(table: Table, family: Sequence[int]) -> bool:
    y = np.column_stack([evidence.values(table, j) for j in family])
    row, column = np.nonzero(~np.isnan(y))
    effect = evidence.within(y[row, column], row, column) if len(row) else evidence.Effect()
    return effect.p < _ALPHA and effect.share > _UNLIKE


def _refuse_other_families(table: Table, families: Sequence[Sequence[int]]) -> None:
    """As many numbered columns of another name may be inputs, or the runs of another output."""
    stems, used = list(map(columns.stem, table.names)), {j for each in families for j in each}
    earlier = [j for j in range(min(used)) if not columns.is_label(table, j)]
    alike = [j for j in earlier if stems[j] and stems.count(stems[j]) == len(families[0])]
    if alike and (rest := [table.names[j] for j in earlier if j not in alike]):
        raise UnsettledError(
            f"{table.source} does not settle whether {table.names[alike[0]]} and its like are "
            "inputs: they are numbered as the replications are.",
            Way("if not (another output)", {"inputs": rest}),
            Way("if so", {"inputs": [table.names[j] for j in earlier]}),
        )


def _stacked(table: Table, families: Mapping[str, Sequence[int]]) -> Table:
    """A wide table, with a row for each replication."""
    if len(sizes := set(map(len, families.values()))) > 1:
        raise ValueError(f"{table.source} has more columns for one output than for another.")
    (m,), used = sizes, {j for family in families.values() for j in family}
    # What follows the replications sums them up, and a row's seed is not that of each of them.
    kept = [j for j, name in enumerate(table.names) if j not in used and not columns.is_seed(name)]
    kept = [j for j in kept if j < min(used) or not columns.statistic(table.names[j])]
    before = [j for j in kept if j < min(used)]
    runs = []
    for i in range(len(table.lines)):
        # A point may have fewer replications than there are columns.
        made = [r for r in range(m) if any(table.columns[f[r]][i] for f in families.values())]
        runs += [(i, r) for r in made or range(m)]
    limits.check(table.source, rows=len(runs), columns=len(kept) + len(families))
    pairs = [(table.names[j], [table.columns[j][i] for i, _ in runs]) for j in kept]
    results = [(n, [table.columns[f[r]][i] for i, r in runs]) for n, f in families.items()]
    numbers = ("replication", [str(r + 1) for _, r in runs])
    pairs[len(before) : len(before)] = [numbers, *results]
    for title, family in families.items():
        first, last = table.names[family[0]], table.names[family[-1]]
        table.notes.append(
            Routine(f"{table.source}: took {first} to {last} for {m} runs of {title}.")
        )
    names, filled = map(list, zip(*pairs, strict=True))
    return table.derived(names, filled, [i for i, _ in runs])
