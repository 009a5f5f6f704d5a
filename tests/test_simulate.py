import numpy as np
import pytest
import xarray as xr
from statsmodels.tsa.vector_ar.var_model import VARProcess

import xdenoise


@pytest.mark.parametrize(("rank", "order"), [(2, 1), (4, 2), (6, 3)])
def test_the_process_meets_the_conditions_of_algorithm_2(rank, order):
    panel = xdenoise.simulate(rank=rank, order=order, rng=1)
    process = VARProcess(panel.var_coefficients.values, None, panel.innovation_covariance.values)
    covariance = process.acf(order)[0]
    assert process.is_stable()
    np.testing.assert_allclose(covariance, np.diag(np.diag(covariance)), atol=1e-10)
    assert np.trace(covariance) == pytest.approx(1)
    assert 0.05 <= np.trace(panel.innovation_covariance) <= 0.25


def test_the_parts_have_the_variances_asked_for():
    panel = xdenoise.simulate(n_time=40_000, noise_fraction=0.3, unstructured_fraction=0.4, rng=0)
    xr.testing.assert_allclose(panel.observed, panel.signal + panel.noise)
    assert panel.signal.var("time").sum() == pytest.approx(0.7, rel=0.15)
    assert panel.noise.var("time").sum() == pytest.approx(0.3, rel=0.02)
    sizes = np.linalg.norm(panel.noise_loadings, axis=1)
    assert np.sum(sizes**2) == pytest.approx(0.3 * 0.6)
    np.testing.assert_allclose(sizes[1:] / sizes[:-1], 2 / 3)


def test_each_noise_mode_lies_at_its_angle_to_the_signal():
    angles = [0.0, 0.3, np.pi / 2]
    panel = xdenoise.simulate(noise_rank=3, angles=angles, rng=0)
    signal, noise = panel.loadings.values[:3], panel.noise_loadings.values
    cosines = np.vecdot(signal, noise) / np.sqrt(
        np.vecdot(signal, signal) * np.vecdot(noise, noise)
    )
    np.testing.assert_allclose(cosines, np.cos(angles), atol=1e-12)


def test_a_seed_repeats_the_panel():
    xr.testing.assert_identical(xdenoise.simulate(rng=5), xdenoise.simulate(rng=5))
    assert not xdenoise.simulate(rng=5).equals(xdenoise.simulate(rng=6))


@pytest.mark.parametrize(
    "option",
    [{"n_space": 8}, {"noise_fraction": 2}, {"angles": [0, 1]}, {"innovation_range": (0.5, 0.2)}],
)
def test_a_bad_parameter_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        xdenoise.simulate(**option)
