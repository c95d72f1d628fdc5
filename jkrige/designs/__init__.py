"""One-shot designs: which input combinations to simulate, chosen before any is run."""

from jkrige.designs.classic import (
    box_behnken,
    central_composite,
    fractional_factorial,
    full_factorial,
    plackett_burman,
    rechtschaffner,
    resolution,
)
from jkrige.designs.filling import augment, latin_hypercube, maximin, min_distance, sobol
from jkrige.designs.optimality import optimal

__all__ = [
    "augment",
    "box_behnken",
    "central_composite",
    "fractional_factorial",
    "full_factorial",
    "latin_hypercube",
    "maximin",
    "min_distance",
    "optimal",
    "plackett_burman",
    "rechtschaffner",
    "resolution",
    "sobol",
]
