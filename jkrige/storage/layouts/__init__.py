"""What each kind of file must hold: the type and shape of every field, and the range of indices.

`rules.py` has the one mechanism. The other modules are tables, with a function for each kind.
"""

from jkrige.storage.layouts.data import replications, space
from jkrige.storage.layouts.kriging_models import correlated, kriging, monotone, vecchia
from jkrige.storage.layouts.optima import best, front, frontier, optimum, solution
from jkrige.storage.layouts.regression_models import regression
from jkrige.storage.layouts.results import (
    bootstrap,
    gradient,
    jackknife,
    prediction,
    risk,
    sobol,
    validation,
)

__all__ = [
    "best",
    "bootstrap",
    "correlated",
    "front",
    "frontier",
    "gradient",
    "jackknife",
    "kriging",
    "monotone",
    "optimum",
    "prediction",
    "regression",
    "replications",
    "risk",
    "sobol",
    "solution",
    "space",
    "validation",
    "vecchia",
]
