"""Clear an encoding of whatever would alter the values on writing, or make the write fail."""

from collections.abc import Hashable, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xdenoise._labels.cf.units import ratio, split_epoch
from xdenoise._labels.cf.values import FILLS, PACKING, VALID_RANGE, valid_range
from xdenoise._runtime.threads import GRAPH_LOCK

Encoding = dict[Hashable, Any]
_ROUNDING = {"least_significant_digit", "significant_digits", "quantize_mode"}
_SCALING = PACKING - {"_Unsigned"}
_STORED_WIDTH = {"dtype", "filters", "serializer", "fill_value"}
ZARR_CHUNKS = {"chunks", "shards", "preferred_chunks"}
_CODECS = ("filters", "serializer", "compressors", "compressor", "codecs")
_LOSSY_CODECS = ("astype", "bitround", "cast", "delta", "quantize", "scaleoffset", "zfp")
"""Parts of the names of Zarr codecs that round or narrow. Deltas of floats lose digits too."""


def without(mapping: Mapping[Any, Any], names: Set[str]) -> Encoding:
    """Return a copy of attributes or an encoding, less these names."""
    return {key: value for key, value in mapping.items() if key not in names}


def _is_lossy(codec: object) -> bool:
    name = codec.get("id", codec.get("name")) if isinstance(codec, dict) else type(codec).__name__
    return any(part in str(name).lower().replace("_", "") for part in _LOSSY_CODECS)


def _lossless(encoding: Encoding) -> Encoding:
    """Drop the Zarr codecs that would round. Compression stays."""
    kept = dict(encoding)
    for key in _CODECS:
        codecs = encoding.get(key)
        if not isinstance(codecs, list | tuple):
            if _is_lossy(codecs):
                del kept[key]
        elif any(map(_is_lossy, codecs)):
            kept[key] = tuple(codec for codec in codecs if not _is_lossy(codec))
    return kept


def _one_fill(encoding: Encoding) -> Encoding:
    """Keep one fill value, if `missing_value` has several or another: xarray refuses those."""
    fills = [np.ravel(encoding[key]) for key in sorted(FILLS) if encoding.get(key) is not None]
    agree = len(fills) < 2 or np.array_equal(fills[0], fills[1], equal_nan=True)
    if agree and all(fill.size == 1 for fill in fills):
        return encoding
    return without(encoding, FILLS) | {"_FillValue": fills[0][0]}


def time_units(variable: xr.Variable) -> Encoding:
    """Return the units and calendar to write times in. xarray reads months, but writes none."""
    encoding = {key: one for key, one in variable.encoding.items() if key in ("units", "calendar")}
    unit, epoch = split_epoch(encoding.get("units"))
    if epoch is not None and not ratio(unit, "second"):
        encoding["units"] = f"days since {epoch}"
    return encoding


def fresh_encoding(encoding: Mapping[Any, Any], dtype: np.dtype[Any]) -> Encoding:
    """Return the encoding without anything that would alter new values of `dtype` on writing."""
    stale = PACKING | _ROUNDING | {key for key in FILLS if encoding.get(key) is None}
    stored = np.dtype(encoding.get("dtype", dtype))
    if PACKING & encoding.keys() or stored.kind != "f":
        stale |= _STORED_WIDTH | FILLS
    elif stored != dtype:
        stale |= _STORED_WIDTH | {"endian"}
    kept = _one_fill(without(encoding, stale))
    if "missing_value" in kept:
        # xarray would add a _FillValue of NaN, and CDO then reads no other.
        kept["_FillValue"] = kept["missing_value"]
    return _lossless(kept)


def fitting_chunks(variable: xr.Variable, encoding: Encoding) -> Encoding:
    """Drop the chunks of the Zarr store that was read, so that dask's chunks are written.

    They stay only if dask's chunks are uneven, which Zarr cannot store, and multiples of them.
    """
    stored = encoding.get("shards") or encoding.get("chunks")
    if variable.chunks and isinstance(stored, list | tuple) and len(stored) == variable.ndim:
        uneven = any(len(set(own[:-1])) > 1 or own[-1] > own[0] for own in variable.chunks)
        pairs = zip(variable.chunks, stored, strict=True)
        if uneven and all(size % length == 0 for own, length in pairs for size in own[:-1]):
            return encoding
    return without(encoding, ZARR_CHUNKS) if "chunks" in encoding else encoding


def stored_times(variable: xr.Variable) -> Any:
    """Return times as the numbers that their encoding's `units` make of them."""
    encoding = time_units(variable)
    bare = xr.Variable(
        variable.dims, variable.values, encoding=encoding | {"dtype": np.dtype(float)}
    )
    coder = xr.coders.CFTimedeltaCoder if bare.dtype.kind == "m" else xr.coders.CFDatetimeCoder
    try:
        with GRAPH_LOCK:
            return coder().encode(bare).values
    except (ValueError, TypeError, OverflowError):
        return np.empty(0)  # xarray will say what is wrong with the encoding, if it is ever used


def _wide_enough_for_times(variable: xr.Variable) -> Encoding:
    """Widen the type of the first of several joined files, unless it holds every time exactly."""
    encoding = variable.encoding | time_units(variable)
    stored = np.dtype(encoding.get("dtype", float))
    if stored.itemsize == 8 and not PACKING & encoding.keys():
        return encoding
    if not variable.chunks and not PACKING & encoding.keys():
        numbers = stored_times(variable)
        numbers = numbers[~np.isnan(numbers)]
        with np.errstate(invalid="ignore", over="ignore"):
            if np.array_equal(numbers.astype(stored), numbers):
                return encoding
    return without(encoding, _STORED_WIDTH | PACKING | FILLS) | {"dtype": np.dtype(float)}


def make_writable(variable: xr.Variable, dim: str) -> None:
    """Clear a variable that passes through of what would spoil a write, in place.

    Joined files keep only the first one's encoding, which may not hold the others' values.
    """
    declared = valid_range(variable) if variable.dtype.kind == "f" else None
    variable.encoding = _writable_encoding(variable, dim)
    if declared and declared != valid_range(variable):  # it was given in packed numbers
        limits = dict(zip(("valid_min", "valid_max"), declared, strict=True))
        variable.attrs = without(variable.attrs, set(VALID_RANGE)) | {
            key: variable.dtype.type(limit) for key, limit in limits.items() if np.isfinite(limit)
        }


def _writable_encoding(variable: xr.Variable, dim: str) -> Encoding:
    encoding, dtype = variable.encoding, variable.dtype
    if not encoding or not isinstance(dtype, np.dtype):
        return encoding
    if dtype.kind in "MmO" and "units" in encoding:
        encoding = _wide_enough_for_times(variable)
    elif dtype.kind == "f" and dim in variable.dims and _SCALING & encoding.keys():
        encoding = fresh_encoding(encoding, dtype)
    elif dtype.kind in "iu" and "_Unsigned" in encoding and not FILLS & encoding.keys():
        encoding = without(encoding, _STORED_WIDTH | {"_Unsigned"})  # xarray would lose the sign
    elif dtype.kind in "fiuU" and dim in variable.dims:
        stored = np.dtype(encoding.get("dtype", dtype))
        if stored.kind == dtype.kind and 0 < stored.itemsize < dtype.itemsize:
            encoding = without(encoding, _STORED_WIDTH)
    if dtype.kind == "f":
        encoding = _one_fill(encoding)
        if {"source", "missing_value"} & encoding.keys() and not FILLS & variable.attrs.keys():
            # A _FillValue that the file lacked would unmask its default, or its missing_value.
            encoding = {"_FillValue": None} | encoding
        encoding = _lossless(encoding) if dim in variable.dims else encoding
    elif (
        isinstance(encoding.get("missing_value"), str | bytes)
        and not pd.isna(variable.values).any()
    ):
        encoding = without(encoding, {"missing_value"})  # Zarr cannot store that of characters
    return fitting_chunks(variable, encoding)
