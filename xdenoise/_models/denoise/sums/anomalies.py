"""A block less its cells' means, with zeros for what is missing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xdenoise._math.types import Array
from xdenoise._runtime.layout import CORE_VALUES, EVERY, Block, even_slices

Mask = NDArray[np.bool_]


def clear(values: Array, missing: Mask) -> None:
    """Set the `missing` values to zero."""
    # Clearing the bits is several times faster than a masked copy, whose branch is random.
    values.view(f"i{values.itemsize}")[...] &= missing.view(np.int8) - np.int8(1)


def _subtract(block: Block, mean: Array, dtype: np.dtype[Any]) -> Array:
    # Rounding the mean to `dtype` costs no more than the data's own rounding did.
    values: Array = np.subtract(block, mean.astype(dtype), dtype=dtype, order="C")
    return values


def zero_filled(block: Block, mean: Array, dtype: np.dtype[Any]) -> tuple[Array, Mask]:
    """Return the anomalies with zeros for what is missing, and where that is."""
    values = _subtract(block, mean, dtype)
    missing = np.isnan(values)
    clear(values, missing)
    return values, missing


@dataclass(frozen=True)
class Lines:
    """Each cell's least-squares line through its mean."""

    centre: float
    """The mean of the steps that hold data."""
    spread: float
    """Their standard deviation."""
    slopes: Array
    """For each `spread` of time, so that a slope's square is its line's variance."""

    def ramp(self, steps: NDArray[Any]) -> Array:
        """Return the series of unit variance that the slopes multiply."""
        return (steps - self.centre) / self.spread


@dataclass(frozen=True)
class Centring:
    """How a pass turns a block into anomalies without NaN."""

    mean: Array
    dtype: np.dtype[Any]
    masked: bool
    """Whether any value is missing."""
    lines: Lines | None = None
    """If given, the anomalies are about these."""

    def __call__(self, block: Block, cells: Any = EVERY, start: int = 0) -> tuple[Array, Mask]:
        """Return the anomalies of a block of these `cells`, and at which steps it holds data."""
        values = _subtract(block, self.mean[cells], self.dtype)
        if self.lines is not None:
            ramp = self.lines.ramp(start + np.arange(len(block))).astype(self.dtype)
            slopes = self.lines.slopes[cells].astype(self.dtype)
            for steps in even_slices(len(block), CORE_VALUES // len(slopes)):
                values[steps] -= ramp[steps, None] * slopes
        if not self.masked:
            return values, np.ones(len(block), dtype=bool)
        missing = np.isnan(values)
        clear(values, missing)
        return values, np.asarray(~missing.all(axis=1))
