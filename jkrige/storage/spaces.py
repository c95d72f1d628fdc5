"""The fields of a `Space`: each input's distribution, by name and parameters."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jkrige.space import (
    Beta,
    Categorical,
    Integer,
    Normal,
    Space,
    Triangular,
    Uniform,
    Values,
    mixture,
)
from jkrige.storage.archive import Fields, Refusal, known

_DISTRIBUTIONS: dict[str, type] = {
    "uniform": Uniform,
    "integer": Integer,
    "triangular": Triangular,
    "beta": Beta,
    "normal": Normal,
    "values": Values,
    "categorical": Categorical,
}
_SCIPY = "scipy.stats."
# A kind of its own, so that a release without mixtures refuses the file and does not misread it.
_SHARE = "share"


def pack(space: Space) -> Fields:
    """The inputs in their order, and whether the user named them."""
    if space._constraints:
        names = ", ".join(constraint.name for constraint in space._constraints)
        raise TypeError(
            f"A space with constraints ({names}) cannot be saved, since a file holds no code. "
            "Save the space without them, and call where again after loading it."
        )
    inputs = [_pack_input(name, each) for name, each in zip(space.names, space, strict=True)]
    if not space._simplex:
        return {"inputs": inputs, "named": space.named}
    for each in inputs[space._shares]:
        each["distribution"] = _SHARE
        del each["parameters"]["log"]
    return {"inputs": inputs, "named": space.named, "total": space._simplex.total}


def _pack_input(name: str, distribution: Any) -> Fields:
    families = {cls: family for family, cls in _DISTRIBUTIONS.items()}
    if type(distribution) in families:
        family, parameters = families[type(distribution)], dataclasses.asdict(distribution)
        parameters = {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in parameters.items()
            if value is not None
        }
    else:
        family, parameters = _describe_scipy(name, getattr(distribution, "frozen", None))
    return {"name": name, "distribution": family, "parameters": parameters}


def _describe_scipy(name: str, frozen: object) -> tuple[str, Fields]:
    """The family and the parameters of a frozen SciPy distribution."""
    from scipy import stats

    family = getattr(frozen, "dist", frozen)
    title = getattr(family, "name", "")
    if family is None or type(getattr(stats, title, None)) is not type(family):
        raise TypeError(
            f"Input {name!r} cannot be saved: only jkrige's distributions and the named ones of "
            "scipy.stats, such as scipy.stats.gamma(2), can be written without pickle. "
            "For a truncated or transformed one, look for a named one, such as truncnorm."
        )
    shapes = (getattr(family, "shapes", None) or "").replace(",", " ").split()
    given = dict(zip([*shapes, "loc", "scale"], getattr(frozen, "args", ()), strict=False))
    given |= getattr(frozen, "kwds", {})
    parameters = {key: np.asarray(value).tolist() for key, value in given.items()}
    # JSON has no infinity, which is how a truncated distribution is left open on one side.
    parameters |= {key: str(v) for key, v in parameters.items() if v in (np.inf, -np.inf)}
    return _SCIPY + title, parameters


def unpack(fields: Fields) -> Space:
    """The space, with names of its own if it had them."""
    inputs, shares = {}, {}
    for each in fields["inputs"]:
        parameters = {
            key: float(v) if isinstance(v, str) else v for key, v in each["parameters"].items()
        }
        if each["distribution"] == _SHARE:
            shares[each["name"]] = parameters["low"], parameters["high"]
        else:
            inputs[each["name"]] = _family(each["distribution"])(**parameters)
    if shares:
        return mixture(shares, fields["total"], others=inputs)
    return Space(inputs if fields["named"] else list(inputs.values()))


def _family(name: str) -> Callable[..., Any]:
    if not name.startswith(_SCIPY):
        return _DISTRIBUTIONS[known(name, _DISTRIBUTIONS, "distribution")]
    from scipy import stats

    family = getattr(stats, name.removeprefix(_SCIPY), None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise Refusal(f"The space needs the distribution {name}, which this SciPy lacks.")
    return family
