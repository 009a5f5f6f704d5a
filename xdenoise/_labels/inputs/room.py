"""Check the memory limit from shapes alone, before a file opened without chunks is read."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xdenoise._labels.cf.values import magnitude
from xdenoise._labels.messages import name_of
from xdenoise._runtime.layout import Stack
from xdenoise._runtime.threads import GRAPH_LOCK


def outline(array: xr.DataArray, order: Sequence[Hashable], n_label_axes: int = 0) -> Stack:
    """Return a stack with the array's shape, dtype and chunks, without reading any value."""
    if array.chunks:
        with GRAPH_LOCK:
            values = magnitude(array.data)[0].transpose(array.get_axis_num(order))
    else:
        values = np.broadcast_to(np.zeros((), array.dtype), [array.sizes[dim] for dim in order])
    return Stack(values, n_label_axes, name_of(array))


def unread_bytes(arrays: Sequence[xr.DataArray]) -> int:
    """Return the size of the arrays that are still in their files, and are not on dask."""
    # xarray has no public way to tell a lazily indexed file from a loaded array.
    return sum(one.nbytes for one in arrays if not one.chunks and not one.variable._in_memory)
