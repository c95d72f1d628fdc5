"""`report`: from a model, a study or runs to the page."""

import html
import os
import textwrap
from collections.abc import Iterable, Mapping

import jinja2
import numpy as np

from jkrige import __version__
from jkrige._numerics import checks
from jkrige._numerics.files import atomic_write
from jkrige._numerics.frames import Label
from jkrige.optimize.goal import Limits
from jkrige.optimize.strategy import Optimizer
from jkrige.reporting import numbers, pictures, wording
from jkrige.reporting.aims import Aims, Names
from jkrige.reporting.findings import Findings, find
from jkrige.reporting.notes import distinct, noting
from jkrige.reporting.outputs import Subject, models_of
from jkrige.reporting.region import Unfinished
from jkrige.resampling.wording import WIDTH
from jkrige.sequential import Study
from jkrige.space import SpaceLike, as_space
from jkrige.typing import Key

CONFIDENCE = 0.95  # The whole of a 90% interval then lies within a limit.


class Report:
    """What `jk.report` found. Print it for the summary; a notebook shows the page.

    Attributes:
        html: The page.
        trusted: For each output, whether its metamodel is adequate.
        best: The recommended inputs by name, or None if the page recommends no one setting.
        choices: The settings in the page's table of choices: `best` and its alternatives, or the
            compromises between several objectives. Empty if none can be relied on.
        next_runs: The settings to simulate next, each as `(inputs, number of runs)`.
        warnings: The notes and warnings in the page.
    """

    def __init__(self, _found: Findings, _title: str | None, _notes: list[str]) -> None:
        decision, named = _found.decision, _found.region.named
        kind, X = (decision.kind, decision.choices.X) if decision else (None, np.zeros((0, 0)))
        self._found = _found
        self.trusted = {output.name: output.trusted for output in _found.outputs}
        self.choices = [named(x) for x in X] if kind in ("best", "trade-off") else []
        self.best: dict[str, Label] | None = self.choices[0] if kind == "best" else None
        self.next_runs = [(named(run.x), run.runs) for run in _found.next_runs]
        around = {}
        with noting(_notes), pictures.style():
            if kind == "best":
                around = pictures.around(_found, X[0])
        self.warnings = distinct(_notes)
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("jkrige.reporting"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        modules = {"say": wording, "numbers": numbers, "draw": pictures, "version": __version__}
        with pictures.style():
            self.html = environment.get_template("page.html", globals=modules).render(
                found=_found, title=_title, notes=self.warnings, around=around, **_found._asdict()
            )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page. It needs no other file, and no network."""
        with atomic_write(path) as file:
            file.write(self.html.encode("utf-8", "replace"))

    def __str__(self) -> str:
        found = self._found
        lines = [f"{wording.headline(found)}."]
        if found.decision is not None and self.best is not None:
            choices = found.decision.choices
            lines = [f"{wording.headline(found)}: {wording.place(found.region, choices.X[0])}"]
            for j, output in enumerate(found.outputs):
                mean, ends = wording.estimate(choices, 0, j)
                if output.trusted:
                    lines.append(f"  {wording.measure(output)}: {mean}")
                    lines[-1] += f" (90% range {ends})" if ends else ""
        paragraphs = [
            " ".join(wording.answer(found)),
            f"Can the model be trusted? {wording.trust(found)}",
            f"Which inputs matter most? {' '.join(wording.drivers(found))}",
            f"What should be run next? {wording.next_step(found)}",
        ]
        return "\n".join(lines + [textwrap.fill(text, WIDTH) for text in paragraphs])

    def __repr__(self) -> str:
        return f"Report({wording.headline(self._found)})"

    def _repr_html_(self) -> str:
        # In a frame of its own, the page's style leaves the notebook's alone.
        style = "width: 100%; height: 80vh; border: 0"
        return f'<iframe sandbox style="{style}" srcdoc="{html.escape(self.html)}"></iframe>'


def report(
    subject: Subject,
    path: str | os.PathLike[str] | None = None,
    *,
    space: SpaceLike | None = None,
    minimize: Names = (),
    maximize: Names = (),
    limits: Mapping[str, Limits] | None = None,
    confidence: float = CONFIDENCE,
    title: str | None = None,
    notes: str | Iterable[str] = (),
    key: Key = 0,
    _unfinished: Unfinished | None = None,
) -> Report:
    """Make one self-contained HTML page that says in plain words what the runs show.

    It tells whether the metamodel can be trusted, which inputs matter and how, where the best
    settings are and how sure that is, and what to run next. If a metamodel that the goal rests on
    fails cross-validation, the page recommends nothing.

    Args:
        subject: A fitted model of one or more outputs, a study, or runs as a `Replications`, which
            are fitted with the defaults; or a list or dict of models or of `Replications`.
        path: A file to write the page to.
        space: The settings to choose among, with any constraints. By default the study's, or the
            runs' ranges and levels, with whole numbers for an input that had only those.
        minimize: The name of an output that should be low, or several names.
        maximize: The same for outputs that should be high.
        limits: `(low, high)` for some outputs by name, with None for an open side. Without these
            three arguments, an optimization's own goal is used.
        confidence: The chance with which a recommended setting must keep all the limits.
        title: The page's heading.
        notes: Your own remarks, which the page shows with the warnings.
        key: An int or a JAX key, which fixes all random draws.

    Example:
        >>> from jkrige import fit
        >>> X = np.linspace(0, 1, 12)
        >>> page = report(fit(X, 1 + (X - 0.3) ** 2), minimize="y")
        >>> round(page.best["x1"], 2), page.trusted
        (0.3, {'y': True})
    """
    remarks = [notes] if isinstance(notes, str) else list(map(str, notes))
    seed = int(checks.as_generator(key).integers(2**31))
    given = None if space is None else as_space(space)
    with noting(remarks):
        models = models_of(subject, given, key)
    aims = Aims.of(list(models), minimize, maximize, limits, confidence)
    if isinstance(subject, Study):
        aims, points, strategy = aims.or_those_of(subject), subject.points, subject.strategy
        counts = points.failed, points.pending
        _unfinished = Unfinished(*(np.repeat(points.X, each, axis=0) for each in counts))
        if given is None:
            given = strategy.region(subject) if isinstance(strategy, Optimizer) else subject.space
    page = Report(find(models, aims, given, _unfinished, seed, remarks), title, remarks)
    if path is not None:
        page.save(path)
    return page
