import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.multivariate.cancorr import CanCorr

from tests import dense
from xdenoise._models.denoise.estimators import canonical
from xdenoise._models.denoise.stats import persistence
from xdenoise._models.denoise.types import Plan


def far_moments(series, memory, lags=2):
    chosen = persistence.far_lags(memory, lags)
    return dense.far_moments(series, Plan(0, 0, 0, 0, noise_memory=memory, far_lags=chosen))


def red(rng, shape, memory):
    series = lfilter([1], [1, -memory], rng.normal(size=shape), axis=0)
    return series / series.std(axis=0)


def fit(y, memory, rank=None):
    return dense.denoise(y, canonical.recipe(rank, 2, canonical.Canonical(), memory))


@pytest.mark.parametrize("offsets", [[-7, -6], [-7, -6, 6, 7], [-6, -2, -1, 1, 2, 6]])
def test_the_correlations_are_those_of_the_steps_that_have_all_their_neighbours(offsets):
    series = red(np.random.default_rng(0), (120, 4), 0.7) + np.linspace(0, 1, 120)[:, None] ** 4
    inside = np.arange(-min(offsets), 120 - max(*offsets, 0))
    # At unit covariance there, so that the guard against directions of pure spikes is idle.
    series = series @ np.linalg.inv(np.linalg.cholesky(np.cov(series[inside].T, bias=True))).T
    neighbours = np.hstack([series[inside + offset, :2] for offset in offsets])
    squared, _ = persistence.canonical_analysis(
        far_moments(series, 5), np.eye(4), np.eye(4, 2), offsets
    )
    np.testing.assert_allclose(squared, CanCorr(series[inside], neighbours).cancorr ** 2, atol=1e-8)


def test_a_longer_memory_needs_no_more_sums():
    assert len(persistence.far_lags(10_000, 2)) == len(persistence.far_lags(365, 2)) < 20


def test_the_inflation_is_bartletts_for_red_noise():
    series = red(np.random.default_rng(0), (20_000, 4), 0.8)
    found = persistence.variance_inflation(far_moments(series, 20), np.eye(4), np.eye(4))
    assert found == pytest.approx((1 + 0.8**2) / (1 - 0.8**2), rel=0.1)


def test_noise_that_forgets_in_time_has_no_modes():
    ranks = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        noise = lfilter(np.ones(8), [1], rng.normal(size=(1200, 10)), axis=0)
        ranks.append(len(fit(noise, 7)[1].signal.variances))
    assert np.count_nonzero(ranks) <= 2


def test_a_trend_that_steepens_at_the_end_is_found_at_a_long_memory():
    rng = np.random.default_rng(0)
    signal = np.outer(8 * np.linspace(0, 1, 250) ** 6, rng.normal(size=60))
    noise = red(rng, (250, 15), 0.5) @ rng.normal(size=(15, 60)) / 4 + rng.normal(0, 0.1, (250, 60))
    assert np.sum((fit(signal + noise, 15)[0] - signal) ** 2) < 0.06 * np.sum(noise**2)


def test_a_mode_that_forgets_is_kept_if_a_persistent_one_drives_it():
    rng = np.random.default_rng(0)
    slow = red(rng, 1001, 0.95)
    change = np.diff(slow) / np.diff(slow).std()
    signal = np.column_stack([slow[:-1], change]) @ rng.normal(size=(2, 30))
    noise = red(rng, (1000, 5), 0.3) @ rng.normal(size=(5, 30))
    denoised, estimate = fit(signal + noise, 3)
    assert len(estimate.signal.variances) == 2
    assert np.sum((denoised - signal) ** 2) < 0.02 * np.sum(noise**2)


def test_a_mode_that_only_a_far_step_predicts_is_kept():
    rng = np.random.default_rng(0)
    echo = lfilter([1], [1, *[0] * 11, -0.8], rng.normal(size=1500))
    signal = np.outer(echo, rng.normal(size=30))
    noise = red(rng, (1500, 5), 0.4) @ rng.normal(size=(5, 30))
    assert np.sum((fit(signal + noise, 11)[0] - signal) ** 2) < 0.03 * np.sum(noise**2)


def test_a_given_rank_goes_to_a_driven_mode_before_noise_with_more_memory():
    rng = np.random.default_rng(1)
    slow = red(rng, 601, 0.98)
    signal = np.column_stack([slow[1:], 5 * np.diff(slow)]) @ rng.normal(size=(2, 30))
    noise = red(rng, (600, 5), 0.6) @ rng.normal(size=(5, 30))
    assert np.sum((fit(signal + noise, 10, rank=2)[0] - signal) ** 2) < 0.05 * np.sum(noise**2)


def test_components_below_the_threshold_cancel_noise_whose_spectrum_has_no_floor():
    rng = np.random.default_rng(0)
    signal = np.outer(np.sin(np.arange(2400) / 100), rng.normal(size=300)) / 15
    axes = np.linalg.qr(rng.normal(size=(300, 300)))[0]
    noise = red(rng, (2400, 300), 0.3) * 0.985 ** np.arange(300) @ axes
    settings = canonical.Canonical(n_components=100)
    narrow = dense.denoise(signal + noise, canonical.recipe(None, 2, settings, 4))[0]
    assert np.sum((fit(signal + noise, 4)[0] - signal) ** 2) < 0.9 * np.sum((narrow - signal) ** 2)
