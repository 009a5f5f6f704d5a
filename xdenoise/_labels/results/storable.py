"""Give diagnostics a form that every format can store, classic NetCDF included."""

from collections.abc import Hashable, Mapping, Set

import numpy as np
import pandas as pd
import xarray as xr

from xdenoise._labels.cf.references import REFERENCES
from xdenoise._labels.cf.values import magnitude
from xdenoise._labels.names import ORIGINAL_NAME, free_name
from xdenoise._labels.results.encoding import Encoding, stored_times, time_units, without

_CLASSIC_INTEGERS = 2**31
"""Classic NetCDF has no integers from this size on."""
_EXACT_FLOATS = 2**53
"""Up to this size, float64 holds every whole number."""


def _time_encoding(coord: xr.Variable) -> Encoding:
    """Keep the epoch and the calendar, with a type that holds the times in any format."""
    encoding = time_units(coord)
    if coord.dtype.kind not in "Mm" and not (encoding and coord.dtype.kind == "O"):
        return {}
    stored = np.dtype(coord.encoding.get("dtype", int))
    if stored.kind == "f":
        return encoding | {"dtype": np.dtype(float)}
    if coord.chunks or not isinstance(coord.dtype, np.dtype):
        return encoding
    # cftime is slow to encode, and the largest number is at one of the ends.
    ends = coord[[0, -1]] if coord.dtype.kind == "O" and coord.ndim == 1 else coord
    numbers = stored_times(ends)
    largest = np.fmax.reduce(np.abs(numbers), None, initial=0)
    # Before version 1.9, CF has no int64. Floats would round the fractions of a unit.
    is_exact = stored.itemsize < 8 and np.all(numbers == numbers.round())
    as_floats = (is_exact or largest >= _CLASSIC_INTEGERS) and largest < _EXACT_FLOATS
    return encoding | {"dtype": np.dtype(float)} if as_floats else encoding


def plain_coords(array: xr.DataArray, ours: Set[Hashable]) -> dict[Hashable, xr.Variable]:
    """Return the input's coordinates for diagnostics that use the names `ours`.

    A MultiIndex becomes its levels. A coordinate that has one of our names is left out, but a
    scalar is kept under another, so that new data can be checked against it.
    """
    coords = {}
    for name, coord in array.coords.variables.items():
        if name in array.dims and isinstance(array.indexes.get(name), pd.MultiIndex):
            continue
        values, unit = magnitude(coord.data)
        # The variables that these attributes name stay behind.
        attrs = {"long_name": str(name)} | without(coord.attrs, set(REFERENCES))
        if unit is not None:
            attrs["units"] = str(unit)
        if hasattr(values, "rechunk"):
            values = values.rechunk(-1)
        if name in ours:
            if coord.ndim:
                continue
            attrs[ORIGINAL_NAME], name = name, free_name(str(name), {*ours, *array.coords})
        coords[name] = xr.Variable(coord.dims, values, attrs, _time_encoding(coord))
    return coords


def storable(dataset: xr.Dataset, paddings: Mapping[str, float]) -> xr.Dataset:
    """Give each empty dimension one entry, and each variable a type that CF 1.8 allows.

    In NetCDF a length of 0 means unlimited, and the classic model allows only one such dimension.
    The entry holds a variable's padding, or else 0.
    """
    variables = {}
    for name, variable in dataset.copy().variables.items():
        if not variable.size:
            shape = [max(size, 1) for size in variable.shape]
            values = np.full(shape, paddings.get(str(name), 0), variable.dtype)
            variable = xr.Variable(variable.dims, values, variable.attrs)
        is_narrowed = name in paddings and variable.dtype == np.int64  # our own, and in memory
        if is_narrowed and np.abs(variable.values).max() < _CLASSIC_INTEGERS:
            variable.encoding["dtype"] = np.dtype(np.int32)
        if name in dataset.dims and "_FillValue" not in variable.attrs:
            variable.encoding["_FillValue"] = None  # a coordinate has no gaps (CF 2.5.1)
        variables[name] = variable
    coords = {name: variables.pop(name) for name in dataset.coords}
    return xr.Dataset(variables, coords, dataset.attrs)
