"""What attributes declare of the stored numbers: gaps, packing and range (CF 2.5.1 and 8.1)."""

from typing import Any

import numpy as np
import xarray as xr

from xdenoise._labels.messages import as_text
from xdenoise._runtime.threads import GRAPH_LOCK

PACKING = frozenset({"scale_factor", "add_offset", "_Unsigned"})
FILLS = frozenset({"_FillValue", "missing_value"})
VALID_RANGE = ("valid_range", "valid_min", "valid_max")


def magnitude(values: Any) -> tuple[Any, Any]:
    """Split a pint quantity into its values and its unit, which is None for a plain array."""
    if hasattr(values, "magnitude") and hasattr(values, "units"):
        return values.magnitude, values.units
    return values, None


def as_numbers(attribute: object) -> Any:
    """Return an attribute as a vector of numbers, which is empty if it holds anything else."""
    values = np.ravel(attribute)  # type: ignore[call-overload]
    if values.dtype.kind in "fiu":
        return values
    try:
        words = " ".join(map(as_text, values.tolist())).strip("[]()").replace(",", " ").split()
        return np.array(words, dtype=float)
    except ValueError:
        return np.empty(0)


def decoded(array: xr.DataArray) -> xr.DataArray:
    """Mask and unpack as xarray does on opening a file, if the attributes still ask for it."""
    coding = {key: array.attrs[key] for key in PACKING & array.attrs.keys()}
    if array.dtype.kind == "f":
        coding.pop("_Unsigned", None)
    for key in FILLS & array.attrs.keys():
        if not np.isnan(fills := as_numbers(array.attrs[key])).all():  # NaN masks itself
            coding[key] = fills[0] if fills.size == 1 else fills
    if not coding:
        return array
    name = str(array.name)
    stored = xr.Dataset({name: ([f"{name}{axis}" for axis in range(array.ndim)], array.data)})
    stored[name].attrs = coding
    with GRAPH_LOCK:
        variable = xr.decode_cf(stored).variables[name]
    result = array.copy(deep=False, data=variable.data)
    result.attrs = {key: value for key, value in array.attrs.items() if key not in PACKING | FILLS}
    result.encoding = array.encoding | variable.encoding
    return result


def _unpacked_limits(limits: Any, coding: dict[Any, Any]) -> Any:
    """Limits are packed like the data. Floats beside packed integers are in the data's units."""
    stored = np.dtype(coding["dtype"])
    if limits.dtype.kind == "i" and as_text(coding.get("_Unsigned")).lower() == "true":
        limits = np.where(limits < 0, limits + 2.0 ** (8 * stored.itemsize), limits)
    elif limits.dtype.kind == "f" and stored.kind != "f":
        return limits
    return limits.astype(float) * _scale(coding) + float(as_numbers(coding.get("add_offset", 0))[0])


def _scale(coding: dict[Any, Any]) -> float:
    return float(as_numbers(coding.get("scale_factor", 1))[0])


def valid_range(array: xr.DataArray | xr.Variable) -> tuple[float, float]:
    """Return the declared lowest and highest valid value, unpacked; infinite where undeclared."""
    coding = {"dtype": array.dtype} | array.encoding
    coding |= {key: array.attrs[key] for key in PACKING & array.attrs.keys()}
    bounds = [-np.inf, np.inf]
    for key, sides in zip(VALID_RANGE, ((0, 1), (0,), (1,)), strict=True):
        limits = as_numbers(array.attrs.get(key, ()))
        if len(limits) != len(sides):
            continue
        unpacked = _unpacked_limits(limits, coding)
        flipped = _scale(coding) < 0 and unpacked is not limits
        for side, limit in zip(sides, unpacked, strict=True):
            if not np.isnan(limit):
                bounds[1 - side if flipped else side] = float(limit)
    return (bounds[0], bounds[1]) if bounds[0] < bounds[1] else (-np.inf, np.inf)
