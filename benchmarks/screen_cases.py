"""The records that `screen` is measured on, and the faults that are put into them."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from benchmarks.records import Record
from benchmarks.repair_cases import OTHERS, STANDARD, load

_KNOWN = STANDARD | OTHERS
STATIONS = {
    name: (_KNOWN[name], factor, offset)
    for name, factor, offset in [
        ("noaa tmax", 1 / 1.8, -32 / 1.8),
        ("noaa tmin", 1 / 1.8, -32 / 1.8),
        ("beijing TEMP", 1.8, 32),
        ("beijing PRES", 0.1, 0),
        ("beijing pm25", 0.001, 0),
        ("beijing O3", 1000, 0),
        ("beijing WSPM", 3.6, 0),
        ("irish_wind", 1.852, 0),
        ("german_pm10", 1000, 0),
        ("la_traffic", 1.609, 0),
        ("gnss up", 1000, 0),
        ("climdiv_prcp", 25.4, 0),
    ]
}
"""With the factor and the offset that turn each into a wrong unit."""

MODELLED = {
    **{name: _KNOWN[name] for name in ("era5 tcw", "zg500", "tasmax_360day", "A1B")},
    **{f"era5_peru {name}": Record("grids/era5_peru/*.nc", name) for name in ("tp", "t2m", "u10")},
    "era5 u100": Record("grids/era5_oldcds_expver.nc", "u100"),
    "sea ice": Record("grids/tsice_curvilinear.nc", "tsice"),
    "sst_members": Record("grids/sst_members.nc", "sst"),
    "Tstorm": Record("grids/Tstorm.cdf", "t", "timestep"),
    "b003": Record("grids/b003_TS_200-299.nc", "TS"),
    "ipsl": Record("real_noise/ipsl_two_members.nc", "tas"),
    "pcm": Record("real_noise/pcm_four_members.nc", "tas"),
}
"""Model output and reanalyses, in which no value is a sensor's fault."""

FAULTS = {"stuck": 30, "zeros": 5, "wrong unit": 60, "code": 3, "noise": 90}
"""With the steps that each lasts."""


def load_grid(record, folder):
    """Return (steps, cells) of all the record's files, with any members as further cells."""
    if record.in_iris:
        return load(record, folder)
    parts = []
    for path in sorted(folder.glob(record.files)):
        array = xr.load_dataset(path, decode_times=False)[record.variable]
        parts.append(array.transpose(record.dim, ...).values.reshape(array.sizes[record.dim], -1))
    return np.concatenate(parts)


def put_in(values, kind, rng, factor=1.8, offset=32, count=4):
    """Return a copy with `count` faults at different stations and times, and where they are."""
    spoilt, length, places = values.copy(), FAULTS[kind], []
    era = len(values) // count
    for number, cell in enumerate(rng.permutation(values.shape[1])):
        whole = np.convolve(~np.isnan(values[:, cell]), np.ones(length), "valid") >= 0.9 * length
        starts = np.flatnonzero(whole & ~np.isnan(values[: len(whole), cell]))
        starts = starts[(starts // era == len(places)) & (starts % era < era - length)]
        if not len(starts) or len(places) == count:
            continue
        start = rng.choice(starts)
        at = slice(start, start + length), cell
        spoilt[at] = (
            0 * values[at]
            + {
                "stuck": values[start, cell],
                "zeros": 0,
                "wrong unit": values[at] * factor + offset,
                "code": (-9999, 7999, -999.9, -6999)[number % 4],
                "noise": values[at] + np.nanstd(values[:, cell]) * rng.standard_normal(length),
            }[kind]
        )
        places.append(at)
    return spoilt, places


def red(rng, shape, memory):
    """Return autoregressions of unit variance along the first axis."""
    noise = rng.standard_normal((shape[0] + 500, *shape[1:]))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[500:]


def flashy(rng, n_time=8000, n_cells=4, recession=12.0):
    """Return the level, turbidity and conductivity of streams that mostly get their own storms.

    A flood rises within one to three steps, and falls by `e` in about `recession` steps.
    """
    shape = (n_time, n_cells)
    storms = (rng.random(shape) < 1 / 400) | (rng.random((n_time, 1)) < 1 / 1500)
    rain = storms * rng.lognormal(0, 1.2, shape)
    flow = np.empty(shape)
    for cell in range(n_cells):
        rising = np.convolve(rain[:, cell], np.ones(1 + cell % 3) / (1 + cell % 3))[:n_time]
        quick = lfilter([8], [1, -np.exp(-1 / (recession * rng.uniform(0.5, 2)))], rising)
        flow[:, cell] = quick + lfilter([0.3], [1, -0.997], rising)
    flow += 0.3 * np.exp(0.3 * red(rng, shape, 0.999))
    day = np.sin(2 * np.pi * np.arange(n_time) / 24)[:, None]
    return {
        "level": np.round(0.4 * flow**0.5 + 0.002 * rng.standard_normal(shape), 3),
        "turbidity": np.round(8 * flow**1.2 * np.exp(0.08 * red(rng, shape, 0.5)), 1),
        "conductivity": np.round(80 + 500 / (1 + flow) + 3 * day + rng.standard_normal(shape)),
    }


def weather(rng, n_time=6000, n_cells=8):
    """Return hourly records without a fault, each of which holds one value for long."""
    shape, hours = (n_time, n_cells), np.arange(n_time)[:, None]
    day, year = np.sin(2 * np.pi * hours / 24), np.cos(2 * np.pi * hours / n_time)

    def field(memory, own=0.5):
        shared = np.sqrt(1 - own**2) * red(rng, (n_time, 1), memory)
        return shared + own * red(rng, shape, memory)

    return {
        "rain": np.round(3 * np.maximum(field(0.8, 0.7) - 1.8 + 0.9 * year, 0) ** 1.5, 1),
        "sunshine": np.round(800 * np.maximum(day, 0) / (1 + np.exp(1.5 * field(0.8) - 1))),
        "calm": np.round(np.maximum(2 + 2 * field(0.95), 0), 1),
        "saturation": np.round(np.minimum(82 - 10 * day + 12 * field(0.98), 100)),
        "ice": np.round(np.maximum(6 + 10 * year + 0.7 * day + field(0.995), 0), 2),
        "whole degrees": np.round(10 + 4 * year + field(0.998)),
    }
