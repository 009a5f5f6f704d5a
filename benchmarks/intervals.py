"""How often the denoisers' 90% intervals hold the truth: `python -m benchmarks.intervals`.

An interval runs from the 5th to the 95th percentile of the draws, at Weibull's plotting positions,
so that perfect draws score 90 however few they are. With numpy's default, 50 draws score 3.5 less.
A region is a sixth of the cells, in their order. "Warned" is the share of panels on which `sample`
warned. The plain peer adds the removed part back with a random sign for each step.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, ndtri

import xdenoise
from benchmarks import panels, real_noise, records, sections
from benchmarks.accuracy import _simulated_cases, print_table
from benchmarks.coloured import COLOURS, monthly_run
from benchmarks.scenarios import draw

METHODS = ("optimal", "smooth")
SIZE, N_REGIONS, MOST_VALUES = 39, 6, 20_000
MOST_STEPS, MOST_CELLS = 5000, 1500
"""Of a real record, to keep the benchmark to minutes."""


def statistics(values, valid):
    """Return what users read off `values`, whose last axes are steps and cells."""
    values = np.where(valid, values, 0)
    starts = np.unique(np.linspace(0, valid.shape[1], N_REGIONS, endpoint=False).astype(int))
    regions = np.add.reduceat(values, starts, axis=-1)
    some = np.flatnonzero(valid)
    some = np.random.default_rng(0).choice(some, min(len(some), MOST_VALUES), replace=False)
    ramp = np.linspace(-1, 1, len(valid))
    return {
        "values": values.reshape(*values.shape[:-2], -1)[..., some],
        "regions": regions[..., np.add.reduceat(valid, starts, axis=-1) > 0],
        "cell trends": (ramp @ values)[..., valid.any(axis=0)],
        "regional trends": ramp @ regions,
    }


def sampled(observed, method, seed, fitted=None, **settings):
    """Return draws of `observed` with flat cells, and whether `sample` warned."""
    da, fitted = (
        xr.DataArray(each, dims=("time", "y", "x")[: each.ndim], name="signal")
        for each in (observed, observed if fitted is None else fitted)
    )
    fit = getattr(fitted.denoise, method)(**settings).diagnostics
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xdenoise.DenoiseWarning)
        draws = da.denoise.sample(fit, size=SIZE, rng=seed).to_numpy()
    return draws.reshape(SIZE, len(da), -1), bool(caught)


def random_signs(observed, method, seed):
    denoised = getattr(xdenoise, method)(xr.DataArray(observed, dims=("time", "y"))).denoised.values
    signs = np.random.default_rng(seed).choice([-1, 1], (SIZE, len(observed), 1))
    return denoised + signs * (observed - denoised), False


def covered(draws, truth):
    """Return the percentage of each statistic's intervals that hold the truth."""
    truth = truth.reshape(len(truth), -1)
    valid = ~np.isnan(draws[0] + truth)
    of_truth, shares = statistics(truth, valid), {}
    for name, values in statistics(draws, valid).items():
        low, high = np.quantile(values, [0.05, 0.95], axis=0, method="weibull")
        shares[name] = 100 * np.mean((low <= of_truth[name]) & (of_truth[name] <= high))
    return shares


def row(cases, sampler=sampled, first_seed=0, **settings):
    """Score both methods on cases of (observed, truth) or (observed, truth, record to fit)."""
    scores = {}
    for method in METHODS:
        table = []
        for seed, (observed, truth, *fitted) in enumerate(cases, first_seed):
            draws, warned = sampler(observed, method, seed, *fitted, **settings)
            table.append(covered(draws, truth) | {"warned": 100 * warned})
        scores |= {f"{method}: {name}": mean for name, mean in pd.DataFrame(table).mean().items()}
    return scores


def _pairs(parts):
    return [(signal + noise, signal) for signal, noise in parts]


def simulated(folder, seeds):
    rows = {}
    for name, make in _simulated_cases().items():
        count = max(seeds // 4, 1) if "00" in name and name != "T=100" else seeds
        rows[name] = row(_pairs((panel.signal, panel.noise) for panel in map(make, range(count))))
    default = _pairs(draw("default", seed)[:2] for seed in range(seeds))
    rows["default, by random signs"] = row(default, random_signs)
    print_table(f"White noise ({seeds} panels, and a quarter as many large ones)", rows)


def memory(folder, seeds):
    drawn = [draw("delta=0.1", seed, n_time=1600)[:2] for seed in range(max(seeds // 3, 1))]
    rows = {}
    for name, (colour, steps) in COLOURS.items():
        rng = np.random.default_rng(0)
        cases = _pairs((signal, colour(noise, rng)) for signal, noise in drawn)
        rows[f"{name}, memory {steps}"] = row(cases, noise_memory=steps)
    runs = _pairs(monthly_run(np.random.default_rng(seed)) for seed in range(max(seeds // 6, 1)))
    rows["monthly anomalies, memory 24"] = row(runs, noise_memory=24)
    print_table("Noise with a memory", rows)


def settings(folder, seeds):
    """Score gaps, trends, options and new data, on the paper's process."""
    rng = np.random.default_rng(0)
    cases = _pairs(draw("delta=0.5", seed, n_time=800)[:2] for seed in range(seeds))
    halves = [(observed[:400], truth[:400]) for observed, truth in cases]
    steps, weights = np.arange(400)[:, None], xr.DataArray(np.linspace(0.05, 1, 50), dims="y")

    def without(missing):
        return [(np.where(missing(), np.nan, observed), truth) for observed, truth in halves]

    def changed(change):
        return [(change(observed), change(truth)) for observed, truth in halves]

    def new(count):
        return [(y[400 : 400 + count], x[400 : 400 + count], y[:400]) for y, x in cases]

    scattered, slopes = without(lambda: rng.random((400, 50)) < 0.3), rng.standard_normal(50)
    rows = {
        "30% missing": row(scattered),
        "30% missing, fill_gaps": row(scattered, fill_gaps=True),
        "late starts": row(without(lambda: steps < rng.integers(-200, 300, 50))),
        "20% of steps empty": row(without(lambda: rng.random((400, 1)) < 0.2)),
        "a steep trend": row(changed(lambda x: x + steps * slopes)),
        "a faint trend in all cells": row(changed(lambda x: x + steps * 2e-5)),
        "weights": row(halves, weights=weights),
        "unequal units, standardize": row(changed(lambda x: x * 10**slopes), standardize=True),
        "400 new steps": row(new(400)),
        "100 new steps": row(new(100)),
        "5 new steps": row(new(5)),
    }
    rows["wouters-diks"] = row(halves, _published)
    print_table("Gaps, options and new data", rows)


def _published(observed, method, seed):
    return sampled(observed, "optimal", seed, estimator="wouters-diks", rank=4)


def added(folder, seeds):
    for share in (0.1, 0.5):
        rows = {}
        for name, record in (records.FAST | records.HELD_OUT | records.SLOW).items():
            truth = records.load(record, folder)[:MOST_STEPS, :MOST_CELLS]
            for kind in records.NOISES:
                rng = np.random.default_rng(len(rows))
                cases = [(truth, records.draw_noise(truth, kind, rng, share))]
                rows[f"{name}, {kind}"] = row(_pairs(cases), first_seed=len(rows))
        print_table(f"Real records, with noise of {share:.0%} of their variance added", rows)


def _by_replicates(members, **settings):
    """Return the coverage that normal errors would have, from the variances that replicates give.

    The squared distance of one member's draws from the mean of the others is their error, plus the
    noise of that mean.
    """
    valid, scores = np.ones(members[0].shape, bool), {}
    raw = [statistics(member, valid) for member in members]
    for method in METHODS:
        results = [sampled(member, method, at, **settings) for at, member in enumerate(members)]
        drawn = [statistics(draws, valid) for draws, _ in results]
        for name in raw[0]:
            given, draws = (np.array([each[name] for each in some]) for some in (raw, drawn))
            others = (given.sum(axis=0) - given) / (len(given) - 1)
            claimed = draws.var(axis=1, ddof=1).mean()
            error = np.mean((draws.mean(axis=1) - others) ** 2) - claimed / SIZE
            error -= given.var(axis=0, ddof=1).mean() / (len(given) - 1)
            ratio = np.sqrt(claimed / error) if error > 0 else np.inf
            scores[f"{method}: {name}"] = 100 * (2 * ndtr(ndtri(0.95) * ratio) - 1)
        scores[f"{method}: warned"] = 100 * np.mean([warned for _, warned in results])
    return scores


def real(folder, seeds):
    def members(replicates):
        return [(panel.signal + panel.noise).astype(float) for panel in replicates]

    fibre = members(real_noise.fibre(folder))
    rows = {"fibre": _by_replicates(fibre), "fibre, tile=64": _by_replicates(fibre, tile=64)}
    for name in ("ipsl_two_members", "pcm_four_members"):
        for steps in (5, 0):
            runs = members(real_noise.climate_run(folder, name))
            rows[f"{name}, memory {steps}"] = _by_replicates(runs, noise_memory=steps)
    print_table("Real noise, judged by replicates", rows)


def tiles(folder, seeds):
    rows = {}
    for name, variable in {"tasmax_360day": "tasmax", "zg500_rotated": "zg500"}.items():
        grid = xr.load_dataset(folder / "grids" / f"{name}.nc", decode_times=False)[variable]
        truth = grid.transpose("time", ...).to_numpy().astype(float)
        truth = truth[:, ~np.isnan(truth).any(axis=(0, 2))]  # the noise is drawn for whole rows
        for kind in records.NOISES:
            flat = truth.reshape(len(truth), -1)
            noise = records.draw_noise(flat, kind, np.random.default_rng(0)).reshape(truth.shape)
            size = min(truth.shape[1] - 1, 12)
            rows[f"{name}, {kind}, tile={size}"] = row([(truth + noise, truth)], tile=size)
    for name in ("n=200,delta=0.3", "delta=1"):
        cases = _pairs(draw(name, seed, n_space=200)[:2] for seed in range(max(seeds // 3, 1)))
        rows[f"{name}, 200 cells, tile=80"] = row(cases, tile=80)
    print_table("Tiles", rows)


def _seconds(work):
    """Return the least processor time of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def speed(folder, seeds):
    """Time 50 draws, over the fit and its result."""
    arrays = {
        f"{n_time} x {n_cells}": panels.Panel(n_time, n_cells).observed()
        for n_time, n_cells in ((400, 50), (20_000, 50), (2000, 1000), (100, 20_000))
    }
    for name in ("irish_wind", "la_traffic", "beijing TEMP") if folder else ():
        arrays[name] = records.load(records.FAST[name], folder)
    rows = {name: {} for name in arrays}
    for name, values in arrays.items():
        da = xr.DataArray(values, dims=("time", "cell"))
        for method in METHODS:
            fit = getattr(da.denoise, method)
            sample = partial(da.denoise.sample, fit().diagnostics)
            rows[name][method] = _seconds(sample) / _seconds(fit)
    print_table("The time of 50 draws, over that of the fit and its result", rows)


SECTIONS = {
    each.__name__: each for each in (simulated, memory, settings, added, real, tiles, speed)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--seeds", type=int, default=12, help="panels of each simulation")
    options = sections.parse(parser)
    sections.run(options, SECTIONS, (added, real, tiles), options.seeds)


if __name__ == "__main__":
    main()
