"""Write results as NetCDF or Zarr, in chunks that suit the format and with their compression."""

import contextlib
import json
import math
import shutil
import uuid
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xdenoise._cli.inputs.files import require_package
from xdenoise._labels.results.encoding import ZARR_CHUNKS, without
from xdenoise._runtime.progress import Progress, active_client

_NETCDF = (".nc", ".nc4", ".cdf")
# Large enough to compress well, and small enough for the default chunk cache of any HDF5 reader.
_STORED_CHUNK_BYTES = 2**20
# With less than this left, a full disk is the likely cause of an error that HDF5 does not explain.
_NEARLY_FULL_BYTES = 2**27


def require_format(output: Path) -> None:
    """Raise unless the suffix names a format that can be written."""
    if output.suffix == ".zarr":
        require_package("zarr", f"Writing {output}")
    elif output.suffix not in _NETCDF:
        raise ValueError(f"--output must end in .nc or .zarr, got {output}.")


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
            lay_out = _for_zarr if path.suffix == ".zarr" else _for_netcdf
            for group, dataset in _groups(data).items():
                store = root if group == "/" else root.get_child_store(group.lstrip("/"))
                unlimited = dataset.sizes.keys() & dataset.encoding.get("unlimited_dims", ())
                unlimited = None if path.suffix == ".zarr" else unlimited
                lay_out(dataset, dim).dump_to_store(store, writer=pending, unlimited_dims=unlimited)
        if active_client():
            stack.close()  # HDF5 lets only one process have a file open for writing
        if pending.work:
            progress.compute(dask.array.stack(pending.work), "writing")


def _groups(data: xr.Dataset | xr.DataTree) -> dict[str, xr.Dataset]:
    if isinstance(data, xr.Dataset):
        return {"/": data}
    return {node.path: node.to_dataset(inherit=False) for node in data.subtree}


def _create(path: Path, zarr_format: int | None) -> Any:
    if path.suffix != ".zarr":
        return xr.backends.NetCDF4DataStore.open(path, "w", autoclose=bool(active_client()))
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
        if variable.chunks and variable.size:
            variable.data = variable.data.rechunk(tuple(map(max, variable.chunks)))
    return dataset


def _for_netcdf(dataset: xr.Dataset, dim: str) -> xr.Dataset:
    """Store in chunks. HDF5 fills all of a contiguous variable at once, while workers wait."""
    dataset = dataset.copy()
    dataset.attrs = _flattened(dataset.attrs)
    for variable in dataset.variables.values():
        variable.attrs = _flattened(variable.attrs)
        encoding = variable.encoding
        encoding.update(_compression(variable))
        if not (variable.chunks and variable.size and dim in variable.dims):
            continue
        axis, length = variable.get_axis_num(dim), variable.sizes[dim]
        # Chunks of equal length, since the last one is stored whole, however little it holds.
        steps = math.ceil(length / math.ceil(variable.nbytes / _STORED_CHUNK_BYTES))
        encoding.update(contiguous=False, chunksizes=tuple({**variable.sizes, dim: steps}.values()))
        encoding.pop("original_shape", None)  # or xarray drops the sizes
        if encoding.get("zlib") or encoding.get("compression"):
            # A chunk that two tasks share would be compressed twice, and leave a hole in the file.
            whole = max(max(variable.chunks[axis]) // steps, 1) * steps
            variable.data = variable.data.rechunk({axis: whole})
    return dataset


def _flattened(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return the attributes with JSON text for the types that Zarr has and NetCDF lacks."""
    return {
        key: json.dumps(value) if value is None or isinstance(value, bool | dict) else value
        for key, value in attrs.items()
    }


def _compression(variable: xr.Variable) -> dict[str, Any]:
    """Return what to add to the encoding. Of the filters that xarray reads, it writes only zlib."""
    encoding = variable.encoding
    if variable.dtype.kind not in "fiu" or not variable.ndim:
        return {}
    for name in ("zstd", "bzip2"):
        if encoding.get(name):
            return {"compression": name}
    if blosc := encoding.get("blosc"):
        return {"compression": blosc["compressor"], "blosc_shuffle": blosc["shuffle"]}
    # szip cannot compress every size of chunk, and Zarr's codecs are not NetCDF's.
    if any(encoding.get(name) for name in ("szip", "compressor", "compressors")):
        return {"zlib": True, "complevel": 1, "shuffle": True}
    return {}
