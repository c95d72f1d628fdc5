"""Noise models. Each is a `Noise`, and `resolve` finds the one that a fit's arguments ask for."""

from jkrige.kriging.noise.base import Estimate, Noise
from jkrige.kriging.noise.correlation import paired_correlation
from jkrige.kriging.noise.names import NAMES, from_fields, resolve

__all__ = ["NAMES", "Estimate", "Noise", "from_fields", "paired_correlation", "resolve"]
