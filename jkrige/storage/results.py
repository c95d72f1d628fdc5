"""The fields of predictions and of analyses. Each keeps all that `interval` needs, at any level."""

import numpy as np

from jkrige.data.links import Link
from jkrige.data.prediction import Linked, Prediction
from jkrige.metamodel.held_out import HeldOut, Reference
from jkrige.resampling import Bootstrap, Jackknife
from jkrige.resampling.bounds import Extreme
from jkrige.resampling.verdict import Evidence, Validation
from jkrige.sensitivity import Gradient, Indices, Risk, Sobol
from jkrige.storage.codec import Codec, if_present, optional, record, under
from jkrige.storage.data import COLUMNS

DF: Codec[float | None] = if_present(
    "df", Codec(lambda df: {"df": np.float64(df)}, lambda fields: float(fields["df"]))
)
"""Degrees of freedom may be infinite, which an array can hold and JSON cannot."""

_LINKED = record(Linked, link=record(Link, code="code"), mean="mean", variance="variance")
_PREDICTED: dict[str, str | Codec] = {
    "mean": "mean",
    "variance": "variance",
    "df": DF,
    "outputs": optional("output_names"),
    "linked": under("link/", if_present("code", _LINKED)),
    "quantiles": optional("link/quantiles"),
}
PREDICTION = record(Prediction, **_PREDICTED)
GRADIENT = record(Gradient, **_PREDICTED, names="input_names")

BOOTSTRAP = record(
    Bootstrap,
    method="method",
    mean="mean",
    variance="variance",
    counts="status_counts",
    samples="replicates/samples",
    pivots="replicates/pivots",
    lengthscale="replicates/lengthscale",
    coefficients="replicates/coefficients",
    status="replicates/status",
    unit="histogram/unit",
    histogram=optional("histogram/counts"),
    plug_in=under("plug_in/", PREDICTION),
)

JACKKNIFE = record(
    Jackknife, mean="mean", variance="variance", pseudo_values="pseudo_values", status="status"
)

_HELD_OUT: dict[str, str | Codec] = {
    "mean": "mean",
    "variance": "variance",
    "error_variance": "error_variance",
    "noise": "noise_variance",
    "status": "status",
    "reference": under("reference/", record(Reference, df="df", inflation="inflation", own="own")),
}
_EXTREME = record(Extreme, x="point", mean="mean", bounds="bounds", possible="possible")
_EVIDENCE = record(Evidence, reach="reach", extreme=under("extreme/", _EXTREME))
VALIDATION = record(
    Validation,
    X="points",
    y="estimates",
    **_HELD_OUT,
    alpha="alpha",
    title="title",
    student="student",
    columns=COLUMNS,
    names="input_names",
    output=optional("output_names"),
    refits=under("refits/", if_present("mean", record(HeldOut, **_HELD_OUT))),
    evidence=under("evidence/", if_present("reach", _EVIDENCE)),
)

_INDICES = {name: name for name in ("first_order", "total", "second_order", "main_effects")}
SOBOL = record(
    Sobol,
    grid="grid",
    mean="mean",
    variance="variance",
    method="method",
    metamodel="metamodel",
    **_INDICES,
    columns=COLUMNS,
    names="input_names",
    output=optional("output_names"),
    standard_error=under("standard_error/", record(Indices, **_INDICES)),
    samples=under("replicates/", if_present("total", record(Indices, **_INDICES))),
)

RISK = record(
    Risk,
    X="points",
    values="outputs",
    columns=COLUMNS,
    samples=optional("replicates/outputs"),
    metamodel="metamodel",
    names="input_names",
    output=optional("output_names"),
)
