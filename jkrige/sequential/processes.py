"""Running an outside program so that neither it nor any of its children outlives the run.

Each run gets a process group of its own. Its first member is a guard, which waits for a pipe from
this process to close and then ends the group. So the programs end even if this process is killed.
"""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple

GRACE = 2  # Seconds in which a program may tidy up, between SIGTERM and SIGKILL.
KEPT_BYTES = 2**20  # Of the end of what a program prints.

_GUARD = f"""
import os, signal, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
os.read(0, 1)
os.killpg(0, signal.SIGTERM)
time.sleep({GRACE})
os.killpg(0, signal.SIGKILL)
"""


class Outcome(NamedTuple):
    """How a program ended. `code` is None at the time limit, and minus the number of a signal."""

    code: int | None
    printed: str
    errors: str


class Programs:
    """Runs programs, from any number of threads."""

    def __init__(self) -> None:
        self._running: set[subprocess.Popen[bytes]] = set()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Programs, ()

    def run(self, arguments: Sequence[str], timeout: float | None) -> Outcome:
        """Start a program with no shell and no input, and wait for it."""
        # Files, since a pipe would fill up, or stay open for as long as any child lives.
        with (
            tempfile.TemporaryFile() as printed,
            tempfile.TemporaryFile() as errors,
            _started(arguments, stdin=subprocess.DEVNULL, stdout=printed, stderr=errors) as program,
        ):
            self._running.add(program)
            try:
                code: int | None = program.wait(timeout)
            except subprocess.TimeoutExpired:
                code = None
            finally:
                self._running.discard(program)
            return Outcome(code, _end_of(printed), _end_of(errors))

    def kill(self) -> None:
        """End the programs that other threads are waiting for. Those then end their children."""
        for program in self._running.copy():
            program.kill()


def _end_of(file: IO[bytes]) -> str:
    start = file.seek(max(file.seek(0, os.SEEK_END) - KEPT_BYTES, 0))
    text = file.read(KEPT_BYTES).decode(errors="replace")
    return text.partition("\n")[2] if start else text  # A part of a line could pass for a number.


if sys.platform == "win32":

    @contextlib.contextmanager
    def _started(arguments: Sequence[str], **streams: Any) -> Iterator[subprocess.Popen[bytes]]:
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
        with subprocess.Popen(arguments, creationflags=flags, **streams) as program:
            try:
                yield program
            finally:
                if program.poll() is None:
                    tree = ["taskkill", "/T", "/F", "/PID", str(program.pid)]
                    subprocess.run(tree, capture_output=True, check=False)
else:

    @contextlib.contextmanager
    def _started(arguments: Sequence[str], **streams: Any) -> Iterator[subprocess.Popen[bytes]]:
        guard = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _GUARD],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        # Until the guard is waited for, at the end of this block, no other group can get its id.
        with guard, contextlib.ExitStack() as afterwards:
            afterwards.callback(_signal_group, guard.pid, signal.SIGKILL)
            program = subprocess.Popen(arguments, process_group=guard.pid, **streams)
            try:
                yield program
            finally:
                afterwards.callback(program.wait)
                afterwards.callback(program.kill)  # It may have left the group.
                if program.poll() is None:
                    _signal_group(guard.pid, signal.SIGTERM)
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        program.wait(GRACE)

    def _signal_group(group: int, number: int) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):  # All have ended.
            os.killpg(group, number)
