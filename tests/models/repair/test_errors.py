"""Expected values, and errors that hold where the record is not one stationary Gaussian."""

import numpy as np
import pytest

import xdenoise
from tests.models.repair.panels import outcome, panel, record, red, rms, with_gaps
from xdenoise._models.repair.process import posterior


@pytest.mark.parametrize("kind", ["counts", "showers"])
def test_the_total_of_an_amount_is_unbiased(kind):
    rng = np.random.default_rng(0)
    weather = red(rng, (3000, 1), 0.9) + np.zeros(8)
    wet = rng.random(weather.shape) < 0.3 + 0.2 * np.tanh(weather)
    amounts = {
        "counts": rng.poisson(np.exp(weather / 2 - 1)),
        "showers": wet * rng.gamma(0.8, 6, wet.shape),
    }
    truth = panel(amounts[kind].astype(float))
    misses, _ = outcome(with_gaps(truth, 0.3), truth)
    assert abs(misses.mean()) < 0.1 * truth.mean()


def test_rare_showers_are_not_taken_for_spikes_until_the_model_is_dry():
    rng = np.random.default_rng(0)
    truth = panel((rng.random((2000, 6)) < 0.05) * rng.gamma(0.6, 9, (2000, 6)))
    array = with_gaps(truth, 0.2)
    assert 0.7 < array.denoise.fill().denoised.where(array.isnull()).mean() / truth.mean() < 1.4


def test_nights_stay_dark():
    rng, steps = np.random.default_rng(0), np.arange(24 * 60)[:, None]
    sun = 900 * np.maximum(np.sin(2 * np.pi * (steps - 6) / 24) - 1e-9, 0)
    truth = panel(sun / (1 + np.exp(-2 * red(rng, sun.shape, 0.9))), "h")
    gaps = steps // 24 % 10 == 5
    assert truth.where(~gaps).denoise.fill().denoised.values[gaps & (sun == 0)].mean() < 5


def test_the_errors_follow_a_noisier_era():
    late = np.arange(800)[:, None] >= 400
    truth = record(800) + late * np.random.default_rng(5).standard_normal((800, 8))
    array = with_gaps(truth, 0.15)
    filled, diagnostics = array.denoise.fill()
    inside = (abs(filled - truth) <= 1.645 * diagnostics.standard_error).where(array.isnull())
    assert 0.8 < inside[:400].mean() < 0.97
    assert 0.8 < inside[400:].mean() < 0.97


def test_stations_that_never_overlap_are_not_trusted_to_fill_each_other():
    rng = np.random.default_rng(1)
    truth = panel(
        red(rng, (600, 3), 0.9) @ rng.standard_normal((3, 12)) + 0.3 * red(rng, (600, 12), 0)
    )
    array = truth.where((np.arange(600)[:, None] < 300) == (np.arange(12) < 6))
    assert 0.8 < outcome(array, truth)[1] < 0.96
    with pytest.warns(xdenoise.DenoiseWarning, match="hardly ever seen together"):
        array.denoise.sample(array.denoise.fill().diagnostics, size=1)


def test_a_station_that_began_in_a_high_spell_follows_the_network():
    rng = np.random.default_rng(0)
    shared = red(rng, (1500, 1), 0.97)
    shared[-144:-72] += 1.5 - shared[-144:-72].mean()
    shared[-72:] -= 0.5 + shared[-72:].mean()
    truth = panel(50 * np.exp(shared + 0.1 * red(rng, (1500, 8), 0.8)))
    array = truth.copy()
    array[:-144, 0] = array[-72:, 0] = np.nan
    network = abs(truth[-72:, 1:].mean("station") - truth[-72:, 0]).mean()
    assert abs(outcome(array, truth)[0][-72:]).mean() < 3 * network


def test_the_validation_error_speaks_for_gaps_in_the_loudest_cells():
    rng, loud = np.random.default_rng(0), np.arange(60) < 15
    truth = panel(np.where(loud, 1, 0.2) * rng.standard_normal((200, 60)))
    array = truth.where(rng.random(truth.shape) > np.where(loud, 0.7, 0.02))
    filled, diagnostics = array.denoise.fill()
    real = rms((filled - truth).where(array.isnull()))
    assert diagnostics.validation_error == pytest.approx(real, rel=0.2)


def test_the_report_gives_the_error_by_length_of_gap_beside_a_straight_line():
    series = panel(red(np.random.default_rng(0), (3000, 3), 0.8))
    report = series.where(series.time % 200 >= 20).denoise.fill().diagnostics
    single, long = report.sel(gap_length=1), report.sel(gap_length=16)
    assert single.validation_rmse == pytest.approx(np.sqrt(0.36 / 1.64), rel=0.1)
    assert single.validation_linear_rmse == pytest.approx(np.sqrt(1.5 - 1.6 + 0.32), rel=0.1)
    assert single.validation_coverage == pytest.approx(0.9, abs=0.04)
    assert 0.75 < long.validation_rmse < long.validation_linear_rmse
    assert report.validation_count.sel(gap_length=64) == 0


def test_no_estimate_has_an_error_of_zero():
    array = record(100)
    array[:, 0], array[7:, 1], array[:7, 1] = 3, np.nan, 0
    array = with_gaps(array)
    errors = array.denoise.fill().diagnostics.standard_error
    np.testing.assert_array_equal(errors > 0, array.isnull())
    assert errors[50:, 1].min() > 0.2


def test_a_solver_that_stops_early_says_so(monkeypatch):
    monkeypatch.setitem(posterior._MOST_ITERATIONS, posterior.TOLERANCE, 1)
    with pytest.warns(xdenoise.DenoiseWarning, match="before it converged"):
        with_gaps(record(100), 0.4).denoise.fill()


def test_a_brief_noisy_station_does_not_take_its_noise_for_a_larger_signal():
    rng = np.random.default_rng(0)
    shared = red(rng, (300, 1), 0.97)
    array = panel(shared + 0.2 * rng.standard_normal((300, 8)))
    array[:10, 0] += 0.7 * rng.standard_normal(10)
    array[10:, 0] = np.nan
    gain = np.polyfit(shared[10:, 0], array.denoise.fill().denoised[10:, 0], 1)[0]
    assert gain == pytest.approx(1, abs=0.3)
