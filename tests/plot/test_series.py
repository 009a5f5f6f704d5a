import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from xdenoise import plot

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("freq", "last", "tick"),
    [
        ("YS", 2119, "2100"),
        ("5D", 2000 + 595 / 360, "2000-06"),
        ("h", 2000 + 119 / 8640, "2000-01-03"),
    ],
)
def test_a_360_day_calendar_needs_no_other_package(da, freq, last, tick, monkeypatch):
    monkeypatch.setitem(sys.modules, "nc_time_axis", None)
    time = xr.date_range("2000", periods=120, freq=freq, calendar="360_day", use_cftime=True)
    cell = da.isel(station=0).assign_coords(time=time)
    ax = plot.before_after(cell, cell)
    assert_allclose(ax.lines[0].get_xdata()[[0, -1]], [2000, last], rtol=1e-10)
    assert tick in [label.get_text() for label in ax.get_xticklabels()]


def test_a_month_is_marked_at_its_start_when_time_runs_backwards(da):
    time = xr.date_range("2000", periods=120, calendar="noleap", use_cftime=True)
    cell = da.isel(station=0).assign_coords(time=time)[::-1]
    ax = plot.before_after(cell, cell)
    assert_allclose((ax.get_xticks() - 2000) * 365, [31, 59, 90])
    assert ax.get_xticklabels()[0].get_text() == "2000-02"


@pytest.mark.parametrize(
    ("time", "second"),
    [
        (pd.date_range("2000", periods=120, tz="Asia/Tokyo"), np.datetime64("2000-01-02")),
        (pd.period_range("2000", periods=120, freq="M"), np.datetime64("2000-02-01")),
        (pd.timedelta_range(0, periods=120, freq="6h"), 0.25),
        ([f"step {n:03}" for n in range(120)], 1),
    ],
)
def test_time_may_be_of_any_kind(da, time, second):
    cell = da.isel(station=0).assign_coords(time=time)
    assert plot.before_after(cell, cell).lines[0].get_xdata()[1] == second


def test_a_value_between_two_gaps_is_visible():
    cell = xr.DataArray([1, 2, np.nan, 3, np.nan, 4], dims="time")
    assert np.flatnonzero(plot.before_after(cell, cell).lines[0].get_markevery()).tolist() == [3, 5]
