"""From a command's options to its runs, their space and their models."""

import argparse
from typing import NamedTuple

import jkrige as jk
from jkrige._numerics.pytree import replace
from jkrige.cli import files, goals, printing, ranges
from jkrige.cli.arguments import MODEL, Input
from jkrige.data import Replications
from jkrige.kriging import planning
from jkrige.tables import columns, runs
from jkrige.tables.table import Table


class Loaded(NamedTuple):
    """What a command has read. Names are spelt as in the file.

    Attributes:
        runs: Every row of the file, once for each output.
        goal: The outputs, objectives and limits.
        inputs: Each with its range: as given, or else that of the runs.
        constraints: The texts of --constraint.
        at: The table of --at, if there is one.
    """

    runs: list[runs.Runs]
    goal: goals.Goal
    inputs: list[Input]
    constraints: list[str]
    at: Table | None

    @property
    def table(self) -> Table:
        """The file of runs. Its `notes` are for `printing.say_notes`."""
        return self.runs[0].table

    def space(self) -> jk.Space:
        """All inputs, with the constraints. A constant one, which models ignore, is widened."""
        return ranges.space_of([ranges.widened(each) for each in self.inputs], self.constraints)


def load(options: argparse.Namespace) -> Loaded:
    """Read the file of `add_runs`, for the goal of `add_goal` if the command has that."""
    goal = goals.goal_of(options)
    wanted = [each.name for each in options.inputs or ()]
    table = files.open_table(options.runs, [*goal.outputs, *wanted], options)
    at = None
    if getattr(options, "at", None) is not None:
        at = files.open_table(options.at, table.names, options)
    if not wanted and len(goal.outputs) > 1:
        outputs = table.find(goal.outputs)
        wanted = [table.names[j] for j in columns.guess_inputs(table, min(outputs))]
    declared = ranges.declared(options.inputs)
    made = [runs.read(table, name, wanted, at, declared) for name in goal.outputs]
    for each in made:
        runs.require_results(each)
    inputs = ranges.completed(options.inputs, made[0])
    constraints = getattr(options, "constraint", None) or []
    return Loaded(made, goal.renamed([each.title for each in made]), inputs, constraints, at)


def data_of(loaded: Loaded, options: argparse.Namespace) -> list[Replications]:
    """The results of each output. This may add notes, about the seeds."""
    found = []
    for made in loaded.runs:
        rows, crn = runs.paired(made, crn=options.noise == "crn")
        rows = rows[made.done[rows]]
        data = Replications(made.X[rows], made.y[rows], crn=crn)
        found.append(replace(data, names=made.names, output=made.title, columns=made.columns))
    return found


def fit_models(
    loaded: Loaded, data: list[Replications], options: argparse.Namespace
) -> list[jk.Kriging]:
    """A model of each output, with the options of `add_model` and `add_general`."""
    names = [name for name in (*MODEL, "method", "neighbours") if hasattr(options, name)]
    settings = {name: getattr(options, name) for name in names}
    logged, models = [each.log for each in loaded.inputs], []
    for each in data:
        printing.say(f"fitting a model of {each.output}")
        models.append(jk.fit(each, **settings, key=options.key, log_inputs=logged))
    exact = options.noise == "auto" and all(map(planning.interpolates, models))
    if exact and runs.may_hide_noise(loaded.runs[0]):
        printing.say(
            "the runs have different seeds, but the fit found no noise in them. If the output is "
            "random, repeat some points or give --noise nugget."
        )
    return models
