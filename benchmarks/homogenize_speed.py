"""The time and memory of `homogenize` on large networks. Each runs in a process of its own.

python -m benchmarks.homogenize_speed
"""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil

import xdenoise
from benchmarks import homogenize_cases as cases
from benchmarks.watch import peak_memory

SHAPES = {
    "1,000 stations × 1,200 months": (1200, 1000, "MS"),
    "200 stations × 20 years of days": (7305, 200, "D"),
}


def measure(n_time, n_stations, freq):
    """Five jumps a station, half of them seasonal, and 5% of the values missing at random."""
    truth, rng = cases.network(n_time, n_stations, freq=freq), np.random.default_rng(0)
    raw = (truth + cases.levels(truth, rng, 5, 0.8, 0.4)).where(rng.random(truth.shape) > 0.05)
    xdenoise.homogenize(cases.network(400, 5))  # so that imports do not count
    before, wall, processor = psutil.Process().memory_info().rss, time.time(), time.process_time()
    with peak_memory([os.getpid()], 0.05) as peaks:
        adjusted = xdenoise.homogenize(raw).denoised
    errors = [float((each - truth).std("time").mean()) for each in (raw, adjusted)]
    return (
        f"{time.time() - wall:.0f} | {time.process_time() - processor:.0f} | "
        f"{raw.nbytes / 1e6:.0f} | {(peaks[os.getpid()] - before) / 1e6:.0f} | "
        f"{errors[0]:.2f} to {errors[1]:.2f}"
    )


if __name__ == "__main__":
    print("| network | seconds | processor seconds | MB of input | MB added | error, °C |")
    print("|---" * 6 + "|")
    for name, shape in SHAPES.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(f"| {name} | {pool.submit(measure, *shape).result()} |", flush=True)
