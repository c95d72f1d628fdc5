"""Which columns are the inputs, if the user does not say.

A column is left out if its name or its cells show that it is no input. Where it may or may not be
one, and that would change the answer, the user is asked.
"""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from jkrige._numerics.frames import FEW_ROWS
from jkrige.tables import cells, columns, evidence, levels
from jkrige.tables.doubts import Routine, UnsettledError, Way
from jkrige.tables.table import Table

_COUNTER_ROWS = 5  # In fewer rows, an input may well be 1, 2, 3, ... by chance.
_CROSSED_ROWS = 8  # In fewer, an output may be balanced by chance.
_MOST_SCREENED = 12  # Outputs stand together, so only the columns nearest to them are screened.
ALPHA = 1e-3  # Several columns are tested in several ways, and a false doubt stops a command.
_HINT = 0.02  # To drop an input is worse than to ask, so a weaker sign of an effect is enough.
_ENOUGH_DF = 6  # With fewer degrees of freedom, finding no effect says nothing.
_PLAIN_EFFECT = 0.5
# An input of a region such as a + b + c ≤ 1 has under half of its variance explained by the rest.
_EXPLAINED = 0.7


class _Guess:
    """The columns that are still taken for inputs, and why the others are not."""

    def __init__(self, table: Table, outputs: Sequence[int], known: Collection[int]) -> None:
        self.table, self.names, self.outputs, self.known = table, table.names, outputs, known
        self.output = min(outputs)
        filled = [j for j, column in enumerate(table.columns) if self.names[j] or any(column)]
        self.kept = [j for j in filled if j not in outputs]
        self.text = [j for j in self.kept if any(c := table.columns[j]) and levels.is_text(c)]
        self.left_out: dict[str, list[int]] = {}

    def leave_out(self, reason: str, chosen: Collection[int], sure: bool = False) -> None:
        """A rule that is not `sure` yields if it would leave no input that varies."""
        chosen = [j for j in chosen if j in self.kept]
        if chosen and (sure or (set(self.varying(self.kept)) or set(self.kept)) - set(chosen)):
            self.left_out.setdefault(reason, []).extend(chosen)
            self.kept = [j for j in self.kept if j not in chosen]

    def varying(self, chosen: Sequence[int]) -> list[int]:
        return [j for j in chosen if len(set(self.table.columns[j])) > 1]

    def doubt(self, doubted: Sequence[int], why: str, otherwise: str) -> UnsettledError:
        """The error that offers the inputs without these columns, and with them."""
        listed = " and ".join(self.names[j] for j in sorted(doubted))
        verb, an = ("are", "inputs") if len(doubted) > 1 else ("is", "an input")
        fewer = [self.names[j] for j in self.kept if j not in doubted]
        more = [self.names[j] for j in sorted({*self.kept, *doubted})]
        return UnsettledError(
            f"{self.table.source} does not settle whether {listed} {verb} {an}: {why}.",
            Way(f"if not ({otherwise})", {"inputs": fewer}),
            Way("if so", {"inputs": more}),
        )

    def by_names_and_text(self) -> None:
        """Leave out labels, notes, and what is named as an output."""
        table, names, text = self.table, self.names, self.text
        self.leave_out("empty", [j for j in self.kept if not any(table.columns[j])], sure=True)
        self.leave_out("selected", [j for j in self.kept if names[j] in table.settled], sure=True)
        labels = [j for j in self.kept if j not in text and columns.is_label(table, j)]
        self.leave_out("labels", labels, sure=True)
        self.leave_out("other outputs", [*table.results, *columns.reported(table)], sure=True)
        done = [i for i, each in enumerate(table.readings(self.output)) if each]
        for j in text:
            if why := _why_no_category(table, j, done):
                self.leave_out(why, [j], sure=True)
            elif j not in self.known and _tells_the_outcome(table.columns[j], done):
                self.leave_out("notes", [j])
        # A label for each row is no category, even if no other input is left.
        unique = [j for j in self.kept if j in text and columns.all_differ(table.columns[j])]
        many = len(table.lines) > FEW_ROWS
        self.leave_out("labels", unique, sure=many or len(unique) < len(self.kept))
        alike = [j for j in self.kept for o in self.outputs if columns.are_kin(names[j], names[o])]
        self.leave_out("other outputs", sorted(set(alike)))
        for j in [j for j in self.kept if j in text]:
            # Later columns may be outputs, which would make every replication a point of its own.
            others = [i for i in self.kept if i != j and not columns.counts_rows(table, i)]
            others = [i for i in others if i < self.output] or others
            if _is_identifier(table, j, others or [i for i in self.kept if i != j]):
                self.leave_out("labels", [j])

    def after_the_output(self) -> None:
        """Leave out what follows an output, unless a design has set it."""
        table, earlier = self.table, [j for j in self.kept if j < self.output]
        after = [j for j in self.kept if earlier and j > self.output and j not in self.known]
        after = [j for j in after if not any(self.numbered_alike(j, i) for i in earlier)]
        crossed = [j for j in self.varying(after) if _is_crossed(table, j, earlier)]
        after = [j for j in after if not (j in self.text and j in crossed)]
        self.leave_out(f"after {self.names[self.output]}, so taken for outputs", after)
        designed = [
            j
            for j in after[:_MOST_SCREENED]
            if j not in self.kept
            and not (j in self.text or columns.counts_rows(table, j))
            and (
                (j in crossed and len(table.lines) >= _CROSSED_ROWS) or evidence.is_latin(table, j)
            )
            and evidence.dependence(table, j, earlier, ALPHA).share <= 0
        ]
        if designed:
            why = "it stands after an output, but is laid out as a design would set it"
            raise self.doubt(designed, why, "an output")

    def numbered_alike(self, i: int, j: int) -> bool:
        return columns.numbered_alike(self.names[i], self.names[j])

    def counters(self) -> None:
        """A column that counts the rows under a name of its own is an input if it has an effect."""
        table = self.table
        counters = [j for j in self.kept if columns.counts_rows(table, j)]
        others = self.varying([j for j in self.kept if j not in counters])
        # Beside categories alone, a count is a sweep of the only numeric input.
        if len(table.lines) < _COUNTER_ROWS or all(j in self.text for j in others):
            return
        labels = self.left_out.get("labels", [])
        for j in counters:
            numbered = any(columns.counts_rows(table, i) and self.names[i] for i in labels)
            if j in self.known or numbered or any(self.numbered_alike(j, i) for i in others):
                continue
            plain, hint = (
                max(evidence.influence(table, j, o, others, alpha) for o in self.outputs)
                for alpha in (ALPHA, _HINT)
            )
            y = evidence.values(table, self.output)
            steps = np.diff(y[~np.isnan(y)].clip(-1e300, 1e300))
            in_order = (steps >= 0).all() or (steps <= 0).all()  # Then it may be a ranking.
            if plain.share >= _PLAIN_EFFECT and not in_order:
                continue
            if self.known or (hint.p == 1 and hint.df >= _ENOUGH_DF and j == self.kept[0]):
                self.leave_out("labels", [j])
            else:
                raise self.doubt([j], "it counts the rows", "the runs' numbers")

    def before_the_output(self) -> None:
        """Leave out the other outputs among the inputs, or ask about those that may be."""
        table = self.table
        # Outputs stand at one end of the table, and the inputs at the other.
        order = self.varying(self.kept if self.kept[:1] < [self.output] else self.kept[::-1])
        for j in order[1:][-_MOST_SCREENED:]:
            rest = [i for i in order[: order.index(j)] if i in self.kept]
            if j in self.text or j in self.known or any(self.numbered_alike(j, i) for i in rest):
                continue
            if evidence.is_blank_like(table, j, self.output):
                self.leave_out("other outputs", [j])
            elif self._differs_between_replications(j, rest):
                why = "it differs between runs that seem to be replications"
                if evidence.between(table, j, rest).p >= ALPHA and not self.known:
                    raise self.doubt(self._with_those_beyond(j, order), why, "an output")
                self.leave_out("other outputs", [j])
            elif reason := self._why_no_input(j, rest):
                if not self.known:
                    raise self.doubt(self._with_those_beyond(j, order), reason, "an output")
                self.leave_out("other outputs", [j])

    def _with_those_beyond(self, j: int, order: list[int]) -> list[int]:
        beyond = order[order.index(j) :]
        return [i for i in beyond if i in self.kept and i not in (*self.text, *self.known)]

    def _differs_between_replications(self, j: int, rest: list[int]) -> bool:
        """Whether the `rest` and a seed or a replication's number tell all runs apart without j."""
        table, n = self.table, len(self.table.lines)
        if evidence.count(table, [*rest, j]) == evidence.count(table, rest):
            return False
        for tag, name in enumerate(self.names):
            if tag in self.kept or not (columns.is_seed(name) or columns.is_replication(name)):
                continue
            shared = 1 < (labels := evidence.count(table, [tag])) <= n / 2
            divides = max(rest) < tag < j and min(labels, evidence.count(table, [j])) > n / 2
            if (shared or divides) and evidence.count(table, [*rest, tag]) == n:
                return not _is_crossed(table, j, rest) and evidence.count(table, [j]) > 1
        return False

    def _why_no_input(self, j: int, rest: list[int]) -> str | None:
        table = self.table
        measured = evidence.count(table, [j]) > len(table.lines) / 2
        if columns.is_timing(self.names[j]) and measured and not evidence.is_latin(table, j):
            return "it is named like the time that a run took"
        if evidence.add_up(table, [*rest, j]):
            return None
        listed = ", ".join(self.names[i] for i in sorted(rest))
        if evidence.dependence(table, j, rest, ALPHA).share >= _EXPLAINED:
            return f"{self.names[j]} follows from {listed}, as an output would"
        if evidence.breaks_the_design(table, j, rest):
            return f"a design has set {listed}, and {self.names[j]} is no part of it"
        return None

    def reasons(self) -> str:
        return "; ".join(
            f"{', '.join(self.names[j] or f'column {j + 1}' for j in sorted(chosen))} ({reason})"
            for reason, chosen in self.left_out.items()
        )


def inputs(
    table: Table, outputs: Sequence[int], known: Collection[int] = (), spent: Collection[int] = ()
) -> list[int]:
    """The columns that are neither labels, notes nor other outputs. The table's notes say which.

    `known` columns are in a file of points, so they are inputs wherever they stand, and one that
    is in doubt and not there is none. `spent` columns describe the outputs.
    """
    guess = _Guess(table, outputs, known)
    guess.leave_out("statistics", spent, sure=True)
    guess.by_names_and_text()
    guess.after_the_output()
    guess.counters()
    guess.before_the_output()
    reasons = guess.reasons()
    if not guess.kept:
        raise ValueError(
            f"{table.source} has no column that looks like an input"
            + (f", only {reasons}. Name the inputs with --inputs." if reasons else ".")
        )
    names = [table.names[j] for j in guess.kept]
    omitted = f" Left out: {reasons}." if reasons else ""
    table.notes.append(Routine(f"inputs: {', '.join(names)}.{omitted} To choose, give --inputs."))
    return table.find(names)  # This refuses a name that occurs twice.


def _is_identifier(table: Table, j: int, others: Sequence[int]) -> bool:
    """Whether text names the runs or the points, in that most of them have a label of their own."""
    points = set(zip(table.columns[j], evidence.groups(table, others).tolist(), strict=True))
    uses = Counter(label for label, _ in points)
    # If nothing else tells the points apart, their names are the levels of an input.
    needed = evidence.count(table, others) == 1
    return not needed and 2 * sum(count == 1 for count in uses.values()) > len(points)


def _is_crossed(table: Table, j: int, others: Sequence[int]) -> bool:
    """Whether every point has each label equally often, as only a design would arrange."""
    counts = np.bincount(evidence.groups(table, [j, *others]))
    full = evidence.count(table, others) * evidence.count(table, [j])
    return len(counts) == full and counts.min() == counts.max()


def _why_no_category(table: Table, j: int, done: Sequence[int]) -> str | None:
    """The reason, if text is no input whatever the other columns hold."""
    name, column = table.names[j], table.columns[j]
    # A simulator may fill in a column only as it makes the runs.
    judged = [column[i] for i in done] or column
    if levels.is_dates(column):
        return "dates"
    numbers_runs = columns.is_label(table, j) and columns.all_differ(column)
    if columns.is_seed(name) or columns.is_replication(name) or numbers_runs:
        return "labels"
    if all(map(cells.is_failure, filter(None, judged))) or columns.is_note(name, judged):
        return "notes"
    return "constant text" if len(set(column) - {""}) == 1 else None


def _tells_the_outcome(column: Sequence[str], done: Sequence[int]) -> bool:
    """Whether the runs with a result, and only they, have one label, such as "ok"."""
    good = {column[i] for i in done}
    return len(good) == 1 and sum(cell in good for cell in column) == len(done)
