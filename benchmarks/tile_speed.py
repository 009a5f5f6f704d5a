"""The time and memory that `tile` takes, against our targets.

    python -m benchmarks.tile_speed --data FOLDER

GRACE is fitted in memory. The two grids go from a file to a file, on a cluster of two workers.
"""

import argparse
import os
import sys
import tempfile
import timeit
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xdenoise
from benchmarks import archives
from benchmarks.speed import heading, row

STEPS, ROWS, COLUMNS = 512, 64, 64
"""Of the smaller grid, which is just one section. The larger has ten times the rows."""
ON_A_CLUSTER = """
import sys, distributed, xarray, xdenoise
if __name__ == "__main__":
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(n_workers=2, threads_per_worker=1, **loopback):
        grid = xarray.open_dataarray(sys.argv[1], chunks={"y": 32, "x": 32})
        grid.denoise.optimal(tile=16).denoised.to_zarr(sys.argv[2], consolidated=False)
"""


def on_grace(folder):
    observed = xr.load_dataset(folder / "real_noise" / "grace_csr.nc").ewh
    heading("GRACE", "whole, s", "tile=10, s")
    for method in ("smooth", "optimal"):
        denoise = getattr(observed.denoise, method)
        whole = min(timeit.repeat(denoise, number=1, repeat=5))
        tiled = min(timeit.repeat(lambda denoise=denoise: denoise(tile=10), number=1, repeat=2))
        row(method, f"{whole:.2f}", f"{tiled:.1f}")
        yield f"GRACE: {method}(tile=10) over {method}()", tiled / whole, 25


def write_grid(path, n_rows):
    rng, shape = np.random.default_rng(0), (STEPS, ROWS, COLUMNS)
    signal = gaussian_filter(rng.standard_normal(shape, "f4"), 4, mode="wrap")
    values = np.tile(signal / signal.std(), (1, n_rows // ROWS, 1))
    values += rng.standard_normal(values.shape, "f4")
    xr.DataArray(values, dims=("time", "y", "x"), name="values").to_netcdf(path)


def on_dask():
    heading("cells", "s", "processor s", "client, GB", "worker, GB")
    used = []
    for n_rows in (ROWS, 10 * ROWS):
        with tempfile.TemporaryDirectory() as folder:
            write_grid(path := Path(folder, "in.nc"), n_rows)
            one = archives.run([sys.executable, "-c", ON_A_CLUSTER, path, Path(folder, "out.zarr")])
        figures = one.seconds, one.processor_seconds, one.client_peak, one.worker_peak
        row(f"{n_rows * COLUMNS:,}", *(f"{figure:.3g}" for figure in figures))
        used.append(one)
    small, large = used
    yield "ten times the cells on dask: time", large.seconds / small.seconds, 12
    yield "ten times the cells on dask: memory", large.worker_peak / small.worker_peak, 1.1


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=os.environ.get("XDENOISE_DATA"))
    parser.add_argument("--cases", nargs="+", choices=["grace", "dask"], default=["grace", "dask"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", xdenoise.DenoiseWarning)
    found = [*on_grace(options.data)] if "grace" in options.cases else []
    found += on_dask() if "dask" in options.cases else []
    heading("target", "measured", "at most", "")
    for name, figure, bound in found:
        row(name, f"{figure:.3g}", bound, "met" if figure <= bound else "**missed**")


if __name__ == "__main__":
    main()
