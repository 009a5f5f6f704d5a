"""One test for each rule of the canonical estimator, on the case that the rule exists for.

The yardsticks are the true rank, the plain estimator, and the share of even noise that no
projection can remove: the rank over the number of cells.
"""

import numpy as np
import pytest

from tests.models.denoise.estimators import plain
from tests.models.denoise.estimators.panels import (
    fit,
    mean_error,
    most_by_chance,
    observed,
    rank_of,
    red_noise,
)


def truncated(y, rank):
    anomaly = y - y.mean(axis=0)
    scores = plain.principal_scores(anomaly, rank)
    return y.mean(axis=0) + scores @ (scores.T @ anomaly)


def test_a_long_record_finds_a_signal_that_does_not_stand_out():
    assert [rank_of(observed("quiet signal", seed)) for seed in range(5)] == [2] * 5
    assert mean_error("quiet signal", 5) < 0.2 * 2 / 20


def test_a_weak_mode_is_found_if_a_strong_one_drives_it():
    missed = sum(rank_of(observed("innovation=0.5-0.8", seed)) < 4 for seed in range(20))
    assert missed <= most_by_chance(20, 0.02)


def test_a_short_record_seldom_misses_a_mode():
    assert sum(rank_of(observed("T=100", seed)) < 4 for seed in range(60)) <= 0.15 * 60


def test_a_short_loud_season_seldom_hides_a_mode():
    assert np.mean([rank_of(observed("short season", seed)) for seed in range(20)]) >= 3.4


def test_a_short_loud_season_on_a_wide_grid_leaves_enough_scores_to_work_in():
    assert mean_error("short season, wide", 20) < 0.27


def test_steady_data_keep_all_their_few_directions_on_a_short_record():
    rng, step = np.random.default_rng(0), np.arange(100)[:, None]
    waves = np.exp(1j * step * np.linspace(0.3, 2.5, 6))
    y = np.hstack([waves.real, waves.imag]) @ rng.standard_normal((12, 30))
    assert rank_of(y) == 12


def test_bursts_of_noise_are_not_signal():
    false = sum(rank_of(observed("bursts", seed), alpha=0.1) > 1 for seed in range(60))
    assert false <= most_by_chance(60, 0.125)


def test_two_huge_spikes_in_a_row_are_not_signal():
    assert [rank_of(observed("two spikes", seed)) for seed in range(5)] == [1] * 5


def test_the_busy_spells_of_a_signal_are_not_all_blamed_on_the_noise():
    ranks = [rank_of(observed("seasonal signal", seed)) for seed in range(30)]
    assert np.mean(ranks) > 4.25


def test_a_loud_season_of_few_noisy_directions_is_not_signal():
    rng = np.random.default_rng(0)
    size = np.exp(np.sin(2 * np.pi * np.arange(2000) / 100))[:, None]
    panels = (
        np.hstack([red_noise([0.9] * 6, 2000, rng), size * rng.standard_normal((2000, 3))])
        for _ in range(30)
    )
    false = sum(rank_of(y, alpha=0.1) > 6 for y in panels)
    assert false <= most_by_chance(30, 0.05)


@pytest.mark.parametrize("name", ["spikes", "unequal sensors"])
def test_further_scores_cancel_spikes_and_bad_sensors(name):
    narrow = mean_error(name, 12, lambda y: plain.canonical(y, 4)[0])
    assert mean_error(name, 12) < 0.7 * narrow


def test_further_scores_that_help_do_not_bring_the_idle_ones_along():
    filters = (fit(observed("delta=0.5", seed))[1].signal.filters for seed in range(8))
    n_used = [np.sum(np.abs(one).max(axis=1) > 1e-9) for one in filters]
    assert any(12 < count < 40 for count in n_used)


def test_weights_on_quiet_scores_stay_if_they_are_far_beyond_chance():
    assert mean_error("n=9", 10) < 1.1 * mean_error(
        "n=9", 10, lambda y: plain.canonical(y, 4, 9)[0]
    )


def test_among_equally_predictable_directions_the_loudest_are_kept():
    y = observed("default", 0)
    y[::2] = y[1::2].mean(axis=0)  # no direction has any covariance at lag 1
    np.testing.assert_allclose(fit(y, rank=2, lags=1)[0], truncated(y, 2), atol=1e-4)


def test_further_scores_with_memory_do_not_displace_louder_signal():
    narrow = mean_error("many modes", 12, lambda y: plain.canonical(y, 10, 12)[0])
    found = mean_error("many modes", 12, lambda y: fit(y, rank=10)[0])
    assert found < 1.05 * narrow


def test_a_rank_that_fills_the_working_scores_keeps_the_loudest():
    y = observed("many modes", 0)
    np.testing.assert_allclose(fit(y, rank=16)[0], truncated(y, 16), atol=1e-8)


def test_faint_noise_on_a_long_record_is_not_made_louder():
    assert mean_error("faint noise", 5) < 1.1 * 3 / 20


def test_even_noise_on_a_wide_grid_falls_almost_to_the_bound():
    assert mean_error("even floor", 2) < 1.3 * 3 / 300


def test_a_short_record_with_many_lags_is_not_overfitted():
    assert mean_error("T=100", 20, lambda y: fit(y, lags=6)[0]) < 0.4


def test_a_short_record_reaches_a_far_lag_on_one_side():
    rng = np.random.default_rng(0)
    shocks = rng.standard_normal((312, 10))
    y = shocks[12:].copy()
    y[:, 0] += shocks[:-12, 0]
    # Twelve lags of ten scores fit on one side of 300 steps, but not on both.
    found = fit(y, lags=12, n_components=10, rank=1)[1].eigenvalues
    scores = np.pad(plain.principal_scores(y - y.mean(axis=0), 10), ((12, 12), (0, 0)))
    past = np.hstack([np.roll(scores, by, axis=0) for by in range(1, 13)])
    expected = np.linalg.svd(past @ np.linalg.lstsq(past, scores)[0], compute_uv=False) ** 2
    np.testing.assert_allclose(found, expected, atol=0.03)
