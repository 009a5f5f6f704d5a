from dataclasses import astuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.models.denoise.estimators import plain
from tests.models.denoise.estimators.panels import fit, mean_error, observed, rank_of
from xdenoise._errors import TooLittleDataError
from xdenoise._models.denoise.estimators.canonical import Canonical


def calm_panel(floor):
    """Two oscillations and four patterns of noise, all bounded so that no step is an outlier."""
    rng, step = np.random.default_rng(0), np.arange(300)[:, None]
    waves = np.sin(step * [0.2, 0.9]) + rng.uniform(-0.3, 0.3, (300, 2))
    loud = np.hstack([waves, rng.uniform(-1, 1, (300, 4))]) @ rng.standard_normal((6, 30))
    return 5 + loud + floor * rng.standard_normal((300, 30))


@pytest.mark.parametrize("lags", [1, 3])
def test_on_calm_data_it_equals_the_plain_statement_of_its_steps(lags):
    y = calm_panel(floor=0.1)
    denoised, estimate = fit(y, lags=lags, n_components=6)
    expected, squared = plain.canonical(y, rank=2, n_components=6, lags=lags)
    assert_allclose(denoised, expected, atol=1e-6)
    assert_allclose(estimate.eigenvalues, squared, atol=1e-6)


def test_weights_on_a_loud_floor_of_noise_stay_as_the_plain_statement_has_them():
    y = calm_panel(floor=1.0)
    assert_allclose(fit(y, n_components=8)[0], plain.canonical(y, 2, 8)[0], atol=1e-3)


@pytest.mark.parametrize("name", ["default", "delta=0.1", "delta=0.5", "lambda=0.99", "theta2=0"])
def test_in_gaussian_noise_its_further_rules_cost_nothing(name):
    expected = mean_error(name, 12, lambda y: plain.canonical(y, 4)[0])
    assert mean_error(name, 12, lambda y: fit(y, rank=4)[0]) < 1.05 * expected


@pytest.mark.parametrize(
    ("name", "target"),
    [("heavy tails", 0.035), ("seasonal", 0.035), ("spikes", 0.075), ("unequal sensors", 0.065)],
)
def test_rough_noise_is_removed(name, target):
    assert mean_error(name, 30) <= target


def test_denoising_is_a_projection_onto_uncorrelated_factors():
    signal = fit(observed("spikes", 0))[1].signal
    assert_allclose(signal.basis @ signal.filters, np.eye(4), atol=1e-10)
    assert_allclose(signal.filters.T @ signal.filters, np.diag(signal.variances), atol=1e-10)


def test_noise_patterns_are_orthogonal_to_the_signal_patterns():
    y = observed("spikes", 0)
    _, estimate = fit(y)
    variances = np.linalg.eigvalsh(np.cov(y.T, bias=True))[::-1][: len(estimate.signal.filters)]
    patterns = np.vstack([estimate.signal.basis, estimate.noise.basis]) * np.sqrt(variances)
    assert_allclose(patterns @ patterns.T, np.eye(len(patterns)), atol=1e-8)


@pytest.mark.parametrize("name", ["default", "spikes"])
def test_reordering_and_rescaling_the_cells_does_the_same_to_the_result(name):
    y, order = observed(name, 1), np.random.default_rng(0).permutation(50)
    assert_allclose(fit(-1e6 * y[:, order])[0] / -1e6, fit(y)[0][:, order], atol=1e-8)


def test_giving_the_chosen_rank_changes_nothing():
    y = observed("delta=0.1", 0)
    assert_allclose(fit(y, rank=rank_of(y))[0], fit(y)[0], atol=1e-12)


def test_rank_zero_returns_the_mean_and_full_rank_the_data():
    y = observed("delta=0.1", 0)
    assert_allclose(fit(y, rank=0)[0] - y.mean(axis=0), 0, atol=1e-12)
    assert_allclose(fit(y, rank=50)[0], y, atol=1e-10)


def test_a_signal_without_noise_comes_back_whole():
    step, rng = np.arange(200)[:, None], np.random.default_rng(0)
    y = np.sin(0.3 * step + 6 * rng.random(9)) + 0.01 * step * rng.random(9)
    assert_allclose(fit(y)[0], y, atol=1e-8)


def test_n_components_reaches_a_signal_under_many_louder_noises():
    rng = np.random.default_rng(0)
    y = rng.standard_normal((600, 20))
    y[:, 0] = 0.1 * np.sin(0.2 * np.arange(600))
    assert np.corrcoef(fit(y, n_components=20)[0][:, 0], y[:, 0])[0, 1] > 0.99


def awkward_panels(n_steps, n_cells):
    rng, step = np.random.default_rng(0), np.arange(n_steps)[:, None]
    walk = rng.standard_normal((n_steps, n_cells)).cumsum(axis=0)
    yield walk
    yield np.where(step % 2, walk, walk[1::2].mean(axis=0))
    yield step * rng.random(n_cells)
    yield (-1.0) ** step * rng.random(n_cells)
    yield np.sin(0.3 * step + 6 * rng.random(n_cells))
    yield (step == 3) * rng.random(n_cells)


@pytest.mark.parametrize("lags", [1, 12])
@pytest.mark.parametrize("shape", [(10, 1), (10, 40), (60, 7)])
def test_degenerate_input_gives_finite_results(shape, lags):
    for y in awkward_panels(*shape):
        full = np.linalg.matrix_rank(y - y.mean(axis=0), rtol=1e-6)
        for keywords in [{}, {"rank": 0}, {"rank": full}, {"rank": 1, "n_components": 500}]:
            denoised, estimate = fit(y, lags=lags, **keywords)
            results = denoised, estimate.eigenvalues, estimate.p_values, *astuple(estimate.checks)
            assert all(np.isfinite(result).all() for result in results)


def test_a_rank_beyond_the_data_is_an_error():
    with pytest.raises(TooLittleDataError, match="only 12 independent"):
        fit(observed("default", 0), rank=13)


@pytest.mark.parametrize("settings", [{"alpha": 0}, {"alpha": 1}, {"n_components": 0}])
def test_impossible_settings_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        Canonical(**settings)
