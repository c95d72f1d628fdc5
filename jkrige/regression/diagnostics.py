"""What a regression says when its runs do not suit its assumption about the noise."""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from jkrige._numerics import checks
from jkrige.data import Replications
from jkrige.metamodel.noise import FEWEST, equal_variances, replicated, varying
from jkrige.regression.bootstrap import Fitted

_CLEAR = 0.002  # A p-value that is worth a remark which nobody asked for.
_SKEWED = 0.3  # A skewness below this does no harm.
_WIDE = 0.6  # Output of one sign with this coefficient of variation has a long tail.
_RARE = 1.2  # Above this one, a few runs make up most of the mean.
_RUNS_IF_RARE = 10  # That a point then needs, times the square of that coefficient.
_MANY_SEEDS = 30  # From which Student's interval bears skewed runs.


def doubts_about_constant_noise(data: Replications) -> Iterator[str]:
    """Lines for the summary of a fit that takes the runs as independent, with one variance."""
    if data.crn:
        yield 'The runs share their seeds, which these tests ignore: use noise="crn".'
        return
    with contextlib.suppress(ValueError):  # Too few replications.
        if (test := equal_variances(data)).p_value < 0.05:
            yield f'The variances differ (p = {test.p_value:.2g}): use noise="sandwich".'


def _variation(data: Replications) -> float:
    """The runs' root mean square coefficient of variation if they have one sign, and else 0."""
    used, values = (data.counts > 1) & (data.y != 0), data.values
    if data.kind != "mean" or values is None or values.min() < 0 < values.max() or not used.any():
        return 0.0
    return float(np.mean(data.variance[used] / data.y[used] ** 2) ** 0.5)


def _is_skewed(data: Replications, paired: bool, level: float) -> bool:
    """Whether the runs have a long tail on one side, by their spread or by their skewness."""
    if data.kind != "mean":
        return False
    if _variation(data) > _WIDE:
        return True
    if not (samples := varying(replicated(data))):
        return False
    skewness, m = np.mean([np.mean(each**3) for each in samples]), np.array([*map(len, samples)])
    chance = np.mean(6 * (m - 2) / ((m + 1) * (m + 3))) / (1 if paired else len(m))
    return bool(abs(skewness) > max(_SKEWED, -scipy.special.ndtri(level / 2) * chance**0.5))


def check_assumptions(members: Sequence[Fitted]) -> None:
    """Warn if the runs are such that the fit's tests and intervals miss their levels."""
    data, fit, noise, _ = members[0]
    n, q = fit.design.shape

    variation = max(_variation(member.data) for member in members)
    enough = _RUNS_IF_RARE * variation**2

    def skewed() -> bool:
        return any(_is_skewed(m.data, noise == "crn", _CLEAR / len(members)) for m in members)

    if noise == "weighted" and n > q and skewed():
        checks.warn(
            "The runs are skewed, so a point's estimated variance goes with its average. Weights "
            'from it bias the fit, and its tests and intervals can mislead. Use noise="sandwich".'
        )
    elif noise == "weighted" and np.sum(fit.variance_df < FEWEST) > q:
        checks.warn(
            f"Weights from {FEWEST} replications or fewer are mostly chance. The fit is usually "
            'less precise than with noise="sandwich", and its tests have less power.'
        )
    elif noise == "crn" and data.counts[0] < _MANY_SEEDS and skewed():
        checks.warn(
            f"The runs are skewed and have only {data.counts[0]} seeds, so intervals may cover "
            f"less than they say. Use {_MANY_SEEDS} seeds or more, or longer runs."
        )
    elif noise != "known" and variation > _RARE and np.median(data.counts) < enough:
        checks.warn(
            "A few large runs make up most of each average, so intervals may cover less than they "
            f"say. Use {enough:.0f} replications or more, or longer runs."
        )
