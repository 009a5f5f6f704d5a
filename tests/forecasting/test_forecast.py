import subprocess
import sys

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm
from statsmodels.tsa.api import VAR

import xdenoise
from tests.forecasting.lifting import lift
from xdenoise import DenoiseWarning


def test_rank_zero_forecasts_the_mean_with_the_spread_of_the_record(record):
    with pytest.warns(DenoiseWarning, match="rank 0|lost signal"):
        fit = record.denoise.optimal(rank=0).diagnostics
    middle, high = record.denoise.forecast(fit, steps=2, quantiles=(0.5, norm.cdf(1)))
    np.testing.assert_allclose(middle, [record.mean("time")] * 2)
    np.testing.assert_allclose(high - middle, [record.std("time")] * 2, rtol=0.01)
    with pytest.raises(ValueError, match="rank 0"):
        record.denoise.fit_var(fit)


@pytest.mark.parametrize("first", [0, 495])
def test_it_starts_from_newer_data_and_learns_from_the_longer_series(record, first):
    fit = record[:400].denoise.optimal().diagnostics
    factors = (record.values - fit.time_mean.values) @ fit.filters.values.T
    model = VAR(factors[:400] if first else factors).fit(2)
    found = record[first:].denoise.forecast(fit, steps=2, order=2)
    np.testing.assert_allclose(found, lift(model.forecast(factors[-2:], 2), fit))
    assert found.time.values.tolist() == [500, 501]


def test_a_fit_saved_without_its_series_still_forecasts(record, fit):
    found = record.denoise.forecast(fit.drop_dims("time"))
    xr.testing.assert_allclose(found, record.denoise.forecast(fit))


@pytest.mark.parametrize("method", ["optimal", "orthogonal"])
def test_the_order_of_cells_dimensions_and_time_is_free(record, method, tmp_path):
    options = {"steps": 3, "quantiles": (0.1, 0.9)}
    denoise = getattr(xdenoise, method)
    expected = record.denoise.forecast(denoise(record, rank=4).diagnostics, **options)
    denoise(record[::-1], rank=4).diagnostics.to_netcdf(tmp_path / "fit.nc")
    cells = np.random.default_rng(0).permutation(20)
    with xr.open_dataset(tmp_path / "fit.nc") as reopened:
        for data in (record, record[-30:]):
            found = data[::-1, cells].T.denoise.forecast(reopened, **options)
            xr.testing.assert_allclose(found, expected[..., cells].transpose(..., "time"))


def test_gaps_are_filled_from_their_own_step_and_an_empty_cell_stays_empty(record, fit):
    missing = np.random.default_rng(0).random(record.shape) < 0.1
    missing[-2:, :3], missing[:, 7] = True, True
    gappy = record.where(~missing)
    found = gappy.denoise.forecast(gappy.denoise.optimal().diagnostics, order=2)
    expected = record.denoise.forecast(fit, order=2)
    assert found.isnull().values[0].tolist() == [cell == 7 for cell in range(20)]
    assert abs(found - expected).mean() < 0.25 * abs(expected - fit.time_mean).mean()


def test_weights_and_standardize_leave_the_forecast_in_the_units_of_the_data(record):
    def forecast(data):
        fit = data.denoise.optimal(weights=1 + data.station, standardize=True).diagnostics
        return data.denoise.forecast(fit, steps=2, quantiles=(0.1, 0.5))

    scale = 2.0**record.station
    np.testing.assert_allclose(forecast(record * scale) / scale, forecast(record))


def test_each_label_of_a_further_dimension_has_its_own_rank_and_var(record):
    other = xdenoise.simulate(n_time=500, n_space=20, rank=2, rng=2).observed
    members = xr.concat([record, other, record * np.nan], pd.Index(list("abc"), name="member"))
    with pytest.warns(DenoiseWarning, match="member='c' has too little data"):
        fit = members.denoise.optimal(space="station").diagnostics
    options = {"steps": 2, "quantiles": (0.2, 0.5)}
    found = members[::-1].transpose("time", ...)[-40:].denoise.forecast(fit, **options)
    assert found.dims == ("quantile", "time", "member", "station")
    assert found.sel(member="c").isnull().all()
    for name, alone in (("a", record), ("b", other)):
        expected = alone.denoise.forecast(alone.denoise.optimal().diagnostics, **options)
        xr.testing.assert_allclose(found.sel(member=name, drop=True), expected)
    assert members.sel(member="b").denoise.fit_var(fit.sel(member="b")).neqs == 2
    with pytest.raises(ValueError, match=r"\.sel\(member"):
        members.denoise.fit_var(fit)
    stopped = members[:, -40:].where(members.member != "a")
    with pytest.warns(DenoiseWarning, match="NaN at member='a'"):
        assert stopped.denoise.forecast(fit).sel(member="a").isnull().all()


def test_a_dask_record_is_read_once(record, fit):
    reads = []

    def read(block):
        reads.append(1)
        return block

    chunks = record.chunk(time=100).data.map_blocks(read, meta=np.empty((0, 0)))
    lazy = record.copy(data=chunks)
    with dask.config.set(scheduler="synchronous"):
        lazy_fit = lazy.denoise.optimal().diagnostics
        reads.clear()
        found = lazy.denoise.forecast(lazy_fit, steps=3, quantiles=(0.5, 0.9))
    assert len(reads) == 5
    xr.testing.assert_allclose(found, record.denoise.forecast(fit, steps=3, quantiles=(0.5, 0.9)))


@pytest.mark.parametrize("method", ["optimal", "orthogonal", "pca"])
@pytest.mark.filterwarnings("ignore:.*has lost signal")
def test_intervals_are_as_wide_as_the_errors_in_every_cell_and_at_every_lead(method):
    data = xdenoise.simulate(n_time=9000, n_space=12, noise_fraction=0.5, rng=3).observed
    fit = getattr(xdenoise, method)(data[:3000], rank=4).diagnostics
    middle, high = data[:3000].denoise.forecast(fit, steps=3, quantiles=(0.5, norm.cdf(1)))
    model = data[:3000].denoise.fit_var(fit)
    later, order = data.values[3000:], model.k_ar
    factors = (later - fit.time_mean.values) @ fit.filters.values.T
    lags = [factors[order - lag : -2 - lag] for lag in range(1, order + 1)]
    for lead in range(3):
        lags.insert(0, model.intercept + sum(lags[k] @ model.coefs[k].T for k in range(order)))
        errors = later[order + lead :][: len(lags[0])] - lift(lags[0], fit)
        np.testing.assert_allclose((high - middle)[lead], errors.std(axis=0), rtol=0.07)


@pytest.mark.filterwarnings("ignore:.*(little is removed|has lost signal)")
def test_an_explosive_var_gets_a_warning(record):
    growing = record + 1.02**record.time * record.station
    fit = growing.denoise.pca(rank=1).diagnostics
    with pytest.warns(DenoiseWarning, match="explosive: it grows by 2.0%"):
        growing.denoise.forecast(fit, steps=60, order=1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"steps": 0}, ValueError, "steps must be at least 1"),
        ({"steps": 10**9}, ValueError, "above the limit.*Lower steps"),
        ({"order": 1.5}, TypeError, "order must be an integer"),
        ({"order": 200}, ValueError, "longer record, or lower order"),
        ({"quantiles": 0.95}, TypeError, "must be a sequence"),
        ({"quantiles": (5, 95)}, ValueError, r"must lie in \(0, 1\)"),
    ],
)
def test_bad_options_are_named(record, fit, options, error, message):
    with pytest.raises(error, match=message):
        record.denoise.forecast(fit, **options)


def test_what_cannot_be_forecast_is_refused(record, fit):
    with pytest.raises(ValueError, match="smooth draws on later steps"):
        record.denoise.forecast(record.denoise.smooth().diagnostics)
    with pytest.raises(ValueError, match="starts from 3 successive steps"):
        record[-2:].denoise.forecast(fit, order=3)
    with pytest.raises(TypeError, match="one variable at a time"):
        xdenoise.forecast(record.to_dataset(), fit)


def test_only_fit_var_loads_statsmodels_which_would_change_the_warning_filters():
    code = """
import sys, xdenoise
da = xdenoise.simulate(rng=0).observed
da.denoise.forecast(da.denoise.optimal().diagnostics, quantiles=[0.9])
da.denoise.cross_validate(groups=2)
sys.exit("statsmodels" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.filterwarnings("ignore:.*has lost signal")
def test_intervals_allow_for_noise_that_drifts_across_the_cells():
    """Its memory ties what is removed now to the factors of earlier steps."""
    panel = xdenoise.simulate(n_time=12000, n_space=12, rng=0)
    shocks = np.random.default_rng(0).normal(size=(12001, 12)) * float(panel.signal.std())
    data = panel.signal + shocks[1:] + np.roll(shocks[:-1], 1, axis=1)
    fit = data.denoise.optimal(noise_memory=1, rank=4).diagnostics
    middle, high = data.denoise.forecast(fit, quantiles=(0.5, norm.cdf(1)))
    model = data.denoise.fit_var(fit)
    errors = data.values[model.k_ar :] - lift(model.fittedvalues, fit)
    np.testing.assert_allclose((high - middle)[0], errors.std(axis=0), rtol=0.01)
    alone = data.denoise.forecast(fit.drop_dims("time"), quantiles=(0.5, norm.cdf(1)))
    np.testing.assert_allclose(alone[1] - alone[0], high - middle, rtol=0.15)


@pytest.mark.parametrize("name", ["mode", "noise_mode", "factors", "basis", "quantile"])
def test_a_dimension_may_have_one_of_our_names(record, name):
    def forecast(data, space):
        fit = data.denoise.orthogonal(space=space, rank=4).diagnostics
        return data[..., -9:, :].denoise.forecast(fit, quantiles=(0.1, 0.5))

    expected = forecast(record, "station")
    found = forecast(record.rename(station=name), name)
    assert found.dims == ("quantile_" if name == "quantile" else "quantile", "time", name)
    np.testing.assert_allclose(found, expected)
    np.testing.assert_allclose(forecast(record.expand_dims(name), "station")[:, 0], expected)


def test_labels_that_the_fit_lacks_share_it(record, fit):
    found = record.expand_dims(mode=2).denoise.forecast(fit, quantiles=[0.9])
    np.testing.assert_allclose(found[:, 1], record.denoise.forecast(fit, quantiles=[0.9]))


def test_stations_are_matched_as_apply_matches_them(record):
    codes = ("station", [f"S{n}" for n in range(20)], {"cf_role": "timeseries_id"})
    data = record.assign_coords(code=codes, height=2.0)
    fit, options = data.denoise.optimal().diagnostics, {"quantiles": [0.9]}
    renumbered = data[:, ::-1].assign_coords(station=data.station.values)
    expected = data.denoise.forecast(fit, **options).values[..., ::-1]
    np.testing.assert_allclose(renumbered.denoise.forecast(fit, **options), expected)
    with pytest.warns(DenoiseWarning, match="'height' is 10"):
        data.assign_coords(height=10.0).denoise.forecast(fit)
