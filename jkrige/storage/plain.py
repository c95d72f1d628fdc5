"""The fields of data, spaces and results, which need no computing to restore."""

import dataclasses
from typing import Any

import numpy as np

from jkrige import space as spaces
from jkrige._numerics.pytree import replace
from jkrige.data import Prediction, Replications
from jkrige.data.links import Link
from jkrige.data.prediction import Linked
from jkrige.data.replications import depth_of
from jkrige.resampling import Bootstrap, Jackknife
from jkrige.storage.archive import Fields, Names, known

_DATA = Names(
    "data/",
    X="points",
    y="estimates",
    variance="variances",
    counts="counts",
    values="replications?",
    rows="point_of_row",
    kind="statistic",
    level="quantile_level?",
    table="resampled_statistic?",
    names="input_names?",
    output="output_names?",
    crn="common_random_numbers?",
)


def pack_data(data: Replications) -> Fields:
    """Replications, alone or as part of a model."""
    # False is left out, as it is in the files of earlier releases.
    return _DATA.of(replace(data, crn=data.crn or None))


def unpack_data(fields: Fields) -> Replications:
    """As they were saved: the constructor would group and summarize them again."""
    saved = _DATA.within(fields)
    known(saved["kind"], ("mean", "ratio", "quantile", "custom"), "statistic")
    saved["crn"] = bool(saved["crn"])
    return replace(object.__new__(Replications), depth=depth_of(saved["counts"]), **saved)


_INPUTS: dict[str, Any] = {
    "uniform": spaces.Uniform,
    "integer": spaces.Integer,
    "triangular": spaces.Triangular,
    "beta": spaces.Beta,
    "normal": spaces.Normal,
}


def pack_space(space: spaces.Space) -> Fields:
    """Each input's distribution, by name and parameters."""
    kinds = {cls: name for name, cls in _INPUTS.items()}
    inputs = [
        {"name": name, "distribution": kinds[type(each)], "parameters": dataclasses.asdict(each)}  # type: ignore[call-overload]
        if type(each) in kinds
        else _pack_scipy(name, each)
        for name, each in zip(space.names, space, strict=True)
    ]
    return {"inputs": inputs, "named": space.named}


def _pack_scipy(name: str, each: Any) -> dict[str, Any]:
    from scipy import stats

    frozen: Any = getattr(each, "frozen", None)
    family: Any = getattr(frozen, "dist", frozen)
    title = getattr(family, "name", "")
    if family is None or type(getattr(stats, title, None)) is not type(family):
        raise TypeError(
            f"Input {name!r} cannot be saved: only jkrige's distributions and the named ones of "
            "scipy.stats, such as scipy.stats.gamma(2), can be written without pickle."
        )
    order = [*(getattr(family, "shapes", None) or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(order, getattr(frozen, "args", ()), strict=False)) | getattr(
        frozen, "kwds", {}
    )
    # JSON has no infinity, which is how a truncated distribution is left open on one side.
    parameters = {key: np.asarray(value).tolist() for key, value in given.items()}
    parameters |= {key: str(v) for key, v in parameters.items() if v in (np.inf, -np.inf)}
    return {"name": name, "distribution": f"scipy.stats.{title}", "parameters": parameters}


def unpack_space(fields: Fields) -> spaces.Space:
    """The space, with names of its own if it had them."""
    inputs = {}
    for each in fields["inputs"]:
        given = {
            key: float(v) if isinstance(v, str) else v for key, v in each["parameters"].items()
        }
        inputs[each["name"]] = _family(each["distribution"])(**given)
    return spaces.Space(inputs if fields["named"] else list(inputs.values()))


def _family(name: str) -> Any:
    if not name.startswith("scipy.stats."):
        return _INPUTS[known(name, _INPUTS, "distribution")]
    from scipy import stats

    family = getattr(stats, name.removeprefix("scipy.stats."), None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"The space needs the distribution {name}, which this SciPy lacks.")
    return family


def pack_df(df: float | None) -> Any:
    """Degrees of freedom may be infinite, which an array can hold and JSON cannot."""
    return None if df is None else np.float64(df)


def unpack_df(df: Any) -> float | None:
    """The inverse of `pack_df`."""
    return None if df is None else float(df)


_LINKED = Names("link/", mean="mean", variance="variance")


def pack_prediction(prediction: Prediction, prefix: str = "") -> Fields:
    """A prediction, alone or as part of a bootstrap."""
    parts = {"mean": prediction.mean, "variance": prediction.variance, "df": pack_df(prediction.df)}
    parts["output_names"] = prediction.outputs
    if (linked := prediction.linked) is not None:
        parts |= {"link/code": linked.link.code, **_LINKED.of(linked)}
    return {prefix + name: value for name, value in parts.items()}


def unpack_prediction(fields: Fields, prefix: str = "") -> Prediction:
    """The inverse of `pack_prediction`."""
    df, outputs = unpack_df(fields.get(f"{prefix}df")), fields.get(f"{prefix}output_names")
    mean, variance, linked = fields[f"{prefix}mean"], fields[f"{prefix}variance"], None
    if f"{prefix}link/code" in fields:
        own = {name.removeprefix(prefix): value for name, value in fields.items()}
        linked = Linked(Link(own["link/code"]), **_LINKED.within(own))
    return Prediction(mean, variance, df, outputs, linked=linked)


_BOOTSTRAP = Names(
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
    histogram="histogram/counts?",
)


def pack_bootstrap(result: Bootstrap) -> Fields:
    """With all that `interval` needs, at any level."""
    return _BOOTSTRAP.of(result) | pack_prediction(result.plug_in, "plug_in/")


def unpack_bootstrap(fields: Fields) -> Bootstrap:
    """The inverse of `pack_bootstrap`."""
    return Bootstrap(plug_in=unpack_prediction(fields, "plug_in/"), **_BOOTSTRAP.within(fields))


_JACKKNIFE = Names(mean="mean", variance="variance", pseudo_values="pseudo_values", status="status")


def pack_jackknife(result: Jackknife) -> Fields:
    """The summaries and the pseudo-values."""
    return _JACKKNIFE.of(result)


def unpack_jackknife(fields: Fields) -> Jackknife:
    """The inverse of `pack_jackknife`."""
    return Jackknife(**_JACKKNIFE.within(fields))
