"""Small Gaussian records with memory in time and patterns in space."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter


def red(rng, shape, memory):
    """Return AR(1) series of unit variance along the first axis."""
    shocks = rng.standard_normal((shape[0] + 200, *shape[1:])) * np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks, axis=0)[200:]


def record(n_time=300, n_cells=8, seed=0):
    """Return two slow patterns, and in each cell a residual of standard deviation 0.3."""
    rng = np.random.default_rng(seed)
    shared = red(rng, (n_time, 2), 0.95) @ rng.normal(1, 0.5, (2, n_cells))
    values = shared + 0.3 * red(rng, (n_time, n_cells), 0.7) + rng.normal(0, 3, n_cells)
    coords = {"time": np.arange(n_time), "station": [f"s{at}" for at in range(n_cells)]}
    return xr.DataArray(values, coords, name="level", attrs={"units": "m"})


def with_gaps(array, share=0.1, seed=1):
    return array.where(np.random.default_rng(seed).random(array.shape) >= share)


def rms(array):
    return float(np.sqrt(np.nanmean(np.square(np.asarray(array)))))


def panel(values, freq=None):
    """Label steps by cells, with dates if they have a frequency."""
    coords = {"time": pd.date_range("2021", periods=len(values), freq=freq)} if freq else {}
    return xr.DataArray(values, coords, ("time", "station"), name="x")


def outcome(gappy, truth, **options):
    """Return the misses in the gaps, and the share of them that the 90% band holds."""
    filled, diagnostics = gappy.denoise.fill(**options)
    gaps = gappy.isnull().values
    misses = (filled.values - np.asarray(truth))[gaps]
    return misses, np.mean(abs(misses) <= 1.645 * diagnostics.standard_error.values[gaps])


def field(n_time=30, side=20, seed=0):
    """Return maps that are smooth in space, and share next to nothing from step to step."""
    rng = np.random.default_rng(seed)
    smooth = gaussian_filter(rng.standard_normal((n_time, side, side)), (0, 2, 2))
    values = smooth / smooth.std() + 0.1 * rng.standard_normal(smooth.shape)
    coords = {"lat": 0.5 * np.arange(side), "lon": 0.5 * np.arange(side)}
    return xr.DataArray(values, coords, ("time", "lat", "lon"), name="sst")
