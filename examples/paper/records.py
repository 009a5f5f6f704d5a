"""The two real panels of section 4.1, from files that the user names."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from examples.paper.tables import TableError, read_table

N_INDICATORS = 20


def read_fred(path: Path) -> xr.DataArray:
    """Return the monthly changes of the first 20 series of FRED-MD, at unit variance."""
    levels = read_table(path, _is_monthly, "one for each month, with none left out")
    levels = levels.iloc[:, :N_INDICATORS]
    names = [name.upper() for name in levels.columns]
    if len(names) < N_INDICATORS or names[0] != "RPI" or "INDPRO" not in names:
        raise TableError(
            f"FRED-MD starts with {N_INDICATORS} series, RPI first and INDPRO among them, and this "
            f"has {', '.join(names)}. Pass the monthly file with its columns as published."
        )
    changes = levels.diff()
    complete = changes.notna().all(axis=1)
    if complete.sum() < 2:
        raise TableError("no three successive months have all series. Pass the whole file.")
    # An incomplete month inside the record stays as an empty step, so that no lag shifts.
    changes = changes.where(complete).loc[complete.idxmax() : complete[::-1].idxmax()]
    return _panel(changes / changes.std(), "macro")


def read_stocks(path: Path) -> xr.DataArray:
    """Return the daily log returns of the stocks that have a price on every trading day."""
    prices = read_table(path, _is_daily, "trading days, most of them one day apart")
    n_listed = prices.shape[1]
    prices = prices.dropna(how="all").dropna(axis=1)
    if prices.shape[1] < 2:
        raise TableError(
            f"only {prices.shape[1]} column(s) have a price on every day. Give each stock a column "
            "of closing prices, over a period that they share."
        )
    if len(bad := prices.stack().loc[lambda price: price <= 0]):
        (date, name), price = next(iter(bad.items()))
        raise TableError(
            f"{name} has the price {price:g} on {date:%Y-%m-%d}. Pass prices, not returns, and "
            "leave a missing one empty."
        )
    returns = _panel(np.log(prices).diff().iloc[1:], "stocks")
    return returns.assign_attrs(left_out=n_listed - prices.shape[1])


def _is_monthly(dates: pd.DatetimeIndex) -> bool:
    return bool((np.diff(12 * dates.year + dates.month) == 1).all())


def _is_daily(dates: pd.DatetimeIndex) -> bool:
    days = (dates[1:] - dates[:-1]).days
    return len(days) > 0 and np.mean(days == 1) > 0.5 and days.max() < 15


def _panel(frame: pd.DataFrame, name: str) -> xr.DataArray:
    coords = {"time": frame.index.to_numpy(), "series": list(frame.columns)}
    return xr.DataArray(frame.to_numpy(), coords, name=name)
