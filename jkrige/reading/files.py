"""`read`, and the steps that it shares with the command line."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, overload

from jkrige._numerics import checks
from jkrige._numerics.frames import Levels
from jkrige.data import Replications
from jkrige.reading import journals
from jkrige.tables import limits, runs, shapes
from jkrige.tables.doubts import Routine, UnsettledError
from jkrige.tables.table import Table

PathLike = str | os.PathLike[str]


class Source(NamedTuple):
    """A file of runs, before its columns are chosen."""

    table: Table
    journal: journals.Recorded | None

    def read(
        self,
        outputs: Sequence[str],
        inputs: Sequence[str],
        points: Table | None = None,
        declared: Mapping[str, Levels | None] | None = None,
        sd: str | None = None,
        count: str | int | None = None,
    ) -> list[runs.Runs]:
        """As `runs.read_each`. A journal knows its inputs and their levels."""
        if self.journal:
            inputs, declared = (
                inputs or self.journal.names,
                {**self.journal.levels, **(declared or {})},
            )
        found = runs.read_each(self.table, outputs, inputs, points, declared, sd, count)
        for each in found:
            runs.require_results(each)
        return found

    def data(self, made: runs.Runs, crn: bool = False) -> Replications:
        """The results of one output. A journal's may be a ratio or a quantile."""
        if self.journal and not self.journal.of_means:
            return self.journal.data(made)
        return runs.replications(made, crn)


def open_runs(
    path: str,
    wanted: Sequence[str],
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    where: Mapping[str, str] | None = None,
    role: str = "sheet",
) -> Source:
    """Any kind of file, known by its content. The arguments are those of `Table` and `read`."""
    raw = limits.read_bytes(path)
    journal = journals.read(raw, limits.source_of(path)) if journals.is_journal(raw) else None
    table = journal.table if journal else Table(path, wanted, encoding, decimal, sheet, role, raw)
    return Source(shapes.select(table, where or {}), journal)


@overload
def read(
    path: PathLike, output: str | None = None, inputs: Sequence[str] | None = None, **options: Any
) -> Replications: ...
@overload
def read(
    path: PathLike,
    output: list[str] | tuple[str, ...],
    inputs: Sequence[str] | None = None,
    **options: Any,
) -> dict[str, Replications]: ...
def read(  # type: ignore[misc]
    path: PathLike,
    output: str | Sequence[str] | None = None,
    inputs: Sequence[str] | None = None,
    *,
    sheet: str | int | None = None,
    where: Mapping[str, object] | None = None,
    sd: str | None = None,
    count: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Replications | dict[str, Replications]:
    """The runs in a CSV file, a workbook or a study's journal, ready for `jk.fit`.

    It reads as the command line does. Rows that are skipped, and runs without a result, get a
    warning. A journal is neither locked nor changed, so its study may still be running.

    Args:
        path: The file.
        output: The output's name, or a list of names. A journal with one output needs none.
        inputs: The inputs' names. By default, the columns that are no labels, notes or outputs.
        sheet: Of a workbook: its name, or its number from 1.
        where: Use only the rows with these values, such as `{"scenario": "base"}`.
        sd: If each row is an average: the column with the standard deviation of one run. A name
            such as `wait_sd` is found without this.
        count: Likewise the column with the number of runs, or that number.
        encoding: Of a text file, such as "cp1251".
        decimal: "." or ",", if the numbers leave it open.

    Returns:
        A `Replications`, or for a list of outputs a dict of them by name.

    Raises:
        ValueError: If the file cannot be read, or does not settle a choice that would change the
            answer. The message then has the arguments for each way to read it.

    Example:
        >>> import pathlib, tempfile
        >>> path = pathlib.Path(tempfile.mkdtemp()) / "runs.csv"
        >>> _ = path.write_text("run;load;wait\\n1;0,5;2\\n2;0,5;4\\n3;0,9;11\\n")
        >>> data = read(path, "wait")
        >>> data.names, data.y.tolist()
        (('load',), [3.0, 11.0])
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if not isinstance(count, str | None):
        count = checks.as_count(count, "count")
    outputs, names = _names(output, "output"), _names(inputs, "inputs")
    chosen = None if sheet is None else str(sheet)
    conditions = {name: str(value) for name, value in (where or {}).items()}
    path = os.path.expanduser(path)
    try:
        source = open_runs(path, [*outputs, *names], encoding, decimal, chosen, conditions)
        outputs = outputs or _only_output(source)
        data = [source.data(each) for each in source.read(outputs, names, sd=sd, count=count)]
    except UnsettledError:
        raise
    except ValueError as error:
        raise ValueError(_for_python(str(error))) from None
    for note in dict.fromkeys(source.table.notes):
        if not isinstance(note, Routine):
            checks.warn(_for_python(note))
    return data[0] if isinstance(output, str | None) else dict(zip(outputs, data, strict=True))


def _names(given: str | Sequence[str] | None, what: str) -> list[str]:
    names = [] if given is None else [given] if isinstance(given, str) else list(given)
    if given is not None and not (names and all(isinstance(name, str) for name in names)):
        raise TypeError(f"{what} must be a column's name or a list of names, not {given!r}.")
    return names


def _only_output(source: Source) -> list[str]:
    table, journal = source
    if journal and len(journal.outputs) == 1:
        return list(journal.outputs)
    names = ", ".join(journal.outputs if journal else filter(None, table.names))
    raise ValueError(f"Name the output, or give a list of them. {table.source} has {names}.")


def _for_python(message: str) -> str:
    """With arguments in place of the command line's options."""
    message = re.sub(r"--(decimal) '?([.,])'?|--(encoding) (gbk)", r'\1\3="\2\4"', message)
    return re.sub(r"--(inputs|output|where|sd|count|encoding|decimal)\b", r"\1=", message)
