"""`fill` on the records that break a stationary Gaussian: amounts, sparse steps, cycles, clouds."""

import time

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks import repair_cases as cases

_BAND = 1.645


def _row(name, gappy, truth, hidden):
    """Print the errors of `fill` and of lines in time, and return the processor time of `fill`."""
    start = time.process_time()
    filled, diagnostics = gappy.denoise.fill()
    seconds = time.process_time() - start
    hidden = hidden & ~np.isnan(truth) & filled.notnull().values
    frame = pd.DataFrame(gappy.values.reshape(len(gappy), -1), gappy.get_index("time"))
    lines = frame.interpolate("index", limit_direction="both").to_numpy().reshape(gappy.shape)
    misses, theirs = (filled.values - truth)[hidden], (lines - truth)[hidden]
    inside = np.mean(np.abs(misses) <= _BAND * diagnostics.standard_error.values[hidden])
    total = f"{filled.values[hidden].sum() / truth[hidden].sum():.2f}"
    errors = " | ".join(f"{np.sqrt(np.mean(each**2)):.3g}" for each in (theirs, misses))
    amount = total if np.nanmin(truth) >= 0 else ""
    print(f"| {name} | {errors} | {inside:.0%} | {amount} | {seconds:.1f} |", flush=True)
    return seconds


def _heading():
    print("\n| case | linear | fill | in band | filled / true total | processor seconds |")
    print("|---" * 6 + "|")


def _simulated_row(name, truth, hidden, **coords):
    gappy = xr.DataArray(np.where(hidden, np.nan, truth), coords, ("time", "cell"))
    return _row(name, gappy, truth, hidden)


def simulated(options):
    rng = np.random.default_rng(options.seed)
    weather, scattered = cases.factors(rng, 2000, 12), rng.random((2000, 12)) < 0.2
    steps, cells = np.arange(2000)[:, None], np.arange(12)
    _heading()
    _simulated_row("counts", rng.poisson(np.exp(weather / 3 - 1.5)).astype(float), scattered)
    _simulated_row("showers", cases.showers(rng, weather), scattered)
    _simulated_row("storms", (weather - 1).clip(0) ** 2 * rng.gamma(2, 1, (2000, 12)), scattered)
    smooth = np.sin(steps / 30 + cells) + cases.red(rng, (2000, 12), 0.99)
    for stride in (2, 3):
        _simulated_row(f"every {stride}, shared", weather, (steps + 0 * cells) % stride > 0)
        _simulated_row(f"every {stride}, staggered", weather, (steps + cells) % stride > 0)
        _simulated_row(f"every {stride}, smooth", smooth, (steps + 0 * cells) % stride > 0)
    rows = np.sort(rng.choice(2000, 300, replace=False))
    dates = pd.Timestamp("2000") + pd.to_timedelta(rows, "D")
    _simulated_row("uneven dates", smooth[rows], scattered[rows], time=dates)
    quiet, noisy = (
        _simulated_row(f"trends, noise {noise}", *cases.trends_with_outages(rng, noise))
        for noise in (0.01, 0.3)
    )
    print(f"\ntime at noise 0.01 over that at 0.3: {quiet / noisy:.1f}")


def published(options):
    _heading()
    metro = xr.load_dataset(options.data / "gaps/hangzhou_metro.nc")
    flow, sea = (
        metro.flow.where(metro.flow > 0),
        xr.load_dataset(options.data / "gaps/alboran_sst.nc"),
    )
    wells = xr.load_dataset(options.data / "gaps/groundwater.nc")
    for name, truth, hidden in [
        ("hangzhou_metro, 30% at random", flow, metro.hide_random_30),
        ("hangzhou_metro, 30% of days", flow, metro.hide_days_30),
        ("hangzhou_metro, 70% of days", flow, metro.hide_days_70),
        ("alboran_sst, first", sea.sst, sea.hidden[0]),
        ("alboran_sst, second", sea.sst, sea.hidden[1]),
        ("groundwater", wells.residual, wells.hidden),
    ]:
        if not options.records or any(part in name for part in options.records):
            _row(name, truth.where(hidden == 0), truth.values, hidden.values == 1)
