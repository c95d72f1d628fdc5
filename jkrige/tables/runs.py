"""A file of runs: its inputs, an output, and the runs that have no result."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jkrige._numerics.frames import Columns, Levels
from jkrige._numerics.pytree import replace
from jkrige.data import Replications, pairing
from jkrige.tables import averages, cells, columns, evidence, guessing, layout, levels, shapes
from jkrige.tables.averages import Averages
from jkrige.tables.doubts import UnsettledError, Way
from jkrige.tables.table import Table
from jkrige.typing import Floats


class Runs(NamedTuple):
    """Every row of the file. `y` is NaN for a run that failed or is `pending`."""

    table: Table
    inputs: list[int]
    output: int
    X: Floats
    y: Floats
    pending: NDArray[np.bool]  # The output's cell is empty: the run is yet to be made.
    levels: tuple[Levels | None, ...]  # Of each categorical input, which `X` has positions of.
    averages: Averages | None = None  # If each row sums up several runs.

    @property
    def columns(self) -> Columns | None:
        """The levels, as a model keeps them."""
        return Columns(None, self.levels) if any(self.levels) else None

    @property
    def names(self) -> tuple[str, ...]:
        """The inputs' names, as the file spells them."""
        return tuple(self.table.names[j] for j in self.inputs)

    @property
    def title(self) -> str:
        """The output's name."""
        return self.table.names[self.output]

    @property
    def done(self) -> NDArray[np.bool]:
        """Which runs have a result."""
        return ~np.isnan(self.y)


def read(
    table: Table,
    output: str,
    inputs: Sequence[str],
    points: Table | None = None,
    declared: Mapping[str, Levels | None] | None = None,
) -> Runs:
    """`read_each`, for one output."""
    return read_each(table, [output], inputs, points, declared)[0]


def read_each(
    table: Table,
    outputs: Sequence[str],
    inputs: Sequence[str],
    points: Table | None = None,
    declared: Mapping[str, Levels | None] | None = None,
    sd: str | None = None,
    count: str | int | None = None,
) -> list[Runs]:
    """The runs for each output, all with the same rows, inputs and table.

    Args:
        table: It may be long or wide; that of the runs is neither.
        outputs: Their names.
        inputs: Without them they are guessed.
        points: A file of points, which helps the guess.
        declared: The levels of some inputs, or None for one that must hold numbers. Any other
            input is categorical if it holds text.
        sd: If rows are averages, the column with their spread, unless its name tells.
        count: Likewise the column with their number of runs, or that number.
    """
    table, outputs = shapes.usual(table, outputs, inputs)
    taken = table.find([*outputs, *inputs])
    results, chosen = taken[: len(outputs)], taken[len(outputs) :]
    if sd and len(results) > 1:
        raise ValueError(f"--sd is for one output. For several, name each as in {outputs[0]}_sd.")
    besides = [averages.find(table, j, taken, sd, count) for j in results]
    spent = [j for beside in besides if beside for j in beside.used]
    if not chosen:
        named = points.names if points and not any(map(points.matches, outputs)) else []
        known = [j for name in named for j in table.matches(name)]
        chosen = guessing.inputs(table, results, known, spent)
    _refuse_time_series(table, chosen)
    told = {j: coding for name, coding in (declared or {}).items() for j in table.matches(name)}
    codings = tuple(told[j] if j in told else levels.found(table, j) for j in chosen)
    X, found = levels.points(table, chosen, codings), []
    for j, beside in zip(results, besides, strict=True):
        y, pending = _results(table, j)
        summary = averages.read(table, j, beside, ~np.isnan(y)) if beside else None
        found.append(Runs(table, chosen, j, X, y, pending, codings, summary))
    _note_unnumbered(table, [*results, *chosen], found[0].done)
    _check_pooled(found, [*results, *spent], guessed=not inputs)
    return found


def _results(table: Table, j: int) -> tuple[Floats, NDArray[np.bool]]:
    """An output's column, and which of its runs are not yet made."""
    y, pending = table.numbers(j, gaps=True), np.array([not cell for cell in table.columns[j]])
    if len(status := table.matches("status")) == 1:  # As `Study.to_frame` writes it.
        pending &= np.array([cell != "failed" for cell in table.columns[status[0]]])
    for rows, what in (
        (pending, "not yet made, with an empty"),
        (np.isnan(y) & ~pending, "failed, with no number for"),
    ):
        if rows.any():
            table.notes.append(
                f"{table.source}: {rows.sum()} of {len(y)} runs {what} {table.names[j]} "
                f"({layout.listing(list(dict.fromkeys(table.lines[rows].tolist())))})."
            )
    return y, pending


def read_like(table: Table, found: Sequence[Runs]) -> list[Runs]:
    """The runs in another table, with the same inputs, levels and outputs, but no spreads."""
    names, codings = found[0].names, found[0].levels
    table, titles = shapes.usual(table, [each.title for each in found], names)
    chosen = table.find(names)
    _refuse_time_series(table, chosen)
    X = levels.points(table, chosen, codings)
    return [Runs(table, chosen, j, X, *_results(table, j), codings) for j in table.find(titles)]


def _refuse_time_series(table: Table, inputs: list[int]) -> None:
    """NetLogo may write a row for every step of a run, and those are no replications."""
    step, number = columns.step_column(table), table.matches("[run number]")
    if step is None or step in inputs or not number:
        return
    run, steps = evidence.groups(table, number), np.nan_to_num(evidence.values(table, step))
    if evidence.count(table, [*number, step]) > run.max() + 1:
        last = np.zeros(run.max() + 1)
        np.maximum.at(last, run, steps)
        name = table.names[step]
        raise UnsettledError(
            f"{table.source} has a row for each of several steps of a run.",
            Way("for the last step that all runs reach", {"where": {name: f"{last.min():.12g}"}}),
            Way("for time as an input", {"inputs": [table.names[j] for j in (*inputs, step)]}),
        )


def _check_pooled(found: list[Runs], results: list[int], guessed: bool) -> None:
    """Point out rows that are replications only because a column in which they differ is unused.

    If that was a guess, and an output goes with the column, ask instead.
    """
    runs = found[0]
    table, rows = runs.table, np.flatnonzero(runs.done)
    point = np.unique(runs.X + 0.0, axis=0, return_inverse=True)[1].ravel()
    _, first, own = np.unique(point[rows], return_index=True, return_inverse=True)
    pairs = [(a, b) for a, b in zip(rows[first[own]], rows, strict=True) if a != b]
    differing = {}
    for j, column in enumerate(table.columns):
        pair = next(([a, b] for a, b in pairs if column[a] != column[b]), None)
        if not pair or j in (*runs.inputs, *results) or not columns.may_tell_runs_apart(table, j):
            continue
        name, is_label = table.names[j], levels.is_text(column) or columns.is_label(table, j)
        if guessed and is_label and j < runs.output and columns.may_tell_systems_apart(table, j):
            _refuse_pooling(found, j, point)
        # Other outputs differ between replications as a matter of course.
        varied = evidence.count(table, [j]) > len(column) / 2
        if is_label or not varied or not (guessed or _varying_seeds(runs) is not None):
            lines = layout.listing(table.lines[pair].tolist())
            differing[j] = f"{name or f'column {j + 1}'} (as in {lines})"
    if differing:
        table.notes.append(
            f"{table.source}: took runs for replications of one point, though they differ in "
            f"{' and '.join(differing.values())}. If that is an input, name it in --inputs."
        )


def _refuse_pooling(found: list[Runs], j: int, point: NDArray[np.intp]) -> None:
    table, names = found[0].table, list(found[0].names)
    label, name = evidence.groups(table, [j]), table.names[j]
    for each in (each for each in found if each.done.any()):
        done = each.done
        if evidence.within(each.y[done], point[done], label[done]).p < guessing.ALPHA:
            raise UnsettledError(
                f"{table.source}: runs with the same {', '.join(names)} differ in {name}, and "
                f"{each.title} goes with that.",
                Way(f"if {name} is an input", {"inputs": [*names, name]}),
                Way("for a part of the runs", {"where": {name: table.columns[j][0]}}),
                Way("if they are replications", {"inputs": names}),
            )


def _note_unnumbered(table: Table, used: list[int], done: NDArray[np.bool]) -> None:
    """Point out results that have no run number as the others do, since they may be totals."""
    if 0 in used or not columns.is_label(table, 0):
        return
    odd = done & np.array([not cells.readings(cell) for cell in table.columns[0]])
    if 0 < 2 * odd.sum() < done.sum():
        table.notes.append(
            f"{table.source}: took {layout.listing(table.lines[odd].tolist())} for runs, though "
            "the first column has no number there. Remove any row that is a summary."
        )


def require_results(runs: Runs) -> None:
    """Refuse a file in which no run has been made."""
    if not runs.done.any():
        raise ValueError(
            f"{runs.table.source} has no results in column {runs.title!r}. Make the runs, and "
            "write their outputs there."
        )


def replications(runs: Runs, crn: bool = False) -> Replications:
    """The results, with their names and levels. This may add notes, about the seeds."""
    try:
        with np.errstate(over="raise"):
            data = _summed_up(runs, crn)
    except FloatingPointError:
        place = runs.table.place(int(np.nanargmax(np.abs(runs.y))), runs.output)
        raise ValueError(
            f"{place} is too large to average. If the run failed, write NaN."
        ) from None
    return replace(data, names=runs.names, output=runs.title, columns=runs.columns)


def _summed_up(runs: Runs, crn: bool) -> Replications:
    if runs.averages:
        _, variance, counts = runs.averages
        return Replications.from_summary(
            *(a[runs.done] for a in (runs.X, runs.y, variance, counts))
        )
    rows, crn = paired(runs, crn)
    rows = rows[runs.done[rows]]
    return Replications(runs.X[rows], runs.y[rows], crn=crn)


def paired(runs: Runs, crn: bool) -> tuple[NDArray[np.intp], bool]:
    """The rows with a result or a failure, in the order for a fit, and whether seeds are common.

    The runs are lined up as by `jk.Replications(seeds=...)`, since a cluster finishes in any
    order, but the notes name lines of the file. `crn` vouches for common seeds, and lets
    replication numbers or the rows' order stand in for them.
    """
    table, rows, done = runs.table, np.flatnonzero(~runs.pending), np.flatnonzero(runs.done)
    j = _varying_seeds(runs)
    if j is None and crn:
        j = columns.replication_column(table, runs.inputs)
    if j is None:
        return rows, crn
    # A run with an empty cell shares its seed with no other.
    labels = [table.columns[j][i] or i for i in done.tolist()]
    # Adding 0 turns −0.0 into 0.0, so that they are one point.
    point = np.unique(runs.X[done] + 0.0, axis=0, return_inverse=True)[1].ravel()
    found = pairing.pair(point, pairing.read_seeds(labels, np.ones(len(done), int)), runs.y[done])
    for text, which in pairing.remarks(found):
        lines = layout.listing(table.lines[done[which]].tolist())
        table.notes.append(f"{table.source}, column {table.names[j]}: {text.format(lines)}")
    if found.common:
        return np.r_[done[found.order], np.setdiff1d(rows, done)], True
    if crn and not len(found.unpaired):
        table.notes.append(
            f"{table.source}: --noise crn needs the same {table.names[j]} values at every point, "
            "and no two points share one, so the runs are paired by their order."
        )
    return np.setdiff1d(rows, done[found.copies]), crn


def _varying_seeds(runs: Runs) -> int | None:
    """The column of seeds, unless it holds one seed for the whole experiment."""
    j = columns.seed_column(runs.table, runs.inputs)
    return j if j is not None and len(set(runs.table.columns[j]) - {""}) > 1 else None


def may_hide_noise(runs: Runs) -> bool:
    """Whether the runs have different seeds, but no point is repeated to show their effect."""
    X = runs.X[runs.done]
    return _varying_seeds(runs) is not None and len(np.unique(X, axis=0)) == len(X)
