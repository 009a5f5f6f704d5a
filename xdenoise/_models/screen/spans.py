"""Stretches of consecutive steps in an array of cells by steps, which may have gaps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xdenoise._math.types import Array, Index, Mask

_LONGEST_GAP = 16
"""What lies on the two sides of a longer gap is judged apart."""


@dataclass(frozen=True)
class Spans:
    """For each stretch its cell, its first step and its last."""

    cell: Index
    first: Index
    last: Index

    @classmethod
    def of(cls, mask: Mask, values: Array, bridge: int = 0) -> Self:
        """Return the runs of a mask. They go on over the values' gaps, and `bridge` values more."""
        cell, step = where(mask)
        starts = np.diff(cell, prepend=-1) > 0
        later = np.flatnonzero(~starts & (np.diff(step, prepend=0) > bridge + 1))
        beyond = step[later - 1, None] + np.arange(1, _LONGEST_GAP + 1)
        inside = beyond < step[later, None]
        between = values[cell[later, None], np.where(inside, beyond, 0)]
        starts[later] = inside[:, -1] | ((inside & ~np.isnan(between)).sum(axis=1) > bridge)
        return cls(cell[starts], step[starts], step[np.roll(starts, -1)])

    def __getitem__(self, chosen: Mask | Index) -> Self:
        return type(self)(self.cell[chosen], self.first[chosen], self.last[chosen])

    @cached_property
    def length(self) -> Index:
        """The number of steps, gaps included."""
        return self.last - self.first + 1

    @cached_property
    def places(self) -> tuple[Index, Index]:
        """The cell and the step of each value, span after span: the order of any `inside`."""
        shift = self.repeat(self.first - self._offsets)
        return self.repeat(self.cell), np.arange(len(shift)) + shift

    @cached_property
    def _offsets(self) -> Index:
        return np.cumsum(self.length) - self.length

    def repeat(self, numbers: NDArray[Any]) -> NDArray[Any]:
        """Give each span's number to all its places."""
        return np.repeat(numbers, self.length)

    def reduce(self, how: np.ufunc, inside: NDArray[Any]) -> NDArray[Any]:
        """Return one number for each span."""
        return how.reduceat(inside, self._offsets)

    def average(self, inside: Array) -> Array:
        """Return each span's mean, without the gaps."""
        seen = ~np.isnan(inside)
        total = self.reduce(np.add, np.where(seen, inside, 0).astype(float))
        return total / np.maximum(self.reduce(np.add, seen), 1)

    def mean(self, values: Array) -> Array:
        """Return the same of an array of cells by steps."""
        return self.average(values[self.places])

    def cumulative(self, inside: Array) -> Array:
        """Return running totals that start anew in each span."""
        totals = np.cumsum(inside, dtype=float)
        return totals - self.repeat((totals - inside)[self._offsets])

    def mask(self, values: Array) -> Mask:
        """Return which of the values lie in a span."""
        covered = np.zeros(values.shape, bool)
        covered[self.places] = ~np.isnan(values[self.places])
        return covered

    def widened(self, steps: int, n_steps: int) -> Self:
        """Add steps on both sides, within a record of `n_steps`."""
        last = np.minimum(self.last + steps, n_steps - 1)
        return type(self)(self.cell, np.maximum(self.first - steps, 0), last)

    def trimmed(self, values: Array, least: Array) -> Self:
        """Return the part of each span over which the values go furthest beyond its `least`."""
        step = self.places[1]
        excess = np.nan_to_num(values[self.places] / self.repeat(least) - 1)
        excess = np.clip(excess, -2, 1)  # one wild value must not move an end
        totals = self.cumulative(excess)

        def is_peak(inside: Array) -> Mask:
            return np.asarray(inside == self.repeat(self.reduce(np.maximum, inside)))

        last = self.reduce(np.minimum, np.where(is_peak(totals), step, values.shape[1]))
        saved = np.where(step <= self.repeat(last), excess - totals, -np.inf)
        return type(self)(self.cell, self.reduce(np.maximum, step * is_peak(saved)), last)


def where(mask: Mask) -> tuple[Index, Index]:
    """Return the cells and the steps of a mask, several times as fast as `np.nonzero`."""
    return np.divmod(np.flatnonzero(mask), mask.shape[1])


def around(values: Array, cell: Index, step: Index, offsets: ArrayLike) -> Array:
    """Return a row of values at these offsets from each step, with NaN outside the record."""
    near = step[:, None] + np.asarray(offsets)
    inside = np.clip(near, 0, values.shape[1] - 1)
    return np.where(near == inside, values[cell[:, None], inside], np.nan)


def last_seen(values: Array) -> Index:
    """Return, for each step, the latest earlier step with a value, or -1."""
    steps = np.arange(values.shape[1] - 1, dtype=np.int32)
    latest: Any = np.full(values.shape, -1, np.int32)
    np.maximum.accumulate(np.where(np.isnan(values[:, :-1]), -1, steps), axis=1, out=latest[:, 1:])
    return latest


def changes(values: Array, earlier: Index) -> Array:
    """Return each value less the one at the `earlier` step, or NaN if there is none."""
    change = np.full_like(values, np.nan)
    np.subtract(values[:, 1:], values[:, :-1], out=change[:, 1:])
    cell, step = where((earlier >= 0) & np.isnan(change) & ~np.isnan(values))
    change[cell, step] = values[cell, step] - values[cell, earlier[cell, step]]
    return change


def running_mean(values: Array, width: int) -> Array:
    """Return the mean of the steps around each, or NaN where most of them are gaps."""
    from scipy.ndimage import uniform_filter1d

    seen = ~np.isnan(values)
    total = uniform_filter1d(np.where(seen, values, 0), width, mode="constant")
    seen = seen[:1] if seen.all() else seen
    share = uniform_filter1d(seen, width, mode="constant", output=np.float32)
    return np.asarray(total / np.where(share > 0.5 + 0.1 / width, share, np.nan))


def typical(values: Array) -> float:
    """Return the median over the cells that have a number, or NaN if none has."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan
