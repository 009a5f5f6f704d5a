"""Denoise an archive of NetCDF files on a dask cluster.

    python examples/cluster_netcdf.py archive/*.nc --output denoised.zarr

The output is NetCDF or Zarr, by its suffix, and the diagnostics go beside it. Both are written in
a hidden folder and moved into place when they are whole, the output last.
"""

import argparse
import contextlib
import glob
import shutil
import sys
import tempfile
from pathlib import Path

import dask
import xarray as xr
from distributed import Client, LocalCluster

import xdenoise

STORED_CHUNK_BYTES = 2**20


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("inputs", nargs="+", help="NetCDF files, or quoted patterns")
    parser.add_argument("--output", type=Path, required=True, help="ends in .nc or .zarr")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier output")
    parser.add_argument("--variables", nargs="+", help="default: every measurement")
    parser.add_argument("--dim", default="time")
    parser.add_argument("--space", nargs="+", help="default: every other dimension")
    parser.add_argument("--rank", type=int, help="default: chosen from the data")
    parser.add_argument("--chunk-size", default="64MiB", help="of the pieces that are read")
    parser.add_argument("--scheduler", help="its address; default: start a local cluster")
    parser.add_argument("--workers", type=int, default=2, help="of a local cluster")
    parser.add_argument("--memory", default="auto", help="of each local worker, such as 1.5GB")
    return parser.parse_args()


def find_inputs(patterns):
    paths = set()
    for pattern in patterns:
        found = [pattern] if Path(pattern).exists() else glob.glob(pattern)
        if not found:
            raise ValueError(f"No file matches {pattern!r}.")
        paths |= {Path(path).resolve() for path in found}
    return sorted(paths)


def plan_outputs(output, inputs, overwrite):
    """Return the paths of the result and of the diagnostics, if it is safe to write them."""
    if output.suffix not in (".nc", ".zarr"):
        raise ValueError(f"--output must end in .nc or .zarr, got {output}.")
    targets = [output.absolute(), output.absolute().with_suffix(f".diagnostics{output.suffix}")]
    for target in filter(Path.exists, targets):
        if any(target.samefile(path) or target.resolve() in path.parents for path in inputs):
            raise ValueError(f"{target} is an input, or holds one. Choose another --output.")
        if not overwrite:
            raise ValueError(f"{target} exists. Pass --overwrite to replace it.")
    return targets


def local_cluster(n_workers, memory):
    """Start workers whose memory does not depend on the archive's length."""
    # By default a worker reads ahead of its threads, and keeps 128 files open with their caches.
    with dask.config.set({"distributed.scheduler.worker-saturation": 1.0}):
        return LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            memory_limit=memory,
            preload=["import xarray; xarray.set_options(file_cache_maxsize=2)"],
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        )


@contextlib.contextmanager
def connect(arguments):
    with contextlib.ExitStack() as stack:
        cluster = arguments.scheduler or stack.enter_context(
            local_cluster(arguments.workers, arguments.memory)
        )
        yield stack.enter_context(Client(cluster))


def open_archive(inputs, dim, chunk_size):
    """Open the files in chunks that hold every cell of some steps."""
    with xr.open_dataset(inputs[0], decode_times=False) as first:
        if dim not in first.dims:
            raise ValueError(f"The files have {tuple(first.dims)}, not {dim!r}. Pass --dim.")
        step = max((v.nbytes // v.sizes[dim] for v in first.values() if dim in v.dims), default=1)
        chunks = dict.fromkeys(first.dims, -1)
    chunks[dim] = max(dask.utils.parse_bytes(chunk_size) // step, 1)
    # Without these options, xarray repeats a variable that has no time along the time axis.
    joining = {"data_vars": "minimal", "coords": "minimal", "compat": "override", "join": "exact"}
    return xr.open_mfdataset(inputs, chunks=chunks, **joining)


def laid_out(denoised, dim, suffix):
    """Return the Dataset with chunks that suit the format."""
    if suffix == ".zarr":
        # Zarr needs chunks of equal length, and files seldom are.
        denoised = denoised.unify_chunks()
        return denoised.chunk({dim: max(denoised.chunks[dim])})
    # HDF5 fills all of a contiguous variable at the first write, while the other workers wait.
    denoised = denoised.copy()
    for variable in denoised.values():
        if dim in variable.dims and variable.dtype.kind == "f" and variable.size:
            length = variable.sizes[dim]
            steps = min(max(STORED_CHUNK_BYTES * length // variable.nbytes, 1), length)
            sizes = tuple({**variable.sizes, dim: steps}.values())
            variable.encoding.update(contiguous=False, chunksizes=sizes)
            variable.encoding.pop("original_shape", None)  # or xarray drops the sizes
    return denoised


def write(data, path):
    (data.to_netcdf if path.suffix == ".nc" else data.to_zarr)(path)


def remove(path):
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def run(arguments):
    inputs = find_inputs(arguments.inputs)
    targets = plan_outputs(arguments.output, inputs, arguments.overwrite)
    with connect(arguments), open_archive(inputs, arguments.dim, arguments.chunk_size) as archive:
        if unknown := set(arguments.variables or ()) - set(archive.data_vars):
            raise ValueError(f"The files have {list(archive.data_vars)}, not {sorted(unknown)}.")
        chosen = archive[arguments.variables] if arguments.variables else archive
        result = xdenoise.optimal(chosen, arguments.dim, arguments.space, rank=arguments.rank)
        denoised = laid_out(result.denoised, arguments.dim, targets[0].suffix)

        targets[0].parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=targets[0].parent) as folder:
            drafts = [Path(folder, target.name) for target in targets]
            write(denoised, drafts[0])
            write(result.diagnostics, drafts[1])
            for target in targets:
                remove(target)
            for draft, target in reversed(list(zip(drafts, targets, strict=True))):
                draft.rename(target)
        print(result)
    print("Wrote", *targets)


if __name__ == "__main__":
    try:
        run(parse_arguments())
    except (ValueError, OSError) as error:
        sys.exit(f"error: {error}")
