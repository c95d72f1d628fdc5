"""The commands and their options. Nothing slow is imported, so that --help answers at once."""

import argparse
from typing import Any, NoReturn

from jkrige import __version__
from jkrige.cli.arguments import modelling, reporting, running
from jkrige.cli.arguments.common import MODEL, Input, UsageError

__all__ = ["MODEL", "Input", "UsageError", "parser"]

# Each command's options, the module of `jkrige.cli` that has a function of its name, and its job.
_COMMANDS = {
    "fit": (
        modelling.fit,
        "fitting",
        "fit a model, and predict with plug-in and bootstrap intervals",
    ),
    "predict": (modelling.predict, "predicting", "predict with a saved model"),
    "design": (
        modelling.design,
        "planning",
        "write the first runs to make: a maximin Latin hypercube",
    ),
    "suggest": (modelling.suggest, "planning", "write the next runs to make, given those so far"),
    "run": (running.run, "running", "make the runs with your program, and resume after a kill"),
    "report": (reporting.report, "reporting", "write one HTML page that says what the runs show"),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation in a script would break when an option is added.
        super().__init__(**settings, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See {self.prog} --help.")


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    root = _Parser(
        prog="jkrige",
        description="Kriging metamodels of simulation runs in CSV files, workbooks and journals.",
        epilog="Example: jkrige fit runs.csv --output peak --bootstrap 1000 --at points.csv",
    )
    root.add_argument("--version", action="version", version=f"jkrige {__version__}")
    commands = root.add_subparsers(required=True, metavar="COMMAND")
    for name, (define, module, summary) in _COMMANDS.items():
        sentence = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=sentence)
        command.set_defaults(module=module, verb=name)
        define(command)
    return root
