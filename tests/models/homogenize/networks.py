"""Small networks whose truth is known."""

import numpy as np
import pandas as pd
import xarray as xr


def network(n_time=600, n_stations=7, seed=0, freq="MS"):
    """Shared weather and warming, each station's own climate, and white noise of 0.3."""
    rng = np.random.default_rng(seed)
    time = pd.date_range("1950-01-01", periods=n_time, freq=freq)
    cycle = np.cos(2 * np.pi * time.day_of_year.values / 365.25)[:, None]
    climate = rng.normal(9, 2, n_stations) - rng.normal(9, 1, n_stations) * cycle
    weather = rng.normal(size=(n_time, 1)) + np.linspace(0, 2, n_time)[:, None]
    values = climate + weather + 0.3 * rng.normal(size=(n_time, n_stations))
    coords = {"time": time, "station": [f"S{at}" for at in range(n_stations)]}
    return xr.DataArray(values, coords, ("time", "station"), "tas", {"units": "degC"})


def rain(n_time=900, n_stations=7, seed=0, freq="MS", dry=0.0):
    """Shared skewed amounts, with noise in proportion."""
    rng = np.random.default_rng(seed)
    storms = rng.gamma(2, 30, (n_time, 1)) * (rng.random((n_time, 1)) >= dry)
    values = storms * rng.lognormal(0, 0.2, (n_time, n_stations)) * rng.uniform(1, 2, n_stations)
    return network(n_time, n_stations, seed, freq).copy(data=values).drop_attrs().rename("x")


def jumped(da, *jumps):
    """Put each `(station, step, size)` into the steps before it: the latest state is true."""
    da = da.copy()
    for station, step, size in jumps:
        da[:step, station] -= size
    return da


def rms(error):
    return float(np.sqrt((error**2).mean()))


def adjusted_stations(result):
    return np.flatnonzero(result.diagnostics.adjustment.any("time")).tolist()
