"""The commands to print when a file does not settle how it is to be read."""

import csv
import io
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence

from jkrige.cli.arguments.common import inputs
from jkrige.tables.doubts import Setting, UnsettledError

_ABOUT_OUTPUTS = ("--output", "--minimize", "--maximize", "--limit", "--goal")


def lines(error: UnsettledError, words: Sequence[str]) -> list[str]:
    """For each way, a line that says when it is right, and the user's command changed to suit."""
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    found = []
    for when, settings in error.ways:
        found += [f"  {when}:", f"    {join(['jkrige', *_changed(list(words), settings)])}"]
    return found


def _changed(words: list[str], settings: Mapping[str, Setting]) -> list[str]:
    for name, setting in settings.items():
        option = "--" + name.replace("_", "-")
        if isinstance(setting, Mapping):
            values = [f"{column}={value}" for column, value in setting.items()]
        elif name == "inputs":
            # The option adds to those that were given, which may have ranges.
            given = {each.name for text in _split(words, [option])[1] for each in inputs(text)}
            row = io.StringIO()
            csv.writer(row, lineterminator="").writerow([n for n in setting if n not in given])
            values = [row.getvalue()]
        elif isinstance(setting, str):
            words, values = _split(words, [option])[0], [setting]
        else:  # Other outputs, which the old goal cannot be about.
            words, values = _split(words, _ABOUT_OUTPUTS)[0], list(setting)
        for value in filter(None, values):
            words = words + ([f"{option}={value}"] if value.startswith("-") else [option, value])
    return words


def _split(words: Sequence[str], options: Sequence[str]) -> tuple[list[str], list[str]]:
    """The command without these options, and their values."""
    kept, values, rest = [], [], iter(words)
    for word in rest:
        option, equals, value = word.partition("=")
        if option in options:
            values.append(value if equals else next(rest))
        else:
            kept.append(word)
    return kept, values
