"""Each cell's count, mean and variance in a block, about a shift that needs no earlier pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xdenoise._blocks.gaps.factor_model import clear
from xdenoise._blocks.runtime.layout import Block, patches
from xdenoise._blocks.sums.extremes import (
    Extremes,
    extremes_of,
    fits_single_precision,
    infinite_values,
)
from xdenoise._estimators.types import Array

_SAMPLED_STEPS = 16


@dataclass(frozen=True)
class Cells:
    """Each cell's number of values, their mean (0 if none), and their squares about it."""

    count: Array
    mean: Array
    squares: Array
    extremes: Extremes

    @property
    def variance(self) -> Array:
        """With the divisor `count`."""
        return self.squares / np.maximum(self.count, 1)


@dataclass(frozen=True)
class Centred:
    """A block less a shift for each cell, with zeros for what is missing."""

    values: Array
    """May be the input itself, so it is never written to."""
    shift: Array
    offset: Array
    """The mean of `values` over each cell's valid steps."""
    count: Array
    present: NDArray[np.bool_]
    """Which steps hold any value."""
    extremes: Extremes

    def cells(self, squares: Array | None = None) -> Cells:
        """Return the cells' statistics. `squares` is the sum of `values²`, if that is known."""
        if squares is None:
            squares = np.einsum("tc,tc->c", self.values, self.values)
        about_mean = np.maximum(squares - self.count * self.offset**2, 0)
        return Cells(self.count, self.shift + self.offset, about_mean, self.extremes)


def centre(block: Block, precision: np.dtype[Any], name: str) -> Centred:
    """Shift each cell by one of its own values, so that a constant cell becomes exactly zero.

    Anomalies need no shift, and are then not copied.
    """
    centred = _as_given(block) if _near_zero(block, precision) else None
    return centred or _shifted(block, precision, name)


def _near_zero(block: Block, precision: np.dtype[Any]) -> bool:
    """Whether BLAS can take the block as it is, and every cell is near zero for its spread."""
    readable = block.dtype == precision and min(block.strides) == block.itemsize
    if not readable or len(block) < 8 * _SAMPLED_STEPS:
        return False
    # Quartiles, since a few dropouts to zero would pass for a wide spread.
    sample = np.sort(block[:: len(block) // _SAMPLED_STEPS], axis=0)
    lower, upper = sample[len(sample) // 4], sample[-1 - len(sample) // 4]
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.all(np.abs(upper + lower) <= 6 * (upper - lower)))


def _as_given(block: Block) -> Centred | None:
    """Return None if a value is missing, or of a size that needs care."""
    shift, total = np.zeros((2, block.shape[1]))
    low, high = np.inf, -np.inf
    for steps, cells in patches(block):
        part = block[steps, cells]
        least, most = float(part.min()), float(part.max())
        if np.isnan(least) or not fits_single_precision(max(-least, most)):
            return None
        low, high = min(low, least), max(high, most)
        total[cells] += np.ones(len(part), part.dtype) @ part
    count, present = np.full(len(total), float(len(block))), np.ones(len(block), dtype=bool)
    return Centred(block, shift, total / count, count, present, extremes_of(block, low, high))


def _shifted(block: Block, precision: np.dtype[Any], name: str) -> Centred:
    # The median of three, since a spike would make a poor shift.
    first, middle, last = block[0], block[len(block) // 2], block[-1]
    shift = np.fmax(np.fmin(first, middle), np.fmin(np.fmax(first, middle), last))
    values = np.empty_like(block, precision, subok=False)
    count, total = np.zeros((2, block.shape[1]))
    present = np.zeros(len(block), dtype=bool)
    low = high = np.nan
    for steps, cells in patches(block):
        raw, part = block[steps, cells], values[steps, cells]
        least = raw.min()
        missing = np.isnan(raw) if np.isnan(least) else None
        low = np.fmin(low, float(least if missing is None else np.fmin.reduce(raw, axis=None)))
        high = np.fmax(high, float(np.fmax.reduce(raw, axis=None)))
        valid = len(raw) - (0 if missing is None else missing.sum(axis=0, dtype=np.int32))
        if (unlucky := np.isnan(shift[cells]) & (valid > 0)).any():
            shift[cells][unlucky] = np.fmax.reduce(raw[:, unlucky], axis=0)
        with np.errstate(over="ignore", invalid="ignore"):  # the extremes decide on those, below
            np.subtract(raw, shift[cells], out=part, dtype=precision)
            if missing is not None:
                clear(part, missing)
            total[cells] += np.ones(len(part), precision) @ part
        count[cells] += valid
        present[steps] |= True if missing is None else ~missing.all(axis=1)
    if np.isinf(low) or np.isinf(high):
        raise infinite_values(name)
    if precision != np.float64 and not fits_single_precision(max(-low, high)):
        return _shifted(block, np.dtype(np.float64), name)
    offset, extremes = total / np.maximum(count, 1), extremes_of(block, float(low), float(high))
    return Centred(values, np.nan_to_num(shift.astype(float)), offset, count, present, extremes)


def side_by_side(parts: list[Cells]) -> Cells:
    """Join the statistics of different cells."""
    extremes = Extremes()
    for part in parts:
        extremes = extremes.merge(part.extremes)
    return Cells(
        np.concatenate([part.count for part in parts]),
        np.concatenate([part.mean for part in parts]),
        np.concatenate([part.squares for part in parts]),
        extremes,
    )


def has_gaps(count: Array, n_steps: int) -> bool:
    """Whether a cell with data lacks a step with data. A mask or an empty step is no gap."""
    return bool(np.any((count > 0) & (count < n_steps)))
