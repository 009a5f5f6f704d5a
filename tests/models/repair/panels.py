"""Small Gaussian records with memory in time and patterns in space."""

import numpy as np
import xarray as xr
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
