"""Two passes that give a bounded sample of a panel's steps, the same for any chunking."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xdenoise._math.types import Array, Index, Mask
from xdenoise._models.repair.learning.sample import SEARCH_VALUES
from xdenoise._models.repair.prediction.clock import Clock, spread, times_between
from xdenoise._models.repair.process.autoregression import BREAK
from xdenoise._runtime.extremes import Extremes, extremes_of, infinite_values
from xdenoise._runtime.layout import Block, Panel, Stack, steps_per_block
from xdenoise._runtime.passes import Pass, Passes, Work

_ENOUGH_STEPS = 2048
"""To estimate 64 patterns. A wide grid gets fewer, to stay within `_MOST_VALUES`."""
_MOST_VALUES = 2**24
"""The sample is held in one process: this is 128 MB of float64."""
_FEWEST_STEPS = 384
"""A year of days, however wide the grid."""
_PIECES = 8
"""A longer record is sampled in this many pieces, so that every era and station is seen."""


@dataclass(frozen=True)
class CellSummary:
    """What each cell holds, over the whole record."""

    counts: dict[int, Array]
    """The number of values in each piece of the record."""
    low: Array
    high: Array
    extremes: Extremes

    @property
    def count(self) -> Array:
        """The number of values."""
        return sum(self.counts.values(), np.zeros(len(self.low)))


@dataclass(frozen=True)
class Taken:
    """The steps of the sample, from the oldest."""

    rows: Index
    """In the panel."""
    places: Index
    """Among the sample's columns. The others are empty, as between two pieces."""
    times: Array
    """Of every column."""

    def of(self, array: Any, cells: Mask) -> Array:
        """Return the same steps of another `(time, *space)`, for some `cells` if it has several."""
        values = np.asarray(array[self.rows], float).reshape(len(self.rows), -1).T
        return spread(values if len(values) == 1 else values[cells], self.places)


def n_sampled(stack: Stack) -> int:
    """Return the most steps that a model is fitted on."""
    enough = max(min(_ENOUGH_STEPS, _MOST_VALUES // stack.n_cells), _FEWEST_STEPS)
    return min(max(SEARCH_VALUES // stack.n_cells, enough), stack.n_time)


def read(
    panel: Panel, backwards: bool, clock: Clock | None = None
) -> Passes[tuple[CellSummary, Taken, Array]]:
    """Return the summary, and the sample with its values as cells by steps."""
    stack = panel.stack
    clock = clock or Clock(np.arange(float(stack.n_time)))
    whole = n_sampled(stack) == stack.n_time
    length = stack.n_time if whole else n_sampled(stack) // _PIECES
    # Pieces count from the oldest step, so that the direction of time changes nothing.
    age = np.arange(stack.n_time)[:: -1 if backwards else 1]
    place = partial(_pieces, stack.n_time if backwards else 0, length)
    steps = steps_per_block(stack.n_cells, copied=True)
    summary = yield Pass(panel, Work(partial(_summarize, place, stack.name), _merge, steps))

    chosen = _choose(summary.counts)
    rows = np.flatnonzero(np.isin(age // length, chosen))
    parts = yield Pass(panel, Work(partial(_take, rows), list.__add__, steps))
    ordered = np.sort(age[rows])
    apart = np.where(np.diff(ordered) > 1, BREAK + 1, np.diff(clock.places[ordered]))
    columns = np.concatenate([[0], np.cumsum(apart)])
    times = times_between(clock.times[ordered], columns)
    taken = Taken(rows[:: -1 if backwards else 1], columns, times)
    dtype = np.promote_types(stack.result_dtype, np.float32)
    sample = np.full((stack.n_cells, columns[-1] + 1), np.nan, dtype)
    columns = columns[:: -1 if backwards else 1]
    while parts:
        part = parts.pop()
        columns, last = np.split(columns, [len(columns) - len(part)])
        sample[:, last] = part.T
    return summary, taken, sample


def _pieces(end: int, length: int, steps: Index) -> Index:
    return (end - 1 - steps if end else steps) // length


def _summarize(place: partial[Index], name: str, block: Block, start: int) -> CellSummary:
    low, high = np.fmin.reduce(block).astype(float), np.fmax.reduce(block).astype(float)
    if np.isinf(low).any() or np.isinf(high).any():
        raise infinite_values(name)
    pieces, seen = place(start + np.arange(len(block))), ~np.isnan(block)
    counts = {int(piece): seen[pieces == piece].sum(axis=0, dtype="i4") for piece in set(pieces)}
    extremes = extremes_of(block, float(np.fmin.reduce(low)), float(np.fmax.reduce(high)))
    return CellSummary(counts, low, high, extremes)


def _merge(first: CellSummary, second: CellSummary) -> CellSummary:
    shared = first.counts.keys() & second.counts.keys()
    counts = first.counts | second.counts
    counts |= {piece: first.counts[piece] + second.counts[piece] for piece in shared}
    low, high = np.fmin(first.low, second.low), np.fmax(first.high, second.high)
    return CellSummary(counts, low, high, first.extremes.merge(second.extremes))


def _take(rows: Index, block: Block, start: int) -> list[Block]:
    first, last = np.searchsorted(rows, [start, start + len(block)])
    return [block[rows[first:last] - start]] if last > first else []


def _choose(counts: dict[int, Array]) -> list[int]:
    """Choose pieces one by one: with data for the cells that have least, and far from the rest."""
    pieces = np.array(sorted(counts))
    chosen: list[int] = []
    have, nearest = np.ones(len(counts[0])), np.full(len(pieces), float(len(pieces)))
    for _ in range(min(_PIECES, len(pieces))):
        gain = np.array([np.log1p(counts[piece] / have).sum() for piece in pieces])
        worth = np.where(nearest > 0, (gain + 1e-9) * nearest**0.5, -1)
        chosen.append(int(pieces[worth.argmax()]))
        have = have + counts[chosen[-1]]
        nearest = np.minimum(nearest, np.abs(pieces - chosen[-1]))
    return chosen
