"""Pictures of metamodels, their validation and analysis, and of studies. Needs matplotlib.

Every function draws on the axes given as `ax`, or on a new figure, and returns them: one `Axes`,
or a flat array of them for a picture with several panels.
"""

from jkrige.plot.analysis import main_effects, risk, sobol, validation
from jkrige.plot.boundary import excursion
from jkrige.plot.metamodel import contours, curve, slices
from jkrige.plot.noise import normality, variances
from jkrige.plot.pareto import front
from jkrige.plot.screening import effects
from jkrige.plot.similarity import levels
from jkrige.plot.study import history
from jkrige.plot.tradeoff import frontier

__all__ = [
    "contours",
    "curve",
    "effects",
    "excursion",
    "front",
    "frontier",
    "history",
    "levels",
    "main_effects",
    "normality",
    "risk",
    "slices",
    "sobol",
    "validation",
    "variances",
]
