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

from benchmarks import archives, turns
from benchmarks.panels import Panel


@dataclass(frozen=True)
class Case:
    shape: tuple[int, int]
    contenders: tuple[str, ...]
    chunks: tuple[int, int] | None = None
    lost: float = 0.0
    uneven: bool = False


US, PEERS = "xdenoise", ("scikit-learn", "xeofs", "floor")
CASES = {
    "tall": Case((200_000, 500), (US, *PEERS)),
    "wide": Case((1000, 100_000), (US, *PEERS)),
    "both": Case((20_000, 20_000), (US, "scikit-learn")),
    "tall on dask": Case((200_000, 500), (US, "xeofs"), chunks=(20_000, 500)),
    "wide on dask": Case((1000, 100_000), (US, "xeofs"), chunks=(1000, 10_000)),
    "tall, 10% gaps": Case((200_000, 500), (US,), lost=0.1),
    "tall, uneven": Case((200_000, 500), (US, "scikit-learn"), uneven=True),
    "wide, uneven": Case((1000, 100_000), (US, "scikit-learn"), uneven=True),
    "tall, a tenth": Case((20_000, 500), (US,)),
    "small": Case((400, 50), (US, "xdenoise, published", *PEERS[:2], "DynamicFactorMQ")),
}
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
        shape = tuple(size // shrink if size > 1000 else size for size in case.shape)
        panel = Panel(*shape, case.uneven)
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
    heading("case", "GB", "solver", "fit, s", "in all, s", "worker's peak, GB", "restarts", "error")
    for name in names:
        steps, space, n_files = ARCHIVES[name]
        found = archives.measure(max(steps // shrink**2, 3), space, n_files, scratch)
        times = f"{found.fit_seconds:.1f}", f"{found.seconds:.1f}"
        memory = f"{found.worker_peak:.2f}", found.restarts
        row(name, f"{found.gigabytes:.1f}", found.solver, *times, *memory, f"{found.error:.4f}")
        yield (name, US), found


def import_seconds():
    """Time the import with cached bytecode, as after an installation."""
    code = "import xarray, timeit; print(timeit.timeit('import xdenoise', number=1))"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        command = [sys.executable, "-c", code]
        return min(float(subprocess.check_output(command, env=environment)) for _ in range(6))


def targets(found):
    """Yield each target whose cases were run: its name, the figure and its bound."""

    def ratio(case, peer=US, other=None, field="seconds"):
        return getattr(found[case, US], field) / getattr(found[other or case, peer], field)

    tenth = "tall archive, a tenth"
    checks = {
        "tall: time over scikit-learn's": (lambda: ratio("tall", "scikit-learn"), 1),
        "tall: the same for the medians": (
            lambda: ratio("tall", "scikit-learn", field="median"),
            1,
        ),
        "wide: time over scikit-learn's": (lambda: ratio("wide", "scikit-learn"), 0.7),
        "both: time over scikit-learn's": (lambda: ratio("both", "scikit-learn"), 2),
        "tall on dask: time over xeofs's": (lambda: ratio("tall on dask", "xeofs"), 0.1),
        "wide on dask: time over xeofs's": (lambda: ratio("wide on dask", "xeofs"), 0.1),
        "in memory: largest peak over the input": (
            lambda: max(found[case, US].peak for case in ("tall", "wide", "both")),
            2.25,
        ),
        "10% gaps: time over that without": (lambda: ratio("tall, 10% gaps", other="tall"), 10),
        "small: seconds": (lambda: found["small", US].seconds, 0.03),
        "small, published: seconds": (lambda: found["small", "xdenoise, published"].seconds, 0.5),
        "archives: workers restarted": (lambda: sum(found[a, US].restarts for a in ARCHIVES), 0),
        "ten times the steps: time": (lambda: ratio("tall", other="tall, a tenth"), 12),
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
    parser.add_argument(
        "--cases", nargs="+", choices=[*CASES, *ARCHIVES], default=[*CASES, *ARCHIVES]
    )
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
    heading("target", "measured", "at most", "")
    for name, figure, bound in targets(found):
        row(name, f"{figure:.3g}", bound, "met" if figure <= bound else "**missed**")


if __name__ == "__main__":
    main()
