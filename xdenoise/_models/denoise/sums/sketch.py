"""The sketch: the scores and some means over space, as series short enough to hold in memory.

On all but the longest records it has every step. Otherwise it averages runs of `stride` steps,
which loses nothing that is slow.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from xdenoise._math.types import Array, Mask
from xdenoise._models.denoise.sums.regions import Regions
from xdenoise._runtime.layout import Stack

_MOST_VALUES = 2**22
"""32 MB for all labels together, since on dask they are fitted at the same time."""
_LENGTHS = (1024, 2**16)
"""Enough to resolve the seasons of 200 years, and few enough to filter in some milliseconds."""

Piece = tuple[int, Array]
"""The first run that a block reaches into, and the block's sums for each of its runs."""


@dataclass(frozen=True)
class Sketch:
    """Anomalies, with a row for each run of steps. An empty run is NaN."""

    stride: int
    scores: Array
    area_mean: Array
    regional: Array
    """The sums over the smallest regions."""

    @property
    def steps(self) -> Array:
        """The middle of each run."""
        return self.stride * np.arange(len(self.scores)) + (self.stride - 1) / 2


@dataclass(frozen=True)
class Sketcher:
    """How a pass makes the sketch."""

    stride: int
    area_filter: Array
    regions: Regions | None

    @classmethod
    def of(
        cls, stack: Stack, n_scores: int, area_filter: Array, regions: Regions | None
    ) -> "Sketcher":
        """Choose the stride."""
        width = math.prod(stack.label_shape) * (n_scores + (regions.count if regions else 0))
        length = min(max(_MOST_VALUES // max(width, 1), _LENGTHS[0]), _LENGTHS[1])
        return cls(-(-stack.n_time // length), area_filter, regions)

    def over_space(self, values: Array, cells: Any) -> Array:
        """Return what some cells' anomalies add to the area mean, and then to each region."""
        area_mean = (values @ self.area_filter[cells].astype(values.dtype))[:, None]
        regional = [self.regions.sums(values, cells)] if self.regions else []
        return np.hstack([area_mean, *regional], dtype=float)

    def piece(self, present: Mask, scores: Array, over_space: Array, start: int) -> Piece:
        """Sum the runs of a block that begins at the step `start`."""
        sums = np.hstack([present[:, None], scores, over_space], dtype=float)
        if self.stride > 1:
            firsts = np.arange(-(start % self.stride), len(sums), self.stride)
            sums = np.add.reduceat(sums, np.maximum(firsts, 0))
        return start // self.stride, sums

    def blank(self, n_time: int) -> Sketch:
        """Return the sketch of a panel without anomalies."""
        zeros = np.zeros(
            (-(-n_time // self.stride), 1 + (self.regions.count if self.regions else 0))
        )
        return Sketch(self.stride, zeros[:, :0], zeros[:, 0], zeros[:, 1:])

    def join(self, pieces: tuple[Piece, ...], rotation: Array) -> Sketch:
        """Return the sketch of the scores `z @ rotation`, from its pieces in order."""
        first, last = pieces[-1]
        sums = np.zeros((first + len(last), last.shape[1]))
        for first, piece in pieces:
            sums[first : first + len(piece)] += piece
        means, k = sums[:, 1:], len(rotation)
        means /= np.where(sums[:, :1] > 0, sums[:, :1], np.nan)
        return Sketch(self.stride, means[:, :k] @ rotation, means[:, k], means[:, k + 1 :])
