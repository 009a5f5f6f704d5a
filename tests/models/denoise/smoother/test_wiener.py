from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acf, arma_periodogram
from statsmodels.tsa.stattools import levinson_durbin

import xdenoise
from benchmarks import denoisers, records
from benchmarks.scenarios import error
from tests.dense import denoise
from xdenoise._math import autoregression
from xdenoise._models.denoise.smoother import wiener

RECIPE = wiener.recipe(2)


def red(phi, shape, rng):
    """Stationary autoregressions of order 1 and unit variance."""
    shocks = rng.standard_normal((shape[0] + 500, shape[1]))
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], shocks, axis=0)[500:]


def factor_panel(seed, n_steps=600, n_cells=20, phi=0.9):
    rng = np.random.default_rng(seed)
    signal = red(phi, (n_steps, 3), rng) @ rng.standard_normal((3, n_cells))
    return signal, rng.standard_normal(signal.shape)


def wiener_error(phi, noise_variance):
    """Return the least error of any linear filter for red noise under white: its mean gain."""
    power = (1 - phi**2) / (1 - 2 * phi * np.cos(np.linspace(0, np.pi, 20_001)) + phi**2)
    return np.mean(power / (power + noise_variance))


def smooth(values):
    return xr.DataArray(values, dims=("time", "cell")).denoise.smooth()


def test_partial_autocorrelations_match_statsmodels():
    autocorrelation = arma_acf([1, -0.7, 0.2], [1, 0.5], lags=9)
    expected = levinson_durbin(autocorrelation, nlags=8, isacov=True)[2][1:]
    found = autoregression.partial_autocorrelations(autocorrelation[None])
    np.testing.assert_allclose(found[0], expected, atol=1e-12)


def test_an_autoregression_gets_its_own_order_and_spectrum():
    polynomial = [1, -0.7, 0.2, -0.3]
    partials = autoregression.partial_autocorrelations(arma_acf(polynomial, [1], lags=9)[None])
    assert autoregression.choose_order(partials, 1000, 4.0)[0] == 3
    power = autoregression.power_spectrum(partials)[0]
    expected = arma_periodogram(polynomial, [1], worN=len(power) - 1)[1]
    np.testing.assert_allclose(power[:-1] / power[0], expected / expected[0])
    assert np.trapezoid(power) / (len(power) - 1) == pytest.approx(1)


@pytest.mark.parametrize(("phi", "size"), [(0.9, 1.0), (0.99, 1.0), (0.995, 3.0)])
def test_one_series_comes_near_wieners_bound(phi, size):
    rng = np.random.default_rng(0)
    signal, noise = red(phi, (40_000, 1), rng), size * rng.standard_normal((40_000, 1))
    denoised, _ = denoise(signal + noise, RECIPE)
    assert error(denoised, signal, noise) < 1.15 * wiener_error(phi, size**2)


def test_a_signal_with_a_short_memory_keeps_its_white_share():
    signal, noise = factor_panel(0, n_steps=5000, phi=0.5)
    denoised, _ = denoise(signal + noise, RECIPE)
    # Taking the signal's lowest level, a third of its variance, for noise as well would add that
    # level squared times the mean of 1 / S. Keeping 3 of the 20 directions costs 3 / 20.
    variance = signal.var(axis=0).sum() / 3
    added = (variance / 3) ** 2 * (5 / 3) / (variance + 1)
    assert error(denoised, signal, noise) < 3 / 20 * (1 + added / 5)


def test_loud_shared_noise_is_removed():
    signal, noise = factor_panel(0, n_steps=3000)
    rng = np.random.default_rng(1)
    noise = 0.1 * noise + 3 * rng.standard_normal((3000, 2)) @ rng.standard_normal((2, 20))
    assert error(denoise(signal + noise, RECIPE)[0], signal, noise) < 0.01


def test_a_white_series_that_another_predicts_is_kept():
    rng = np.random.default_rng(0)
    source = rng.standard_normal(2001)
    signal = np.column_stack([source[1:], source[:-1]]) @ rng.standard_normal((2, 10))
    noise = 0.1 * rng.standard_normal(signal.shape)
    assert error(denoise(signal + noise, RECIPE)[0], signal, noise) < 0.3


@pytest.mark.parametrize("shape", [(400, 1), (400, 30), (100, 300)])
def test_white_noise_gives_no_modes(shape):
    fits = [denoise(np.random.default_rng(i).standard_normal(shape), RECIPE) for i in range(12)]
    assert sum(len(estimate.taps) > 0 for _, estimate in fits) <= 1


def noiseless(n_steps):
    steps = np.arange(n_steps, dtype=float)[:, None]
    return {
        "sinusoid": np.sin(0.3 * steps),
        "trend": steps,
        "alternating": (-1) ** steps,
        "wave": np.sin(2 * np.pi * steps / 10 + np.arange(20)),
        "jump": (steps > n_steps // 2) * np.ones(3),
    }


@pytest.mark.parametrize("name", noiseless(1))
def test_a_signal_without_noise_is_kept(name):
    values = noiseless(500)[name]
    assert np.mean((denoise(values, RECIPE)[0] - values) ** 2) < 1e-3 * values.var()


@pytest.mark.parametrize("n_steps", [4, 10, 30])
@pytest.mark.parametrize("lags", [1, 5])
def test_the_shortest_records_give_finite_results(n_steps, lags):
    spike = np.eye(n_steps, 1)
    for values in (*noiseless(n_steps).values(), spike, factor_panel(0, n_steps)[1]):
        denoised, estimate = denoise(values, wiener.recipe(lags))
        assert np.isfinite(denoised).all()
        assert all(np.isfinite(check).all() for check in vars(estimate.checks).values())


def test_signs_order_and_scale_of_the_cells_do_not_matter():
    values = sum(factor_panel(0))
    rng = np.random.default_rng(1)
    order, factor = rng.permutation(20), 1e-7 * rng.choice([-1, 1], 20)
    changed = denoise(values[:, order] * factor, RECIPE)[0] / factor
    np.testing.assert_allclose(changed, denoise(values, RECIPE)[0][:, order], atol=1e-7)


def test_modes_have_unit_norm_and_the_largest_comes_first():
    diagnostics = smooth(sum(factor_panel(0))).diagnostics
    np.testing.assert_allclose((diagnostics.basis**2).sum("cell"), 1)
    assert (np.diff(diagnostics.factors.var("time")) < 0).all()


@pytest.mark.parametrize("pattern", ["random", "weekends", "every other"])
def test_empty_steps_do_not_read_as_noise(pattern):
    rng = np.random.default_rng(0)
    signal, noise = red(0.95, (20_000, 2), rng), 0.5 * rng.standard_normal((20_000, 2))
    steps = np.arange(20_000)
    empty = {
        "random": rng.random(20_000) < 0.3,
        "weekends": steps % 7 > 4,
        "every other": steps % 2 == 1,
    }[pattern]
    isolated = pytest.warns(xdenoise.DenoiseWarning, match="no two steps with data in a row")
    with isolated if pattern == "every other" else nullcontext():
        denoised, diagnostics = smooth(np.where(empty[:, None], np.nan, signal + noise))
    np.testing.assert_allclose(diagnostics.noise_std, 0.5, rtol=0.15)
    assert error(denoised[~empty], signal[~empty], noise[~empty]) < 1.2 * wiener_error(0.9, 0.25)


def test_a_bad_sensor_stands_out_by_its_noise():
    signal, noise = factor_panel(0, n_steps=3000)
    size = np.where(np.arange(20) == 7, 2.0, 0.5)
    np.testing.assert_allclose(smooth(signal + size * noise).diagnostics.noise_std, size, rtol=0.15)


def test_the_checks_describe_the_result():
    signal, noise = factor_panel(0, n_steps=4000, n_cells=5)
    denoised, diagnostics = smooth(signal + noise)

    def autocovariance(series):
        series = np.asarray(series)
        return np.array([np.sum(series[k:] * series[: len(series) - k], 0) for k in range(5)])

    removed = autocovariance(signal + noise - denoised).sum(axis=1)
    factors = autocovariance(diagnostics.factors)
    assert removed[1] < -0.05 * removed[0]
    close = np.testing.assert_allclose
    close(diagnostics.removed_autocorrelation, removed[1:] / removed[0], atol=0.005)
    close(diagnostics.mode_autocorrelation, (factors[1:] / factors[0]).T, atol=0.01)
    kept = denoised.var("time") / (signal + noise).var(axis=0)
    close(diagnostics.local_signal_fraction, kept, atol=0.005)


def test_with_empty_steps_the_signal_fraction_is_the_share_that_is_kept():
    observed = xr.DataArray(sum(factor_panel(0, 200, 150)), dims=("time", "station"))
    observed[np.random.default_rng(0).random(200) < 0.15] = np.nan
    denoised, diagnostics = observed.denoise.smooth()
    kept = denoised.var("time").sum() / observed.var("time").sum()
    assert diagnostics.signal_fraction == pytest.approx(float(kept), abs=0.02)


def test_the_p_value_is_calibrated_and_good_fits_raise_no_warning():
    checks = [denoise(sum(factor_panel(i, 500, 8)), RECIPE)[1].checks for i in range(60)]
    p_values = np.array([check.whiteness_p_value for check in checks])
    # Each bound is three binomial standard deviations from the level.
    assert np.mean(p_values < 0.05) < 0.135
    assert 0.3 < np.mean(p_values < 0.5) < 0.7
    assert not any(check.holds_signal for check in checks)


def test_signal_beyond_the_scores_is_reported(monkeypatch):
    monkeypatch.setattr(wiener, "MOST_FILTERED_SCORES", 4)
    values = red(0.8, (2000, 12), np.random.default_rng(0))
    assert denoise(values, wiener.recipe(2))[1].checks.holds_signal


@pytest.mark.parametrize("kind", records.NOISES)
@pytest.mark.parametrize("name", ["irish_wind", "noaa tmax", "zg500"])
def test_it_beats_eofs_and_rolling_means_on_real_records(data_dir, name, kind):
    truth = records.load(records.FAST[name], data_dir)
    panel = denoisers.Panel(truth, records.draw_noise(truth, kind, np.random.default_rng(7)))
    peers = (denoisers.best_eof, denoisers.best_rolling_mean)
    best = min(panel.error(peer(panel)) for peer in peers)
    assert panel.error(xdenoise.smooth(panel.observed).denoised) < 0.95 * best
