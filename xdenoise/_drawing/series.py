"""Draw a series against time of any kind: numbers, dates, or dates in a model's calendar."""

import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xdenoise._drawing import canvas, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_TICKS = 6
"""Dates are long labels."""
_DAYS_A_YEAR = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}
_TICK_LABELS = {"month": "%Y-%m", "day": "%Y-%m-%d", "hour": "%Y-%m-%d\n%H:%M"}


def draw(ax: "Axes", series: xr.DataArray, **style: Any) -> None:
    """Draw a series that is in memory, and label the time axis."""
    times, values = time_axis(ax, series[series.dims[0]]), series.to_numpy()
    # A line cannot show a value that has a gap on both sides.
    present = np.pad(~np.isnan(values), 1)
    if (alone := present[1:-1] & ~present[:-2] & ~present[2:]).any():
        style |= {"marker": ".", "markersize": 2, "markevery": alone}
    ax.plot(times, values, linewidth=1.2 if series.size <= 1000 else 0.6, **style)
    ax.margins(x=0)


def time_axis(ax: "Axes", time: xr.DataArray) -> NDArray[Any]:
    """Set up the horizontal axis, and return where each step lies on it."""
    index, name = time.to_index(), text.plain(time.name)
    ax.set_xlabel(name)
    if isinstance(index, xr.CFTimeIndex):
        return _calendar_axis(ax, index)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        locator = AutoDateLocator(minticks=4, maxticks=9)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        return index.tz_localize(None).to_numpy()
    if isinstance(index, pd.TimedeltaIndex):
        ax.set_xlabel(f"{name} [days]")
        return (index / pd.Timedelta(days=1)).to_numpy()
    if time.dtype.kind in "fiu":
        ax.set_xlabel(text.axis_label(time, str(time.name)).replace("\n", " "))
        return time.to_numpy()
    ax.set_xlabel(f"{name} [position]")
    return np.arange(time.size)


def _calendar_axis(ax: "Axes", index: xr.CFTimeIndex) -> NDArray[Any]:
    """Place dates by decimal year, since matplotlib knows no 30 February."""
    dates = index.to_numpy()
    # Years of one length, because xarray's exact decimal_year takes seconds on a long record.
    year = datetime.timedelta(days=_DAYS_A_YEAR.get(index.calendar, 365.2425))
    origin = dates[0].replace(year=2000, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    years = 2000 + ((dates - origin) / year).astype(float)
    if np.ptp(years) >= 3:
        canvas.whole_numbers(ax.xaxis)
        ax.ticklabel_format(axis="x", useOffset=False)
        return years
    order = years.argsort()
    starts = {unit: order[1:][np.diff(getattr(index, unit)[order]) != 0] for unit in _TICK_LABELS}
    unit = next((unit for unit in starts if len(starts[unit]) >= 3), None)
    ticks = starts[unit] if unit else order
    ticks = ticks[:: len(ticks) // _MAX_TICKS + 1]
    ax.set_xticks(
        years[ticks], [date.strftime(_TICK_LABELS[unit or "hour"]) for date in dates[ticks]]
    )
    return years
