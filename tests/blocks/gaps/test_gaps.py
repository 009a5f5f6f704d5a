import numpy as np
import pytest
import xarray as xr

import xdenoise
from tests import support
from tests.support import error, outages, truth
from xdenoise._blocks.gaps import factor_model, gap_fit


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
    for seed in range(20):
        panel = xdenoise.simulate(n_time=800, unstructured_fraction=0.1, rng=seed)
        lost = outages(panel.observed.shape, 0.3, np.random.default_rng(seed))
        errors.append(error(panel.observed.where(~lost).denoise.optimal(fill_gaps=True)[0], panel))
    assert np.median(errors) <= 0.045


def test_outages_on_a_wide_grid_cost_little():
    panel = truth(400, 600)
    lost = outages(panel.observed.shape, 0.3, np.random.default_rng(0))
    denoised = panel.observed.where(~lost).denoise.optimal(fill_gaps=True).denoised
    assert error(denoised, panel) < 2.5 * error(panel.observed.denoise.optimal().denoised, panel)


def test_fills_on_a_network_whose_stations_come_and_go(data_dir):
    da = xr.load_dataset(data_dir / "stations/german_pm10.nc").pm10.astype(float)
    visible = support.lose(da, 0.05)
    fit = visible.denoise.optimal().diagnostics
    model = factor_model.GapModel(
        fit.time_mean.values, fit.gap_patterns.values, fit.gap_precision.values
    )
    filled = fit.time_mean.values + factor_model.fill(visible.values, model, np.dtype(float))[0]
    hidden = da.where(visible.isnull())
    assert ((hidden - filled) ** 2).mean() <= 0.21 * ((hidden - visible.mean("time")) ** 2).mean()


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
    monkeypatch.setattr(gap_fit, "_SAMPLED_STEPS", 400)
    monkeypatch.setattr(gap_fit, "_FEW_SAMPLED", 20)
    sampled = da.denoise.optimal().denoised
    assert not np.allclose(sampled, whole, rtol=0, atol=1e-6, equal_nan=True)
    assert error(sampled, panel) < 1.1 * error(whole, panel)
    assert abs(sampled - whole)[:, 0].max() < 0.2 * panel.noise.std()
    support.assert_close(da[::-1].denoise.optimal().denoised[::-1], sampled)
    with support.unmerged_chunks():
        chunked = da.chunk(time=(1, 1, 998, 2000)).denoise.optimal().denoised
        support.assert_close(chunked.compute(), sampled)
