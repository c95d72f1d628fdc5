"""Every test and interval, with its nominal and its measured error rate.

    python -m benchmarks.error_rates [PART...]

A part is a module of this folder with a function `rows`. A 5% test is to reject at most 8% of true
hypotheses, and a 90% interval is to cover at least 0.85. Rates that do not are printed in bold.
"""

import argparse
import pkgutil
from importlib import import_module
from pathlib import Path

NOMINAL = {"size": "rejects 0.05", "power": "power", "cover": "covers 0.90"}
HEADINGS = ("test or interval", "data", "nominal", "measured", "warns", "data sets")


def line(cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def main():
    modules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    parts = [name for name in modules if name not in ("__main__", "rates")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    chosen = parser.parse_args().parts or parts
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    for part in chosen:
        print(f"\n{part}\n")
        line(HEADINGS)
        line(["---"] * len(HEADINGS))
        for row in import_module(f"benchmarks.error_rates.{part}").rows():
            rate = f"{row.rate:.3f}" if row.holds else f"**{row.rate:.3f}**"
            warns = f"{row.warned:.0%}" if row.warned else ""
            measured = f"{rate} ± {row.error:.3f}"
            line([row.what, row.data, NOMINAL[row.kind], measured, warns, str(row.count)])


if __name__ == "__main__":
    main()
