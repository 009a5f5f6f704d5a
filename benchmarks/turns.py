"""Time contenders in turns, each in a process of its own, so that all meet the same machine."""

import multiprocessing
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass

import dask.array
import numpy as np
import psutil

from benchmarks.contenders import CONTENDERS
from benchmarks.panels import Panel
from benchmarks.watch import peak_memory

ROUNDS = 5
RUNS_IN_A_TURN = 2
"""A second run reuses the memory of the first, which on a virtual machine can halve its time."""
ENOUGH_SECONDS = 8

_held = {}
"""In a contender's process: its function and its input."""


@dataclass
class Outcome:
    peak: float
    error: float
    times: list[float]

    @property
    def seconds(self):
        return min(self.times)

    @property
    def median(self):
        return float(np.median(self.times))


def _timed():
    start = time.perf_counter()
    denoised = _held["contender"](_held["values"])
    return time.perf_counter() - start, denoised


def _first_run(name, path, chunks, panel):
    def chunked(values):
        if chunks is None:
            return values
        return dask.array.from_array(values, chunks, name=False).persist()

    warnings.showwarning = lambda *_, **__: None  # statsmodels overrides a filter
    # Imports are not the method's memory.
    CONTENDERS[name.partition(", noise_memory")[0]](chunked(Panel(200, 20).observed()))
    idle = psutil.Process().memory_info().rss
    _held.update(contender=CONTENDERS[name], values=chunked(np.load(path)))
    with peak_memory([os.getpid()], 0.002) as peaks:
        seconds, denoised = _timed()
    peak = (peaks[os.getpid()] - idle) / _held["values"].nbytes
    return Outcome(peak, panel.error(denoised), [seconds])


def _turn():
    return [_timed()[0] for _ in range(RUNS_IN_A_TURN)]


def measure(names, path, chunks, panel):
    """Return each contender's outcome on the panel whose observed values are saved at `path`."""
    spawn = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        processes = {name: stack.enter_context(ProcessPoolExecutor(1, spawn)) for name in names}
        outcomes = {
            name: process.submit(_first_run, name, path, chunks, panel).result()
            for name, process in processes.items()
        }
        for _ in range(ROUNDS):
            for name, process in processes.items():
                if sum(outcomes[name].times) < ENOUGH_SECONDS:
                    outcomes[name].times += process.submit(_turn).result()
    return outcomes
