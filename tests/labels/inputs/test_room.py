"""The memory limit is checked before a file is read."""

from unittest import mock

import dask.array
import numpy as np
import pytest
import xarray as xr
from xarray.backends import BackendArray
from xarray.core.indexing import LazilyIndexedArray

from tests.support import stations
from xdenoise._models.denoise import model


class Unreadable(BackendArray):
    dtype = np.dtype("f4")

    def __init__(self, shape):
        self.shape = shape

    def __getitem__(self, key):
        raise AssertionError("The file was read.")


def in_a_file(n_time, n_cells=24):
    return xr.DataArray(
        xr.Variable(("time", "station"), LazilyIndexedArray(Unreadable((n_time, n_cells))))
    )


def test_a_file_opened_without_chunks_is_refused_unread():
    fit = stations().drop_vars("station").denoise.optimal().diagnostics
    da = in_a_file(10**9)
    for call in (da.denoise.optimal, da.denoise.lagged_covariance, lambda: da.denoise.apply(fit)):
        with pytest.raises(ValueError, match="above the limit"):
            call()


def test_the_variables_of_a_dataset_count_together():
    dataset = xr.Dataset({f"v{number}": in_a_file(1000, 10**5) for number in range(100)})
    with pytest.raises(ValueError, match=r"above the limit.*chunks"):
        dataset.denoise.optimal()


def test_weights_are_not_spread_over_a_grid_that_is_too_large():
    da = xr.DataArray(dask.array.empty((500, 10**4, 10**5), chunks=-1), dims=("time", "y", "x"))
    with (
        mock.patch.object(model, "cell_weights", side_effect=AssertionError),
        pytest.raises(ValueError, match="above the limit"),
    ):
        da.denoise.optimal(weights=xr.DataArray(np.ones(10**4), dims="y"))


def test_a_file_that_fits_is_not_read_for_a_covariance_that_does_not():
    with pytest.raises(ValueError, match=r"lagged covariance.*above the limit"):
        in_a_file(100, 10**5).denoise.lagged_covariance()
