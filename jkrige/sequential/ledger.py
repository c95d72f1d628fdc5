"""The changes to a study, as events that are written to its journal and then applied."""

import itertools
import math
from collections.abc import Collection
from typing import Self

import numpy as np

from jkrige.sequential import events
from jkrige.sequential import initial as initial_data
from jkrige.sequential.agreement import EvidenceTracker
from jkrige.sequential.history import History, Result, Run
from jkrige.sequential.journal import Journal, Record
from jkrige.sequential.quantiles import Quantiles
from jkrige.space import Space
from jkrige.typing import Points


class Ledger(History):
    """The part of a `Study` that queues runs and takes their results."""

    # `Study` checks and sets these.
    random: bool
    replications: int
    budget: int | None
    max_runs: int | None

    def __init__(
        self, space: Space, key: int, crn: bool, ratio: bool, quantile: Quantiles | None
    ) -> None:
        super().__init__(space, key, crn, ratio, quantile)
        self._queue: dict[int, None] = {}  # Runs not handed out yet, in order.
        self._unchecked: set[int] = set()  # Points where the precision rule may want more runs.
        self._tracker: EvidenceTracker | None = None
        self._steps = 0  # Proposals so far.
        self._strategy_finished: str | None = None  # Its reason. Raising a limit does not undo it.
        self._paused: str | None = None  # Why `run` last returned.
        self.state: Record = {}
        self._journal: Journal | None = None

    def _resume(self, journal: Journal, identity: dict[str, object]) -> None:
        """Replay a journal's events, and write to it from now on."""
        for number, record in journal.load(identity).items():
            try:
                events.check(record, self)
                self._apply(record)
            except (LookupError, TypeError, ValueError) as error:
                journal.close()
                cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
                raise ValueError(
                    f"Line {number} of the journal {journal.path} does not fit the lines before "
                    f"it ({cause.removesuffix('.')}). Repair it, or delete it and the lines "
                    "after it."
                ) from None
        self._journal = journal

    def _record(self, record: Record) -> None:
        """Write an event and apply it. Every change comes through here, so a replay is exact."""
        if (journal := self._journal) is None:
            self._apply(record)
            return
        size = journal.size
        try:
            journal.append(record)
        finally:
            # Ctrl-C while the disk syncs leaves the record written, so it must count here too.
            if journal.size > size:
                self._apply(record)

    def _apply(self, record: Record) -> None:
        event, self._paused = record["event"], None
        if event == "tell":
            run = record["run"]
            point = self._runs[run][0]
            if "x" in record and tuple(record["x"]) != self._points[point].x:
                raise ValueError(f"run {run} was proposed at another point")
            if run not in self._results and run not in self._errors:
                self._settle(run, None if "error" in record else record["y"], record.get("error"))
                self._queue.pop(run, None)
                self._unchecked.add(point)
                if self._tracker and run in self._results:
                    self._tracker.tell(point, self._results[run])
        elif event == "propose":
            for x, count in zip(record["X"], record["replications"], strict=True):
                self._queue.update(dict.fromkeys(self._plan(x, count)))
            self._steps += 1
            self.state = record.get("state", self.state)
            self._strategy_finished = record.get("finished", self._strategy_finished)
            self._views.clear()
        elif event == "add":
            for x, result in zip(record["X"], record["results"], strict=True):
                (run,) = self._plan(x, 1)
                if result is not None:
                    self._added.add(run)
                    self._apply({"event": "tell", "run": run, **result})
        elif event == "retry":
            for run in record["runs"]:
                del self._errors[run]
                self._points[self._runs[run][0]].failed -= 1
            self._enqueue(record["runs"])
        else:
            raise ValueError(f"its event {event!r} is unknown")

    def _enqueue(self, runs: Collection[int]) -> None:
        self._queue = dict.fromkeys(sorted({*self._queue, *runs}))
        self._views.clear()

    def _allowed(self, run: int) -> bool:
        # A design that overshoots a limit stays queued, in case the limit is raised.
        return run < (self.max_runs or math.inf) and self._runs[run][0] < (self.budget or math.inf)

    def _hand_out(self, count: int) -> list[Run]:
        runs = list(itertools.islice(filter(self._allowed, self._queue), count))
        for run in runs:
            del self._queue[run]
        return [self._run(run) for run in runs]

    def tell(self, run: Run | int, y: Result) -> bool:
        """Record the result of a run, given as itself or by its id, and say if it succeeded.

        `y` is a number, a flat list or a dict of numbers. An exception, NaN or None marks the
        run as failed.
        """
        number = run.id if isinstance(run, Run) else run
        if isinstance(number, bool) or not isinstance(number, int | np.integer):
            raise TypeError(f"tell takes a run from ask, not {run!r}. For other points use add.")
        known = 0 <= number < len(self._runs)
        x = self._points[self._runs[number][0]].x if known else None
        if not known or (
            isinstance(run, Run) and (run.origin, run.seed) != (x, self._seed(run.id))
        ):
            raise ValueError(f"This study did not ask for {run!r}. For other points use add.")
        if number in self._results or number in self._errors:
            raise ValueError(f"Run {number} has been told already.")
        record = {"event": "tell", "run": int(number), "x": x}
        if self.random and self._journal is not None:
            record["seed"] = self._seed(int(number))
        self._record({**record, **self._read(y)})
        return number in self._results

    def add(self, X: Points, y: initial_data.Outputs | None = None) -> list[Run]:
        """Add runs that the strategy did not propose: a row of `X` and of `y` for each.

        Without `y` they are pending: under way elsewhere, and to be told later.
        """
        start = len(self._runs)
        self._record(self._addition(X, y))
        return [self._run(run) for run in range(start, len(self._runs))]

    def _addition(self, X: Points, y: initial_data.Outputs | None) -> Record:
        X = self.space.points(X)
        rows = None if y is None else initial_data.rows(y, len(X))
        results = [None] * len(X) if rows is None else [self._read(row) for row in rows]
        return {"event": "add", "X": X.tolist(), "results": results}

    def retry(self, points: Collection[int] | None = None) -> None:
        """Queue the failed runs again: all, or those at the given rows of `study.points`."""
        runs = [run for run in self._errors if points is None or self._runs[run][0] in points]
        self._record({"event": "retry", "runs": sorted(runs)})

    @property
    def pending(self) -> list[Run]:
        """The runs whose results are awaited, whether handed out or still queued."""
        waiting = (run for point in self._points if point.pending for run in point.runs)
        waiting = (run for run in waiting if run not in self._results and run not in self._errors)
        return [self._run(i) for i in sorted(waiting) if i not in self._queue or self._allowed(i)]

    def close(self) -> None:
        """Release the journal for other processes. A later `ask` or `tell` takes it back."""
        if self._journal is not None:
            self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
