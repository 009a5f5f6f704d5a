"""Simulated networks, and the faults that are put into records that have none."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter


def network(n_time, n_stations, seed=0, freq="MS", reach=2.0):
    """Return temperatures at random places in a square that holds ten stations to the unit area.

    The weather is correlated over about `reach`. Each station adds noise with a little memory.
    """
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, np.sqrt(n_stations / 10), (n_stations, 2))
    waves = rng.standard_t(3, (2, 200)) / reach
    patterns = np.cos(places @ waves + rng.uniform(0, 2 * np.pi, 200)) / 10
    weather = 1.5 * _red(rng, (n_time, 200), 0.3) @ patterns.T
    own = 0.3 * _red(rng, weather.shape, 0.2) + 0.06 * _red(rng, weather.shape, 0.95)
    time = pd.date_range("1900-01-01", periods=n_time, freq=freq)
    cycle = np.cos(2 * np.pi * time.day_of_year.values / 365.25)[:, None]
    climate = rng.normal(9, 2, n_stations) - rng.normal(9, 1, n_stations) * cycle
    warming = np.linspace(0, 1, n_time)[:, None]
    coords = {"time": time, "station": np.arange(n_stations)}
    coords |= {"x": ("station", places[:, 0]), "y": ("station", places[:, 1])}
    values = climate + warming + weather + own
    return xr.DataArray(values, coords, ("time", "station"), "tas", {"units": "degC"})


def rain(n_time, n_stations, seed=0, freq="MS", dry=0.03):
    """Return skewed amounts with a wet season, of which the share `dry` is zero."""
    heat = network(n_time, n_stations, seed, freq, reach=1.0)
    anomalies = heat.groupby("time.month") - heat.groupby("time.month").mean()
    wetness = np.maximum(anomalies - anomalies.quantile(dry, "time").variable, 0) ** 1.7
    amounts = wetness * (10 + 5 * np.cos(2 * np.pi * heat.time.dt.month / 12))
    return amounts.drop_vars("month").drop_attrs().rename("amount")


def _red(rng, shape, memory):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(shape), axis=0)


def levels(like, rng, rate, size, season=0.0):
    """Return errors as in COST-HOME: a Poisson number of jumps between independent levels.

    Half of the levels have an annual cycle whose standard deviation is about `season`.
    """
    errors = np.zeros(like.shape)
    phase = 2 * np.pi * like.indexes["time"].day_of_year.values / 365.25
    for error in errors.T:
        for step in np.sort(rng.integers(1, len(error), rng.poisson(rate)))[::-1]:
            cycle = rng.normal(0, season) * np.sqrt(2) * np.cos(phase + rng.uniform(0, 2 * np.pi))
            error[:step] = (rng.normal(0, size) + cycle * rng.integers(2))[:step]
    return errors


def two_jumps(like, rng):
    """Return two jumps a station, drawn with 0.35 of the spread of its change from step to step."""
    errors = np.zeros(like.shape)
    for error, spread in zip(errors.T, like.diff("time").std("time").values, strict=True):
        for step in rng.integers(1, len(error), 2):
            error[:step] += rng.normal(0, 0.35 * spread)
    return errors


def drifts(like, rng):
    """Return a drift at one station in ten, by three standard deviations of its departure.

    That is the departure from the mean of the five stations that it is most like, without the
    annual cycle. Every second drift starts only half way through the record.
    """
    anomalies = (like.groupby("time.month") - like.groupby("time.month").mean()).to_pandas()
    correlations, errors = anomalies.corr().fillna(0).to_numpy(), np.zeros(like.shape)
    for number, station in enumerate(rng.permutation(like.shape[1])[: -(-like.shape[1] // 10)]):
        nearest = np.argsort(-correlations[station])[1:6]
        departure = anomalies.iloc[:, station] - anomalies.iloc[:, nearest].mean(axis=1)
        progress = np.linspace(-(number % 2), 1, len(like)).clip(0)
        errors[:, station] = 3 * departure.std() * rng.choice([-1, 1]) * (progress - 1)
    return errors
