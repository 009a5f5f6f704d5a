import dask
import numpy as np
import pytest
import xarray as xr

from tests.models.repair.panels import record, rms, with_gaps
from xdenoise._models.repair.blocks import excerpt, windows
from xdenoise._models.repair.learning import sample
from xdenoise._models.repair.prediction import solution


@pytest.fixture
def small_windows(monkeypatch):
    """Make 600 steps of 8 cells a long record: sampled, and repaired in three windows."""
    monkeypatch.setattr(windows, "BLOCK_VALUES", 1600)
    monkeypatch.setattr(excerpt, "n_sampled", lambda stack: 320)


def damaged():
    array = with_gaps(record(600))
    array[150:260, 1] = array[:560, 2] = array[198:203] = np.nan
    array[399, 4] = 40
    return array


@pytest.mark.usefixtures("small_windows")
@pytest.mark.parametrize("chunks", [{"time": 7}, {"station": 3}, {"time": 250, "station": 5}])
@pytest.mark.parametrize("direction", [1, -1])
def test_any_chunking_and_either_direction_of_time_give_the_same_result(chunks, direction):
    expected = damaged().denoise.despike(fill_gaps=True)
    lazy = damaged()[::direction].chunk(chunks)
    repaired, diagnostics = lazy.denoise.despike(fill_gaps=True)
    assert repaired.chunks == lazy.chunks
    assert diagnostics.standard_error.chunks
    assert diagnostics.is_spike.chunks
    repaired, diagnostics = dask.compute(repaired, diagnostics)
    xr.testing.assert_allclose(repaired[::direction], expected.denoised, atol=1e-9)
    xr.testing.assert_allclose(diagnostics.sortby("time"), expected.diagnostics, atol=1e-9)
    assert diagnostics.is_spike.sel(time=399, station="s4")


def test_windows_agree_with_one_solution_of_the_whole_record(monkeypatch):
    array = with_gaps(record(600))
    array[198:203] = np.nan
    whole, diagnostics = array.denoise.fill()
    monkeypatch.setattr(windows, "BLOCK_VALUES", 1600)
    difference = abs(array.denoise.fill().denoised - whole) / diagnostics.standard_error
    assert 0 < difference.max() < 0.1


def test_only_float32_values_are_solved_in_float32_and_lose_nothing_by_it(monkeypatch):
    double, single = damaged(), damaged().astype("f4")
    expected = double.denoise.fill().denoised
    filled, diagnostics = single.denoise.fill()
    monkeypatch.setattr(solution, "_MOST_IN_DOUBLE", 100)
    xr.testing.assert_equal(double.denoise.fill().denoised, expected)
    difference = abs(single.denoise.fill().denoised - filled) / diagnostics.standard_error
    assert 0 < difference.max() < 0.01


@pytest.mark.usefixtures("small_windows")
def test_the_sample_finds_a_station_that_lived_briefly():
    truth = record(600)
    array = truth.copy()
    array[:290, 0] = array[320:, 0] = np.nan
    assert rms((array.denoise.fill().denoised - truth)[:, 0]) < 0.5 * float(truth[:, 0].std())


def test_cells_outside_the_search_are_filled_as_well_as_with_it(monkeypatch):
    truth = record(100, 300)
    array = with_gaps(truth, 0.3)
    searched = rms(array.denoise.fill().denoised - truth)
    monkeypatch.setattr(sample, "SEARCH_VALUES", 10_000)
    assert searched != rms(array.denoise.fill().denoised - truth) < 1.05 * searched


def test_each_label_is_repaired_alone_on_dask_too():
    members = [with_gaps(record(80, seed=seed)) for seed in (0, 1)]
    array = xr.concat(members, "member").transpose("station", "member", "time")
    filled = array.chunk(time=30).denoise.fill(space="station").denoised
    assert filled.dims == array.dims
    for at, member in enumerate(members):
        np.testing.assert_allclose(filled[:, at].T, member.denoise.fill().denoised)


def test_progress_shows_the_fit_and_the_repair(capsys):
    with_gaps(record(60)).denoise.fill(progress=True)
    shown = capsys.readouterr().err
    assert "choosing the rank" in shown
    assert "repairing" in shown
