"""`main`: run one command, and turn its errors and warnings into single lines."""

import argparse
import contextlib
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from jkrige._numerics import cache
from jkrige.cli import arguments, remedies
from jkrige.tables.doubts import UnsettledError


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if argv is None and isinstance(stream, io.TextIOWrapper):
            # Files and pipes get UTF-8; a terminal keeps its own encoding, unless that is ASCII.
            own = stream.isatty() and stream.encoding.lower() != "ascii"
            stream.reconfigure(encoding=None if own else "utf-8", errors="replace")
    try:
        options = arguments.parser().parse_args(argv)
        _run(options)
        sys.stdout.flush()
    except arguments.UsageError as error:
        _say("error", error)
        return 2
    except UnsettledError as error:
        _say("error", error.doubt)
        commands = remedies.lines(error, sys.argv[1:] if argv is None else argv)
        print(*commands, sep="\n", file=sys.stderr)
        return 1
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        _say("error", "interrupted.")
        return 130
    except OSError as error:
        _say("error", f"{error.filename}: {error.strerror}." if error.filename else error)
        return 1
    except (ValueError, TypeError, MemoryError, RuntimeError, ImportError) as error:
        _say("error", error)
        return 1
    return 0


def _run(options: argparse.Namespace) -> None:
    seen = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            _say("warning", message)

    # A command's module is slow to import, so that waits until the arguments have been read.
    module = import_module(f"jkrige.cli.{options.module}")
    caching = cache.turned_off if getattr(options, "no_cache", False) else contextlib.nullcontext
    with warnings.catch_warnings(), caching():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        getattr(module, options.verb)(options)


def _say(kind: str, message: Exception | str) -> None:
    text = " ".join(str(message).split())
    # The library words its remedies for Python: noise="nugget" becomes --noise nugget.
    text = re.sub(r'\b(kernel|trend|noise|link|dtype)="(\w+)"', r"--\1 \2", text)
    print(f"jkrige: {kind}: {text}", file=sys.stderr)
