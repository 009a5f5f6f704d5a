"""Check a DataArray, and see it as a stack of panels."""

import difflib
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._labels.cf.quantities import has_flags, is_angle
from xdenoise._labels.cf.values import decoded, magnitude
from xdenoise._labels.inputs.room import outline, unread_bytes
from xdenoise._labels.inputs.steps import (
    check_auxiliary_times,
    require_time_dimension,
    runs_backwards,
)
from xdenoise._labels.messages import as_text, listing, name_of, warn
from xdenoise._runtime.layout import Stack
from xdenoise._runtime.limits import require_room
from xdenoise._runtime.threads import GRAPH_LOCK

Space = str | Sequence[str] | None
MASK_FLAGS = "If it holds measurements too, mask the flagged values and delete those attributes."
USE_COMPONENTS = (
    "is an angle, and a linear filter breaks where it wraps from 360 degrees to 0. Denoise its "
    "components, the sine and the cosine (or u and v, for wind), and rebuild it with np.arctan2."
)


@dataclass(frozen=True)
class Record:
    """An input array, and the roles of its dimensions."""

    array: xr.DataArray
    """Without a pint wrapper, masked and unpacked."""
    dim: str
    space: tuple[str, ...]
    """In the array's own order, so that flattening them needs no copy."""
    labels: tuple[str, ...]
    stack: Stack
    backwards: bool
    quantity: Any
    """The pint unit that wrapped the values, or None."""
    beside: xr.Dataset
    """The other variables of the array's Dataset, such as its flags. Empty for a lone array."""

    @property
    def units(self) -> str | None:
        """The values' units, if they are known."""
        units = self.array.attrs.get("units") if self.quantity is None else self.quantity
        return None if units is None else as_text(units)

    def describe(self, label: tuple[int, ...], dims: Sequence[str] | None = None) -> str:
        """Name one label, or a position along other `dims`, as in `member='r1', level=500`."""
        return ", ".join(
            f"{dim}={self.array.get_index(dim)[at : at + 1].tolist()[0]!r}"
            for dim, at in zip(dims or self.labels, label, strict=True)
        )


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
    require_time_dimension(data, dim, owner)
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


def _values(array: xr.DataArray) -> tuple[Any, Any]:
    """Return the values as a numpy or dask array, and the pint unit that wrapped them."""
    values, quantity = magnitude(array.data)
    if hasattr(getattr(values, "_meta", values), "todense"):
        raise TypeError(
            f"{name_of(array)} is sparse, and its result would be dense. Convert it first, with "
            + (
                "da.copy(data=da.data.map_blocks(lambda block: block.todense()))."
                if hasattr(values, "dask")
                else "da.copy(data=da.data.todense())."
            )
        )
    return values if hasattr(values, "dask") else np.asarray(values), quantity


def not_an_array(data: object) -> TypeError:
    """Return the error for data that are no DataArray."""
    return TypeError(
        f"Expected an xarray DataArray, got {type(data).__name__}. Select one variable of a "
        "Dataset, or wrap plain values: xr.DataArray(values, dims=('time', 'station'))."
    )


def _roles(array: xr.DataArray, dim: str, space: Space) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Check an array's type and shape, and return its further dimensions and those of space."""
    if not isinstance(array, xr.DataArray):
        raise not_an_array(array)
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
    if np.isnan(array.shape).any():
        raise ValueError(
            f"{name} has chunks of unknown size, as after indexing with a lazy mask. Call "
            ".compute_chunk_sizes() on the dask array before you wrap it in a DataArray."
        )
    labels = tuple(str(key) for key in array.dims if key != dim and key not in names)
    return labels, tuple(str(key) for key in array.dims if key in names)


def outline_of(array: xr.DataArray, dim: str, space: Space) -> Stack:
    """Check an array, and return its stack without values, for a check of the memory limit."""
    labels, ordered = _roles(array, dim, space)
    return outline(array, (*labels, dim, *ordered), len(labels))


def read_record(
    array: xr.DataArray, dim: str, space: Space, dataset: xr.Dataset | None = None
) -> Record:
    """Check an array, decode it, and load it unless it is on dask. It came from `dataset`."""
    labels, ordered = _roles(array, dim, space)
    backwards = runs_backwards(array, dim)
    if unread := unread_bytes([array]):
        require_room([outline_of(array, dim, space)], unread)
    values, quantity = _values(array)
    array = decoded(array.copy(deep=False, data=values))
    with GRAPH_LOCK:
        values = array.variable.transpose(*labels, dim, *ordered).data
    stack = Stack(values, len(labels), name_of(array))
    beside = xr.Dataset() if dataset is None else dataset.drop_vars([array.name])
    return Record(array, dim, ordered, labels, stack, backwards, quantity, beside)


def require_steps(record: Record, least: int, reason: str) -> None:
    """Raise if the record has fewer steps than a fit needs, for the given `reason`."""
    if record.stack.n_time < least:
        raise ValueError(
            f"The record is too short: {record.dim!r} has {record.stack.n_time} steps, and "
            f"{reason}. A saved fit cleans any number of steps, with .denoise.apply."
        )


def check_suitable(record: Record) -> None:
    """Warn if the labels say that no linear filter across the cells suits these data."""
    if is_angle(record.array, record.units):
        warn(f"{record.stack.name} {USE_COMPONENTS}")
    if has_flags(record.array):
        warn(f"{record.stack.name} has flag attributes, and flags cannot be averaged. {MASK_FLAGS}")
    check_auxiliary_times(record.array, record.dim, record.space)


def warn_by_label(record: Record, findings: Mapping[tuple[int, ...], Iterable[str]]) -> None:
    """Warn once for each finding, and name the labels that it concerns."""
    concerned = defaultdict(list)
    for label, own in findings.items():
        for finding in dict.fromkeys(own):
            concerned[finding].append(label)
    for finding, labels in concerned.items():
        where = f" at {listing(map(record.describe, labels), '; ')}" if record.labels else ""
        warn(f"{record.stack.name}{where} {finding}")
