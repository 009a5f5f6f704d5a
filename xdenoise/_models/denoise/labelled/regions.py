"""Cut a record's cells into regions of a few sizes."""

import math

import numpy as np

from xdenoise._labels.cf.positions import degrees, geographic
from xdenoise._labels.inputs.record import Record
from xdenoise._math.types import Array, Index
from xdenoise._models.denoise.sums.regions import Regions

_SMALLEST_BOX, _SMALLEST_RUN = 5, 25
"""Cells along a side, on a grid and along one dimension. Their mean has a fifth of the noise."""
_FEWEST, _MOST = 4, 512
"""Regions of one size. Fewer say no more than the area mean, and more would slow the fit."""


def regions_of(record: Record, weights: Array | None) -> Regions:
    """Return boxes of a grid, stretches of a profile, or groups of stations that lie together.

    Each size is twice the last. Stations with names, and no positions, have only the whole area.
    """
    shape = tuple(length for length in record.stack.space_shape if length > 1)
    n_cells, size = record.stack.n_cells, _SMALLEST_BOX if len(shape) > 1 else _SMALLEST_RUN
    places = np.indices(shape).reshape(len(shape), n_cells)
    by_size: dict[int, Index] = {}
    if len(shape) == 1 and n_cells >= _FEWEST * size:
        places = _along_one_dimension(record, n_cells)
    while math.prod(length / size for length in shape) >= _FEWEST and places.size:
        counts = [-(-length // size) for length in shape]
        if math.prod(counts) <= _MOST:
            by_size[size] = np.asarray(np.ravel_multi_index(tuple(places // size), counts))
        size *= 2
    by_size[0] = np.zeros(n_cells, np.intp)
    ids = next(iter(by_size.values()))
    firsts = np.unique(ids, return_index=True)[1]
    return Regions(
        ids,
        np.ones(n_cells) if weights is None else np.nan_to_num(weights / np.nanmax(weights)),
        {size: own[firsts] for size, own in reversed(by_size.items())},
    )


def _along_one_dimension(record: Record, n_cells: int) -> Index:
    """Return, as one row, each cell's place in an order that keeps neighbours together."""
    dim = max(record.space, key=lambda name: record.array.sizes[name])
    lat, lon = (geographic(record.array, towards) for towards in "NE")
    if lat is None or lon is None or not lat.dims == lon.dims == (dim,):
        numbered = record.array.get_index(dim).dtype.kind in "fiu"
        return np.arange(n_cells)[None] if numbered else np.empty((0, n_cells), np.intp)
    north, east = (np.deg2rad(np.nan_to_num(degrees(coord))) for coord in (lat, lon))
    points = np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    return np.argsort(_split_order(points, np.arange(n_cells)))[None]


def _split_order(points: Array, cells: Index) -> Index:
    """Order cells as a k-d tree does, with every cut between two regions of the next size down."""
    if len(cells) <= max(_SMALLEST_RUN, points.shape[1] // (2 * _MOST)):
        return cells
    own = points[:, cells]
    cells = cells[np.argsort(own[np.ptp(own, axis=1).argmax()], kind="stable")]
    cut = _SMALLEST_RUN * 2 ** (math.ceil(math.log2(len(cells) / _SMALLEST_RUN)) - 1)
    return np.concatenate([_split_order(points, part) for part in np.split(cells, [cut])])
