"""`jkrige fit`: the model, its predictions, and what else is asked for."""

import argparse
import math
import sys
from collections.abc import Sequence
from importlib import import_module

import numpy as np

import jkrige as jk
from jkrige._numerics.pytree import replace
from jkrige.cli import files, goals, predicting, printing, ranges
from jkrige.cli.arguments import MODEL, Input
from jkrige.kriging import planning, reach
from jkrige.kriging.vecchia import Vecchia
from jkrige.space.inputs import nearest_of
from jkrige.tables import runs
from jkrige.tables.table import Table
from jkrige.typing import Floats

SHOWN = 10  # Predictions that are printed when all of them go to a file.
EXTRA_REFITS = (
    200  # The most for validation, Sobol indices and pictures, which need less precision.
)
SMALL_DESIGN, LARGE_DESIGN = 200, 400  # A refit costs n³: beyond these, 1000 and 200 take minutes.


def fit(options: argparse.Namespace) -> None:
    """Read everything first, so that a mistake costs no waiting; then print as results come."""
    options.output = goals.goal_of(options).outputs[0]
    targets = options.to, options.save, options.plot
    files.check_targets(targets, [options.runs, options.at, options.test])
    wanted = [each.name for each in options.inputs or ()]
    table = files.open_table(options.runs, [options.output, *wanted], options)
    at = None if options.at is None else files.open_table(options.at, table.names, options)
    made = runs.read(table, options.output, wanted, at, ranges.declared(options.inputs))
    runs.require_results(made)
    inputs, test = ranges.completed(options.inputs, made), _test_runs(options, made)
    rows, crn = runs.paired(made, crn=options.noise == "crn")
    rows = rows[made.done[rows]]
    data = jk.Replications(made.X[rows], made.y[rows], crn=crn)
    data = replace(data, names=made.names, output=made.title, columns=made.columns)
    logged = [each.log for each in inputs]
    if at:
        X = predicting.read_points(at, data, logged)
    else:
        X = typical_points(np.asarray(data.X), inputs)
    # Only a picture needs matplotlib, which is optional and slow to import.
    picture = options.plot and import_module("jkrige.cli.picture").Picture(options.plot)
    space = _space(inputs) if options.sobol or picture else None
    printing.say_notes(table, at, test and test.table)

    size = _bootstrap_size(options.bootstrap, len(data.X))
    printing.say(f"fitting a model of {made.title}")
    settings = {name: getattr(options, name) for name in (*MODEL, "method", "neighbours")}
    model = jk.fit(data, **settings, key=options.key, log_inputs=logged)
    if options.noise == "auto" and planning.interpolates(model) and runs.may_hide_noise(made):
        printing.say(
            "the runs have different seeds, but the fit found no noise in them. If the output is "
            "random, repeat some points or give --noise nugget."
        )
    _show(model, options)
    if options.save:
        jk.save(model, options.save)
        printing.say(f"saved the model in {options.save}")
    _predict(model, X, at, size, options)

    validation = indices = None
    if options.validate:
        printing.say("cross-validating")
        # Refits are the fairer test, and affordable where a bootstrap is.
        refit = len(data.X) <= EXTRA_REFITS and not isinstance(model, Vecchia)
        validation = jk.cross_validate(model, refit=refit)
        _show(f"\n{validation}", options)
    if test:
        validation = jk.resampling.validate(model, test.X[test.done], test.y[test.done])
        _show(f"\n{validation}", options)
    if options.sobol:
        printing.say("computing Sobol indices")
        indices = jk.sobol(model, space, bootstrap=min(size, EXTRA_REFITS), key=options.key)
        _show(f"\n{indices}", options)
    if picture:
        printing.say(f"drawing {options.plot}")
        picture.draw(model, space, validation, indices, options, min(size, EXTRA_REFITS))


def _show(text: object, options: argparse.Namespace) -> None:
    """Print for reading, unless standard output is taken by the CSV."""
    print(text, file=sys.stderr if options.to == "-" else sys.stdout)


def _test_runs(options: argparse.Namespace, made: runs.Runs) -> runs.Runs | None:
    if options.test is None:
        return None
    table = files.open_table(options.test, [made.title, *made.names], options)
    test = runs.read_like(table, made)
    runs.require_results(test)
    return test


def _bootstrap_size(asked: int | None, n: int) -> int:
    """What was asked for, or else a default that shrinks as the design grows."""
    if asked is not None:
        return asked
    if n <= LARGE_DESIGN:
        return 1000 if n <= SMALL_DESIGN else 200
    printing.say(f"no bootstrap, which is slow with {n} points. For one, give --bootstrap 200.")
    return 0


def _space(inputs: Sequence[Input]) -> jk.Space:
    """The model ignores a constant input, so any range will do for it."""
    widened = []
    for each in inputs:
        if each.bounds and ranges.is_constant(each):
            if each.levels:
                raise ValueError(
                    f"{each.name} has only the level {each.levels[0]!r}. For --sobol and --plot, "
                    "leave it out of --inputs."
                )
            value = each.bounds[0]
            each = Input(each.name, (value, value + max(abs(value), 1)))
        widened.append(each)
    return ranges.space_of(widened)


def _predict(
    model: jk.Kriging, X: Floats, at: Table | None, size: int, options: argparse.Namespace
) -> None:
    columns = predicting.results(model, X, size, options.level, options.key)
    points = predicting.labelled(model.data, X)
    where = f"the points of {at.source}" if at else "points across the ranges (choose with --at)"
    if options.to:
        files.deliver(predicting.as_csv(at or points, columns), options.to)
        if options.to == "-":
            return
        printing.say(f"wrote {len(X)} predictions to {options.to}")
        if len(X) > SHOWN:
            where = f"the first {SHOWN} of {where}"
            points, columns = ({n: v[:SHOWN] for n, v in d.items()} for d in (points, columns))
    print(f"\nPredictions of {model.data.output} at {where}")
    print(predicting.as_text(points, columns, options.level))
    if size:
        print(
            f"The bootstrap draws the parameters {size} times; the plug-in interval takes them "
            "as known."
        )
    if not planning.interpolates(model):
        print("The intervals are for the mean response, not for a single run.")


def typical_points(design: Floats, inputs: Sequence[Input]) -> Floats:
    """The middle of the ranges and four points around it, with short values between the runs'."""
    generator, columns = np.random.default_rng(0), []
    switches = reach.switches(design * [not each.levels for each in inputs])
    for x, each, switch in zip(design.T, inputs, switches, strict=True):
        levels, shares = np.unique(x), np.r_[0.5, generator.permutation([0.1, 0.3, 0.7, 0.9])]
        low, high = levels[0], levels[-1]
        targets = low * (high / low) ** shares if each.log else low + (high - low) * shares
        if each.levels:
            columns.append(np.resize(levels, len(shares)).tolist())
        elif each.values:
            columns.append(nearest_of(np.sort(each.values), targets, each.log).tolist())
        elif switch:  # Between its two levels, a prediction would be a guess.
            columns.append(np.where(shares < 0.5, low, high).tolist())
        else:
            columns.append([_between(levels, target, each.integer) for target in targets])
    X = np.column_stack(columns)
    first = np.unique(X, axis=0, return_index=True)[1]
    return X[first if X.shape[1] == 1 else np.sort(first)]


def _between(levels: Floats, target: float, integer: bool) -> float:
    """A short number in the middle of the gap that holds `target`, if the gap has room for one."""
    if len(levels) == 1:
        return levels[0]
    above = np.searchsorted(levels, target).clip(1, len(levels) - 1)
    a, b = levels[above - 1 : above + 1].tolist()
    if integer:
        return round(target if b - a < 2 else a / 2 + b / 2)
    return round(a / 2 + b / 2, -math.floor(math.log10((b - a) / 2)))
