from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xdenoise import DenoiseWarning


def dates(frequency, **options):
    return pd.date_range("2021-01-01", periods=64, freq=frequency, **options)


def midpoints(edges):
    return np.array([start + (end - start) / 2 for start, end in pairwise(edges)])


def model_dates(frequency, calendar):
    return xr.date_range("2021", periods=64, freq=frequency, calendar=calendar, use_cftime=True)


EVERY_DAY = pd.date_range("2001", "2007", inclusive="left")


STAMPS = {
    **{name: dates(name) for name in ("6h", "D", "B", "W", "MS", "ME", "BME", "QE", "YS")},
    "second Tuesdays": dates("WOM-2TUE"),
    "seconds": dates("D").as_unit("s"),
    "daylight saving": pd.date_range(end="2021-03-30", periods=64, tz="Europe/Amsterdam"),
    "15th": dates("MS") + pd.Timedelta(days=14),
    "mid-month": midpoints(dates("MS")),
    "mid-month, rounded": pd.DatetimeIndex(midpoints(dates("MS"))).floor("D"),
    "mid-year": midpoints(dates("YS")),
    "winters": EVERY_DAY[EVERY_DAY.month < 3][: 4 * 59 + 3],
    "ten-day periods": EVERY_DAY[EVERY_DAY.day.isin([1, 11, 21])],
    "360_day": model_dates("D", "360_day"),
    "noleap month ends": model_dates("ME", "noleap"),
    "noleap mid-month": midpoints(model_dates("MS", "noleap")),
    "dates": dates("MS").date,
    "periods": pd.period_range("2021", periods=64, freq="Q"),
    "durations": pd.timedelta_range(0, periods=64, freq="3h"),
    "integers": 1900 + 5 * np.arange(64),
    "tenths": np.arange(64) / 10,
    "decimal years": (2000 + np.arange(64) / 12).astype("f4"),
}


def stamped(record, stamps):
    return record[: len(stamps)].assign_coords(time=stamps)


@pytest.mark.parametrize("name", STAMPS)
def test_the_stamps_continue(record, fit, name):
    whole = stamped(record, STAMPS[name])
    found = whole[:-6].denoise.forecast(fit.drop_dims("time"), steps=6, order=1).time
    assert found.dtype == whole.time.dtype
    if found.dtype.kind == "f":
        np.testing.assert_allclose(found, whole.time[-6:], rtol=1e-6)
    else:
        assert found.to_index().equals(whole.time[-6:].to_index())


def test_a_few_new_steps_take_their_spacing_from_the_fit(record, fit):
    fit = fit.assign_coords(time=pd.bdate_range(end="2023-12-29", periods=500))
    week = stamped(record, pd.date_range("2024-01-01", "2024-01-05"))
    for recent in (week, week[-1:], week[-1]):
        found = recent.denoise.forecast(fit, order=1)
        assert found.time.to_index().tolist() == [pd.Timestamp("2024-01-08")]
    with pytest.warns(DenoiseWarning, match="in the data and .* in the fit"):
        stamped(record, dates("h")).denoise.forecast(fit)


def test_holidays_get_a_warning_that_names_the_step(record, fit):
    days = pd.bdate_range(end="2024-01-05", periods=100).delete([30, 95])
    with pytest.warns(DenoiseWarning, match="go by business days"):
        found = stamped(record, days).denoise.forecast(fit.drop_dims("time"))
    assert found.time.to_index().tolist() == [pd.Timestamp("2024-01-08")]


@pytest.mark.parametrize("stamps", [np.arange(99) ** 2, [f"day {n}" for n in range(99)]])
def test_without_a_step_there_are_no_stamps_and_it_says_so(record, fit, stamps):
    with pytest.warns(DenoiseWarning, match="Cannot infer the step of 'time'"):
        found = stamped(record, stamps).denoise.forecast(fit.drop_dims("time"), steps=2)
    assert "time" not in found.coords
    assert found.notnull().all()


def test_no_stamps_are_invented(record, fit):
    assert "time" not in record.drop_vars("time").denoise.forecast(fit).coords


def test_a_single_step_in_other_units_takes_the_converted_step_of_the_fit(record, fit):
    fit = fit.assign_coords(time=("time", np.arange(500), {"units": "days since 2000-01-01"}))
    latest = record[:1].assign_coords(time=("time", [48], {"units": "hours since 2002-01-01"}))
    assert latest.denoise.forecast(fit, steps=2, order=1).time.values.tolist() == [72, 96]
