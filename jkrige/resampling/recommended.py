"""The errors that the default bootstrap expects: its intervals are the ones that a verdict judges.

It allows for other kernels than the one that was chosen, which refits of that one cannot.
"""

from typing import Annotated

import numpy as np

from jkrige._numerics.arrays import Array, NewPoints, PerPoint
from jkrige.kriging import reach
from jkrige.metamodel import Metamodel
from jkrige.metamodel.held_out import HeldOut
from jkrige.metamodel.plan import Keys
from jkrige.resampling.bootstrapping import bootstrap
from jkrige.resampling.bounds import between_points
from jkrige.resampling.critical import LEVEL
from jkrige.resampling.result import Bootstrap

PROBES = 64


@reach.quiet()
def _drawn(model: Metamodel, X: NewPoints, keys: Keys) -> Bootstrap:
    return bootstrap(model, X, key=keys[0], size=len(keys), progress=False)


def test_errors(
    model: Metamodel, X: NewPoints, noise_share: PerPoint, keys: Keys
) -> Annotated[Array, "B m"]:
    """Standardized errors at new points, where noise makes up this share of their variance."""
    drawn = _drawn(model, X, keys)
    noise = np.random.default_rng(np.asarray(keys[0])).normal(size=(len(keys), len(X)))
    std = np.where(drawn.plug_in.std > 0, drawn.plug_in.std, np.inf)
    errors = (drawn.samples - drawn.plug_in.mean) / std
    return errors * np.sqrt(1 - noise_share) + noise * np.sqrt(noise_share)


def half_widths(model: Metamodel, errors: HeldOut, keys: Keys) -> PerPoint:
    """Of its intervals for points that were left out, in standard errors.

    They are taken to be as much wider than the plug-in ones as they typically are between points.
    """
    drawn = _drawn(model, between_points(model.data, PROBES), keys)
    (low, high), std = drawn.interval(LEVEL), drawn.plug_in.std
    typical = np.median((high - low) / np.where(std > 0, 2 * std, np.inf))
    own = errors.reference.quantile((1 + LEVEL) / 2)
    noise_share = errors.noise_share()
    return np.sqrt((1 - noise_share) * typical**2 + noise_share * own**2)
