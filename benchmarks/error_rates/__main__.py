"""Every test and interval, with its nominal and its measured error rate.

    python -m benchmarks.error_rates [--each] [PART...]

A part is a module of this folder with a function `rows`. A 5% test is to reject at most 8% of true
hypotheses, and a 90% interval is to cover at least 0.85. Rates that do not are printed in bold,
each in a row of its own. The others share a row for each test, unless `--each` is given.
"""

import argparse
import pkgutil
from importlib import import_module
from pathlib import Path

NOMINAL = {"size": "rejects 0.05", "power": "power", "cover": "covers 0.90"}
HEADINGS = ("test or interval", "data", "nominal", "measured", "warns", "data sets")


def line(cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def cells(rows):
    """Of one row, or the ranges of several of one test or interval."""
    first = rows[0]

    def span(values, form):
        return " to ".join(dict.fromkeys(format(end(values), form) for end in (min, max)))

    rates, warned = [row.rate for row in rows], [row.warned for row in rows]
    measured, data = span(rates, ".3f"), f"{len(rows)} kinds"
    if len(rows) == 1:
        mark = "" if first.holds else "**"
        measured, data = f"{mark}{measured}{mark} ± {first.error:.3f}", first.data
    warns = span(warned, ".0%") if max(warned) >= 0.01 else ""
    counts = span([row.count for row in rows], "d")
    return first.what, data, NOMINAL[first.kind], measured, warns, counts


def table(rows, each):
    line(HEADINGS)
    line(["---"] * len(HEADINGS))
    tests = {}
    for row in rows:
        if each:
            line(cells([row]))
        else:
            groups = tests.setdefault(row.what, {})
            groups.setdefault((row.kind, row.holds or row.data), []).append(row)
    for groups in tests.values():
        for group in groups.values():
            line(cells(group))


def main():
    modules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    parts = [name for name in modules if name not in ("__main__", "rates")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--each", action="store_true", help="a row for each kind of data")
    arguments = parser.parse_args()
    chosen = arguments.parts or parts
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    for part in chosen:
        print(f"\n{part}\n")
        table(import_module(f"benchmarks.error_rates.{part}").rows(), arguments.each)


if __name__ == "__main__":
    main()
