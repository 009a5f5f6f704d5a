"""Values that a logger wrote and no sensor measured: its codes, and a value that it holds."""

from dataclasses import dataclass

import numpy as np

from xdenoise._math.quantiles import quantiles
from xdenoise._math.types import Array, Index, Mask
from xdenoise._models.screen.spans import Spans, typical
from xdenoise._models.screen.types import FEWEST_VALUES, Habits

_NINES = (99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999)
_CODES = (*_NINES, 6999, 7999, 8888, 32767, 32768, 65535, 1e20)
"""Of either sign: the nines of archives, the overflows of loggers, 16 bits' ends, and CMIP's."""
_HUGE = 1e30
"""Below NetCDF's fill value of 1e37, and above any count of molecules."""
_TAIL = 0.01
"""The share of a cell's values at each end that lies beyond its usual range."""
_LONG = 3
"""The shortest run that can be a rest, or stuck."""
_HABIT = 7
"""The fewest runs that show a habit: with fewer, their 90th percentile could be one fault."""
_NEARBY = np.arange(1, 9)
"""The runs on each side that show how fast a cell is changing just then."""
_GENTLE = 0.1
"""Water freezes and a stream dries up by steps below this share of the range."""
_PACKING = 1e-3
"""Of the range: files that are packed one by one differ by less in what stands for zero."""


def learn(values: Array) -> Habits:
    """Return the cells' habits. A run counts as one value, so a long fault sets no habit."""
    runs, level, length = _runs(np.where(_is_code(values), np.nan, values))
    levels, lengths = np.full((2, *values.shape), np.nan, values.dtype)
    levels[runs.cell, runs.first], lengths[runs.cell, runs.first] = level, length
    usual_range = quantiles(levels, _TAIL, 1 - _TAIL).astype(float)
    low, high = usual_range[..., None]
    outside = np.maximum(low - levels, levels - high) > _GENTLE * (high - low)
    lowest = _rest_among(np.where((levels <= low) & ~outside, levels, np.nan), lengths)
    highest = _rest_among(np.where((levels >= high) & ~outside, levels, np.nan), lengths)
    common = _common_rest(level[length >= _LONG])
    between = np.where((low < common) & (common < high), common, np.nan).ravel()
    rests = np.array([lowest, between, highest])

    lengths[_is_rest(levels, usual_range[..., None], rests[..., None])] = np.nan
    usual_run = np.fmax(quantiles(lengths, 0.99)[0], 1).astype(float)
    usual_run[np.bincount(runs.cell, minlength=len(values)) < FEWEST_VALUES] = np.nan
    return Habits(usual_range, usual_run, rests)


def _rest_among(levels: Array, lengths: Array) -> Array:
    """Return the level at which each cell rests, as in a dry spell or at night, or NaN."""
    level = quantiles(np.where(lengths >= _LONG, levels, np.nan), 0.5)[0]
    at_level = levels == level[:, None]
    long = quantiles(np.where(at_level, lengths, np.nan), 0.9)[0]
    long[at_level.sum(axis=1) < _HABIT] = np.nan
    has_habit = np.fmax(long, typical(long)) >= _LONG  # a desert has few dry spells of its own
    return np.where(has_habit, level, np.nan)


def _common_rest(levels: Array) -> float:
    """Return the level that most long runs share, such as sea water's freezing point, or NaN."""
    distinct, counts = np.unique(levels, return_counts=True)
    common = counts >= max(FEWEST_VALUES, len(levels) / 2)
    return float(distinct[common][0]) if common.any() else np.nan


def _is_rest(values: Array, usual_range: Array, rests: Array) -> Mask:
    slack = _PACKING * (usual_range[1] - usual_range[0])
    return np.logical_or.reduce([np.abs(values - rest) <= slack for rest in rests])


def codes(values: Array, habits: Habits) -> Mask:
    """Return the usual codes that lie further from a cell's range than that is wide."""
    # A cell that holds nothing but codes has no range, and takes the network's.
    low, high = (np.where(np.isnan(end), typical(end), end)[:, None] for end in habits.usual_range)
    far = (values < 2 * low - high) | (values > 2 * high - low)
    far[far] = _is_code(values[far]) | (values[far] == -99)
    return far


def _is_code(values: Array) -> Mask:
    size = np.abs(values)
    narrow = np.minimum(size, _HUGE).astype(np.float32)  # a code may have passed through float32
    return np.isin(narrow, np.array(_CODES, np.float32)) | (size >= _HUGE)


@dataclass(frozen=True)
class _Side:
    """What comes before some runs, or after them."""

    step: Array
    """The change at the run's edge. NaN at an end of the record."""
    pace: Array
    """The largest of the next changes."""
    run: Array
    """The length of the longer runs there."""

    @property
    def sudden(self) -> Mask:
        return self.step > 2 * self.pace


def stuck(values: Array, habits: Habits, threshold: float) -> Mask:
    """Return the runs of one value that are far longer than the cell's usual ones.

    At the default threshold that is four times as long. Each sign of a fault halves it, twice at
    most: a sudden start, a sudden end, a value of zero, and one outside the usual range.
    """
    runs, level, length = _runs(values)
    index = np.flatnonzero(length >= _LONG)
    before, after = (_side(runs.cell, level, length, index, way * _NEARBY) for way in (-1, 1))
    cell, level, length = runs.cell[index], level[index], length[index]
    low, high = usual_range = habits.usual_range[:, cell]
    beyond = np.maximum(low - level, level - high)

    nearby = np.fmax(np.fmax(before.run, after.run), 1)
    usual = np.maximum(habits.usual_run[cell], 3 * nearby - 2)
    signs = np.sum([before.sudden, after.sudden, level == 0, beyond > 0], axis=0)
    too_long = length > usual * (2 / 3 * threshold) / 2.0 ** np.minimum(signs, 2)
    too_long &= length > _LONG + 1
    # A logger holds its value while the sensor is serviced, and the record then leaps to a new
    # level. After a flood's leap it would also move faster than before.
    leaps = after.step > threshold / 2 * np.maximum(before.pace, after.pace)
    serviced = leaps & (after.pace <= 2 * before.pace) & (length > nearby) & ~np.isnan(usual)

    by_degrees = np.fmax(before.step, beyond) <= _GENTLE * (high - low)
    settles = by_degrees & ~before.sudden & ~after.sudden & ((beyond >= 0) | (level == 0))
    natural = settles | _is_rest(level, usual_range, habits.rests[:, cell])
    return runs[index[(too_long | serviced) & ~natural]].mask(values)


def _runs(values: Array) -> tuple[Spans, Array, Array]:
    """Return the runs of one value, which go on over gaps, with that value and its count."""
    seen = ~np.isnan(values)
    cells, steps = (
        np.broadcast_to(at, values.shape) for at in np.indices(values.shape, "i4", True)
    )
    cell, step, level = cells[seen], steps[seen], values[seen]
    starts = np.ones(len(level), bool)
    starts[1:] = (level[1:] != level[:-1]) | (cell[1:] != cell[:-1])
    count = np.diff(np.flatnonzero(starts), append=len(level)).astype(np.float32)
    return Spans(cell[starts], step[starts], step[np.roll(starts, -1)]), level[starts], count


def _side(cell: Index, level: Array, length: Array, index: Index, offsets: Index) -> _Side:
    """Describe the runs at these offsets from those of `index`."""
    near = np.clip(index[:, None] + offsets, 0, len(cell) - 1)
    known = (near == index[:, None] + offsets) & (cell[near] == cell[index, None])
    moves = np.abs(np.diff(np.where(known, level[near], np.nan), prepend=level[index, None]))
    run = quantiles(np.where(known, length[near], np.nan), 0.75)[0]
    return _Side(moves[:, 0], np.fmax.reduce(moves[:, 1:], axis=1), run)
