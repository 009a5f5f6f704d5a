"""Trends, cycles, and steps that are sparse, uneven or absent."""

import numpy as np
import pandas as pd
import pytest

import xdenoise
from tests.models.repair.panels import outcome, panel, record, red, rms, with_gaps
from xdenoise._models.repair.blocks import windows


def tides(n_time, period=24):
    rng, steps = np.random.default_rng(0), np.arange(n_time)[:, None]
    return 5 * np.sin(2 * np.pi * steps / period + np.arange(3)) + 0.3 * red(rng, (n_time, 3), 0.5)


@pytest.mark.parametrize(("freq", "period"), [("h", 24), (None, 37), (None, 12.42)])
def test_a_cycle_is_carried_through_an_outage_of_the_whole_network(freq, period):
    truth = panel(tides(900, period), freq)
    array = truth.copy()
    array[400:600] = np.nan
    assert rms(outcome(array, truth)[0]) < 0.4


@pytest.mark.parametrize("freq", ["h", None])
def test_a_saved_cycle_keeps_its_phase_in_later_steps_with_or_without_dates(freq):
    truth = panel(tides(800), freq)
    model, new = truth[:500].denoise.fill().diagnostics.drop_dims("time"), truth[607:].copy()
    new[50:150] = np.nan
    assert rms((new.denoise.apply(model) - truth[607:])[50:150]) < 0.4


def test_a_station_keeps_its_own_trend_in_the_years_after_it_closed():
    truth = record(900, 6) + np.arange(900)[:, None] * np.linspace(-0.05, 0.08, 6)
    array = truth.copy()
    array[500:, 0] = np.nan
    assert rms(outcome(array, truth)[0]) < 0.7


def test_trends_under_little_noise_are_found_without_modes_of_their_errors():
    rng, steps = np.random.default_rng(0), np.arange(600)[:, None]
    shared = red(rng, (600, 3), 0.9) @ rng.standard_normal((3, 90))
    truth = panel(shared + steps / 20 * rng.standard_normal(90) + 0.01 * red(rng, (600, 90), 0))
    starts = rng.integers(-60, 540, 90)
    filled, diagnostics = truth.where((steps < starts) | (steps > starts + 150)).denoise.fill()
    assert diagnostics.sizes["mode"] == 3
    assert abs(filled - truth).max() < 0.1


@pytest.mark.parametrize("stride", [2, 3])
@pytest.mark.parametrize("stagger", [0, 1])
def test_sparse_steps_do_no_worse_than_straight_lines(stride, stagger):
    truth = record(600, 6)
    array = truth.where((np.arange(600)[:, None] + stagger * np.arange(6)) % stride == 0)
    misses, inside = outcome(array, truth)
    assert rms(misses) < 1.05 * rms((array.interpolate_na("time") - truth).where(array.isnull()))
    assert 0.8 < inside < 0.97


def test_uneven_dates_do_no_worse_than_straight_lines_in_time():
    rng = np.random.default_rng(0)
    truth = panel(red(rng, (2000, 4), 0.99), "D")[np.sort(rng.choice(2000, 250, replace=False))]
    array = with_gaps(truth, 0.2)
    lines = (array.interpolate_na("time") - truth).where(array.isnull())
    assert rms(outcome(array, truth)[0][lines.notnull().values[array.isnull()]]) < 1.05 * rms(lines)


def test_absent_rows_are_pointed_out_and_count_as_time():
    whole = with_gaps(panel(record(200, 4).values, "h"))
    whole[79:121] = np.nan
    expected, diagnostics = whole.denoise.fill()
    with pytest.warns(xdenoise.DenoiseWarning, match="lacks 40 of its regular steps"):
        filled = whole.drop_isel(time=range(80, 120)).denoise.apply(diagnostics)
    assert abs(filled - expected).max() < 1e-6


@pytest.mark.parametrize("max_gap", [3, "3h", pd.Timedelta(minutes=200)])
@pytest.mark.parametrize("chunks", [None, {"time": 11}])
def test_a_gap_beyond_max_gap_stays_as_a_whole(max_gap, chunks):
    array = panel(record(60, 3).values, "h")
    array[10:13, 0] = array[20:24, 0] = array[:4, 1] = array[-3:, 2] = np.nan
    filled, diagnostics = (array.chunk(chunks) if chunks else array).denoise.fill(max_gap=max_gap)
    left = np.zeros(array.shape, bool)
    left[20:24, 0] = left[:4, 1] = True
    np.testing.assert_array_equal(filled.isnull(), left)
    np.testing.assert_array_equal(diagnostics.standard_error.isnull(), left)
    np.testing.assert_array_equal(array[::-1].denoise.apply(diagnostics).isnull(), left[::-1])


@pytest.mark.parametrize("max_gap", [-1, 2.5, "soon", "3h"])
def test_a_bad_max_gap_is_refused(max_gap):
    with pytest.raises((TypeError, ValueError), match="max_gap"):
        record(30, 3).denoise.fill(max_gap=max_gap)


@pytest.mark.parametrize("chunks", [None, {"time": 170}])
@pytest.mark.parametrize("outage", [slice(230, 370), slice(200, 310)])
def test_an_outage_across_two_windows_has_no_seam(monkeypatch, chunks, outage):
    array = panel(np.random.default_rng(3).standard_normal((600, 2)).cumsum(axis=0), "h")
    array[outage, 0] = np.nan
    whole, diagnostics = array.denoise.fill()
    monkeypatch.setattr(windows, "BLOCK_VALUES", 600)
    filled = (array.chunk(chunks) if chunks else array).denoise.apply(diagnostics).compute()
    assert abs(filled[outage, 0].diff("time")).max() < 2 * abs(whole[outage, 0].diff("time")).max()
