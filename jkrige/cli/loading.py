"""From a command's options to its runs, their space and their models."""

import argparse
from typing import NamedTuple

import jkrige as jk
from jkrige.cli import files, goals, printing, ranges
from jkrige.cli.arguments import MODEL, Input
from jkrige.data import Replications
from jkrige.kriging import planning
from jkrige.reading.files import Source
from jkrige.tables import runs
from jkrige.tables.table import Table


class Loaded(NamedTuple):
    """What a command has read. Names are spelt as in the file.

    Attributes:
        source: The file.
        runs: Every row of it, once for each output.
        goal: The outputs, objectives and limits.
        inputs: Each with its range: as given, or else the journal's, or else that of the runs.
        constraints: The texts of --constraint.
        at: The table of --at, if there is one.
    """

    source: Source
    runs: list[runs.Runs]
    goal: goals.Goal
    inputs: list[Input]
    constraints: list[str]
    at: Table | None

    @property
    def table(self) -> Table:
        """With a row for each run. Its `notes` are for `printing.say_notes`."""
        return self.runs[0].table

    def space(self) -> jk.Space:
        """All inputs, with the constraints. A constant one, which models ignore, is widened."""
        return self._space([ranges.widened(each) for each in self.inputs], {})

    def free_space(self) -> jk.Space:
        """The inputs that vary, with the constraints."""
        free = [each for each in self.inputs if not ranges.is_constant(each)]
        if not free:
            name = self.inputs[0].name
            raise ValueError(f"No input varies. Give ranges, as in --inputs {name}=0:1.")
        fixed = [each for each in self.inputs if each not in free and not each.levels]
        return self._space(free, {each.name: each.bounds[0] for each in fixed if each.bounds})

    def _space(self, inputs: list[Input], constants: dict[str, float]) -> jk.Space:
        space = ranges.space_of(inputs)
        return ranges.constrained(space, self.constraints, self.source.journal, constants)


def load(options: argparse.Namespace) -> Loaded:
    """Read the file of `add_runs`, for the goal of `add_goal` if the command has that."""
    wanted = [each.name for each in options.inputs or ()]
    source = files.open_runs(options.runs, [*goals.named_outputs(options), *wanted], options)
    journal = source.journal
    goal = goals.goal_of(options, journal.outputs if journal else ())
    at = None
    if getattr(options, "at", None) is not None:
        at = files.open_points(options.at, wanted or source.table.names, options)
    declared = ranges.declared(options.inputs)
    made = source.read(goal.outputs, wanted, at, declared, options.sd, options.count)
    inputs = ranges.completed(options.inputs, made[0], journal)
    constraints = getattr(options, "constraint", None) or []
    if journal and journal.unknown and not constraints:
        source.table.notes.append(
            f"{source.table.source} has only the name of its constraint {journal.unknown[0]}, so "
            "that is not applied. Write it out with --constraint."
        )
    goal = goal.renamed([each.title for each in made])
    loaded = Loaded(source, made, goal, inputs, constraints, at)
    if constraints:
        loaded.free_space()  # A mistake in them should cost no waiting.
    return loaded


def data_of(loaded: Loaded, options: argparse.Namespace) -> list[Replications]:
    """The results of each output. This may add notes, about the seeds."""
    return [loaded.source.data(each, crn=options.noise == "crn") for each in loaded.runs]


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
