import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from xdenoise import DenoiseWarning, plot
from xdenoise._drawing import canvas


def curves(ax, colour):
    return np.array([line.get_ydata() for line in ax.lines if line.get_color() == colour])


@pytest.mark.parametrize("share_empty", [0, 0.2])
def test_it_unmixes_a_slow_cycle_from_noise_that_is_forgotten_after_three_steps(share_empty):
    rng, step = np.random.default_rng(0), np.arange(6000)
    shocks = rng.normal(size=(6003, 5))
    noise = sum(shocks[lag : lag + 6000] for lag in range(4)) / 2
    mixed = np.column_stack([np.sin(step / 20), noise]) @ rng.normal(size=(6, 12))
    mixed[rng.random(6000) < share_empty] = np.nan
    data = xr.DataArray(mixed, dims=("time", "cell"))
    ax = plot.noise_memory(data.denoise.optimal(noise_memory=3, rank=1).diagnostics)
    lags = np.arange(1, 11)
    assert_allclose(curves(ax, canvas.SIGNAL)[:, :10], [np.cos(lags / 20)], atol=0.03)
    removed = curves(ax, canvas.REST)[:, :10]
    assert len(removed) >= 3
    assert np.abs(removed - np.maximum(1 - lags / 4, 0)).max() < 0.08
    assert ax.lines[-1].get_xdata()[0] == 3


def test_white_noise_shows_no_memory_however_many_series_are_unmixed():
    white = xr.DataArray(np.random.default_rng(0).normal(size=(400, 99)), dims=("time", "cell"))
    ax = plot.noise_memory(white.denoise.pca(rank=40).diagnostics)
    at_lag_one = np.array([line.get_ydata()[0] for line in ax.lines])
    assert len(at_lag_one) == 32
    assert at_lag_one.std() < 1.5 / np.sqrt(400)


def test_a_few_steps_are_refused_by_the_panel_and_left_out_of_the_overview(result):
    with pytest.raises(ValueError, match="no memory to draw"):
        plot.noise_memory(result.diagnostics.isel(time=slice(5)))
    assert not plt.get_fignums()
    assert len(result.plot(sel={"time": slice(0, 4)}, modes=0).axes) == 2


def test_a_cycle_is_unmixed_from_noise_with_the_same_autocorrelation_at_lag_one():
    rng, lags = np.random.default_rng(0), np.arange(1, 11)
    shocks = rng.normal(size=(6001, 5))
    cycle = np.sin(np.arange(6000) * np.pi / 3)
    mixed = np.column_stack([cycle, shocks[1:] + shocks[:-1]]) @ rng.normal(size=(6, 12))
    with pytest.warns(DenoiseWarning, match="little is removed"):
        fit = xr.DataArray(mixed, dims=("time", "cell")).denoise.pca(rank=6).diagnostics
    kept = curves(plot.noise_memory(fit), canvas.SIGNAL)[:, :10]
    assert np.abs(kept - np.cos(lags * np.pi / 3)).max(axis=1).min() < 0.05


@pytest.mark.filterwarnings("ignore::xdenoise.DenoiseWarning")
def test_the_harmonics_of_a_seasonal_cycle_stay_within_one():
    rng, steps = np.random.default_rng(0), np.arange(360)[:, None]
    cycle = sum(
        5 / k * rng.standard_normal(30) * np.cos(2 * np.pi * k * steps / 12 + rng.uniform(0, 6, 30))
        for k in range(1, 7)
    )
    da = xr.DataArray(cycle + rng.standard_normal(cycle.shape), dims=("time", "cell"))
    ax = plot.noise_memory(da.denoise.smooth().diagnostics)
    assert max(np.abs(line.get_ydata()).max() for line in ax.lines) == pytest.approx(1, abs=0.01)
