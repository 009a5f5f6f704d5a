"""Tables with a row for each event, which name its cell and its time as the user does."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xdenoise._labels import flags
from xdenoise._labels.cf.references import is_identifier
from xdenoise._labels.inputs.steps import runs_backwards
from xdenoise._labels.names import free_name
from xdenoise._math.types import Index
from xdenoise._runtime.threads import GRAPH_LOCK
from xdenoise._runtime.windows import compute_chunks

_RUN = np.dtype([("cell", "i8"), ("first", "i8"), ("last", "i8"), ("code", "i1"), ("size", "f8")])


def by_cell(
    array: xr.DataArray, at: Mapping[Hashable, Index], columns: Mapping[str, ArrayLike]
) -> pd.DataFrame:
    """Return a table of the cells' labels and then `columns`. `at` has each row's positions.

    A dimension without an index gives its position, and the coordinates that describe it.
    """
    labels = {dim: array.get_index(dim)[where].to_numpy() for dim, where in at.items()}
    points = {dim: xr.Variable("row", where) for dim, where in at.items()}
    for name, coord in array.coords.variables.items():
        describes = is_identifier(coord) or any(dim not in array.xindexes for dim in coord.dims)
        if describes and name not in labels and coord.ndim and set(coord.dims) <= set(at):
            labels[name] = coord.compute().isel(points, missing_dims="ignore").values
    named = {free_name(str(name), columns): values for name, values in labels.items()}
    return pd.DataFrame({**named, **columns})


def steps_at(array: xr.DataArray, dim: str, positions: Index) -> Any:
    """Return the time stamps at these positions, or the positions if there are no stamps."""
    return array.get_index(dim)[positions].array


def events_of(flag: xr.DataArray, departure: xr.DataArray | None, dim: str) -> pd.DataFrame:
    """Return a row for each run of one flag in one cell, other than `good` and `missing`.

    `departure` has the flag's dimensions, and says how far each value lay from what was expected.
    A row's `size` is the largest of these, with its sign. `end` is the run's last step. Lazy arrays
    are read once, chunk by chunk.
    """
    others = [name for name in flag.dims if name != dim]
    with GRAPH_LOCK:
        codes = flag.variable.transpose(*others, dim)
        sizes = None if departure is None else departure.variable.transpose(*others, dim)
    runs = _across_gaps(_joined(np.concatenate(_runs_by_chunk(codes, sizes))))
    first, last = runs["first"], runs["last"]
    if runs_backwards(flag, dim):
        order = np.lexsort((-first, runs["cell"]))
        runs, first, last = runs[order], last[order], first[order]
    columns = {
        "start": steps_at(flag, dim, first),
        "end": steps_at(flag, dim, last),
        "kind": np.array(flags.MEANINGS)[runs["code"]],
        "size": runs["size"],
    }
    cells = np.unravel_index(runs["cell"], codes.shape[:-1]) if others else ()
    return by_cell(flag, dict(zip(others, cells, strict=True)), columns)


def _runs_by_chunk(flag: xr.Variable, departure: xr.Variable | None) -> list[NDArray[Any]]:
    if not flag.chunks:
        sizes = None if departure is None else departure.values
        return [_runs(flag.values, sizes, (0,) * flag.ndim, flag.shape)]
    with GRAPH_LOCK:
        sizes = None if departure is None else departure.chunk(flag.chunksizes).data
        one = (1,) * flag.ndim
        boxed = flag.data.map_blocks(_boxed_runs, sizes, chunks=one, meta=np.empty(one, object))
    return [box.item() for box in compute_chunks(boxed)]


def _boxed_runs(codes: flags.Flags, sizes: Any, block_info: Any = None) -> NDArray[np.object_]:
    """Return a chunk's runs as the one item of an array."""
    corner = tuple(start for start, _ in block_info[0]["array-location"])
    box = np.empty((1,) * codes.ndim, object)
    box[(0,) * codes.ndim] = _runs(codes, sizes, corner, block_info[0]["shape"])
    return box


def _runs(
    codes: flags.Flags, sizes: Any, corner: tuple[int, ...], shape: tuple[int, ...]
) -> NDArray[Any]:
    """Return the runs in a block with time last, which starts at `corner` of the whole."""
    at = np.nonzero(codes)
    places = [index + start for index, start in zip(at, corner, strict=True)]
    values = np.empty(len(at[0]), _RUN)
    values["cell"], values["first"] = np.divmod(np.ravel_multi_index(places, shape), shape[-1])
    values["last"], values["code"] = values["first"], codes[at]
    values["size"] = np.nan if sizes is None else sizes[at]
    return _joined(values)


def _touch(runs: NDArray[Any]) -> NDArray[np.bool_]:
    """Return whether each run but the last is followed at once by the next."""
    same_cell = runs["cell"][1:] == runs["cell"][:-1]
    return same_cell & (runs["first"][1:] == runs["last"][:-1] + 1)


def _joined(runs: NDArray[Any]) -> NDArray[Any]:
    """Sort the runs, and make one of those that touch and have the same flag."""
    if not len(runs):
        return runs
    runs = runs[np.lexsort((runs["first"], runs["cell"]))]
    continues = _touch(runs) & (runs["code"][1:] == runs["code"][:-1])
    starts = np.flatnonzero(np.r_[True, ~continues])
    joined = runs[starts]
    joined["last"] = np.maximum.reduceat(runs["last"], starts)
    low, high = np.fmin.reduceat(runs["size"], starts), np.fmax.reduceat(runs["size"], starts)
    joined["size"] = np.where(high >= -low, high, low)
    return joined


def _across_gaps(runs: NDArray[Any]) -> NDArray[Any]:
    """Drop the gaps. A fault that lasts, and goes on at once after a gap, is one event."""
    codes, touch = runs["code"], _touch(runs)
    lasting = flags.is_fault(codes[:-2]) & (codes[:-2] != flags.SPIKE) & (codes[:-2] == codes[2:])
    inside = np.flatnonzero((codes[1:-1] == flags.MISSING) & touch[:-1] & touch[1:] & lasting) + 1
    codes[inside] = codes[inside - 1]
    return _joined(runs[codes != flags.MISSING])
