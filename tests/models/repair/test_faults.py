"""Bad values teach no model, and a saved model notices change."""

import numpy as np
import pytest
import xarray as xr

import xdenoise
from tests import support
from tests.models.repair.panels import panel, record, red, rms, with_gaps
from xdenoise._labels import flags


def expecting_change():
    return pytest.warns(xdenoise.DenoiseWarning, match="far from what its model expects")


def test_frequent_spikes_do_not_hide_each_other():
    array, rng = record(1000, 6), np.random.default_rng(0)
    bad = rng.random(1000) < 0.07
    array.values[bad, 0] += rng.uniform(5, 15, bad.sum())
    assert array.denoise.despike().diagnostics.is_spike.values[bad, 0].mean() > 0.9


@pytest.mark.parametrize("fault", ["code", "offset"])
def test_a_long_fault_spoils_neither_the_other_stations_nor_the_search_for_spikes(fault):
    truth = record(800, 6)
    array = truth.copy()
    array[300:420, 0] = 7999 if fault == "code" else truth[300:420, 0] + 15
    array[330:380, 2] = array[420:430, 0] = np.nan
    array[600, 0] += 4
    with expecting_change():
        repaired, diagnostics = array.denoise.despike(fill_gaps=True)
    assert rms((repaired - truth).where(array.isnull())) < 0.6
    assert diagnostics.is_spike[600, 0]


def test_a_flicker_of_the_resolution_is_no_spike():
    rng = np.random.default_rng(0)
    soil = 0.6 * np.sin(np.arange(1500)[:, None] / 300 + np.arange(4)) + 0.01 * red(
        rng, (1500, 4), 0
    )
    assert not (panel(np.round(2 * soil) / 2)).denoise.despike().diagnostics.is_spike.any()


@pytest.mark.parametrize("method", [xdenoise.fill, xdenoise.despike])
def test_flagged_values_are_estimated_as_gaps_are(method):
    array, quality = record(120, 4), np.ones((120, 4), "i1")
    array[50:55, 0], array[80, 1], quality[50:55, 0] = 3, np.nan, 4
    meanings = {"flag_values": [1, 4], "flag_meanings": "good bad"}
    dataset = xr.Dataset({"x": array.assign_attrs(ancillary_variables="qc")})
    dataset["qc"] = array.dims, quality, meanings
    repaired, diagnostics = method(dataset)
    expected = array.where(quality == 1).denoise.fill().denoised
    np.testing.assert_allclose(repaired.x[50:55], expected[50:55], atol=0.02)
    assert (diagnostics["x"].flag[50:55, 0] == flags.FLAGGED).all()
    gap = flags.ESTIMATED if method is xdenoise.fill else flags.MISSING
    assert diagnostics["x"].flag[80, 1] == gap


def test_values_outside_the_bounds_are_replaced_and_listed_with_the_spikes():
    array = record(120, 4)
    array -= array.mean("time")
    array[30:36, 1], array[90, 2] = -20, 9
    result = array.denoise.despike(bounds=(-10, None))
    assert result.denoised.min() > -10
    events = result.events()[["station", "start", "end", "kind"]].values.tolist()
    assert events == [["s1", 30, 35, "out_of_bounds"], ["s2", 90, 90, "spike"]]


@pytest.mark.parametrize("change", ["jump", "kelvin", "thaw"])
def test_a_saved_model_follows_a_change_and_warns_of_it(change):
    truth = record(500, 6)
    old, new = truth[:300].copy(), truth[300:].copy()
    if change == "thaw":
        old[:, 0] = 0
    new += 273 if change == "kelvin" else 30 * (new.station == "s0")
    gappy = with_gaps(new)
    with expecting_change():
        filled = gappy.denoise.apply(old.denoise.fill().diagnostics.drop_dims("time"))
    assert rms((filled - new).where(gappy.isnull())) < 0.7


def test_a_packed_valid_range_is_kept_in_the_units_of_the_result():
    array = with_gaps(record(40, 3)).assign_attrs(valid_range=np.array([-2000, 3000], "i2"))
    array.encoding = {"dtype": "i2", "scale_factor": 0.01}
    filled = array.denoise.fill().denoised
    assert "scale_factor" not in filled.encoding
    np.testing.assert_allclose(filled.valid_range, [-20, 30])


@pytest.mark.parametrize("method", ["screen", "fill", "despike"])
def test_bounds_are_saved_as_two_numbers_and_hold_for_a_reopened_fit(method, tmp_path):
    array = support.stations(200, 12) / 10 - 28
    diagnostics = getattr(array.denoise, method)(bounds=(-5, None)).diagnostics
    diagnostics.to_netcdf(tmp_path / "fit.nc")
    diagnostics.to_zarr(tmp_path / "fit.zarr", consolidated=False)
    reopened = xr.load_dataset(tmp_path / "fit.nc")
    for fit in (reopened, xr.open_zarr(tmp_path / "fit.zarr", consolidated=False)):
        assert list(fit.attrs["bounds"]) == [-5, np.inf]
    array[50:53, 2] = [-6, -7, -8]
    assert not (array.denoise.apply(reopened) < -5).any()
