"""The ask/tell loop that every sequential design and optimizer runs on."""

import functools
import json
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, Self

import jax
import numpy as np

from jkrige import designs
from jkrige._numerics import checks
from jkrige.kernels.named import KernelLike
from jkrige.kriging import Kriging, planning
from jkrige.sequential import initial as initial_data
from jkrige.sequential import quantiles
from jkrige.sequential.agreement import EvidenceTracker
from jkrige.sequential.antithetic import Antithetic
from jkrige.sequential.command import Command
from jkrige.sequential.display import study_card
from jkrige.sequential.driver import Call, Driver, Simulator
from jkrige.sequential.excursion import Excursion
from jkrige.sequential.fitting import (
    QuickFits,
    check_float32,
    check_options,
    fit_growing,
    quietly,
    unpaired,
)
from jkrige.sequential.history import Run
from jkrige.sequential.journal import Journal, PathLike, Record, encode
from jkrige.sequential.penalties import Penalized
from jkrige.sequential.quantiles import Quantiles
from jkrige.sequential.replication import Precision, Shape, StudyPrecision
from jkrige.sequential.strategy import FEWEST_POINTS, Answer, Proposal, Strategy
from jkrige.space import SpaceLike, as_space, region
from jkrige.typing import Floats, FloatType, Key, LinkName, NoiseName, Trend

# Options that the first journals lacked. They are written only if they differ from these defaults,
# so that those journals still open.
_LATER_OPTIONS = {"link": "auto", "dtype": "float64"}
# A strategy may change its state without proposing a run. So many times in a row is a fault.
_MOST_IDLE_PROPOSALS = 1000


class Study(Penalized):
    """A simulation experiment that says what to run next, and learns from each result.

    Args:
        space: A `Space`, or a list of `(low, high)` pairs.
        strategy: The rule that picks the next runs, from `jk.sequential` or `jk.optimize`.
        key: An int or a JAX key. It fixes the designs and the seeds.
        path: A journal. If it exists, the study goes on from where it ends.
        initial: The pilot's size, the pilot's points, or existing data in its place: `(X, y)`
            with a row for each run and NaN for a failed one, a `Replications`, or a `Study`.
        replications: For a random simulator: runs at each point, or a `Precision`.
        crn: Common random numbers: the r-th replication of every point gets the same seed,
            and `data()` tells the metamodel so.
        budget: The most input combinations, the pilot or existing data included.
        max_runs: The most runs. Both limits may be raised later, also when resuming.
        outputs: Names for the numbers that a run gives. A dict of outputs names them itself.
        ratio: A run gives a numerator and a denominator, such as a renewal cycle's total wait
            and its customers, and the response is the ratio of their sums.
        quantile: The response is this quantile of the output, in place of its mean. For some
            outputs only, a dict by name, or a list with None for each mean.
        kernel: For the metamodel, as in `jk.fit`.
        trend: As in `jk.fit`.
        noise: The name of a noise model, as in `jk.fit`.
        link: As in `jk.fit`. It applies to every output.
        dtype: "float64" or "float32", for the metamodels and the compiled searches on them. The
            study's points, outputs and journal are float64 either way.

    Attributes:
        key: The key, as an int.
        state: What the strategy last asked to have remembered.
        replications: The runs that a new point gets at first.
        random: Whether the simulator takes a seed.
        fit_options: The `kernel`, `trend`, `noise`, `link` and `dtype` that were given.

    Example:
        >>> from jkrige.sequential import Variance
        >>> study = Study([(0, 1)], Variance(), key=0, initial=4)
        >>> for run in study.ask(4):
        ...     _ = study.tell(run, np.sin(6 * run.x[0]))
        >>> study.X.shape
        (4, 1)
    """

    def __init__(
        self,
        space: SpaceLike,
        strategy: Strategy,
        *,
        key: Key = 0,
        path: PathLike | None = None,
        initial: initial_data.Initial | None = None,
        replications: int | Precision | None = None,
        crn: bool = False,
        budget: int | None = None,
        max_runs: int | None = None,
        outputs: Sequence[str] | None = None,
        ratio: bool = False,
        quantile: Quantiles | None = None,
        kernel: KernelLike = "auto",
        trend: Trend = "constant",
        noise: NoiseName = "auto",
        link: LinkName = "auto",
        dtype: FloatType = "float64",
    ) -> None:
        if not isinstance(strategy, Strategy):
            raise TypeError(f"strategy must be a Strategy, such as IMSE(), not {strategy!r}.")
        quantile = quantiles.read(quantile)
        _check_response(replications, crn, ratio, quantile)
        seed = _key_as_int(key)
        super().__init__(as_space(space), seed, bool(crn), bool(ratio), quantile)
        self.strategy, self.random = strategy, replications is not None
        self.precision: StudyPrecision | None = None
        if isinstance(replications, Precision):
            # A deviation of one run says how far a mean can move, but not a ratio or a quantile.
            self._tracker = None if ratio or quantile is not None else EvidenceTracker(self.crn)
            self.precision = StudyPrecision(replications, self._tracker)
        first = self.precision.initial if self.precision else replications
        self.replications = 1 if first is None else checks.as_count(first, "replications")
        self.budget = None if budget is None else checks.as_count(budget, "budget")
        self.max_runs = None if max_runs is None else checks.as_count(max_runs, "max_runs")
        self.outputs = None if outputs is None else _output_names(outputs, ratio)
        self.fit_options = check_options(kernel, trend, noise, link, dtype)
        if self.fit_options["dtype"] == "float32":
            check_float32(self.space)
        self._fits = QuickFits()
        self._idle = 0  # Proposals in a row without a run.

        region.check_not_empty(self.space)
        strategy.check(self)
        if self.outputs is not None:
            strategy._check_outputs(self)
        self._pilot, data = initial_data.read(initial, self, self.budget)
        self._inherited = initial_data.common_seeds(initial)
        addition = None if data is None else self._addition(*data)
        if path is not None:
            self._resume(Journal(path), self._identity(data or self._pilot, replications))
            self._announce()
        if addition is not None and not self._runs:
            self._record(addition)
            if len(self._points) > (self.budget or math.inf):
                checks.warn(
                    f"The budget of {budget} includes the {len(self._points)} existing points, so "
                    "it leaves room for no new one."
                )

    def _identity(self, initial: object, replications: int | Precision | None) -> dict[str, object]:
        """The settings that a journal's study must share with this one; see `identity.py`."""
        metamodel = dict(self.fit_options)
        for name, default in _LATER_OPTIONS.items():
            if metamodel[name] == default:
                del metamodel[name]
        return {
            "space": self.space,
            "strategy": self.strategy,
            "key": self.key,
            "initial": initial,
            "replications": replications,
            "settings": {"crn": self.crn, "ratio": self.ratio, "quantile": self.quantile},
            "outputs": self.outputs,
            "metamodel": metamodel,
        }

    def ask(self, count: int = 1) -> list[Run]:
        """The next `count` runs; after resuming, the unfinished ones come first.

        There are fewer if a limit is reached, or the strategy has finished or must wait for
        pending runs.
        """
        runs = self._hand_out(checks.as_count(count, "count", 0))
        while (missing := count - len(runs)) > 0:
            if not self._refill(math.ceil(missing / self.replications)):
                break
            runs += self._hand_out(missing)
        return runs

    def ask_batch(self, points: int = 1) -> list[Run]:
        """The next whole step: the pilot, a local design, or all runs of `points` new points."""
        points = checks.as_count(points, "points")
        runs = self._hand_out(len(self._queue))
        while not runs and self._refill(points):
            runs = self._hand_out(len(self._queue))
        return runs

    def _refill(self, count: int) -> bool:
        """Queue one more proposal, of about `count` points, and say whether there was any."""
        if len(self._runs) >= (self.max_runs or math.inf):
            return False
        if top_up := self._top_up():
            return self._accept(Proposal(self.points.X[list(top_up)], list(top_up.values())))
        room = (self.budget or math.inf) - len(self._points)
        if self._strategy_finished or self._queue or (room <= 0 and not self.strategy.revisits):
            return False
        count = int(max(min(count, room), 0))
        key = int(np.random.default_rng([self.key, self._steps, len(self._runs)]).integers(2**31))
        if not self._runs and not self._steps and len(X := self._pilot_design(key)):
            return self._accept(Proposal(X))
        if self.strategy.needs and not self.can_fit(self.strategy.needs):
            proposal = Proposal(self.strategy.fill(self, count, key))
        else:
            proposal = self.strategy.propose(self, count, key)
        if self._accept(proposal):
            return True
        if not self.points.pending.any():
            self._paused = "there is no new point to propose"
        return False

    def _pilot_design(self, key: int) -> Floats:
        if isinstance(self._pilot, np.ndarray):
            return self._pilot
        size = self._pilot or min(self.strategy.pilot_size(self), self.budget or math.inf)
        size = int(min(size, self.space.size))
        X = self.space.points(self.strategy.pilot(self, size, key) if size else ())
        if self.space.discrete.all() and len(X) > len(distinct := np.unique(X, axis=0)):
            if self.space._constraints:  # A design repeats only if the region has no more points.
                return distinct
            more = designs.augment(self.space, distinct, len(X) - len(distinct), key=key)
            return np.vstack([distinct, more])
        return X

    def _top_up(self) -> dict[int, int]:
        """The runs that the precision rule wants at each point whose runs are all told."""
        if self.precision is None:
            return {}
        if self._tracker:
            self._unchecked |= self._tracker.agreeing()
        wanted = {}
        for index in sorted(self._unchecked):
            point = self._points[index]
            if point.pending or not point.succeeded:
                continue
            runs = None if self.ratio else self._values(point)
            shape = Shape.of(self._levels(), runs)
            more = self.precision.more(*self._summaries(point), point.succeeded, shape)
            more = min(more, self.precision.maximum - len(point.runs))
            if more > 0:
                wanted[index] = more
        self._unchecked = set(wanted)
        return wanted

    def _accept(self, proposal: Proposal) -> bool:
        """Record a proposal, and say whether it had runs, a new state or a reason to finish."""
        X = self.space.points(proposal.X, "The strategy's proposal")
        counts = self.replications if proposal.replications is None else proposal.replications
        pairs = zip(map(tuple, X.tolist()), np.broadcast_to(counts, len(X)).tolist(), strict=True)
        plan = [(x, checks.as_count(m, "The proposal's replications")) for x, m in pairs if m]
        if not self.random:  # A second run at a point would give the same result.
            plan = list({x: 1 for x, _ in plan if x not in self._index}.items())
        record: Record = {}
        if proposal.state is not None and (text := encode(proposal.state)) != encode(self.state):
            record["state"] = json.loads(text)
        if proposal.finished:
            record["finished"] = proposal.finished
        self._idle = 0 if plan else self._idle + bool(record)
        if self._idle > _MOST_IDLE_PROPOSALS:
            raise RuntimeError(f"{self.strategy} keeps changing its state and proposes no run.")
        if plan or record:
            runs = {"X": [x for x, _ in plan], "replications": [m for _, m in plan]}
            self._record({"event": "propose", **runs, **record})
        return bool(plan or record)

    @property
    def finished(self) -> str | None:
        """Why the study has stopped, or None while there is more to do."""
        if self._paused or self.pending:
            return self._paused
        if len(self._runs) >= (self.max_runs or math.inf):
            return "max_runs was reached"
        if self._top_up():
            return None
        if self._strategy_finished and not self._queue:
            return self._strategy_finished
        spent = len(self._points) >= (self.budget or math.inf)
        if spent and (self._queue or not self.strategy.revisits):
            return "the budget was reached"
        return None

    def run(
        self,
        simulate: Simulator,
        *,
        named: bool = False,
        executor: Executor | None = None,
        batch: int | None = None,
        asynchronous: bool = False,
        seconds: float | None = None,
        stop: Callable[["Study"], object] | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Ask, simulate and tell until a limit is reached or the strategy finishes.

        A run that raises an exception is recorded as failed; if all fail, the error is raised.
        Any error that ends the loop, Ctrl-C included, carries this study as `error.study`.

        Args:
            simulate: Called as `simulate(x)`, or `simulate(x, seed)` with `replications`; or a
                `jk.Command`, which runs a program.
            named: Call `simulate(**run.inputs)` instead, with `seed=` if there are `replications`.
            executor: A `concurrent.futures.Executor` that makes the runs.
            batch: Points in a round; by default enough to occupy the executor's workers.
            asynchronous: Propose as soon as a worker is free, without waiting for the round to
                end. The design then depends on the order in which runs finish.
            seconds: Start no run after this much wall time.
            stop: Called with the study between rounds, once it has a result. A true value, such
                as a reason, ends it.
            progress: Show a bar; by default in a terminal or a notebook.
        """
        elsewhere = {run.id for run in self.pending} - set(self._queue)
        if isinstance(simulate, Antithetic) and self.quantile is not None:
            raise ValueError(
                "Antithetic averages two runs, which narrows a quantile. Leave it out."
            )
        by_name = named or isinstance(simulate, Command)
        call = Call(simulate, self._input_names() if by_name else None, self.random)
        check_outputs = functools.partial(self.strategy._check_outputs, self)
        driver = Driver(self, self.ask_batch, check_outputs, call, executor, seconds, elsewhere)
        try:
            if self._journal is not None:
                self._journal.reopen()
                self._journal.busy = True
            self._paused = None
            should_stop = (lambda: stop(self)) if stop else None
            reason = driver.drive(batch, asynchronous, should_stop, progress)
            reason = reason or self.finished or "the strategy is waiting for runs made elsewhere"
        except BaseException as error:
            error.study = self  # type: ignore[attr-defined]
            error.add_note("The runs so far are kept in this exception's attribute `study`.")
            raise
        finally:
            self._enqueue({run.id for run in self.pending} - elsewhere)
            if self._journal is not None:
                self._journal.busy = False
            self.close()
        self._paused = self._paused if self.finished else reason
        return self

    def _input_names(self) -> tuple[str, ...]:
        """The names under which a simulator gets its inputs."""
        return self.space.names

    @property
    def excursion(self) -> Excursion:
        """Where the response exceeds the threshold of `jk.explore(..., threshold=t)`."""
        if (excursion := getattr(self.strategy, "excursion", None)) is None:
            raise AttributeError(
                "This study has no threshold. Use jk.explore(..., threshold=t), or for the runs "
                "so far jk.sequential.Excursion(study, t)."
            )
        return self.cached("excursion", lambda: excursion(self))

    def _bad_directions(self) -> list[tuple[int, float]]:
        try:
            return self.strategy._bad_directions(self)
        except ValueError:  # A setting names no output, which must not stop a result being kept.
            return []

    def _looks_random(self, output: int | str) -> bool:
        """Whether an output is random, or its model finds noise all the same."""
        if self.random or not self.can_fit(FEWEST_POINTS):
            return self.random
        with quietly():
            return not planning.interpolates(self.fit(output, **self._plain_steering()))

    def _steering_fit(self, output: int | str = 0, **options: object) -> Kriging:
        """A `quick_fit` that sets common random numbers aside, unless their model was named."""
        automatic = self.fit_options["noise"] in ("auto", "quasi")
        return self.quick_fit(output, unpaired if self.crn and automatic else None, **options)

    def _later_fit(self) -> Callable[..., Kriging]:
        """A function like `fit`, which keeps to the results so far while the study goes on."""
        data, own = [self.data(j) for j in self.responses()], self._completed({})
        return lambda output, **options: fit_growing(data[output], own | options)

    @property
    def model(self) -> Any:
        """The metamodel of all results so far."""
        return self.cached("model", lambda: self.strategy.model(self))

    @property
    def best(self) -> Any:
        """The best input combination so far, as `best.x` or `best.inputs`, and `best.value`."""
        best = self.cached("best", lambda: self.strategy.best(self))
        if isinstance(best, Answer):
            best.inputs = self.space._named(best.x)
        return best

    @property
    def front(self) -> Any:
        """With several objectives, the Pareto front so far, as `front.X` and `front.values`."""
        return self.cached("front", lambda: self.strategy.front(self))

    def __repr__(self) -> str:
        return (
            f"Study({type(self.strategy).__name__} over {', '.join(self.space.names)}: "
            f"{len(self._results)} runs at {np.count_nonzero(self.points.counts)} points, "
            f"{len(self._errors)} failed, {len(self.pending)} pending; {self.finished or 'open'})"
        )

    def _repr_html_(self) -> str:
        return study_card(self, self.strategy, self.finished)


def _check_response(
    replications: int | Precision | None, crn: bool, ratio: bool, quantile: Quantiles | None
) -> None:
    if replications is None and (crn or ratio or quantile is not None):
        raise ValueError("crn, ratio and quantile are for a random simulator: give replications.")
    if replications == 1 and (ratio or quantile is not None):
        raise ValueError("A ratio or a quantile needs replications of at least 2.")
    if ratio and quantile is not None:
        raise ValueError("Give at most one of ratio and quantile.")


def _key_as_int(key: Key) -> int:
    """The key's last two 32-bit words as one number, which a journal can hold."""
    with jax.core.eval_context():
        high, low = np.asarray(checks.key_words(key)).tolist()[-2:]
    return high << 32 | low


def _output_names(outputs: Sequence[str], ratio: bool) -> tuple[str, ...]:
    names = (outputs,) if isinstance(outputs, str) else tuple(outputs)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"outputs must be one or more different names, not {outputs!r}.")
    if ratio and len(names) != 2:
        raise ValueError("With ratio=True, outputs names the numerator and denominator.")
    return names
