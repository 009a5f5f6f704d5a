"""A sum of matrices whose corrections of rank one are saved up, and added in one product."""

from dataclasses import dataclass

import numpy as np

from xdenoise._blocks.runtime.layout import strips
from xdenoise._estimators.types import Array

_ROWS_PER_CORRECTION = 16
"""Keeps the saved corrections much smaller than the matrix."""


@dataclass(frozen=True)
class CorrectedSum:
    """`matrix + Σ left right'`."""

    matrix: Array
    corrections: tuple[tuple[Array, Array], ...] = ()

    def plus(self, other: "CorrectedSum", left: Array, right: Array) -> "CorrectedSum":
        """Return the sum of both and of one more correction."""
        corrections = (*self.corrections, *other.corrections, (left, right))
        total = CorrectedSum(self.matrix + other.matrix, corrections)
        crowded = len(corrections) * _ROWS_PER_CORRECTION > len(self.matrix)
        return CorrectedSum(total._corrected(out=total.matrix)) if crowded else total

    def value(self) -> Array:
        """Return the whole sum."""
        return self._corrected(np.empty_like(self.matrix)) if self.corrections else self.matrix

    def _corrected(self, out: Array) -> Array:
        left, right = (np.array(side, out.dtype) for side in zip(*self.corrections, strict=True))
        for cells in strips(out):
            np.add(self.matrix[:, cells], left.T @ right[:, cells], out=out[:, cells])
        return out
