"""The log, dates of every kind, saved fits, large records and the picture."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests import support
from tests.models.homogenize.networks import adjusted_stations, jumped, network, rms
from xdenoise._models.homogenize import fitting

FIXTURES = Path(__file__).parents[2] / "fixtures"


def faulty():
    """A plain jump, a seasonal one and a drift."""
    da = network()
    seasonal = 1 + np.sin(2 * np.pi * da.time.dt.month[:400] / 12)
    return jumped(da, (1, 200, 2), (3, 400, seasonal), (5, 500, np.linspace(2, 0, 500)))


@pytest.fixture(scope="module")
def result():
    return faulty().denoise.homogenize()


def log(da, *entries):
    breaks = xr.zeros_like(da, dtype=bool).rename("moved")
    for station, step in entries:
        breaks[step, station] = True
    return breaks


def test_a_logged_break_is_fitted_though_it_is_too_small_to_find():
    raw = jumped(network(), (2, 300, 0.1), (4, 100, 2))
    assert adjusted_stations(raw.denoise.homogenize()) == [4]
    breaks = log(raw, (2, 300), (6, 0))[::-1, ::-1].T.chunk(station=3)
    events = raw.denoise.homogenize(breaks=breaks).events()
    assert events[["station", "logged"]].values.tolist() == [["S2", True], ["S4", False]]
    assert events.start[0] == raw.time.values[300]
    assert events["size"][0] == pytest.approx(0.1, abs=0.08)


def test_logged_breaks_are_removed_even_if_neighbours_share_their_date():
    truth = network()
    raw = jumped(truth, (0, 300, 1), (1, 300, 1), (2, 300, 1))
    dataset = xr.Dataset({"tas": raw, "moved": log(raw, (0, 300), (1, 300), (2, 300))})
    cleaned = dataset.denoise.homogenize(breaks=dataset.moved).denoised
    assert rms(cleaned.tas - truth) < 0.05
    xr.testing.assert_identical(cleaned.moved, dataset.moved)


@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (lambda breaks: breaks.values, TypeError, "boolean DataArray"),
        (lambda breaks: breaks * 0.5, TypeError, "dtype float64"),
        (lambda breaks: breaks[:, 0], ValueError, "belongs to one station"),
        (lambda breaks: breaks[:, 1:], ValueError, "do not align with breaks"),
    ],
)
def test_a_log_that_does_not_match_is_refused(spoil, error, message):
    with pytest.raises(error, match=message):
        network().denoise.homogenize(breaks=spoil(log(network())))


def test_a_saved_fit_applies_by_date(result):
    raw, fit = faulty(), result.diagnostics.drop_dims("time")
    support.assert_close(raw[150:450:7].denoise.apply(fit), result.denoised[150:450:7])
    later = raw.assign_coords(time=pd.date_range("2000-01-01", periods=600, freq="MS"))
    xr.testing.assert_identical(later.denoise.apply(fit), later)
    events = raw[300:450].denoise.apply(fit, full_output=True).events()
    assert events.station.tolist() == ["S3", "S5"]


def test_a_fit_applies_to_the_same_dates_in_another_encoding(result):
    raw = faulty()[100:]
    hours = (raw.time - np.datetime64("1900-01-01")).values / np.timedelta64(1, "h")
    undecoded = raw.assign_coords(time=("time", hours, {"units": "hours since 1900-01-01"}))
    for other in (undecoded, raw.convert_calendar("standard", use_cftime=True)):
        np.testing.assert_allclose(other.denoise.apply(result.diagnostics), result.denoised[100:])


@pytest.mark.parametrize(
    "time",
    [
        xr.date_range("0001-01-01", periods=600, freq="MS", calendar="360_day"),
        ("time", np.arange(600) - 100, {"units": "months since 1960-01-01"}),
        pd.period_range("1950-01", periods=600, freq="M"),
        pd.date_range("1950-01-01", periods=600, freq="MS", tz="Asia/Tokyo"),
    ],
)
def test_seasons_are_known_in_any_calendar(result, time):
    raw = faulty().assign_coords(time=time)
    cleaned, fit = raw.denoise.homogenize()
    assert rms(cleaned.values - result.denoised.values) < 0.02
    support.assert_close(raw[250:].denoise.apply(fit), cleaned[250:])


def test_steps_that_cannot_be_placed_among_the_fitted_ones_are_refused(result):
    with pytest.raises(ValueError, match=r"in years of 365\.25, and 'time' gives .* years of 365"):
        faulty().convert_calendar("noleap").denoise.apply(result.diagnostics)
    undated = faulty().drop_vars("time")
    with pytest.raises(ValueError, match="positions among 600 steps"):
        undated[100:].denoise.apply(undated.denoise.homogenize().diagnostics)


def test_a_fit_that_was_saved_by_this_format_applies_as_it_did():
    fit = xr.load_dataset(FIXTURES / "format3_homogenize.nc")
    expected = xr.load_dataset(FIXTURES / "format3_homogenize_expected.nc")
    support.assert_close(expected.raw.denoise.apply(fit), expected.adjusted)


def test_events_name_the_variable_the_label_and_the_cell_of_a_grid():
    def grid(da):
        return xr.DataArray(
            da.values.reshape(600, 2, 3), {"time": da.time, "y": [5, 6], "x": [7, 8, 9]}
        )

    truth = network(n_stations=6)
    members = xr.concat([grid(truth), grid(jumped(truth, (5, 100, 2)))], "member")
    events = members.to_dataset(name="tas").denoise.homogenize(space=["y", "x"]).events()
    assert events.iloc[:, :5].values.tolist() == [["tas", 1, 6, 9, truth.time.values[100]]]


def test_values_that_the_input_flags_as_bad_stay_out_of_the_fit():
    raw = jumped(network(), (2, 300, 5), (2, 330, -5))
    meanings = {"flag_values": [0, 1], "flag_meanings": "good bad"}
    flag = xr.zeros_like(raw, dtype="i1").drop_attrs().assign_attrs(meanings)
    flag[300:330, 2] = 1
    dataset = xr.Dataset({"tas": raw.assign_attrs(ancillary_variables="qc"), "qc": flag})
    assert len(raw.denoise.homogenize().events()) == 2
    assert dataset.denoise.homogenize().events().empty


def test_a_large_record_is_read_once_as_means_and_keeps_its_dates(monkeypatch):
    monkeypatch.setattr(fitting, "_MOST_VALUES", 1)
    truth = network(12_000, 5, freq="D")
    raw = jumped(truth, (1, 4004, 5), (3, 9007, 1))
    breaks, counted = log(raw, (3, 9007)), support.Counted(raw[::-1], {"time": 777})
    with support.unmerged_chunks():
        lazy = counted.array.denoise.homogenize(breaks=breaks)
        events = lazy.events()
    assert counted.reads == 1
    assert events.start.tolist() == list(raw.time.values[[4004, 9007]])
    support.assert_close(lazy.denoised[::-1].compute(), raw.denoise.homogenize(breaks=breaks)[0])
    assert rms(lazy.denoised - truth) < 0.03


def test_the_summary_counts_the_faults(result):
    assert repr(result).splitlines()[2].split() == ["tas", "3", "of", "7", "2", "1", "offsets"]


def test_the_picture_shows_the_departure_and_the_levels(result):
    figure = result.plot(sel={"station": "S1"})
    departure, level = (line.get_ydata() for line in figure.axes[1].lines)
    plt.close(figure)
    np.testing.assert_allclose(level, np.where(np.arange(600) < 200, -2, 0), atol=0.1)
    assert rms(departure - level[1::3]) < 0.3
