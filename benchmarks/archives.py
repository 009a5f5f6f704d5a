"""NetCDF archives larger than a cluster's memory, denoised from files to files by the command."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

from benchmarks.panels import Panel

WORKERS = 2
OPTIONS = ["--dim", "time", "--workers", str(WORKERS), "--memory", "1.5GB"]


@dataclass(frozen=True)
class Usage:
    seconds: float
    processor_seconds: float
    client_peak: float
    """In GB, like the next."""
    worker_peak: float
    restarts: int


def write_archive(panel, space, n_files, folder):
    paths, length = [], panel.n_time // n_files
    for start in range(0, panel.n_time, length):
        values = panel.observed(start, start + length).reshape(length, *space.values())
        stamps = {"time": np.arange(start, start + length)}
        paths.append(folder / f"{start:09}.nc")
        xr.DataArray(values, stamps, ("time", *space), name="values").to_netcdf(paths[-1])
    return paths


def run(command):
    """Run a command that starts a local cluster, and return what it used."""
    start, before, peaks = time.perf_counter(), os.times(), {}
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as client:
        while client.poll() is None:
            with suppress(psutil.NoSuchProcess):
                workers = [one for one in client.children() if "spawn_main" in str(one.cmdline())]
                for one in (client, *workers):
                    peaks[one.pid] = max(peaks.get(one.pid, 0), one.memory_info().rss / 1e9)
            time.sleep(0.05)
    if client.returncode:
        raise subprocess.CalledProcessError(client.returncode, command)
    seconds, after = time.perf_counter() - start, os.times()
    processor = sum(after[2:4]) - sum(before[2:4])  # those of the children
    client_peak = peaks.pop(client.pid)
    return Usage(seconds, processor, client_peak, max(peaks.values()), len(peaks) - WORKERS)


def measure(steps_per_file, space, n_files, scratch):
    """Fit, denoise and write. Return the archive's GB, what the command used, and the error."""
    panel = Panel(steps_per_file * n_files, int(np.prod(list(space.values()))))
    with tempfile.TemporaryDirectory(dir=scratch) as name:
        paths, output = write_archive(panel, space, n_files, Path(name)), Path(name, "denoised.nc")
        command = [sys.executable, "-m", "xdenoise", "optimal", *paths, "--output", output]
        usage = run([*command, *OPTIONS])
        with xr.open_dataarray(output) as written:
            return sum(path.stat().st_size for path in paths) / 1e9, usage, panel.error(written)
