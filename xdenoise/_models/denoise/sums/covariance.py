"""The lagged covariance of every two cells, for users who want the matrices themselves."""

import math
from typing import Any

import numpy as np

from xdenoise._runtime.extremes import infinite_values
from xdenoise._runtime.layout import TASK_VALUES, Block, Stack, regroup
from xdenoise._runtime.limits import require_memory

_TILE_CELLS = 2048
"""The product of two tiles is then 32 MB for each lag."""


def require_room(stack: Stack, lags: int) -> None:
    """Raise if the matrices would pass the memory limit. No values are read."""
    # Joining the matrices holds each twice. The counts of pairs and their quotient take three more,
    # and in memory the values are held as they came, as anomalies, as counts and as a temporary.
    matrices = (2 * (lags + 1) + 3) * stack.n_cells**2
    values = 0 if stack.lazy else 4 * stack.n_time * stack.n_cells
    require_memory(
        math.prod(stack.label_shape) * (matrices + values),
        f"The lagged covariance of {stack.n_cells:,} cells",
        "Select or coarsen the cells first, or take it of a fit's factors: the fit itself "
        "never forms these matrices. For a long record of few cells, call .chunk() first.",
    )


def lagged_covariance(stack: Stack, lags: int) -> Any:
    """Return `Σ(0)` to `Σ(lags)` over labels, lags, space at the later step, space at the earlier.

    Each entry is the mean over the pairs of steps at which both of its cells have a value.
    """
    data, axis = stack.data, stack.n_label_axes
    if stack.lazy:
        from dask.graph_manipulation import bind

        data = _tiled(stack)
        mean = _mean(data.map_blocks(_finite, stack.name, dtype=float), axis)
        # Read again once the mean is known, or dask would hold every chunk until then.
        data = bind(data, mean, assume_layers=False).astype(float)
    else:
        data = _finite(data, stack.name)
        mean = _mean(data, axis)
    valid = ~np.isnan(data)
    anomalies, counted = np.where(valid, data - mean, 0), valid.astype(float)

    every = list(range(data.ndim))
    other = every[: axis + 1] + [index + data.ndim for index in every[axis + 1 :]]
    output = every[:axis] + every[axis + 1 :] + other[axis + 1 :]

    def products(values: Any, lag: int) -> Any:
        later = values[(slice(None),) * axis + (slice(lag, None),)]
        earlier = values[(slice(None),) * axis + (slice(stack.n_time - lag),)]
        return np.einsum(later, every, earlier, other, output, optimize=True)

    matrices = []
    for lag in range(lags + 1):
        pairs = products(counted, lag)
        matrices.append(products(anomalies, lag) / np.where(pairs > 0, pairs, np.nan))
    return np.stack(matrices, axis=axis)


def _finite(values: Block, name: str) -> Block:
    if np.isinf(values).any():
        raise infinite_values(name)
    return values.astype(float, copy=False)


def _mean(data: Any, axis: int) -> Any:
    count = (~np.isnan(data)).sum(axis=axis, keepdims=True)
    return np.nansum(data, axis=axis, keepdims=True) / np.maximum(count, 1)


def _tiled(stack: Stack) -> Any:
    """Rechunk so that the product of two chunks is of a modest size."""
    chunks, room = list(stack.data.chunks), _TILE_CELLS
    for axis in reversed(range(stack.n_label_axes + 1, len(chunks))):
        chunks[axis] = regroup(chunks[axis], room // 2, room)
        room = max(room // max(chunks[axis]), 1)
    time = stack.n_label_axes
    chunks[time] = regroup(chunks[time], TASK_VALUES // _TILE_CELLS)
    return stack.data.rechunk(tuple(chunks))
