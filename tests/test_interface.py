"""The public interface is a promise: lines may be added to interface.txt, and none may be lost.

After adding a name or an argument, run this file as a script to write interface.txt again.
"""

import functools
import inspect
import re
from importlib import import_module
from pathlib import Path

import jkrige
from jkrige.sequential import Strategy

ROOT = Path(__file__).parent.parent
RECORD = Path(__file__).with_name("interface.txt")
HIDDEN = "|".join(re.findall(r'- "!(.+)"', (ROOT / "mkdocs.yml").read_text(encoding="utf-8")))
# Only jkrige makes these, so their constructors are no part of the interface.
RESULTS = {
    *("Bootstrap", "Frontier", "Function", "Gradient", "Info", "Kriging", "Prediction"),
    *("Regression", "Risk", "Run", "Sobol", "Validation"),
    *("Correlated", "Front", "Monotone", "Screening"),
    *("LogLog", "Ranked", "Report", "SignalToNoise"),
}


def arguments(function):
    """One line for each argument, so that a new one adds a line and changes none."""
    listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    listed = [p for p in listed if not p.name.startswith("_")]
    for place, each in enumerate(listed):
        text = str(each.replace(annotation=each.empty))
        yield f"({text})" if each.kind >= each.KEYWORD_ONLY else f"({text}) at {place}"


def members(cls):
    """What the manual shows of a class: documented attributes, properties and methods."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("jkrige")]
    # Every strategy has the hooks of `Strategy`, under which they are recorded.
    hooks = vars(Strategy) if Strategy in ours[1:] else ()
    for base in (base for base in ours if base is cls or base is not Strategy):
        section = re.search(r"Attributes:\n((?:    .*\n?)+)", inspect.cleandoc(base.__doc__ or ""))
        yield from (
            f".{n}" for n in re.findall(r"^    (\w+):", section[1] if section else "", re.M)
        )
    names = {name for base in ours for name in vars(base) if not re.search(HIDDEN, name)}
    for name in names.difference(hooks):
        member = getattr(cls, name)
        if isinstance(member, property | functools.cached_property):
            yield f".{name}"
        elif inspect.isroutine(member):
            yield f".{name}"
            yield from (f".{name}{line}" for line in arguments(member))
    if not issubclass(cls, tuple) and cls.__name__ not in RESULTS:
        yield from arguments(cls.__init__)


def interface():
    lines = {f"jkrige.{name}" for name in dir(jkrige)}
    manual = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for path in re.findall(r"^::: (jkrige\.[a-z][a-z.]*)$", manual, re.M):
        module = import_module(path)
        for name in module.__all__:
            value = getattr(module, name)
            details = members(value) if inspect.isclass(value) else ()
            details = arguments(value) if inspect.isfunction(value) else details
            lines |= {f"{path}.{name}{detail}" for detail in ("", *details)}
    return lines | {f"jkrige.Status.{status.name} = {status.value}" for status in jkrige.Status}


def test_the_interface_is_the_recorded_one():
    recorded, found = set(RECORD.read_text(encoding="utf-8").splitlines()), interface()
    assert not recorded - found, "Programs that use these would break."
    assert not found - recorded, "Make these private, or record them."


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in sorted(interface())), encoding="utf-8")
