import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import xdenoise
from tests import support
from tests.support import error, outages, truth
from xdenoise._models.denoise.gaps import converge, factor_model, filling


def fills(da):
    """The record as the fit fills it, before any noise is removed."""
    fit = da.denoise.optimal().diagnostics
    mean = fit.time_mean.values
    model = factor_model.GapModel(mean, fit.gap_patterns.values, fit.gap_precision.values)
    return mean + factor_model.fill(da.values, model, np.dtype(float))[0]


def network(common, n_cells, seed=0):
    """A strong common series over three of short memory: the observed values, and the signal."""
    rng = np.random.default_rng(seed)
    series = lfilter([0.44], [1, -0.9], rng.normal(size=(len(common), 3)), axis=0)
    signal = series @ rng.normal(size=(3, n_cells))
    signal += np.outer(common, rng.uniform(0.5, 1.5, n_cells))
    return xr.DataArray(rng.normal(signal, 0.7), dims=("time", "cell")), signal


def regression(values, steps, cells):
    """Predict the hidden cells at the hidden steps from the other cells, by least squares."""
    others = values[:, ~cells] - values[~steps][:, ~cells].mean(axis=0)
    known = values[~steps][:, cells]
    return known.mean(axis=0) + others[steps] @ np.linalg.lstsq(others[~steps], known)[0]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


SEASON, TREND = 15 * np.sin(np.arange(730) * 2 * np.pi / 365), np.linspace(-18, 12, 730)


@pytest.mark.parametrize("common", [SEASON, TREND], ids=["closed in winter", "late starts"])
@pytest.mark.parametrize(("n_cells", "chunks"), [(24, None), (24, 100), (1600, 200)])
def test_gaps_that_are_not_random_are_filled_as_well_as_by_regression(common, n_cells, chunks):
    da, signal = network(common, n_cells)
    steps, cells = common < 0, np.arange(n_cells) < n_cells // 4
    visible = da.where(~np.outer(steps, cells))
    visible = visible.chunk(time=chunks) if chunks else visible
    filled = visible.denoise.optimal(fill_gaps=True).denoised.values
    hidden = np.ix_(steps, cells)
    peer = regression(da.values, steps, cells)
    assert rms((filled - signal)[hidden]) < 1.1 * rms(peer - signal[hidden])


@pytest.mark.filterwarnings("ignore:.*try noise_memory", "ignore:.*has lost signal")
def test_real_stations_closed_in_winter_are_filled_as_well_as_by_regression(data_dir):
    dataset = xr.load_dataset(data_dir / "stations/noaa_daily_temp.nc")
    da = next(iter(dataset.values())).astype(float).transpose("time", ...)
    da = da[:, da.notnull().all("time")]
    steps = da.time.dt.month.isin([11, 12, 1, 2, 3, 4]).values
    cells = np.arange(da.shape[1]) % 4 == 0
    hidden = np.ix_(steps, cells)
    found, actual = fills(da.where(~np.outer(steps, cells)))[hidden], da.values[hidden]
    assert rms(found - actual) < 1.1 * rms(regression(da.values, steps, cells) - actual)


def test_stations_that_follow_each_other_under_a_trend_are_chained():
    da, signal = network(TREND, 40)
    age = np.arange(730)[:, None] - np.linspace(-200, 600, 40)
    lost = (age < 0) | (age > 300)
    filled = da.where(~lost).denoise.optimal(fill_gaps=True).denoised.values
    assert rms((filled - signal)[lost]) < 0.25 * TREND.std()


def test_a_cell_of_weight_zero_does_not_steer_the_fills():
    da = support.lose(truth(300).observed, 0.2)
    weights = xr.DataArray(np.arange(24) > 0, {"station": da.station})
    found = da.denoise.optimal(weights=weights, fill_gaps=True).denoised
    support.assert_close(found[:, 1:], da[:, 1:].denoise.optimal(fill_gaps=True).denoised)


def test_a_fit_says_so_if_its_fills_have_not_converged(monkeypatch):
    da, _ = network(SEASON, 24)
    monkeypatch.setattr(converge, "_MOST_CYCLES", 1)
    with pytest.warns(xdenoise.DenoiseWarning, match="did not converge"):
        da.where(~np.outer(SEASON < 0, np.arange(24) < 20)).denoise.optimal()


@pytest.mark.parametrize("shape", support.SHAPES.values())
def test_gaps_cost_three_more_reads_however_many_rounds_they_take(shape):
    source = support.Counted(support.lose(truth(*shape).observed, 0.1), {"time": 20})
    with support.unmerged_chunks():
        source.array.denoise.optimal()
    assert source.reads == 2 + 3


@pytest.mark.parametrize("share", [0.05, 0.5, 0.95])
def test_a_fill_is_the_gaussian_conditional_mean(share):
    rng = np.random.default_rng(0)
    model = factor_model.GapModel(
        rng.normal(size=40), rng.normal(size=(6, 40)), rng.uniform(1, 9, 40)
    )
    block = np.where(rng.random((60, 40)) < share, np.nan, 3 * rng.normal(size=(60, 40)))
    filled, _ = factor_model.fill(block, model, np.dtype(float))

    covariance = model.patterns.T @ model.patterns + np.diag(1 / model.precision)
    for row, found in zip(block - model.mean, filled, strict=True):
        seen = ~np.isnan(row)
        expected = covariance[:, seen] @ np.linalg.solve(covariance[np.ix_(seen, seen)], row[seen])
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_thirty_percent_lost_in_outages_costs_little():
    errors = []
    for seed in range(7):
        panel = xdenoise.simulate(n_time=800, unstructured_fraction=0.1, rng=seed)
        lost = outages(panel.observed.shape, 0.3, np.random.default_rng(seed))
        errors.append(error(panel.observed.where(~lost).denoise.optimal(fill_gaps=True)[0], panel))
    assert np.median(errors) <= 0.045


def test_outages_on_a_wide_grid_cost_little():
    panel = truth(400, 600)
    lost = outages(panel.observed.shape, 0.3, np.random.default_rng(0))
    denoised = panel.observed.where(~lost).denoise.optimal(fill_gaps=True).denoised
    assert error(denoised, panel) < 2.5 * error(panel.observed.denoise.optimal().denoised, panel)


@pytest.mark.filterwarnings("ignore:.*try noise_memory")
@pytest.mark.filterwarnings("ignore:.*goes below zero")
def test_fills_on_a_network_whose_stations_come_and_go(data_dir):
    da = xr.load_dataset(data_dir / "stations/german_pm10.nc").pm10.astype(float)
    visible = support.lose(da, 0.05)
    filled = fills(visible)
    hidden = da.where(visible.isnull())
    assert ((hidden - filled) ** 2).mean() <= 0.21 * ((hidden - visible.mean("time")) ** 2).mean()


@pytest.mark.filterwarnings("ignore:.*has rank 0", "ignore:.*has lost signal")
def test_gaps_give_white_noise_no_memory():
    ranks = []
    for seed in range(10):
        noise = truth(600, 30, seed).noise
        lost = outages(noise.shape, 0.3, np.random.default_rng(seed))
        ranks.append(int(noise.where(~lost).denoise.optimal().diagnostics.signal_rank))
    assert ranks.count(0) >= 8


def test_empty_steps_keep_their_place_in_the_lags():
    steps = np.arange(400)
    da = truth(400).observed.where(xr.DataArray(steps % 7 != 0, dims="time"))
    anomaly = (da - da.mean("time")).fillna(0).values
    present = (steps % 7 != 0).astype(float)
    sigma = [anomaly[k:].T @ anomaly[:-k] / (present[k:] @ present[:-k]) for k in (1, 2)]
    expected = np.linalg.eigvalsh(sum(s @ s.T for s in sigma))[::-1]
    found = da.denoise.orthogonal(rank=4).diagnostics.eigenvalues
    np.testing.assert_allclose(found[:8], expected[:8], rtol=1e-8)


def test_the_diagnostics_give_each_cells_share_of_valid_steps():
    da = support.lose(support.grid(), 0.2)
    support.assert_close(da.denoise.optimal().diagnostics.valid_fraction, da.notnull().mean("time"))


def test_a_sample_of_a_long_record_fills_as_well_and_whatever_the_chunks(monkeypatch):
    panel = truth(3000, 24)
    lost = np.arange(3000)[:, None] % np.resize([1, 1, 2, 6], 24) != 0
    lost[:, 0] = ~np.isin(
        np.arange(3000), np.arange(100, 130)
    )  # a cell that an even sample all but misses
    da = panel.observed.where(~lost)
    whole = da.denoise.optimal().denoised
    monkeypatch.setattr(filling, "_SAMPLED_STEPS", 400)
    sampled = da.denoise.optimal().denoised
    assert not np.allclose(sampled, whole, rtol=0, atol=1e-6, equal_nan=True)
    assert error(sampled, panel) < 1.1 * error(whole, panel)
    assert error(sampled, panel.isel(station=[0])) < 1.5 * error(whole, panel.isel(station=[0]))
    support.assert_close(da[::-1].denoise.optimal().denoised[::-1], sampled)
    with support.unmerged_chunks():
        chunked = da.chunk(time=(1, 1, 998, 2000)).denoise.optimal().denoised
        support.assert_close(chunked.compute(), sampled)
