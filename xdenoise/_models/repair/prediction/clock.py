"""The model's steps are evenly spaced. A record's own steps take their places among them."""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.types import Array, Index

_LONGEST_VOID = 64
"""The most steps of the model between two of the record: little is correlated for longer."""
_FINEST = 8
"""Uneven dates are rounded to this share of their usual spacing."""
_FINE_VALUES = 2**23
"""A large record gets a coarser share, so that the empty steps do not multiply its cost."""
_NEARLY, _MOSTLY = 0.25, 0.85
"""An axis is regular if most spacings are nearly whole steps. By chance, half of them are."""
_EXACTLY = 0.11
"""Months differ in length by up to this share."""


@dataclass(frozen=True)
class Clock:
    """When a record's steps took place, from the oldest on, in steps of the model."""

    times: Array
    anchored: bool = True
    """Whether they count from the same moment as the times of the fit."""
    periods: tuple[float, ...] = ()
    """The calendar's day, week and year, if there are dates."""

    @property
    def places(self) -> Index:
        """Each step's position among the model's steps."""
        apart = np.clip(np.rint(np.diff(self.times)), 1, _LONGEST_VOID).astype(np.intp)
        return np.concatenate([[0], np.cumsum(apart)])

    def of(self, steps: slice) -> "Clock":
        """Select some steps."""
        return Clock(self.times[steps], self.anchored, self.periods)


def spread(values: Array, places: Index) -> Array:
    """Return cells by the model's steps, with NaN at those that the record lacks."""
    if places[-1] + 1 == len(places):
        return values
    result = np.full((len(values), places[-1] + 1), np.nan, values.dtype)
    result[:, places] = values
    return result


def times_between(times: Array, places: Index) -> Array:
    """Return the time of each of the model's steps."""
    return np.interp(np.arange(places[-1] + 1), places, times)


def choose_step(stamps: Array, n_values: int) -> float:
    """Return the length of the model's step, for ascending `stamps` and a record of this size."""
    spacings = np.diff(stamps)
    for step in np.quantile(spacings, [0.1, 0.5], method="lower"):
        counts = spacings / step
        regular = np.mean(np.abs(counts - np.maximum(np.rint(counts), 1)) < _NEARLY) >= _MOSTLY
        if regular and np.minimum(counts, _LONGEST_VOID).mean() <= _FINEST:
            return float(spacings[np.abs(counts - 1) < _NEARLY].mean())
    return float(np.median(spacings) / np.clip(_FINE_VALUES // n_values, 1, _FINEST))


def n_absent(times: Array) -> int:
    """Return how many steps a regular axis lacks. Uneven dates lack none."""
    spacings = np.diff(times)
    counts = np.maximum(np.rint(spacings), 1)
    is_whole = np.abs(spacings - counts) < _EXACTLY
    regular = len(counts) and is_whole.mean() >= _MOSTLY and np.median(counts) == 1
    return int(np.sum(counts - 1)) if regular else 0
