"""Time, peak memory and error of fit plus reconstruction, beside our peers, against our targets.

    python -m benchmarks.speed

The contenders take turns on the same float32 values. The targets use each one's best time. The peak
is the most that the first run held, input and output included, over the input's size. The archives
need 17 GB of disk.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np
import psutil

from benchmarks import archives, repair_speed, turns
from benchmarks.panels import Panel


@dataclass(frozen=True)
class Case:
    shape: tuple[int, int]
    contenders: tuple[str, ...]
    chunks: tuple[int, int] | None = None
    lost: float = 0.0
    held: int = 1


US, MEMORY, LABELS = "optimal", "optimal, noise_memory=365", "optimal by label"
TALL, WIDE = (200_000, 500), (1000, 100_000)
CASES = {
    "tall": Case(TALL, (US, "smooth", "PCA", "rolling mean")),
    "40 years of days": Case((14_610, 2000), (US, "PCA")),
    "10 years of days": Case((3650, 10_000), (US, "PCA")),
    "wide": Case(WIDE, (US, "PCA")),
    "tall, 10% gaps": Case(TALL, (US, "smooth"), lost=0.1),
    "wide, 10% gaps": Case(WIDE, (US, "smooth"), lost=0.1),
    "500 labels": Case((200_000, 50), (LABELS, "smooth by label", "loop of PCAs")),
    "500 labels on dask": Case((200_000, 50), (LABELS,), chunks=(20_000, 50)),
    "slow signal": Case(TALL, (US, MEMORY), held=1000),
    "both": Case((20_000, 20_000), (US, "PCA")),
    "tall on dask": Case(TALL, (US, "xeofs"), chunks=(20_000, 500)),
    "wide on dask": Case(WIDE, (US, "xeofs"), chunks=(1000, 10_000)),
    "small": Case((400, 50), (US, "optimal, published", "PCA", "xeofs", "DynamicFactorMQ")),
}
PEAK_CASES = list(CASES)[:6]
"""One large panel each, in memory."""
REPAIR = "fill and despike"
ARCHIVES = {
    "tall archive": (100_000, {"station": 500}, 40),
    "tall archive, a tenth": (100_000, {"station": 500}, 4),
    "wide archive": (365, {"lat": 360, "lon": 720}, 22),
}


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def run_cases(names, shrink, scratch):
    heading("case", "shape", "method", "best, s", "median, s", "peak / input", "error")
    for name in names:
        case = CASES[name]
        shape = tuple(size // shrink if size > 2000 else size for size in case.shape)
        panel = Panel(*shape, case.held)
        values = panel.observed()
        values[np.random.default_rng(0).random(shape, "f4") < case.lost] = np.nan
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            np.save(path := Path(folder, "values.npy"), values)
            large = values.nbytes > 1e7
            del values
            outcomes = turns.measure(case.contenders, path, case.chunks, panel)
        for contender, found in outcomes.items():
            times = f"{found.seconds:.3f}", f"{found.median:.3f}"
            figures = f"{found.peak:.2f}" * large, f"{found.error:.4f}"
            row(name, "{:,} × {:,}".format(*shape), contender, *times, *figures)
            yield (name, contender), found


def run_archives(names, shrink, scratch):
    heading("case", "GB", "s", "processor s", "client, GB", "worker, GB", "restarts", "error")
    for name in names:
        steps, space, n_files = ARCHIVES[name]
        size, used, error = archives.measure(max(steps // shrink**2, 3), space, n_files, scratch)
        times = f"{used.seconds:.1f}", f"{used.processor_seconds:.1f}"
        memory = f"{used.client_peak:.2f}", f"{used.worker_peak:.2f}", used.restarts
        row(name, f"{size:.1f}", *times, *memory, f"{error:.4f}")
        yield (name, US), used


def import_seconds():
    """Time the import with cached bytecode, as after an installation."""
    code = "import xarray, timeit; print(timeit.timeit('import xdenoise', number=1))"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        command = [sys.executable, "-c", code]
        return min(float(subprocess.check_output(command, env=environment)) for _ in range(6))


def targets(found):
    """Yield each target whose cases were run: its name, the figure and its bound."""

    def ratio(case, peer=US, other=None, field="seconds", ours=US):
        return getattr(found[case, ours], field) / getattr(found[other or case, peer], field)

    def over(case, peer, bound, ours=US, other=None):
        name = f"{case}: {ours} over {other or peer}"
        return {name: (lambda: ratio(case, peer, other, ours=ours), bound)}

    tenth = "tall archive, a tenth"
    checks = {
        **over("tall", "PCA", 3, "smooth"),
        **over("tall", "rolling mean", 1, "smooth"),
        **over("tall", "PCA", 1.1),
        **over("40 years of days", "PCA", 1.3),
        **over("10 years of days", "PCA", 1),
        **over("wide", "PCA", 0.7),
        **over("tall, 10% gaps", US, 6, other="tall"),
        **over("wide, 10% gaps", US, 6, other="wide"),
        **over("500 labels", "loop of PCAs", 2.5, LABELS),
        **over("500 labels", "loop of PCAs", 8, "smooth by label"),
        **over("500 labels on dask", LABELS, 1, LABELS, "500 labels"),
        **over("slow signal", US, 1.5, MEMORY),
        **over("both", "PCA", 2),
        **over("tall on dask", "xeofs", 0.1),
        **over("wide on dask", "xeofs", 0.1),
        "in memory: largest peak over the input": (
            lambda: max(
                found[case, ours].peak
                for case in PEAK_CASES
                for ours in {US, "smooth"} & {*CASES[case].contenders}
            ),
            2.3,
        ),
        "small: seconds": (lambda: found["small", US].seconds, 0.03),
        "small, published: seconds": (lambda: found["small", "optimal, published"].seconds, 0.5),
        "archives: workers restarted": (lambda: sum(found[a, US].restarts for a in ARCHIVES), 0),
        "ten times the steps on dask: time": (lambda: ratio("tall archive", other=tenth), 12),
        "ten times the steps on dask: memory": (
            lambda: ratio("tall archive", other=tenth, field="worker_peak"),
            1.1,
        ),
        "import after xarray: seconds": (import_seconds, 0.1),
    }
    for name, (figure, bound) in checks.items():
        try:
            yield name, figure(), bound
        except KeyError:
            continue


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    every = [*CASES, REPAIR, *ARCHIVES]
    parser.add_argument("--cases", nargs="+", choices=every, default=every)
    parser.add_argument("--shrink", type=int, default=1, help="smaller data, to try the code")
    parser.add_argument("--scratch", help="the folder for temporary files")
    options = parser.parse_args()

    peers = ("numpy", "dask", "xarray", "scikit-learn", "xeofs", "statsmodels")
    memory = psutil.virtual_memory().total / 2**30
    print(f"{os.cpu_count()} cores, {memory:.0f} GiB, Python {platform.python_version()},", end=" ")
    print(", ".join(f"{name} {version(name)}" for name in peers))
    found = {}
    for known, run in ((CASES, run_cases), (ARCHIVES, run_archives)):
        if names := [name for name in options.cases if name in known]:
            found |= dict(run(names, options.shrink, options.scratch))
    if REPAIR in options.cases:
        repair_speed.in_memory(argparse.Namespace(quick=options.shrink > 1))
    heading("target", "measured", "at most", "")
    for name, figure, bound in targets(found):
        row(name, f"{figure:.3g}", bound, "met" if figure <= bound else "**missed**")


if __name__ == "__main__":
    main()
