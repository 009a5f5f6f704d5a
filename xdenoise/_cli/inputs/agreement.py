"""Check that two files belong to one archive. Every error names both."""

import contextlib
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NoReturn

import xarray as xr

from xdenoise._cli.inputs import times
from xdenoise._labels.cf.quantities import is_time
from xdenoise._labels.cf.references import identifier
from xdenoise._labels.cf.units import same_units
from xdenoise._labels.inputs.comparing import equivalent, mapping_differences
from xdenoise._labels.inputs.matching import only_counts, positions


@dataclass(frozen=True)
class Piece:
    """One file, or several that are already joined."""

    name: str
    data: xr.Dataset


def refuse(first: Piece, other: Piece, reason: str) -> NoReturn:
    """Raise the error for two files that cannot be joined."""
    raise ValueError(f"Cannot join {first.name} and {other.name}: {reason}")


def conform(first: Piece, other: Piece, dim: str) -> Piece:
    """Return `other` with the cells in the order of `first`, and with its units of time."""
    data = other.data.isel(_cell_order(first, other, dim)).copy()
    for name in [name for name in data.variables if name in first.data.variables]:
        ours, theirs = first.data.variables[name], data.variables[name]
        if set(ours.dims) != set(theirs.dims):
            refuse(first, other, f"{name!r} is over {ours.dims} and {theirs.dims}.")
        if is_time(ours) and is_time(theirs):
            data = _recounted(first, Piece(other.name, data), name)
        elif not is_bounds(name, first.data) and not same_units(_units(ours), _units(theirs)):
            refuse(
                first,
                other,
                f"{name!r} has units {_units(ours)!r} and {_units(theirs)!r}. Convert one of them.",
            )
    for name, theirs in data.variables.items():
        if name in first.data.variables and dim not in theirs.dims:
            if name in data.dims:  # the cells are matched, though they may be numbered otherwise
                data = data.assign_coords({name: first.data.variables[name]})
            else:
                _require_same_constant(first, Piece(other.name, data), name)
    return Piece(other.name, data)


def _units(variable: xr.Variable) -> str:
    return variable.attrs.get("units", "")


def is_bounds(name: Hashable, dataset: xr.Dataset) -> bool:
    """Return whether the variable holds the bounds of another, whose units it shares."""
    return any(name == _bounds_of(variable) for variable in dataset.variables.values())


def _bounds_of(variable: xr.Variable) -> str | None:
    return variable.attrs.get("bounds", variable.attrs.get("climatology"))


def _cell_order(first: Piece, other: Piece, dim: str) -> dict[Hashable, object]:
    order: dict[Hashable, object] = {}
    for name in map(str, first.data.dims):
        if name == dim or name not in other.data.dims:
            continue
        labels = [_labels_along(name, piece.data) for piece in (first, other)]
        is_marked = any(identifier(piece.data, name) for piece in (first, other))
        are_records = dim in first.data.dims and dim in other.data.dims
        if are_records and not all(labels) and (is_marked or name in labels[0] | labels[1]):
            refuse(first, other, f"only one has labels along {name!r}, to align them by.")
        sizes = first.data.sizes[name], other.data.sizes[name]
        try:
            order[name] = _positions(first.data, other.data, name)
        except ValueError:
            how = f"has length {sizes[0]} and {sizes[1]}" if len(set(sizes)) > 1 else "differs"
            refuse(first, other, f"{name!r} {how}. Put them on the same grid or stations.")
    return order


def _positions(first: xr.Dataset, other: xr.Dataset, dim: str) -> object:
    """Match the cells as `apply` does, or by their names or places if nothing else tells."""
    sides = first, other
    same_numbers = only_counts(first[dim]) and first[dim].variable.equals(other[dim].variable)
    if same_numbers and not any(identifier(side, dim) for side in sides):
        shared = sorted(_labels_along(dim, first) & _labels_along(dim, other) - {dim}, key=str)
        text = (key for key in shared if first[key].dtype.kind in "SUOT")
        names = [[key] for key in text if first.variables[key].to_index().is_unique]
        for keys in filter(None, [*names, shared]):
            ours, theirs = (xr.Dataset(coords={k: one.variables[k] for k in keys}) for one in sides)
            with contextlib.suppress(ValueError):  # the comparison of the constants will say why
                return positions(ours, theirs, dim, "the other file")
    return positions(first, other, dim, "the other file")


def _labels_along(dim: str, data: xr.Dataset) -> set[Hashable]:
    return {name for name, variable in data.variables.items() if variable.dims == (dim,)}


def _recounted(first: Piece, other: Piece, name: Hashable) -> xr.Dataset:
    """Return the data with one variable of times, and its bounds, in the units of `first`."""
    ours, theirs = first.data.variables[name], other.data.variables[name]
    if not times.same_calendar(ours, theirs):
        calendars = f"{times.calendar(ours)!r} and {times.calendar(theirs)!r}"
        refuse(first, other, f"{name!r} has the calendars {calendars}. Convert one of them.")
    counts = {name: theirs}
    bounds = other.data.variables.get(_bounds_of(theirs))
    if bounds is not None and not is_time(bounds):  # it has the units of its owner: CF 7.1
        counts[_bounds_of(theirs)] = xr.Variable(bounds.dims, bounds.data, theirs.attrs)
    data = other.data
    for key, numbers in counts.items():
        if (recounted := times.counted_like(numbers, ours)) is None:
            units = f"{ours.attrs['units']!r} and {theirs.attrs['units']!r}"
            refuse(first, other, f"{name!r} has units {units}, which cannot be converted.")
        if recounted is not numbers:
            recounted.attrs = first.data.variables.get(key, data.variables[key]).attrs
            data = data.assign({key: recounted})
    return data


def _require_same_constant(first: Piece, other: Piece, name: Hashable) -> None:
    """Raise if something that has no time, and so is written only once, differs."""
    ours, theirs = first.data.variables[name], other.data.variables[name]
    if "grid_mapping_name" in ours.attrs:
        if keys := mapping_differences(ours, theirs):
            refuse(first, other, f"the grid mapping {name!r} differs in {keys[0]}. Regrid one.")
    elif not equivalent(first.data[name], other.data[name].transpose(*ours.dims)):
        if ours.ndim or (name in first.data.coords and not is_time(ours)):
            refuse(first, other, f"{name!r} differs. Put them on the same grid or stations.")
        warnings.warn(
            f"{name!r} differs between files. Keeping that of {first.name}.", stacklevel=1
        )
