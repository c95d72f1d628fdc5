"""The sentences that depend on the findings. Those that do not are in the template."""

from typing import NamedTuple

import numpy as np

from jkrige.metamodel.display import listed
from jkrige.metamodel.matching import is_restricted
from jkrige.reporting.advice import NextRun
from jkrige.reporting.decision import PROMISING, Decision, Estimates
from jkrige.reporting.effects import Effect, Effects
from jkrige.reporting.findings import Findings
from jkrige.reporting.numbers import counted, joined, number, percent, setting
from jkrige.reporting.outputs import Output
from jkrige.reporting.region import Region
from jkrige.resampling.critical import USEFUL
from jkrige.space import Uniform
from jkrige.typing import Floats

SHOWN_DIGITS = 4  # Of an input's range.
WIGGLE = 0.1  # Of a curve's whole swing: a turn that is smaller is not worth a word.
LEADING = 0.1  # The share of the variance for which the summary names an input.
LEAST_ALONE = 0.2  # Of an input's share. With less, its average curve says little about it.
_REASONS = {
    "confirm": "Confirms the prediction",
    "limits": "Among the likeliest to keep the limits",
    "outlier": "The model cannot explain the result here",
    "gap": "Fills a gap between the runs",
    "uncertain": "The model is unsure here",
}


class Check(NamedTuple):
    """One part of the verdict on a metamodel."""

    passed: bool
    title: str
    text: str


def limit(low: float, high: float) -> str:
    """Such as "at most 10"."""
    if np.isfinite([low, high]).all():
        return f"between {number(low)} and {number(high)}"
    return f"at least {number(low)}" if np.isfinite(low) else f"at most {number(high)}"


def _limits(found: Findings) -> str:
    return joined(
        [f"{measure(found.outputs[j])} {limit(*ends)}" for j, ends in found.aims.limits.items()]
    )


def the_limits(found: Findings) -> str:
    """With the noun's right number."""
    return "the limit" + "s" * (len(found.aims.limits) > 1)


def goal(found: Findings) -> str:
    """Such as "the lowest cost, with wait at most 10"."""
    pairs = found.aims.objectives.items()
    aims = joined(
        [f"the {'low' if s > 0 else 'high'}est {measure(found.outputs[j])}" for j, s in pairs]
    )
    return ", with ".join(filter(None, [aims, _limits(found)]))


def measure(output: Output) -> str:
    """What the model predicts of an output, such as "average wait"."""
    data = output.data
    if data.kind == "quantile":
        return f"{100 * float(np.asarray(data.level)):g}% quantile of {output.name}"
    return f"average {output.name}" if data.kind == "mean" and not output.exact else output.name


def values(region: Region, x: Floats) -> dict[str, str]:
    """A setting by name. A simulated one may have more digits than anyone would read."""
    return {n: setting(v) for n, v in region.named(region.short(x[None], SHOWN_DIGITS)[0]).items()}


def place(region: Region, x: Floats) -> str:
    """A setting, such as "doctors = 4, rule = fifo"."""
    return ", ".join(f"{name} = {value}" for name, value in values(region, x).items())


def estimate(choices: Estimates, i: int, j: int) -> tuple[str, str]:
    """Output j at choice i, and its interval, which is empty if the value is known."""
    parts = [float(each[i, j]) for each in (choices.mean, choices.low, choices.high)]
    mean, low, high = (number(part, (parts[2] - parts[1]) / 2) for part in parts)
    return mean, "" if low == high else f"{low} to {high}"


def average(output: Output, y: float) -> str:
    """A setting's own result, to the digits that such runs support."""
    return number(y, float(np.sqrt(np.median(output.data.variance / output.data.counts))))


def _doubted(found: Findings, among: list[int] | None = None) -> list[str]:
    chosen = [found.outputs[j] for j in among] if among else found.outputs
    return [output.name for output in chosen if not output.trusted]


def headline(found: Findings) -> str:
    """The one thing to remember."""
    decision = found.decision
    if decision is None:
        if doubted := _doubted(found):
            return f"More runs are needed before the model of {joined(doubted)} can be relied on"
        return "The model can stand in for the simulation"
    return {
        "best": "Recommended setting",
        "trade-off": "No setting is best in every way: there is a choice to make",
        "unsure": f"No setting can be relied on to keep {_limits(found)}",
        "untrusted": "These runs do not support a recommendation yet",
    }[decision.kind]


def answer(found: Findings) -> list[str]:
    """The sentences under the headline."""
    decision, aims, limits = found.decision, found.aims, the_limits(found)
    if decision is None:
        return ["No goal was given, so this page describes the simulation and picks no setting."]
    choices = decision.choices
    if decision.kind == "untrusted":
        doubted = joined(_doubted(found, aims.outputs))
        return [f"The model of {doubted} failed its check.", *_best_simulated(found, decision)]
    if decision.kind == "unsure":
        return [
            f"The likeliest is {place(found.region, choices.X[0])}. Its chance is "
            f"{percent(choices.chance[0])}, and {100 * aims.confidence:g}% is required.",
            f"Consider relaxing {limits}, or widening the inputs' ranges.",
        ]
    if decision.kind == "trade-off":
        spans = []
        for j in aims.objectives:
            ends = [estimate(choices, i, j)[0] for i in np.argsort(choices.mean[:, j])[[0, -1]]]
            spans.append(f"{found.outputs[j].name} goes from about {ends[0]} to {ends[1]}")
        return [
            f"Among the {len(choices.X)} best compromises, {joined(spans)}.",
            "A gain in one is paid for in another, so the choice rests on what each is worth.",
        ]
    sentences = []
    if aims.limits:
        sentences.append(f"The chance that it keeps {limits} is {chance(choices, 0)}.")
    if len(aims.objectives) == 1 and len(decision.rivals):
        name, gain = found.outputs[aims.outputs[0]].name, number(decision.gain, decision.gain)
        sentences.append(
            f"Another setting may yet prove better (a {percent(decision.promise.max())} chance for "
            f"the likeliest), though hardly by more than {gain} in {name}."
        )
    elif len(aims.objectives) == 1:
        sentences.append(
            f"No clearly different setting was found with even a {PROMISING:.0%} chance of "
            "doing better."
        )
    elif not aims.objectives:
        sentences.append(f"Of all settings it has the most room within {limits}.")
    return sentences


def chance(choices: Estimates, i: int) -> str:
    """That choice i keeps the limits."""
    known = np.all(choices.low[i] == choices.high[i]) and choices.chance[i] in (0, 1)
    return f"{choices.chance[i]:.0%}" if known else percent(choices.chance[i])


def _best_simulated(found: Findings, decision: Decision) -> list[str]:
    best = decision.simulated
    if not best.kept.any():
        what = f"kept {_limits(found)}" if len(best.X) else "lies within the allowed ranges"
        return [f"No setting simulated so far {what}."]
    if len(found.aims.objectives) > 1:
        return ["The best compromises among the runs themselves are listed below."]
    outputs = {j: found.outputs[j] for j in found.aims.outputs}
    results = [f"{o.name} {average(o, best.y[0, j])}" for j, o in outputs.items()]
    luck = "" if all(o.exact for o in outputs.values()) else "That may be partly luck. "
    rest = "Whether a better one exists is not known."
    if len(found.region.simulated) >= found.region.matched.given.size:
        rest = "Every allowed setting has been simulated."
    return [
        f"The best setting simulated so far is {place(found.region, best.X[0])}, which gave "
        f"{joined(results)}.",
        luck + rest,
    ]


def cautions(found: Findings) -> list[str]:
    """What to know before acting on the recommended setting."""
    assert found.decision is not None
    x, box, sentences = found.decision.choices.X[0], found.region.box, []
    judged = [found.outputs[j] for j in found.aims.outputs]
    if any(output.rows(x[None])[0] < 0 for output in judged):
        sentences.append("This setting has not been simulated itself: its figures are predictions.")
    scatter = [(output.name, output.scatter(x)) for output in judged]
    if sizes := [f"±{number(size, size)} in {name}" for name, size in scatter if size]:
        sentences.append(
            f"The figures are long-run averages. Single runs vary about them, typically by "
            f"{joined(sizes)}."
        )
    matter = {each.j for j in found.aims.outputs for each in found.effects[j].important}
    edges = [j for j in sorted(matter) if not box.categorical[j] and x[j] in box.bounds[j]]
    if edges:
        sentences.append(
            f"It is at the edge of the range studied for {joined([box.names[j] for j in edges])}. "
            "A better setting may lie beyond."
        )
    return sentences


def trust(found: Findings) -> str:
    """Whether the metamodels passed, for the summary."""
    doubted = _doubted(found)
    passed = [output for output in found.outputs if output.trusted]
    shares = [f"{_explained(o)} of the variation in {o.name}" for o in passed if np.ptp(o.data.y)]
    noise = ", random noise apart" * (not all(output.exact for output in passed))
    good = f"Tested on settings that it had not seen, it predicted {joined(shares)}{noise}." * bool(
        shares
    )
    if not doubted:
        return f"Yes. {good}"
    if not passed:
        return f"No. It failed its check for {joined(doubted)}, so it should not guide a decision."
    return f"Not for {joined(doubted)}, where it failed its check. {good}"


def _explained(output: Output) -> str:
    # Rounded down, so that a share which fails never reads as one that passes.
    share = float(output.verdict.refitted.signal_r_squared)
    return percent(share if share > 0.99 else np.floor(100 * share) / 100)


def checks(output: Output) -> list[Check]:
    """The verdict, part by part."""
    v = output.verdict.refitted
    noise = ", apart from random noise" * (not output.exact and bool(v.noise.any()))
    accuracy = (
        f"It predicted {_explained(output)} of the variation{noise}, and a typical miss was "
        f"{number(float(v.press), float(v.press))}."
    )
    title = "Accurate"
    if not v.accurate and v.signal_r_squared >= USEFUL:
        title = "Not shown to be accurate"
        accuracy += f" With so few settings, it may do worse than the {USEFUL:.0%} required."
    elif not v.accurate:
        title, accuracy = "Not accurate", f"{accuracy} At least {USEFUL:.0%} is required."
    honesty = f"Its 90% ranges held {float(v.bootstrap_coverage):.0%} of the results"
    if v.rejected:
        honesty += f". At {counted(int(v.outliers.sum()), 'setting')} it missed by more than"
        honesty += " chance can explain."
    else:
        honesty += ", and no miss was larger than chance can explain." if v.honest else "."
    found = [
        Check(bool(v.accurate), title, accuracy),
        Check(bool(v.honest), "Knows its error" if v.honest else "Too sure of itself", honesty),
    ]
    if not v.possible:
        text = "It predicts values that the output does not seem able to take, such as below zero."
        found.append(Check(False, "Impossible predictions", text))
    return found


def drivers(found: Findings) -> list[str]:
    """The inputs that matter most, for the summary."""
    sentences, names = [], found.region.box.names
    for output, effects in zip(found.outputs, found.effects, strict=True):
        important = effects.important
        leading = [each for each in important if each.share >= LEADING] or important[:1]
        if not output.trusted:
            sentences.append(f"For {output.name}, it is too early to say.")
        elif not leading:
            sentences.append(f"No input changes {output.name}.")
        else:
            sentences.append(f"For {output.name}: {joined([names[e.j] for e in leading])}.")
    return sentences


def direction(region: Region, output: Output, effect: Effect) -> str:
    """How the output changes along one input."""
    curve, name = effect.curve, output.name
    swing = float(np.ptp(curve))
    if effect.alone < LEAST_ALONE * effect.share:
        return f"Its effect on {name} depends on the other inputs."
    size, top, bottom = number(swing, swing), curve.argmax(), curve.argmin()
    if region.box.categorical[effect.j]:
        labels = region.box[effect.j].levels  # type: ignore[attr-defined]
        low, high = (labels[int(effect.x[i])] for i in (bottom, top))
        return f"“{low}” gives the lowest {name}, about {size} below “{high}”."

    def rises(part: Floats) -> bool:
        return bool(np.all(np.maximum.accumulate(part) - part <= WIGGLE * swing))

    for verb, signed in ("raises", curve), ("lowers", -curve):
        if rises(signed):
            return f"Raising it {verb} {name}, by about {size} over its range."
    for word, signed, turn in ("high", curve, top), ("low", -curve, bottom):
        if rises(signed[: turn + 1]) and rises(-signed[turn:]):
            x, whole = float(effect.x[turn]), region.box.discrete[effect.j]
            step = abs(x) if region.box.log[effect.j] else float(np.ptp(effect.x))
            where = setting(x) if whole else number(x, step / 2)
            return f"It gives the {word}est {name} near {where}, with a swing of about {size}."
    return f"It moves {name} up and down, by about {size}."


def interaction(region: Region, effects: Effects) -> str:
    """The strongest one, if there is any."""
    if effects.pair is None:
        return ""
    first, second = (region.box.names[j] for j in effects.pair)
    return f"How much {first} matters depends on {second}, so the two are best chosen together."


def reason(run: NextRun) -> str:
    """Why a run is worth making."""
    if run.reason == "rival":
        return f"May do better ({percent(run.chance)} chance)"
    return _REASONS[run.reason]


def next_step(found: Findings) -> str:
    """What to simulate next, for the summary."""
    runs, decision = found.next_runs, found.decision
    if not runs:
        waiting = len(found.region.unfinished.pending)
        return (
            "Finish the planned runs." if waiting else "No new run is likely to change the answer."
        )
    table = f"{counted(sum(run.runs for run in runs), 'run')} at {counted(len(runs), 'setting')}"
    if _doubted(found, found.aims.outputs):
        return f"Start with {table}, and make this report again. It may take many more."
    if decision is None:
        return f"Nothing is needed. For a sharper model, make {table} where it is least sure."
    if decision.kind == "unsure":
        return f"To settle whether {the_limits(found)} can be kept, make {table}."
    if decision.kind == "trade-off":
        return "Simulate the compromise that you prefer, to confirm it before acting."
    rivals = sum(run.reason == "rival" for run in runs)
    others = f"{counted(rivals, 'other setting')} that may do better"
    if runs[0].reason == "confirm":
        confirm = f"Confirm the recommended setting with {counted(runs[0].runs, 'run')}"
        return f"{confirm}, and try {others}." if rivals else f"{confirm}."
    return f"Try {others}."


def extent(region: Region, j: int) -> str:
    """The values that input j may take."""
    each = region.box[j]
    if not region.varies[j]:
        return f"held at {setting(region.named(region.design[0])[region.box.names[j]])}"
    if region.box.categorical[j]:
        return listed([str(each.levels[int(i)]) for i in each._values()])  # type: ignore[attr-defined]
    ends = [values(region, x)[region.box.names[j]] for x in region.box.bounds.T]
    kinds = ["whole numbers" if each.integer else "in steps"] * bool(each._is_discrete)
    kinds += ["on a log scale"] * bool(each.log)
    kinds += ["not all equally likely"] * (not each._is_discrete and type(each) is not Uniform)
    return ", ".join([f"{ends[0]} to {ends[1]}", *kinds])


def restrictions(region: Region) -> list[str]:
    """What ties the inputs together."""
    space = region.matched.given
    if not is_restricted(space):
        return []
    names = [g.name for g in space._constraints]
    texts = ["a rule in the analyst's code" if name == "<lambda>" else name for name in names]
    if simplex := space._simplex:
        texts.append(f"{' + '.join(space.names[space._shares])} = {simplex.total:g}")
    return texts
