"""The file from which an interrupted bootstrap resumes: a NumPy archive with no pickle in it."""

import contextlib
import os
import time
import zipfile
from pathlib import Path

import jax
import numpy as np

from jkrige._numerics.arrays import NewPoints, Tree
from jkrige._numerics.files import atomic_write
from jkrige._numerics.status import Status
from jkrige.data import Prediction
from jkrige.metamodel import Metamodel
from jkrige.metamodel.plan import Replicate
from jkrige.resampling.result import BINS, Tally

FIRST_FORMAT, FORMAT = (f"jkrige bootstrap checkpoint {version}" for version in (1, 2))
SECONDS = 2.0  # The least time between two writes.


def identity(model: Metamodel) -> tuple[str, np.ndarray]:
    """What a file knows its model by: words and numbers."""
    data, own = model.data, model._identity()
    parts = [data.X, data.y, data.variance, data.counts, *own.numbers]
    # Booleans are numbered in one way only, and a file may know them as plain numbers.
    levels = [each for each in (data.columns.levels if data.columns else ()) if each]
    labels = [each.labels for each in levels if not each.boolean]
    words = " ".join(map(str, [model.precision, *own.words, *labels]))
    return words, np.concatenate([np.ravel(part) for part in parts])


def contents(path: Path) -> dict[str, np.ndarray]:
    """A file's arrays; none if it is missing, damaged or no checkpoint."""
    if not path.exists():
        return {}
    # zipfile and NumPy raise many kinds of error for a damaged file.
    with path.open("rb") as file, contextlib.suppress(Exception):
        members = zipfile.ZipFile(file).infolist()
        # A checkpoint is not compressed, so it never takes more memory than its size.
        if all(each.compress_type == zipfile.ZIP_STORED for each in members):
            saved = dict(np.lib.npyio.NpzFile(file, allow_pickle=False))
            return saved if _is_whole(saved) else {}
    return {}


def _is_whole(saved: dict[str, np.ndarray]) -> bool:
    """Whether the arrays have the types and lengths that a bootstrap gives them."""
    counts, m = saved["tally_counts"], len(saved["X"])
    binned = "tally_histogram" in saved
    B = 0 if binned else counts.sum()
    per_point = "mean", "std", "tally_total", "tally_squares", "tally_unit"
    floats: dict[str, tuple[int, ...]] = dict.fromkeys(per_point, (m,))
    floats |= dict.fromkeys(("kept_deviation", "kept_pivot", "kept_square"), (B, m))
    floats |= {
        name: (B, saved[name].shape[1]) for name in ("kept_lengthscale", "kept_coefficients")
    }
    floats |= {"model": (saved["model"].size,)}
    integers: dict[str, tuple[int, ...]] = {"tally_counts": (len(Status),), "kept_status": (B,)}
    integers |= {"tally_histogram": (m, BINS)} if binned else {}
    return {"format", "call"} <= saved.keys() and all(
        saved[name].shape == shape and saved[name].dtype.kind in kinds
        for shapes, kinds in ((floats, "f"), (integers, "iu"))
        for name, shape in shapes.items()
    )


class Checkpoint:
    """Saves the totals and kept replicates of one particular bootstrap."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        call: str,
        model: Metamodel,
        X: NewPoints,
        plug_in: Prediction,
    ) -> None:
        words, numbers = identity(model)
        self.path, self.call, self.due = Path(path), f"{call} {words}", 0.0
        self.format = FORMAT
        subject = {"X": X, "model": numbers, "mean": plug_in.mean, "std": plug_in.std}
        self.subject = {name: np.asarray(array) for name, array in subject.items()}

    def read(self) -> tuple[Tally, Replicate] | None:
        """What was saved, or None if there is no file yet."""
        if not self.path.exists():
            return None
        saved = contents(self.path)
        if str(saved.get("format")) not in (FIRST_FORMAT, FORMAT):
            raise ValueError(
                f"{self.path} is not a bootstrap checkpoint that this version can read, or is "
                "damaged. Give another path, or delete the file."
            )
        if str(saved["call"]) != self.call or not self._same_subject(saved):
            raise ValueError(
                f"{self.path} belongs to a bootstrap with another model, points, key, size or "
                "method. Give another path, or delete the file."
            )
        self.format = str(saved["format"])  # So that the call goes on meaning what it meant.
        tally = Tally._make(saved.get(f"tally_{name}") for name in Tally._fields)
        return tally, Replicate(*(saved[f"kept_{name}"] for name in Replicate._fields))

    def _same_subject(self, saved: dict[str, np.ndarray]) -> bool:
        # Another machine rounds the estimates and the predictions differently.
        X, model, mean, std = self.subject.values()
        if saved["model"].shape != model.shape or not np.allclose(saved["model"], model, 1e-4, 0):
            return False
        slack = 1e-3 * np.max(std, initial=0) + 1e-12 * abs(mean)
        return np.array_equal(saved["X"], X) and bool(
            np.all((abs(saved["mean"] - mean) <= slack) & (abs(saved["std"] - std) <= slack))
        )

    def is_due(self) -> bool:
        """Whether enough work has been done since the last write to be worth another."""
        return time.monotonic() >= self.due

    def write(self, tally: Tally, kept: Replicate) -> None:
        """Replace the file. Of several hosts, only the first writes."""
        start = time.monotonic()
        arrays: dict[str, Tree] = dict(self.subject)
        arrays |= {f"tally_{name}": a for name, a in tally._asdict().items() if a is not None}
        arrays |= {f"kept_{name}": a for name, a in kept._asdict().items()}
        if jax.process_index() == 0:
            with atomic_write(self.path) as file:
                np.savez(file, format=self.format, call=self.call, **arrays)
        self.due = time.monotonic() + max(SECONDS, 20 * (time.monotonic() - start))
