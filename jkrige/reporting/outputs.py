"""The outputs of a report: the metamodel of each, its validation, and what it predicts."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Annotated, TypeAlias

import numpy as np
import scipy

from jkrige import kriging, resampling
from jkrige._numerics import checks, padding
from jkrige._numerics.arrays import to_numpy
from jkrige._numerics.precision import computing_in
from jkrige._numerics.pytree import replace
from jkrige.data import Replications
from jkrige.kriging import Kriging, diagnostics, planning, reach
from jkrige.kriging.vecchia import Vecchia
from jkrige.metamodel import Metamodel, is_metamodel, is_process, members
from jkrige.reporting.notes import noting
from jkrige.resampling import Validation
from jkrige.sequential import Study
from jkrige.space import Space
from jkrige.typing import Floats, Key

Source: TypeAlias = Metamodel | Replications
Subject: TypeAlias = Study | Source | Sequence[Source] | Mapping[str, Source]

LEVEL = 0.9  # Of every interval in the page.
DRAWS = 2000  # A chance near 95% then has a standard error of half a percentage point.
POINTS = 128  # Every bootstrap is padded to so many, so that one compiled program serves.
MOST_BOOTSTRAPPED = 400  # With more design points, the parameters' error adds little but time.


@dataclasses.dataclass(frozen=True)
class Output:
    """One output's metamodel, and the verdict on it."""

    name: str
    model: Metamodel
    verdict: Validation
    key: int

    @property
    def data(self) -> Replications:
        return self.model.data

    @property
    def trusted(self) -> bool:
        return bool(self.verdict.adequate)

    @property
    def spread(self) -> float:
        """The size of a difference that matters."""
        return float(np.std(self.data.y)) or 1.0

    @functools.cached_property
    def exact(self) -> bool:
        """Whether another run at the same setting would give the same result."""
        if isinstance(self.model, Kriging):
            return planning.interpolates(self.model)
        return bool(self.data.counts.max() > 1 and not self.data.variance.any())

    @property
    def bootstrapped(self) -> bool:
        """Whether `draws` come from a bootstrap, or else from the model's own intervals."""
        small = len(self.data.y) <= MOST_BOOTSTRAPPED and not isinstance(self.model, Vecchia)
        return self.model._plug_in and small and bool(np.ptp(self.data.y))

    @functools.cached_property
    def _index(self) -> dict[tuple[float, ...], int]:
        return {tuple(x): i for i, x in enumerate(self.data.X.tolist())}

    def rows(self, X: Annotated[Floats, "m k"]) -> Annotated[np.ndarray, "m"]:
        """Where each setting is in the data, or −1 if it was not simulated."""
        return np.array(
            [self._index.get(tuple(x), -1) for x in X.astype(self.data.X.dtype).tolist()], int
        )

    def _with_known(self, X: Floats, values: Floats) -> Floats:
        """An exact result stands as it is: rounding must not carry it across a limit."""
        values = np.array(values, float)
        if not np.ptp(self.data.y) and not self.data.variance.any():
            values[:] = self.data.y[0]
        elif self.exact:
            rows = self.rows(X)
            values[:, rows >= 0] = self.data.y[rows[rows >= 0]]
        return values

    @reach.quiet()
    def shifted(self, X: Annotated[Floats, "m k"], scores: Floats) -> Annotated[Floats, "scores m"]:
        """The responses that lie so many of the model's standard errors from its predictions."""
        prediction = to_numpy(self.model.predict(X))
        return self._with_known(X, np.array([prediction._shifted(float(z)) for z in scores]))

    def mean(self, X: Annotated[Floats, "m k"]) -> Annotated[Floats, "m"]:
        return self.shifted(X, np.zeros(1))[0]

    @reach.quiet()
    def draws(self, X: Annotated[Floats, "m k"]) -> Annotated[Floats, "B m"]:
        """Plausible values of the response, right at each point but not jointly."""
        if not self.bootstrapped:
            df = self.model.predict(X[:1]).df or np.inf
            return self.shifted(X, scipy.special.stdtrit(df, (np.arange(DRAWS) + 0.5) / DRAWS))
        padded = padding.pad(X, max(len(X), POINTS), mode="edge")
        found = resampling.bootstrap(self.model, padded, key=self.key, size=DRAWS, progress=False)
        samples = np.asarray(found.samples)[np.asarray(found.status) == 0, : len(X)]
        return self._with_known(X, samples)

    @reach.quiet()
    def scatter(self, x: Annotated[Floats, "k"]) -> float:
        """The standard deviation of single runs at a setting; 0 if there is none to tell."""
        if self.exact or self.data.kind != "mean" or not is_process(self.model):
            return 0.0
        return float(np.sqrt(np.asarray(self.model.noise_variance(x[None]))[0]))


def models_of(subject: Subject, space: Space | None, key: Key) -> dict[str, Metamodel]:
    """The model of each output, by name. Runs are fitted here."""
    if isinstance(subject, Study):
        subject.data()  # This refuses a study without results.
        names = subject.outputs or ("y",)
        labels = ["/".join(names)] if subject.ratio else names
        subject = {labels[j]: subject.fit(j) for j in subject.responses()}
    pairs: list[tuple[str | None, object]] = [(None, subject)]
    if isinstance(subject, Mapping):
        pairs = [(str(name), each) for name, each in subject.items()]
    elif isinstance(subject, list | tuple):
        pairs = [(None, each) for each in subject]
    found: list[tuple[object, Metamodel]] = []
    for name, each in pairs:
        if isinstance(each, Replications):
            each = kriging.fit(each, key=key, log_inputs=_logged(each, space))
        if not is_metamodel(each):
            raise TypeError(
                "A report is of a fitted model, a study or a jk.Replications, or a list or dict "
                f"of models or Replications, not of a {type(each).__name__}."
            )
        found += [(name or one.data.output, one) for one in members(each)]
    if not found:
        raise ValueError("A report needs at least one output.")
    several = len(found) > 1
    models = {str(n or f"y{i + 1 if several else ''}"): m for i, (n, m) in enumerate(found)}
    if len(models) < len(found):
        raise ValueError("Two outputs have the same name. Give a dict of models, one for each.")
    first = found[0][1].data
    for name, model in models.items():
        if (model.data.labels, model.data.levels) != (first.labels, first.levels):
            raise ValueError(
                f"The model of {name!r} must have the inputs {list(first.labels)} of the first "
                "model, in that order and with the same levels."
            )
    return models


def _logged(data: Replications, space: Space | None) -> list[bool] | None:
    if space is None or space.k != len(data.labels):
        return None
    logged = dict(zip(space.names, space.log.tolist(), strict=True))
    by_name = data.names and space.named
    return [logged.get(name, False) for name in data.labels] if by_name else space.log.tolist()


def judged(name: str, model: Metamodel, key: int, notes: list[str]) -> Output:
    """Cross-validate a model, and note again what its fit warned of."""
    with noting(notes, name):
        if isinstance(model, Kriging) and not isinstance(model, Vecchia):
            with computing_in(model.precision):
                diagnostics.report(to_numpy(replace(model, state=model.state.factored())))
        if not np.ptp(model.data.y) and not model.data.variance.any():
            checks.warn(
                "Every run gave the same result, so the report takes this output for a constant. "
                "If it counts a rare event, the runs may be too few to show it."
            )
        verdict = to_numpy(resampling.cross_validate(model, key=key))
    return Output(name, model, replace(verdict, output=name), key)
