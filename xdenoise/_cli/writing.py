"""Write results as NetCDF or Zarr, in chunks that suit the format and with their compression."""

import contextlib
import shutil
import uuid
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xdenoise._cli import netcdf
from xdenoise._cli.inputs import storage
from xdenoise._cli.inputs.files import require_package
from xdenoise._labels.cf.quantities import enum_of
from xdenoise._labels.flags import ancillary_names
from xdenoise._labels.results.encoding import ZARR_CHUNKS, make_writable, without
from xdenoise._runtime.progress import Progress, active_client

_NETCDF = (".nc", ".nc4", ".cdf")
# With less than this left, a full disk is the likely cause of an error that HDF5 does not explain.
_NEARLY_FULL_BYTES = 2**27


def require_format(output: Path) -> None:
    """Raise unless the suffix names a format that can be written."""
    if output.suffix == ".zarr":
        require_package("zarr", f"Writing {output}")
    elif output.suffix not in _NETCDF:
        raise ValueError(f"--output must end in .nc or .zarr, got {output}.")


def with_copies(cleaned: xr.Dataset, given: xr.Dataset, stored: xr.Dataset, dim: str) -> xr.Dataset:
    """Return all the `stored` variables, but for those that a method changed of the `given`."""
    unseen = {name: one for name, one in stored.variables.items() if name not in given.variables}
    # A flag or an error that the method added lies where the values that it describes do.
    places = {
        name: variable.encoding.get("coordinates")
        for variable in cleaned.variables.values()
        for name in ancillary_names(variable)
        if name not in stored.variables
    }
    variables = {}
    for name, variable in {**cleaned.variables, **unseen}.items():
        is_new = name not in stored.variables or (
            name in given.data_vars and variable.data is not given.variables[name].data
        )
        variable = (variable if is_new else stored.variables[name]).to_base_variable()
        if not is_new:
            make_writable(variable, dim)
            if variable.dtype.kind in "fiuS" or "char_dim_name" in variable.encoding:
                variable.encoding[netcdf.COPIED] = True
        variable.encoding.setdefault("coordinates", places.get(str(name)))  # None: xarray adds none
        variables[name] = variable
    coords = [name for name in cleaned.coords if name not in stored.variables]
    output = xr.Dataset(variables, attrs=cleaned.attrs).set_coords([*stored.coords, *coords])
    output.encoding = stored.encoding
    return output


def write(
    results: Mapping[Path, xr.Dataset | xr.DataTree],
    dim: str,
    zarr_format: int | None,
    progress: Progress,
) -> None:
    """Write the result and its diagnostics to their paths, in one pass over the input.

    Two calls of `to_netcdf` would take two passes, even with `compute=False`. So xarray's stores
    write all but the lazy values, and one graph writes those.
    """
    pending = _Pending()
    with contextlib.ExitStack() as stack:
        # Zarr warns of all that its format 3 has yet to specify, and xarray of resized strings.
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="zarr")
        warnings.filterwarnings("ignore", "String dimension .* mismatch")
        for path, data in results.items():
            root = stack.enter_context(_create(path, zarr_format))
            lay_out = _for_zarr if path.suffix == ".zarr" else netcdf.laid_out
            groups = _groups(data)
            lengths = [one.sizes[dim] for one in groups.values() if dim in one.dims]
            if path.suffix != ".zarr" and len(lengths) > 1:
                root.set_dimension(dim, lengths[0])  # the groups share one time axis (CF 2.7.1)
            for group, dataset in groups.items():
                store = root if group == "/" else root.get_child_store(group.lstrip("/"))
                unlimited = dataset.sizes.keys() & dataset.encoding.get("unlimited_dims", ())
                unlimited = None if path.suffix == ".zarr" else unlimited
                lay_out(dataset, dim).dump_to_store(store, writer=pending, unlimited_dims=unlimited)
        if active_client():
            stack.close()  # HDF5 lets only one process have a file open for writing
        if pending.work:
            progress.compute(dask.array.stack(pending.work), "writing")
    for path, data in results.items():
        if path.suffix != ".zarr":
            netcdf.note_rounding(path, _groups(data)["/"])


def _groups(data: xr.Dataset | xr.DataTree) -> dict[str, xr.Dataset]:
    if isinstance(data, xr.Dataset):
        return {"/": data}
    return {node.path: node.to_dataset(inherit=False) for node in data.subtree}


def _create(path: Path, zarr_format: int | None) -> Any:
    if path.suffix != ".zarr":
        return netcdf.Store.open(path, "w", autoclose=bool(active_client()))
    return xr.backends.ZarrStore.open_group(
        path, "w", consolidate_on_close=True, zarr_format=zarr_format
    )


class _Pending:
    """Takes each variable from a store. It writes those in memory, and keeps the lazy ones."""

    def __init__(self) -> None:
        self.work: list[dask.array.Array] = []

    def add(self, source: Any, target: Any, region: object = None) -> None:
        if not source.size:
            return
        if not isinstance(source, dask.array.Array):
            target[...] = source
            return

        def store(block: Any, block_info: Any) -> Any:
            target[tuple(slice(*ends) for ends in block_info[0]["array-location"])] = block
            return np.ones((1,) * block.ndim, int)

        done = source.map_blocks(
            store,
            name=f"store-{uuid.uuid4().hex}",
            chunks=(1,) * source.ndim,
            meta=np.empty((0,) * source.ndim, int),
        )
        self.work.append(done.sum())


@contextlib.contextmanager
def explained(target: Path, folder: Path) -> Iterator[None]:
    """Name the target, and not its draft in `folder`, if the storage fails."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        if not getattr(error, "errno", None) and not str(error).startswith("NetCDF"):
            raise
        free = shutil.disk_usage(folder).free
        advice = "The disk is full." if free < _NEARLY_FULL_BYTES else "Check the space and quota."
        reason = getattr(error, "strerror", None) or error
        raise OSError(f"Cannot write {target}: {reason}. {advice}") from error


def _for_zarr(dataset: xr.Dataset, dim: str) -> xr.Dataset:
    """Zarr needs chunks of equal length, and files seldom are."""
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        variable.encoding = without(variable.encoding, ZARR_CHUNKS)
        if netcdf.COPIED in variable.encoding:
            _declare(variable)
        if variable.chunks and variable.size:
            variable.data = variable.data.rechunk(tuple(map(max, variable.chunks)))
    return dataset


def _declare(variable: xr.Variable) -> None:
    """Put in attributes what a copy's NetCDF type said, since Zarr has no default fill or enum."""
    if storage.has_unwritten(variable):
        variable.attrs["_FillValue"] = variable.encoding[storage.UNWRITTEN]
    if (members := enum_of(variable)) and "flag_meanings" not in variable.attrs:
        variable.attrs["flag_values"] = list(members.values())
        variable.attrs["flag_meanings"] = " ".join(key.replace(" ", "_") for key in members)
    if variable.dtype.kind == "S":
        variable.attrs.pop("_FillValue", None)  # Zarr cannot store that of characters
    else:
        variable.encoding = without(variable.encoding, {"dtype"}) | {"_FillValue": None}
