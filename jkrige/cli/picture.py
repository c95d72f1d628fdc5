"""The one figure of `jkrige fit --plot`."""

import argparse
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jkrige as jk
from jkrige import plot
from jkrige._numerics.files import atomic_write
from jkrige.plot import canvas
from jkrige.resampling import Validation
from jkrige.sensitivity import Sobol

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
SLICES_PER_ROW = 4


class _Output(NamedTuple):
    model: jk.Kriging
    validation: Validation | None
    indices: Sobol | None

    def slices(self) -> tuple[list[int], int]:
        """The inputs that vary, and the rows that they take."""
        varying = np.flatnonzero(np.ptp(self.model.data.X, axis=0)).tolist() or [0]
        return varying, math.ceil(len(varying) / SLICES_PER_ROW)

    def heights(self) -> list[float]:
        """Of each part, in inches."""
        heights = [0.5 + 2.8 * self.slices()[1]]
        if self.validation is not None:
            heights.append(3.8)
        if self.indices is not None:
            heights.append(1.6 + 0.36 * self.model.data.X.shape[1])
        return heights


class Picture:
    """A file to draw in, whose name is checked before the work begins."""

    def __init__(self, path: str) -> None:
        self.path, self.format = path, Path(path).suffix[1:].lower()
        self.outputs: list[_Output] = []
        if self.format not in FORMATS:
            raise ValueError(f"--plot {path} must end in .png, .pdf, .svg or .jpg.")

    def add(self, model: jk.Kriging, validation: Validation | None, indices: Sobol | None) -> None:
        """Take an output's model, and whichever of its analyses have been made."""
        if validation is None and len(model.data.X) > 2:
            validation = jk.cross_validate(model)
        self.outputs.append(_Output(model, validation, indices))

    def draw(self, space: jk.Space, options: argparse.Namespace, size: int) -> None:
        """For each output the predictor along each input, the validation, and any Sobol indices."""
        heights = [height for each in self.outputs for height in each.heights()]
        # A figure made without pyplot needs no screen.
        figure = canvas.plt.Figure(figsize=(11.5, sum(heights)), layout="constrained")
        parts = iter(figure.subfigures(len(heights), height_ratios=heights, squeeze=False).flat)
        level = options.level
        for each in self.outputs:
            varying, rows = each.slices()
            grid = (
                next(parts)
                .subplots(rows, math.ceil(len(varying) / rows), sharey=True, squeeze=False)
                .ravel()
            )
            for unused in grid[len(varying) :]:
                unused.remove()
            axes = grid[: len(varying)]
            plot.slices(
                each.model,
                varying,
                space=space,
                level=level,
                bootstrap=size,
                key=options.key,
                ax=axes,
            )
            axes[0].get_legend().remove()
            canvas.legend_above(axes, own_figure=True)
            if each.validation is not None:
                plot.validation(each.validation, level=level, ax=next(parts).subplots(1, 3))
            if each.indices is not None:
                plot.sobol(each.indices, level=level, ax=next(parts).subplots())
        with atomic_write(self.path) as file:
            figure.savefig(file, format=self.format, dpi=130)
