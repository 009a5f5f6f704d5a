"""Hand back the input with other values, less whatever described the old ones."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._labels.inputs.record import Record

_RANGES = {"actual_range", "valid_range", "valid_min", "valid_max"}
_PACKING = {"scale_factor", "add_offset", "_Unsigned"}
_FILLS = {"_FillValue", "missing_value"}
_ROUNDING = {"least_significant_digit", "significant_digits", "quantize_mode"}
_STORED_WIDTH = {"dtype", "filters", "serializer", "fill_value"}


def _without(mapping: Mapping[Any, Any], names: set[str]) -> dict[Hashable, Any]:
    return {key: value for key, value in mapping.items() if key not in names}


def _is_packed(encoding: Mapping[Any, Any]) -> bool:
    return bool(_PACKING & encoding.keys())


def fresh_encoding(encoding: Mapping[Any, Any], dtype: np.dtype[Any]) -> dict[Hashable, Any]:
    """Return the encoding without anything that would alter new values of `dtype` on writing."""
    stale = _PACKING | _ROUNDING
    stored = np.dtype(encoding.get("dtype", dtype))
    if _is_packed(encoding) or stored.kind != "f":
        stale |= _STORED_WIDTH | _FILLS
    elif stored != dtype:
        stale |= _STORED_WIDTH | {"endian"}
    return _without(encoding, stale | _disagreeing_fill(encoding))


def _disagreeing_fill(encoding: Mapping[Any, Any]) -> set[str]:
    """Return `missing_value` if it is not the `_FillValue`: xarray refuses to write both."""
    fills = [encoding[key] for key in _FILLS if encoding.get(key) is not None]
    agree = len(fills) < 2 or np.array_equal(fills[0], fills[1], equal_nan=True)
    return set() if agree else {"missing_value"}


def writable_encoding(variable: xr.Variable, dim: str) -> dict[Hashable, Any]:
    """Return the encoding of a variable that passes through, less what would spoil a write."""
    encoding = variable.encoding
    if variable.dtype.kind == "f":
        # Joined files keep only the first one's packing, which would corrupt the others' values.
        if dim in variable.dims and _is_packed(encoding):
            return fresh_encoding(encoding, variable.dtype)
        return _without(encoding, _disagreeing_fill(encoding))
    # Zarr cannot store the missing value of a character array.
    if isinstance(encoding.get("missing_value"), str | bytes) and variable.notnull().all():
        return _without(encoding, {"missing_value"})
    return encoding


def like_input(record: Record, values: Any) -> xr.DataArray:
    """Label `values`, whose axes are those of the record's stack, as the input is."""
    array = record.array
    order = (*record.labels, record.dim, *record.space)
    values = values.transpose([order.index(str(dim)) for dim in array.dims])
    if record.quantity is not None:
        values = record.quantity._REGISTRY.Quantity(values, record.quantity)
    result = array.copy(deep=False, data=values)
    was_integer = array.dtype.kind != "f"
    result.attrs = _without(array.attrs, _RANGES | (_FILLS | _PACKING if was_integer else set()))
    result.encoding = fresh_encoding({"dtype": array.dtype} | array.encoding, result.dtype)
    if "dtype" not in array.encoding:
        result.encoding.pop("dtype", None)
    return result
