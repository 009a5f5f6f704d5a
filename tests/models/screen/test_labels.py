import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests import support
from tests.models.screen.networks import air, removed, words
from xdenoise import DenoiseWarning
from xdenoise._models.screen import model


def faulty(n_time=2000):
    da = air(n_time)
    da[100:130, 1] = da[100, 1].item()
    da[200, 2] += 10
    da[300:360, 4] += 20
    return da


def test_events_give_the_station_the_times_the_kind_and_the_size():
    da = faulty()
    result = da.denoise.screen()
    events = result.events()
    assert events[["station", "kind"]].values.tolist() == [
        ["S1", "stuck"],
        ["S2", "spike"],
        ["S4", "episode"],
    ]
    assert events.start.tolist() == da.indexes["time"][[100, 200, 300]].tolist()
    assert events.end.tolist() == da.indexes["time"][[129, 200, 359]].tolist()
    np.testing.assert_allclose(events["size"][1:], [10, 20], rtol=0.15)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).events(), events)


def test_the_summary_names_the_worst_stations_first():
    text = repr(faulty().denoise.screen())
    assert "30 stuck, 1 spike, 60 episode" in text
    assert "S4 (3%), S1 (1.5%), S2 (0.05%)" in text
    assert "not yet counted" in repr(faulty().chunk().denoise.screen())


@pytest.mark.parametrize("chunks", [None, {"time": 300}])
def test_the_plot_shows_all_flags_and_the_worst_station(chunks):
    figure = (faulty().chunk(chunks) if chunks else faulty()).denoise.screen().plot()
    above, below = figure.axes
    assert below.get_title() == "station = S4"
    assert above.collections[0].get_array().max(axis=1).tolist() == [0, 4, 5, 0, 6, 0, 0, 0]
    assert len(below.lines[-1].get_xdata()) == 60
    plt.close(figure)


def test_a_single_station_needs_no_space_dimension():
    series = faulty().isel(station=1)
    result = series.denoise.screen()
    assert result.events().kind.tolist() == ["stuck"]
    assert "30 stuck" in repr(result)
    assert result.to_dataset().t_flag.dims == ("time",)
    xr.testing.assert_identical(series.denoise.apply(result.diagnostics), result.denoised)
    plt.close(result.plot())


def test_a_grid_is_summarized_and_drawn():
    da = support.grid()
    da[70, 1, 2] = -9999
    result = da.denoise.screen()
    assert result.events().iloc[0][["lat", "lon"]].tolist() == [da.lat[1], da.lon[2]]
    assert "1 out of bounds" in repr(result)
    plt.close(result.plot())


def test_faults_that_cross_windows_and_chunks_are_whole(monkeypatch):
    monkeypatch.setattr(model, "_WINDOW_VALUES", 2000)
    truth = air(3000)
    da = truth.copy()
    da[600:1300, 0] = 1.8 * da[600:1300, 0] + 32
    da[1400:2300, 1] = 12.5
    result = da.chunk(time=170, station=3).denoise.screen()
    np.testing.assert_array_equal(result.denoised.isnull(), da != truth)
    assert result.events().kind.tolist() == ["episode", "stuck"]
    xr.testing.assert_identical(result.diagnostics.compute(), da.denoise.screen().diagnostics)


def test_bounds_are_inclusive_and_default_to_the_declared_range():
    da = air().clip(2.1, 20.1).astype("f4")
    assert not removed(da, bounds=(2.1, 20.1)).any()
    np.testing.assert_array_equal(removed(da, bounds=(None, 18)), da > 18)
    declared = da.assign_attrs(valid_max=18)
    cleaned, diagnostics = declared.denoise.screen()
    assert set(words(diagnostics.flag)[da > 18]) == {"out_of_bounds"}
    assert cleaned.attrs == declared.attrs
    assert "valid_max" not in declared.denoise.screen(bounds=(0, 30)).denoised.attrs


@pytest.mark.parametrize(("bounds", "attrs"), [((None, 18), {}), (None, {"valid_max": 18})])
def test_a_saved_fit_keeps_its_bounds(bounds, attrs, tmp_path):
    fit = air().assign_attrs(attrs).denoise.screen(bounds=bounds).diagnostics
    fit.to_netcdf(tmp_path / "fit.nc")
    new = air()[:100]
    np.testing.assert_array_equal(
        new.denoise.apply(xr.load_dataset(tmp_path / "fit.nc")).isnull(), new > 18
    )


@pytest.mark.parametrize("chunks", [None, {"time": 300}])
def test_values_that_the_input_flags_go(chunks):
    da = air().assign_attrs(ancillary_variables="qc")
    qc = xr.ones_like(da, "i1").drop_attrs()
    qc[50:60, 3], qc[70, 3] = 4, 3
    qc.attrs = {"flag_values": [1, 3, 4], "flag_meanings": "pass suspect fail"}
    ds = xr.Dataset({"t": da, "qc": qc})
    cleaned, diagnostics = (ds.chunk(chunks) if chunks else ds).denoise.screen()
    np.testing.assert_array_equal(cleaned.t.isnull(), qc == 4)
    np.testing.assert_array_equal(words(diagnostics["t"].flag) == "flagged_in_input", qc == 4)
    xr.testing.assert_identical(cleaned.qc, ds.qc)


@pytest.mark.parametrize("length", [1, 24])
def test_a_saved_fit_screens_a_new_day_that_is_wrong_throughout(length):
    da = air()
    fit, day = da[:1500].denoise.screen().diagnostics, da[1600 : 1600 + length].copy()
    day[:, 0], day[:, 1] = 1.8 * day[:, 0] + 32, -9999
    assert day.denoise.apply(fit).isnull().sum("time").values.tolist() == [length] * 2 + [0] * 6


def test_of_two_stations_that_disagree_all_day_the_strange_one_is_blamed():
    da = air(n_cells=2)
    fit, day = da[:1500].denoise.screen().diagnostics, da[1600:1624] + np.array([40, 0])
    assert day.denoise.apply(fit).isnull().sum("time").values.tolist() == [24, 0]


def test_a_fit_of_format_3_still_applies():
    fit = xr.load_dataset(Path(__file__).parents[2] / "fixtures/format3_screen.nc")
    da = faulty()[:400, ::-1]
    assert da.denoise.apply(fit).isnull().sum("time").values.tolist() == [0, 0, 0, 60, 0, 1, 30, 0]


def test_too_few_values_are_reported():
    da = air()
    da[10:, 0] = np.nan
    with pytest.warns(DenoiseWarning, match="too few values in 1 of its cells"):
        da.denoise.screen()
    with pytest.raises(ValueError, match="has 10 values, and one needs 20"):
        da[:10].denoise.screen()


def test_a_saved_fit_refuses_to_fill():
    with pytest.raises(ValueError, match="fills no gaps"):
        air().denoise.apply(air().denoise.screen().diagnostics, fill_gaps=True)
