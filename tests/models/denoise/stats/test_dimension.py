import numpy as np
import pytest

from xdenoise._models.denoise.stats.dimension import count_above_noise, working_dimension
from xdenoise._models.denoise.types import EigenSpectrum


def spectrum(n_steps, n_cells, rank, noise=1.0, leading=None):
    rng = np.random.default_rng(0)
    y = rng.standard_normal((n_steps, rank)) @ rng.standard_normal((rank, n_cells))
    y += noise * rng.standard_normal(y.shape)
    values = np.linalg.svd(y - y.mean(axis=0), compute_uv=False) ** 2 / n_steps
    found = values[values > 1e-12 * values[0]][:leading]
    return EigenSpectrum(found, values.sum(), n_steps, n_cells, complete=leading is None)


@pytest.mark.parametrize("leading", [None, 20])
@pytest.mark.parametrize("shape", [(400, 50), (60, 900)])
@pytest.mark.parametrize("rank", [0, 5])
def test_the_threshold_counts_the_patterns_above_even_noise(shape, rank, leading):
    assert count_above_noise(spectrum(*shape, rank, leading=leading)) == rank


def test_data_of_exactly_low_rank_are_used_whole():
    assert working_dimension(spectrum(100, 50, 12, noise=0)) == 12


def test_a_short_record_keeps_twelve_steps_for_each_score():
    assert working_dimension(spectrum(60, 200, 10)) == 5
    assert working_dimension(spectrum(10, 200, 3)) == 1


def test_a_long_record_looks_below_the_threshold_but_not_without_end():
    assert working_dimension(spectrum(2000, 80, 3)) == 20
    assert working_dimension(spectrum(8000, 80, 3)) == 64


@pytest.mark.parametrize("leading", [None, 80])
def test_a_broad_even_floor_needs_few_scores(leading):
    assert working_dimension(spectrum(8000, 300, 3, leading=leading)) == 11


@pytest.mark.parametrize("noise", [np.linspace(1, 2, 300), 25.0], ids=["uneven", "near the floor"])
def test_any_other_floor_needs_them_all(noise):
    assert working_dimension(spectrum(8000, 300, 3, noise=noise)) == 64
