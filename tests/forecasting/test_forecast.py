import subprocess
import sys
import warnings
from itertools import pairwise

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm
from statsmodels.tsa.api import VAR, AutoReg

import xdenoise
from xdenoise import DenoiseWarning
from xdenoise._forecasting import var


@pytest.fixture(autouse=True)
def _no_unexpected_warning_about_the_forecast():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*(stamps|spacing|explosive|forecast of)", DenoiseWarning)
        yield


@pytest.fixture(scope="module")
def record():
    observed = xdenoise.simulate(n_time=500, n_space=20, unstructured_fraction=0.1, rng=1).observed
    return (280 + 5 * observed).assign_attrs(units="K")


@pytest.fixture(scope="module")
def fit(record):
    return record.denoise.optimal().diagnostics


def lift(factors, fit):
    return fit.time_mean.values + factors @ fit.basis.values


@pytest.mark.parametrize("order", [None, 1, 3])
def test_it_is_the_var_of_statsmodels_lifted_to_the_cells(record, fit, order):
    factors = fit.factors.values
    model = VAR(factors).fit(order, ic="aic" if order is None else None)
    expected = lift(model.forecast(factors[-model.k_ar :], 4), fit)
    np.testing.assert_allclose(record.denoise.forecast(fit, steps=4, order=order), expected)
    ours = record.denoise.fit_var(fit, order=order)
    for name in ("params", "sigma_u", "resid", "stderr", "aic"):
        np.testing.assert_allclose(getattr(ours, name), getattr(model, name), atol=1e-10)
    assert ours.test_causality("mode_1", "mode_2").pvalue == pytest.approx(
        model.test_causality(0, 1).pvalue
    )


def test_aic_chooses_as_statsmodels_does():
    chosen = []
    for seed in range(6):
        panel = xdenoise.simulate(rank=2, order=1 + seed % 3, rng=seed)
        series = panel.factors.values + 0.1 * seed * panel.noise.values[:, :2]
        chosen.append(var.choose_order(series))
        assert chosen[-1] == VAR(series).select_order().aic
    assert len(set(chosen)) > 2


def test_aic_leaves_a_short_record_enough_rows():
    series = np.random.default_rng(0).normal(size=(60, 4))
    assert VAR(series).select_order().aic > 5
    assert var.choose_order(series) <= 1


def test_rank_one_is_an_autoregression(record):
    fit = record.denoise.optimal(rank=1).diagnostics
    model = AutoReg(fit.factors.values[:, 0], 2).fit()
    expected = lift(model.forecast(3)[:, None], fit)
    np.testing.assert_allclose(record.denoise.forecast(fit, steps=3, order=2), expected)
    assert "L2.mode_1" in str(record.denoise.fit_var(fit, order=2).summary())


def test_rank_zero_forecasts_the_mean_with_the_spread_of_the_record(record):
    fit = record.denoise.optimal(rank=0).diagnostics
    middle, high = record.denoise.forecast(fit, steps=2, quantiles=(0.5, norm.cdf(1)))
    np.testing.assert_allclose(middle, [record.mean("time")] * 2)
    np.testing.assert_allclose(high - middle, [record.std("time")] * 2, rtol=0.01)
    with pytest.raises(ValueError, match="rank 0"):
        record.denoise.fit_var(fit)


def test_order_zero_forecasts_the_mean(record, fit):
    np.testing.assert_allclose(record.denoise.forecast(fit, order=0)[0], record.mean("time"))


@pytest.mark.parametrize("size", [1e-12, 1e15])
def test_an_exact_cycle_is_continued_at_any_scale(size):
    time, cell = np.ogrid[:130, :6]
    wave = xr.DataArray(size * np.sin(time / 3 + cell), dims=("time", "cell"))
    fit = wave[:120].denoise.pca(rank=2).diagnostics
    found = wave[:120].denoise.forecast(fit, steps=10)
    np.testing.assert_allclose(found, wave[120:], atol=1e-8 * size)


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


def test_no_regression_row_spans_an_empty_step(record):
    gappy = record.where(record.time % 50 != 20)
    fit = gappy.denoise.optimal().diagnostics
    f = fit.factors.values
    rows = np.array([[*f[t], 1, *f[t - 1], *f[t - 2]] for t in range(2, 500)])
    rows, rank = rows[~np.isnan(rows).any(axis=1)], f.shape[1]
    model = gappy.denoise.fit_var(fit, order=2)
    assert model.nobs == 498 - 10 * 3
    expected = np.linalg.lstsq(rows[:, rank:], rows[:, :rank])[0]
    np.testing.assert_allclose(model.params, expected, atol=1e-10)
    np.testing.assert_allclose(model.resid, rows[:, :rank] - rows[:, rank:] @ expected, atol=1e-10)


def test_empty_steps_at_the_end_lengthen_the_lead(record, fit):
    options = {"order": 2, "quantiles": (0.1, 0.5)}
    recent = record[-20:]
    found = recent.where(recent.time < 498).denoise.forecast(fit, **options)
    xr.testing.assert_allclose(found, recent[:-2].denoise.forecast(fit, steps=3, **options)[:, -1:])


def test_an_empty_step_before_the_last_is_bridged_by_conditioning():
    """For an AR(2), what the last value says about the one before it has a closed form."""
    series = xdenoise.simulate(rank=1, order=2, rng=0).factors.values
    model = var.fit(series, 2)
    c, a, b = model.params[:, 0]
    guess = c + a * 0.7 + b * 0.2
    hidden = guess + a / (1 + a**2) * (-0.4 - (c + a * guess + b * 0.7))
    mean, covariance = var.predict(model, np.array([[0.2], [0.7], [np.nan], [-0.4]]), 1)
    assert mean.item() == pytest.approx(c - 0.4 * a + b * hidden)
    expected = model.sigma_u.item() * (1 + b**2 / (1 + a**2)) * (1 + 3 / model.nobs)
    assert covariance.item() == pytest.approx(expected)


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


def test_it_carries_the_metadata_but_not_what_described_the_past(record, tmp_path):
    grid = xr.DataArray(
        record.values.astype("f4").reshape(500, 4, 5),
        {"time": pd.date_range("2000", periods=500), "lat": [4, 3, 2, 1], "height": 2.0},
        ("time", "lat", "lon"),
        "tas",
        {"units": "K", "actual_range": [0, 1]},
    ).assign_coords(run=("time", np.arange(500)))
    grid.time.attrs = {"axis": "T", "bounds": "time_bnds"}
    grid.encoding = {"dtype": "i2", "scale_factor": 0.01, "zlib": True, "chunksizes": (99, 4, 5)}
    before = grid.copy()
    fits = grid.to_dataset().denoise.optimal().diagnostics
    found = grid.denoise.forecast(fits, steps=2, quantiles=[0.5])
    xr.testing.assert_identical(grid, before)
    assert (found.name, found.dtype, found.attrs) == ("tas", "f4", {"units": "K"})
    assert set(found.coords) == {"quantile", "time", "lat", "height"}
    assert (found.time.attrs, found.encoding) == ({"axis": "T"}, {"zlib": True})
    found.to_netcdf(tmp_path / "forecast.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "forecast.nc"), found)


def test_a_quantity_stays_one(record, fit):
    registry = pytest.importorskip("pint").UnitRegistry()
    quantity = record.copy(data=registry.Quantity(record.values, "K")).drop_attrs()
    found = quantity.denoise.forecast(fit).data
    assert found.units == registry.kelvin
    np.testing.assert_allclose(found.magnitude, record.denoise.forecast(fit))


@pytest.mark.parametrize("method", ["optimal", "orthogonal", "pca"])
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


def dates(frequency, **options):
    return pd.date_range("2021-01-01", periods=64, freq=frequency, **options)


def midpoints(edges):
    return np.array([start + (end - start) / 2 for start, end in pairwise(edges)])


def model_dates(frequency, calendar):
    return xr.date_range("2021", periods=64, freq=frequency, calendar=calendar, use_cftime=True)


EVERY_DAY = pd.date_range("2001", "2007", inclusive="left")
STAMPS = {
    **{name: dates(name) for name in ("6h", "D", "B", "W", "MS", "ME", "BME", "QE", "YS")},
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
    with pytest.warns(DenoiseWarning, match="another spacing"):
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


def test_an_explosive_var_gets_a_warning(record):
    growing = record + 1.02**record.time * record.station
    with pytest.warns(DenoiseWarning) as caught:
        growing.denoise.forecast(growing.denoise.pca(rank=1).diagnostics, steps=60, order=1)
    assert "explosive: it grows by 2.0%" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"steps": 0}, ValueError, "steps must be at least 1"),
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


def test_statsmodels_and_dask_are_imported_on_first_use_only():
    code = "import sys, xdenoise; sys.exit(bool({'statsmodels', 'dask'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
