"""Where the cells are: latitude and longitude (CF 4.1 and 4.2)."""

import re

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xdenoise._labels.messages import as_text

_NAMES = {"N": ("latitude", "lat", "nav_lat"), "E": ("longitude", "lon", "long", "nav_lon")}
"""CF's standard name, and what files without attributes call the coordinate."""
_MAX_DEGREES = 720
"""Some ocean grids run past 360°. A position beyond this is a fill value, such as −999."""


def units_of(array: xr.DataArray) -> str:
    """Return the units in the attributes or of a pint wrapper, or an empty string."""
    return as_text(array.attrs.get("units", getattr(array.data, "units", ""))).strip()


def compass(array: xr.DataArray) -> str | None:
    """Return "N" or "E" for units of latitude or longitude, in any spelling that CF allows."""
    found = re.fullmatch(r"degrees?[_ ]?(n|north|e|east)", units_of(array), re.IGNORECASE)
    return found[1][0].upper() if found else None


def geographic(field: xr.DataArray | xr.Dataset, towards: str) -> xr.DataArray | None:
    """Return the latitude ("N") or longitude ("E"), if the field varies along one."""
    coords = [coord for coord in field.coords.values() if coord.ndim and coord.dtype.kind in "fiu"]
    # Attributes come first: on a rotated grid, `lat` need not be the true latitude.
    declared = [
        coord
        for coord in coords
        if compass(coord) == towards
        or as_text(coord.attrs.get("standard_name")).strip() == _NAMES[towards][0]
    ]
    named = [coord for coord in coords if str(coord.name).lower() in _NAMES[towards]]
    return next(iter(declared + named), None)


def degrees(coord: xr.DataArray) -> NDArray[np.float64]:
    """Return the positions, with NaN for those that are unknown."""
    values = coord.to_numpy().astype(float)
    fills = [np.ravel(coord.attrs.get(key, np.nan)) for key in ("_FillValue", "missing_value")]
    known = (np.abs(values) <= _MAX_DEGREES) & ~np.isin(values, np.concatenate(fills))
    return np.where(known, values, np.nan)
