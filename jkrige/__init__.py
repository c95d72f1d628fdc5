"""Kriging metamodels of simulation experiments, with bootstrap intervals, in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

__all__ = [
    "Command",
    "JkrigeWarning",
    "Kriging",
    "Replications",
    "Space",
    "Status",
    "Study",
    "bootstrap",
    "cross_validate",
    "explore",
    "fit",
    "jackknife",
    "load",
    "log_likelihood",
    "minimize",
    "read",
    "refit",
    "report",
    "run_design",
    "save",
    "screen",
    "sobol",
]

# Names load on first use, so that a script pays only for what it calls and the command line
# can answer --help without JAX.
_HOMES = {
    "JkrigeWarning": "_numerics.checks",
    "Status": "_numerics.status",
    "Replications": "data",
    "Space": "space",
    "Kriging": "kriging",
    "fit": "kriging",
    "log_likelihood": "kriging",
    "refit": "kriging",
    "bootstrap": "resampling",
    "cross_validate": "resampling",
    "jackknife": "resampling",
    "sobol": "sensitivity",
    "Command": "sequential",
    "Study": "sequential",
    "run_design": "sequential",
    "explore": "sequential",
    "screen": "sequential",
    "minimize": "optimize",
    "read": "reading",
    "report": "reporting",
    "load": "storage",
    "save": "storage",
}
_MODULES = (
    "designs",
    "kernels",
    "optimize",
    "plot",
    "problems",
    "regression",
    "resampling",
    "sensitivity",
    "sequential",
    "space",
)

if TYPE_CHECKING:
    from jkrige import designs as designs
    from jkrige import kernels as kernels
    from jkrige import optimize as optimize
    from jkrige import plot as plot
    from jkrige import problems as problems
    from jkrige import regression as regression
    from jkrige import resampling as resampling
    from jkrige import sensitivity as sensitivity
    from jkrige import sequential as sequential
    from jkrige import space as space
    from jkrige._numerics.checks import JkrigeWarning
    from jkrige._numerics.status import Status
    from jkrige.data import Replications
    from jkrige.kriging import Kriging, fit, log_likelihood, refit
    from jkrige.optimize import minimize
    from jkrige.reading import read
    from jkrige.reporting import report
    from jkrige.resampling import bootstrap, cross_validate, jackknife
    from jkrige.sensitivity import sobol
    from jkrige.sequential import Command, Study, explore, run_design, screen
    from jkrige.space import Space
    from jkrige.storage import load, save


def __getattr__(name: str) -> Any:
    # Not listed by `dir`, whose users would otherwise need scikit-learn.
    if name in _MODULES or name == "sklearn":
        return import_module(f"jkrige.{name}")
    if name in _HOMES:
        globals()[name] = getattr(import_module(f"jkrige.{_HOMES[name]}"), name)
        return globals()[name]
    raise AttributeError(f"module 'jkrige' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_MODULES, "__version__"])
