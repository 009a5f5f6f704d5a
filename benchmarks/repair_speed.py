"""The time and memory of repairing large records. Each case runs in a process of its own."""

import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import xdenoise
from benchmarks.watch import peak_memory

_MODES = 20
_CHUNK_STEPS = 2000


def record(n_time, shape, seed=0):
    """Return slow shared patterns and each cell's own red noise, in float32."""
    n_cells, rng = int(np.prod(shape)), np.random.default_rng(seed)
    patterns = np.random.default_rng(0).standard_normal((_MODES, n_cells))
    scores = lfilter([1], [1, -0.9], rng.standard_normal((n_time, _MODES)), axis=0)
    values = (scores / np.arange(1, _MODES + 1)).astype("f4") @ patterns.astype("f4")
    own = np.zeros(n_cells, "f4")
    for step in values:
        own = 0.6 * own + 0.3 * rng.standard_normal(n_cells, "f4")
        step += own
    return values.reshape(n_time, *shape)


def scattered(n_time, n_cells, seed=0):
    values, rng = record(n_time, (n_cells,), seed), np.random.default_rng([seed, 1])
    for step in values:
        step[rng.random(n_cells) < 0.1] = np.nan
    return xr.DataArray(values, dims=("time", "station"), name="level")


def cloudy(n_time, *shape):
    values, rng = record(n_time, shape), np.random.default_rng(1)
    for step in values:
        clouds = gaussian_filter(rng.standard_normal(shape, "f4"), shape[0] / 25)
        step[clouds > np.quantile(clouds, 0.6)] = np.nan
    return xr.DataArray(values, dims=("time", "y", "x"))


def _measured(work):
    """Return the seconds, the seconds of processor time, and the bytes that the work added."""
    scattered(100, 10).chunk().denoise.fill().denoised.compute()  # so that imports do not count
    before, start = psutil.Process().memory_info().rss, (time.perf_counter(), time.process_time())
    with peak_memory([os.getpid()], 0.01) as peaks:
        work()
    return (
        time.perf_counter() - start[0],
        time.process_time() - start[1],
        peaks[os.getpid()] - before,
    )


def _in_memory(method, make, *shape):
    array = make(*shape)
    return *_measured(lambda: getattr(xdenoise, method)(array)), array.nbytes


def _fill_on_dask(source, target):
    def work():
        filled, diagnostics = xr.open_zarr(source, consolidated=False)["level"].denoise.fill()
        both = xr.Dataset({"level": filled, "standard_error": diagnostics.standard_error})
        both.to_zarr(target, mode="w", consolidated=False)

    return _measured(work)


def _alone(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def in_memory(options):
    print(
        "\n| in memory | seconds | processor seconds | memory added / input |\n" + "|---" * 4 + "|"
    )
    tall, wide = ((4000, 100), (365, 25, 40)) if options.quick else ((40_000, 500), (365, 250, 400))
    for method, name, make, shape in [
        ("fill", "10% gaps", scattered, tall),
        ("despike", "10% gaps", scattered, tall),
        ("fill", "40% clouds", cloudy, wide),
    ]:
        seconds, processor, added, size = _alone(_in_memory, method, make, *shape)
        case = f"{method}, {shape[0]:,} × {np.prod(shape[1:]):,}, {name}"
        print(f"| {case} | {seconds:.1f} | {processor:.1f} | {added / size:.1f} |", flush=True)


def on_dask(options):
    print("\n| fill, Zarr to Zarr | seconds | processor seconds | MB added |\n" + "|---" * 4 + "|")
    n_cells = 20 if options.quick else 500
    for n_chunks in (1, 10) if options.quick else (8, 80):
        with tempfile.TemporaryDirectory() as folder:
            source, target = Path(folder, "in.zarr"), Path(folder, "out.zarr")
            for at in range(n_chunks):
                how = {"append_dim": "time"} if at else {}
                part = scattered(_CHUNK_STEPS, n_cells, at).chunk()
                part.to_zarr(source, consolidated=False, **how)
            seconds, processor, added = _alone(_fill_on_dask, source, target)
        case = f"{n_chunks * _CHUNK_STEPS:,} × {n_cells}"
        print(f"| {case} | {seconds:.1f} | {processor:.1f} | {added / 1e6:.0f} |", flush=True)
