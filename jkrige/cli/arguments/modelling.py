"""The options of fit, predict, design and suggest."""

import argparse

from jkrige.cli.arguments.common import (
    LISTS,
    METHODS,
    RANGES,
    add_choice,
    add_general,
    add_goal,
    add_intervals,
    add_model,
    add_outputs,
    add_runs,
    column,
    inputs,
    neighbours,
    whole,
)


def fit(parser: argparse.ArgumentParser) -> None:
    add_runs(parser, "default: the columns that are no outputs, notes or labels such as run")
    add_intervals(parser, "1000, or fewer for a large design; 0 for none")
    add = parser.add_argument
    add("--at", metavar="POINTS.csv", help="where to predict (default: five points in the ranges)")
    add("--to", metavar="FILE.csv", help="write the predictions to this file")
    add("--validate", action="store_true", help="cross-validate the model")
    add("--test", metavar="RUNS.csv", help="validate the model on other runs")
    add("--sobol", action="store_true", help="say how much each input matters")
    add("--plot", metavar="FILE.png", help="draw the model and its validation (png, pdf or svg)")
    add("--save", metavar="FILE.jkr", help="save the model, for predict or jkrige.load")
    add("--at-sheet", type=column, metavar="NAME", help="if --at is a workbook")
    add("--test-sheet", type=column, metavar="NAME", help="if --test is a workbook")
    add_goal(parser)
    model = add_model(parser)
    add_choice(model, "method", METHODS)
    model.add_argument(
        "--neighbours",
        type=neighbours,
        default="auto",
        metavar="COUNT",
        help="auto, all for the exact model, or how many points each prediction is made from",
    )
    add_general(parser)


def predict(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", nargs="+", metavar="MODEL.jkr", help="from fit --save, or jkrige.save")
    add("--at", required=True, metavar="POINTS.csv", help="where to predict; - is standard input")
    add("--at-sheet", type=column, metavar="NAME", help="if --at is a workbook")
    add_intervals(parser, "none")
    add("--to", metavar="FILE.csv", help="write to this file instead of standard output")
    add_general(parser)


def design(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--inputs",
        required=True,
        type=inputs,
        action="extend",
        metavar="A=0:1,B=2:9",
        help=f"{RANGES}; {LISTS}",
    )
    add_outputs(parser, "an empty column for results; repeat it for several (default: y)")
    add("--points", type=whole(1), metavar="N", help="points (default: 10 for each input)")
    add("--replications", type=whole(1), metavar="M", help="runs at each point, each with a seed")
    add("--crn", action="store_true", help="common random numbers: the same seeds at every point")
    add("--to", metavar="FILE.csv", help="write to this new file instead of standard output")
    add_goal(parser)
    add_general(parser, reads=False)


def suggest(parser: argparse.ArgumentParser) -> None:
    add_runs(parser, f"{RANGES}; {LISTS}; an input without a range keeps to that of the runs")
    add = parser.add_argument
    add("--points", type=whole(1), default=1, metavar="N", help="points (default: 1)")
    add("--replications", type=whole(1), metavar="M", help="runs at each (default: as so far)")
    place = parser.add_mutually_exclusive_group().add_argument
    place("--append", action="store_true", help="add the new runs to RUNS")
    place("--to", metavar="FILE.csv", help="write to this file instead of standard output")
    add_goal(parser)
    add_model(parser)
    add_general(parser)
