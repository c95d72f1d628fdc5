"""Robust optimization: a low mean with a limited spread, in an environment that varies."""

from jkrige.optimize.robust.environment import Environment
from jkrige.optimize.robust.problem import Problem
from jkrige.optimize.robust.result import Frontier
from jkrige.optimize.robust.taguchi import SignalToNoise

__all__ = ["Environment", "Frontier", "Problem", "SignalToNoise"]
