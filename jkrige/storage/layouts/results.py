"""The layouts of predictions and of analyses."""

from jkrige.data.prediction import SCORES
from jkrige.resampling.result import BINS
from jkrige.storage.layouts.data import columns, output_names
from jkrige.storage.layouts.rules import (
    FLAG,
    NUMBER,
    TEXT,
    Check,
    Rules,
    flags,
    listed,
    real,
    statuses,
    whole,
)


def prediction(check: Check) -> None:
    """Here `*` is the whole shape, the new points' axis included."""
    check.require({"mean": real("*"), "variance": real("*")})
    check.allow({"df": NUMBER, "output_names": output_names})
    check.together({f"link/{name}": real("*") for name in ("code", "mean", "variance")})
    check.allow({"link/quantiles": real(f"* {len(SCORES)}")})


def gradient(check: Check) -> None:
    """A prediction whose last axis is that of the inputs."""
    prediction(check)
    check.insist(check.batch, "mean", "has no axis for the inputs")
    check.lengths["k"] = (check.batch or (0,))[-1]
    check.require({"input_names": listed(TEXT, "k")})


def bootstrap(check: Check) -> None:
    """B is 0 if the samples were not kept."""
    check.require(
        {
            "method": TEXT,
            "mean": real("* m"),
            "variance": real("* m"),
            "status_counts": whole("* 4"),
            "replicates/samples": real("* B m"),
            "replicates/pivots": real("* B m"),
            "replicates/lengthscale": real("* B k"),
            "replicates/coefficients": real("* B q"),
            "replicates/status": statuses("* B"),
            "histogram/unit": real("* m"),
        }
    )
    (check.allow if check.lengths["B"] else check.require)(
        {"histogram/counts": whole(f"* m {BINS}")}
    )
    plug_in = check.under("plug_in/")
    plug_in.batch = (*(check.batch or ()), check.lengths["m"])
    prediction(plug_in)


def jackknife(check: Check) -> None:
    """For n deletions and m new points."""
    check.require(
        {
            "mean": real("* m"),
            "variance": real("* m"),
            "pseudo_values": real("* n m"),
            "status": statuses("* n"),
        }
    )


def _names(check: Check, points: str | None = None) -> None:
    check.require({"input_names": listed(TEXT, "k")})
    check.allow({"output_names": output_names})
    columns(check, points=points)


def _held_out(prefix: str) -> Rules:
    per_point = ["mean", "variance", "error_variance", "noise_variance"]
    per_point += ["reference/df", "reference/inflation", "reference/own"]
    rules = {**dict.fromkeys(per_point, real("* n")), "status": statuses("* n")}
    return {prefix + name: rule for name, rule in rules.items()}


def validation(check: Check) -> None:
    """For n points that the metamodel did not see."""
    check.require({"points": real("* n k"), "estimates": real("* n"), **_held_out("")})
    check.require({"alpha": NUMBER, "title": TEXT, "student": FLAG})
    check.together(_held_out("refits/"))
    check.together(
        {
            "evidence/reach": real("* n"),
            "evidence/extreme/point": real("* k"),
            "evidence/extreme/mean": real("*"),
            "evidence/extreme/bounds": real("* 2"),
            "evidence/extreme/possible": flags("*"),
        }
    )
    _names(check, "points")


def _indices(prefix: str, leading: str) -> Rules:
    axes = {"first_order": "k", "total": "k", "second_order": "k k", "main_effects": "k bins"}
    return {prefix + name: real(f"{leading} {own}") for name, own in axes.items()}


def sobol(check: Check) -> None:
    """The indices, their standard errors and perhaps B replicates of them."""
    check.require({**_indices("", "*"), **_indices("standard_error/", "*")})
    check.together(_indices("replicates/", "* B"))
    check.require({"grid": real("* k bins"), "mean": real("*"), "variance": real("*")})
    check.require({"method": TEXT, "metamodel": FLAG})
    _names(check)


def risk(check: Check) -> None:
    """The output at m draws of the inputs."""
    check.require({"outputs": real("* m"), "points": real("* m k"), "metamodel": FLAG})
    check.allow({"replicates/outputs": real("* B m")})
    _names(check, "points")
