"""The options of report."""

import argparse

from jkrige.cli.arguments.common import (
    LISTS,
    RANGES,
    _level,
    add_general,
    add_goal,
    add_model,
    add_runs,
    column,
)


def report(parser: argparse.ArgumentParser) -> None:
    add_runs(parser, f"{RANGES}; {LISTS}; an input without a range keeps to that of the runs")
    add_goal(parser)
    add = parser.add_argument
    add("--to", default="report.html", metavar="FILE.html", help="default: report.html")
    add("--title", type=column, metavar="TEXT", help="the page's heading")
    add("--note", type=column, action="append", metavar="TEXT", help="a remark for the reader")
    add(
        "--confidence",
        type=_level,
        default=0.95,
        metavar="P",
        help="the chance with which the answer must keep the limits (default: 0.95)",
    )
    add_model(parser)
    add_general(parser)
