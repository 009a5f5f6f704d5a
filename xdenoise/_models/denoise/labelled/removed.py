"""Check that a saved fit removes from new data about as much as it removed from its own."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xdenoise._labels.inputs.record import Record
from xdenoise._labels.messages import listing, warn, warn_from_task
from xdenoise._labels.names import own_name
from xdenoise._math.types import Array
from xdenoise._runtime.layout import Stack
from xdenoise._runtime.threads import GRAPH_LOCK

_FAR_MORE = 6
"""Times the fit's noise. A fit on the first half of a sound station record leaves up to 5."""
_PER_LOG_CELLS = 2
"""The worst of many cells is worse by chance. On real grids of 1,000 to 7,000 it reaches 10."""
_WINDOW = 32
"""Steps that are judged together, so that a late jump is not lost in a long record."""
_MOST_OF_A_WINDOW = 24
"""The rest may be gaps."""
_CHANCE = 8
"""With n steps the limit grows by sqrt(1 + 8/n), threefold for one: real noise has heavy tails."""
_SAMPLED_VALUES = 2**18
"""Of a larger array only evenly spread steps are checked, so that the check costs little."""
_ROUNDING = 1e-3
"""Of a cell's variation: less is no loss, even where the fit removed nothing at all."""


def _beyond(removed: Array, limit: Array, share: float) -> NDArray[np.bool_]:
    """Return which cells lost more than the limit: overall, or with one sign for a while.

    `removed` covers a `share` of the record's steps. The others count as having lost nothing.
    """
    count = np.isfinite(removed).sum(0) / share
    found = np.sqrt(np.nansum(removed**2, 0) / (count + _CHANCE)) > limit
    signs = (removed > limit).astype(np.int32) - (removed < -limit)
    totals = np.cumulative_sum(signs, axis=0, include_initial=True)
    lasting = np.abs(totals[_WINDOW:] - totals[:-_WINDOW]) >= _MOST_OF_A_WINDOW
    return found | lasting.any(0)


def _rounding(kept: Array) -> Array:
    """Return for each cell a change that is too small to count, in any precision."""
    low, high = (end.reduce(kept, 0).astype(float) for end in (np.fmin, np.fmax))
    return _ROUNDING * (high - low) + np.finfo(kept.dtype).eps * np.maximum(high, -low)


def _far_cells(stack: Stack, result: Array, noise: Array, factor: int, share: float = 1) -> Any:
    """Return which cells of a stack in memory lost more than `factor` times their noise."""
    n_sampled = max(_SAMPLED_VALUES * stack.n_time // stack.data.size, _WINDOW)
    stride = max(stack.n_time // n_sampled, 1)
    given, kept = (np.moveaxis(x, stack.n_label_axes, 0)[::-stride] for x in (stack.data, result))
    removed = np.subtract(given, kept, dtype=stack.precision)
    far = np.fmax.reduce(np.abs(removed), 0) > factor * noise  # few cells need a closer look
    limit = factor * np.maximum(noise[far], _rounding(kept[:, far]))
    far[far.copy()] = _beyond(removed[:, far].astype(float), limit, share)
    return far


def _checked_chunk(
    result: Array, given: Array, axis: int, what: str, noise: Array, factor: int, block_info: Any
) -> Array:
    """Return a chunk of the result, after a warning that is the same for every chunk."""
    if result.size:
        where = [slice(*ends) for ends in block_info[0]["array-location"]]
        share = result.shape[axis] / block_info[0]["shape"][axis]
        own = noise[*where[:axis], *where[axis + 1 :]]
        if _far_cells(Stack(given, axis, what), result, own, factor, share).any():
            warn_from_task(_message(what, factor, "some cells"))
    return result


def _message(name: str, factor: int, cells: str) -> str:
    return (
        f"The fit removed over {factor} times its usual noise from {name} at {cells}. The data "
        "differ from those of the fit, as after a jump at one station, so real signal may be lost "
        "and other cells disturbed. Correct or mask those values, or fit again on data that "
        "include the change."
    )


def check_removed(record: Record, fit: xr.Dataset, result: Any) -> Any:
    """Warn of cells from which far more was removed than the fit's noise, and return the result.

    A lazy result warns as it is computed.
    """
    stack, name = record.stack, own_name(fit.attrs, "noise_std")
    if name not in fit:
        return result
    dims = (*record.labels, *record.space)
    noise = fit.variables[name].set_dims({dim: record.array.sizes[dim] for dim in dims}).values
    # A cell that never varied in the fit, such as open water among ice, has no noise to go by.
    if (noise == 0).any() and (noise > 0).any():
        noise = np.where(noise == 0, np.median(noise[noise > 0]), noise)
    factor = max(_FAR_MORE, int(_PER_LOG_CELLS * np.log(noise.size)))
    if stack.lazy:
        known = {"axis": stack.n_label_axes, "what": stack.name, "noise": noise, "factor": factor}
        with GRAPH_LOCK:
            return result.map_blocks(_checked_chunk, stack.data, meta=result._meta, **known)
    if (far := _far_cells(stack, result, noise, factor)).any():
        cells = listing((record.describe(tuple(at), dims) for at in np.argwhere(far)[:3]), "; ")
        warn(_message(stack.name, factor, f"{far.sum()} of {far.size} cells, such as {cells}"))
    return result
