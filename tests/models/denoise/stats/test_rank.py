import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xdenoise
from benchmarks.scenarios import error
from tests.models.denoise.estimators.panels import (
    fit,
    most_by_chance,
    observed,
    panel,
    rank_of,
    red_noise,
)
from xdenoise._models.denoise.stats.correlations import root_p_value
from xdenoise._models.denoise.stats.rank import significance_level


def white_panels(count, shape):
    return np.random.default_rng(0).standard_normal((count, *shape))


def test_white_noise_has_rank_zero():
    false = sum(rank_of(y) > 0 for y in white_panels(100, (400, 50)))
    assert false <= most_by_chance(100, significance_level(0.01, 400))


def test_short_records_of_white_noise_seldom_get_a_mode():
    false = sum(rank_of(y, n_components=4) > 0 for y in white_panels(200, (50, 4)))
    assert false <= most_by_chance(200, 0.05)


def test_alpha_is_the_chance_of_a_false_mode_at_1000_steps():
    false = sum(rank_of(y, alpha=0.3) > 0 for y in white_panels(200, (1000, 8)))
    assert 200 - most_by_chance(200, 0.7) <= false <= most_by_chance(200, 0.3)


def test_the_level_falls_in_proportion_to_the_length():
    assert significance_level(0.01, 1000) == pytest.approx(0.01)
    assert significance_level(0.01, 100_000) == pytest.approx(0.0001, rel=0.01)
    assert significance_level(0.01, 10) <= 0.05


@pytest.mark.parametrize("name", ["default", "heavy tails", "seasonal", "spikes"])
def test_the_rank_is_right_on_19_panels_in_20(name):
    wrong = sum(rank_of(observed(name, seed)) != 4 for seed in range(30))
    assert wrong <= most_by_chance(30, 0.05)


def test_a_short_loud_season_is_not_signal():
    false = sum(rank_of(observed("short season", seed)) > 4 for seed in range(20))
    assert false <= most_by_chance(20, 0.05)


def test_two_spikes_in_a_row_are_not_signal():
    panels = white_panels(20, (800, 8))
    panels[:, 100, 0] = panels[:, 101, 1] = 30
    assert sum(rank_of(y) > 0 for y in panels) <= most_by_chance(20, 0.05)


def test_every_rank_below_the_chosen_one_is_rejected():
    _, estimate = fit(observed("default", 0))
    assert len(estimate.p_values) == len(estimate.signal.variances) + 1
    assert estimate.p_values[:-1].max() < significance_level(0.01, 400) <= estimate.p_values[-1]


def test_memory_at_a_far_lag_needs_that_many_lags():
    shocks = np.random.default_rng(0).standard_normal((1212, 6))
    y = shocks[12:].copy()
    y[:, 0] += shocks[:-12, 0]
    assert (rank_of(y, lags=2), rank_of(y, lags=12)) == (0, 1)


def test_the_rank_can_reach_the_number_of_cells():
    assert rank_of(red_noise(np.linspace(0.4, 0.9, 8), 1000, np.random.default_rng(0))) == 8


def test_with_one_target_the_largest_root_test_is_the_f_test():
    statistic = (0.1 / 5) / (0.9 / 95)
    assert root_p_value(0.1, 1, 5, 100) == pytest.approx(stats.f.sf(statistic, 5, 95))


@pytest.mark.parametrize(("n_targets", "n_regressors"), [(2, 6), (8, 20)])
def test_the_largest_root_test_keeps_its_level(n_targets, n_regressors):
    draws = white_panels(1000, (100, n_targets + n_regressors))
    targets, regressors = (np.linalg.qr(part)[0] for part in np.split(draws, [n_targets], axis=2))
    roots = np.linalg.svd(targets.mT @ regressors, compute_uv=False)[:, 0] ** 2
    rejected = sum(root_p_value(root, n_targets, n_regressors, 100) < 0.05 for root in roots)
    assert 1000 - most_by_chance(1000, 0.95) <= rejected <= most_by_chance(1000, 0.05)


@pytest.mark.parametrize("method", [xdenoise.optimal, xdenoise.smooth])
def test_a_loud_season_on_a_wide_grid_neither_hides_modes_nor_makes_any(method):
    errors = []
    for seed in range(5):
        signal, noise = panel("seasonal, wide", seed)
        denoised = method(xr.DataArray(signal + noise, dims=("time", "cell"))).denoised
        errors.append(error(denoised, signal, noise))
    assert np.median(errors) < 0.05
    with pytest.warns(xdenoise.DenoiseWarning, match="has rank 0"):
        method(xr.DataArray(noise, dims=("time", "cell")))
