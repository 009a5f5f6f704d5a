"""Join files of the same variables in time, and then put the variables side by side."""

import itertools
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._cli.inputs import times
from xdenoise._cli.inputs.agreement import Piece, conform, keep_first, refuse, values_of
from xdenoise._cli.inputs.storage import stored_alike
from xdenoise._labels.cf.positions import compass
from xdenoise._labels.cf.quantities import is_time
from xdenoise._labels.cf.references import is_identifier, owner_of, renamed
from xdenoise._labels.cf.units import same_units
from xdenoise._labels.cf.values import VALID_RANGE
from xdenoise._labels.inputs.comparing import equivalent
from xdenoise._labels.results.encoding import without

_PLACES = ("lat", "latitude", "lon", "longitude", "station")
_LEVELS = ("height", "depth", "altitude", "level", "lev", "plev", "z")


def join(pieces: list[Piece], dim: str) -> xr.Dataset:
    """Return the files as one Dataset, or raise an error that names two that disagree."""
    series: dict[frozenset[Hashable], list[Piece]] = {}
    for piece in pieces:
        if dim in piece.data.dims:
            series.setdefault(frozenset(records(piece.data, dim)), []).append(piece)
    timeless = [piece for piece in pieces if dim not in piece.data.dims]
    return _side_by_side([*(_along_time(each, dim) for each in series.values()), *timeless], dim)


def changing(data: xr.Dataset, dim: str) -> set[Hashable]:
    """Return the data variables that have the time dimension."""
    return {name for name, variable in data.data_vars.items() if dim in variable.dims}


def records(data: xr.Dataset, dim: str) -> set[Hashable]:
    """Return those of them that are not the time axis itself."""
    stamps = times.find_stamps(data, dim)
    return {name for name in changing(data, dim) if name != stamps and not owner_of(name, data)}


def _along_time(pieces: list[Piece], dim: str) -> Piece:
    """Join files in the order of their times. The earliest sets the units and the cells' order."""
    pieces = [piece for piece in pieces if piece.data.sizes[dim]] or pieces[:1]
    if len(pieces) == 1:
        return pieces[0]
    stamps = times.find_stamps(pieces[0].data, dim)
    for piece in pieces[1:]:
        if stamps is None or stamps not in piece.data.variables:
            refuse(pieces[0], piece, f"{dim!r} has no time stamps to order them by.")

    def start(piece: Piece) -> Any:
        axis = Piece(piece.name, xr.Dataset({stamps: piece.data.variables[stamps]}))
        return times.in_order(conform(pieces[0], axis, dim).data.variables[stamps]).min()

    first, *others = sorted(pieces, key=start)
    pieces = [first, *(conform(first, other, dim) for other in others)]
    pieces = [_ascending(piece, dim, stamps) for piece in pieces]
    for earlier, later in itertools.pairwise(pieces):
        since = later.data.variables[stamps][:1]
        if times.in_order(earlier.data.variables[stamps])[-1] >= times.in_order(since)[0]:
            dates = times.decoded(since)
            when = (since if dates is None else dates).to_index()[0]
            refuse(earlier, later, f"their times overlap, from {when}. Cut those from one of them.")
    return Piece(first.name, _concatenated([piece.data for piece in pieces], dim))


def _ascending(piece: Piece, dim: str, stamps: Hashable) -> Piece:
    instants = times.in_order(piece.data.variables[stamps])
    if not instants[0] > instants[-1]:
        return piece
    data = piece.data.isel({dim: slice(None, None, -1)})
    for name, bounds in data.variables.items():
        # A step's two bounds are in the order of the steps (CF 7.1).
        is_pair = owner_of(name, data) == stamps and bounds.shape == (len(instants), 2)
        if is_pair and bounds.values[0, 0] > bounds.values[0, 1]:
            data = data.assign({name: bounds[:, ::-1]})
    return Piece(piece.name, data)


def _concatenated(parts: list[xr.Dataset], dim: str) -> xr.Dataset:
    """Join the series that all files have, and take each constant from the first that has it."""
    series = [{key for key, one in part.variables.items() if dim in one.dims} for part in parts]
    partial = set.union(*series) - set.intersection(*series)
    if partial:
        warnings.warn(f"Left out {sorted(map(str, partial))}, which some files lack.", stacklevel=1)
    variables: dict[Hashable, xr.Variable] = {}
    for part, own in zip(parts, series, strict=True):
        for name, variable in part.variables.items():
            if name not in variables and name not in partial:
                each = (one.variables[name] for one in parts)
                variables[name] = _end_to_end(list(each), dim) if name in own else variable
    coords = {name for part in parts for name in part.coords} - partial
    joined = xr.Dataset(variables, attrs=parts[0].attrs).set_coords(coords)
    joined.encoding = parts[0].encoding
    if "time_coverage_end" in parts[-1].attrs:
        joined.attrs["time_coverage_end"] = parts[-1].attrs["time_coverage_end"]
    return joined


def _end_to_end(parts: list[xr.Variable], dim: str) -> xr.Variable:
    """Join one variable, without a range that held for only some of the files."""
    parts = [part.to_base_variable().transpose(*parts[0].dims) for part in parts]
    # Nobody means a time to be masked. Other valid ranges are applied before they go.
    ranges = ("actual_range", *VALID_RANGE) if is_time(parts[0]) else ("actual_range",)
    stale = {key for key in ranges if len({repr(part.attrs.get(key)) for part in parts}) > 1}
    for part in parts:
        part.attrs = without(part.attrs, stale)
    return xr.Variable.concat(stored_alike(parts), dim)


def _side_by_side(pieces: list[Piece], dim: str) -> xr.Dataset:
    """Put together files of different variables, which must cover the same times."""
    merged, done = pieces[0].data, pieces[:1]
    for piece in pieces[1:]:
        piece = _with_own_levels(Piece("", merged), piece)
        for earlier in done:
            piece = conform(earlier, piece, dim)
            if dim in piece.data.dims:
                _require_same_times(earlier, piece, dim)
        done.append(piece)
        new = {key: one for key, one in piece.data.variables.items() if key not in merged.variables}
        merged = merged.assign(new).set_coords([key for key in new if key in piece.data.coords])
    return merged


def _with_own_levels(merged: Piece, piece: Piece) -> Piece:
    """Rename a single level that differs from the others', as `height_2`, which CDO does."""
    data = piece.data
    for name, coord in piece.data.coords.items():
        if name not in merged.data.coords or not _is_level(coord):
            continue
        numbered = (f"{name}_{number}" for number in itertools.count(2))
        new = next(
            key
            for key in itertools.chain([name], numbered)
            if (key == name or key not in data.variables) and _admits(merged, key, piece, name)
        )
        bounds = [key for key in data.variables if owner_of(key, data) == name]
        suffix = str(new).removeprefix(str(name))
        data = renamed(data, {str(key): f"{key}{suffix}" for key in (name, *bounds) if suffix})
    return Piece(piece.name, data)


def _is_level(coord: xr.DataArray) -> bool:
    """Whether a coordinate is a scalar that is no time or place, or a vertical axis of length 1."""
    if coord.size > 1 or is_time(coord):
        return False
    name = str(coord.name).lower()
    if not coord.ndim:
        return not (compass(coord) or is_identifier(coord) or name in _PLACES)
    return "positive" in coord.attrs or coord.attrs.get("axis") == "Z" or name in _LEVELS


def _admits(merged: Piece, key: Hashable, piece: Piece, name: Hashable) -> bool:
    """Whether `key` is free in the merged files, or holds the same as the piece's `name`."""
    if key not in merged.data.variables:
        return True
    ours, theirs = values_of(key, merged), values_of(name, piece)
    units = (one.attrs.get("units", "") for one in (ours, theirs))
    return equivalent(ours, theirs) and same_units(*units)


def _require_same_times(first: Piece, other: Piece, dim: str) -> None:
    ours, theirs = records(first.data, dim), records(other.data, dim)
    stamps = times.find_stamps(first.data, dim) or dim
    if stamps in other.data.variables or stamps in other.data.dims:
        instants = [times.in_order(piece.data[stamps].variable) for piece in (first, other)]
        same = np.array_equal(*instants)
    else:
        same = False
    if not same:
        lone = sorted(map(str, ours ^ theirs))
        refuse(first, other, f"only one has {lone}, and the times differ. Choose --variables.")
    if shared := sorted(str(name) for name in ours & theirs if first.data[name].ndim > 1):
        refuse(first, other, f"their times overlap, and both have {shared}. Leave one out.")
    for name in changing(first.data, dim) & changing(other.data, dim) - {stamps}:
        if not values_of(name, first).broadcast_equals(values_of(name, other)):
            keep_first(first, name)
