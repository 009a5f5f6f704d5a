"""Maps whose signal is regional."""

from functools import cache

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter


@cache
def _drawn(n_time, shape, seed):
    rng = np.random.default_rng(seed)
    signal = gaussian_filter(rng.standard_normal((n_time, *shape)), (3, 1.5, 1.5), mode="wrap")
    return signal / signal.std(), rng.standard_normal(signal.shape)


def weather(n_time=80, shape=(12, 18), seed=0):
    """Return the signal and the observations, on longitudes that go all the way round."""
    signal, noise = _drawn(n_time, shape, seed)
    coords = {
        "time": np.arange(n_time),
        "lat": np.linspace(-50, 50, shape[0]),
        "lon": np.arange(shape[1]) * 360 / shape[1],
    }
    signal = xr.DataArray(signal.copy(), coords, name="z")
    return signal, signal + noise


def error(denoised, signal, dim=None):
    return ((denoised - signal) ** 2).mean(dim)
