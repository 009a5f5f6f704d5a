"""A block less its cells' means, with zeros for what is missing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xdenoise._math.types import Array
from xdenoise._runtime.layout import EVERY, Block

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
class Centring:
    """How a pass turns a block into anomalies without NaN."""

    mean: Array
    dtype: np.dtype[Any]
    masked: bool
    """Whether any value is missing."""

    def __call__(self, block: Block, cells: slice = EVERY) -> tuple[Array, Mask]:
        """Return the anomalies of some cells, and at which steps these hold data."""
        part, mean = block[:, cells], self.mean[cells]
        if not self.masked:
            return _subtract(part, mean, self.dtype), np.ones(len(block), dtype=bool)
        values, missing = zero_filled(part, mean, self.dtype)
        return values, np.asarray(~missing.all(axis=1))
