"""The layouts of what optimizers find."""

from jkrige.storage.layouts.kriging_models import kriging
from jkrige.storage.layouts.regression_models import regression
from jkrige.storage.layouts.rules import (
    FLAG,
    LABEL,
    NUMBER,
    TEXT,
    Check,
    integer,
    listed,
    named,
    real,
)

_BY_NAME = named(LABEL, "k")  # One point.


def best(check: Check) -> None:
    """A point and its value."""
    check.require({"point": real("k"), "value": real("")})
    check.allow({"inputs": _BY_NAME})


def optimum(check: Check) -> None:
    """With all v outputs there."""
    best(check)
    check.require({"outputs": real("v"), "feasible": FLAG})


def _names(check: Check) -> None:
    check.lengths["k+v"] = check.lengths["k"] + check.lengths["v"]
    check.require({"names": listed(TEXT, "k+v")})


def solution(check: Check) -> None:
    """With how sure it is, and what it cost."""
    optimum(check)
    check.require({"standard_errors": real("v"), "probability": NUMBER})
    check.require({"point_count": integer(), "run_count": integer()})
    _names(check)


def front(check: Check) -> None:
    """Of p points, and B replicates of them."""
    check.require(
        {
            "points": real("p k"),
            "inputs": listed(_BY_NAME, "p"),
            "outputs": real("p v"),
            "standard_errors": real("p v"),
            "probability": real("p"),
            "objectives": listed(TEXT, "objectives"),
            "maximize": listed(FLAG, "objectives"),
            "other_values": real("others objectives"),
            "replicates/values": real("B p objectives"),
        }
    )
    _names(check)
    outputs = check.get("names")[check.lengths["k"] :]
    check.insist(set(check.get("objectives")) <= set(outputs), "objectives", "names no output")


def frontier(check: Check) -> None:
    """A solution for each of L limits, and the metamodel that gave them."""
    check.require(
        {
            "limits": real("L"),
            "points": real("L k"),
            "mean": real("L"),
            "std": real("L"),
            "replicates/best_mean": real("B L"),
            "replicates/mean": real("B L"),
            "replicates/std": real("B L"),
            "inputs": listed(_BY_NAME, "L"),
            "levels": named(listed(LABEL)),
            "input_names": listed(TEXT, "k"),
            "output_names": TEXT,
            "worst_case": FLAG,
            "metamodel": TEXT,
        }
    )
    check.allow({"objective": LABEL, "constraint": LABEL, "lower_limits": FLAG})
    check.together({"measures": real("2 L"), "replicates/measures": real("2 B L")})
    # `load` refuses any other kind of metamodel by name.
    parts = {
        "kriging": {"model/": kriging},
        "moments": {"model/": kriging, "std_model/": kriging},
        "regression": {"model/": regression},
    }
    for prefix, layout in parts.get(check.get("metamodel"), {}).items():
        layout(check.under(prefix))
