"""Check that two files belong to one archive. Every error names both."""

import contextlib
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NoReturn

import xarray as xr

from xdenoise._cli.inputs import meanings, times
from xdenoise._cli.inputs.storage import DESCRIBING, unpacked
from xdenoise._labels.cf.quantities import calendar_of, is_time
from xdenoise._labels.cf.references import identifier, owner_of
from xdenoise._labels.cf.units import same_units
from xdenoise._labels.inputs.comparing import equivalent, mapping_differences
from xdenoise._labels.inputs.matching import only_counts, positions
from xdenoise._labels.results.encoding import without


@dataclass(frozen=True)
class Piece:
    """One file, or several that are already joined."""

    name: str
    data: xr.Dataset
    """With the numbers as they are stored."""


def refuse(first: Piece, other: Piece, reason: str) -> NoReturn:
    """Raise the error for two files that cannot be joined."""
    raise ValueError(f"Cannot join {first.name} and {other.name}: {reason}")


def conform(first: Piece, other: Piece, dim: str) -> Piece:
    """Return `other` with the cells in the order of `first`, and with its units of time."""
    reordered = other.data.isel(_cell_order(_labels(first, dim), _labels(other, dim), dim))
    other, changed = Piece(other.name, reordered), {}
    for name in [name for name in other.data.variables if name in first.data.variables]:
        ours, theirs = (times.with_units(name, piece.data) for piece in (first, other))
        if set(ours.dims) != set(theirs.dims):
            refuse(first, other, f"{name!r} is over {ours.dims} and {theirs.dims}.")
        if difference := meanings.difference(ours, theirs):
            refuse(first, other, f"{name!r} has {difference}. Make them agree, or leave it out.")
        if is_time(ours) and is_time(theirs):
            changed[name] = _recounted(first, other, name)
        elif not owner_of(name, first.data) and not same_units(_units(ours), _units(theirs)):
            refuse(
                first,
                other,
                f"{name!r} has units {_units(ours)!r} and {_units(theirs)!r}. Convert one of them.",
            )
    data = other.data.assign(changed)
    for name, theirs in data.variables.items():
        if name in first.data.variables and dim not in theirs.dims:
            if name in data.dims:  # the cells are matched, though they may be numbered otherwise
                data = data.assign_coords({name: first.data.variables[name]})
            else:
                _require_same_constant(first, Piece(other.name, data), name)
    return Piece(other.name, data)


def _units(variable: xr.Variable) -> str:
    return variable.attrs.get("units", "")


def _labels(piece: Piece, dim: str) -> Piece:
    """Return the file with the values of whatever may label its cells."""
    variables = piece.data.variables.items()
    coded = [name for name, one in variables if dim not in one.dims and one.ndim == 1]
    values = {name: unpacked(piece.data.variables[name]) for name in coded}
    return Piece(piece.name, piece.data.assign(values))


def values_of(name: Hashable, piece: Piece) -> xr.DataArray:
    """Return what a variable means, however it is stored."""
    variable = unpacked(piece.data.variables[name])
    return xr.DataArray(variable, name=name)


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


def _recounted(first: Piece, other: Piece, name: Hashable) -> xr.Variable:
    """Return a variable of times, or of their bounds, in the units of `first`."""
    ours, theirs = (times.with_units(name, piece.data) for piece in (first, other))
    if not times.same_calendar(ours, theirs):
        calendars = f"{calendar_of(ours)!r} and {calendar_of(theirs)!r}"
        refuse(first, other, f"{name!r} has the calendars {calendars}. Convert one of them.")
    if (recounted := times.counted_like(theirs, ours)) is None:
        units = f"{ours.attrs['units']!r} and {theirs.attrs['units']!r}"
        refuse(
            first,
            other,
            f"{name!r} has units {units}, which cannot be converted. Write both as in "
            "'days since 2000-01-01 06:00:00'.",
        )
    if recounted is theirs:
        return other.data.variables[name]
    recounted.attrs = without(first.data.variables[name].attrs, DESCRIBING)
    return recounted


def _require_same_constant(first: Piece, other: Piece, name: Hashable) -> None:
    """Raise if something that has no time, and so is written only once, differs."""
    ours, theirs = first.data.variables[name], other.data.variables[name]
    if "grid_mapping_name" in ours.attrs:
        if keys := mapping_differences(ours, theirs):
            refuse(first, other, f"the grid mapping {name!r} differs in {keys[0]}. Regrid one.")
    elif not equivalent(values_of(name, first), values_of(name, other).transpose(*ours.dims)):
        if ours.ndim or (name in first.data.coords and not is_time(ours)):
            refuse(first, other, f"{name!r} differs. Put them on the same grid or stations.")
        keep_first(first, name)


def keep_first(first: Piece, name: Hashable) -> None:
    """Warn that the output has room for only one file's values of a variable."""
    warnings.warn(f"{name!r} differs between files. Keeping that of {first.name}.", stacklevel=1)
