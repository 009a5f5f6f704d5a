"""Open the inputs as one lazy Dataset."""

import contextlib
import warnings
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from pathlib import Path

import dask.utils
import numpy as np
import xarray as xr

from xdenoise._cli.inputs import files, joining, snapshots, storage, times
from xdenoise._cli.inputs.agreement import Piece
from xdenoise._labels.cf.quantities import is_called_time
from xdenoise._labels.cf.references import named_by_others, with_companions
from xdenoise._labels.inputs.steps import require_time_dimension
from xdenoise._labels.messages import listing


@contextlib.contextmanager
def open_archive(
    paths: Sequence[Path],
    dim: str | None,
    variables: Sequence[str] | None,
    chunk_size: str,
    fitted: Collection[Hashable] = (),
) -> Iterator[tuple[xr.Dataset, str]]:
    """Yield the joined files, in chunks that hold every cell of some steps, and their time.

    Whatever has no time is kept even if `variables` is given: it shows whether the files agree,
    and it may hold the weights. The variables that a saved fit has `fitted` change with time.
    """
    with contextlib.ExitStack() as stack:
        pieces = [
            Piece(files.shown(path), stack.enter_context(files.open_piece(path))) for path in paths
        ]
        pieces = snapshots.with_steps(pieces, dim, fitted) if len(pieces) > 1 else pieces
        dim = _time_dimension(pieces, dim)
        if variables:
            pieces = _narrowed(pieces, dim, variables)
        pieces = [Piece(each.name, _chunked(each.data, dim, chunk_size)) for each in pieces]
        archive = joining.join(pieces, dim)
        for variable in archive.variables.values():
            if dim not in variable.dims:
                variable.load()
        yield archive, dim


def select(data: xr.Dataset, dim: str, names: Iterable[str]) -> xr.Dataset:
    """Return those of these variables that the data have, with their times and all they name."""
    return with_companions(data, data.variables.keys() & {*names, times.find_stamps(data, dim)})


def require_copyable(stored: xr.Dataset) -> None:
    """Raise for the types of NetCDF-4 that neither CF nor xarray's writers have."""
    for name, variable in stored.variables.items():
        is_numeric = np.dtype(variable.encoding.get("dtype", object)).kind in "fiu"
        if variable.dtype.kind == "V" or (variable.dtype.kind == "O" and is_numeric):
            raise ValueError(
                f"{name!r} has a compound or variable-length type, which cannot be copied. Choose "
                "the others with --variables."
            )


def values(stored: xr.Dataset, dim: str) -> xr.Dataset:
    """Return the data as a method takes them: unpacked, and with dates if they can be decoded."""
    data = storage.unpacked_all(stored)
    stamps = times.find_stamps(stored, dim)
    dates = None if stamps is None else times.decoded(stored.variables[stamps])
    return data if dates is None else data.assign_coords({stamps: dates})


def _time_dimension(pieces: list[Piece], dim: str | None) -> str:
    """Return the time dimension. Some files may lack it, such as one of cell areas."""
    for piece in pieces:
        found = dim or times.find_dimension(piece.data)
        is_one_step = found in piece.data.coords and not piece.data[found].ndim
        if found in piece.data.dims or is_one_step:
            return str(found)
    name, data = pieces[0].name, pieces[0].data
    if not data.dims:
        raise ValueError(
            f"{name} has no arrays in its root group. Copy the group that you want to a file."
        )
    for key, variable in data.variables.items():
        if variable.ndim > 1 and is_called_time(key, variable):
            require_time_dimension(data, dim or key, name)
    problem = (
        f"but not the time dimension {dim!r}" if dim else "and none is marked as time. Pass --dim"
    )
    raise ValueError(f"{name} has the dimensions {tuple(data.dims)}, {problem}.")


def require_variables(names: Iterable[str], datasets: Sequence[xr.Dataset]) -> None:
    """Raise unless each of these variables is in some file."""
    if unknown := [name for name in names if not any(name in one.variables for one in datasets)]:
        known = dict.fromkeys(name for one in datasets for name in one.data_vars)
        raise ValueError(f"The files have the variables {list(known)}, not {unknown}.")


def _narrowed(pieces: list[Piece], dim: str, variables: Sequence[str]) -> list[Piece]:
    """Drop the records that are neither among the `variables` nor named by them."""
    require_variables(variables, [piece.data for piece in pieces])
    wanted: set[str] = set()
    named = set(variables)
    while not named <= wanted:  # a variable may name one in another file, which names a third
        wanted |= named
        named = {key for each in pieces for key in named_by_others(select(each.data, dim, wanted))}
    narrowed, left_out = [], []
    for piece in pieces:
        records = joining.records(piece.data, dim)
        if dim in piece.data.dims and not records & wanted:
            left_out.append(piece.name)
        else:
            unwanted = joining.changing(piece.data, dim) - select(piece.data, dim, wanted).keys()
            narrowed.append(Piece(piece.name, piece.data.drop_vars(unwanted)))
    if left_out and not any(dim in piece.data.dims for piece in narrowed):
        raise ValueError(f"None of {list(variables)} is a record over {dim!r}. Check --variables.")
    if left_out:
        warnings.warn(
            f"Left out, for lack of {list(variables)}: {listing(left_out)}.", stacklevel=1
        )
    return narrowed


def _chunked(data: xr.Dataset, dim: str, chunk_size: str) -> xr.Dataset:
    """Put the numbers over time and space on dask, and load the small ones along time."""
    data, large = data.copy(), {}
    for name, variable in data.variables.items():
        if dim in variable.dims and variable.ndim > 1 and variable.dtype.kind in "fiub":
            large[name] = variable
        elif dim in variable.dims:
            variable.load()
    sizes = [(one.size * storage.value_bytes(one), one.sizes[dim]) for one in large.values()]
    step = max((size // max(length, 1) for size, length in sizes), default=1)
    steps = max(dask.utils.parse_bytes(chunk_size) // max(step, 1), 1)
    lazy = xr.Dataset(large)
    return data.assign(
        lazy.chunk({key: steps if key == dim else -1 for key in lazy.dims}).variables
    )
