"""A small outside simulator, for the tests of `jk.Command` and `jkrige run`."""

import json
import shlex
import sys
import time
from pathlib import Path

# It notes each call, and then evaluates its first argument with the others as `a`. While the file
# `hang` holds a number, that many calls end, and each later one hangs beside a child of its own.
_SCRIPT = """
import fcntl, json, os, signal, subprocess, sys, time
from math import *
os.chdir(os.path.dirname(__file__))
a = sys.argv[2:]
with open("calls", "a+") as calls:
    fcntl.flock(calls, fcntl.LOCK_EX)
    calls.seek(0)
    before = len(calls.readlines())
    hangs = os.path.exists("hang") and before >= int(open("hang").read())
    if hangs:
        alive = open("alive", "a")
        fcntl.flock(alive, fcntl.LOCK_SH)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # Only the child keeps to this.
        subprocess.Popen(["sleep", "120"], pass_fds=[alive.fileno()])
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    print(json.dumps({"arguments": a, "hangs": hangs}), file=calls)
if hangs:
    time.sleep(120)
print("a line before the result")
print(eval(sys.argv[1]))
"""


def wait_until(condition, seconds=100):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the wait was in vain"
        time.sleep(0.02)


class Program:
    def __init__(self, folder):
        self.folder = Path(folder, "the program")
        self.folder.mkdir()
        (self.folder / "sim.py").write_text(_SCRIPT)

    def command(self, expression, *arguments):
        script = str(self.folder / "sim.py")
        return shlex.join([sys.executable, "-I", "-S", script, expression, *arguments])

    def calls(self, hanging=False):
        file = self.folder / "calls"
        lines = file.read_text().split("\n")[:-1] if file.exists() else []
        return [call["arguments"] for call in map(json.loads, lines) if call["hangs"] == hanging]

    def hang_after(self, calls):
        (self.folder / "hang").write_text(str(calls))

    def stop_hanging(self):
        (self.folder / "hang").unlink()

    def all_ended(self):
        """Whether the calls that hang have ended, and their children too: they all share a lock."""
        import fcntl

        with (self.folder / "alive").open() as alive:
            try:
                fcntl.flock(alive, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return False
        return True
