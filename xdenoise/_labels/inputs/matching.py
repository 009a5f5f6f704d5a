"""Match the cells of the data, by label, with those of weights or of a saved fit."""

from collections.abc import Hashable, Iterable
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xdenoise._labels.cf.quantities import is_longitude, is_time
from xdenoise._labels.cf.references import identifier, is_identifier
from xdenoise._labels.cf.units import ratio, same_units
from xdenoise._labels.inputs.comparing import agree, comparable, mapping_differences, plain
from xdenoise._labels.messages import listing, warn
from xdenoise._labels.names import original_name

_Labelled = xr.DataArray | xr.Dataset
_Other = TypeVar("_Other", xr.DataArray, xr.Dataset)
_Pair = tuple[xr.DataArray, xr.DataArray]
"""A coordinate of the data, and its counterpart."""


def _shared(data: _Labelled, other: _Labelled, dim: Hashable) -> list[_Pair]:
    return [
        (coord, other.coords[name])
        for name, coord in data.coords.items()
        if name in other.coords and coord.dims == other.coords[name].dims == (dim,)
    ]


def _identifiers(data: _Labelled, other: _Labelled, dim: Hashable) -> _Pair | None:
    """Return what identifies the stations on both sides, if `cf_role` marks it on either."""
    marked = [identifier(side, dim) for side in (data, other)]
    if marked == [None, None]:
        return None
    found = []
    for side, own, opposite in zip((data, other), marked, marked[::-1], strict=True):
        name = opposite if own is None else own
        if name not in side.coords and own is None:
            if dim not in side.coords or side[dim].dtype.kind not in "SUOT":
                return None
            name = dim  # the identifiers may have been made the index
        if side[name].dims != (dim,) or not pd.Index(plain(side[name])).is_unique:
            return None
        found.append(side[name])
    guessed = None in marked and found[0].name != found[1].name
    if guessed and not set(plain(found[0])) & set(plain(found[1])):
        return None
    return found[0], found[1]


def _naming(data: _Labelled, other: _Labelled, dim: Hashable) -> list[_Pair]:
    """Return the coordinates that name the positions along `dim` on both sides."""
    if pair := _identifiers(data, other, dim):
        return [pair]
    shared = _shared(data, other, dim)
    for side in (data, other):
        if isinstance(index := side.indexes.get(dim), pd.MultiIndex):
            return [pair for pair in shared if pair[0].name in index.names]
    return [pair for pair in shared if pair[0].name == dim] or shared


def _keys(pairs: list[_Pair]) -> tuple[pd.Index, pd.Index]:
    ours, theirs = (
        pd.Index(side[0]) if len(side) == 1 else pd.MultiIndex.from_arrays(side)
        for side in zip(*(comparable(*pair) for pair in pairs), strict=True)
    )
    return ours, theirs


def _remedy(unknown: bool, missing: bool, joinable: bool) -> str:
    """Advise on labels that differ. Only the cells of a saved fit are `joinable`."""
    if unknown and missing:
        remedy = (
            "If these are other cells, regrid the data or start anew from them. If they are the "
            "same cells under other labels, relabel the data with .assign_coords."
        )
    elif unknown:
        remedy = "Leave those out of the data, or start anew from all the cells."
    else:
        remedy = "Start anew from the cells that you have."
    left = ' If the network has gained or retired stations, call apply with join="left".'
    return remedy + left * joinable


def locate(
    data: _Labelled, other: _Labelled, dim: Hashable, what: str, *, every: bool = False
) -> NDArray[np.intp]:
    """Return where each of the data's labels along `dim` is in `other`, or -1 if it is not.

    One of them must be there, or else `every` one.
    """
    pairs = _naming(data, other, dim)
    ours, theirs = _keys(pairs) if pairs else (pd.Index([]), pd.Index([]))
    if every or not (ours.isin(theirs).any() and ours.is_unique and theirs.is_unique):
        at = positions(data, other, dim, what, subset=True, labelled=True)
        return np.arange(other.sizes[dim])[at]
    return theirs.get_indexer(ours)


def positions(
    data: _Labelled,
    other: _Labelled,
    dim: Hashable,
    what: str,
    *,
    subset: bool = False,
    labelled: bool = False,
) -> NDArray[np.intp] | slice:
    """Return where each of the data's labels along `dim` is in `other`, which is called `what`.

    Both must have the same labels, unless the data may be a `subset`. Without labels in common,
    positions match if the sizes do, unless the data must be `labelled` wherever `other` is.
    """
    pairs = _naming(data, other, dim)
    if not pairs and labelled and dim in other.coords:
        raise ValueError(
            f"The data have no coordinate {dim!r} to match with {what}. If the order is the same, "
            f"call .assign_coords({dim}=diagnostics[{dim!r}]) first."
        )
    if not pairs:
        if data.sizes[dim] != other.sizes[dim]:
            raise ValueError(
                f"{dim!r} has length {data.sizes[dim]} in the data and {other.sizes[dim]} in "
                f"{what}, and no coordinate to match them by. Give both the same cells."
            )
        return slice(None)
    ours, theirs = _keys(pairs)
    if ours.equals(theirs):
        return slice(None)
    unknown = ours[~ours.isin(theirs)].tolist()
    missing = [] if subset else theirs[~theirs.isin(ours)].tolist()
    if unknown or missing:
        problems = [f"{listing(map(repr, unknown))} unknown to {what}"] if unknown else []
        problems += [f"{listing(map(repr, missing))} missing from the data"] if missing else []
        disjoint = len(unknown) == len(ours)
        joinable = labelled and not subset and not disjoint
        remedy = _remedy(bool(unknown), bool(missing) or disjoint, joinable)
        raise ValueError(
            f"The labels along {dim!r} do not align with {what}: {'; '.join(problems)}. {remedy}"
        )
    for labels in (ours, theirs):
        if not labels.is_unique:
            raise ValueError(
                f"{dim!r} cannot be matched with {what}: {labels[labels.duplicated()][0]!r} is "
                "repeated. Give each cell a label of its own, or keep the same order."
            )
    return theirs.get_indexer(ours)


def require_same_grid(data: _Labelled, other: _Labelled, space: tuple[str, ...], what: str) -> None:
    """Raise if coordinates over several space dimensions, such as 2-D latitudes, disagree."""
    for name, coord in data.coords.items():
        is_grid = coord.ndim > 1 and set(coord.dims) <= set(space) and coord.dtype.kind == "f"
        shared = is_grid and name in other.coords and set(other[name].dims) == set(coord.dims)
        if shared and not agree(coord, other[name].transpose(*coord.dims)):
            raise ValueError(
                f"The coordinate {name!r} of the data does not align with that of {what}: "
                "the grids, or their orders, differ. Use the same grid for both."
            )


def _check_scalars(data: _Labelled, other: _Labelled, what: str, *, along: bool) -> None:
    """Warn if `other` was made for another level, member or projection. Dates may differ.

    With `along`, a scalar is also compared with a whole dimension of the data.
    """
    for key, theirs in other.coords.items():
        name = original_name(key, theirs.variable)
        if theirs.ndim or name not in data.coords or is_time(theirs):
            continue
        ours = data.coords[name]
        if ours.ndim > along or ours.chunks or set(ours.dims) & set(other.dims):
            continue
        if "grid_mapping_name" in theirs.attrs:
            if keys := mapping_differences(ours.variable, theirs.variable):
                warn(
                    f"The grid mapping {name!r} differs between the data and {what}, in "
                    f"{listing(keys)}, so equal coordinates mean other places. Regrid the data."
                )
            continue
        converted = np.broadcast_to(plain(theirs), ours.shape)
        units = theirs.attrs.get("units"), ours.attrs.get("units")
        if all(units) and theirs.dtype.kind in "fiu" and (scale := ratio(*units) or 1) != 1:
            converted = converted * scale
        if not agree(ours, xr.DataArray(converted)):
            warn(
                f"The coordinate {name!r} is {listing(map(repr, plain(ours).ravel().tolist()))} in "
                f"the data and {plain(theirs).tolist()!r} in {what}. Use {what} for the same "
                f"{name}, or, if you mean this, call .drop_vars({key!r}) on {what}."
            )


def _check_other_coordinates(data: _Labelled, other: _Labelled, dim: Hashable, what: str) -> None:
    """Warn if the matched labels seem to stand for other places after all."""
    if _identifiers(data, other, dim):
        return
    for ours, theirs in _shared(data, other, dim):
        if ours.chunks:
            continue
        units = ours.attrs.get("units"), theirs.attrs.get("units")
        if all(units) and not same_units(*units) and agree(ours, theirs):
            warn(
                f"{ours.name!r} has equal numbers in the data and in {what}, but in {units[0]!r} "
                f"and in {units[1]!r}. Check that they are the same, and correct the units."
            )
        first, second = _keys([(ours, theirs)])
        if first.equals(second):
            continue
        locates = is_identifier(ours) or is_longitude(ours.name, ours)
        if first.isin(second).all() and (first.is_unique or locates):
            problem = "is in another order, so the cells may have been renumbered"
        elif locates and only_counts(data[dim]) and np.mean(first != second) > 0.5:
            problem = "differs at most cells, so these may be other places"
        else:
            continue
        warn(
            f"The labels along {dim!r} match those of {what}, but {ours.name!r} {problem}. To "
            f"match the cells by their other coordinates, drop the coordinate {dim!r} from both."
        )
        return


def only_counts(coord: xr.DataArray) -> bool:
    """Whether labels are consecutive numbers, which say no more than a position does."""
    return coord.dtype.kind in "iu" and bool(np.all(np.diff(coord.values) == 1))


def _check_identified(data: _Labelled, other: _Labelled, dim: Hashable, what: str) -> None:
    """Warn if `other` has identifiers, and the data have nothing but positions to match them by."""
    name = identifier(other, dim)
    if name is None or name in data.coords or _identifiers(data, other, dim):
        return
    if all(only_counts(ours) for ours, _ in _shared(data, other, dim)):
        warn(
            f"The stations of {what} are identified by {name!r}, which the data lack, so they are "
            f"matched by position. If your Dataset has it, call .set_coords({name!r}) before you "
            "select a variable."
        )


def align(
    data: _Labelled,
    other: _Other,
    dims: Iterable[Hashable],
    space: tuple[str, ...],
    what: str,
    *,
    labelled: bool = False,
) -> _Other:
    """Return `other` in the data's order along `dims`, and check that it is for the same cells.

    Along a dimension that is not in `space`, the data may hold only some of its labels. A fit
    is `labelled`: the data must have its coordinates, and it holds for no other level or member.
    """
    at = {
        dim: positions(data, other, dim, what, subset=dim not in space, labelled=labelled)
        for dim in dims
    }
    other = other.isel(at)
    require_same_grid(data, other, space, what)
    for dim in at:
        _check_other_coordinates(data, other, dim, what)
        if labelled:
            _check_identified(data, other, dim, what)
    _check_scalars(data, other, what, along=labelled)
    return other
