import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xdenoise._labels.inputs.durations import memory_in_steps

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
