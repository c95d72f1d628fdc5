"""The loop that runs a study's simulations, here or on an executor."""

import contextlib
import functools
import inspect
import math
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from time import monotonic
from typing import TypeAlias

from jkrige._numerics import checks
from jkrige._numerics.progress import progress_bar
from jkrige.sequential.command import Command
from jkrige.sequential.executors import as_pool
from jkrige.sequential.history import Result, Run
from jkrige.sequential.ledger import Ledger

Simulator: TypeAlias = Callable[..., Result]
"""Called as `simulate(x)`, or as `simulate(x, seed)` if it is random; or with both by name."""


_FEWEST_ROUNDS = 4  # However many workers there are, the strategy gets these to learn in.
_RECHECK = 1.0  # Seconds between looks at whether the last runs still have a worker.


class Call:
    """How a simulator is called: with the array x, or with the inputs by their `names`.

    One that no run could call is refused here, before a journal records failures.
    """

    def __init__(self, simulate: Simulator, names: tuple[str, ...] | None, random: bool) -> None:
        if not callable(simulate):
            raise TypeError(f"simulate must be a function, not {simulate!r}.")
        if names and random and "seed" in names:
            raise ValueError(
                "A random simulator that takes its inputs by name gets its seed as seed=, so no "
                "input can be called 'seed'. Rename that input."
            )
        self.simulate, self.names, self.random = simulate, names, random
        if isinstance(simulate, Command):
            simulate._check(names or (), random)
        else:
            self._check_signature()

    def _check_signature(self) -> None:
        try:
            signature = inspect.signature(self.simulate, follow_wrapped=False)
        except (TypeError, ValueError):  # Some compiled functions have none.
            return
        seed = ("seed",) if self.random else ()
        try:
            if self.names:
                signature.bind(**dict.fromkeys((*self.names, *seed)))
            else:
                signature.bind("x", *seed)
        except TypeError as error:
            how = (
                "is called as simulate(x, seed) if replications= is given and as simulate(x) if "
                "not, with x an array of all inputs. To get them by name, add named=True"
            )
            if self.names:
                keywords = ", ".join(f"{name}=..." for name in (*self.names, *seed))
                how = (
                    f"with named=True it is called as simulate({keywords}): {error}. It gets "
                    "seed= if and only if replications= is given"
                )
            raise TypeError(f"The simulator takes {signature}, but {how}.") from None

    def of(self, run: Run) -> Callable[[], Result]:
        """The function that makes a run.

        It has no arguments, since an executor may take some for itself, as Dask does `workers`.
        """
        if self.names:
            seed = {"seed": run.seed} if self.random else {}
            number = {"run": run.id} if isinstance(self.simulate, Command) else {}
            return functools.partial(self.simulate, **{**number, **run.inputs, **seed})
        return functools.partial(self.simulate, run.x, *([run.seed] if self.random else []))


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off one Ctrl-C to the end of a step that would lose a run if it were left half done."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed = []

    def remember(*_: object) -> None:
        pressed.append(True)
        signal.signal(signal.SIGINT, signal.default_int_handler)

    try:
        signal.signal(signal.SIGINT, remember)
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt


def _blame_executor(error: Exception) -> None:
    """Say in a note on the error what became of the runs."""
    error.add_note(
        "The executor could not make a run, so the unfinished runs stay pending and the next call "
        "makes them. For other processes, the simulator and its result must be picklable. If one "
        "run always kills its worker, give it up with study.tell(run, None)."
    )


class Driver:
    """One call of `Study.run`, which documents the arguments.

    It gets runs from `ask_batch` and tells their results to the ledger, and knows no strategy.
    It calls `check_outputs` after the first result, so that a misspelt name does not cost a pilot.
    """

    def __init__(
        self,
        study: Ledger,
        ask_batch: Callable[[int], list[Run]],
        check_outputs: Callable[[], None],
        call: Call,
        executor: futures.Executor | None,
        seconds: float | None,
        elsewhere: set[int],
    ) -> None:
        self.pool = None if executor is None else as_pool(executor)
        if seconds is not None and not checks.as_numbers(seconds, "seconds") > 0:
            raise ValueError(f"seconds must be positive, not {seconds}.")
        self.study, self.ask_batch = study, ask_batch
        self.check_outputs, self.call = check_outputs, call
        self.elsewhere = elsewhere  # Pending runs that this loop is not to make.
        self.deadline = math.inf if seconds is None else monotonic() + seconds
        self.running: dict[futures.Future[Result], Run] = {}
        self.error: BaseException | None = None
        self.successes = self.failures = 0
        self.failed_points: set[int] = set()

    def drive(
        self,
        batch: int | None,
        asynchronous: bool,
        stop: Callable[[], object] | None,
        progress: bool | None,
    ) -> str | None:
        """Run until `stop` or the deadline says so, and say which; None if the runs ran out."""
        study = self.study
        if batch is None:
            batch = math.ceil(self.pool.workers / study.replications) if self.pool else 1
            if study.budget:
                batch = min(batch, max(study.budget // _FEWEST_ROUNDS, 1))
        batch = checks.as_count(batch, "batch")
        self.by_runs = study.max_runs is not None
        unit = "run" if self.by_runs else "point"
        self.bar = progress_bar(study.max_runs or study.budget, unit, progress, self._done())
        with contextlib.closing(self.bar):
            try:
                reason = self._loop(batch, asynchronous, stop)
            except BaseException as error:
                self._drain(error)
                raise
            self._drain(None)
        self._report()
        return reason

    def _loop(
        self, batch: int, asynchronous: bool, stop: Callable[[], object] | None
    ) -> str | None:
        # If a default pilot's worth of points all fail, the fault is likely the simulator's.
        most_failures = max(20, 10 * self.study.space.k)
        while monotonic() < self.deadline:
            free = batch - len({run.point for run in self.running.values()})
            if not self.running or (asynchronous and free > 0):
                if not self.successes and len(self.failed_points) >= most_failures:
                    self._give_up()
                if stop and self._between_rounds() and (reason := stop()):
                    return reason if isinstance(reason, str) else "the stopping rule was met"
                runs = self.ask_batch(free)
                if not runs and not self.running:
                    return None
                self._start(runs)
            if self.running:
                left = self.deadline - monotonic()
                timeout = max(left, 0) if math.isfinite(left) else None
                self._collect(futures.wait(self.running, timeout, futures.FIRST_COMPLETED).done)
        return "the time limit was reached"

    def _between_rounds(self) -> bool:
        """Whether there are results to judge, and no interrupted round to finish first."""
        study = self.study
        finished = self.running or all(run.id in self.elsewhere for run in study.pending)
        return bool(finished and study.points.counts.any())

    def _start(self, runs: list[Run]) -> None:
        for run in runs:
            if monotonic() >= self.deadline:
                return
            simulate = self.call.of(run)
            if self.pool is None:
                try:
                    result = simulate()
                except Exception as error:
                    result = error
                self._tell(run, result)
                continue
            with uninterrupted():
                try:
                    self.running[self.pool.submit(simulate)] = run
                except Exception as error:
                    _blame_executor(error)
                    raise

    def _collect(self, done: Iterable[futures.Future[Result]], failures: bool = True) -> None:
        """Tell every result there is, then raise what was no fault of the simulator.

        Without `failures`, a run in which the simulator raised an error stays pending.
        """
        trouble: BaseException | None = None
        for future in sorted(done, key=lambda future: self.running[future].id):
            with uninterrupted():
                run = self.running.pop(future)
                error = futures.CancelledError() if future.cancelled() else future.exception()
                if error is not None:
                    trouble = trouble or error
                elif failures or not isinstance(future.result(), Exception):
                    self._tell(run, future.result())
        if isinstance(trouble, Exception):
            _blame_executor(trouble)
        if trouble is not None:
            raise trouble

    def _drain(self, cause: BaseException | None) -> None:
        """Withdraw the runs that have not begun, and keep the results of those that have.

        `cause` is the error that ended the loop, if any. A further Ctrl-C ends the wait.
        """
        # A terminal's Ctrl-C also reaches the programs that simulators have started.
        failures = not isinstance(cause, KeyboardInterrupt)
        errors: list[Exception] = []
        try:
            if not failures and self.running:
                self.bar.write("Waiting for the runs under way; Ctrl-C again stops.", sys.stderr)
            while self.running and self.pool:
                # A broken pool ends all its futures itself, and can hang on a cancelled one.
                if not isinstance(cause, futures.BrokenExecutor):
                    with contextlib.suppress(OSError):  # Dask's scheduler may be out of reach.
                        self.pool.withdraw(self.running)
                self.running = {f: run for f, run in self.running.items() if not f.cancelled()}
                done = futures.wait(self.running, _RECHECK, futures.FIRST_COMPLETED).done
                try:
                    self._collect([f for f in done if not f.cancelled()], failures)
                except Exception as error:
                    errors.append(error)
        except KeyboardInterrupt:
            if cause is None:  # The first one, which came after the time limit.
                self._drain(KeyboardInterrupt())
            raise
        if errors and cause is None:
            raise errors[0]

    def _tell(self, run: Run, result: Result) -> None:
        if self.study.tell(run, result):
            self.successes += 1
            if self.successes == 1:
                self.check_outputs()
        else:
            self.failures += 1
            self.failed_points.add(run.point)
            if self.error is None and isinstance(result, BaseException):
                self.error = result
        if not self.bar.disable:
            self.bar.update(self._done() - self.bar.n)

    def _done(self) -> int:
        """The runs or the points that have ended, for the progress bar."""
        points = self.study.points
        told = points.counts + points.failed
        return int(told.sum() if self.by_runs else ((told > 0) & (points.pending == 0)).sum())

    def _report(self) -> None:
        if self.failures and not self.study.points.counts.any():
            self._give_up()
        if self.failures:
            checks.warn(
                f"{self.failures} of {self.failures + self.successes} runs failed and were left "
                f"out; see study.failures. The last: {self.study.failures[-1].error}"
            )

    def _give_up(self) -> None:
        last = self.study.failures[-1]
        # The likely cause is a fault in the simulator, so the next call tries these runs again.
        self.study.retry(self.failed_points if self.study.points.counts.any() else None)
        error = self.error or ValueError(f"{last.error} This was at x = {last.run.x}.")
        error.add_note(f"All {self.failures} runs of the simulator failed.")
        raise error
