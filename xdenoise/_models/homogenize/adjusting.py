"""Apply saved corrections to any steps, each by its own time."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from xdenoise._math.types import Array, Mask
from xdenoise._models.homogenize.core.faults import SEASONAL_COLUMNS, Clock, harmonics, remaining
from xdenoise._runtime.layout import Block, Stack
from xdenoise._runtime.threads import GRAPH_LOCK


@dataclass(frozen=True)
class Corrections:
    """The faults of some cells. Each array ends in the cells' axes, and NaN pads the faults."""

    start: Array
    end: Array
    size: Array
    seasons: Array
    """Harmonics by faults by cells."""
    is_factor: Mask

    def __getitem__(self, cells: tuple[Any, ...]) -> "Corrections":
        return Corrections(*(getattr(self, each.name)[..., *cells] for each in fields(self)))

    def level(self, clock: Clock) -> Array:
        """Return what one cell needs at these times: an offset, or the logarithm of a factor."""
        level = np.zeros(len(clock.times))
        for at in np.flatnonzero(~np.isnan(self.size)):
            size = self.size[at]
            if self.seasons[:, at].any():
                waves = harmonics(clock.times / clock.year, SEASONAL_COLUMNS // 2)
                size = size + (self.seasons[:, at, None] * waves).sum(axis=0)
            level += size * remaining(clock.times, self.start[at], self.end[at])
        return level


def adjust(stack: Stack, corrections: Corrections, clock: Clock) -> tuple[Any, Any]:
    """Return the adjusted values and what was added. Labels count among the cells."""
    time, dtype = stack.n_label_axes, stack.result_dtype
    if not stack.lazy:
        added = _adjustment(stack.data, corrections, clock, time, dtype)
        return _sum(stack.data, added), added

    def on_chunk(values: Block, block_info: Any = None) -> Block:
        place = [slice(*ends) for ends in block_info[0]["array-location"]]
        steps = place.pop(time)
        own = Clock(clock.times[steps], clock.year)
        return _adjustment(values, corrections[tuple(place)], own, time, dtype)

    with GRAPH_LOCK:
        meta = np.empty((0,) * stack.data.ndim, dtype)
        added = stack.data.map_blocks(on_chunk, meta=meta)
        return stack.data.map_blocks(_sum, added, meta=meta), added


def _adjustment(
    values: Block, corrections: Corrections, clock: Clock, time: int, dtype: Any
) -> Block:
    """Return what to add. An offset goes on through the gaps, and a factor adds 0 there."""
    added = np.zeros_like(values, dtype)
    for cell in np.argwhere(~np.isnan(corrections.size).all(axis=0)).tolist():
        own = corrections[tuple(cell)]
        series: tuple[Any, ...] = (*cell[:time], slice(None), *cell[time:])
        level = own.level(clock)
        added[series] = np.nan_to_num(values[series]) * np.expm1(level) if own.is_factor else level
    return added


def _sum(values: Block, added: Block) -> Block:
    """Add only where there is something to add, since even adding 0 changes a -0."""
    adjusted = values.astype(added.dtype)
    return np.add(adjusted, added, out=adjusted, where=added != 0)
