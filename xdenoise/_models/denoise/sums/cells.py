"""Each cell's count, mean and variance in a block, about a shift that needs no earlier pass."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xdenoise._math.types import Array
from xdenoise._models.denoise.sums.anomalies import Mask, clear
from xdenoise._models.denoise.sums.pulses import pulse_energies
from xdenoise._runtime.extremes import Extremes, extremes_of, fits_single_precision, infinite_values
from xdenoise._runtime.layout import Block

_MANY_ZEROS = 0.1
"""An amount that is zero this often, as rain is, has real events that look like spikes."""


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
    shift: Array
    offset: Array
    """The mean of `values` over each cell's valid steps."""
    count: Array
    present: Mask
    """Which steps hold any value."""
    extremes: Extremes

    def cells(self, squares: Array | None = None) -> Cells:
        """Return the cells' statistics. `squares` is the sum of `values²`, if that is known."""
        if squares is None:
            squares = np.einsum("tc,tc->c", self.values, self.values)
        about_mean = np.maximum(squares - self.count * self.offset**2, 0)
        extremes = self.extremes
        if extremes.n_zeros < _MANY_ZEROS * self.count.sum():
            spikes, noise = pulse_energies(self.values, about_mean)
            extremes = replace(extremes, spike_energy=spikes, noise_energy=noise)
        return Cells(self.count, self.shift + self.offset, about_mean, extremes)


def centre(block: Block, precision: np.dtype[Any], name: str) -> Centred:
    """Shift each cell by one of its own values, so that a constant cell becomes exactly zero."""
    # The median of three, since a spike would make a poor shift.
    first, middle, last = block[0], block[len(block) // 2], block[-1]
    shift = np.fmax(np.fmin(first, middle), np.fmin(np.fmax(first, middle), last))
    count, present = np.full(len(shift), float(len(block))), np.ones(len(block), dtype=bool)
    low, high, missing = float(block.min()), float(np.fmax.reduce(block, axis=None)), None
    if np.isnan(low):
        low, missing = float(np.fmin.reduce(block, axis=None)), np.isnan(block)
        count -= missing.sum(axis=0, dtype=np.int32)
        present = np.asarray(~missing.all(axis=1))
        unlucky = np.isnan(shift) & (count > 0)
        shift[unlucky] = np.fmax.reduce(block[:, unlucky], axis=0)
    if np.isinf(low) or np.isinf(high):
        raise infinite_values(name)
    if not fits_single_precision(max(-low, high)):
        precision = np.dtype(float)
    values = np.subtract(block, shift, dtype=precision)
    if missing is not None:
        clear(values, missing)
    offset = np.ones(len(values), precision) @ values / np.maximum(count, 1)
    extremes = extremes_of(block, low, high)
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
