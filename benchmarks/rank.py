"""Print how well `optimal` chooses its rank, and how often each projection warns.

Run it from the repository's root: python -m benchmarks.rank
"""

import argparse
import warnings

import numpy as np
import xarray as xr

import xdenoise
from benchmarks.scenarios import HARD, ROUGH, SCENARIOS, draw, error

LENGTHS = (100, 200, 400, 1600, 6400)
PROJECTIONS = {
    "`optimal`": lambda da, rank: da.denoise.optimal(rank=rank),
    "published": lambda da, rank: da.denoise.optimal(rank=rank, estimator="wouters-diks"),
    "`orthogonal`": lambda da, rank: da.denoise.orthogonal(rank=rank),
    "`pca`": lambda da, rank: da.denoise.pca(rank=rank),
}
WARNED = ("default", "T=100", "T=1600", "delta=0.1", "delta=1", "n=2000,T=300,delta=0.3", *ROUGH)


def panels(name, seeds, **changes):
    """Yield the observed array, the signal, the noise and the true rank."""
    for seed in seeds:
        signal, noise, rank = draw(name, seed, **changes)
        yield xr.DataArray(signal + noise, dims=("time", "cell")), signal, noise, rank


def fits(name, seeds, **changes):
    """Return each panel's error, and its chosen rank less the true one."""
    errors, misses = [], []
    for observed, signal, noise, rank in panels(name, seeds, **changes):
        denoised, diagnostics = observed.denoise.optimal()
        errors.append(error(denoised, signal, noise))
        misses.append(int(diagnostics.signal_rank) - rank)
    return np.array(errors), np.array(misses)


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def accuracy_table(seeds):
    header("scenario", "mean error", "median error", "rank right")
    for name in (*SCENARIOS, *ROUGH, *HARD):
        errors, misses = fits(name, seeds)
        measured = f"{errors.mean():.3f}", f"{np.median(errors):.3f}", f"{np.mean(misses == 0):.1%}"
        row(f"`{name}`", *measured)


def length_table(seeds):
    header("steps", "too low", "right", "too high", "rank 0 on white noise")
    for n_time in LENGTHS:
        _, misses = fits("default", seeds, n_time=n_time)
        white = panels("delta=1", seeds, n_time=n_time, noise_fraction=1.0)
        ranks = np.array([int(da.denoise.optimal().diagnostics.signal_rank) for da, *_ in white])
        shares = (misses < 0, misses == 0, misses > 0, ranks == 0)
        row(str(n_time), *(f"{share.mean():.1%}" for share in shares))


def warning_table(seeds):
    header("scenario", *PROJECTIONS)
    for name in WARNED:
        outcomes = {label: [] for label in PROJECTIONS}
        for observed, _, _, rank in panels(name, seeds):
            for label, project in PROJECTIONS.items():
                true, half = (project(observed, given).diagnostics for given in (rank, rank // 2))
                rejected = true.whiteness_p_value < 0.05
                outcomes[label].append(
                    [
                        bool(rejected),
                        bool(true.removed_holds_signal),
                        bool(half.removed_holds_signal),
                    ]
                )
        shares = (np.mean(outcome, axis=0) for outcome in outcomes.values())
        row(f"`{name}`", *(" / ".join(f"{100 * one:.0f}" for one in share) for share in shares))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=100, help="for each row")
    parser.add_argument("--first-seed", type=int, default=10_000)
    arguments = parser.parse_args()
    first, count = arguments.first_seed, arguments.panels
    warnings.simplefilter("ignore", xdenoise.DenoiseWarning)
    accuracy_table(range(first, first + count))
    length_table(range(first, first + 2 * count))
    print("\nPercent with p < 0.05 at the true rank / warned at the true rank / warned at half:")
    warning_table(range(first, first + max(count // 2, 1)))


if __name__ == "__main__":
    main()
