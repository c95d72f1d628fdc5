"""A row of the table, and the loop over data sets that measures it."""

import warnings
from typing import NamedTuple

import numpy as np

from jkrige import JkrigeWarning

MOST_REJECTED = 0.08  # Of a 5% test.
LEAST_COVERED = 0.85  # Of a 90% interval.


class Row(NamedTuple):
    """How one test or interval fared on one kind of data."""

    what: str
    data: str
    kind: str  # "size": true hypotheses rejected; "power": false ones; "cover": truths held.
    rate: float
    error: float  # The standard error of the rate, over data sets.
    warned: float  # The share of the data sets on which the call warned.
    count: int

    @property
    def holds(self):
        if self.kind == "power":
            return self.rate > 2 * MOST_REJECTED
        return self.rate <= MOST_REJECTED if self.kind == "size" else self.rate >= LEAST_COVERED


def measure(kinds, data, trial, count, seed=0):
    """A row for each entry of `kinds`, which maps what is measured to its kind.

    `trial(rng)` makes one data set and returns a value for each entry, in order: whether the test
    rejected, or which of the intervals held the truth. A `JkrigeWarning` counts for all entries.
    """
    values, warned = [], []
    for index in range(count):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = trial(np.random.default_rng([seed, index]))
        values.append([np.mean(value) for value in found])
        warned.append(any(issubclass(w.category, JkrigeWarning) for w in caught))
    for (what, kind), column in zip(kinds.items(), np.transpose(values), strict=True):
        error = column.std(ddof=1) / count**0.5
        yield Row(what, data, kind, column.mean(), error, np.mean(warned), count)
