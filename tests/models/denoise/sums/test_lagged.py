from functools import reduce

import numpy as np
import pytest

from xdenoise._models.denoise.sums.lagged import lagged_sums, merge


@pytest.mark.parametrize("lags", [3, 11, 37, 120, (0, 2, 40, 83)])
@pytest.mark.parametrize("cuts", [(), (1, 2, 50), tuple(range(7, 100, 7))])
def test_every_product_counts_once_however_the_steps_are_cut(lags, cuts):
    series = np.random.default_rng(0).normal(size=(100, 3))
    summed = reduce(merge, (lagged_sums(block, lags) for block in np.split(series, cuts)))
    expected = [
        sum((np.outer(series[t + lag], series[t]) for t in range(100 - lag)), np.zeros((3, 3)))
        for lag in (range(lags + 1) if isinstance(lags, int) else lags)
    ]
    np.testing.assert_allclose(summed.sums, expected, atol=1e-10)
