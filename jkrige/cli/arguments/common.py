"""The options that several commands share, and how their values are read."""

import argparse
import csv
import functools
import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, get_args

from jkrige import names

KERNELS = get_args(names.KernelName)
TRENDS = get_args(names.TrendName)
NOISES = get_args(names.NoiseName)
LINKS = get_args(names.LinkName)
METHODS = get_args(names.Criterion)
DTYPES = get_args(names.PrecisionName)
MODEL = {"kernel": KERNELS, "trend": TRENDS, "noise": NOISES, "link": LINKS, "dtype": DTYPES}

RANGES = "A=LOW:HIGH, then :int for whole numbers or :log for a log scale"
LISTS = "A=fifo|spt for levels, A=1|2|5 for allowed numbers, or A=1|2|5:cat for numbered levels"


class UsageError(Exception):
    """A mistake on the command line itself."""


class Input(NamedTuple):
    """An entry of --inputs."""

    name: str
    bounds: tuple[float, float] | None = None
    integer: bool = False
    log: bool = False
    values: tuple[float, ...] = ()  # The only numbers that it may take, if they are listed.
    levels: tuple[str, ...] = ()  # Of a categorical input. Its bounds are those of their positions.
    known: object = None  # A journal's own input, which may have a step or a distribution.


class Limit(NamedTuple):
    """An entry of --limit. An open side is infinite."""

    name: str
    low: float
    high: float


def column(text: str) -> str:
    # In an ASCII locale, Python leaves the bytes of other letters undecoded.
    return text.encode("utf-8", "surrogateescape").decode("utf-8", "replace")


def _listed(name: str, text: str) -> Input:
    """An input from a list, such as fifo|spt, 1|2|5 or 1|10|100:log."""
    listed, _, kind = text.rpartition(":")
    if (kind := kind.strip().lower()) not in ("int", "log", "cat"):
        listed, kind = text, ""
    items = tuple(" ".join(item.split()) for item in listed.split("|"))
    if not all(items) or len(set(items)) < len(items):
        raise argparse.ArgumentTypeError(f"'{name}={text}' has an empty or a repeated entry")
    values = () if kind == "cat" else _finite(items)
    if values:
        bounds, whole = (min(values), max(values)), not any(value % 1 for value in values)
        return Input(name, bounds, whole, kind == "log", values)
    mistyped = not kind and _finite(listed.partition(":")[0].split("|")[:2]) and ":" in listed
    if kind in ("int", "log") or mistyped:
        raise argparse.ArgumentTypeError(f"'{name}={text}' must be {LISTS}")
    return Input(name, (0, len(items) - 1), levels=items)


def _finite(texts: Sequence[str]) -> tuple[float, ...]:
    """The numbers, if all the texts are such."""
    try:
        values = tuple(map(float, texts))
    except ValueError:
        return ()
    return values if all(map(math.isfinite, values)) else ()


def _input(entry: str) -> Input:
    name, _, limits = (part.strip() for part in entry.rpartition("="))
    if not name or not set(":|") & set(limits):
        return Input(entry.strip())
    if re.search(r"=[^=]*(\d ?:|\|)", name):
        raise argparse.ArgumentTypeError(f"{entry!r} has several ranges: put commas between them")
    if "|" in limits:
        return _listed(name, limits)
    low, high, *kinds = (part.strip().lower() for part in limits.split(":"))
    try:
        bounds = float(low), float(high)
    except ValueError:
        bounds = math.nan, math.nan
    if not all(map(math.isfinite, bounds)) or set(kinds) - {"int", "log"}:
        raise argparse.ArgumentTypeError(f"{entry!r} must be {RANGES}")
    return Input(name, bounds, "int" in kinds, "log" in kinds)


def inputs(text: str) -> list[Input]:
    entries = next(csv.reader([" ".join(column(text).splitlines())], skipinitialspace=True), [])
    if not any(entry.strip() for entry in entries):
        raise argparse.ArgumentTypeError("name at least one input")
    return [_input(entry) for entry in entries if entry.strip()]


def _limit(text: str) -> Limit:
    """From wait<=5, 5>=wait or 2<=wait<=5."""
    pieces = re.split(r"([<>]=?|[≤≥])", column(text))
    parts, rising = [part.strip() for part in pieces[::2]], {s[0] in "<≤" for s in pieces[1::2]}
    parts = parts if rising == {True} else parts[::-1]
    names = [i for i, part in enumerate(parts) if part and not _finite([part])]
    if len(rising) == len(names) == 1 and all(parts):
        below, name, above = parts[: names[0]], parts[names[0]], parts[names[0] + 1 :]
        if max(len(below), len(above)) == 1:
            (low,), (high,) = _finite(below) or [-math.inf], _finite(above) or [math.inf]
            return Limit(name, low, high)
    raise argparse.ArgumentTypeError(
        f'must be an output and a number, in quotes, as in "wait<=5" or "2<=wait<=5", not {text!r}'
    )


def _objective(maximize: bool, text: str) -> tuple[str, bool]:
    return column(text), maximize


def _condition(text: str) -> tuple[str, str]:
    name, equals, value = column(text).partition("=")
    if not (name.strip() and equals):
        raise argparse.ArgumentTypeError(f"must be COLUMN=VALUE, not {text!r}")
    return name.strip(), value.strip()


def _count(text: str) -> int | str:
    return whole(1)(text) if text.isdecimal() else column(text)


def whole(least: int, zero: bool = False) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if text.isdecimal() and (int(text) >= least or (zero and not int(text))):
            return int(text)
        allowed = f"{'0 or ' if zero else ''}a whole number of at least {least}"
        raise argparse.ArgumentTypeError(f"must be {allowed}, not {text!r}")

    return parse


def neighbours(text: str) -> int | str | None:
    names = {"auto": "auto", "all": None}
    if text.lower() in names:
        return names[text.lower()]
    if text.isdecimal() and int(text):
        return int(text)
    raise argparse.ArgumentTypeError(f"must be auto, all or a count of at least 1, not {text!r}")


def _level(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must lie between 0 and 1, such as 0.95, not {text!r}")


def add_outputs(parser: argparse.ArgumentParser, about: str) -> None:
    """--output, which may be repeated. `goals.goal_of` reads it."""
    parser.add_argument("--output", type=column, action="append", metavar="COLUMN", help=about)


def add_runs(parser: argparse.ArgumentParser, about_inputs: str) -> None:
    """The file of runs and how to read it, for `loading.load`."""
    parser.add_argument(
        "runs", metavar="RUNS", help="a CSV file, a workbook or a journal; - is standard input"
    )
    add_outputs(parser, "an output to model; repeat it for several")
    parser.add_argument("--inputs", type=inputs, action="extend", metavar="A,B", help=about_inputs)
    add = parser.add_argument_group("the file of runs").add_argument
    add("--sheet", type=column, metavar="NAME", help="of a workbook, by name or number from 1")
    add(
        "--where",
        type=_condition,
        action="append",
        metavar="COLUMN=VALUE",
        help="use only the rows with this value",
    )
    add("--sd", type=column, metavar="COLUMN", help="if rows are averages: one run's deviation")
    add("--count", type=_count, metavar="COLUMN", help="and their number of runs; or a number")


def add_goal(parser: argparse.ArgumentParser) -> None:
    """The objectives and limits, for `goals.goal_of`, and --constraint, for `ranges.space_of`."""
    add = parser.add_argument_group("the goal (all but --goal may be repeated)").add_argument
    for verb, word, high in ("minimize", "low", False), ("maximize", "high", True):
        add(
            f"--{verb}",
            type=functools.partial(_objective, high),
            action="append",
            dest="objectives",
            metavar="COLUMN",
            help=f"an output that should be {word}",
        )
    goals = "explore", "minimize", "maximize"
    add("--goal", choices=goals, help="the same for the one --output (default: explore)")
    add("--limit", type=_limit, action="append", metavar='"wait<=5"', help="on an output")
    add("--constraint", type=column, action="append", metavar='"a+b<=1"', help="on the inputs")


def add_intervals(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--bootstrap",
        type=whole(2, zero=True),
        metavar="B",
        help=f"replicates (default: {default})",
    )
    parser.add_argument("--level", type=_level, default=0.9, help="of the intervals (default: 0.9)")


def add_model(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("the model (the first choice is the default)")
    for name, choices in MODEL.items():
        add_choice(group, name, choices)
    return group


def add_choice(group: argparse._ArgumentGroup, name: str, choices: tuple[str, ...]) -> None:
    group.add_argument(
        f"--{name}",
        type=str.lower,
        choices=choices,
        default=choices[0],
        metavar="NAME",
        help=", ".join(choices),
    )


def add_general(parser: argparse.ArgumentParser, reads: bool = True) -> None:
    group = parser.add_argument_group("general")
    group.add_argument("--key", type=whole(0), default=0, help="fixes all random draws")
    if reads:
        group.add_argument("--encoding", metavar="NAME", help="of CSV files, such as cp1251 or gbk")
        group.add_argument("--decimal", choices=".,", metavar="MARK", help="of CSV files: . or ,")
        group.add_argument("--no-cache", action="store_true", help="keep no compiled code on disk")
