"""What the accelerator's layout asks of each device, counted on 8 virtual CPU devices."""

import argparse
import collections
import contextlib
import json
import threading
from unittest import mock

import jax
import numpy as np

import jkrige as jk
from benchmarks.accelerator import on
from benchmarks.tools import latin_hypercube, on_cube
from jkrige._numerics import batch, cache, compiler, minimizer
from jkrige.kriging.estimation import search
from jkrige.resampling import rounds

DEVICES = 8


def _bytes(tree, kind):
    return sum(leaf.nbytes for leaf in jax.tree.leaves(tree) if isinstance(leaf, kind))


@contextlib.contextmanager
def counting():
    """Yield counters, by name and then by device, of what happens in the engine meanwhile."""
    counts, lock = collections.defaultdict(collections.Counter), threading.Lock()

    def add(name, amount, device=0):
        with lock:
            counts[name][int(device)] += int(amount)

    def on_device(name, amount):
        jax.debug.callback(lambda *a: add(name, *a), amount, jax.lax.axis_index("batch"))

    def watch(owner, name, note):
        original = getattr(owner, name)

        def watched(*arguments, **options):
            result = original(*arguments, **options)
            note(result, *arguments)
            return result

        return mock.patch.object(owner, name, watched)

    def call(result, _program, _signature, leaves):
        add("calls", 1)
        add("bytes sent", _bytes(leaves, np.ndarray))
        add("bytes fetched", _bytes(result, (np.ndarray, np.generic)))

    def trip(_, function, items, *rest):
        if function.__name__ == "trip":
            on_device("lane evaluations", len(jax.tree.leaves(items)[0]))

    def searches(found, *_):
        on_device("evaluations", found.evaluations.sum())
        on_device("searches", found.evaluations.size)

    with (
        cache.turned_off(),  # A kept program has no counters in it.
        watch(compiler.Program, "_run", call),
        watch(
            batch, "distribute", lambda _, tree, *__: add("bytes sent", _bytes(tree, np.ndarray))
        ),
        watch(minimizer, "across", trip),
        watch(search, "minimize_block", searches),
        watch(rounds, "_until", lambda new, *_: on_device("replicates", (new.status >= 0).sum())),
    ):
        yield counts
        jax.effects_barrier()


def measure(size):
    """Counts for a parametric bootstrap of 20 points of Branin, at 100 new points."""
    X, new = latin_hypercube(20, 2, 0), latin_hypercube(100, 2, 1)
    options = {"key": 0, "size": size, "method": "parametric", "keep_samples": False}
    with on("cpu"):
        model = jk.fit(X, on_cube(jk.problems.branin)(X), kernel="matern52", noise="none")
        expected = jk.bootstrap(model, new, progress=False, **options)
    with on("accelerator"), counting() as counts:
        found = jk.bootstrap(model, new, progress=False, **options)
    total = {name: each.total() for name, each in counts.items()}
    real = total["replicates"] / total["searches"]  # The other searches are padding.
    gap = abs(np.subtract(found.interval(0.9), expected.interval(0.9))) / expected.std
    return {
        "replicates on each device": [counts["replicates"][i] for i in range(DEVICES)],
        "padding": 1 / real - 1,
        "useful lane evaluations": real * total["evaluations"] / total["lane evaluations"],
        **{name: total[name] for name in ("calls", "bytes sent", "bytes fetched")},
        "failures": int(found.counts[1:].sum()),
        "gap in intervals, over std": float(gap.max()),
        "gap in variances, relative": float(abs(found.variance / expected.variance - 1).max()),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=50_000)
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", DEVICES)
    print(json.dumps(measure(parser.parse_args().size), indent=1))
