"""Morris's elementary effects: screening one input at a time, which needs no signs."""

import dataclasses
import functools
from typing import Annotated

import numpy as np
import scipy

from jkrige._numerics import checks
from jkrige.sequential.journal import Record
from jkrige.sequential.screening.base import DEFAULT_SHARE, Screener, top_up
from jkrige.sequential.screening.result import Screening, warn_undecided
from jkrige.sequential.strategy import Proposal
from jkrige.sequential.study import Study
from jkrige.space import Space
from jkrige.typing import Floats


@dataclasses.dataclass(frozen=True)
class Morris(Screener):
    """Walk across a grid one input at a time, and average the size of the output's changes.

    An elementary effect is the change of the output over one step, divided by the step as a share
    of the input's range (Morris, 1991). An input is important if μ*, the mean of their absolute
    values (Campolongo, Cariboni and Saltelli, 2007), exceeds the threshold.

    Attributes:
        threshold: For μ*, in the output's units. By default 1% of its sum over the inputs.
        trajectories: The number of random walks, of k + 1 points each. A resumed study may
            raise it.
        levels: The grid's values in each input, an even number. A step is half of them.
        output: The name or position of the output.
    """

    threshold: float | None = None
    trajectories: int = dataclasses.field(default=10, compare=False)
    levels: int = 4
    output: int | str = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.as_count(self.trajectories, "trajectories", 2)
        if checks.as_count(self.levels, "levels", 2) % 2:
            raise ValueError(
                f"levels must be even, so that all are equally likely, not {self.levels}."
            )

    def propose(self, study: Study, count: int, key: int) -> Proposal:
        rng, k = np.random.default_rng(key), study.space.k
        walks = list(study.state.get("trajectories", ()))
        if len(walks) >= self.trajectories:
            return Proposal()  # The study stays open, for a retry or for more trajectories.
        new = [
            {"start": rng.integers(self.levels, size=k), "order": rng.permutation(k)}
            for _ in range(self.trajectories - len(walks))
        ]
        X = np.vstack([self._points(study.space, walk) for walk in new])
        runs = top_up(study, dict.fromkeys(map(tuple, X.tolist()), study.replications))
        return runs._replace(state={"trajectories": walks + new})

    def _points(self, space: Space, walk: Record) -> Annotated[Floats, "k+1 k"]:
        """From the levels `start`, each input in `order` moves half way round the grid."""
        moved = np.arange(space.k + 1)[:, None] > np.argsort(walk["order"])
        levels = (np.asarray(walk["start"]) + moved * (self.levels // 2)) % self.levels
        return space.unscale(levels / (self.levels - 1))

    def _effects(self, study: Study, walk: Record) -> Annotated[Floats, "k r"]:
        """Each input's elementary effect for each seed; NaN where a run is missing."""
        X, r = self._points(study.space, walk), study.replications
        output = study._column(self.output) if study.outputs else 0
        Y = np.full((len(X), r), np.nan)
        for row, x in zip(Y, X.tolist(), strict=True):
            y = study._by_seed(tuple(x), output)[:r]
            row[: len(y)] = y
        steps = np.diff(study.space.scale(X), axis=0).sum(axis=1)
        return (np.diff(Y, axis=0) / steps[:, None])[np.argsort(walk["order"])]

    def result(self, study: Study) -> Screening:
        """What the study's runs say so far. It warns of undecided inputs."""
        if "trajectories" not in study.state:
            raise ValueError("The study has no results yet: ask for runs and tell their outputs.")
        walks = study.state["trajectories"]
        by_seed = np.ma.masked_invalid([self._effects(study, walk) for walk in walks])
        effects, noise = by_seed.mean(axis=2), np.zeros(study.space.k)
        if study.random:
            # Noise adds less than this to μ* on average. All trajectories may have the same
            # seeds, so it does not shrink with their number.
            errors = by_seed.std(axis=2, ddof=1) / np.sqrt(by_seed.count(axis=2).clip(1))
            noise = errors.mean(axis=0).filled(np.inf)
        counts, mu_star = effects.count(axis=0), abs(effects).mean(axis=0).filled(np.nan)
        error = (abs(effects).std(axis=0, ddof=1) / np.sqrt(counts.clip(1))).filled(np.inf)
        threshold = DEFAULT_SHARE * np.nansum(mu_star) if self.threshold is None else self.threshold
        too_few, above = counts < 2, mu_star > threshold
        too_noisy = ~too_few & above & (mu_star - noise <= threshold)
        result = Screening(
            method="Morris's elementary effects",
            important=above | too_few,
            undecided=too_few | too_noisy,
            isolated=np.ones(study.space.k, bool),
            effects=mu_star,
            threshold=float(threshold),
            study=study,
            _bounds=functools.partial(_bounds, mu_star, error, counts, noise, study.replications),
            mu=effects.mean(axis=0).filled(np.nan),
            mu_star=mu_star,
            sigma=effects.std(axis=0, ddof=1).filled(np.nan),
            elementary_effects=effects.filled(np.nan),
        )
        reasons = {
            "too few of their runs have a result": too_few.any(),
            "noise alone could explain their effects, so more replications would help": (
                too_noisy.any()
            ),
        }
        warn_undecided(result, " or ".join(text for text, holds in reasons.items() if holds))
        return result


def _bounds(
    mu_star: Floats, error: Floats, counts: np.ndarray, noise: Floats, seeds: int, level: float
) -> tuple[Floats, Floats]:
    """Student's interval over the trajectories, widened by what the noise may have added."""
    tail, centre = (1 + level) / 2, np.nan_to_num(mu_star)
    margin = scipy.special.stdtrit(np.maximum(counts - 1, 1), tail) * error
    # Sizes are skewed, so their spread is underestimated along with their mean. At the upper
    # limit it is taken to be larger in proportion.
    above = margin * (1 + margin / np.where(centre > 0, centre, 1))
    added = scipy.special.stdtrit(max(seeds - 1, 1), tail) * noise
    return np.maximum(centre - margin - added, 0), centre + above + added
