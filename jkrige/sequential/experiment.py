"""A study without its strategy: the settings, the runs, and metamodels of their results."""

from collections.abc import Callable

import numpy as np

from jkrige.data import Replications
from jkrige.kriging import Kriging
from jkrige.kriging.fitting import PLAIN_ML
from jkrige.kriging.noise.names import UNEXPECTED
from jkrige.sequential.fitting import Options, QuickFits, fewest_points, fit_growing
from jkrige.sequential.identity import describe
from jkrige.sequential.ledger import Ledger

# Fits are padded to at least `_CAPACITY` points. If the budget is at most `_SMALL_BUDGET`, they are
# padded to that from the start, so that the study compiles only once.
_CAPACITY, _SMALL_BUDGET = 20, 48


class Experiment(Ledger):
    """The part of a `Study` that fits metamodels. It is all that `Strategy` itself relies on."""

    # `Study` checks and sets these.
    fit_options: Options
    _fits: QuickFits

    def can_fit(self, points: int = 1) -> bool:
        """Whether at least `points` points have results, and enough for the metamodel's trend."""
        fewest = max(points, fewest_points(self.fit_options["trend"], self.space.k))
        return bool(np.count_nonzero(self.points.counts) >= fewest)

    def fit(self, output: int | str = 0, **options: object) -> Kriging:
        """A full `jk.fit` to one output; `options` override the study's."""
        return fit_growing(self.data(output), self._completed(options))

    def quick_fit(
        self,
        output: int | str = 0,
        transform: Callable[[Replications], Replications] | None = None,
        **options: object,
    ) -> Kriging:
        """A fit for choosing the next run: warm-started, cached, and without warnings.

        It depends only on the results, so it is the same after resuming. `transform`, a function
        with a name of its own, may change the data first.
        """
        column, rows = self._column(output), np.flatnonzero(self.points.counts)
        options = self._completed({**self._plain_steering(), **options})
        name = column, describe(transform), describe(options)

        def first(n: int) -> Replications:
            data = self.data(column) if n >= len(rows) else self._data(column, rows[n])
            return transform(data) if transform else data

        return self.cached(name, lambda: self._fits.fit(name, first, len(rows), options))

    def _plain_steering(self) -> Options:
        """Options for a deterministic simulator, which plain maximum likelihood steers well."""
        if self.random or self.fit_options["noise"] != "auto" or self.points.counts.max() > 1:
            return {}
        link = self.fit_options["link"]
        return {"method": PLAIN_ML, "link": "identity" if link == "auto" else link}

    def _completed(self, options: Options) -> Options:
        """All arguments for `jk.fit`: the study's own, except where `options` has others."""
        log = {"log_inputs": tuple(self.space.log.tolist())} if self.space.log.any() else {}
        budget = self.budget or 0
        capacity = budget if _CAPACITY < budget <= _SMALL_BUDGET else _CAPACITY
        options = {**self.fit_options, **log, "capacity": capacity, **options}
        if str(options["noise"]) != "auto":
            return options
        # The study knows whether its simulator is random, which a fit could only guess as long
        # as no point has been run twice.
        replicated = self.ratio or self.quantile is not None or (self.points.counts > 1).any()
        if not self.random:
            options["noise"] = UNEXPECTED
        elif not replicated:
            options["noise"] = "quasi"
        return options
