"""The options of run."""

import argparse
import math

from jkrige.cli.arguments.common import (
    LISTS,
    RANGES,
    add_general,
    add_goal,
    add_model,
    add_outputs,
    inputs,
    whole,
)


def _seconds(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a positive number of seconds, not {text!r}")


def run(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("runs", metavar="FILE", help="a table (.csv) or journal (.jsonl); the same command resumes")
    add(
        "--command",
        required=True,
        metavar='"sim {x}"',
        help="the program, with each input in braces, and perhaps {seed} and {run}; no shell runs "
        "it, and the last line that it prints is the result",
    )
    add(
        "--inputs",
        type=inputs,
        action="extend",
        metavar="A=0:1,B=2:9",
        help=f"{RANGES}; {LISTS}; not needed for a table that has rows",
    )
    add_outputs(parser, "a name for each number that the program prints, in order (default: y)")

    add = parser.add_argument_group("which runs to make").add_argument
    add("--points", type=whole(1), metavar="N", help="of the first design (default: 10 an input)")
    add("--budget", type=whole(1), metavar="N", help="points in all (default: the first design)")
    add("--max-runs", type=whole(1), metavar="N", help="runs in all")
    add("--seconds", type=_seconds, metavar="S", help="start no run after this much time")
    add("--replications", type=whole(1), metavar="M", help="runs at each point, each with a seed")
    add("--crn", action="store_true", help="common random numbers: the same seeds at every point")
    add("--retry", action="store_true", help="make the failed runs again")

    add = parser.add_argument_group("how to make them").add_argument
    add("--workers", type=whole(1), default=1, metavar="N", help="runs at a time (default: 1)")
    add(
        "--timeout", type=_seconds, metavar="S", help="a run that takes longer is stopped and fails"
    )
    add("--asynchronous", action="store_true", help="choose a run as soon as a worker is free")
    add("--quiet", action="store_true", help="print no line for a run that succeeds")
    add_goal(parser)
    add_model(parser)
    add_general(parser)
