from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from tests import dense
from tests.models.denoise.estimators.panels import fit, most_by_chance, observed, red_noise
from xdenoise._models.denoise.checks.projection import check_projection, time_scale
from xdenoise._models.denoise.estimators import canonical, pca, wouters_diks
from xdenoise._runtime.batches import alone

RECIPES = {
    "canonical": lambda rank: canonical.recipe(rank, 2, canonical.Canonical()),
    "published": lambda rank: wouters_diks.recipe(rank, 2, wouters_diks.WoutersDiks()),
    "orthogonal": lambda rank: wouters_diks.recipe(
        rank, 2, wouters_diks.WoutersDiks(), oblique=False
    ),
    "pca": pca.recipe,
}


def checks(method, rank, y):
    return dense.denoise(y, RECIPES[method](rank))[1].checks


def autocorrelation(series):
    return [np.sum(series[lag:] * series[:-lag]) / np.sum(series**2) for lag in range(1, 5)]


def smooth_signal_in_even_noise(shape, seed):
    rng = np.random.default_rng(seed)
    factors = red_noise(np.array([0.95, 0.9]), shape[0], rng)
    return factors @ rng.standard_normal((2, shape[1])) + rng.standard_normal(shape)


@pytest.mark.parametrize("method", RECIPES)
@pytest.mark.parametrize("name", ["spikes", "n=200,delta=0.3"])
def test_the_removed_autocorrelation_is_that_of_input_minus_output(method, name):
    y = observed(name, 0)
    denoised, estimate = dense.denoise(y, RECIPES[method](3))
    expected = autocorrelation(y - denoised)
    assert_allclose(estimate.checks.removed_autocorrelation, expected, atol=1e-10)


def test_each_mode_has_the_autocorrelation_of_its_factor():
    y = observed("default", 0)
    _, scores, _ = dense.reduce(y, RECIPES["published"](4).plan)
    _, estimate = dense.denoise(y, RECIPES["published"](4))
    expected = [autocorrelation(factor) for factor in (scores @ estimate.signal.filters).T]
    assert_allclose(estimate.checks.mode_autocorrelation, expected, atol=1e-10)


@pytest.mark.parametrize("method", ["canonical", "pca"])
@pytest.mark.parametrize("shape", [(400, 20), (80, 600)], ids=["tall", "wide"])
def test_the_p_value_is_roughly_uniform_on_correct_fits(method, shape):
    panels = (smooth_signal_in_even_noise(shape, seed) for seed in range(60))
    p_values = [checks(method, 2, y).whiteness_p_value for y in panels]
    assert stats.kstest(p_values, "uniform").pvalue > 0.001


@pytest.mark.parametrize("method", RECIPES)
def test_the_warning_is_rare_at_the_true_rank_and_usual_at_half(method):
    # Truncation is a correct fit only where no pattern of noise is louder than the signal's.
    name = "delta=1" if method == "pca" else "delta=0.1"
    panels = [observed(name, seed) for seed in range(40)]
    assert sum(checks(method, 4, y).holds_signal for y in panels) <= 0.05 * 40
    assert sum(checks(method, 2, y).holds_signal for y in panels) >= 0.9 * 40


@pytest.mark.parametrize("name", ["heavy tails", "seasonal", "spikes", "unequal sensors"])
def test_rough_noise_does_not_set_off_the_warning(name):
    results = [checks("canonical", 4, observed(name, seed)) for seed in range(30)]
    assert sum(result.holds_signal for result in results) <= 0.05 * 30
    assert sum(result.whiteness_p_value < 0.05 for result in results) <= most_by_chance(30, 0.1)


def test_data_that_were_smoothed_before_set_off_the_warning():
    y = observed("delta=0.1", 0)
    assert fit((y[2:] + y[1:-1] + y[:-2]) / 3)[1].checks.holds_signal


def test_slight_memory_on_a_long_record_is_certain_but_no_cause_to_warn():
    rng = np.random.default_rng(0)
    y = red_noise(np.r_[0.9, np.full(39, 0.02)], 20_000, rng) * np.r_[10, np.ones(39)]
    result = checks("pca", 1, y)
    assert result.whiteness_p_value < 1e-6
    assert not result.holds_signal


def test_a_quiet_mode_under_loud_patterns_of_noise_sets_off_the_warning():
    rng = np.random.default_rng(0)
    y = red_noise([0.9, 0, 0, 0, 0, 0.5], 1000, rng) * [4, 2, 2, 2, 2, 1.5]
    assert checks("pca", 1, y).holds_signal


def test_a_lost_mode_that_only_the_factors_predict_sets_off_the_warning():
    shocks = np.random.default_rng(0).standard_normal((1001, 6))
    y = shocks[1:].copy()
    y[:, 0], y[:, 1] = 3 * shocks[1:, 0], shocks[:-1, 0]
    y[:, 0] += red_noise([0.9], 1000, np.random.default_rng(1))[:, 0]
    assert checks("pca", 1, y).holds_signal


def test_faint_memory_in_every_cell_sets_off_the_warning():
    rng = np.random.default_rng(0)
    panels = (red_noise([0.9] + [0.15] * 9, 200, rng) * ([10] + [1] * 9) for _ in range(20))
    assert sum(checks("pca", 1, y).holds_signal for y in panels) >= 0.8 * 20


def test_memory_below_all_the_leading_components_sets_off_the_warning():
    rng = np.random.default_rng(0)
    loud = red_noise([0.9] + [0] * 12, 200, rng) * ([3] + [0.3] * 12)
    y = loud @ rng.standard_normal((13, 300)) + red_noise([0.35] * 300, 200, rng)
    assert checks("pca", 1, y).holds_signal


def test_a_lost_mode_is_weighed_against_the_signal_if_the_noise_is_far_louder():
    warned = [checks("canonical", 3, observed("lambda=0.99", s)).holds_signal for s in range(10)]
    assert sum(warned) >= 8


@pytest.mark.parametrize("method", RECIPES)
@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_fit_and_its_checks_do_not_depend_on_the_unit(method, unit):
    y, recipe = observed("delta=0.1", 0), RECIPES[method](None)
    (expected, usual), (denoised, scaled) = (dense.denoise(y * one, recipe) for one in (1, unit))
    assert_allclose(denoised / unit, expected, atol=1e-8)
    assert scaled.checks.whiteness_p_value == pytest.approx(usual.checks.whiteness_p_value)


def test_rounding_in_the_traces_is_not_memory():
    rng = np.random.default_rng(0)
    y = 1e3 * red_noise(np.array([0.9]), 200, rng) * rng.random(300) + rng.normal(size=(200, 300))
    recipe = RECIPES["canonical"](1)
    moments, _, _ = dense.reduce(y, recipe.plan)
    rounded = replace(moments, traces=moments.traces * (1 + 3e-7))
    result = alone(check_projection(rounded, alone(recipe.estimate(moments, None)).signal))
    assert result.whiteness_p_value > 0.001


def test_when_nothing_is_removed_there_is_nothing_to_report():
    result = checks("canonical", 12, observed("default", 0))
    assert not result.removed_autocorrelation.any()
    assert (result.whiteness_p_value, result.holds_signal) == (1, False)


@pytest.mark.parametrize("memory", [0.3, 0.95, -0.8])
def test_the_time_scale_of_red_noise_is_its_e_folding_time(memory):
    found = time_scale(memory ** np.array([[1, 2]]), 1000)
    assert found == pytest.approx(-1 / np.log(abs(memory)))


def test_the_time_scale_of_an_oscillation_is_its_damping_time():
    radius, angle = np.exp(-1 / 20), 2 * np.pi / 5
    impulse = signal.unit_impulse(2000)
    response = signal.lfilter([1], [1, -2 * radius * np.cos(angle), radius**2], impulse)
    assert time_scale(np.array([autocorrelation(response)]), 1000) == pytest.approx(20)


def test_no_time_scale_is_longer_than_the_record():
    assert time_scale(np.ones((1, 2)), 50) == pytest.approx(50)
