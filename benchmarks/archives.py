"""NetCDF archives larger than a cluster's memory, denoised from files to files."""

import os
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from distributed import Client

import xdenoise
from benchmarks.panels import Panel
from benchmarks.watch import peak_memory
from examples.cluster_netcdf import laid_out, local_cluster, open_archive

WORKER_MEMORY = "1.5GB"


@dataclass(frozen=True)
class Outcome:
    gigabytes: float
    solver: str
    fit_seconds: float
    seconds: float
    worker_peak: float
    restarts: int
    error: float


def write_archive(panel, space, n_files, folder):
    paths, length = [], panel.n_time // n_files
    for start in range(0, panel.n_time, length):
        values = panel.observed(start, start + length).reshape(length, *space.values())
        stamps = {"time": np.arange(start, start + length)}
        paths.append(folder / f"{start:09}.nc")
        xr.DataArray(values, stamps, ("time", *space), name="values").to_netcdf(paths[-1])
    return paths


def measure(steps_per_file, space, n_files, scratch):
    """Fit, denoise and write on two workers, and return what that took."""
    panel = Panel(steps_per_file * n_files, int(np.prod(list(space.values()))))
    with tempfile.TemporaryDirectory(dir=scratch) as name:
        paths, output = write_archive(panel, space, n_files, Path(name)), Path(name, "denoised.nc")
        with local_cluster(2, WORKER_MEMORY) as cluster, Client(cluster) as client:
            pids = set(client.run(os.getpid).values())
            start = time.perf_counter()
            with peak_memory(pids, 0.02) as peaks, open_archive(paths, "time", "64MiB") as archive:
                denoised, diagnostics = xdenoise.optimal(archive["values"])
                fitted = time.perf_counter()
                laid_out(denoised.to_dataset(), "time", output.suffix).to_netcdf(output)
            end = time.perf_counter()
            restarts = len(pids - set(client.run(os.getpid).values()))
        with xr.open_dataarray(output) as written:
            error = panel.error(written)
        size = sum(path.stat().st_size for path in paths) / 1e9
    peak = max(peaks.values()) / 1e9
    return Outcome(size, diagnostics.solver, fitted - start, end - start, peak, restarts, error)
