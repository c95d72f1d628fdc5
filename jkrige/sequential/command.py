"""`jk.Command`: an outside program as a simulator."""

import os
import re
import shlex
import shutil
import signal
import sys
from collections.abc import Collection, Mapping, Sequence

from jkrige._numerics import checks
from jkrige.sequential import printed
from jkrige.sequential.processes import Outcome, Programs

# {{name}} is the text {name}. Any other braces around no braces may hold an input's name.
_BRACES = re.compile(r"\{(?P<literal>\{\w+\})\}|\{(?P<name>[^{}]+)\}")
_SHELL_WORDS = frozenset(("|", "||", "&", "&&", ";", "<", ">", ">>", "2>", "2>&1"))


class Command:
    """A simulator that runs a program, and reads the result from the last line that it prints.

    That line has numbers, as `3.5 12`; pairs, as `cost=3.5 wait=12`; or a JSON object. A run fails
    if it has none of these, if the program's exit code is not 0, or at the time limit.

    Args:
        command: The program and its arguments, as a list or as one text with quotes where needed.
            `{name}` stands for the value of an input, `{seed}` for the run's seed and `{run}` for
            its number. No shell is involved, and a value never leaves its argument.
        outputs: The names of the numbers, in the order in which they are printed. If the program
            names its numbers, these are the ones to keep.
        timeout: Seconds after which a run is stopped, with the processes that it has started.

    Example:
        >>> double = Command([sys.executable, "-c", "print(2 * {x})"], outputs=["y"])
        >>> double(x=1.5)
        {'y': 3.0}
    """

    def __init__(
        self,
        command: str | Sequence[str | os.PathLike[str]],
        *,
        outputs: Sequence[str] | None = None,
        timeout: float | None = None,
    ) -> None:
        words = _split(command) if isinstance(command, str) else map(str, command)
        self.arguments = tuple(words)
        if not self.arguments:
            raise ValueError("The command is empty. Name a program, as in 'sim {x}'.")
        if timeout is not None and not checks.as_numbers(timeout, "timeout") > 0:
            raise ValueError(f"timeout must be positive, not {timeout}.")
        self.outputs = (outputs,) if isinstance(outputs, str) else outputs and tuple(outputs)
        self.timeout, self._programs = timeout, Programs()
        matches = [match for word in self.arguments for match in _BRACES.finditer(word)]
        self._names = tuple(dict.fromkeys(match["name"] for match in matches if match["name"]))

    def __call__(self, /, **values: object) -> list[float] | dict[str, float]:
        """Make one run, with a value for each name in braces."""
        self._check_known(values)
        outcome = self._programs.run([_filled(w, values) for w in self.arguments], self.timeout)
        if outcome.code is None:
            raise TimeoutError(f"The program was stopped at its time limit of {self.timeout:g} s.")
        if outcome.code:
            raise RuntimeError(_failure(outcome, outcome.code))
        return printed.result(printed.last_line(outcome.printed), self.outputs)

    def _check(self, inputs: Collection[str], random: bool) -> None:
        """Refuse a command that does not suit a study, before any run has failed of it."""
        if "seed" in self._names and "seed" not in inputs and not random:
            raise ValueError("The command has {seed}, so the study needs replications.")
        self._check_known([*inputs, "seed", "run"])
        if unused := [name for name in inputs if name not in self._names]:
            raise ValueError(
                f"The command lacks {{{unused[0]}}}, so the program would never get that input."
            )
        program = self.arguments[0]
        if not _BRACES.search(program) and not shutil.which(program):
            hint = " Write ./ before it, and make it executable, or start with its interpreter."
            raise ValueError(
                f"There is no program {program!r} to run.{hint * os.path.isfile(program)}"
            )
        if random and "seed" not in self._names:
            checks.warn(
                "The command has no {seed}. Unless the program seeds itself afresh for each run, "
                "its replications will all be the same."
            )

    def _check_known(self, names: Collection[str]) -> None:
        for name in self._names:
            # Other braces are the program's own: JSON, an awk script, a variable such as ${HOME}.
            own = not name.isidentifier() or any(f"${{{name}}}" in w for w in self.arguments)
            if name not in names and not own:
                raise ValueError(
                    f"The command has {{{name}}}, which is none of {', '.join(names)}. For those "
                    f"very characters write {{{{{name}}}}}."
                )

    def __repr__(self) -> str:
        return f"Command({shlex.join(self.arguments)!r})"


def _split(text: str) -> list[str]:
    """As a POSIX shell would, except that on Windows a backslash belongs to a path."""
    try:
        words = shlex.split(text.replace("\\", "\\\\") if sys.platform == "win32" else text)
    except ValueError as error:
        raise ValueError(f"The command cannot be split into arguments: {error}.") from None
    if unquoted := _SHELL_WORDS & set(words) & set(text.split()):
        raise ValueError(
            f"The command has {min(unquoted)}, but no shell runs it. Put the steps in a script, "
            "and give the values to that."
        )
    return words


def _filled(word: str, values: Mapping[str, object]) -> str:
    """One pass, so that a value with braces in it stays as it is."""
    return _BRACES.sub(
        lambda found: found["literal"] or str(values.get(found["name"], found[0])), word
    )


def _failure(outcome: Outcome, code: int) -> str:
    how = f"ended with exit code {code}"
    if code < 0:
        how = f"was ended by signal {-code} ({signal.strsignal(-code)})"
    said = printed.last_line(outcome.errors) or printed.last_line(outcome.printed)
    return f"The program {how}" + (f": {printed.quoted(said)}." if said else ".")
