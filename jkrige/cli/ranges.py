"""The space that --inputs describes, completed from the runs."""

from collections.abc import Mapping, Sequence

import numpy as np

from jkrige._numerics.frames import Levels
from jkrige.cli.arguments import Input
from jkrige.reading.journals import Recorded
from jkrige.space import Categorical, Integer, Space, Uniform, Values
from jkrige.space import Input as SpaceInput
from jkrige.space.formulas import Formula
from jkrige.tables import cells, levels
from jkrige.tables.runs import Runs


def space_of(inputs: Sequence[Input], constraints: Sequence[str] | None = ()) -> Space:
    """The space of inputs that all have bounds, within the texts of --constraint."""
    named: dict[str, SpaceInput] = {}
    for each in inputs:
        if each.name in named:
            raise ValueError(f"--inputs has {each.name!r} twice.")
        named[each.name] = _input_of(each)
    return constrained(Space(named), constraints)


def constrained(
    space: Space,
    constraints: Sequence[str] | None,
    journal: Recorded | None = None,
    constants: Mapping[str, float] | None = None,
) -> Space:
    """The part of a space that keeps these constraints and a journal's. They may name constants."""
    texts, own = list(constraints or ()), journal.space if journal else None
    if own and (own.names, own.inputs) == (space.names, space.inputs):
        space = own
    elif own and own._simplex:
        raise ValueError("The journal's inputs are shares that add up: leave out --inputs.")
    elif journal:
        texts = journal.constraints + texts
    for text in texts:
        space = space.where(Formula(text, space, constants))
    return space


def _input_of(each: Input) -> SpaceInput:
    if isinstance(each.known, SpaceInput):
        return each.known
    if each.bounds is None:
        example = f"{each.name.partition('=')[0]}=0:1"
        raise ValueError(f"--inputs needs a range for {each.name!r}, as in {example}.")
    try:
        if each.levels:
            return Categorical(levels.of(each.levels).labels)
        if each.values:
            return Values(each.values, log=each.log)
        return (Integer if each.integer else Uniform)(*each.bounds, log=each.log)
    except ValueError as error:
        raise ValueError(f"--inputs {each.name}: {error}") from None


def widened(each: Input) -> Input:
    """A model ignores a constant input, so any range will do for it."""
    if not (each.bounds and is_constant(each)):
        return each
    if each.levels:
        raise ValueError(
            f"{each.name} has only the level {each.levels[0]!r}. Leave it out of --inputs."
        )
    value = each.bounds[0]
    return Input(each.name, (value, value + max(abs(value), 1)))


def declared(given: Sequence[Input] | None) -> dict[str, Levels | None]:
    """The levels of the inputs that list some, and None for those with a range of numbers."""
    ranged = [each for each in given or () if each.bounds]
    return {each.name: levels.of(each.levels) if each.levels else None for each in ranged}


def completed(
    given: Sequence[Input] | None, runs: Runs, journal: Recorded | None = None
) -> list[Input]:
    """With the file's spelling of each name, and the journal's range or the runs' if it has none.

    In a table it is an integer if all its values are, and has the file's levels if it has any. A
    constant one gets equal bounds.
    """
    inputs = []
    entries = given or map(Input, runs.names)
    for each, name, x, found in zip(entries, runs.names, runs.X.T, runs.levels, strict=True):
        if each.bounds is None and journal and name in journal.inputs:
            each = _entry(name, journal.inputs[name])
        elif each.bounds is None and found:
            each = Input(name, (0, len(found.labels) - 1), levels=tuple(map(str, found.labels)))
        elif each.bounds is None:
            each = Input(name, (float(x.min()), float(x.max())), not np.any(x % 1))
        else:
            space_of([each])  # This refuses a range that makes no sense.
        if each.log and x.min() <= 0:
            raise ValueError(
                f"{runs.table.source}, line {runs.table.lines[x.argmin()]}: {name} is "
                f"{x.min():g}, but is on a log scale."
            )
        inputs.append(each._replace(name=name))
    return inputs


def _entry(name: str, known: SpaceInput) -> Input:
    """A journal's input, as --inputs would describe it."""
    values = known.values if isinstance(known, Values) else ()
    labels = tuple(map(str, known.levels)) if isinstance(known, Categorical) else ()
    return Input(name, (known.low, known.high), known.integer, known.log, values, labels, known)


def is_constant(each: Input) -> bool:
    """Whether the input has one value only."""
    return each.bounds is not None and each.bounds[0] == each.bounds[1]


def spell(each: Input) -> str:
    """As it would be written in --inputs."""
    if each.levels:
        numbered = ":cat" if all(map(cells.readings, each.levels)) else ""
        return f"{each.name}={'|'.join(each.levels)}{numbered}"
    if each.values:
        listed = "|".join(f"{value:.12g}" for value in each.values)
        return f"{each.name}={listed}{':log' if each.log else ''}"
    limits = ":".join(f"{limit:.12g}" for limit in each.bounds or ())
    return f"{each.name}={limits}{':int' if each.integer else ''}{':log' if each.log else ''}"
