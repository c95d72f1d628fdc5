"""What a column's name says about it."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from jkrige.tables import cells, evidence, levels
from jkrige.tables.table import Table

SEEDS = {"seed", "stream", "rng", "graine", "semilla"}
REPLICATIONS = {"rep", "repl", "replicate", "replication", "repetition", "wiederholung"}
_LABELS = {
    *("run", "row", "case", "trial", "site", "point", "scenario", "sample", "experiment", "exp"),
    *("observation", "obs", "iteration", "iter", "job", "record", "timestamp", "unnamed"),
    *("id", "index", "idx", "no", "nr", "number", "num", "lauf", "versuch", "essai"),
    *("nummer", "numero", "eval", "evaluation", "rownames", "rowname", "rownum"),
}
_QUALIFIERS = {"random", "design", "simulation", "sim", "std", "order", "state"}
_PHRASES = {"random state", "seed value", "seed used", "std order", "standard order", "row names"}
_OUTPUTS = {"y", "out", "output", "response", "result"}
_NOTES = {
    *("note", "notes", "comment", "comments", "remark", "remarks", "description", "message"),
    *("status", "warning", "warnings", "error", "errors", "log", "author", "user", "host"),
    *("hostname", "file", "filename", "date", "notiz", "bemerkung", "kommentar", "commentaire"),
}
_LONGEST_LEVEL = 60  # Characters. Anything longer is a sentence.
# Labels that may stand for different systems, as opposed to further runs of one.
_SYSTEMS = {"scenario", "case", "site", "experiment", "exp", "id"}
_TIMINGS = re.compile(r"elapsed.*|(run|wall|cpu|exec|execution|compute) ?(clock ?)?time.*|cpu")
_DAKOTA_OUTPUTS = re.compile(r"(obj_fn|response_fn|least_sq_term|nln_(in)?eq_con)(_\d+)?")
_NETLOGO_STEP = "[step]"
_STATISTICS = {
    "se": r"se|sem|std ?err(or)?|standard error",
    "sd": r"sd|std?\.? ?dev|std|standard deviation",
    "variance": r"var|variance",
    "count": r"(n|num|number of|no) ?(reps|runs|replications|obs)|n|count|reps|runs|replications",
    "mean": r"mean|average|avg",
    "other": r"min(imum)?|max(imum)?|median|half ?width|sum|total",
}
_JOINED = re.compile(r"\b(run|rep|job|case|sim|rand|random|rng)(id|no|nr|num|number|seed)\b")


def words(name: str, numbers: bool = False) -> list[str]:
    """The words of a name such as "Run No.", "random_seed", "RunID" or "runid"."""
    name = cells.fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return re.findall(r"[^\W\d_]+" + r"|\d+" * numbers, _JOINED.sub(r"\1 \2", name))


def stem(name: str) -> list[str] | None:
    """The words of a name that ends in a number, such as wait_3 or "Rep (3)"."""
    parts = words(name, numbers=True)
    return parts[:-1] if parts and parts[-1].isdecimal() else None


def statistic(name: str) -> tuple[str, tuple[str, ...]] | None:
    """The kind of statistic that a name such as sd or wait_mean has, and of what."""
    text = " ".join(words(name, numbers=True))
    for pattern in "(?:{})()", "(?:{}) (?:of )?(.+)", "(.+?) (?:{})":
        for kind, spellings in _STATISTICS.items():
            if match := re.fullmatch(pattern.format(spellings.replace("(", "(?:")), text):
                return kind, tuple(match[1].split())
    return None


def is_seed(name: str) -> bool:
    """Whether a column of this name holds the seeds of the runs."""
    parts = words(name)
    return parts == ["random", "state"] or (bool(SEEDS & set(parts)) and _is_label_name(name))


def _is_label_name(name: str) -> bool:
    parts, known = words(name), _LABELS | SEEDS | REPLICATIONS
    if not parts:
        return name in ("", "#", "...1")  # The last is how R's readr names row names.
    if parts[-1] in ("id", "seed") or " ".join(parts) in _PHRASES:
        return True
    return bool(known & set(parts)) and set(parts) <= known | _QUALIFIERS


def counts_rows(table: Table, j: int) -> bool:
    """Whether the column counts the rows from 0 or 1. R's row names, X, may skip some."""
    x = evidence.values(table, j)
    if j == 0 and table.names[j] == "X" and not np.any(x % 1) and 1 <= x[0] <= len(x):
        return bool((np.diff(x) > 0).all() and (np.diff(x) == 1).any())
    return any(np.array_equal(x, start + np.arange(len(x))) for start in (0, 1))


def is_label(table: Table, j: int) -> bool:
    """Whether the column has a label's name, such as run, rep or seed, and no fractions."""
    if not _is_label_name(table.names[j]):
        return False
    readings = filter(None, map(cells.readings, set(table.columns[j])))
    return not table.names[j] or all(any(v % 1 == 0 for v in r.values()) for r in readings)


def is_replication(name: str) -> bool:
    """Whether a column of this name numbers the runs at each point."""
    return bool(REPLICATIONS & set(words(name))) and _is_label_name(name)


def is_note(name: str, column: Sequence[str]) -> bool:
    """Whether text has the name of a note, is mostly absent, or has sentences."""
    filled = list(filter(None, column))
    named = bool(_NOTES & set(words(name)[-1:]))
    return named or 2 * len(filled) <= len(column) or max(map(len, filled)) > _LONGEST_LEVEL


def all_differ(column: Sequence[str]) -> bool:
    """Whether no cell occurs twice."""
    return len(set(column)) == len(column)


def is_timing(name: str) -> bool:
    """Whether a column of this name may hold the time that the computer took."""
    return bool(_TIMINGS.fullmatch(" ".join(words(name))))


def step_column(table: Table) -> int | None:
    """In a table from NetLogo's BehaviorSpace, the time at which a row was measured."""
    return table.names.index(_NETLOGO_STEP) if _NETLOGO_STEP in table.names else None


def reported(table: Table) -> list[int]:
    """The columns that hold results by the custom of a program, or as rep1, rep2, ... do."""
    step, stems = step_column(table), list(map(stem, table.names))
    return [
        j
        for j, (name, own) in enumerate(zip(table.names, stems, strict=True))
        if _DAKOTA_OUTPUTS.fullmatch(name)
        or (step is not None and j >= step)
        or (own and own[-1] in REPLICATIONS and stems.count(own) > 1)
    ]


def numbered_alike(a: str, b: str) -> bool:
    """As y_day2 and y_day3 are."""
    a, b = (re.sub(r"\d+", "0", cells.fold(name)) for name in (a, b))
    return a == b and "0" in a


def are_kin(a: str, b: str) -> bool:
    """Whether one is an output if the other is, as y_cost and y_wait, or y_day2 and y_day3."""
    first, second = words(a), words(b)
    prefixed = min(len(first), len(second)) > 1 and first[0] == second[0] and first[0] in _OUTPUTS
    return prefixed or numbered_alike(a, b)


def may_tell_runs_apart(table: Table, j: int) -> bool:
    """Whether a difference in this column can mean more than another run of the same point."""
    name = table.names[j]
    numbers_runs = is_label(table, j) and all_differ(table.columns[j])
    return not (is_seed(name) or is_replication(name) or numbers_runs)


def may_tell_systems_apart(table: Table, j: int) -> bool:
    """As a scenario may. Common random numbers set trials apart too, but as runs of one system."""
    parts = set(words(table.names[j]))
    runs = _is_label_name(table.names[j]) and not (parts & _SYSTEMS and parts <= _SYSTEMS | {"no"})
    return may_tell_runs_apart(table, j) and not runs and not levels.is_dates(table.columns[j])


def replication_column(table: Table, inputs: Collection[int]) -> int | None:
    """The column that numbers the runs at each point, if there is one."""
    named = (j for j, name in enumerate(table.names) if REPLICATIONS & set(words(name)))
    return next((j for j in named if j not in inputs and is_label(table, j)), None)


def seed_column(table: Table, inputs: Collection[int]) -> int | None:
    """The column of seeds, if there is one."""
    return next((j for j, n in enumerate(table.names) if is_seed(n) and j not in inputs), None)
