"""What an event from a journal must hold, before a study applies it.

A study writes only such events, so this finds files that were edited or damaged.
"""

import sys
from typing import Any

from jkrige.sequential.history import History
from jkrige.sequential.journal import Record

MOST_PENDING = 10**7  # One short line could otherwise plan more runs than memory holds.


def check(record: Record, study: History) -> None:
    """Raise a ValueError, or a KeyError for a missing field, unless the event fits the study."""
    event = record["event"]
    if event == "tell":
        _check_run(record["run"], study)
        _check_result(record, study, len(study.outputs or ()))
        seed = study._seed(record["run"])
        _insist(record.get("seed", seed) == seed, "its run had another seed")
    elif event == "propose":
        counts = _beside_points(record, "replications", study)
        _insist(all(type(m) is int and m > 0 for m in counts), "its replications are no counts")
        pending = len(study._runs) - len(study._results) - len(study._errors) + sum(counts)
        _insist(pending <= MOST_PENDING, f"it leaves more than {MOST_PENDING:,} runs pending")
        _insist(isinstance(record.get("state", {}), dict), "its state is no JSON object")
        _insist(isinstance(record.get("finished", ""), str), "its reason to finish is no text")
    elif event == "add":
        width = len(study.outputs or ())
        for result in _beside_points(record, "results", study):
            if result is not None:
                alone = isinstance(result, dict) and len(result) == 1
                _insist(alone, "one of its results is neither outputs nor an error")
                width = _check_result(result, study, width)
    elif event == "retry":
        _insist(isinstance(record["runs"], list), "its runs are no list")
        for run in record["runs"]:
            _check_run(run, study)
            # A run with a result may have been a penalty to the study that retried it.
            _insist(run in study._errors or run in study._results, f"run {run} has not ended")


def _insist(holds: object, fault: str) -> None:
    if not holds:
        raise ValueError(fault)


def _are_numbers(values: Any, count: int) -> bool:
    if not isinstance(values, list) or len(values) != count:
        return False
    return all(type(v) in (int, float) and abs(v) <= sys.float_info.max for v in values)


def _check_run(run: object, study: History) -> None:
    _insist(type(run) is int and 0 <= run < len(study._runs), "its run was never proposed")


def _beside_points(record: Record, name: str, study: History) -> list[Any]:
    """The field that has an entry for each point, once the points are checked."""
    X, entries, k = record["X"], record[name], study.space.k
    whole = isinstance(X, list) and all(_are_numbers(x, k) for x in X)
    _insist(whole, f"its points are not lists of {k} finite numbers")
    _insist(
        isinstance(entries, list) and len(entries) == len(X), f"its {name} and X differ in length"
    )
    if X and study.space.categorical.any():
        study.space.points([list(map(float, x)) for x in X])
    return entries


def _check_result(result: Record, study: History, width: int) -> int:
    """Check a run's error or outputs. `width` counts the outputs, and is 0 until that is known."""
    if "error" in result:
        _insist(isinstance(result["error"], str), "its error is no text")
        return width
    y = result["y"]
    values = list(y.values()) if isinstance(y, dict) else y if isinstance(y, list) else [y]
    width = 2 if study.ratio else width or len(values) or 1
    _insist(_are_numbers(values, width), f"its result is not {width} finite number(s)")
    return width
