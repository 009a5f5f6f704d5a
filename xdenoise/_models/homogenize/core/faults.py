"""The shapes that a station's error can take, as the columns of a regression.

Every fault is 1 before it starts and 0 once it has ended, so the latest state is the reference.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from xdenoise._math.types import Array, Index

SEASONAL_COLUMNS = 4
"""A jump may differ by season as two annual harmonics do."""
_USUAL_HARMONICS = 3
"""Of the year and of the day, in what sets a healthy station apart from its neighbours."""
_FEWEST_YEARS = 3
"""To see that a jump differs by season takes more than a year on each side of it."""
_SHORTEST = 4
_MOST_LEVELS = 200
"""A level lasts at least this share of the record: five weeks in 20 years."""
_SPELL = 14
"""Days for which the weather can set a station apart, as it does in hourly reanalyses."""
_WAVES = 30
"""The slowest cosines of the record get variances of their own. Faster noise counts as white."""


class Fault(NamedTuple):
    """A jump just before the step `start`, or a steady drift from there to the step `stop`."""

    start: int
    stop: int
    seasonal: bool = False
    logged: bool = False
    size: float = 0.0
    """The latest estimate of its first coefficient."""
    distinct: float = 1.0
    """The share of its information that neighbours' faults of the same date cannot take over."""

    @property
    def is_jump(self) -> bool:
        """Whether it happens at once."""
        return self.start == self.stop

    def is_near(self, other: "Fault", steps: float) -> bool:
        """Return whether both ends are within so many steps of the other's."""
        return max(abs(self.start - other.start), abs(self.stop - other.stop)) <= steps

    @property
    def n_columns(self) -> int:
        """How many numbers give its size."""
        return 1 + SEASONAL_COLUMNS * self.seasonal


def remaining(times: Array, start: float, stop: float) -> Array:
    """Return the share of a change that is still to come at these times."""
    if start == stop:
        return (times < start).astype(float)
    return np.clip((stop - times) / (stop - start), 0, 1)


def harmonics(cycles: Array, count: int) -> Array:
    """Return the rows cos, sin, cos, ... of the first `count` harmonics."""
    angles = 2 * np.pi * np.arange(1, count + 1)[:, None] * cycles
    return np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(2 * count, len(cycles))


@dataclass(frozen=True)
class Clock:
    """When the steps are."""

    times: Array
    """In days if they are dates."""
    year: float
    """Its length in days, or NaN if the times are not dates."""

    def cycle(self, period: float, count: int) -> Array:
        """Return those of the first harmonics of `period` that these steps cover and resolve."""
        step = np.median(np.diff(self.times))
        if np.isnan(self.year) or np.ptp(self.times) < 0.9 * period:
            count = 0
        else:
            count = min(count, int(period / (2.5 * step)))
        return harmonics(self.times / period, count)

    @property
    def months(self) -> Index:
        """Which twelfth of the year each step is in; all the same if the year does not repeat."""
        if not self.has_seasons:
            return np.zeros(len(self.times), np.intp)
        twelfths = 12 * (self.times - self.times[0]) / self.year
        return np.rint(twelfths).astype(np.intp) % 12

    @property
    def shortest_level(self) -> int:
        """In steps. In a record of a few months or less, a spell cannot be waited out."""
        n_steps = len(self.times)
        spell = 0 if np.isnan(self.year) else _SPELL / np.median(np.diff(self.times))
        return int(max(_SHORTEST, n_steps / _MOST_LEVELS, min(spell, n_steps / 20)))

    @property
    def has_seasons(self) -> bool:
        """Whether a jump could be seen to differ by season."""
        resolved = len(self.cycle(self.year, SEASONAL_COLUMNS // 2)) == SEASONAL_COLUMNS
        return resolved and bool(np.ptp(self.times) >= _FEWEST_YEARS * self.year)


@dataclass(frozen=True)
class Design:
    """The columns that all stations have in common, each as a row over the steps."""

    times: Array
    months: Index
    usual: Array
    """What sets a healthy station apart: a constant, cycles, and perhaps a trend."""
    seasons: Array
    """What multiplies a seasonal jump. It has no rows if the record cannot show one."""
    waves: Array
    """The slow part of the noise."""
    own_trends: bool
    shortest: int
    """The fewest values in a level. Anything shorter is a spike, or a spell of weather."""

    @classmethod
    def of(cls, clock: Clock, own_trends: bool) -> Self:
        """Lay out the columns for these steps."""
        times = clock.times
        elapsed = (times - times[0]) / np.ptp(times)
        annual, daily = (clock.cycle(period, _USUAL_HARMONICS) for period in (clock.year, 1))
        trend = [2 * elapsed - 1] * own_trends
        usual = np.vstack([np.ones(len(times)), *trend, annual, daily])
        seasons = annual[: SEASONAL_COLUMNS * clock.has_seasons]
        wavenumbers = np.arange(1, min(_WAVES, len(times) // 3) + 1)
        waves = np.cos(np.pi * wavenumbers[:, None] * elapsed)
        return cls(times, clock.months, usual, seasons, waves, own_trends, clock.shortest_level)

    def columns(self, faults: Sequence[Fault]) -> Array:
        """Return the columns of these faults, in order."""
        columns = np.zeros((sum(fault.n_columns for fault in faults), len(self.times)))
        for (start, stop, seasonal, *_), own in zip(faults, spans(faults), strict=True):
            columns[own.start, :start] = 1
            if stop > start:
                columns[own.start] = remaining(self.times, self.times[start], self.times[stop])
            if seasonal:
                columns[own.start + 1 : own.stop, :start] = self.seasons[:, :start]
        return columns


def spans(faults: Sequence[Fault], first: int = 0) -> list[slice]:
    """Return where each fault's columns are, if they start at `first`."""
    found = []
    for fault in faults:
        found.append(slice(first, first + fault.n_columns))
        first += fault.n_columns
    return found
