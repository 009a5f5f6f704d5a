"""Match the cells of the data, by label, with those of weights or of a saved fit."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xdenoise._labels.inputs.record import listing, magnitude

_Labelled = xr.DataArray | xr.Dataset


def _values(owner: _Labelled, name: Hashable) -> NDArray[Any]:
    values = np.asarray(magnitude(owner.coords[name].data)[0])
    return np.char.decode(values, "latin-1") if values.dtype.kind == "S" else values


def _keys(data: _Labelled, other: _Labelled, names: list[Hashable]) -> tuple[pd.Index, pd.Index]:
    """Return both sides' labels. Floats are compared in the narrower of their two widths."""
    columns = []
    for name in names:
        pair = [_values(data, name), _values(other, name)]
        if all(values.dtype.kind == "f" for values in pair):
            narrow = min(values.dtype.itemsize for values in pair)
            pair = [values.astype(f"f{narrow}").astype(float) for values in pair]
        columns.append(pair)
    if len(names) == 1:
        return pd.Index(columns[0][0]), pd.Index(columns[0][1])
    ours, theirs = (pd.MultiIndex.from_arrays(side) for side in zip(*columns, strict=True))
    return ours, theirs


def _naming(data: _Labelled, other: _Labelled, dim: str) -> list[Hashable]:
    """Return the coordinates that name the positions along `dim` on both sides."""
    shared = [
        name
        for name, coord in data.coords.items()
        if name in other.coords and coord.dims == other.coords[name].dims == (dim,)
    ]
    for side in (data, other):
        if isinstance(index := side.indexes.get(dim), pd.MultiIndex):
            return [name for name in shared if name in index.names]
    return [dim] if dim in shared else shared


def positions(
    data: _Labelled,
    other: _Labelled,
    dim: str,
    what: str,
    *,
    subset: bool = False,
    labelled: bool = False,
) -> NDArray[np.intp] | slice:
    """Return where each of the data's labels along `dim` is in `other`, which is called `what`.

    Both must have the same labels, unless the data may be a `subset`. Without labels in common,
    positions match if the sizes do, unless the data must be `labelled` wherever `other` is.
    """
    names = _naming(data, other, dim)
    if not names and labelled and dim in other.coords:
        raise ValueError(
            f"The data have no coordinate {dim!r} to match with {what}. If the order is the same, "
            f"call .assign_coords({dim}=diagnostics[{dim!r}]) first."
        )
    if not names:
        if data.sizes[dim] != other.sizes[dim]:
            raise ValueError(
                f"{dim!r} has length {data.sizes[dim]} in the data and {other.sizes[dim]} in "
                f"{what}, and no coordinate to match them by. Give both the same cells."
            )
        return slice(None)
    ours, theirs = _keys(data, other, names)
    if ours.equals(theirs):
        return slice(None)
    problems = []
    if len(unknown := ours[~ours.isin(theirs)]):
        problems.append(f"{listing(map(repr, unknown.tolist()))} unknown to {what}")
    if not subset and len(missing := theirs[~theirs.isin(ours)]):
        problems.append(f"{listing(map(repr, missing.tolist()))} missing from the data")
    if problems:
        raise ValueError(
            f"The labels along {dim!r} do not align with {what}: {'; '.join(problems)}. Select "
            "the same cells on both sides: .reindex drops unknown ones and adds the rest as NaN."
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
        comparable = coord.ndim > 1 and set(coord.dims) <= set(space) and coord.dtype.kind == "f"
        if comparable and name in other.coords and set(other.coords[name].dims) == set(coord.dims):
            theirs = _values(other.transpose(*coord.dims, ...), name)
            if not np.allclose(_values(data, name), theirs, rtol=1e-6, equal_nan=True):
                raise ValueError(
                    f"The coordinate {name!r} of the data does not align with that of {what}: "
                    "the grids, or their orders, differ. Use the same grid for both."
                )
