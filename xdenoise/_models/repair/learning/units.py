"""Choose the model's units, and find the limits that the values keep to."""

import numpy as np

from xdenoise._math.quantiles import quantiles
from xdenoise._math.types import Array
from xdenoise._models.repair.prediction.scaling import Limits, Units, transform
from xdenoise._models.repair.process.series import successive
from xdenoise._runtime.layout import BLOCK_VALUES, even_slices

_TAIL = 0.01
"""The share at each end of a cell's values that says nothing about its usual range."""
_LOUDER = 1.5
"""Square roots are taken if steps from above the median are this much larger than from below."""
_FEW_STEPS = 4
"""A cell with fewer steps between values takes the typical cell's scale."""
_ALIKE = 3
"""Cells within this factor of the typical scale share it, so that patterns are in common units."""
_FLICKER = 1.5
"""A value within this many steps of its instrument's resolution from the estimate is no spike."""
_SHOWERS = 4
"""Nor is one within this many usual moves, in a cell that mostly rests at a limit, as rain does.

The dry days make its variance so small that every shower would stand out."""
_PILE = 0.005
"""An extreme that this share of the values hold, and more than hold the next value, is a limit."""


def choose(values: Array, low: Array, high: Array) -> tuple[Units, Array]:
    """Return the units, and in them the least height of a spike in each cell.

    `low` and `high` are the cells' extremes in the whole record, for those that `values` miss.
    """
    power = choose_power(_some(values, low, high))
    strips = even_slices(len(values), BLOCK_VALUES // values.shape[1])
    centre, scale, smallest, shower = np.hstack([_describe(values[at], power) for at in strips])
    low, high = transform(low, power), transform(high, power)
    centre = np.where(np.isnan(centre), (low + high) / 2, centre)
    known = ~np.isnan(scale)
    typical = np.median(scale[known]) if known.any() else np.max(high - low)
    scale = np.where(known, scale, typical)
    if power == 1:  # amounts move in proportion to their own size, so each keeps its scale
        scale /= np.clip(scale / typical, 1 / _ALIKE, _ALIKE)
    # A cell that only ever moved in a spike would take that for its resolution.
    smallest, shower = (np.fmin(each, quantiles(each[None], 0.5)[0]) for each in (smallest, shower))
    least = np.nan_to_num(np.maximum(_FLICKER * smallest, _SHOWERS * shower))
    return Units(power, centre, scale), least / scale


def _some(values: Array, low: Array, high: Array) -> Array:
    """Return a block of cells that does not depend on their order."""
    stride = -(-values.size // BLOCK_VALUES)
    return values[np.lexsort((low, high))[::stride]]


def choose_power(values: Array) -> float:
    """Return 0.5 for an amount, such as rain, that is the more restless the higher it is."""
    values = values.astype(float)
    low, middle, high = (each[:, None] for each in quantiles(values, _TAIL, 0.5, 1 - _TAIL))
    if np.any(low < 0):
        return 1.0
    values = (np.clip(values, low, high) - middle) / np.where(high > low, high - low, np.nan)
    steps, level = np.abs(np.diff(values)), values[:, 1:] + values[:, :-1]
    above, below = steps[level > 0], steps[level <= 0]
    return 0.5 if len(above) and len(below) and above.mean() > _LOUDER * below.mean() else 1.0


def _describe(values: Array, power: float) -> Array:
    """Return rows by cells: the median, the usual step, the smallest one, and that of a shower."""
    values = transform(values.astype(float), power)
    steps = np.abs(successive(values))
    moves = np.where(steps > 0, steps, np.nan)
    limit = quantiles(steps, 1 - 4 * _TAIL)[0]
    smallest, middle, largest = quantiles(moves, 0, 0.5, 1)
    limit = np.where(limit > 0, limit, largest)
    count = np.sum(~np.isnan(steps), axis=1)
    squares = np.nansum(np.minimum(steps / limit[:, None], 1) ** 2, axis=1)
    scale = np.where(count >= _FEW_STEPS, limit * np.sqrt(squares / np.maximum(count, 1)), np.nan)
    lowest, median, highest = quantiles(values, 0, 0.5, 1)
    rests = (median == lowest) | (median == highest)
    return np.array([median, scale, smallest, np.where(rests, middle, 0)])


def natural_limits(values: Array, power: float) -> Limits:
    """Return the levels at which the values pile up. Positive values stay positive."""
    least, most = (float(each.reduce(values, None)) for each in (np.fmin, np.fmax))
    low = least / 2 if least >= 0 else -np.inf if power == 1 else 0.0
    n_values = np.count_nonzero(~np.isnan(values))

    def piles_up(extreme: float, inwards: np.ufunc) -> bool:
        beside = inwards.reduce(values, None, where=values != extreme, initial=np.nan)
        rival = max(_PILE * int(n_values), int(np.sum(values == beside)), _FEW_STEPS)
        return bool(np.count_nonzero(values == extreme) > rival)

    return least if piles_up(least, np.fmin) else low, most if piles_up(most, np.fmax) else np.inf
