"""Neighbours in space, and covariates."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xdenoise
from tests.models.repair.panels import field, outcome, panel, record, red, rms, with_gaps
from xdenoise._models.repair.learning import sample


@pytest.mark.parametrize("layout", ["grid", "stations", "wide grid"])
def test_neighbours_help_where_the_patterns_cannot(layout, monkeypatch):
    truth = field(20)
    blind = panel(truth.values.reshape(20, -1))
    without = rms(outcome(with_gaps(blind, 0.3), blind)[0])
    if layout == "stations":
        truth = truth.stack(station=["lat", "lon"]).reset_index("station")
    if layout == "wide grid":
        monkeypatch.setattr(sample, "SEARCH_VALUES", 4000)
    misses, inside = outcome(with_gaps(truth, 0.3), truth)
    assert rms(misses) < (0.8 if layout == "wide grid" else 0.6) * without
    assert 0.8 < inside < 0.96


def test_a_saved_grid_keeps_its_neighbours_in_any_order_and_is_drawn_as_maps():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    array = with_gaps(field(12), 0.3)
    result = array.denoise.fill()
    turned = array.isel(lat=np.random.default_rng(0).permutation(20)).transpose("lon", ...)
    again = turned.denoise.apply(result.diagnostics).sortby("lat").transpose(*array.dims)
    xr.testing.assert_allclose(again, result.denoised, atol=1e-3)
    figure = result.plot()
    maps = [
        ax.collections[0].get_array() for ax in figure.axes if ax.get_xlabel().startswith("lon")
    ]
    assert [np.ma.is_masked(each) for each in maps] == [True, False, False]
    pyplot.close(figure)


@cache
def guided(local=False):
    """Return the truth, the same with an outage of all stations, a covariate, and the result."""
    truth, rng = panel(record(500, 4).values, "h"), np.random.default_rng(4)
    reference = truth + 0.1 * rng.standard_normal(truth.shape)
    reference = (reference if local else reference.mean("station")).rename("reference")
    array = truth.copy()
    array[100:140] = np.nan
    return truth, array, reference, array.denoise.fill(covariates=reference)


@pytest.mark.parametrize(("local", "error"), [(False, 0.6), (True, 0.15)])
def test_a_covariate_carries_the_network_through_an_outage(local, error):
    truth, array, reference, (filled, diagnostics) = guided(local)
    assert rms((filled - truth)[100:140]) < error
    assert diagnostics.standard_error.max() < 1.5 * error
    lazy = array.chunk(time=200).denoise.fill(covariates=reference.chunk(time=300)).denoised
    xr.testing.assert_allclose(lazy, filled)


def test_a_useless_covariate_changes_nothing():
    _, array, reference, _ = guided()
    noise = reference.copy(data=red(np.random.default_rng(9), (500,), 0.9))
    xr.testing.assert_equal(array.denoise.fill(covariates=noise)[0], array.denoise.fill()[0])


def test_apply_finds_the_covariate_by_name_or_goes_without():
    _, array, reference, (filled, diagnostics) = guided()
    model, plain = diagnostics.drop_dims("time"), array.denoise.fill()
    named = array.assign_coords(reference=reference)
    np.testing.assert_allclose(named.denoise.apply(model), filled)
    named.reference[90:150] = np.nan
    np.testing.assert_allclose(named.denoise.apply(model), plain.denoised)
    with pytest.warns(xdenoise.DenoiseWarning, match="'reference', which these data lack"):
        errors = array.denoise.apply(model, full_output=True).diagnostics.standard_error
    np.testing.assert_allclose(errors, plain.diagnostics.standard_error)


def test_draws_of_the_fitted_record_use_its_covariate():
    truth, array, _, (_, diagnostics) = guided(True)
    assert rms((array.denoise.sample(diagnostics, size=3) - truth)[:, 100:140]) < 0.25


def test_a_covariate_from_the_dataset_is_not_changed_but_its_namesake_is_filled():
    dataset = xr.Dataset({"a": with_gaps(record(40, 3)), "b": with_gaps(record(40, 3, 1), seed=2)})
    filled = dataset.denoise.fill(covariates=dataset[["b"]]).denoised
    assert filled.a.notnull().all()
    xr.testing.assert_identical(filled.b, dataset.b)
    assert dataset.denoise.fill(covariates=dataset.b + 1).denoised.b.notnull().all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda each: each.values, "must be a DataArray"),
        (lambda each: each.rename(time="day"), "no variable over 'time'"),
        (lambda each: each.astype(str), "not numeric"),
        (lambda each: each.expand_dims(height=2), "has the dimension 'height'"),
        (lambda each: each.assign_coords(time=each.time + 100), "none of the steps"),
        (lambda each: each[:, 1:], "do not align"),
    ],
)
def test_bad_covariates_are_refused(spoil, message):
    with pytest.raises((TypeError, ValueError), match=message):
        record(30, 3).denoise.fill(covariates=spoil(record(30, 3, 1)))


def test_a_saved_fit_with_a_mean_and_a_covariate_still_applies():
    folder = Path(__file__).parents[2] / "fixtures"
    case = xr.load_dataset(folder / "format3_repair_expected.nc")
    filled = case.new.denoise.apply(xr.load_dataset(folder / "format3_repair.nc"))
    np.testing.assert_allclose(filled, case.filled, rtol=0, atol=0.02)
