"""Read the argument `tile`, and find from a record's coordinates which cells are neighbours."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._errors import check_integer
from xdenoise._labels.cf.positions import degrees, geographic
from xdenoise._labels.inputs.record import Record
from xdenoise._models.tiled.cover import Row, Scatter

Size = int | Mapping[str, int]
_FEWEST_CELLS = 4
"""With fewer, there is hardly a direction left that could be told apart as noise."""


def as_setting(tile: Any) -> int | str:
    """Check the type of `tile`, and return it as the diagnostics record it."""
    if isinstance(tile, Mapping) and tile:
        return json.dumps({str(dim): _size(size) for dim, size in tile.items()})
    return _size(tile)


def _size(size: Any) -> int:
    try:
        return check_integer("tile", size, 1)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{error} It counts cells along each space dimension: try tile=10, or a mapping such "
            'as tile={"lat": 10, "lon": 20}.'
        ) from None


def sizes_of(tile: Size, record: Record, rank: int) -> list[int]:
    """Return a tile's size along each space dimension, or raise if it cannot hold a fit."""
    shape = dict(zip(record.space, record.stack.space_shape, strict=True))
    wanted = tile if isinstance(tile, Mapping) else dict.fromkeys(shape, tile)
    if foreign := [dim for dim in wanted if dim not in shape]:
        example = dict.fromkeys(shape, 10)
        raise ValueError(
            f"tile names {foreign[0]!r}, which is not among the space dimensions {record.space} of "
            f"{record.stack.name}. Try tile={example}."
        )
    sizes = [min(int(wanted.get(dim, length)), length) for dim, length in shape.items()]
    fewest = min(max(_FEWEST_CELLS, rank + 1), record.stack.n_cells)
    if math.prod(sizes) < fewest:
        works = 2
        while math.prod(min(works, length) for length in shape.values()) < fewest:
            works += 1
        purpose = f"rank={rank}" if rank >= _FEWEST_CELLS else "a fit"
        raise ValueError(
            f"tile={tile} is too small: {purpose} needs {fewest} cells, and such a tile of "
            f"{record.stack.name} has {math.prod(sizes)}. Pass tile={works} or more."
        )
    return sizes


def sides_of(record: Record) -> list[Row | Scatter]:
    """Return how the cells lie along each space dimension."""
    array = record.array
    others = [name for name, coord in array.coords.items() if set(coord.dims) - {*record.space}]
    places = array.drop_vars(others)
    lat, lon = geographic(places, "N"), geographic(places, "E")
    return [_side(places, dim, lat, lon) for dim in record.space]


def _side(
    array: xr.DataArray, dim: str, lat: xr.DataArray | None, lon: xr.DataArray | None
) -> Row | Scatter:
    if lat is not None and lon is not None and lat.dims == lon.dims == (dim,):
        return Scatter(_on_the_sphere(degrees(lat), degrees(lon)))
    if lon is not None and lon.dims == (dim,) and np.isfinite(degrees(lon)).all():
        return _along_a_parallel(degrees(lon))
    order = np.arange(array.sizes[dim])
    if dim in array.indexes and array[dim].dtype.kind in "fiu" and array.indexes[dim].is_unique:
        order = np.argsort(array[dim].values)
    if lon is None or dim not in lon.dims:
        return Row(order)
    # A curvilinear grid wraps if its middle row goes all the way round.
    middle = lon.isel({other: lon.sizes[other] // 2 for other in lon.dims if other != dim})
    steps = np.diff(np.unwrap(degrees(middle)[order], period=360))
    return Row(order, bool(steps.size and abs(steps.sum()) + 1.5 * np.abs(steps).max() > 360))


def _along_a_parallel(lon: Any) -> Row:
    """Order longitudes eastwards, from their widest gap unless they go all the way round."""
    order = np.argsort(lon % 360, kind="stable")
    gaps = np.diff(lon[order] % 360, append=lon[order[0]] % 360 + 360)
    if gaps.max() < 1.5 * np.median(gaps):
        return Row(order, wraps=True)
    return Row(np.roll(order, -1 - gaps.argmax()))


def _on_the_sphere(lat: Any, lon: Any) -> Any:
    """Return unit vectors. Stations without a position lie together, at the centre."""
    north, east = np.deg2rad(lat), np.deg2rad(lon)
    points = np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
    points[np.isnan(points).any(axis=1)] = 0
    return points
