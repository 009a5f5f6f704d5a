import numpy as np
import pytest
import xarray as xr

from tests.support import METHODS, SHAPES, assert_close, grid, stations

pytestmark = [
    pytest.mark.parametrize("shape", SHAPES.values()),
    pytest.mark.parametrize("method", METHODS),
]


def test_weights_scale_the_cells_by_their_root_and_match_by_label(method, shape):
    da = grid(*shape)
    weights = np.cos(np.deg2rad(da.lat))
    expected = METHODS[method](da * np.sqrt(weights)).denoised / np.sqrt(weights)
    assert_close(METHODS[method](da, weights=weights[::-1]).denoised, expected)


def test_standardize_fits_in_units_of_each_cells_deviation(method, shape):
    da = stations(*shape)
    da = da * np.logspace(-4, 4, shape[1])
    size = da.std("time")
    found = METHODS[method](da, standardize=True).denoised
    assert_close(found / size, METHODS[method](da / size).denoised, atol=1e-6)


def test_a_cell_of_no_weight_is_denoised_but_does_not_steer(method, shape):
    da = stations(*shape)
    weights = xr.ones_like(da[0]).drop_vars("time")
    weights[0], da[:, 0] = 0, 1000 * da[:, 1]
    found = METHODS[method](da, weights=weights).denoised
    assert_close(found[:, 1:], METHODS[method](da[:, 1:]).denoised)
    np.testing.assert_allclose(found[:, 0], 1000 * found[:, 1])


def test_masked_and_constant_cells_change_nothing(method, shape):
    da = stations(*shape)
    weights = xr.ones_like(da[0]).drop_vars("time")
    da[:, 0], da[:, 1], weights[0] = np.nan, 0.1, np.nan
    found = METHODS[method](da, weights=weights, standardize=True, fill_gaps=True).denoised
    xr.testing.assert_equal(found[:, :2], da[:, :2])
    assert_close(found[:, 2:], METHODS[method](da[:, 2:], standardize=True).denoised)
