"""Real records, taken as the truth, and the two kinds of noise that are added to them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr


@dataclass(frozen=True)
class Record:
    """Where a record is: a pattern under the data folder, or a file of `iris-sample-data`."""

    files: str
    variable: str
    dim: str = "time"
    in_iris: bool = False


FAST = {
    "irish_wind": Record("stations/irish_wind.nc", "wind_speed"),
    "la_traffic": Record("stations/la_traffic.nc", "speed"),
    "noaa tmax": Record("stations/noaa_daily_temp.nc", "tmax"),
    "era5 tcw": Record("grids/era5_newcds_tcw.nc", "tcw", "valid_time"),
    "zg500": Record("grids/zg500_rotated.nc", "zg500"),
    "beijing TEMP": Record("stations/beijing_air.nc", "TEMP"),
    "beijing PRES": Record("stations/beijing_air.nc", "PRES"),
}
"""Sampled daily or faster: the records that `smooth` was developed on."""

HELD_OUT = {
    "noaa tmin": Record("stations/noaa_daily_temp.nc", "tmin"),
    **{
        f"beijing {name}": Record("stations/beijing_air.nc", name)
        for name in ("pm25", "pm10", "NO2", "O3", "WSPM")
    },
}
"""Sampled as fast, and kept apart as a check on rules that were developed on the others."""

SLOW = {
    "era5_peru t2m": Record("grids/era5_peru/*.nc", "t2m"),
    "tasmax_360day": Record("grids/tasmax_360day.nc", "tasmax"),
    "A1B_north_america": Record("A1B_north_america.nc", "air_temperature", in_iris=True),
    "ostia_monthly": Record("ostia_monthly.nc", "surface_temperature", in_iris=True),
}
"""Monthly or yearly."""

NOISES = ("independent", "shared")
_MOST_MISSING = 0.05


def load(record: Record, folder: Path) -> np.ndarray:
    """Return (steps, cells): the complete cells, or if there are none, the nearly complete ones."""
    if record.in_iris:
        import iris_sample_data

        folder = Path(iris_sample_data.path)
    paths = sorted(folder.glob(record.files))
    if not paths:
        raise FileNotFoundError(f"No file matches {folder / record.files}.")
    parts = []
    for path in paths:
        with xr.open_dataset(path, decode_times=False) as dataset:
            part = dataset[record.variable].transpose(record.dim, ...).to_numpy()
        parts.append(part.reshape(len(part), -1))
    values = np.concatenate(parts).astype(float)
    missing = np.isnan(values).mean(axis=0)
    return values[:, missing <= (0 if missing.min() == 0 else _MOST_MISSING)]


def draw_noise(
    truth: np.ndarray, kind: str, rng: np.random.Generator, share: float = 0.5
) -> np.ndarray:
    """Draw white noise of this share of the record's variance.

    It is `"independent"` in every cell, or `"shared"`: 90% of it lies in three random patterns.
    """
    n_steps, n_cells = truth.shape
    noise = rng.standard_normal(truth.shape)
    if kind == "shared":
        shared = rng.standard_normal((n_steps, 3)) @ rng.standard_normal((3, n_cells))
        noise = np.sqrt(0.1) * noise + np.sqrt(0.9) * shared / shared.std()
    return noise * np.sqrt(np.nanvar(truth, axis=0).mean() * share)
