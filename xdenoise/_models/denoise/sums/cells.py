"""Each cell's count, mean and variance in a block, about a shift that needs no earlier pass."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xdenoise._math.types import Array, Index
from xdenoise._models.denoise.sums.anomalies import Mask, clear
from xdenoise._models.denoise.sums.pulses import pulse_energies
from xdenoise._runtime.extremes import Extremes, extremes_of, fits_single_precision, infinite_values
from xdenoise._runtime.layout import EVERY, Block

_MANY_ZEROS = 0.1
"""An amount that is zero this often, as rain is, has real events that look like spikes."""


@dataclass(frozen=True)
class Times:
    """The steps that hold any value: their number, their mean, and their squares about it."""

    count: int
    mean: float
    squares: float

    @classmethod
    def of(cls, present: Mask, start: int = 0) -> "Times":
        """Describe a block that begins at the step `start`."""
        steps = start + np.flatnonzero(present)
        mean = steps.sum() / max(len(steps), 1)
        return cls(len(steps), float(mean), float(np.sum((steps - mean) ** 2)))

    def ramp(self, present: Mask, start: int = 0) -> Array:
        """Return each step less the mean, and 0 for an empty one."""
        return (start + np.arange(len(present)) - self.mean) * present


@dataclass(frozen=True)
class Cells:
    """Each cell's number of values, their mean (0 if none), and their squares about it."""

    count: Array
    mean: Array
    squares: Array
    drift: Array
    """`Σ (t − t̄)(y_t − ȳ)`. It means nothing in a panel with gaps."""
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
    drift: Array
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
        return Cells(self.count, self.shift + self.offset, about_mean, self.drift, extremes)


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
    terms = np.array([present, Times.of(present).ramp(present)], precision)
    total, drift = (terms @ values).astype(float)
    shift, offset = np.where(count > 0, shift.astype(float), 0), total / np.maximum(count, 1)
    return Centred(values, shift, offset, drift, count, present, extremes_of(block, low, high))


def side_by_side(parts: list[Cells], order: Index | slice = EVERY) -> Cells:
    """Join the statistics of different cells, and put them in this `order`."""
    extremes = Extremes()
    for part in parts:
        extremes = extremes.merge(part.extremes)
    return Cells(
        np.concatenate([part.count for part in parts])[order],
        np.concatenate([part.mean for part in parts])[order],
        np.concatenate([part.squares for part in parts])[order],
        np.concatenate([part.drift for part in parts])[order],
        extremes,
    )


def has_gaps(count: Array, n_steps: int) -> bool:
    """Whether a cell with data lacks a step with data. A mask or an empty step is no gap."""
    return bool(np.any((count > 0) & (count < n_steps)))
