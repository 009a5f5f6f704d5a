"""Fit one panel in one pass. A record too large to hold is read as means over blocks of steps."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from xdenoise._errors import TooLittleDataError
from xdenoise._math.types import Array, Index, Track
from xdenoise._models.homogenize.core import amounts
from xdenoise._models.homogenize.core.faults import Clock, Design
from xdenoise._models.homogenize.core.fit import Comparison, Estimate, compare, period_of
from xdenoise._runtime.extremes import NEARLY_ZERO, Extremes, extremes_of, infinite_values
from xdenoise._runtime.layout import Block, Panel, Stack, steps_per_block
from xdenoise._runtime.passes import Pass, Passes, Work
from xdenoise._runtime.threads import single_threaded_blas

_MOST_VALUES = 2**21
"""The fit holds about `WORKING_COPIES` arrays of its panel, which this keeps under 300 MB."""
WORKING_COPIES = 14
_FEWEST_BLOCKS = 1200
"""However wide the panel: a century of months keeps its seasons."""
_EARLY = 1e-3
"""A jump is dated this share of a step early, so that rounding cannot put its step before it."""


@dataclass(frozen=True)
class Problem:
    """One panel, and what its labels say."""

    panel: Panel
    clock: Clock
    """In the order of the data."""
    log: tuple[Index, Index]
    """The step and the cell of each known break."""
    own_trends: bool
    is_amount: bool | None
    """None if the values must tell."""


class Correction(NamedTuple):
    """One fault, on the clock."""

    start: float
    end: float
    estimate: Estimate


@dataclass(frozen=True)
class NetworkFit:
    """What was found in one panel."""

    means: Array
    comparisons: dict[int, Comparison]
    """Of the cells that have neighbours."""
    corrections: dict[int, list[Correction]]
    period_times: Array
    is_amount: bool
    extremes: Extremes


class _Sums(NamedTuple):
    """Of a run of steps, by the blocks that it touches."""

    parts: list[tuple[Index, Array, Array]]
    """The blocks, and their sums and counts by cell."""
    extremes: Extremes

    def merge(self, other: "_Sums") -> "_Sums":
        return _Sums(self.parts + other.parts, self.extremes.merge(other.extremes))


def block_length(stack: Stack) -> int:
    """Return how many steps make one of the fit's. It depends on the shape alone."""
    return -(-stack.n_time // max(_MOST_VALUES // stack.n_cells, _FEWEST_BLOCKS))


def fit(problem: Problem, track: Track) -> Passes[NetworkFit]:
    """Read the panel, and find its faults."""
    stack, times = problem.panel.stack, problem.clock.times
    length = block_length(stack)
    rank = np.argsort(np.argsort(times))
    blocks = rank // length
    kernel = partial(_sum_blocks, blocks, stack.name)
    work = Work(kernel, _Sums.merge, steps_per_block(stack.n_cells, copied=True))
    values, extremes = _means((yield Pass(problem.panel, work)), blocks.max() + 1)
    if np.isnan(values).all():
        raise TooLittleDataError("It has no values.")

    block_times = np.bincount(blocks, times) / np.bincount(blocks)
    design = Design.of(Clock(block_times, problem.clock.year), problem.own_trends)
    logged: dict[int, dict[int, int]] = {}
    for step, cell in sorted(zip(rank[problem.log[0]], problem.log[1], strict=True)):
        logged.setdefault(int(cell), {})[int(step + length // 2) // length] = int(step)
    rows = [amounts.tamed(row[~np.isnan(row)]) if (row == row).any() else row[:1] for row in values]
    means = np.array([row.mean() for row in rows])
    is_amount = _is_amount(problem, rows, extremes)
    del rows
    with single_threaded_blas():
        log = {cell: list(steps) for cell, steps in logged.items()}
        comparisons = compare(values, design, log, is_amount, track)

    times = np.sort(times)
    corrections = {
        cell: [_dated(one, times, length, logged.get(cell, {})) for one in comparison.estimates]
        for cell, comparison in comparisons.items()
    }
    periods = period_of(len(block_times))
    period_times = np.bincount(periods, block_times) / np.bincount(periods)
    return NetworkFit(means, comparisons, corrections, period_times, is_amount, extremes)


def _sum_blocks(blocks: Index, name: str, values: Block, first: int) -> _Sums:
    if np.isinf(values).any():
        raise infinite_values(name)
    own = blocks[first : first + len(values)]
    starts = np.flatnonzero(np.diff(own, prepend=-1))
    present = ~np.isnan(values)
    sums = np.add.reduceat(np.where(present, values, 0), starts, dtype=float)
    counts = np.add.reduceat(present, starts, dtype=np.float32)
    low, high = (float(each.reduce(values, None)) for each in (np.fmin, np.fmax))
    return _Sums([(own[starts], sums, counts)], extremes_of(values, low, high))


def _means(read: _Sums, n_blocks: int) -> tuple[Array, Extremes]:
    """Return the blocks' means, cells by blocks from old to new."""
    sums, counts = np.zeros((2, read.parts[0][1].shape[1], n_blocks))
    for blocks, part_sums, part_counts in read.parts:
        sums[:, blocks] += part_sums.T
        counts[:, blocks] += part_counts.T
    return sums / np.where(counts > 0, counts, np.nan), read.extremes


def _is_amount(problem: Problem, rows: list[Array], extremes: Extremes) -> bool:
    """Return whether the errors are factors. A position with a trend of its own never is one."""
    low = extremes.low if extremes.fill_value is None else extremes.ordinary_low
    if problem.own_trends or low < -NEARLY_ZERO * extremes.high:
        return False
    if problem.is_amount is not None:
        return problem.is_amount
    return amounts.scale_with_level([row for row in rows if len(row) > 2])


def _dated(estimate: Estimate, times: Array, length: int, logged: dict[int, int]) -> Correction:
    """Put a fault, which counts in blocks, on the steps' sorted `times`."""
    fault, last = estimate.fault, len(times) - 1
    if not fault.is_jump:
        start, end = (times[min(at * length + length // 2, last)] for at in fault[:2])
        return Correction(start, end, estimate)
    if fault.logged:
        step = logged[fault.start]
    else:
        step = min(fault.start * length + round(estimate.delay * (length - 1)), last)
    time = times[step] - _EARLY * (times[step] - times[step - 1])
    return Correction(time, time, estimate)
