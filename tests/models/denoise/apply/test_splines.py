import numpy as np
import pytest
from statsmodels.tsa.filters.hp_filter import hpfilter

from xdenoise._models.denoise.apply.splines import spline


@pytest.mark.parametrize(("period", "tolerance"), [(10, 1e-9), (100, 0.02)])
def test_it_is_the_filter_of_hodrick_and_prescott(period, tolerance):
    walk = np.cumsum(np.random.default_rng(0).standard_normal(500))
    expected = hpfilter(walk, (period / 2 / np.pi) ** 4)[1]
    np.testing.assert_allclose(spline(walk, period), expected, atol=tolerance * walk.std())


@pytest.mark.parametrize("period", [8, 1e5, np.inf])
@pytest.mark.parametrize("n_steps", [1, 3, 9, 200_000])
def test_a_line_passes_whatever_is_missing(period, n_steps):
    line = np.where(np.random.default_rng(0).random(n_steps) < 0.4, np.nan, np.arange(n_steps) + 1)
    np.testing.assert_allclose(spline(line, period), line)
