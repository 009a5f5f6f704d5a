"""Check a DataArray, and see it as a stack of panels."""

import difflib
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._blocks.runtime.layout import Stack
from xdenoise._labels.inputs.steps import runs_backwards

Space = str | Sequence[str] | None
_NAMED = 8


@dataclass(frozen=True)
class Record:
    """An input array, and the roles of its dimensions."""

    array: xr.DataArray
    """Without a pint wrapper, and unpacked."""
    dim: str
    space: tuple[str, ...]
    """In the array's own order, so that flattening them needs no copy."""
    labels: tuple[str, ...]
    stack: Stack
    backwards: bool
    quantity: Any
    """The pint unit that wrapped the values, or None."""

    @property
    def units(self) -> str | None:
        """The values' units, if they are known."""
        units = self.array.attrs.get("units") if self.quantity is None else self.quantity
        return None if units is None else str(units)

    def describe(self, label: tuple[int, ...]) -> str:
        """Name one label, as in `member='r1', level=500`."""
        return ", ".join(
            f"{dim}={self.array.get_index(dim)[at : at + 1].tolist()[0]!r}"
            for dim, at in zip(self.labels, label, strict=True)
        )


def listing(items: Iterable[object], separator: str = ", ") -> str:
    """Join the first few items for a message, and count the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - _NAMED} more" if len(texts) > _NAMED else ""
    return separator.join(texts[:_NAMED]) + rest


def name_of(array: xr.DataArray) -> str:
    """Return what messages call the array."""
    return "the array" if array.name is None else repr(array.name)


def require_dimension(name: object, dims: Iterable[Hashable], argument: str, owner: str) -> None:
    """Raise unless `name` is one of `dims`, and suggest the nearest."""
    if not isinstance(name, str):
        raise TypeError(f"{argument} must be the name of a dimension, got {name!r}.")
    known = [str(dim) for dim in dims]
    if name not in known:
        close = difflib.get_close_matches(name, known, n=1, cutoff=0.5)
        advice = f"Did you mean {argument}={close[0]!r}?" if close else "Pass one of them."
        raise ValueError(
            f"{name!r} is not a dimension of {owner}, whose dimensions are {tuple(known)}. {advice}"
        )


def space_names(data: xr.DataArray | xr.Dataset, dim: str, space: Space, owner: str) -> list[str]:
    """Check `dim` and `space` against the data's dimensions, and return `space` as a list."""
    require_dimension(dim, data.dims, "dim", owner)
    if space is None:
        space = [name for name in data.dims if name != dim]  # type: ignore[misc]
    names = [space] if isinstance(space, str) or not isinstance(space, Iterable) else list(space)
    for name in names:
        require_dimension(name, data.dims, "space", owner)
    if dim in names or len(set(names)) < len(names):
        raise ValueError(
            f"space={space!r} must name each dimension once, and not dim={dim!r}, which is time."
        )
    if not names:
        raise ValueError(
            f"No space dimension: {owner} has {tuple(data.dims)} and dim={dim!r}. The method "
            "compares stations or cells, so join several with xr.concat and name them in space."
        )
    return names


def magnitude(values: Any) -> tuple[Any, Any]:
    """Split a pint quantity into its values and its unit, which is None for a plain array."""
    if hasattr(values, "magnitude") and hasattr(values, "units"):
        return values.magnitude, values.units
    return values, None


def _unpacked(array: xr.DataArray) -> xr.DataArray:
    """Unpack what was opened with `mask_and_scale=False`, since the result cannot stay packed."""
    if not {"scale_factor", "add_offset"} & array.attrs.keys():
        return array
    variable = xr.Variable(array.dims, array.data, dict(array.attrs))
    decoded = xr.decode_cf(
        xr.Dataset({"values": variable}), decode_times=False, decode_coords=False
    )["values"]
    unpacked = array.copy(deep=False, data=decoded.data)
    unpacked.attrs, unpacked.encoding = decoded.attrs, array.encoding | decoded.encoding
    return unpacked


def read_record(array: xr.DataArray, dim: str, space: Space) -> Record:
    """Check an array for everything that can be checked without reading its values."""
    if not isinstance(array, xr.DataArray):
        raise TypeError(
            f"Expected an xarray DataArray, got {type(array).__name__}. Select one variable of a "
            "Dataset, or wrap plain values: xr.DataArray(values, dims=('time', 'station'))."
        )
    name = name_of(array)
    names = space_names(array, dim, space, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex. Denoise its .real and .imag parts separately.")
    if array.dtype.kind not in "fiu":
        raise TypeError(
            f"{name} is not numeric: its dtype is {array.dtype}. If it holds numbers, convert it "
            "with .astype(float)."
        )
    if empty := [key for key, size in array.sizes.items() if not size]:
        raise ValueError(
            f"{name} is empty along {empty[0]!r}: too short to denoise. Check the selection; a "
            "slice of a descending coordinate must descend too."
        )
    values, quantity = magnitude(array.data)
    if not hasattr(values, "dask"):
        values = np.asarray(values)
    array = _unpacked(array.copy(deep=False, data=values))
    ordered = tuple(str(key) for key in array.dims if key in names)
    labels = tuple(str(key) for key in array.dims if key != dim and key not in names)
    stack = Stack(array.variable.transpose(*labels, dim, *ordered).data, len(labels), name)
    return Record(array, dim, ordered, labels, stack, runs_backwards(array, dim), quantity)
