"""How long whole scripts take, the first time and once their programs are kept, in JAX starts.

A JAX start is a process that imports `jax.numpy` and makes one array. One is timed before each run.
`--jobs 6` times the clinic's report alone.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.tools import row, seconds

START = ["-c", "import jax.numpy as jnp; jnp.ones(3)"]
EXAMPLES = Path(__file__).parents[1] / "examples"
DATA = """
import sys, numpy as np, jkrige as jk
n = int(sys.argv[1])
rng = np.random.default_rng(n)
X, new = rng.random((n, 2)), rng.random((100, 2))
f = lambda X: 2 + np.sin(5 * X[..., 0]) + 3 * X[..., 1] ** 2
"""
SCRIPT = DATA + "print(jk.bootstrap(jk.fit(X, f(X)), new, key=0).interval(0.9))"
MINIMIZE = DATA + "print(jk.minimize(f, [(0, 1)] * 2, budget=40, key=n).X)"
EXPLORE = DATA + "print(jk.explore(f, [(0, 1)] * 2, budget=40, key=n).X)"
JIT = f"""{DATA}
import jax
jax.config.update("jax_enable_x64", True)
job = lambda X, y, new, key: jk.bootstrap(jk.fit(X, y, **{{}}), new, key=key).interval(0.9)
print(jax.jit(job)(X, f(X), new, jax.random.key(0)))
"""
README = ["-m", "jkrige", "fit", f"{EXAMPLES}/runs.csv", "--output", "peak", "--bootstrap", "1000"]
README += ["--at", f"{EXAMPLES}/points.csv"]
REPORT = ["-m", "jkrige", "report", f"{EXAMPLES}/clinic.csv", "--to", "-"]
REPORT += ["--inputs", "doctors,nurses,slot=4:8,rule", "--minimize", "cost", "--limit", "wait<=10"]


def script(code):
    return ["-c", code, "22"], ["-c", code, "23"]


# The command, and one with other data if there is any point in that.
JOBS = {
    "default fit and bootstrap": script(SCRIPT),
    "the README's command": (README, None),
    "`minimize`, 40 points": script(MINIMIZE),
    "`explore`, 40 points": script(EXPLORE),
    "`jit` of the default fit and bootstrap": (script(JIT.format({}))[0], None),
    "the same with the papers' model": (
        script(JIT.format({"kernel": "gaussian", "noise": "none"}))[0],
        None,
    ),
    "the clinic's report": (REPORT, None),
}


def timed(command, folder):
    """The seconds of a JAX start and of the command, and what the command printed."""
    environment = os.environ | {"JKRIGE_CACHE": folder}

    def run(words):
        options = {"env": environment, "check": True, "capture_output": True}
        return seconds(lambda: subprocess.run([sys.executable, *words], **options).stdout)

    return run(START)[0], *run(command)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--jobs", type=int, nargs="*", default=range(len(JOBS)), help="row numbers")
    options = parser.parse_args()
    row("job", "JAX start, s", "first run", "again", "other data", "kept, MB", head=True)
    for title in (list(JOBS)[i] for i in options.jobs):
        (command, other), rounds = JOBS[title], []
        for _ in range(options.repeats):
            with tempfile.TemporaryDirectory() as folder:
                runs = [timed(each, folder) for each in (command, command, other) if each]
                kept = sum(path.stat().st_size for path in Path(folder).glob("*/*"))
            if runs[0][2] != runs[1][2]:
                raise SystemExit(f"{title}: the kept programs gave other digits.")
            rounds.append([run[:2] for run in runs])
        start = float(np.median(np.array(rounds)[..., 0]))
        times = (np.median(np.array(rounds)[..., 1], axis=0) / start).tolist()
        row(title, start, *times, *[""] * (3 - len(times)), kept / 1e6)


if __name__ == "__main__":
    main()
