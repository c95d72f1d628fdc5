"""The layouts of Kriging models; docs/saving.md gives the fields' meaning."""

import math
import re

import numpy as np

from jkrige._numerics.status import Status
from jkrige.kernels.mixed import DIMENSIONS
from jkrige.storage.layouts.data import replications
from jkrige.storage.layouts.rules import (
    FLAG,
    TEXT,
    Check,
    alike,
    code,
    flags,
    integer,
    listed,
    named,
    real,
    statuses,
    whole,
)

_LINKS = _ORDERS = 3  # How many there are.
_FLOAT_BYTES = 8
_FAILURES = (Status.NOT_FINITE, Status.REPLICATED)

# "rows" are the points and their derivatives, and "terms" the trend's and the cheaper level.
_STATE = {
    "points/inputs": real("* rows k", finite=True),
    "points/outputs": real("* rows", finite=True),
    "points/trend_terms": real("* rows terms", finite=True),
    "points/used": code("* rows", 2),
    "points/spare": code("* rows", 2),
    "points/weights": real("* rows", finite=True),
    "points/pure_error_squares": real("* rows"),
    "points/pure_error_df": real("* rows"),
    "points/pure_error_constant": real("* rows"),
    "points/noise_weights": real("* rows"),
    "points/noise_precision": real("* rows"),
    "units/input_shift": real("* k", finite=True),
    "units/input_factor": real("* k", finite=True, least=0),
    "units/output_shift": real("*", finite=True),
    "units/output_scale": real("*", finite=True, least=0),
    "trend/mixing": real("* q q", finite=True),
    "trend/constant": real("* q", finite=True),
    "trend/coefficients": real("* terms", finite=True),
    "process/variance": real("*", finite=True, least=0),
    "process/variance_limits": real("* 2"),
    "process/jitter": real("*", finite=True, least=0),
    "noise/known": flags("*"),
    "noise/scale": real("*"),
    "noise/exponent_limits": real("* 2"),
    "noise/process_variance": real("*"),
    "estimation/log_likelihood": real("*"),
}
_SINCE_VERSION_2 = {
    "units/link": code("*", _LINKS),
    "estimation/prior": code("*", 2),
    "noise/mean_tilt": real("*"),
    "noise/mean_centre": real("*"),
    "noise/mean_limits": real("* 2"),
    "noise/mean_tilt_error": real("*"),
}


def _groups(check: Check) -> dict[str, str]:
    """Each parameter's group of fields, and its axis.

    Only the kernel knows the lengths of its further parameters, so `load` compares those later.
    """
    pattern = re.compile(re.escape(check.prefix) + r"(kernel/[^/]+)/log")
    further = {
        found[1]: f"of_{i}" for i, found in enumerate(map(pattern.fullmatch, check.fields)) if found
    }
    groups = further | {"kernel/lengthscale": "k", "noise/ratio": "1"}
    if check.lengths["components"]:
        groups["components/ratio"] = "components"
    if check.lengths["positions"]:
        groups["kernel/positions"] = "positions"
    return groups


def _state(check: Check, derivatives: int) -> None:
    """What predicts, for the model itself or for a cheaper level of its simulator."""
    lengths, inherits = check.lengths, "fidelity/weight" in check
    lengths["components"] = derivatives + inherits
    check.either({"trend/order": integer(below=_ORDERS)}, {"trend/function": TEXT})
    if (order := check.get("trend/order")) is not None:
        lengths["q"] = math.comb(lengths["k"] + order, order)
    check.require({"trend/mixing": _STATE["trend/mixing"], "estimation/method": TEXT})
    lengths["terms"] = lengths["q"] + inherits
    check.require(alike(_STATE))
    check.together(alike(_SINCE_VERSION_2))
    check.allow({"units/input_logged": listed(FLAG, "k")})
    check.either(
        alike({"points/noise": real("* rows", finite=True)}),
        alike({"points/noise_matrix": real("* rows rows", finite=True)}),
    )
    for group, axis in _groups(check).items():
        others = {f"{group}/log_{name}": real(f"* {axis}") for name in ("low", "high", "for_noise")}
        check.require(alike({f"{group}/log": real(f"* {axis}", finite=True), **others}))
    if lengths["components"]:
        check.require({"components/df": real("* components")})
    if derivatives:
        check.require({"points/gradient_noise": real("* rows components")})
    members = math.prod(check.batch or ())
    check.rebuilt.append(_FLOAT_BYTES * members * (lengths["rows"] + lengths["q"] ** 2))
    check.together(
        {
            "fidelity/weight": real("*", finite=True),
            "points/inherited_matrix": real("* rows rows components"),
            "points/user_inputs": real("* rows k", finite=True),
        }
    )
    if inherits:
        below = check.under("below/", "k", "positions")
        below.batch, below.shared, below.failed = check.batch, check.shared, check.failed
        _state(below, 0)
        check.rebuilt.append(_FLOAT_BYTES * members * below.lengths["rows"] ** 2)


def kriging(check: Check) -> None:
    """One model, or a batch."""
    check.require({"batch_shape": listed(integer(least=1))})
    check.batch, check.shared = tuple(check.get("batch_shape")), True
    check.require({"estimation/status": statuses("*")})
    check.failed = bool(np.isin(check.get("estimation/status", ()), _FAILURES).any())
    replications(check)

    check.either({"kernel/name": TEXT}, {"kernel/function": TEXT, "kernel/probe": real("6")})
    check.allow(
        {
            "kernel/levels": listed(integer(), "k"),
            "gradients/inputs": listed(integer(below="k")),
            "noise/settings": named(FLAG),
        }
    )
    derivatives = len(check.get("gradients/inputs", ()))
    check.lengths["positions"] = DIMENSIONS * sum(check.get("kernel/levels", ()))
    check.lengths["rows"] = rows = check.lengths["n"] * (1 + derivatives)
    _state(check, derivatives)
    check.require({f"{name}/at_bound": flags(f"* {axis}") for name, axis in _groups(check).items()})
    check.require(
        {
            "noise/model": TEXT,
            "estimation/evaluations": whole("*"),
            "estimation/start_criterion": real("* starts"),
            "estimation/start_lengthscale": real("* starts k"),
            "estimation/start_status": statuses("* starts"),
        }
    )
    if not check.batch:  # The Cholesky factor. Those of a batch wait until they are used.
        check.rebuilt.append(_FLOAT_BYTES * rows**2)
    check.shared = False


def monotone(check: Check) -> None:
    """The free model, and its projection."""
    kriging(check)
    check.require(
        {
            "monotone/signs": listed(integer(least=-1, below=2), "k"),
            "monotone/steps": real("* steps 2 k", finite=True),
            "monotone/multipliers": real("* steps", finite=True),
            "monotone/reduction": real("* steps steps", finite=True),
        }
    )


def correlated(check: Check) -> None:
    """A batch whose last axis is that of the outputs, and two matrices over that axis."""
    kriging(check)
    check.insist(check.batch, "batch_shape", "has no axis for the outputs")
    check.lengths["v"] = check.get("batch_shape")[-1]
    matrix = real("* v", finite=True)
    check.require({"outputs/process_correlation": matrix, "outputs/noise_correlation": matrix})


def vecchia(check: Check) -> None:
    """All the runs, the pilot's model, and the coarse part."""
    check.batch = ()
    replications(check)
    kriging(pilot := check.under("pilot/", "k"))
    pilot.insist(not pilot.batch, "batch_shape", "is not empty")
    check.require({"coarse/centres": real("centres k", finite=True)})
    lengths = check.lengths
    lengths["pilot"], lengths["terms"] = pilot.lengths["n"], pilot.lengths["q"] + lengths["centres"]
    # Of θ and log σ².
    lengths["parameters"] = 1 + sum(pilot.lengths[axis] for axis in _groups(pilot).values())
    check.require(
        {
            "neighbours/count": integer(least=1),
            "neighbours/metric": real("k", finite=True),
            "neighbours/automatic": FLAG,
            "points/outputs": real("n", finite=True),
            "points/noise": real("n", finite=True),
            "points/response": real("n"),
            "coarse/whitener": real("centres centres", finite=True),
            "coarse/coefficients": real("terms", finite=True),
            "coarse/root": real("terms terms", finite=True),
            "estimation/calibration": real("", finite=True, least=0),
            "estimation/error_root": real("parameters parameters"),
            "estimation/method": TEXT,
            "estimation/pilot_rows": whole("pilot", below="n"),
        }
    )
