"""Write NetCDF-4: the chunks and compression, and copies that xarray must not encode again."""

import json
import math
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xdenoise._labels.cf.quantities import enum_of
from xdenoise._labels.cf.values import as_numbers
from xdenoise._labels.results.encoding import without

COPIED = "copied"
"""The key of an encoding that marks a variable as holding the numbers and attributes to store."""
# Large enough to compress well, and small enough for the default chunk cache of any HDF5 reader.
_STORED_CHUNK_BYTES = 2**20
_TYPED = ("missing_value", "flag_values", "flag_masks")
_ROUNDED_TO = "least_significant_digit"


class Store(xr.backends.NetCDF4DataStore):
    """A file in which the variables that are marked `COPIED` are stored just as they are."""

    def encode(self, variables: Any, attributes: Any) -> Any:
        """Return the variables and attributes to store."""
        others = {name: one for name, one in variables.items() if COPIED not in one.encoding}
        encoded, attributes = super().encode(others, attributes)
        for name in variables.keys() - others.keys():
            encoded[name] = self._copy(variables[name].to_base_variable())
        return {name: encoded[name] for name in variables}, attributes

    def _copy(self, variable: xr.Variable) -> xr.Variable:
        encoding = variable.encoding
        if "char_dim_name" in encoding:
            # Text keeps the length that it was stored with, though none of it fills that.
            text = variable.values
            if "_Encoding" in encoding:
                variable.attrs["_Encoding"] = encoding.pop("_Encoding")
                text = np.strings.encode(text.astype(str), variable.attrs["_Encoding"])
            length = max(text.dtype.itemsize, *encoding.get("original_shape", (1,))[-1:])
            variable = self.encode_variable(variable.copy(data=text.astype(f"S{length}")))
        for key in variable.attrs.keys() & _TYPED if variable.dtype.kind in "fiu" else ():
            if type(variable.attrs[key]) in (int, float, list):  # Zarr's attributes have no types
                variable.attrs[key] = as_numbers(variable.attrs[key]).astype(variable.dtype)
        variable.encoding = without(variable.encoding, {_ROUNDED_TO})
        return variable

    def prepare_variable(self, name: str, variable: xr.Variable, *rest: Any, **named: Any) -> Any:
        """Create a variable, and return what to write its values to, and those."""
        if COPIED not in variable.encoding:
            return super().prepare_variable(name, variable, *rest, **named)
        members, encoding = enum_of(variable), dict(variable.encoding)
        stored = encoding.pop("dtype", None)
        dtype = stored if members else variable.dtype.newbyteorder("=")
        # The members of an enum are in its dtype's metadata, which dask does not keep.
        blank = np.broadcast_to(np.zeros((), dtype), variable.shape)
        outline = xr.Variable(variable.dims, blank, variable.attrs, encoding)
        target, _ = super().prepare_variable(name, outline, *rest, **named)
        return _Enum(target, min(members.values())) if members else target, variable.data


class _Enum:
    """Takes the fill value too. netCDF4 refuses any number that is no member, unless masked."""

    def __init__(self, target: Any, member: int) -> None:
        self.target, self.member = target, member

    def __setitem__(self, key: Any, numbers: NDArray[Any]) -> None:
        self.target[key] = np.ma.array(numbers, mask=True, fill_value=self.member)


def note_rounding(path: Path, dataset: xr.Dataset) -> None:
    """Give copies their `least_significant_digit`. Any earlier, netCDF4 would round them by it."""
    for name, variable in dataset.variables.items():
        if {COPIED, _ROUNDED_TO} <= variable.encoding.keys():
            with netCDF4.Dataset(path, "a") as file:
                file.variables[str(name)].setncattr(_ROUNDED_TO, variable.encoding[_ROUNDED_TO])


def laid_out(dataset: xr.Dataset, dim: str) -> xr.Dataset:
    """Store in chunks. HDF5 fills all of a contiguous variable at once, while workers wait."""
    dataset = dataset.copy()
    dataset.attrs = _flattened(dataset.attrs)
    for variable in dataset.variables.values():
        variable.attrs = _flattened(variable.attrs)
        encoding = variable.encoding
        encoding.update(_compression(variable))
        if not (variable.chunks and variable.size and dim in variable.dims):
            continue
        axis, length = variable.get_axis_num(dim), variable.sizes[dim]
        # Chunks of equal length, since the last one is stored whole, however little it holds.
        steps = math.ceil(length / math.ceil(variable.nbytes / _STORED_CHUNK_BYTES))
        encoding.update(contiguous=False, chunksizes=tuple({**variable.sizes, dim: steps}.values()))
        encoding.pop("original_shape", None)  # or xarray drops the sizes
        if encoding.get("zlib") or encoding.get("compression"):
            # A chunk that two tasks share would be compressed twice, and leave a hole in the file.
            whole = max(max(variable.chunks[axis]) // steps, 1) * steps
            variable.data = variable.data.rechunk({axis: whole})
    return dataset


def _flattened(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return the attributes with JSON text for the types that Zarr has and NetCDF lacks."""
    return {
        key: json.dumps(value) if value is None or isinstance(value, bool | dict) else value
        for key, value in attrs.items()
    }


def _compression(variable: xr.Variable) -> dict[Hashable, Any]:
    """Return what to add to the encoding. Of the filters that xarray reads, it may write none."""
    encoding = variable.encoding
    # NetCDF's blosc fails on a chunk that it cannot shrink, and szip on some sizes of chunk.
    added: dict[Hashable, Any] = {"blosc": False, "szip": False}
    if variable.dtype.kind not in "fiuS" or not variable.ndim:
        return added
    for name in ("zstd", "bzip2"):
        if encoding.get(name):
            return added | {"compression": name}
    if any(encoding.get(name) for name in ("blosc", "szip", "compressor", "compressors")):
        return added | {"zlib": True, "complevel": 1, "shuffle": True}
    return added
