import numpy as np
import pytest
import xarray as xr

from tests.models.repair.panels import record, red, rms, with_gaps


def test_observed_values_come_back_bit_for_bit_and_the_input_is_unchanged():
    array = with_gaps(record())
    array[5, 0], array[100, 1] = -0.0, 50
    before, seen = array.copy(deep=True), array.notnull().values
    filled, diagnostics = array.denoise.fill()
    assert array.values.tobytes() == before.values.tobytes()
    assert filled.values[seen].tobytes() == before.values[seen].tobytes()
    assert np.isfinite(filled).all()
    np.testing.assert_array_equal(diagnostics.standard_error > 0, ~seen)


def test_a_record_without_gaps_comes_back_as_a_copy():
    array = record(60)
    filled, diagnostics = array.denoise.fill()
    np.testing.assert_array_equal(filled, array)
    assert not np.shares_memory(filled.values, array.values)
    assert not diagnostics.standard_error.any()


@pytest.mark.parametrize("shape", ["points", "outages", "empty steps"])
def test_estimates_beat_straight_lines_and_the_band_holds_nine_in_ten(shape):
    truth, rng = record(1500, 10), np.random.default_rng(2)
    draws = {
        "points": rng.random(truth.shape),
        "outages": rng.random((100, 10)).repeat(15, axis=0),
        "empty steps": rng.random((1500, 1)).repeat(10, axis=1),
    }
    hidden = draws[shape] < 0.15
    array = truth.where(~hidden)
    filled, diagnostics = array.denoise.fill()
    misses = (filled - truth).values[hidden]
    straight = (array.interpolate_na("time") - truth).values[hidden]
    assert rms(misses) < {"points": 0.7, "outages": 0.5, "empty steps": 1.02}[shape] * rms(straight)
    assert 0.85 < np.mean(abs(misses) < 1.645 * diagnostics.standard_error.values[hidden]) < 0.95


def test_a_single_red_series_gets_the_estimate_and_error_of_the_theory():
    series = xr.DataArray(red(np.random.default_rng(0), (8000, 1), 0.8), dims=("time", "station"))
    series[10::10] = np.nan
    filled, diagnostics = series.denoise.fill()
    expected = 0.8 / (1 + 0.8**2) * (series[9:-1:10].values + series[11::10].values)
    assert rms(filled[10::10] - expected) < 0.05
    error = np.sqrt((1 - 0.8**2) / (1 + 0.8**2))
    assert rms(diagnostics.standard_error[10::10]) == pytest.approx(error, rel=0.08)
    assert rms(diagnostics.standard_error[10::10] / error - 1) < 0.15


def test_both_ends_are_filled_with_errors_that_grow_outwards():
    truth = record()
    array = truth.copy()
    array[:5] = array[-5:] = np.nan
    filled, diagnostics = array.denoise.fill()
    error = diagnostics.standard_error
    assert (abs(filled - truth) <= 4 * error).all()
    assert (error[:5].diff("time") < 0).all()
    assert (error[-5:].diff("time") > 0).all()


@pytest.mark.parametrize("cells", [3, slice(None)])
def test_the_error_grows_inside_an_outage(cells):
    array = record(600)
    array[200:241, cells] = np.nan
    error = array.denoise.fill().diagnostics.standard_error[:, 3]
    assert error[220] > 1.15 * max(error[200], error[240])


def test_a_cell_without_data_stays_nan_and_a_constant_one_keeps_its_value():
    array = record().copy()
    array[:, 0], array[:, 1] = np.nan, 0.1
    filled, diagnostics = with_gaps(array).denoise.fill()
    assert filled[:, 0].isnull().all()
    assert diagnostics.standard_error[:, 0].isnull().all()
    assert (filled[:, 1] == 0.1).all()
    assert filled[:, 2:].notnull().all()


def test_a_record_of_constants_is_filled_with_them():
    truth = xr.ones_like(record(30)) * np.arange(8)
    np.testing.assert_array_equal(with_gaps(truth).denoise.fill().denoised, truth)


def test_a_cell_with_one_value_gets_an_error_bar():
    array = record()
    array[1:, 0] = np.nan
    filled, diagnostics = array.denoise.fill()
    assert np.isfinite(filled).all()
    assert (diagnostics.standard_error[1:, 0] > 0.2).all()


def test_a_station_that_repeats_another_is_filled_from_it():
    truth = record()
    truth[:, 1] = truth[:, 0]
    array = truth.copy()
    array[100:130, 1] = np.nan
    assert rms((array.denoise.fill().denoised - truth)[100:130, 1]) < 0.1


def test_a_trend_is_followed_through_an_outage():
    truth = record(800) + np.arange(800)[:, None] * np.linspace(-0.2, 0.3, 8)
    array = truth.copy()
    array[300:400, 0] = array[:100, 7] = np.nan
    misses = array.denoise.fill().denoised - truth
    assert rms(misses[300:400, 0]) < 1
    assert rms(misses[:100, 7]) < 1.5


def test_a_spike_beside_a_gap_stays_but_does_not_steer_the_estimate():
    truth = record()
    array = truth.copy()
    array[100, 2], array[101, 2] = 1000, np.nan
    filled = array.denoise.fill().denoised
    assert filled[100, 2] == 1000
    assert abs(filled - truth)[101, 2] < 1.5


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_estimates_keep_to_the_declared_range(dtype):
    truth = record()
    truth = (truth - truth.mean("time")).astype(dtype)
    array = truth.where(abs(truth) < 0.7)
    assert abs(array.denoise.fill().denoised).max() > 0.71
    filled = array.assign_attrs(valid_range=np.array([-0.7, 0.7], dtype)).denoise.fill().denoised
    assert abs(filled).max() == np.array(0.7, dtype)
    np.testing.assert_array_equal(filled.valid_range, np.array([-0.7, 0.7], dtype))


@pytest.mark.parametrize(("sign", "limit"), [(1, 0), (1, -3), (-1, 100)])
def test_estimates_keep_to_a_level_at_which_the_record_piles_up(sign, limit):
    truth = record()
    array = with_gaps(limit + sign * (truth - truth.mean("time")).clip(0), 0.3)
    estimates = array.denoise.fill().denoised.where(array.isnull())
    assert (sign * (estimates - limit)).min() == 0


def test_a_positive_record_gets_no_zeros():
    array = with_gaps(np.exp(2 * (record() - record().mean("time"))), 0.3)
    assert array.denoise.fill().denoised.min() > 0


@pytest.mark.parametrize(("gain", "offset"), [(1e-12, 0), (1e15, 0), (50, 101325)])
def test_the_units_change_nothing(gain, offset):
    array = with_gaps(record())
    expected, diagnostics = array.denoise.fill()
    filled = ((gain * array + offset).denoise.fill().denoised - offset) / gain
    assert (abs(filled - expected) <= 0.05 * diagnostics.standard_error + 1e-9).all()


@pytest.mark.parametrize("shape", [(12, 1), (10, 2), (10, 40), (13, 3), (25, 300)])
def test_a_tiny_record_is_filled_within_its_errors(shape):
    truth = record(*shape)
    array = truth.copy()
    array[4, 0] = array[-1, -1] = np.nan
    filled, diagnostics = array.denoise.despike(fill_gaps=True)
    assert (abs(filled - truth) <= 6 * diagnostics.standard_error).all()
