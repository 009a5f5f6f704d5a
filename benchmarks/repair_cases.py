"""The records that `fill` and `despike` are measured on, and the damage that is done to them."""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from benchmarks.records import Record

STANDARD = {
    "irish_wind": Record("stations/irish_wind.nc", "wind_speed"),
    "la_traffic": Record("stations/la_traffic.nc", "speed"),
    "noaa tmax": Record("stations/noaa_daily_temp.nc", "tmax"),
    "era5 tcw": Record("grids/era5_newcds_tcw.nc", "tcw", "valid_time"),
    "zg500": Record("grids/zg500_rotated.nc", "zg500"),
    "ostia": Record("ostia_monthly.nc", "surface_temperature", in_iris=True),
    "beijing TEMP": Record("stations/beijing_air.nc", "TEMP"),
    "beijing pm25": Record("stations/beijing_air.nc", "pm25"),
    "german_pm10": Record("stations/german_pm10.nc", "pm10"),
    "gnss east": Record("stations/gnss_cascadia.nc", "east"),
}
"""The records that the model was developed on."""

OTHERS = {
    "noaa tmin": Record("stations/noaa_daily_temp.nc", "tmin"),
    "beijing O3": Record("stations/beijing_air.nc", "O3"),
    "beijing PRES": Record("stations/beijing_air.nc", "PRES"),
    "beijing WSPM": Record("stations/beijing_air.nc", "WSPM"),
    "gnss north": Record("stations/gnss_cascadia.nc", "north"),
    "gnss up": Record("stations/gnss_cascadia.nc", "up"),
    "climdiv_prcp": Record("stations/climdiv_prcp.nc", "climdiv_prcp_inches"),
    "pm25_chamber": Record("real_noise/pm25_chamber.nc", "pm25"),
    "tasmax_360day": Record("grids/tasmax_360day.nc", "tasmax"),
    "A1B": Record("A1B_north_america.nc", "air_temperature", in_iris=True),
}
"""Kept apart, as a check."""

SPIKED = [name for name in STANDARD if name not in ("ostia", "german_pm10", "gnss east")]
SHAPES = ("points", "outages", "empty steps")
_MOST_STEPS = 9000


def load(record: Record, folder: Path) -> np.ndarray:
    """Return (steps, cells), with the record's own gaps, trends and outliers left in."""
    if record.in_iris:
        import iris_sample_data

        folder = Path(iris_sample_data.path)
    with xr.open_dataset(folder / record.files) as dataset:
        array = dataset[record.variable].transpose(record.dim, ...)
        if "gnss" in record.files:
            array = array.sel(time=slice("2011", "2016"))
        values = array[:_MOST_STEPS].to_numpy().astype(float)
    values = values.reshape(len(values), -1)
    return values[:, ~np.isnan(values).all(axis=0)]


def hide(shape: str, truth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Choose 10% of the values, singly or in outages of 6 to 48 steps, or 5% of the steps."""
    n_time, n_cells = truth.shape
    hidden = np.zeros(truth.shape, bool)
    if shape == "points":
        hidden = rng.random(truth.shape) < 0.1
    elif shape == "empty steps":
        hidden[rng.choice(n_time, round(0.05 * n_time), replace=False)] = True
    else:
        for length in rng.integers(6, 49, round(0.1 * truth.size / 27)):
            start = rng.integers(max(n_time - length, 0) + 1)
            hidden[start : start + length, rng.integers(n_cells)] = True
    hidden &= ~np.isnan(truth)
    return hidden & (~np.isnan(truth) & ~hidden).any(axis=0)


def draw_spikes(truth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return spikes of 1 to 5 standard deviations, of either sign, on 0.5% of the values."""
    sizes = rng.uniform(1, 5, truth.shape) * rng.choice([-1, 1], truth.shape)
    return sizes * np.nanstd(truth, axis=0) * (rng.random(truth.shape) < 0.005)


def red(rng: np.random.Generator, shape: tuple[int, ...], correlation: float) -> np.ndarray:
    """Return AR(1) series of unit variance along the first axis."""
    shocks = rng.standard_normal((shape[0] + 300, *shape[1:])) * np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks, axis=0)[300:]


def factors(rng: np.random.Generator, n_time: int, n_cells: int, noise: float = 0.3) -> np.ndarray:
    """Return three slow patterns under white noise."""
    shared = red(rng, (n_time, 3), 0.9) @ rng.standard_normal((3, n_cells))
    return shared + noise * rng.standard_normal(shared.shape)


def showers(rng: np.random.Generator, weather: np.ndarray) -> np.ndarray:
    """Return rain that falls on three steps in ten, and more often when `weather` is high."""
    wet = rng.random(weather.shape) < 0.3 + 0.2 * np.tanh(weather)
    return wet * rng.gamma(0.8, 6, weather.shape)


def trends_with_outages(rng: np.random.Generator, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Return 3,000 steps of 100 cells with their own trends, and an outage of years in each."""
    steps = np.arange(3000)[:, None]
    truth = factors(rng, 3000, 100, noise) + steps / 100 * rng.standard_normal(100)
    starts, lengths = rng.integers(-300, 2700, 100), rng.integers(300, 1200, 100)
    return truth, (steps >= starts) & (steps < starts + lengths)
