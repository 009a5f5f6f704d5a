import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xdenoise._labels.inputs.durations import elapsed_time, in_days, in_steps, memory_in_steps

DAYS = pd.date_range("2001-01-01", periods=50)
MONTHS = pd.date_range("2001-01-01", periods=50, freq="MS")


def steps(memory, stamps):
    return memory_in_steps(memory, xr.DataArray(np.zeros(50), {"time": stamps}, "time"), "time")


@pytest.mark.parametrize(
    ("memory", "stamps", "expected"),
    [
        (np.int64(3), DAYS, 3),
        ("5D", DAYS, 5),
        ("5D", DAYS[::-1], 5),
        ("36h", DAYS, 2),
        ("1h", DAYS, 1),
        ("0D", DAYS, 0),
        (datetime.timedelta(days=5), DAYS, 5),
        (pd.Timedelta("5D"), DAYS - DAYS[0], 5),
        (np.timedelta64(5, "D"), DAYS.to_period(), 5),
        ("5D", pd.date_range("2001-03-01", periods=50, tz="Europe/Berlin"), 5),
        ("730D", MONTHS, 24),
        ("731D", MONTHS, 24),
        ("2 years", MONTHS, 24),
        (np.timedelta64(2, "Y"), MONTHS, 24),
        ("6MS", MONTHS, 6),
        ("2Y", xr.date_range("2001", periods=50, freq="MS", calendar="360_day"), 24),
        ("10 years", pd.date_range("1950", periods=50, freq="YS"), 10),
    ],
)
def test_a_duration_becomes_the_steps_that_cover_it(memory, stamps, expected):
    assert steps(memory, stamps) == expected


@pytest.mark.parametrize(
    ("memory", "stamps", "message"),
    [
        (-1, DAYS, "at least 0"),
        (2.5, DAYS, "whole number of steps or a duration"),
        (True, DAYS, "must be an integer"),
        ("5", DAYS, "with its unit"),
        (np.timedelta64(5), DAYS, "with its unit"),
        ("soon", DAYS, "with its unit"),
        ("-5D", DAYS, "zero or more"),
        ("5D", np.arange(50), "no dates.*number of steps"),
        ("5D", pd.bdate_range("2001", periods=50), "uneven.*number of steps"),
        ("5D", DAYS[[1, 0, *range(2, 50)]], "not sorted"),
    ],
)
def test_a_memory_that_cannot_be_counted_gets_a_remedy(memory, stamps, message):
    with pytest.raises((TypeError, ValueError), match=message):
        steps(memory, stamps)


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("P3M", 90),
        ("PT3M", 3 / 1440),
        ("P1Y2M1W3DT12H", 430.5),
        ("P1,5D", 1.5),
        ("PT1.5H", 1 / 16),
        ("1.5D", 1.5),
        ("1h30min", 1 / 16),
        ("3m", 3 / 1440),
        ("2 weeks", 14),
        ("1 Year 6 Months", 540),
        ("1 day, 6:00:00", 1.25),
        ("1 days +06:00:00", 1.25),
        ("18:00:00", 0.75),
    ],
)
def test_a_duration_is_read_as_it_is_written(text, days):
    assert in_days("max_gap", text, year=360) == pytest.approx(days)


@pytest.mark.parametrize(
    "text", ["1,5D", "1,000 days", "1 5D", "1/2D", "1.5.2D", "1-2D", "1e3s", "5D3", "P", "", "2 kg"]
)
def test_a_duration_is_refused_unless_all_of_it_is_understood(text):
    with pytest.raises(ValueError, match=r"max_gap=.* is not a duration"):
        in_days("max_gap", text)


@pytest.mark.parametrize(
    ("length", "stamps", "expected"),
    [("36h", DAYS, 1), ("1h", DAYS, 0), ("5D", DAYS, 5), ("P3M", MONTHS, 3), ("90D", MONTHS, 3)],
)
def test_the_steps_within_a_duration_are_rounded_down(length, stamps, expected):
    data = xr.Dataset(coords={"time": stamps})
    assert in_steps("max_gap", length, data, "time", within=True) == expected


def counted(numbers, units, **attrs):
    return xr.Variable("obs", numbers, {"units": units, **attrs})


@pytest.mark.parametrize("name", ["obs", "time"])
@pytest.mark.parametrize(
    ("stamps", "days", "year"),
    [
        (DAYS[[5, 2, 0]], [5, 2, 0], 365.25),
        (MONTHS[:3].to_period(), [0, 31, 59], 365.25),
        (xr.date_range("2001", periods=3, freq="MS", calendar="360_day"), [0, 30, 60], 360),
        (["2021-10-30T12:00+02:00", "2021-10-31T11:00+01:00"], [0, 1], 365.25),
        (counted([12, 24, 72], "hours since 1-1-1", calendar="365_day"), [0, 0.5, 2.5], 365),
        (counted([1, 2, 4], "months since 1960-01-01", calendar="360_day"), [0, 30, 90], 360),
    ],
)
def test_elapsed_time_is_in_days_whatever_the_stamps(name, stamps, days, year):
    stamps = stamps if isinstance(stamps, xr.Variable) else ("obs", stamps)
    elapsed = elapsed_time(xr.Dataset(coords={name: stamps}), "obs")
    np.testing.assert_allclose(elapsed.days, days)
    assert elapsed.year == year


@pytest.mark.parametrize("stamps", [[1, 2], ["Jan", "Feb"], pd.to_datetime(["2001", None])])
def test_no_time_elapses_without_dates(stamps):
    assert elapsed_time(xr.Dataset(coords={"time": stamps}), "time") is None
