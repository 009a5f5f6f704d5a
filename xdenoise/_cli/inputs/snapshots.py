"""Give a time dimension to files of one step each, whose time is a scalar."""

from collections.abc import Collection, Hashable

import xarray as xr

from xdenoise._cli.inputs.agreement import Piece
from xdenoise._cli.inputs.storage import unpacked
from xdenoise._labels.cf.quantities import has_flags, is_called_time, is_time
from xdenoise._labels.cf.references import (
    COORDINATE_REFERENCES,
    named_by,
    named_by_others,
    owner_of,
)


def with_steps(pieces: list[Piece], dim: str | None, series: Collection[Hashable]) -> list[Piece]:
    """Return the files, where time is a dimension of the variables that change with it.

    The variables in `series` are known to be among those.
    """
    stamps = [_scalar_time(piece.data, dim) for piece in pieces]
    snapshots = [piece.data for piece, stamp in zip(pieces, stamps, strict=True) if stamp]
    changing: dict[Hashable, bool] = dict.fromkeys(series, True)
    for piece in pieces:
        # A longer file shows which variables have time.
        if timed := set(stamps) & set(piece.data.dims):
            changing |= {name: bool(timed & set(one.dims)) for name, one in piece.data.items()}
    stepped = []
    for piece, stamp in zip(pieces, stamps, strict=True):
        data = piece.data
        if stamp:
            data = data.set_coords([stamp])
            for name in data.data_vars.keys() - changing.keys():
                changing[name] = _changes(name, stamp, data, snapshots)
            fixed = {name: one.variable for name, one in data.items() if not changing[name]}
            data = data.drop_vars(fixed).chunk().expand_dims([stamp]).assign(fixed)
        stepped.append(Piece(piece.name, data))
    return stepped


def _scalar_time(data: xr.Dataset, dim: str | None) -> Hashable | None:
    dated = {name: one for name, one in data.variables.items() if is_time(one)}
    if any(one.ndim == 1 and not owner_of(name, data) for name, one in dated.items()):
        return None
    scalars = [name for name, one in dated.items() if not one.ndim and dim in (name, None)]
    coords = [name for name in scalars if name in data.coords]
    called_time = [name for name in scalars if is_called_time(name, dated[name])]
    return next(iter(called_time or (coords if len(coords) == 1 else ())), None)


def _changes(name: Hashable, stamp: Hashable, data: xr.Dataset, files: list[xr.Dataset]) -> bool:
    """Whether a variable belongs to its step: by its attributes, or else by its values."""
    variable = data.variables[name]
    if owner := owner_of(name, data):
        return owner == stamp
    describing = named_by_others(data, ignore=(*COORDINATE_REFERENCES, "ancillary_variables"))
    if name in describing or variable.dtype.kind not in "fiu":
        return False
    # xarray names a scalar time in the `coordinates` of every variable, which then says nothing.
    fields = [one.variable for one in data.values() if one.ndim]
    is_dated = stamp in named_by(variable) and any(stamp not in named_by(one) for one in fields)
    if variable.ndim and (is_dated or has_flags(variable)):
        return True
    others = [file.variables[name] for file in files if name in file.variables]
    values = _values(variable)
    return len(others) == 1 or not all(values.equals(_values(other)) for other in others)


def _values(variable: xr.Variable) -> xr.Variable:
    return unpacked(variable.compute())
