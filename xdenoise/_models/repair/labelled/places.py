"""Where the cells are, for their neighbours."""

import numpy as np
import xarray as xr

from xdenoise._labels.cf.positions import degrees, geographic
from xdenoise._labels.inputs.record import Record
from xdenoise._math.types import Array

_MOST_AXES = 3
"""Each further axis would double the work."""
_WIDEST = 1e5
"""The most units across a network, so that the knots between them can be numbered."""


def positions(record: Record) -> Array | None:
    """Return axes by cells, in usual distances between two cells, or None if they have no place.

    A grid's cells count along its dimensions. Stations need a latitude and a longitude, an `x` and
    a `y`, or a coordinate of real numbers along a line.
    """
    field = record.array.isel(dict.fromkeys((record.dim, *record.labels), 0), drop=True)
    dims = [dim for dim in record.space if field.sizes[dim] > 1]
    if len(dims) == 1:
        places = _of_stations(field.squeeze(drop=True))
        return None if places is None else _in_usual_distances(places)
    if not 1 < len(dims) <= _MOST_AXES:
        return None
    ranks = [field.get_index(dim).argsort().argsort() for dim in dims]
    # Between the knots, so that even the finest ones are shared with the next cell.
    return np.reshape(np.meshgrid(*ranks, indexing="ij"), (len(dims), -1)) + 0.5


def _of_stations(field: xr.DataArray) -> Array | None:
    lat, lon = geographic(field, "N"), geographic(field, "E")
    if lat is not None and lon is not None:
        north, east = np.deg2rad(degrees(lat)), np.deg2rad(degrees(lon))
        return np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    numeric = {name: each for name, each in field.coords.items() if each.dtype.kind in "fiu"}
    if all(name in numeric and numeric[name].ndim for name in "xy"):
        return np.array([numeric["x"], numeric["y"]], float)
    along = field[field.dims[0]]
    return np.array([along], float) if along.dtype.kind == "f" else None


def _in_usual_distances(places: Array) -> Array | None:
    from scipy.spatial import KDTree

    known = np.isfinite(places).all(axis=0)
    points = np.unique(places[:, known].T, axis=0)
    if len(points) < 2:
        return None
    nearest = KDTree(points).query(points, [2])[0]
    unit = max(np.median(nearest), np.ptp(points, axis=0).max() / _WIDEST)
    return np.where(known, places / unit, np.nan)
