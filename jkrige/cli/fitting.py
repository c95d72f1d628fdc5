"""`jkrige fit`: the model, its predictions, and what else is asked for."""

import argparse
import math
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import numpy as np

import jkrige as jk
from jkrige._numerics.arrays import stack
from jkrige._numerics.pytree import replace
from jkrige.cli import files, goals, loading, predicting, printing, studying
from jkrige.cli.arguments import Input
from jkrige.kriging import planning, reach
from jkrige.space.inputs import nearest_of
from jkrige.tables import layout, runs
from jkrige.tables.table import Table
from jkrige.typing import Floats

SHOWN = 10  # Predictions that are printed when all of them go to a file.
EXTRA_REFITS = 200  # The most for Sobol indices and pictures, which need less precision.
SMALL_DESIGN, LARGE_DESIGN = 200, 400  # A refit costs n³: beyond these, 1000 and 200 take minutes.


def fit(options: argparse.Namespace) -> None:
    """Read everything first, so that a mistake costs no waiting; then print as results come."""
    targets = options.to, options.save, options.plot
    files.check_targets(targets, [options.runs, options.at, options.test])
    loaded = loading.load(options)
    goal, at, tests = loaded.goal, loaded.at, _test_runs(options, loaded.runs)
    data = loading.data_of(loaded, options)
    X = _points(loaded, data)
    # Only a picture needs matplotlib, which is slow to import.
    picture = options.plot and import_module("jkrige.cli.picture").Picture(options.plot)
    space = loaded.space() if options.sobol or picture else None
    if options.sobol and space and space._constraints:
        raise ValueError("--sobol needs independent inputs, and a constraint ties them together.")
    study = studying.study_of(loaded, options) if goal.objectives else None
    printing.say_notes(loaded.table, at, tests[0].table if tests else None)

    size = _bootstrap_size(options.bootstrap, max(len(each.X) for each in data))
    models = loading.fit_models(loaded, data, options)
    _show("\n\n".join(map(str, models)), options)
    if options.save:
        _save(models, options)
    _predict(models, X, at, size, goal, options)

    for i, model in enumerate(models):
        validation = indices = None
        if len(models) > 1 and (options.validate or tests or options.sobol):
            _show(f"\nOutput {model.data.output}", options)
        if options.validate:
            printing.say("cross-validating")
            validation = jk.cross_validate(model)
            _show(f"\n{validation}", options)
        if tests:
            test = tests[i]
            validation = jk.resampling.validate(model, test.X[test.done], test.y[test.done])
            _show(f"\n{validation}", options)
        if options.sobol:
            printing.say("computing Sobol indices")
            indices = jk.sobol(model, space, bootstrap=min(size, EXTRA_REFITS), key=options.key)
            _show(f"\n{indices}", options)
        if picture:
            picture.add(model, validation, indices)
    if study:
        _show(f"\nTo {goal}, {studying.answer(study, goal)}", options)
    if picture:
        printing.say(f"drawing {options.plot}")
        picture.draw(space, options, min(size, EXTRA_REFITS))


def _points(loaded: loading.Loaded, data: list[jk.Replications]) -> Floats:
    """Where to predict. Points of our own keep the constraints, and the user's get a note."""
    at, design, journal = loaded.at, np.asarray(data[0].X), loaded.source.journal
    if at:
        logged = [each.log for each in loaded.inputs]
        X, *_ = (predicting.read_points(at, each, logged) for each in data)
    else:
        X = typical_points(design, loaded.inputs)
    tied = journal and (journal.constraints or (journal.space and journal.space._simplex))
    if not (loaded.constraints or tied):
        return X
    space = loaded.free_space()
    free = [loaded.runs[0].names.index(name) for name in space.names]
    kept = space._admits(X[:, free]) if space._simplex else space._allows(X[:, free])
    if at and not kept.all():
        lines = layout.listing(at.lines[~kept].tolist())
        at.notes.append(f"{at.source}: a constraint is broken in {lines}.")
    if at or 2 * kept.sum() > len(X):
        return X if at else X[kept]
    drawn = jk.designs.latin_hypercube(space, int(min(len(X), space.size)), key=0)
    X = X[: len(drawn)].astype(float)
    X[:, free] = drawn
    return X


def _save(models: list[jk.Kriging], options: argparse.Namespace) -> None:
    """In one file, or in one for each output if their models are not of one kind and size."""
    path, titles = Path(options.save), tuple(str(model.data.output) for model in models)
    saved = {path: models[0]}
    if len(models) > 1:
        try:
            saved = {path: stack(replace(m, data=replace(m.data, output=titles)) for m in models)}
        except ValueError:
            printing.say("the models differ in kind or in their runs, so each gets a file")
            saved = {path.with_stem(f"{path.stem}-{i}"): m for i, m in enumerate(models, 1)}
            files.check_targets(map(str, saved), [options.runs, options.at, options.test])
    for target, model in saved.items():
        jk.save(model, target)
    noun = "model" if len(models) == 1 else f"models of {', '.join(titles)}"
    printing.say(f"saved the {noun} in {', '.join(map(str, saved))}")


def _show(text: object, options: argparse.Namespace) -> None:
    """Print for reading, unless standard output is taken by the CSV."""
    print(text, file=sys.stderr if options.to == "-" else sys.stdout)


def _test_runs(options: argparse.Namespace, found: list[runs.Runs]) -> list[runs.Runs]:
    if options.test is None:
        return []
    wanted = [*(each.title for each in found), *found[0].names]
    tests = runs.read_like(files.open_more_runs(options.test, wanted, options), found)
    for test in tests:
        runs.require_results(test)
    return tests


def _bootstrap_size(asked: int | None, n: int) -> int:
    """What was asked for, or else a default that shrinks as the design grows."""
    if asked is not None:
        return asked
    if n <= LARGE_DESIGN:
        return 1000 if n <= SMALL_DESIGN else 200
    printing.say(f"no bootstrap, which is slow with {n} points. For one, give --bootstrap 200.")
    return 0


def _predict(
    models: list[jk.Kriging],
    X: Floats,
    at: Table | None,
    size: int,
    goal: goals.Goal,
    options: argparse.Namespace,
) -> None:
    found = [predicting.results(model, X, size, options.level, options.key) for model in models]
    for title, columns in zip(goal.outputs, found, strict=True):
        if title in goal.limits:
            columns["within_limit"] = predicting.verdicts(columns, *goal.limits[title])
    points, shown = predicting.labelled(models[0].data, X), slice(None)
    where = f"the points of {at.source}" if at else "points across the ranges (choose with --at)"
    if options.to:
        text = predicting.as_csv(at or points, predicting.joined(goal.outputs, found))
        files.deliver(text, options.to)
        if options.to == "-":
            return
        printing.say(f"wrote {len(X)} predictions to {options.to}")
        if len(X) > SHOWN:
            where, shown = f"the first {SHOWN} of {where}", slice(SHOWN)
    for title, columns in zip(goal.outputs, found, strict=True):
        left, right = ({n: v[shown] for n, v in d.items()} for d in (points, columns))
        limit = goals.spell_limit(title, goal.limits[title]) if title in goal.limits else ""
        print(f"\nPredictions of {title} at {where}")
        print(predicting.as_text(left, right, options.level, limit))
    if size:
        print(
            f"The bootstrap draws the parameters {size} times; the plug-in interval takes them "
            "as known."
        )
    if not all(map(planning.interpolates, models)):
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
