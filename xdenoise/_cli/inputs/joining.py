"""Join files of the same variables in time, and then put the variables side by side."""

import itertools
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xdenoise._cli.inputs import times
from xdenoise._cli.inputs.agreement import Piece, conform, is_bounds, refuse
from xdenoise._labels.cf.values import FILLS, PACKING, VALID_RANGE

_STORED_AS = ("dtype", *PACKING, *FILLS)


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
    return {name for name in changing(data, dim) if name != stamps and not is_bounds(name, data)}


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
        return conform(pieces[0], axis, dim).data[stamps].to_index().min()

    first, *others = sorted(pieces, key=start)
    pieces = [first, *(conform(first, other, dim) for other in others)]
    pieces = [_ascending(piece, dim, stamps) for piece in pieces]
    for earlier, later in itertools.pairwise(pieces):
        since = later.data.variables[stamps][:1]
        if earlier.data.variables[stamps].values[-1] >= since.values[0]:
            dates = times.decoded(since)
            when = (since if dates is None else dates).to_index()[0]
            refuse(earlier, later, f"their times overlap, from {when}. Cut those from one of them.")

    parts = _with_shared_variables(pieces, dim)
    # Without these options, xarray repeats a variable that has no time along the time axis.
    joined = xr.concat(
        parts, dim, data_vars="minimal", coords="minimal", compat="override", join="override"
    )
    joined.encoding = first.data.encoding
    _forget_what_varies(joined, parts, dim)
    return Piece(first.name, joined)


def _ascending(piece: Piece, dim: str, stamps: Hashable) -> Piece:
    values = piece.data.variables[stamps].values
    backwards = values[0] > values[-1]
    return Piece(piece.name, piece.data.isel({dim: slice(None, None, -1)})) if backwards else piece


def _with_shared_variables(pieces: list[Piece], dim: str) -> list[xr.Dataset]:
    """Return the data with the first file's constants, less any series that some files lack."""
    first = pieces[0].data
    series = [{key for key, one in p.data.variables.items() if dim in one.dims} for p in pieces]
    partial = set.union(*series) - set.intersection(*series)
    if partial:
        warnings.warn(f"Left out {sorted(map(str, partial))}, which some files lack.", stacklevel=1)
    first = first.drop_vars(partial, errors="ignore")
    own = [name for name, variable in first.variables.items() if dim in variable.dims]
    return [
        first.drop_dims(dim)
        .assign({name: piece.data.variables[name] for name in own})
        .set_coords(list(first.coords))
        .assign_attrs(piece.data.attrs)
        for piece in pieces
    ]


def _forget_what_varies(joined: xr.Dataset, parts: list[xr.Dataset], dim: str) -> None:
    """Drop the first file's type, packing and ranges where they may not suit the others' values."""
    for name, variable in joined.variables.items():
        if dim not in variable.dims:
            continue
        each = [part.variables[name] for part in parts]
        ways = {repr([one.encoding.get(key) for key in _STORED_AS]) for one in each}
        stale = _STORED_AS if len(ways) > 1 else ()
        variable.encoding = {k: v for k, v in each[0].encoding.items() if k not in stale}
        for key in ("actual_range", *VALID_RANGE):
            if stale or len({repr(one.attrs.get(key)) for one in each}) > 1:
                variable.attrs.pop(key, None)
    if "time_coverage_end" in parts[-1].attrs:
        joined.attrs["time_coverage_end"] = parts[-1].attrs["time_coverage_end"]


def _side_by_side(pieces: list[Piece], dim: str) -> xr.Dataset:
    """Put together files of different variables, which must cover the same times."""
    merged, done = pieces[0].data, pieces[:1]
    for piece in pieces[1:]:
        for earlier in done:
            piece = conform(earlier, piece, dim)
            if dim in piece.data.dims:
                _require_same_times(earlier, piece, dim)
        done.append(piece)
        new = {key: one for key, one in piece.data.variables.items() if key not in merged.variables}
        merged = merged.assign(new).set_coords([key for key in new if key in piece.data.coords])
    return merged


def _require_same_times(first: Piece, other: Piece, dim: str) -> None:
    ours, theirs = records(first.data, dim), records(other.data, dim)
    stamps = times.find_stamps(first.data, dim) or dim
    if stamps in other.data.variables or stamps in other.data.dims:
        same = np.array_equal(first.data[stamps], other.data[stamps])
    else:
        same = False
    if not same:
        lone = sorted(map(str, ours ^ theirs))
        refuse(first, other, f"only one has {lone}, and the times differ. Choose --variables.")
    if shared := sorted(str(name) for name in ours & theirs if first.data[name].ndim > 1):
        refuse(first, other, f"their times overlap, and both have {shared}. Leave one out.")
