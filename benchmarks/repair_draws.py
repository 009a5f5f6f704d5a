"""How often the 90% intervals from `sample` hold the truth, for sums over gaps."""

import time

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from benchmarks import repair_cases as cases

_SIZE = 50


def outages(truth, rng):
    """Hide about a tenth of the values in outages of 12 to 96 steps, and number the outages."""
    numbers, longest = np.zeros(truth.shape, int), min(96, len(truth) // 5)
    for number in range(1, min(truth.size // 500, 400)):
        length, cell = rng.integers(12, longest + 1), rng.integers(truth.shape[1])
        start = rng.integers(len(truth) - length)
        if not numbers[max(start - 1, 0) : start + length + 1, cell].any():
            numbers[start : start + length, cell] = number
    return numbers


def clouds(truth, rng):
    """Hide a third of each map, and number the clouded parts of its four quarters."""
    n_time, n_y, n_x = truth.shape
    field = gaussian_filter(rng.standard_normal(truth.shape), (0, n_y / 10, n_x / 10))
    quarters = 2 * (np.arange(n_y) >= n_y // 2)[:, None] + (np.arange(n_x) >= n_x // 2)
    numbers = 1 + 4 * np.arange(n_time)[:, None, None] + quarters
    return numbers * (field > np.quantile(field, 2 / 3))


def measure(truth, numbers):
    """Return the coverage of the sums, the draws' variance and 99th percentile, and their time."""
    numbers = np.where(np.isnan(truth), 0, numbers)
    dims = ("time", "y", "x") if truth.ndim == 3 else ("time", "cell")
    gappy = xr.DataArray(np.where(numbers > 0, np.nan, truth), dims=dims)
    start = time.process_time()
    diagnostics = gappy.denoise.fill().diagnostics
    middle = time.process_time()
    draws = gappy.denoise.sample(diagnostics, size=_SIZE).values
    ratio = (time.process_time() - middle) / (middle - start)

    hidden = (numbers > 0) & ~np.isnan(draws[0])
    sums = np.array([np.bincount(numbers[hidden], (each - truth)[hidden]) for each in draws])
    sums = sums[:, np.bincount(numbers[hidden]) > 0]
    low, high = np.quantile(sums, [0.05, 0.95], axis=0, method="weibull")
    known = ~np.isnan(truth + draws[0])
    variance = np.mean(draws[:, known].var(axis=1)) / truth[known].var()
    tail = np.quantile(draws[:, known], 0.99) / np.quantile(truth[known], 0.99)
    return np.mean((low <= 0) & (high >= 0)), variance, tail, ratio


def records(options):
    """Yield a name, the truth, and how to hide some of it."""
    rng = np.random.default_rng(options.seed)
    yield "Gaussian", cases.factors(rng, 2000, 12), outages
    yield "showers", cases.showers(rng, cases.factors(rng, 2000, 12)), outages
    local = gaussian_filter(rng.standard_normal((60, 30, 30)), (0.7, 2.5, 2.5))
    yield "smooth field", local / local.std() + 0.2 * rng.standard_normal(local.shape), clouds
    if options.data is None:
        return
    for name in ("irish_wind", "beijing TEMP", "beijing pm25", "zg500"):
        yield name, cases.load(cases.STANDARD[name], options.data)[:3000], outages
    with xr.open_dataset(options.data / cases.OTHERS["tasmax_360day"].files) as dataset:
        yield "tasmax_360day", dataset.tasmax.values[:100].astype(float), clouds
    with xr.open_dataset(options.data / "gaps/alboran_sst.nc") as dataset:
        yield "alboran_sst", dataset.sst.values[:, 50:150:2, 50:250:2].astype(float), clouds


def intervals(options):
    print("\n| draws | sums of | in 90% interval | variance | 99th percentile | time / fill |")
    print("|---" * 6 + "|")
    for name, truth, hide in records(options):
        if options.records and not any(part in name for part in options.records):
            continue
        inside, *ratios = measure(truth, hide(truth, np.random.default_rng(options.seed)))
        cells = " | ".join(f"{ratio:.2f}" for ratio in ratios)
        print(f"| {name} | {hide.__name__} | {inside:.0%} | {cells} |", flush=True)
