"""A study's journal as a table of runs, without the study's settings. Nothing in it is executed."""

import ast
import contextlib
import json
import re
from typing import Any, NamedTuple

from jkrige import space as spaces
from jkrige._numerics.frames import Levels
from jkrige._numerics.pytree import replace
from jkrige.data import Replications
from jkrige.sequential import events, identity, quantiles
from jkrige.sequential.journal import FORMAT, VERSION, Record
from jkrige.sequential.ledger import Ledger
from jkrige.space import Input, Space
from jkrige.space.formulas import Formula
from jkrige.tables import limits, writing
from jkrige.tables.runs import Runs
from jkrige.tables.table import Table

_START = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"format"\s*:\s*"%s"' % FORMAT.encode())
_INPUTS = ("Uniform", "Integer", "Triangular", "Beta", "Normal", "Values", "Categorical")
_NAMED = re.compile(r"""('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"): (.*)""", re.DOTALL)
_SPACE = re.compile(
    r"Space\((\{.*\})\)(?:\.mixture\((\d+), total=([^)]*)\))?(?:\.where\((.*)\))?", re.DOTALL
)
_LONGEST_SETTING = 100_000  # Characters. Python's parser is not meant for more.
# What a line of the wrong form can raise on its way through `json`, `ast` and the study.
_FAULTS = (
    *(LookupError, TypeError, ValueError, AttributeError, ArithmeticError, AssertionError),
    *(SyntaxError, RecursionError, MemoryError),
)


class Recorded(NamedTuple):
    """What a journal holds.

    Attributes:
        table: A row for each run, with labels for levels.
        names: Of the inputs.
        inputs: Those that the journal describes in full. It has only the quartiles of SciPy's.
        levels: Of each categorical input, and None for the others.
        space: If all inputs are described, with the constraints that were given as text.
        constraints: Those texts.
        unknown: The names of constraints that were Python functions.
        ledger: The replayed events.
        random: Whether the simulator took a seed.
    """

    table: Table
    names: tuple[str, ...]
    inputs: dict[str, Input]
    levels: dict[str, Levels | None]
    space: Space | None
    constraints: list[str]
    unknown: list[str]
    ledger: Ledger
    random: bool

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the responses. A ratio goes by that of its numerator."""
        return (self.ledger.outputs or ("y",))[: 1 if self.ledger.ratio else None]

    @property
    def of_means(self) -> bool:
        """Whether every response is a mean, and none a ratio or a quantile."""
        return not self.ledger.ratio and self.ledger.quantile is None

    def data(self, made: Runs) -> Replications:
        """The response as the study estimates it."""
        if made.names != self.names or len(made.y) != len(self.table.lines):
            raise ValueError(
                f"{self.table.source} estimates a ratio or a quantile, so it is read whole. Leave "
                "out --where, and name all inputs in their order or none."
            )
        data = self.ledger.data(made.title)
        if made.levels != tuple(self.levels.values()):
            raise ValueError(f"Leave the levels of {self.table.source} out of --inputs.")
        return replace(data, names=made.names, output=made.title, columns=made.columns)


def is_journal(raw: bytes) -> bool:
    """Whether the bytes begin as a journal does."""
    return bool(_START.match(raw))


def read(raw: bytes, source: str) -> Recorded:
    """Replay a journal. A last line that was cut off in mid-write is left out, with a note."""
    limits.check(source, rows=raw.count(b"\n") // 2)  # A run may have two lines.
    first, *lines = raw.split(b"\n")
    try:
        header = json.loads(first)
        if (version := header["version"]) == VERSION:
            recorded = _begun(header, source)
    except _FAULTS:
        raise ValueError(f"Line 1 of the journal {source} is damaged.") from None
    if version != VERSION:
        raise ValueError(
            f"The journal {source} has format version {version}, and this jkrige reads version "
            f"{VERSION}. Upgrade jkrige."
        )
    ledger, notes, origins = recorded.ledger, recorded.table.notes, list[int]()
    for number, line in enumerate(lines, 2):
        try:
            record = json.loads(line)
        except _FAULTS:
            if not line.strip():
                continue
            if number == len(lines) + 1:
                notes.append(f"{source}: left out line {number}, which was cut off.")
                break
            record = None
        try:
            events.check(record, ledger)
            more = sum(record["replications"]) if record["event"] == "propose" else 0
            more += len(record["X"]) if record["event"] == "add" else 0
        except _FAULTS:
            raise _damaged(source, number) from None
        limits.check(source, rows=len(origins) + more, columns=len(recorded.names) + 1)
        try:
            ledger._apply(record)
            if ledger.outputs:
                ledger._levels()  # The quantiles must fit the outputs.
        except _FAULTS:
            raise _damaged(source, number) from None
        origins += [number] * more
        if record["event"] == "tell":
            origins[record["run"]] = number
    if not origins:
        raise ValueError(f"The journal {source} has no runs yet.")
    table = _table(recorded, source, origins)
    table.notes += notes
    return recorded._replace(table=table)


def _damaged(source: str, number: int) -> ValueError:
    return ValueError(
        f"Line {number} of the journal {source} is damaged, or does not fit the lines before it. "
        "Repair it, or delete it and the lines after it."
    )


def _literal(text: str) -> Any:
    if len(text) > _LONGEST_SETTING:
        raise ValueError(text)
    return ast.literal_eval(text)


def _begun(header: Record, source: str) -> Recorded:
    """A study without runs, from the texts of `identity.describe`."""
    match = _SPACE.fullmatch(header["space"][:_LONGEST_SETTING])
    if match is None:
        raise ValueError(header["space"])
    entries = [_NAMED.fullmatch(item) for item in identity._split(match[1], "{", "}") or ()]
    texts = {_literal(entry[1]): entry[2] for entry in entries}  # type: ignore[index]
    inputs = {name: each for name, text in texts.items() if (each := _input(text))}
    # The replay needs only the names, and the constraints only the names and the levels.
    stand_in = Space({name: inputs.get(name, (0, 1)) for name in texts})
    table = Table.of(source, [], [], [])
    levels = {
        name: Levels(each.levels) if isinstance(each, spaces.Categorical) else None
        for name, each in zip(stand_in.names, stand_in, strict=True)
    }
    for name in texts.keys() - inputs.keys():
        if texts[name].startswith("Categorical("):
            table.notes.append(
                f"{source} has too many levels of {name} to list, so they are numbered."
            )
    space, constraints, unknown = stand_in, [], []
    if match[2]:
        names = stand_in.names
        shares = {name: (inputs[name].low, inputs[name].high) for name in names[: int(match[2])]}
        others = {name: stand_in[name] for name in names[len(shares) :]}
        space = spaces.mixture(shares, float(match[3]), others=others)
    for text in match[4].split(").where(") if match[4] else ():
        try:
            space = space.where(Formula(text, space))
            constraints.append(text)
        except ValueError:
            unknown.append(text.removesuffix(", named=True"))
    settings, outputs = _literal(header["settings"]), header["outputs"]
    crn, ratio, quantile = settings["crn"], settings["ratio"], quantiles.read(settings["quantile"])
    ledger = Ledger(stand_in, int(header["key"]), bool(crn), bool(ratio), quantile)
    if outputs != "None" and not outputs.startswith("sha256:"):
        ledger.outputs = tuple(map(str, _literal(outputs))) or None
    whole, random = space if len(inputs) == len(texts) else None, header["replications"] != "None"
    return Recorded(
        table, tuple(texts), inputs, levels, whole, constraints, unknown, ledger, random
    )


def _input(text: str) -> Input | None:
    """One of our own inputs, if all its settings are there."""
    with contextlib.suppress(*_FAULTS):
        match ast.parse(text, mode="eval").body:
            case ast.Call(ast.Name(name), [], keywords) if name in _INPUTS:
                settings = {str(each.arg): ast.literal_eval(each.value) for each in keywords}
                return getattr(spaces, name)(**settings)
    return None


def _table(recorded: Recorded, source: str, lines: list[int]) -> Table:
    ledger, outputs = recorded.ledger, recorded.ledger.outputs or ("y",)
    limits.check(source, rows=len(lines), columns=len(recorded.names) + len(outputs))
    ids, filled = range(len(lines)), []
    for j, levels in enumerate(recorded.levels.values()):
        x = [point.x[j] for point in ledger._points]
        texts = [str(levels.labels[int(v)]) if levels else writing.number(v) for v in x]
        filled.append([texts[point] for point, _ in ledger._runs])
    names = list(recorded.names)
    if recorded.random and "seed" not in (*names, *outputs):
        names.append("seed")
        filled.append(["" if i in ledger._added else str(ledger._seed(i)) for i in ids])
    for j in range(len(outputs)):
        texts = ["failed" if i in ledger._errors else "" for i in ids]
        for i, y in ledger._results.items():
            texts[i] = writing.number(y[j])
        filled.append(texts)
    return Table.of(source, [*names, *outputs], filled, lines)
