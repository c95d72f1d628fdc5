"""The studies of `jkrige run`: one that reports each run, and one whose record is a table."""

import dataclasses
import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from jkrige.cli.rows import LABELS, Rows
from jkrige.cli.worksheet import Worksheet
from jkrige.sequential import Run, Study
from jkrige.sequential.driver import uninterrupted
from jkrige.sequential.history import Result
from jkrige.sequential.journal import Record

FAILED = "failed"  # In the cells of a run's outputs.


def _in_words(values: Mapping[str, object]) -> str:
    """Such as "slot = 6.5, rule = fifo"."""
    pairs = values.items()
    return ", ".join(f"{n} = {x:.7g}" if isinstance(x, float) else f"{n} = {x}" for n, x in pairs)


class Reporting(Study):
    """A study that says what each run gave.

    Attributes:
        quiet: Whether it speaks of failed runs only.
        spellings: The levels of each categorical input as the user wrote them, and so as the
            program expects them: `true` must not become `True`.
    """

    quiet = False
    spellings: Mapping[str, Sequence[str]] = {}

    def _run(self, run: int) -> Run:
        made = super()._run(run)
        for name, labels in self.spellings.items():
            made.inputs[name] = labels[round(made.x[self.space.names.index(name)])]
        return made

    def tell(self, run: Run | int, y: Result) -> bool:
        """As in any study. The line is printed even if the result cannot be written down."""
        run = run if isinstance(run, Run) else self._run(run)
        try:
            return super().tell(run, y)
        finally:
            self._report(run, y)

    def _report(self, run: Run, y: Result) -> None:
        failed = run.id not in self._results
        if self.quiet and not failed:
            return
        new_points = max(self.budget - len(self._points), 0) if self.budget else math.inf
        total = min(len(self._runs) + new_points * self.replications, self.max_runs or math.inf)
        ended = f"{len(self._results) + len(self._errors)}" + f"/{total}" * math.isfinite(total)
        inputs = {name: run.inputs[name] for name in self.space.names}
        where = _in_words(inputs | ({"seed": run.seed} if self.random else {}))
        what = _in_words(y) if isinstance(y, Mapping) else y
        # This keeps clear of the progress bar.
        tqdm.write(f"[{ended}] {where} {'failed:' if failed else 'gave'} {what}", sys.stderr)


class Tabled(Reporting):
    """A study whose runs are the rows of a table, which takes the place of a journal.

    Args:
        sheet: The table. It is written after every event.
        rows: Those that it has; None if it is new.
    """

    def __init__(self, sheet: Worksheet, rows: Rows | None, **settings: Any) -> None:
        super().__init__(**settings)
        self._sheet = sheet
        self._columns = rows.columns if rows else {name: j for j, name in enumerate(sheet.names)}
        self._labels = rows.labels if rows else [n for n in LABELS if n in sheet.names]
        self._constants = rows.constants if rows else {}
        self._seeds, self._numbers = (rows.seeds, rows.numbers) if rows else ({}, {})
        self._common = (rows.common_seeds() if rows else None) or {}
        # Rows may have been deleted, and new ones must not get the numbers or seeds of others.
        last = max((int(n) for n in self._numbers.values() if n.isdecimal()), default=0)
        self._gap = max(last - len(sheet.rows), 0)
        self._kept: set[tuple[int, str]] = set()  # The cells that held a result from the start.
        if rows:
            self._replay(rows)

    def _replay(self, rows: Rows) -> None:
        """A row with an empty output is pending, and one with text for a result has failed."""
        X, outputs = rows.X.tolist(), rows.outputs.values()
        self._apply({"event": "propose", "X": X, "replications": [1] * len(X)})
        for row in range(len(X)):
            self._kept |= {
                (row, n) for n, each in rows.outputs.items() if not np.isnan(each.y[row])
            }
            if not np.isnan(y := [float(each.y[row]) for each in outputs]).any():
                self._apply({"event": "tell", "run": row, "y": y})
            elif not any(each.pending[row] for each in outputs):
                self._apply({"event": "tell", "run": row, "error": FAILED})

    def _seed(self, run: int) -> int:
        if run in self._seeds:
            return self._seeds[run]
        if self.crn:
            return self._common.get(self._runs[run][1], super()._seed(run))
        return super()._seed(run + self._gap)

    def _input_names(self) -> tuple[str, ...]:
        return (*self.space.names, *self._constants)

    def _run(self, run: int) -> Run:
        """With the constant inputs, and with `{run}` as the table numbers it."""
        made, number = super()._run(run), self._numbers.get(run) or run + self._gap + 1
        return dataclasses.replace(made, inputs={"run": number, **self._constants, **made.inputs})

    def _record(self, record: Record) -> None:
        with uninterrupted():
            super()._record(record)
            for row in range(len(self._sheet.rows), len(self._runs)):
                self._sheet.add_row()
                inputs = self._run(row).inputs
                self._put(row, {name: x for name, x in inputs.items() if name in self._columns})
            names = self.outputs or ()
            if record["event"] == "tell":
                values: Sequence[object] = self._results.get(record["run"]) or len(names) * (
                    FAILED,
                )
                self._put(record["run"], dict(zip(names, values, strict=True)))
            elif record["event"] == "retry":
                for row in record["runs"]:
                    self._put(row, dict.fromkeys(names, ""))
            self._sheet.save()

    def _put(self, row: int, values: dict[str, Any]) -> None:
        """Write these cells of a row, and its seed if the study chose that."""
        if self.random and "seed" in self._labels and row not in self._seeds:
            values = values | {"seed": str(self._seed(row))}
        free = [name for name in values if (row, name) not in self._kept]
        self._sheet.put(row, {self._columns[name]: values[name] for name in free})
