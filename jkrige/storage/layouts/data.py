"""The layouts of runs, of spaces, and of the names and levels that many kinds of file have."""

from typing import Any

import numpy as np

from jkrige.storage.archive import known
from jkrige.storage.data import STATISTICS
from jkrige.storage.layouts.rules import (
    FLAG,
    LABEL,
    NUMBER,
    TEXT,
    Check,
    Mismatch,
    entries,
    integer,
    listed,
    named,
    one_or_listed,
    real,
    whole,
)


def output_names(check: Check, field: Any) -> None:
    """The rule for one name, or for a name for each place on one of the batch's axes."""
    one_or_listed(TEXT)(check, field)
    if check.batch and not isinstance(field, str) and len(field) not in check.batch:
        raise Mismatch(f"has {len(field)} names for a batch of the shape {check.batch}")


def _coding(check: Check, field: Any) -> None:
    entries({"kind": TEXT})(check, field)
    if field["kind"] == "levels":
        entries({"labels": listed(LABEL)})(check, field)
        entries({"unused": listed(integer(below=len(field["labels"])))})(check, field)


def columns(check: Check, prefix: str = "", points: str | None = None) -> None:
    """How labels and times became numbers, with which the field `points` must agree."""
    codings = prefix + "input_codings"
    check.allow({codings: listed(_coding, "k"), prefix + "input_keys": listed(TEXT, "k")})
    if points is None or (X := check.get(points)) is None:
        return
    for j, coding in enumerate(check.get(codings, ())):
        # Any numbers may stand for a boolean input.
        if coding["kind"] == "levels" and not all(type(each) is bool for each in coding["labels"]):
            known = np.isin(X[..., j], range(len(coding["labels"]))).all()
            check.insist(known, points, f"holds a level that input {j + 1} does not have")


def replications(check: Check) -> None:
    """Runs, alone or as part of a model. They set the lengths of the axes n and k."""
    check.require(
        {
            "data/points": real("* n k", finite=True),
            "data/estimates": real("* n", finite=True),
            "data/variances": real("* n", least=0),
            "data/counts": whole("* n"),
            "data/point_of_row": whole("* original_rows", below="n"),
            "data/statistic": TEXT,
        }
    )
    n, statistic = check.lengths["n"], known(check.get("data/statistic"), STATISTICS, "statistic")
    check.insist(n and check.lengths["k"], "data/points", "is empty")
    check.allow(
        {
            "data/replications": real("* n r 2" if statistic == "ratio" else "* n r"),
            "data/input_names": listed(TEXT, "k"),
            "data/output_names": output_names,
            "data/common_random_numbers": FLAG,
        }
    )
    if statistic == "quantile":
        check.require({"data/quantile_level": real("*", finite=True, least=0)})
    if statistic == "custom":
        check.allow({"data/resampled_statistic": real("* n resamples")})
    columns(check, "data/", "data/points")

    rows, counts = check.get("data/point_of_row"), check.get("data/counts")
    if rows is not None and counts is not None:
        kept = check.lengths.get("r", np.inf)
        check.insist((counts <= kept).all(), "data/counts", "has more replications than are stored")
        has_row = np.zeros((*rows.shape[:-1], n), bool)
        np.put_along_axis(has_row, rows, True, axis=-1)
        check.insist((has_row | (counts == 0)).all(), "data/point_of_row", "leaves out a point")


def space(check: Check) -> None:
    """The inputs' own classes check their parameters."""
    each = entries({"name": TEXT, "distribution": TEXT, "parameters": named(one_or_listed(LABEL))})
    check.require({"inputs": listed(each), "named": FLAG})
    check.allow({"total": NUMBER})
    names = [entry["name"] for entry in check.get("inputs")]
    check.insist(len(set(names)) == len(names), "inputs", "has a name twice")
